"""Polynomials of high degree about the centre of their roots, where doubles can find those.

The roots of (c s - lambda)(beta + s)^25 + ... lie around -beta. Rounding its coefficients in
powers of s leaves no digit of them, so the shift has to come first, in exact arithmetic.
"""

from functools import cache
from math import comb

import sympy as sp

from symrisk.evaluate.program import Program
from symrisk.special import PolynomialRoot

_LEAST_DEGREE = 8
_MOST_TERMS = 4000  # in all the new coefficients together


def has_many_roots(program: Program) -> bool:
    return any(node.op == "roots" and len(node.args) > _LEAST_DEGREE for node in program.nodes)


def centred(expr: sp.Expr) -> sp.Expr:
    """The same value, with each such root as the centre plus a root of the shifted polynomial."""
    shifted = cache(_shifted)

    @cache
    def walk(node: sp.Basic) -> sp.Basic:
        if isinstance(node, PolynomialRoot) and len(node.args) > _LEAST_DEGREE + 1:
            found = shifted(node.args[1:])
            return found[0] + PolynomialRoot(node.args[0], *found[1]) if found else node
        args = tuple(map(walk, node.args))
        return node if args == node.args else node.func(*args)

    return walk(expr)


def _shifted(coefficients: tuple[sp.Expr, ...]) -> tuple[sp.Expr, list[sp.Expr]] | None:
    """The centre m = -c_1/(n c_0), and the coefficients of p(m + s); None if they are too long."""
    _, c = sp.sring(coefficients)
    n = len(c) - 1
    top, bottom = -c[1], n * c[0]
    if comb(n + len(top) - 1, n) * comb(n + len(bottom) - 1, n) > _MOST_TERMS:
        return None
    q = [x * bottom**j for j, x in enumerate(c)]  # the roots are `bottom` times as large
    for last in range(n, 0, -1):
        for j in range(1, last + 1):
            q[j] += top * q[j - 1]
        if sum(map(len, q)) > _MOST_TERMS:
            return None
    scale = bottom.as_expr()
    return top.as_expr() / scale, [x.as_expr() / scale**j for j, x in enumerate(q)]
