"""E[exp(-force tau)] for many complex forces at once, by collocation on one mesh."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from time import process_time
from typing import NamedTuple

import numpy as np

from symrisk.equations.chain import problems_of
from symrisk.errors import InputError, NotConverged
from symrisk.model import Model
from symrisk.model.arrays import Array
from symrisk.model.compile import process_of
from symrisk.model.payoffs import ONE, Payoff
from symrisk.numeric.curves import Curve, curve_of, values_of
from symrisk.numeric.error_control import Goal, Solver
from symrisk.numeric.horizon.outcome import too_long
from symrisk.numeric.plans import chain_plan, with_room
from symrisk.numeric.polynomials import Numbers
from symrisk.numeric.refinement import Plan, Result, refine
from symrisk.numeric.ultimate import require_numbers


class Transforms(NamedTuple):
    values: Numbers  # a row for each force
    error: float  # absolute
    seconds: float  # that the solve took, now or when it was first asked for


@np.errstate(all="ignore")
def ruin_transforms(
    model: Model,
    forces: Sequence[complex] | Numbers,
    u: Array,
    *,
    cause: str = "any",
    tolerance: float = 1e-10,
) -> Transforms:
    """One solve serves a range of u that doubles as needed. Each u is checked when it is asked."""
    rates = tuple(np.asarray(forces, dtype=complex).ravel().tolist())
    if not all(rate.real > 0 for rate in rates):
        raise InputError("Every force of discount needs a positive real part.")
    points, space = np.asarray(u, dtype=float).ravel(), _plan(model, cause).space
    inner, near = np.unique(np.clip(points, space.bottom, space.top)), 8 * space.typical
    low, high = near * 2 ** np.ceil(np.log2(np.maximum([-inner[0], inner[-1]], near) / near))
    goal = Goal(tolerance, (-low * (inner[0] < 0), high), absolute=True)
    for asked in ((), tuple(inner[:500])):
        result, seconds = _solved(model, cause, rates, replace(goal, points=asked))
        values = values_of(result.curves, points)
        rivals = zip(*result.rivals, strict=True)
        error = sum(float(np.abs(values_of(some, points) - values).max()) for some in rivals)
        if error <= 2 * tolerance:
            break
    return Transforms(values, max(error, result.error), seconds)


@lru_cache(maxsize=8)
def _plan(model: Model, cause: str) -> Plan:
    require_numbers(model)
    return chain_plan(problems_of(with_room(process_of(model)), Payoff("m", ONE, cause=cause)))


@lru_cache(maxsize=32)
def _solved(
    model: Model, cause: str, forces: tuple[complex, ...], goal: Goal
) -> tuple[Result, float]:
    started, rates, result = process_time(), np.array(forces), None
    plan = replace(_plan(model, cause), force=float(np.abs(rates).max()))

    def run(some: Numbers, solver: Solver) -> list[Curve]:
        too_long((process_time() - started) * (1 if some is rates else 4))
        return [curve_of(field) for field in solver.at_forces(plan.known.equations[0], some)]

    if goal.points:
        result = _solved(model, cause, forces, replace(goal, points=()))[0]
    elif len(rates) > 8:  # the largest force finds a mesh that is likely to serve all
        largest = partial(run, rates[[np.argmax(np.abs(rates))]])
        with suppress(NotConverged):
            result = refine(replace(plan, run=largest), replace(goal, tolerance=goal.tolerance / 3))
    return refine(replace(plan, run=partial(run, rates)), goal, result), process_time() - started
