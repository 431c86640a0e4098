"""Integrals on balls. The measured error of a rule is added to the radius of its result."""

from collections.abc import Callable
from functools import lru_cache
from itertools import count, pairwise
from math import cosh

from flint import arb, ctx, fmpq

from symrisk.errors import NotConverged
from symrisk.special import balls
from symrisk.special.balls import Ball, Indeterminate, magnitude

Integrand = Callable[[Ball], Ball]

_UNIT = 1 << 48  # the nodes are t = j / _UNIT
_FIRST_STEP = _UNIT // 2
_LAST_NODE = 10 * _UNIT  # there x is within 2^-25000 of its end


class Diverges(ArithmeticError):
    """The integrand or the terms do not decay; `args[0]` is the last of them."""


def integral(f: Integrand, low: Ball, high: Ball, goal: int) -> Ball:
    """The integral over low < high, to `goal` bits, by a double-exponential rule.

    The trapezoid rule in t converges geometrically after x = tanh(pi/2 sinh t), or
    x = exp(pi/2 sinh t) on a half-line, even if f is singular at an end. Only steps next to a
    term that matters are halved, so a sharp peak costs little.
    """
    if balls.is_infinite(low) and balls.is_infinite(high):
        return integral(f, low, fmpq(0), goal) + integral(f, fmpq(0), high, goal)
    if balls.is_infinite(low):
        return integral(lambda x: f(-x), -high, -low, goal)
    width = None if balls.is_infinite(high) else high - low

    def term(j: int) -> Ball:
        gap, weight = node(fmpq(j if width is None else abs(j), _UNIT), width is None, ctx.prec)
        if width is None:
            return balls.finite(f(low + gap) * weight)
        return balls.finite(f(low + width * gap if j < 0 else high - width * gap) * weight * width)

    terms = {0: term(0)}
    cut = sum(abs(_outwards(term, terms, step, goal)) for step in (_FIRST_STEP, -_FIRST_STEP))
    return balls.widened(_refined(term, terms, goal, cut), cut)


@lru_cache(maxsize=1 << 15)
def node(t: Ball, half_line: bool, bits: int) -> tuple[Ball, Ball]:
    """x(t) as a rational, and |x'(t)|, for the double-exponential rule at a rational t.

    As t grows, x runs from 0 to oo on the half-line, and otherwise from 1 down to 0.
    """
    with balls.precision(bits + 20):
        odd, even = arb(t).sinh_cosh()
        if half_line:
            gap = (arb.pi() / 2 * odd).exp()
            return balls.midpoint(gap), gap * even * arb.pi() / 2
        gap = 1 / (1 + (arb.pi() * odd).exp())
        return balls.midpoint(gap), gap * (1 - gap) * even * arb.pi()


def _outwards(term: Callable[[int], Ball], terms: dict[int, Ball], step: int, goal: int) -> Ball:
    """Add terms towards one end until they no longer matter; return a bound on the rest."""
    small = 0
    for j in count(step, step):
        before = terms[j - step]
        largest = max(map(magnitude, terms.values()))
        try:
            new = term(j)
            lost = balls.accuracy(new) < 1 and magnitude(new) >= magnitude(before)
            if lost and abs(j) >= 3 * _UNIT and abs(before) > 0:
                raise Indeterminate
        except Indeterminate:  # closer to the end than this precision can tell
            if small or (abs(j) >= 2.5 * _UNIT and 16 * abs(before) < abs(terms[j - 2 * step])):
                return before
            raise
        if lost and abs(j) >= 4 * _UNIT:  # rounding is all that is left, and that does not decay
            return before
        terms[j] = new
        growth = cosh(j / _UNIT) / cosh((j - step) / _UNIT) * (1 - 1e-12)
        if abs(j) >= 5 * _UNIT and abs(new) > growth * abs(before) and magnitude(new) >= largest:
            raise Diverges(new)
        matters = magnitude(terms[j]) > largest - goal - 6 or abs(terms[j]) > abs(before)
        small = 0 if matters else small + 1
        if small and abs(j) >= (2.5 if small > 1 else 3.5) * _UNIT:
            return terms[j]
        if abs(j) >= _LAST_NODE:
            break
    raise NotConverged(
        "An integral in the formula converges too slowly at an end to be evaluated. "
        "Move the parameters away from where it diverges, or use the numeric method."
    )


def _refined(term: Callable[[int], Ball], terms: dict[int, Ball], goal: int, cut: Ball) -> Ball:
    sizes = {j: magnitude(x) for j, x in terms.items()}
    total: Ball = sum(terms.values())
    mass: Ball = sum(abs(x) for x in terms.values())
    step, sums = _FIRST_STEP, [total / 2]
    while step > 1 and len(terms) < 250 * goal:
        floor = max(sizes.values()) - goal - 10
        new = [j + step // 2 for j in _open_steps(sizes, step, floor)]
        for j in new:
            terms[j] = term(j)
            sizes[j] = magnitude(terms[j])
            total, mass = total + terms[j], mass + abs(terms[j])
        step //= 2
        sums.append(total * step / _UNIT)
        if len(sums) >= 3:
            error = _error(sums)
            tolerance = mass.mid() * step / _UNIT / arb(2) ** goal
            if error <= tolerance or error <= 4 * sums[-1].rad() + cut.abs_upper():
                return balls.widened(sums[-1], error + tolerance / 4)
    raise NotConverged(
        "An integral in the formula did not converge: its integrand is singular inside the "
        "range, or oscillates too fast. Use the numeric method."
    )


def _open_steps(sizes: dict[int, float], step: int, floor: float) -> list[int]:
    """The left ends of the steps beside a term that matters, or beside an unresolved peak."""
    chosen = set()
    for j, size in sizes.items():
        left, right = sizes.get(j - step), sizes.get(j + step)
        peak = left is not None and right is not None and size >= max(left, right)
        if size > floor or (peak and size > min(left or 0, right or 0) + 4):
            chosen |= {j - step} if left is not None else set()
            chosen |= {j} if right is not None else set()
    return sorted(chosen)


def _error(sums: list[Ball]) -> Ball:
    """The last change, scaled down by the rate at which the changes have been shrinking."""
    before, last = (abs(y.mid() - x.mid()).upper() for x, y in pairwise(sums[-3:]))
    return (16 * last * last / before).upper() if before > 4096 * last else last


def short_integral(f: Integrand, low: Ball, high: Ball, goal: int, beside: Ball) -> Ball | None:
    """The integral of a function that is smooth up to both ends, by Clenshaw and Curtis's rule.

    The error may be 2^-goal of `beside`, to which the result will be added. None if that
    takes more nodes than the general rule.
    """
    width, values, sums = high - low, {}, []
    for level in range(1, goal.bit_length()):
        rule = _clenshaw_curtis(1 << level, ctx.prec)
        for place, gap, _ in rule:
            if place not in values:
                values[place] = balls.finite(f(low + width * gap))
        sums.append(width * sum(values[place] * weight for place, _, weight in rule))
        if level > 1:
            error = _error(sums) if level > 2 else abs(sums[1].mid() - sums[0].mid())
            if magnitude(error) < max(magnitude(sums[-1]), magnitude(beside)) - goal - 6:
                return balls.widened(sums[-1], error)
    return None


@lru_cache(maxsize=128)
def _clenshaw_curtis(n: int, bits: int) -> list[tuple[float, Ball, Ball]]:
    """For each node on [0, 1]: a name that all rules share, the node, and its weight."""
    with balls.precision(bits + 20):
        cosines = [arb.cos_pi_fmpq(fmpq(k, n)) for k in range(2 * n)]
        rule = []
        for k in range(n + 1):
            waves = (
                (1 if 2 * j == n else 2) * cosines[2 * j * k % (2 * n)] / (4 * j * j - 1)
                for j in range(1, n // 2 + 1)
            )
            weight = (1 - sum(waves)) / (2 * n if k in (0, n) else n)
            rule.append((k / n, balls.midpoint((1 - cosines[k]) / 2), weight))
    return rule


def piece(f: Integrand, low: Ball, high: Ball, goal: int) -> Ball:
    """The integral between two kinks. There f is mostly smooth, and Gauss's rule far quicker."""
    found = by_gauss(f, low, high, goal)
    return integral(f, low, high, goal) if found is None else found


def by_gauss(f: Integrand, low: Ball, high: Ball, goal: int) -> Ball | None:
    """None if f is not smooth enough up to both ends."""
    sums: list[Ball] = []
    for n in () if balls.is_infinite(low) or balls.is_infinite(high) else (5, 10, 20, 40):
        rule = _gauss_legendre(n * (1 + goal // 160), ctx.prec)
        values = [balls.finite(f(low + (high - low) * x)) for x, _ in rule]
        sums.append((high - low) * sum(y * w for y, (_, w) in zip(values, rule, strict=True)))
        if len(sums) > 2:
            error = _error(sums)
            if magnitude(error) < magnitude(sums[-1]) - goal or error < 4 * sums[-1].rad():
                inset = (high - low) / 2**40
                if _has_layer(f(low + inset), values) or _has_layer(f(high - inset), values[::-1]):
                    break
                return balls.widened(sums[-1], error)
            if magnitude(error) > magnitude(sums[-1]) - goal // 3:
                break
    return None


def _has_layer(at_end: Ball, values: list[Ball]) -> bool:
    """Whether f changes more before the first node of Gauss's rule than from there to the third."""
    return bool(abs(at_end - values[0]) > abs(values[0] - values[1]) + abs(values[1] - values[2]))


@lru_cache(maxsize=64)
def _gauss_legendre(n: int, bits: int) -> list[tuple[Ball, Ball]]:
    with balls.precision(bits + 20):
        roots = (arb.legendre_p_root(n, k, weight=True) for k in range(n))
        return [(balls.midpoint((1 - x) / 2), w / 2) for x, w in roots]
