"""Solve at two degrees and two cut-offs, and refine the panels that the difference comes from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from symrisk import limits
from symrisk.errors import NotConverged
from symrisk.model.arrays import Array
from symrisk.numeric import cut_off
from symrisk.numeric.collocation import Domain, Infinite
from symrisk.numeric.curves import Curve, values_of
from symrisk.numeric.discrete_generator import Operator
from symrisk.numeric.equation import Equation
from symrisk.numeric.error_control import Goal, Samples, Solver, samples_of
from symrisk.numeric.known_values import Known, cut_off_rules, known_values
from symrisk.numeric.mesh import Mesh, Pair, first_mesh
from symrisk.numeric.polynomials import Mask, Numbers
from symrisk.numeric.state_space import StateSpace

# The cut-offs that are tried in turn, as numbers of far panels. Past two, they are extrapolated.
_STAGES = [(3, 4), (6, 8), (12, 14), range(16, 41, 4), range(30, 79, 8), range(50, 123, 12)]
_ROUNDS = 40


@dataclass(frozen=True, eq=False)
class Plan:
    """`run` solves its equations with the given solver, and returns the curves that are wanted.

    The first of them solves the last of the `known` equations.
    """

    known: Known
    run: Callable[[Solver], list[Curve]]
    below: Array  # see `first_mesh`
    force: float = 1.0  # the size of the discount, over that of the last equation
    judged: int | None = None  # how many of the curves must meet the goal, if not all
    exact: dict[float, float] = field(default_factory=dict)  # values at single points

    @property
    def space(self) -> StateSpace:
        return self.known.graph.space

    @cached_property
    def discount(self) -> float:
        """The size of the discount, near the bounds."""
        space = self.space
        near = np.abs(space.samples) <= np.abs(space.middles).max()
        terms = {
            t.factor: t for form in self.known.graph.equation.homogeneous.running for t in form
        }
        sizes = (
            np.median(np.abs(v[v != 0]))
            for t in terms.values()
            if (v := t.at(space.samples[near])).any()
        )
        return self.force * float(max(sizes, default=0.0))

    @cached_property
    def stop(self) -> dict[int, Array]:
        return cut_off_rules(self.space, self.known.graph.equation)

    @cached_property
    def arrival(self) -> Equation | None:
        """The equation of the chance to be stopped at a cut-off, if there is no discount."""
        if self.discount or all(np.isnan(shares).all() for shares in self.stop.values()):
            return None
        equation = replace(self.known.graph.equation.homogeneous, never=1.0)
        return known_values(self.space, [equation]).equations[0]

    def unsolved(self, infinite: Array) -> Mask:
        """The regions in which errors are measured."""
        starts, settled = self.space.dynamics.initial != 0, self.known.equations[-1].settled
        finite = (infinite[starts] == 0).all(axis=0)
        unknown = finite if settled is None else finite & np.isnan(settled[starts]).any(axis=0)
        return np.asarray(unknown if unknown.any() else finite)


@dataclass(frozen=True)
class Result:
    curves: list[Curve]  # none if the value is infinite everywhere
    rivals: list[list[Curve]]  # for each curve, less accurate ones
    infinite: Array  # as in `Known`, with what solving has shown
    error: float
    largest: float
    edges: Array
    stage: int
    base: Pair


def refine(plan: Plan, goal: Goal, earlier: Result | None = None) -> Result:
    """Refine until the goal is met, starting from the mesh of an `earlier` result if it serves."""
    space = plan.space
    for side, infinity in space.infinities.items():
        if side * goal.reach[side > 0] > infinity.ceiling / 2.2:
            raise NotConverged(
                f"u = {goal.reach[side > 0]:.3g} is too large for the solver: the coefficients "
                "leave the range of floating point on the way. Derive a formula."
            )
    mesh = first_mesh(space, plan.discount, goal.reach, plan.below)
    mesh = replace(mesh, slack=min((goal.tolerance / 1e-9) ** 0.25, 4.0))
    slow = any(infinity.power_law for infinity in space.infinities.values())
    stage = 2 if slow and not goal.absolute else 0  # an absolute goal needs no digit of a far tail
    infinite = plan.known.infinite
    if earlier is not None:
        infinite, stage = earlier.infinite, earlier.stage
        if earlier.base[0] <= mesh.base[0] and earlier.base[1] >= mesh.base[1]:
            mesh = replace(mesh, edges=earlier.edges, base=earlier.base)
    while plan.unsolved(infinite).any():
        try:
            return _refined(plan, infinite, goal, mesh, stage)
        except Infinite as endless:
            if not (found := plan.known.graph.leading_to(endless.states) & (infinite == 0)).any():
                raise _failure(np.inf, goal) from None
            infinite = np.where(found, endless.value, infinite)
    return Result([], [], infinite, 0.0, 0.0, mesh.edges, stage, mesh.base)


@dataclass(frozen=True)
class _Round:
    """The curves on one mesh, with the two estimates of their error."""

    curves: list[Curve]
    coarse: list[Curve]
    shorter: list[Curve]
    by_degree: float
    by_cut_off: float
    scores: Array
    rough: Mask


def _refined(plan: Plan, infinite: Array, goal: Goal, mesh: Mesh, stage: int) -> Result:
    errors: list[float] = []
    tolerance, further = goal.tolerance, True
    for _ in range(_ROUNDS):
        domains = [range(len(mesh.widths))]
        if plan.space.infinities:
            mesh = mesh.extended(_STAGES[stage][-1])
            domains = _cut_offs(mesh, stage)
        if not _affordable(mesh):
            break
        samples = samples_of(goal, mesh, plan.unsolved(infinite))
        found = _round(plan, infinite != 0, mesh, samples, domains, further)
        errors.append(found.by_degree + found.by_cut_off)
        if errors[-1] <= tolerance:
            rivals = [[a, b] for a, b in zip(found.coarse, found.shorter, strict=True)]
            largest = float(np.abs(found.curves[0](samples.points)).max())
            state = mesh.edges, stage, mesh.base
            rounding = min(np.finfo(float).eps * (mesh.degrees(True) + 1).sum() ** 0.5, tolerance)
            error = max(errors[-1], rounding)  # two solutions may agree by chance
            return Result(found.curves, rivals, infinite, error, largest, *state)
        further = found.by_cut_off > max(tolerance / 2, 2 * found.by_degree)
        further &= stage + 1 < len(_STAGES)
        before = len(mesh.edges)
        if found.by_degree > tolerance / 2 or not further:
            along_tail = _along_tail(mesh, samples, found.curves[0], found.coarse[0])
            excess = 1 + found.scores / tolerance
            excess *= _marked(found.scores, tolerance, domains)
            mesh = along_tail or _within_budget(mesh, excess, found.rough)
        stage += further
        stalled = len(errors) > 6 and min(errors[-5:]) > min(errors[:-5]) / 2 and min(errors) < 1e-3
        if not further and (stalled or errors[-1] < 1e-14 or len(mesh.edges) == before):
            break
    raise _failure(min(errors, default=np.inf), goal)


def _within_budget(mesh: Mesh, excess: Array, rough: Mask) -> Mesh:
    """The refined mesh. If that is too large, only the worst panels are split."""
    finer = mesh.refined(excess, rough)
    worst = np.argsort(-excess)[: np.count_nonzero(excess)]
    if excess.sum() > 100 * len(worst):  # too far from the goal for a part to reach it
        return finer
    while not _affordable(finer) and len(worst) > 4:
        worst = worst[: 2 * len(worst) // 3]
        chosen = np.zeros(len(excess))
        chosen[worst] = excess[worst]
        finer = mesh.refined(chosen, rough)
    return finer


def _round(
    plan: Plan, ignored: Mask, mesh: Mesh, samples: Samples, domains: list[range], fresh: bool
) -> _Round:
    """A nearer cut-off is tried only if the cut-offs are `fresh`, or the degree is high enough."""
    longest = domains[-1:] if len(domains) == 2 else domains
    solved = partial(_solved, plan, ignored, samples)
    solver, (coarse, _) = solved(Operator(mesh, False), longest, None)
    operator = Operator(mesh, True)
    solver, (curves, shorter) = solved(operator, longest, solver)
    # At a singularity a higher degree gains little, so the difference understates the error.
    scores = solver.scores * np.where(solver.rough & mesh.singular, 6, 1)
    by_degree = _difference(curves[: plan.judged], coarse, samples)
    by_degree += float((scores - solver.scores).sum())
    if len(domains) == 2 and (fresh or by_degree <= samples.goal.tolerance):
        shorter = solved(operator, domains[:1], None)[1][0]
    by_cut_off = _difference(curves[: plan.judged], shorter, samples)
    return _Round(curves, coarse, shorter, by_degree, by_cut_off, scores, solver.rough)


def _along_tail(mesh: Mesh, samples: Samples, curve: Curve, rough: Curve) -> Mesh | None:
    """Panels for an exponential tail, laid in one step from where it is resolved to the goal."""
    points = samples.points
    if not samples.strict.any() or samples.goal.absolute:
        return None
    values = np.abs(curve(points))
    lost = ~(np.abs(rough(points) - curve(points)) <= 1e-3 * values)
    if not (lost & samples.strict).any() or (last := int(np.argmax(lost)) - 1) < 4:
        return None
    at = points[last] * np.array([0.5, 0.75, 1.0])
    if at[0] <= max(points[0], 0):
        return None
    earlier, rate = -np.diff(np.log(np.abs(curve(at)))) / np.diff(at)
    if not 0 < 0.85 * earlier < rate:
        return None
    end = min(points[samples.strict][-1] + 28 / rate, at[-1] + np.log(values[last] / 1e-292) / rate)
    finer = mesh.no_wider(6.2 / rate, end)
    return finer if len(finer.edges) > len(mesh.edges) + 2 else None


def _failure(error: float, goal: Goal) -> NotConverged:
    reached = f"a relative error of {error:.1g}" if error < 0.1 else "no digit"
    remedy = (
        f"Ask for a tolerance above {2 * error:.1g}, or" if error < 1e-2 else "Derive a formula, or"
    )
    return NotConverged(
        f"The solver reached {reached}, and {goal.tolerance:.1g} is asked. {remedy} simulate."
    )


def _affordable(mesh: Mesh) -> bool:
    unknowns, dynamics = int((mesh.degrees(True) + 1).sum()), mesh.space.dynamics
    dense = sum(1 + 2 * len(stream.transitions) for stream in dynamics.streams)
    entries = unknowns**2 * max(dense, 3) + 150 * unknowns * dynamics.phases
    return entries <= limits.SOLVER_ENTRIES


def _cut_offs(mesh: Mesh, stage: int) -> list[range]:
    """The panels between each pair of cut-offs."""
    ends = np.array([mesh.cut_offs(step) for step in _STAGES[stage]])
    for side, infinity in mesh.space.infinities.items():
        if abs(ends[-1, k := int(side > 0)]) == infinity.ceiling:
            ends = ends[-2:]
            ends[0, k] = side * max(infinity.ceiling / 16, abs(mesh.base[k]))
    firsts = np.searchsorted(mesh.edges, ends[:, 0])
    return list(map(range, firsts, np.searchsorted(mesh.edges, ends[:, 1], side="right") - 1))


def _solved(
    plan: Plan,
    ignored: Mask,
    samples: Samples,
    operator: Operator,
    domains: list[range],
    coarse: Solver | None,
) -> tuple[Solver, tuple[list[Curve], list[Curve]]]:
    """The solver of the longest domain; the curves, and those from nearer cut-offs."""
    runs, arrival = [], []
    for panels in domains:
        domain = Domain(operator, panels, plan.stop, ignored)
        solver = Solver(domain, samples, coarse if panels is domains[-1] else None)
        runs.append(plan.run(solver))
        if len(domains) > 2 and plan.arrival is not None:
            arrival.append(solver.at_samples(solver.solve(plan.arrival).coefficients)[-1])
        solver.whole = samples.sizes(runs[-1][0](samples.points))
        del solver.domain, domain  # its matrices are large
    if len(domains) == 1:
        return solver, (runs[-1], runs[0])
    chances = np.array(arrival) if arrival else None
    pairs = [_limit(plan, curves, samples, chances) for curves in zip(*runs, strict=True)]
    return solver, ([pair[1] for pair in pairs], [pair[0] for pair in pairs])


def _limit(
    plan: Plan, curves: Sequence[Curve], samples: Samples, arrival: Array | None
) -> list[Curve]:
    first, last = curves[0], curves[-1](samples.points)
    sizes = samples.sizes(last)

    def measure(sequence: Numbers) -> Numbers:
        return np.array([first.with_numbers(term)(samples.points) / sizes for term in sequence])

    found = cut_off.limit(np.array([c.numbers(first.edges) for c in curves]), measure, arrival)
    if found is None:
        far = np.zeros(plan.space.shape, dtype=bool)
        far[:, [-1 if side > 0 else 0 for side in plan.space.infinities]] = True
        if (settled := plan.known.equations[-1].settled) is not None:
            far &= np.isnan(settled)
        raise Infinite(far, float(np.copysign(np.inf, last.real.sum())))
    return [first.with_numbers(term) for term in found]


def _difference(curves: list[Curve], others: list[Curve], samples: Samples) -> float:
    if others[0] is curves[0]:
        return 0.0
    pairs = zip(values_of(curves, samples.points), values_of(others, samples.points), strict=False)
    gaps = [(np.abs(other - values) / samples.sizes(values)).max() for values, other in pairs]
    return float(np.nan_to_num(np.max(gaps), nan=np.inf, posinf=np.inf))


def _marked(scores: Array, tolerance: float, domains: list[range]) -> Mask:
    """The panels to split. Those between extrapolated cut-offs must stay alike."""
    index, nearest = np.arange(len(scores)), domains[0]
    alike = (index >= nearest.stop - 3) & (nearest.stop < len(scores))
    alike |= (index < nearest.start + 3) & (nearest.start > 0)
    alike &= len(domains) > 2
    scores = np.where(alike, 0.0, scores)
    worst = scores.max()
    marked = scores >= max(min(tolerance / 4, worst / 10), worst * 1e-5)
    marked[alike] = worst < tolerance / 20
    return np.asarray(marked)
