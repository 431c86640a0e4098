"""A formula made ready for export: the evaluator's program, in the functions that targets have."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import sympy as sp

from symrisk.derivation import Derivation, written_out
from symrisk.errors import Unsupported
from symrisk.evaluate.program import Builder
from symrisk.model import Model, Quantity, assumptions, parameters, process_of, requirements, u
from symrisk.output import render
from symrisk.output.export.forms import other_forms
from symrisk.output.export.source import description
from symrisk.output.notation import GLOSSARY, kind
from symrisk.output.shape import with_one_exponential, with_reflected_erfc

LARGEST_SYSTEM = 6  # unknowns that are solved for by determinants
_WORDS = {
    "roots": "the roots of a polynomial",
    "ImplicitRoot": "the root of an equation",
    "number": "complex numbers",
    "GaussU": "a hypergeometric function",
    "lowergamma": "the lower incomplete gamma function",
    "Integral": "an integral",
    "Sum": "a series",
    **dict.fromkeys(("OdeSolution", "OdeCoefficient", "Tuple"), "a function defined by its ODE"),
}


class Inexpressible(Exception):
    """The target has no accurate form of this part of a formula."""


class Program(Builder):
    """The steps of a formula's `forms`, which are equal, and of the `tests` that it must pass."""

    def __init__(
        self,
        derivation: Derivation,
        model: Model,
        quantity: Quantity,
        values: Mapping[str, sp.Expr],
        title: str,
    ) -> None:
        self.name, self.derivation = quantity.name, derivation
        self.definitions = {d.name: d.value for d in derivation.where if d.name.is_Symbol}
        self.names: dict[int, str] = {}  # of the steps that the "where" list names
        super().__init__(u)
        order = {name: place for place, name in enumerate(values)}
        inputs = sorted(parameters(model, quantity), key=lambda s: order.get(s.name, len(order)))
        self.inputs = {self.step(symbol): symbol for symbol in (u, *inputs)}
        self.defaults = {s.name: values[s.name] for s in inputs if s.name in values}
        self.conditions = _conditions(derivation, model, quantity)
        self.tests = [self.step(condition) for condition in self.conditions]
        self.forms = [self.step(derivation.body)]
        self.uses = Counter(arg for node in self.nodes for arg in node.args)
        self.forms += map(self.step, other_forms(derivation.body, self.definitions))
        bounds = (c for c in self.conditions if hasattr(c, "gts") and c.lts.is_Number)
        self.never_negative = {self.step(c.gts) for c in bounds if c.lts >= 0}
        formula = render.render(replace(derivation, conditions=self.conditions), (), "text")
        self.header = (*description(model, quantity, title), "", "Formula", *formula.splitlines())

    def translate(self, expr: sp.Basic) -> int:
        if expr in self.definitions:
            self.names.setdefault(step := self.step(self.definitions[expr]), expr.name)
            return step
        if kind(expr) == "AppliedUndef":
            if all(entry.name.func != expr.func for entry in self.derivation.where):
                raise Unsupported(
                    f"export: the formula holds the unspecified function {expr.func}, so it has "
                    "no numbers. Write the function out in the model."
                )
            return self.step(written_out(expr, self.derivation.where))
        if kind(expr) in ("OdeSolution", "OdeCoefficient"):
            return self.emit(kind(expr), [self.step(expr.args[4])], expr)
        if isinstance(expr, sp.Subs | sp.Derivative):  # perhaps of a function of the "where" list
            if (slope := written_out(expr, self.derivation.where)).func is not expr.func:
                return self.step(slope)
        elif expr.is_Relational:
            return self.emit(expr.rel_op, map(self.step, _sides(expr)))
        if expr.is_Mul:
            return self.gathered("Mul", map(self.step, with_one_exponential(expr.args)))
        basic = _in_basic_functions(expr)
        return super().translate(expr) if basic is None else self.step(basic)

    def operation(self, step: int) -> str:
        """What a step does: its function, if it is a call."""
        node = self.nodes[step]
        return str(node.data if node.op == "call" else node.op)

    def number(self, step: int) -> sp.Expr:
        """The value of a step that is a number, and otherwise nan."""
        return self.nodes[step].data if self.nodes[step].op == "number" else sp.nan

    def parts(self, step: int) -> tuple[str, tuple[int, ...], sp.Expr]:
        """The operation of a step, its arguments and its number."""
        return self.operation(step), self.nodes[step].args, self.number(step)

    def varies(self, step: int) -> bool:
        return self.depends(step, self.slots[u])

    def is_given(self, step: int) -> bool:
        """Whether a step is a number, an input or the floor of one, and so holds no error."""
        inner = self.nodes[step].args[0] if self.operation(step) == "floor" else step
        return bool(self.number(inner).is_Rational) or inner in self.inputs

    def is_product(self, step: int) -> bool:
        return self.operation(step) == "Mul" or self._inverse(step) is not None

    def _inverse(self, step: int) -> int | None:
        """x^k, if the step is x^-k."""
        if self.operation(step) != "Pow":
            return None
        base, power = self.nodes[step].args[0], -self.number(self.nodes[step].args[1])
        if not (power.is_Rational and power > 0):
            return None
        return base if power == 1 else self.emit("call", (base, self.step(power)), "Pow")

    def signed(self, step: int) -> tuple[bool, int]:
        """A step as (is negative, size)."""
        if self.number(step).is_extended_negative:
            return True, self.step(-self.number(step))
        if self.operation(step) != "Mul" or step in self.names:
            return False, step
        signs, sizes = zip(*map(self.signed, self.nodes[step].args), strict=True)
        rest = [size for size in sizes if self.number(size) != 1]
        return sum(signs) % 2 == 1, self.gathered("Mul", rest) if any(signs) else step

    def signed_terms(self, step: int) -> list[tuple[bool, int]]:
        """The terms of a sum, those that are added first."""
        return sorted(map(self.signed, self.nodes[step].args), key=lambda term: term[0])

    def quotient(self, step: int) -> tuple[bool, list[int], list[int]]:
        """A product as (is negative, factors above, factors below)."""
        factors = self.nodes[step].args if self.operation(step) == "Mul" else [step]
        signs, sizes = zip(*map(self.signed, factors), strict=True)
        above, below, one = [], [], self.step(sp.S.One)
        for size in sizes:
            number, inverse = self.number(size), self._inverse(size)
            if number.is_Rational:
                size, inverse = self.step(sp.Integer(number.p)), self.step(sp.Integer(number.q))
            elif inverse is not None:
                size = one
            above += [size] * (size != one)
            below += [inverse] if inverse is not None and inverse != one else []
        return sum(signs) % 2 == 1, above or [one], below

    def by_determinants(self, step: int) -> int:
        """An unknown of a linear system by Cramer's rule."""
        system, k = self.nodes[self.nodes[step].args[0]], self.number(self.nodes[step].args[1])
        if system.op != "solve":
            raise Inexpressible(called(system.op))
        size, minus = system.data, self.step(sp.S.NegativeOne)
        if size > LARGEST_SYSTEM:
            raise Inexpressible(f"a linear system in {size} unknowns")

        @cache
        def minor(columns: tuple[int, ...]) -> list[int]:
            """The factors of the determinant of the first rows in these columns."""
            last, terms = len(columns) - 1, []
            for j, column in enumerate(columns):
                factors = [system.args[last * (size + 1) + column], *[minus] * ((last + j) % 2)]
                factors += minor(columns[:j] + columns[j + 1 :])
                if all(self.number(factor) != 0 for factor in factors):
                    terms.append(self.gathered("Mul", factors))
            return [self.gathered("Add", terms)] if columns else []

        above = minor(tuple(j for j in range(size + 1) if j != k - 1))
        below = self.emit("call", [*minor(tuple(range(size))), minus], "Pow")
        return self.gathered("Mul", [*above, below, *[minus] * int((size - k) % 2)])


def called(operation: str, data: object = None) -> str:
    """An operation in words."""
    if operation == "computed" and isinstance(data, tuple):
        operation = kind(data[0])
    if operation[0].isdigit():
        return GLOSSARY["hyp1f1"][2] if operation == "1F1" else "a hypergeometric function"
    return GLOSSARY[operation][2] if operation in GLOSSARY else _WORDS.get(operation, operation)


def _conditions(derivation: Derivation, model: Model, quantity: Quantity) -> tuple[sp.Basic, ...]:
    stated = (*assumptions(model, quantity), *requirements(model, quantity), *derivation.conditions)
    start = [u >= 0] if process_of(model).lowest_start == 0 else []
    single = dict.fromkeys(part for c in (*start, *stated) for part in sp.And.make_args(c))
    implied = {sp.true, *(sp.Ge(c.lhs, c.rhs) for c in single if isinstance(c, sp.Gt))}
    return tuple(c for c in single if c not in implied)


def _sides(relation: sp.Basic) -> tuple[sp.Expr, sp.Expr]:
    """Both sides with the minus signs moved across, so that their size measures a tie."""
    terms: tuple[list[sp.Expr], list[sp.Expr]] = ([], [])
    for side, expr in enumerate(relation.args):
        for term in sp.Add.make_args(expr):
            moves = term.as_coeff_Mul()[0].is_negative
            terms[side ^ bool(moves)].append(-term if moves else term)
    return sp.Add(*terms[0]), sp.Add(*terms[1])


def _in_basic_functions(node: sp.Basic) -> sp.Expr | None:
    """The node in the few functions that the C and R templates hold, if it is not already."""
    name, args = kind(node), node.args
    if name in ("sinh", "cosh", "tanh", "coth", "asinh", "acosh", "atanh"):
        x = sp.Dummy()
        return node.func(x).rewrite(sp.log if name[0] == "a" else sp.exp).xreplace({x: args[0]})
    if name == "tan":
        return sp.Mul(sp.sin(*args), 1 / sp.cos(*args))
    if name == "factorial":
        return sp.gamma(args[0] + 1)
    if name == "uppergamma" and args[1] == 0:
        return sp.gamma(args[0])
    if name == "expint":
        return args[1] ** (args[0] - 1) * sp.uppergamma(1 - args[0], args[1], evaluate=False)
    if name in ("Min", "Max"):
        rest = node.func(*args[1:], evaluate=False) if args[2:] else args[1]
        first = (sp.Le if name == "Min" else sp.Ge)(args[0], rest, evaluate=False)
        return sp.Piecewise((args[0], first), (rest, True), evaluate=False)
    if name == "Exp1":
        return sp.exp(1, evaluate=False)
    return with_reflected_erfc(node) if name == "Add" else None
