"""One more band above those of a strategy, for a surplus that rises without jumps.

Above its last barrier the value V is linear. If the surplus is left alone between a and b instead,
Dynkin's formula gives the gain G: the discounted integral of g = (A - discount) V until it is
below a. Let P be that gain for some higher barrier, and H the dividends there. Then

    G = P - H P'(b)/H'(b),

so two solves give every b, and the best one makes P'/H' least. The best a is the root of G just
above a: the value is continuous there, and smooth under diffusion.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np
import sympy as sp
from numpy.polynomial import chebyshev
from scipy.optimize import brentq

from symrisk import numeric
from symrisk.errors import NotConverged
from symrisk.layers.optimal.hjb import TOLERANCE, Candidate, grid
from symrisk.layers.scale import breaks_of
from symrisk.model import (
    Dividends,
    ExpectedDividends,
    ExpectedTotal,
    Model,
    OptimalDividends,
    Quantity,
    Ruin,
    Total,
    array_function,
    as_expr,
    process_of,
    u,
)
from symrisk.model.arrays import Array
from symrisk.model.totals import expression_of
from symrisk.numeric.curves import Curve
from symrisk.numeric.error_control import Goal
from symrisk.numeric.plans import plan_for
from symrisk.numeric.refinement import refine
from symrisk.numeric.singular_points import distinct

_NODES = chebyshev.chebpts1(15)
_MOST_PIECES = 60
_SIDE = 1e-11  # the relative distance from a kink that stands for one side of it


@dataclass(frozen=True)
class WithBand:
    """`lifted` is the gain plus `lift`, so that its error counts against the whole value."""

    below: Callable[[Array], Array]
    low: float
    lifted: numeric.Solution
    lift: float

    def __call__(self, starts: Array) -> Array:
        values, inside = np.array(self.below(starts)), starts > self.low
        values[inside] += self.lifted(starts[inside]) - self.lift
        return values


def first_barrier(model: Model, costs: OptimalDividends, tolerance: float) -> float | None:
    """The barrier that is best from 0: its value is H/H'(b), so it makes H' least.

    It lies where waiting gains on paying all at once. None if that sets no bound, or if the
    surplus cannot get there from 0.
    """
    at_once = Candidate(process_of(model), costs, np.array, ((0.0, np.inf),))
    if (stretch := _where_waiting_gains(at_once)) is None:
        return None
    far = stretch[2]
    H = _curve(_band(model, 0.0, far), ExpectedDividends(costs.discount), tolerance)
    if not H(np.array([1e-4 * min(at_once.length, far)]))[0] > 1e-100:
        return None
    best = _least_ratio(lambda at: np.array([0 * at - 1, 0 * at]), H, H.edges, 0.0)[0]
    return next((b for b in breaks_of(at_once.process) if 0 < b - best < 2 * _SIDE * b), best)


def with_next_band(model: Model, candidate: Candidate, tolerance: float) -> Candidate | None:
    """None if waiting gains nowhere above the last barrier."""
    last, discount = candidate.paying[-1][0], candidate.costs.discount
    if (stretch := _where_waiting_gains(candidate)) is None:
        return None
    before, start, far, size = stretch
    lift, hair = as_expr(float(candidate.value(np.array([start]))[0])), 1e-5 * candidate.length
    rate = _in_pieces(
        lambda at: candidate.gain_by_waiting(at)[0] + float(discount * lift),
        [last, *distinct(candidate.kinks(3, far), last, far).tolist(), far],
        tolerance * size,
    )
    lifted = ExpectedTotal(expression_of(Total(running=rate, at_ruin=lift)), discount)

    @cache
    def best_from(low: float) -> tuple[float, float]:
        """The best barrier, which lies where g > 0, and the gain a hair above `low`."""
        P, H = (
            _curve(_band(model, low, far), quantity, tolerance)
            for quantity in (lifted, ExpectedDividends(discount))
        )
        edges = np.union1d(P.edges, H.edges)
        high, least = _least_ratio(P.derivatives, H, edges, max(before, low + hair))
        near = np.array([low + hair])
        return high, float((P(near) - float(lift) - least * H(near))[0])

    if not best_from(last)[1] < 0 < best_from(start)[1]:
        return None
    root = brentq(lambda low: best_from(low)[1], last, start, xtol=1e-4 * hair, rtol=1e-9)
    diffuses = array_function(candidate.process.regime.variance, u)(root) > 0
    low, high = float(root + (hair / 2 if diffuses else hair)), best_from(root)[0]
    solution = numeric.solve(_band(model, low, high), lifted, tolerance=tolerance)
    paying = (*candidate.paying[:-1], (last, low), (high, np.inf))
    return replace(
        candidate, value=WithBand(candidate.value, low, solution, float(lift)), paying=paying
    )


def _where_waiting_gains(candidate: Candidate) -> tuple[float, float, float, float] | None:
    """The points just before and after g first turns positive, one from which it never is again,
    and the size of its terms."""
    points = grid(candidate.paying[-1][0], np.inf, candidate.length)
    gain, size = candidate.gain_by_waiting(points)
    (better,) = np.nonzero(gain > TOLERANCE * size)
    if not len(better) or better[-1] == len(points) - 1:
        return None
    before, start, far = points[[max(better[0] - 1, 0), better[0], better[-1] + 1]].tolist()
    return before, start, far, float(size[better[0]])


def _band(model: Model, low: float, high: float) -> Model:
    return replace(model, ruin=Ruin(level=as_expr(low)), dividends=Dividends(barrier=as_expr(high)))


@np.errstate(all="ignore")
def _curve(model: Model, quantity: Quantity, tolerance: float) -> Curve:
    assert quantity.payoff is not None
    plan = plan_for(process_of(model), quantity.payoff)
    return refine(plan, Goal(tolerance, (0.0, 0.0))).curves[0]


@np.errstate(all="ignore")
def _least_ratio(
    derivatives: Callable[[Array], Array], H: Curve, edges: Array, low: float
) -> tuple[float, float]:
    """Where above `low` P'/H' is least, and that value, given P' and P''.

    The ratio is smooth between the `edges`, and may be least on either side of one.
    """

    def ratio_and_slope(points: Array) -> Array:
        (P1, P2), (H1, H2) = derivatives(points), H.derivatives(points)
        return np.array([np.where(H1 > 0, P1 / H1, np.inf), P2 * H1 - P1 * H2])

    edges = np.array([low, *distinct(edges, low)])
    points = np.sort(np.linspace(edges[:-1] * (1 + _SIDE), edges[1:] * (1 - _SIDE), 16).ravel())
    ratios, slopes = ratio_and_slope(points)
    k = int(np.argmin(ratios))
    best, below = float(points[k]), k - int(slopes[k] > 0)
    if 0 <= below < len(points) - 1 and below % 16 < 15 and slopes[below] < 0 < slopes[below + 1]:
        bracket = points[below : below + 2]
        best = brentq(lambda b: ratio_and_slope(np.array([b]))[1, 0], *bracket, xtol=1e-12 * best)
    return best, float(ratio_and_slope(np.array([best]))[0, 0])


def _in_pieces(f: Callable[[Array], Array], cuts: list[float], error: float) -> sp.Expr:
    """A function as polynomials between cuts, within an absolute error; constant beyond them."""
    low, high = cuts[0], cuts[-1]
    waiting = list(pairwise(cuts))[::-1]
    pieces = [(as_expr(float(f(np.array([low]))[0])), u < as_expr(low))]
    while waiting:
        a, b = waiting.pop()
        fit = chebyshev.chebfit(_NODES, f(a + (b - a) * (_NODES + 1) / 2), len(_NODES) - 1)
        if np.abs(fit[-2:]).max() > 30 * error and b - a > 1e-5 * (high - low):
            waiting += [((a + b) / 2, b), (a, (a + b) / 2)]
        elif len(pieces) > _MOST_PIECES:
            raise NotConverged("The gain by waiting is too rough to find the next band.")
        else:
            s = (u - as_expr((a + b) / 2)) / as_expr((b - a) / 2)
            powers = enumerate(chebyshev.cheb2poly(fit))
            pieces.append((sp.Add(*(as_expr(float(c)) * s**k for k, c in powers)), u < as_expr(b)))
    return sp.Piecewise(*pieces, (as_expr(float(f(np.array([high]))[0])), True))
