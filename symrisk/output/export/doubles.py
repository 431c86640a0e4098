"""A formula as straight-line code in doubles, beside a running bound on its rounding error.

Each value x that can lose digits has a companion `x_loss`: a first-order bound on its relative
error, in units of 2^-53. The caller turns to higher precision where the bound is too large.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import sympy as sp

from symrisk.evaluate.program import RELATIONS
from symrisk.output.export.program import Inexpressible, Program, called
from symrisk.output.export.source import Identifiers

# Code for each operation, by language. An operation that a language lacks is left out.
_SHARED = {name: name + "({})" for name in ("exp", "log", "sqrt", "sin", "cos", "atan", "floor")}
OPERATIONS = {
    "c": _SHARED
    | {"Abs": "fabs({})", "erf": "erf({})", "erfc": "erfc({})", "gamma": "tgamma({})"}
    | {"Pow": "pow({}, {})", "if": "({} ? {} : {})", "And": " && ", "Or": " || ", "Not": "!({})"}
    | {"oo": "INFINITY", "nan": "NAN", "helper": ""},
    "r": _SHARED
    | {"Abs": "abs({})", "erf": ".erf({})", "erfc": ".erfc({})", "gamma": "base::gamma({})"}
    | {"uppergamma": ".incomplete({}, {}, FALSE)", "lowergamma": ".incomplete({}, {}, TRUE)"}
    | {"Pow": "({})^({})", "if": ".where({}, {}, {})", "And": " & ", "Or": " | ", "Not": "(!({}))"}
    | {"oo": "Inf", "nan": "NaN", "helper": "."},
    "python": {name: "np." + code.replace("atan", "arctan") for name, code in _SHARED.items()}
    | {name: f"special.{name}({{}})" for name in ("erf", "erfc", "gamma")}
    | {"uppergamma": "_upper_gamma({}, {})", "lowergamma": "_lower_gamma({}, {})"}
    | {"Abs": "abs({})", "1F1": "_kummer({}, {}, {})"}
    | {"Pow": "np.power({}, {})", "if": "np.where({}, {}, {})", "And": " & ", "Or": " | "}
    | {"Not": "np.logical_not({})", "oo": "np.inf", "nan": "np.nan", "helper": "_"},
}

# The loss of v = f(x, y, z), from those of the arguments: dx, dy, dz.
_INCOMPLETE = "(|y| + |x| + 1)*({dy} + 4) + (|x|*(|log y| + |log x|) + 2)*({dx} + 4) + 64"
_LOSSES = {
    "exp": "|x|*{dx} + 2",
    "log": "{dx}/|v| + 2",
    "Pow": "|y|*({dx} + |log x|*{dy}) + 2",
    "sin": "|x|*{dx}/|v| + 2",
    "cos": "|x|*{dx}/|v| + 2",
    "atan": "{dx} + 2",
    "erf": "{dx} + 32",
    "erfc": "|x|*({x} + |x| + 2)*({dx} + 2) + 16",
    "gamma": "(|x|*|log x| + 2)*({dx} + 2) + 16",
    "uppergamma": _INCOMPLETE,
    "lowergamma": _INCOMPLETE,
    "1F1": "|z|*({dx} + {dy} + {dz}) + 500",
}
SUM, PRODUCT, ATOM = range(3)


@dataclass(frozen=True)
class Loss:
    """A constant plus multiples of variables."""

    constant: float = 0.0
    variables: Mapping[str, float] = field(default_factory=dict)

    def __add__(self, other: "Loss") -> "Loss":
        together = Counter(self.variables)
        together.update(other.variables)
        return Loss(self.constant + other.constant, together)

    def __mul__(self, times: float) -> "Loss":
        return Loss(times * self.constant, {name: times * k for name, k in self.variables.items()})

    def __str__(self) -> str:
        terms = [name if k == 1 else f"{k:g}*{name}" for name, k in self.variables.items()]
        terms += [f"{self.constant:g}"] * bool(self.constant or not terms)
        return terms[0] if len(terms) == 1 else f"({' + '.join(terms)})"


@dataclass(frozen=True)
class Value:
    code: str
    loss: Loss = field(default_factory=Loss)
    binding: int = ATOM
    varies: bool = False  # with u
    positive: bool = False

    def bound_as(self, binding: int) -> str:
        return self.code if self.binding >= binding else f"({self.code})"


@dataclass(frozen=True)
class Line:
    name: str
    code: str
    varies: bool


class Doubles:
    """Collects `lines`. In Python, a constant with no form in doubles is left to `leaves`."""

    def __init__(
        self, program: Program, language: str, names: Identifiers, inputs: Mapping[int, str]
    ) -> None:
        self.program, self.language, self.names = program, language, names
        self.operations = OPERATIONS[language]
        self.lines: list[Line] = []
        self.leaves: dict[int, str] = {}
        self.done = {
            step: Value(name, Loss(1), ATOM, program.varies(step), step in program.never_negative)
            for step, name in inputs.items()
        }

    def result(self) -> str:
        """Code for the value: NaN unless it is valid and the bound vouches for it."""
        value = self.stored(self.value(self.program.forms[0]), "value")
        tests = [self.value(test) for test in self.program.tests]
        valid = self.operations["And"].join(test.bound_as(ATOM) for test in tests) or "1"
        loss = sum((test.loss for test in tests), value.loss)
        return f"{self.operations['helper']}trusted({value.code}, {loss}, {valid})"

    def stored(self, value: Value, name: str = "") -> Value:
        if value.code.isidentifier() or (
            not name and value.code[0].isdigit() and value.binding == ATOM
        ):
            return value
        name = self.names.new(name) if name else self.names.numbered("t")
        self.lines.append(Line(name, value.code, value.varies))
        return replace(value, code=name, binding=ATOM)

    def bounded(self, value: Value, loss: str, check: str = "ranged") -> Value:
        """Give a stored value its companion."""
        name = self.names.new(value.code + "_loss")
        code = f"{self.operations['helper']}{check}({value.code}, {loss})" if check else loss
        self.lines.append(Line(name, code, value.varies))
        return replace(value, loss=Loss(0, {name: 1}))

    def value(self, step: int) -> Value:
        if step not in self.done:
            name = self.program.names.get(step, "")
            value = self._new(step, name)
            shared = self.program.uses[step] > 1 and self.program.nodes[step].args
            self.done[step] = self.stored(value, name) if name or shared else value
        return self.done[step]

    def _new(self, step: int, name: str) -> Value:
        program = self.program
        operation, args, number = program.parts(step)
        if number.is_extended_real:
            return self._number(number)
        if operation == "Add":
            return self._sum(step, name)
        if program.is_product(step):
            return self._product(step)
        if operation == "Pow":
            return self._power(args, name)
        if operation == "Piecewise":
            return self._cases(args, name)
        if operation in ("And", "Or", "Not", *RELATIONS):
            return self._test(operation, args)
        if operation == "NoFormula":
            return Value(self.operations["nan"])
        if operation == "floor" and program.is_given(step):
            inner = self.value(args[0])
            return replace(inner, code=self.operations["floor"].format(inner.code))
        if operation == "Abs":
            inner = self.value(args[0])
            return replace(inner, code=self._abs(inner), binding=ATOM, positive=True)
        if operation in _LOSSES and operation in self.operations:
            return self._function(operation, args, name)
        if self.language == "python" and not program.varies(step):
            self.leaves[step] = self.names.new(name) if name else self.names.numbered("k")
            return Value(self.leaves[step], Loss(2))
        if operation == "item":
            return self.value(program.by_determinants(step))
        raise Inexpressible(called(operation, program.nodes[step].data))

    def _number(self, node: sp.Expr) -> Value:
        number = abs(float(node))
        code = repr(number) if number < float("inf") else self.operations["oo"]
        exact = node.is_infinite or (number < 1e300 and sp.Rational(number) == abs(node))
        loss = Loss(0 if exact else 1 if 1e-100 < number < 1e100 else 1e300)
        if node.is_extended_negative:
            return Value(f"-{code}", loss, SUM)
        return Value(code, loss, positive=True)

    def _abs(self, value: Value) -> str:
        return value.code if value.positive else self.operations["Abs"].format(value.code)

    def _sum(self, step: int, name: str) -> Value:
        terms = [(minus, self.value(term)) for minus, term in self.program.signed_terms(step)]
        varies = any(term.varies for _, term in terms)
        positive = all(term.positive and not minus for minus, term in terms)
        harmless = positive and not any(term.loss.variables for _, term in terms)
        if not harmless:
            terms = [(minus, self.stored(term)) for minus, term in terms]
        code = " ".join(f"{'+-'[minus]} {term.bound_as(PRODUCT)}" for minus, term in terms)
        total = Value(code.removeprefix("+ "), Loss(), SUM, varies, positive)
        if harmless:
            return replace(
                total, loss=Loss(max(t.loss.constant for _, t in terms) + len(terms) - 1)
            )
        if not (varies or positive):  # a constant that is 0 would spoil the bound at every point
            nonzero = f"{self.operations['helper']}nonzero({total.code}, {terms[0][1].code})"
            total = replace(total, code=nonzero, binding=ATOM)
        total = self.stored(total, name)
        rounding = Loss(len(terms) - 1)
        error = " + ".join(f"{self._abs(term)}*{term.loss + rounding}" for _, term in terms)
        return self.bounded(total, error, "cancelled")

    def _product(self, step: int) -> Value:
        negative, *halves = self.program.quotient(step)
        above, below = ([self.value(factor) for factor in half] for half in halves)
        factors = [*above, *below]
        code = " * ".join(factor.bound_as(PRODUCT) for factor in above)
        code += "".join(f" / {factor.bound_as(ATOM)}" for factor in below)
        loss = sum((factor.loss for factor in factors), Loss(len(factors) - 1))
        positive = not negative and all(factor.positive for factor in factors)
        binding = SUM if negative else PRODUCT
        return Value("-" * negative + code, loss, binding, any(f.varies for f in factors), positive)

    def _power(self, args: tuple[int, ...], name: str) -> Value:
        base, power = self.value(args[0]), self.program.number(args[1])
        if power is sp.S.Half:
            code = self.operations["sqrt"].format(base.code)
            return Value(code, base.loss * 0.5 + Loss(1), ATOM, base.varies, base.positive)
        if power.is_Integer and power <= 4:
            base, times = self.stored(base), int(power)
            code, loss = " * ".join([base.code] * times), base.loss * times + Loss(times)
            return Value(code, loss, PRODUCT, base.varies, base.positive)
        return replace(self._function("Pow", args, name), positive=base.positive)

    def _function(self, function: str, arguments: tuple[int, ...], name: str) -> Value:
        args = [self.stored(self.value(argument)) for argument in arguments]
        code = self.operations[function].format(*(arg.code for arg in args))
        value = self.stored(Value(code, varies=any(arg.varies for arg in args)), name)
        loss = _LOSSES[function]
        if function == "Pow" and self.program.number(arguments[1]).is_Integer:
            loss = "|y|*{dx} + 2"
        fields: dict[str, str] = {}
        for letter, arg in zip("vxyz", [value, *args], strict=False):
            log = Value(self.operations["log"].format(arg.code))
            loss = loss.replace(f"|{letter}|", self._abs(arg))
            loss = loss.replace(f"|log {letter}|", self._abs(log))
            fields |= {letter: arg.code, f"d{letter}": str(arg.loss)}
        return self.bounded(
            value, loss.format(**fields), "capped" if function == "exp" else "ranged"
        )

    def _cases(self, cases: tuple[int, ...], name: str) -> Value:
        if not cases:
            return Value(self.operations["nan"])
        expr, condition, *rest = cases
        if self.program.nodes[condition].data is True:
            return self.value(expr)
        test, first, other = self.value(condition), self.value(expr), self._cases(tuple(rest), "")
        varies = test.varies or first.varies or other.varies
        choose = self.operations["if"].format
        value = self.stored(Value(choose(test.code, first.code, other.code), varies=varies), name)
        loss = choose(test.code, first.loss, other.loss)
        return self.bounded(value, f"{loss} + {test.loss}" if test.loss.variables else loss, "")

    def _test(self, operation: str, args: tuple[int, ...]) -> Value:
        """A condition. Its loss is 0, or infinite where the two sides are too near to tell."""
        parts = [self.value(arg) for arg in args]
        if operation not in RELATIONS:
            codes, sign = [part.bound_as(ATOM) for part in parts], self.operations[operation]
            code = sign.join(codes) if parts[1:] else sign.format(*codes)
            loss = sum((part.loss for part in parts), Loss())
            return Value(code, loss, SUM, any(part.varies for part in parts))
        left, right = map(self.stored, parts)
        varies = left.varies or right.varies
        test = Value(f"{left.code} {operation} {right.code}", Loss(), SUM, varies)
        if all(map(self.program.is_given, args)):
            return test
        name = self.names.numbered("doubt")
        arguments = f"{left.code}, {right.code}, {left.loss + right.loss}"
        self.lines.append(Line(name, f"{self.operations['helper']}doubt({arguments})", varies))
        return replace(test, loss=Loss(0, {name: 1}))
