"""The compiled stepper agrees with the general one, and is used only where it pays."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import symrisk as sr
from symrisk.simulation import estimates, simulate
from symrisk.simulation.shortcuts import compiled, draws
from symrisk.simulation.tally import Tally

CLAIMS = {"rate": 1, "size": "Exponential(1)"}
INTEREST = sr.Model(drift="6/5 + u/5", claims=CLAIMS)

# name: the keys of the model, the quantity, u
MODELS = {
    "interest": ({"drift": "6/5 + u/5", "claims": CLAIMS}, sr.GerberShiu(0.1, "x + y"), 1),
    "a rest at a threshold": (
        {"drift": 2, "claims": CLAIMS, "dividends": {"rate": "u + 1", "above": 2}},
        sr.ExpectedTotal("dividends + integral(u)", 0.2),
        4,
    ),
    "random walks between levels": (
        {
            "drift": 2,
            "claims": CLAIMS,
            "dividends": {"rate": 0.75, "above": 2},
            "injections": {},
        },
        sr.ExpectedTotal("dividends + injections", 0.1),
        1,
    ),
    "absolute ruin and a clock": (
        {
            "drift": "Piecewise((1 + u/2, u < 0), (1, True))",
            "claims": {"rate": 1, "size": "Uniform(0, 2)"},
            "ruin": {"level": -2, "rate": 0.5},
            "dividends": {"barrier": 1},
        },
        sr.GerberShiu(0.1, "y", "clock"),
        0,
    ),
    "impulses": (
        {
            "drift": -1,
            "gains": [CLAIMS, {"rate": 0.5, "size": "Constant(1)"}],
            "dividends": {"barrier": 2, "down_to": 1},
            "injections": {"up_to": 1},
        },
        sr.ExpectedTotal("dividend_count + injections + gains", 0.3, 2),
        3,
    ),
    "a lattice": (
        {
            "drift": 0,
            "claims": {"rate": 1, "size": "Constant(0.1)"},
            "gains": {"rate": 1, "size": "Constant(0.1)"},
        },
        sr.Upcrossing(0.7),
        0.3,
    ),
    "regimes, one with diffusion": (
        {
            "claims": CLAIMS,
            "injections": {},
            "regimes": {
                "a": {"drift": -1},
                "b": {"drift": 3, "variance": 1, "dividends": {"barrier": 2}},
            },
            "switches": [
                {"from": "a", "to": "b", "rate": "Piecewise((3, u < 1), (1, True))"},
                {"from": "b", "to": "a", "rate": 1, "claim": "Erlang(2, 3)"},
            ],
        },
        sr.ExpectedTotal("dividends + 2*injections", 1),
        1,
    ),
    "a jump diffusion": (
        {
            "drift": "1 + u/10",
            "variance": "1/2 + u**2/9",
            "claims": CLAIMS,
            "returns": {"rate": 0.3, "size": "Uniform(1/2, 3/2)"},
        },
        sr.RuinProbability(5, "oscillation"),
        1,
    ),
    "a variance that vanishes at 0": (
        {"drift": "1/2 + u/10", "variance": "u**2/4", "claims": CLAIMS},
        sr.Upcrossing(4, 0.1),
        1,
    ),
}


@pytest.fixture
def leaps(monkeypatch):
    """Compile for any work, and count the calls."""
    if not compiled.is_available():
        pytest.skip("numba is missing or turned off")
    calls, leap = [], compiled.Compiled.leap
    monkeypatch.setattr(estimates, "COMPILED_PATHS", 0)
    monkeypatch.setattr(estimates, "COMPILED_STEPS", 0)
    monkeypatch.setattr(compiled.Compiled, "leap", lambda *given: calls.append(leap(*given)))
    return calls


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_it_agrees_with_numpy(name, leaps, monkeypatch):
    keys, quantity, u = MODELS[name]
    fast = simulate(sr.Model(**keys), quantity, u, paths=100_000, seed=1)
    calls = len(leaps)
    monkeypatch.setenv("SYMRISK_FAST", "0")
    plain = simulate(sr.Model(**keys), quantity, u, paths=20_000, seed=1)
    assert len(leaps) == calls > 0
    margin = 4 * np.hypot(fast.stderr, plain.stderr)
    assert abs(fast.mean - plain.mean) <= margin < 0.09 * plain.mean


@pytest.mark.slow
def test_a_seed_fixes_the_result_on_any_number_of_threads(leaps):
    def run(executor=None):
        return simulate(
            INTEREST, sr.RuinProbability(9), 1, paths=160_000, seed=3, executor=executor
        )

    with ThreadPoolExecutor(3) as threads:
        assert run(threads) == run()
    assert leaps


def generators():
    numpys = [np.random.SFC64(seed) for seed in range(draws.LANES)]
    return numpys, np.transpose([one.state["state"]["state"] for one in numpys]).copy()


def test_the_kernel_draws_as_numpy_does():
    (numpys, state), ours = generators(), np.empty((10, draws.LANES))
    with np.errstate(over="ignore"):
        draws.fill_uniform(state, ours.ravel())
    assert np.array_equal(ours.T - 2.0**-53, [np.random.Generator(g).random(10) for g in numpys])


def test_the_series_of_the_kernel_are_right_to_rounding():
    uniform, logs, normals = np.empty((2, 4 * draws.LANES)), *np.empty((2, 4 * draws.LANES))
    with np.errstate(over="ignore"):
        draws.fill_uniform(generators()[1], uniform.ravel())
        draws.fill_logs(generators()[1], logs)
        draws.fill_normals(generators()[1], normals)
    assert logs == pytest.approx(np.log(uniform[0]), rel=1e-15, abs=0)
    wanted = np.sqrt(-2 * logs) * np.sin(np.pi * (uniform[1] - 0.5))
    assert normals == pytest.approx(wanted, rel=2e-15, abs=0)


@pytest.mark.slow
def test_the_compiled_draws_have_their_laws():
    pytest.importorskip("numba")
    state, logs, normals = generators()[1], *np.empty((2, 2**20))
    kernel_of_logs, kernel_of_normals = compiled._loops()[:2]
    (kernel_of_logs or pytest.skip("compiled kernels are turned off"))(state, logs)
    kernel_of_normals(state, normals)
    assert stats.kstest(-logs, "expon").pvalue > 1e-3
    assert stats.kstest(normals, "norm").pvalue > 1e-3


@pytest.mark.slow
def test_small_work_does_not_import_numba():
    program = """
import sys, symrisk as sr
model = sr.Model(drift="1 + u", claims=sr.Jumps(rate=1, size="Exponential(1)"))
sr.Study(model, sr.RuinProbability(1)).simulate({"u": 1})
sys.exit("numba" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@pytest.mark.parametrize(("steps", "error"), [(30, 0.00276), (75, 0.00913), (140, 0.0183)])
def test_rough_steps_that_are_little_longer_show_less_of_the_step_error(steps, error):
    fine = Tally(10**6, 0.5, 500.0, grain=1.0, work=150 * 10**6)
    rough = Tally(5 * 10**5, 0.51, 354.0, grain=1.0, work=steps * 5 * 10**5)
    assert estimates._step_error(fine, rough, 5, True) == pytest.approx(error, rel=0.01)
    assert estimates._step_error(fine, rough, 5, False) == pytest.approx(0.01 / 5**0.8)
