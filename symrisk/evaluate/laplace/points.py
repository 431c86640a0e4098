"""Where a Laplace transform is wanted: points of a line or segment, and sums of its delays."""

import heapq
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

from flint import acb, acb_mat, acb_poly, arb, arb_mat, ctx, fmpq

from symrisk.special import balls
from symrisk.special.balls import Ball

Series = dict[Ball, list[Ball]]  # for each delay D, the values of F_D at the points

ZERO = fmpq(0)
MOST_DELAYS = 400


class TooManyDelays(Exception):
    """The expansion has more than `MOST_DELAYS` terms."""


class TooFarLeft(Exception):
    """The part of a denominator that has no delay may vanish to the right of the line."""


@dataclass(frozen=True)
class Line:
    """The points start + 2 pi i k frequency, for k < size. Integrals are taken to `goal` bits."""

    start: Ball
    frequency: Ball
    size: int
    goal: int
    bits: int = field(default_factory=lambda: ctx.prec)

    @property
    def step(self) -> Ball:
        return acb(0, 2 * arb.pi() * self.frequency)

    @property
    def places(self) -> Sequence[int]:
        return range(self.size)

    @cached_property
    def points(self) -> list[Ball]:
        step = self.step
        return [self.start + k * step for k in self.places]


@dataclass(frozen=True)
class Segment:
    """It runs up or to the right from start + i height.

    Its points are those of a fine grid that lie next to Chebyshev's, since an integral is quick to
    transform on a grid.
    """

    start: Ball
    length: Ball
    size: int
    goal: int
    bits: int
    height: Ball
    upright: bool

    @property
    def half(self) -> Ball:
        return (acb(0, 1) if self.upright else acb(1)) * (self.length / 2)

    @property
    def step(self) -> Ball:
        return 2 * self.half / self.places[-1]

    @cached_property
    def places(self) -> tuple[int, ...]:
        last = self.size - 1
        shares = (math.sin(math.pi * k / (2 * last)) ** 2 for k in range(self.size))
        return tuple(round((last**2 // 2 + 1) * share) for share in shares)

    @cached_property
    def points(self) -> list[Ball]:
        first, step = acb(self.start, self.height), self.step
        return [first + k * step for k in self.places]

    @property
    def slopes(self) -> Any:
        """The matrix from the values of a polynomial to its slopes, with [-1, 1] as the segment."""
        return _matrices(self.places, self.bits)[0]

    def interpolant(self, values: list[Ball]) -> tuple[Any, Ball]:
        """The polynomial on [-1, 1] with these values, and its last Chebyshev coefficients."""
        centres = acb_mat(self.size, 1, values).mid()  # Arb drops what is below a radius
        with balls.precision(self.bits + 2 * self.size):
            column = _matrices(self.places, self.bits)[1] * centres
        powers = [c.mid() for c in column.entries()]
        return acb_poly(powers), (abs(powers[-1]) + 2 * abs(powers[-2])) / arb(2) ** (self.size - 2)

    def halves(self) -> tuple["Segment", "Segment"]:
        first = replace(self, length=self.length / 2)
        if self.upright:
            return first, replace(first, height=self.height + first.length)
        return first, replace(first, start=self.start + first.length)


@lru_cache(maxsize=32)
def _matrices(places: tuple[int, ...], bits: int) -> tuple[Any, Any]:
    """From the values at these places, scaled to [-1, 1], to the slopes and to the powers."""
    size = len(places)
    with balls.precision(bits + 6 * size):
        nodes = [arb(2 * place) / places[-1] - 1 for place in places]
        to_powers = arb_mat([[x**k for k in range(size)] for x in nodes]).inv()
        slopes = arb_mat([[k * x ** max(k - 1, 0) for k in range(size)] for x in nodes])
        slope = slopes * to_powers
    with balls.precision(bits):
        return acb_mat((slope * 1).mid()), acb_mat(to_powers.mid())


def sums(delays: Iterable[Ball], reach: Ball) -> list[Ball]:
    """0 and all sums of the delays, with repeats, up to `reach` and in order."""
    found: list[Ball] = []
    waiting, steps = [ZERO], list(delays)
    while waiting:
        least = heapq.heappop(waiting)
        if found and least == found[-1]:
            continue
        found.append(least)
        if len(found) > MOST_DELAYS:
            raise TooManyDelays
        for step in (step for step in steps if least + step <= reach):
            heapq.heappush(waiting, least + step)
    return found
