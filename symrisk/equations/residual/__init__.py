"""Put a formula back into its integro-differential equation and into its conditions.

Nothing here shares a step with the reduction to an ODE: the jump integrals are taken by
quadrature, and the conditions are worked out afresh from the coefficients as numbers.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import mpmath
import sympy as sp
from mpmath import mpf

from symrisk.equations.problem import Problem
from symrisk.equations.residual import edges
from symrisk.equations.residual.quadrature import BITS, Real, settle
from symrisk.equations.residual.terms import Infinite, Terms
from symrisk.model import exact, u

TOLERANCE = 1e-12  # a right formula stays below this


@dataclass(frozen=True)
class Residual:
    """What is left of `what` at u = `at`, relative to the sizes of its terms.

    As much as `doubt` of the size may be the error of a quadrature. `detail` has the figures.
    """

    what: str
    at: float
    size: float
    doubt: float = 0.0
    detail: str = ""


def residuals(
    problem: Problem,
    functions: Mapping[Any, sp.Expr],
    values: Mapping[sp.Symbol, Any],
    *,
    digits: int = 20,
    points: Iterable[Any] | None = None,
) -> list[Residual]:
    """The residuals of the equation of each phase, and of each condition at a finite point.

    `functions` holds an expression in u for each unknown of the problem and of those before it.
    The equation is tried at `points`, by default next to both ends of each region. Where a
    function is infinite there is nothing to try. Which solution is the least is not examined.
    """
    numbers = {symbol: exact(number) for symbol, number in values.items() if symbol != u}
    given = None if points is None else [exact(point) for point in points]
    for care in (1, 2):  # a slight miss may be that of a difference quotient of a steep function
        with mpmath.workprec(care * max(BITS, 11 * digits)):
            found = _all(Terms(problem, functions, numbers, digits, care), given)
        if not TOLERANCE < max((residual.size for residual in found), default=0) < 1e-3:
            break
    return found


def _all(terms: Terms, points: list[sp.Expr] | None) -> list[Residual]:
    if points is None:
        trials = _trial_points(terms)
    else:
        given = (edges.number_of(point, {}) for point in points)
        trials = [p for p in given if 0 < p < terms.top and not terms.is_edge(p)]
    found = []
    for phase in range(terms.problem.generator.phases):
        for point in trials:
            with suppress(Infinite):
                found.append(_equation(terms, phase, point))
        for place in range(len(terms.edges) if terms.top else 1):
            with suppress(Infinite):
                found += _conditions(terms, phase, place)
    return found


def _trial_points(terms: Terms) -> list[Real]:
    """A condition that the reduction lost shows most next to the end that it belongs to."""
    points = []
    kinds = {jump.kind for jump in terms.problem.generator.jumps}
    for low, high in pairwise(terms.edges) if terms.top else ():
        if terms.nested and low not in terms.breaks:  # one expression, and very dear to evaluate
            continue
        reach = min(terms.length, high - low)
        first = low + reach * 37 / 256
        second = low + reach * 311 / 256 if mpmath.isinf(high) else high - reach * 59 / 256
        single = terms.dear and (len(kinds) < 2 or mpmath.isinf(high))
        points += [first if "claims" in kinds else second] if single else [first, second]
    return points


def _named(terms: Terms, what: str, phase: int) -> str:
    return f"{what} in phase {phase + 1}" if terms.problem.generator.phases > 1 else what


def _equation(terms: Terms, phase: int, point: Real, slope: Real | None = None) -> Residual:
    if slope is None:
        local, rounding = terms.local(phase, point)
    else:
        local, rounding = [terms.drift(point) * slope], mpf(0)
    known, integrals = terms.others(phase, point)
    goal = mpf(10) ** (7 - terms.digits)
    size = sum(abs(term) for term in local + known) + 10 * rounding / goal
    total, scale, error = settle(sum(local + known), size, integrals, goal)
    detail = f"its terms add up to {_shown(total)}, not 0"
    left, doubt = (float(part / scale) if scale else 0.0 for part in (abs(total), error))
    return Residual(_named(terms, "the equation", phase), float(point), left, doubt, detail)


def _conditions(terms: Terms, phase: int, place: int) -> Iterator[Residual]:
    """What has to hold at one edge. A condition applies only where the edge can be reached."""
    point = terms.edges[place]
    if mpmath.isinf(point):
        return
    if not terms.top:
        yield _with_no_room(terms, phase)
        return
    neighbours = terms.edges[max(place - 1, 0) : place + 2]
    sides = [_Side(terms, phase, point, other) for other in neighbours if other != point]
    for side in sides:
        if side.approach.singular and not side.approach.reaches:
            yield side.boundedness()
    if not any(side.approach.reaches for side in sides):
        return
    if place == 0:
        wanted = edges.number_of(terms.problem.at_zero, terms.values)
        yield _values_meet("the value at 0", sides, wanted)
    elif len(sides) == 1 and not terms.problem.reflects:
        wanted = terms.coefficient(terms.above(phase))(point)
        yield _values_meet("the value at the level", sides, wanted)
    elif len(sides) == 2:
        yield _values_meet("continuity", sides)
    smooth = all(side.approach.reaches and not side.approach.singular for side in sides)
    if smooth and len(sides) == 2:
        yield _slopes_meet("smooth fit", sides)
    elif smooth and place > 0 and terms.problem.reflects:
        yield _slopes_meet("the slope at the barrier", sides, _slope_above(terms, phase))


def _slope_above(terms: Terms, phase: int) -> Real:
    return terms.coefficient(terms.above(phase).diff(u))(terms.top)


def _with_no_room(terms: Terms, phase: int) -> Residual:
    """With the top at 0, the surplus is there already, or ruined at once, or rests there."""
    zero, problem = mpf(0), terms.problem
    if not problem.reflects:
        wanted = terms.coefficient(terms.above(phase))(zero)
    elif terms.variance(zero) > 0 or terms.drift(zero) < 0:
        wanted = edges.number_of(problem.at_zero, terms.values)
    else:
        return _equation(terms, phase, zero, _slope_above(terms, phase))
    got = terms.f(problem.unknowns[phase])(zero)
    return _compared(_named(terms, "the value at 0", phase), zero, got, wanted, zero)


class _Side:
    """One unknown next to an edge, on the side of a neighbouring edge."""

    def __init__(self, terms: Terms, phase: int, point: Real, neighbour: Real) -> None:
        self.terms, self.phase, self.point = terms, phase, point
        room = min(terms.length, abs(neighbour - point) / 2)
        self.offset = room if neighbour > point else -room
        self.approach = edges.approach(terms.drift, terms.variance, terms.rate, point, self.offset)

    def value(self, share: Any) -> Real:
        f = self.terms.f(self.terms.problem.unknowns[self.phase])
        return f(self.point + self.offset * share)

    def slope(self) -> tuple[Real, Real]:
        """The one-sided derivative, and how far rounding can move it."""
        h = self.terms.step
        a, b, c = (self.value(k * h) for k in (1, 2, 3))
        run = h * self.offset
        return (-5 * a + 8 * b - 3 * c) / (2 * run), abs(8 * a / run) * mpf(10) ** -self.terms.sharp

    def boundedness(self) -> Residual:
        """The steps of a function with a limit shrink; those of a pole or a logarithm do not."""
        near, nearest = self.value(mpf(10) ** -16), self.value(mpf(10) ** -24)
        step = abs(nearest - near)
        size = step / max(abs(near), abs(nearest)) if step else 0
        if size > TOLERANCE / 100 and step < 0.999 * abs(near - self.value(mpf(10) ** -8)):
            size = 0
        detail = f"it goes from {_shown(near)} to {_shown(nearest)} as u closes in"
        what = _named(self.terms, "boundedness", self.phase)
        return Residual(what, float(self.point), float(size), 0.0, detail)


def _values_meet(what: str, sides: list[_Side], wanted: Real | None = None) -> Residual:
    """Next to a singular point a limit may be approached as a small power, so go closer there."""
    first = sides[0]
    what = _named(first.terms, what, first.phase)
    inner = max(abs(side.value(1)) for side in sides)
    for closeness in (16, 50 if first.point else 400):
        limits = [side.value(mpf(10) ** -closeness) for side in sides]
        found = _compared(what, first.point, limits[0], limits[-1] if wanted is None else wanted,
                          inner if not wanted else mpf(0))  # fmt: skip
        if found.size < TOLERANCE / 100:
            break
    return found


def _slopes_meet(what: str, sides: list[_Side], wanted: Real | None = None) -> Residual:
    first = sides[0]
    slopes, roundings = zip(*(side.slope() for side in sides), strict=True)
    floor = sum(roundings) / TOLERANCE * 100
    if not wanted:  # a slope of 0 is measured against the slope nearby
        floor += abs((first.value(1) - first.value(first.terms.step)) / first.offset)
    what = _named(first.terms, what, first.phase)
    return _compared(what, first.point, slopes[0], slopes[-1] if wanted is None else wanted, floor)


def _compared(what: str, point: Real, got: Real, wanted: Real, floor: Real) -> Residual:
    scale = max(abs(got), abs(wanted), floor)
    size = float(abs(got - wanted) / scale) if scale else 0.0
    return Residual(what, float(point), size, 0.0, f"{_shown(got)} where {_shown(wanted)} is due")


def _shown(number: Real) -> str:
    return str(mpmath.nstr(number, 8)).removesuffix(".0")
