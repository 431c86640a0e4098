"""Roots that Lundberg's equation names: those in the right half-plane, and Perron's eigenvalue."""

import random
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from itertools import combinations

import numpy as np
import sympy as sp
from flint import acb, arb, arb_mat, ctx, fmpq

from symrisk.evaluate.computed import Balls, Computed, on_balls
from symrisk.evaluate.direct import Doubles
from symrisk.evaluate.doubles import solvers
from symrisk.evaluate.doubles.batch import Batch
from symrisk.evaluate.doubles.scaled import Array, Scaled, is_long, lifted
from symrisk.evaluate.program import compiled
from symrisk.special import balls
from symrisk.special.balls import Ball, Indeterminate
from symrisk.special.base import free_symbols


class RightRoot(Computed):
    """`RightRoot(k, count, scale, Lambda(s, g))`: root k of g with Re s > 0, for k = 1, ..., count.

    g is analytic there and has just `count` such roots, of about the size `scale`. They are
    ordered by real part and then by imaginary part.
    """

    nargs = 4
    dear = False

    def computed(self, values: Balls, goal: int) -> Ball:
        symbols = sorted(free_symbols(self), key=str)
        fixed = tuple((s, balls.midpoint(balls.real_part(values[s]))) for s in symbols)
        return _right_roots(self.args[1:], fixed, goal, ctx.prec)[self.args[0] - 1]

    def on_arrays(self, values: Mapping[sp.Symbol, Scaled], size: int) -> Scaled:
        k, count, scale, g = self.args

        def function(expr: sp.Expr) -> Callable[[Array, Scaled], Scaled]:
            program = compiled(expr, g.variables[0])
            constant = partial(Doubles(program, [*g.variables, *values], {}).constant, long=long)
            slots = {program.slots[s]: x for s, x in values.items() if s in program.symbols}
            return lambda places, s: Batch(
                program, constant, {i: x[places] for i, x in slots.items()} | {0: s}, len(places)
            )(program.result)

        long = any(is_long(x.m) for x in values.values())
        start = function(scale)(np.arange(size), lifted(0.0)).plain().m.real + np.zeros(size)
        return solvers.right_roots(function(g.expr), int(count), start)[int(k) - 1]

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        return super(Computed, self)._eval_evalf(prec)  # the value may be complex


@lru_cache(maxsize=64)
def _right_roots(
    args: tuple[sp.Basic, ...], fixed: tuple[tuple[sp.Symbol, Ball], ...], goal: int, bits: int
) -> list[Ball]:
    """Since the roots are counted, any `count` distinct ones are all of them."""
    count, scale, g = args
    size = on_balls(scale, dict(fixed), goal)()
    function = on_balls(g.expr, dict(fixed), goal, *g.variables)
    turns = (acb(fmpq(2 * k, int(count)) + fmpq(1, 7)).exp_pi_i() for k in range(count))
    roots = _aberth(function, [size * (1 + turn / 2) for turn in turns], size, goal)
    if not roots or any(a.overlaps(b) for a, b in combinations(roots, 2)):
        raise Indeterminate("the roots of Lundberg's equation could not be told apart")
    real = (root.real if root.imag.contains(0) else root for root in roots)
    return sorted(real, key=lambda root: (float(root.real), float(root.imag)))


def _aberth(g: Callable[[Ball], Ball], roots: list[Ball], size: Ball, goal: int) -> list[Ball]:
    """Newton's steps with the other roots divided out; nothing if they do not settle.

    A point that keeps heading for the left half-plane has found a root there, and starts afresh.
    """
    errors: list[Ball | None] = [None] * len(roots)
    strays, draw = [0] * len(roots), random.Random(1)
    for _ in range(300 + goal):
        for k in (k for k, error in enumerate(errors) if error is None):
            root, h = roots[k].mid(), (roots[k].real / arb(2) ** (goal // 2)).mid()
            value = acb(g(root))
            slope = (acb(g(root + h)).mid() - value.mid()) / h
            repelled = sum(1 / (root - other) for j, other in enumerate(roots) if j != k)
            step = balls.finite(value.mid() / (slope - value.mid() * repelled).mid()).mid()
            noise = abs(root) / arb(2) ** goal + 4 * value.rad() / abs(slope)
            roots[k] = (root - step).mid()
            if not roots[k].real > 0:
                strays[k] += 1
                afresh = size * acb(draw.uniform(-4, 16), draw.uniform(-1, 1)).exp()
                roots[k] = (
                    root - step * root.real / step.real * 7 / 8 if strays[k] % 5 else afresh
                ).mid()
            elif abs(step) <= noise.upper():
                errors[k] = 2 * noise
        if None not in errors:
            return [balls.widened(root, error) for root, error in zip(roots, errors, strict=True)]
    return []


class PerronEigenvalue(Computed):
    """`PerronEigenvalue(Tuple(Tuple(a_11, ...), ...))`: the eigenvalue of greatest real part.

    No entry off the diagonal is negative, so that eigenvalue is real.
    """

    nargs = 1

    def computed(self, values: Balls, goal: int) -> Ball:
        """Newton's steps on the characteristic polynomial fall to it from the greatest row sum."""
        rows = [[on_balls(entry, values, goal)() for entry in row] for row in self.args[0]]
        rows = [[arb(balls.finite(balls.real_part(entry))) for entry in row] for row in rows]
        polynomial = arb_mat(rows).charpoly()
        slope, x = polynomial.derivative(), max(sum(row, arb(0)).upper() for row in rows)
        x = (x + abs(x) + abs(rows[0][0]).upper()).mid()
        for _ in range(4 * len(rows) * ctx.prec):
            step = balls.finite(polynomial(x) / slope(x))
            if not step > 0 or balls.magnitude(step) < balls.magnitude(x) - ctx.prec + 4:
                return balls.widened(x, len(rows) * step)
            x = (x - step).mid()
        raise Indeterminate
