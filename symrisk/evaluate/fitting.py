"""A checked piecewise-polynomial fit as plain data, which other languages can evaluate."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from symrisk.errors import InputError, NotConverged
from symrisk.evaluate.doubles.scaled import Array
from symrisk.evaluate.function import NumericFunction
from symrisk.evaluate.sketch import Pieces
from symrisk.evaluate.table import TOLERANCE, interpolants, unit_points

_MOST_PIECES = 100_000
_DEPTH = 100  # halvings towards a singular point at 0

Row = tuple[float, float, float, Array]  # the start of a piece, its origin, scale and powers


@dataclass(frozen=True)
class Fit:
    """On `breaks[i] <= u < breaks[i + 1]`, and at the last break, the value is

        sum over k of coefficients[i, k] * ((u - origins[i]) * scales[i])**k.

    `error` is the largest relative error that the checks found. It does not hold in the ranges
    `rough`: slivers at a singular point, such as [0, 1e-30] for sqrt(u), bridged by a line.
    """

    breaks: Array
    origins: Array
    scales: Array
    coefficients: Array
    error: float
    rough: tuple[tuple[float, float], ...]

    def __call__(self, u: Any) -> Array:
        """The values; nan outside the domain."""
        x = np.asarray(u, float)
        i = np.clip(np.searchsorted(self.breaks, x, side="right") - 1, 0, len(self.origins) - 1)
        t, y = (x - self.origins[i]) * self.scales[i], self.coefficients[i, -1]
        for column in self.coefficients.T[-2::-1]:
            y = y * t + column[i]
        return np.where((self.breaks[0] <= x) & (x <= self.breaks[-1]), y, np.nan)


def fit(function: NumericFunction, low: float, high: float, degree: int = 7) -> Fit:
    """Fit a function on [low, high], at its own values of the parameters, to 1e-12."""
    low, high = float(low), float(high)
    if not 0 <= low < high < 1e18:
        raise InputError(
            f"The domain {low:g}:{high:g} is not valid. Give 0 <= start < stop < 1e18."
        )
    curve = function.curve()
    curve.direct(np.array([low, high]))  # what is refused is refused in its own words
    sketch = curve.new_sketch()
    sketch.depth = _DEPTH
    if not curve.can_fit:  # samples that are slow, and have fewer digits
        sketch.tolerance = 1e-10
    pieces = sketch.cover(low, high, 100_000)
    end = math.nextafter(high, math.inf)
    rows: list[Row] = []
    rough, worst = [], 0.0
    edges = np.unique(np.clip([low, end, *pieces.low, *pieces.high], low, end)).tolist()
    for a, b in pairwise(edges):
        i = int(np.searchsorted(pieces.low, a, side="right")) - 1
        if i < 0 or a >= pieces.high[i] or pieces.missing[i]:
            rough.append((a, b))
            rows.append(_bridge(a, b, curve.direct(np.array([a, min(b, high)])), degree))
        elif pieces.flat[i] or b - a < 2**17 * math.ulp(a):
            ends = pieces(np.array([a, math.nextafter(b, 0)]))
            rows.append(_line(a, b, ends, degree))
        else:
            found, error = _polynomials(pieces, i, a, b, degree, sketch.floor)
            rows, worst = rows + found, max(worst, error)
    rows = _joined(sorted(rows, key=lambda row: row[0]))
    starts, origins, scales, coefficients = (np.array(column) for column in zip(*rows, strict=True))
    error = worst + sketch.tolerance
    return Fit(np.append(starts, high), origins, scales, coefficients, error, tuple(rough))


def _line(a: float, b: float, ends: Array, degree: int) -> Row:
    if ends[0] == ends[1]:
        return a, a, 0.0, np.append(ends[0], np.zeros(degree))
    return a, a, 1 / (b - a), np.append([ends[0], ends[1] - ends[0]], np.zeros(degree - 1))


def _bridge(a: float, b: float, ends: Array, degree: int) -> Row:
    if b - a > max(2.0 ** (4 - _DEPTH), 2.0**-38 * b) or not np.isfinite(ends).all():
        raise NotConverged(
            f"No polynomial fits the result between {a:.6g} and {b:.6g}. "
            "Choose a domain that leaves this range out."
        )
    return _line(a, b, ends, degree)


def _joined(rows: list[Row]) -> list[Row]:
    """Make one piece of neighbours that are the same constant."""
    same = [x[2] == y[2] == 0 and x[3][0] == y[3][0] for x, y in pairwise(rows)]
    return [row for row, repeated in zip(rows, [False, *same], strict=True) if not repeated]


def _polynomials(
    pieces: Pieces, i: int, a: float, b: float, degree: int, floor: float
) -> tuple[list[Row], float]:
    """Halve the part [a, b) of piece i until polynomials pass. One at a zero starts from it."""
    piece = pieces.list[i]
    rows: list[Row] = []
    pending, worst = [(a, b)], 0.0
    quotient = Pieces([piece._replace(low=piece.low, order=0, base=0.0)])
    while pending:
        low, high = pending.pop()
        width = high - low
        at_root = (
            0 < piece.order < degree
            and min(abs(piece.root - low), abs(piece.root - high)) < width / 2**20
        )
        origin, order = (piece.root, piece.order) if at_root else (low, 0)
        scale = (1 if abs(origin - low) < abs(origin - high) else -1) / width
        x = np.clip(
            origin + np.concatenate(unit_points(degree - order)) / scale,
            low,
            math.nextafter(high, 0),
        )
        values = quotient(x) / scale**order if at_root else pieces(x)
        t, n = (x - origin) * scale, degree - order + 1
        (powers,), (error,) = interpolants(values[None], t[:n], t[n:], floor)
        if error <= TOLERANCE:
            front = [piece.base, *[0.0] * (order - 1)] if at_root else []
            rows.append((low, origin, scale, np.append(front, powers)))
            worst = max(worst, float(error))
        elif width < 2**8 * math.ulp(low) or len(rows) + len(pending) > _MOST_PIECES:
            raise NotConverged(
                f"No polynomial fits the result near {low:.6g}: it is too large or too steep. "
                "Choose a smaller domain."
            )
        else:
            pending += [(low, low + width / 2), (low + width / 2, high)]
    return rows, worst
