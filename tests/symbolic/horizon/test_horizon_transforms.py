"""Horizons by a change of variable or from the transform, and mixing integrals that close."""

import math

import pytest
import sympy as sp

import symrisk as sr
from symrisk.errors import EngineFault
from symrisk.symbolic import horizon
from symrisk.symbolic.horizon.bromwich import Bromwich

UNIT = {"rate": 1, "size": "Exponential(1)"}
TIMED = sr.RuinProbability("T")

CHANGED = {
    "a square root": {"drift": "1 + 2*sqrt(u + 1)/3", "variance": "4*(u + 1)"},
    "geometric, to a level": {"drift": "u/10", "variance": "u^2/4", "ruin": {"level": 0.5}},
    "mean reversion": {"drift": "-u/3", "variance": 1},
    "Feller": {"drift": "1/10 - u/5", "variance": "u"},
}
INVERTED = {
    "perturbed": {"drift": 1.2, "variance": 0.25, "claims": UNIT},
    "both ways": {"drift": 0.4, "claims": UNIT, "gains": {"rate": 1, "size": "Erlang(2, 3)"}},
    "dual, FGM": {"drift": -1, "gains": UNIT | {"copula": "FGM(0.8)"}},
    "regimes": {
        "drift": 1.5,
        "regimes": {"a": {"claims": UNIT}, "b": {"claims": {"rate": 2, "size": "Exponential(2)"}}},
        "switches": [{"from": "a", "to": "b", "rate": 1}, {"from": "b", "to": "a", "rate": 0.5}],
    },
}
BY_THE_SOLVER = {
    "Lomax gains": {"drift": -1, "gains": {"rate": 1, "size": "Lomax(2, 1)"}},
    "interest": {"drift": "1.2 + u/10", "claims": UNIT},
    "a dual drift in u": {"drift": "-1 - u/5", "gains": UNIT},
    "a rate of ruin": {"drift": 1.2, "claims": UNIT, "ruin": {"rate": 1}},
}


@pytest.mark.parametrize("name", CHANGED)
def test_a_change_of_variable_closes_a_diffusion(name):
    formula = sr.derive(sr.Model(**CHANGED[name]), TIMED)
    assert "backward equation" in formula.verdict.note and formula.verdict.residual < 1e-12
    assert not formula.expr.has(Bromwich, sp.Integral)


@pytest.mark.parametrize(
    "name", [*INVERTED, *(pytest.param(n, marks=pytest.mark.slow) for n in CHANGED | BY_THE_SOLVER)]
)
def test_formula_and_solver_agree(name):
    model = sr.Model(**(CHANGED | INVERTED | BY_THE_SOLVER)[name])
    study = sr.Study(model, sr.SurvivalProbability("T"), {"u": 1, "T": 3})
    assert study.derive().expr.has(Bromwich) == (name not in CHANGED)
    assert study.evaluate(method="formula") == pytest.approx(study.evaluate(method="numeric"), 1e-8)


def test_a_bromwich_integral_has_any_number_of_digits():
    """Arrivals in two phases of which either may come first are Poisson arrivals in disguise."""
    twice = {"wait": "Hyperexponential([0.5, 0.5], [1, 1])", "size": "Exponential(1)"}
    one, other = (
        sr.Study(sr.Model(drift=1.2, claims=claims), sr.RuinProbability(2), {"u": 1})
        for claims in (UNIT, twice)
    )
    assert other.derive().expr.has(Bromwich) and not one.derive().expr.has(Bromwich)
    assert abs(one.evaluate(digits=40) - other.evaluate(digits=40)) < 1e-39


def test_a_rational_transform_is_inverted_by_partial_fractions():
    formula = sr.derive(sr.Model(drift=0, ruin={"rate": "k"}), TIMED)
    assert not formula.expr.has(Bromwich)
    assert formula(-1, k=2, T=1) == pytest.approx(1 - math.exp(-2), 1e-12)


@pytest.mark.parametrize(
    ("keys", "time"),
    [
        ({"claims": UNIT, "dividends": {"barrier": 3}}, 2),
        ({"claims": {"wait": "Constant(1)", "size": "Discrete([0, 2.4], [0.6, 0.4])"}}, 500),
        ({"claims": {"wait": "Gamma(50.5, 50)", "size": "Exponential(1)"}}, 50),
    ],
)
def test_a_kink_in_time_is_refused_and_not_smoothed(keys, time):
    with pytest.raises(sr.NoClosedForm, match="kink"):
        sr.derive(sr.Model(drift=1.2, **keys), sr.RuinProbability(time))


@pytest.mark.parametrize("keys", [CHANGED["mean reversion"], INVERTED["perturbed"]])
def test_a_wrong_formula_is_withheld(keys, monkeypatch):
    monkeypatch.setattr(horizon, "_complement", lambda ruin: 1 - ruin * sp.Rational(1001, 1000))
    with pytest.raises(EngineFault, match="withheld"):
        sr.derive(sr.Model(**keys), sr.SurvivalProbability(2))


@pytest.mark.parametrize(
    ("law", "function"),
    [("InverseGaussian(1.5, 2)", sp.erfc), ("Density(exp(-1/x)/sqrt(pi*x^3))", sp.erfc)],
)
def test_mixing_closes_in_error_functions(law, function):
    claims = {"rate": 1, "size": "Exponential(a)"}
    study = sr.Study(sr.Model(drift=1.2, claims=claims, mixing={"a": law}), sr.RuinProbability())
    formula = study.derive()
    assert formula.expr.has(function) and not formula.expr.has(sp.Integral)
    assert "Its mean was compared" in formula.verdict.note
    assert formula(0) > formula(1) > formula(50) > 0


def test_given_ruin_weighs_each_draw_by_its_chance_of_ruin():
    claims, mixing = {"rate": 1, "size": "Exponential(b)"}, {"b": "Discrete([1, 2], [0.5, 0.5])"}
    deficit = sr.GerberShiu(penalty="y", given_ruin=True)
    formula = sr.derive(sr.Model(drift=2, claims=claims, mixing=mixing), deficit)
    one, two = (math.exp(-(b - 0.5)) / (2 * b) for b in (1, 2))
    assert formula(1) == pytest.approx((one + two / 2) / (one + two), 1e-12)


def test_a_transform_that_takes_quadratures_is_not_inverted():
    model = sr.Model(drift=-1, gains={"rate": 1, "size": "Weibull(3/2, 1)"})
    with pytest.raises(sr.NoClosedForm, match="many quadratures"):
        sr.derive(model, TIMED)


@pytest.mark.slow
def test_laplaces_integral_under_interest_is_not_inverted():
    model = sr.Model(drift="1.3 + u/10", claims={"rate": 1, "size": "Gamma(2.5, 2)"})
    with pytest.raises(sr.NoClosedForm, match="many quadratures"):
        sr.derive(model, TIMED)
