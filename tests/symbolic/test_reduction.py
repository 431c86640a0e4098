"""The steps of a derivation, the pieces offered by hand, and the ways in which it stops."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import symrisk as sr
from symrisk.errors import EngineFault
from symrisk.evaluate import value
from symrisk.symbolic import constants

u, c, q, alpha, beta, delta, gamma = sp.symbols("u c q alpha beta delta gamma")
lam = sp.Symbol("lambda")
V = sp.Function("V")
CLAIMS = sr.Jumps(rate="lambda", size=sr.Exponential("alpha"))
AFFINE = sr.Model(
    drift="c", claims=CLAIMS, dividends=sr.Dividends(rate="q*u + beta"), assume=["0 <= beta <= c"]
)
DIVIDENDS = sr.ExpectedDividends("delta")
# Albrecher and Cani, Risk theory with affine dividend payment strategies, (11)
ODE = (
    (c - beta - q * u) * V(u).diff(u, 2)
    + (alpha * (c - beta - q * u) - q - lam - delta) * V(u).diff(u)
    - alpha * delta * V(u)
    + alpha * (q * u + beta)
    + q
)


def gap(equation):
    return equation.lhs - equation.rhs


def test_an_operator_by_hand_removes_the_claim_integral():
    equation = sr.equation(AFFINE, DIVIDENDS)
    assert equation.has(sp.Integral)
    assert sp.expand(gap((sr.D + alpha)(equation)) - ODE) == 0
    assert (sr.D + 2 * alpha)(equation).has(sp.Integral)


def test_an_operator_by_hand_removes_gain_integrals_under_a_barrier():
    size = sr.Erlang(2, "gamma")
    model = sr.Model(
        drift="-c", gains=sr.Jumps(rate="lambda", size=size), dividends={"barrier": "b"}
    )
    ode = sr.annihilator(size, "gains")(sr.equation(model, DIVIDENDS))
    s = sp.Symbol("s")
    symbol = gap(ode).subs(V(u), sp.exp(s * u)).doit().subs(u, 0)
    assert sp.expand(symbol - (-c * s - lam - delta) * (s - gamma) ** 2 - lam * gamma**2) == 0


def test_operators_multiply_by_leibniz():
    assert (sr.D * u - u * sr.D).coefficients == (1,)


def test_the_ode_comes_with_the_condition_that_the_operator_loses():
    ode, condition = sr.ode_of(AFFINE, DIVIDENDS)
    assert sp.expand(gap(ode) - ODE) == 0
    slope = sp.Subs(V(u).diff(u), u, 0)
    assert sp.expand(gap(condition) - (c - beta) * slope + (lam + delta) * V(0) - beta) == 0


def test_the_affine_formula_is_in_kummer_functions():
    formula = sr.derive(AFFINE, DIVIDENDS)
    (kummer,) = (f for f in formula.expr.atoms(sp.hyper) if f.has(u))
    assert sp.cancel(kummer.ap[0] - delta / q) == 0
    assert sp.cancel(kummer.bq[0] - 1 - (lam + delta) / q) == 0
    time_to_ruin = sr.derive(AFFINE, sr.ExpectedRuinTime()).expr
    assert (1, 1) in {f.ap for f in time_to_ruin.atoms(sp.hyper)}


def test_own_symbols_come_back():
    premium, rate = sp.Symbol("p", positive=True), sp.Symbol("gamma", real=True)
    model = sr.Model(drift=premium, claims=sr.Jumps(rate=1, size=sr.Exponential(rate)))
    expr = sr.derive(model, sr.RuinProbability()).expr
    assert expr.subs({premium: 2, rate: 1, u: 2}) == sp.exp(-1) / 2
    assert expr.subs({premium: 1, rate: 1, u: 2}) == 1


UNSPECIFIED = sr.Model(drift="-eta(u)", gains=sr.Jumps(rate="lambda(u)", size="Exponential(gamma)"))


@pytest.mark.parametrize(
    ("quantity", "rate"),
    [(sr.RuinProbability(), 3), (sr.Upcrossing(2), 3), (sr.ExpectedRuinTime(), sp.S.Half)],
)
def test_unspecified_rates_give_integral_formulas(quantity, rate):
    formula = sr.derive(UNSPECIFIED, quantity)
    assert any(condition.has(sp.Integral) for condition in formula.conditions)
    branches = (branch for branch, _ in formula.expr.args)
    expr = max(branches, key=lambda branch: len(branch.atoms(sp.Integral))).subs(gamma, 1)
    for name, number in (("eta", 1), ("lambda", rate)):
        expr = expr.replace(sp.Function(name), lambda _, number=number: sp.S(number))
    concrete = sr.Model(drift=-1, gains=sr.Jumps(rate=rate, size="Exponential(1)"))
    wanted = sr.Study(concrete, quantity).evaluate({"u": 1}, method="numeric")
    closed = expr.replace(sp.Integral, lambda f, ends: sp.integrate(sp.powsimp(sp.expand(f)), ends))
    assert float(closed.subs(u, 1)) == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize(
    ("keys", "reason", "last"),
    [
        (
            {"claims": {"rate": 1, "size": "Lomax(3, 2)"}, "drift": "c + u^2/10"},
            "rational Laplace",
            "Equation for the transform",
        ),
        (
            {"claims": CLAIMS, "returns": {"rate": 1, "size": "LogNormal(0, 1/10)"}},
            "integral of returns",
            "Boundary conditions",
        ),
        (
            {"claims": {"wait": "Weibull(2, 1)", "size": "Exponential(1)"}, "drift": "c + u"},
            "phase type",
            "Generator",
        ),
        (
            {"claims": {"rate": 1, "size": "Erlang(7, 2)"}, "drift": "c + u^2"},
            "order 8",
            "Recovered conditions",
        ),
    ],
)
def test_without_a_formula_the_steps_reached_are_kept(keys, reason, last):
    with pytest.raises(sr.NoClosedForm, match=reason) as stop:
        sr.derive(sr.Model(**{"drift": "c"} | keys), sr.RuinTimeTransform("delta"))
    assert stop.value.steps[0].title == "Generator"
    assert stop.value.steps[-1].title == last


def test_every_moment_has_its_equation_where_none_is_solved():
    model = replace(AFFINE, returns={"rate": 1, "size": "LogNormal(0, 1/10)"})
    with pytest.raises(sr.NoClosedForm) as stop:
        sr.derive(model, sr.ExpectedDividends("delta", moment=2))
    equations = [step.expr for step in stop.value.steps if step.title.startswith("Integro")]
    assert [equation.has(sp.Function("V_2")) for equation in equations] == [False, True]


def test_the_generating_function_has_a_partial_equation_with_conditions():
    model = sr.Model(drift="c", variance="s", dividends={"barrier": "b"})
    quantity = sr.DividendMGF("delta", "z")
    G, (b, s, w) = sp.Function("G"), sp.symbols("b s w")
    wanted = s * G(u, w).diff(u, 2) / 2 + c * G(u, w).diff(u) - delta * w * G(u, w).diff(w)
    assert sp.expand(gap(sr.equation(model, quantity)) - wanted) == 0
    steps = {step.title: step.expr for step in sr.derive(model, quantity).steps}
    assert {sp.Eq(G(0, w), 1), sp.Eq(G(u, 0), 1)} <= set(steps["Its conditions"])
    assert any(condition.args[1] == w * G(b, w) for condition in steps["Its conditions"])


def test_a_formula_that_fails_its_equation_is_withheld(monkeypatch):
    right = constants.solve_constants
    monkeypatch.setattr(
        constants,
        "solve_constants",
        lambda *args: [k * sp.Rational(1000001, 10**6) for k in right(*args)],
    )
    with pytest.raises(EngineFault, match="fails the equation"):
        sr.derive(AFFINE, DIVIDENDS)


@pytest.mark.slow
def test_a_series_about_0_holds_no_free_index():
    values = {"c": 3.5, "beta": 3.5, "q": 0.3, "lambda": 1, "alpha": "1/3", "delta": 0.05}
    study = sr.Study(AFFINE, sr.ExpectedDividends("delta", 2))
    formula = study.derive(values)
    assert formula.expr.free_symbols == {u}
    assert formula(0) == pytest.approx(700 / 33, rel=1e-10)  # 2 c^2/((l + d) (l + 2 d))


def test_evalf_sums_a_nested_series_to_every_digit():
    values = {"c": 3.5, "beta": 1.5, "q": 0.3, "lambda": 1, "alpha": "1/3", "delta": 0.05}
    study = sr.Study(AFFINE, sr.ExpectedDividends("delta", 2), values)
    expr = study.derive().expr
    number = expr.subs({s: study.values.get(s.name, 2) for s in expr.free_symbols}).evalf(30)
    assert abs(number / study.evaluate({"u": 2}, digits=35) - 1) < 1e-28


def test_contradictory_assumptions_are_named():
    with pytest.raises(sr.SymriskError, match="contradict"):
        sr.derive(replace(AFFINE, assume=["beta > c", "c > beta"]), DIVIDENDS)


def test_too_many_phases_are_refused_at_once():
    model = sr.Model(drift="c", claims=sr.Jumps(rate=1, size="Erlang(1000000, a)"))
    with pytest.raises(sr.LimitExceeded, match="phases"):
        sr.derive(model, sr.RuinProbability())


def test_an_infinite_formula_takes_a_large_array():
    model = sr.Model(drift=-1, gains=sr.Jumps(rate=2, size="Exponential(1)"))
    values = sr.derive(model, sr.ExpectedRuinTime()).lambdify()(np.linspace(0, 20, 30_000))
    assert values[0] == 0
    assert np.isposinf(values[1:]).all()


@pytest.mark.slow
def test_fading_gains_give_a_quadrature_for_any_cost():
    gains = sr.Jumps(rate="mu*exp(-gamma*u)", size="Exponential(gamma)")
    formula = sr.derive(sr.Model(drift="-eta(u)", gains=gains), sr.RuinTimeTransform("delta"))
    constant = formula.expr.replace(sp.Function("eta"), lambda _: sp.Rational(3, 2))
    values = {u: 2, sp.Symbol("mu"): 2, gamma: sp.Rational(4, 5), delta: sp.Rational(1, 5)}
    assert float(value(constant, values, 10)) == pytest.approx(0.5747917297139501, rel=1e-9)
