"""The motion between jumps under diffusion: exact if drift and variance are constant.

Otherwise a step is of weak order 2: Heun's rule for the drift, Taylor's for the noise.
A Brownian bridge between the ends of a step decides whether and when it crossed 0 or a level,
and how much a barrier took.
"""

import numpy as np
from numpy.random import Generator

from symrisk.model import u
from symrisk.model.arrays import Array
from symrisk.simulation.coefficients import (
    NUDGE,
    Coefficient,
    Given,
    Index,
    Values,
    derivative,
    pick,
    spread,
    subset,
)
from symrisk.simulation.frame import Frame
from symrisk.simulation.population import Fate, Population

_TOLERANCE = 0.08  # a step, in units of the time in which the coefficients change
_SIGMAS = 2.5  # a point this many standard deviations away is out of reach of a step


class Diffusion:
    def __init__(self, frame: Frame) -> None:
        self.frame, self.tolerance = frame, _TOLERANCE * frame.coarseness
        self.drift_1, self.drift_2 = (_derivative(frame.velocity, order) for order in (1, 2))
        self.variance_1, self.variance_2 = (_derivative(frame.variance, order) for order in (1, 2))
        self.rate_1 = _derivative(frame.intensity, 1) if frame.intensity else None
        self.varies = any(shape.has(u) for shape in frame.shapes)
        self.exact = not self.varies and not (frame.pays and frame.discount.number != 0)
        self.attainable = None if frame.mixer.samplers else frame.attainable({})

    def start(self, paths: Population) -> None:
        pass

    def move(self, paths: Population, until: Array, rng: Generator) -> Values:
        """Take one step, at most until that time; the bound where a jump is proposed."""
        frame, given, start, size = self.frame, paths.given, paths.u, len(paths)
        top = frame.top(given) if frame.top else frame.ceiling
        attainable = frame.attainable(given) if self.attainable is None else self.attainable
        inner = np.maximum(start, frame.tiny * ~attainable)
        drift, sigma = frame.velocity(given, inner), self._sigma(given, start)
        skew = bend = 0.0  # sigma' and sigma sigma''
        if self.variance_1.number != 0:
            skew = np.where(sigma > 0, self.variance_1(given, start) / (2 * sigma), 0.0)  # type: ignore[assignment]
            bend = self.variance_2(given, start) / 2 - skew**2
        span = until - paths.t
        time = np.fmin(span, self._step(given, inner, drift, sigma, skew**2 + np.abs(bend)))
        proposed = None
        if frame.intensity:
            time, proposed = self._thinned(paths, time, drift, sigma, rng)

        noise = np.sqrt(time) * rng.standard_normal(size)
        end = guess = start + drift * time + sigma * noise
        if self.varies:
            guess = np.clip(guess, np.minimum(inner, start / 4 + frame.tiny) * ~attainable, top)
            end = end + (frame.velocity(given, guess) - drift) * time / 2
        if self.variance_1.number != 0:
            end += sigma * skew * (noise**2 - time) / 2
            end += (drift * skew + sigma * bend / 2) * noise * time / 2
        far = np.abs(sigma + skew * (end - start)) if self.variance_1.number != 0 else sigma

        ruin, share = self._crossing(given, 0.0, start, end, sigma, far, time, rng)
        share, ruin = (part[spread(attainable, size)[ruin] > 0] for part in (share, ruin))
        paths.fate[ruin] = Fate.DRIFTED
        taken = time.copy()
        taken[ruin] *= share
        if frame.top:
            end = self._at_top(paths, end, sigma, far, time, taken, rng)
        if frame.pay.number != 0:
            force = frame.discount(given)
            pay = frame.pay(given, start) + frame.pay(given, guess) * np.exp(-force * taken)
            paths.paid += pay * taken / 2 * np.exp(-force * paths.t)
        paths.u = np.maximum(end, np.minimum(start, frame.tiny))
        paths.u[ruin] = 0.0
        paths.t = np.where(taken >= span, until, paths.t + taken)
        return proposed

    def _sigma(self, given: Given, at: Values) -> Values:
        return np.sqrt(np.maximum(self.frame.variance(given, at), 0.0))

    def _step(self, given: Given, at: Array, drift: Values, sigma: Values, pace: Values) -> Array:
        """The longest step from each point. `pace` is how fast the variance changes."""
        frame, speed = self.frame, np.abs(drift)
        room = (at + frame.length) * (self.tolerance**0.5 * 2 if self.varies else 100.0)
        step = _passage(room, speed, sigma)
        if not self.exact:
            pace = pace + np.abs(self.drift_1(given, at))
            for slope in (self.drift_2, self.rate_1):
                if slope and slope.number != 0:
                    curved = np.abs(slope(given, at))
                    pace = pace + np.cbrt(sigma * curved) ** 2 + np.sqrt(speed * curved)
            if frame.pays:
                pace = pace + frame.discount(given)
            step = np.fmin(step, self.tolerance / pace)
            nearest = at if frame.top is None else np.minimum(at, frame.top(given) - at)
            step = np.clip(_passage(nearest / _SIGMAS, speed, sigma), step / 4, step)
        if frame.breaks:
            step = self._near_break(given, at, drift, sigma, step)
        if frame.top:  # no step may meet both ends
            step = np.fmin(step, _passage(frame.top(given) / 5, speed, sigma))
        return np.fmax(step, _passage(frame.tiny, speed, sigma) * (at < 1e3 * frame.tiny))

    def _near_break(
        self, given: Given, at: Array, drift: Values, sigma: Values, step: Array
    ) -> Array:
        """Steps that may cross a break are so short that its jump hardly shows in them."""
        frame = self.frame
        below, above, on = frame.breaks.around(given, at)
        gap = np.where(above - at < at - below, above - at, below - at) * ~on
        clear = _passage(np.abs(gap) / _SIGMAS, np.abs(drift), sigma)
        near = np.flatnonzero(clear < step)
        given, edge, drift, sigma = (
            subset(given, near),
            (at + gap)[near],
            *_picks(near, drift, sigma),
        )
        arm = sigma * np.sqrt(step[near]) / 4 + NUDGE * edge
        sides = np.maximum(edge - arm, edge / 2), edge + arm
        jump = np.abs(frame.velocity(given, sides[0]) - frame.velocity(given, sides[1]))
        short = self.tolerance * np.maximum(2 * (sigma / jump) ** 2, frame.length / 4 / jump)
        short = np.fmin(short, step[near] / 4)
        step[near] = np.clip(clear[near], short, step[near])
        return step

    def _thinned(
        self, paths: Population, time: Array, drift: Values, sigma: Values, rng: Generator
    ) -> tuple[Array, Array]:
        """The steps, cut at the first proposed jump, and the bound under which it was proposed."""
        frame, given, at = self.frame, paths.given, paths.u
        assert frame.intensity is not None
        rate = frame.intensity(given, np.maximum(at, frame.tiny))
        paths.end(rate > 1e200, Fate.EXPLODED)
        top = frame.top(given) if frame.top else frame.ceiling
        time = np.fmin(time, 3 / rate)
        for _ in range(40):
            arm, bound = 4 * sigma * np.sqrt(time) + np.abs(drift) * time, rate
            for share in (-1, -0.4, 0.4, 1):
                probe = np.clip(at + share * arm, at / 16 + frame.tiny, top)
                bound = np.maximum(bound, frame.intensity(given, probe))
            loose = bound * time > 8
            if not loose.any():
                break
            time = np.where(loose, time / 4, time)
        bound = 1.1 * bound
        proposal = rng.standard_exponential(len(paths)) / bound
        return np.fmin(time, proposal), np.where(proposal < time, bound, 0.0)

    def _crossing(
        self,
        given: Given,
        level: Values,
        first: Array,
        last: Array,
        sigma: Values,
        far: Values,
        time: Array,
        rng: Generator,
    ) -> tuple[Index, Array]:
        """The bridges between these distances that meet the level, and after what share of time.

        The chance is exp(-2 first last/variance), and share/(1 - share) is inverse Gaussian.
        """
        variance = self._bridge_variance(given, level, sigma, far) * time
        met = 2 * first * last < variance * rng.standard_exponential(first.size)
        index = np.flatnonzero(met | (last < 0) | ((last == 0) & (first > 0)))
        first, last = first[index], np.maximum(np.abs(last[index]), 1e-12 * first[index])
        q = rng.standard_normal(index.size) ** 2 * variance[index] / (2 * first * last)
        odds = 1 + q + np.sqrt(q * (q + 2))
        odds = np.where(rng.random(index.size) * (1 + odds) < odds, odds, 1 / odds)
        return index, np.where(first > 0, first / (first + last * odds), 0.0)

    def _bridge_variance(self, given: Given, level: Values, sigma: Values, far: Values) -> Values:
        """Each end sees the mean of sigma between itself and the level."""
        there = self._sigma(given, level)
        return (there + sigma) * (there + far) / 4

    def _at_top(
        self,
        paths: Population,
        end: Array,
        sigma: Values,
        far: Values,
        time: Array,
        taken: Array,
        rng: Generator,
    ) -> Array:
        """The ends of the steps, once a level has stopped them or a barrier has taken its part."""
        frame, given = self.frame, paths.given
        assert frame.top is not None
        top = frame.top(given)
        first, last = top - paths.u, top - end
        if frame.absorbs:
            index, share = self._crossing(given, top, first, last, sigma, far, time, rng)
            share, index = (part[paths.fate[index] == 0] for part in (share, index))
            paths.fate[index], end[index] = Fate.REACHED, pick(top, index)
            taken[index] *= share
            return end
        variance = self._bridge_variance(given, top, sigma, far) * time
        lift = 2 * variance * rng.standard_exponential(end.size)
        excess = np.maximum(np.sqrt((first - last) ** 2 + lift) - first - last, 0.0) / 2
        if frame.pays:
            paths.paid += excess * np.exp(-frame.discount(given) * (paths.t + taken / 2))
        return np.asarray(np.minimum(end - excess, top))


def _derivative(function: Coefficient, order: int) -> Coefficient:
    return Coefficient(derivative(function.expr, u, order), u)


def _passage(distance: Values, speed: Values, sigma: Values) -> Values:
    """The time in which the drift, or one standard deviation, covers a distance."""
    return np.fmin(np.divide(distance, speed), np.divide(distance, sigma) ** 2)


def _picks(index: Index, *values: Values) -> list[Values]:
    return [pick(entry, index) for entry in values]
