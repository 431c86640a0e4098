"""The limit of solutions as the cut-off recedes, when they approach it only as a power.

The cut-offs grow by a fixed factor, so that each power is a geometric sequence, which Aitken's
process removes. A sequence whose steps do not shrink has an infinite limit.
"""

from collections.abc import Callable

import numpy as np

from symrisk.model.arrays import Array
from symrisk.numeric.polynomials import Numbers

Measure = Callable[[Numbers], Numbers]  # the values of each term, relative to their size


def limit(
    terms: Numbers, measure: Measure, arrival: Array | None
) -> tuple[Numbers, Numbers] | None:
    """The last two estimates of the limit, or None if it is infinite.

    `arrival` is the chance to reach each cut-off, if the surplus is stopped there. The terms are
    then ratios with the scale function 1/arrival below, and it is both parts that are geometric.
    """
    starts = [terms]
    if arrival is not None and (arrival > 0).all():
        scale = arrival[-1] / arrival
        scaled = (terms.T * scale).T
        while len(scale) >= 4:
            ratios = _ratios(scale)
            scaled, scale = _without(scaled, ratios), _without(scale, ratios)
            starts.append((scaled.T / scale).T)
    candidates = []
    for sequence in starts:
        candidates.append(sequence)
        while len(sequence) >= 4:
            sequence = _without(sequence, _ratios(measure(sequence).sum(axis=1)))
            candidates.append(sequence)
    if _diverges(measure(starts[min(1, len(starts) - 1)]).sum(axis=1).real):
        return None
    best = min(
        candidates,
        key=lambda s: np.nan_to_num(np.abs(np.diff(measure(s[-2:]), axis=0)), nan=np.inf).max(),
    )
    return best[-2], best[-1]


def _ratios(values: Numbers) -> Numbers:
    """Of consecutive steps; 0 where they are rounding errors or do not shrink."""
    steps = np.diff(values)
    ratios = steps[1:] / steps[:-1]
    return np.where(
        (np.abs(ratios) < 1) & (np.abs(steps[1:]) > 1e-14 * np.abs(values[2:])), ratios, 0
    )


def _without(terms: Numbers, ratios: Numbers) -> Numbers:
    return np.asarray(terms[2:] + ((terms[2:] - terms[1:-1]).T * (ratios / (1 - ratios))).T)


def _diverges(values: Array) -> bool:
    steps = np.diff(values)[-3:]
    ratios = steps[1:] / steps[:-1]
    steady = 0.7 < ratios[1] / ratios[0] < 1.4
    return bool(steady and (ratios > 1 - 1e-7).all() and abs(steps[-1]) > 1e-6 * abs(values[-1]))
