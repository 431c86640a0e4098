"""The mean of a quantity over many batches, which may run anywhere."""

import contextlib
import math
import numbers
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import sympy as sp

from symrisk import limits
from symrisk.errors import InputError, LimitExceeded, NotConverged, Unsupported
from symrisk.model import MaximalLoss, Model, Quantity, RuinProbability, parameters, process_of
from symrisk.model.features import Feature, Scope
from symrisk.model.payoffs import ONE, ZERO, Payoff, Total
from symrisk.model.process import Control, RuinRule
from symrisk.simulation.batches import Batch, tallies_of
from symrisk.simulation.mixing import requirements_in
from symrisk.simulation.scores import infinite
from symrisk.simulation.setup import Task
from symrisk.simulation.shortcuts import compiled, largest_height, tilting
from symrisk.simulation.shortcuts.ladder_heights import Ladder
from symrisk.simulation.stepper import Stepper
from symrisk.simulation.stopping_rule import plan_of, run_batch
from symrisk.simulation.tally import Estimate, Tally, UnevenValues

_PILOT = 500  # paths that show whether ruin is rare, and how long a path is
COMPILED_PATHS, COMPILED_STEPS = 50_000, 10**7  # the least work that repays loading numba

LOSS = Scope(
    "The simulation of maximal_loss",
    Feature.CLAIMS | Feature.GAINS | Feature.DIFFUSION | Feature.CURVE | Feature.WAITS
    | Feature.FIRST_WAIT | Feature.COPULA | Feature.INDEXED_LAWS | Feature.MIXING | Feature.REGIMES,
)  # fmt: skip


def simulate(
    model: Model,
    quantity: Quantity,
    u: float,
    *,
    paths: int,
    seed: int,
    executor: Executor | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Estimate:
    """Estimate the quantity from `paths` paths that start at u.

    Each batch has its own stream of random numbers, and they are added up in order, so the seed
    alone fixes the result.
    """
    paths, seed = whole("paths", paths, 2), whole("seed", seed, 0)
    if paths > limits.SIMULATION_PATHS:
        raise LimitExceeded(f"paths is {paths:,}, and the limit is {limits.SIMULATION_PATHS:,}.")
    run = Run(paths, seed, executor, progress)
    if isinstance(quantity, MaximalLoss):
        return _maximal_loss(task_of(model, RuinProbability(), 0.0), quantity, run)
    task = task_of(model, quantity, u)
    if not task.payoff.given_ruin:
        return _mean(task, run)
    payoff = task.payoff
    return _ratio(
        replace(task, payoff=payoff.numerator), replace(task, payoff=payoff.condition), run
    )


@dataclass(frozen=True)
class Run:
    """How to simulate. Each `part` of an estimate has random numbers of its own."""

    paths: int
    seed: int
    executor: Executor | None = None
    progress: Callable[[int, int], object] | None = None
    part: int = 0
    parts: int = 1


def _mean(task: Task, run: Run) -> Estimate:
    """The mean of a payoff, by importance sampling if ruin is rare and the model allows it."""
    plan, about = plan_of(task), (task.process, task.payoff)
    if not (plan.score.at_ruin and tilting.SCOPE.admits(*about) and _is_rare(task)):
        return sampled(task, run)
    with np.errstate(all="ignore"):
        changed = tilting.tilted(plan.setup)
    with contextlib.suppress(UnevenValues):  # then plain paths say more, however little
        if changed is not None:
            return replace(sampled(changed, run), method="tilted")
        if (
            isinstance(plan.stepper, Ladder)
            and task.process.events
            and largest_height.SCOPE.admits(*about)
        ):
            return replace(sampled(task, run, largest_height.run_batch), method="conditional")
    return sampled(task, run)


@lru_cache(maxsize=64)
def _pilot(task: Task) -> Tally:
    """A small run that chooses the method. It is the same for every seed, and is not counted."""
    return run_batch(Batch(task, _PILOT, 20 * _PILOT, 0, ()))


def _is_rare(task: Task) -> bool:
    """Whether the score varies as much as an event of the chance 1/13, or more."""
    pilot = _pilot(task)
    return bool(pilot.grain) and pilot.spread >= math.sqrt(12 * _PILOT) * abs(pilot.mean)


def _repays_compiling(task: Task, paths: int) -> bool:
    stepper = plan_of(task).stepper
    if paths < COMPILED_PATHS or not (isinstance(stepper, Stepper) and compiled.accepts(stepper)):
        return False
    return paths * _pilot(task).work >= COMPILED_STEPS * _PILOT and compiled.is_available()


def sampled(task: Task, run: Run, work: Callable[[Batch], Tally] = run_batch) -> Estimate:
    """The mean over the paths of the task itself.

    If the steps are not exact, half as many paths are run with coarse steps, and the difference
    gives the step error.
    """
    task = replace(task, compiled=_repays_compiling(task, run.paths))
    plan, paths = plan_of(task), run.paths
    coarse, size, score = plan.stepper.coarse, plan.stepper.batch, plan.score
    counts = {1: paths} if coarse == 1 else {1: paths, coarse: max(paths // 2, 2)}
    batches = (
        Batch(replace(task, coarseness=c), min(size, count - first), count, run.seed, (k, run.part))
        for c, count in counts.items()
        for k, first in enumerate(range(0, count, size))
    )
    tallies = dict.fromkeys(counts, Tally())
    for batch, tally in tallies_of(work, batches, run.executor):
        tallies[batch.task.coarseness] += tally
        if run.progress:
            done = paths * sum(t.count for t in tallies.values()) // sum(counts.values())
            run.progress((run.part * paths + done) // run.parts, paths)

    fine = tallies[1]
    step_error = _step_error(fine, tallies[coarse], coarse, plan.setup.variance.number != 0)
    conditional, unit = work is not run_batch, task.unit
    bound = None if conditional else score.bound
    with np.errstate(all="ignore"):
        bias, stderr = (
            float(
                fine.rest + fine.unseen(bound, lambda: conditional or score.is_finite) + step_error
            ),
            fine.stderr(bound),
        )
    return Estimate(score.offset + unit * fine.mean, unit * stderr, unit * bias, paths)


def _step_error(fine: Tally, rough: Tally, coarse: int, diffuses: bool) -> float:
    """The difference over what the longer steps add, cautiously: as for an order below 1.

    Jumps cut the steps of a diffusion short, so that the rough ones may be little longer. Their
    number shows that, and the part of the difference that is no noise then counts for more.
    """
    gap = abs(rough.mean - fine.mean)
    if coarse == 1 or not fine.grain:
        return gap
    error = float(gap / coarse**0.8)
    if diffuses and rough.work:
        longer = (fine.work / fine.count) / (rough.work / rough.count)
        noise = math.hypot(fine.spread / fine.count, rough.spread / rough.count)
        error = max(error, (gap - noise) / max(longer - 1, 0.5))
    return error


def _ratio(numerator: Task, chance: Task, run: Run) -> Estimate:
    """A mean over the probability of ruin. They are estimated from different paths."""
    below = _mean(chance, replace(run, parts=2))
    if below.mean == 0 and below.stderr == 0:
        raise InputError("given_ruin: ruin by this cause is impossible from here. Remove the key.")
    if below.mean <= 4 * below.stderr + below.bias:
        raise NotConverged(
            f"given_ruin: ruin by this cause is impossible, or too rare for {run.paths:,} paths. "
            "Use more paths, or evaluate it instead."
        )
    above = _mean(numerator, replace(run, part=1, parts=2))
    ratio = above.mean / below.mean
    stderr = math.hypot(above.stderr, ratio * below.stderr) / below.mean
    bias = (above.bias + abs(ratio) * below.bias) / below.mean
    return replace(above, mean=ratio, stderr=stderr, bias=bias)


def _maximal_loss(ruin: Task, quantity: MaximalLoss, run: Run) -> Estimate:
    """The loss beyond v is the sum of the injections that keep a surplus from v at or above 0.

    A relative error e in the tail at v changes the value by e (value - v^moment).
    """
    LOSS.require(ruin.process, remedy="Evaluate it instead.")
    if not (quantity.tail.is_number and quantity.moment.is_number):
        raise InputError("maximal_loss needs numbers for its moment and its tail.")
    tail, power = float(quantity.tail), quantity.moment
    kept = replace(ruin.process, ruin=RuinRule(-sp.oo), injection=Control(ZERO, ZERO))
    total = Payoff("L", never=ONE, total=Total(injections=ONE), order=power)
    if tail == 1:
        return _mean(replace(ruin, process=kept, payoff=total), run)
    capital, chance = _capital(ruin, tail, replace(run, progress=None, part=2))
    least, beyond = capital ** int(power), replace(ruin, start=capital)
    excess = _ratio(replace(beyond, process=kept, payoff=total, shift=capital), beyond, run)
    slip = excess.mean / tail * (capital > 0)
    stderr, bias = math.hypot(excess.stderr, slip * chance.stderr), excess.bias + slip * chance.bias
    return Estimate(least + excess.mean, stderr, bias, run.paths)


def _capital(ruin: Task, tail: float, run: Run) -> tuple[float, Estimate]:
    """The least start whose estimated ruin probability is at most `tail`, and that estimate."""

    def chance(start: float) -> Estimate:
        return _mean(replace(ruin, start=start), run)

    if (found := chance(0.0)).mean <= tail:
        return 0.0, found
    low, high = 0.0, plan_of(ruin).setup.length
    while (found := chance(high)).mean > tail:
        if found.mean + found.bias >= 1:
            raise infinite("ruin is certain")
        low, high = high, 2 * high
    for _ in range(10):
        middle = (low + high) / 2
        if (there := chance(middle)).mean > tail:
            low = middle
        else:
            high, found = middle, there
    return high, found


def task_of(model: Model, quantity: Quantity, u: float) -> Task:
    if quantity.payoff is None:
        raise Unsupported(
            f"{quantity.name} is not the mean of a function of the path, so it cannot be "
            "simulated. Evaluate it instead, or simulate the probability or total that it rests on."
        )
    if missing := [symbol.name for symbol in parameters(model, quantity)]:
        raise InputError(f"No value for {', '.join(missing)}. A simulation needs numbers.")
    process = process_of(model)
    if not (math.isfinite(u) and float(u) >= process.lowest_start):
        sign = " and not negative" if process.lowest_start == 0 else ""
        raise InputError(f"u is {u}, and the initial surplus must be finite{sign}.")
    return Task(process, quantity.payoff, float(u), requirements_in((model, quantity)))


def whole(name: str, value: object, least: int) -> int:
    """1e6 counts as a whole number."""
    number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not number or not least <= value < math.inf or value != int(value):  # type: ignore[operator, call-overload]
        raise InputError(f"{name} is {value!r}, and must be a whole number of at least {least}.")
    return int(value)  # type: ignore[call-overload, no-any-return]
