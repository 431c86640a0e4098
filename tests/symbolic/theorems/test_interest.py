"""Interest with a law that has no phases, by Laplace's integral."""

import numpy as np
import pytest
import sympy as sp

import symrisk as sr
from symrisk import evaluate, numeric
from symrisk.evaluate.laplace import InverseLaplace
from symrisk.evaluate.laplace.damped import DampedIntegral
from symrisk.model import exact, u
from symrisk.symbolic import derive

J, R, SLOW = sr.Jumps, sp.Rational, pytest.mark.slow
GAMMA, ONE = J(rate=1, size="Gamma(3/2, 3/2)"), J(rate=1, size="Constant(1)")
s, t = sp.symbols("s t")


def scale_function(x, claim, r, q=0):
    """With the premium 6/5 and one claim in unit time, whose transform is `claim`."""
    damping = sp.Lambda(t, (6 * t / 5 - 1 + claim - q) / (r * t))
    return InverseLaplace(x, 1, sp.Lambda(s, DampedIntegral(s, damping, sp.Lambda(t, 1)) / (r * s)))


@pytest.mark.parametrize(("x", "r"), [(0, R(1, 5)), (R(1, 10**30), 1), (R(3, 4), R(1, 2000))])
def test_w_is_a_power_below_the_least_claim(x, r):
    due = (1 + 5 * r * x / 6) ** (R(11, 10) / r) * 5 / 6
    got = evaluate.value(scale_function(x, sp.exp(-t), r, R(1, 10)), {}, 20)
    assert abs(got / evaluate.value(due, {}, 25) - 1) < 1e-19


@SLOW
def test_w_has_as_many_digits_as_are_asked():
    got = evaluate.value(scale_function(R(1, 8), sp.exp(-t), R(1, 20)), {}, 60)
    assert abs(got / evaluate.value((1 + R(1, 192)) ** 20 * 5 / 6, {}, 70) - 1) < 1e-59


@pytest.mark.parametrize("x", [R(5, 2), pytest.param(40, marks=SLOW)])
def test_w_for_exponential_claims_is_segerdahls_integral(x):
    due = (1 + sp.Integral((1 + t / 6) ** 4 * sp.exp(-t), (t, 0, x)) * 5 / 6) * 5 / 6
    got = evaluate.value(scale_function(x, 1 / (1 + t), R(1, 5)), {}, 15)
    assert got == pytest.approx(evaluate.value(due, {}, 15), rel=1e-14)


@pytest.mark.parametrize(
    ("keys", "quantity"),
    [
        pytest.param(*row, marks=SLOW)
        for row in [
            ({"drift": "0.8 + u/10", "claims": GAMMA}, sr.GerberShiu(0, "y")),
            (
                {"drift": "1.2 + u/20", "claims": J(rate=1, size="Uniform(0, 2)")},
                sr.RuinProbability(),
            ),
            (
                {"drift": "1.2 + u/4", "claims": ONE, "ruin": {"level": -4.8}},
                sr.SurvivalProbability(),
            ),
            ({"drift": "u/10 - 0.9", "gains": GAMMA}, sr.RuinTimeTransform(0.1)),
        ]
    ],
)
def test_against_the_solver(keys, quantity):
    model, points = sr.Model(**keys), [0, 1.3, 4]
    found = derive(model, quantity, seconds=None)
    assert found.verdict.residual < 1e-12
    assert "Laplace's integral" in [step.title for step in found.steps]
    got = [float(evaluate.value(found.expr, {u: exact(point)}, 12)) for point in points]
    assert got == pytest.approx(numeric.solve(model, quantity, reach=4)(np.array(points)), rel=1e-8)


@SLOW
def test_the_formula_is_printed_and_read_back():
    model = sr.Model(drift="c + r*u", variance="v", claims=J(rate="l", size="Gamma(a, b)"))
    formula = sr.derive(model, sr.RuinProbability(cause="oscillation"), seconds=None)
    assert "DampedIntegral" in str(formula)
    assert r"\int_{s}^{\infty}" in formula.latex()
    assert "read back" in formula.verdict.note


def test_a_reward_that_outgrows_the_discount_is_infinite():
    model = sr.Model(drift="1 + u/20", claims=GAMMA)
    assert derive(model, sr.ExpectedTotal("integral(u)", 0.05)).expr is sp.oo


@pytest.mark.parametrize(
    ("keys", "quantity", "words"),
    [
        ({"ruin": {"level": -4}}, sr.RuinTimeTransform(0.1), "level of absolute ruin"),
        ({"ruin": {"level": -5}}, sr.RuinProbability(), "no scale function"),
        ({"ruin": {"level": -4}}, sr.ExpectedRuinTime(), "no scale function"),
        ({}, sr.ExpectedRuinTime(given_ruin=True), "Under interest"),
        ({}, sr.ExpectedTotal("integral(exp(u))", 0.1), "Under interest"),
        ({"dividends": {"rate": 0.5, "above": 2}}, sr.RuinProbability(), "no rational Laplace"),
    ],
)
def test_what_the_transform_does_not_allow_is_refused(keys, quantity, words):
    with pytest.raises(sr.NoClosedForm, match=words):
        derive(sr.Model(drift="1 + u/4", claims=GAMMA, **keys), quantity)
