"""What is kept of a batch, and the estimate that the batches add up to."""

import math
from dataclasses import dataclass, field

import numpy as np

from symrisk.errors import NotConverged
from symrisk.model.arrays import Array

_LARGEST = 200  # values that are kept, to judge the tail


@dataclass(frozen=True)
class Estimate:
    """A mean over `paths` paths, its standard error, and the size of the cut-off and step error."""

    mean: float
    stderr: float
    bias: float
    paths: int

    def __str__(self) -> str:
        return f"{self.mean:.6g} ± {self.stderr:.2g} (bias {self.bias:.2g}, {self.paths:,} paths)"


@dataclass(frozen=True)
class Tally:
    count: int = 0
    mean: float = 0.0
    spread: float = 0.0  # the root of the sum of squared deviations
    rest: float = 0.0  # what the paths that were cut off might have added to the mean
    hits: int = 0  # the values that are not 0
    grain: float = 0.0  # the weight of a path that had earned nothing; 0 if nothing was random
    largest: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, values: Array, rest: float, grain: float) -> "Tally":
        unit = np.abs(values).max() or 1.0
        mean = float((values / unit).mean())
        spread = float(np.sqrt(np.square(values / unit - mean).sum()))
        hits = int(np.count_nonzero(values))
        return cls(values.size, unit * mean, unit * spread, rest, hits, grain, _top(np.abs(values)))

    def __add__(self, other: "Tally") -> "Tally":
        count = self.count + other.count
        share, gap = other.count / count, other.mean - self.mean
        return Tally(
            count,
            self.mean + gap * share,
            math.hypot(self.spread, other.spread, gap * math.sqrt(self.count * share)),
            self.rest + (other.rest - self.rest) * share,
            self.hits + other.hits,
            max(self.grain, other.grain),
            _top(np.append(self.largest, other.largest)),
        )

    def stderr(self, bound: float | None) -> float:
        """It allows for one more path that is as far out as any could be, or as any was."""
        unseen = self.grain * (self.largest[-1] if self.hits or bound is None else bound)
        return math.hypot(self.spread / math.sqrt(1 - 1 / self.count), unseen) / self.count

    def unseen(self, bound: float | None) -> float:
        """The part of the mean that may lie in paths too rare to have come up."""
        if not self.hits and self.grain:
            if bound is None:
                raise NotConverged(
                    f"None of the {self.count:,} paths earned anything, so the quantity is 0 or "
                    "rests on rarer paths. Use more paths, or evaluate it instead."
                )
            return 3 * self.grain * bound / self.count
        power = 0.0 if bound is not None else self._tail_power()
        if power > 0.8:
            raise NotConverged(
                "The quantity is infinite, or rests on paths too rare to simulate: the largest "
                f"values fall off only as the power {1 / power:.2g}. Evaluate it instead."
            )
        return self.largest[-1] / self.count * power / (1 - power) if power > 0.5 else 0.0

    def _tail_power(self) -> float:
        """Hill's estimate of 1/alpha, where P(value > z) falls as z^-alpha."""
        used = min(_LARGEST, self.hits // 20)
        if used < 20:
            return 0.0
        return float(np.log(self.largest[1 - used :] / self.largest[-used]).mean())


def _top(values: Array) -> Array:
    return np.sort(values)[-_LARGEST:].copy()
