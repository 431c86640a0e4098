"""Optimal dividends by numbers: the solver values each strategy."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symrisk import numeric
from symrisk.algebra.signs import Signs
from symrisk.errors import NotConverged, Unsupported
from symrisk.layers.optimal.bands import first_barrier, with_next_band
from symrisk.layers.optimal.families import HJB, REMEDY, Family
from symrisk.layers.optimal.hjb import Candidate, verified
from symrisk.layers.optimal.search import Levels, best_levels, with_best_deficit
from symrisk.layers.optimal.strategy import Strategy, described
from symrisk.layers.optimal.theorems import guarantee
from symrisk.layers.scale import breaks_of, length_of
from symrisk.model import Model, OptimalDividends, array_function, as_expr, process_of, u
from symrisk.model.arrays import Array
from symrisk.special.multiprecision import mp

_FINE = 1e-11  # the tolerance for the value of one strategy
_MOST_BANDS = 6


def solve(model: Model, costs: OptimalDividends) -> numeric.Solution:
    found = strategy(model, costs)
    if not found.optimal:
        raise NotConverged(
            f"No strategy could be verified as optimal. {found} Its value, from "
            "`study.strategy().value(u)`, is a lower bound."
        )
    method = "the solver's value of a strategy that meets the HJB inequality; the error is its goal"
    return numeric.Solution(found.value, 1e-9, method)


@lru_cache(maxsize=32)
def strategy(model: Model, costs: OptimalDividends) -> Strategy:
    """The best strategy that is found, for a model in numbers."""
    HJB.require(process_of(model), remedy=REMEDY)
    if (unbounded := _unbounded(model, costs)) is not None:
        return unbounded
    family = Family(model, costs, costs.injection_cost is not sp.oo)
    candidate, follower = _best_of(family)
    if family.injects and candidate.at_zero <= 0:
        family = replace(family, injects=False)
        candidate, follower = _best_of(family)
    finding = verified(candidate)
    while finding.breach and family.kind == "barrier" and len(candidate.paying) < _MOST_BANDS:
        if _has_gains(model) or (banded := with_next_band(model, candidate, _FINE)) is None:
            break
        candidate, finding = banded, verified(banded)
    down_to = follower.dividends.down_to if follower.dividends else None
    rest = (
        down_to if down_to is None else float(down_to),
        float(costs.max_rate),
        candidate.deficit,
    )
    return Strategy(
        *described(candidate.paying, *rest),
        follower if len(candidate.paying) == 1 else None,
        family.earnings,
        finding.breach is None,
        finding.words,
        numeric.Solution(candidate.value, _FINE, ""),
    )


def _best_of(family: Family) -> tuple[Candidate, Model]:
    """A strategy that is best from every start is best from one near 0, where all levels count."""
    process = process_of(family.model)
    length, cost = length_of(process), family.costs.injection_cost
    start = 0.0 if family.injects else length / 2**12

    def follower(levels: Levels, deficit: Any) -> Model:
        exact = tuple(as_expr(float(level)) for level in levels)
        return family.follower(exact, None if deficit is None else as_expr(float(deficit)))

    def value(levels: Levels, digits: int, deficit: Any = None) -> Any:
        if levels[0] == 0 and (family.kind == "impulse" or _rattles(family)):
            return -mp.inf
        try:
            model = follower(levels, deficit)
            solution = numeric.solve(model, family.earnings, tolerance=10.0 ** (2 - digits))
            return mp.mpf(solution(start))
        except (NotConverged, Unsupported) as error:
            failures.append(error)
            return -mp.inf

    kinks = [point for point in breaks_of(process) if point > 0]
    failures: list[Exception] = []
    first = (mp.mpf(length), mp.zero)[: family.size]
    try:
        with mp.workdps(20):
            if family.has_deficits:
                levels, deficit = with_best_deficit(value, float(cost), first, length, 13)
            elif (barrier := _barrier_by_one_solve(family)) is not None:
                levels, deficit = (barrier,), None
            else:
                levels, deficit = best_levels(value, first, length, 13, kinks), None
    except NotConverged as error:
        raise NotConverged(f"{error} {failures[0] if failures else REMEDY}") from None
    if deficit == 0:
        return _best_of(replace(family, injects=False))
    model = follower(levels, deficit)
    solution = numeric.solve(model, family.earnings, tolerance=_FINE)
    largest = float(deficit or (np.inf if family.injects else 0))
    return Candidate(
        process, family.costs, solution, ((float(sum(levels)), np.inf),), largest
    ), model


def _has_gains(model: Model) -> bool:
    return any(event.kind == "gains" for event in process_of(model).events)


def _barrier_by_one_solve(family: Family) -> float | None:
    if family.kind == "barrier" and not family.injects and not _has_gains(family.model):
        with suppress(NotConverged):  # the search needs lower barriers, and fewer digits
            return first_barrier(family.model, family.costs, _FINE)
    return None


def _rattles(family: Family) -> bool:
    """Whether a barrier at 0 would have a diffusion reflected from both sides."""
    diffuses = process_of(family.model).regime.variance.subs(u, 0) != 0
    return bool(family.injects and family.kind == "barrier" and diffuses)


def _unbounded(model: Model, costs: OptimalDividends) -> Strategy | None:
    """If the surplus grows faster than the discount in the mean, waiting earns without bound."""
    process = process_of(model)
    regime, points = process.regime, length_of(process) * np.geomspace(1e-9, 1e12, 500)
    drift, variance = (array_function(c, u)(points) for c in (regime.drift, regime.variance))
    mean, climbs = drift.copy(), (drift > 0) | (variance > 0)
    for event in process.events:
        rate = array_function(event.rate, u)(points)
        assert event.size is not None
        if event.kind == "gains":
            mean, climbs = (
                mean + np.where(rate > 0, float(event.size.mean), 0) * rate,
                climbs | (rate > 0),
            )
        elif event.size.mean is not sp.oo:
            mean = mean - float(event.size.mean) * rate
    if (
        costs.max_rate is not sp.oo
        or not (mean[-50:] > float(costs.discount) * points[-50:] * (1 + 1e-6)).all()
    ):
        return None
    if not climbs.all():
        raise Unsupported(
            "The optimal value is infinite from some starts, and perhaps not from all."
        )
    at_zero = [float(c.subs(u, 0)) for c in (regime.drift, regime.variance)]
    ruined = costs.injection_cost is sp.oo and (at_zero[0] < 0 or at_zero[1] > 0)
    stuck = (
        at_zero == [0, 0]
        and costs.injection_cost is sp.oo
        and not any(
            event.kind == "gains" and event.mean_rate.subs(u, 0) != 0 for event in process.events
        )
    )
    return Strategy(
        "the later the surplus is paid out, the more it earns, without bound.",
        {},
        None,
        Family(model, costs).earnings,
        True,
        "Far out, the mean growth of the surplus exceeds the discount.",
        numeric.Solution(_Infinite(ruined or stuck), 0.0, ""),
    )


@dataclass(frozen=True)
class _Infinite:
    but_at_zero: bool

    def __call__(self, starts: Array) -> Array:
        return np.where(self.but_at_zero & (starts == 0), 0.0, np.inf)


@lru_cache(maxsize=32)
def bands_beat_the_barrier(model: Model, discount: sp.Expr) -> str | None:
    """A sentence, if the HJB inequality shows that no barrier is best from every start."""
    costs, process = OptimalDividends(discount), process_of(model)
    if not HJB.admits(process) or not process.events or guarantee(Family(model, costs), Signs([])):
        return None
    try:
        breach = verified(_best_of(Family(model, costs))[0]).breach
    except (NotConverged, Unsupported):  # the barrier keeps its meaning, with or without a rival
        return None
    return breach and (
        f"No barrier is optimal among all strategies here, since {breach} under the one that is "
        "best from 0. Ask for optimal_dividends, which looks for bands."
    )
