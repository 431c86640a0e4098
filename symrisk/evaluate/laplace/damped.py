"""The solution of G' = a G - N that is least at infinity, on a Bromwich line.

Far to the right, where a is large, only one solution is a polynomial to all digits. It is carried
down the real axis and up the line by collocation, which the fast solutions do not disturb.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import add, mul, sub
from typing import Any

import sympy as sp
from flint import acb, acb_mat, arb, ctx, fmpq

from symrisk.errors import NotConverged
from symrisk.evaluate.laplace.points import ZERO, Line, Segment, Series, TooFarLeft, sums
from symrisk.special import balls
from symrisk.special.balls import Ball
from symrisk.special.base import Special

Coefficients = Callable[[Segment], tuple[Series, Series]]  # a and N, by their delays
Values = dict[Ball, Ball]  # of each G_D at one point

_SPARE = 16  # bits
_MOST_HALVINGS = 8


class DampedIntegral(Special):
    """`DampedIntegral(s, Lambda(t, a), Lambda(t, N))`: the integral of N exp(-A) over t > s.

    A is the integral of a from s to t. It stands in the transform of an `InverseLaplace`.
    """

    nargs = 3

    @property
    def parts(self) -> tuple[sp.Symbol, sp.Expr, sp.Expr]:
        """t, a(t) and N(t)."""
        (t,), a = self.args[1].args
        return t, a, self.args[2].expr


@dataclass(frozen=True)
class _Piece:
    """Each G_D on a segment, as a polynomial on [-1, 1], with the relative error so far."""

    segment: Segment
    polynomials: dict[Ball, Any]
    error: Ball

    def at(self, place: Ball) -> Values:
        with balls.precision(ctx.prec + 2 * self.segment.size):
            return {delay: p(place).mid() for delay, p in self.polynomials.items()}


@dataclass(frozen=True)
class _Equation:
    coefficients: Coefficients
    reach: Ball | None
    goal: int

    def segment(self, start: Ball, height: Ball, length: Ball, upright: bool) -> Segment:
        size = 2 * self.goal // 5 + 8
        return Segment(start, length, size, self.goal, ctx.prec, height, upright)

    def piece(self, segment: Segment, before: _Piece | None) -> _Piece | None:
        """It continues the piece `before`, if any. None if its degree is too low."""
        a, source = self.coefficients(segment)
        known = before.at(acb(1 if before.segment.upright else -1)) if before else {}
        noise = max(_noise(row) for series in (a, source) for row in series.values())
        tolerance, found, polynomials = arb(2) ** -self.goal + 16 * noise, Series(), {}
        later, size = sums((d for d in a if d), self.reach or ZERO), segment.size
        for delay in sorted({d + e for d in source for e in later if d + e <= (self.reach or 0)}):
            # (a_0 + D) G_D - G_D' = N_D - the sum over d > 0 of a_d G_(D - d)
            own, right = [x + delay for x in a[ZERO]], source.get(delay, [acb(0)] * size)
            for d in (d for d in a if d and delay - d in found):
                right = list(map(sub, right, map(mul, a[d], found[delay - d])))
            found[delay] = _iterated(segment, own, right) or _collocated(
                segment, own, right, known.get(delay)
            )
            polynomials[delay], last = segment.interpolant(found[delay])
            if not last <= tolerance * _size(found[delay]):
                return None
        return _Piece(segment, polynomials, max(tolerance, before.error) if before else tolerance)

    def carried(self, before: _Piece, segment: Segment, halvings: int = 0) -> list[_Piece]:
        if piece := self.piece(segment, before):
            return [piece]
        if halvings >= _MOST_HALVINGS:
            raise NotConverged(
                "The equation of a Laplace transform could not be solved to this accuracy. "
                "Use the numeric method."
            )
        near, far = segment.halves()[:: 1 if segment.upright else -1]
        pieces = self.carried(before, near, halvings + 1)
        return pieces + self.carried(pieces[-1], far, halvings + 1)

    def stiffness(self, s: Ball) -> Ball:
        """s a(s), which rises with s. Where it is not positive, the original may grow as fast."""
        a = self.coefficients(Segment(s, s, 2, 16, ctx.prec, ZERO, False))[0][ZERO][0]
        if self.reach is not None and not a.real > 0:
            raise TooFarLeft
        return (s * a.real).mid()

    def on_the_real_axis(self, s: Ball) -> _Piece:
        """A piece that starts at s."""
        stiffness = self.stiffness(s)
        if (spare := int(balls.magnitude(abs(stiffness) + 1)) - 16) > 40:  # few terms will do
            size, length = 6 + self.goal // (spare - 4), s / fmpq(2) ** spare
            with balls.precision(ctx.prec + 12 * size):
                short = Segment(s, length, size, self.goal, ctx.prec, ZERO, False)
                if piece := self.piece(short, None):
                    return piece
        segment = self.segment(s, ZERO, s, False)
        for part in (replace(segment, length=s / 2), replace(segment, length=s / 8)):
            if 6 * stiffness * part.length > s * part.size**2 and (piece := self.piece(part, None)):
                return piece
        if stiffness > 2**200:
            raise NotConverged("A Laplace transform has no value far out. Use the numeric method.")
        return self.carried(self.on_the_real_axis(2 * s), segment)[-1]


def on_a_line(coefficients: Coefficients, line: Line, reach: Ball | None) -> Series:
    """G at the points of the line, by its delays up to the reach."""
    equation, height = _Equation(coefficients, reach, line.goal + _SPARE), ZERO
    with balls.precision(max(ctx.prec, equation.goal + 40)):
        pieces, rows = [equation.on_the_real_axis(line.start)], []
        rows.append((pieces[0].at(acb(-1)), pieces[0].error))
        for point in line.points[1:]:
            while not point.imag < height:
                length = max(line.start, height) * fmpq(3, 4)
                segment = equation.segment(line.start, height, length, True)
                pieces += equation.carried(pieces[-1], segment)
                height += length
            piece = next(p for p in pieces[::-1] if not point.imag < p.segment.height)
            place = 2 * (point.imag - piece.segment.height) / piece.segment.length - 1
            rows.append((piece.at(acb(place).mid()), piece.error))
    share = 2 ** (_SPARE - 2)
    return {
        delay: [balls.widened(row[delay], share * error * abs(row[delay])) for row, error in rows]
        for delay in rows[0][0]
    }


def _iterated(segment: Segment, a: list[Ball], source: list[Ball]) -> list[Ball] | None:
    """Where a is large enough, by repeating G = (N + G')/a. That needs no start."""
    if not min(abs(x).mid() for x in a) * segment.length > 16 * segment.size:
        return None
    slope, scale = segment.slopes, 1 / segment.half
    found = term = [(n / x).mid() for n, x in zip(source, a, strict=True)]
    factors, small = [(scale / x).mid() for x in a], _size(found) / arb(2) ** segment.goal
    for _ in range(segment.size // 2):
        slopes = (slope * acb_mat(segment.size, 1, term)).entries()
        term = [x.mid() for x in map(mul, factors, slopes)]
        found = list(map(add, found, term))
        if _size(term) <= small:
            return found
    return None


def _collocated(
    segment: Segment, a: list[Ball], source: list[Ball], start: Ball | None
) -> list[Ball]:
    """a G - G' = N at each point, but that G is `start` at the lower or the right end."""
    matrix = segment.slopes * (-1 / segment.half).mid()
    column, edge = acb_mat(segment.size, 1, source), 0 if segment.upright else segment.size - 1
    for k, x in enumerate(a):
        matrix[k, k] += x
    if start is not None:
        for k in range(segment.size):
            matrix[edge, k] = int(k == edge)
        column[edge, 0] = start
    return list(matrix.solve(column, algorithm="approx").entries())


def _size(row: list[Ball]) -> Ball:
    return max(abs(value).mid() for value in row)


def _noise(row: list[Ball]) -> Ball:
    size = _size(list(map(balls.finite, row)))
    return (max(value.rad() for value in row) / size).mid() if size else arb(0)
