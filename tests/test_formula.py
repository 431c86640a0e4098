"""The formula that users hold: its symbols, its values and its functions."""

import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from derivations_by_hand import affine_dividends, alpha, c, lam, of, u

import symrisk as sr


@pytest.fixture(scope="module")
def psi():
    tail = lam / (c * alpha) * sp.exp(-(alpha - lam / c) * u)
    return of(tail, conditions=[c * alpha > lam], c=2, lambda_=1, alpha=1)


def test_a_call_takes_keywords_and_falls_back_on_the_values(psi):
    assert psi(2) == pytest.approx(np.exp(-1) / 2, rel=1e-13)
    np.testing.assert_allclose(psi(0, lambda_=[0.5, 1], c=4), [1 / 8, 1 / 4], 1e-13)


def test_lambdify_takes_names_and_symbols(psi):
    function = psi.lambdify({sp.Symbol("c", positive=True): Fraction(9, 2), "lambda_": "1/3"})
    assert pickle.loads(pickle.dumps(function))(0, alpha=2) == pytest.approx(1 / 27, rel=1e-13)


def test_digits_come_from_exact_values(psi):
    function = psi.lambdify({"lambda": 0.1, "c": 0.3}, digits=50)
    with mpmath.workdps(60):
        assert abs(3 * function(0) - 1) < 1e-49


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ({"lamda": 1}, "Did you mean lambda"),
        ({"c": -1}, "positive"),
        ({"c": "x"}, "c: .* not a number"),
        ({"c": 0.5}, "c = "),
    ],
)
def test_bad_values_are_refused(psi, values, said):
    with pytest.raises(sr.SymriskError, match=said):
        psi.lambdify(values)(1)


def test_a_keyword_is_held_to_the_assumptions():
    with pytest.raises(sr.InputError, match="beta"):
        affine_dividends()(1, beta=4)


def test_the_users_own_symbols_come_back():
    plain = affine_dividends()
    own = {name: sp.Symbol(name, positive=True) for name in [*plain.values, "u"]}
    formula = sr.Formula(plain._derivation, plain.model, plain.quantity, plain.values, "", own)
    assert formula.expr.free_symbols == set(own.values())
    assert formula.steps[1].expr == sp.Symbol("D") + own["alpha"]
    assert sp.Gt(own["q"], 0, evaluate=False) in formula.conditions
    assert [step.latex() for step in formula.steps] == [step.latex() for step in plain.steps]
    slope = formula.expr.diff(own["q"]).subs({own[k]: v for k, v in plain.values.items()})
    expected = plain.lambdify().derivative("q")(1)
    assert float(slope.subs(own["u"], 1)) == pytest.approx(expected, rel=1e-10)
