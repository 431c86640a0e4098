"""Where the values of a numeric function come from: a formula, or a numerical solution."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symrisk.errors import SymriskError, Unsupported
from symrisk.evaluate.arguments import Exact, check, exact_number
from symrisk.evaluate.centred_roots import centred, has_many_roots
from symrisk.evaluate.curve import TABLE_POINTS, CallableCurve, Curve, FormulaCurve
from symrisk.evaluate.derivatives import Difference, derivative
from symrisk.evaluate.direct import Doubles
from symrisk.evaluate.doubles.scaled import Array
from symrisk.evaluate.precision import Precise, bits_for
from symrisk.evaluate.program import Program, compiled
from symrisk.special import balls

Items = tuple[tuple[sp.Symbol, sp.Expr], ...]  # exact values, as a key
_SETS_FOR_CENTRING = 40  # with fewer, balls find the roots sooner than the shift is made


class Source(ABC):
    """A function of the variable and of parameters. It keeps its latest curves, but no pickle."""

    least_for_curve = 1  # points that have to share their parameters to be worth a curve

    def __init__(
        self, variable: sp.Symbol, conditions: Sequence[sp.Basic], below_zero: bool
    ) -> None:
        self.variable, self.conditions, self.below_zero = variable, tuple(conditions), below_zero
        self.least = -np.inf if below_zero else 0.0  # of the variable
        self.curve: Callable[[Items], Curve] = lru_cache(maxsize=16)(self.new_curve)

    @abstractmethod
    def new_curve(self, items: Items) -> Curve: ...

    @abstractmethod
    def derivative(self, symbol: sp.Symbol) -> "Source": ...

    @abstractmethod
    def exact(self, x: sp.Expr, items: Items, digits: int | None) -> Any:
        """The value at an exact point: a float, or an mpmath number if `digits` is given."""

    def doubles(self, items: Items, moving: tuple[sp.Symbol, ...], sets: int = 1) -> Doubles | None:
        """A vectorised form in the variable and in sets of the parameters `moving`, if any."""
        return None


class FormulaSource(Source):
    least_for_curve = TABLE_POINTS // 8

    def __init__(
        self,
        expr: sp.Expr,
        variable: sp.Symbol,
        conditions: Sequence[sp.Basic],
        below_zero: bool = False,
    ) -> None:
        super().__init__(variable, conditions, below_zero)
        self.expr = expr
        self._guarded = lru_cache(maxsize=16)(self._new_guarded)
        self._doubles = lru_cache(maxsize=16)(self._new_doubles)
        self._precise = lru_cache(maxsize=4)(self._new_precise)

    def __reduce__(self) -> tuple[Any, ...]:
        return FormulaSource, (self.expr, self.variable, self.conditions, self.below_zero)

    def _new_guarded(self, known: frozenset[sp.Symbol]) -> tuple[Program, tuple[sp.Basic, ...]]:
        """The program behind the conditions that these symbols decide."""
        conditions = tuple(c for c in self.conditions if c.free_symbols <= known | {self.variable})
        return compiled(self.expr, self.variable, conditions), conditions

    def new_curve(self, items: Items) -> Curve:
        values = dict(items)
        program, conditions = self._guarded(frozenset(values))
        return FormulaCurve(program, self.variable, values, conditions)

    def doubles(self, items: Items, moving: tuple[sp.Symbol, ...], sets: int = 1) -> Doubles:
        return self._doubles(items, moving, sets >= _SETS_FOR_CENTRING)

    def _new_doubles(self, items: Items, moving: tuple[sp.Symbol, ...], many: bool) -> Doubles:
        program, conditions = self._guarded(frozenset([*dict(items), *moving]))
        if many and has_many_roots(program):
            program = compiled(self._centred, self.variable, conditions)
        return Doubles(program, [self.variable, *moving], dict(items))

    @cached_property
    def _centred(self) -> sp.Expr:
        return centred(self.expr)

    def _new_precise(self, items: Items, digits: int) -> Precise:
        program, conditions = self._guarded(frozenset(dict(items)))
        return Precise(program, self.variable, dict(items), bits_for(digits), conditions)

    def exact(self, x: sp.Expr, items: Items, digits: int | None) -> Any:
        curve = self.curve(items)
        assert isinstance(curve, FormulaCurve)
        if digits is None:
            return curve.exact(x)
        precise = self._precise(items, digits)
        return balls.to_mpf(curve.ball(x, precise), precise.wanted + 8)

    def derivative(self, symbol: sp.Symbol) -> Source:
        slope = derivative(self.expr, symbol, self.variable, self.conditions)
        return FormulaSource(slope, self.variable, self.conditions, self.below_zero)


class CallableSource(Source):
    def __init__(
        self,
        function: Callable[[Array, Exact], Array],
        variable: sp.Symbol,
        conditions: Sequence[sp.Basic],
        below_zero: bool = False,
    ) -> None:
        super().__init__(variable, conditions, below_zero)
        self.function = function

    def __reduce__(self) -> tuple[Any, ...]:
        return CallableSource, (self.function, self.variable, self.conditions, self.below_zero)

    def new_curve(self, items: Items) -> Curve:
        check(self.conditions, dict(items))
        return CallableCurve(self._checked, dict(items))

    def _checked(self, x: Array, values: Exact) -> Array:
        for condition in self.conditions:
            symbols = condition.free_symbols
            if self.variable in symbols and symbols <= {self.variable, *values}:
                truth = Doubles(compiled(condition, self.variable), [self.variable], values)(x)
                for point in x[truth != 1]:
                    check([condition], {**values, self.variable: exact_number(point)})
        return self.function(x, values)

    def exact(self, x: sp.Expr, items: Items, digits: int | None) -> Any:
        if digits is not None:
            raise Unsupported(
                "digits: a numerical solution has only the digits of its tolerance. "
                "Leave digits out, or evaluate a formula."
            )
        return self.curve(items).direct(np.array([float(x)]))[0]

    def derivative(self, symbol: sp.Symbol) -> Source:
        difference = Difference(self._at, symbol, self.variable, self.least)
        return CallableSource(difference, self.variable, self.conditions, self.below_zero)

    def _at(self, x: Array, values: Exact) -> Array:
        """The values, or nan if the parameters are not allowed or have no solution."""
        try:
            check(self.conditions, values)
            return self._checked(x, values)
        except SymriskError:
            return np.full(len(x), np.nan)
