"""Arithmetic on balls: exact rationals for as long as possible, then real or complex balls."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import mpmath
import sympy as sp
from flint import acb, arb, ctx, fmpq, fmpz

Ball: TypeAlias = Any  # fmpq, arb or acb

TIE_BITS = 512  # from this precision on, two narrow balls that overlap count as equal
_EXACT_BITS = 20_000  # a longer rational power becomes a ball
_LOCK = threading.RLock()


class Indeterminate(ArithmeticError):
    """No finite ball came out: the point is singular, or the precision too low."""


class Singular(Indeterminate):
    """The same, where more precision cannot help."""


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work with `bits` bits. FLINT's precision is global, so one thread does at a time."""
    with _LOCK:
        before, ctx.prec = ctx.prec, bits
        try:
            yield
        finally:
            ctx.prec = before


class Keyed(tuple[Any, ...]):
    """A ball, or nested tuples of balls, as a key. `value` is what it stands for."""

    value: Any

    def __new__(cls, x: Any) -> "Keyed":
        key = super().__new__(cls, map(Keyed, x) if isinstance(x, tuple) else _parts(x))
        key.value = x
        return key


def _parts(x: Ball) -> tuple[Any, ...]:
    if type(x) is fmpq:
        return x.p, x.q
    if not x.is_finite():
        return (x.repr(),)
    return tuple(y.man_exp() for y in (x.real.mid(), x.imag.mid(), x.rad().mid()))


def inexact(x: Ball) -> Ball:
    return arb(x) if type(x) is fmpq else x


def narrowed(x: Ball) -> Ball:
    """`x` as a real ball if its imaginary part is exactly 0."""
    return x.real if type(x) is acb and x.imag.is_zero() else x


def may_vanish(x: Ball) -> bool:
    return bool(x.contains(0) if hasattr(x, "contains") else x == 0)


def is_infinite(x: Ball) -> bool:
    return type(x) is arb and not x.is_finite() and not x.is_nan() and x.rad().is_zero()


def finite(x: Ball) -> Ball:
    if type(x) is not fmpq and not x.is_finite():
        raise Indeterminate
    return narrowed(x)


def magnitude(x: Ball) -> float:
    """An integer just above log2 of the largest absolute value in `x`; -inf for 0."""
    top = inexact(x).abs_upper()
    if not top.is_finite():
        return float("inf")
    mantissa, exponent = top.man_exp()
    if mantissa == 0:
        return float("-inf")
    return max(-(10**300), min(10**300, int(exponent) + int(mantissa.bit_length())))


def accuracy(x: Ball) -> int:
    """The number of right bits."""
    return 10**9 if type(x) is fmpq else int(x.rel_accuracy_bits())


def midpoint(x: Ball) -> Ball:
    """The centre of a real ball, as a rational."""
    return x if type(x) is fmpq else x.mid().fmpq()


def widened(x: Ball, error: Ball) -> Ball:
    radius = arb(0, inexact(error).abs_upper())
    return x + (acb(radius, radius) if type(x) is acb else radius)


def real_part(x: Ball) -> Ball:
    """The real ball in a number that has to be real."""
    if type(x) is not acb:
        return x
    if not x.imag.contains(0):
        raise Singular("a complex number stands where a real one must")
    return x.real


def sign(x: Ball, scale: Ball = 1) -> int:
    """The sign of a real number. At high precision, a tiny ball around 0 is a tie."""
    x = real_part(x)
    if x > 0:
        return 1
    if x < 0:
        return -1
    if x == 0:
        return 0
    if ctx.prec >= TIE_BITS and magnitude(x) < min(0, magnitude(arb(0) + scale)) - ctx.prec // 2:
        return 0
    raise Indeterminate


def nearest_integer(x: Ball) -> Ball | None:
    """The integer that `x` is, to within its own narrow radius."""
    if type(x) is fmpq:
        return x if x.q == 1 else None
    if not x.is_finite() or magnitude(x.rad()) > -ctx.prec // 2:
        return None
    whole = x.unique_fmpz()
    return None if whole is None else fmpq(whole)


def floor(x: Ball) -> Ball:
    x = real_part(x)
    if type(x) is fmpq:
        return fmpq(x.floor())
    if is_infinite(x):
        return x
    near = fmpq((midpoint(finite(x)) + fmpq(1, 2)).floor())
    if not x.rad() < 0.25:
        raise Indeterminate
    return near - 1 if sign(x - near) < 0 else near


def _off_the_cut(x: Ball) -> Ball:
    """A complex ball astride the negative axis is, at high precision, on it."""
    if type(x) is acb and ctx.prec >= TIE_BITS and x.real < 0 and x.imag.contains(0):
        return acb(x.real)
    return acb(x)


def _rational_power(base: Ball, exponent: Ball) -> Ball | None:
    if base.height_bits() * abs(exponent.p) > _EXACT_BITS:
        return None
    if exponent.q == 1:
        return base ** int(exponent.p)
    if base > 0 and exponent.q <= 12:
        root = fmpq(base.p.root(int(exponent.q)), base.q.root(int(exponent.q)))
        if root ** int(exponent.q) == base:
            return root ** int(exponent.p)
    return None


def power(base: Ball, exponent: Ball) -> Ball:
    """The principal value of base^exponent."""
    if exponent == 0 or base == 1:
        return fmpq(1)
    if base == 0:
        if inexact(exponent).real > 0:
            return fmpq(0)
        raise Singular
    if is_infinite(base) and (base > 0 or exponent < 0):
        return base if sign(exponent) > 0 else fmpq(0)
    if is_infinite(exponent):
        return exp(exponent * log(base))
    if type(exponent) is fmpq:
        if type(base) is fmpq and (exact := _rational_power(base, exponent)) is not None:
            return exact
        if exponent.q == 1:
            return finite(_integer_power(inexact(base), exponent.p))
    base = inexact(base)
    if type(base) is arb and type(exponent) is not acb and base > 0:
        return finite(base.sqrt() if exponent == fmpq(1, 2) else base ** inexact(exponent))
    return finite(_off_the_cut(base) ** acb(exponent))


def _integer_power(base: Ball, n: Any) -> Ball:
    if n == -1:
        return 1 / base
    return (acb(base) if type(base) is arb and base.contains(0) else base) ** fmpz(n)


def exp(x: Ball) -> Ball:
    if x == 0:
        return fmpq(1)
    if is_infinite(x):
        return x if x > 0 else fmpq(0)
    return finite(inexact(x).exp())


def log(x: Ball) -> Ball:
    if x == 1:
        return fmpq(0)
    if x == 0:
        raise Singular
    x = inexact(x)
    if is_infinite(x) and x > 0:
        return x
    return finite(x.log() if type(x) is arb and x > 0 else _off_the_cut(x).log())


def rational(number: Any) -> Ball:
    """A Python, NumPy, mpmath or SymPy number, exactly. Infinities become infinite balls."""
    if isinstance(number, fmpq | arb | acb):
        return number
    if isinstance(number, sp.Rational):
        return fmpq(number.p, number.q)
    if isinstance(number, float) and number - number == 0:
        return fmpq(*number.as_integer_ratio())
    if hasattr(number, "denominator"):
        return fmpq(int(number.numerator), int(number.denominator))
    raw = number._mpf_ if hasattr(number, "_mpf_") else mpmath.libmp.from_float(float(number))
    if raw in (mpmath.libmp.finf, mpmath.libmp.fninf):
        return arb.pos_inf() if raw == mpmath.libmp.finf else arb.neg_inf()
    if raw == mpmath.libmp.fnan:
        raise Singular("a value is not a number")
    return fmpq(*(int(part) for part in mpmath.libmp.to_rational(raw)))


def to_mpf(x: Ball, bits: int) -> Any:
    """The centre of a real ball as an mpmath number, whatever mpmath's own precision is."""
    if is_infinite(x):
        return mpmath.mp.make_mpf(mpmath.libmp.finf if x > 0 else mpmath.libmp.fninf)
    if type(x) is fmpq:
        raw = mpmath.libmp.from_rational(int(x.p), int(x.q), bits, "n")
    else:
        raw = mpmath.libmp.from_man_exp(*map(int, x.mid().man_exp()), bits, "n")
    return mpmath.mp.make_mpf(raw)
