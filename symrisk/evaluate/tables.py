"""Piecewise polynomials of low degree, made from a Chebyshev approximation and checked against it.

A `Table` has equal cells, and costs about as much as `exp`. A `Fit` has as few pieces as will do,
and is plain data that other languages can evaluate. One also serves the cells that a table has to
leave out: its pieces end at each kink, and shrink towards a singular point.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from symrisk.errors import NotConverged
from symrisk.evaluate.chebyshev import Approximation, Pieces
from symrisk.evaluate.doubles.scaled import Array
from symrisk.evaluate.table_kernels import DEGREE, LANES, table_kernel

TOLERANCE = 4e-13  # on top of the approximation's own error
_BLOCK = 16384
_SHAPES = {  # degree and log2 of the cells, and the cost of a point in such a table, over exp's
    (3, 11): 1.6,
    (3, 12): 1.7,
    (3, 13): 1.8,
    (5, 9): 1.9,
    (5, 10): 1.95,
    (5, 11): 2.05,
    (5, 12): 2.1,
    (5, 13): 2.2,
    (7, 11): 2.3,
    (7, 12): 2.45,
    (7, 13): 2.7,
    (7, 14): 3.0,
}
_MISS = 20  # the same for a point in a cell that failed
_MOST_PIECES = 100_000
_DEPTH = 100  # halvings towards a singular point at 0

Row = tuple[float, float, float, Array]  # the start of a piece, its origin, scale and powers


@dataclass
class Table:
    """In cell i = floor(x scale) - first, f is a polynomial in the fractional part of x scale.

    Column i of `coefficients` has its rising powers, or nan if the cell failed its check.
    The last cell reaches up to `high`.
    """

    low: float
    high: float
    scale: float
    first: int
    coefficients: Array
    graded: "Fit | None" = None  # for the cells that failed
    debt: int = 0  # what their points have cost without it, in points

    @cached_property
    def _by_cell(self) -> Array:
        """The coefficients cell by cell, from the start of a line of the cache."""
        room = np.empty(self.coefficients.size + 8)
        powers = room[-room.ctypes.data % 64 // 8 :][: self.coefficients.size]
        powers[:] = self.coefficients.T.ravel()
        return powers

    @cached_property
    def _by_piece(self) -> tuple[Array, ...]:
        fit = self.graded or _fit_of([_gap(self.low)], self.high, 0.0, ())
        starts = (self.first + np.arange(self.coefficients.shape[1])) / self.scale
        firsts = np.searchsorted(fit.breaks[1:-1], np.append(starts, np.inf), side="right")
        return fit.breaks, fit.origins, fit.scales, fit.coefficients, firsts

    def fill_compiled(self, x: Array, out: Array) -> Array | None:
        """`fill` for any points, with nan outside the table; None without the compiled kernel."""
        if len(x) < LANES or (run := table_kernel()) is None:
            return None
        width, cells = self.coefficients.shape
        end = min(self.high, (self.first + cells - 0.5) / self.scale)
        limits = tuple(map(float, (self.low, self.high, end, self.scale, self.first)))
        count = run(
            np.ascontiguousarray(x), out, self._by_cell, (0,) * width, limits, self._by_piece
        )
        return np.flatnonzero(np.isnan(out if count else out[:0]))

    def fill(self, x: Array, out: Array) -> Array:
        """Write the values into `out`, and return the places that got nan."""
        size = min(_BLOCK, len(x))
        buffers = np.empty(size), np.empty(size), np.empty(size, np.intp), np.empty(size, bool)
        top, *rest = self.coefficients[::-1]
        end = (self.first + len(top) - 0.5) / self.scale
        missed = []
        for start in range(0, len(x), size):
            y, block = out[start : start + size], x[start : start + size]
            t, work, cell, failed = (buffer[: len(y)] for buffer in buffers)
            if self.high > end + 1 / self.scale:
                block = np.minimum(block, end, out=t)
            np.multiply(block, self.scale, out=t)
            np.floor(t, out=work)
            t -= work
            if self.first:
                work -= self.first
            cell[:] = work
            top.take(cell, out=y, mode="clip")
            for row in rest:
                y *= t
                y += row.take(cell, out=work, mode="clip")
            missed.append(np.isnan(y, out=failed).nonzero()[0] + start)
        return self.mend(x, out, np.concatenate(missed))

    def mend(self, x: Array, out: Array, missed: Array) -> Array:
        """Write the values of the graded pieces at these places, and return those that got nan."""
        if self.graded is None:
            return missed
        for start in range(0, len(missed), _BLOCK):
            places = missed[start : start + _BLOCK]
            out[places] = self.graded(x[places])
        return missed[np.isnan(out[missed])]


def tabulated(pieces: Pieces, low: float, high: float, floor: float) -> Table:
    """The table that a trial of cells shows to be the cheapest for points all over the range."""
    top = _settled(pieces, low, high)
    width = max(top - low, max(top, -low) * 2.0**-16, 2.0**-200)
    best = math.inf, 0, 0.0, np.empty(0)
    for (degree, bits), cost in _SHAPES.items():
        if cost >= best[0]:
            break
        scale = 2.0 ** math.floor(bits + 0.5 - math.log2(width))
        cells = np.arange(math.floor(low * scale), math.floor(top * scale) + 3, dtype=float)
        trial = cells[min(3, len(cells) - 1) :: max(1, len(cells) // 300)]
        failed = np.isnan(_cells(pieces, trial, scale, degree, floor)[0])
        share = np.mean(failed & ~np.isnan(pieces(trial / scale)))
        share += np.isin(cells, _uneven(pieces, scale)).mean()
        cost += _MISS * share * min(1.0, width / max(high - low, 2.0**-200))
        best = (cost, degree, scale, cells) if cost < best[0] else best
    _, degree, scale, cells = best
    chunks = np.array_split(cells, len(cells) // 1024 + 1)
    coefficients = np.hstack([_cells(pieces, chunk, scale, degree, floor) for chunk in chunks])
    coefficients[:, np.isin(cells, _uneven(pieces, scale))] = np.nan
    x = pieces.low[_are_single(pieces)]
    x = x[(cells[0] <= x * scale) & (x * scale < cells[-1] + 1)]
    places, t = np.divmod(x * scale, 1)
    places, right = (places - cells[0]).astype(np.intp), pieces(x)
    with np.errstate(all="ignore"):
        got = np.polynomial.polynomial.polyval(t, coefficients[:, places], tensor=False)
        agree = (got == right) | (abs(got - right) <= TOLERANCE * abs(right) + floor)
    coefficients[:, places[~agree]] = np.nan
    return Table(low, high, scale, int(cells[0]), coefficients)


def _are_single(pieces: Pieces) -> Array:
    return pieces.high == np.nextafter(pieces.low, np.inf)


def _uneven(pieces: Pieces, scale: float) -> Array:
    """The cells that hold a kink, or something narrow that their checks could miss.

    A kink between two cells spoils neither, but the doubles at it need a check of their own.
    """
    low, high = pieces.low * scale, pieces.high * scale
    between = _are_single(pieces) & (abs(low - np.rint(low)) <= np.spacing(abs(low)))
    narrow = (high - low < 1) & ~between
    return np.floor(np.append(low[narrow], np.nextafter(high[narrow], -np.inf)))


def graded(table: Table, pieces: Pieces, floor: float) -> Table:
    """The table with polynomials for the cells that failed, or nan where there are none."""
    failed = np.concatenate([[False], np.isnan(table.coefficients[0]), [False]])
    ends = (np.flatnonzero(failed[1:] != failed[:-1]) + table.first) / table.scale
    stop = math.nextafter(table.high, math.inf)
    ends[-1:] = stop if failed[-2] else ends[-1:]
    edges = np.unique(np.clip([table.low, stop, *ends, *pieces.low, *pieces.high], table.low, stop))
    rows: list[Row] = []
    for a, b in pairwise(edges.tolist()):
        found = [_gap(a)]
        i = _piece_at(pieces, a)
        if i is not None and np.searchsorted(ends, a, side="right") % 2:
            with suppress(NotConverged):
                flat = [_line(a, b, pieces(np.array([a, a])), DEGREE)] if pieces.flat[i] else []
                found = flat or _polynomials(pieces, i, a, b, DEGREE, floor)[0]
        rows += found
    return replace(table, graded=_fit_of(rows, table.high, TOLERANCE, ()))


def _gap(start: float) -> Row:
    return start, start, 0.0, np.full(DEGREE + 1, np.nan)


def _piece_at(pieces: Pieces, x: float) -> int | None:
    i = int(np.searchsorted(pieces.low, x, side="right")) - 1
    return None if i < 0 or x >= pieces.high[i] or pieces.missing[i] else i


def _settled(pieces: Pieces, low: float, high: float) -> float:
    """The point from which the function is one constant up to `high`, as an underflowed tail is."""
    i = int(np.searchsorted(pieces.low, high, side="right")) - 1
    top, value = high, pieces.list[i].series[0]
    while i >= 0 and pieces.flat[i] and pieces.list[i].series[0] == value and pieces.high[i] >= top:
        top, i = float(pieces.low[i]), i - 1
    return top if low < top < high - 0.1 * abs(high) else high


def _cells(pieces: Pieces, cells: Array, scale: float, degree: int, floor: float) -> Array:
    t = np.concatenate(_unit_points(degree))[None]
    values = pieces(((cells[:, None] + t) / scale).ravel()).reshape(len(cells), -1)
    coefficients, errors = _interpolants(values, t, degree, floor)
    endless = np.isinf(values[:, 0]) & (values == values[:, :1]).all(axis=1)
    coefficients[endless], errors[endless] = 0, 0
    coefficients[endless, 0] = values[endless, 0]
    return np.where(errors <= TOLERANCE, coefficients.T, np.nan)


def _unit_points(degree: int) -> tuple[Array, Array]:
    """Chebyshev nodes in [0, 1), and points at which the error peaks. They have few bits."""
    nodes, peaks = chebyshev.chebpts1(degree + 1), chebyshev.chebpts2(degree + 2)
    checks = peaks[[0, degree // 2, degree // 2 + 1, -1]]
    first, second = (
        np.minimum(np.rint((x + 1) * 2**15), 2**16 - 1) / 2**16 for x in (nodes, checks)
    )
    return first, second


def _interpolants(values: Array, t: Array, degree: int, floor: float) -> tuple[Array, Array]:
    """For each row: rising powers of t through its first values, and the error at the others."""
    n = degree + 1
    nodes, checks = t[:, :n].T, t[:, n:].T
    with np.errstate(all="ignore"):
        newton = values[:, :n].T.copy()  # divided differences lose nothing to the monomials
        for k in range(1, n):
            newton[k:] = (newton[k:] - newton[k - 1 : -1]) / (nodes[k:] - nodes[:-k])
        for k in range(n - 2, -1, -1):
            newton[k:-1] -= nodes[k] * newton[k + 1 :]
        got = np.polynomial.polynomial.polyval(checks, newton, tensor=False)
        one_sign = (values >= 0).all(axis=1) | (values <= 0).all(axis=1)
        least = abs(values).min(axis=1) * one_sign + (floor + 1e-318) / TOLERANCE
        noise = 2e-16 * abs(newton).sum(axis=0)
        return newton.T, (abs(got - values[:, n:].T).max(axis=0) + noise) / least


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
        with np.errstate(all="ignore"):
            t = (x - self.origins[i]) * self.scales[i]
            y = np.polynomial.polynomial.polyval(t, self.coefficients.T[:, i], tensor=False)
        return np.where((self.breaks[0] <= x) & (x <= self.breaks[-1]), y, np.nan)


def fitted(
    approximation: Approximation,
    direct: Callable[[Array], Array],
    low: float,
    high: float,
    degree: int,
) -> Fit:
    """The fit on [low, high] of a function that `direct` evaluates."""
    approximation.depth = _DEPTH
    pieces = approximation.cover(low, high, 100_000)
    end = math.nextafter(high, math.inf)
    rows: list[Row] = []
    rough, worst = [], 0.0
    edges = np.unique(np.clip([low, end, *pieces.low, *pieces.high], low, end)).tolist()
    for a, b in pairwise(edges):
        if (i := _piece_at(pieces, a)) is None:
            rough.append((a, b))
            size = np.nan_to_num(abs(pieces(a + (b - a) * np.array([-1e6, 1e6])))).max()
            rows.append(_bridge(a, b, direct(np.array([a, min(b, high)])), size, degree))
        elif pieces.flat[i] or b - a < 2**17 * math.ulp(max(b, -a)):
            ends = pieces(np.array([a, math.nextafter(b, a)]))
            rows.append(_line(a, b, ends, degree))
        else:
            found, error = _polynomials(pieces, i, a, b, degree, approximation.floor)
            rows, worst = rows + found, max(worst, error)
    return _fit_of(rows, high, worst + approximation.tolerance, tuple(rough))


def _fit_of(
    rows: list[Row], high: float, error: float, rough: tuple[tuple[float, float], ...]
) -> Fit:
    rows = _joined(sorted(rows, key=lambda row: row[0]))
    starts, origins, scales, coefficients = (np.array(column) for column in zip(*rows, strict=True))
    return Fit(np.append(starts, high), origins, scales, coefficients, error, rough)


def _line(a: float, b: float, ends: Array, degree: int) -> Row:
    if ends[0] == ends[1]:
        return a, a, 0.0, np.append(ends[0], np.zeros(degree))
    return a, a, 1 / (b - a), np.append([ends[0], ends[1] - ends[0]], np.zeros(degree - 1))


def _bridge(a: float, b: float, ends: Array, size: float, degree: int) -> Row:
    """A line across a sliver, unless it is wide or dwarfs the `size` nearby, as a pole does."""
    if (
        b - a > max(2.0 ** (4 - _DEPTH), 2.0**-38 * max(b, -a))
        or not abs(ends[1] - ends[0]) <= 100 * size
    ):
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
    lows, highs, worst = np.array([a]), np.array([b]), 0.0
    while len(lows):
        widths = highs - lows
        if widths.min() < 2**8 * math.ulp(max(b, -a)) or len(lows) > _MOST_PIECES:
            raise NotConverged(
                f"No polynomial fits the result near {lows[0]:.6g}: it is too large or too "
                "steep. Choose a smaller domain."
            )
        gaps = np.minimum(abs(piece.root - lows), abs(piece.root - highs))
        at_root = (0 < piece.order < degree) & (gaps < widths / 2**20)
        origins = np.where(at_root, piece.root, lows)
        scales = np.where(abs(origins - lows) < abs(origins - highs), 1, -1) / widths
        powers, errors = np.zeros((len(lows), degree + 1)), np.zeros(len(lows))
        for chosen, order in ((~at_root, 0), (at_root, piece.order)):
            if chosen.any():
                origin, scale, low, high = (x[chosen, None] for x in (origins, scales, lows, highs))
                x = origin + np.concatenate(_unit_points(degree - order)) / scale
                x = np.clip(x, low, np.nextafter(high, low))
                f = Pieces([piece._replace(order=0, base=0.0)]) if order else pieces
                values = f(x.ravel()).reshape(x.shape) / scale**order
                powers[chosen, 0] = piece.base
                found = _interpolants(values, (x - origin) * scale, degree - order, floor)
                powers[chosen, order:], errors[chosen] = found
        passed = errors <= TOLERANCE
        rows += zip(*(x[passed] for x in (lows, origins, scales, powers)), strict=True)
        worst = max(worst, errors.max(initial=0, where=passed))
        lows, middles, highs = (x[~passed] for x in (lows, lows + widths / 2, highs))
        lows, highs = np.append(lows, middles), np.append(middles, highs)
    return rows, float(worst)
