"""The self-check: what the user gets is tried at admissible values before it is returned.

`verify` checks one case: its equations and conditions, that the solution is the least, and that
the formula is the quantity. `conclude` checks the finished derivation, and writes the verdict.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from symrisk.algebra.signs import Signs
from symrisk.derivation import Definition, Derivation, Step, Verdict, written_out
from symrisk.equations.problems import Problem
from symrisk.equations.residual import TOLERANCE, Residual, compared, tried
from symrisk.equations.residual.edges import number_of
from symrisk.equations.residual.growth import is_least
from symrisk.equations.residual.quadrature import BITS
from symrisk.equations.residual.terms import Infinite, Terms
from symrisk.errors import EngineFault, NoClosedForm, NotConverged
from symrisk.evaluate.laplace import InverseLaplace
from symrisk.model import Quantity, u
from symrisk.model.payoffs import Shape
from symrisk.model.process import Process
from symrisk.special.multiprecision import exact, mp
from symrisk.symbolic.verify.examples import Examples, examples_for, specialised
from symrisk.symbolic.verify.final_value import DIGITS, final_residuals
from symrisk.symbolic.verify.shown_odes import ODE_TOLERANCE, ode_residual, odes_in

Values = dict[sp.Symbol, sp.Expr]
Witness = tuple[Values, sp.Expr]  # u and the parameters, and the checked value there

_LEAST = "that it is the least solution at infinity"


@dataclass(frozen=True)
class Candidate:
    """The formula of one case, with the solved `problems` behind it.

    `functions` has an expression in u for each unknown, and for any other function of which the
    steps show an ODE. All may use the names of `where`. `more` sets the symbols that are no
    parameters of the case: a barrier that is sought, the order n of a moment, or a parameter
    that an equality has eliminated. Given ruin, the last problem is that of the condition.
    """

    quantity: Quantity
    value: sp.Expr
    problems: Sequence[Problem] = ()
    functions: Mapping[Any, sp.Expr] = field(default_factory=dict)
    where: Sequence[Definition] = ()
    more: Values = field(default_factory=dict)
    process: Process | None = None


@dataclass(frozen=True)
class Checked:
    """A case that has passed: its verdict, and what later checks need of it."""

    verdict: Verdict
    formula: sp.Expr = sp.nan
    witnesses: tuple[Witness, ...] = ()
    terms: Terms | None = None
    where: Sequence[Definition] = ()
    examples: Examples = field(default_factory=dict)


def verify(candidate: Candidate, facts: Iterable[Boolean], samples: Iterable[Values]) -> Checked:
    """The outcome at the first of the samples at which it can be computed. Failure is an error."""
    if not candidate.problems:
        words = "The value follows from where the surplus can go, with no equation."
        return Checked(Verdict(None, words))
    trouble = "no function that was tried in place of the unspecified ones fits this case"
    facts, unspecified = tuple(facts), _unspecified(candidate)
    for sample in _telling_first(candidate, facts, samples):
        values = sample | {s: sp.S(v).xreplace(sample) for s, v in candidate.more.items()}
        if (examples := examples_for(unspecified, facts, values)) is not None:
            try:
                with mp.workprec(BITS):
                    return _checked(candidate, values, examples)
            except NotConverged as error:
                trouble = str(error)
    raise NoClosedForm(
        f"A formula was found, but it is withheld because it could not be checked: {trouble}"
    )


def conclude(derivation: Derivation, cases: Sequence[Checked], shown: Checked | None) -> Derivation:
    """The derivation with its verdict, once its whole formula and the ODEs of its steps pass."""
    solved = [case for case in cases if case.verdict.residual is not None]
    if not solved:
        return replace(derivation, verdict=(shown or cases[0]).verdict)
    first = next((case for case in solved if case is shown), solved[0])
    note, others = first.verdict.note, len(solved) - 1
    if others:
        note += f" So were {others} other cases." if others > 1 else " So was one other case."
    with mp.workprec(BITS):
        for case in solved:
            if case.formula != derivation.expr:
                hold_to(case.witnesses, derivation.expr, "the whole formula", derivation.steps)
        if odes := len(list(_ode_residuals(derivation.steps, shown))) if shown else 0:
            note += f" It solves the {'ODEs' if odes > 1 else 'ODE'} that the steps show."
    witnesses = tuple(witness for case in solved for witness in case.witnesses)
    residual = max(case.verdict.residual or 0.0 for case in solved)
    return replace(derivation, verdict=Verdict(residual, note, witnesses))


def hold_to(
    witnesses: Iterable[Witness], formula: sp.Expr, what: str, steps: Iterable[Step]
) -> None:
    """Raise unless another form of a formula has the values that were checked."""
    with mp.workprec(BITS):
        for values, due in witnesses:
            got = number_of(formula, values, DIGITS)
            found = compared(what, number_of(values[u], {}), got, number_of(due, {}), 0)
            verdict_of([found], values, what, steps)


def verdict_of(
    found: list[Residual] | None, values: Examples | None, what: str, steps: Iterable[Step]
) -> Verdict:
    """The outcome of one check. A formula that fails it is an error, never a result."""
    if values is None or not found:
        return Verdict(None, "No admissible values were found at which to try it.")
    worst = max(found, key=lambda residual: residual.size)
    if worst.size <= TOLERANCE:
        return Verdict(worst.size, f"Put back into {what}{_place(values)}.")
    if worst.size <= 10 * worst.doubt:
        return Verdict(None, f"The integrals of {what} could not be computed{_place(values)}.")
    raise _fault(f"fails {worst.what}{_place(values)}, by a relative {worst.size:.1e}", steps)


def _fault(words: str, steps: Iterable[Step] = ()) -> EngineFault:
    return EngineFault(
        f"The formula that was found {words}, so it is withheld. That is a fault in symrisk, so "
        "please report it. The solver may still answer.",
        steps,
    )


def _place(values: Examples) -> str:
    shown = {name: f"{float(v):.10g}" if v.is_Rational else v for name, v in values.items()}
    return " at " + ", ".join(f"{name} = {v}" for name, v in shown.items()) if shown else ""


def _unspecified(candidate: Candidate) -> set[sp.Expr]:
    exprs = (expr for problem in candidate.problems for expr in problem.coefficients)
    calls = {call for expr in exprs for call in expr.atoms(AppliedUndef)}
    return {call for call in calls if call.func not in candidate.functions}


def _telling_first(
    candidate: Candidate, facts: Sequence[Boolean], samples: Iterable[Values]
) -> Iterator[Values]:
    """The samples, after one that tells more or costs less if the quantity calls for it."""
    first, *rest = samples
    payoff, better = candidate.quantity.payoff, iter(list[Values]())
    if payoff is None and first:  # a barrier at 0 tests little
        best, wider = written_out(candidate.value, candidate.where), Signs(facts).samples(first)
        better = (v for v in islice(wider, 30) if number_of(best, v | {u: sp.S.One}, 5) > 0)
    elif payoff and payoff.shape is Shape.EXPONENTIAL and payoff.order in first:  # a shorter series
        smaller = first | {payoff.order: first[payoff.order] / 16}
        better = iter([smaller] * all(fact.xreplace(smaller) is sp.true for fact in facts))
    return chain(islice(better, 1), [first], rest)


def _checked(candidate: Candidate, values: Values, examples: Examples) -> Checked:
    def concrete(expr: sp.Expr) -> sp.Expr:
        expr = written_out(expr, candidate.where)
        return specialised(expr.xreplace(values), examples) if examples else expr

    if not examples and any(_nesting(f) > 2 for f in candidate.functions.values()):
        raise NoClosedForm(
            "The solution is an integral three deep, which is too slow to check or to evaluate. "
            "Solve the model numerically."
        )
    functions = {unknown: concrete(expr) for unknown, expr in candidate.functions.items()}
    found, least, given = [], list[bool | None](), values | examples
    problems = [p.with_coefficients(lambda e: e.xreplace(examples)) for p in candidate.problems]
    solved = []
    for problem in problems:
        terms, more = tried(problem, functions, values, problems)
        if not more:
            raise NotConverged("it is infinite at the values that were tried")
        if (verdict := verdict_of(more, given, "its equation", ())).residual is None:
            raise NotConverged(verdict.note)
        found += more
        least += is_least(terms)
        solved.append(terms)
    if False in least:
        raise _fault(f"is not the least solution at infinity{_place(given)}")
    formula = concrete(candidate.value)
    try:
        final = final_residuals(candidate.quantity.payoff, candidate.process, formula, solved)
    except Infinite:
        raise NotConverged("it is infinite at the values that were tried") from None
    found += [residual for residual, _, _ in final]
    verdict = verdict_of(found, given, "its equation and conditions", ())
    names = list(dict.fromkeys(residual.what.partition(" in phase")[0] for residual in found))
    names += [_LEAST] if least and all(least) else []
    note = f"{verdict.note} Checked: {', '.join(names)}."
    note += f" Not checked, for want of values far out: {_LEAST}." if None in least else ""
    finite = [] if examples else [(point, got) for _, point, got in final if mp.isfinite(got)]
    witnesses = tuple((values | {u: exact(point)}, exact(got)) for point, got in finite)
    verdict = Verdict(verdict.residual, note, witnesses)
    return Checked(verdict, formula, witnesses, terms, candidate.where, examples)


def _nesting(expr: sp.Basic) -> int:
    """A chain of convolutions with scale functions does not count: its inner values are kept."""
    integrals = (node for node in expr.atoms(sp.Integral) if not node.has(InverseLaplace))
    inner = (_nesting(node.function) for node in integrals)
    return max((depth + 1 for depth in inner), default=0)


def _ode_residuals(steps: Sequence[Step], shown: Checked) -> Iterator[Residual]:
    for equation, where in odes_in(steps) if shown.terms else ():
        assert shown.terms is not None
        sides = (written_out(side, shown.where) for side in equation.args)
        if shown.examples:
            sides = (side.xreplace(shown.examples).doit(integrals=False) for side in sides)
        found = ode_residual(sp.Eq(*sides, evaluate=False), where, shown.terms)
        if found and found.size > ODE_TOLERANCE:
            place = _place({**shown.terms.values, **shown.examples})
            raise _fault(f"fails {found.what}{place}, by a relative {found.size:.1e}", steps)
        yield from [found] if found else []
