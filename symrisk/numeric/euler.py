"""Bromwich's integral by the trapezoid rule, summed by Euler's method (Abate and Whitt)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from symrisk.model.arrays import Array
from symrisk.numeric.polynomials import Numbers


class Euler(NamedTuple):
    """A rule that inverts a Laplace transform from its values in the right half-plane.

    It adds exp(-`aliasing`) of the function at a later time. It takes `finer` nodes for each term
    of its alternating series, and errors in the transform grow by exp(aliasing/(2 finer)).
    """

    aliasing: float = 30.0
    finer: int = 3
    averaged: int = 14

    def nodes(self, time: float, terms: int) -> Numbers:
        steps = np.arange(self.finer * terms + 1)
        return (self.aliasing / 2 + 1j * np.pi * steps) / (self.finer * time)

    def weights(self, time: float, terms: int) -> Numbers:
        """f(time) is the real part of row 0 times F(nodes). The other rows stop earlier."""
        steps = np.arange(self.finer * terms + 1)
        binomial = [math.comb(self.averaged, k) for k in range(self.averaged + 1)]
        shares = np.append(0, np.cumsum(binomial) / 2**self.averaged)
        ends = np.unique(np.linspace(2 * terms / 3, terms, 8).round().astype(int))[::-1, None]
        kept = shares[np.clip(ends + 1 + steps // -self.finer, 0, self.averaged + 1)]
        turns = np.exp(1j * np.pi * (steps % (2 * self.finer)) / self.finer)
        size = math.exp(self.aliasing / (2 * self.finer)) / (self.finer * time)
        return np.asarray(kept * turns * size * np.where(steps, 1, 0.5))

    def band(
        self, time: float, low: int, high: int, transform: Callable[[Numbers], Numbers]
    ) -> Numbers:
        """What `high` terms add to `low` terms, as a complex amplitude."""
        weights, before = self.weights(time, high)[0], self.weights(time, low)[0]
        weights[: len(before)] -= before
        used = np.flatnonzero(weights)
        return np.asarray(weights[used] @ transform(self.nodes(time, high)[used]))


def unsettled(sums: Array) -> Array:
    """The error of the first row of sums: a kink makes them settle slowly."""
    return np.asarray(3 * np.ptp(sums, axis=0))
