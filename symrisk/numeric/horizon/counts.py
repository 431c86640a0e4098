"""Phase-type waits and sizes against any curve: a race between two counts.

N(t) counts the arrivals, and M(y) the sizes that fit end to end into the amount y. A dual model
survives while N(t) > M(y(t)), with y the gains that are needed, and an insurance model while
M(y(t)) + 1 > N(t), with y the claims that are bearable. With their phases the two counts are a
Markov chain, p' = p (Q_wait + y'(t) Q_size). Its Taylor series is summed with both generators
shifted to have no negative entry, so a tiny probability keeps its relative accuracy.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from symrisk import limits
from symrisk.model.arrays import Array
from symrisk.numeric.horizon.boundary import Arc
from symrisk.numeric.horizon.outcome import too_long, too_many
from symrisk.numeric.horizon.renewals import Indices, Moves, Renewals

METHOD = "the Markov chain of the counts of arrivals and of sizes"

_DEGREE = 12
_SHARES = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * _SHARES - 1, _DEGREE))
_TO_POWERS = np.array(
    [
        np.pad(basis.convert(kind=np.polynomial.Polynomial).coef, (0, _DEGREE - k))
        for k in range(_DEGREE + 1)
        for basis in [chebyshev.Chebyshev.basis(k, domain=[0, 1])]
    ]
)
_LAWS = 3_000  # the most laws that vary with n


class Race(NamedTuple):
    """For each draw: ruin while the boundary moves and when it jumps, and survival."""

    gradual: Array
    sudden: Array
    survival: Array
    rounding: float  # relative


class _Chain(NamedTuple):
    """Transposed generators over the states of all draws. Each ends with "safe" and "ruined"."""

    wait: Any
    size: Any
    speeds: tuple[Array, Array]
    start: Array
    behind: Indices  # the states that are ruined as soon as the boundary is above 0
    signed: bool


def race(waits: Renewals, sizes: Renewals, path: list[Arc], dual: bool, floor: float) -> Race:
    """Follow the chain along a rising path. What is left out has a probability below `floor`."""
    since = path[0].start
    horizon, amount = path[-1].stop, path[-1].last
    chain = _chain(waits, sizes, (horizon - since * (not dual), amount), dual, floor / 4)
    p, speeds = chain.start, [float(speed.max()) for speed in chain.speeds]
    events = speeds[0] * horizon + speeds[1] * amount
    if waits.size == 1 and not waits.draws:
        too_long(_seconds(chain, events + 30 * len(path)))
    ruin, terms = np.zeros((2, len(p))), 0
    for arc in [Arc(0.0, since, 0.0, 0.0), None, *path]:
        if arc is None:  # the capital of a dual model has run out
            ruin[int(path[0].is_jump and path[0].last > 0)] += p[:, chain.behind].sum(axis=1)
            p[:, chain.behind] = 0
            continue
        for duration, powers in _legs(arc, speeds, 4.0 if chain.signed else 300.0):
            if abs(p[:, :-2]).sum(axis=1).max() < floor / 4:
                break
            p, used = _advanced(chain, p, duration, powers, floor / (events + 8 * len(path)))
            ruin[int(arc.is_jump)] += p[:, -1]
            p[:, -1], terms = 0, terms + used
            too_long(_seconds(chain, terms) / 2)
    return Race(ruin[0], ruin[1], p[:, :-1].sum(axis=1), 1e-14 + 2e-16 * terms)


def _seconds(chain: _Chain, terms: float) -> float:
    return float(terms * (1e-5 + 1.5e-9 * (chain.wait.nnz + chain.size.nnz)))


def _chain(
    waits: Renewals, sizes: Renewals, amounts: tuple[float, float], dual: bool, floor: float
) -> _Chain:
    """A lead that the follower cannot make up, or that the leader cannot gain, counts as safe."""
    varies = waits.varies or sizes.varies
    laws = _LAWS if varies else limits.HORIZON_STATES
    for renewals, amount in sorted(zip((waits, sizes), amounts), key=lambda r: r[0].varies):  # noqa: B905
        laws = renewals.most(amount, floor, laws)
    phases = math.prod(renewals.phases(0)[0].shape[1] for renewals in (waits, sizes))
    too_many((laws + 1) * phases * (laws / 2 if varies else 1), limits.HORIZON_STATES, "states")
    leading, following = (waits, sizes) if dual else (sizes, waits)
    grace = int(not dual)
    leader = leading.moves(laws + 1, skipped=grace)
    follower = following.moves(laws if varies else 1)
    too_many(len(leader.passed) * len(follower.passed) / 2, limits.HORIZON_STATES, "states")
    live, place = _places(leader.passed, follower.passed, varies)
    states = int(live.sum()) + 2
    ahead = _generator(leader, live, place, states)
    leads = leader.passed[:, None] > follower.passed
    after = _generator(follower, (live & leads).T, np.where(leads, place, states - 1).T, states)
    start = np.zeros((waits.size, states))
    first = place[np.ix_(leader.passed == grace, follower.passed == 0)]
    start[:, first] = leading.phases(0)[0][:, :, None] * following.phases(0)[0][:, None, :]
    behind = place[np.ix_(leader.passed == 0, follower.passed == 0)].ravel()
    wait, size = (ahead, after) if dual else (after, ahead)
    speeds = (leader.speed, follower.speed) if dual else (follower.speed, leader.speed)
    signed = min(leader.rates.min(), follower.rates.min()) < -1e-13 * max(map(np.max, speeds))
    return _Chain(wait, size, speeds, start, behind, signed)


def _places(leader: Indices, follower: Indices, varies: bool) -> tuple[Any, Indices]:
    """Which pairs of states are kept, and the place that stands for each pair.

    If no law varies with n, only the lead matters: when the follower's count rises, the leader's
    is lowered instead.
    """
    live = (leader[:, None] > follower) | (follower == 0)
    live &= (leader[:, None] < leader[-1]) & (follower < follower[-1])
    place = np.where(live, np.cumsum(live).reshape(live.shape) - 1, live.sum())
    if not varies:
        own, other = int((follower == 0).sum()), int((leader == 0).sum())
        place[other:, own:] = place[:-other, :own]
    return live, place


def _generator(moves: Moves, live: Any, place: Indices, states: int) -> Any:
    """The moves of the first index, whatever the second is, as one block for each draw."""
    move, other = np.nonzero(live[moves.source])
    ends = [states - 2, states - 1]
    source = np.append(place[moves.source[move], other], ends)
    target = np.append(place[moves.target[move], other], ends)
    rates = np.column_stack([moves.rates[:, move], moves.speed, moves.speed])
    blocks = states * np.arange(len(rates))[:, None]
    entries = rates.ravel(), ((blocks + target).ravel(), (blocks + source).ravel())
    return sparse.csr_array(entries, shape=(states * len(rates),) * 2)


def _legs(arc: Arc, speeds: list[float], most: float) -> Iterator[tuple[float, Array]]:
    """Stretches with at most `most` events: the time, and the rise in powers of its share."""
    pending = [arc]
    while pending:
        arc = pending.pop()
        duration, rise = arc.stop - arc.start, arc.last - arc.first
        arrivals, sizes = speeds[0] * duration, speeds[1] * rise
        if arc.shape is None or arrivals * sizes < 1e-16:
            count = math.ceil((arrivals + abs(sizes)) / most)
            yield from ((duration / count, np.array([rise / count])) for _ in range(count))
        elif arrivals + sizes <= most and (powers := _fitted(arc, speeds)) is not None:
            yield duration, powers
        else:
            middle = (arc.start + arc.stop) / 2
            level = float(arc.at(middle))
            shape = arc.shape if arc.start < middle < arc.stop else None
            pending.append(arc._replace(start=middle, first=level, shape=shape))
            pending.append(arc._replace(stop=middle, last=level, shape=shape))


def _fitted(arc: Arc, speeds: list[float]) -> Array | None:
    """The rise as c_1 s + c_2 s^2 + ..., if that is accurate and its terms hardly cancel."""
    duration, rise = arc.stop - arc.start, arc.last - arc.first
    inner = arc.at(arc.start + duration * _SHARES[1:-1]) - arc.first
    series = _TO_CHEBYSHEV @ np.concatenate([[0], inner, [rise]])
    noise = 4e-16 * (abs(arc.last) + abs(arc.shift) + arc.stop * rise / duration)
    allowed = max(noise, 1e-14 / (speeds[1] * min(1.0, speeds[0] * duration)))
    degree = max(np.flatnonzero(abs(series) > allowed), default=1)
    if degree > _DEGREE - 2:
        return None
    powers = (series[: degree + 1] @ _TO_POWERS[: degree + 1])[1 : max(degree, 1) + 1]
    powers[0] += rise - powers.sum()
    return powers if speeds[1] * (abs(powers).sum() - rise) <= 3 else None


def _advanced(
    chain: _Chain, p: Array, duration: float, powers: Array, floor: float
) -> tuple[Array, int]:
    """The Taylor series of p' = p (duration W + y'(s) S) at s = 1, and its number of terms."""
    events = chain.speeds[0] * duration + chain.speeds[1] * powers.sum()
    scale, peak = np.exp(-events), float(events.max())
    slopes, degree = powers * np.arange(1, len(powers) + 1), len(powers)
    matrix = duration * chain.wait + slopes[0] * chain.size
    term, total = p.ravel(), p.ravel().copy()
    earlier = np.zeros((degree - 1, p.size))  # S times the last terms, in a ring
    ring, k, quiet = np.arange(degree - 1), 0, 0
    while quiet < degree + 1:
        previous, term = term, matrix @ term
        if degree > 1:
            term += slopes[1:][(k - 1 - ring) % (degree - 1)] @ earlier
            earlier[k % (degree - 1)] = chain.size @ previous
        k += 1
        term /= k
        total += term
        if k > peak and (quiet or k % 4 == 0):
            small = (abs(term).reshape(p.shape).sum(axis=1) * scale).max() < floor / 8
            quiet = quiet + 1 if small else 0
    result = total.reshape(p.shape) * scale[:, None]
    result[abs(result) < floor * 1e-12] = 0  # subnormal numbers are slow
    return result, k
