"""A typical length of a model in numbers, and its breaks: where searches and panels start."""

import numpy as np

from symrisk.model import Process, array_function, u
from symrisk.model.pieces import break_points


def length_of(process: Process) -> float:
    """The median jump, or the distance at which drift overcomes variance, as a power of 2."""
    grid, regime = np.geomspace(1e-30, 1e30, 241), process.regimes[0]
    tails = [event.size.sf(grid) for event in process.events if event.size]
    lengths = [grid[np.argmax(tail < tail[0] / 2)] for tail in tails if tail[0] > 0]
    drift, variance = (np.abs(array_function(c, u)(grid)) for c in (regime.drift, regime.variance))
    overcome = (drift * grid > variance) & (variance > 0)
    if not lengths and overcome.any() and not overcome[0]:
        lengths.append(grid[np.argmax(overcome)])
    return float(2.0 ** np.round(np.log2(max(lengths, default=1.0))))


def breaks_of(process: Process) -> list[float]:
    """The surpluses at which the drift, the variance or a rate changes its form."""
    shapes = (process.regime.drift, process.regime.variance, *(e.rate for e in process.events))
    return [float(point) for shape in shapes for point in break_points(shape, u)]
