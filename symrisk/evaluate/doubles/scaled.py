"""Arrays of numbers m exp(s) that carry a bound on their error and do not overflow.

They are doubles, or long doubles for a second try. Each operation is charged the rounding of the
type that it ran in, so a step that knows only doubles costs digits, but no bound.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from flint import acb, arb, fmpq

from symrisk.special import balls
from symrisk.special.balls import Ball

Array: TypeAlias = Any  # one-dimensional, or a NumPy scalar that stands for all its elements

EPS = 2.0**-53
LONG_EPS = min(float(np.finfo(np.longdouble).eps), EPS)  # twice the unit, for the C library's sake
TINY = 1e-295  # added to an error wherever a result may have underflowed
_PLAIN = 90.0  # exp(x) needs no scale up to this x


def is_long(x: Array) -> bool:
    return bool(x.dtype.char in "gG")


def unit(x: Array) -> float:
    """The relative rounding error of an operation whose result has this type."""
    return LONG_EPS if is_long(x) else EPS


def in_doubles(x: Array) -> Array:
    return x.astype(complex if x.dtype.kind == "c" else float) if is_long(x) else x


def modulus(x: Array) -> Array:
    """|x| in doubles, which will do for a bound, and are many times quicker."""
    return abs(in_doubles(x))


@dataclass(slots=True)
class Scaled:
    """(m +- e) exp(s), real or complex. The scale s is a whole number, or None for 0.

    An element with no trustworthy value has nan or inf for m or e.
    """

    m: Array
    e: Array
    s: Array = None

    def __getitem__(self, index: Array) -> "Scaled":
        return Scaled(*(x[index] if np.ndim(x) else x for x in (self.m, self.e, self.s)))

    def __neg__(self) -> "Scaled":
        return Scaled(-self.m, self.e, self.s)

    def __add__(self, other: "Scaled | float") -> "Scaled":
        other = lifted(other)
        if self.s is None and other.s is None:
            m = self.m + other.m
            return Scaled(m, self.e + other.e + unit(m) * modulus(m))
        s = np.maximum(self.scale, other.scale)
        x, y = self.rescaled(s), other.rescaled(s)
        m = x.m + y.m
        return Scaled(m, x.e + y.e + unit(m) * modulus(m), s)

    def __sub__(self, other: "Scaled | float") -> "Scaled":
        return self + -lifted(other)

    def __rsub__(self, other: float) -> "Scaled":
        return -self + other

    def __mul__(self, other: "Scaled | float") -> "Scaled":
        x, y = self, lifted(other)
        if np.ndim(y.m):
            x, y = y, x
        s = y.s if x.s is None else x.s if y.s is None else x.s + y.s
        m, size = x.m * y.m, modulus(y.m)
        rounding = unit(m) * (3 if m.dtype.kind == "c" else 1)
        underflow = TINY if np.ndim(size) or y.m != 0 or np.ndim(y.e) or y.e else 0.0
        return Scaled(m, modulus(x.m) * (y.e + rounding * size) + x.e * (size + y.e) + underflow, s)

    __radd__, __rmul__ = __add__, __mul__

    def contains(self, x: float) -> bool:
        """Whether no element can be told from x, as for a ball."""
        plain = self.plain()
        return not np.any(abs(plain.m - x) > plain.e)

    def __truediv__(self, other: "Scaled | float") -> "Scaled":
        return self * lifted(other).inverse()

    @property
    def scale(self) -> Array:
        return 0.0 if self.s is None else self.s

    @property
    def is_complex(self) -> bool:
        return bool(self.m.dtype.kind == "c")

    @property
    def relative(self) -> Array:
        """The relative error; that of an exact 0 is 0."""
        return self.e / (modulus(self.m) + 5e-324)

    def inverse(self) -> "Scaled":
        m, ratio = 1 / self.m, self.relative
        ratio = ratio / np.maximum(1 - ratio, 0) + unit(m) * (4 if self.is_complex else 1)
        return Scaled(m, modulus(m) * ratio + TINY, None if self.s is None else -self.s)

    def rescaled(self, s: Array) -> "Scaled":
        factor = np.exp(self.scale - s, dtype=self.m.real.dtype)
        return Scaled(
            self.m * factor,
            (self.e + 3 * unit(self.m) * modulus(self.m)) * in_doubles(factor) + TINY,
            s,
        )

    def plain(self) -> "Scaled":
        """The same with no scale."""
        if self.s is None:
            return self
        half = np.exp(self.s / 2, dtype=self.m.real.dtype)
        e = (self.e + 6 * unit(self.m) * abs(self.m)) * half * half
        return Scaled(self.m * half * half, e + 1e-320)

    def long(self) -> "Scaled":
        """The same in long doubles."""
        kind = np.clongdouble if self.is_complex else np.longdouble
        return self if is_long(self.m) else Scaled(self.m.astype(kind), self.e, self.s)

    def short(self) -> "Scaled":
        """The same in doubles."""
        if not is_long(self.m) and not is_long(np.asarray(self.e)):
            return self
        m = in_doubles(self.m)
        e = (self.e + abs(self.m - m)) * (1 + 4 * EPS)
        s = None if self.s is None else np.float64(self.s)
        return Scaled(m, np.float64(np.where(e > 0, e + 5e-324, e)), s)

    def normalised(self) -> "Scaled":
        """The same with m near 1."""
        size = abs(self.m) + self.e
        return self.rescaled(self.scale + np.rint(np.log(np.where(size > 0, size, 1.0))))

    def real(self) -> "Scaled":
        """The real number that this has to be."""
        if not self.is_complex:
            return self
        return Scaled(self.m.real, np.where(abs(self.m.imag) <= self.e, self.e, np.inf), self.s)

    def only(self, valid: Array) -> "Scaled":
        return Scaled(self.m, np.where(valid, self.e, np.inf), self.s)


def lifted(x: "Scaled | complex | Array") -> Scaled:
    """Doubles, taken as exact."""
    if isinstance(x, Scaled):
        return x
    return Scaled(x if isinstance(x, np.ndarray) else np.multiply(x, 1.0), np.float64(0))


def rounded(x: "complex | Array", units: Array = 1) -> Scaled:
    """Doubles that are right to some units of rounding."""
    return Scaled(lifted(x).m, units * EPS * np.abs(x))


def as_typed(x: Array) -> Scaled:
    """Doubles in long doubles. One of up to 12 digits stands for the decimal that it prints as."""
    places = 11 - np.floor(np.log10(np.where(np.isfinite(x) & (x != 0), abs(x), 1)))
    places, back = np.unique(places, return_inverse=True)
    shift = (10 ** places.astype(np.longdouble))[back]
    decimal = np.rint(x * shift) / shift
    differs = (x * 2.0**12 % 1 > 0) | (abs(x) > 2.0**53) & (abs(x) < np.inf)
    typed = differs & (in_doubles(decimal) == x)
    return Scaled(np.where(typed, decimal, x), np.where(typed, 3 * LONG_EPS * abs(x), 0))


UNKNOWN = Scaled(np.float64("nan"), np.float64("inf"))


def from_ball(x: Ball, long: bool = False) -> Scaled:
    if balls.is_infinite(x):
        return lifted(float(x))
    size = balls.magnitude(x)
    if size == -np.inf:
        return lifted(0.0)
    if not abs(size) < 1e15:
        return Scaled(np.float64(0), np.float64(1), np.float64(-1e14)) if size < 0 else UNKNOWN
    s = None if abs(size) < 130 else np.float64(round(size * np.log(2)))
    if type(x) is fmpq and s is None:
        near = int(x.p) / int(x.q)
        if (exact := fmpq(*near.as_integer_ratio()) == x) or not long:
            return lifted(near) if exact else rounded(near)
    with balls.precision(192):
        x = balls.inexact(x) if s is None else x * arb(-float(s)).exp()
        m = np.complex128(complex(x)) if type(x) is acb else np.float64(float(x))
        rest = x - acb(complex(m))
        if not long:
            return Scaled(m, np.float64(float(abs(rest).upper())), s)
        low = complex(rest) if type(x) is acb else float(rest.real)
        m = lifted(m).long().m + low
        return Scaled(m, float(abs(rest - acb(low)).upper()) + unit(m) * modulus(m), s)


def merged(size: int, parts: Sequence[tuple[Array, Scaled]]) -> Scaled:
    """One array from parts, each with the places that it fills."""
    kind = np.result_type(float, *{part.m.dtype for _, part in parts})
    whole = Scaled(np.full(size, np.nan, kind), np.full(size, np.inf))
    if any(part.s is not None for _, part in parts):
        whole.s = np.zeros(size)
    for places, part in parts:
        whole.m[places], whole.e[places] = part.m, part.e
        if whole.s is not None:
            whole.s[places] = part.scale
    return whole


def cases(args: Sequence[Scaled], *options: tuple[Array, Callable[..., Scaled]]) -> Scaled:
    """At each element, the first function whose test holds there."""
    size = max(np.size(x.m) for x in args)
    left, parts = np.ones(size, bool), []
    for test, function in options:
        places = np.flatnonzero(left & test)
        if len(places) == size:
            return function(*args)
        if len(places):
            parts.append((places, function(*(x[places] for x in args))))
            left[places] = False
    return merged(size, parts) if size > 1 else UNKNOWN


def exp(x: Scaled) -> Scaled:
    x = x.plain()
    s = None if abs(x.m.real).max() < _PLAIN else np.rint(np.clip(x.m.real, -1e15, 1e15))
    m = np.exp(x.m if s is None else x.m - s)
    ratio = x.e * 1.001 if np.max(x.e) < 1e-3 else np.expm1(x.e)
    e = modulus(m) * (ratio + unit(m) * (4 if x.is_complex else 2))
    if s is not None and np.min(s) < -1e9:  # far below anything, whatever the error of x
        gone = (x.m.real < -1e9) & (x.relative < 0.1)
        m, e, s = np.where(gone, 0, m), np.where(gone, 1, e), np.where(gone, s // 2, s)
    return Scaled(m, e, s)


def log(x: Scaled) -> Scaled:
    ratio = x.relative
    e = ratio / np.maximum(1 - ratio, 0)
    if x.is_complex:
        e = np.where((x.m.real < 0) & (abs(x.m.imag) <= x.e), np.inf, e + unit(x.m))
    m = np.log(x.m + 0j if not x.is_complex and np.any(x.m < 0) else x.m)
    result = Scaled(m, e + 2 * unit(m) * modulus(m))
    return result if x.s is None else result + lifted(x.s)


def power(base: Scaled, exponent: Scaled) -> Scaled:
    if not np.ndim(exponent.m) and exponent.e == 0 and exponent.s is None:
        p = exponent.m
        if p.imag == 0 and 0 < abs(p) <= 8 and (2 * p.real).is_integer():
            result = _whole_power(
                *((base, int(abs(p))) if p.real % 1 == 0 else (sqrt(base), int(abs(2 * p))))
            )
            return result if p.real > 0 else result.inverse()
    exponent = exponent.plain()
    whole = (exponent.e == 0) & (exponent.m == np.rint(exponent.m.real))
    zero = (base.m == 0) & (base.e == 0)
    return cases(
        (base, exponent),
        (zero & (exponent.m.real > exponent.e), lambda x, p: lifted(0.0)),
        (whole & (exponent.m == 0), lambda x, p: lifted(1.0)),
        (whole & (base.m.real < 0), lambda x, p: exp(p * log(-x)) * lifted(1 - p.m.real % 2 * 2)),
        (True, lambda x, p: exp(p * log(x))),
    )


def _whole_power(x: Scaled, n: int) -> Scaled:
    if n == 1:
        return x
    half = _whole_power(x, n // 2)
    return half * half * x if n % 2 else half * half


def sqrt(x: Scaled) -> Scaled:
    if x.s is not None:
        x = x.rescaled(2 * np.floor(x.s / 2))
    m = np.sqrt(x.m + 0j if not x.is_complex and np.any(x.m < 0) else x.m)
    size = modulus(x.m)
    e = np.where(x.e < size / 2, 0.6 * x.e / modulus(m), 2 * np.sqrt(size + x.e) * (x.e > 0))
    result = Scaled(m, e + 2 * unit(m) * modulus(m), None if x.s is None else x.s / 2)
    return result.only((x.m.real >= 0) | (abs(x.m.imag) > x.e)) if x.is_complex else result
