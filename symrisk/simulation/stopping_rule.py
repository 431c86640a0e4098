"""One batch of paths, run until each has ended or what is left of them no longer matters.

A path earns each change of its score. Its stake is the factor by which discounting has shrunk what
it may still earn. Steps are counted in epochs, each as long as all before it, which show how fast
the earnings fade. Russian roulette drops paths without bias, since those that stay gain weight.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from symrisk import limits
from symrisk.errors import NotConverged
from symrisk.model.arrays import Array
from symrisk.simulation.batches import Batch
from symrisk.simulation.coefficients import Values, spread
from symrisk.simulation.escape import Escape
from symrisk.simulation.population import Fate, Population
from symrisk.simulation.scores import Score, infinite
from symrisk.simulation.setup import FOREVER, Setup, Task
from symrisk.simulation.shortcuts.compiled import Compiled
from symrisk.simulation.shortcuts.ladder_heights import Ladder, ladder_of
from symrisk.simulation.shortcuts.random_walk import Walk, is_walk
from symrisk.simulation.stepper import Stepper
from symrisk.simulation.tally import Tally

_REVIEW = 8  # steps between two rounds of roulette on the discount
_FIRST_EPOCH = 16  # steps
_LEAP = 64  # steps that the compiled stepper takes at once, at most
_STAKE = 0.05  # roulette starts where the stake is this part of that at a typical first earning
_WORK = 128  # steps in one epoch for each path of the batch; a longer epoch runs fewer paths
_PATIENCE = 8192  # steps, after which a cut-off may cost up to a tenth of the mean
_FEWEST = 256  # paths that the end of an epoch always keeps
_SAMPLE = 512  # paths that are examined for escape


@dataclass(frozen=True)
class Plan:
    setup: Setup
    stepper: Stepper | Walk | Ladder | Compiled
    score: Score
    escape: Escape


@lru_cache(maxsize=16)
def plan_of(task: Task) -> Plan:
    with np.errstate(all="ignore"):
        setup = Setup(task)
        stepper = ladder_of(setup) or (Walk(setup) if is_walk(setup) else Stepper(setup))
        if task.compiled and isinstance(stepper, Stepper):
            return Plan(setup, Compiled(stepper), Score(setup), Escape(setup))
        return Plan(setup, stepper, Score(setup), Escape(setup))


def run_batch(batch: Batch) -> Tally:
    with np.errstate(all="ignore"):
        return _Run(batch).tally()


@dataclass
class _Earnings:
    """Sums over the changes of score, each with the weight of its path, and the work they took."""

    hits: int = 0
    weight: float = 0.0
    amount: float = 0.0
    square: float = 0.0
    work: float = 0.0


class _Run:
    def __init__(self, batch: Batch) -> None:
        self.plan = plan = plan_of(batch.task)
        self.score, self.size, self.total = plan.score, batch.size, batch.total
        self.rng = batch.generator()
        self.paths = paths = plan.stepper.start(size := batch.size, self.rng)
        paths.weight, paths.score, paths.value = np.ones(size), np.zeros(size), np.zeros(size)
        self.values: list[Array] = []
        self.epoch, self.whole = _Earnings(), _Earnings()
        self.first_stakes = 0.0  # the sum of squares of the stakes at each path's first earning
        self.grain = 1.0  # the weight that roulette has given to a path that earned nothing
        self.forecast, self.fading = math.nan, 0.5  # an epoch's earnings, and their ratio
        self.lows = [plan.setup.start] * 2  # of the escaping paths, by epoch
        self.lowest = plan.setup.start  # of all paths, at the end of the last epoch
        self.clock = 0.0  # the median time at the end of the last epoch
        self.staked, self.middle = float(size), plan.setup.start  # the stakes and median u then
        self.work = 0  # steps, over all paths
        self.begun = False  # whether any path has outlived time 0

    def tally(self) -> Tally:
        rest = self._run()
        values = np.concatenate([*self.values, self.paths.value])
        tally = Tally.of(values, rest, self.grain * self._is_random())
        return replace(tally, work=self.work)

    def _run(self) -> float:
        """Step on until the paths have ended or are cut off; what is lost by that."""
        steps = 0
        self._retire()
        while len(self.paths):
            taken = self._step(steps)
            steps, self.work = steps + taken, self.work + taken * len(self.paths)
            self.epoch.work += taken * len(self.paths)
            self.begun = self.begun or bool(self.paths.t.any() or not self.paths.fate.all())
            self._retire()
            if steps == taken and self.score.endless and len(self.paths):
                self._refuse_escape()
            if steps % _REVIEW == 0 and len(self.paths):
                self._review()
            closing = steps >= _FIRST_EPOCH and steps.bit_count() == 1 and len(self.paths)
            if closing and (rest := self._close_epoch(steps)) is not None:
                return rest
        return 0.0

    def _step(self, steps: int) -> int:
        """Move the paths on, after so many steps; by how many more."""
        stepper = self.plan.stepper
        if not isinstance(stepper, Compiled):
            stepper.step(self.paths, self.rng)
            return 1
        taken = min(max(steps, _FIRST_EPOCH), _LEAP)
        stepper.leap(self.paths, self.rng, taken)
        return taken

    def _sample(self) -> Population:
        return self.paths.take(np.arange(min(_SAMPLE, len(self.paths))))

    def _refuse_escape(self) -> None:
        """One path that earns for ever makes the mean infinite, even if it is too rare to see."""
        if self.plan.escape.may_escape(self._sample()):
            raise infinite("a path can escape upwards and never be ruined")

    def _is_random(self) -> bool:
        setup = self.plan.setup
        if self.score.at_ruin and setup.start >= self.plan.escape.safe_level:
            return False
        moving = self.begun or isinstance(self.plan.stepper, Ladder) or setup.mixer.samplers
        return bool(moving and setup.random)

    def _retire(self) -> None:
        paths = self.paths
        if self.score.at_ruin and self.plan.escape.safe_level < np.inf:
            paths.end(paths.u >= self.plan.escape.safe_level, Fate.STOPPED)
        if paths.fate.any():
            over = paths.fate > 0
            ended, self.paths = paths.take(over.nonzero()[0]), paths.without(over)
            self._settle(ended)
            self.values.append(ended.value)

    def _settle(self, paths: Population) -> None:
        """Enter what these paths have earned since they were last settled."""
        score = self.score(paths)
        change = score - paths.score
        earned = np.abs(change) * paths.weight
        amount = float(earned.sum())
        if not amount < np.inf:
            raise infinite("some paths earn without bound")
        if self.score.shrinks and (first := (paths.score == 0) & (change != 0)).any():
            self.first_stakes += float((first * paths.weight * self.score.stake(paths) ** 2).sum())
        paths.value += change * paths.weight
        paths.score = score.copy()
        (changed,) = (change != 0).nonzero()
        weight, square = float(paths.weight[changed].sum()), float((earned * np.abs(change)).sum())
        for earnings in (self.epoch, self.whole):
            earnings.hits += changed.size
            earnings.weight += weight
            earnings.amount += amount
            earnings.square += square

    def _review(self) -> None:
        """Drop paths as the discount makes them worthless."""
        if self.score.shrinks:
            if not self.score.final:
                self._settle(self.paths)
            least = _STAKE * math.sqrt(self.first_stakes / self.size) or 1e-9
            chance = np.minimum(self.paths.weight * self.score.stake(self.paths) / least, 1.0)
            self._roulette(chance if self.plan.setup.random else 1.0 * (chance > 1e-9))

    def _roulette(self, chance: Values) -> None:
        paths = self.paths
        if np.min(chance) < 1:
            stays = self.rng.random(len(paths)) < chance
            paths.weight /= chance
            self.values.append(paths.value[~stays])
            self.paths = paths.without(~stays)

    def _close_epoch(self, steps: int) -> float | None:
        """What is cut off if the run stops here; None if it goes on."""
        paths, score = self.paths, self.score
        if not (score.final or score.shrinks):  # or the review has just done it
            self._settle(paths)
        self.whole.work += self.epoch.work
        stakes = paths.weight * self.score.stake(paths)
        nearly_over = self._nearly_over()
        away, risk = (0.0, 0.0) if nearly_over else self._share_away(stakes)
        if score.endless and away > 0 and steps >= 256:
            raise infinite("some paths escape upwards and are never ruined")
        rest = self._rest(float(stakes.sum()) / self.size, away, risk)
        awaited = (self._is_sinking() and away > 0) or nearly_over
        awaited = awaited or not (score.at_ruin or away > 0.9)
        if score.fades and not awaited and rest <= self._negligible(steps):
            return rest
        if self._is_hopeless(float(stakes.sum()), steps) or steps >= limits.SIMULATION_STEPS:
            return self._given_up(rest, steps)
        work = _WORK * (8 if score.likelihood else 1)  # under a tilt, every path is long
        affordable = max(self.size * work / steps, _FEWEST) / len(paths)
        worthwhile = self._worthwhile() if score.fades and away > 0.9 else 1
        self.grain /= min(affordable, 1.0)
        self._roulette(min(affordable, max(worthwhile, _FEWEST / len(paths)), 1.0))
        self.epoch = _Earnings()
        self.staked = float((self.paths.weight * self.score.stake(self.paths)).sum())
        return None

    def _share_away(self, stakes: Array) -> tuple[float, float]:
        """The part of the stakes on paths that escape, once even the lowest of them are rising.

        With it comes the part that single large claims are expected to take from those.
        """
        if isinstance(self.plan.stepper, Ladder) or not (self.score.fades or self.score.endless):
            return 0.0, 0.0
        sample = self._sample()
        (escaping, risks), stakes = self.plan.escape.escaping(sample), stakes[: len(sample)]
        if not escaping.any() or not stakes.any():
            self.lows.append(np.inf)
            return 0.0, 0.0
        self.lows.append(float(np.quantile(sample.u[escaping], 0.02)))
        least = self.plan.setup.start * (2 if self.plan.escape.heavy else 1)
        if self.lows[-1] <= max(self.lows[-2], least):
            return 0.0, 0.0
        risk = float((stakes * risks)[escaping].sum() / stakes.sum())
        return 1 - float(stakes[~escaping].sum() / stakes.sum()), risk

    def _hit(self) -> float:
        """The size of a typical earning."""
        known = self.score.bound or 0.0
        return self.whole.amount / self.whole.weight if self.whole.weight else known

    def _rest(self, stake: float, away: float, risk: float) -> float:
        """The mean that is still to come: the earnings of the epochs to come, or all at stake."""
        epoch, hit = self.epoch, self._hit()
        unit = epoch.amount / epoch.hits if epoch.hits else hit * float(self.paths.weight.mean())
        expected = self.forecast * self.fading if self.forecast > 0 else unit
        forecast = (epoch.hits + 4) / (1 / unit + 4 / expected) if unit and expected else 0.0
        if self.forecast > 0:
            self.fading = forecast / self.forecast
        self.forecast = forecast
        fading = max(self.fading, 0.3)
        if forecast < 2 * stake * hit * risk * self.size:  # large claims explain the few hits
            fading = min(fading, 0.6)
        series = 1.5 * forecast * fading / (1 - fading) / self.size if fading < 0.9 else np.inf
        if self.score.bound is None and not (self.score.final or (self.score.fades and away > 0.9)):
            left = stake * self.whole.amount / self.size if self.score.shrinks else 0.0
            return max(series, left / (self._first_stake() or 1.0)) if self.whole.hits else np.inf
        if self.score.bound is None and not self.whole.hits:
            return 0.0 if away == 1 and risk * self.total < 1 else np.inf
        most = stake * (self.score.bound or 2 * hit / (self._first_stake() or 1.0))
        return most * (1 - away) + min(most * away, max(series, 1.5 * most * risk))

    def _first_stake(self) -> float:
        return math.sqrt(self.first_stakes / self.whole.weight) if self.whole.weight else 0.0

    def _negligible(self, steps: int) -> float:
        """A tenth of the standard error of the whole simulation; more, as the steps drag on."""
        whole = self.whole
        variance = max(whole.square / self.size - (whole.amount / self.size) ** 2, 0.0)
        strict = 0.1 * math.sqrt(variance / self.total) + 0.5 * self._hit() / self.total
        most = (0.015 if steps < _PATIENCE else 0.1) * whole.amount / self.size
        return max(strict, min(strict * (steps / 512) ** 2, most))

    def _is_sinking(self) -> bool:
        """Whether the lowest path still falls, so that an epoch without ruin says nothing yet."""
        before, self.lowest = self.lowest, float(self.paths.u.min())
        return self.lowest < before and not self.epoch.hits

    def _nearly_over(self) -> bool:
        """Whether the horizon is only a few epochs away."""
        paths, before = self._sample(), self.clock
        self.clock = float(np.median(paths.t))
        left = np.median(spread(self.plan.setup.horizon(paths.given), len(paths)) - paths.t)
        return bool(left < 16 * (self.clock - before))

    def _is_hopeless(self, staked: float, steps: int) -> bool:
        """Whether the paths have settled, and end so seldom that most would outlast the limit."""
        setup, before = self.plan.setup, self.middle
        low, self.middle, high = np.quantile(self.paths.u[:_SAMPLE], [0.1, 0.5, 0.9])
        settled = abs(self.middle - before) < 0.1 * (high - low)
        if steps < 2048 or not (settled and setup.homogeneous and setup.horizon.number == FOREVER):
            return False
        epochs_left = 2 * (limits.SIMULATION_STEPS / steps - 1)  # as long as the last one
        return bool(staked * min(staked / self.staked, 1.0) ** epochs_left > self.size / 2)

    def _worthwhile(self) -> float:
        """The chance to stay that balances variance against work, erring towards more paths."""
        epoch, whole = self.epoch, self.whole
        if whole.hits < 100:
            return 1.0
        variance = max(whole.square - whole.amount**2 / self.size, 0.01 * whole.square)
        weight = float(self.paths.weight.mean())
        lately = (epoch.square + 3 * weight * whole.square / whole.weight) * weight / epoch.work
        return max(3 * math.sqrt(lately * whole.work / variance), 0.25)

    def _given_up(self, rest: float, steps: int) -> float:
        if rest <= (0.1 * self.whole.amount + 3 * self._hit()) / self.size:
            return rest
        share = float(self.paths.weight.sum()) / self.size
        raise NotConverged(
            f"The paths do not end: after {steps:,} steps, near time {self.clock:.3g}, "
            f"{min(share, 1):.1%} of them still matter. The quantity is infinite, or ruin takes "
            "too long to simulate. Evaluate it instead, or give a shorter horizon or more discount."
        )
