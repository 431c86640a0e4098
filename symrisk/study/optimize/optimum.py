"""The largest or least value of a quantity over some parameters: a scan, then the best searches."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from symrisk.errors import InputError, LimitExceeded, NotConverged, SymriskError
from symrisk.model.arrays import Array
from symrisk.study.optimize.local_search import LocalSearch
from symrisk.study.optimize.objective import Constraint, Objective, finer, scan_nodes
from symrisk.study.optimize.ranges import Axis, axes_of, relations_of
from symrisk.study.points import Values, described
from symrisk.study.routes import Routes

_STARTS = 3
_SCAN_STEPS = (0.4, 1.4, 2.0, 3.0)  # in w, by the number of parameters
_MOST_PARAMETERS = 6
_MOST_WHOLE_VALUES = 200

Index = tuple[int, ...]  # of a node of the scan


@dataclass(frozen=True)
class Optimum:
    """The best `value`, with its estimated `error`, and the parameters `at` which it lies.

    `edges` says which parameters are at the "lower" or "upper" end of their range, or of that in
    which the quantity is defined. If `attained` is False, `value` is the limit towards those ends.
    """

    value: float
    at: dict[str, float]
    attained: bool
    edges: dict[str, str]
    error: float
    method: str


def optimum(
    routes: Routes,
    values: Values,
    ranges: Mapping[str, Any],
    sign: int,
    constraints: Sequence[Constraint],
    method: str,
) -> Optimum:
    """The maximum of `sign` times the quantity."""
    if len(ranges) > _MOST_PARAMETERS:
        raise LimitExceeded(f"A search takes {_MOST_PARAMETERS} parameters at most.")
    involved = [routes, *(other for c in constraints for other in c.measures.values())]
    relations = [r for each in involved for r in relations_of(each)]
    axes = axes_of(ranges, values, relations)
    counting = {name for each in involved for name in each.counting}
    if whole := next((axis for axis in axes if axis.name in counting), None):
        name, others = whole.name, {key: ends for key, ends in ranges.items() if key != whole.name}

        def at_count(count: int) -> Optimum:
            fixed = values | {name: sp.Integer(count)}
            return optimum(routes, fixed, others, sign, constraints, method)

        return _over_whole_numbers(whole, at_count, sign)
    objective = Objective(routes, values, axes, method, constraints)
    search = best_search(objective, sign)
    if trouble := objective.failures():
        warnings.warn(
            f"{len(trouble)} of {len(objective.samples)} points had no value, so the search "
            f"passed over them. {trouble[0]}",
            stacklevel=4,
        )
    if search.walls and len(axes) > 1:
        warnings.warn(
            "The best value lies on an edge past which the quantity is not defined, and the search "
            "may have stopped short along it. State that edge as a constraint.",
            stacklevel=4,
        )
    return _reported(search)


def best_search(objective: Objective, sign: int) -> LocalSearch:
    step = _SCAN_STEPS[min(len(objective.axes), len(_SCAN_STEPS)) - 1] if objective.axes else 1
    nodes = [scan_nodes(axis, step, objective.is_cheap()) for axis in objective.axes]
    box = np.array([(along[0], along[-1]) for along in nodes]).reshape(-1, 2)
    searches, failures = [], []
    for start in _starts(objective, sign, nodes):
        search = LocalSearch(objective, sign, start, box.copy())
        try:
            searches.append(search.run())
        except NotConverged as error:
            failures.append((sign * search.sample.value, error))
    feasible = [search for search in searches if not search.violation(search.sample)]
    feasible = [
        search for search in feasible if not search.violation(search.sample, 1e-11)
    ] or feasible
    best = max(feasible, key=lambda search: sign * search.value, default=None)
    for reached, failure in failures:
        if best is None or reached > sign * best.value:
            raise failure
    if best is None:
        nearest = min(searches, key=lambda search: search.violation(search.sample))
        raise InputError(
            f"No values in these ranges meet the constraints; {described(nearest.sample.at)} "
            "comes nearest. Widen the ranges, or relax the constraints."
        )
    ties = [c for c in feasible if abs(c.value - best.value) <= c.error + best.error]
    return min(ties, key=lambda search: len(search.limits), default=best)


def _starts(objective: Objective, sign: int, nodes: list[list[float]]) -> list[Array]:
    """The best peaks of the scan; under constraints also the best places where one binds."""
    shape = tuple(map(len, nodes))
    places = np.array(list(itertools.product(*nodes))).reshape(*shape, len(nodes))
    heights = np.full(shape, np.nan)
    gaps = np.full((*shape, len(objective.constraints)), np.nan)
    for index in np.ndindex(shape):
        if sample := objective(places[index]):
            heights[index], gaps[index] = sign * sample.value, sample.gaps
    if np.isnan(heights).all():
        if len(nodes) == 1 and objective.may_hide_values(len(nodes[0])):
            return _starts(objective, sign, [finer(nodes[0])])
        raise objective.first_error()
    equal = np.array([constraint.equal for constraint in objective.constraints], dtype=bool)

    def shortfall(gap: Array) -> Array:
        return np.asarray(np.where(equal, np.abs(gap), -gap).max(axis=-1, initial=0.0))

    allowed = np.where(shortfall(gaps) <= 0, heights, np.nan)
    ranked = [(0.0, -allowed[index], places[index]) for index in _peaks(allowed)]
    for place in _crossings(places, gaps):
        if sample := objective(place):
            others = float(shortfall(np.array(sample.gaps))) if len(equal) > 1 else 0.0
            ranked.append((round(others, 1), -sign * sample.value, place))
    for inside, outside in _edges(allowed, np.isnan(heights)):
        path = objective.towards_edge(places[inside], places[outside])
        for place in itertools.islice(path, 8):  # a peak may lie between the node and the edge
            sample = objective(place)
            if (
                sample
                and shortfall(np.array(sample.gaps)) <= 0 < sign * sample.value - allowed[inside]
            ):
                ranked.append((0.0, -sign * sample.value, place))
    if not ranked:
        near = np.where(np.isnan(heights), np.nan, -shortfall(gaps))
        ranked = [(-near[index], 0.0, places[index]) for index in _peaks(near)]
    starts: list[Array] = []
    for *_, place in sorted(ranked, key=lambda entry: (*entry[:2], np.abs(entry[2]).sum())):
        if len(starts) < _STARTS and all(np.abs(place - start).max() > 0.5 for start in starts):
            starts.append(place)
    return starts


def _peaks(heights: Array) -> list[Index]:
    """The nodes that no neighbour tops."""
    from scipy.ndimage import maximum_filter

    filled = np.where(np.isnan(heights), -np.inf, heights)
    tops = maximum_filter(filled, size=3, mode="nearest") if filled.ndim else filled
    return [tuple(index) for index in np.argwhere(~np.isnan(heights) & (filled >= tops))]


def _edges(heights: Array, undefined: Any) -> list[tuple[Index, Index]]:
    """The highest nodes that have a neighbour without a value, each with that neighbour."""
    pairs = []
    for index in map(tuple, np.argwhere(~np.isnan(heights))):
        for axis, step in itertools.product(range(heights.ndim), (-1, 1)):
            beside = (*index[:axis], index[axis] + step, *index[axis + 1 :])
            if 0 <= beside[axis] < heights.shape[axis] and undefined[beside]:
                pairs.append((index, beside))
    return sorted(pairs, key=lambda pair: -heights[pair[0]])[: 2 * _STARTS]


def _crossings(places: Array, gaps: Array) -> Iterator[Array]:
    """Where a gap changes sign between neighbouring nodes, by linear interpolation."""
    for axis in range(places.shape[-1]):
        along, gap = np.moveaxis(places, axis, 0), np.moveaxis(gaps, axis, 0)
        for *index, k in np.argwhere(gap[:-1] * gap[1:] < 0):
            here, there = tuple(index), (index[0] + 1, *index[1:])
            share = gap[here][k] / (gap[here][k] - gap[there][k])
            yield along[here] + share * (along[there] - along[here])


def _reported(search: LocalSearch) -> Optimum:
    at, edges, earlier = {}, {}, {}  # type: ignore[var-annotated]
    for k, axis in enumerate(search.objective.axes):
        value = search.sample.at[axis.name]
        for side, end in enumerate(axis.ends(earlier)):
            if search.limits.get(k) == side or value == end:
                edges[axis.name], value = ("lower", "upper")[side], end
                break
        if k in search.walls:
            edges[axis.name] = ("lower", "upper")[search.walls[k]]
        at[axis.name], earlier[axis.name] = float(value), search.sample.at[axis.name]
    return Optimum(
        search.value,
        at,
        not search.limits and search.attained,
        edges,
        search.error,
        search.sample.method,
    )


def _over_whole_numbers(axis: Axis, at_count: Callable[[int], Optimum], sign: int) -> Optimum:
    """A number of phases, a moment or a count: each value in turn."""
    named = any(end.value.free_symbols for side in axis.sides for end in side)
    low, high = (-math.inf, math.inf) if named else map(float, axis.ends({}))
    if high - low > _MOST_WHOLE_VALUES:
        raise InputError(f"{axis.name} is a whole number: give it a short range, such as 1:10.")
    counts = range(math.floor(low) + 1 if axis.is_open(0) else math.ceil(low), math.floor(high) + 1)
    found = []
    failure: SymriskError = InputError(f"The range of {axis.name} holds no whole number.")
    for count in counts:
        try:
            best = at_count(count)
        except InputError as error:
            failure = error
            continue
        edge = {counts[0]: "lower", counts[-1]: "upper"}.get(count)
        edges = best.edges | ({axis.name: edge} if edge else {})
        found.append(replace(best, at={axis.name: float(count), **best.at}, edges=edges))
    if not found:
        raise failure
    return max(found, key=lambda best: sign * best.value)
