"""The transform of the ruin time at many forces, and the horizons that are inverted from it."""

import numpy as np
import pytest

import symrisk as sr
from symrisk import limits, numeric
from symrisk.numeric import shifts
from symrisk.numeric.horizon import diffusion, transform
from symrisk.numeric.horizon.transform import ruin_transforms

CLAIMS = {"rate": 1, "size": "Exponential(1)"}
FORCES = 1.5 + 0.5j * np.arange(24)
U = np.array([0, 0.4, 1, 3])
slow = pytest.mark.slow

MODELS = {
    "a variance in u": {"drift": 1.3, "variance": "1 + u/5", "claims": CLAIMS},
    "observation": {"drift": 1.3, "claims": CLAIMS, "observation": {"wait": "Erlang(2, 4)"}},
    "a point of rest": {"drift": "1 - u/2", "claims": CLAIMS},
    "no ruin from far up": {"drift": "u - 1", "gains": CLAIMS},
    "regimes with their own barriers": {
        "claims": CLAIMS,
        "regimes": {
            "a": {"drift": 1, "dividends": {"barrier": 1}},
            "b": {"drift": 2, "variance": 1, "dividends": {"barrier": 2, "down_to": 0.5}},
        },
        "switches": [{"from": "a", "to": "b", "rate": 1}, {"from": "b", "to": "a", "rate": 2}],
    },
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[slow] * (k > 0)) for k, name in enumerate(MODELS)]
)
def test_forces_that_share_a_factorization_get_what_each_gets_alone(name):
    model = sr.Model(**MODELS[name])
    together = ruin_transforms(model, FORCES, U)
    assert together.error <= 2e-10
    for k in (0, 9, 23):
        alone = ruin_transforms(model, FORCES[k : k + 1], U, tolerance=1e-11)
        assert np.abs(together.values[k] - alone.values[0]).max() <= together.error + 2e-11


@pytest.mark.parametrize("steps", [2, 12, 160])
def test_forces_that_a_small_space_does_not_serve_get_another(steps, monkeypatch):
    monkeypatch.setattr(shifts, "_MOST_STEPS", steps)
    transform._solved.cache_clear()
    found = ruin_transforms(sr.Model(drift=0.5, variance=2), FORCES, U)
    wanted = np.exp(-np.outer(0.5 + np.sqrt(0.25 + 4 * FORCES), U) / 2)
    assert np.abs(found.values - wanted).max() <= 1e-10


@pytest.mark.parametrize(
    ("keys", "memory"),
    [
        (MODELS["a variance in u"], transform._solved),
        ({"drift": 0.3, "variance": "1 + sqrt(u)"}, diffusion._summed),
    ],
)
def test_a_further_start_needs_no_further_solve(keys, memory):
    solution = numeric.solve(sr.Model(**keys), sr.RuinProbability(4), reach=1)
    solves = memory.cache_info().misses
    assert solution(1) > solution(1.7) > solution(2.5) > 0
    assert memory.cache_info().misses == solves


@slow
def test_a_parisian_horizon_lies_within_its_error_of_the_formula():
    model = sr.Model(drift=1.3, claims=CLAIMS, ruin={"delay": "Erlang(2, 4)"})
    study, at = sr.Study(model, sr.RuinProbability(5)), {"u": [0, 1, 2.5]}
    found = study.answer(at, method="numeric")
    assert (abs(found.value - study.evaluate(at, method="formula")) <= found.error).all()
    assert found.error.max() < 1e-8


def test_a_solve_that_outlasts_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "HORIZON_SECONDS", 1e-3)
    with pytest.raises(sr.LimitExceeded, match="Shorten the horizon"):
        ruin_transforms(sr.Model(**MODELS["observation"]), FORCES + 1, U)
