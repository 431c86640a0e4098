"""The smallest solutions at a singular end of a linear ODE, for many sets of parameters at once.

This is `special.local_solutions` for its usual case: real exponents, whole slopes in Newton's
polygon, and no logarithms. Any other set gets nan.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

import numpy as np

from symrisk.evaluate.doubles.scaled import Array, Scaled, lifted, modulus, unit
from symrisk.evaluate.doubles.solvers import polynomial_roots
from symrisk.special.local_solutions import ThetaForm, twisted

_TERMS = 72
_GROWTH = 5  # bits by which a term may exceed the first


class Unusual(Exception):
    """The equation has a structure that only balls handle."""


class Branch(NamedTuple):
    """The leading behaviour of a solution, and the equation of the series that follows it."""

    exponential: dict[int, Scaled]
    exponent: Scaled
    form: ThetaForm


@dataclass(frozen=True)
class Series:
    """exp(sum of c t^-p) t^exponent times the sum of terms[n] t^n. The last axis is the set."""

    exponential: dict[int, Array]  # p to c
    exponent: Array
    terms: Array

    def __call__(self, t: Array, start: Array) -> Array:
        """The value, over the size of exp(...) at `start`."""
        front = sum(c * (t**-p - start**-p) for p, c in self.exponential.items())
        return np.exp(front + self.exponent * np.log(t)) * np.polyval(self.terms[::-1], t)

    def derivative(self, power: int, factor: int) -> "Series":
        """factor t^power theta, applied to it."""
        depth, count = max(self.exponential, default=0), len(self.terms)
        terms = np.zeros((count + depth, len(self.exponent)), self.terms.dtype)
        terms[depth:] = (self.exponent + np.arange(count)[:, None]) * self.terms
        for p, c in self.exponential.items():
            terms[depth - p :][:count] -= p * c * self.terms
        return Series(self.exponential, self.exponent - depth + power, factor * terms)

    def at_zero(self, m: int | None) -> Array:
        """The coefficient of t^m; or with None the limit, which is nan if there is none."""
        if self.exponential:
            decays = self.exponential[max(self.exponential)] < 0
            return np.where(decays | (m is not None), 0, np.nan)
        powers = self.exponent + np.arange(len(self.terms))[:, None]
        unbounded = ((powers < 0) & (self.terms != 0)).any(axis=0) & (m is None)
        unbounded |= powers[-1] < (m or 0)
        return np.where(unbounded, np.nan, np.where(powers == (m or 0), self.terms, 0).sum(axis=0))


def smallest(form: ThetaForm, keep: int, like: Array) -> tuple[list[Series], Array]:
    """The `keep` smallest solutions as t falls to 0, and the t up to which their series serve.

    They have the size and the type of `like`.
    """
    found = list(_branches(form, {}, math.inf))
    if len(found) != max(i for _, i in form):
        raise Unusual
    valid, ranks = np.ones(len(like), bool), np.zeros((len(found), len(like)), int)
    for entry in (x for branch in found for x in branch.form.values()):
        valid &= abs(entry.m) > entry.e
    for (i, first), (j, second) in combinations(enumerate(found), 2):
        gap = _excess(first, second)
        valid &= abs(gap.m) > gap.e
        ranks[i] += gap.m > 0
        ranks[j] += gap.m < 0
    kept = ranks[:, valid.argmax()] < keep
    valid &= ((ranks < keep) == kept[:, None]).all(axis=0) & (kept.sum() == keep)
    if not valid.any() or not keep:
        raise Unusual
    series, reaches = zip(*(_expanded(found[i], like) for i in np.flatnonzero(kept)), strict=True)
    return list(series), np.where(valid, np.min(reaches, axis=0), np.nan)


def _branches(form: ThetaForm, exponential: dict[int, Scaled], steepest: float) -> Iterator[Branch]:
    """By Newton's polygon: an edge of slope p gives solutions with theta y/y ~ k t^-p."""
    height, start = 0, max(i for m, i in form if m == 0)
    for exponent in _real_roots([form.get((0, i)) for i in range(start + 1)]):
        yield Branch(exponential, exponent, form)
    while slopes := [Fraction(m - height, i - start) for m, i in form if i > start]:
        if min(slopes) >= steepest:
            return
        if (p := int(min(slopes))) != min(slopes):
            raise Unusual
        edge = {i: c for (m, i), c in form.items() if m - height == p * (i - start)}
        for k in _real_roots([edge.get(i) for i in range(start, max(edge) + 1)]):
            if k.contains(0):
                raise Unusual
            yield from _branches(twisted(form, k, p), exponential | {p: -k / p}, p)
        height, start = height + p * (max(edge) - start), max(edge)


def _real_roots(rising: Sequence[Scaled | None]) -> list[Scaled]:
    coefficients = [lifted(0.0) if c is None else c for c in rising[::-1]]
    return [x.real() for x in polynomial_roots(*coefficients)] if len(rising) > 1 else []


def _excess(first: Branch, second: Branch) -> Scaled:
    """Positive where the first is the larger as t falls to 0."""
    for p in sorted({*first.exponential, *second.exponential}, reverse=True):
        one, other = (branch.exponential.get(p, 0.0) for branch in (first, second))
        if one is not other:
            return lifted(one) - other
    return second.exponent - first.exponent


def _expanded(branch: Branch, like: Array) -> tuple[Series, Array]:
    """Frobenius's method; each set stops at the term that lets its series serve furthest.

    A term at another whole exponent is free, unless it needs a logarithm.
    """
    m, e = branch.exponent.m + 0 * like, branch.exponent.e
    exponent = np.where(abs(m - np.rint(m)) <= e, np.rint(m), m)
    powers = exponent + np.arange(_TERMS)[:, None]
    weights = {m: np.zeros_like(powers) for m, _ in branch.form}  # Q_m at each power
    lead_size, monomials = np.zeros(powers.shape), [np.ones_like(powers)]
    for (m, i), c in branch.form.items():
        while len(monomials) <= i:
            monomials.append(monomials[-1] * powers)
        weights[m] += (part := c.m * monomials[i])
        lead_size += modulus(part) * (m == 0)
    lead, terms = weights.pop(0), np.ones_like(powers)
    resonant = modulus(lead) <= 1e-9 * lead_size
    for k in range(1, _TERMS):
        right = -sum(q[k - m] * terms[k - m] for m, q in weights.items() if m <= k)
        terms[k] = np.where(resonant[k], np.where(right == 0, 0, np.nan), right / lead[k])
    n, width = np.arange(1, _TERMS)[:, None], max(weights, default=1)
    sizes = np.log2(modulus(terms[1:]))
    small = (math.log2(unit(like)) - 6 - sizes) / n  # log2 of the t at which a term is negligible
    reach = np.minimum.accumulate((_GROWTH - sizes) / n)
    for k in range(width):
        reach = np.minimum(reach, np.roll(small, k, axis=0))
    reach[: width + 8] = -np.inf
    terms[1:][n > reach.argmax(axis=0) + 1] = 0
    exponential = {p: c.m + 0 * like for p, c in branch.exponential.items()}
    return Series(exponential, exponent, terms), 2.0 ** reach.max(axis=0)
