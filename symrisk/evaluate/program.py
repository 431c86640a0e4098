"""An expression as a flat program, in which each shared part stands once."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from symrisk.errors import InputError, Unsupported
from symrisk.special import (
    ImplicitRoot,
    LinearSolution,
    NoFormula,
    PartialDerivative,
    PolynomialRoot,
)
from symrisk.special.ball_functions import FUNCTIONS
from symrisk.special.base import Special, flat_call
from symrisk.special.determinants import DeterminantRoot

RELATIONS = ("<", "<=", ">", ">=", "==", "!=")
_QUICK = {"symbol", "number", "truth", "Add", "Mul", "Piecewise", "And", "Or", "Not", *RELATIONS}
_QUICK |= {"Pow", "exp", "log", "erf", "erfc", "Min", "Max", "Abs"}
_COSTLY = ("GaussU", "MeijerG", "OdeSolution", "OdeCoefficient")
_BINDERS = ("Integral", "Sum", "Product", "ImplicitRoot", "Subs")
_LOGIC = (sp.And, sp.Or, sp.Not, sp.Xor, sp.ITE)


class Node(NamedTuple):
    """One step: `op` on the results of the steps `args`.

    Bit i of `free` is set if the result depends on the symbol at step i. The `data` of a step
    that binds a symbol (Integral, Sum, Product, ImplicitRoot, Subs, Derivative) is that step.
    """

    op: str
    args: tuple[int, ...]
    data: Any
    free: int


class Switch(NamedTuple):
    """An integrand changes its formula where step `node` is 0 or, if `stairs`, an integer."""

    node: int
    linear: bool
    stairs: bool
    levels: int | None = None  # a step that lists the values of `node` at which it does, instead


@dataclass(frozen=True, eq=False)
class Program:
    nodes: tuple[Node, ...]
    result: int
    slots: dict[sp.Symbol, int]  # the step of each symbol, bound ones included
    switches: dict[int, tuple[Switch, ...]]  # by the step of an integral
    kinks: tuple[Switch, ...]  # the same for the result, as a function of its variable

    @cached_property
    def symbols(self) -> dict[sp.Symbol, int]:
        """The free symbols."""
        free = self.nodes[self.result].free
        return {symbol: slot for symbol, slot in self.slots.items() if free >> slot & 1}

    @cached_property
    def dependents(self) -> dict[int, list[int]]:
        """For each symbol, the steps to forget when it changes."""
        steps = list(enumerate(self.nodes))
        return {s: [i for i, node in steps if node.free >> s & 1] for s in self.slots.values()}

    @cached_property
    def depths(self) -> list[int]:
        """For each step, how many integrals in it lie within one another."""
        chains: list[dict[int, int]] = []  # the depth of the integrals that depend on each mask
        for node in self.nodes:
            found: dict[int, int] = {}
            for i in node.args:
                for mask, depth in chains[i].items():
                    found[mask] = max(found.get(mask, 0), depth)
            if node.op == "Integral":
                inner = [depth for mask, depth in found.items() if mask >> node.data & 1]
                found[node.free] = max(found.get(node.free, 0), 1 + max(inner, default=0))
            chains.append(found)
        return [max(found.values(), default=0) for found in chains]

    @cached_property
    def dimensions(self) -> int:
        return self.depths[self.result]

    @cached_property
    def costly(self) -> bool:
        """Whether thousands of bits would take seconds."""
        return any(node.op in ("Sum", "computed") or node.data in _COSTLY for node in self.nodes)

    @cached_property
    def most_bits(self) -> int:
        """The precision at which to give up. Elementary functions are quick at a million bits."""
        names = {node.data if node.op == "call" else node.op for node in self.nodes}
        return 1 << 21 if names <= _QUICK else 1 << 13 if "OdeSolution" in names else 1 << 16

    @cached_property
    def kernels(self) -> dict[int, list[int]]:
        """For each integral between fixed ends, the largest parts of its integrand that are free
        of the variable and of all else that is bound. They are the same at each of its values."""
        moving = sum({1, *(1 << node.data for node in self.nodes if node.op in _BINDERS)})

        def parts(step: int, slot: int) -> set[int]:
            node = self.nodes[step]
            if not node.free >> slot & 1 or step == slot:
                return set()
            if node.free & moving | 1 << slot == 1 << slot:
                return {step}
            eager = node.op in ("Add", "Mul", "call")
            return set().union(*(parts(i, slot) for i in node.args if eager))

        return {
            step: sorted(parts(node.args[0], node.data))
            for step, node in enumerate(self.nodes)
            if node.op == "Integral"
            and node.free & moving
            and not any(self.nodes[i].free & moving for i in node.args[1:])
        }

    def inputs(self, step: int) -> list[int]:
        """The steps of the symbols that a step depends on."""
        return [slot for slot in self.slots.values() if self.nodes[step].free >> slot & 1]


@lru_cache(maxsize=256)
def compiled(expr: sp.Basic, variable: sp.Symbol, conditions: tuple[sp.Basic, ...] = ()) -> Program:
    """Compile `expr`, gathering in each sum and product what does not depend on `variable`.

    The program has no value where one of the conditions fails.
    """
    builder = Builder(variable)
    result = builder.step(expr)
    if conditions:
        guard = builder.gathered("And", map(builder.step, conditions))
        result = builder.emit("Piecewise", (result, guard))
    kinks = tuple(builder.switches_in(result, builder.slots[variable], 0, set()))
    return Program(tuple(builder.nodes), result, builder.slots, builder.switches, kinks)


class Builder:
    """Turns expressions into steps; `step(expr)` is the number of the step that computes one."""

    def __init__(self, variable: sp.Symbol) -> None:
        self.nodes: list[Node] = []
        self.slots: dict[sp.Symbol, int] = {}
        self.switches: dict[int, tuple[Switch, ...]] = {}
        self.steps: dict[sp.Basic, int] = {}
        self.known: dict[tuple[Any, ...], int] = {}
        self.moving = [self.step(variable)]

    def emit(self, op: str, args: Iterable[int] = (), data: Any = None, free: int = -1) -> int:
        key = (op, tuple(args), data)
        if key not in self.known:
            self.known[key] = len(self.nodes)
            self.nodes.append(Node(*key, self.free(key[1]) if free < 0 else free))
        return self.known[key]

    def free(self, steps: Iterable[int]) -> int:
        mask = 0
        for i in steps:
            mask |= self.nodes[i].free
        return mask

    def depends(self, step: int, slot: int) -> bool:
        return bool(self.nodes[step].free >> slot & 1)

    def step(self, expr: sp.Basic) -> int:
        if (found := self.steps.get(expr)) is None:
            found = self.steps[expr] = self.translate(expr)
        return found

    def translate(self, expr: sp.Basic) -> int:
        if expr.is_Symbol:
            self.slots[expr] = len(self.nodes)
            return self.emit("symbol", (), expr, 1 << len(self.nodes))
        if (expr.is_Atom and isinstance(expr, sp.Expr)) or isinstance(expr, sp.CRootOf):
            return self.emit("number", (), sp.Rational(expr) if expr.is_Float else expr)
        if expr is sp.true or expr is sp.false:
            return self.emit("truth", (), bool(expr))
        if expr.is_Add or expr.is_Mul:
            return self.gathered("Add" if expr.is_Add else "Mul", map(self.step, expr.args))
        if expr.is_Relational:
            return self.emit(expr.rel_op, map(self.step, expr.args))
        if isinstance(expr, _LOGIC):
            return self.emit(type(expr).__name__, map(self.step, expr.args))
        if isinstance(expr, sp.Piecewise):
            return self.emit("Piecewise", [self.step(x) for pair in expr.args for x in pair.args])
        if isinstance(expr, sp.Integral | sp.Sum | sp.Product):
            return self.ranged(type(expr).__name__, expr.function, expr.limits)
        if isinstance(expr, sp.Derivative | sp.Subs):
            return self.calculus(expr)
        return self.call(expr)

    def call(self, expr: sp.Basic) -> int:
        if isinstance(expr, DeterminantRoot):
            return self.step(expr.lowered())
        if isinstance(expr, PolynomialRoot):
            roots = self.emit("roots", map(self.step, expr.args[1:]))
            return self.emit("item", (roots, self.step(expr.args[0])))
        if isinstance(expr, LinearSolution):
            k, rows = expr.args
            if rows not in self.steps:
                entries = [self.step(entry) for row in rows for entry in row]
                self.steps[rows] = self.emit("solve", entries, len(rows))
            return self.emit("item", (self.steps[rows], self.step(k)))
        if isinstance(expr, ImplicitRoot):
            (s,), g = expr.args[0].args
            ends = map(self.step, expr.args[1:])
            return self.binder("ImplicitRoot", self.step(g), self.step(s), *ends)
        if isinstance(expr, NoFormula):
            return self.emit("NoFormula", (), expr.reason)
        if isinstance(expr, PartialDerivative):
            name, orders, *args = expr.args
            return self.emit("partial", map(self.step, args), (name.name, tuple(map(int, orders))))
        if isinstance(expr, Special) and hasattr(expr, "computed"):  # it evaluates itself
            symbols = tuple(sorted(expr.free_symbols, key=str))
            return self.emit("computed", map(self.step, symbols), (expr, symbols))
        if isinstance(expr, sp.UnevaluatedExpr):
            return self.step(expr.args[0])
        if isinstance(expr, sp.KroneckerDelta):
            return self.step(sp.Piecewise((1, sp.Eq(*expr.args[:2])), (0, True)))
        if isinstance(expr, AppliedUndef):
            raise InputError(
                f"{expr} is an unspecified function, so there is no number to compute. "
                "Put an expression in its place."
            )
        name, args = flat_call(expr)
        if name not in FUNCTIONS and not isinstance(expr, sp.hyper):
            raise Unsupported(f"The function {name} cannot be evaluated. Write it in other terms.")
        return self.emit("call", map(self.step, args), name)

    def gathered(self, op: str, steps: Iterable[int]) -> int:
        """A sum or product, nested so that what changes least is combined first."""
        rest = list(steps)
        for slot in self.moving[::-1]:
            still = [i for i in rest if not self.depends(i, slot)]
            if 1 < len(still) < len(rest):
                rest = [self.gathered(op, still), *(i for i in rest if self.depends(i, slot))]
            if len(still) < len(rest):
                break
        if not rest:
            return self.step(sp.Integer(op == "Mul"))
        return rest[0] if len(rest) == 1 else self.emit(op, rest)

    def binder(self, op: str, body: int, slot: int, *others: int) -> int:
        free = self.nodes[body].free & ~(1 << slot) | self.free(others)
        return self.emit(op, (body, *others), slot, free)

    def calculus(self, expr: sp.Basic) -> int:
        body = self.step(expr.expr)
        if isinstance(expr, sp.Subs):
            for symbol, point in zip(expr.variables, expr.point, strict=True):
                body = self.binder("Subs", body, self.step(symbol), self.step(point))
            return body
        for slot in map(self.step, expr.variables):
            body = self.binder("Derivative", body, slot, slot)
        return body

    def ranged(self, op: str, function: sp.Expr, limits: tuple[sp.Tuple, ...]) -> int:
        if len(limits[-1]) != 3:
            raise Unsupported(f"An {op} without both limits has no value. Give its limits.")
        slot, low, high = map(self.step, limits[-1])
        self.moving.append(slot)
        body = self.ranged(op, function, limits[:-1]) if limits[:-1] else self.step(function)
        inside, outside = ([body], []) if op == "Product" else self.factors(body, slot)
        body = self.gathered("Mul", inside)
        self.moving.pop()
        if op == "Integral":
            found = tuple(self.switches_in(body, slot, 0, set()))
            self.switches[self.binder(op, body, slot, low, high)] = found
        return self.gathered("Mul", [*outside, self.binder(op, body, slot, low, high)])

    def factors(self, step: int, slot: int) -> tuple[list[int], list[int]]:
        """The factors of a step that depend on a symbol, and those that do not."""
        node = self.nodes[step]
        if not self.depends(step, slot):
            return [], [step]
        if node.op == "Mul":
            parts = [self.factors(i, slot) for i in node.args]
            return [i for part in parts for i in part[0]], [i for part in parts for i in part[1]]
        if node.op == "call" and node.data == "exp":
            inside, outside = self.terms(node.args[0], slot)
            if outside:
                one, other = (self.gathered("Add", terms) for terms in (inside, outside))
                return [self.emit("call", [one], "exp")], [self.emit("call", [other], "exp")]
        return [step], []

    def terms(self, step: int, slot: int) -> tuple[list[int], list[int]]:
        """The same for the terms of a step, multiplying out k (x + y)."""
        node = self.nodes[step]
        if not self.depends(step, slot):
            return [], [step]
        moving = [i for i in node.args if self.depends(i, slot)]
        if node.op == "Add":
            parts = [self.terms(i, slot) for i in node.args]
            return [i for part in parts for i in part[0]], [i for part in parts for i in part[1]]
        if node.op == "Mul" and len(moving) == 1:
            inside, outside = self.terms(moving[0], slot)
            weight = [i for i in node.args if i != moving[0]]
            if outside:
                one, other = (self.gathered("Add", terms) for terms in (inside, outside))
                return [self.emit("Mul", [*weight, one])], [self.emit("Mul", [*weight, other])]
        return [step], []

    def switches_in(self, step: int, slot: int, hidden: int, seen: set[int]) -> Iterator[Switch]:
        """What may put a kink or a jump into a step; `hidden` marks symbols bound further in."""
        if step in seen or not self.depends(step, slot):
            return
        seen.add(step)
        node = self.nodes[step]
        name = node.data if node.op == "call" else node.op
        tests = []
        if name in (*RELATIONS, "Min", "Max"):
            minus = self.step(sp.S.NegativeOne)
            pairs = combinations(node.args, 2)
            tests = [self.emit("Add", (x, self.emit("Mul", (minus, y)))) for x, y in pairs]
        elif name in ("Abs", "sign", "Heaviside", "floor", "ceiling"):
            tests = [node.args[0]]
        elif name in _BINDERS:
            if name == "Integral":
                yield from self.switches_at_ends(node, slot, hidden)
            hidden |= 1 << node.data
        elif name == "computed" and (kinks := getattr(node.data[0], "kinks", None)):
            point, levels = self.step(kinks.args[0]), self.step(kinks)
            if self.linear(point, slot) and not self.nodes[levels].free & hidden:
                yield Switch(point, True, False, levels)
        for test in tests:
            if self.depends(test, slot) and not self.nodes[test].free & hidden:
                yield Switch(test, self.linear(test, slot), name in ("floor", "ceiling"))
        for arg in node.args:
            yield from self.switches_in(arg, slot, hidden, seen)

    def switches_at_ends(self, integral: Node, slot: int, hidden: int) -> Iterator[Switch]:
        """An integral has a kink where one of its integrand passes an end."""
        body, *ends = integral.args
        for switch in self.switches_in(body, slot, hidden, set()):
            if switch.levels is None or not self.depends(switch.node, integral.data):
                continue
            for end in (end for end in ends if not self.nodes[end].free & (hidden | 1 << slot)):
                node, levels = (
                    self.binder("Subs", step, integral.data, end)
                    for step in (switch.node, switch.levels)
                )
                yield switch._replace(node=node, levels=levels)

    def linear(self, step: int, slot: int) -> bool:
        node = self.nodes[step]
        moving = [i for i in node.args if self.depends(i, slot)]
        if node.op == "Add" or (node.op == "Mul" and len(moving) == 1):
            return all(self.linear(i, slot) for i in moving)
        return step == slot
