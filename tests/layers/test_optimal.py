"""Optimal dividends: the strategies of the cases, and rivals on random models."""

import random
import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from reference import case, cases
from scipy.integrate import solve_ivp

import symrisk as sr
from symrisk.layers.optimal import formula
from symrisk.layers.optimal.hjb import Candidate, verified
from symrisk.model import process_of

slow = pytest.mark.slow
CLAIMS = {"rate": 1, "size": "Exponential(1)"}
CLASSICAL = sr.Model(drift=1.5, claims=CLAIMS)
TWO_PEAKS = "Piecewise((1.1, u < 6), (2, u < 9), (1.1, u < 20), (4, u < 23), (1.1, True))"
OPTIMAL = [path for path in cases(every=True) if path.parent.name == "optimal"]


def numbers_in(text):
    return {float(number) for number in re.findall(r"\d+\.\d{6,}", text)}


@pytest.mark.parametrize(
    "path", [pytest.param(p, id=p.stem, marks=[slow] * (p.stem != "brownian")) for p in OPTIMAL]
)
def test_each_case_has_its_strategy(path):
    stated = re.search(r"^# strategy: (.*)", path.read_text("utf-8"), re.M)[1]
    study = sr.load(path)
    found = study.strategy()
    assert found.optimal
    assert sorted(level for level in found.levels.values() if level) == pytest.approx(
        sorted(numbers_in(stated)), rel=1e-6
    )
    assert (found.model is None) == ("bands" in stated)
    assert found.value(2) == pytest.approx(study.evaluate({"u": 2}), rel=1e-9)


def drawn(seed):
    rng = random.Random(seed)
    size = rng.choice(["Exponential(1)", "Hyperexponential([0.4, 0.6], [0.6, 2])", "Erlang(2, 2)"])
    jumps, margin = {"rate": 1, "size": size}, round(rng.uniform(0.3, 0.6), 2)
    keys = (
        {"drift": 1 + margin, "claims": jumps}
        if seed % 3
        else {"drift": margin - 1, "gains": jumps}
    )
    costs = [{}, {"max_rate": 0.25}, {"fixed_cost": 0.4}, {"injection_cost": 1.6}][seed % 4]
    return sr.Model(**keys, variance=rng.choice([0, 0.3])), sr.OptimalDividends(0.08, **costs)


@slow
@pytest.mark.parametrize("seed", range(8))
def test_no_rival_beats_the_optimum_and_the_strategy_earns_it(seed):
    model, costs = drawn(seed)
    study = sr.Study(model, costs)
    best, value = study.strategy(), study.evaluate({"u": 1})
    assert best.optimal
    assert best.value(1) == pytest.approx(value, rel=1e-8)
    rule, over = {"barrier": "b"}, ["b"]
    if costs.max_rate.is_finite:
        rule = {"rate": costs.max_rate, "above": "b"}
    elif costs.fixed_cost:
        rule, over = {"barrier": "a + b", "down_to": "a"}, ["a", "b"]
    rival = sr.Study(replace(best.model, dividends=rule), best.quantity, dict.fromkeys(over, 1))
    assert value * (1 - 1e-5) <= rival.optimize(over, {"u": 1}).value <= value * (1 + 1e-9)
    estimate = sr.Study(best.model, best.quantity).simulate({"u": 1}, 10_000, seed)
    assert abs(estimate.mean - value) <= 4.5 * estimate.stderr + estimate.bias


@pytest.mark.parametrize(("barrier", "breach"), [(2, "better to wait"), (9, "better to pay")])
def test_a_barrier_that_is_not_the_best_fails_the_inequality(barrier, breach):
    study = sr.Study(replace(CLASSICAL, dividends={"barrier": barrier}), sr.ExpectedDividends(0.05))
    paying = ((barrier, np.inf),)
    candidate = Candidate(
        process_of(CLASSICAL), sr.OptimalDividends(0.05), study.lambdify(), paying
    )
    assert breach in verified(candidate).breach


def test_a_formula_with_a_wrong_level_is_withheld(monkeypatch):
    right = formula._closed_barrier
    monkeypatch.setattr(formula, "_closed_barrier", lambda *arguments: right(*arguments) / 2)
    with pytest.raises(sr.EngineFault, match="HJB inequality fails"):
        sr.derive(CLASSICAL, sr.OptimalDividends(0.05))


def test_the_steps_are_those_of_a_paper():
    found = sr.derive(CLASSICAL, sr.OptimalDividends(0.05))
    wanted = ["HJB equation", "Candidate", "Smooth fit", "Verification"]
    assert [step.title for step in found.steps if step.title in wanted] == wanted
    assert "HJB inequality holds" in found.verdict.note


@pytest.mark.parametrize(("variance", "at_zero"), [(0, np.inf), (1, 0)])
def test_interest_above_the_discount_makes_the_value_infinite(variance, at_zero):
    model = sr.Model(drift="1.5 + u/10", variance=variance, claims=CLAIMS)
    values = sr.Study(model, sr.OptimalDividends(0.05)).evaluate({"u": [0, 2]})
    assert list(values) == [at_zero, np.inf]


@slow
def test_a_strategy_that_cannot_be_verified_is_only_a_lower_bound():
    study = sr.load(case("optimal/erlang_two_bands"))
    gains = {"rate": 0.001, "size": "Exponential(1)"}
    study = sr.Study(replace(study.model, gains=gains), study.quantity, study.values)
    assert not study.strategy().optimal
    assert "lower bound" in str(study.strategy())
    with pytest.raises(sr.NotConverged, match="lower bound"):
        study.evaluate({"u": 5})


@slow
def test_the_best_barrier_says_when_bands_do_better():
    study = sr.load(case("optimal/erlang_two_bands"))
    with pytest.warns(UserWarning, match="No barrier is optimal"):
        assert (
            sr.Study(study.model, sr.OptimalBarrier("delta"), study.values).evaluate({"u": 0}) == 0
        )


@slow
def test_the_best_barrier_may_lie_at_a_break_of_the_drift():
    model = sr.Model(drift="Piecewise((2, u < 2), (1.1, True))", claims=CLAIMS)
    found = sr.Study(model, sr.OptimalDividends(0.05)).strategy()
    assert (found.optimal, found.levels) == (True, {"barrier": 2})


def band_by_steps(low, c=10.7, rate=10, discount=0.1):
    """V above a lower end, from c V' = (rate + discount) V - rate V(u - 1), and its least slope."""
    cuts = np.sort(np.concatenate([np.arange(1, 8), low + np.arange(7)]))
    pieces, at_zero, slopes = [], c / (rate + discount), []

    def value(x):
        if x <= low:
            return (at_zero + x) * (x >= 0)
        return pieces[min(np.searchsorted(cuts, x), len(pieces)) - 1](x)[0]

    for ends in pairwise(cuts):

        def slope(x, v, ends=ends):
            before = value(np.clip(x, ends[0] + 1e-14, ends[1] - 1e-14) - 1)
            return ((rate + discount) * v - rate * before) / c

        start = [value(ends[0])]
        found = solve_ivp(slope, ends, start, "DOP853", dense_output=True, rtol=1e-13, max_step=0.1)
        pieces.append(found.sol)
        slopes += [(slope(x, value(x)), x) for x in np.linspace(*ends, 200) if x > 2]
    return value, *min(slopes)


@slow
def test_bands_under_constant_claims_solve_the_delay_equation():
    model = sr.Model(drift=10.7, claims={"rate": 10, "size": "Constant(1)"})
    found = sr.Study(model, sr.OptimalDividends(0.1)).strategy()
    value, least, barrier = band_by_steps(found.levels["band_2"])
    assert found.optimal
    assert least == pytest.approx(1, abs=2e-8)
    assert found.levels["barrier_2"] == pytest.approx(barrier, abs=3e-3)
    assert found.value(5) == pytest.approx(value(5), rel=1e-9)


@slow
@pytest.mark.parametrize(
    ("keys", "levels"),
    [
        (
            {"drift": 21.4, "variance": 0.5, "claims": {"rate": 10, "size": "Erlang(2, 1)"}},
            [0.1228668, 1.485905, 10.29955],
        ),
        (
            {"drift": TWO_PEAKS, "claims": CLAIMS},
            [0, 5.260282, 7.450467, 18.80394, 23],
        ),
    ],
)
def test_bands_meet_the_inequality_under_diffusion_and_at_breaks(keys, levels):
    found = sr.Study(sr.Model(**keys), sr.OptimalDividends(0.1)).strategy()
    assert found.optimal
    assert list(found.levels.values()) == pytest.approx(levels, rel=1e-6)


def test_the_best_barrier_may_be_a_sum_of_atoms():
    model = sr.Model(drift=9, claims={"rate": 1, "size": "Discrete([1, 7], [0.3, 0.7])"})
    found = sr.Study(model, sr.OptimalDividends(0.12)).strategy()
    assert found.optimal
    assert found.levels == {"barrier": pytest.approx(14, rel=1e-9)}
