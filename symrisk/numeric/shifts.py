"""The systems (A - d B) x = b for many numbers d, from one factorization of A.

With M = B/A they are (1 - d M) x = x_0, so all their solutions lie near the one Krylov space of M
and x_0. Arnoldi's process builds it, and leaves a small Hessenberg system for each d.
"""

from typing import Any

import numpy as np
from scipy.linalg import solve_banded

from symrisk.model.arrays import Array
from symrisk.numeric.linear import LinearSystem
from symrisk.numeric.polynomials import Numbers

_MOST_STEPS = 160


def solve_shifted(
    system: LinearSystem, B: Any, right: Numbers, shifts: Numbers, wanted: Array
) -> tuple[Numbers, Array]:
    """A row x for each shift d, and the largest entry of its residual x_0 - (1 - d M) x.

    It stops once each residual should be below what is `wanted`, or the space is large. The
    residuals that are then still too large are given as oo.
    """

    def refined(vector: Numbers) -> Numbers:
        rough = system.substitute(vector)
        return np.asarray(rough + system.substitute(vector - system.matrix @ rough))

    first = refined(right)
    plain = np.abs(first - system.substitute(right)).max() < wanted.min() / 2
    solve = system.substitute if plain else refined
    if not 0 < (size := np.linalg.norm(first)) < np.inf:
        return np.zeros((len(shifts), len(right))), np.full(len(shifts), size and np.nan)
    most = min(_MOST_STEPS, len(right))
    basis, band = (
        np.zeros((most + 1, len(right)), first.dtype),
        np.zeros((most + 1, most), first.dtype),
    )
    # Basis vector j is p_j(M) x_0, and the residual with j of them is 1/|p_j(1/d)|.
    values, steps = np.zeros((most + 1, len(shifts)), complex), np.zeros(len(shifts), int)
    basis[0], values[0] = first / size, 1 / size
    for j in range(most):
        new, column = solve(B @ basis[j]), band[most - 1 - j :, j]
        for _ in range(2):  # the second pass removes what rounding left
            parts = (basis[: j + 1] @ new.conj()).conj()
            new, column[:-1] = new - parts @ basis[: j + 1], column[:-1] + parts
        column[-1] = np.linalg.norm(new)
        basis[j + 1] = new / column[-1]
        values[j + 1] = (values[j] / shifts - column[:-1] @ values[: j + 1]) / column[-1]
        steps[(steps == 0) & ~(np.abs(values[j + 1]) * wanted < 1)] = j + 1
        if steps.all():
            break
    found = np.zeros((len(shifts), len(right)), complex)
    for k, (shift, count) in enumerate(zip(shifts, steps, strict=True)):
        if count:
            small = -shift * band[most - count :, :count]
            small[-2] += 1
            unit = size * np.eye(1, count, dtype=complex)[0]
            weights = solve_banded((1, count - 1), small, unit, check_finite=False)
            found[k] = _times(basis[:count].T, weights)
    residuals = right[:, None] - _times(system.matrix, found.T) + _times(B, found.T) * shifts
    parts = np.abs(system.substitute(np.hstack([residuals.real, residuals.imag]))).max(axis=0)
    return found, np.where(steps, parts.reshape(2, -1).sum(axis=0), np.inf)


def _times(matrix: Any, numbers: Numbers) -> Numbers:
    """The product, without a complex copy of a real matrix."""
    return np.asarray(matrix @ numbers.real + 1j * (matrix @ numbers.imag))
