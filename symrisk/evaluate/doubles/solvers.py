"""Many polynomials, linear systems or equations at once, each with a bound on its error.

LAPACK works in doubles; what it gives is refined in the precision of the entries.
"""

from collections.abc import Callable, Sequence

import numpy as np

from symrisk.evaluate.doubles.scaled import (
    EPS,
    TINY,
    Array,
    Scaled,
    in_doubles,
    lifted,
    modulus,
    unit,
)


def _stacked(parts: Sequence[Array], size: int) -> Array:
    return np.stack([np.broadcast_to(x, size) for x in parts], axis=1)


def _tidy(m: Array, e: Array, s: Array = None) -> Scaled:
    return Scaled(np.ascontiguousarray(m if m.imag.any() else m.real), e, s)


def polynomial_roots(*coefficients: Scaled) -> list[Scaled]:
    """Eigenvalues of the companion matrix, polished; a root is within about |p/p'| of each."""
    plain = [c.plain() for c in coefficients]
    size, n = max(np.size(c.m) for c in plain), len(plain) - 1
    c, errors = _stacked([x.m for x in plain], size), _stacked([x.e for x in plain], size)
    companion = np.zeros((size, n, n), in_doubles(c[:1]).dtype)
    companion[:, 0] = np.nan_to_num(in_doubles(-c[:, 1:] / c[:, :1]), posinf=0, neginf=0)
    companion[:, np.arange(1, n), np.arange(n - 1)] = 1
    roots: Array = np.linalg.eigvals(companion)
    roots = roots.astype(np.result_type(roots, c))
    for polish in (True, True, False):
        p, slope, noise = (np.zeros(roots.shape, t) for t in (roots.dtype, roots.dtype, float))
        for j in range(n + 1):
            slope = slope * roots + p
            product = p * roots
            p = product + c[:, j, None]
            noise = (
                noise * modulus(roots)
                + errors[:, j, None]
                + unit(p) * (2 * modulus(product) + modulus(p))
            )
        if polish:
            roots = np.sort(roots - p / slope, axis=1)
    e = 1.1 * (modulus(p) + noise) / modulus(slope)
    near = in_doubles(roots)
    gaps = abs(near[:, :, None] - near[:, None, :]) + np.diag(np.full(n, np.inf))
    sure = (gaps.min(axis=2) > 100 * n * (e + EPS * abs(near))).all(axis=1) & (
        modulus(c[:, 0]) > errors[:, 0]
    )
    ordered = np.diff(roots.real, axis=1) > e[:, 1:] + e[:, :-1]
    sure &= (ordered | (roots[:, 1:] == roots[:, :-1].conj())).all(axis=1)
    return [_tidy(roots[:, k], np.where(sure, e[:, k], np.inf)) for k in range(n)]


def linear_solution(n: int, *entries: Scaled) -> list[Scaled]:
    """Solve the equilibrated system; |dx| <= |A^-1| (|residual| + |db| + |dA| |x|)."""
    size = max(np.size(x.m) for x in entries)
    m, e, s = (
        _stacked([getattr(x, part) for x in entries], size).reshape(size, n, n + 1)
        for part in ("m", "e", "scale")
    )
    logs = np.log(modulus(m) + e) + in_doubles(s)
    columns = np.nan_to_num(np.rint(logs.max(axis=1, keepdims=True)), neginf=0)
    rows = np.nan_to_num(np.rint((logs - columns)[:, :, :n].max(axis=2, keepdims=True)), neginf=0)
    columns[:, :, n:] = np.nan_to_num(
        np.rint((logs - rows)[:, :, n:].max(axis=1, keepdims=True)), neginf=0
    )
    factor = np.exp(np.minimum(s - columns - rows, 700), dtype=m.real.dtype)
    m, e = m * factor, (e + (n + 3) * unit(m) * modulus(m)) * in_doubles(factor) + TINY
    a, b = m[:, :, :n].copy(), m[:, :, n:]
    bad = ~(modulus(np.linalg.det(in_doubles(a))) > 0) | ~np.isfinite(m).all(axis=(1, 2))
    a[bad] = np.eye(n)
    inverse = np.linalg.inv(in_doubles(a))
    x = inverse @ b
    x += inverse @ (b - a @ x)
    error = 1.1 * modulus(inverse) @ (modulus(b - a @ x) + e[:, :, n:] + e[:, :, :n] @ modulus(x))
    blur = e[:, :, :n] + (EPS - unit(m)) * modulus(a)  # the inverse is that of a matrix in doubles
    error[bad | ~((modulus(inverse) @ blur).sum(axis=2).max(axis=1) < 0.01)] = np.inf
    scales = columns[:, 0, n:] - columns[:, 0, :n]
    found = [_tidy(x[:, k, 0], error[:, k, 0], scales[:, k]) for k in range(n)]
    return [x.plain() if abs(x.s).max() < 90 else x for x in found]


def sign_change(g: Callable[[Scaled], Scaled], low: Scaled, high: Scaled, size: int) -> Scaled:
    """The point at which g changes sign, by bisection between points where its sign is certain."""

    def sign(x: Array) -> Array:
        y = g(lifted(x)).real()
        return np.where(abs(y.m) > y.e, np.sign(y.m), 0)

    start, stop = (np.broadcast_to(end.plain().real().short().m, size) for end in (low, high))
    points = {side: np.full(size, np.nan) for side in (1, -1)}
    for k in (1, 2, 3, 5, 8, 12, 18, 26, 36):
        width = np.where(np.isinf(stop), 1.0, stop - start)
        far = np.where(np.isinf(stop), start + 2.0**k, stop - width / 2**k)
        for x in (start + width / 2**k, far):
            found = sign(x)
            for side, known in points.items():
                np.copyto(known, x, where=np.isnan(known) & (found == side))
        if not np.isnan(points[1] + points[-1]).any():
            break
    ends = []
    for side in (1, -1):  # close in from each side on where the sign is no longer certain
        sure, other = points[side], points[-side]
        for _ in range(90):
            middle = (sure + other) / 2
            found = sign(middle)
            sure, other = (
                np.where(found == side, middle, sure),
                np.where(found == side, other, middle),
            )
            points[-side] = np.where(found == -side, middle, points[-side])
            if not np.any(abs(sure - other) > 8 * EPS * abs(sure)):
                break
        points[side] = sure
        ends.append(sure)
    return Scaled((ends[0] + ends[1]) / 2, abs(ends[0] - ends[1]) / 2 + EPS * abs(ends[0]))


def right_roots(g: Callable[[Array, Scaled], Scaled], count: int, scale: Array) -> list[Scaled]:
    """The `count` roots with Re s > 0 of each g(places, s), by Aberth's steps from around `scale`.

    As they are counted, any that many distinct ones are all. Each is within about |g/g'| of its
    last point, where the slope is a difference.
    """
    turns = np.exp(1j * np.pi * (2 * np.arange(count) / count + 1 / 7))
    roots = scale[:, None] * (1 + turns / 2)
    errors, live = np.full(roots.shape, np.inf), np.arange(len(roots))
    for _ in range(60):
        x, places = roots[live], np.repeat(live, count)
        h = in_doubles(x.real).ravel() * 2.0**-22
        here, there = (g(places, lifted(x.ravel() + step)).plain() for step in (0, h))
        slope = ((there.m - here.m) / h).reshape(x.shape)
        value, noise = here.m.reshape(x.shape), (here.e + 0 * h).reshape(x.shape)
        gaps = x[:, :, None] - x[:, None, :] + np.diag(np.full(count, np.inf))
        step = value / (slope - value * (1 / gaps).sum(axis=2))
        e = 1.5 * (modulus(value) + noise) / modulus(slope)
        settled = (modulus(value) <= noise + 4 * unit(x) * modulus(x * slope)).all(axis=1)
        clear = (e < 2.0**-30 * x.real) & (modulus(gaps).min(axis=2) > 2.0**-12 * modulus(x))
        errors[live] = np.where((settled & clear.all(axis=1))[:, None], e, np.inf)
        going = ~settled & np.isfinite(step).all(axis=1)
        step *= np.where(step.real < x.real, 1, x.real / step.real * 7 / 8)
        roots[live[going]], live = (x - step)[going], live[going]
        if not len(live):
            break
    errors = errors.max(axis=1, keepdims=True) + 0 * errors
    order = np.argsort(roots.real + 2.0**-20 * roots.imag, axis=1)
    roots = np.take_along_axis(roots, order, axis=1)
    apart = np.diff(roots.real, axis=1) > 2 * errors[:, 1:]
    twins = modulus(roots[:, 1:] - roots[:, :-1].conj()) <= 2 * errors[:, 1:]
    errors[~(apart | twins).all(axis=1)] = np.inf
    roots = np.where(abs(roots.imag) <= errors, roots.real, roots)
    return [_tidy(roots[:, k], errors[:, k]) for k in range(count)]
