"""Integrals against a density: closed where they are elementary, and safe to nest."""

from collections.abc import Iterable

import sympy as sp

from symrisk.algebra.monomials import exponential_terms
from symrisk.algebra.signs import Signs
from symrisk.equations.regions import resolver
from symrisk.model import Law, u
from symrisk.model.pieces import break_points
from symrisk.ode.places import Interval
from symrisk.special import TricomiU


def closed(expr: sp.Basic, signs: Signs | None = None) -> sp.Basic:
    """With each integral of an exponential polynomial done. `signs` chooses among its pieces."""

    def done(integral: sp.Integral) -> sp.Expr:
        (v, low, high), *others = integral.limits
        integrand = integral.function
        if signs and integrand.is_Piecewise and {*break_points(integrand, v)} <= {low, high}:
            inside = resolver(Interval(low, high, signs))(integrand.xreplace({v: u}))
            integrand = inside.xreplace({u: v})
        terms = None if others else exponential_terms(integrand, v)
        if terms is None or any(rate == 0 for rate, _ in terms):
            return integral
        first, last = (antiderivative(terms, end) for end in (low, high))
        return last - first

    return expr.replace(lambda node: isinstance(node, sp.Integral), done)


def antiderivative(terms: dict[tuple[sp.Expr, int], sp.Expr], at: sp.Expr) -> sp.Expr:
    """Of the sum of c v^k exp(rate v). It is taken to be 0 at infinity."""
    parts = (
        -c * sp.ff(k, j) * at ** (k - j) * sp.exp(rate * at) / (-rate) ** (j + 1)
        for (rate, k), c in terms.items()
        for j in range(k + 1)
    )
    return sp.S.Zero if at is sp.oo else sp.Add(*parts)


def is_quick(law: Law) -> bool:
    """Whether its transform may stand inside an integral: it is closed, and sound near 0."""
    return not law.breaks and not law.laplace(u).has(sp.Integral, sp.Piecewise, TricomiU)


def by_tails(jumps: Iterable[tuple[sp.Expr, Law]], t: sp.Expr, z: sp.Symbol) -> sp.Expr:
    """The integral of the sum of rate (1 - E[exp(-v X)])/v over 0 < v < t, as a single one."""
    tail = sp.Add(*(rate * law.tail(z) for rate, law in jumps))
    return nestable(sp.Integral((1 - sp.exp(-t * z)) * tail / z, (z, 0, sp.oo)))


def nestable(expr: sp.Expr) -> sp.Expr:
    """With steps for a Piecewise in an integral, which SymPy would pull out of an outer one."""

    def indicator(condition: sp.Basic) -> sp.Expr:
        if isinstance(condition, sp.And | sp.Or):
            parts = [indicator(part) for part in condition.args]
            return (
                sp.Mul(*parts) if condition.func is sp.And else 1 - sp.Mul(*(1 - p for p in parts))
            )
        if hasattr(condition, "gts"):
            return sp.Heaviside(condition.gts - condition.lts)
        return sp.Integer(not isinstance(condition, sp.Eq))

    def in_steps(*branches: sp.Basic) -> sp.Expr:
        value = sp.S.Zero
        for own, condition in reversed(branches):
            value = indicator(condition) * own + (1 - indicator(condition)) * value
        return value

    return expr.replace(
        lambda node: isinstance(node, sp.Integral), lambda i: i.replace(sp.Piecewise, in_steps)
    )
