"""Derivations written out by hand, to test printing and export apart from the engine."""

import sympy as sp
from sympy.core.symbol import Str

from symrisk.derivation import Definition, Derivation, Holds, Step, Verdict
from symrisk.formula import Formula
from symrisk.model import Dividends, ExpectedDividends, Jumps, Model, RuinProbability, exact
from symrisk.special import (
    GaussU,
    HermiteH,
    ImplicitRoot,
    LinearSolution,
    NoFormula,
    PolynomialRoot,
    TricomiU,
)

u, y, s, n, b, c, q, D = sp.symbols("u y s n b c q D")
alpha, beta, delta, lam = sp.symbols("alpha beta delta lambda")
f, V, psi = sp.Function("f"), sp.Function("V"), sp.Function("psi")
CHECKED = Verdict(2e-41, "the equation and its conditions, at 3 sets of values")


def exactly(**values):
    return {name.rstrip("_"): exact(value) for name, value in values.items()}


def affine_dividends():
    """Albrecher and Cani, On optimal dividend strategies in insurance with affine rates, (17)."""
    a, k = delta / q, 1 + (lam + delta) / q
    z = alpha * (c - beta - q * u) / q
    z0 = z.subs(u, 0)
    level = (beta + q * (c - beta - lam / alpha) / (q + delta)) / delta
    slope = q / (q + delta)
    top = beta + slope * (c - beta) - (lam + delta) * level
    bottom = alpha * delta * (c - beta) / (q + lam + delta) * sp.hyper([a + 1], [k + 1], z0)
    body = top / (bottom + (lam + delta) * sp.hyper([a], [k], z0)) * sp.hyper([a], [k], z)
    generator = (c - beta - q * u) * f(u).diff(u) - lam * f(u)
    generator += lam * sp.Integral(f(u - y) * alpha * sp.exp(-alpha * y), (y, 0, u))
    ode = -(beta - c + q * u) * f(u).diff(u, 2) - alpha * delta * f(u)
    ode += (alpha * (c - beta - q * u) - q - lam - delta) * f(u).diff(u)
    conditions = sp.Tuple(
        sp.Eq((c - beta) * f(u).diff(u).subs(u, 0) - (lam + delta) * f(0), -beta),
        sp.Eq(sp.Limit(f(u) / u, u, sp.oo), slope),
    )
    steps = (
        Step("Generator", sp.Eq(sp.Function("𝒜f")(u), generator)),
        Step("Operator", D + alpha, "It makes the claim integral local."),
        Step("ODE", Holds(sp.Eq(ode, -q - alpha * (q * u + beta)), (u > 0) & (u < b))),
        Step("Conditions", conditions),
    )
    derivation = Derivation(
        V(u), body + slope * u + level, (), (beta >= 0, beta <= c, q > 0), steps, CHECKED
    )
    model = Model(
        drift="c",
        claims=Jumps(rate="lambda", size="Exponential(alpha)"),
        dividends=Dividends(rate="q*u + beta"),
        assume=["0 <= beta <= c"],
    )
    values = exactly(c=3.5, lambda_=1, alpha="1/3", q=0.3, beta=1.5, delta=0.05)
    return Formula(derivation, model, ExpectedDividends("delta"), values, "Affine dividends")


def erlang(phases):
    """Cramer and Lundberg's ruin probability for Erlang claims, as a sum over named roots."""
    lundberg = sp.Poly(((c * s - lam) * (s + beta) ** phases + lam * beta**phases), s)
    coefficients = [sp.factor(a) for a in lundberg.all_coeffs()[:-1]]
    r, C = sp.symbols(f"r_1:{phases + 1}"), sp.symbols(f"C_1:{phases + 1}")
    rows = sp.Tuple(
        *(sp.Tuple(*((beta / (beta + x)) ** j for x in r), 1) for j in range(1, phases + 1))
    )
    where = [Definition(x, PolynomialRoot(k, *coefficients)) for k, x in enumerate(r, 1)]
    where += [Definition(x, LinearSolution(k, rows)) for k, x in enumerate(C, 1)]
    total = sp.Add(*(a * sp.exp(x * u) for a, x in zip(C, r, strict=True)))
    body = sp.Piecewise((total, c * beta > phases * lam), (1, True))
    steps = (
        Step("Basis", sp.Tuple(*(sp.exp(x * u) for x in r))),
        Step("Roots", sp.Tuple(*(sp.Eq(d.name, d.value) for d in where[:phases]))),
        Step("System", sp.ImmutableMatrix(rows)),
    )
    derivation = Derivation(psi(u), body, tuple(where), (u >= 0,), steps, CHECKED)
    model = Model(drift="c", claims=Jumps(rate="lambda", size=f"Erlang({phases}, beta)"))
    values = exactly(c=1.2, lambda_=1, beta=phases)
    return Formula(derivation, model, RuinProbability(), values, f"Erlang({phases}) claims")


def of(body, where=(), conditions=(), title="", **values):
    """A formula for any expression, in a model that has the parameters named in `values`."""
    names = [sp.Symbol(name) for name in exactly(**values)]
    model = Model(drift=sp.Add(*names), claims=Jumps(rate=1, size="Exponential(1)"))
    where = tuple(Definition(*pair) for pair in where)
    derivation = Derivation(psi(u), sp.sympify(body), where, tuple(conditions), (), CHECKED)
    return Formula(derivation, model, RuinProbability(), exactly(**values), title)


def menagerie():
    """Every kind of node, awkward names, and parts far wider than a page."""
    names = sp.symbols("sigma_P alpha1 claim_rate premium cbar e gamma")
    long = sp.expand((names[0] + names[1] + names[2] + u) ** 4)
    R, W = sp.Symbol("R"), sp.Function("W")
    series = sp.Sum(W(n, u) * sp.binomial(2 * n, n) / sp.factorial(n + 1), (n, 0, sp.oo))
    special = GaussU(alpha + sp.I * beta, 1, sp.S.Half, (1 - sp.I * u) / 2) * HermiteH(-alpha, u)
    special += TricomiU(alpha, long, u) / sp.uppergamma(alpha, q * u) - sp.erfc(u / sp.sqrt(2))
    special += sp.hyper([1, 1], [2, 2 + lam / q], -u) * sp.lowergamma(names[6], u) ** 2
    product = sp.Mul(*((u + k * names[3]) / (u + k * names[4] + 1) for k in range(1, 16)))
    body = sp.Piecewise(
        (series + sp.exp(-R * u) * (long + 1) / (long + names[5]), (u >= 0) & (u < b)),
        (NoFormula(Str("100% of_the {cases}")), sp.Eq(b, 0) | (sp.expand(long / 7) < b)),
        (special + product + sp.Rational(7**150, 3**90), True),
    )
    where = (
        (R, ImplicitRoot(sp.Lambda(s, lam * (sp.exp(s) - 1) - c * s), 0, sp.oo)),
        (W(n, u), sp.Integral(y**n * sp.sqrt(long.subs(u, y)) * sp.besseli(n, y), (y, 0, u))),
    )
    title = 'A "title" with 5% */ \\end{document} #1 & λ ≤ ∞, Cramér, 破产 """ ${x}'
    return of(body, where, (u >= 0, b > 0, sp.Ne(q, 0)), title)
