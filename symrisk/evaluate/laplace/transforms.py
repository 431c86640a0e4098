"""The Laplace transform of a function at points of an evenly spaced grid, by one rule."""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate, count, repeat
from operator import mul

from flint import acb, acb_mat, arb, fmpq

from symrisk.errors import NotConverged
from symrisk.special import balls
from symrisk.special.balls import Ball

_FINEST_STEP = 2.0**-10


def transform(
    h: Callable[[Ball], Ball], first: Ball, step: Ball, places: Sequence[int], bits: int
) -> list[Ball]:
    """At first + k step, for each place k. The sums are a product of two matrices of powers."""
    nodes, error = _rule(h, first, first + places[-1] * step, bits)
    width, left, right = math.isqrt(places[-1]) + 1, [], []
    for z, term in nodes:
        *row, stride = accumulate(repeat((-step * z).exp(), width), mul, initial=acb(1))
        left.append(list(accumulate(repeat(stride, width - 1), mul, initial=term)))
        right.append(row)
    if not nodes:
        return [balls.widened(acb(0), error)] * len(places)
    if 4 * len(places) < places[-1]:  # few entries of the product are wanted
        rows, columns = list(zip(*left, strict=True)), list(zip(*right, strict=True))
        sums = (sum(map(mul, rows[k // width], columns[k % width]), acb(0)) for k in places)
        return [balls.widened(total.mid(), error) for total in sums]
    entries = (acb_mat(left).transpose() * acb_mat(right)).entries()
    return [balls.widened(entries[k].mid(), error) for k in places]


def _rule(
    h: Callable[[Ball], Ball], first: Ball, last: Ball, bits: int
) -> tuple[list[tuple[Ball, Ball]], Ball]:
    """The nodes z with their terms at `first`, for a rule that serves up to `last`; its error.

    It is the trapezoid rule after z = a log(1 + exp(t - exp(-t - 4))). The nodes are evenly spaced
    far out, as the oscillation needs, and close in on 0 doubly exponentially, where h may be
    singular. Halving the step squares the error.
    """
    a, tiny = (bits / (3 * abs(last))).mid(), arb(2) ** -bits
    nodes: dict[float, tuple[Ball, Ball, Ball]] = {}

    def size_at(t: float) -> Ball:
        if t not in nodes:
            pull = (-arb(t) - 4).exp()
            rise = (t - pull).exp()
            z = (a * rise.log1p()).mid()
            weight = balls.finite(h(z) * a * rise / (1 + rise) * (1 + pull))
            nodes[t] = z, weight * (-first * z).exp(), weight * (-last * z).exp()
        return abs(nodes[t][1]).mid()

    def sums(step: float) -> list[Ball]:
        return [step * sum(node[k] for node in nodes.values()) for k in (1, 2)]

    mass, cut = size_at(0.0), arb(0)
    for direction in (0.5, -0.5):
        for t in count(direction, direction):
            mass += (size := size_at(t))
            decay = first.real * nodes[t][0]
            faded = size <= tiny * mass and (t < -7 or 2 * decay > bits)
            if faded or t < -15 or decay > 4 * bits:
                cut += size
                break
    low, high, step = min(nodes), max(nodes), 0.5
    while step > _FINEST_STEP:
        before, step = sums(step), step / 2
        mass = step * sum(size_at(low + k * step) for k in range(int((high - low) / step) + 1))
        change = max(abs(x - y).mid() for x, y in zip(before, sums(step), strict=True))
        error = cut + (change * (change / mass) ** fmpq(2, 3) if mass > 0 and change > 0 else 0)
        if error <= 16 * (tiny * mass + sums(step)[0].rad()) or mass < tiny * tiny:
            kept = [
                (z, step * term)
                for z, term, _ in nodes.values()
                if not abs(term) < tiny * mass / 64
            ]
            return kept, error + sums(step)[0].rad() + 4 * tiny * mass
    raise NotConverged(
        "The Laplace transform of a law could not be computed: its density is singular inside "
        "its range or at its upper end. Use the numeric method."
    )
