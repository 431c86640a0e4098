"""Exponential polynomials: sums of c x^k exp(r x)."""

import sympy as sp

Terms = dict[tuple[sp.Expr, int], sp.Expr]  # (r, k) -> c


def exponential_terms(expr: sp.Expr, x: sp.Symbol) -> Terms | None:
    """The terms of an exponential polynomial in x; None for any other expression."""
    if not expr.has(x):
        return {} if expr == 0 else {(sp.S.Zero, 0): expr}
    if expr == x:
        return {(sp.S.Zero, 1): sp.S.One}
    if isinstance(expr, sp.exp):
        rate = expr.exp.diff(x)
        return None if rate.has(x) else {(rate, 0): sp.exp(expr.exp.subs(x, 0))}
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        arguments = (expr.base,) * int(expr.exp)
    elif expr.is_Add or expr.is_Mul:
        arguments = expr.args
    else:
        return None
    total: Terms = {} if expr.is_Add else {(sp.S.Zero, 0): sp.S.One}
    for argument in arguments:
        terms = exponential_terms(argument, x)
        if terms is None:
            return None
        total = _sum(total, terms) if expr.is_Add else _product(total, terms)
    return total


def _sum(left: Terms, right: Terms) -> Terms:
    merged = {key: left.get(key, 0) + right.get(key, 0) for key in left | right}
    return {key: c for key, c in merged.items() if c != 0}


def _product(left: Terms, right: Terms) -> Terms:
    total: Terms = {}
    for (r, k), c in left.items():
        total = _sum(total, {(r + s, k + j): c * d for (s, j), d in right.items()})
    return total
