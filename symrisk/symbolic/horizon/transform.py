"""A horizon from the transform: P(tau <= t) has the Laplace transform E[exp(-d tau)]/d in t."""

from collections.abc import Callable
from dataclasses import replace

import sympy as sp
from flint import ctx
from sympy.core.symbol import Str

from symrisk import evaluate
from symrisk.algebra.names import Names
from symrisk.derivation import Definition, Derivation, Verdict
from symrisk.errors import NoClosedForm, NotConverged
from symrisk.evaluate.computed import on_balls
from symrisk.evaluate.laplace.damped import DampedIntegral
from symrisk.model import Model, Payoff, Process, Quantity, RuinTimeTransform, process_of, u, x
from symrisk.model.falling import falls_by_drift_alone
from symrisk.special import NoFormula, balls
from symrisk.special.balls import Ball
from symrisk.special.base import Special
from symrisk.symbolic.context import Context
from symrisk.symbolic.horizon.bromwich import Bromwich, stehfest
from symrisk.symbolic.horizon.levy import stated
from symrisk.symbolic.horizon.mixing import as_functions
from symrisk.symbolic.horizon.references import agreement, place_of

Derive = Callable[[Model, Quantity], Derivation]
Check = Callable[[Derivation], Verdict]


def inverted(
    context: Context, model: Model, payoff: Payoff, derive: Derive
) -> tuple[sp.Expr, Check]:
    """The probability of ruin by the cause that is asked, and the check of a formula made of it."""
    process = process_of(model)
    smooth = _is_smooth(context, process)
    force, horizon = context.symbol("delta"), payoff.horizon
    transform = derive(replace(model, mixing=None), RuinTimeTransform(force, payoff.cause))
    if any(condition.has(force) and condition != (force > 0) for condition in transform.conditions):
        raise NoClosedForm("The transform holds only for some discounts.", transform.steps)
    if _nests_a_quadrature(transform.expr, force):
        raise NoClosedForm(
            "It has a formula, but each of its values takes many quadratures, which is too slow to "
            "invert.",
            transform.steps,
        )
    for step in transform.steps:
        context.show(step.title, step.expr, note=step.note)
    delay = _delay(context, process)
    note = f"The transform of this in time is that of the ruin time, over {force}."
    if delay == 0 and (ruin := _of_rational(transform.expr / force, force, horizon)) is not None:
        note += " It is rational, so partial fractions invert it."
    else:
        body, where = as_functions(transform, (force,))
        taken = {d.name.name for d in where} | {p.name for p in context.parameters}
        named = sp.Function(Names(taken).fresh("m"))(u, force)
        context.names.where += [*where, Definition(named, body)]
        ruin = Bromwich(horizon - delay, sp.Lambda(force, sp.exp(force * delay) * named / force))
        ruin = ruin if delay == 0 else sp.Piecewise((0, horizon < delay), (ruin, True))
        reason = "The inverse misses the ripples in time of so narrow a law. Simulate."
        ruin = sp.Piecewise((ruin, smooth), (NoFormula(Str(reason)), True))
        note += " Bromwich(t, F) is the integral of exp(s t) F(s)/(2 pi i) along a line Re s > 0."
        note += " Ruin cannot come before the drift has used up the capital." * (delay != 0)
    context.show("Inversion", stated(context, "psi", horizon, ruin), note=note)
    return ruin, lambda found: _checked(
        found, transform, force, delay, process, payoff, context, smooth
    )


def _nests_a_quadrature(transform: sp.Expr, force: sp.Symbol) -> bool:
    """Whether a root or a scale function has to be found from a function that is an integral."""
    found = (call for call in transform.atoms(Special) if call.has(force))
    functions = (own for call in found for own in call.atoms(sp.Lambda))
    return any(own.has(sp.Integral, DampedIntegral) for own in functions)


def _is_smooth(context: Context, process: Process) -> sp.Basic:
    """The condition under which the probability has no steps or fast ripples in time.

    An inverse from real arguments would smooth them away, and look converged.
    """
    regime, laws = process.regimes[0], [process.observation, process.ruin.delay]
    laws += [law for e in process.events for law in (e.size, e.gain, e.wait, e.first_wait)]
    wide, cause = sp.true, None
    for law in (law for law in laws if law is not None and (law.order or 9) > 8):
        if law.support != (0, sp.oo) or law.breaks:
            cause = f"{law} has atoms or ends"
        elif not law.moment(2).has(sp.oo, sp.Integral):
            wide &= ~context.positive(9 * law.mean**2 - 8 * law.moment(2))
    controls = [process.injection, *(own.barrier for own in process.regimes)]
    if not any(own.variance for own in process.regimes) and any(
        c and not c.reflects for c in controls
    ):
        cause = "the drift runs in cycles"
    if falls_by_drift_alone(process) and (regime.drift - regime.payout).has(
        sp.Piecewise, sp.Min, sp.Max
    ):
        cause = "the drift is in pieces"
    if cause or wide is sp.false:
        raise NoClosedForm(
            f"{cause or 'a law is nearly constant'}, so its inverse has kinks or ripples in time."
        )
    return wide


def _delay(context: Context, process: Process) -> sp.Expr:
    """The time before which there is no ruin, if only a smooth drift lowers the surplus."""
    rule, regime = process.ruin, process.regimes[0]
    if not falls_by_drift_alone(process) or regime.barrier is not None:
        return sp.S.Zero
    speed, slope = regime.payout - regime.drift, -(regime.drift - regime.payout).diff(u)
    if not speed.has(u):
        return sp.Piecewise(
            (
                (u - rule.level) / speed,
                context.positive(speed) & (u > rule.level if rule.level != 0 else True),
            ),
            (0, True),
        )
    if context.positive(speed) is not sp.true or rule.level != 0 or speed.subs(u, 0) == 0:
        return sp.S.Zero
    if not slope.has(u):
        return sp.log(speed / speed.subs(u, 0)) / slope
    return sp.Integral(1 / speed.xreplace({u: x}), (x, 0, u))


def _of_rational(transform: sp.Expr, force: sp.Symbol, horizon: sp.Expr) -> sp.Expr | None:
    """The inverse, where each piece is a short rational function."""
    if sp.count_ops(transform) > 60:
        return None
    time, pieces = sp.Dummy("t", positive=True), []
    folded = sp.piecewise_fold(transform)
    for piece, condition in folded.args if folded.is_Piecewise else [(folded, sp.true)]:
        if condition.has(force) or not piece.is_rational_function(force):
            return None
        inverse = sp.inverse_laplace_transform(sp.apart(piece, force), force, time)
        if inverse.has(sp.InverseLaplaceTransform, sp.RootSum, sp.DiracDelta):
            return None
        pieces.append((inverse.xreplace({time: horizon}), condition))
    return sp.Piecewise(*pieces)


def _checked(
    found: Derivation,
    transform: Derivation,
    force: sp.Symbol,
    delay: sp.Expr,
    process: Process,
    payoff: Payoff,
    context: Context,
    smooth: sp.Basic,
) -> Verdict:
    """The transform has had its own check. The formula is held to an inversion of fixed order."""
    what, level = "a numerical inversion of that transform", process.ruin.level
    if (values := context.sample(sp.Gt(payoff.horizon, 0), smooth)) is None:
        return Verdict(None, "It is not checked: no admissible values were found.")
    base = sp.Max(level.xreplace(values), 0)
    starts = (base + sp.Rational(3, 7) / 8**k for k in range(40))
    values = values | {
        u: next(s for s in starts if evaluate.holds(payoff.horizon > 2 * delay, values | {u: s}))
    }
    try:
        value = float(evaluate.value(found.expr, values, 10))
    except NotConverged as error:
        raise NoClosedForm(
            f"The transform has a formula, but its inverse has none. {error}", found.steps
        ) from None
    shifted, sums = sp.exp(force * delay) * transform.expr / force, []
    with balls.precision(400):
        numbers = {symbol: balls.rational(number) for symbol, number in values.items()}
        function = on_balls(shifted, numbers, ctx.prec - 200, force)
        time = on_balls(payoff.horizon - delay, numbers, 100)()
        known: dict[int, Ball] = {}
        for order in (20, 26):
            ruin = float(stehfest(function, time, order, known))
            sums.append(1 - ruin if payoff.never == 1 else ruin)
    first, residual = f"The transform: {transform.verdict.note}", transform.verdict.residual
    if not abs(sums[1] - sums[0]) <= 1e-9 * abs(sums[1]):
        return Verdict(residual, f"{first} Its inverse is not checked.")
    gap = agreement(found, value, sums[1], what, values)
    note = f"{first} The formula was compared with {what} at {place_of(values)}."
    return Verdict(None if residual is None else max(residual, gap), note)
