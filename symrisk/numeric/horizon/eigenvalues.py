"""Constant coefficients and phase-type laws: the transform of the ruin time by linear algebra.

Each jump is stretched into phases in which the surplus moves at the speed 1 and no time passes.
That leaves a system S F''/2 + C F' + (Q - d D) F = 0, whose bounded solutions span an invariant
subspace. One of them has F(0) = 1 in each phase from which 0 can be reached.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm, schur

from symrisk.equations.phases import generator_of
from symrisk.errors import NotConverged
from symrisk.model.arrays import Array
from symrisk.model.process import Process
from symrisk.numeric.euler import Euler, unsettled
from symrisk.numeric.horizon.outcome import Outcome, Question, answered, too_many
from symrisk.numeric.horizon.ripples import missed
from symrisk.numeric.polynomials import Numbers

METHOD = "Euler inversion of the transform of the ruin time, which eigenvalues give"
_EULER = Euler()


class _System(NamedTuple):
    variances: Array
    drifts: Array
    moves: Array
    timed: Array  # 1 in the phases in which time passes
    start: Array


@lru_cache(maxsize=16)
def _system(process: Process) -> _System:
    generator = generator_of(process)
    stretches = dict.fromkeys((j.kind, j.size, j.restart) for j in generator.jumps)
    too_many(len(generator.phases) + sum(size.order or 0 for _, size, _ in stretches), 80, "phases")
    laws = [[np.array(part, dtype=float) for part in size.phases()] for _, size, _ in stretches]
    moves = block_diag(np.array(generator.switching, dtype=float), *(matrix for _, matrix in laws))
    own = len(generator.phases)
    columns = np.zeros((4, len(moves)))
    columns[:3, :own] = np.array(
        [(p.variance, p.drift, int(not p.timeless)) for p in generator.phases], float
    ).T
    columns[3, :own], first = np.array(generator.initial, dtype=float), own
    for key, (entry, matrix) in zip(stretches, laws, strict=True):
        inside = slice(first, first := first + len(matrix))
        columns[1, inside] = 1 if key[0] == "gains" else -1
        moves[inside, :own] = np.outer(-matrix.sum(axis=1), np.array(key[2], dtype=float))
        for jump in (j for j in generator.jumps if (j.kind, j.size, j.restart) == key):
            moves[jump.phase, inside] += float(jump.rate) * entry[0]
            moves[jump.phase, jump.phase] -= float(jump.rate)
    return _System(columns[0], columns[1], moves, columns[2], columns[3])


@lru_cache(maxsize=2048)
def _transform(process: Process, force: complex, cause: str) -> tuple[Numbers, Numbers, Numbers]:
    """a, L and b with E[exp(-force tau)] = a exp(L u) b."""
    variances, drifts, moves, timed, start = _system(process)
    moving = (variances != 0) | (drifts != 0)
    rates = moves - force * np.diag(timed)
    spread = np.eye(len(rates), dtype=complex)[:, moving]  # all phases, from those that move
    spread[~moving] = -np.linalg.solve(rates[~moving][:, ~moving], rates[~moving][:, moving])
    rates, variances, drifts = rates[moving] @ spread, variances[moving], drifts[moving]
    count, noisy = len(rates), np.flatnonzero(variances)
    slopes = count + np.arange(len(noisy))
    system = np.zeros((count + len(noisy),) * 2, complex)
    system[:count, :count] = -rates / np.where(variances, np.inf, drifts)[:, None]
    system[noisy, slopes], system[slopes, slopes] = 1, -2 * drifts[noisy] / variances[noisy]
    system[slopes, :count] = -2 * rates[noisy] / variances[noisy, None]
    form, basis, bounded = schur(system, sort="lhp")
    falling = np.flatnonzero((variances > 0) | (drifts < 0))
    if bounded != len(falling):
        raise NotConverged("horizon: the roots of Lundberg's equation could not be told apart.")
    paid = np.where(
        timed[moving][falling], cause in ("any", "oscillation"), cause in ("any", "jump")
    )
    weights = np.linalg.solve(basis[falling, :bounded], paid.astype(complex))
    return start @ spread @ basis[:count, :bounded], form[:bounded, :bounded], weights


def inverted(process: Process, question: Question) -> Outcome:
    system, (start, horizon) = _system(process), question[:2]
    size = abs(system.moves).max() / abs(system.drifts[system.drifts != 0]).min(initial=np.inf)

    def transform(forces: Numbers) -> Numbers:
        parts = zip(*(_transform(process, force, question.cause) for force in forces), strict=True)
        left, forms, right = map(np.array, parts)
        return np.asarray(np.einsum("ki,kij,kj->k", left, expm(forms * start), right) / forces)

    for terms in (40, 80, 160):
        weighted = _EULER.weights(horizon, terms) * transform(_EULER.nodes(horizon, terms))
        sums = weighted.sum(axis=1).real
        noise = 4e-16 * (8 + size * start) * np.linalg.norm(weighted[0]) + math.exp(
            -_EULER.aliasing
        )
        error = unsettled(sums) + missed(process, start, horizon, _EULER, terms, transform)
        if error <= max(question.tolerance * sums[0] / 4, noise):
            break
    return answered(question, sums[0], error + noise + _atom(system, question), METHOD)


def _atom(system: _System, question: Question) -> float:
    """A bound on the chance of drifting straight to 0 near the horizon, which no sum resolves."""
    falls = (system.variances == 0) & (system.drifts < 0) & (system.timed > 0)
    near = abs(question.u + system.drifts * question.horizon) <= question.u / 10
    rates = system.moves[:, system.timed == 0].sum(axis=1)[falls & near]
    return float(np.exp(-0.9 * question.horizon * rates).max(initial=0))
