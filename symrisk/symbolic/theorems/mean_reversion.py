"""A mean-reverting surplus with Poisson gains of any law, by Laplace's integral."""

from functools import partial

import sympy as sp

from symrisk.algebra.rational import coefficients, tidy
from symrisk.equations.chain import problems_of
from symrisk.equations.display import equal
from symrisk.equations.problems import Problem
from symrisk.equations.regions import resolver
from symrisk.errors import NoClosedForm
from symrisk.model import Feature as F
from symrisk.model import Law, u
from symrisk.ode.integrals import antiderivative
from symrisk.ode.places import End, Interval
from symrisk.special import TricomiU
from symrisk.symbolic.context import Context
from symrisk.symbolic.theorems.cases import by_cases, finite_moment
from symrisk.symbolic.theorems.integrals import by_tails, is_quick
from symrisk.symbolic.theorems.naming import defined
from symrisk.symbolic.theorems.theorem import Claim, Question, first_of, refusal, solves, theorem

_NEEDS = "Laplace's integral needs a discount, and a drift that falls with u and leads to 0."


@theorem(
    "The law of first passage of an Ornstein-Uhlenbeck process with no downward jumps",
    "Laplace's method for equations with affine coefficients",
    (F.GAINS | F.DIFFUSION | F.PAYOUT | F.VARIABLE_DRIFT | F.DISCOUNT | F.PENALTY | F.CAUSE)
    | (F.SURVIVAL | F.TOTAL_TIME | F.TOTAL_INTEGRAL | F.TOTAL_DIVIDENDS),
)
def mean_reverting(question: Question) -> Claim | None:
    """The generator less the discount takes exp(-s u) to (P(s) + k s u) exp(-s u).

    So H(u), the integral of exp(-s u) w(s) over s > 0, solves the equation if (k s w)' + P w = 0.
    It is bounded, and the surplus passes 0 continuously, so the transform is H(u)/H(0).
    A polynomial reward adds a polynomial.
    """
    process, regime = question.process, question.process.regime
    line = coefficients(regime.drift - regime.payout, u)
    if not line or len(line) != 2 or question.context.functions:
        return None
    problem, *later = problems_of(process, question.payoff)
    reward = resolver(Interval(sp.S.Zero, sp.oo, question.context.signs))(problem.source(0))
    if later or problem.never != 0 or problem.killing(0) == 0 or not reward.is_polynomial(u):
        return None
    if question.context.positive(-line[1]) is sp.false:
        return None
    return by_cases(question, partial(_claim, problem, reward, line[0], -line[1]))


def _claim(
    problem: Problem, reward: sp.Expr, at_zero: sp.Expr, k: sp.Expr, question: Question
) -> Claim:
    process, context, discount = question.process, question.context, problem.killing(0)
    regime = process.regime
    reaches = context.positive(regime.variance) | context.positive(-at_zero)
    holds = context.positive(k) & context.positive(discount) & reaches
    if holds is sp.false:
        raise NoClosedForm(_NEEDS)
    s, t = map(context.symbol, "st")
    gains = [(event.rate, event.size) for event in process.events if event.size]
    exponent, power = at_zero * s - regime.variance * s**2 / 4, discount
    for rate, law in gains:  # minus the integral of rate (E[exp(-t X)] - 1)/t up to s
        if (tail := _tail(law.laplace(u), context)) is not None:
            exponent, power = exponent + rate * tail.xreplace({u: s}), power + rate
        elif not is_quick(law):
            exponent += by_tails([(rate, law)], s, context.symbol("z"))
        else:
            exponent += rate * sp.Integral((1 - law.laplace(t)) / t, (t, 0, s))
    density = s ** (power / k - 1) * sp.exp(exponent / k)
    h = defined(context, "H", u, sp.Integral(density * sp.exp(-s * u), (s, 0, sp.oo)))
    w, gained = context.function("w")(s), (weight * (law.laplace(s) - 1) for weight, law in gains)
    p = sp.Add(regime.variance * s**2 / 2 - at_zero * s - discount, *gained)
    context.show(
        "Laplace's integral",
        equal(sp.Derivative(k * s * w, s) + p * w, 0),
        equal(w, density),
        note="The integral of exp(-s u) w(s) over s > 0 is the bounded solution.",
    )
    plain = _polynomial(reward, at_zero - k * u, discount, gains, question)
    paid = problem.lower[0].contact - plain.xreplace({u: 0})
    body = first_of((plain + paid * h(u) / h(0), holds), (refusal(_NEEDS), sp.true))
    return Claim(body, solves(question, [problem], [], holds))


def _polynomial(
    reward: sp.Expr,
    drift: sp.Expr,
    discount: sp.Expr,
    gains: list[tuple[sp.Expr, Law]],
    question: Question,
) -> sp.Expr:
    """The mean discounted reward if nothing stopped the surplus, from the highest power down."""
    found, left, variance = sp.S.Zero, sp.expand(reward), question.process.regime.variance
    for n in range(int(sp.degree(left, u)) if left != 0 else -1, -1, -1):
        jumps = (
            rate * sp.binomial(n, j) * finite_moment(law, j, question.context) * u ** (n - j)
            for rate, law in gains
            for j in range(1, n + 1)
        )
        image = sp.Add(drift * (u**n).diff(u), variance * (u**n).diff(u, 2) / 2, *jumps)
        image = sp.Poly(image - discount * u**n, u)
        factor = sp.factor(-sp.Poly(left, u).nth(n) / image.nth(n))
        found, left = found + factor * u**n, left + factor * image.as_expr()
    return found


def _tail(transform: sp.Expr, context: Context) -> sp.Expr | None:
    """The integral of transform(t)/t from u to infinity, or what differs from it by a constant.

    For a power (1 + t/b)^-a it is an incomplete beta function. None if it does not close.
    """
    varying = sp.powsimp(transform, force=True).as_independent(u, as_Add=False)[1]
    base, power = varying.as_base_exp()
    for sign in (1, -1):
        if (line := coefficients(tidy(base**sign), u)) and len(line) == 2 and line[0] != 0:
            a, z = -sign * power, line[0] / (line[1] * u)
            return z**a * sp.hyper([a, a], [a + 1], -z) / a
    if transform.has(sp.Integral, sp.Piecewise, TricomiU):
        return None
    half_line = Interval(sp.S.Zero, sp.oo, context.signs)
    closed = antiderivative(sp.expand_mul(transform / u), half_line, End(sp.oo, -1))
    return None if closed.has(sp.Integral) else -closed
