"""A result at one set of parameters, as a function of its variable alone."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symrisk.errors import NotConverged, SymriskError
from symrisk.evaluate.arguments import Exact, check, exact_number
from symrisk.evaluate.chebyshev import Approximation, Pieces
from symrisk.evaluate.direct import Doubles
from symrisk.evaluate.doubles.batch import BLOCK
from symrisk.evaluate.doubles.scaled import Array, Scaled, from_ball, lifted, merged
from symrisk.evaluate.precision import Precise
from symrisk.evaluate.program import Program
from symrisk.evaluate.tables import Table, graded, tabulated
from symrisk.special import balls
from symrisk.special.balls import Ball

TABLE_POINTS = 20_000  # from this many points on, a table pays for itself
_CHEBYSHEV_POINTS = (
    1_000  # and a Chebyshev approximation, from this many that would each need balls
)
COMPILED_POINTS = 4_000_000  # after this many in one process, more are likely: load the kernel
_GRADED_POINTS = 20_000  # missed by a table, from which graded pieces pay; a call adds a quarter
_CHUNK = 1 << 20  # points at a time, which bounds the extra memory


class Curve(ABC):
    """Chooses between the direct path and a fit, and keeps the fit for later calls."""

    can_fit = True
    _all_points = 0  # that any curve has taken from a table

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._table: Table | None = None
        self._points = 0  # asked for so far

    @abstractmethod
    def direct(self, x: Array) -> Array: ...

    @abstractmethod
    def new_approximation(self) -> Approximation: ...

    def scalar(self, x: float) -> float:
        return float(self.direct(np.array([x]))[0])

    @cached_property
    def _approximation(self) -> Approximation:
        return self.new_approximation()

    def pieces(self, low: float, high: float, budget: int) -> Pieces:
        with self._lock:
            return self._approximation.cover(low, high, budget)

    def __call__(self, x: Array, low: float, high: float) -> Array:
        """The values at points that lie between `low` and `high`."""
        self._points += len(x)
        many = len(x) >= TABLE_POINTS or (len(x) >= 100 and self._points > 10 * TABLE_POINTS)
        if not many or not self.can_fit or max(high, -low) > 1e300:
            return self.direct(x)
        with self._lock:
            table = self._table
            if not (table and table.low <= low and high <= table.high < 4 * high - 3 * table.low):
                table = self._table = self._tabulated(low, high, max(len(x), TABLE_POINTS) // 4)
        out = np.empty(len(x))
        Curve._all_points += len(x)
        for start in range(0, len(x), _CHUNK):
            table = self._fill(table, x[start : start + _CHUNK], out[start : start + _CHUNK])
        return out

    def again(self, x: Array) -> Array | None:
        """The values by the compiled kernel, if the table at hand suits the points.

        That takes one pass, where finding their range first would take two more.
        """
        if (table := self._table) is None or Curve._all_points < COMPILED_POINTS or len(x) < 100:
            return None
        out = np.empty(len(x))
        for start in range(0, len(x), _CHUNK):
            points, values = x[start : start + _CHUNK], out[start : start + _CHUNK]
            missed = table.fill_compiled(points, values)
            if missed is None or len(missed) > len(points) // 4:
                return None
            if len(missed):
                if not table.low <= points[missed].min() <= points[missed].max() <= table.high:
                    return None
                table = self._fill_missed(table, points, values, missed)
        return out

    def _tabulated(self, low: float, high: float, budget: int) -> Table:
        margin = (high - low) / 64  # so that the next, similar array is covered too
        start, stop = low - margin, high + margin
        start = start if low < 0 else max(0.0, start)
        return tabulated(self.pieces(start, stop, budget), start, stop, self._approximation.floor)

    def _fill(self, table: Table, x: Array, out: Array) -> Table:
        missed = table.fill_compiled(x, out) if Curve._all_points >= COMPILED_POINTS else None
        return self._fill_missed(table, x, out, table.fill(x, out) if missed is None else missed)

    def _fill_missed(self, table: Table, x: Array, out: Array, missed: Array) -> Table:
        """What the table misses goes to graded pieces once they pay, and else to slower paths.

        The result is the table to go on with.
        """
        if not len(missed):
            return table
        pieces = self.pieces(0.0, 0.0, 0)
        table.debt += len(missed) + _GRADED_POINTS // 4
        if table.graded is None and table.debt > _GRADED_POINTS:
            table = self._table = graded(table, pieces, self._approximation.floor)
            missed = table.mend(x, out, missed)
        for start in range(0, len(missed), BLOCK):
            places = missed[start : start + BLOCK]
            out[places] = pieces(x[places])
        missed = missed[np.isnan(out[missed])]
        if len(missed):
            out[missed] = self.direct(x[missed])
        return table


class FormulaCurve(Curve):
    def __init__(
        self, program: Program, variable: sp.Symbol, values: Exact, conditions: Sequence[sp.Basic]
    ) -> None:
        super().__init__()
        self.program, self.variable, self.values = program, variable, values
        self.conditions = conditions
        self.can_fit = program.dimensions < 2
        self._precise = Precise(program, variable, values, 51, conditions, negligible=1080)
        self._slow_calls = 0

    @cached_property
    def _doubles(self) -> Doubles:
        return Doubles(self.program, [self.variable], self.values)

    def ball(self, x: Any, precise: Precise | None = None) -> Ball:
        """The value at an exact point."""
        try:
            return (precise or self._precise).at(x)
        except SymriskError:
            check(self.conditions, {**self.values, self.variable: x})
            raise

    def exact(self, x: Any) -> float:
        if self.program.dimensions:  # quadrature is much quicker in doubles
            y = (
                float(self._doubles(np.array([float(x)]))[0])
                if exact_number(float(x)) == x
                else math.nan
            )
            if y == y:
                return y
        return to_float(self.ball(x))

    def scalar(self, x: float) -> float:
        """One value that doubles could not give. After many of them, a fit is cheaper."""
        self._slow_calls += 1
        if self.can_fit and self._slow_calls > _CHEBYSHEV_POINTS // 2 and abs(x) < 1e300:
            pieces = self._approximation.pieces
            y = pieces.scalar(x) if pieces else math.nan
            if y != y:
                y = self.pieces(x, x, 200).scalar(x)
            if y == y:
                return y
        return self.exact(exact_number(x))

    def direct(self, x: Array) -> Array:
        few = len(x) < self._doubles.fewest
        out = np.array([*map(self._doubles.scalar, x.tolist())]) if few else self._doubles(x)
        missed = np.flatnonzero(np.isnan(out))
        points, back = np.unique(x[missed], return_inverse=True)
        values = np.full(len(points), np.nan)
        if self.can_fit and len(points) >= _CHEBYSHEV_POINTS // (1 + 3 * self.program.dimensions):
            values = self.pieces(points[0], points[-1], len(points))(points)
        for i in np.flatnonzero(np.isnan(values)):
            values[i] = to_float(self.ball(exact_number(points[i])))
        out[missed] = values[back]
        return out

    def new_approximation(self) -> Approximation:
        return Approximation(self._samples, self._precise.kinks)

    def _samples(self, x: Array) -> Scaled:
        y = (
            self._doubles.scaled(x)
            if len(x) >= max(4, self._doubles.fewest)
            else merged(len(x), [])
        )
        parts: list[tuple[Array, Scaled]] = [(slice(None), y)]
        gone = np.log(abs(y.m) + y.e) + y.scale < -1100  # far below the least double
        for i in np.flatnonzero(~((y.e < 2e-13 * abs(y.m)) | (y.e == 0) | gone)):
            parts.append((i, lifted(np.nan)))
            with suppress(SymriskError):  # at a single point, a typed decimal is meant
                point = exact_number(x[i]) if len(x) < 24 else x[i]
                parts.append((i, from_ball(self._precise.at(point))))
        return merged(len(x), parts)


class CallableCurve(Curve):
    """A numerical solution. Its own error is absolute, so that of its fit may be too."""

    def __init__(self, function: Callable[[Array, Exact], Array], values: Exact) -> None:
        super().__init__()
        self.function, self.values = function, values

    def direct(self, x: Array) -> Array:
        y = np.array(np.broadcast_to(self.function(x, self.values), x.shape), float)
        if np.isnan(y).any():
            raise NotConverged(
                f"The numerical solution has no value at {x[np.isnan(y)][0]:g}. "
                "Try a smaller range or other parameters."
            )
        return y

    def new_approximation(self) -> Approximation:
        size = abs(self._samples(np.array([0.0, 0.5, 1.0])).m)
        floor = 1e-14 * float(np.max(size, initial=1e-280, where=np.isfinite(size)))
        return Approximation(self._samples, lambda low, high: [], 5e-13, floor)

    def _samples(self, x: Array) -> Scaled:
        try:
            return lifted(self.direct(x))
        except SymriskError:
            return lifted(np.full(len(x), np.nan))


def to_float(x: Ball) -> float:
    """The nearest double; inf beyond their range."""
    size = balls.magnitude(x)
    if abs(size) > 1100:
        return 0.0 if size < 0 else math.inf if x > 0 else -math.inf
    return float(balls.to_mpf(x, 53))
