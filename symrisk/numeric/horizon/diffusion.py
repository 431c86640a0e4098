"""A diffusion without jumps: its transform solves a banded system, on the range that matters.

variance f''/2 + drift f' = d f is collocated on Chebyshev panels, with f = 1 at ruin. The range
ends, with f' = 0, at the barrier or so high that no path gets there and back by the horizon.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import solve_banded

from symrisk.errors import LimitExceeded, Unsupported
from symrisk.model import Process, array_function, u
from symrisk.model.arrays import Array
from symrisk.model.pieces import break_points
from symrisk.numeric.euler import Euler, unsettled
from symrisk.numeric.horizon.outcome import Outcome, Question, answered, too_many
from symrisk.numeric.polynomials import Numbers, locate

METHOD = "Euler inversion of the transform of the ruin time, by collocation on a band"
_EULER = Euler(aliasing=27.0)
_MOST_PANELS = 600


def inverted(process: Process, question: Question) -> Outcome:
    """One solve serves the starts up to a height that doubles as needed."""
    level, top, horizon = float(process.ruin.level), float(process.regime.top), question.horizon
    start = float(np.clip(question.u, level, top))
    spread = float(array_function(process.regime.variance, u)(level)) * horizon
    unit = math.sqrt(spread) if 0 < spread < math.inf else 1.0
    height = unit * 2 ** math.ceil(math.log2(max((start - level) / unit, 2)))
    try:
        edges, series = _summed(process, level + height, horizon)
    except (LimitExceeded, Unsupported):  # the obstacle may lie beyond what these starts need
        highest = max(question.beside) if question.u in question.beside else start
        edges, series = _summed(process, max(start, min(highest, top)), horizon)
    (panel,), (s,) = locate(edges, np.array([start]))
    rough, fine = (chebyshev.chebval(2 * s - 1, each[panel]) for each in series)
    error = unsettled(fine) + 2 * abs(fine[0] - rough[0]) + math.exp(-_EULER.aliasing)
    counted = question.cause in ("any", "oscillation")
    return answered(question, fine[0] * counted, float(error) * counted, METHOD)


@lru_cache(maxsize=16)
def _summed(process: Process, start: float, horizon: float) -> tuple[Array, list[Array]]:
    """The edges; and at two degrees, the Chebyshev series of Euler's sums on each panel."""
    edges, forces = _edges(process, start, horizon), _EULER.nodes(horizon, 36)
    weights = _EULER.weights(horizon, 36) / forces
    return edges, [_sums(process, edges, degree, forces, weights) for degree in (13, 16)]


def _edges(process: Process, start: float, horizon: float) -> Array:
    """Panels widen from the level of ruin, to a part of the spread by the horizon."""
    regime, level, top = process.regime, float(process.ruin.level), float(process.regime.top)
    net = regime.drift - regime.payout
    drift, variance = array_function(net, u), array_function(regime.variance, u)
    breaks = sorted(
        float(point) for part in (net, regime.variance) for point in break_points(part, u)
    )
    edges, distance = [level], 0.0  # above the start, in standard deviations
    while (
        edges[-1] + 1e-13 * abs(edges[-1]) < top
        and distance < 7
        and edges[-1] - start < 1e14 * math.sqrt(variance(level) * horizon + 1)
    ):
        x = edges[-1]
        width = 3 * (x - level) or 1e-4 * math.sqrt(abs(variance(x)) * horizon)
        width = min(
            width, *(end - x for end in (*breaks, top, math.inf) if end > x + 1e-13 * abs(x))
        )
        for _ in range(60):
            inside = x + width * np.array([1e-9, 0.5, 1 - 1e-9])
            spread = np.sqrt(variance(inside).clip(0) * horizon)
            slow = (width * abs(drift(inside)) * horizon <= 3 * spread**2).all()
            if slow and 3 * width <= spread.min() and spread.max() <= 1.5 * spread.min():
                break
            width *= 0.7
        if not x + width > x + 1e-13 * abs(x) or not spread.min() > 0:
            raise Unsupported("horizon: the band needs a variance that is positive throughout.")
        edges.append(x + width)
        distance += width / spread.max() * (x >= start)
        too_many(len(edges), _MOST_PANELS, "panels")
    if len(edges) < 2:
        raise Unsupported("horizon: the barrier leaves the surplus no room.")
    return np.array(edges)


def _sums(process: Process, edges: Array, degree: int, forces: Numbers, weights: Numbers) -> Array:
    """Weighted sums of E[exp(-force tau)]. Neighbouring panels share a node and a slope."""
    regime, widths = process.regime, np.diff(edges)[:, None, None] / 2
    places = -np.cos(np.pi * np.arange(degree + 1) / degree)
    series = np.linalg.inv(chebyshev.chebvander(places, degree))
    slope = chebyshev.chebvander(places, degree - 1) @ chebyshev.chebder(series)
    nodes = edges[:-1, None, None] + widths * (places[:, None] + 1)
    drift = array_function(regime.drift - regime.payout, u)(nodes)
    masses = 2 * widths**2 / array_function(regime.variance, u)(nodes)
    blocks = slope @ slope + masses * drift / widths * slope
    blocks[:, 0], blocks[:, -1] = -slope[0] / widths[:, 0], slope[-1] / widths[:, 0]
    size, local = len(widths) * degree + 1, np.arange(degree + 1)
    columns = degree * np.arange(len(widths))[:, None, None] + local
    blocks[0, 0], masses[:, [0, -1]] = np.eye(1, degree + 1), 0
    band = np.zeros((2 * degree + 1, size))
    np.add.at(band, (degree + local[:, None] - local, columns), blocks)
    scales = 1 / np.append(abs(blocks[:, :-1]).max(axis=2).ravel(), abs(blocks[-1, -1]).max())
    band *= scales[np.clip(np.arange(size) + np.arange(-degree, degree + 1)[:, None], 0, size - 1)]
    diagonal = np.append(masses[:, :-1, 0].ravel(), 0) * scales
    found = []
    for force in forces:
        shifted = band.astype(complex)
        shifted[degree] -= force * diagonal
        # 1 - f keeps its digits on the narrow panels, where f is nearly 1.
        found.append(solve_banded((degree, degree), shifted, -force * diagonal, overwrite_ab=True))
    return np.asarray(series @ (weights @ (1 - np.array(found))).real.T[columns[:, 0]])
