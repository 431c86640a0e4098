"""Formulas for laws without phases, on models that are in no case file, against other routes."""

import numpy as np
import pytest
import sympy as sp

import symrisk as sr
from symrisk import evaluate, numeric
from symrisk.derivation import Holds, written_out
from symrisk.evaluate.laplace import InverseLaplace
from symrisk.model import exact, u, x
from symrisk.simulation import simulate
from symrisk.symbolic import derive

J = sr.Jumps
GAMMA, ONE = J(rate=1, size="Gamma(3/2, 3/2)"), J(rate=1, size="Constant(1)")
RUIN, SLOW = sr.RuinProbability(), pytest.mark.slow
THRESHOLD, BARRIER = {"rate": 0.5, "above": 1.5}, {"barrier": 2}
FIXED = {"delay": "Constant(1)"}


def case(quantity, marks=(), **keys):
    return pytest.param(sr.Model(**keys), quantity, marks=marks, id=quantity.name)


def values(model, quantity, points):
    found = derive(model, quantity, seconds=None)
    assert found.verdict.residual < 1e-12
    assert any("is quoted" in step.note for step in found.steps)
    return [float(evaluate.value(found.expr, {u: exact(point)}, 12)) for point in points]


@pytest.mark.parametrize(
    ("model", "quantity"),
    [
        case(sr.GerberShiu(0, "y"), drift=0.8, claims=GAMMA),
        case(sr.GerberShiu(0.1, "exp(-y/2)"), drift=1.5, claims=J(rate=1, size="Uniform(0, 2)")),
        case(sr.Upcrossing(3, 0.1), drift=1.5, claims=ONE),
        case(sr.ExpectedDividends(0.1, 3), drift=1.5, claims=ONE, dividends=BARRIER),
        case(RUIN, drift=1.5, claims=J(rate=1, size="Limited(Exponential(1), 1.5)")),
        case(RUIN, drift=2, claims=J(rate=1, size="Sum([Constant(0.5), Gamma(1.5, 2)])")),
        case(sr.ExpectedTotal("injections", 0.1), drift=-0.8, gains=GAMMA, injections={}),
        case(sr.RuinTimeTransform(0.1), drift=-0.5, gains=ONE, dividends=BARRIER),
        case(sr.ExpectedTotal("time(u < 0)"), drift=1.5, claims=GAMMA, ruin={"level": "-oo"}),
        case(
            sr.ExpectedTotal("dividends - dividend_count/2", 0.1),
            drift=1.5,
            claims=GAMMA,
            dividends={"barrier": 3, "down_to": 1},
        ),
        case(sr.RuinTimeTransform(0.1, "oscillation"), SLOW, drift=1.5, variance=1, claims=GAMMA),
        case(sr.ExpectedRuinTime(2), SLOW, drift=0.7, claims=GAMMA),
        case(sr.ExpectedRuinTime(given_ruin=True), SLOW, drift=1.7, claims=GAMMA),
        case(sr.TotalTransform("claim_count/4", "ruin"), SLOW, drift=1.5, claims=GAMMA),
        case(sr.GerberShiu(0.1, "y"), SLOW, drift=1.5, claims=GAMMA, ruin={"level": -2}),
        case(sr.GerberShiu(0.1, "x*Min(y, 1/2)"), SLOW, drift=1.5, claims=ONE),
        case(RUIN, SLOW, drift=2, claims=ONE, dividends=THRESHOLD),
        case(sr.ExpectedDividends(0.1, 2), SLOW, drift=2, claims=ONE, dividends=THRESHOLD),
        case(sr.ExpectedDividends(0.1), SLOW, drift=-0.5, gains=GAMMA, dividends=THRESHOLD),
        case(sr.Upcrossing(3, 0.1), SLOW, drift=-0.7, variance=0.2, gains=GAMMA),
        case(RUIN, SLOW, drift=-0.7, gains=GAMMA, ruin={"delay": "Exponential(1)"}),
        case(sr.RuinTimeTransform(0.1), SLOW, drift=1.5, claims=ONE, ruin={"rate": 2}),
        case(
            sr.ExpectedTotal("dividends - 1.2*injections", 0.1),
            SLOW,
            drift=1.5,
            variance=0.3,
            claims=GAMMA,
            injections={"up_to": 1},
            dividends={"barrier": 3},
        ),
        case(
            sr.GerberShiu(0.1, "1 + y"),
            drift=-0.2,
            variance=0.3,
            claims=J(rate=1, size="Erlang(2, 2)"),
            gains=J(rate=1, size="Lomax(3, 3)"),
        ),
        case(
            sr.SurvivalProbability(), drift=0.2, claims=J(rate=1, size="Exponential(1)"), gains=ONE
        ),
        case(sr.GerberShiu(0, "y"), drift=-0.1, claims=J(rate=1, size="Erlang(2, 1)"), gains=ONE),
        case(RUIN, drift=-0.7, gains=J(wait="Erlang(2, 2)", size="Uniform(0, 2)")),
        case(RUIN, SLOW, drift="Piecewise((2, u < 0.7), (1.7, u < 1.9), (1.4, True))", claims=ONE),
        case(sr.ExpectedTotal("time((u > 1) & (u < 2))", 0.1), SLOW, drift=1.5, claims=GAMMA),
        case(sr.ExpectedDividends(0.1), drift=-0.5, gains=GAMMA, dividends={"rate": "0.1 + u/5"}),
        case(
            sr.ExpectedTotal("integral(u^2)", 0.1),
            SLOW,
            drift="0.3 - 0.4*u",
            variance=0.5,
            gains=J(rate=1, size="Uniform(0, 2)"),
        ),
    ],
)
def test_against_the_solver(model, quantity):
    points = [0, 1.3, 4] + ([-0.7] if model.ruin or model.injections else [])
    due = numeric.solve(model, quantity, reach=4)(np.array(points))
    assert values(model, quantity, points) == pytest.approx(due, rel=1e-8, abs=1e-11)


EXPONENTIAL = J(rate=1, size="Exponential(1)")


@SLOW
@pytest.mark.parametrize(
    ("model", "quantity"),
    [
        case(
            sr.GerberShiu(0.1, "y"), drift=1.3, claims=J(wait="Uniform(0, 2)", size="Erlang(3, 3)")
        ),
        case(
            sr.GerberShiu(0, "Min(y, 1)"),
            drift=0.7,
            claims=J(wait="Weibull(1.5, 1)", size="Erlang(2, 2)"),
        ),
        case(
            sr.ExpectedDividends(0.2), drift=1.5, claims=EXPONENTIAL, ruin=FIXED, dividends=BARRIER
        ),
        case(sr.Upcrossing(2, 0.1), drift=1.5, claims=ONE, ruin=FIXED),
        case(sr.RuinTimeTransform(0.2), drift=0.5, variance=1, ruin=FIXED),
        case(
            sr.SurvivalProbability(), drift=1.5, claims=J(rate=1, size="Erlang(2, 2)"), ruin=FIXED
        ),
    ],
)
def test_against_the_simulator(model, quantity):
    points = [-0.5, 1] if model.ruin else [1]
    for point, value in zip(points, values(model, quantity, points), strict=True):
        estimate = simulate(model, quantity, point, paths=20_000, seed=1)
        assert abs(value - estimate.mean) < 4.5 * estimate.stderr + estimate.bias


def test_a_stationary_first_wait_gives_the_classical_value_at_zero():
    claims = J(wait="Gamma(3/2, 3/2)", first_wait="stationary", size="Exponential(1)")
    assert values(sr.Model(drift=1.5, claims=claims), RUIN, [0]) == pytest.approx([2 / 3])


def test_a_discount_enters_the_transform_of_the_wait():
    model = sr.Model(drift=2, claims=J(wait="Constant(1)", size="Exponential(1)"))
    (start,) = values(model, sr.RuinTimeTransform("1/2"), [0])
    assert start == pytest.approx(np.exp(-0.5 - 2 * (1 - start)), rel=1e-11)


def test_a_rate_of_its_own_where_the_surplus_rests_is_not_ignored():
    claims = J(rate="Piecewise((1/2, u < 1), (2, True))", size="Constant(1)")
    with pytest.raises(sr.NoClosedForm):
        derive(
            sr.Model(drift=1, claims=claims, dividends={"barrier": 1}), sr.RuinTimeTransform(0.1)
        )


def test_an_endless_reward_is_infinite():
    assert derive(sr.Model(drift=2, claims=GAMMA), sr.ExpectedRuinTime()).expr is sp.oo


@pytest.mark.parametrize(
    "quantity", [sr.ScaleFunction("delta"), pytest.param(sr.GerberShiu("d", "w(x, y)"), marks=SLOW)]
)
def test_an_unspecified_density_is_checked_with_an_example(quantity):
    found = derive(sr.Model(drift="c", claims=J(rate="l", size="Density(p(x))")), quantity)
    assert found.expr.has(sp.Function("p"), InverseLaplace)
    assert found.verdict.residual < 1e-12
    assert "tried with p(x) =" in found.verdict.note


@pytest.mark.parametrize(
    ("size", "drift", "discount"),
    [
        ("Gamma(3/2, 2)", 1, 0),
        ("Gamma(1/2, 1/2)", "1/2", 0),
        pytest.param("Gamma(1/2, 2)", 1, "1/10", marks=SLOW),
        pytest.param("Lomax(5/2, 1)", 1, 0, marks=SLOW),
        pytest.param("Lomax(3, 1)", 1, "1/10", marks=SLOW),
    ],
)
def test_the_real_integral_of_the_steps_is_w(size, drift, discount):
    found = derive(sr.Model(drift=drift, claims=J(rate=1, size=size)), sr.ScaleFunction(discount))
    (step,) = (step.expr for step in found.steps if step.title == "W as a real integral")
    shown, *roots = step if isinstance(step, sp.Tuple) else [step]
    integral = (shown.statement if isinstance(shown, Holds) else shown).rhs
    named = [*found.where, *(sr.derivation.Definition(*root.args) for root in roots)]
    got, due = (
        evaluate.value(e, {u: 2, x: 2}, 10) for e in (written_out(integral, named), found.expr)
    )
    assert got == pytest.approx(due, rel=1e-9)


def test_constant_claims_give_a_finite_sum():
    found = derive(sr.Model(drift=2, claims=ONE), RUIN)
    assert found.expr.has(sp.Sum)
    assert not found.expr.has(InverseLaplace)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"drift": -1, "claims": ONE}, "no scale function"),
        ({"drift": "1 + u", "claims": ONE}, "drift depends on u"),
        ({"drift": 1, "gains": ONE}, "has gains"),
        ({"drift": 1, "claims": J(wait="Erlang(2, 1)", size="Constant(1)")}, "no Poisson stream"),
    ],
)
def test_where_there_is_no_scale_function(keys, words):
    with pytest.raises(sr.NoClosedForm, match=words):
        derive(sr.Model(**keys), sr.ScaleFunction())
