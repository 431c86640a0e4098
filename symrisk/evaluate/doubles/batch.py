"""Run a program on many points at once."""

from collections import Counter
from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise
from operator import add, and_, mul
from typing import Any

import numpy as np
from flint import acb

from symrisk.evaluate.doubles import calculus, ode, solvers
from symrisk.evaluate.doubles.functions import function
from symrisk.evaluate.doubles.scaled import (
    UNKNOWN,
    Array,
    Scaled,
    from_ball,
    is_long,
    lifted,
    merged,
)
from symrisk.evaluate.program import RELATIONS, Node, Program
from symrisk.special import balls
from symrisk.special.base import ball_function

BLOCK = 8192  # points at a time: the temporaries stay in the cache
_INTEGRALS = 1024  # integrals or sums at a time
_NUMBERS = ("Add", "Mul", "call", "Piecewise", "Sum", "Product", "item")
ODE_FUNCTIONS = ("OdeSolution", "OdeCoefficient")  # they need long doubles
_MAYBE = 0.5  # truth values are 0, 1 or this


class Batch:
    """The steps of a program at `size` points.

    `moving` is a mask of the symbols that differ between the points or from the fixed values;
    a step that depends on none is got from `constant`, unless that gives None. A batch inside a
    branch or an integral takes what it can from its `parent`, at `places`.
    """

    def __init__(
        self, program: Program, constant: Callable[..., Any], inputs: dict[int, Scaled], size: int
    ) -> None:
        self.program, self.constant, self.size = program, constant, size
        self.memory: dict[int, Any] = dict(inputs)
        self.moving = sum(1 << slot for slot in inputs)
        self.parent: Batch | None = None
        self.places: Array = None
        self.bound = 0  # the symbol that this batch binds, as a mask
        self.index: int | None = None  # its step, if it is the index of a sum or product
        self.solutions: dict[tuple[int, ...], ode.Solution] = {}  # by the steps that define them
        self.depth = 0  # of integrals around it
        self.long = any(is_long(x.m) for x in inputs.values())  # whether it runs in long doubles

    def __call__(self, step: int) -> Any:
        if step not in self.memory:
            found = self._computed(step)
            self.memory[step] = found.long() if self.long and isinstance(found, Scaled) else found
        return self.memory[step]

    def _computed(self, step: int) -> Any:
        node = self.program.nodes[step]
        if not node.free & self.moving and (known := self.constant(step)) is not None:
            return known
        if self.index is not None and node.free & self.moving == self.bound and node.op in _NUMBERS:
            return self._by_index(step, self.index)
        if self.parent is not None and not node.free & self.bound and self._inherits(step):
            return _taken(self.parent(step), self.places)
        return _OPERATIONS[node.op](self, node, step) if node.op in _OPERATIONS else UNKNOWN

    def _by_index(self, step: int, slot: int) -> Scaled:
        """A coefficient of a series: it too is computed once, for each value of the index."""
        indices, back = np.unique(self.memory[slot].m, return_inverse=True)
        parts = [(i, self.constant(step, (slot, int(k)))) for i, k in enumerate(indices)]
        return merged(len(parts), parts)[back]

    def _inherits(self, step: int) -> bool:
        """A branch computes for its own points what nobody else has asked for."""
        parent = self.parent
        if parent is None or self.bound or step in parent.memory:
            return parent is not None
        return not self.program.nodes[step].free & parent.bound and parent._inherits(step)

    def part(self, places: Array) -> "Batch":
        child = Batch(self.program, self.constant, {}, len(places))
        child.parent, child.places = self, places
        child.moving, child.depth, child.long = self.moving, self.depth, self.long
        return child

    def body(self, node: Node, step: int, places: Array, x: Scaled) -> Scaled:
        """A step at some of the points, with the symbol that `node` binds set to x."""
        parts = []
        for start in range(0, len(places), BLOCK):
            block = slice(start, start + BLOCK)
            child = self.part(places[block])
            child.bound = 1 << node.data
            child.moving |= child.bound
            child.index = node.data if node.op in ("Sum", "Product") else None
            child.depth += node.op == "Integral"
            child.memory[node.data] = x[block].long() if self.long else x[block]
            parts.append((block, child(step)))
        return merged(len(places), parts)


def _taken(value: Any, places: Array) -> Any:
    if isinstance(value, list):
        return [x[places] for x in value]
    return value[places] if isinstance(value, Scaled) or np.ndim(value) else value


def _add(batch: Batch, node: Node, step: int) -> Scaled:
    """On a second try, what all terms share is taken out, so that its error counts only once."""
    if not batch.long:
        total: Scaled = reduce(add, map(batch, node.args))
        return total
    terms = [_factors(batch.program, i) for i in node.args]
    shared = reduce(and_, terms)
    rests = ([*map(batch, (term - shared).elements())] or [lifted(1.0)] for term in terms)
    parts = (reduce(mul, rest) for rest in rests) if shared else map(batch, node.args)
    whole: Scaled = reduce(mul, map(batch, shared.elements()), reduce(add, parts))
    return whole


def _factors(program: Program, step: int) -> Counter[int]:
    node = program.nodes[step]
    if node.op != "Mul":
        return Counter([step])
    return sum((_factors(program, i) for i in node.args), Counter())


def _call(batch: Batch, node: Node, step: int) -> Scaled:
    if node.data in ODE_FUNCTIONS:
        return _ode_solution(batch, node)
    args, f = [batch(i) for i in node.args], function(node.data)
    result = UNKNOWN if f is None else f(*args)
    if np.shape(result.m) == (1,) and batch.size > 1:
        result = result[0]
    if batch.depth > 1 and not np.isfinite(result.m + result.e).all():
        return _filled_from_balls(result, node.data, args, batch.size)
    return result


def _ode_solution(batch: Batch, node: Node) -> Scaled:
    """One equation for all points is left to balls, which solve it once."""
    nodes, (equation, j, *rest) = batch.program.nodes, node.args
    if not batch.long or not nodes[equation].free & batch.moving:
        return UNKNOWN

    def nested(step: int) -> Any:
        return [*map(nested, nodes[step].args)] if nodes[step].data == "Tuple" else batch(step)

    if (equation, j) not in batch.solutions:
        batch.solutions[equation, j] = ode.solution(nested(equation), int(batch(j).m), batch.size)
    return batch.solutions[equation, j](*map(batch, rest))


def _filled_from_balls(result: Scaled, name: str, args: list[Scaled], size: int) -> Scaled:
    """Fill in single values on balls, where doing the whole integral so would take hours."""
    args = [x.plain() for x in args]
    failed = ~np.isfinite(result.m + result.e) & np.isfinite(sum(x.m + x.e for x in args))
    parts: list[tuple[Array, Scaled]] = [(slice(None), result)]
    with balls.precision(96):
        for place in np.flatnonzero(np.broadcast_to(failed, size)):
            point = [x[place] for x in args]
            try:
                here, there = (
                    ball_function(name)(*(_ball(x.m + shift * x.e) for x in point))
                    for shift in (0, 4)
                )
            except balls.Indeterminate:
                continue
            parts.append((place, from_ball(balls.widened(balls.inexact(here), there - here))))
    return merged(size, parts)


def _ball(x: Array) -> Any:
    return acb(complex(x)) if x.imag else balls.rational(float(x.real))


def _relation(batch: Batch, node: Node, step: int) -> Array:
    left, right = (batch(i).real() for i in node.args)
    infinite = (np.isinf(left.m) & (left.e == 0) & np.isfinite(right.m + right.e)) | (
        np.isinf(right.m) & (right.e == 0) & np.isfinite(left.m + left.e)
    )
    gap = left - right
    sure = (abs(gap.m) > gap.e) | (gap.e == 0) | infinite
    return np.where(sure, _COMPARISONS[node.op](gap.m, 0), _MAYBE)


def _truth(value: Any) -> Array:
    return _MAYBE if isinstance(value, Scaled) else value


def _junction(pick: Callable[..., Array], batch: Batch, node: Node, step: int) -> Array:
    return reduce(pick, (_truth(batch(i)) for i in node.args))


def _piecewise(batch: Batch, node: Node, step: int) -> Scaled:
    parts, places, rest = [], np.arange(batch.size), batch
    for branch, condition in zip(node.args[::2], node.args[1::2], strict=True):
        truth = np.broadcast_to(_truth(rest(condition)), len(places))
        chosen = places[truth == 1]
        if len(chosen) == batch.size:
            whole: Scaled = batch(branch)
            return whole
        if len(chosen):
            parts.append((chosen, batch.part(chosen)(branch)))
        places = places[truth == 0]
        if not len(places):
            break
        rest = batch if len(places) == batch.size else batch.part(places)
    return merged(batch.size, parts)


def _item(batch: Batch, node: Node, step: int) -> Scaled:
    items, k = batch(node.args[0]), batch(node.args[1]).m
    if not isinstance(items, list):
        return UNKNOWN
    if not np.ndim(k):
        found: Scaled = items[int(k) - 1]
        return found[0] if np.shape(found.m) == (1,) else found
    places = [np.flatnonzero(k == j + 1) for j in range(len(items))]
    return merged(batch.size, [(p, item[p]) for p, item in zip(places, items, strict=True)])


def _in_parts(
    operation: Callable[[Batch, Node, int], Scaled], batch: Batch, node: Node, step: int
) -> Scaled:
    if batch.size <= _INTEGRALS:
        return operation(batch, node, step)
    chunks = np.array_split(np.arange(batch.size), batch.size // _INTEGRALS + 1)
    return merged(batch.size, [(p, operation(batch.part(p), node, step)) for p in chunks])


def _integral(batch: Batch, node: Node, step: int) -> Scaled:
    low, high = (batch(i).plain().real() for i in node.args[1:])
    f: calculus.Body = partial(batch.body, node, node.args[0])
    breaks, everywhere = [], np.arange(batch.size)
    for switch in batch.program.switches[step]:
        if switch.stairs or switch.levels is not None or not switch.linear:
            return UNKNOWN
        at_0, at_1 = (batch.body(node, switch.node, everywhere, lifted(x)) for x in (0.0, 1.0))
        root = (at_0 / (at_0 - at_1)).plain().real().m
        breaks.append(np.clip(np.where(np.isfinite(root), root, low.m), low.m, high.m))
    if np.all(low.m == -np.inf) and np.all(high.m == np.inf) and not breaks:
        breaks.append(np.zeros(batch.size))
    inner = [lifted(x) for x in np.sort(breaks, axis=0)] if breaks else []
    total = reduce(add, (_between(f, a, b, batch) for a, b in pairwise([low, *inner, high])))
    return total.only(low.m <= high.m) if breaks else total


def _between(f: calculus.Body, low: Scaled, high: Scaled, batch: Batch) -> Scaled:
    if np.all(low.m == -np.inf):
        return _between(lambda places, x: f(places, -x), -high, lifted(np.inf), batch)
    high = lifted(np.inf) if np.all(high.m == np.inf) else high
    empty = np.broadcast_to((low.m == high.m) & (low.e + high.e == 0), batch.size)
    rows = np.flatnonzero(~empty)
    parts = [(np.flatnonzero(empty), lifted(0.0))]
    if len(rows):
        tolerance = 1e-13 if batch.program.dimensions < 3 else 1e-11
        found = calculus.integral(
            lambda places, x: f(rows[places], x), low[rows], high[rows], len(rows), tolerance
        )
        parts.append((rows, found))
    return merged(batch.size, parts)


def _sum_or_product(batch: Batch, node: Node, step: int) -> Scaled:
    first, last = (batch(i).plain().real() for i in node.args[1:])
    f = partial(batch.body, node, node.args[0])
    start, stop = np.rint(first.m), np.rint(last.m) + 1
    whole = (abs(first.m - start) <= first.e) & (first.e < 1e-6)
    if np.all(stop == np.inf) and node.op == "Sum":
        return calculus.infinite_sum(f, start, batch.size).only(whole)
    whole = whole & (abs(last.m + 1 - stop) <= last.e) & (last.e < 1e-6)
    return calculus.finite_range(f, start, stop, batch.size, node.op == "Sum").only(whole)


def _implicit_root(batch: Batch, node: Node, step: int) -> Scaled:
    g = partial(batch.body, node, node.args[0], np.arange(batch.size))
    return solvers.sign_change(g, batch(node.args[1]), batch(node.args[2]), batch.size)


def _self_evaluating(batch: Batch, node: Node, step: int) -> Scaled:
    expr, symbols = node.data
    if not hasattr(expr, "on_arrays"):
        return UNKNOWN
    found: Scaled = expr.on_arrays(
        dict(zip(symbols, map(batch, node.args), strict=True)), batch.size
    )
    return found


def _substitution(batch: Batch, node: Node, step: int) -> Scaled:
    return batch.body(node, node.args[0], np.arange(batch.size), batch(node.args[1]))


_COMPARISONS = dict(
    zip(
        RELATIONS,
        (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal),
        strict=True,
    )
)
_OPERATIONS: dict[str, Callable[[Batch, Node, int], Any]] = {
    "Add": _add,
    "Mul": lambda batch, node, step: reduce(mul, map(batch, node.args)),
    "call": _call,
    **dict.fromkeys(RELATIONS, _relation),
    "And": partial(_junction, np.minimum),
    "Or": partial(_junction, np.maximum),
    "Not": lambda batch, node, step: 1 - _truth(batch(node.args[0])),
    "Piecewise": _piecewise,
    "roots": lambda batch, node, step: solvers.polynomial_roots(*map(batch, node.args)),
    "solve": lambda batch, node, step: solvers.linear_solution(node.data, *map(batch, node.args)),
    "item": _item,
    "ImplicitRoot": _implicit_root,
    "computed": _self_evaluating,
    "Subs": _substitution,
    "Sum": partial(_in_parts, _sum_or_product),
    "Product": partial(_in_parts, _sum_or_product),
    "Integral": partial(_in_parts, _integral),
}
