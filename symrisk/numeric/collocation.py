"""The discrete equations on one mesh.

Inside a panel the equation holds at Radau's points. At an edge the solution is continuous, and

    spread * (jump of f') + weight * (residual on the side that the surplus moves into) = 0.

This is Galerkin's method under Radau's quadrature. It matches slopes where diffusion rules and is
upwind where drift does, so it needs no count of conditions and damps the layers it cannot resolve.

The unknowns are the solution in one phase, the `base`, and its differences from it in the others.
So a function that does not depend on the phase is not changed by the switches, even by rounding.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from symrisk.errors import InputError
from symrisk.model.arrays import Array
from symrisk.numeric.assembly import Assembly
from symrisk.numeric.discrete_generator import Operator
from symrisk.numeric.dynamics import Stream, Transition
from symrisk.numeric.equation import OWN, End, Equation, Form, Term
from symrisk.numeric.functions import UNIT
from symrisk.numeric.linear import LinearSystem
from symrisk.numeric.nodes import Nodes
from symrisk.numeric.polynomials import Mask, Numbers, bases
from symrisk.numeric.state_space import StateSpace


class Infinite(Exception):
    """The solution is infinite wherever the surplus can get to these states."""

    def __init__(self, states: Mask, value: float = np.inf) -> None:
        self.states, self.value = states, value


@dataclass(frozen=True, eq=False)
class Field:
    """The solution of an equation: for each phase, a row of coefficients for each panel."""

    space: StateSpace
    nodes: Nodes
    equation: Equation
    coefficients: Numbers

    def at_nodes(self, phase: int, of: int) -> Numbers:
        """The values of one phase at the nodes `of` another."""
        basis = self.nodes.basis[0, self.nodes.rows[of]]
        return np.asarray(np.einsum("ij,ij->i", basis, self.coefficients[phase, self.nodes.panels]))

    def at(self, phase: int, point: float) -> Any:
        """The value at a bound."""
        panel, count = _place(self.space, self.nodes, phase, point)
        return self.coefficients[phase, panel, :count].sum()

    def derivative(self, phase: int, point: float, order: int) -> Any:
        """The first or second derivative at a bound, on the side that has the value there."""
        panel, count = _place(self.space, self.nodes, phase, point)
        row, (low, high) = self.coefficients[phase, panel], self.nodes.edges[panel : panel + 2]
        return row @ bases(np.array([count - 1.0]), len(row) - 1)[order, 0] / (high - low) ** order


def _place(space: StateSpace, nodes: Nodes, phase: int, point: float) -> tuple[int, int]:
    """The value at a bound is the sum of the first one or two coefficients of a panel."""
    bound, region = space.holder(phase, point)
    below = int(region < bound)
    return int(np.searchsorted(nodes.edges, space.bounds[bound])) - below, 1 + below


@dataclass(frozen=True)
class _Contact:
    """The condition at an end of a phase: factor (f or f' - contact) + residual * the residual."""

    phase: int
    panel: int
    row: int
    upper: bool
    end: End
    factor: float
    residual: float


class Domain:
    """The equations on some of the panels of an operator.

    At a cut-off, a phase is stopped with the share `stop[side]` of what a path that never stops
    pays, or held if that is NaN. The states `ignored` cannot be reached from any that matters.
    """

    def __init__(
        self, operator: Operator, panels: range, stop: dict[int, Array], ignored: Mask
    ) -> None:
        self.operator, self.panels, self.stop, self.ignored = operator, panels, stop, ignored
        self.space, self.dynamics = operator.space, operator.dynamics
        self.nodes = nodes = operator.nodes.part(panels)
        self.interfaces = operator.interfaces.part(panels)
        self._rows, self._unknowns = operator.nodes.slices(panels)
        self.points = nodes.points[nodes.rows]
        self.regions = self.space.region(nodes.edges[:-1])[nodes.panels]
        self.base = int(np.argmax(self.dynamics.initial))
        self._system: tuple[Any, LinearSystem] | None = None

    def solve(
        self, equation: Equation, earlier: Sequence[Field] = ()
    ) -> tuple[Field, LinearSystem, Numbers]:
        """The solution, with the system and the right side that gave it."""
        system, right = self.system(equation, earlier)
        return self.field(equation, system.solve(right)), system, right

    def system(
        self, equation: Equation, earlier: Sequence[Field] = ()
    ) -> tuple[LinearSystem, Numbers]:
        settled = (
            np.full(self.space.shape, np.nan) if equation.settled is None else equation.settled
        )
        settled = np.where(self.ignored, 0.0, settled)
        local = [list(equation.local(self.space, i, at)) for i, at in enumerate(self.points)]
        killing = np.array([self._killing(i, groups) for i, groups in enumerate(local)])
        stopping, stopped = self._stopping(killing, settled[:, self.regions], equation.never)
        contacts = list(self._contacts(equation))
        mixing = self._mixing(contacts)

        own = equation.homogeneous
        key = (own.running, own.after, own.lower, own.upper, np.isnan(settled).tobytes())
        if self._system is None or self._system[0] != key:
            self._system = None  # free it first
            matrix = self._residuals(equation, local, killing + stopping)
            matrix.mix(mixing)
            self._add_conditions(matrix, contacts)
            panels = np.tile(self.nodes.panels, self.dynamics.phases)
            envelope = partial(_envelope, self.nodes)
            self._system = key, LinearSystem(matrix.finished(), panels, envelope)
        system = self._system[1]

        paid = stopping * stopped + self._sources(equation, local, earlier)
        right = -(mixing[0] * paid + mixing[1] * np.roll(paid, 1, axis=1))
        for contact in contacts:
            value = sum(t.weight * self._value(t, 0, earlier) for t in _given(contact.end.contact))
            if np.isnan(value):
                raise _no_value_at_the_level()
            right[contact.phase, contact.row] += contact.factor * value
        return system, right.ravel().astype(system.matrix.dtype)

    def field(self, equation: Equation, unknowns: Numbers) -> Field:
        rows = self.nodes.by_panel(unknowns.reshape(self.points.shape))
        return Field(self.space, self.nodes, equation, self._from_differences(rows))

    def discount_matrix(self, equation: Equation) -> Any:
        """What the discount takes from the matrix of the equation."""
        matrix = Assembly(self.nodes, self.base, float, jumps=False)
        for i, at in enumerate(self.points):
            live = self.space.region(at) < self.space.tops[i]
            matrix.add_local(i, i, (self._killing(i, [(live * 1.0, equation.running[i])]),))
        matrix.mix(self._mixing(list(self._contacts(equation))))
        return sparse.csr_array(matrix.finished())

    def _mixing(self, contacts: list[_Contact]) -> Array:
        mixing = self.interfaces.mixing(self.nodes)
        for contact in contacts:
            mixing[0, contact.phase, contact.row] = contact.residual
        return mixing

    def constant(self, equation: Equation, values: Array | float) -> Field:
        """The function that has a given value in each phase."""
        coefficients = np.zeros((len(self.points), *self.nodes.used.shape))
        coefficients[:, :, 0] = np.reshape(values, (-1, 1))
        return Field(self.space, self.nodes, equation, coefficients)

    def _from_differences(self, rows: Numbers) -> Numbers:
        rows[np.arange(len(rows)) != self.base] += rows[self.base]
        return rows

    def _factor(self, term: Term, phase: int, rate: Array) -> Numbers:
        """rate times the factor of a local term, which needs no value where the rate is 0."""
        live = rate != 0
        found = term.at(self.points[phase, live])
        values = np.zeros(len(rate), dtype=found.dtype)
        values[live] = rate[live] * found
        return values

    def _killing(self, phase: int, local: list[tuple[Array, Form]]) -> Numbers:
        terms = ((r, t) for r, form in local for t in form if _is_killing(t, phase))
        return -sum((self._factor(t, phase, r) for r, t in terms), np.zeros(self.points.shape[1]))

    def _stopping(self, killing: Numbers, settled: Array, never: float) -> tuple[Array, Array]:
        """A rate of stopping where the value is known or does not matter, and what that pays."""
        size = np.abs(killing)
        traps = self.nodes.trapped & (size <= 1e-12 * size.max()) & np.isnan(settled)
        values = np.where(traps, _finite(never), settled)
        pace = self.operator.pace[:, self._unknowns] + 2 * size
        stopping = np.where(np.isnan(values), 0.0, np.where(pace > 0, pace, 1.0))
        return stopping, np.where(np.isnan(values), 0.0, values)

    def _contacts(self, equation: Equation) -> Iterator[_Contact]:
        nodes, space, interfaces = self.nodes, self.space, self.interfaces
        tops = np.searchsorted(nodes.edges[:-1], space.bounds[space.tops])
        for phase, top in enumerate(tops.tolist()):
            for side, panel in ((-1, 0), (1, top - 1)):
                upper, end = side > 0, equation.end(side, phase)
                if np.isinf(space.bounds[space.tops[phase] if upper else 0]):
                    form = self._at_cut_off(equation, side, phase)
                    end = End(contact=form, reflects=not form)
                elif not interfaces.reached[int(upper), phase, panel]:
                    continue
                row = int(nodes.starts[panel + upper]) - upper
                weight = float(interfaces.weight[int(upper), phase, panel])
                factors = (side / max(weight, 1.0), -min(weight, 1.0)) if end.reflects else (1, 0)
                yield _Contact(phase, panel, row, upper, end, *factors)

    def _at_cut_off(self, equation: Equation, side: int, phase: int) -> Form:
        """What being stopped there pays; nothing at all if the phase is held."""
        share = float(self.stop[side][phase])
        return () if np.isnan(share) else (Term(weight=share * _finite(equation.never)),)

    def _residuals(
        self, equation: Equation, local: list[list[tuple[Array, Form]]], killing: Numbers
    ) -> Assembly:
        """The matrix of the equation at every node."""
        operator, nodes, unknowns = self.operator, self.nodes, self._unknowns
        matrix = Assembly(nodes, self.base, killing.dtype, bool(self.dynamics.streams))
        for stream in self.dynamics.streams:
            jumps = operator.jumps(stream)[self._rows, unknowns]
            for step in stream.transitions:
                rate = operator.rate(step)[unknowns]
                matrix.add_jumps(step.phase, step.weights, rate, jumps)
                at_points: dict[tuple[int, int, int], Any] = {}
                for term, mean in self._past_the_ends(stream, step, equation, own=True):
                    place = (term.phase, *self._place(term))
                    at_points[place] = at_points.get(place, 0.0) + mean
                for place, mean in at_points.items():
                    matrix.add_point(step.phase, slice(None), *place, mean)
        for step in self.dynamics.transitions:
            matrix.add_switches(step.phase, step.change, operator.rate(step)[unknowns])
        for i, groups in enumerate(local):
            factors = -killing[i], operator.speed[i, unknowns], operator.bend[i, unknowns]
            matrix.add_local(i, i, factors)
            for rate, term in ((r, t) for r, form in groups for t in form if t.member == OWN):
                if term.point is not None:
                    place = (term.phase, *self._place(term))
                    matrix.add_point(i, slice(None), *place, self._factor(term, i, rate))
                elif term.phase != i:
                    matrix.add_local(i, term.phase, (self._factor(term, i, rate),))
        return matrix

    def _add_conditions(self, matrix: Assembly, contacts: list[_Contact]) -> None:
        for entries in self.interfaces.entries(self.nodes):
            matrix.add_own(*entries)
        for contact in contacts:
            phase, panel, row = contact.phase, contact.panel, slice(contact.row, contact.row + 1)
            if contact.end.reflects:
                n, (low, high) = np.arange(self.nodes.degrees[panel]), self.nodes.edges[panel:][:2]
                slope = contact.factor * (1.0 if contact.upper else -1.0) ** n / (high - low)
                columns = self.nodes.starts[panel] + 1 + n
                matrix.add_own(phase + 0 * n, contact.row + 0 * n, columns, slope)
            else:
                matrix.add_point(phase, row, phase, panel, 1 + contact.upper, np.ones(1))
            for term in contact.end.contact:
                if term.member == OWN:
                    factor = np.array([-contact.factor * term.weight])
                    matrix.add_point(phase, row, term.phase, *self._place(term), factor)

    def _place(self, term: Term) -> tuple[int, int]:
        """As `_place`. An infinite point stands for the end of the domain on its side."""
        assert term.point is not None
        if np.isinf(term.point):
            return (len(self.panels) - 1, 2) if term.point > 0 else (0, 1)
        return _place(self.space, self.nodes, term.phase, term.point)

    def _past_the_ends(
        self, stream: Stream, step: Transition, equation: Equation, own: bool
    ) -> Iterator[tuple[Term, Numbers]]:
        """What the jumps out of the domain bring, less the value at its end that the matrix of
        jumps assumes: the terms in the `own` unknown or the others, each with its factor."""
        nodes, rows = self.nodes, self.nodes.rows[step.phase]
        rate = self.operator.rate(step)[self._unknowns]
        rate = np.where(self.ignored[step.phase, self.regions], 0.0, rate)
        for move in stream.moves:
            side = move.sign
            if is_open := side in self.stop:
                gap = nodes.distance(len(self.panels) if side > 0 else 0, rows, side)
                chance = move.tail(gap / move.unit(nodes.points[rows]))
            for j in map(int, np.flatnonzero(step.weights)):
                form = self._at_cut_off(equation, side, j) if is_open else equation.beyond(side, j)
                if is_open and not form:
                    continue
                for term in (*form, Term(UNIT, OWN, j, side * np.inf, -1.0)):
                    if (term.member == OWN) == own and term.weight != 0:
                        if not is_open:
                            chance = self.operator.mean_beyond(stream, move, term.factor)
                            chance = chance[self._rows][rows]
                        mean = np.where(rate != 0, chance, 0.0) * term.weight
                        self._require_finite(step.phase, mean)
                        yield term, step.weights[j] * rate * mean

    def _require_finite(self, phase: int, values: Numbers) -> None:
        if (endless := np.isinf(values)).any():
            states = np.zeros(self.space.shape, dtype=bool)
            states[phase, self.regions[endless]] = True
            raise Infinite(states, float(values[endless][0].real))

    def _value(self, term: Term, at: int, earlier: Sequence[Field]) -> Any:
        """The solution in a term, at its point or at the nodes of the phase `at`."""
        if term.member is None:
            return 1.0
        field = earlier[term.member]
        if term.point is None:
            return field.at_nodes(term.phase, at)
        panel, count = self._place(term)
        return field.coefficients[term.phase, panel, :count].sum()

    def _sources(
        self, equation: Equation, local: list[list[tuple[Array, Form]]], earlier: Sequence[Field]
    ) -> Array:
        """The part of the equation that is free of its own unknown, at every node."""
        paid = np.zeros(self.points.shape)
        for i, groups in enumerate(local):
            for rate, form in groups:
                for term in _given(form):
                    paid[i] += self._factor(term, i, rate) * self._value(term, i, earlier)
        for stream in self.dynamics.streams:
            for step in stream.transitions:
                for term, mean in self._past_the_ends(stream, step, equation, own=False):
                    paid[step.phase] += mean * self._value(term, step.phase, earlier)
        for member, stream in equation.inflows:
            (step,) = stream.transitions
            paid[step.phase] += self._inflow(stream, step, earlier[member], earlier[: member + 1])
        return paid

    def _inflow(self, stream: Stream, step: Transition, g: Field, chain: Sequence[Field]) -> Array:
        """rate E[g(after the jump)], where g is the last solution of the chain."""
        mixed = np.tensordot(step.weights, g.coefficients, 1)
        rows = self.nodes.rows[step.phase]
        mean = (
            self.operator.jumps(stream)[self._rows, self._unknowns][rows] @ mixed[self.nodes.used]
        )
        mean += np.einsum("ij,ij->i", self.nodes.basis[0, rows], mixed[self.nodes.panels])
        mean *= self.operator.rate(step)[self._unknowns]
        for own in (False, True):
            for term, factor in self._past_the_ends(stream, step, g.equation, own):
                mean += factor * self._value(term, step.phase, chain)
        return np.asarray(mean)


def _given(form: Form) -> Iterator[Term]:
    return (term for term in form if term.member != OWN)


def _is_killing(term: Term, phase: int) -> bool:
    return term.member == OWN and term.phase == phase and term.point is None


def _finite(never: float) -> float:
    """Where a path that never stops pays oo, such paths do not exist or the value is known."""
    return never if np.isfinite(never) else 0.0


def _no_value_at_the_level() -> InputError:
    return InputError(
        "quantity.penalty has no finite value at the level of ruin (x = y = 0 by default), where "
        'the surplus can creep into ruin. Set cause = "jump", or give the value with a Piecewise.'
    )


def _envelope(nodes: Nodes, unknowns: Numbers) -> Array:
    """The size of each value, and of each panel's slope.

    As a method it would tie a domain to its system in a cycle, and keep the matrices alive.
    """
    starts = nodes.starts[:-1]
    sizes = np.abs(unknowns).reshape(-1, nodes.starts[-1])
    values = sizes[:, starts]
    sizes[:, starts] = 0
    slopes = np.maximum.reduceat(sizes, starts, axis=1).max(axis=0)
    envelope = np.tile(slopes[nodes.panels], (len(sizes), 1))
    envelope[:, starts] = np.maximum(values, 1e-3 * slopes)
    return np.asarray(envelope.ravel())
