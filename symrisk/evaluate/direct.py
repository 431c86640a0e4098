"""A formula at given points: in doubles where their error bound allows, and on balls elsewhere."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from symrisk.errors import SymriskError
from symrisk.evaluate.doubles.batch import BLOCK, ODE_FUNCTIONS, Batch
from symrisk.evaluate.doubles.scalar import Pair, scalar_function
from symrisk.evaluate.doubles.scaled import (
    UNKNOWN,
    Array,
    Scaled,
    as_typed,
    from_ball,
    lifted,
    merged,
)
from symrisk.evaluate.precision import Precise
from symrisk.evaluate.program import Program
from symrisk.special.balls import Indeterminate

TOLERANCE = 1e-12  # relative
MULTIPLE_INTEGRAL_TOLERANCE = 1e-10
UNDERFLOW = 1e-318  # an absolute error below this is no error
_WITHIN_REACH = 1e-5  # below this relative error, long doubles get a try

Index = tuple[int, int] | None  # the step of the index of a series, and its value


class Doubles:
    """A program in doubles, as a function of the symbols `moving`.

    What depends on none of them is computed once, on balls, at the exact `values`.
    """

    def __init__(
        self, program: Program, moving: Sequence[sp.Symbol], values: Mapping[sp.Symbol, Any]
    ) -> None:
        self.program = program
        self.slots = [program.slots.get(s, len(program.nodes) + i) for i, s in enumerate(moving)]
        self.tolerance = TOLERANCE if program.dimensions < 2 else MULTIPLE_INTEGRAL_TOLERANCE
        # With fewer points than this, NumPy's overhead costs more than balls do.
        self.fewest = 1 if program.dimensions else 40 if program.costly else 12
        equations = (node.args[0] for node in program.nodes if node.data in ODE_FUNCTIONS)
        mask = sum(1 << slot for slot in self.slots)
        self._solves = any(program.nodes[step].free & mask for step in equations)
        self.fewest = 8 if self._solves else self.fewest
        self._precise = Precise(program, moving[0], {**values, **dict.fromkeys(moving, 0)}, 56)
        self._constants: dict[tuple[int, Index, bool], Any] = {}

    def constant(self, step: int, index: Index = None, long: bool = False) -> Any:
        """A step that does not move, or does so only with an index that has the given value."""
        if (step, index, long) not in self._constants:
            self._constants[step, index, long] = self._computed(step, index, long)
        return self._constants[step, index, long]

    def _computed(self, step: int, index: Index, long: bool) -> Any:
        if self.program.nodes[step].data == "Tuple":  # an equation, which only balls can use
            return UNKNOWN
        if self.program.depths[step] > 1 and not index:  # much quicker in doubles

            def others(i: int, index: Index = None) -> Any:
                return None if i == step else self.constant(i, index)

            found = Batch(self.program, others, {}, 1)(step)
            return found[0] if isinstance(found, Scaled) else found
        try:
            ball = self._precise.constant(step, index)
        except (Indeterminate, SymriskError):
            return UNKNOWN
        if isinstance(ball, list):
            return [from_ball(x, long) for x in ball]
        return float(ball) if isinstance(ball, bool) else from_ball(ball, long)

    def scaled(self, *points: Array, long: bool = False) -> Scaled:
        """The values with their bounds; an imaginary part counts as error."""
        size, parts = len(points[0]), []
        lift, constant = as_typed if long else lifted, partial(self.constant, long=long)
        with np.errstate(all="ignore"):
            for start in range(0, size, BLOCK):
                block = slice(start, start + BLOCK)
                inputs = {slot: lift(x[block]) for slot, x in zip(self.slots, points, strict=True)}
                batch = Batch(self.program, constant, inputs, len(points[0][block]))
                y = batch(self.program.result)
                y = y if isinstance(y, Scaled) else lifted(y)
                parts.append((block, Scaled(y.m.real, np.maximum(y.e, abs(y.m.imag)), y.s)))
        return merged(size, parts)

    def __call__(self, *points: Array) -> Array:
        """The values; nan where neither doubles nor long doubles are enough."""
        out = np.empty(len(points[0]))
        size = BLOCK // 8 if self._solves else BLOCK  # each set has its own series
        for start in range(0, len(out), size):
            block, values = [x[start : start + size] for x in points], out[start : start + size]
            values[:], errors = self._vouched(self.scaled(*block))
            near = np.flatnonzero(np.isnan(values) & ((errors < _WITHIN_REACH) | self._solves))
            if len(near) >= self.fewest and not self.program.dimensions:  # quadrature is in doubles
                values[near] = self._vouched(self.scaled(*(x[near] for x in block), long=True))[0]
        return out

    def _vouched(self, y: Scaled) -> tuple[Array, Array]:
        """The values that are right to the tolerance, or else nan; and all relative errors."""
        with np.errstate(all="ignore"):
            plain = y.plain().short()
            right = (y.e < self.tolerance * abs(y.m)) | (plain.e < UNDERFLOW)
            return np.where(right, plain.m, np.nan), y.relative

    @cached_property
    def _scalar(self) -> Callable[..., Pair]:
        with np.errstate(all="ignore"):
            return scalar_function(self.program, self.constant, self.slots)

    def scalar(self, *point: float) -> float:
        """One value, cheaply; nan where doubles are not enough."""
        try:
            y, error = self._scalar(*point)
        except (ArithmeticError, ValueError, TypeError):
            return math.nan
        bound = TOLERANCE * abs(y.real)
        return float(y.real) if error <= bound >= abs(y.imag) and error < math.inf else math.nan
