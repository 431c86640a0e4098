"""The inverse of a Laplace transform, from its values on the positive real line."""

from collections.abc import Callable
from functools import lru_cache
from math import comb, factorial
from time import process_time
from typing import Any

import sympy as sp
from flint import arb, ctx, fmpq

from symrisk import limits
from symrisk.errors import NotConverged
from symrisk.evaluate.computed import Balls, Computed, on_balls
from symrisk.special import balls
from symrisk.special.balls import Ball


@lru_cache(maxsize=64)
def _weights(order: int) -> list[Ball]:
    def weight(k: int) -> Ball:
        js = range((k + 1) // 2, min(k, order) + 1)
        total = sum(j ** (order + 1) * comb(order, j) * comb(2 * j, j) * comb(j, k - j) for j in js)
        return fmpq((-1) ** (order + k) * total, factorial(order))

    return [weight(k) for k in range(1, 2 * order + 1)]


def stehfest(
    transform: Callable[[Ball], Ball], time: Ball, order: int, known: dict[int, Ball] | None = None
) -> Ball:
    """f(t) = h (w_1 F(h) + w_2 F(2h) + ...) with h = log(2)/t: the rule of Gaver and Stehfest.

    For a smooth f it gives about 3 bits, and cancels about 4.5, for each unit of `order`.
    The values of F are kept in `known`, since all orders share their nodes.
    """
    step, known = arb.const_log2() / time, {} if known is None else known
    for k in range(len(known) + 1, 2 * order + 1):
        known[k] = balls.real_part(transform(k * step))
    return step * sum(w * known[k] for k, w in enumerate(_weights(order), start=1))


class Bromwich(Computed):
    """`Bromwich(t, Lambda(s, F))`: the bounded function of t with the Laplace transform F.

    It is the integral of exp(s t) F(s)/(2 pi i) along a line Re s > 0. Only real s are used to
    evaluate it, so F may hold cases in s, and roots that are known by their order on the real line.
    """

    nargs = 2
    dear = True

    def computed(self, values: Balls, goal: int) -> Ball:
        centres = {symbol: balls.midpoint(balls.real_part(x)) for symbol, x in values.items()}
        order, guard, reached = goal // 3 + 6, max(ctx.prec - goal, 32), [0, 0]
        deadline = process_time() + limits.HORIZON_SECONDS / 4
        while order < 3 * goal + 200:
            fine, coarse = self._sums(centres, order, goal + 5 * order + guard, guard, deadline)
            found = balls.widened(fine, fine.mid() - coarse.mid())
            if balls.accuracy(found) >= goal or fine == 0:
                return found
            if fine.rad() > abs(fine.mid() - coarse.mid()) / 8:  # F itself has lost digits
                if guard > 4 * ctx.prec + 2000:
                    return found
                guard *= 3
                continue
            reached.append(balls.accuracy(found))
            if reached[-3] > 6 and reached[-1] < reached[-3] + 8:
                break
            order = order * 3 // 2
        raise NotConverged(
            "The Bromwich integral does not settle: the probability has a kink in time, or is too "
            "steep there. Use the numeric method."
        )

    def _sums(
        self, values: Balls, order: int, bits: int, guard: int, deadline: float
    ) -> tuple[Ball, Ball]:
        (s,), transform = self.args[1].args
        with balls.precision(bits):
            time = on_balls(self.args[0], values, bits - 16)()
            time = time if balls.sign(time) else fmpq(1, 2**bits)  # the limit from above
            at = on_balls(transform, values, bits - guard // 2, s)

            def function(node: Ball) -> Ball:
                if process_time() > deadline:
                    raise NotConverged(
                        "The transform is too slow to invert. Use the numeric method."
                    )
                return at(node)

            known: dict[int, Ball] = {}
            return stehfest(function, time, order, known), stehfest(
                function, time, order - 3, known
            )

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        (s,), transform = self.args[1].args
        integrand = printer._print(sp.exp(s * self.args[0], evaluate=False) * transform)
        path = r"\frac{1}{2 \pi i} \int_{1 - i \infty}^{1 + i \infty}"
        text = rf"{path} {integrand}\, d{printer._print(s)}"
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"
