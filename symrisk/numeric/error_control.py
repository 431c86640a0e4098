"""Where errors are measured, and which panels they come from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symrisk.model.arrays import Array
from symrisk.numeric.collocation import Domain, Field
from symrisk.numeric.equation import Equation
from symrisk.numeric.linear import LinearSystem
from symrisk.numeric.mesh import Mesh, Pair
from symrisk.numeric.polynomials import Mask, Numbers, among, evaluated, locate, value_basis
from symrisk.numeric.shifts import solve_shifted

SMALLEST = 1e-280  # below this a value has no relative accuracy
_FLOOR = 1e-3
_FEW = 3  # forces, for which a factorization each is quicker than a Krylov space
_PLACES = np.array([0.0, 0.03, 0.17, 0.38, 0.61, 0.84, 0.97])


@dataclass(frozen=True)
class Goal:
    """The relative `tolerance` holds at `points`, and within `reach` on values that are not far
    below the largest. With `absolute`, it is an absolute error."""

    tolerance: float
    reach: Pair
    points: tuple[float, ...] = ()
    absolute: bool = False


@dataclass(frozen=True, eq=False)
class Samples:
    goal: Goal
    points: Array
    strict: Mask

    def sizes(self, values: Numbers) -> Array:
        """What the errors of these values are relative to."""
        sizes = np.abs(values)
        if self.goal.absolute:
            return np.ones(sizes.shape)
        floor = _FLOOR * sizes.max()
        if (crossing := values[1:] * np.sign(values[:-1]) < 0).any():
            beside = _FLOOR * np.where(crossing, np.minimum(sizes[1:], sizes[:-1]), 0.0)
            sizes = np.maximum(sizes, np.maximum(np.append(beside, 0), np.append(0, beside)))
        return np.maximum(sizes, np.where(self.strict, SMALLEST, max(floor, SMALLEST)))


def samples_of(goal: Goal, mesh: Mesh, unsolved: Mask) -> Samples:
    """Points in every panel within reach, but not at a hair's breadth from a bound."""
    space, near = mesh.space, 4 * mesh.space.typical
    points = (mesh.edges[:-1, None] + mesh.widths[:, None] * _PLACES).ravel()
    first = max(min(goal.reach[0], -near), mesh.base[0]) if -1 in space.infinities else space.bottom
    last = max(goal.reach[1], max(first, 0) + near)
    last = min(last, mesh.base[1]) if 1 in space.infinities else space.top
    points = points[(points >= first) & (points < last)]
    gap = np.abs(points[:, None] - space.finite).min(axis=1)
    points = points[gap > 1e-3 * min(space.typical, np.diff(space.bounds).min())]
    asked = [point for point in goal.points if first <= point <= last]
    one = np.clip(space.middles[np.argmax(unsolved)], *mesh.base)
    creeps = [first] * bool(space.accessible[:, 0, 0].any())  # its value sets the scale of errors
    points = np.unique([*creeps, *points, *asked, last, one])
    points = points[unsolved[space.region(points)]]
    return Samples(goal, points, among(points, np.sort(asked)))


class Solver:
    """Solves equations on a domain.

    Given the coarse solver, it also scores each panel by the error that it causes: the residual
    of the coarse solution there, carried to the samples by the fine system.
    """

    def __init__(self, domain: Domain, samples: Samples, coarse: "Solver | None" = None) -> None:
        self.domain, self.initial = domain, domain.dynamics.initial
        self.samples = samples
        self.coarse = coarse.fields if coarse else {}
        self._whole = coarse.whole if coarse else None
        self.fields: dict[object, Numbers] = {}
        self.whole: Array | None = None  # the sizes of the result
        self.scores = np.zeros(len(domain.panels))
        self.rough = np.zeros(len(domain.panels), dtype=bool)  # the panels that converge slowly

    def solve(
        self,
        equation: Equation,
        earlier: Sequence[Field] = (),
        name: object = None,
        *,
        summand: bool = False,
        top: bool = False,
    ) -> Field:
        """Only an equation with a `name` steers the refinement.

        The error of a `summand` counts against the size of the whole result. With `top`, the
        value at a finite top is needed to relative accuracy, however small it is.
        """
        solution, system, right = self.domain.solve(equation, earlier)
        if name is not None:
            self.fields[name] = solution.coefficients
        if name in self.coarse:
            fine, coarse = solution.coefficients, self.coarse[name]
            coarse = np.dstack([coarse, np.zeros_like(fine[:, :, coarse.shape[2] :])])
            values = self.at_samples(fine)
            sizes = self._whole if summand else None
            sizes = self.samples.sizes(values) if sizes is None else sizes
            if top and self.domain.space.top < np.inf:
                sizes[-1] = max(abs(values[-1]), SMALLEST)
            gap = np.abs(self.at_samples(fine - coarse)) / sizes
            if not gap.max() < min(self.samples.goal.tolerance / 100, 1e-11):
                self._score(coarse, system, right, sizes)
                self._find_rough(fine)
        return solution

    def chain(self, equations: Sequence[Equation]) -> list[Field]:
        """The solutions of a chain, each from those before it."""
        fields: list[Field] = []
        for k, equation in enumerate(equations):
            known = equation.settled
            if known is not None and (known == known[:, :1]).all():
                fields.append(self.domain.constant(equation, known[:, 0]))
            else:
                fields.append(self.solve(equation, fields, k, top=k + 1 < len(equations)))
        return fields

    def at_forces(self, equation: Equation, forces: Numbers) -> list[Field]:
        """The solutions with the discount multiplied by each number, to an absolute error.

        The one that is farthest from its coarse solution steers the refinement.
        """
        if len(forces) <= _FEW:
            fields = [self.solve(equation.discounted(s), name=k) for k, s in enumerate(forces)]
        else:
            fields = _by_shifts(self.domain, equation, forces, self.samples.goal.tolerance / 5)
            self.fields.update(enumerate(field.coefficients for field in fields))
            if self.coarse:
                fine, coarse = (np.stack([*f.values()], 1) for f in (self.fields, self.coarse))
                gaps = np.abs(self.at_samples(fine) - self.at_samples(coarse)).max(axis=1)
                self.solve(equation.discounted(forces[worst := int(gaps.argmax())]), name=worst)
        # A panel that holds many waves converges slowly too, but needs halving and no grading.
        operator = self.domain.operator
        waves = 20 * np.abs(operator.speed) + 400 * operator.bend < np.abs(forces).max()
        wavy = np.logical_and.reduceat(waves.any(axis=0), operator.nodes.starts[:-1])
        self.rough &= ~wavy[self.domain.panels]
        return fields

    def at_samples(self, coefficients: Numbers) -> Numbers:
        mean = np.tensordot(self.initial, coefficients, 1)
        return evaluated(self.domain.nodes.edges, mean, self.samples.points)

    def _score(self, coarse: Numbers, system: LinearSystem, right: Numbers, sizes: Array) -> None:
        nodes, base, count = self.domain.nodes, self.domain.base, len(self.scores)
        others = np.arange(len(coarse)) != base
        coarse[others] -= coarse[base]
        residual = right - system.matrix @ coarse[:, nodes.used].ravel()
        shares, edges = np.eye(count)[nodes.panels], nodes.starts[1:-1]
        shares[edges] = (shares[edges] + shares[edges - 1]) / 2
        errors = system.substitute(residual[:, None] * np.tile(shares, (len(coarse), 1)))
        weights = np.where(others, self.initial, 1.0)
        errors = np.tensordot(weights, errors.reshape(len(coarse), -1, count), 1)
        panel, s = locate(nodes.edges, self.samples.points)
        basis = value_basis(s, coarse.shape[2] - 1)
        for k in np.unique(panel):
            at, rows = panel == k, errors[nodes.starts[k] : nodes.starts[k + 1]]
            caused = np.abs(basis[at, : len(rows)] @ rows) / sizes[at, None]
            self.scores = np.fmax(self.scores, caused.max(axis=0))

    def _find_rough(self, fine: Numbers) -> None:
        series, degrees = np.abs(fine[:, :, 1:]).max(axis=0), self.domain.nodes.degrees
        index = np.arange(len(degrees))
        late, early = (series[index, n - 1] + series[index, n - 2] for n in (degrees, degrees // 2))
        self.rough |= (late > 0.01 * early) & (degrees > 8)


def _by_shifts(domain: Domain, equation: Equation, forces: Numbers, error: float) -> list[Field]:
    """The forces s share the system of one force c. Those that it does not serve are halved.

    An error is at most 1 + |s - c|/Re s times its residual, since a resolvent is at most 1/Re s.
    """
    if len(forces) <= _FEW:
        return [domain.solve(equation.discounted(force))[0] for force in forces]
    low, high = forces.imag.min(), forces.imag.max()
    centre = np.hypot(forces.real.max(), (high - low) / 2)
    centre = centre + 1j * (low + high) / 2 if low > (high - low) / 8 else centre
    allowed = error / (1 + np.abs(forces - centre) / forces.real)
    system, right = domain.system(equation.discounted(centre))
    rows, residuals = solve_shifted(
        system, domain.discount_matrix(equation), right, forces - centre, allowed / 4
    )
    del system  # its matrices are large
    fields = [domain.field(equation, row) for row in rows]
    for k in np.flatnonzero(~(residuals <= allowed) & (residuals != np.inf)):  # lost in rounding
        fields[k] = domain.solve(equation.discounted(forces[k]))[0]
    for part in np.array_split(np.flatnonzero(residuals == np.inf), 2):
        for k, field in zip(part, _by_shifts(domain, equation, forces[part], error), strict=True):
            fields[k] = field
    return fields
