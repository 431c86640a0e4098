"""The error bounds of the double-precision functions hold, and are tight enough to be of use."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from sympy import Integral, Product, Sum, exp, oo

from symrisk.evaluate import value
from symrisk.evaluate.direct import Doubles
from symrisk.evaluate.program import compiled
from symrisk.special import (
    GaussU,
    HermiteH,
    ImplicitRoot,
    LinearSolution,
    MeijerG,
    PolynomialRoot,
    TricomiU,
)

A, B, U, n, j, x, y = sp.symbols("a b u n j x y")
a, b, u = A / 3, B / 7, U / 11  # so that every argument is itself rounded
r = [PolynomialRoot(k, 1, a + b, a * b - u, -u * a - 1) for k in (1, 2, 3)]
SYSTEM = sp.Tuple(sp.Tuple(1, 1, 1), sp.Tuple(exp(r[0] * u), exp(r[2] * u), 0))

# Each expression, and the least share of points that doubles have to answer.
CASES = [
    (exp(-a * u) * u**b / (a + b), 0.95),
    (exp(40 * u) * sp.erfc(sp.sqrt(40 * u)), 0.8),
    ((exp(a / 100) - exp(b / 100)) * sp.log(u) * sp.atan(a - b), 0.5),
    (sp.erf(a - b) + sp.erfc(b - u) * sp.tanh(a), 0.8),
    (sp.erfi(a - b), 0.7),
    (sp.sqrt(a - u) ** 2 * sp.cos(b) + sp.sinh(a) * sp.Max(a, b, u), 0.8),
    (sp.re((a - u) ** b * exp(sp.I * u)), 0.8),
    (sp.gamma(4 * a - b), 0.8),
    (sp.Abs(sp.gamma(a + sp.I * b)), 0.9),
    (sp.uppergamma(a, u), 0.9),
    (sp.uppergamma(-a, u), 0.7),
    (sp.lowergamma(a, u), 0.9),
    (sp.expint(a, u), 0.7),
    (sp.Ei(a - u), 0.8),
    (sp.polygamma(0, a), 0.8),
    (sp.hyper([a], [a + b], -10 * u), 0.85),
    (sp.hyper([a - b], [b], 10 * u), 0.75),
    (sp.hyper([a], [b - u], a), 0.6),
    (sp.hyper([a, b], [a + u], -u), 0.5),
    (sp.hyper([1, 1], [2, 2 + a], b - u), 0.6),
    (sp.hyper([], [a], b - u), 0.6),
    (TricomiU(a, b, u), 0.7),
    (TricomiU(a - 1, 2 - b, u), 0.6),
    (HermiteH(-a, u - b), 0.6),
    (sp.re(GaussU(a, -b, (1 + sp.I) / 3, (1 + sp.I * (u - 1)) / 2)), 0.55),
    (sp.Abs(GaussU(a, a / 2 - b, 1 + sp.I * (b - a), (1 + sp.I * (a - u)) / 2)), 0.5),
    (sp.besseli(a, u) * sp.besselk(b, u), 0.8),
    (sp.besseli(1, 30 * u) * sp.besselk(0, a), 0.9),
    (sp.besselj(a, u) + sp.bessely(b, u), 0.5),
    (sp.airyai(a - u) + sp.airybiprime(b - u), 0.7),
    (sp.LambertW(-exp(-1 - a)) + sp.LambertW(-exp(-1 - b), -1), 0.9),
    (sp.re(r[1]), 0.8),
    (LinearSolution(2, SYSTEM), 0.4),
    (ImplicitRoot(sp.Lambda(x, (1 + a) * (1 - exp(-x)) - x), 0, oo), 0.8),
    (sp.Piecewise((a, (a < b) & (u > 1)), (sp.floor(b) + 1, a < u), (exp(-900 * u), True)), 0.8),
    (Integral(x**a * exp(-b * x), (x, u, oo)), 0.8),
    (Integral(sp.Min(x, a) / sp.sqrt(x), (x, 0, u)), 0.9),
    (Integral(exp(-a * x**2) / (1 + x**2), (x, -oo, oo)), 0.9),
    (Sum(Product(u / (a + j), (j, 1, n - 1)), (n, 1, oo)), 0.9),
    (sp.hyper([-a / 9, b / 9], [1 + b / 9 + u / 9], 1), 0.9),
    (MeijerG(2, 1, 2, -a / 9, 2 + b / 9, 0, a / 7 + b / 5, -b / 9, u / 9), 0.5),
    (MeijerG(3, 0, 2, a / 9, b / 9, 0, b / 5, b / 5, u), 0.8),
    (Sum(Sum(sp.binomial(n, j) * a**j, (j, 0, n)) / sp.factorial(n), (n, 0, oo)), 0.9),
]


@mpmath.workdps(30)
def compare(expr, share, count):
    points = np.exp(np.random.default_rng(5).uniform(-2, 5.5, (3, count)))
    doubles = Doubles(compiled(expr, U), [U, A, B], {})
    found, answers = doubles.scaled(*points), doubles(*points)
    long = found if expr.has(Integral) else doubles.scaled(*points, long=True)
    assert np.mean(~np.isnan(answers)) >= share
    for i in np.flatnonzero(found.e < 1e-4 * abs(found.m)):
        right = value(
            expr, dict(zip((U, A, B), points[:, i], strict=True)), 19 if long is found else 23
        )
        scaled = right * mpmath.exp(-int(found[i].scale))
        assert abs(scaled - found.m[i]) <= found.e[i], points[:, i]
        if long.e[i] < np.inf and all(float(f"{p:.12g}") != p for p in points[:, i]):  # no decimal
            top, bottom = long.m[i].as_integer_ratio()
            scaled = right * mpmath.exp(-int(long[i].scale))
            assert abs(scaled - mpmath.mpf(top) / bottom) <= float(long.e[i]), points[:, i]
        one = doubles.scalar(*points[:, i].tolist())
        assert np.isnan(one) or abs(one - right) <= 1e-12 * abs(right), points[:, i]


@pytest.mark.parametrize(("expr", "share"), CASES, ids=range(len(CASES)))
def test_bounds_hold(expr, share):
    compare(expr, share - 0.1, 20 if expr.has(Integral, Sum) else 60)


@pytest.mark.slow
@pytest.mark.parametrize(("expr", "share"), CASES, ids=range(len(CASES)))
def test_bounds_hold_at_many_points(expr, share):
    compare(expr, share, 100 if expr.has(Integral, Sum) else 1000)
