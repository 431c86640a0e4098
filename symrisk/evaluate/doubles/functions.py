"""Functions in doubles, by the name of their SymPy class. Each bounds its own error."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from symrisk.evaluate.doubles import hypergeometric
from symrisk.evaluate.doubles.gauss import gauss_u
from symrisk.evaluate.doubles.hypergeometric import gamma, reciprocal_gamma, tricomi
from symrisk.evaluate.doubles.meijer import meijer_g
from symrisk.evaluate.doubles.scaled import (
    EPS,
    TINY,
    UNKNOWN,
    Array,
    Scaled,
    cases,
    exp,
    lifted,
    log,
    power,
    rounded,
    sqrt,
    unit,
)

Function = Callable[..., Scaled]

# Those that take long doubles. SciPy's functions do not.
_LONG = {"Pow", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "Abs", "re", "im", "conjugate"}
_LONG |= {"Min", "Max", "TricomiU", "HermiteH", "GaussU", "MeijerG"}


def function(name: str) -> Function | None:
    if name[0].isdigit():
        return partial(hypergeometric.pfq, int(name.split("F")[0]))
    f = _FUNCTIONS.get(name)
    return f if f is None or name in _LONG else lambda *args: f(*(x.short() for x in args))


def _scipy() -> Any:
    from scipy import special  # slow to import, and most formulas do without it

    return special


def _of_reals(f: Function) -> Function:
    return lambda *args: f(*(x.plain().real() for x in args))


def _wave(f: Callable[[Array], Array], x: Scaled) -> Scaled:
    x = x.plain()
    m = f(x.m)
    slope = np.cosh(abs(x.m.imag) + x.e) if x.is_complex else 1.0
    return Scaled(m, slope * x.e + 4 * unit(m) * abs(m))


def _small_slope(f: Callable[[Array], Array], x: Scaled) -> Scaled:
    """An odd real function whose slope is at most f(x)/x."""
    m = f(x.m)
    return Scaled(
        m, np.fmin(1.2 * x.e, 2 * abs(m) * x.relative + x.e * (x.relative > 0.5)) + 6 * EPS * abs(m)
    )


def _stepped(f: Callable[[Array], Array], x: Scaled) -> Scaled:
    slack = np.where(x.e > 0, x.e + 2 * EPS * abs(x.m), 0)
    return lifted(f(x.m)).only(f(x.m - slack) == f(x.m + slack))


def _extreme(pick: Callable[[Array, Array], Array], *args: Scaled) -> Scaled:
    def pair(x: Scaled, y: Scaled) -> Scaled:
        m = pick(x.m, y.m)
        apart = abs(x.m - y.m) > x.e + y.e
        return Scaled(m, np.where(apart, np.where(m == x.m, x.e, y.e), np.maximum(x.e, y.e)))

    return reduce(pair, args)


def _erfc(x: Scaled) -> Scaled:
    def right(x: Scaled) -> Scaled:
        m = _scipy().erfcx(x.m)
        return Scaled(m, m * (16 * EPS + 1.2 * x.e / np.maximum(1, x.m))) * exp(-(x * x))

    return cases([x], (x.m > 0, right), (True, lambda x: 1 - _small_slope(_scipy().erf, x)))


def _erfi(x: Scaled) -> Scaled:
    front = rounded(2 / np.sqrt(np.pi), 256)  # SciPy's Dawson function loses two digits near 0.01
    return _small_slope(_scipy().dawsn, x) * front * exp(x * x)


def _upper_gamma(a: Scaled, x: Scaled) -> Scaled:
    """Gamma(a, x) = x^a exp(-x) U(1, 1 + a, x), or Gamma(a) less the lower part."""
    return cases(
        (a, x),
        ((a.m > 0) & (x.m < a.m + 1), lambda a, x: gamma(a) - _lower_series(a, x)),
        (x.m > 1, lambda a, x: exp(a * log(x) - x) * _fraction(a, x)),
        (True, lambda a, x: exp(-x) * tricomi(1 - a, 1 - a, x)),
    )


def _fraction(a: Scaled, x: Scaled) -> Scaled:
    """U(1, 1 + a, x) by Legendre's continued fraction, from the back; two depths must agree."""

    def convergent(depth: int) -> Array:
        tail = 0.0
        for k in range(depth, 0, -1):
            tail = k * (k - a.m) / (x.m + (2 * k + 1) - a.m - tail)
        return 1 / (x.m + 1 - a.m - tail)

    depth = int(min(12 + 110 / np.min(x.m) + 3 * np.sqrt(np.max(abs(a.m))), 1000))
    m, coarse = convergent(depth * 4 // 3), convergent(depth)
    moved = (a.e + x.e + 2 * EPS * (x.m + abs(a.m))) * 2 * abs(m)
    return Scaled(m, abs(m - coarse) + abs(m) * (moved + 16 * EPS))


def _lower_series(a: Scaled, x: Scaled) -> Scaled:
    return power(x, a) * exp(-x) * hypergeometric.series(1, lifted(1.0), a + 1, x) / a


def _lower_gamma(a: Scaled, x: Scaled) -> Scaled:
    return cases(
        (a, x),
        (x.m < 0, lambda a, x: power(x, a) * hypergeometric.series(1, a, a + 1, -x) / a),
        (x.m < np.maximum(a.m + 1, 2), _lower_series),
        (True, lambda a, x: gamma(a) - _upper_gamma(a, x)),
    )


def _expint(nu: Scaled, x: Scaled) -> Scaled:
    return power(x, nu - 1) * _upper_gamma(1 - nu, x)


def _ei(x: Scaled) -> Scaled:
    m, slope = _scipy().expi(x.m), np.exp(x.m) / abs(x.m)
    units = np.where(x.m > 30, 1000, 32)  # SciPy's asymptotic series starts too early
    e = slope * (1.01 * x.e + 32 * EPS * np.minimum(abs(x.m), 1)) + units * EPS * abs(m)
    return Scaled(m, e + TINY)


def _modified_bessel(growing: bool, nu: Scaled, z: Scaled) -> Scaled:
    special = _scipy()
    if not np.ndim(nu.m) and nu.e == 0 and nu.m in (0, 1):
        name, units = f"{'i' if growing else 'k'}{int(nu.m)}e", 24.0
        m = getattr(special, name)(z.m)
    else:
        m = (special.ive if growing else special.kve)(nu.m, z.m)
        units = 1200 + 16 * (abs(nu.m) + abs(np.log(abs(m) + TINY)))
    ratio = units * EPS + (abs(nu.m) + 1) * z.relative
    ratio = ratio + nu.e * (2 + np.log1p((2 * abs(nu.m) + 2) / (z.m + TINY)))
    valid = (z.m >= 0) & (ratio < 1e-3) & ((nu.m >= 0) | (not growing))
    return Scaled(m, m * ratio + TINY).only(valid) * exp(z if growing else -z)


def _bessel(first_kind: bool, nu: Scaled, z: Scaled) -> Scaled:
    j, y = _scipy().jv(nu.m, z.m), _scipy().yv(nu.m, z.m)
    size = np.where(first_kind & (z.m < nu.m), abs(j), np.hypot(j, y))
    ratio = EPS * (1200 + 16 * (abs(nu.m) + z.m + abs(np.log(size)))) + z.e
    ratio += (abs(nu.m) + 1) * z.relative + nu.e * (4 + np.log1p((2 * abs(nu.m) + 2) / z.m))
    return Scaled(j if first_kind else y, size * ratio + TINY).only(z.m > 0)


def _airy(which: int, z: Scaled) -> Scaled:
    """Ai, Ai', Bi or Bi'."""

    def right(z: Scaled) -> Scaled:
        m = _scipy().airye(z.m)[which]
        growth = z * sqrt(z) * rounded(2 / 3 if which > 1 else -2 / 3)
        return Scaled(m, abs(m) * (1200 * EPS + 2 * z.relative)) * exp(growth)

    def left(z: Scaled) -> Scaled:
        values = _scipy().airy(z.m)
        size = np.hypot(values[which % 2], values[which % 2 + 2])
        steep = 2 + np.sqrt(abs(z.m))
        return Scaled(values[which], size * steep * (z.e + EPS * (64 + 8 * abs(z.m))))

    return cases([z], (z.m > 1, right), (True, left))


def _lambert(x: Scaled, branch: Scaled | None = None) -> Scaled:
    if branch is not None and np.ndim(branch.m):
        return UNKNOWN
    w = _scipy().lambertw(x.m, 0 if branch is None else int(branch.m), tol=1e-15)
    residual = abs(w.real * np.exp(w.real) - x.m) + x.e + 6 * EPS * abs(x.m)
    e = 1.1 * residual / abs(np.exp(w.real) * (1 + w.real)) + EPS * abs(w)
    return Scaled(w.real, e).only((w.imag == 0) & (e < 1e-3 * abs(1 + w)))


def _digamma(order: Scaled, x: Scaled) -> Scaled:
    m = _scipy().psi(x.m)
    e = 16 * EPS * (abs(m) + 1) + x.e * (1 / x.m + 1 / x.m**2)
    return Scaled(m, e).only((order.m == 0) & (x.m > 0))


def _binomial(n: Scaled, k: Scaled) -> Scaled:
    return gamma(n + 1) * reciprocal_gamma(k + 1) * reciprocal_gamma(_whole_gap(n, k) + 1)


def _whole_gap(n: Scaled, k: Scaled) -> Scaled:
    gap = n - k
    whole = (n.e == 0) & (k.e == 0) & (n.m == np.rint(n.m)) & (k.m == np.rint(k.m))
    return Scaled(gap.m, np.where(whole, 0, gap.e))


_FUNCTIONS: dict[str, Function] = {
    "Pow": power,
    "exp": exp,
    "log": log,
    "sin": partial(_wave, np.sin),
    "cos": partial(_wave, np.cos),
    "tan": lambda x: _wave(np.sin, x) / _wave(np.cos, x),
    "sinh": lambda x: (exp(x) - exp(-x)) * 0.5,
    "cosh": lambda x: (exp(x) + exp(-x)) * 0.5,
    "tanh": _of_reals(partial(_small_slope, np.tanh)),
    "atan": _of_reals(partial(_small_slope, np.arctan)),
    "asinh": _of_reals(partial(_small_slope, np.arcsinh)),
    "Abs": lambda x: Scaled(abs(x.m), x.e + 2 * unit(x.m) * abs(x.m) * x.is_complex, x.s),
    "re": lambda x: Scaled(x.m.real, x.e, x.s),
    "im": lambda x: Scaled(x.m.imag, x.e * x.is_complex, x.s),
    "conjugate": lambda x: Scaled(np.conj(x.m), x.e, x.s),
    "sign": _of_reals(partial(_stepped, np.sign)),
    "floor": _of_reals(partial(_stepped, np.floor)),
    "ceiling": _of_reals(partial(_stepped, np.ceil)),
    "Min": _of_reals(partial(_extreme, np.minimum)),
    "Max": _of_reals(partial(_extreme, np.maximum)),
    "erf": _of_reals(lambda x: _small_slope(_scipy().erf, x)),
    "erfc": _of_reals(_erfc),
    "erfi": _of_reals(_erfi),
    "gamma": gamma,
    "factorial": lambda n: gamma(n + 1),
    "binomial": _of_reals(_binomial),
    "RisingFactorial": lambda x, n: gamma(x + n) / gamma(x),
    "beta": lambda a, b: gamma(a) * gamma(b) / gamma(a + b),
    "polygamma": _of_reals(_digamma),
    "uppergamma": _of_reals(_upper_gamma),
    "lowergamma": _of_reals(_lower_gamma),
    "expint": _of_reals(_expint),
    "Ei": _of_reals(_ei),
    "besseli": _of_reals(partial(_modified_bessel, True)),
    "besselk": _of_reals(partial(_modified_bessel, False)),
    "besselj": _of_reals(partial(_bessel, True)),
    "bessely": _of_reals(partial(_bessel, False)),
    **{
        name: _of_reals(partial(_airy, which))
        for which, name in enumerate(("airyai", "airyaiprime", "airybi", "airybiprime"))
    },
    "LambertW": _of_reals(_lambert),
    "TricomiU": tricomi,
    "HermiteH": hypergeometric.hermite,
    "GaussU": gauss_u,
    "MeijerG": meijer_g,
}
