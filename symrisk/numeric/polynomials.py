"""Legendre polynomials on panels: quadrature rules, bases and values.

On a panel of width h, with s from 0 to 1, a function is held as its value at the left end and
the Legendre coefficients c_n of h f'. A constant then has c = 0 exactly, and so the discrete
generator loses no probability by rounding.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from symrisk.model.arrays import Array

Numbers = NDArray[Any]  # real or complex
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """The points and weights of Gauss's rule on [0, 1]."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / weights.sum()


@cache
def radau_interior(degree: int) -> Array:
    """The points of Radau's rule with `degree` points on [0, 1), without the one at 0."""
    roots = legendre.legroots([0.0] * (degree - 1) + [1.0, 1.0])
    return np.asarray((np.sort(roots.real)[1:] + 1) / 2)


@cache
def gauss_legendre_values(count: int, degree: int) -> Array:
    """P_n for n < degree at the Gauss points, times the weights."""
    points, weights = gauss(count)
    return np.asarray(legendre.legvander(2 * points - 1, degree - 1) * weights[:, None])


def among(points: Array, chosen: Array) -> Mask:
    """`numpy.isin` for a sorted array of `chosen` points, without its overhead."""
    return np.searchsorted(chosen, points, side="right") > np.searchsorted(chosen, points)


@cache
def _slopes_in_cosines(degree: int) -> Array:
    """P_n'(cos a) as a sum of the cos(k a)."""
    angles = np.pi * (np.arange(degree) + 0.5) / degree
    slopes = _recurrent_slopes(np.cos(angles), degree)
    analysis = np.cos(np.outer(angles, np.arange(degree))) * 2 / degree
    analysis[:, 0] /= 2
    return np.asarray(np.tril(slopes @ analysis, -1))


def _legendre_slopes(t: Array, degree: int) -> Array:
    """P_n'(t) for n < degree, in the first axis. For few points, cosines are quicker."""
    if len(t) > 200:
        return _recurrent_slopes(t, degree)
    cosines = np.cos(np.arange(degree)[:, None] * np.arccos(np.minimum(np.maximum(t, -1), 1)))
    return np.asarray(_slopes_in_cosines(degree) @ cosines)


def _recurrent_slopes(t: Array, degree: int) -> Array:
    slopes = np.zeros((max(degree, 2), *t.shape))
    slopes[1] = 1
    for n in range(1, degree - 1):
        slopes[n + 1] = ((2 * n + 1) / n) * t * slopes[n] - ((n + 1) / n) * slopes[n - 1]
    return slopes[:degree]


def value_basis(s: Array, degree: int) -> Array:
    """The factors of (f(left), c_0, c_1, ...) in f(s). They keep their digits as s tends to 0."""
    basis = np.empty((degree + 1, len(s)))
    n = np.arange(1, degree)[:, None]
    basis[0], basis[1] = 1, s
    basis[2:] = _legendre_slopes(2 * s - 1, degree)[1:] * (2 * s * (s - 1)) / (n * (n + 1))
    return basis.T


def bases(s: Array, degree: int) -> Array:
    """The factors in f, h f' and h^2 f'', in the first axis."""
    basis = np.zeros((3, len(s), degree + 1))
    basis[0] = value_basis(s, degree)
    basis[1, :, 1:] = legendre.legvander(2 * s - 1, degree - 1)
    basis[2, :, 1:] = 2 * _recurrent_slopes(2 * s - 1, degree).T
    return basis


def locate(edges: Array, points: Array) -> tuple[Indices, Array]:
    """The panel of each point and its place s there. An edge belongs to the panel above it."""
    panel = np.searchsorted(edges[1:-1], points, side="right")
    return panel, (points - edges[panel]) / (edges[panel + 1] - edges[panel])


def evaluated(edges: Array, coefficients: Numbers, points: Array) -> Numbers:
    """A piecewise polynomial with a row of coefficients for each panel, constant past its ends.

    Leading axes of the coefficients hold several such functions.
    """
    values = np.zeros((*coefficients.shape[:-2], len(points)), dtype=coefficients.dtype)
    for start in range(0, len(points), 2048):
        panel, s = locate(edges, np.clip(points[start : start + 2048], edges[0], edges[-1]))
        basis = value_basis(s, coefficients.shape[-1] - 1)
        values[..., start : start + 2048] = np.einsum(
            "ij,...ij->...i", basis, coefficients.take(panel, axis=-2)
        )
    return values
