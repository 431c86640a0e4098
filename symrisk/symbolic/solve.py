"""Solve one problem: the general solution on each piece, then the constants from the conditions."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from symrisk.derivation import Step
from symrisk.equations import Problem
from symrisk.equations.boundary import Access, Piece, Side, conditions_of, pieces_of
from symrisk.equations.display import (
    above_the_top,
    condition_equation,
    equal,
    equations_of,
    on_region,
    point_of,
    together,
)
from symrisk.equations.regions import regions_of
from symrisk.errors import NoClosedForm
from symrisk.model import u, x, y
from symrisk.ode.algebra import compact, tidy
from symrisk.ode.growth import limit_at
from symrisk.ode.linear import solve_constants
from symrisk.ode.particular import Infinite
from symrisk.symbolic.constant import solve_constant
from symrisk.symbolic.general import General, State, Work
from symrisk.symbolic.payoffs import outer_values, penalty_source
from symrisk.symbolic.reduction_steps import (
    recovered_conditions,
    system_steps,
    wanted_function,
)
from symrisk.symbolic.system import Key, System, memories_of, system_of
from symrisk.symbolic.variable import solve_variable


@dataclass(frozen=True)
class Solved:
    """`values[k][i]` is f on piece k in phase i, in placeholders; `at_top[i]` its limit there."""

    problem: Problem
    pieces: list[Piece]
    values: list[list[sp.Expr]]
    at_top: list[sp.Expr]


@dataclass(frozen=True)
class _Rule:
    """The state `key` at a side equals `value`: the same at another side, or an expression."""

    key: Key
    side: Side
    value: Side | sp.Expr


class InfiniteEverywhere(Exception):
    """The value is infinite, but where ruin comes at once."""

    def __init__(self, problem: Problem, pieces: Sequence[Piece]) -> None:
        super().__init__()
        self.value = infinite_value(problem, pieces)


def infinite_value(problem: Problem, pieces: Sequence[Piece]) -> sp.Expr:
    if pieces[0].access[0] is Access.REACHED:
        return sp.Piecewise((problem.at_zero, u <= 0), (sp.oo, True))
    return sp.oo


def solve_problem(problem: Problem, earlier: Sequence[Solved], work: Work) -> Solved:
    """`earlier` holds the solutions of the problems before this one in its chain."""
    regions = regions_of(problem, work.signs)
    work.tellings.append(
        lambda: [
            Step(
                "Integro-differential equation"
                if problem.generator.jumps
                else "Differential equation",
                equations_of(regions),
            )
        ]
    )
    pieces = pieces_of(problem, work.signs)
    conditions = conditions_of(problem, pieces)
    work.tellings.append(lambda: _condition_steps(problem, pieces))
    try:
        if work.lasting:
            _refuse_endless_life(pieces)
        memories = memories_of(problem.generator)
        systems = [system_of(piece.problem, memories) for piece in pieces]
        sources = [_sources(problem, piece, work) for piece in pieces]
        work.tellings.append(lambda: system_steps(pieces, systems, sources, work))
        edges = _edge_rules(problem, pieces, systems[0], work)
        rules = [_Rule((c.phase, c.order), c.side, c.value) for c in conditions] + edges
        if edges:
            work.tellings.append(lambda: _recovered_steps(edges, pieces, systems, sources, work))
        generals = [
            _general(systems[k], pieces, k, _with_earlier(sources[k], earlier, k), work)
            for k in range(len(pieces))
        ]
    except Infinite:
        raise InfiniteEverywhere(problem, pieces) from None
    for k in range(len(pieces) - 1):
        joined = [key for key in systems[k].states if key[0] >= systems[k].phases]
        rules += [_Rule(key, Side(k, 1), Side(k + 1, 0)) for key in joined]
    return _with_constants(problem, pieces, generals, rules, earlier, work)


def _can_climb(piece: Piece) -> bool:
    jumps = piece.problem.generator.jumps
    return piece.access[1] is Access.REACHED or any(
        j.kind != "claims" and j.rate != 0 for j in jumps
    )


def _refuse_endless_life(pieces: Sequence[Piece]) -> None:
    """Without claims, the surplus that gets above a point which it cannot cross lives for ever."""
    if any(j.kind != "gains" for piece in pieces for j in piece.problem.generator.jumps):
        return
    for k, piece in enumerate(pieces):
        if piece.access[0] is not Access.REACHED:
            if not all(map(_can_climb, pieces[:k])):
                raise NoClosedForm(
                    "The value is infinite from some starts, and finite from others."
                )
            raise Infinite


def _general(
    system: System, pieces: Sequence[Piece], k: int, sources: list[sp.Expr], work: Work
) -> General:
    piece = pieces[k]
    if Access.STUCK in piece.access and any(sources):
        raise NoClosedForm("The surplus may creep on for ever while a reward is paid.")
    try:
        symbol = system.symbol
        if symbol is None:
            general = solve_variable(system, piece, sources, work)
        else:
            general = solve_constant(system, symbol, piece, sources, work)
    except Infinite:
        if k + 1 < len(pieces) or not all(map(_can_climb, pieces[:k])):
            raise NoClosedForm("The value is infinite from some starts at least.") from None
        raise
    work.tellings.append(general.telling)
    return general


def _sources(problem: Problem, piece: Piece, work: Work) -> list[sp.Expr]:
    """The reward, and a penalty that cannot be a condition at 0 because it depends on x."""
    rewards = enumerate(piece.problem.reward)
    if not problem.penalty.has(x):
        return [reward for _, reward in rewards]
    return [reward + penalty_source(piece.problem, i, work.signs) for i, reward in rewards]


def _with_earlier(sources: list[sp.Expr], earlier: Sequence[Solved], k: int) -> list[sp.Expr]:
    known = {f(u): v for e in earlier for f, v in zip(e.problem.unknowns, e.values[k], strict=True)}
    return [source.xreplace(known) for source in sources]


def _edge_rules(
    problem: Problem, pieces: Sequence[Piece], system: System, work: Work
) -> list[_Rule]:
    """The conditions that the operator loses: claim memories at 0, and gain memories at the top."""
    rules = []
    for j, memory in enumerate(system.memories, start=system.phases):
        if memory.kind == "claims":
            side, payoff = Side(0, 0), sp.S.Zero if problem.penalty.has(x) else problem.penalty
        elif problem.top is not sp.oo:
            above = sp.Add(*(w * a for w, a in zip(memory.restart, problem.above, strict=True)))
            side, payoff = Side(len(pieces) - 1, 1), above.xreplace({u: problem.top + y})
        else:
            continue
        values = outer_values(memory, payoff, work.signs)
        rules += [_Rule((j, k), side, value) for k, value in enumerate(values)]
    return rules


def _at(expr: sp.Expr, piece: Piece, end: int, work: Work) -> sp.Expr:
    """The limit of a state at an end of its piece."""
    place, held = piece.interval.ends[end], work.held
    if not piece.singular[end]:
        there = {u: place.point}
        there |= {y: held.short[y].xreplace(there) for y in expr.free_symbols & held.short.keys()}
        value = _cleaned(expr.xreplace(there), work)
        if value.has(sp.Integral, sp.Sum) or not value.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            return compact(value) if len(there) > 1 else value
    return _cleaned(limit_at(expr.xreplace(held.exact), place, work.signs), work)


def _cleaned(value: sp.Expr, work: Work) -> sp.Expr:
    """With 0 to a positive power, and an integral over no range, as 0."""
    empty = [p for p in value.atoms(sp.Pow) if p.base == 0 and work.signs.is_positive(p.exp)]
    empty += [i for i in value.atoms(sp.Integral) if i.limits[-1][1] == i.limits[-1][2]]
    return value.xreplace(dict.fromkeys(empty, sp.S.Zero))


def _with_constants(
    problem: Problem,
    pieces: list[Piece],
    generals: list[General],
    rules: list[_Rule],
    earlier: Sequence[Solved],
    work: Work,
) -> Solved:
    columns = [(k, mode) for k, general in enumerate(generals) for mode in general.modes]
    if len(rules) != len(columns):
        raise NoClosedForm(f"There are {len(rules)} conditions for {len(columns)} constants.")

    def row(key: Key, side: Side) -> list[sp.Expr]:
        """The state at a side: its coefficient for each constant, and last what is given."""
        states: list[tuple[int, State]] = [*columns, (side.piece, generals[side.piece].particular)]
        piece = pieces[side.piece]
        return [
            _at(state(key), piece, side.end, work) if k == side.piece else sp.S.Zero
            for k, state in states
        ]

    top = Side(len(pieces) - 1, 1)
    own = [f(problem.top) for f in problem.unknowns] if problem.top is not sp.oo else []
    at_top = [row((i, 0), top) for i in range(len(own))]
    known = {
        f(problem.top): v
        for e in earlier
        for f, v in zip(e.problem.unknowns, e.at_top, strict=False)
    }
    rows = []
    for rule in rules:
        left = row(rule.key, rule.side)
        if isinstance(rule.value, Side):
            left = [a - b for a, b in zip(left, row(rule.key, rule.value), strict=True)]
        else:
            for f, entries in zip(own, at_top, strict=True):
                if (weight := tidy(rule.value.diff(f))) != 0:
                    left = [_difference(a, weight * b) for a, b in zip(left, entries, strict=True)]
            left[-1] -= rule.value.xreplace(known | dict.fromkeys(own, sp.S.Zero))
        rows.append([*left[:-1], -left[-1]])
    constants = solve_constants(rows, work.names, [r for g in generals for r in g.roots])

    def total(k: int, entries: Sequence[sp.Expr], given: sp.Expr) -> sp.Expr:
        terms = (
            c * e
            for c, e, (at, _) in zip(constants, entries, columns, strict=True)
            if at == k and c != 0
        )
        return sp.Add(given, *terms)

    values = [
        [
            total(k, [mode((i, 0)) for _, mode in columns], general.particular((i, 0)))
            for i in range(len(problem.unknowns))
        ]
        for k, general in enumerate(generals)
    ]
    tops = [total(top.piece, entries[:-1], entries[-1]) for entries in at_top]
    work.tellings.append(lambda: _constant_steps(problem, pieces, generals, rows, work))
    return Solved(problem, pieces, values, tops)


def _difference(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """a - b, with what cancels taken out."""
    plain = a - b
    return plain if sp.count_ops(plain) > 200 else min(tidy(plain), plain, key=sp.count_ops)


def _condition_steps(problem: Problem, pieces: Sequence[Piece]) -> list[Step]:
    conditions = [condition_equation(c, problem, pieces) for c in conditions_of(problem, pieces)]
    notes = []
    for piece in pieces:
        for end, access in zip(piece.interval.ends, piece.access, strict=True):
            if end.point is sp.oo:
                notes.append("At infinity the solution is the least one.")
            elif end.point == 0 or access in (Access.UNREACHED, Access.STUCK):
                notes.append(f"The point u = {end.point} {access.value}.")
        if piece.attractor is not None:
            notes.append(f"The solution is bounded at u = {piece.attractor}, where the drift is 0.")
    statements = [*conditions, *above_the_top(problem)]
    if not statements:
        f = wanted_function(problem)
        statements = [sp.Lt(sp.Abs(f(u)), sp.oo, evaluate=False)]
    return [Step("Boundary conditions", together(statements), " ".join(notes))]


def _recovered_steps(
    edges: Sequence[_Rule],
    pieces: Sequence[Piece],
    systems: Sequence[System],
    sources: Sequence[Sequence[sp.Expr]],
    work: Work,
) -> list[Step]:
    found = []
    for k, piece in enumerate(pieces):
        here = [(*r.key, point_of(r.side, pieces), r.value) for r in edges if r.side.piece == k]
        found += recovered_conditions(systems[k], piece, sources[k], here, work)
    note = "The operator loses these conditions; the equation itself gives them back."
    return [Step("Recovered conditions", together(found), note)]


def _constant_steps(
    problem: Problem,
    pieces: Sequence[Piece],
    generals: Sequence[General],
    rows: list[list[sp.Expr]],
    work: Work,
) -> list[Step]:
    steps, special = [], []
    for piece, general in zip(pieces, generals, strict=True):
        weights = enumerate(problem.generator.initial)
        value = sp.Add(*(w * general.particular((i, 0)) for i, w in weights)).xreplace(
            work.held.short
        )
        if value != 0:
            name = sp.Function(f"{wanted_function(problem).name}_p")
            special.append(on_region(equal(name(u), value), piece, len(pieces) == 1))
    if special:
        steps.append(Step("Particular solution", together(special)))
    if 0 < len(rows) <= 6:
        letters = [sp.Symbol(f"{work.names.fresh('K')}_{k + 1}") for k in range(len(rows))]
        sides = (sp.Add(*(c * e for c, e in zip(letters, row, strict=False))) for row in rows)
        equations = [equal(left, row[-1]) for left, row in zip(sides, rows, strict=True)]
        note = "The conditions, as equations for the weight of each member of the basis."
        steps.append(Step("Constants", together(equations), note))
    return steps
