"""Parameters that are drawn once per path: the formula given them, integrated over their law."""

from dataclasses import replace

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str

from symrisk.derivation import Definition, Derivation, Step, Verdict
from symrisk.errors import NoClosedForm
from symrisk.model import FGM, Law, Mixing, Model, RuinProbability
from symrisk.special import NoFormula
from symrisk.symbolic.horizon.draft import Draft, equal
from symrisk.symbolic.horizon.moments import MixedMoment
from symrisk.symbolic.horizon.powers import stages
from symrisk.symbolic.setting import Setting

Monomial = tuple[sp.Expr, sp.Expr, sp.Expr]  # c, p and q of c z^p exp(-q z)


def monomial(expr: sp.Expr, z: sp.Symbol) -> Monomial | None:
    """The form c z^p exp(-q z) of a product of positive factors; None if it has another."""
    if not expr.has(z) or expr == z:
        return (sp.S.One, sp.S.One, sp.S.Zero) if expr == z else (expr, sp.S.Zero, sp.S.Zero)
    if isinstance(expr, sp.exp):
        slope = sp.factor(expr.exp.diff(z))
        return None if slope.has(z) else (sp.exp(expr.exp.subs(z, 0)), sp.S.Zero, -slope)
    if expr.is_Pow and not expr.exp.has(z) and (base := monomial(expr.base, z)):
        return base[0] ** expr.exp, base[1] * expr.exp, base[2] * expr.exp
    parts = [monomial(factor, z) for factor in expr.args] if expr.is_Mul else [None]
    if None in parts:
        return None
    cs, ps, qs = zip(*parts, strict=True)
    return sp.Mul(*cs), sp.Add(*ps), sp.Add(*qs)


def _gamma_of(law: Law) -> tuple[sp.Expr, sp.Expr] | None:
    parts = stages(law)
    return parts[0] if parts is not None and len(parts) == 1 else None


def mean_of_monomial(draft: Draft, expr: sp.Expr, mixing: Mixing) -> sp.Expr | None:
    """The mean of what is a monomial in each drawn parameter; None for anything else."""
    tilts = []
    for z, law in mixing.laws:
        found = monomial(expr, z)
        if found is None or sp.Tuple(*found[1:]).has(*draft.drawn):
            return None
        expr, *tilt = found
        tilts += [(z, law, *tilt)] if tilt != [0, 0] else []
    copula = (
        mixing.copula if len(tilts) == 2 and mixing.copula and mixing.copula.theta != 0 else None
    )
    if any(_gamma_of(law) is None for _, law, _, _ in tilts) or not isinstance(copula, FGM | None):
        smooth = all(
            set(law.breaks) <= set(law.support) and not law.atoms for _, law, _, _ in tilts
        )
        return (
            expr * _moment(draft, tilts, mixing, bool(copula))
            if smooth and len(tilts) < 3
            else None
        )
    plain = [_gamma_moment(draft, *tilt) for tilt in tilts]
    if copula is None:
        return expr * sp.Mul(*plain)
    signed = [m - 2 * _ranked_moment(draft, *tilt) for m, tilt in zip(plain, tilts, strict=True)]
    return expr * (sp.Mul(*plain) + copula.theta * sp.Mul(*signed))


def _once(draft: Draft, name: str, value: sp.Expr, *arguments: sp.Symbol) -> sp.FunctionClass:
    known = draft.function(name)(*arguments) in [definition.name for definition in draft.where]
    return draft.function(name) if known else draft.named(name, value, *arguments)


def _gamma_moment(draft: Draft, z: sp.Symbol, law: Law, *tilt: sp.Expr) -> sp.Expr:
    """E[Z^p exp(-q Z)]."""
    (a, b), (p, q) = _gamma_of(law) or (), map(draft.symbol, "pq")
    value = b**a * sp.gamma(a + p) / (sp.gamma(a) * (b + q) ** (a + p))
    return _once(draft, f"M_{z}", value, p, q)(*tilt)


def _ranked_moment(draft: Draft, z: sp.Symbol, law: Law, *tilt: sp.Expr) -> sp.Expr:
    """E[Z^p exp(-q Z) F(Z)], with F the distribution function."""
    (a, b), (p, q) = _gamma_of(law) or (), map(draft.symbol, "pq")
    front = b ** (2 * a) * sp.gamma(2 * a + p) / (a * sp.gamma(a) ** 2 * (2 * b + q) ** (2 * a + p))
    value = front * sp.hyper([1, 2 * a + p], [a + 1], b / (2 * b + q))
    return _once(draft, f"N_{z}", value, p, q)(*tilt)


def _moment(
    draft: Draft, tilts: list[tuple[sp.Symbol, Law, sp.Expr, sp.Expr]], mixing: Mixing, joint: bool
) -> sp.Expr:
    """The moment as a function that the evaluator integrates by one rule for all terms."""
    if len(tilts) == 1 and _gamma_of(tilts[0][1]):
        return _gamma_moment(draft, *tilts[0])
    ranks = tuple(map(draft.symbol, "vw"))
    copula = mixing.copula.density(*ranks) if joint and mixing.copula else sp.S.One
    laws = [
        sp.Tuple(sp.Lambda(z, _inside(law.density(z), z)), sp.Lambda(z, law.tail(z)), *law.support)
        for z, law, _, _ in tilts
    ]
    letters = [draft.symbol(f"{c}_{i + 1}") for i in range(len(tilts)) for c in "pq"]
    value = MixedMoment(sp.Tuple(*letters), sp.Tuple(*laws, sp.Lambda(ranks, copula)))
    known = len(draft.where)
    moment = _once(draft, "M" if len(tilts) == 2 else f"M_{tilts[0][0]}", value, *letters)
    if len(draft.where) > known:
        draft.show("Moments", equal(moment(*letters), value.rewrite(sp.Integral, deep=False)))
    return moment(*(part for _, _, *tilt in tilts for part in tilt))


def _inside(density: sp.Expr, z: sp.Symbol) -> sp.Expr:
    """The density on its support, where it is one formula there."""
    pieces = [piece for piece, _ in density.args if piece != 0] if density.is_Piecewise else []
    return pieces[0] if len(pieces) == 1 else density


def mixed(derivation: Derivation, model: Model) -> Derivation:
    """The mean of a formula over the drawn parameters of the model."""
    mixing = model.mixing
    if mixing is None:
        return derivation
    if derivation.lhs.is_Symbol:
        raise NoClosedForm(
            f"mixing: {derivation.lhs} is not a mean over paths, so it cannot be averaged over the "
            "drawn parameters. Remove [mixing].",
            derivation.steps,
        )
    drawn = tuple(z for z, _ in mixing.laws)
    body, where = _as_functions(derivation, drawn)
    assumed = [
        c for c in derivation.conditions if c.has(*drawn) and c not in [z > 0 for z in drawn]
    ]
    if assumed:
        reason = f"mixing draws values that break {sp.And(*assumed)}. Remove that from assume."
        body = sp.Piecewise((body, sp.And(*assumed)), (NoFormula(Str(reason)), True))
    taken = {str(d.name.func if d.name.args else d.name) for d in where} | set(
        map(str, derivation.expr.free_symbols)
    )
    name = next(name for name in ("F", "G", "Q", "F_0", "F_00") if name not in taken)
    given = (
        sp.Function(name)(*derivation.lhs.args, *drawn)
        if derivation.lhs.args[1:] == ()
        else sp.Function(name)(derivation.lhs.args[0], *drawn)
    )
    mean = _mean(given, mixing)
    note = f"{name} is the formula above, for given values of what is drawn."
    steps = (*derivation.steps, Step("Mixing", equal(derivation.lhs, mean), note))
    conditions = tuple(c for c in derivation.conditions if not c.has(*drawn))
    note = f"{derivation.verdict.note} That is before the drawn parameters are integrated out."
    verdict = Verdict(derivation.verdict.residual, note)
    found = Derivation(
        derivation.lhs, mean, (*where, Definition(given, body)), conditions, steps, verdict
    )
    return _in_closed_form(found, derivation.expr, model) or found if not assumed else found


def _as_functions(
    derivation: Derivation, drawn: tuple[sp.Symbol, ...]
) -> tuple[sp.Expr, tuple[Definition, ...]]:
    """The body and the "where" list, with the drawn parameters as arguments of what they move."""
    symbols: dict[sp.Basic, sp.Expr] = {}
    functions = set()

    def marked(expr: sp.Expr) -> sp.Expr:
        calls = {call for call in expr.atoms(AppliedUndef) if call.func in functions}
        for function in {call.func for call in calls}:
            expr = expr.replace(function, lambda *args, f=function: f(*args, *drawn))
        return expr.xreplace(symbols)

    where = []
    for definition in derivation.where:
        name, value = definition.name, marked(definition.value)
        if value.has(*drawn) and name.is_Symbol:
            symbols[name] = sp.Function(name.name)(*drawn)
        elif value.has(*drawn):
            functions.add(name.func)
        where.append(Definition(marked(name), value))
    return marked(derivation.body), tuple(where)


def _mean(given: sp.Expr, mixing: Mixing) -> sp.Expr:
    if mixing.copula is not None:
        if any(law.atoms for _, law in mixing.laws):
            raise NoClosedForm(
                "mixing: a copula has no density against atoms. Use the numeric method."
            )
        given *= mixing.copula.density(*(1 - law.tail(z) for z, law in mixing.laws))
    for z, law in mixing.laws:
        atoms = sp.Add(*(weight * given.xreplace({z: point}) for point, weight in law.atoms))
        density = (
            _inside(law.density(z), z)
            if len(law.breaks) < 3 and not hasattr(law, "laws")
            else law.density(z)
        )
        given = atoms + (sp.Integral(given * density, (z, *law.support)) if density != 0 else 0)
    return given


def _in_closed_form(found: Derivation, given: sp.Expr, model: Model) -> Derivation | None:
    """One Gamma parameter, and monomials on both sides of one value of it: incomplete gammas."""
    (z, law), *others = model.mixing.laws if model.mixing else ()
    gamma, setting = _gamma_of(law), Setting(model, RuinProbability())
    sides = None if others or gamma is None else _sides(given, z, setting)
    if gamma is None or sides is None:
        return None
    (a, b), (below, cut, above), total = gamma, sides, sp.S.Zero
    for side, upper in ((below, False), (above, True)):
        for part in (term for term in sp.Add.make_args(side) if term != 0):
            c, p, q = monomial(part, z) or (None, None, None)
            falls = c is not None and setting.positive(b + q) is sp.true
            if c is None or not (falls if upper else setting.positive(a + p) is sp.true):
                return None
            if upper or falls:
                incomplete = sp.uppergamma if upper else sp.lowergamma
                share = incomplete(a + p, (b + q) * cut) / (b + q) ** (a + p)
            else:
                share = cut ** (a + p) / (a + p) * sp.hyper([a + p], [a + p + 1], -(b + q) * cut)
            total += c * b**a * share / sp.gamma(a)
    note = "On each side of the critical value, the integrand is a power times an exponential."
    steps = (*found.steps, Step("Incomplete gamma form", equal(found.lhs, total), note))
    return replace(found, body=total, where=(), steps=steps)


def _sides(
    given: sp.Expr, z: sp.Symbol, setting: Setting
) -> tuple[sp.Expr, sp.Expr, sp.Expr] | None:
    """The formula below a positive value of z, that value, and the formula above it."""
    if sp.count_ops(given) > 80 or given.has(sp.oo, sp.Integral, sp.Sum, NoFormula):
        return None
    given = sp.piecewise_fold(given)
    if not given.is_Piecewise or len(given.args) != 2 or not hasattr(given.args[0][1], "gts"):
        return None
    (first, condition), (second, _) = given.args
    gap, denominator = sp.fraction(sp.together(condition.gts - condition.lts))
    slope = gap.diff(z)
    if slope == 0 or slope.has(z) or setting.positive(denominator.subs(z, 1)) is not sp.true:
        return None
    cut, rises = sp.factor(-gap.subs(z, 0) / slope), setting.positive(slope)
    if (
        setting.positive(cut) is not sp.true
        or rises not in (sp.true, sp.false)
        or denominator.is_Add
    ):
        return None
    return (second, cut, first) if rises is sp.true else (first, cut, second)
