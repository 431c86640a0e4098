"""The HJB inequality, checked on a grid for the value V of a strategy.

The value of a strategy is the largest of all if no single action improves on it:
waiting, (A - discount) V <= 0; paying, V(u) >= V(y) + u - y - fixed_cost for y < u, or the best
rate is the one taken; and injecting, V' <= injection_cost.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from symrisk.layers.scale import breaks_of, length_of
from symrisk.model import Event, OptimalDividends, Process, array_function, u
from symrisk.model.arrays import Array
from symrisk.model.laws.numerics import integrals, octaves

TOLERANCE = 1e-6  # of a slope, and of the other terms relative to their size
_FAR = 1e9
_MOST_KINKS = 30


@dataclass(frozen=True)
class Candidate:
    """A strategy in numbers. It acts in each range of `paying`, of which the last has no end."""

    process: Process
    costs: OptimalDividends
    value: Callable[[Array], Array]  # for u >= 0
    paying: tuple[tuple[float, float], ...]
    deficit: float = 0.0  # the largest that is made good; oo if only drift or diffusion reach 0

    @cached_property
    def length(self) -> float:
        return length_of(self.process)

    @cached_property
    def edges(self) -> Array:
        return np.unique([0.0, *(end for ends in self.paying for end in ends if end < np.inf)])

    def kinks(self, jumps: int, high: float) -> Array:
        """Where V or (A - discount) V may break: at a level, at a break of a coefficient, or up to
        so many claims of a special size above one. Fewer claims count if that makes too many."""
        sizes, points = [0.0], np.union1d(self.edges, breaks_of(self.process))
        for law in (event.size for event in self.process.events if event.kind == "claims"):
            if law is not None and len(atoms := law.atom_arrays[0]) <= _MOST_KINKS:
                sizes += [*atoms, *map(float, law.breaks)]
        for _ in range(jumps):
            reached = np.unique(points[:, None] + sizes)
            points = reached if np.count_nonzero(reached <= high) <= _MOST_KINKS else points
        return points[points <= high]

    @cached_property
    def at_zero(self) -> float:
        return float(self.value(np.zeros(1))[0])

    def extended(self, points: Array) -> Array:
        """V, also at a deficit."""
        values = np.zeros(points.shape)
        values[points >= 0] = self.value(points[points >= 0])
        made_good = (points < 0) & (points >= -self.deficit)
        values[made_good] = self.at_zero + float(self.costs.injection_cost) * points[made_good]
        return values

    def gain_by_waiting(self, points: Array) -> tuple[Array, Array]:
        """(A - discount) V where lump sums are paid, so that V' = 1; and the size of its terms."""
        values = self.value(points)
        terms = [array_function(self.process.regime.drift, u)(points)]
        terms.append(-float(self.costs.discount) * values)
        for event in self.process.events:
            terms.append(
                array_function(event.rate, u)(points) * self._change(event, points, values)
            )
        return np.sum(terms, axis=0), np.abs(terms).sum(axis=0)

    def _change(self, event: Event, points: Array, values: Array) -> Array:
        """E[V(after the jump)] - V."""
        law, sign = event.size, 1 if event.kind == "gains" else -1
        assert law is not None
        at, here = points[:, None], values[:, None]
        atoms, weights = law.atom_arrays
        total = (self.extended(at + sign * atoms) - here) @ weights
        if weights.sum() > 1 - 1e-14:
            return np.asarray(total)
        ruin = -self.deficit if self.deficit < np.inf else 0
        kinks = sign * (np.union1d(self.kinks(1, self.edges[-1]), ruin) - at)
        own = np.array([*law.support, *law.breaks, *octaves(law)], dtype=float) + 0 * at
        cuts = np.sort(np.clip(np.hstack([kinks, own]), own[0, 0], own[0, 1]), axis=1)

        def integrand(z: Array, at: Array, here: Array) -> Array:
            z = np.where(np.isfinite(z), np.minimum(z, 1e30 * self.length), 0.0)
            return law.pdf(z) * (self.extended(at + sign * z) - here)

        parts, _ = integrals(integrand, cuts[:, :-1], cuts[:, 1:], at, here, tolerance=1e-10)
        return np.asarray(total + parts.sum(axis=1))

    def slopes(self, low: float, high: float, points: Array) -> Array:
        """V' between two edges, by differences that stay between them."""
        h = 1e-3 * min(self.length, high - low)
        side = np.where(points < min((low + high) / 2, low + self.length), 1.0, -1.0)
        stencil = points[:, None] + side[:, None] * h * np.arange(5)
        values = self.value(stencil.ravel()).reshape(stencil.shape)
        return np.asarray(values @ np.array([-25, 48, -36, 16, -3]) / (12 * h * side))


def grid(low: float, high: float, length: float, far: float = _FAR) -> Array:
    """Points strictly inside a range, closer towards its ends."""
    if high < np.inf:
        shares = (1 - np.cos(np.pi * (np.arange(120) + 0.01) / 119.02)) / 2
        return np.asarray(low + (high - low) * shares)
    near = max(low, length) * 4
    return np.append(grid(low, low + near, length), low + near * np.geomspace(1.02, far, 80))


@dataclass(frozen=True)
class Finding:
    """`breach` names an action that would improve on the strategy, if there is one."""

    breach: str | None
    words: str


def verified(candidate: Candidate) -> Finding:
    for breach in _breaches(candidate):
        return Finding(breach, f"The HJB inequality fails: {breach}.")
    reach = "200" if candidate.costs.max_rate.is_finite else "a billion"
    return Finding(
        None,
        "The HJB inequality holds, within a millionth, at 120 points between each two levels and "
        f"at 200 above them, which reach {reach} times as far.",
    )


def _breaches(candidate: Candidate) -> Iterator[str]:
    costs, length = candidate.costs, candidate.length
    cost, fixed, bounded = (
        float(costs.injection_cost),
        float(costs.fixed_cost),
        costs.max_rate.is_finite,
    )
    seen = []
    for low, high in zip(candidate.edges, [*candidate.edges[1:], np.inf], strict=True):
        pays = any(a <= low and high <= b for a, b in candidate.paying)
        seen.append(points := grid(low, high, length, 50 if bounded else _FAR))
        if pays and not bounded:
            gain, size = candidate.gain_by_waiting(points)
            yield from _where(points, ~(gain <= TOLERANCE * size), "it is better to wait")
            continue
        slopes = candidate.slopes(low, high, points)
        yield from _where(points, slopes > cost * (1 + TOLERANCE), "it is better to inject")
        if pays:
            yield from _where(points, ~(slopes <= 1 + TOLERANCE), "it is better not to pay")
        elif not fixed:
            yield from _where(points, ~(slopes >= 1 - TOLERANCE), "it is better to pay")
        ends = [(end, slope) for end, slope in ((low, slopes[0]), (high, slopes[-1])) if end > 0]
        yield from (words for end, slope in ends for words in _misfits(candidate, end, slope))
    if fixed:
        points = np.concatenate([[0.0], *seen])
        values = candidate.value(points)
        best = np.maximum.accumulate(values - points) + points - fixed
        yield from _where(points, best > values + TOLERANCE * np.abs(values), "it is better to pay")
    deficits = cost < np.inf and any(event.kind == "claims" for event in candidate.process.events)
    if deficits and abs(candidate.at_zero / cost - candidate.deficit) > TOLERANCE * (
        candidate.deficit + length
    ):
        yield "other deficits are worth making good"
    if candidate.at_zero < 0:
        yield "it is better to let ruin happen"


def _misfits(candidate: Candidate, level: float, slope: float) -> Iterator[str]:
    """V is continuous at a level, and smooth there under diffusion."""
    if level == np.inf:
        return
    below, above = candidate.value(level * np.array([1 - 1e-9, 1 + 1e-9]))
    diffuses = array_function(candidate.process.regime.variance, u)(level) > 0
    if abs(above - below) > 10 * TOLERANCE * abs(above) or (diffuses and abs(slope - 1) > 1e-4):
        yield f"the value has a step or a kink at u = {level:.6g}"


def _where(points: Array, wrong: NDArray[np.bool_], words: str) -> Iterator[str]:
    yield from (f"{words} at u = {point:.6g}" for point in points[wrong][:1])
