"""Tails and convolutions by quadrature, for laws that have no closed form of them."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from symrisk.errors import NotConverged
from symrisk.model.arrays import Array
from symrisk.model.law import Law


def integrals(
    f: Callable[..., Array], low: Array, high: Array, *args: Any, tolerance: float = 1e-13
) -> tuple[Array, Array]:
    """The integral of f over each interval, and its error."""
    from scipy.integrate import tanhsinh

    def gauss(order: int) -> Array:
        rule = zip(*np.polynomial.legendre.leggauss(order), strict=True)
        mean = sum(w / 2 * f(low + (high - low) * (1 + x) / 2, *args) for x, w in rule)
        return np.where(high > low, mean * (high - low), 0.0)

    with np.errstate(all="ignore"):
        rough, fine = gauss(2), gauss(3)
        done = high - low <= 1e-13 * low  # too narrow to hold the nodes of the general rule
        error = np.where(done, 0.0, abs(fine - rough))
        done = done | (high - low < 1e-4 * low) & (error <= tolerance * fine)  # it would be slow
        pieces = tanhsinh(f, low, np.where(done, low, high), args=args, rtol=tolerance, atol=1e-300)
    return np.where(done, fine, pieces.integral), np.where(done, error, pieces.error)


def to_ten_digits(law: Law, values: Array, errors: Array) -> Array:
    if not (errors <= 1e-10 * values + 1e-15).all():
        raise NotConverged(f"{law}: the tail could not be integrated to ten digits.")
    return values


def tail_of_atoms(law: Law, z: Array) -> Array:
    points, weights = law.atom_arrays
    above = np.append(np.cumsum(weights[::-1])[::-1], 0.0)
    return np.asarray(above[np.searchsorted(points, z, side="right")])


def tail_from_density(law: Law, z: Array) -> Array:
    """P(X > z), from `pdf` and the atoms."""
    low, high = map(float, law.support)
    points = np.clip(z, low, high)
    edges = np.unique([*points.ravel(), *np.clip(np.array(law.breaks, float), low, high), high])
    masses, errors = integrals(law.pdf, edges[:-1], edges[1:])
    tails = to_ten_digits(law, np.cumsum(masses[::-1])[::-1], errors)
    return np.asarray(np.append(tails, 0.0)[np.searchsorted(edges, points)] + tail_of_atoms(law, z))


@lru_cache(maxsize=64)
def octaves(law: Law) -> tuple[float, ...]:
    """Points that part the bulk of a law from its ends, so that no quadrature steps over it."""
    grid = np.geomspace(1e-30, 1e30, 2400)
    tails = np.minimum.accumulate(law.sf(grid))
    places = np.searchsorted(-tails, -np.array([1 - 1e-4, 0.5, 1e-4, 1e-16, 1e-64]))
    return tuple(np.unique(grid[np.minimum(places, len(grid) - 1)]))


def merged_arrays(points: Array, weights: Array) -> tuple[Array, Array]:
    """Atoms in rising order, with the weights at one point added up, and none that is 0."""
    distinct, places = np.unique(points, return_inverse=True)
    summed = np.bincount(places, weights, len(distinct)).astype(float)
    return distinct[summed > 0], summed[summed > 0]
