"""A Laplace transform at equally spaced points of a vertical line, split by its delays.

A factor exp(-d s) shifts a function by d, and puts a kink there. So a transform is expanded as
the sum of exp(-D s) F_D(s), where the original of each F_D is smooth past 0.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache, partial, reduce
from itertools import pairwise
from operator import add, mul

import sympy as sp
from flint import acb, ctx, fmpq

from symrisk.errors import NotConverged, Unsupported
from symrisk.evaluate.ball_integrals import breaks
from symrisk.evaluate.computed import Balls, interpreter_for, on_balls
from symrisk.evaluate.laplace.damped import DampedIntegral, on_a_line
from symrisk.evaluate.laplace.points import ZERO, Line, Segment, Series, TooFarLeft, sums
from symrisk.evaluate.laplace.transforms import transform
from symrisk.evaluate.program import compiled
from symrisk.special import TricomiU, balls
from symrisk.special.balls import Ball
from symrisk.special.base import free_symbols

Fixed = tuple[tuple[sp.Symbol, Ball], ...]  # the exact value of each parameter


@dataclass
class Expansion:
    """Delays beyond `reach` are dropped; with no reach, each is multiplied in."""

    s: sp.Symbol
    values: Balls
    line: Line | Segment
    reach: Ball | None
    delays: set[Ball] = field(default_factory=set)  # those that were met
    _known: dict[sp.Expr, Series] = field(default_factory=dict)

    def series(self, expr: sp.Expr) -> Series:
        if expr not in self._known:
            self._known[expr] = self._expanded(expr)
        return self._known[expr]

    def _number(self, expr: sp.Expr) -> Ball:
        return on_balls(expr, self.values, ctx.prec - 24)()

    def _expanded(self, expr: sp.Expr) -> Series:
        if self.s not in free_symbols(expr):
            return {ZERO: [acb(self._number(expr))] * self.line.size}
        if expr == self.s:
            return {ZERO: self.line.points}
        if isinstance(expr, sp.Integral):
            return self._integral(expr)
        if isinstance(expr, DampedIntegral) and isinstance(self.line, Line):
            return on_a_line(partial(self._coefficients, expr), self.line, self.reach)
        if isinstance(expr, sp.Piecewise) and not any(c.has(self.s) for _, c in expr.args):
            return self.series(next(value for value, where in expr.args if self._number(where)))
        if expr.is_Add:
            return _total(item for term in expr.args for item in self.series(term).items())
        if expr.is_Mul:
            return reduce(self._product, map(self.series, expr.args))
        if isinstance(expr, sp.exp):
            return self._exponential(expr.exp)
        if expr.is_Pow and expr.exp.is_Integer and not _is_plain(expr, self.s):
            base = self.series(expr.base) if expr.exp > 0 else self._reciprocal(expr.base)
            return reduce(self._product, [base] * abs(int(expr.exp)))
        if expr.is_Pow and expr.exp.is_Integer:
            power = int(expr.exp)
            return {ZERO: [value**power for value in self.series(expr.base)[ZERO]]}
        if isinstance(expr, TricomiU) and self.line.size > 8:
            found = _as_integral(expr, self.s)
            if found and 2 * self._number(expr.args[2] / self.s) * self.line.start < self.line.bits:
                return self.series(found)  # Arb is slow until its asymptotic series takes over
        if _is_plain(expr, self.s):
            return {ZERO: _values(expr, self.s, self._fixed(expr), self.line)}
        raise Unsupported(f"The transform {expr} cannot be inverted. Use the numeric method.")

    def _coefficients(self, call: sp.Expr, segment: Segment) -> tuple[Series, Series]:
        t, a, source = call.parts
        there = Expansion(t, self.values, segment, self.reach, self.delays)
        return there.series(a), there.series(source)

    def _fixed(self, expr: sp.Expr) -> Fixed:
        return tuple(item for item in self.values.items() if item[0] in free_symbols(expr))

    def _delayed(self, delay: Ball, values: list[Ball]) -> Series:
        delay = balls.midpoint(balls.real_part(delay))
        self.delays.add(delay)
        if self.reach is None and delay:
            return {ZERO: list(map(mul, ((-delay * s).exp() for s in self.line.points), values))}
        return {delay: values} if delay <= (self.reach or 0) else {}

    def _product(self, left: Series, right: Series) -> Series:
        pairs = ((a, b) for a in left for b in right if a + b <= (self.reach or 0))
        return _total((a + b, list(map(mul, left[a], right[b]))) for a, b in pairs)

    def _reciprocal(self, expr: sp.Expr) -> Series:
        """If Re(A/s) > 0 on the line, as it is far out, then A has no zero to the right of it."""
        series = self.series(expr)
        slopes = (a / s for a, s in zip(series[ZERO], self.line.points, strict=True))
        if self.reach is not None and not all(slope.real > 0 for slope in slopes):
            raise TooFarLeft
        inverse = [1 / a for a in series[ZERO]]
        parts = {d: [-a * b for a, b in zip(inverse, series[d], strict=True)] for d in series if d}
        return self._recursion(inverse, parts, lambda _: 1)

    def _exponential(self, exponent: sp.Expr) -> Series:
        """A delay, or else by Panjer's recursion."""
        if (slope := _slope(exponent, self.s)) is not None:
            factor = acb(self._number(exponent.xreplace({self.s: sp.S.Zero}))).exp()
            return self._delayed(-self._number(slope), [factor] * self.line.size)
        series = self.series(exponent)
        first = [a.exp() for a in series.get(ZERO, [acb(0)] * self.line.size)]
        parts = {d: [d * a for a in series[d]] for d in series if d}
        return self._recursion(first, parts, lambda delay: 1 / delay)

    def _recursion(
        self, first: list[Ball], parts: Series, weight: Callable[[Ball], Ball]
    ) -> Series:
        """F_0 = first, and F_D = weight(D) times the sum over d of parts_d F_(D - d)."""
        found = {ZERO: first}
        for delay in sums(parts, self.reach or ZERO)[1:]:
            terms = (map(mul, parts[d], found[delay - d]) for d in parts if delay - d in found)
            factor = weight(delay)
            found[delay] = [factor * sum(column) for column in zip(*terms, strict=True)]
        return found

    def _integral(self, integral: sp.Integral) -> Series:
        """Of a function in pieces: each is continued for ever, and taken back from its end on."""
        terms: list[tuple[Ball, list[Ball]]] = []
        fixed, z = self._fixed(integral), integral.variables[0]
        for edge, change in _changes(integral, self.s, fixed, ctx.prec):
            if self.reach is None or edge <= self.reach:
                terms += self._delayed(edge, _transform(change, z, edge, fixed, self.line)).items()
        return _total(terms)


@lru_cache(maxsize=256)
def _values(expr: sp.Expr, s: sp.Symbol, fixed: Fixed, line: Line | Segment) -> list[Ball]:
    """Remembered, since W, Z and their derivatives share the transform of a law."""
    function = on_balls(expr, dict(fixed), line.bits - 24, s)
    return [acb(function(point)) for point in line.points]


@lru_cache(maxsize=256)
def _transform(
    h: sp.Expr, z: sp.Symbol, edge: Ball, fixed: Fixed, line: Line | Segment
) -> list[Ball]:
    function = on_balls(h, dict(fixed), line.goal, z)
    return transform(
        lambda t: function(edge + t), line.points[0], line.step, line.places, line.goal
    )


@lru_cache(maxsize=64)
def _changes(
    integral: sp.Integral, s: sp.Symbol, fixed: Fixed, bits: int
) -> list[tuple[Ball, sp.Expr]]:
    """For the integral of exp(-s z) h(z): each point where h changes its formula, and by what."""
    (z, *ends), integrand, values = integral.limits[0], integral.function, dict(fixed)
    pieces = [e for e, _ in integrand.args] if integrand.is_Piecewise else [integrand]
    if any(sp.expand_mul(piece.diff(s) + z * piece) != 0 for piece in pieces):
        raise Unsupported(f"The integral of {integrand} is no Laplace transform in {s}.")
    h = integrand.xreplace({s: sp.S.Zero}).replace(
        lambda e: isinstance(e, sp.Min | sp.Max | sp.Abs) and e.has(z), _in_pieces
    )
    low, high = (balls.real_part(on_balls(end, values, bits - 24)()) for end in ends)
    program = compiled(h, z)
    with interpreter_for(program, values, bits - 24, (z,)).binding(program.slots[z]) as at:
        inner = [point for switch in program.kinks for point in breaks(at, switch, low, high)]
    edges = sorted(set(map(balls.midpoint, [low, *inner, *[high] * (not balls.is_infinite(high))])))

    def branch(inside: Ball) -> sp.Expr:
        def chosen(*pairs: sp.Basic) -> sp.Expr:
            return next(e for e, where in pairs if on_balls(where, values, 40, z)(inside))

        return h.replace(sp.Piecewise, chosen)

    last = branch(edges[-1] + 1) if balls.is_infinite(high) else sp.S.Zero
    branches = [sp.S.Zero, *(branch((a + b) / 2) for a, b in pairwise(edges)), last]
    for edge, before in zip(edges, branches, strict=False):
        if type(balls.narrowed(on_balls(before, values, 40, z)(edge * fmpq(9, 8)))) is acb:
            raise NotConverged(
                f"The density of a law is singular at {float(edge):g}, where a piece ends, so "
                "its transform cannot be inverted. Use the numeric method."
            )
    steps = zip(edges, pairwise(branches), strict=True)
    return [(edge, after - before) for edge, (before, after) in steps if after != before]


@lru_cache(maxsize=16)
def _as_integral(call: sp.Expr, s: sp.Symbol) -> sp.Expr | None:
    """U(1, b, k s), which a Lomax law brings, is the transform of (1 + z/k)^(b - 2)/k."""
    a, b, k, z = call.args[0], call.args[1], call.args[2] / s, sp.Dummy("z")
    if a != 1 or b.has(s) or k.has(s):
        return None
    return sp.Integral(sp.exp(-s * z) * (1 + z / k) ** (b - 2), (z, 0, sp.oo)) / k


def _in_pieces(call: sp.Expr) -> sp.Expr:
    if isinstance(call, sp.Abs):
        return sp.Piecewise((call.args[0], call.args[0] >= 0), (-call.args[0], True))
    return call.rewrite(sp.Piecewise)


@lru_cache(maxsize=256)
def _slope(exponent: sp.Expr, s: sp.Symbol) -> sp.Expr | None:
    """Of an exponent that is linear in s; None for any other."""
    return exponent.diff(s) if exponent.is_polynomial(s) and not exponent.diff(s).has(s) else None


@lru_cache(maxsize=1024)
def _is_plain(expr: sp.Basic, s: sp.Symbol) -> bool:
    """Whether it holds no delay, and no integral in s."""
    if not expr.has(s):
        return True
    if isinstance(expr, sp.Integral | DampedIntegral) or (
        isinstance(expr, sp.exp) and _slope(expr.exp, s)
    ):
        return False
    return all(_is_plain(arg, s) for arg in expr.args)


def _total(terms: Iterable[tuple[Ball, list[Ball]]]) -> Series:
    total: Series = {}
    for delay, values in terms:
        total[delay] = list(map(add, total[delay], values)) if delay in total else values
    return total
