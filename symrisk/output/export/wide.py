"""A formula as code on the wide numbers of the C and R templates: 106 bits and any exponent."""

from collections.abc import Mapping
from fractions import Fraction
from functools import reduce

import sympy as sp

from symrisk.output.export.doubles import Line
from symrisk.output.export.forms import other_forms
from symrisk.output.export.program import (
    Inexpressible,
    Program,
    by_determinants,
    in_basic_functions,
    quotient,
    sides,
    signed_terms,
)
from symrisk.output.export.source import Identifiers
from symrisk.output.notation import kind

_FUNCTIONS = {"exp", "log", "sin", "cos", "atan", "erf", "erfc", "gamma", "Abs", "floor"}
_FUNCTIONS |= {"uppergamma", "lowergamma"}
_SIGNS = {"<": 1, "==": 2, "<=": 3, ">": 4, "!=": 5, ">=": 6}  # bits: below, equal, above
_LONGEST = 160  # characters of an expression that gets no line of its own


class Wide:
    """Collects `lines`. `choices` counts the conditions, whose outcomes a limit holds fixed."""

    def __init__(
        self, program: Program, language: str, names: Identifiers, inputs: Mapping[sp.Symbol, str]
    ) -> None:
        self.program, self.names = program, names
        self.prefix, self.infinity = ("w_", "INFINITY") if language == "c" else (".w_", "Inf")
        self.nan = "NAN" if language == "c" else "NaN"
        self.definitions = dict(program.definitions)
        self.lines: list[Line] = []
        self.choices = 0
        self.done: dict[sp.Basic, str] = dict(inputs)

    def result(self) -> str:
        """Code for the value. Choice 0 is whether the inputs are valid.

        Equal forms of the formula follow it; a line with no name returns early if it is accurate.
        """
        valid = self._choice(sp.And(*self.program.conditions, evaluate=False))
        valid = self.stored(self.call("exact", valid), "valid")
        best = self.stored(self.call("if_valid", valid, self.value(self.program.body)), "value")
        for number, form in enumerate(other_forms(self.program), start=2):
            self.lines.append(Line("", best, False))
            other = self.call("if_valid", valid, self.value(form))
            best = self.stored(self.call("better", best, other), f"form_{number}")
        return best

    def call(self, function: str, *arguments: object) -> str:
        return f"{self.prefix}{function}({', '.join(map(str, arguments))})"

    def stored(self, code: str, name: str = "") -> str:
        if code.isidentifier():
            return code
        name = self.names.new(name) if name else self.names.numbered("t")
        self.lines.append(Line(name, code, False))
        return name

    def value(self, node: sp.Expr) -> str:
        if node in self.done:
            return self.done[node]
        if node in self.definitions:
            inner = self.definitions[node]
            code = self.done[inner] = self.stored(
                self.done.get(inner) or self._new(inner), node.name
            )
        else:
            code = self._new(node)
        shared = self.program.uses[node] > 1 and node.args
        self.done[node] = self.stored(code) if shared or len(code) > _LONGEST else code
        return self.done[node]

    def _chain(self, first: str, rest: list[tuple[str, str]]) -> str:
        for operation, operand in rest:
            first = self.call(
                operation, self.stored(first) if len(first) > _LONGEST else first, operand
            )
        return first

    def _new(self, node: sp.Expr) -> str:
        if node in self.definitions:
            return self.value(node)
        if (basic := in_basic_functions(node)) is not None:
            return self.value(basic)
        if node.is_Rational or node is sp.pi:
            return self._number(node)
        if node in (sp.oo, -sp.oo) or kind(node) == "NoFormula":
            return self.call(
                "exact", self.nan if node.args else "-" * (node != sp.oo) + self.infinity
            )
        if node.is_Add:
            (minus, first), *rest = [(m, self.value(term)) for m, term in signed_terms(node)]
            first = self.call("neg", first) if minus else first
            return self._chain(first, [("sub" if m else "add", term) for m, term in rest])
        if node.is_Mul or (node.is_Pow and node.exp.is_Rational and node.exp < 0):
            negative, (top, *above), below = quotient(node)
            steps = [("mul", self.value(f)) for f in above] + [
                ("div", self.value(f)) for f in below
            ]
            code = self._chain(self.value(top), steps)
            return self.call("neg", code) if negative else code
        if node.is_Pow:
            if node.exp is sp.S.Half:
                return self.call("sqrt", self.value(node.base))
            if node.exp.is_Integer:
                return self.call("powi", self.value(node.base), node.exp)
            return self.call("pow", *map(self.value, node.args))
        return self._function(node)

    def _function(self, node: sp.Expr) -> str:
        if kind(node) in _FUNCTIONS:
            return self.call(kind(node).lower(), *map(self.value, node.args))
        if kind(node) == "AppliedUndef":
            return self.value(self.program.called(node))
        if kind(node) == "LinearSolution":
            ratio, minors = by_determinants(node)
            self.definitions |= minors
            return self.value(ratio)
        if kind(node) != "Piecewise":
            raise Inexpressible(kind(node))
        code = self.call("exact", self.nan)
        for expr, condition in reversed(node.args):
            value = self.value(expr)
            if condition is not sp.true:
                value = self.call("where", self._choice(condition), value, code)
            code = self.stored(value)
        return code

    def _number(self, node: sp.Expr) -> str:
        if node.is_Integer and abs(node) < 2**53:
            return self.call("exact", node)
        rational = node if node.is_Rational else sp.Rational(node.evalf(40))
        exponent = int(rational.p).bit_length() - int(rational.q).bit_length()
        scaled = Fraction(int(rational.p), int(rational.q)) / Fraction(2) ** exponent
        high = float(scaled)
        low = float(scaled - Fraction(high))
        return self.call("make", high.hex(), low.hex(), "1e-31" if low else 0, exponent)

    def _choice(self, condition: sp.Basic) -> str:
        number, self.choices = self.choices, self.choices + 1
        return self.call("choice", "path", number, self._test(condition))

    def _test(self, condition: sp.Basic) -> str:
        if isinstance(condition, sp.And | sp.Or):
            parts = map(self._test, condition.args)
            return reduce(lambda a, b: self.call(kind(condition).lower(), a, b), parts)
        if isinstance(condition, sp.Not):
            return self.call("not", self._test(condition.args[0]))
        halves = sides(condition)
        plain = all(map(self.program.is_given, halves))
        tie = "0" if plain and not any(s.is_Rational and s.q > 1 for s in halves) else "4e-16"
        return self.call("compare", *map(self.value, halves), _SIGNS[condition.rel_op], tie)
