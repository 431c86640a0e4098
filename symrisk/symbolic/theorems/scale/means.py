"""A mean over paths in scale functions, from the data of its chain of problems."""

from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symrisk.derivation import Holds, Verdict
from symrisk.equations.chain import unknowns_for
from symrisk.equations.problems import Problem, complement
from symrisk.errors import NoClosedForm, Unsupported
from symrisk.model import Feature as F
from symrisk.model import Payoff, Shape, u, x
from symrisk.symbolic.context import Context
from symrisk.symbolic.theorems.cases import by_cases
from symrisk.symbolic.theorems.half_line import mirrored
from symrisk.symbolic.theorems.laplace import too_many_atoms
from symrisk.symbolic.theorems.scale import interest
from symrisk.symbolic.theorems.scale.closed_forms import close_the_definitions
from symrisk.symbolic.theorems.scale.convolutions import Solution
from symrisk.symbolic.theorems.scale.levy import MONOTONE, SOURCE, Levy
from symrisk.symbolic.theorems.scale.solve import (
    Infinite,
    NotConstant,
    Solved,
    coefficients_in,
    known_in,
    regions_of,
    solve,
)
from symrisk.symbolic.theorems.theorem import (
    Claim,
    Question,
    chains_of,
    first_of,
    refusal,
    theorem,
    unchecked,
    verified,
)

_JUMPS = F.CLAIMS | F.GAINS | F.WAITS | F.DIFFUSION | F.VARIABLE_DRIFT
_ABOVE = F.PAYOUT | F.BARRIER | F.DOWN_TO | F.LEVEL | F.OBSERVATION
_BELOW = F.INJECTIONS | F.UP_TO | F.RUIN_LEVEL | F.RUIN_RATE | F.DELAY
_AT_RUIN = F.DISCOUNT | F.PENALTY | F.CAUSE | F.SURVIVAL | F.GIVEN_RUIN | F.TOTAL_AT_RUIN
_RUNNING = F.TOTAL_TIME | F.TOTAL_INTEGRAL | F.TOTAL_DIVIDENDS | F.TOTAL_PART | F.TOTAL_JUMPS
_TOTALS = _RUNNING | F.TOTAL_INJECTIONS | F.TOTAL_LUMP_COUNT | F.HIGHER_MOMENT | F.EXPONENTIAL


@theorem("The theory of scale functions", SOURCE, _JUMPS | _ABOVE | _BELOW | _AT_RUIN | _TOTALS)
def by_scale_functions(question: Question) -> Claim | None:
    """Gains are claims of the surplus turned upside down."""
    process, payoff = question.process, question.payoff
    sizes = [event.size for event in process.events if event.size]
    if len({event.kind for event in process.events}) != 1 or too_many_atoms(sizes):
        return None
    try:
        problems = [problem for chain in chains_of(question) for problem in chain]
    except Unsupported:
        return None
    if any(len(problem.unknowns) > 1 or problem.inflows for problem in problems):
        return None
    if payoff.shape is Shape.EXPONENTIAL and not _is_bounded(payoff, question.context):
        return None
    try:
        return by_cases(question, _claim)
    except NotConstant:
        return None


def _is_bounded(payoff: Payoff, context: Context) -> bool:
    """Whether exp(k total) is at most 1, so that its mean is finite."""
    factors = (getattr(payoff.total, field.name) for field in fields(payoff.total))
    return all(context.not_negative(-payoff.order * factor) for factor in factors if factor)


@dataclass(frozen=True)
class SolvedChain:
    """`last` solves the last problem: upside down for gains, and for `never` less the value."""

    functions: dict[Any, sp.Expr]  # for each unknown, in the model's own surplus
    last: Solved
    never: sp.Expr
    levy: Levy
    rises: sp.Basic  # the condition that there are scale functions


def _claim(question: Question) -> Claim:
    context, chains = question.context, chains_of(question)
    try:
        solved = [solve_chain(chain, question) for chain in chains]
    except Infinite:
        return _infinite(chains[0][-1], question.process.lowest_start, context)
    functions = {f: value for chain in solved for f, value in chain.functions.items()}
    value, *condition = (functions[chain[-1].unknowns[0]] for chain in chains)
    value = _quotient(value, *condition) if condition else value
    body = first_of((value, solved[0].rises), (refusal(MONOTONE), sp.true))
    return Claim(body, partial(_checked, question, functions, solved[0]))


def _quotient(top: sp.Expr, bottom: sp.Expr) -> sp.Expr:
    if bottom == 0:
        raise NoClosedForm("Ruin by this cause is impossible, so nothing can be given it.")
    return top / bottom


def _infinite(problem: Problem, lowest: sp.Expr, context: Context) -> Claim:
    """The value is infinite, but where ruin comes at once."""
    (end,), (motion,) = problem.lower, problem.generator.phases
    if end.point is -sp.oo or end.beyond.has(AppliedUndef):
        ended = sp.false
    else:
        falls = context.positive(motion.variance) | context.positive(
            -motion.drift.subs(u, end.point)
        )
        ended = (u < end.point if end.point != lowest else sp.false) | (sp.Eq(u, end.point) & falls)
    words = "The surplus may escape unruined, and the reward then goes on for ever."
    context.show("Infinite value", sp.oo, note=words)
    return Claim(first_of((end.beyond.xreplace({x: u}), ended), (sp.oo, sp.true)), unchecked(words))


def solve_chain(chain: tuple[Problem, ...], question: Question) -> SolvedChain:
    context, never, stated = question.context, sp.S.Zero, chain
    if chain[0].never not in (0, sp.oo):
        if len(chain) > 1:
            raise NotConstant
        never, chain = chain[0].never, (complement(chain[0], unknowns_for(question.process, "g")),)
    problems, place = list(chain), u
    if chain[0].generator.jumps[0].kind == "gains":
        top = sp.S.Zero if chain[0].tops == (sp.oo,) else chain[0].tops[0]
        names = {f: context.function(f"omega_{f.name}") for p in chain for f in p.unknowns}
        problems, place = [mirrored(problem, top, names) for problem in chain], top - u
    if len(problems) == 1:
        lowest = regions_of(problems, context.signs)[0]
        problems = [interest.above_the_point_of_no_return(problems[0], lowest, context.signs)]
    regions = regions_of(problems, context.signs)
    found = [coefficients_in(region, p, context.signs) for p in problems for region in regions]
    if len({(variance, jumps) for _, variance, jumps in found}) > 1:
        raise NotConstant
    root = "rho" if question.quantity.letter == "Phi" else "Phi"
    earning = found[0][0].interest != 0
    first, variance, jumps = found[int((earning or regions[0].low is -sp.oo) and len(regions) > 1)]
    levy = Levy(first.drift, variance, jumps, context, root)
    rises = sp.And(
        *(levy.rises(p.drift) for p, _, _ in found if not interest.starts_at_rest(p, levy))
    )
    if rises is sp.false:
        raise NoClosedForm(MONOTONE)
    note = "Gains are the claims of the surplus turned upside down." * (place != u)
    if first.interest == 0:
        levy.show(first.killing, note)
    else:
        levy.show_the_exponent(f"Interest is left out of it. {note}")
    if earning:
        interest.show(found[0][0], levy)
    solved, functions = dict[Any, Solved](), {}
    for problem, original in zip(problems, stated, strict=True):
        (f,) = problem.unknowns
        own = solved[f] = solve(problem, regions, levy, solved)
        _show(f, own, place, levy)
        branches = _branches(problem, place, question.process.lowest_start, solved, levy)
        signed = ((never - value if never else value, where) for value, where in branches)
        functions[original.unknowns[0]] = first_of(*signed)
    close_the_definitions(sp.Tuple(*functions.values()), levy)
    return SolvedChain(functions, own, never, levy, rises)


def _branches(
    problem: Problem, place: sp.Expr, lowest: sp.Expr, solved: dict[Any, Solved], levy: Levy
) -> list[tuple[sp.Expr, sp.Basic]]:
    """The solution on each region and past each end, in rising order of the model's surplus."""
    own, ends = solved[problem.unknowns[0]], [*problem.lower, *problem.upper]
    beyond = (known_in(end.beyond, solved, levy).xreplace({x: u}) for end in ends)
    outside = [Solution(value).printed(levy) for value in beyond]
    values = [outside[0], *(solution.printed(levy) for solution in own.solutions), outside[1]]
    edges = [own.regions[0].low, *(region.high for region in own.regions)]
    if place != u:
        edges = [-edge if edge.is_infinite else place.xreplace({u: edge}) for edge in edges[::-1]]
        values, ends = values[::-1], ends[::-1]
    conditions = [sp.Le(u, edge, evaluate=False) for edge in edges]
    conditions[0] = sp.Lt(u, edges[0]) if edges[0] not in (-sp.oo, lowest) else sp.false
    if not ends[1].reflects:
        conditions[-1] = sp.true if edges[-1] is sp.oo else sp.Lt(u, edges[-1], evaluate=False)
    branches = [
        (value.xreplace({u: place}), c)
        for value, c in zip(values, [*conditions, sp.true], strict=True)
    ]
    if place != u and edges[0] is not -sp.oo and not ends[0].reflects:  # the terms cancel there
        contact = levy.short(known_in(ends[0].contact, solved, levy))
        branches.insert(1, (contact, sp.Le(u, edges[0], evaluate=False)))
    return branches


def _show(f: Any, own: Solved, place: sp.Expr, levy: Levy) -> None:
    context, lines = levy.context, []
    for region, general in zip(own.regions, own.general, strict=True):
        ends = [
            sp.Lt(*pair)
            for pair in ((region.low, u), (u, region.high))
            if sp.oo not in map(abs, pair)
        ]
        equation = sp.Eq(f(u), general.printed(levy, named=False), evaluate=False)
        lines.append(Holds(equation, sp.And(*ends)) if len(own.regions) > 1 else equation)
    note = "By the Laplace transform, W solves the equation with nothing paid below, and a source "
    note += "brings its convolution with W."
    if place != u:
        note = f"Here {f.name}(u) is the value at the surplus {place}. {note}"
    context.show("General solution", *lines, note=note)
    conditions = (sp.Eq(levy.finished(side), 0, evaluate=False) for side in own.conditions)
    note = "With no upper end, the solution must not grow like W does."
    context.show("Conditions for the constants", *conditions, note=note * (region.high is sp.oo))


def _checked(
    question: Question, functions: dict[Any, sp.Expr], chain: SolvedChain, formula: sp.Expr
) -> Verdict:
    context, last = question.context, chain.last
    profit = context.positive(chain.levy.mean(last.processes[-1].drift))  # W then grows slowly
    liked = [profit] if last.regions[-1].high is sp.oo else []
    return verified(question, functions, formula, chain.rises, *liked)
