"""A formula in scale functions as u grows: the rightmost singularity of its transform decides."""

import sympy as sp

from symrisk.equations.chain import problems_of
from symrisk.errors import NoClosedForm
from symrisk.model import Law, ScaleFunction, u
from symrisk.special import ImplicitRoot
from symrisk.symbolic.context import Context
from symrisk.symbolic.theorems.cases import decided, finite_moment
from symrisk.symbolic.theorems.exponent import abscissa
from symrisk.symbolic.theorems.naming import shortest
from symrisk.symbolic.theorems.scale.convolutions import exponentials, numerator_at, particular
from symrisk.symbolic.theorems.scale.levy import Killed, Levy, levy_of
from symrisk.symbolic.theorems.scale.means import solve_chain
from symrisk.symbolic.theorems.theorem import Question


def far_out(question: Question) -> tuple[sp.Expr, str]:
    """A function that is equivalent to the quantity, and the reason."""
    context, quantity = question.context, question.quantity
    if isinstance(quantity, ScaleFunction):
        return _of_w_or_z(question, quantity), "It is the residue at the greatest root."
    chain = solve_chain(problems_of(question.process, question.payoff.numerator), question)
    levy, last = chain.levy, chain.last
    process, start, source = last.processes[-1], last.regions[-1].low, last.sources[-1]
    if process.interest != 0:
        raise NoClosedForm("Under interest, the leading term is known only for phase-type laws.")
    if question.payoff.given_ruin or source.terms or exponentials(source.whole, start) is None:
        raise NoClosedForm("The leading term is known only where the reward is elementary.")
    if source.whole != 0 or (chain.never and (process.killing != 0 or levy.root(process) == 0)):
        steady = levy.finished(particular(source.whole, process, levy))
        return chain.never - steady if chain.never else steady, "Far out, only the reward is left."
    if process.killing == 0 and levy.root(process) != 0:
        pole, reason = sp.S.Zero, "Ruin is certain, so it is the residue at 0."
    elif all(decided(context.positive(abscissa(law, "size")), context) for _, law in levy.jumps):
        pole, reason = -_decay(levy, process), "By Cramer's theorem, it is the residue at -R."
    else:
        return _heavy(question, levy, process, len(last.regions))
    factor = numerator_at(last.solutions[-1], start, process, pole, levy)
    factor = levy.short(factor / levy.taylor(process, pole, 1)[1])
    value = factor * sp.exp(pole * (u - start))
    return (chain.never - value if chain.never else value), reason


def _of_w_or_z(question: Question, quantity: ScaleFunction) -> sp.Expr:
    context, q = question.context, quantity.discount
    levy = levy_of(question.process, context)
    root = levy.root(Killed(levy.drift, q := q * context.signs.sign(q)))
    W = sp.exp(root * u) / levy.slope(levy.drift, root)
    return W if quantity.kind == "W" else q * W / root if q != 0 else sp.S.One


def _decay(levy: Levy, process: Killed) -> sp.Expr:
    """The R > 0 with kappa(-R) = q."""
    reaches = {abscissa(law, "size") for _, law in levy.jumps}
    gap = sp.Lambda(levy.s, levy.exponent(process.drift, -levy.s) - process.killing)
    root = ImplicitRoot(
        gap, 0, sp.Min(*reaches, evaluate=False) if len(reaches) > 1 else reaches.pop()
    )
    name = levy.context.names.name("R", root, numbered=False)
    levy.roots[-name] = process
    return name


def _heavy(question: Question, levy: Levy, process: Killed, regions: int) -> tuple[sp.Expr, str]:
    """One large claim ruins: at once if there is a discount, and else at any time."""
    paid, context = question.payoff.penalty_by("jump"), question.context
    plain = question.process.bottom == 0 and not (
        question.payoff.has_total or question.process.injection
    )
    if regions > 1 or not plain or not paid.is_number or paid == 0:
        raise NoClosedForm(
            "With a heavy tail, the leading term is known for a constant penalty alone."
        )
    if process.killing != 0:
        value = sp.Add(*(rate * law.tail(u) for rate, law in levy.jumps)) / process.killing
    else:
        value = sp.Add(*(rate * stop_loss(law, context) for rate, law in levy.jumps))
        value /= levy.finished(levy.taylor(process, sp.S.Zero, 1)[1])
    reason = "Claims with no exponential moment are taken to be subexponential: one of them ruins."
    return paid * value, reason


def stop_loss(law: Law, context: Context) -> sp.Expr:
    """E[max(X - u, 0)]."""

    def truth(relation: sp.Rel) -> sp.Basic:
        gap = relation.lhs - relation.rhs
        differs = sp.true in (context.positive(gap), context.positive(-gap))
        return sp.false if isinstance(relation, sp.Eq) and differs else relation

    mean = finite_moment(law, 1, context)
    return shortest(mean - law.limited_moment(1, u).replace(lambda e: e.is_Relational, truth))
