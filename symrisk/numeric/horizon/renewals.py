"""A sequence of phase-type laws, laid end to end: the Markov chain that counts them."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symrisk.model import Law, array_function, depends_on, n
from symrisk.model.arrays import Array
from symrisk.model.parts import mapped

Indices = NDArray[np.int64]


class Moves(NamedTuple):
    """A generator, less its least diagonal entry: `rates[draw, k]` leads from `source[k]`.

    The states are the phases of one law after another, and `passed` counts the laws before.
    """

    passed: Indices
    source: Indices
    target: Indices
    rates: Array
    speed: Array  # for each draw, what was added to the diagonal


@lru_cache(maxsize=4096)
def law_at(law: Law, index: int) -> Law:
    return mapped(law, lambda expr: expr.xreplace({n: sp.Integer(index)}))


def is_phase_type(law: Law) -> bool:
    return all(law_at(law, index).order for index in (1, 2, 3))


@lru_cache(maxsize=4096)
def _entries(law: Law) -> list[list[sp.Expr]]:
    initial, matrix = law.phases()
    return [*initial.tolist(), *matrix.tolist()]


class Renewals:
    """The laws of a stream for n = 1, 2, ..., at each draw of the mixing parameters."""

    def __init__(self, law: Law, draws: Mapping[sp.Symbol, Array]) -> None:
        self.law, self.draws, self.varies = law, draws, depends_on(law, n)
        self.size = max(map(len, draws.values()), default=1)
        self._known: dict[Law, tuple[Array, Array]] = {}

    def phases(self, count: int) -> tuple[Array, Array]:
        """The start and the subgenerator of the law that follows `count` others."""
        law = law_at(self.law, count + 1) if self.varies else self.law
        if law not in self._known:
            rows = np.array([[self._values(entry) for entry in row] for row in _entries(law)])
            rows = np.moveaxis(rows, -1, 0)
            self._known[law] = rows[:, 0], rows[:, 1:]
        return self._known[law]

    def _values(self, entry: sp.Expr) -> Array:
        if entry.is_number:
            return np.full(self.size, float(entry))
        factor, rest = entry.as_coeff_Mul()
        return float(factor) * array_function(rest, *self.draws)(*self.draws.values())

    def speed(self, count: int = 0) -> Array:
        return np.asarray(-self.phases(count)[1].diagonal(axis1=1, axis2=2).min(axis=1))

    def most(self, amount: float, floor: float, cap: int) -> int:
        """A count that fits into the amount with probability below `floor`, or else `cap`.

        By Chernoff's bound, P(X_1 + ... + X_k <= a) <= exp(s a) L_1(s) ... L_k(s).
        """
        if amount <= 0:
            return 1
        s = np.geomspace(2, 1e6, 30) / amount
        room = s * amount - np.log(floor)
        if not self.varies:
            counts = (room / self._exponents(0, s)).min(axis=1)
            return int(min(counts.max() + 1, cap))
        for count in range(cap):
            room = room - self._exponents(count, s)
            if room.min(axis=1).max() < 0:
                return count + 1
        return cap

    def _exponents(self, count: int, s: Array) -> Array:
        """Minus the logarithm of the Laplace transform, for each draw and each s."""
        initial, matrix = self.phases(count)
        systems = s[:, None, None] * np.eye(matrix.shape[1]) - matrix[:, None]
        solved = np.linalg.solve(systems, -matrix.sum(axis=2)[:, None, :, None])[..., 0]
        transform = np.einsum("di,dsi->ds", abs(initial) if initial.min() >= 0 else initial, solved)
        rounding = 0 if initial.min() >= 0 else 1e-14
        return np.asarray(np.maximum(-np.log(abs(transform) + rounding + 1e-300), 1e-15))

    def moves(self, laws: int, skipped: int = 0) -> Moves:
        """The chain through this many laws and into the next, with `skipped` counted already."""
        numbers = [max(count - skipped, 0) for count in range(laws + 1)]
        distinct = numbers if self.varies else [0, 0]
        speed = np.max([self.speed(number) for number in distinct], axis=0)
        sizes = [self.phases(number)[0].shape[1] for number in distinct]
        blocks = []
        for this, following, start in zip(
            distinct, distinct[1:], np.cumsum([0, *sizes]), strict=False
        ):
            matrix, entry = self.phases(this)[1], self.phases(following)[0]
            inside = matrix + speed[:, None, None] * np.eye(matrix.shape[1])
            rates = np.concatenate([inside, -matrix.sum(axis=2)[..., None] * entry[:, None]], 2)
            source, target = np.nonzero(abs(rates).max(axis=0))
            blocks.append((start + source, start + target, rates[:, source, target]))
        source, target, rates = (
            np.concatenate(part, axis=-1) for part in zip(*blocks, strict=True)
        )
        if not self.varies:
            starts = sizes[0] * np.arange(laws)[:, None]
            source, target = (starts + source).ravel(), (starts + target).ravel()
            rates, sizes = np.tile(rates, laws), sizes[:1] * (laws + 1)
        return Moves(np.repeat(np.arange(laws + 1), sizes), source, target, rates, speed)
