"""An `OdeSolution` for many sets of parameters at once, by the sweep of `special.continuation`.

The value comes from a run in long doubles. Its error is measured, as the larger gap to two runs
in doubles. They have other steps, a thousand times its rounding, and data that are moved by many
times their errors. The last axis of each array is the set.
"""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from flint import arb

from symrisk.evaluate.doubles.ode_ends import Series, Unusual, smallest
from symrisk.evaluate.doubles.scaled import (
    EPS,
    LONG_EPS,
    UNKNOWN,
    Array,
    Scaled,
    in_doubles,
    lifted,
    modulus,
    unit,
)
from symrisk.evaluate.doubles.solvers import linear_solution
from symrisk.special.local_solutions import shifted, theta_form

Solution = Callable[..., Scaled]  # of the order of a derivative, the point and perhaps a power
Conversion = Callable[[Scaled], Scaled]

_MOST_STEPS = 300


def solution(equation: Sequence[Any], j: int, size: int) -> Solution:
    """Solution j of the equation, which `OdeSolution` describes. It has nan where balls must do."""
    shaken = partial(_shaken, random.Random(1))
    kinds: dict[float, Conversion] = {1.0: Scaled.long, 0.9: shaken, 0.8: shaken}  # by their pace
    try:
        if LONG_EPS > EPS / 1000:
            raise Unusual
        runs = [_Run(_converted(equation, kinds[pace]), j, size, pace) for pace in kinds]
    except Unusual:
        return lambda *args: UNKNOWN

    def value(k: Scaled, x: Scaled, power: Scaled | None = None) -> Scaled:
        m = None if power is None else int(power.m)
        fine, *rough = (run.value(int(k.m), _converted(x, kinds[run.pace]), m) for run in runs)
        return Scaled(fine, np.max(modulus(rough - fine), axis=0) + EPS * modulus(fine))

    return value


def _shaken(draw: random.Random, x: Scaled) -> Scaled:
    move = x.e * draw.uniform(8, 32) * draw.choice((1, -1))
    return Scaled(x.m + move, x.e + abs(move)).short()


def _converted(x: Any, kind: Conversion) -> Any:
    return kind(x.plain().real()) if isinstance(x, Scaled) else [_converted(y, kind) for y in x]


@dataclass
class _End:
    """The admissible solutions at a singular end, which serve within `reach` of it."""

    point: Scaled | None  # None if it is infinite
    direction: int  # in which u moves towards it
    solutions: list[Series]
    reach: Array

    def distance(self, x: Array) -> Array:
        if self.point is None:
            return np.where(x * self.direction > 0, self.direction / x, np.inf)
        return self.direction * (self.point.m - x)

    def derivatives(self, k: int) -> list[Series]:
        found = self.solutions
        for _ in range(k):
            found = [y.derivative(1 if self.point is None else -1, -self.direction) for y in found]
        return found


class _Run:
    """One solution, as its states (y, y', ...) on a grid from the base point to each end."""

    def __init__(self, equation: Sequence[Any], j: int, size: int, pace: float) -> None:
        ode, ends, analytic, base, start = equation
        self.zero, self.pace, self.order = np.zeros(size, base.m.dtype), pace, len(ode) - 1
        self.ode = [[c.m + self.zero for c in p] for p in ode]
        self.base, self.singular = base.m + self.zero, _singular_points(self.ode[-1])
        if analytic:
            raise Unusual
        self.ends = {
            -int(side.m): self._end(ode, -int(side.m), int(dropped.m), *point)
            for side, dropped, *point in ends
            if point or dropped.m
        }
        self.grids = {d: self._grid(self.ends.get(d)) for d in (-1, 1)}
        sweeps = {d: self._sweep(d) for d in (-1, 1)}
        weights = self._matched(sweeps[-1][0][0], sweeps[1][0][0], start, j)
        self.states, self.weights = {}, {}
        for d, w in zip((-1, 1), weights, strict=True):
            states = []
            for basis, change in sweeps[d]:
                states.append((basis * w).sum(axis=1))
                w = (change * w).sum(axis=1)
            self.states[d], self.weights[d] = np.array(states), w

    def _end(self, ode: Any, d: int, dropped: int, point: Scaled | None = None) -> _End:
        form = theta_form(ode, arb("inf"), d) if point is None else theta_form(ode, point, -d)
        return _End(point, d, *smallest(form, self.order - dropped, self.zero))

    def _step(self, x: Array) -> Array:
        """A length that keeps clear of the singular points, and over which no solution is steep."""
        x = in_doubles(x)
        values = [np.polyval([in_doubles(c) for c in p[::-1]], x) for p in self.ode]
        rates = [abs(y / values[-1]) ** (1 / (self.order - k)) for k, y in enumerate(values[:-1])]
        clearance = abs(self.singular - x).min(axis=0, initial=np.inf)
        longest = np.minimum(0.36 * clearance, 1 + abs(x))
        return self.pace * np.minimum(longest, 3 / np.max(rates, axis=0))

    def _grid(self, end: _End | None) -> list[Array]:
        """The points from the base to where the series at the end take over."""
        points = [self.base]
        while end is not None:
            short = ~(end.distance(points[-1]) <= end.reach)
            going = short & (end.reach > 0) & np.isfinite(points[-1])
            if not going.any() or len(points) > _MOST_STEPS:
                return [np.where(short | np.isnan(points[-1]), np.nan, x) for x in points]
            points.append(points[-1] + np.where(going, end.direction * self._step(points[-1]), 0))
        return points

    def _sweep(self, d: int) -> list[tuple[Array, Array]]:
        """From the base outwards: an orthonormal basis of the admissible states, and the matrix
        that takes weights in it to those in the next basis, or at last to those of the series."""
        if (end := self.ends.get(d)) is None:
            identity = np.eye(self.order)[..., None] + self.zero
            return [(identity, identity)]
        t = end.distance(self.grids[d][-1])
        states = np.array([[y(t, t) for y in end.derivatives(k)] for k in range(self.order)])
        found = [_orthonormal(states)]
        for far, near in pairwise(self.grids[d][::-1]):
            found.append(_orthonormal(self._moved(found[-1][0], far, near)))
        return found[::-1]

    def _matched(self, left: Array, right: Array, start: Any, j: int) -> list[Array]:
        """The weights in both bases of the state that they share and that meets the start."""
        count = left.shape[1] + right.shape[1]
        if count != self.order + len(start):
            raise Unusual
        rows = [[*one, *-other, self.zero] for one, other in zip(left, right, strict=True)]
        for i, row in enumerate(start, start=1):
            applied: Array = sum(c.m * y for c, y in zip(row, right, strict=False))
            rows.append([*0 * left[0], *applied, self.zero + (i == j)])
        found = linear_solution(count, *(lifted(x) for row in rows for x in row))
        weights = np.array([np.where(x.e < np.inf, x.plain().m, np.nan) for x in found])
        return [weights[: left.shape[1]], weights[left.shape[1] :]]

    def _moved(self, states: Array, x: Array, to: Array) -> Array:
        """The states after one Taylor step."""
        live = np.flatnonzero(abs(to - x) > 0)
        moved = np.where(to == x, states, np.nan)
        if len(live):
            ode = [shifted([c[live] for c in p], x[live]) for p in self.ode]
            moved[..., live] = _taylor_step(ode, states[..., live], (to - x)[live])
        return moved

    def value(self, k: int, point: Scaled, m: int | None) -> Array:
        """Derivative k, or its coefficient of the m-th power of the distance to an end."""
        x, found = point.m + self.zero, self.zero + np.nan
        for d in (-1, 1):
            side = (x > self.base) if d == 1 else (x <= self.base)
            far = side & (d * x > d * self.grids[d][-1]) & (d in self.ends)
            if far.any():
                found = np.where(far, self._by_series(d, k, x, point.e, m), found)
            if m is None and (near := side & ~far).any():
                found = np.where(near, self._by_steps(d, k, np.where(near, x, np.nan)), found)
        return found

    def _by_series(self, d: int, k: int, x: Array, error: Array, m: int | None) -> Array:
        end = self.ends[d]
        t, start = end.distance(x), end.distance(self.grids[d][-1])
        there = (t == 0) & (end.point is not None and error + end.point.e == 0)
        inside = (t > 0) & (m is None)
        total = self.zero
        for weight, y in zip(self.weights[d], end.derivatives(k), strict=True):
            value = np.where(inside, y(t, start), np.nan) if inside.any() else np.nan
            total = total + weight * (
                np.where(there, y.at_zero(m), value) if there.any() else value
            )
        return total

    def _by_steps(self, d: int, k: int, x: Array) -> Array:
        """From the last point of the grid before x. The ODE gives the derivative of its order."""
        grid, sets = np.array(self.grids[d]), np.arange(len(x))
        i = (d * grid[1:] <= d * x).sum(axis=0)
        here, state = grid[i, sets], self.states[d][i, :, sets].T[:, None]
        for _ in range(_MOST_STEPS):
            step = self._step(here)
            to = np.clip(x, here - step, here + step)
            here, state = to, self._moved(state, here, to)
            if not (abs(here - x) > 0).any():
                break
        if k < self.order:
            return np.where(here == x, state[k, 0], np.nan)
        *lower, lead = (np.polyval(p[::-1], x) for p in self.ode)
        top = -(np.array(lower) * state[:, 0]).sum(axis=0) / lead
        return np.where((here == x) & (k == self.order), top, np.nan)


def _singular_points(leading: list[Array]) -> Array:
    c = in_doubles(np.array(leading))
    companion = np.zeros((c.shape[1], len(c) - 1, len(c) - 1))
    companion[:, :1] = np.nan_to_num(-c[-2::-1] / c[-1], posinf=0, neginf=0).T[:, None]
    return np.linalg.eigvals(companion + np.eye(len(c) - 1, k=-1)).T


def _taylor_step(ode: list[list[Array]], states: Array, h: Array) -> Array:
    """The states at h, where the sum of ode[k][m] u^m y^(k) is 0; nan if the series is too slow."""
    order, eps = len(ode) - 1, unit(h)
    powers = np.cumprod([1 + 0 * h, *[h] * (order + max(map(len, ode)))], axis=0)
    parts: dict[int, list[tuple[int, Array]]] = {}  # by how far back their term is
    for k, p in enumerate(ode):
        for m, c in enumerate(p):
            if (back := m + order - k) and c.any():
                parts.setdefault(back, []).append((k, -c * powers[back] / ode[-1][0]))
    terms = [states[k] * powers[k] / math.factorial(k) for k in range(order)]
    size, width, nothing = sum(map(modulus, terms)), max(parts, default=1), 0 * terms[0]
    for n in range(order, 120):
        total = nothing
        for back, row in parts.items():
            if back <= n:
                total = total + terms[n - back] * sum(c * math.perm(n - back, k) for k, c in row)
        terms.append(total / math.perm(n, order))
        if n % 4 == 0 and n > width + order:
            slow = sum(map(modulus, terms[-width:])) * n ** (order - 1) > 8 * eps * size
            if not slow.any():
                break
    weights = [[math.perm(n, k) for n in range(len(terms))] for k in range(order)]
    sums = np.tensordot(np.array(weights, h.dtype)[:, ::-1], np.array(terms[::-1]), 1)
    return np.where(slow, np.nan, sums / powers[:order, None])


def _orthonormal(matrix: Array) -> tuple[Array, Array]:
    """(Q, T) with Q = matrix T, by Gram and Schmidt."""
    n, k, size = matrix.shape
    both = np.concatenate([matrix, np.broadcast_to(np.eye(k)[..., None], (k, k, size))])
    for j in range(k):
        for i in range(j):
            both[:, j] -= (both[:n, i] * both[:n, j]).sum(axis=0) * both[:, i]
        both[:, j] /= np.sqrt((both[:n, j] ** 2).sum(axis=0))
    return both[:n], both[n:]
