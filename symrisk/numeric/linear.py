"""Linear systems solved so that every unknown, however small, keeps its digits."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.linalg import splu

from symrisk.model.arrays import Array
from symrisk.numeric.polynomials import Numbers

_ROUNDING = 4e-15


class LinearSystem:
    """LU with iterative refinement. If that stalls, the rows are scaled by |A||x| (Skeel).

    `envelope` gives the size against which the error of each unknown is measured.
    """

    def __init__(self, matrix: Any, envelope: Callable[[Numbers], Array]) -> None:
        self.matrix, self._envelope = matrix, envelope
        ones = np.ones(matrix.shape[0])
        self._factor(self._sizes(ones), ones)

    def _sizes(self, envelope: Array) -> Array:
        if sparse.issparse(self.matrix):
            return np.asarray(abs(self.matrix) @ envelope)
        rows = range(0, len(envelope), 128)
        return np.concatenate([np.abs(self.matrix[k : k + 128]) @ envelope for k in rows])

    def _factor(self, sizes: Array, envelope: Array) -> None:
        self._rows, self._columns = 1 / np.maximum(sizes, 1e-305), envelope
        self._lu: Any = None
        if sparse.issparse(self.matrix):
            scaled = sparse.diags(self._rows) @ (self.matrix @ sparse.diags(envelope))
            try:
                self._lu = splu(scaled.tocsc())
            except RuntimeError:  # singular
                return
        else:
            scaled = np.multiply(self.matrix, envelope, order="F")
            scaled *= self._rows[:, None]
            factor, self._back = get_lapack_funcs(("getrf", "getrs"), (scaled,))
            self._lu = factor(scaled, overwrite_a=True)[:2]

    def substitute(self, right: Numbers) -> Numbers:
        """One plain solve, for a vector or for the columns of a matrix."""
        scaled = (right.T * self._rows).T
        if self._lu is None:
            return np.full(right.shape, np.nan)
        dense = isinstance(self._lu, tuple)
        found = self._back(*self._lu, scaled)[0] if dense else self._lu.solve(scaled)
        return np.asarray((found.T * self._columns).T)

    def solve(self, right: Numbers) -> Numbers:
        best, least = self.substitute(right), np.inf
        if not right.any():
            return np.zeros_like(best)
        x = best
        for attempt in range(8):
            previous = np.inf
            for _ in range(6):
                if not np.isfinite(x).all():
                    return best
                envelope = self._envelope(x)
                envelope = np.maximum(envelope, max(1e-300 * min(envelope.max(), 1), 1e-306))
                residual, sizes = right - self.matrix @ x, self._sizes(envelope) + np.abs(right)
                error = (np.abs(residual) / np.maximum(sizes, 1e-292)).max()
                if error < least:
                    best, least = x, error
                if error < _ROUNDING:
                    return x
                if error > previous / 4:
                    break
                x, previous = x + self.substitute(residual), error
            if attempt and least < 1e-13:
                break
            self._factor(sizes, envelope)
            x = self.substitute(right)
        return best
