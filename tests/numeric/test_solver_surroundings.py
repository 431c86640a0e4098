"""The solver's error estimates, and the solver among the user's own settings."""

import mpmath
import numpy as np
import pytest
import sympy as sp

from symrisk import numeric
from symrisk.model import (
    AdjustmentCoefficient,
    ExpectedDividends,
    GerberShiu,
    Model,
    OptimalBarrier,
    RuinProbability,
    u,
)
from symrisk.numeric.functions import Function
from symrisk.numeric.horizon.transform import ruin_transforms


def classical(size="Exponential(1)", drift=1.5, **keys):
    return Model(drift=drift, claims={"rate": 1, "size": size}, **keys)


def test_the_error_of_lundbergs_root_follows_its_equation():
    """Phases cancel the net drift in floats, so a small loading costs digits, and must say so."""
    errors = []
    for loading in (sp.Rational(1, 2), sp.Rational(1, 10**6)):
        c = 1 + loading
        model = Model(drift=c, claims={"wait": "Erlang(2, 2)", "size": "Exponential(1)"})
        exact = float(((c - 4 + sp.sqrt(c * c + 8 * c)) / (2 * c)).evalf(30))
        solution = numeric.solve(model, AdjustmentCoefficient())
        assert abs(solution(0) / exact - 1) <= solution.error < 1e-8
        errors.append(solution.error)
    assert errors[1] > 1e4 * errors[0]


def test_the_error_of_the_best_barrier_is_estimated():
    solution = numeric.solve(Model(drift=1, variance=4), OptimalBarrier(discount=0.05))
    up, down = (-1 + np.array([1, -1]) * np.sqrt(1.4)) / 4
    exact = 2 * np.log(-down / up) / (up - down)
    assert abs(solution(0) / exact - 1) <= solution.error < 1e-10


def test_a_value_that_is_decided_has_no_error():
    assert numeric.solve(classical(drift=1), RuinProbability()).error == 0


def test_transforms_come_with_the_error_that_they_reached():
    forces, points = np.array([0.5, 1 + 9j]), np.array([0.5, 3.0])
    exact = np.exp(np.outer(-0.25 - np.sqrt(0.0625 + forces), points))
    found, error, _ = ruin_transforms(Model(drift=0.5, variance=2), forces, points)
    assert np.abs(found - exact).max() <= error < 1e-10


@pytest.mark.parametrize(
    ("model", "quantity"),
    [
        (classical("Gamma(1.7, 1.9)"), GerberShiu(penalty="y")),
        (classical("Weibull(1.5, 1)", dividends={"barrier": 3}), ExpectedDividends(discount=0.1)),
        (classical("Weibull(2, 1)"), AdjustmentCoefficient()),
    ],
)
def test_numpy_may_raise_on_every_floating_point_event(model, quantity):
    points = np.array([1e-300, 1.0, 40.0])
    with np.errstate(all="raise"):
        strict = numeric.solve(model, quantity)(points)
    np.testing.assert_array_equal(strict, numeric.solve(model, quantity)(points))


def test_the_users_precision_is_never_touched(monkeypatch):
    def refuse(*_):
        raise AssertionError("mpmath's global precision was changed")

    function = Function(sp.sqrt(1 + u) - 1)
    monkeypatch.setattr(mpmath, "workdps", refuse)
    monkeypatch.setattr(mpmath, "workprec", refuse)
    assert function.precise(np.array([1e-40]), 60) == pytest.approx(5e-41, rel=1e-14, abs=0)
