"""Arrays of numbers m exp(s) that carry a bound on their error and do not overflow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from flint import acb, arb, fmpq

from symrisk.special import balls
from symrisk.special.balls import Ball

Array: TypeAlias = Any  # one-dimensional, or a NumPy scalar that stands for all its elements

EPS = 2.0**-53
TINY = 1e-295  # added to an error wherever a result may have underflowed
_PLAIN = 90.0  # exp(x) needs no scale up to this x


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
            return Scaled(m, self.e + other.e + EPS * abs(m))
        s = np.maximum(self.scale, other.scale)
        x, y = self.rescaled(s), other.rescaled(s)
        m = x.m + y.m
        return Scaled(m, x.e + y.e + EPS * abs(m), s)

    def __sub__(self, other: "Scaled | float") -> "Scaled":
        return self + -lifted(other)

    def __rsub__(self, other: float) -> "Scaled":
        return -self + other

    def __mul__(self, other: "Scaled | float") -> "Scaled":
        x, y = self, lifted(other)
        if np.ndim(y.m):
            x, y = y, x
        s = y.s if x.s is None else x.s if y.s is None else x.s + y.s
        m, size = x.m * y.m, abs(y.m)
        rounding = 3 * EPS if m.dtype.kind == "c" else EPS
        return Scaled(m, abs(x.m) * (y.e + rounding * size) + x.e * (size + y.e) + TINY, s)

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
        return self.e / (abs(self.m) + 5e-324)

    def inverse(self) -> "Scaled":
        m, ratio = 1 / self.m, self.relative
        ratio = ratio / np.maximum(1 - ratio, 0) + (4 * EPS if self.is_complex else EPS)
        return Scaled(m, abs(m) * ratio + TINY, None if self.s is None else -self.s)

    def rescaled(self, s: Array) -> "Scaled":
        factor = np.exp(self.scale - s)
        return Scaled(self.m * factor, (self.e + 3 * EPS * abs(self.m)) * factor + TINY, s)

    def plain(self) -> "Scaled":
        """The same with no scale."""
        if self.s is None:
            return self
        half = np.exp(self.s / 2)
        e = (self.e + 6 * EPS * abs(self.m)) * half * half
        return Scaled(self.m * half * half, e + 1e-320)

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


UNKNOWN = Scaled(np.float64("nan"), np.float64("inf"))


def from_ball(x: Ball) -> Scaled:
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
        return lifted(near) if fmpq(*near.as_integer_ratio()) == x else rounded(near)
    with balls.precision(192):
        x = balls.inexact(x) if s is None else x * arb(-float(s)).exp()
        m = np.complex128(complex(x)) if type(x) is acb else np.float64(float(x))
        return Scaled(m, np.float64(float(abs(x - acb(complex(m))).upper())), s)


def merged(size: int, parts: Sequence[tuple[Array, Scaled]]) -> Scaled:
    """One array from parts, each with the places that it fills."""
    kind = complex if any(part.is_complex for _, part in parts) else float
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
    e = abs(m) * (ratio + (4 * EPS if x.is_complex else 2 * EPS))
    if s is not None and np.min(s) < -1e9:  # far below anything, whatever the error of x
        gone = (x.m.real < -1e9) & (x.relative < 0.1)
        m, e, s = np.where(gone, 0, m), np.where(gone, 1, e), np.where(gone, s // 2, s)
    return Scaled(m, e, s)


def log(x: Scaled) -> Scaled:
    ratio = x.relative
    e = ratio / np.maximum(1 - ratio, 0)
    if x.is_complex:
        e = np.where((x.m.real < 0) & (abs(x.m.imag) <= x.e), np.inf, e + EPS)
    m = np.log(x.m + 0j if not x.is_complex and np.any(x.m < 0) else x.m)
    result = Scaled(m, e + 2 * EPS * abs(m))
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
    size = abs(x.m)
    e = np.where(x.e < size / 2, 0.6 * x.e / abs(m), 2 * np.sqrt(size + x.e) * (x.e > 0))
    result = Scaled(m, e + 2 * EPS * abs(m), None if x.s is None else x.s / 2)
    return result.only((x.m.real >= 0) | (abs(x.m.imag) > x.e)) if x.is_complex else result
