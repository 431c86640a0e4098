"""Invert a Laplace transform to any precision, by Euler summation on a Bromwich line.

The trapezoid rule on Re s = gamma with the step 2 pi/P gives f(x) + exp(-gamma P) f(x + P) + ...
Its terms are a power series in exp(2 pi i x/P). Averaging m + 1 partial sums with binomial weights
leaves an error of 2^-m for P/3 <= x <= 2P/3, so one polynomial serves an octave of x. The method
is that of Abate and Whitt, "The Fourier-series method for inverting transforms of probability
distributions". It needs the transform only where its integral converges, unlike Talbot's.
"""

import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from operator import mul
from typing import Any

import sympy as sp
from flint import acb, acb_poly, arb, arb_poly, ctx, fmpq

from symrisk.errors import NotConverged
from symrisk.evaluate.computed import Balls, on_balls
from symrisk.evaluate.laplace.line import Expansion
from symrisk.evaluate.laplace.points import (
    ZERO,
    Line,
    Segment,
    Series,
    TooFarLeft,
    TooManyDelays,
    sums,
)
from symrisk.special import balls
from symrisk.special.balls import Ball, Indeterminate

_MOST_DOUBLINGS = 7
_ROUGH_BITS = 32
_OFTEN = 48
_FAINT = 6  # each jump that it takes to get to a kink makes it fainter, by about so many bits


@dataclass
class _Octave:
    """The original of one F_D for P/3 <= x <= 2P/3, from its values on the line."""

    values: list[Ball]
    averaged: int
    period: Ball
    gamma: Ball
    abscissa: Ball
    goal: int
    uses: Counter[int] = field(default_factory=Counter)
    cells: dict[int, tuple[Any, Ball] | None] = field(default_factory=dict)

    @cached_property
    def size(self) -> Ball:
        """About what the function is, without its exponential growth."""
        return max(abs(value).mid() for value in self.values[:: self.averaged // 8]) / self.period

    @cached_property
    def rounding(self) -> Ball:
        return sum(value.rad() for value in self.values)

    @cached_property
    def polynomials(self) -> tuple[Ball, Ball]:
        """The sum, and how it differs from one that is averaged earlier."""
        terms = [self.values[0].mid() / 2, *(value.mid() for value in self.values[1:])]
        plain = len(terms) - self.averaged
        weights = ([1] * n + _binomial_tails(self.averaged) for n in (plain, plain // 2))
        fine, rough = (acb_poly(list(map(mul, terms, w))) for w in weights)
        return fine, fine - rough

    def _sum(self, which: int, x: Ball) -> tuple[Ball, Ball]:
        factor = 2 * arb(self.gamma * x).exp() / self.period
        turn = acb(2 * x / self.period).exp_pi_i().mid()
        return factor * self.polynomials[which](turn).real.mid(), factor

    def tabled(self, x: Ball) -> Ball | None:
        """A short polynomial serves each eighth of a settled octave, once that is much in use."""
        cell = int(float(24 * x / self.period))  # from 8 to 15
        self.uses[cell] += 1
        if self.uses[cell] == _OFTEN:
            self.cells[cell] = self._cell(cell)
        if not (found := self.cells.get(cell)):
            return None
        return found[0](48 * x / self.period - (2 * cell + 1)) + found[1]

    def _cell(self, k: int) -> tuple[Any, Ball] | None:
        width, size = self.period / 24, self.goal // 4 + 4
        segment = Segment(k * width, width, size, self.goal, ctx.prec, ZERO, False)
        points = [segment.start + width * j / segment.places[-1] for j in segment.places]
        values = list(map(self.at, points))
        polynomial, last = segment.interpolant(values)
        tolerances = [self.tolerance(*pair) for pair in zip(points, values, strict=True)]
        if not 4 * last < min(tolerances) or max(tolerances) > 16 * min(tolerances):
            return None
        return arb_poly([c.real for c in polynomial.coeffs()]), arb(0, 2 * max(tolerances))

    def at(self, x: Ball) -> Ball:
        value, factor = self._sum(0, x)
        return balls.widened(value, factor * self.rounding)

    def error(self, x: Ball) -> Ball:
        return 4 * abs(self._sum(1, x)[0]).mid()

    def tolerance(self, x: Ball, value: Ball) -> Ball:
        size = self.size * arb(self.abscissa * x).exp()
        return max(abs(value).mid(), size.mid()) / arb(2) ** (self.goal + 4) + 16 * value.rad()

    @cached_property
    def settled(self) -> bool:
        """Whether the sum has converged at both ends and between, so that no point needs a test."""
        points = (self.period * fmpq(k, 30) for k in (10, 13, 17, 20))
        return all(4 * self.error(x) <= self.tolerance(x, self.at(x)) for x in points)


@lru_cache(maxsize=32)
def _binomial_tails(m: int) -> list[Ball]:
    """P(B >= k) for k = 1, ..., m, where B is the number of heads in m tosses."""
    counts = accumulate(math.comb(m, j) for j in range(m))
    return [fmpq(2**m - count, 2**m) for count in counts]


class Inverse:
    """The function with a given transform, at fixed parameters and to `goal` bits.

    The transform is analytic for Re s > `abscissa`. At 0 and at each kink, the value is the limit
    from above.
    """

    def __init__(self, transform: sp.Lambda, values: Balls, abscissa: Ball, goal: int) -> None:
        (self.s,), self.transform = transform.args
        self.values, self.abscissa, self.goal = values, abscissa, goal
        self._octaves: dict[tuple[int, int, Ball], dict[Ball, _Octave]] = {}
        self._expansions: dict[Ball, list[Ball] | None] = {}
        self._known: dict[tuple[int, int], Ball] = {}
        self._starts: dict[Ball, Ball] = {}

    def __call__(self, x: Ball) -> Ball:
        """Remembered, since a convolution asks for the same points for each u."""
        if (key := (int(x.p), int(x.q))) not in self._known:
            if len(self._known) > 1 << 14:
                self._known.clear()
            self._known[key] = self._value(x)
        return self._known[key]

    def _value(self, x: Ball) -> Ball:
        if not self.delays or _FAINT * x > self.goal * self.delays[-1]:
            with suppress(*[NotConverged] * bool(self.delays)):
                return self._whole(x)
        reach = self._reach(x)
        if (delays := self._expansion(reach)) is None:
            return self._whole(x)
        abscissa = self._far_right
        total = ZERO
        for delay in (delay for delay in delays if delay <= x):
            total += (
                self._smooth(delay, x - delay, reach, abscissa, len(delays))
                if delay < x
                else self._start(delay, reach)
            )
        return total

    def _whole(self, x: Ball) -> Ball:
        return self._smooth(ZERO, x, None, self.abscissa, 1) if x else self._start(ZERO, None)

    def kinks(self, x: Ball) -> list[Ball]:
        """The points up to x where the function is not smooth, if not faint or too many."""
        with suppress(TooManyDelays):
            return sums(self.delays, min(x, self.goal * max(self.delays, default=ZERO) / _FAINT))
        return [ZERO, *self.delays]

    def _series(self, line: Line, reach: Ball | None) -> Series:
        return Expansion(self.s, self.values, line, reach).series(self.transform)

    @cached_property
    def delays(self) -> list[Ball]:
        """Those that the transform shows, in order."""
        with balls.precision(self.goal + 40):
            line = Line(self.abscissa * 2 + fmpq(89, 97), ZERO, 1, _ROUGH_BITS)
            expansion = Expansion(self.s, self.values, line, None)
            expansion.series(self.transform)
        return sorted(expansion.delays - {ZERO})

    @cached_property
    def _degree(self) -> int:
        """A factor s^-(n + 1) lets the function grow by up to 4^n within a period."""
        powers = (f.exp for f in sp.Mul.make_args(self.transform) if f.is_Pow and f.base == self.s)
        with balls.precision(64):
            return max(0, -1 - math.floor(float(on_balls(sp.Add(*powers), self.values, 32)())))

    def _reach(self, x: Ball) -> Ball:
        """A round number above x, so that points share their expansion."""
        if x < (unit := self.delays[0]):
            return ZERO
        unit *= 2 ** max(0, int((x / unit).floor()).bit_length() - 2)
        return unit * ((x / unit).floor() + 1)

    @cached_property
    def _far_right(self) -> Ball:
        """An abscissa for each F_D, whose poles are those of the part without a delay."""
        start = max(self.abscissa, 1 / (16 * self.delays[-1]))
        with balls.precision(self.goal + 40):
            while (start := start * 3 / 2) * self.delays[0] < 10**6:
                with suppress(TooFarLeft):
                    self._series(Line(start, start / 12, 8, _ROUGH_BITS), ZERO)
                    return start
        raise Indeterminate

    def _expansion(self, reach: Ball) -> list[Ball] | None:
        """The delays of the expansion; None if they are too many."""
        if reach not in self._expansions:
            self._expansions[reach] = None
            with balls.precision(self.goal + 40), suppress(TooManyDelays):
                line = Line(self._far_right, self._far_right / 12, 8, _ROUGH_BITS)
                self._expansions[reach] = sorted(self._series(line, reach))
        return self._expansions[reach]

    def _smooth(self, delay: Ball, x: Ball, reach: Ball | None, abscissa: Ball, terms: int) -> Ball:
        """The original of F_D at x > 0, with more terms until two sums agree."""
        power = int(balls.magnitude(x))
        for doublings in range(_MOST_DOUBLINGS + 1):
            key = (power, doublings, reach)
            if key not in self._octaves:
                self._octaves[key] = self._tabulated(*key, abscissa, terms)
            octave = self._octaves[key][delay]
            with balls.precision(octave.averaged + 40):
                settled = not (self.delays and reach is None) and octave.settled
                if settled and (value := octave.tabled(x)) is not None:
                    return value
                tolerance = octave.tolerance(x, value := octave.at(x))
                if settled or octave.error(x) <= tolerance:
                    return balls.widened(value, tolerance)
        raise NotConverged(
            f"A Laplace transform could not be inverted to this accuracy at {float(x + delay):g}, "
            "which is too close to its kinks. Ask for fewer digits, or use the numeric method."
        )

    def _tabulated(
        self, power: int, doublings: int, reach: Ball | None, abscissa: Ball, terms: int
    ) -> dict[Ball, _Octave]:
        """For x below 2^power. The n-th term of an expansion may grow by 4^n within a period."""
        generations = min(terms, int((reach / self.delays[0]).floor())) if reach else 0
        bits = self.goal + 12 + (2 * (generations + self._degree) + 15) // 16 * 16
        averaged, period = 5 * bits // 3 + 10, 3 * fmpq(2) ** (power - 1)
        size = averaged + (averaged // 4 << doublings)
        gamma = (fmpq((abscissa * period).floor()) + 1 + fmpq(7 * bits, 10)) / period
        goal, work = _ROUGH_BITS, averaged + 40
        for attempt in range(5):  # integrals often matter little, so they are first rough
            with balls.precision(work):
                line = Line(gamma, 1 / period, size, goal)
                whole = self._series(line, reach)
                series = {delay: _proper(values, line) for delay, values in whole.items()}
            missing = averaged - min(map(_right_bits, series.values()))
            if missing <= 0:
                break
            missing = min(missing, 2 * work) // 16 * 16 + 20
            goal = min(goal + missing, averaged + 20)
            work += missing * (attempt > 0 or any(series[d] is not whole[d] for d in whole))
        if not all(value.is_finite() for values in series.values() for value in values):
            raise Indeterminate
        return {
            delay: _Octave(values, averaged, period, gamma, abscissa, self.goal)
            for delay, values in series.items()
        }

    def _start(self, delay: Ball, reach: Ball | None) -> Ball:
        """The original of F_D at 0 is the limit of s F_D(s), less the powers of s in it."""

        def far_out(power: int) -> Ball:
            points = [fmpq(2) ** (power + k) for k in range(4)]
            with balls.precision(4 * power + self.goal + 40):
                lines = (self._series(Line(s, ZERO, 1, self.goal + 20), reach) for s in points)
                row = [s * line[delay][0].real for s, line in zip(points, lines, strict=True)]
                for factor in (2, 4, 8):
                    row = [(factor * a - b) / (factor - 1) for a, b in pairwise(row)]
            return row[0]

        if delay in self._starts:
            return self._starts[delay]
        before = far_out(self.goal + 20)
        for doublings in range(1, 6):
            after = far_out(self.goal + 20 << doublings)
            if 256 * abs(after) <= abs(before).upper():
                return self._starts.setdefault(delay, ZERO)
            if abs(after) > 256 * abs(before):
                return self._starts.setdefault(delay, balls.sign(after) * arb.pos_inf())
            if balls.magnitude(after - before) < balls.magnitude(after) - self.goal:
                return self._starts.setdefault(delay, after.union(before))
            before = after
        raise Indeterminate


def _proper(values: list[Ball], line: Line) -> list[Ball]:
    """Without a + b s, which would swamp the rest. It stands for a mass at 0."""
    far, middle = values[-1], values[len(values) // 2]
    if not 4 * abs(far) >= 3 * abs(middle):
        return values
    slope = (far.imag / line.points[-1].imag).mid()
    level = (far.real - slope * line.start).mid()
    return [value - slope * s - level for value, s in zip(values, line.points, strict=True)]


def _right_bits(values: list[Ball]) -> int:
    some = values[:: max(1, len(values) // 8)]
    size, error = (max(map(balls.magnitude, row)) for row in (some, [v.rad() for v in some]))
    return 10**6 if error == -math.inf else int(size - error) if error < math.inf else 0
