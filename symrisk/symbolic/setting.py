"""What the side routes know of the parameters: signs, free names, and values to try."""

import random
from collections.abc import Iterable, Iterator
from contextlib import suppress

import sympy as sp
from sympy.logic.boolalg import Boolean

from symrisk import evaluate
from symrisk.derivation import Step, Verdict
from symrisk.equations.residual import TOLERANCE, Residual
from symrisk.errors import NoClosedForm, SymriskError
from symrisk.model import Model, Quantity, assumptions, parameters, requirements, u
from symrisk.model.expressions import unspecified
from symrisk.model.parts import inside

Values = dict[sp.Symbol, sp.Expr]

_TRIES = 600


class Setting:
    """The parameters of a model and a quantity, with all that is assumed of them."""

    def __init__(self, model: Model, quantity: Quantity) -> None:
        self.parameters = parameters(model, quantity)
        assumed = assumptions(model, quantity)
        implied = {c.gts >= c.lts for c in assumed if hasattr(c, "gts")}
        stated = (*assumed, *(c for c in requirements(model, quantity) if c not in implied))
        self.conditions = tuple(dict.fromkeys(stated))
        self.functions = {f for expr in inside(model, sp.Basic) for f in unspecified(expr)}
        self._taken = {s.name for s in self.parameters} | {f.name for f in self.functions}
        self._gaps = [
            (c.gts - c.lts, c.rel_op in ("<", ">")) for c in self.conditions if hasattr(c, "gts")
        ]
        self._signed = {name: sp.Dummy(positive=True) for name in (u, *self.functions)}
        for gap, strict in sorted(self._gaps, key=lambda pair: pair[1]):
            bound, symbol = gap.as_coeff_Add()
            if symbol.is_Symbol and bound <= 0:
                above = strict or bound < 0
                self._signed[symbol] = sp.Dummy(**{"positive" if above else "nonnegative": True})

    def name(self, wanted: str) -> str:
        """The name, or else a variant of it that no parameter has."""
        variants = (wanted, *(f"{wanted}_{k}" for k in range(len(self._taken) + 1)))
        return next(name for name in variants if name not in self._taken)

    def symbol(self, wanted: str) -> sp.Symbol:
        return sp.Symbol(self.name(wanted))

    def positive(self, expr: sp.Expr) -> Boolean:
        """The condition expr > 0 for u > 0; true or false where the assumptions settle it."""
        if isinstance(folded := _folded(expr), sp.Piecewise):
            cases, before = [], sp.false
            for value, condition in folded.args:
                cases.append(self.positive(value) & condition & ~before)
                before |= condition
            return sp.Or(*cases)
        if expr.has(sp.oo, -sp.oo):  # an infinite mean, times a rate
            expr = expr.xreplace({symbol: sp.Dummy(positive=True) for symbol in expr.free_symbols})
        if expr.is_number and expr.has(sp.Integral):
            return sp.true if evaluate.value(expr, {}) > 0 else sp.false
        if self._above_zero(expr, strictly=True):
            return sp.true
        return sp.false if self._above_zero(-expr, strictly=False) else sp.Gt(expr, 0)

    def not_negative(self, expr: sp.Expr) -> bool:
        return self.positive(-expr) is sp.false

    def _above_zero(self, expr: sp.Expr, *, strictly: bool) -> bool:
        def evident(form: sp.Expr) -> bool:
            signed = form.xreplace(self._signed)
            return bool(signed.is_extended_positive if strictly else signed.is_extended_nonnegative)

        if evident(expr):
            return True
        if expr.has(sp.Piecewise, sp.Integral, sp.oo, -sp.oo):
            return False
        gaps = [gap for gap, strict in self._gaps if (strict or not strictly) and gap.is_Add]
        return any(evident(sp.factor(expr / gap)) for gap in (sp.S.One, *gaps))

    def sample(self, *wanted: Boolean) -> Values | None:
        """Admissible values at which the wanted conditions hold too; None if none is found."""
        conditions = (*self.conditions, *wanted)
        for values in self._candidates(conditions):
            with suppress(SymriskError, TypeError, ValueError):
                if all(_holds(condition, values) for condition in conditions):
                    return values
        return None

    def _candidates(self, conditions: tuple[Boolean, ...]) -> Iterator[Values]:
        """Values near 1 first, then ever further out and next to the numbers in the conditions."""
        draw = random.Random(1)
        marks = sorted({abs(k) for c in conditions for k in c.atoms(sp.Rational)} - {0} | {1})
        for attempt in range(_TRIES if self.parameters else 1):
            values = {}
            for symbol in self.parameters:
                number = sp.Rational(draw.randrange(23, 211), 71)
                if attempt >= 20:
                    number = number ** draw.choice((0, 1, 3)) * sp.S(draw.choice(marks))
                    number *= sp.Rational(draw.randrange(930, 1070), 997)
                    number **= draw.choice((1, 1, -1))
                free = symbol not in self._signed and attempt % 2
                values[symbol] = number * draw.choice((1, -1)) if free else number
            yield _meeting_equalities(values, conditions)


def _folded(expr: sp.Expr) -> sp.Expr:
    """With a Piecewise in the parameters outermost, such as that of a mean that may be infinite."""
    in_parameters = expr.has(sp.Piecewise) and not expr.has(u, sp.Integral)
    return sp.piecewise_fold(expr) if in_parameters else expr


def _holds(condition: Boolean, values: Values) -> bool:
    if condition.has(sp.Integral):
        return evaluate.holds(condition, values)
    return bool(condition.xreplace(values))


def _meeting_equalities(values: Values, conditions: Iterable[Boolean]) -> Values:
    """Round what has to be whole, and solve a linear equality for one of its symbols."""
    for equality in (c for c in conditions if isinstance(c, sp.Eq)):
        gap, symbol = equality.lhs - equality.rhs, max(equality.free_symbols, key=str)
        if gap.has(sp.floor):
            values[symbol] = sp.ceiling(values[symbol])
        elif not (slope := gap.diff(symbol)).has(symbol):
            values[symbol] -= (gap / slope).xreplace(values)
    return values


def verdict_of(
    found: list[Residual] | None, values: Values | None, what: str, steps: Iterable[Step]
) -> Verdict:
    """The outcome of a check. A formula that fails it is an error, never a result."""
    if values is None or not found:
        return Verdict(None, "No admissible values were found at which to try it.")
    worst = max(found, key=lambda residual: residual.size)
    given = ", ".join(f"{symbol} = {number}" for symbol, number in values.items())
    place = f" at {given}" if given else ""
    if worst.size <= TOLERANCE:
        return Verdict(worst.size, f"Put back into {what}{place}.")
    if worst.size <= 10 * worst.doubt:
        return Verdict(None, f"The integrals of {what} could not be computed{place}.")
    raise NoClosedForm(
        f"The formula that was found fails {worst.what}{place}, by a relative {worst.size:.1e}, "
        "so it is withheld. Use the numeric method, and please report this model.",
        steps,
    )
