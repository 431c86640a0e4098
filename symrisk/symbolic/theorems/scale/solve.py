"""Solve a problem with one phase, claims alone and constant coefficients in each region.

By the Laplace transform, the solutions of (A - q) f + r = 0 above the lower end are

    f = g + C W + (f(0) - g(0)) variance W'/2 - W * ((A - q) g + r),

where g is what is paid below that end. In a later region, f is the same expression with that
region's coefficients, plus the convolution of its W with what f leaves of its equation below it.
"""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symrisk.algebra.rational import coefficients, tidy
from symrisk.algebra.signs import Signs
from symrisk.equations.problems import End, Problem, linear_parts
from symrisk.equations.regions import ordered_inside, resolver, settled
from symrisk.errors import NoClosedForm
from symrisk.model import Law, u, x
from symrisk.model.pieces import break_points
from symrisk.ode.places import Interval
from symrisk.symbolic.theorems.cases import decided
from symrisk.symbolic.theorems.exponent import is_infinite
from symrisk.symbolic.theorems.laplace import cramer
from symrisk.symbolic.theorems.scale import convolutions, interest, overshoots
from symrisk.symbolic.theorems.scale.convolutions import (
    Solution,
    Term,
    between,
    exponentials,
    response,
)
from symrisk.symbolic.theorems.scale.levy import MONOTONE, Killed, Levy, S
from symrisk.symbolic.theorems.scale.overshoots import Paid

ZERO = sp.S.Zero


class NotConstant(Exception):
    """A coefficient varies within a region, or the jumps or the variance between regions."""


class Infinite(Exception):
    """A reward is paid for ever."""


def regions_of(chain: list[Problem], signs: Signs) -> list[Interval]:
    """Those that all problems of the chain share."""
    varying = [expr for problem in chain for expr in problem.coefficients]
    points = [point for expr in varying for point in break_points(expr, u)]
    low, high = chain[0].bottom, chain[0].upper[0].point
    edges = [low, *ordered_inside(points, low, high, signs), high]
    return [Interval(*ends, signs) for ends in pairwise(edges)]


def coefficients_in(
    region: Interval, problem: Problem, signs: Signs
) -> tuple[Killed, sp.Expr, tuple[tuple[sp.Expr, Law], ...]]:
    """The drift and killing, the variance, and the jumps. The lowest region may earn interest."""

    def constant(expr: sp.Expr) -> sp.Expr:
        if (value := resolver(region)(expr)).has(u):
            raise NotConstant
        if is_infinite(value):
            raise NoClosedForm("A coefficient of the model is infinite.")
        return value

    (motion,), killing = problem.generator.phases, constant(problem.killing(0))
    jumps = tuple((constant(jump.rate), jump.size) for jump in problem.generator.jumps)
    drift, slope = resolver(region)(motion.drift), ZERO
    if drift.has(u) and region.low == problem.bottom != -sp.oo:
        line = coefficients(drift, u) or ()
        if len(line) == 2 and signs.is_positive(line[1]):
            drift, slope = tidy(line[0] + line[1] * region.low), line[1]
    drift, variance = constant(drift), constant(motion.variance)
    if (sign := signs.sign(killing)) < 0:
        raise NoClosedForm("Under a negative discount the value may be infinite. Use the solver.")
    return Killed(drift, killing * sign, slope), variance, jumps


@dataclass(frozen=True)
class Solved:
    """The solution in each region, before and after its constants were put in."""

    regions: list[Interval]
    processes: list[Killed]
    sources: list[Solution]
    general: list[Solution]
    solutions: list[Solution]
    conditions: list[sp.Expr]  # each is 0
    constants: dict[sp.Expr, sp.Expr]


@dataclass(frozen=True)
class Start:
    """At this `point`, f is g + C W + jump variance W'/2, in the W of the region above it."""

    point: sp.Expr
    g: sp.Expr
    paid: Paid = field(default_factory=dict)  # by claims that pass the point, if g does not say it
    C: sp.Expr = ZERO
    jump: sp.Expr = ZERO

    def solution(self, process: Killed, first: Killed, levy: Levy) -> Solution:
        """The same value and slope there, in the W of another region."""
        C = self.C
        if (change := process.drift - first.drift) != 0:
            diffuses = levy.context.signs.is_positive(levy.variance)
            if diffuses:
                C += change * self.jump
            else:  # from rest, W starts at 0
                C *= process.drift / first.drift if first.drift != 0 else 0
        creeping = Term(self.point, self.jump * levy.variance / 2, S / process.gap)
        return Solution(self.g, (Term(self.point, C, 1 / process.gap), creeping))


def _at(solutions: list[Solution], regions: list[Interval], point: sp.Expr, levy: Levy) -> sp.Expr:
    below = (
        k for k, r in enumerate(regions[:-1]) if not levy.context.signs.is_positive(point - r.high)
    )
    return solutions[next(below, -1)].value(levy).xreplace({u: point})


def known_in(expr: sp.Expr, solved: dict[Any, Solved], levy: Levy) -> sp.Expr:
    """With the values of solved unknowns at fixed points."""
    expr, values = settled(expr, levy.context.signs), {}
    for call in expr.atoms(AppliedUndef):
        if (own := solved.get(call.func)) and not call.has(u):
            value = own.constants.get(call)
            values[call] = (
                _at(own.solutions, own.regions, call.args[0], levy) if value is None else value
            )
    return expr.xreplace(values)


def solve(
    problem: Problem, regions: list[Interval], levy: Levy, earlier: dict[Any, Solved]
) -> Solved:
    signs, (f,) = levy.context.signs, problem.unknowns
    processes = [coefficients_in(region, problem, signs)[0] for region in regions]
    sources = [_source(problem, k, regions, levy, earlier) for k in range(len(regions))]
    lower, upper = (
        replace(
            e, beyond=known_in(e.beyond, earlier, levy), contact=known_in(e.contact, earlier, levy)
        )
        for e in (*problem.lower, *problem.upper)
    )
    free = f(lower.point) if lower.reflects else levy.context.symbol("K")
    general: list[Solution] = []
    if lower.point is -sp.oo:
        general.append(_open_below(regions[0], processes[0], sources[0], free, problem, levy))
        start = Start(regions[0].high, general[0].whole)
    else:
        start = _start(lower, processes[0], free, f, levy)
    first = len(general)
    for k, process in list(enumerate(processes))[first:]:
        source = sources[k] + Solution(convolutions.applied(start.g, process, levy))
        if process.interest == 0:
            source += Solution(overshoots.in_unit_time(start.paid, start.point, levy))
        left = [*between(source.whole, start.point), *source.terms]
        for i in range(first, k):
            known = general[i].value(levy)
            earned = processes[i].interest * (u - start.point)
            excess = (process.drift - processes[i].drift - earned) * known.diff(u)
            excess -= (process.killing - processes[i].killing) * known
            excess += (_source(problem, k, regions, levy, earlier, i) + sources[i] * -1).value(levy)
            left += between(-excess, regions[i].low, regions[i].high)
        general.append(start.solution(process, processes[first], levy) + response(left, process))
        if process.interest != 0:
            _require_a_slow_reward(sources[k], process, regions[k].high is sp.oo, problem, levy)
            closed, stable = (
                general[-1] + response(terms, process)
                for terms in overshoots.transformed(start.paid, start.point, levy)
            )
            general[-1] = interest.with_interest(closed, process, levy)
    if upper.point is sp.oo and processes[-1].interest != 0:
        conditions = [interest.far_factor(stable, processes[-1], levy)]
    elif upper.point is sp.oo:
        root, edge = levy.root(processes[-1]), regions[-1].low
        _require_a_finite_value(sources[-1], root == 0, 1, problem, levy)
        conditions = [convolutions.numerator_at(general[-1], edge, processes[-1], root, levy)]
    else:
        last = general[-1].value(levy).diff(u, int(upper.reflects))
        conditions = [last.xreplace({u: upper.point}) - upper.contact]
    used = sp.Tuple(general[-1].whole, *(t.weight for t in general[-1].terms), *conditions)
    values = sorted(used.atoms(f) - {free}, key=str)
    conditions += [_at(general, regions, value.args[0], levy) - value for value in values]
    constants = _constants(conditions, [free, *values], levy)
    solutions, sources = ([g.given(constants) for g in row] for row in (general, sources))
    return Solved(regions, processes, sources, general, solutions, conditions, constants)


def _source(
    problem: Problem,
    k: int,
    regions: list[Interval],
    levy: Levy,
    earlier: dict[Any, Solved],
    within: int | None = None,
) -> Solution:
    """The reward of region k, perhaps continued `within` another. It may hold earlier solutions."""
    source = known_in(resolver(regions[k])(problem.source(0)), earlier, levy)
    total = Solution(ZERO)
    for call, factor in linear_parts(source, earlier).items():
        if call == 1:
            total += Solution(factor)
        elif factor.has(u):
            raise NotConstant
        else:
            total += earlier[call.func].solutions[k if within is None else within] * factor
    return total


def _require_a_finite_value(
    source: Solution, escapes: bool, side: int, problem: Problem, levy: Levy
) -> None:
    """At an open end. If the surplus `escapes` there unkilled, a steady reward is infinite."""
    terms = {} if source.terms else exponentials(source.whole, ZERO) or {}
    if not all(
        levy.context.not_negative(-side * theta) or theta in levy.roots for theta, _ in terms
    ):
        raise NoClosedForm("The reward grows exponentially, so the value may be infinite.")
    steady = [c * side**k for (theta, k), c in terms.items() if theta == 0]
    if escapes and (problem.never is sp.oo or steady):
        if problem.never is sp.oo or all(levy.context.positive(c) is sp.true for c in steady):
            raise Infinite
        raise NoClosedForm("A reward is paid for ever, so the value is not finite.")


def _require_a_slow_reward(
    source: Solution, process: Killed, endless: bool, problem: Problem, levy: Levy
) -> None:
    """Under interest r the surplus grows like exp(r t), so u^k needs a discount above k r."""
    terms = None if source.terms else exponentials(source.whole, ZERO)
    if terms is None or not all(levy.context.not_negative(-theta) for theta, _ in terms):
        raise NoClosedForm("Under interest, it covers only a reward like a polynomial in u.")
    power = max((k for theta, k in terms if theta == 0), default=0)
    if endless and not levy.context.signs.is_positive(process.killing - power * process.interest):
        stuck = (source.whole != 0 or problem.never is sp.oo) and not decided(
            levy.rises(process.drift), levy.context
        )
        if stuck:  # the value is infinite from some starts only
            raise NoClosedForm(MONOTONE)
        _require_a_finite_value(source, True, 1, problem, levy)


def _open_below(
    region: Interval, process: Killed, source: Solution, C: sp.Expr, problem: Problem, levy: Levy
) -> Solution:
    """With no upward jumps, the surplus is first at the upper end, and that gives exp(Phi u)."""
    if region.high is sp.oo or exponentials(source.whole, ZERO) is None:
        raise NotConstant
    root = levy.root(process)
    _require_a_finite_value(source, process.killing == 0 and root != 0, -1, problem, levy)
    steady = convolutions.particular(source.whole, process, levy)
    return Solution(steady + C * sp.exp(root * (u - region.high)))


def _start(end: End, process: Killed, free: sp.Expr, f: Any, levy: Levy) -> Start:
    """What is paid below is g itself if that is elementary, and else a source."""
    bottom, g, paid = end.point, end.beyond, {}
    terms = None if g.has(x) else exponentials(g, ZERO)
    if process.interest != 0 and g.has(u):
        terms = None
    if terms is None or not all(levy.context.not_negative(theta) for theta, _ in terms):
        g, paid = ZERO, linear_parts(end.by_overshoot(-1), [f])
    jump = (free if end.reflects else end.contact) - g.xreplace({u: bottom})
    if end.reflects:
        slope = end.contact - g.diff(u).xreplace({u: bottom})
        free = process.drift * jump + levy.variance / 2 * slope
    return Start(bottom, g, paid, free, jump)


def _constants(
    conditions: list[sp.Expr], unknowns: list[sp.Expr], levy: Levy
) -> dict[sp.Expr, sp.Expr]:
    values = cramer([levy.finished(condition) for condition in conditions], unknowns)
    if any(value.has(sp.zoo, sp.nan) for value in values):
        raise NoClosedForm("The surplus is never stopped, so an undiscounted total is not finite.")
    short = (levy.short(value, named=len(values) > 1 or value.has(sp.Integral)) for value in values)
    return dict(zip(unknowns, short, strict=True))
