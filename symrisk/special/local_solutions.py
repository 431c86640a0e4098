"""The solutions of a linear ODE near one point, as series on balls.

In a local variable x the operator is the sum of x^m Q_m(theta), with theta = x d/dx. A series
with the coefficients a_n, from the power rho on, then obeys sum_m Q_m(rho + n - m) a_(n-m) = 0.
A ball that holds 0 counts as 0, since that is how the structure of an equation shows.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, cmp_to_key
from itertools import count, islice, zip_longest
from typing import Any

from flint import acb, acb_poly, arb, arb_mat, arb_poly, fmpq

from symrisk.special import balls
from symrisk.special.ball_solvers import distinct_roots, nullspace
from symrisk.special.balls import Ball, Indeterminate, may_vanish

Polynomial = Sequence[Ball]  # from the constant up
ThetaForm = dict[tuple[int, int], Ball]  # (m, i) to the coefficient of x^m theta^i


def theta_form(ode: Sequence[Polynomial], point: Ball, scale: Ball) -> ThetaForm:
    """The sum of ode[k](u) D^k in x, for u = point + scale x, or scale/x at an infinite point."""
    far = balls.is_infinite(point)
    form: ThetaForm = {}
    falling = [1]  # u^k D^k or x^k D^k, as a polynomial in theta
    for k, p in enumerate(ode):
        for m, c in enumerate(p if far else shifted(p, point)):
            if not may_vanish(c):
                c = c * scale ** (m - k)
                for i, weight in enumerate(falling):
                    key = (k - m if far else m - k, i)
                    form[key] = form.get(key, 0) + weight * c
        pairs = zip([0, *falling], [*falling, 0], strict=True)
        falling = [(-up if far else up) - k * same for up, same in pairs]
    return _from_lowest(form)


def shifted(p: Polynomial, point: Ball) -> list[Ball]:
    """The coefficients of p(point + x)."""
    c = list(p)
    for i in range(len(c)):
        for j in range(len(c) - 2, i - 1, -1):
            c[j] = c[j] + point * c[j + 1]
    return c


def _from_lowest(form: ThetaForm) -> ThetaForm:
    kept = {key: c for key, c in form.items() if not may_vanish(c)}
    lowest = min(m for m, _ in kept)
    return {(m - lowest, i): c for (m, i), c in kept.items()}


def _rows(form: ThetaForm) -> dict[int, list[Ball]]:
    """Q_m, for each m that has one."""
    rows: dict[int, list[Ball]] = {}
    for (m, i), c in sorted(form.items(), key=lambda item: item[0]):
        row = rows.setdefault(m, [])
        row += [fmpq(0)] * (i - len(row)) + [c]
    return rows


def power_series(form: ThetaForm, bits: float, regular: bool) -> Any:
    """A matrix whose columns are the power series that solve the equation, up to terms of 2^-bits.

    A coefficient is free where Q_0 vanishes. At a singular point the recurrence may then put a
    condition on the earlier ones.
    """
    rows = _rows(form)
    if regular:
        free = list(range(len(rows[0]) - 1))
    else:
        whole = (balls.nearest_integer(root) for root, _ in distinct_roots(rows[0]))
        free = sorted(int(n.p) for n in whole if n is not None and 0 <= n <= int(bits))
    if not free:
        return arb_mat(1, 0)
    terms: list[Any] = []
    conditions: list[list[Ball]] = []
    for n, term in enumerate(islice(_taylor_terms(rows, free, conditions), 20 * int(bits))):
        terms.append(term)
        if n % 8 == 7 and n > free[-1] + max(rows) and _are_small(terms[-max(rows) - 1 :], bits):
            series = _stacked(terms)
            return (series if regular else series * nullspace(conditions, len(free))).mid()
    raise Indeterminate


def slow_series(form: ThetaForm, bits: float, steep: int) -> Any:
    """The same at an ordinary point, but for `steep` solutions whose terms would still be growing.

    The others are the combinations in which the last terms vanish (Olver's method).
    """
    rows = _rows({key: c.mid() for key, c in form.items()})
    free = list(range(len(rows[0]) - 1))
    terms = [term.mid() for term in islice(_taylor_terms(rows, free, []), int(bits) // 8 * 8 + 8)]
    slow = nullspace([term.entries() for term in terms[-steep:]], len(free)).mid()
    if not _are_small([term * slow for term in terms[-max(rows) - steep :]], bits):
        raise NotSeparated
    return (_stacked(terms) * slow).mid()


class NotSeparated(Indeterminate):
    """The steep solutions could not be told from the others."""


def _taylor_terms(
    rows: dict[int, list[Ball]], free: list[int], conditions: list[list[Ball]]
) -> Iterator[Any]:
    """Each coefficient as a row, through the free ones. What must vanish joins `conditions`."""
    (_, lead), *others = ((m, arb_poly(row)) for m, row in rows.items())
    lead, zero = -lead, arb_mat(1, len(free))
    terms: list[Any] = []
    for n in count():
        total = zero
        for m, q in others:
            if m <= n:
                total = total + terms[n - m] * q(n - m)
        if n in free:
            conditions.append(total.entries())
            terms.append(arb_mat([[int(n == k) for k in free]]))
        else:
            terms.append(total / lead(n))
        yield terms[-1]


def _are_small(terms: list[Any], bits: float) -> bool:
    return all(balls.magnitude(x.mid()) < -bits for term in terms for x in term.entries())


def _stacked(terms: list[Any]) -> Any:
    return arb_mat(len(terms), terms[0].ncols(), [x for term in terms for x in term.entries()])


@dataclass(frozen=True)
class FormalSolution:
    """exp(sum of c t^-p) t^exponent times the sum of series[l](t) log(t)^l/l!, where x = t^root.

    At an irregular singular point the series diverge, and serve near it as asymptotic ones.
    """

    root: int
    exponential: dict[int, Ball]  # p to c
    exponent: Ball
    series: tuple[Any, ...]

    def __call__(self, x: Ball) -> Ball:
        t = arb(x).root(self.root)
        log = t.log()
        front = self.exponent * log + sum(c / t**p for p, c in self.exponential.items())
        terms = (a(t) * log**k / math.factorial(k) for k, a in enumerate(self.series))
        return self.real(front.exp() * sum(terms))

    def real(self, value: Ball) -> Ball:
        """Of two conjugate solutions, one stands for the real and one for the imaginary part."""
        return acb(value).imag if self._is_second else acb(value).real

    @cached_property
    def _is_second(self) -> bool:
        numbers = [*(c for _, c in sorted(self.exponential.items())[::-1]), self.exponent]
        parts = [acb(c).imag for c in numbers]
        return bool(next((part < 0 for part in parts if not part.contains(0)), False))

    def derivative(self, power: int, factor: int) -> "FormalSolution":
        """factor x^power theta, applied to it."""
        depth, kind = max(self.exponential, default=0), type(self.series[0])
        rate = [-p * self.exponential.get(p, 0) for p in range(depth, 0, -1)] + [self.exponent]
        scale, t = arb(factor) / self.root, kind([0, 1])
        series = (
            (kind(rate) * a + t**depth * (t * a.derivative() + higher)) * scale
            for a, higher in zip_longest(self.series, self.series[1:], fillvalue=kind())
        )
        exponent = self.exponent - depth + power * self.root
        return replace(self, exponent=exponent, series=tuple(series))

    def coefficient(self, m: int) -> Ball:
        """That of x^m, with no logarithm."""
        n = None if self.exponential else balls.nearest_integer(m - self.exponent)
        return arb(0) if n is None or n < 0 else self.real(self.series[0][int(n.p)])

    def is_bounded(self) -> bool:
        """Whether it has a limit at x = 0."""
        if self.exponential:
            return bool(acb(self.exponential[max(self.exponential)]).real < 0)
        for k, a in enumerate(self.series):
            for n, c in enumerate(a.coeffs()):
                if acb(self.exponent + n).real > 0:
                    break
                if not c.contains(0) and (k or not may_vanish(self.exponent + n)):
                    return False
        return True


@dataclass(frozen=True)
class Branch:
    """The leading behaviour of one solution, and the equation of the series that follows it."""

    root: int
    exponential: dict[int, Ball]
    exponent: Ball
    logs: int
    form: ThetaForm
    exponents: list[tuple[Ball, int]]  # all of that equation, with their multiplicities

    def expanded(self, bits: int, growth: float) -> tuple[FormalSolution, float]:
        """The solution, and log2 of the x up to which its series gives `bits` bits.

        No term is then more than `growth` bits above the first.
        """
        terms = self._terms(self.root * bits + 16)
        sizes = [max(balls.magnitude(c.mid()) for c in term) for term in terms]
        width = max(m for m, _ in self.form) or 1
        length, reach, tame = len(terms), -math.inf, math.inf
        for n in range(1, len(terms)):
            tame = min(tame, (growth - sizes[n]) / n)
            last = range(n - width + 1, n + 1)
            if n > width + 8 and (x := min(tame, *((-bits - sizes[k]) / k for k in last))) > reach:
                length, reach = n + 1, x
        columns = list(zip_longest(*terms[:length], fillvalue=0))
        kind = acb_poly if type(terms[0][0]) is acb else arb_poly
        series = tuple(kind(list(column)) for column in columns)
        return FormalSolution(self.root, self.exponential, self.exponent, series), self.root * reach

    def _terms(self, length: int) -> list[list[Ball]]:
        """Frobenius's method. On the factors of log^l/l!, theta acts as rho + n plus a shift."""
        numbers = [self.exponent, *self.exponential.values(), *self.form.values()]
        number, kind = (acb, acb_poly) if acb in map(type, numbers) else (arb, arb_poly)
        taylor = {m: _taylor(kind(row)) for m, row in _rows(self.form).items()}
        lead, rho = taylor.pop(0), number(self.exponent)
        gaps = ((balls.nearest_integer(e - self.exponent), times) for e, times in self.exponents)
        resonances = {int(gap.p): times for gap, times in gaps if gap is not None}
        terms = [[number(int(k == self.logs)) for k in range(self.logs + 1)]]
        for n in range(1, length):
            right = [number(0)] * len(terms[-1])
            for m, polynomials in taylor.items():
                earlier = terms[n - m] if m <= n else []
                for shift, q in enumerate(polynomials[: len(earlier)]):
                    weight = q(rho + (n - m))
                    for k, c in enumerate(earlier[shift:]):
                        right[k] -= weight * c
            times = resonances.get(n, 0)
            weights = [q(rho + n) for q in lead[times : times + len(right)]]
            new: list[Ball] = []
            for c in right[::-1]:
                known = sum(w * later for w, later in zip(weights[1:], new, strict=False))
                new.insert(0, (c - known) / weights[0])
            terms.append([number(0)] * times + new)
        return terms


def _taylor(q: Any) -> list[Any]:
    """q, q', q''/2, ..."""
    found = [q]
    for k in range(1, q.length()):
        found.append(found[-1].derivative() * (1 / arb(k)))
    return found


def branches(form: ThetaForm, keep: int) -> list[Branch]:
    """The leading behaviours of the `keep` smallest solutions as x falls to 0."""
    found = sorted(_branches(form, 1, {}, math.inf), key=cmp_to_key(_compared))
    if len(found) != max(i for _, i in form):
        raise Indeterminate
    if 0 < keep < len(found) and not _compared(found[keep - 1], found[keep]):
        raise balls.Singular("two solutions of its ODE are equally large at an end")
    return found[:keep]


def _branches(
    form: ThetaForm, root: int, exponential: dict[int, Ball], steepest: float
) -> Iterator[Branch]:
    """By Newton's polygon: an edge of slope s gives solutions with theta y/y ~ k x^-s."""
    indicial = _rows(form)[0]
    exponents = distinct_roots(indicial)
    for exponent, times in exponents:
        yield from (Branch(root, exponential, exponent, k, form, exponents) for k in range(times))
    height, start = 0, len(indicial) - 1
    while slopes := [Fraction(m - height, i - start) for m, i in form if i > start]:
        if (slope := min(slopes)) >= steepest:
            return
        edge = {i: c for (m, i), c in form.items() if m - height == slope * (i - start)}
        p, q = slope.as_integer_ratio()
        finer = {(m * q, i): c / q**i for (m, i), c in form.items()}
        for k, _ in distinct_roots([edge.get(i, fmpq(0)) for i in range(start, max(edge) + 1)]):
            parts = {power * q: c for power, c in exponential.items()} | {p: -q * k / p}
            yield from _branches(twisted(finer, q * k, p), root * q, parts, p)
        height, start = int(height + slope * (max(edge) - start)), max(edge)


def twisted(form: ThetaForm, k: Ball, p: int) -> ThetaForm:
    """With theta + k x^-p for theta, which takes the factor exp(-k x^-p/p) out of a solution."""
    total: ThetaForm = {}
    power: ThetaForm = {(0, 0): 1}
    for order in range(max(i for _, i in form) + 1):
        higher: ThetaForm = {}
        for (n, j), d in power.items():
            for (m, i), c in form.items():
                if i == order:
                    total[m + n, j] = total.get((m + n, j), 0) + c * d
            for key, weight in (((n, j + 1), 1), ((n, j), n), ((n - p, j), k)):
                higher[key] = higher.get(key, 0) + weight * d
        power = higher
    return _from_lowest(total)


def _compared(first: Branch, second: Branch) -> int:
    """1 if the first is the larger as x falls to 0, -1 if the second is, and else 0."""
    one, other = (
        {Fraction(p, b.root): c for p, c in b.exponential.items()} for b in (first, second)
    )
    gaps = [one.get(p, 0) - other.get(p, 0) for p in sorted(one.keys() | other.keys())[::-1]]
    gaps += [second.exponent / second.root - first.exponent / first.root, first.logs - second.logs]
    parts = (acb(gap).real for gap in gaps)
    return next((1 if part > 0 else -1 for part in parts if not part.contains(0)), 0)
