"""Quantities without a horizon, by collocation on the integro-differential equation."""

from dataclasses import fields, replace
from functools import partial

import numpy as np
import sympy as sp

from symrisk.equations.problems import Problem
from symrisk.errors import InputError, Unsupported
from symrisk.model import (
    AdjustmentCoefficient,
    MaximalLoss,
    Model,
    OptimalBarrier,
    Quantity,
    ScaleFunction,
    u,
    x,
)
from symrisk.model.compile import process_of
from symrisk.model.parser.expressions import unspecified
from symrisk.model.parts import inside, symbols_in
from symrisk.model.payoffs import Payoff, Shape
from symrisk.model.process import Process
from symrisk.numeric.barrier import optimal_barrier
from symrisk.numeric.embedded_chain import chain_for, has_a_chain, waits_without_phases
from symrisk.numeric.error_control import Goal
from symrisk.numeric.fitted_waits import by_fitted_waits
from symrisk.numeric.functions import Function
from symrisk.numeric.given_ruin import GivenRuin
from symrisk.numeric.lundberg import adjustment_coefficient
from symrisk.numeric.maximal_loss import maximal_loss
from symrisk.numeric.mesh import Pair
from symrisk.numeric.plans import plan_for
from symrisk.numeric.scale_function import scale_function
from symrisk.numeric.solution import CheckedCurve, Level, Solution

_DECIDED = "decided from the coefficients"


@np.errstate(all="ignore")
def solve(
    model: Model, quantity: Quantity, *, tolerance: float = 1e-9, reach: float = 0.0
) -> Solution:
    """The quantity as a function of u, for a model in numbers and without mixing."""
    require_numbers((model, quantity))
    process = process_of(model)
    solution = _quantity(process, quantity, tolerance, reach)
    return replace(solution, lowest=float(process.lowest_start))


def _quantity(process: Process, quantity: Quantity, tolerance: float, reach: float) -> Solution:
    if (payoff := quantity.payoff) is not None and payoff.horizon is sp.oo:
        return mean_of(process, payoff, tolerance, reach)
    again = partial(_quantity, quantity=quantity, tolerance=tolerance, reach=reach)
    match quantity:
        case AdjustmentCoefficient() if not has_a_chain(process, Payoff("psi")):
            return by_fitted_waits(process, again, tolerance, reach)
        case AdjustmentCoefficient():
            root, error, _ = adjustment_coefficient(process)
            return Solution(Level(root), error, "root of Lundberg's equation")
        case OptimalBarrier() if waits_without_phases(process):
            return by_fitted_waits(process, again, tolerance, reach)
        case OptimalBarrier():
            return optimal_barrier(process, quantity.discount, tolerance, reach)
        case ScaleFunction():
            return scale_function(process, quantity.discount, quantity.kind, tolerance, reach)
        case MaximalLoss():
            order, tail = int(quantity.moment), float(quantity.tail)
            return maximal_loss(process, order, tail, tolerance, mean_of)
    if getattr(quantity, "approximation", None):
        raise Unsupported(
            "quantity.approximation: an approximation is a formula, and the solver gives the true "
            "value. Drop approximation, or use the formula."
        )
    raise Unsupported(
        f"{quantity.name} solves no equation in u alone, so the numerical solver does not have it. "
        "Use the formula, or simulate."
    )


@np.errstate(all="ignore")
def mean_of(process: Process, payoff: Payoff, tolerance: float, reach: float) -> Solution:
    """The mean of a payoff without a horizon."""
    if not has_a_chain(process, payoff):
        again = partial(mean_of, payoff=payoff, tolerance=tolerance, reach=reach)
        return by_fitted_waits(process, again, tolerance, reach)
    if payoff.level <= process.bottom:
        return Solution(_at_once(chain_for(process, payoff)[-1]), 0.0, _DECIDED)
    goal = Goal(tolerance, (min(reach, 0.0), max(reach, 0.0)))
    if payoff.given_ruin:
        quotient = GivenRuin(process, payoff, goal, _range(payoff))
        return Solution(quotient, quotient.error, "a quotient of two solutions by collocation")
    function = CheckedCurve(partial(plan_for, process, payoff), goal, _range(payoff))
    if (result := function.result) is None or not result.curves:
        return Solution(function, 0.0, _DECIDED)
    panels = len(result.edges) - 1
    return Solution(function, result.error, f"collocation on {panels} panel{'s' * (panels > 1)}")


def _at_once(problem: Problem) -> Function:
    """The solution of a problem whose ends leave no room between them."""
    lower, upper = problem.lower[0], problem.upper[0]
    below = lower.beyond.xreplace({x: u})
    return Function(sp.Piecewise((upper.beyond, u >= upper.point), (below, True)))


def _range(payoff: Payoff) -> Pair:
    """Bounds that the mean plainly keeps."""
    if payoff.penalty not in (0, 1):
        return -np.inf, np.inf
    if payoff.shape is Shape.COUNT or not payoff.has_total:
        return 0.0, 1.0
    terms = (getattr(payoff.total, field.name) for field in fields(payoff.total))
    signed = any(term is not None and not term.is_nonnegative for term in terms)
    odd = payoff.shape is Shape.POWER and payoff.order % 2
    return -np.inf if signed and odd else 0.0, np.inf


def require_numbers(part: object) -> None:
    """Refuse a model or a quantity that still has a parameter or an unspecified function."""
    names = {symbol.name for symbol in symbols_in(part)} - set("utnxy")
    names |= {str(f) for expr in inside(part, sp.Basic) for f in unspecified(expr)}
    if names:
        raise InputError(f"{', '.join(sorted(names))} has no value. Give one, or derive a formula.")
