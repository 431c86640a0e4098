"""One expression as one line of LaTeX, in the notation of a paper."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import sympy as sp

from symrisk.derivation import OtherMembers
from symrisk.output import names as spelling
from symrisk.output.latex.measure import width
from symrisk.output.notation import Printer, Vocabulary, kind
from symrisk.output.shape import BINDERS, Product, chains, primed, relation

SIGNS = {"==": "=", "!=": r"\ne", "<": "<", "<=": r"\le", ">": ">", ">=": r"\ge"}
_TALL = re.compile(r"\\(frac|int|sum|prod|begin|binom|left|lim)")
_CALLED = {
    "TricomiU": "U",
    "GaussU": r"\mathcal{U}",
    "gamma": r"\Gamma",
    "uppergamma": r"\Gamma",
    "airyai": r"\operatorname{Ai}",
    "airybi": r"\operatorname{Bi}",
    "airyaiprime": r"\operatorname{Ai}'",
    "airybiprime": r"\operatorname{Bi}'",
    "atan": r"\arctan",
    "Min": r"\min",
    "Max": r"\max",
    "re": r"\operatorname{Re}",
    "im": r"\operatorname{Im}",
    **{name: "\\" + name for name in ("log", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
}
_WITH_ORDER = {
    "HermiteH": "H",
    "expint": "E",
    "besseli": "I",
    "besselj": "J",
    "besselk": "K",
    "bessely": "Y",
}
_FENCES = {"Abs": ("|", "|"), "floor": (r"\lfloor", r"\rfloor"), "ceiling": (r"\lceil", r"\rceil")}
NEVER, IN_FRACTION, IN_SCRIPT = range(3)  # where a quotient takes a slash
_WIDEST_EXPONENT = 13.0  # ems; beyond it, exp(...) reads better


def bracket(tex: str, left: str = "(", right: str = ")") -> str:
    if _TALL.search(tex):
        return rf"\left{left} {tex} \right{right}"
    return f"{left}{' ' * (len(left) > 1)}{tex}{right}"


def call(head: str, arguments: str) -> str:
    inside = bracket(arguments)
    return head + (r"\!" if inside.startswith(r"\left") else "") + inside


class LatexPrinter(Printer):
    def __init__(self, vocabulary: Vocabulary, names: dict[sp.Basic, sp.Expr]) -> None:
        super().__init__(vocabulary, names)
        self.slashes = NEVER
        self.spellings = Counter(spelling.symbol(name) for name in vocabulary.given)

    def style(self) -> object:
        return self.slashes

    def script(self, node: sp.Basic) -> str:
        """An exponent, index or limit, where fractions take a slash."""
        before, self.slashes = self.slashes, IN_SCRIPT
        tex = self(node)
        self.slashes = before
        return tex

    inline = script  # in a sentence too

    def name(self, name: str) -> str:
        operator = spelling.SCRIPT_A * name.startswith(spelling.SCRIPT_A)
        name = operator + self.vocabulary.spelt(name.removeprefix(operator))
        tex = spelling.symbol(name)
        ambiguous = self.spellings[tex] > 1 and "_" not in name  # alpha1 beside alpha_1
        return spelling.word(name) if ambiguous else tex

    # Sums and products

    def signed(self, term: Product, first: bool) -> str:
        sign = ("-" if first else "- ") if term.negative else "" if first else "+ "
        return sign + self.unsigned(term, alone=first and not term.negative)

    def unsigned(self, term: Product, alone: bool = False) -> str:
        if not term.below:
            cases = any(isinstance(factor, sp.Piecewise) for factor in term.above)
            return self.factors(term.above, bare=alone and not cases)
        functions = any(map(self._is_function, term.above))
        if self.slashes == IN_SCRIPT or (self.slashes == IN_FRACTION and not functions):
            below = self.factors(term.below, bare=len(term.below) > 1)
            return f"{self.factors(term.above)}/{bracket(below) if len(term.below) > 1 else below}"
        above, beside = self.beside_fraction(term)
        fraction = self.fraction(above, term.below)
        if not beside:
            return fraction
        rest = self.factors(beside)
        return fraction + (" " if rest.startswith(r"\left") else r"\, ") + rest

    def fraction(self, above: Sequence[sp.Expr], below: Sequence[sp.Expr]) -> str:
        before, self.slashes = self.slashes, IN_FRACTION
        top, bottom = self.factors(above, bare=True), self.factors(below, bare=True)
        self.slashes = before
        return rf"\frac{{{top}}}{{{bottom}}}"

    def beside_fraction(self, term: Product) -> tuple[list[sp.Expr], list[sp.Expr]]:
        """The factors that stay in the numerator, and those that follow the fraction."""
        ratio = any(self._is_function(factor) for factor in term.below)
        above: list[sp.Expr] = []
        beside: list[sp.Expr] = []
        for factor in term.above:
            tall = self.is_sum(factor) and bool(_TALL.search(self(factor)))
            tall = tall and (len(term.above) > 1 or self._is_function(factor))
            follows = self._is_function(factor) and len(term.above) > 1
            outside = isinstance(self.shown(factor), (*BINDERS, OtherMembers, sp.Piecewise))
            (beside if outside or (not ratio and (tall or follows)) else above).append(factor)
        return above, beside

    def _is_function(self, factor: sp.Expr) -> bool:
        factor = self.shown(factor)
        if factor.is_Pow:
            return not factor.exp.is_Number or self._is_function(factor.base)
        if factor.is_Add or factor.is_Mul:
            return any(self._is_function(arg) for arg in factor.args)
        return not factor.is_Atom

    def factors(self, factors: Sequence[sp.Expr], bare: bool = False) -> str:
        if bare and len(factors) == 1:
            return self(factors[0])
        tex = ""
        for index, factor in enumerate(factors):
            part = self.factor(factor, last=index == len(factors) - 1)
            tex += self.gap(factors[index - 1], factor, part) + part if index else part
        return tex or "1"

    def factor(self, factor: sp.Expr, last: bool) -> str:
        shown = self.shown(factor)
        open_ended = isinstance(shown, sp.Sum | sp.Product | sp.Limit | OtherMembers) and not last
        enclosed = self.is_sum(factor) or open_ended or isinstance(shown, sp.Piecewise | sp.Mul)
        return bracket(self(factor)) if enclosed else self(factor)

    def gap(self, before: sp.Expr, factor: sp.Expr, tex: str) -> str:
        if tex[0].isdigit():
            return r" \cdot "
        words = r"\mathit" in tex + self(before) or r"\text" in tex + self(before)
        plain = before.is_Number or self.is_sum(before) or not self._is_function(factor)
        return r"\, " if (words or not plain) and not tex.startswith(r"\left") else " "

    def _Add(self, node: sp.Expr) -> str:
        terms = self.shapes.terms(node)
        return " ".join(self.signed(term, index == 0) for index, term in enumerate(terms))

    _OrderedSum = _Add

    def _Mul(self, node: sp.Expr) -> str:
        return self.signed(self.shapes.split(node), first=True)

    def _Pow(self, node: sp.Expr) -> str:
        base, exponent = node.args
        if exponent.is_Rational and exponent < 0:
            return self._Mul(node)
        if exponent is sp.S.Half:
            return rf"\sqrt{{{self(base)}}}"
        tex = self(base)
        tight = self.is_tight(base) and not isinstance(self.shown(base), sp.Piecewise)
        return f"{tex if tight else bracket(tex)}^{{{self.script(exponent)}}}"

    def _exp(self, node: sp.Expr) -> str:
        exponent = self.script(node.args[0])
        if _TALL.search(exponent) or width(exponent) > _WIDEST_EXPONENT:
            return call(r"\exp", self(node.args[0]))
        return f"{self._Exp1(node)}^{{{exponent}}}"

    # Atoms

    def _Symbol(self, node: sp.Symbol) -> str:
        return self.name(self.vocabulary.spelling.get(node, node.name))

    def _Integer(self, node: sp.Integer) -> str:
        return str(node.p)

    def _Rational(self, node: sp.Rational) -> str:
        return self._Mul(node)

    def _Exp1(self, node: sp.Expr) -> str:
        return r"\mathrm{e}" if "e" in self.vocabulary.given else "e"

    def _ImaginaryUnit(self, node: sp.Expr) -> str:
        return r"\mathrm{i}"

    def _Str(self, node: sp.Basic) -> str:
        return rf"\text{{{spelling.escape(node.name)}}}"

    def _Basic(self, node: sp.Basic) -> str:
        return str(sp.latex(node))

    # Functions

    def _AppliedUndef(self, node: sp.Expr) -> str:
        return call(self.name(node.name), self.listed(node.args))

    def _Application(self, node: sp.Expr) -> str:
        name = kind(node)
        if name in _FENCES:
            return bracket(self(node.args[0]), *_FENCES[name])
        if name in _WITH_ORDER:
            head = f"{_WITH_ORDER[name]}_{{{self.script(node.args[0])}}}"
            return call(head, self.listed(node.args[1:]))
        head = _CALLED.get(name, rf"\operatorname{{{spelling.escape(name)}}}")
        return call(head, self.listed(node.args))

    _MinMaxBase = _Application

    def _hyper(self, node: sp.Expr) -> str:
        if kind(node) == "hyp1f1":
            return call("M", self.listed([*node.ap, *node.bq, node.argument]))
        groups = [self.listed(group) or "{-}" for group in (node.ap, node.bq, [node.argument])]
        return call(f"{{}}_{{{len(node.ap)}}}F_{{{len(node.bq)}}}", "; ".join(groups))

    def _MeijerG(self, node: sp.Expr) -> str:
        an, ap, bm, bq = node.groups
        head = f"G^{{{len(bm)},{len(an)}}}_{{{len(an) + len(ap)},{len(bm) + len(bq)}}}"
        rows = (self.listed(row) or "{-}" for row in ([*an, *ap], [*bm, *bq]))
        return call(head, "; ".join([*rows, self(node.args[-1])]))

    def _Bromwich(self, node: sp.Expr) -> str:
        transform = getattr(node, "transform", node.args[-1])
        inverse = r"\mathcal{L}^{-1}" + bracket(self(transform.expr), "[", "]")
        return call(inverse, self(node.args[0]))

    _InverseLaplace = _Bromwich

    def _DampedIntegral(self, node: sp.Expr) -> str:
        """By hand, since SymPy would pull a Piecewise out of an inner integral."""
        (t, a, source), s = node.parts, self(node.args[0])
        v = sp.Symbol(f"{t.name}_1")
        damping = (
            self.factor(a.xreplace({t: v}), True) if self.is_sum(a) else self(a.xreplace({t: v}))
        )
        inner = rf"-\int_{{{s}}}^{{{self(t)}}} {damping}\, d{self(v)}"
        factor = "" if source == 1 else self.factor(source, True) + " "
        return rf"\int_{{{s}}}^{{\infty}} {factor}\exp{bracket(inner)}\, d{self(t)}"

    def _PerronEigenvalue(self, node: sp.Expr) -> str:
        return r"\varrho" + self(sp.ImmutableMatrix([*map(list, node.args[0])]))

    def _BestLevel(self, node: sp.Expr) -> str:
        return call(rf"\operatorname{{argmax}}_{{{node.args[0]}}}", self.listed(node.args[1:]))

    def _AllPositive(self, node: sp.Basic) -> str:
        return f"{self.listed(node.args)} > 0"

    def _lowergamma(self, node: sp.Expr) -> str:
        if self.spellings[r"\gamma"]:
            return call(r"\Gamma_{\mathrm{lower}}", self.listed(node.args))
        return call(r"\gamma", self.listed(node.args))

    def _LambertW(self, node: sp.Expr) -> str:
        branch = f"_{{{self.script(node.args[1])}}}" if len(node.args) > 1 else ""
        return call("W" + branch, self(node.args[0]))

    def _factorial(self, node: sp.Expr) -> str:
        tex = self(node.args[0])
        return (tex if self.is_tight(node.args[0]) else bracket(tex)) + "!"

    def _RisingFactorial(self, node: sp.Expr) -> str:
        return f"{bracket(self(node.args[0]))}_{{{self.script(node.args[1])}}}"

    def _binomial(self, node: sp.Expr) -> str:
        return rf"\binom{{{self(node.args[0])}}}{{{self(node.args[1])}}}"

    def _NoFormula(self, node: sp.Expr) -> str:
        return r"\text{no formula}"

    def _Lambda(self, node: sp.Basic) -> str:
        return bracket(rf"{self.listed(node.variables)} \mapsto {self(node.expr)}")

    # Calculus

    def _Derivative(self, node: sp.Expr) -> str:
        if found := primed(node):
            applied, order = found
            primes = "'" * order if order <= 3 else f"^{{({order})}}"
            return call(self.name(applied.name) + primes, self.listed(applied.args))
        partial = len(node.variable_count) > 1 or (
            kind(node.expr) == "AppliedUndef" and len(node.expr.args) > 1
        )
        d = r"\partial" if partial else "d"
        below = r"\, ".join(f"{d} {self(v)}{self._power(n)}" for v, n in node.variable_count)
        operator = rf"\frac{{{d}{self._power(node.derivative_count)}}}{{{below}}}"
        return f"{operator} {self.factor(node.expr, last=True)}"

    def _power(self, order: sp.Expr) -> str:
        return "" if order == 1 else f"^{{{self.script(order)}}}"

    def _Subs(self, node: sp.Expr) -> str:
        if primed(node):
            return self._Derivative(node)
        pairs = zip(node.variables, node.point, strict=True)
        at = ", ".join(f"{self(variable)} = {self.script(point)}" for variable, point in pairs)
        return rf"\left. {self(node.expr)} \right|_{{{at}}}"

    def _Integral(self, node: sp.Expr) -> str:
        tex = (
            self.factor(node.function, True) if self.is_sum(node.function) else self(node.function)
        )
        tex = bracket(tex) if tex.startswith("-") else tex
        for variable, *ends in node.limits:
            sides = zip("_^"[-len(ends) :], ends, strict=False)
            limits = "".join(f"{mark}{{{self.script(end)}}}" for mark, end in sides)
            tex = rf"\int{limits} {tex}\, d{self(variable)}"
        return tex

    def _Sum(self, node: sp.Expr) -> str:
        tex = self(node.function)
        tex = bracket(tex) if self.is_sum(node.function) or tex.startswith("-") else tex
        operator = r"\sum" if isinstance(node, sp.Sum) else r"\prod"
        for index, low, high in node.limits:
            tex = f"{operator}_{{{self(index)}={self.script(low)}}}^{{{self.script(high)}}} {tex}"
        return tex

    _Product = _Sum

    def _OtherMembers(self, node: sp.Expr) -> str:
        factor, (j, low, high), i = node.args
        limits = rf"_{{{self(j)}={low},\, {self(j)} \ne {self(i)}}}^{{{high}}}"
        return rf"\prod{limits} {bracket(self(factor)) if self.is_sum(factor) else self(factor)}"

    def _Determinant(self, node: sp.Expr) -> str:
        return rf"\det {self(node.arg)}"

    def _Limit(self, node: sp.Expr) -> str:
        expr, variable, point, side = node.args
        mark = "" if point.is_infinite or str(side) == "+-" else f"{{{side}}}"
        tex = bracket(self(expr)) if self.is_sum(expr) else self(expr)
        return rf"\lim_{{{self(variable)} \to {self.script(point)}{mark}}} {tex}"

    # Statements

    def _Piecewise(self, node: sp.Expr) -> str:
        rows = []
        for value, condition in node.args:
            when = r"\text{otherwise}" if condition is sp.true else self(condition)
            rows.append(rf"\displaystyle {self(value)}, & {when}")
        return r"\begin{cases} " + _rows(rows) + r" \end{cases}"

    def _MatrixBase(self, node: sp.MatrixBase) -> str:
        rows = [" & ".join(self._entry(entry) for entry in row) for row in node.tolist()]
        return rf"\left( \begin{{array}}{{{'c' * node.cols}}} {_rows(rows)} \end{{array}} \right)"

    def _entry(self, entry: sp.Expr) -> str:
        tex = self(entry)
        return rf"\displaystyle {tex}" if _TALL.search(tex) else tex

    def _MatMul(self, node: sp.Expr) -> str:
        return self.factors(node.args)

    def _MatAdd(self, node: sp.Expr) -> str:
        return " + ".join(self(term) for term in node.args)

    def _Tuple(self, node: sp.Basic) -> str:
        return bracket(self.listed(node.args))

    def _Holds(self, node: sp.Basic) -> str:
        return rf"{self(node.args[0])}, \quad {self(node.args[1])}"

    def _Relational(self, node: sp.Basic) -> str:
        return self.chain(relation(node))

    def chain(self, parts: Sequence[Any]) -> str:
        if len(parts) == 1 and isinstance(self.shown(parts[0]), sp.Or):
            return bracket(self(parts[0]))
        return " ".join(SIGNS[part] if isinstance(part, str) else self(part) for part in parts)

    def _And(self, node: sp.Basic) -> str:
        return r" \text{ and } ".join(self.chain(chain) for chain in chains(node.args))

    def _Or(self, node: sp.Basic) -> str:
        parts = (
            bracket(self(arg)) if r"\text{ and" in self(arg) else self(arg) for arg in node.args
        )
        return r" \text{ or } ".join(parts)

    def _Not(self, node: sp.Basic) -> str:
        return r"\text{not } " + bracket(self(node.args[0]))


def _rows(rows: Sequence[str]) -> str:
    return (r" \\[2ex] " if any(_TALL.search(row) for row in rows) else r" \\ ").join(rows)
