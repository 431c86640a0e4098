"""A formula as code on the wide numbers of the C and R templates: 106 bits and any exponent."""

from collections.abc import Mapping
from fractions import Fraction
from functools import reduce

import sympy as sp

from symrisk.output.export.doubles import Line
from symrisk.output.export.program import Inexpressible, Program, called
from symrisk.output.export.source import Identifiers

_FUNCTIONS = {"exp", "log", "sin", "cos", "atan", "erf", "erfc", "gamma", "Abs", "floor"}
_FUNCTIONS |= {"Pow", "uppergamma", "lowergamma"}
_SIGNS = {"<": 1, "==": 2, "<=": 3, ">": 4, "!=": 5, ">=": 6}  # bits: below, equal, above
_LONGEST = 160  # characters of an expression that gets no line of its own


class Wide:
    """Collects `lines`. `choices` counts the conditions, whose outcomes a limit holds fixed."""

    def __init__(
        self, program: Program, language: str, names: Identifiers, inputs: Mapping[int, str]
    ) -> None:
        self.program, self.names = program, names
        self.prefix, self.infinity = ("w_", "INFINITY") if language == "c" else (".w_", "Inf")
        self.nan = "NAN" if language == "c" else "NaN"
        self.lines: list[Line] = []
        self.choices = 0
        self.done = dict(inputs)

    def result(self) -> str:
        """Code for the value. Choice 0 is whether the inputs are valid.

        Equal forms of the formula follow it; a line with no name returns early if it is accurate.
        """
        valid = self._choice(self.program.emit("And", self.program.tests))
        valid = self.stored(self.call("exact", valid), "valid")
        body, *others = self.program.forms
        best = self.stored(self.call("if_valid", valid, self.value(body)), "value")
        for number, form in enumerate(others, start=2):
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

    def value(self, step: int) -> str:
        if step not in self.done:
            code, name = self._new(step), self.program.names.get(step, "")
            shared = self.program.uses[step] > 1 and self.program.nodes[step].args
            self.done[step] = (
                self.stored(code, name) if name or shared or len(code) > _LONGEST else code
            )
        return self.done[step]

    def _chain(self, first: str, rest: list[tuple[str, str]]) -> str:
        for operation, operand in rest:
            first = self.call(
                operation, self.stored(first) if len(first) > _LONGEST else first, operand
            )
        return first

    def _new(self, step: int) -> str:
        program = self.program
        operation, args, number = program.parts(step)
        if number.is_real:
            return self._number(number)
        if number.is_extended_real:
            return self.call("exact", "-" * bool(number < 0) + self.infinity)
        if operation == "Add":
            (minus, first), *rest = [
                (m, self.value(term)) for m, term in program.signed_terms(step)
            ]
            first = self.call("neg", first) if minus else first
            return self._chain(first, [("sub" if m else "add", term) for m, term in rest])
        if program.is_product(step):
            negative, (top, *above), below = program.quotient(step)
            rest_above = [("mul", self.value(factor)) for factor in above]
            code = self._chain(
                self.value(top), rest_above + [("div", self.value(f)) for f in below]
            )
            return self.call("neg", code) if negative else code
        if operation == "Pow" and program.number(args[1]) is sp.S.Half:
            return self.call("sqrt", self.value(args[0]))
        if operation == "Pow" and program.number(args[1]).is_Integer:
            return self.call("powi", self.value(args[0]), program.number(args[1]))
        if operation in _FUNCTIONS:
            return self.call(operation.lower(), *map(self.value, args))
        if operation == "item":
            return self.value(program.by_determinants(step))
        if operation not in ("Piecewise", "NoFormula"):
            raise Inexpressible(called(operation, program.nodes[step].data))
        code = self.call("exact", self.nan)
        for expr, condition in zip(args[-2::-2], args[::-2], strict=True):
            value = self.value(expr)
            if program.nodes[condition].data is not True:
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

    def _choice(self, condition: int) -> str:
        number, self.choices = self.choices, self.choices + 1
        return self.call("choice", "path", number, self._test(condition))

    def _test(self, condition: int) -> str:
        operation, args = self.program.operation(condition), self.program.nodes[condition].args
        if operation == "Not":
            return self.call("not", self._test(args[0]))
        if operation not in _SIGNS:
            parts = [self._test(arg) for arg in args] or ["1"]
            return reduce(lambda a, b: self.call(operation.lower(), a, b), parts)
        fractions = (self.program.number(side).is_noninteger for side in args)
        tie = "0" if all(map(self.program.is_given, args)) and not any(fractions) else "4e-16"
        return self.call("compare", *map(self.value, args), _SIGNS[operation], tie)
