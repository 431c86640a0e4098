"""Solve at two degrees and two cut-offs, and refine the panels that the difference comes from."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from symrisk import limits
from symrisk.errors import NotConverged
from symrisk.model.arrays import Array
from symrisk.numeric import cut_off
from symrisk.numeric.collocation import Domain, Infinite, Operator
from symrisk.numeric.equation import Equation, Field
from symrisk.numeric.landscape import Landscape
from symrisk.numeric.linear import LinearSystem
from symrisk.numeric.mesh import Mesh, first_mesh
from symrisk.numeric.polynomials import Curve, Mask, Numbers, locate, value_basis

# The cut-offs that are tried in turn, as numbers of far panels. Past two, they are extrapolated.
_STAGES = [(3, 5), (6, 8), (12, 14), range(16, 41, 4), range(30, 79, 8), range(50, 123, 12)]
_SAMPLES = np.array([0.0, 0.03, 0.17, 0.38, 0.61, 0.84, 0.97])
_ROUNDS = 40


@dataclass(frozen=True, eq=False)
class Task:
    """`run` solves its equations with the given solver, and returns the curves that are wanted."""

    landscape: Landscape
    run: Callable[["Solver"], list[Curve]]
    force: float  # the size of the discount
    known: Array  # the value in each region, or NaN
    offsets: Array = field(default_factory=lambda: np.empty(0))  # see `first_mesh`

    @property
    def stops(self) -> bool:
        """Whether the least solution needs the surplus to be stopped at a cut-off.

        Otherwise it may be held there, which converges sooner.
        """
        landscape = self.landscape
        if landscape.top < np.inf:
            return False
        return landscape.explodes if self.force else landscape.escapes is not False


@dataclass(frozen=True)
class Goal:
    """Errors count up to `reach` and at `points`, relative to the value or to `floor` times the
    largest value, whichever is more. With `unit`, they are relative to that."""

    tolerance: float
    reach: float
    floor: float = 1e-3
    points: tuple[float, ...] = ()
    unit: float | None = None

    def sizes(self, values: Numbers) -> Array:
        sizes = np.abs(values)
        if self.unit is not None:
            return np.full(sizes.shape, self.unit)
        if (crossing := values[1:].real * np.sign(values[:-1].real) < 0).any():
            beside = np.where(crossing, np.maximum(sizes[1:], sizes[:-1]), 0.0)
            sizes = np.maximum(sizes, np.maximum(np.append(beside, 0), np.append(0, beside)))
        return np.maximum(sizes, max(self.floor * sizes.max(initial=0), 1e-285))


@dataclass(frozen=True)
class Result:
    curves: list[Curve]
    rivals: list[list[Curve]]  # for each curve, less accurate ones
    known: Array
    error: float
    largest: float
    edges: Array
    stage: int
    base: float


class Solver:
    """Solves the equations of a task on a domain.

    Given the coarse solver's fields, it also scores each panel by the error that it causes: the
    residual of the coarse solution there, carried to the samples by the fine system.
    """

    def __init__(
        self, domain: Domain, goal: Goal, samples: Array, coarse: "Solver | None" = None
    ) -> None:
        self.domain, self.initial = domain, domain.operator.dynamics.initial
        self.goal, self.samples = goal, samples
        self._coarse = coarse.fields if coarse else {}
        self._total = coarse.total if coarse else None
        self.fields: dict[object, Numbers] = {}
        self.total: Array | None = None
        self.scores = np.zeros(domain.count)
        self.rough = np.zeros(domain.count, dtype=bool)

    def solve(self, equation: Equation, name: object = None, summand: bool = False) -> Field:
        """Only an equation with a `name` steers the refinement. The error of a `summand` counts
        against the size of the whole result."""
        solution, system, right = self.domain.solve(equation)
        if name is not None:
            self.fields[name] = solution.coefficients
            if name in self._coarse:
                self._score(solution, self._coarse[name], system, right, summand)
        return solution

    def curve(self, equation: Equation, name: object = None) -> Curve:
        return equation.curve(self.solve(equation, name), self.initial)

    def _score(
        self, solution: Field, coarse: Numbers, system: LinearSystem, right: Numbers, summand: bool
    ) -> None:
        domain, fine = self.domain, solution.coefficients
        nodes, count = domain.nodes, domain.count
        coarse = np.pad(coarse, ((0, 0), (0, 0), (0, fine.shape[2] - coarse.shape[2])))
        panel, s = locate(solution.edges, self.samples)
        basis = value_basis(s, fine.shape[2] - 1)

        def at_samples(coefficients: Numbers) -> Numbers:
            mean = np.tensordot(self.initial, coefficients, 1)
            return np.asarray(np.einsum("ij,ij->i", basis, mean[panel]))

        whole = self._total if summand else None
        sizes = self.goal.sizes(at_samples(fine)) if whole is None else whole
        if (np.abs(at_samples(fine - coarse)) / sizes).max() < self.goal.tolerance * 1e-3:
            return
        coarse[1:] -= coarse[0]
        residual = right - system.matrix @ coarse[:, nodes.used[:count]].ravel()
        shares = np.eye(count)[nodes.owner[: domain.size]]
        joints = nodes.starts[1:count]
        shares[joints] = (shares[joints] + shares[joints - 1]) / 2
        errors = system.substitute(residual[:, None] * np.tile(shares, (domain.phases, 1)))
        weights = np.append(1.0, self.initial[1:])
        errors = np.tensordot(weights, errors.reshape(domain.phases, domain.size, count), 1)
        for k in np.unique(panel):
            at, rows = panel == k, errors[nodes.starts[k] : nodes.starts[k + 1]]
            caused = np.abs(basis[at, : len(rows)] @ rows) / sizes[at, None]
            self.scores = np.fmax(self.scores, caused.max(axis=0))
        series = np.abs(fine[:, :, 1:]).max(axis=0)
        index, degrees = np.arange(count), nodes.degrees[:count]
        late, early = (series[index, n - 1] + series[index, n - 2] for n in (degrees, degrees // 2))
        self.rough |= late > 0.01 * early


def refine(task: Task, goal: Goal, earlier: Result | None = None) -> Result:
    """Refine until the goal is met, starting from the mesh of an `earlier` result if it serves."""
    landscape = task.landscape
    if landscape.top == np.inf and goal.reach > landscape.ceiling / 2.2:
        raise NotConverged(
            f"u = {goal.reach:.3g} is too large for the solver: the coefficients leave the range "
            "of floating point on the way. Derive a formula."
        )
    mesh = first_mesh(landscape, task.force, goal.reach, task.offsets)
    stage = 2 if landscape.top == np.inf and landscape.power_law else 0
    known = task.known
    if earlier is not None:
        known, stage = earlier.known, earlier.stage
        if earlier.base >= mesh.base:
            mesh = replace(mesh, edges=earlier.edges, base=earlier.base)
    with np.errstate(all="ignore"):
        while np.isnan(known).any():
            try:
                return _refined(replace(task, known=known), goal, mesh, stage)
            except Infinite as endless:
                there = np.isin(np.arange(landscape.regions), landscape.region(endless.points))
                if not (found := landscape.leading_to(there) & np.isnan(known)).any():
                    raise _failure(np.inf, goal) from None
                known = np.where(found, endless.value, known)
    return Result([], [], known, 0.0, 0.0, mesh.edges, stage, mesh.base)


def _refined(task: Task, goal: Goal, mesh: Mesh, stage: int) -> Result:
    errors: list[float] = []
    for _ in range(_ROUNDS):
        counts = [len(mesh.widths)]
        if task.landscape.top == np.inf:
            mesh = mesh.extended(_STAGES[stage][-1])
            counts = _cut_offs(mesh, stage)
        if not _affordable(mesh):
            break
        samples = _samples(task, goal, mesh)
        coarse, (rough, _) = _solved(task, goal, samples, Operator(mesh, False), counts, None)
        fine, (curves, shorter) = _solved(task, goal, samples, Operator(mesh, True), counts, coarse)
        values = [curve(samples) for curve in curves]
        sizes = [goal.sizes(v) for v in values]
        by_degree, by_cut_off = (
            _difference(others, samples, values, sizes) for others in (rough, shorter)
        )
        errors.append(by_degree + by_cut_off)
        if errors[-1] <= goal.tolerance:
            rivals = [[a, b] for a, b in zip(rough, shorter, strict=True)]
            largest = float(np.abs(values[0]).max())
            return Result(
                curves, rivals, task.known, errors[-1], largest, mesh.edges, stage, mesh.base
            )
        further = by_cut_off > max(goal.tolerance / 2, 2 * by_degree) and stage + 1 < len(_STAGES)
        before = len(mesh.edges)
        if by_degree > goal.tolerance / 2 or not further:
            mesh = mesh.refined(_marked(fine.scores, goal, counts), fine.rough)
        stage += further
        stalled = len(errors) > 6 and min(errors[-5:]) > min(errors[:-5]) / 2 and min(errors) < 1e-3
        if not further and (stalled or len(mesh.edges) == before):
            break
    raise _failure(min(errors, default=np.inf), goal)


def _failure(error: float, goal: Goal) -> NotConverged:
    reached = f"a relative error of {error:.1g}" if error < 0.1 else "no digit"
    remedy = (
        f"Ask for a tolerance above {2 * error:.1g}, or" if error < 1e-2 else "Derive a formula, or"
    )
    return NotConverged(
        f"The solver reached {reached}, and {goal.tolerance:.1g} is asked. {remedy} simulate."
    )


def _affordable(mesh: Mesh) -> bool:
    unknowns = int((mesh.degrees(True) + 1).sum())
    dynamics = mesh.landscape.dynamics
    dense = len(dynamics.streams) + 2 * sum(len(stream.exits) for stream in dynamics.streams)
    entries = unknowns**2 * max(dense, 3) + 150 * unknowns * dynamics.phases
    return entries <= limits.SOLVER_ENTRIES


def _cut_offs(mesh: Mesh, stage: int) -> list[int]:
    """The numbers of panels below the cut-offs."""
    ends = [mesh.far_edge(step) for step in _STAGES[stage]]
    if ends[-1] == mesh.landscape.ceiling:
        ends = [max(ends[-1] / 16, mesh.base), ends[-1]]
    return [int(np.searchsorted(mesh.edges, end, side="right")) - 1 for end in ends]


def _samples(task: Task, goal: Goal, mesh: Mesh) -> Array:
    """Points in every panel within reach, but not at a hair's breadth from a landmark."""
    landscape = task.landscape
    points = (mesh.edges[:-1, None] + mesh.widths[:, None] * _SAMPLES).ravel()
    last = min(landscape.top, max(goal.reach, 4 * landscape.typical), mesh.base)
    last = landscape.top if landscape.top < np.inf else last
    points = points[points < last]
    gap = np.abs(points[:, None] - landscape.bounds).min(axis=1)
    points = points[gap > 1e-3 * min(landscape.typical, np.diff(landscape.bounds).min())]
    extra = [point for point in (*goal.points, last) if point <= last]
    unsolved = np.flatnonzero(np.isnan(task.known))[0]
    extra.append(min(landscape.sample(unsolved)[-1], mesh.base))
    points = np.unique([*points, *extra])
    return np.asarray(points[np.isnan(task.known[landscape.region(points)])])


def _solved(
    task: Task,
    goal: Goal,
    samples: Array,
    operator: Operator,
    counts: list[int],
    coarse: Solver | None,
) -> tuple[Solver, tuple[list[Curve], list[Curve]]]:
    """The solver of the longest domain; the curves, and those from nearer cut-offs."""
    if coarse is None and len(counts) == 2:
        counts = counts[1:]
    runs, arrival = [], []
    for count in counts:
        domain = Domain(operator, count, task.stops, np.isinf(task.known))
        solver = Solver(domain, goal, samples, coarse if count == counts[-1] else None)
        runs.append(task.run(solver))
        if len(counts) > 2 and task.stops and not task.force:
            closed = tuple(np.flatnonzero(task.landscape.closed()))
            arrival.append(solver.curve(Equation(never=1.0, settled=closed))(samples[-1:])[0])
        solver.total = goal.sizes(runs[-1][0](samples))
        del solver.domain  # its matrices are large
    if len(counts) <= 2:
        return solver, (runs[-1], runs[0])
    limits_ = [
        _limit([run[k] for run in runs], goal, samples, np.array(arrival) if arrival else None)
        for k in range(len(runs[0]))
    ]
    return solver, ([pair[1] for pair in limits_], [pair[0] for pair in limits_])


def _limit(curves: list[Curve], goal: Goal, samples: Array, arrival: Array | None) -> list[Curve]:
    edges, last = curves[0].edges, curves[-1](samples)
    sizes = goal.sizes(last)
    terms = np.array([curve.coefficients[: len(edges) - 1] for curve in curves])

    def measure(sequence: Numbers) -> Numbers:
        return np.array([Curve(edges, term)(samples) / sizes for term in sequence])

    found = cut_off.limit(terms, measure, arrival)
    if found is None:
        raise Infinite(edges[-1:], float(np.copysign(np.inf, last.real.sum())))
    return [Curve(edges, term) for term in found]


def _difference(
    curves: list[Curve], samples: Array, values: list[Numbers], sizes: list[Array]
) -> float:
    gaps = [np.abs(c(samples) - v) / s for c, v, s in zip(curves, values, sizes, strict=True)]
    return float(np.nan_to_num(np.max(gaps), nan=np.inf, posinf=np.inf))


def _marked(scores: Array, goal: Goal, counts: list[int]) -> Mask:
    """The panels to split. Those between extrapolated cut-offs must stay alike."""
    alike = slice(counts[0] - 3 if len(counts) > 2 else len(scores), None)
    scores = scores.copy()
    scores[alike] = 0
    worst = scores.max()
    marked = scores >= max(min(goal.tolerance / 4, worst / 10), worst * 1e-5)
    marked[alike] = worst < goal.tolerance / 20
    return np.asarray(marked)
