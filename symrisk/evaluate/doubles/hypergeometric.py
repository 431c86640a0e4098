"""Hypergeometric functions in doubles. Where these forms lose digits, their error bound says so."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from symrisk.evaluate.doubles.scaled import (
    EPS,
    Array,
    Scaled,
    cases,
    exp,
    in_doubles,
    lifted,
    log,
    merged,
    modulus,
    power,
    rounded,
    unit,
)

_MOST_TERMS = 2400
_STRIDE = 8  # terms between two looks at convergence


def gamma(x: Scaled) -> Scaled:
    from scipy import special

    x = x.plain().short()
    moved = 1.01 * abs(special.psi(x.m)) * x.e
    if not x.is_complex and np.max(abs(x.m)) < 33:
        m = special.gamma(x.m)
        return Scaled(m, abs(m) * (moved + 16 * EPS)).only(moved < 1e-3)
    logarithm = special.loggamma(x.m) if x.is_complex else special.gammaln(x.m)
    error = moved + EPS * (4 * abs(logarithm) + (64 + 4 * abs(x.m) if x.is_complex else 16))
    result = exp(Scaled(logarithm, error)).only(moved < 1e-3)
    return result if x.is_complex else result * lifted(special.gammasgn(x.m))


def reciprocal_gamma(x: Scaled) -> Scaled:
    pole = (x.e == 0) & (x.m.real <= 0) & (x.m == np.rint(x.m.real))
    return cases([x], (pole, lambda x: lifted(0.0)), (True, lambda x: gamma(x).inverse()))


def series(p: int, *args: Scaled) -> Scaled:
    """pFq by its series; if that diverges, up to a negligible term.

    Term k is off by k times the error of one step, plus what the parameters' errors do to it.
    """
    *parameters, z = args
    size = max(np.size(x.m) for x in args)
    kind = np.result_type(*(x.m for x in args))
    out = np.full((5, size), np.nan, kind)  # sum, sum of |t|, sum of the partial sums of |t|, s, k
    places, live = (
        np.arange(size),
        [x.m.astype(np.result_type(x.m, np.finfo(kind).dtype)) for x in args],
    )
    term, total = np.ones(size, kind), np.ones(size, kind)
    eps, mass, piled, scale = unit(out), np.ones(size), np.zeros(size), np.zeros(size)
    for start in range(0, _MOST_TERMS, _STRIDE):
        for k in range(start, start + _STRIDE):
            top, bottom = live[-1], k + 1.0
            for a in live[:p]:
                top = top * (a + k)
            for b in live[p:-1]:
                bottom = bottom * (b + k)
            term *= top
            term /= bottom
            total += term
            piled += mass
            mass += modulus(term)
        k = start + _STRIDE
        *rough, argument = map(in_doubles, live)
        ratio = _later_ratio(rough[:p], rough[p:], argument, k)
        done = (term == 0) | (modulus(term) < eps / 8 * mass * (1 - ratio))
        over = done | ~np.isfinite(mass) | ((ratio > 1) & (p > len(live) - p))
        if mass.max() > 1e100:
            shift = np.where(mass > 1e100, 230.0, 0.0)
            scale += shift
            term, total, mass, piled = (
                x * np.exp(-shift, dtype=x.real.dtype) for x in (term, total, mass, piled)
            )
        if 4 * np.count_nonzero(over) >= len(places) or k == _MOST_TERMS:
            for row, x in zip(out, (total, mass, piled, scale, np.full(len(mass), k)), strict=True):
                row[places[done]] = x[done]
            keep = np.flatnonzero(~over)
            if not len(keep):
                break
            places, term, total = places[keep], term[keep], total[keep]
            mass, piled, scale = mass[keep], piled[keep], scale[keep]
            live = [x[keep] if np.ndim(x) else x for x in live]
    total, (mass, piled, scale, count) = out[0], out[1:].real
    moment = np.maximum(count * mass - piled, 0)  # the sum of k |t_k|
    step = z.relative + eps * (len(args) + 1) * (2 if kind.kind == "c" else 1)
    moved = sum(_sensitivity(x, count) for x in parameters)
    e = moment * step + mass * (eps * (2 + np.sqrt(count))) + (mass - np.exp(-scale)) * moved
    return Scaled(total, e, scale if np.any(scale > 0) else None)


def _later_ratio(upper: Sequence[Array], lower: Sequence[Array], z: Array, k: int) -> Array:
    """A bound on the ratios of all terms from k on; for a divergent series, the next ratio."""
    bottoms = [np.maximum(b.real + k, 0) for b in lower] + [k + 1.0]
    tops = [abs(a) + k for a in upper]
    if len(tops) > len(bottoms):
        return abs(z * np.prod(np.broadcast_arrays(*(a + k for a in upper)), axis=0)) / (k + 1)
    best = np.inf
    for order in (bottoms, bottoms[::-1]):
        ratio = abs(z)
        for i, bottom in enumerate(order):
            ratio = ratio * np.maximum(tops[i] / bottom, 1) if i < len(tops) else ratio / bottom
        best = np.fmin(best, ratio)
    return best


def _sensitivity(a: Scaled, count: Array) -> Array:
    """A bound on the relative change of (a)_k, k <= count, over the error of a."""
    if not np.any(a.e):
        return 0.0
    nearest = abs(a.m + np.maximum(np.rint(-a.m.real), 0))
    spread = np.log1p(count / np.maximum(a.m.real, 0.5)) * np.where(a.m.real > 0, 1, 2)
    return a.e * (1 / (nearest + 5e-300) + spread)


def pfq(p: int, *args: Scaled) -> Scaled:
    args = tuple(x.plain() for x in args)
    z = args[-1].m
    if (p, len(args)) == (1, 3):
        return cases(args, (z.real < 0, _kummer_reflected), (True, _kummer))
    if (p, len(args)) == (2, 4):
        direct = (abs(z) <= abs(z / (z - 1))) & (abs(z) < 0.97)
        at_one = (z == 1) & (args[-1].e == 0), _gauss_sum
        return cases(args, (direct, partial(series, 2)), (abs(z / (z - 1)) < 0.97, _pfaff), at_one)
    small = abs(z) < 0.97 if 2 * p == len(args) else (z.real > 0) | (abs(z) < 100)
    return cases(args, (small & (2 * p <= len(args)), partial(series, p)))


def _gauss_sum(a: Scaled, b: Scaled, c: Scaled, z: Scaled) -> Scaled:
    """2F1(a, b; c; 1) = Gamma(c) Gamma(c - a - b)/(Gamma(c - a) Gamma(c - b)), if it converges."""
    gap = c - a - b
    value = gamma(c) * gamma(gap) * reciprocal_gamma(c - a) * reciprocal_gamma(c - b)
    return value.only(gap.m.real > gap.e)


def _pfaff(a: Scaled, b: Scaled, c: Scaled, z: Scaled) -> Scaled:
    return power(1 - z, -a) * series(2, a, c - b, c, z / (z - 1))


def _kummer_reflected(a: Scaled, b: Scaled, z: Scaled) -> Scaled:
    """M(a, b, z) = exp(z) M(b - a, b, -z), whose terms do not alternate."""
    return cases(
        (a, b, z),
        (_is_far(b - a, b, -z), lambda a, b, z: _kummer_far(b - a, b, -z)),
        (True, lambda a, b, z: exp(z) * series(1, b - a, b, -z)),
    )


def _kummer(a: Scaled, b: Scaled, z: Scaled) -> Scaled:
    far = (_is_far(a, b, z), lambda a, b, z: exp(z) * _kummer_far(a, b, z))
    return cases((a, b, z), far, (True, partial(series, 1)))


def _is_far(a: Scaled, b: Scaled, z: Scaled) -> Array:
    gap, rest = abs(b.m - a.m), abs(1 - a.m)
    return (z.m.real > 100 + 4 * (gap + rest) + gap * rest / 3) & (z.m.imag == 0)


def _kummer_far(a: Scaled, b: Scaled, z: Scaled) -> Scaled:
    """exp(-z) M(a, b, z) for large z; the part that decays like exp(-z) goes into the error."""
    main = power(z, a - b) * reciprocal_gamma(a) * series(2, b - a, 1 - a, z.inverse())
    rest = exp(-z) * power(z, -a) * gamma(lifted(abs(b.m - a.m) + 2)) * 1e4
    return gamma(b) * (main + Scaled(np.zeros_like(rest.m), abs(rest.m), rest.s))


def tricomi(a: Scaled, b: Scaled, z: Scaled) -> Scaled:
    args = [x.plain().real() for x in (a, b, z)]
    valid = args[2].m > 0
    direct = (valid & (args[0].m > 0.01), lambda *args: _tricomi_integrals(*args)[0])
    return cases(args, direct, (valid & (args[0].m > -200), _tricomi_downwards))


def _tricomi_downwards(a: Scaled, b: Scaled, z: Scaled) -> Scaled:
    """The recurrence in a, in its stable direction, on ratios, whose errors do not pile up."""
    size = max(np.size(x.m) for x in (a, b, z))
    steps = np.broadcast_to(-np.floor(a.m - 0.01), size)
    here, above = _tricomi_integrals(a + lifted(steps), b, z)
    ratio, places, parts = (here / above).plain(), np.arange(size), []
    while len(places):
        top = a[places] + lifted(steps)
        ratio = top * 2 - b[places] + z[places] - top * (top - b[places] + 1) / ratio
        here, left = (here * ratio).normalised(), steps > 1
        parts.append((places[~left], here[~left]))
        places, steps, here, ratio = places[left], steps[left] - 1, here[left], ratio[left]
    return merged(size, parts)


def _tricomi_integrals(a: Scaled, b: Scaled, z: Scaled) -> tuple[Scaled, Scaled]:
    """U(a) and U(a + 1): Gamma(a) U = the integral of exp(-z t) t^a (1 + t)^c d(log t).

    The trapezoid rule starts from the peak, and takes ever longer steps towards t = 0.
    """
    a, b, z = a.short(), b.short(), z.short()
    c = b - a - 1
    lead = z.m - a.m - c.m
    root = np.sqrt(lead * lead + 4 * z.m * a.m)
    peak = np.where(lead > 0, 2 * a.m / (lead + root), (root - lead) / (2 * z.m))
    share = peak / (1 + peak)
    h = np.minimum(0.3 / np.sqrt(z.m * peak + abs(c.m) * share * (1 - share)), 0.17)
    stretch = 0.1 * np.minimum(1, 1 / (peak * (z.m + abs(c.m) + 1)))
    sums = np.zeros((5, np.size(peak)))  # all nodes, even nodes, for a + 1, two for the error
    for side in (1, -1):
        for j in range(side == -1, 600):
            push = stretch * np.exp(-side * j * h)
            y = side * j * h - push
            grown = np.exp(y)
            mixed = (1 + peak * grown) / (1 + peak)
            parts = (a.m * y, c.m * np.log(mixed), -z.m * peak * np.expm1(y))
            term = np.exp(sum(parts)) * (1 + push)
            sums[0] += term
            sums[1] += 2 * term * (j % 2 == 0)
            sums[2] += term * share * grown / mixed
            sums[3] += term * sum(map(abs, parts))
            sums[4] += term * abs(y)
            if not np.any(term > 1e-19):
                break
    total, even, higher, spread, width = sums
    ratio = np.where(term > 1e-17, np.inf, abs(even / total - 1) ** 1.75) + EPS * (
        24 + 2 * abs(c.m)
    )
    ratio += (spread * (4 * EPS + z.relative) + width * (a.e + c.e)) / total
    t = lifted(peak)
    front = exp(a * log(t) + c * rounded(np.log1p(peak), 2) - z * t) / gamma(a)
    first, second = (Scaled(x * h, x * h * ratio) for x in (total, higher))
    return front * first, front * second / a


def hermite(nu: Scaled, z: Scaled) -> Scaled:
    def right(nu: Scaled, z: Scaled) -> Scaled:
        return power(lifted(2.0), nu) * tricomi(nu * -0.5, lifted(0.5), z * z)

    def left(nu: Scaled, z: Scaled) -> Scaled:
        a, b = nu * -0.5, (1 - nu) * 0.5
        even = pfq(1, a, lifted(0.5), z * z) * reciprocal_gamma(b)
        odd = pfq(1, b, lifted(1.5), z * z) * reciprocal_gamma(a) * z * 2
        return power(lifted(2.0), nu) * (even - odd) * rounded(np.sqrt(np.pi), 2)

    nu, z = nu.plain(), z.plain().real()
    return cases((nu, z), (z.m > 1, right), (True, left))
