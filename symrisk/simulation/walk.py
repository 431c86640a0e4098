"""A constant drift against one stream of jumps is a random walk, taken several jumps a step."""

import numpy as np
from numpy.random import Generator

from symrisk.model.arrays import Array
from symrisk.simulation.coefficients import NUDGE, Index
from symrisk.simulation.frame import Frame
from symrisk.simulation.population import Fate, Population

_JUMPS = 8  # in one step
_BLOCK = 2000  # paths at a time, so that their draws stay in the cache


def is_walk(frame: Frame) -> bool:
    drift, model = frame.velocity.number, frame.model
    if len(frame.streams) != 1 or drift is None or frame.variance.number != 0:
        return False
    (stream,) = frame.streams
    opposed = stream.key == ("claims" if drift >= 0 else "gains")
    plain = stream.wait and not (stream.theta or stream.indexed or model.mixing or model.dividends)
    return bool(opposed and plain and frame.top is None and not hasattr(frame.quantity, "time"))


class Walk:
    rougher = 1

    def __init__(self, frame: Frame) -> None:
        (stream,) = frame.streams
        assert stream.wait is not None
        self.frame, self.wait, self.size = frame, stream.wait, stream.size
        self.drift, self.horizon = frame.velocity({}), frame.horizon({})
        self.dual = self.drift < 0
        # Ruin is a low point below this: drifting to 0 counts, and jumping to 0 does not.
        self.zero = (1e-10 if self.dual else -1e-10) * frame.length
        typical = np.median(self.wait.draw(np.random.default_rng(0), 255, {}))
        self.jumps = int(np.clip(np.nan_to_num(self.horizon / typical / 12), 1, _JUMPS))

    def start(self, size: int, rng: Generator) -> Population:
        paths = Population(size, self.frame.start, {})
        paths.before = np.zeros(size)
        return paths

    def step(self, paths: Population, rng: Generator) -> None:
        block = _BLOCK * _JUMPS // self.jumps
        for first in range(0, len(paths), block):
            self._advance(paths, slice(first, first + block), rng)
        paths.end(paths.u >= self.frame.ceiling, Fate.EXPLODED)

    def _advance(self, paths: Population, block: slice, rng: Generator) -> None:
        start, now = paths.u[block], paths.t[block]
        waits, sizes = (
            law.draw(rng, self.jumps * start.size, {}).reshape(self.jumps, -1)
            for law in (self.wait, self.size)
        )
        lows = waits * self.drift  # the surplus after each claim, or before each gain
        if self.dual:
            lows[1:] += sizes[:-1]
        else:
            lows -= sizes
        lows[0] += start
        for k in range(1, self.jumps):
            lows[k] += lows[k - 1]
        later = now + waits.sum(axis=0)
        ending = np.flatnonzero(
            (lows.min(axis=0) < self.zero) | (later > self.horizon * (1 + NUDGE))
        )
        times = now[ending] + np.cumsum(waits[:, ending], axis=0)
        paths.u[block], paths.t[block] = lows[-1] + sizes[-1] if self.dual else lows[-1], later
        if ending.size:
            self._finish(paths, block.start + ending, times, lows[:, ending], sizes[:, ending])

    def _finish(
        self, paths: Population, index: Index, times: Array, lows: Array, sizes: Array
    ) -> None:
        first = (lows < self.zero).argmax(axis=0), np.arange(index.size)
        low, time = lows[first], times[first]
        if self.dual:
            time = np.maximum(time - low / self.drift, 0.0)
        ruined = (low < self.zero) & (time <= self.horizon * (1 + 100 * NUDGE))
        fate = Fate.DRIFTED if self.dual else Fate.JUMPED
        paths.fate[index] = np.where(ruined, fate, Fate.STOPPED)
        paths.t[index], paths.u[index], paths.before[index] = time, low, low + sizes[first]
