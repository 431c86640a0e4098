"""Gauss's equation in doubles: its solution at infinity, carried along by Taylor steps."""

import numpy as np

from symrisk.evaluate.doubles.hypergeometric import series
from symrisk.evaluate.doubles.scaled import (
    EPS,
    Array,
    Scaled,
    cases,
    in_doubles,
    is_long,
    lifted,
    modulus,
    power,
    unit,
)

_START = 2.0  # from this Im w upwards, the series in 1/w is used


def gauss_u(a: Scaled, b: Scaled, c: Scaled, w: Scaled) -> Scaled:
    args = [x.plain() for x in (a, b, c, w)]
    args = [x.long() for x in args] if any(is_long(x.m) for x in args) else args
    args[3] = Scaled(args[3].m + 0j, args[3].e)
    z = args[3].m
    between = (abs(z.real - 0.5) < 0.45) & (z.imag > -1e8)
    return cases(args, (z.imag >= _START, _at_infinity), (between, _continued))


def _at_infinity(a: Scaled, b: Scaled, c: Scaled, w: Scaled) -> Scaled:
    return power(w, -a) * series(2, a, a - c + 1, a - b + 1, w.inverse())


def _continued(a: Scaled, b: Scaled, c: Scaled, w: Scaled) -> Scaled:
    """Go down a vertical line. The error of each step is carried by the steps after it."""
    size = max(np.size(x.m) for x in (a, b, c, w))
    target = np.broadcast_to(w.m, size)
    here = target.real + _START * 1j
    value = _at_infinity(a, b, c, lifted(here)).normalised()
    slope = (-a * _at_infinity(a + 1, b + 1, c + 1, lifted(here))).rescaled(value.s)
    state, scale = np.array([value.m, slope.m]), value.s.copy()
    errors, steps = [np.array([value.e, slope.e])], []
    noise = np.broadcast_to(2 * unit(state) + (a.e + b.e + c.e) / (1 + abs(a.m) + abs(b.m)), size)
    while len(live := np.flatnonzero(here != target)):
        at = here[live]
        height = at.imag - 0.45 * np.minimum(abs(at), abs(1 - at))
        here[live] = at.real + 1j * np.maximum(height, target.imag[live])
        matrix, mass = _step(a[live].m, b[live].m, c[live].m, at, here[live] - at)
        old = state[:, live]
        new = (matrix * old).sum(axis=1)
        shift = np.rint(np.log(abs(new).sum(axis=0)))
        factor = np.exp(-shift)
        state[:, live], scale[live] = new * factor, scale[live] + shift
        errors.append((mass * modulus(old)).sum(axis=1) * factor * noise[live])
        steps.append((live, matrix * factor))
    row, e = np.array([np.ones(size, state.dtype), np.zeros(size)]), abs(state[1]) * w.e
    for (live, matrix), error in zip(steps[::-1], errors[:0:-1], strict=True):
        e[live] += (abs(row[:, live]) * error).sum(axis=0)
        row[:, live] = (row[:, None, live] * matrix).sum(axis=0)
    return Scaled(state[0], e + (abs(row) * errors[0]).sum(axis=0), scale)


def _step(a: Array, b: Array, c: Array, w: Array, h: Array) -> tuple[Array, Array]:
    """The matrix that takes (y, y') from w to w + h, and the size of the terms that make it."""
    lead = h / (w * (1 - w))
    drift, tilt, square = (c - (a + b + 1) * w) * lead, (1 - 2 * w) * lead, h * lead
    before, last = np.array([1 + 0 * h, 0 * h]), np.array([0 * h, h])
    value, slope, mass = before + last, last.copy(), modulus(last)
    value_mass, slope_mass = modulus(before) + 2 * mass, 2 * mass
    eps, head = unit(h), (0 * value, 0 * slope)
    for k in range(400):
        one = last.real.dtype.type(1)
        first = (a + k) * (b + k) * square * (one / ((k + 1) * (k + 2)))
        before, last = last, first * before - (drift + k * tilt) * (one / (k + 2)) * last
        value += last
        slope += (k + 2) * last
        mass = modulus(last) * ((k + 3) * unit(last) / eps)
        value_mass += mass
        slope_mass += (k + 2) * mass
        if k % 4 < 3:
            continue
        rest = (modulus(before) * k + modulus(last) * (k + 3)) * k
        if not np.any(rest > eps * slope_mass):
            found = np.array([head[0] + value, (head[1] + slope) / h])
            return found, np.array([value_mass, slope_mass / modulus(h)])
        if is_long(last) and not np.any(rest * EPS > 8 * eps * slope_mass):  # doubles will do now
            head, value, slope = (value, slope), *np.zeros((2, *last.shape), complex)
            a, b, drift, tilt, square = map(in_doubles, (a, b, drift, tilt, square))
            before, last = in_doubles(before), in_doubles(last)
    return np.full((2, 2, len(h)), np.nan), np.full((2, 2, len(h)), np.inf)
