"""What claims that pass the lower end pay in unit time, as a source of the equation."""

from itertools import pairwise

import sympy as sp

from symrisk.algebra.signs import Signs
from symrisk.equations.regions import ordered_inside, settled
from symrisk.model import Law, u, x, y
from symrisk.model.pieces import as_piecewise, break_points
from symrisk.symbolic.theorems.half_line import beyond
from symrisk.symbolic.theorems.integrals import is_quick, nestable
from symrisk.symbolic.theorems.scale.convolutions import ONE, Term
from symrisk.symbolic.theorems.scale.levy import Levy, S

Paid = dict[sp.Expr, sp.Expr]  # for 1 and for each unknown value, its factor in x and y

ZERO = sp.S.Zero


def in_unit_time(paid: Paid, bottom: sp.Expr, levy: Levy) -> sp.Expr:
    """As a function of u."""
    return sp.Add(
        *(r * c * _beyond(law, w, bottom, levy) for c, w in paid.items() for r, law in levy.jumps)
    )


def transformed(paid: Paid, bottom: sp.Expr, levy: Levy) -> tuple[list[Term], list[Term]]:
    """The same by its transform: in closed form if it can be, and so that nothing cancels at 0.

    E[(X - u)^k; X > u] has the transform k! (-1)^k/s^(k + 1) times what E[exp(-s X)] falls short of
    the first k + 1 terms of its Taylor series. That is E[X^(k + 1) M(1, k + 2, -s X)]/(k + 1).
    """
    closed, stable, z = [], [], levy.context.symbol("z")
    lost = levy.drift * S + levy.variance * S**2 / 2 - levy.kappa(S)
    for weight, payoff in paid.items():
        if payoff.has(x) or not payoff.is_polynomial(y):
            closed.append(Term(bottom, weight, ONE, in_unit_time({ONE: payoff}, bottom, levy)))
            stable.append(closed[-1])
            continue
        for (k,), c in sp.Poly(payoff, y).terms():
            series = (
                rate * levy.moment(law, j) * (-S) ** j / sp.factorial(j)
                for j in range(1, k + 1)
                for rate, law in levy.jumps
            )
            kernel = sp.factorial(k) * (-1) ** k * sp.Add(lost, *series) / S ** (k + 1)
            closed.append(Term(bottom, weight * c, kernel))
            each = z ** (k + 1) * sp.hyper([1], [k + 2], -S * z) / (k + 1)
            if k or not all(is_quick(law) for _, law in levy.jumps):
                kernel = sp.Add(*(rate * law.expectation(each, z) for rate, law in levy.jumps))
            stable.append(Term(bottom, weight * c, kernel))
    return closed, stable


def _beyond(law: Law, payoff: sp.Expr, bottom: sp.Expr, levy: Levy) -> sp.Expr:
    """E[payoff(x, y); y > 0] for a claim from u, which passes the lower end by y.

    Where the payoff is a polynomial in y between its breaks, each break brings limited moments.
    """
    signs, payoff = levy.context.signs, as_piecewise(payoff, y)
    breaks, z = break_points(payoff, y), levy.context.symbol("z")
    if not any(point.has(x) for point in breaks):
        edges = [ZERO, *ordered_inside(breaks, ZERO, sp.oo, signs)]
        inside = [*((a + b) / 2 for a, b in pairwise(edges)), edges[-1] + 1]
        pieces = [_near(payoff, point, signs) for point in inside]
        if all(piece.is_polynomial(y) for piece in pieces):
            steps = zip(edges, (b - a for a, b in pairwise([ZERO, *pieces])), strict=False)
            parts = (
                c * _excess(law, k, u - bottom + edge, levy)
                for edge, step in steps
                for (k,), c in sp.Poly(step.xreplace({y: y + edge}), y).terms()
            )
            return sp.Add(*parts).xreplace({x: u})
    return nestable(beyond(law, payoff.xreplace({y: z - u + bottom, x: u}), z, u - bottom))


def _near(payoff: sp.Expr, point: sp.Expr, signs: Signs) -> sp.Expr:
    """The branch that holds around this value of y."""
    return payoff.replace(
        lambda node: node.is_Relational and node.has(y),
        lambda relation: settled(relation.xreplace({y: point}), signs),
    )


def _excess(law: Law, k: int, level: sp.Expr, levy: Levy) -> sp.Expr:
    """E[(X - level)^k; X > level]."""
    above = (
        sp.binomial(k, j)
        * (-level) ** (k - j)
        * (levy.moment(law, j) - law.limited_moment(j, level))
        for j in range(1, k + 1)
    )
    return sp.Add(*above) if k else law.tail(level)
