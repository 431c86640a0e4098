"""The outgo, which is expenses less premiums, as monotone arcs; and the boundaries made from it."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symrisk.model import array_function, t
from symrisk.model.arrays import Array
from symrisk.model.curves import monotone_pieces, value_at

TIE = 4e-15  # amounts that differ by less than this share are equal, as 3 * 0.1 and 0.3 are


class Arc(NamedTuple):
    """A monotone stretch from the level `first` to `last`; a jump if it takes no time.

    It is straight without a `shape`, and else `sign * shape + shift`.
    """

    start: float
    stop: float
    first: float
    last: float
    shape: sp.Expr | None = None
    sign: float = 1.0
    shift: float = 0.0

    @property
    def is_jump(self) -> bool:
        return self.start == self.stop

    def moved(self, sign: float, shift: float) -> "Arc":
        first, last, offset = (sign * y + shift for y in (self.first, self.last, self.shift))
        return Arc(self.start, self.stop, first, last, self.shape, sign * self.sign, offset)

    def at(self, times: Any) -> Array:
        if self.shape is None:
            return np.asarray(np.interp(times, [self.start, self.stop], [self.first, self.last]))
        return self.sign * array_function(self.shape, t)(times) + self.shift

    def slope(self, times: Array) -> Array:
        if self.shape is None:
            return np.full(times.shape, (self.last - self.first) / (self.stop - self.start))
        return self.sign * array_function(self.shape.diff(t), t)(times)

    def when(self, levels: Any) -> Array:
        """The times at which the levels are passed."""
        share = np.clip((np.asarray(levels) - self.first) / (self.last - self.first), 0, 1)
        times = self.start + share * (self.stop - self.start)
        if self.shape is not None and not self.is_jump:
            times, step = np.full(share.shape, self.start), self.stop - self.start
            for _ in range(54):
                step /= 2
                times += step * ((self.at(times + step) < levels) == (self.first < self.last))
        return np.where(share < 1e-15, self.start, np.where(share > 1 - 1e-15, self.stop, times))


@lru_cache(maxsize=64)
def outgo(income: sp.Expr, horizon: sp.Expr) -> tuple[Arc, ...]:
    """Expenses less premiums up to the horizon; a payment that is due at the horizon counts."""
    arcs: list[Arc] = []
    level = 0.0

    def jump(time: float, target: float) -> float:
        size = max(abs(level), abs(target), abs(arcs[-1].first) if arcs else 0.0)
        if abs(target - level) <= 8 * TIE * size:
            return level
        arcs.append(Arc(time, time, level, target))
        return target

    for start, stop, shape in monotone_pieces(-income, horizon):
        first, last = (float(value_at(shape, end)) for end in (start, stop))
        level = jump(float(start), first)
        if float(start) < float(stop):
            last = level if last == first else last
            curved = shape if shape.diff(t).has(t) else None
            arcs.append(Arc(float(start), float(stop), level, last, curved))
            level = last
    jump(float(horizon), float(value_at(-income, horizon)))
    return tuple(arcs)


def fatal_times(arcs: tuple[Arc, ...], means: Any) -> tuple[Array, Array]:
    """The first and the last time at which each amount fails to cover the outgo; (inf, 0) if never.

    It fails once the outgo exceeds it, and also when the outgo rises to it continuously, unless
    an injection arrives just then.
    """
    means = np.asarray(means, dtype=float)
    first, last = np.full(means.shape, np.inf), np.zeros(means.shape)
    for arc, following in zip(arcs, [*arcs[1:], None], strict=True):
        rises = arc.last > arc.first
        if arc.is_jump and not rises:
            continue
        tie = TIE * max(abs(arc.first), abs(arc.last))
        touch = rises and not arc.is_jump and not is_injection(following)
        fails = means < max(arc.first, arc.last) + (tie if touch else -tie)
        if fails.any():
            crossing = arc.stop if arc.first == arc.last else arc.when(means)
            first = np.where(fails, np.minimum(first, crossing if rises else arc.start), first)
            last = np.where(fails, arc.stop if rises else crossing, last)
    return first, last


def is_injection(arc: Arc | None) -> bool:
    return arc is not None and arc.is_jump and arc.last < arc.first


def needed_gains(arcs: tuple[Arc, ...], u: float, since: float) -> list[Arc]:
    """The running maximum of the outgo less u, from the time when it passes 0.

    Gains only add up, so they cover the outgo exactly when they cover its running maximum.
    """
    path: list[Arc] = []
    top = u
    for arc in arcs:
        if arc.last > top:
            crossing = float(arc.when(top)) if arc.first < top else arc.start
            path += [Arc(arc.start, crossing, top, top), arc._replace(start=crossing, first=top)]
            top = arc.last
        else:
            path.append(Arc(arc.start, arc.stop, top, top))
    late = (a._replace(start=max(a.start, since), stop=max(a.stop, since)) for a in path)
    return _tidied([arc.moved(1, -u) for arc in late])


def bearable_claims(arcs: tuple[Arc, ...], u: float) -> list[Arc]:
    """The least that u less the outgo will be until the horizon; it starts with a jump from 0."""
    path: list[Arc] = []
    top = arcs[-1].last
    for arc in reversed(arcs):
        if arc.first > top:
            crossing = float(arc.when(top)) if arc.last < top else arc.stop
            path += [Arc(crossing, arc.stop, top, top), arc._replace(stop=crossing, last=top)]
            top = arc.first
        else:
            path.append(Arc(arc.start, arc.stop, top, top))
    opening = Arc(0.0, 0.0, 0.0, max(u - top, 0.0))
    return _tidied([opening, *(arc.moved(-1, u) for arc in reversed(path))])


def _tidied(path: list[Arc]) -> list[Arc]:
    """Without empty arcs, and with flat neighbours joined."""
    kept: list[Arc] = []
    for arc in path:
        if arc.first != arc.last:
            kept.append(arc)
        elif kept and kept[-1].first == kept[-1].last:
            kept[-1] = kept[-1]._replace(stop=arc.stop)
        elif not arc.is_jump:
            kept.append(arc)
    return kept
