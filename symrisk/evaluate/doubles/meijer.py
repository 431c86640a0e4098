"""Meijer's G function in doubles, for p < q and a positive argument."""

from collections.abc import Sequence
from functools import partial, reduce
from operator import add, mul

import numpy as np

from symrisk.evaluate.doubles import calculus
from symrisk.evaluate.doubles.hypergeometric import gamma, pfq, reciprocal_gamma
from symrisk.evaluate.doubles.scaled import Array, Scaled, cases, exp, lifted, log, power, rounded


def meijer_g(*args: Scaled) -> Scaled:
    """G^(m,n) for m, n, p, the p upper parameters, the lower ones and the argument."""
    (m, n, p), rest = (int(x.m) for x in args[:3]), [x.plain() for x in args[3:]]
    positive = (rest[-1].m.real > rest[-1].e) & (rest[-1].m.imag == 0)
    decays = n == 0 and m == len(rest) - p - 1 and not any(x.is_complex for x in rest)
    return cases(rest, (positive, partial(_barnes, p) if decays else partial(_slater, m, n, p)))


def _slater(m: int, n: int, p: int, *args: Scaled) -> Scaled:
    """The sum over h <= m of z^b_h times a pFq, which has no value where two poles coincide."""
    a, b, z = args[:p], args[p:-1], args[-1]
    terms = []
    for h in range(m):
        upper, lower = [1 + b[h] - x for x in a], [1 + b[h] - x for x in (*b[:h], *b[h + 1 :])]
        above = [*upper[:n], *(x - b[h] for j, x in enumerate(b[:m]) if j != h)]
        below = [*(x - b[h] for x in a[n:]), *lower[m - 1 :]]
        series = pfq(p, *upper, *lower, -z if (p - m - n) % 2 else z)
        terms.append(_gammas(above, below) * power(z, b[h]) * series)
    total: Scaled = reduce(add, terms)
    return total


def _gammas(above: Sequence[Scaled], below: Sequence[Scaled]) -> Scaled:
    return reduce(mul, [*map(gamma, above), *map(reciprocal_gamma, below)], lifted(1.0))


def _barnes(p: int, *args: Scaled) -> Scaled:
    """G^(q,0), as the integral of z^-s prod Gamma(b + s)/prod Gamma(a + s) over 2 pi i.

    The path is the vertical line through the saddle point, on which little cancels, and the
    trapezoid rule converges geometrically.
    """
    from scipy.special import psi

    *parameters, z = (x.short() for x in args)
    size = max(np.size(x.m) for x in args)
    low = np.max(
        np.broadcast_arrays(np.zeros(size) - np.inf, *(1 - x.m for x in parameters)), axis=0
    )
    high = low + 2 * z.m + 2 + sum(abs(x.m) for x in parameters)
    for _ in range(16):
        centre = (low + high) / 2
        slopes = [psi(x.m + centre) for x in parameters]
        rises = sum(slopes[p:]) - sum(slopes[:p]) > np.log(z.m)
        low, high = np.where(rises, low, centre), np.where(rises, centre, high)
    gaps = [x.m + centre for x in parameters[p:]]  # to the poles
    h = np.minimum(0.45 / np.sqrt(sum(1 / x for x in gaps)), 0.14 * np.min(gaps, axis=0))
    h, logarithm = h.astype(np.float32).astype(float), log(z)

    def term(first: int, places: Array, k: Scaled) -> Scaled:
        s = lifted(centre[places] + 1j * h[places] * (first + 2 * k.m))
        points = [x[places] + s for x in parameters]
        y = _gammas(points[p:], points[:p]) * exp(-s * logarithm[places])
        return y * lifted(np.where(s.m.imag == 0, 0.5, 1.0))

    even, odd = (calculus.infinite_sum(partial(term, k), 0.0, size) for k in (0, 1))
    total, gap = even + odd, even - odd
    change = abs(gap.m.real / total.m.real)  # from the rule with twice the step
    return Scaled(total.m.real, total.e + abs(total.m) * change**1.75, total.s) * rounded(
        h / np.pi, 4
    )
