"""The matrix of the collocation equations, dense for few phases and sparse for many."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from symrisk.model.arrays import Array
from symrisk.numeric.nodes import Nodes
from symrisk.numeric.polynomials import Indices, Numbers

_MOST_PENDING = 1_000_000  # entries that wait to join a sparse matrix
_LARGEST_DENSE = (500, 900)  # unknowns, without jumps and with them in several phases


class Assembly:
    """Rows and unknowns go by phase, then by panel. A term in the solution of any phase is one in
    the unknowns of the `base` phase and in its own, which are differences from those.

    Terms of the residuals are noted first. `mix` makes them the matrix, a phase at a time, and
    what is added after that goes in as it is.
    """

    def __init__(self, nodes: Nodes, base: int, dtype: Any, jumps: bool) -> None:
        self.nodes, self.base, self.dtype = nodes, base, dtype
        self.phases, self.size = nodes.rows.shape
        self.total = self.phases * self.size
        self.is_dense = (jumps and self.phases == 1) or self.total <= _LARGEST_DENSE[jumps]
        self._matrix: Any = np.zeros((self.total, self.total), dtype) if self.is_dense else None
        self._entries: list[tuple[Indices, Indices, Numbers]] = []
        # For each phase: its jumps, and for each block the factors of each row's own panel.
        self._jumps: list[list[tuple[Array, Array, Array]]] = [[] for _ in range(self.phases)]
        self._local: list[dict[int, Any]] = [defaultdict(float) for _ in range(self.phases)]

    def _add(self, rows: Indices, columns: Indices, values: Numbers) -> None:
        """No place may come twice in one call."""
        if self.is_dense:
            self._matrix[rows, columns] += values
        else:
            self._entries.append((rows.astype(np.int32), columns.astype(np.int32), values))

    def add_own(self, phases: Indices, rows: Indices, columns: Indices, values: Array) -> None:
        """Terms of the equations of these phases in their own solutions."""
        rows, other = phases * self.size + rows, phases != self.base
        self._add(rows, self.base * self.size + columns, values)
        if self.phases > 1:
            self._add(rows[other], (phases * self.size + columns)[other], values[other])

    def add_point(
        self, phase: int, rows: slice, of: int, panel: int, count: int, factor: Numbers
    ) -> None:
        """Terms in the sum of the first `count` coefficients of a panel of the phase `of`."""
        at = phase * self.size + np.arange(self.size)[rows][factor != 0]
        for block in {self.base, of}:
            for k in range(count):
                column = block * self.size + self.nodes.starts[panel] + k
                self._add(at, np.full(len(at), column), factor[factor != 0])

    def add_local(self, phase: int, of: int, factors: Sequence[Numbers]) -> None:
        """The factors of f, h f' and h^2 f'' at the nodes, for the solution of the phase `of`."""
        bases = self.nodes.basis[: len(factors), self.nodes.rows[phase]]
        terms = sum(factor[:, None] * basis for factor, basis in zip(factors, bases, strict=True))
        for block in {self.base, of}:
            self._local[phase][block] = self._local[phase][block] + terms

    def add_switches(self, phase: int, change: Array, rate: Array) -> None:
        """rate change.f(u), where `change` adds up to 0."""
        terms = rate[:, None] * self.nodes.basis[0, self.nodes.rows[phase]]
        for block in set(np.flatnonzero(change).tolist()) - {self.base}:
            self._local[phase][block] = self._local[phase][block] + change[block] * terms

    def add_jumps(self, phase: int, weights: Array, rate: Array, jumps: Array) -> None:
        """rate weights.(jumps f), where `jumps` has a row for each node of any phase."""
        self._jumps[phase].append((weights, rate, jumps))

    def _put_jumps(self, phase: int, weights: Array, rate: Array, jumps: Array) -> None:
        shares = {j: weights[j] for j in np.flatnonzero(weights).tolist()} | {self.base: 1.0}
        for first in range(0, self.size, 256):
            some = slice(first, min(first + 256, self.size))
            terms, top = rate[some, None] * jumps[self.nodes.rows[phase, some]], phase * self.size
            if self.is_dense:
                blocks = self._matrix[top + some.start : top + some.stop]
                for j, share in shares.items():
                    blocks[:, j * self.size : (j + 1) * self.size] += share * terms
            else:
                rows, columns = np.nonzero(terms)
                for j, share in shares.items():
                    values = share * terms[rows, columns]
                    self._add(top + first + rows, j * self.size + columns, values)

    def mix(self, factors: Array) -> None:
        """Each row becomes a combination of its residual and the one before it."""
        nodes, (own, before) = self.nodes, factors.reshape(2, -1)
        used = nodes.used[nodes.panels]
        rows, k = np.nonzero(used)
        columns = nodes.starts[nodes.panels[rows]] + k
        mixing = (
            None
            if self.is_dense
            else sparse.diags_array([own, before[1:]], offsets=[0, -1], format="csr")
        )
        for phase in range(self.phases):
            for jumps in self._jumps[phase]:
                self._put_jumps(phase, *jumps)
            for block, terms in self._local[phase].items():
                self._add(phase * self.size + rows, block * self.size + columns, terms[used])
            self._local[phase].clear()
            if mixing is not None and (phase + 1 == self.phases or self._pending() > _MOST_PENDING):
                part = mixing @ self._collected()
                self._matrix = part if self._matrix is None else self._matrix + part
        if self.is_dense:
            at = np.flatnonzero((own != 1) | (before != 0))
            mixed = own[at, None] * self._matrix[at] + before[at, None] * self._matrix[at - 1]
            self._matrix[at] = mixed

    def _pending(self) -> int:
        return sum(len(rows) for rows, _, _ in self._entries)

    def _collected(self) -> Any:
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        self._entries = []
        return sparse.csr_array((values, (rows, columns)), (self.total,) * 2, self.dtype)

    def finished(self) -> Any:
        """The matrix, which the assembly then no longer holds."""
        matrix, self._matrix = self._matrix, None
        return matrix + self._collected() if self._entries else matrix
