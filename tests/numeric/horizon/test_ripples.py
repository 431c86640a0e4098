"""An inversion owns up to the ripples in time that its sum does not reach."""

import pytest
import sympy as sp

import symrisk as sr
from symrisk.model import process_of
from symrisk.numeric.horizon import choice, eigenvalues, inversion
from symrisk.numeric.horizon.outcome import Question


def question(horizon):
    return Question(2.0, horizon, False, "any", 1e-9)


@pytest.mark.parametrize(
    "keys",
    [
        {"drift": 1.05, "claims": sr.Jumps(wait="Erlang(45, 45)", size="Exponential(1)")},
        {"drift": -0.98, "gains": sr.Jumps(rate=1, size="Erlang(45, 45)")},
    ],
)
def test_the_sum_goes_on_until_it_holds_the_ripple_of_a_narrow_law(keys):
    model = sr.Model(**keys)
    due = choice.probability(model, sp.Rational(233, 10), question(23.3))
    found = eigenvalues.inverted(process_of(model), question(23.3))
    assert due.method != found.method
    assert abs(found.value - due.value) <= found.error + due.error < 1e-9


@pytest.mark.slow
def test_the_error_covers_the_kinks_that_constant_claims_leave():
    model = sr.Model(drift=1.05, claims=sr.Jumps(rate=1, size="Constant(1)"))
    due = choice.probability(model, sp.Rational(403, 10), question(40.3))
    found = inversion.inverted(model, question(40.3))
    assert due.error < 1e-8
    assert abs(found.value - due.value) <= found.error < 1e-3
