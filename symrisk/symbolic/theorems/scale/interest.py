"""Scale functions under interest: the drift rises from the lower end with the slope r.

A factor u is -d/ds in the transform F. So (kappa(s) - q) F = N becomes the first-order equation
(kappa(s) - q) F - r (s F)' = N, whose solution is an integral of Laplace's kind:

    r s F(s) = the integral of N(t) w(t)/w(s) over t > s,   r s w' = (q - kappa) w.

Where the drift is 0 at the lower end and nothing diffuses, W has the transform 1/(s w(s)).
"""

from dataclasses import replace

import sympy as sp

from symrisk.algebra.rational import coefficients, tidy
from symrisk.algebra.signs import Signs
from symrisk.equations.problems import End, Problem
from symrisk.equations.regions import resolver
from symrisk.errors import NoClosedForm
from symrisk.evaluate.laplace.damped import DampedIntegral
from symrisk.model import u
from symrisk.ode.places import Interval
from symrisk.symbolic.theorems.cases import decided
from symrisk.symbolic.theorems.integrals import by_tails, is_quick, nestable
from symrisk.symbolic.theorems.naming import defined
from symrisk.symbolic.theorems.scale.convolutions import Solution, Term
from symrisk.symbolic.theorems.scale.levy import Killed, Levy, S

SOURCE = "Sundt and Teugels, Ruin estimates under interest force"


def above_the_point_of_no_return(problem: Problem, lowest: Interval, signs: Signs) -> Problem:
    """Below a zero from which the drift leads away, claims alone never bring the surplus back."""
    (motion,), inside = problem.generator.phases, resolver(lowest)
    line = coefficients(inside(motion.drift), u) or ()
    idle = inside(motion.variance) == 0 and inside(problem.source(0)) == 0 and problem.never == 0
    if lowest.low is not -sp.oo or not idle or len(line) != 2:
        return problem
    zero = tidy(-line[0] / line[1])
    if signs.is_positive(line[1]) and (
        lowest.high is sp.oo or signs.is_positive(lowest.high - zero)
    ):
        return replace(problem, lower=(End(zero),))
    return problem


def starts_at_rest(process: Killed, levy: Levy) -> bool:
    """Whether the lower end is the level of absolute ruin."""
    if process.interest == 0 or process.drift != 0:
        return False
    return not decided(levy.context.positive(levy.variance), levy.context)


def with_interest(plain: Solution, process: Killed, levy: Levy) -> Solution:
    """`plain` solves for a constant drift, in terms with the transforms N/(kappa - q)."""
    terms = [term for term in plain.terms if term.weight != 0]
    if starts_at_rest(process, levy):
        if any(term.kernel * process.gap != 1 for term in terms):
            raise NoClosedForm(
                "At the level of absolute ruin, it covers a constant payoff without a discount, "
                "and what is paid higher up."
            )
        kernel = _from_rest(process, levy)
        return Solution(plain.whole, tuple(replace(term, kernel=kernel) for term in terms))
    kernels = (_kernel(_source(term, process, levy), process, levy) for term in terms)
    found = (Term(t.start, t.weight, kernel) for t, kernel in zip(terms, kernels, strict=True))
    return Solution(plain.whole, tuple(found))


def _source(term: Term, process: Killed, levy: Levy) -> sp.Expr:
    """N(S)."""
    return levy.finished(
        replace(term, kernel=term.kernel * process.gap).transform(term.start, levy)
    )


def _kernel(source: sp.Expr, process: Killed, levy: Levy) -> sp.Expr:
    """F(S). For N = s, it is that of W' with r more of discount."""
    t, r = levy.context.symbol("t"), process.interest
    if source == S:
        return S * _kernel(sp.S.One, replace(process, killing=process.killing + r), levy)
    damping = (levy.exponent(process.drift, t) - process.killing) / (r * t)
    integral = DampedIntegral(S, sp.Lambda(t, damping), sp.Lambda(t, source.xreplace({S: t})))
    growth = levy.root(Killed(process.drift, process.killing or r))
    return levy.know(integral / (r * S), growth, "W" if source == 1 else "H")


def _from_rest(process: Killed, levy: Levy) -> sp.Expr:
    """1/(s w(s)) up to a factor, with the integral of E[exp(-t X)]/t over t > s as a transform."""
    z = levy.context.symbol("z")
    if any(point == 0 for _, law in levy.jumps for point, _ in law.atoms):
        raise NoClosedForm("At the level of absolute ruin, it takes no jumps of size 0.")
    lost = sp.Add(
        *(
            rate * sp.Integral(sp.exp(-S * z) * (1 - law.tail(z)) / z, (z, 0, sp.oo))
            for rate, law in levy.jumps
        )
    )
    power = (process.killing + sp.Add(*(rate for rate, _ in levy.jumps))) / process.interest
    return levy.know(S ** (-power - 1) * sp.exp(-lost / process.interest), sp.S.Zero, "W")


def far_factor(plain: Solution, process: Killed, levy: Levy) -> sp.Expr:
    """A multiple of the limit of f(u)/u^(q/r), from the transform at 0. The least f has 0."""
    context, r, z = levy.context, process.interest, levy.context.symbol("z")
    terms = [term for term in plain.terms if term.weight != 0]
    steady = plain.whole if process.killing == 0 else sp.S.Zero
    if starts_at_rest(process, levy):
        logs = (rate * (sp.EulerGamma + law.expectation(sp.log(z), z)) for rate, law in levy.jumps)
        limit = sp.exp(sp.Add(*logs) / r)
        return steady + limit * sp.Add(*(term.weight for term in terms))
    t = context.symbol("t")
    w, parts = defined(context, "w", t, _weight(process, t, levy)), []
    for term in terms:
        source = _source(term, process, levy).xreplace({S: t})
        parts.append(term.weight * sp.Integral(nestable(source) * w(t), (t, 0, sp.oo)))
    return steady + sp.Add(*parts) / r


def _weight(process: Killed, t: sp.Symbol, levy: Levy) -> sp.Expr:
    """w(t), from the integral of kappa(v)/v."""
    v = levy.context.symbol("v")
    exponent = sp.Integral(levy.exponent(process.drift, v) / v, (v, 0, t))
    if not all(is_quick(law) for _, law in levy.jumps):
        lost = by_tails(levy.jumps, t, levy.context.symbol("z"))
        exponent = process.drift * t + levy.variance * t**2 / 4 - lost
    return t ** (process.killing / process.interest) * sp.exp(-exponent / process.interest)


def show(process: Killed, levy: Levy) -> None:
    s, r, F = levy.s, process.interest, levy.context.function("F")(levy.s)
    gap = levy.exponent(process.drift, s) - process.killing
    left = gap * F - r * sp.Derivative(s * F, s)
    note = "Interest makes the equation of the transform F one of first order, in which N holds "
    note += f"the values at the lower end and what is paid ({SOURCE})."
    right = levy.context.function("N")(s)
    levy.context.show("Laplace's integral", sp.Eq(left, right, evaluate=False), note=note)
