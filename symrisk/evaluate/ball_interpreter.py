"""Run a program on balls at one precision, computing each step when first it is needed."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from operator import is_
from typing import Any

import sympy as sp
from flint import acb, arb, fmpq

from symrisk.errors import NoClosedForm, NotConverged
from symrisk.evaluate.ball_integrals import integral_step
from symrisk.evaluate.program import RELATIONS, Node, Program
from symrisk.evaluate.series import infinite_sum
from symrisk.special import balls
from symrisk.special.ball_functions import partial_derivative
from symrisk.special.ball_solvers import linear_solution, polynomial_roots, sign_change
from symrisk.special.balls import Ball, Indeterminate, Singular
from symrisk.special.base import ball_function, ball_of

_MOST_WORK = 3_000_000  # evaluations of integrands and terms, for one value
_SIGNS = {"<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (0, 1), "==": (0,), "!=": (-1, 1)}


class Interpreter:
    """The steps of a program that are known so far. Use it inside `balls.precision(bits)`.

    Integrals and series aim at `goal` bits. One whose values were nudged off a singular
    point has a `reference` at the point itself, which decides conditions and whole numbers.
    """

    def __init__(
        self, program: Program, bits: int, goal: int, reference: "Interpreter | None"
    ) -> None:
        self.program, self.bits, self.goal, self.reference = program, bits, goal, reference
        self.memory: list[Any] = [None] * len(program.nodes)
        self.bound = 0  # a mask of the symbols that are now bound
        self.work = 0
        self.singular: set[int] = set()  # the integrals that were too rough for Gauss's rule
        self.crossed = False  # whether the nudge left a branch that the reference chose
        self._kept: dict[Any, tuple[list[Ball], dict[Any, Any]]] = {}

    def __call__(self, step: int) -> Any:
        result = self.memory[step]
        if result is None:
            node = self.program.nodes[step]
            result = self.memory[step] = _OPERATIONS[node.op](self, node, step)
        return result

    def set(self, slot: int, value: Ball) -> None:
        memory = self.memory
        for step in self.program.dependents[slot]:
            memory[step] = None
        memory[slot] = value

    def decided(self, step: int, read: Callable[[Any], Any]) -> Any:
        """Something discrete, read off a step at the exact values where it can be."""
        if self.reference is not None and not self.program.nodes[step].free & self.bound:
            with suppress(Singular):
                decision = read(self.reference(step))
                if isinstance(decision, bool):
                    with suppress(Indeterminate):
                        self.crossed |= self(step) is not decision
                return decision
        return read(self(step))

    @contextmanager
    def binding(self, slot: int) -> Iterator[Callable[[int, Ball], Ball]]:
        """Give `at(step, x)`, the value of a step where a symbol is x; then restore the symbol."""
        steps = self.program.dependents[slot]
        saved, bound = [self.memory[step] for step in steps], self.bound
        self.bound |= 1 << slot

        def at(step: int, x: Ball) -> Ball:
            self.work += 1
            if self.work > _MOST_WORK:
                raise NotConverged(
                    "The integrals or sums of the formula take too long at this accuracy. "
                    "Ask for fewer digits, or use the numeric method."
                )
            self.set(slot, x)
            return self(step)

        try:
            yield at
        finally:
            self.bound = bound
            for step, result in zip(steps, saved, strict=True):
                self.memory[step] = result

    def kept(self, node: Node) -> dict[Any, Any]:
        """A store for a sum or integral, which lasts while its body is the same function."""
        inputs = self.program.inputs(node.args[0])
        state = [self.memory[s] for s in inputs if s != node.data]
        key = (node.op, node.args[0], node.data)
        if key not in self._kept or not all(map(is_, state, self._kept[key][0])):
            self._kept[key] = (state, {})
        return self._kept[key][1]


def _number(run: Interpreter, node: Node, step: int) -> Ball:
    if node.data is sp.pi:
        return arb.pi()
    return ball_of(node.data, run.bits)


def _add(run: Interpreter, node: Node, step: int) -> Ball:
    total = run(node.args[0])
    for i in node.args[1:]:
        total = total + run(i)
    return _infinite(run, node) if type(total) is arb and not total.is_finite() else total


def _multiply(run: Interpreter, node: Node, step: int) -> Ball:
    total = run(node.args[0])
    for i in node.args[1:]:
        total = total * run(i)
    return _infinite(run, node) if type(total) is arb and not total.is_finite() else total


def _infinite(run: Interpreter, node: Node) -> Ball:
    """A sum or product with an infinity in it, which Arb would blur."""
    parts = [x if balls.is_infinite(x) else balls.finite(x) for x in map(run, node.args)]
    if node.op == "Mul":
        sign = math.prod(map(balls.sign, parts))
    else:
        sign = sum({balls.sign(x) for x in parts if balls.is_infinite(x)})
    if not sign:
        raise Singular
    return sign * arb.pos_inf()


def _call(run: Interpreter, node: Node, step: int) -> Ball:
    function = ball_function(node.data)
    if node.data in ("floor", "ceiling"):
        return run.decided(node.args[0], function)
    return function(*[balls.narrowed(run(i)) for i in node.args])


def _partial(run: Interpreter, node: Node, step: int) -> Ball:
    name, orders = node.data
    return partial_derivative(ball_function(name), orders, *map(run, node.args))


def _computed(run: Interpreter, node: Node, step: int) -> Ball:
    expr, symbols = node.data
    return expr.computed(dict(zip(symbols, map(run, node.args), strict=True)), run.goal)


def _relation(run: Interpreter, node: Node, step: int) -> bool:
    left, right = map(run, node.args)
    if balls.is_infinite(left) or balls.is_infinite(right):
        return int(left > right) - int(left < right) in _SIGNS[node.op]
    gap = left - right
    if node.op in ("==", "!=") and type(gap) is acb and not gap.imag.contains(0):
        return node.op == "!="
    return balls.sign(gap, 1 if type(gap) is fmpq or right == 0 else right) in _SIGNS[node.op]


def _junction(run: Interpreter, node: Node, step: int) -> bool:
    """And, Or. A part that has no value does not matter if another settles the answer."""
    settles, failure = node.op == "Or", None
    for i in node.args:
        try:
            if run.decided(i, bool) is settles:
                return node.op == "Or"
        except (Indeterminate, NoClosedForm) as error:
            failure = error if failure is None or isinstance(failure, Singular) else failure
    if failure is not None:
        raise failure
    return not settles


def _piecewise(run: Interpreter, node: Node, step: int) -> Ball:
    for branch, condition in zip(node.args[::2], node.args[1::2], strict=True):
        if run.decided(condition, bool):
            return run(branch)
    raise NoClosedForm("No branch of the formula holds at these values. Use the numeric method.")


def _no_formula(run: Interpreter, node: Node, step: int) -> Ball:
    raise NoClosedForm(node.data)


def _index(x: Ball) -> int:
    whole = balls.nearest_integer(x)
    if whole is None:
        message = "the limit of a sum or product is not a whole number"
        raise Singular(message) if type(x) is fmpq else Indeterminate(message)
    return int(whole.p)


def _item(run: Interpreter, node: Node, step: int) -> Ball:
    return run(node.args[0])[run.decided(node.args[1], _index) - 1]


def _implicit_root(run: Interpreter, node: Node, step: int) -> Ball:
    low, high = (balls.real_part(run(i)) for i in node.args[1:])
    with run.binding(node.data) as at:
        return sign_change(partial(at, node.args[0]), low, high)


def _substitution(run: Interpreter, node: Node, step: int) -> Ball:
    point = run(node.args[1])
    with run.binding(node.data) as at:
        return at(node.args[0], point)


def _derivative(run: Interpreter, node: Node, step: int) -> Ball:
    """A one-sided difference of second order, since the point may be the end of a range."""
    x, h = run(node.data), fmpq(1, 2 ** (run.goal // 3))
    with run.binding(node.data) as at:
        f0, f1, f2, f4 = (balls.inexact(at(node.args[0], x + k * h)) for k in (0, 1, 2, 4))
    fine, coarse = (4 * f1 - 3 * f0 - f2) / (2 * h), (4 * f2 - 3 * f0 - f4) / (4 * h)
    return balls.widened(balls.finite(fine), fine.mid() - coarse.mid())


def _sum_or_product(run: Interpreter, node: Node, step: int) -> Ball:
    """Karr's convention, as in SymPy: a range that runs backwards takes terms away."""
    adding = node.op == "Sum"
    first = run.decided(node.args[1], _index)
    endless = balls.is_infinite(run(node.args[2]))
    stop = first if endless else run.decided(node.args[2], _index) + 1
    kept = run.kept(node)
    with run.binding(node.data) as at:
        term = partial(at, node.args[0])
        if endless and adding:
            return infinite_sum(lambda k: term(fmpq(first + k)), run.goal)
        if endless:
            logs = infinite_sum(lambda k: balls.log(term(fmpq(first + k))), run.goal)
            return balls.exp(logs)
        low, high = sorted((first, stop))
        totals = kept.setdefault(low, [fmpq(int(not adding))])  # after 0, 1, ... terms
        for k in range(low + len(totals) - 1, high):
            total = totals[-1] + term(fmpq(k)) if adding else totals[-1] * term(fmpq(k))
            long = type(total) is fmpq and total.height_bits() > 8 * run.bits
            totals.append(arb(total) if long else total)
    total = totals[high - low]
    return total if first <= stop else -total if adding else balls.power(total, fmpq(-1))


def _values(run: Interpreter, node: Node) -> list[Ball]:
    return [balls.finite(run(i)) for i in node.args]


_OPERATIONS: dict[str, Callable[[Interpreter, Node, int], Any]] = {
    "number": _number,
    "truth": lambda run, node, step: node.data,
    "Add": _add,
    "Mul": _multiply,
    "call": _call,
    "partial": _partial,
    "computed": _computed,
    **dict.fromkeys(RELATIONS, _relation),
    "And": _junction,
    "Or": _junction,
    "Not": lambda run, node, step: not run(node.args[0]),
    "Xor": lambda run, node, step: sum(map(run, node.args)) % 2 == 1,
    "ITE": lambda run, node, step: run(node.args[1 if run(node.args[0]) else 2]),
    "Piecewise": _piecewise,
    "NoFormula": _no_formula,
    "roots": lambda run, node, step: polynomial_roots(*_values(run, node)),
    "solve": lambda run, node, step: linear_solution(node.data, *_values(run, node)),
    "item": _item,
    "ImplicitRoot": _implicit_root,
    "Subs": _substitution,
    "Derivative": _derivative,
    "Sum": _sum_or_product,
    "Product": _sum_or_product,
    "Integral": integral_step,
}
