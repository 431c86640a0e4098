"""The particular solution that is regular at a singular point, as a hypergeometric series.

With x = u - point, let operator(x^n) = low(n) x^(n+m) + high(n) x^(n+m+1). Then the source x^k
starts the series at n = k - m, and c_(n+1) = -c_n high(n)/low(n + 1).
"""

from collections.abc import Callable

import sympy as sp

from symrisk.ode.algebra import coefficients, collected, factors_in, is_zero, tidy, variables_of
from symrisk.ode.normal_form import hypergeometric
from symrisk.ode.operators import Operator, u
from symrisk.ode.placeholders import Placeholders
from symrisk.ode.roots import roots_of

_x, _n, _k = sp.Dummy("x"), sp.Dummy("n"), sp.Dummy("k")


def by_series(
    operator: Operator, source: sp.Expr, point: sp.Expr, held: Placeholders
) -> sp.Expr | None:
    """For a source made of polynomials, exponentials and entire hypergeometric series."""
    response = _response(operator, point)
    source = source.xreplace(held.short)
    series = [v for v in variables_of([source]) if v.has(u) and v != u]
    if response is None or source.has(sp.Sum, sp.Integral):
        return None
    total, terms = [], []
    for monomial, factor in collected(source, series).items():
        weight, kernel = (monomial * factor).as_independent(*series, sp.exp, as_Add=False)
        powers = coefficients(weight.xreplace({u: point + _x}), _x)
        if powers is None:
            return None
        if kernel == 1:
            total += [c * response(sp.Integer(j)) for j, c in enumerate(powers) if c != 0]
        elif (term := _taylor_term(kernel, point)) is not None and _is_entire(response(_k)):
            terms.append(term * sp.Add(*(c * response(_k + j) for j, c in enumerate(powers))))
        else:
            return None
    if terms:
        total.append(sp.Sum(sp.Add(*terms), (_k, 0, sp.oo)))
    solution = sp.Add(*total)
    return None if solution.has(sp.zoo, sp.nan) else solution


def _response(operator: Operator, point: sp.Expr) -> Callable[[sp.Expr], sp.Expr] | None:
    """The solution for the source x^k, as a function of k."""
    order = operator.order
    terms = (
        c * sp.expand_func(sp.ff(_n, j)) * _x ** (order - j)
        for j, c in enumerate(operator.coefficients)
    )
    image = coefficients(sp.Add(*terms).xreplace({u: point + _x}), _x) or ()
    places = [j for j, c in enumerate(image) if c != 0]
    if len(places) != 2 or places[1] != places[0] + 1 or places[0] > order:
        return None
    low, high = image[places[0]], image[places[1]]
    lower, upper = ([r for c, m in factors_in(e, _n) for r in roots_of(c) * m] for e in (low, high))
    leading_low, leading_high = ((coefficients(e, _n) or (1,))[-1] for e in (low, high))
    z = tidy(-leading_high / leading_low * (u - point))

    def response(k: sp.Expr) -> sp.Expr:
        start = k - places[0] + order
        above, below = [start - r for r in upper], [start + 1 - r for r in lower]
        series = hypergeometric([sp.S.One, *above], below, z)
        return tidy(u - point) ** start / tidy(low.subs(_n, start)) * series

    return response


def _is_entire(expr: sp.Expr) -> bool:
    return all(len(f.ap) <= len(f.bq) for f in expr.atoms(sp.hyper))


def _taylor_term(series: sp.Expr, point: sp.Expr) -> sp.Expr | None:
    """The coefficient of x^k."""
    if isinstance(series, sp.exp) and not (slope := series.exp.diff(u)).has(u):
        return series.subs(u, point) * slope**_k / sp.factorial(_k)
    if not isinstance(series, sp.hyper) or not _is_entire(series):
        return None
    slope = tidy(series.argument.diff(u))
    if slope.has(u) or not is_zero(series.argument.subs(u, point)):
        return None
    above, below = (sp.Mul(*(sp.rf(a, _k) for a in part)) for part in (series.ap, series.bq))
    return above / below * slope**_k / sp.factorial(_k)
