"""The integrals of a program on balls: cut at their kinks, and continued from known ones."""

from bisect import bisect_left, insort
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from functools import partial
from itertools import pairwise
from operator import itemgetter
from typing import Any, Protocol

from flint import arb, fmpq

from symrisk.errors import NotConverged
from symrisk.evaluate.program import Node, Program, Switch
from symrisk.evaluate.quadrature import (
    Diverges,
    Integrand,
    by_gauss,
    integral,
    piece,
    short_integral,
)
from symrisk.special import balls
from symrisk.special.ball_solvers import bracketed_root
from symrisk.special.balls import Ball, Indeterminate


class Run(Protocol):
    """What an integral needs of the `Interpreter`."""

    program: Program
    goal: int
    memory: list[Any]
    singular: set[int]

    @property
    def reference(self) -> object: ...

    def __call__(self, step: int) -> Any: ...

    def binding(self, slot: int) -> AbstractContextManager[Callable[[int, Ball], Ball]]: ...

    def kept(self, node: Node) -> dict[Any, Any]: ...


def integral_step(run: Run, node: Node, step: int) -> Ball:
    low, high = (balls.real_part(run(i)) for i in node.args[1:])
    if low == high:
        return fmpq(0)
    direction = -1 if low > high else 1
    low, high = (low, high)[::direction]
    kept = run.kept(node)
    with run.binding(node.data) as at:
        f: Integrand = partial(at, node.args[0])
        if kernels := run.program.kernels.get(step):
            stores = {k: run.kept(node._replace(op="kernel", args=(k,))) for k in kernels}
            f = partial(_with_kernels, run, at, node, stores)
        if not low < high:
            return (high - low) * f(low)
        inner = [x for s in run.program.switches[step] for x in breaks(at, s, low, high)]
        try:
            if not inner:
                rule = (
                    partial(_smooth_or_not, run.singular, step) if run.program.costly else integral
                )
                return direction * _continued(f, low, high, run.goal, kept, rule)
            ends = pairwise([low, *sorted(inner, key=balls.midpoint), high])
            return direction * sum(piece(f, a, b, run.goal) for a, b in ends if a < b)
        except Diverges as divergence:
            if run.reference is not None:  # a nudge puts scales into f that look like this
                raise Indeterminate from None
            return direction * balls.sign(divergence.args[0]) * arb.pos_inf()


def _with_kernels(
    run: Run, at: Callable[[int, Ball], Ball], node: Node, stores: dict[int, Any], x: Ball
) -> Ball:
    """The integrand at x. Each of its kernels has a store, which all integrals share."""
    key = (x.p, x.q) if type(x) is fmpq else (x.mid().man_exp(), x.rad().man_exp())
    at(node.data, x)
    for step, known in stores.items():
        if key in known:
            run.memory[step] = known[key]
        elif len(known) < 20_000:
            known[key] = run(step)
    return run(node.args[0])


def _smooth_or_not(singular: set[int], step: int, *arguments: Any) -> Ball:
    """Gauss's rule needs the fewest values. Once it has failed on an integral, it is not tried."""
    if step not in singular and (result := by_gauss(*arguments)) is not None:
        return result
    singular.add(step)
    return integral(*arguments)


def _continued(
    f: Integrand, low: Ball, high: Ball, goal: int, kept: dict[Any, Any], rule: Callable[..., Ball]
) -> Ball:
    """An integral, got where possible from a known one that shares an end with it."""
    tables = [
        (kept.setdefault((side, _name(fixed)), []), side, moving)
        for side, fixed, moving in ((1, low, high), (-1, high, low))
        if not balls.is_infinite(moving)
    ]
    result = None
    for table, side, moving in tables:
        place = bisect_left(table, balls.midpoint(moving), key=itemgetter(0))
        near = table[max(0, place - 1) : place + 1]
        if result is None and near:
            _, end, known = min(near, key=lambda entry: abs(entry[0] - balls.midpoint(moving)))
            result = _extended(f, known, (end, moving)[::side], goal)
    if result is None:
        result = rule(f, low, high, goal)
    for table, _, moving in tables:
        if len(table) < 20_000:
            insort(table, (balls.midpoint(moving), moving, result), key=itemgetter(0))
    if len(kept) > 4096:  # drop the tables of ends that never came again
        for key in [key for key, table in kept.items() if len(table) < 2]:
            del kept[key]
    return result


def _name(end: Ball) -> Any:
    return end if type(end) is fmpq else float(end) if balls.is_infinite(end) else end.repr()


def _extended(f: Integrand, known: Ball, ends: Sequence[Ball], goal: int) -> Ball | None:
    if ends[0] == ends[1]:
        return known
    with suppress(Indeterminate):
        extra = short_integral(f, ends[0], ends[1], goal, known)
        if extra is not None and balls.accuracy(known + extra) >= goal - 4:
            return known + extra
    return None


def breaks(at: Callable[[int, Ball], Ball], switch: Switch, low: Ball, high: Ball) -> list[Ball]:
    """The points inside a range at which an integrand changes its formula."""

    def g(x: Ball) -> Ball:
        return balls.real_part(at(switch.node, x))

    if switch.linear and not switch.stairs:
        start = g(fmpq(0))
        slope = g(fmpq(1)) - start
        kinks = [0]
        if switch.levels is not None:
            ends = (end for end in (low, high) if not balls.is_infinite(end))
            kinks = max((at(switch.levels, end) for end in ends), key=len, default=[])
        found = (
            [] if slope == 0 or balls.is_infinite(start) else [(k - start) / slope for k in kinks]
        )
        return [x for x in found if low < x < high]
    samples, found = [], []
    for x in _scan(low, high):
        with suppress(Indeterminate):
            samples.append((x, balls.inexact(balls.finite(g(x)))))
    for (a, at_a), (b, at_b) in pairwise(samples):
        least, most = sorted((balls.midpoint(at_a), balls.midpoint(at_b)))
        levels = range(int(least.ceil()), int(most.floor()) + 1) if switch.stairs else range(1)
        if levels.stop - levels.start > 2000:
            raise NotConverged("An integrand has too many jumps. Use the numeric method.")
        for k in levels:
            if (at_a - k) * (at_b - k) < 0:
                shifted = partial(lambda k, x: g(x) - k, k)
                found.append(bracketed_root(shifted, (a, at_a - k), (b, at_b - k)))
            elif at_a == k and at_b != k:
                found.append(a)
    return found


def _scan(low: Ball, high: Ball) -> list[Ball]:
    """Points all over a range, closer together towards its ends."""
    if balls.is_infinite(low):
        middle = fmpq(0) if balls.is_infinite(high) else high
        right = _scan(middle, high) if balls.is_infinite(high) else []
        return [-x for x in _scan(-middle, -low)[::-1]] + right
    near = [fmpq(1, 3 * 2**k) for k in range(65, 5, -3)]
    shares = [*near, *(fmpq(k, 97) for k in range(1, 97)), *(1 - x for x in near[::-1])]
    start = balls.midpoint(low)
    if balls.is_infinite(high):
        return [start + 4 * x / (1 - x) for x in shares]
    return [start + (balls.midpoint(high) - start) * x for x in shares]
