"""Ripples in time that are too fast for an Euler sum, which then looks settled without them.

Nearly constant waits or sizes, and cycles between two levels, leave a ripple in the law of the ruin
time. Where one may have lasted to the horizon, the terms around its frequency are summed too.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import sympy as sp

from symrisk.model import Law, array_function, u
from symrisk.model.arrays import Array
from symrisk.model.process import Process
from symrisk.numeric.euler import Euler
from symrisk.numeric.lattice.sizes import parts_of, span_of, tail_transform
from symrisk.numeric.polynomials import Numbers

Wave = Callable[[int], tuple[float, float]]  # a harmonic's frequency, and its rate of damping

_FADED = 25.0  # a ripple that has been damped by exp(-25) is left out


def missed(
    process: Process,
    start: float,
    time: float,
    euler: Euler,
    terms: int,
    transform: Callable[[Numbers], Numbers],
) -> Array:
    """What a sum of `terms` terms leaves out. `transform` has a row for each node."""
    seen, bands = (2 * terms / 3 - euler.averaged, terms - euler.averaged), {}
    for wave in _waves(process, start, time):
        first = wave(1)[0] * time / math.pi  # the term in which its frequency lies
        if first > seen[1] - seen[0] and (j := math.ceil(seen[0] / first)) * first > seen[1]:
            frequency, damping = wave(j)
            if damping * time < _FADED:
                bands[round(frequency * time / math.pi)] = j
    total = np.zeros(())
    for term, j in bands.items():
        low = max(terms, term - 3 - term // 16)
        high = max(terms + 1, term + 3 + term // 16 + euler.averaged)
        total = total + (1 + j) * abs(euler.band(time, low, high, transform))  # and its harmonics
    return total


def _waves(process: Process, start: float, time: float) -> Iterator[Wave]:
    clocks = [process.observation, process.ruin.delay, *(e.wait for e in process.events)]
    yield from (partial(_in_time, law) for law in clocks if law and _is_narrow(law))
    sizes = [law for event in process.events for law in (event.size, event.gain)]
    lengths = {span_of(law) or float(law.mean) for law in sizes if law and _is_narrow(law)}
    controls = (process.injection, *(regime.barrier for regime in process.regimes))
    lengths |= {abs(float(c.level - c.to)) for c in controls if c and not c.reflects}
    level = float(max(process.ruin.level, sp.S.Zero))
    places = {(i, at) for i in range(len(process.regimes)) for at in (level + 1e-9, start)}
    for length in lengths:
        yield from (partial(_in_space, process, *place, length, time) for place in places)


def _is_narrow(law: Law) -> bool:
    """A law with at most two phases, or with an infinite mean, has no period."""
    if (law.order or 3) <= 2 or not 0 < (mean := float(law.mean)) < math.inf:
        return False
    return bool(span_of(law) or abs(_characteristic(law, 2 * math.pi / mean)) > 0.1)


def _characteristic(law: Law, frequency: float) -> complex:
    """E[exp(-i frequency X)], but for a slight damping."""
    s = np.array([frequency * (1e-3 + 1j)])
    return complex(1 - s[0] * tail_transform(law, s, parts_of(law))[0])


def _in_time(wait: Law, harmonic: int) -> tuple[float, float]:
    frequency = 2 * math.pi * harmonic / (mean := float(wait.mean))
    return frequency, -math.log(abs(_characteristic(wait, frequency)) + 1e-300) / mean


def _in_space(
    process: Process, regime: int, place: float, length: float, time: float, harmonic: int
) -> tuple[float, float]:
    """E[exp(i k U(t))] is exp(t (i frequency - damping)), with the coefficients of one place.

    A slope in the drift makes the effect of a jump depend on its time, and so blurs it.
    """

    def at(expr: sp.Expr, point: float = place) -> float:
        return float(array_function(expr, u)(point))

    own, k = process.regimes[regime], 2 * math.pi * harmonic / length
    drift, step = own.drift - own.payout, 1e-6 * (1 + abs(place))
    blur = math.hypot(1, 1.8 * time * (at(drift, place + step) - at(drift)) / step)
    exponent = complex(-at(own.variance) * k**2 / 2, k * at(drift))
    for event in (e for e in process.events if regime in e.regimes and e.size):
        assert event.size is not None
        lost = _characteristic(event.size, k) if event.kind != "returns" else 0j
        kept = lost.conjugate() if event.kind == "gains" else lost
        kept *= _characteristic(event.gain, k).conjugate() if event.gain else 1
        exponent += at(event.mean_rate) * (kept / blur - 1)
    return abs(exponent.imag), -exponent.real
