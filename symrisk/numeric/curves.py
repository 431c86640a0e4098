"""The mean of a solution over the first phase, as a function of the first surplus."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from symrisk.model.arrays import Array
from symrisk.numeric.collocation import Field
from symrisk.numeric.equation import OWN, Equation, Term
from symrisk.numeric.functions import UNIT
from symrisk.numeric.polynomials import Numbers, bases, evaluated, locate
from symrisk.numeric.state_space import StateSpace


@dataclass(frozen=True)
class Borders:
    """The values at the finite `bounds`, and past the `ends` of the range.

    `weights` holds the former, and then the weights of the `terms` (each with its side).
    """

    ends: tuple[float, float]
    bounds: Array
    terms: tuple[tuple[int, Term], ...]
    weights: Numbers

    def fill(self, values: Numbers, points: Array) -> Numbers:
        for side, past in ((-1, points < self.ends[0]), (1, points > self.ends[1])):
            if past.any():
                pairs = zip(self.terms, self.weights[len(self.bounds) :], strict=True)
                parts = [(t.at(points[past]), weight) for (s, t), weight in pairs if s == side]
                values[past] = _total([np.where(f != 0, f * w, 0.0) for f, w in parts])
        for bound, value in zip(self.bounds, self.weights, strict=False):
            values[np.abs(points - bound) <= 1e-15 * abs(bound)] = value
        return values


def _total(parts: Sequence[Any]) -> Any:
    """The sum, in which an infinite part outweighs one that is NaN, for not known."""
    infinite = sum(np.where(np.isinf(part), part, 0.0) for part in parts)
    return np.where(infinite != 0, infinite, sum(parts))


def borders_of(space: StateSpace, equation: Equation, value: Callable[[Term], Any]) -> Borders:
    """`value` gives the solution in a term, at its point."""
    initial = space.dynamics.initial
    starts = [int(phase) for phase in np.flatnonzero(initial)]

    def weight(phase: int, term: Term) -> Any:
        return initial[phase] * term.weight * (1.0 if term.member is None else value(term))

    def at_bound(phase: int, k: int) -> list[Any]:
        point, lower, near = space.bounds[k], equation.lower[phase], space.approaches[phase][0][0]
        touches = k == 0 and not lower.reflects and (near.accessible or near.screened)
        if touches and not any(np.isnan(term.weight) for term in lower.contact):
            return [weight(phase, term) for term in lower.contact]
        if k == space.regions and not space.from_below[phase, k]:
            factors = (
                (t, replace(t, weight=1.0).at(np.array([point]))[0])
                for t in equation.beyond(1, phase)
            )
            return [factor * weight(phase, term) for term, factor in factors if factor]
        return [weight(phase, Term(UNIT, OWN, phase, point))]

    finite = np.flatnonzero(np.isfinite(space.bounds)).tolist()
    weights = [_total([part for i in starts for part in at_bound(i, k)]) for k in finite]
    terms = []
    for side in {-1, 1} - set(space.infinities):
        for phase in starts:
            for term in equation.beyond(side, phase):
                terms.append((side, Term(term.factor)))
                weights.append(weight(phase, term))
    return Borders((space.bottom, space.top), space.finite, tuple(terms), np.array(weights))


@dataclass(frozen=True)
class Curve:
    """A piecewise polynomial, with a row of coefficients for each panel."""

    edges: Array
    coefficients: Numbers
    borders: Borders

    def __call__(self, points: Array) -> Numbers:
        return np.asarray(values_of([self], points)[0])

    def derivatives(self, points: Array) -> Numbers:
        """The first and the second derivative, within its panels."""
        panel, s = locate(self.edges, points)
        basis, widths = bases(s, self.coefficients.shape[1] - 1)[1:], np.diff(self.edges)[panel]
        return np.asarray((basis * self.coefficients[panel]).sum(axis=2) / [widths, widths**2])

    def numbers(self, edges: Array) -> Numbers:
        """All that it is linear in, on the panels between some of its edges."""
        first = np.searchsorted(self.edges, edges[0])
        return np.append(self.coefficients[first : first + len(edges) - 1], self.borders.weights)

    def with_numbers(self, numbers: Numbers) -> "Curve":
        coefficients, weights = np.split(numbers, [self.coefficients.size])
        borders = replace(self.borders, weights=weights)
        return Curve(self.edges, coefficients.reshape(self.coefficients.shape), borders)


def values_of(curves: Sequence[Curve], points: Array) -> Numbers:
    """A row for each of some curves, which have the same panels and degree."""
    low, high = curves[0].borders.ends
    coefficients, inside = (
        np.array([c.coefficients for c in curves]),
        (points >= low) & (points <= high),
    )
    values = np.zeros((len(curves), len(points)), coefficients.dtype)
    values[:, inside] = evaluated(curves[0].edges, coefficients, points[inside])
    for curve, row in zip(curves, values, strict=True):
        curve.borders.fill(row, points)
    return values


def curve_of(field: Field, earlier: Sequence[Field] = ()) -> Curve:
    def value(term: Term) -> Any:
        assert term.member is not None and term.point is not None
        return (field if term.member == OWN else earlier[term.member]).at(term.phase, term.point)

    mean = np.tensordot(field.space.dynamics.initial, field.coefficients, 1)
    return Curve(field.nodes.edges, mean, borders_of(field.space, field.equation, value))


@dataclass(frozen=True)
class Steps:
    """The values that are known without solving, and NaN for the others."""

    bounds: Array
    values: Array  # in each region
    borders: Borders

    def __call__(self, points: Array) -> Array:
        regions = np.searchsorted(self.bounds[1:-1], points, side="right")
        return self.borders.fill(self.values[regions], points)

    @property
    def complete(self) -> bool:
        return not (np.isnan(self.values).any() or np.isnan(self.borders.weights).any())


def steps_of(space: StateSpace, chain: Sequence[Equation], infinite: Array) -> Steps:
    """`infinite` is the value of the last equation in the states where it is, and 0 elsewhere."""
    unknown = np.full(space.shape, np.nan)
    known = [unknown if equation.settled is None else equation.settled for equation in chain]
    known[-1] = np.where(infinite != 0, infinite, known[-1])

    def value(term: Term) -> float:
        assert term.member is not None and term.point is not None
        return float(known[term.member][term.phase, space.holder(term.phase, term.point)[1]])

    initial = space.dynamics.initial
    rows = known[-1][initial != 0]
    same = (rows == rows[0]).all(axis=0)  # then the weights add up to 1, without rounding
    shares = np.where(np.isinf(rows), rows, rows * initial[initial != 0, None])
    values = np.where(same, rows[0], _total(list(shares)))
    return Steps(space.bounds, values, borders_of(space, chain[-1], value))
