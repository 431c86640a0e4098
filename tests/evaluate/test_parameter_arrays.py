"""Arrays of parameters that doubles alone cannot vouch for are right, and need no balls."""

import numpy as np
import pytest
import reference
import sympy as sp

import symrisk
from symrisk.evaluate import NumericFunction, sources
from symrisk.evaluate.doubles.scaled import EPS, LONG_EPS
from symrisk.evaluate.right_roots import RightRoot
from symrisk.special import PolynomialRoot

pytestmark = pytest.mark.skipif(LONG_EPS == EPS, reason="long doubles are doubles here")
u, a, b = sp.symbols("u a b")


def without_balls(f, points, arrays, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sources.FormulaSource, "exact", None)
        return f.at(points, arrays)


def assert_right(f, points, arrays, got, places):
    for i in places:
        right = f.at(points[i], {name: x[i] for name, x in arrays.items()}, digits=18)
        assert got[i] == pytest.approx(float(right), rel=1e-12, abs=0)


def test_a_typed_decimal_is_meant_where_digits_cancel(monkeypatch):
    f = NumericFunction.from_expression(sp.exp(a) - sp.exp(u), u)
    typed = [f"1.2000{k}" for k in range(10, 50)]
    got = without_balls(f, 1.2, {"a": np.array(typed, float)}, monkeypatch)
    right = [float(f("1.2", a=x, digits=20)) for x in typed]
    assert got == pytest.approx(right, rel=2e-13, abs=0)


def test_a_factor_that_is_0_leaves_no_doubt(monkeypatch):
    f = NumericFunction.from_expression(a + u, u, {"b": 1}, conditions=[a * (b - 1) >= 0])
    assert without_balls(f, 1.0, {"a": np.arange(40.0)}, monkeypatch).tolist() == [*range(1, 41)]


def test_roots_around_a_distant_centre(monkeypatch):
    s = sp.Symbol("s")
    root = PolynomialRoot(16, *sp.Poly((s + a) ** 16 - b, s).all_coeffs())
    f, x = NumericFunction.from_expression(root * u, u), np.linspace(1, 2, 50)
    got = without_balls(f, 1.0, {"a": 30 * x, "b": x}, monkeypatch)
    assert got == pytest.approx(x ** (1 / 16) - 30 * x, rel=1e-13)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_counted_roots_in_their_order(k, monkeypatch):
    s, x = sp.Symbol("s"), np.linspace(1, 1.4, 40)
    root = RightRoot(k, 3, a, sp.Lambda(s, ((s - a) ** 2 + b**2) * (s - 2) * sp.sqrt(1 + s)))
    f = NumericFunction.from_expression(u * (sp.re(root) + sp.im(root)), u)
    right = [x - x / 3, x + x / 3, 2 + 0 * x][k - 1]
    assert without_balls(f, 1.0, {"a": x, "b": x / 3}, monkeypatch) == pytest.approx(
        right, rel=1e-12
    )


SLOW = """classical/erlang_25 stochastic_returns/barrier_mean regimes/markov_arrivals_penalty
    literature/cai_gerber_yang_dividends higher_order/annuity_investment
    higher_order/crashes_and_claims higher_order/investment_transform
    higher_order/quadratic_drift higher_order/gamma_waits_hyperexponential"""


@pytest.mark.parametrize(
    "name",
    [
        "higher_order/investment_perturbed",
        *(pytest.param(x, marks=pytest.mark.slow) for x in SLOW.split()),
    ],
)
def test_derived_formulas(name, monkeypatch):
    f = (study := symrisk.load(reference.case(name))).derive().lambdify()
    random = np.random.default_rng(2)
    arrays = {k: float(study.values[k]) * random.uniform(0.97, 1.03, 48) for k in f.parameters}
    points = np.geomspace(0.3, 60 if "higher" in name else 1.5, 48)
    assert_right(f, points, arrays, without_balls(f, points, arrays, monkeypatch), [0, 24, 47])


@pytest.mark.slow
def test_sets_that_the_sweep_cannot_do_get_their_values_from_balls():
    """At a whole a the solutions may hold logarithms, and a tiny r needs too many steps."""
    f = symrisk.load(reference.case("higher_order/crashes_and_claims")).derive().lambdify()
    arrays = {"a": np.append([1.0, 2.0], np.linspace(3.1, 5.9, 8)), "r": np.full(10, 0.3)}
    arrays["r"][2], arrays["mu"] = 0.002, np.full(10, 0.001)
    points = np.append(np.linspace(0, 3, 9), 500.0)
    assert_right(f, points, arrays, f.at(points, arrays), [0, 1, 2, 3, 9])
