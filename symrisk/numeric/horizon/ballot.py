"""Poisson arrivals, sizes of any law and a constant drift: the identities of Kendall and Seal.

Both are integrals against the convolution powers F^n of the law, and have no negative term.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import pdtrc

from symrisk import limits
from symrisk.model.arrays import Array
from symrisk.numeric.horizon import mesh
from symrisk.numeric.horizon.kernel import Cells, Kernel
from symrisk.numeric.horizon.outcome import Resolution, too_long, too_many

KENDALL = "Kendall's identity, with convolution powers by Galerkin's method"
SEAL = "Seal's formula, with convolution powers by Galerkin's method"


def kendall(kernel: Kernel, arrivals: float, u: float, resolution: Resolution) -> float:
    """Ruin of a dual model: the sum of the integrals of u/(u + x) Pois(n; r (u + x)) dF^n(x).

    They run from 0 to H, the reach of the kernel, and r (u + H) is the mean number of `arrivals`.
    """
    cells, matrix, masses = _prepared(kernel, arrivals, [], u, resolution)
    spent = u + cells.nodes
    means, total = arrivals * spent / (u + kernel.reach), 0.0
    for count in range(mesh.most_jumps(arrivals) + 1):
        total += float(masses @ (u / spent * mesh.poisson(count, means)))
        masses = masses @ matrix
        if pdtrc(count, arrivals) < 1e-17 * total:
            break
    return total


def seal(kernel: Kernel, arrivals: float, u: float, resolution: Resolution) -> float:
    """Ruin of an insurance model: the claims S end above H, or were last at the boundary at x.

    From there the surplus must survive from 0, with probability E[(1 - S/(H - x))^+] over the
    time that is left, by the ballot theorem.
    """
    top = kernel.reach
    cells, matrix, masses = _prepared(kernel, arrivals, [u], 0.0, resolution)
    late = cells.nodes > u + kernel.tie
    room = np.maximum(top - cells.nodes, 0)
    share = np.clip((cells.nodes[late] - u) / (top - u), 0, 1) if late.any() else np.empty(0)
    beyond, left = kernel.beyond(cells, top), room
    above, crossing, stays = 0.0, np.zeros(len(share)), np.exp(-arrivals * (1 - share))
    for count in range(mesh.most_jumps(arrivals) + 1):
        above += float(pdtrc(count, arrivals) * (masses @ beyond))
        crossing += masses[late] * mesh.poisson(count, arrivals * share)
        masses, left = masses @ matrix, matrix @ left
        weights = mesh.poisson(count + 1, arrivals * (1 - share))
        stays += weights * left[late] / np.maximum(room[late], kernel.tie)
        if pdtrc(count, arrivals) < 1e-18 * above:
            break
    return above + float(crossing @ stays)


def _prepared(
    kernel: Kernel, arrivals: float, kinks: list[float], spent: float, resolution: Resolution
) -> tuple[Cells, Any, Array]:
    """The cells on [0, H], the matrix of one jump, and the mass 1 at 0."""
    top, (order, fineness) = kernel.reach, resolution
    too_long(1e-4 * arrivals)
    jumps = mesh.most_jumps(arrivals)
    most = limits.HORIZON_STATES // max(len(kernel.points), 10)
    atoms = mesh.sums([0], kernel.points, (0, top), jumps, most)
    too_many(len(atoms), most, "atoms")
    if kernel.is_discrete:
        cells, matrix = Cells(atoms, atoms, order), kernel.between_atoms(atoms, atoms)
        too_long(jumps * (8e-9 * matrix.nnz + 1e-7 * len(atoms)))
    else:
        breaks = mesh.sums(atoms, kernel.breaks, (0, top), order, 30 * fineness + len(atoms))
        marks = mesh.joined(atoms, [[top, *kinks], breaks], kernel.tie)
        edges = _edges(mesh.parted(marks, kernel.is_rough), kernel, arrivals, spent, resolution)
        cells = mesh.cells_of(edges, atoms, order)
        too_long(jumps * len(cells.nodes) ** 2 * 2e-9)
        small = len(cells.nodes) < 250
        matrix = (
            _kept(kernel, (*edges,), (*atoms,), order) if small else kernel.matrix(cells, cells)
        )
    return cells, matrix, np.eye(1, len(cells.nodes))[0]


@lru_cache(maxsize=200)
def _kept(kernel: Kernel, edges: tuple[float, ...], atoms: tuple[float, ...], order: int) -> Array:
    """A drawn arrival rate asks for the same small matrix many times."""
    cells = Cells.of(np.array(edges), np.array(atoms), order)
    return kernel.matrix(cells, cells)


def _edges(
    marks: Array, kernel: Kernel, arrivals: float, spent: float, resolution: Resolution
) -> Array:
    """Away from the marks, panels widen as the spread of a sum does: with the square root."""
    top, (order, fineness) = kernel.reach, resolution
    sizes = max(kernel.scale, top / (40 + arrivals))
    waits = 2 * (top + spent) / (1 + arrivals) + top / 400
    unit = top / 2 ** (round(2 * math.log2(top / min(sizes, waits, top / 4))) / 2)
    edges = [marks[:1]]
    for low, high in pairwise(marks):
        half = math.sqrt(1 + (high - low) / unit) - 1
        count = math.ceil(1.2 * half * fineness)
        too_many(count * order, limits.HORIZON_NODES, "nodes")
        steps = np.linspace(-half, half, count + 1)[1:-1]
        distance = unit * ((1 + half - abs(steps)) ** 2 - 1) / 2
        edges += [np.where(steps < 0, low + distance, high - distance), np.array([high])]
    return np.concatenate(edges)
