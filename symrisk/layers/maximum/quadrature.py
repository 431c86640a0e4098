"""The ODE in the maximum by quadrature, given its exit problems at single levels.

With k = (1/(D + e) + tax cost)/(1 - tax) and s = (B/(D + e) + tax paid)/(1 - tax), it is
T' = k T - s. So T(u) is the integral from u to M of E(m) s(m), plus E(M) T(M), where
E(m) = exp(-integral of k from u to m).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
import sympy as sp
from numpy.polynomial import chebyshev, legendre

from symrisk.errors import NotConverged
from symrisk.layers.maximum.exits import Exits
from symrisk.layers.scale import breaks_of, length_of
from symrisk.model import Feature, Process, Scope, array_function, process_of, u
from symrisk.model.arrays import Array
from symrisk.model.pieces import break_points

_NODES = chebyshev.chebpts1(12)  # of a panel, on which the exit problems are interpolated
_GAUSS, _WEIGHTS = legendre.leggauss(16)
_RUNNING = legendre.legval(  # from values at those points to the integrals up to each
    _GAUSS, legendre.legint(np.linalg.inv(legendre.legvander(_GAUSS, 15)), lbnd=-1)
).T
_MOST_PANELS = 150
_STEADY = Scope(
    "The limit of the exit problems", Feature.DIFFUSION | Feature.CLAIMS | Feature.GAINS
)


@dataclass(frozen=True)
class Panel:
    low: float
    high: float
    coefficients: Array  # in Chebyshev polynomials: of log(D + e), and of log |B| or B
    sign: float  # of B, if it has one throughout and its logarithm is taken; else 0


@dataclass
class InTheMaximum:
    """`exit_values(m, tolerance)` is (D, B). `far(m)` is T at the top, or a guess of it at m."""

    exits: Exits
    exit_values: Callable[[float, float], tuple[float, float]]
    far: Callable[[float], float]
    tolerance: float
    panels: dict[tuple[float, float], tuple[float, list[Panel]]] = field(default_factory=dict)

    def values(self, starts: Array) -> Array:
        """The value from each start below the top."""
        e, top, found = float(self.exits.overshoot), float(self.exits.top), {}
        known = (top, self.far(top)) if top < np.inf else (np.inf, np.nan)
        for start in np.unique(starts)[::-1]:
            dividends, value = self._exit(start) if e or self._is_lowest(start) else (1, 0)
            if dividends == 0:  # ruin comes at once
                found[start] = value
                continue
            known = start, self._from(start, *known)
            found[start] = known[1] + (value - known[1]) * e / (dividends + e) if e else known[1]
        return np.array([found[start] for start in starts])

    def _exit(self, maximum: float, slack: float = 1.0) -> tuple[float, float]:
        return self.exit_values(maximum, min(self.tolerance * slack / 3, 1e-4))

    def _guess(self, maximum: float, slack: float) -> float:
        """T far out. With a discount and constant coefficients, it tends to where T' = 0."""
        exits, process = self.exits, self._process
        if not exits.discount or not _STEADY.admits(process) or exits.top is not sp.oo:
            return self.far(maximum)
        dividends, value = self._exit(maximum, slack)
        tax = float(array_function(exits.tax, u)(maximum))
        return value + tax * float(exits.paid) * (dividends + float(exits.overshoot))

    def _is_lowest(self, start: float) -> bool:
        return bool(
            start == float(self.exits.lowest) or array_function(self.exits.room, u)(start) <= 0
        )

    def _from(self, start: float, end: float, at_end: float) -> float:
        """Each octave gives an estimate. It stands once two in a row have not changed it."""
        total, weight, slack, estimates, parts = 0.0, 1.0, 1.0, [], []
        for low, high in self._octaves(start, end):
            before = total, weight
            for panel in self._panels(low, high, slack):
                a, b = max(panel.low, start), min(panel.high, end)
                part, factor = self._across(panel, a, b, weight) if a < b else (0.0, 1.0)
                total, weight = total + weight * part, weight * factor
            if high >= end or weight == 0:
                return total + (weight * at_end if weight else 0.0)
            if high <= max(self.breaks, default=-np.inf) and weight > 1e-30:
                continue
            rest = weight * self._guess(high, slack)
            estimates.append(total + rest)
            parts.append((total - before[0], 1 - weight / before[1]))
            share = abs(parts[-1][0]) + abs(rest)  # of what may still come
            slack = float(np.clip(abs(total) / (share or np.inf) * min(1, 1e-2 / weight), 1, 1e8))
            changes = np.abs(np.diff(estimates[-3:]))
            settled = end == np.inf or weight * abs(at_end) <= self.tolerance * abs(total)
            slowing = len(changes) == 2 and changes[1] <= changes[0] / 2
            settled &= slowing and changes[1] <= self.tolerance * abs(estimates[-1])
            if settled and (estimates[-1] != 0 or len(estimates) > 8):
                return estimates[-1]
            if end == np.inf and len(parts) > 3 and _diverges(parts[-3:]):
                return float(np.sign(parts[-1][0]) * np.inf)
        raise NotConverged("The integral over the maximum does not settle. Simulate the model.")

    def _octaves(self, start: float, end: float) -> Iterator[tuple[float, float]]:
        """Ranges that double from the lowest start, and do not depend on what is asked."""
        origin = max(float(self.exits.lowest), 0.0 if start > 0 else -np.inf)
        origin = origin if origin > -np.inf else -(2.0 ** np.ceil(np.log2(2 - 2 * start)))
        unit = length_of(self._process)
        k = np.floor(np.log2((start - origin) / unit)) if start > origin else -1
        if (
            k < 0
            and self._exit(origin + unit * 1e-6, 1e5)[0] + float(self.exits.overshoot) > unit * 1e-3
        ):
            low, k = origin, 0  # the equation is regular at the origin
        else:
            low, k = origin + unit * 2.0**k, k + 1
        for high in origin + unit * 2.0 ** np.arange(k, max(k, 0) + 60):
            yield low, min(high, float(self.exits.top))
            low = high

    @cached_property
    def _process(self) -> Process:
        return process_of(self.exits.unshifted)

    @cached_property
    def breaks(self) -> tuple[float, ...]:
        """The maxima at which the tax, the level of ruin or a coefficient changes its form."""
        own = (*break_points(self.exits.tax, u), *break_points(self.exits.room, u))
        return (*map(float, own), *breaks_of(self._process))

    def _panels(self, low: float, high: float, slack: float) -> list[Panel]:
        """With `slack`, the octave adds so little that it may be that many times less accurate."""
        key = low, high
        if key not in self.panels or self.panels[key][0] > slack:
            cuts = [low, *sorted(p for p in self.breaks if low < p < high), high]
            waiting, done = list(pairwise(cuts))[::-1], list[Panel]()
            while waiting:
                a, b = waiting.pop()
                if len(done) + len(waiting) > _MOST_PANELS:
                    raise NotConverged(
                        f"The exit problems are not smooth near the maximum {a:.6g}."
                    )
                if panel := self._fitted(a, b, slack * ((high - low) / (b - a)) ** 0.5):
                    done.append(panel)
                else:
                    waiting += [((a + b) / 2, b), (a, (a + b) / 2)]
            self.panels[key] = slack, done
        return self.panels[key][1]

    def _fitted(self, low: float, high: float, slack: float) -> Panel | None:
        """A panel that is a small part of its octave adds little to the integrals."""
        points = low + (high - low) * (_NODES + 1) / 2
        dividends, values = np.array([self._exit(point, slack) for point in points]).T
        if not np.isfinite(values).all():
            raise NotConverged("The payoff is infinite under a barrier at the maximum. Simulate.")
        logarithms = np.log(np.minimum(dividends + float(self.exits.overshoot), 1e300))
        sign = float(np.sign(values[0])) if (values * np.sign(values[0]) > 1e-290).all() else 0.0
        fitted = np.transpose([logarithms, np.log(sign * values) if sign else values])
        coefficients = chebyshev.chebfit(_NODES, fitted, len(_NODES) - 1)
        sizes = np.array([1.0, 1.0 if sign else max(np.abs(values).max(), 1e-270)])
        smooth = np.abs(coefficients[-2:]).max(axis=0) <= 3 * self.tolerance * slack * sizes
        return Panel(low, high, coefficients, sign) if smooth.all() else None

    def _across(self, panel: Panel, low: float, high: float, weight: float) -> tuple[float, float]:
        """The integral of E s over a range, and E at its end, in steps that keep both smooth."""
        exits, total, factor, step = self.exits, 0.0, 1.0, high - low
        while low < high and weight * factor > 1e-300:
            step = min(2 * step, high - low)
            while True:
                points = low + step * (_GAUSS + 1) / 2
                place = 2 * (points - panel.low) / (panel.high - panel.low) - 1
                logarithms, values = chebyshev.chebval(place, panel.coefficients)
                tax, hazard = array_function(exits.tax, u)(points), np.exp(-logarithms)
                rates = (hazard + tax * float(exits.cost)) / (1 - tax) * step / 2
                tail = np.abs(legendre.legfit(_GAUSS, rates, 15)[-2:]).max()
                resolved = tail <= 1e-13 * np.abs(rates).max() or step < 1e-9 * (high - panel.low)
                if (
                    abs(_WEIGHTS @ rates) <= 4
                    and max(np.ptp(logarithms), np.ptp(values) * abs(panel.sign)) <= 4
                    and resolved
                ):
                    break
                step /= 2
            values = panel.sign * np.exp(values) if panel.sign else values
            sources = (values * hazard + tax * float(exits.paid)) / (1 - tax) * step / 2
            total += factor * (_WEIGHTS @ (np.exp(-_RUNNING @ rates) * sources))
            factor *= np.exp(-_WEIGHTS @ rates)
            low = high if step == high - low else low + step
        return total, factor if low >= high else 0.0


def _diverges(parts: list[tuple[float, float]]) -> bool:
    """Whether the maximum rises for ever with a positive chance, while each octave adds more."""
    added, lost = np.transpose(parts)
    return bool(
        (added[1:] / np.where(added[:-1], added[:-1], np.inf) > 1.5).all() and lost[-1] < 1e-6
    )
