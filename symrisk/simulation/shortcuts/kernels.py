"""The loops that numba compiles: one path at a time, on tables of numbers.

They are the scalar forms of `flow`, `diffusion` and `bridges`, and `compiled` makes their tables.
A path stops wherever it may have ended, and the general code then decides.
"""

import math
from typing import Any

import numpy as np

from symrisk.simulation.population import Fate

DRIFTED, CLOCKED = Fate.DRIFTED, Fate.CLOCKED
CLAIM, GAIN, RETURN, STAY, RUIN = range(5)  # the kinds of event
EXPONENTIALS, NORMALS = 5, 2  # the most that one step draws
BINS = 8192  # of the surplus, in which the longest step of a diffusion is tabulated


def advance(
    paths: tuple[Any, ...], first: int, steps: int, tables: tuple[Any, ...], draws: tuple[Any, ...]
) -> int:
    """Take up to `steps` steps on each path from the `first`; the path at which draws ran short.

    `logs` are logarithms of uniform draws. `used` counts those, the normal draws, and the sizes
    of each stream.
    """
    surplus, now, totals, before, states, fate = paths
    models, regimes, cells, streams, choices, limits = tables
    model = models[0]
    logs, normals, sizes, used = draws
    discount, horizon, slack, pays = model.discount, model.horizon, model.slack, model.pays
    e, z = used[0], used[1]
    for i in range(first, surplus.size):
        short = e + EXPONENTIALS * steps >= logs.size or z + NORMALS * steps > normals.size
        for k in range(streams.size):
            short |= used[2 + k] + steps > sizes.shape[1]
        if short:
            used[0], used[1] = e, z
            return i
        u, t, total, state = surplus[i], now[i], totals[i], int(states[i])
        worth, hazard, last = math.exp(-discount * t) if pays else 1.0, -logs[e], u
        e, left = e + 1, steps
        while left and not fate[i]:
            regime = regimes[_at(state)]
            c = regime.first_cell
            while u > cells[_at(c)].high:
                c += 1
            c = cells[_at(c)].onward
            if c < 0:
                fate[i] = DRIFTED
                break
            cell = cells[_at(c)]
            stream = streams[_at(choices[_at(c), 0].stream)]

            stays = True
            if cell.steady:  # a random walk, whose pay is added when it ends
                entered, jump = t, -stream.sign * stream.mean
                while stays and left > 1:
                    wait = hazard * cell.mean_wait
                    end = u + cell.speed * wait
                    if not (cell.below < end < cell.above and t + wait < horizon):
                        break
                    u, last, t = end + jump * logs[_at(e + 1)], end, t + wait
                    hazard, e, left = -logs[_at(e)], e + 2, left - 1
                    stays = cell.below < u < cell.above
                if pays:
                    lasts = _grown(-discount, t - entered)
                    total, worth = total + worth * cell.pay * lasts, worth * (1 - discount * lasts)

            while left and stays:  # within one cell
                left -= 1
                wait = hazard * cell.mean_wait
                span = min(wait, horizon - t)
                if regime.diffuses:
                    noise = normals[_at(z)], normals[_at(z + 1)], logs[_at(e)], logs[_at(e + 1)]
                    place = (u - model.first_bin) * model.bins_per_unit
                    limit = limits[_at(state), _at(int(place))] if 0 <= place < BINS else 0.0
                    span = min(span, limit or _longest(model, regime, cell, u))
                    u, time, pay, stopped, drawn = _diffuse(model, regime, cell, u, span, noise)
                    e, z, total = e + drawn, z + 1 + stopped, total + worth * pay
                    if pays:
                        worth *= 1 - discount * _grown(-discount, time)
                    if stopped and u <= regime.low:
                        fate[i], t = DRIFTED, t + time
                        break
                else:
                    offset = u - cell.origin
                    speed = cell.speed + cell.slope * offset
                    u, time = _flow(cell, u, speed, span)
                    if pays:
                        lasts = _grown(-discount, time)
                        pay = (cell.pay + cell.pay_slope * offset) * lasts
                        if cell.pay_slope:
                            pay += cell.pay_slope * speed * _lag(cell.slope, discount, time)
                        total, worth = total + worth * pay, worth * (1 - discount * lasts)
                t, last = t + time, u
                if time < wait:
                    hazard -= time * cell.rate
                    if regime.diffuses and cell.below < u < cell.above and t < horizon:
                        continue
                    break

                if cell.rivals > 1:
                    k = 0
                    for j in range(cell.rivals - 1):
                        k += logs[_at(e)] < choices[_at(c), _at(j)].bound
                    stream, e = streams[_at(choices[_at(c), _at(k)].stream)], e + 1
                hazard, size = -logs[_at(e)], -logs[_at(e + 1)] * stream.mean
                if stream.plain:  # an exponential claim or gain, and nothing else
                    u, e = u + stream.sign * size, e + 2
                else:
                    e += 1 + (stream.mean > 0)
                    if stream.pooled:
                        size = sizes[stream.number, used[2 + stream.number]]
                        used[2 + stream.number] += 1
                    u = u * size if stream.kind == RETURN else u + stream.sign * size
                    u = 0.0 if abs(u) < 1e-10 * abs(last) else u
                    total += worth * (stream.weight * size + stream.count)
                    if stream.kind == RUIN:
                        fate[i] = CLOCKED
                        break
                    if stream.target >= 0:
                        state = stream.target
                        break
                if not cell.below < u < cell.above:
                    break

            regime = regimes[_at(state)]
            if fate[i] or not (regime.floor <= u < regime.level and t < horizon):
                break
            if not regime.low <= u < regime.top:
                control = regime.injection if u < regime.low else regime.barrier
                past = max(regime.low - u, u - regime.top)
                if past > slack or (control.to < regime.top and u >= regime.top):
                    total += worth * (control.weight * abs(u - control.to) + control.count)
                    u = control.to
                else:
                    u = min(max(u, regime.low), regime.top)
                if not (regime.low <= u <= regime.top and u < regime.level):
                    break
        surplus[i], now[i], totals[i], before[i], states[i] = u, t, total, last, state
    used[0], used[1] = e, z
    return int(surplus.size)


def fill_limits(tables: tuple[Any, ...]) -> None:
    """The longest step that suits a whole bin. It stays 0 where that would waste a fifth."""
    models, regimes, cells, _, _, limits = tables
    model = models[0]
    for state, regime in enumerate(regimes):
        cell = cells[regime.first_cell]
        for k in range(BINS if regime.diffuses else 0):
            least, most = math.inf, 0.0
            for share in (0.0, 0.5, 1.0):
                u = model.first_bin + (k + share) / model.bins_per_unit
                time = _longest(model, regime, cell, u) if regime.low < u < regime.top else 0.0
                least, most = min(least, time), max(most, time)
            limits[state, k] = least if least >= 0.8 * most else 0.0


def _at(index: int) -> Any:
    """An index without a sign, which spares the test for a negative one."""
    return np.uintp(index)


def _grown(rate: float, time: float) -> float:
    """The integral of exp(rate s) up to the time."""
    power = rate * time
    if abs(power) < 0.25:  # Taylor's series, to 1e-12, is far quicker than a call
        square = power * power
        low = 1 + power * (1 / 2) + square * (1 / 6 + power * (1 / 24))
        high = 1 / 120 + power * (1 / 720) + square * (1 / 5040 + power * (1 / 40320))
        return time * (low + square * square * (high + square * square * (1 / 362880)))
    return (math.exp(power) - 1) / rate


def _lag(slope: float, discount: float, time: float) -> float:
    """The integral of exp(-discount s) (exp(slope s) - 1)/slope up to the time."""
    plain = _grown(-discount, time)
    slope = slope if abs(slope) * plain > 1e-6 else 1e-6 / plain
    return (_grown(slope - discount, time) - plain) / slope if time else 0.0


def _flow(cell: Any, u: float, speed: float, span: float) -> tuple[float, float]:
    """The surplus and the time after the span, or at the edge of the cell if that comes first."""
    end = u + speed * (_grown(cell.slope, span) if cell.slope and speed else span)
    edge = cell.above if speed > 0 else cell.below
    if not speed * (end - edge) >= 0 or not speed:
        return end, span
    transit = (edge - u) / speed
    if cell.slope:
        transit = math.log1p(max(cell.slope * transit, -1.0)) / cell.slope
    return edge, min(transit, span)


def _diffuse(
    model: Any, regime: Any, cell: Any, u: float, time: float, noise: tuple[float, ...]
) -> tuple[float, float, float, bool, int]:
    """One step: the surplus, the time, the pay, whether an end stopped it, and the logs used."""
    drift, variance, slope = _coefficients(regime, cell, u)
    sigma, shock = math.sqrt(variance), math.sqrt(time) * noise[0]
    end = guess = u + drift * time + sigma * shock
    lowest = regime.low + regime.kept * (u - regime.low)
    if not lowest <= guess <= regime.top:
        guess = max(guess, 2 * regime.low - guess) if regime.lifts else guess
        guess = min(guess, 2 * regime.top - guess) if regime.caps else guess
        guess = min(max(guess, lowest), regime.top)
    growth = drift * slope + variance * regime.v2 - slope * slope / 4
    later = math.sqrt(max(variance + growth * time / 2, 0.0))
    end += cell.slope * (guess - u) * time / 2 + (later - sigma) * shock
    end += slope / 4 * (shock * shock - time)

    # A step can meet only the nearer end.
    side = -1.0 if min(u, end) - regime.low < regime.top - max(u, end) else 1.0
    level, there = (regime.low, regime.low_sigma) if side < 0 else (regime.top, regime.top_sigma)
    first, last = side * (level - u), side * (level - end)
    pay, taken, stopped, drawn = 0.0, time, False, 0
    if first * last <= 8 * (there + sigma) ** 2 * time and not (side < 0 and regime.kept):
        at_end = math.sqrt(max(regime.v0 + (regime.v1 + regime.v2 * end) * end, 0.0))
        spread = (there + sigma) * (there + at_end) * time / 4
        lift, drawn = -spread * noise[2], 1
        if 2 * first * last < lift or last < 0:
            if regime.lifts if side < 0 else regime.caps:
                depth = max(math.sqrt((first - last) ** 2 + 2 * lift) - first - last, 0.0) / 2
                weight = regime.injection.weight if side < 0 else regime.barrier.weight
                end, pay = end - side * depth, weight * depth * math.exp(-model.discount * time / 2)
            else:
                taken *= _share_until(first, last, spread, noise[1], noise[3])
                end, guess, stopped, drawn = level, level, True, 2
    if cell.pay or cell.pay_slope:
        last = (cell.pay + cell.pay_slope * (guess - cell.origin)) * math.exp(
            -model.discount * taken
        )
        pay += (cell.pay + cell.pay_slope * (u - cell.origin) + last) * taken / 2
    if not regime.low + model.tiny < end < regime.top:
        end = max(end, min(u, regime.low + model.tiny) if regime.kept else regime.low)
        end = min(end, regime.top)
    return end, taken, pay, stopped, drawn


def _coefficients(regime: Any, cell: Any, u: float) -> tuple[float, float, float]:
    """The drift, the variance and its slope."""
    variance = max(regime.v0 + (regime.v1 + regime.v2 * u) * u, 0.0)
    return cell.speed + cell.slope * (u - cell.origin), variance, regime.v1 + 2 * regime.v2 * u


def _longest(model: Any, regime: Any, cell: Any, u: float) -> float:
    """How long a step may be. It is found as a rate, which needs no roots."""
    drift, variance, slope = _coefficients(regime, cell, u)
    speed, height = abs(drift), max(u - regime.low, model.tiny)
    size = min(abs(u), height)
    pace = _pace(speed, variance, (size + model.length) * regime.room)
    if not regime.exact:
        blur = abs(slope) * (size + model.length * (regime.kept > 0 or height > size)) * 0.02
        skew = slope * slope / (4 * (variance + blur)) if slope else 0.0
        change = max(abs(cell.slope) + skew + abs(regime.v2 - skew), regime.least_pace)
        pace = max(pace, change * model.fineness)
        near = _pace(speed, variance, max(min(height, regime.top - u), model.tiny) / 2)
        pace = min(max(near, pace), 3 * pace)
    pace = max(pace, speed * regime.narrow, variance * regime.narrow**2)
    return 1 / (
        min(pace, _pace(speed, variance, model.tiny)) if height < 1e3 * model.tiny else pace
    )


def _pace(speed: float, variance: float, distance: float) -> float:
    """1 over the time in which the drift, or one standard deviation, covers a distance."""
    inverse = 1 / distance
    return max(speed, variance * inverse) * inverse


def _share_until(first: float, last: float, variance: float, normal: float, log: float) -> float:
    if first <= 0:
        return 0.0
    last = max(abs(last), 1e-12 * first)
    q = normal * normal * variance / (2 * first * last)
    odds = 1 + q + math.sqrt(q * (q + 2))
    odds = odds if math.exp(log) * (1 + odds) < odds else 1 / odds
    return first / (first + last * odds)


HELPERS = (_at, _grown, _lag, _flow, _diffuse, _coefficients, _longest, _pace, _share_until)
