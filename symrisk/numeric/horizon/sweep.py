"""Poisson arrivals and sizes of any law, in one direction, against any curve.

The law of the claims on the paths that survive evolves as if there were no boundary, once it is
continued above the boundary in such a way that it vanishes there when the boundary passes
(Picard and Lefevre). The continuation is found for one cell at a time, so its alternating terms
stay small. Read backwards in time and money, the ruin probability of a dual model is the same
problem, with the value 1 on the boundary.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from symrisk import limits
from symrisk.model.arrays import Array
from symrisk.numeric.horizon import mesh
from symrisk.numeric.horizon.boundary import Arc, fatal_times
from symrisk.numeric.horizon.kernel import Cells, Kernel
from symrisk.numeric.horizon.outcome import Resolution, too_long, too_many

METHOD = "a sweep along the boundary, with convolutions by Galerkin's method"


class _Opening(NamedTuple):
    """A cell: its first node, the one after its last, and when the boundary passes each."""

    first: int
    after: int
    times: Array


def swept(
    kernel: Kernel,
    rate: float,
    outgo: tuple[Arc, ...],
    u: float,
    path: list[Arc],
    dual: bool,
    resolution: Resolution,
) -> float:
    """The probability of ruin, where `path` holds the gains needed or the claims bearable."""
    horizon = outgo[-1].stop
    cells = _cells(kernel, rate, path, resolution)
    size = len(cells.nodes)
    too_long(len(cells.low) * (size**2 * 5e-9 + 5e-4) + rate * horizon * size**2 * 5e-10)
    matrix = kernel.matrix(cells, cells)
    times = rate * _passing_times(cells, outgo, u, path, dual)
    if dual:
        offsets = size - cells.offsets[::-1]
        openings = _openings(offsets, rate * horizon - times[::-1], rate * horizon)
        return _ruin_of_dual(np.ascontiguousarray(matrix.T[::-1, ::-1]), openings)
    by_cell = np.add.reduceat(matrix, cells.offsets[:-1], axis=1)[:, 1:]
    by_cell = np.column_stack([by_cell, kernel.beyond(cells, kernel.reach)])
    beyond = np.cumsum(by_cell[:, ::-1], axis=1)[:, ::-1]
    return _ruin_of_insurer(matrix, beyond, _openings(cells.offsets, times, rate * horizon))


def _cells(kernel: Kernel, rate: float, path: list[Arc], resolution: Resolution) -> Cells:
    top, (order, fineness) = kernel.reach, resolution
    span, arrivals = (0.0, top), rate * path[-1].stop
    too_long(1e-3 * arrivals)
    jumps = mesh.most_jumps(arrivals)
    atoms = mesh.sums([0], kernel.points, span, jumps, limits.HORIZON_NODES)
    too_many(len(atoms), limits.HORIZON_NODES, "atoms")
    if kernel.is_discrete:
        return Cells(atoms, atoms, order)
    kinks = [0.0, *(arc.last for arc in path)]
    shifted = mesh.sums(kinks, kernel.points, span, jumps, 100 * fineness)
    breaks = mesh.sums(shifted, kernel.breaks, span, order, 20 * fineness + len(shifted))
    scale = min(max(kernel.scale, top / (40 + arrivals)), top / 4)

    def share(width: Array) -> Array:
        return width / scale + kernel.tail(0.0, atoms=False) - kernel.tail(width, atoms=False)

    levels = np.concatenate([mesh.along(arc, rate, share, resolution, 1e-9) for arc in path])
    marks = mesh.parted(mesh.joined(atoms, [kinks, breaks], kernel.tie), kernel.is_rough)
    marks = mesh.joined(marks, [levels], kernel.tie)
    return mesh.cells_of(mesh.divided(marks, 2 * scale / fineness, order), atoms, order)


def _passing_times(
    cells: Cells, outgo: tuple[Arc, ...], u: float, path: list[Arc], dual: bool
) -> Array:
    times = np.full(len(cells.nodes), path[0].start)
    for arc in path:
        inside = (cells.nodes > arc.first) & (cells.nodes <= arc.last)
        if inside.any():
            times[inside] = arc.when(cells.nodes[inside])
    times[cells.nodes > path[-1].last] = path[-1].stop
    atoms = cells.low[cells.atoms]
    fatal = fatal_times(outgo, u + atoms)[0] if dual else fatal_times(outgo, u - atoms)[1]
    times[cells.offsets[cells.atoms]] = fatal
    return times


def _openings(offsets: Array, times: Array, end: float) -> Iterator[_Opening]:
    """The cells in turn, and then an empty one at the end of time."""
    for first, after in pairwise(offsets):
        yield _Opening(int(first), int(after), times[first:after])
    yield _Opening(len(times), len(times), np.array([end]))


def _ruin_of_insurer(matrix: Array, beyond: Array, openings: Iterator[_Opening]) -> float:
    """Ruin is what jumps above the open cells, and what the continuation takes out of each."""
    masses, now, ruin = np.ones(1), 0.0, 0.0
    next(openings)
    for cell, (first, after, times) in enumerate(openings):
        start = max(now, float(times.min()))
        powers = _powers(masses, matrix, first, start - now, 1e-35)
        counts = np.arange(len(powers))
        ruin += float(pdtrc(counts, start - now) @ powers @ beyond[:first, cell])
        masses, now = mesh.poisson(counts, start - now) @ powers, start
        if after > first:
            masses = np.append(masses, np.zeros(after - first))
        if after > first and (span := float(times.max()) - now) > 0:
            powers = _powers(masses, matrix, after, span, 1e-35)
            counts = np.arange(len(powers))
            ruin += float(pdtrc(counts, span) @ powers @ beyond[:after, cell + 1])
            added = _continuation(
                powers[:, first:], matrix[first:after, first:after], times - now, 0
            )
            masses, now = mesh.poisson(counts, span) @ powers, now + span
            masses[first:] += added
            ruin -= float(added.sum())
    return ruin


def _ruin_of_dual(matrix: Array, openings: Iterator[_Opening]) -> float:
    values, now = np.zeros(0), 0.0
    for first, after, times in openings:
        if times.min() == -np.inf:  # an atom that is never ruined
            values = np.append(values, 0.0)
            continue
        start = max(now, float(times.min()))
        powers = _powers(values, matrix, first, start - now, 1e-35)
        values, now = mesh.poisson(np.arange(len(powers)), start - now) @ powers, start
        if after > first:
            span = max(float(times.max()) - now, 0.0)
            powers = _powers(np.append(values, np.zeros(after - first)), matrix, after, span, 1e-35)
            added = _continuation(
                powers[:, first:], matrix[first:after, first:after], times - now, 1
            )
            values, now = mesh.poisson(np.arange(len(powers)), span) @ powers, now + span
            values[first:] += added
    return float(values[-1])


def _powers(vector: Array, matrix: Array, size: int, mean: float, floor: float) -> Array:
    """The vector after 0, 1, 2, ... jumps, for as many as a Poisson count with this mean needs."""
    powers, block = [vector], matrix[:size, :size]
    for _ in range(mesh.most_jumps(mean, floor) if mean > 0 else 0):
        powers.append(powers[-1] @ block)
    return np.array(powers)


def _continuation(arriving: Array, own: Array, delays: Array, target: float) -> Array:
    """What to add on a cell so that each node has the target value when the boundary passes it.

    It is returned as it will be when the last node is passed.
    """
    delays = np.maximum(delays, 0)
    counts = np.arange(len(arriving))
    weights = mesh.poisson(counts[:, None], delays)
    powers = [np.eye(len(own))]
    for _ in counts[1:]:
        powers.append(powers[-1] @ own)
    response = np.einsum("kij,kj->ij", powers, weights)
    added = np.linalg.solve(response.T, target - (arriving * weights).sum(axis=0))
    return np.asarray(mesh.poisson(counts, delays.max()) @ (added @ np.array(powers)))
