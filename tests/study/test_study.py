"""A study: the choice of route, what it reuses, and what it refuses."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

import symrisk as sr
from symrisk import numeric, symbolic

VALUES = {"c": "1.25", "lambda": 1, "alpha": 1}
FAR_OUT = "c + u^2/(1 + u)/10^14"  # as good as c, but it leaves a heavy tail with no formula


def classical(size="Exponential(alpha)", quantity=None, drift="c", **values):
    model = sr.Model(drift=drift, claims=sr.Jumps(rate="lambda", size=size))
    return sr.Study(model, quantity or sr.RuinProbability(), VALUES | values)


def psi(u, c=1.25):
    return np.exp(-(1 - 1 / c) * u) / c


@pytest.fixture(scope="module")
def study():
    return classical()


@pytest.fixture
def calls(monkeypatch):
    """Counts derivations and solves."""
    counts = {"derive": 0, "solve": 0}
    for module, name in ((symbolic, "derive"), (numeric, "solve")):
        real = getattr(module, name)

        def counted(*args, real=real, name=name, **keywords):
            counts[name] += 1
            return real(*args, **keywords)

        monkeypatch.setattr(module, name, counted)
    return counts


@pytest.mark.parametrize("method", ["auto", "formula", "numeric"])
def test_numbers_give_a_float_and_arrays_broadcast(study, method):
    assert type(study.evaluate({"u": 2}, method)) is float
    u, c = np.array([0, 1, 5]), np.array([[1.25], [2.0]])
    assert study.evaluate({"u": u, "c": c}, method) == pytest.approx(psi(u, c), rel=1e-9)
    assert study.evaluate({"u": []}, method).shape == (0,)


def test_many_points_and_many_models_agree_with_few(study):
    u, c = np.linspace(0, 40, 500), np.linspace(0.5, 3, 500)
    assert study.evaluate({"u": u}) == pytest.approx(psi(u), rel=1e-12)
    assert study.evaluate({"u": u, "c": c}) == pytest.approx(
        np.minimum(1, psi(u, np.maximum(c, 1)))
    )


@pytest.mark.parametrize(
    "c", ["3/2", 1.5, Fraction(3, 2), np.float32(1.5), np.array(1.5), sp.S(3) / 2]
)
def test_any_kind_of_number_and_name(study, c):
    at = {sp.Symbol("u"): np.int64(1), "c": c, "λ": 1}
    assert study.evaluate(at) == study.evaluate({"u": 1, "c": 1.5, "lambda_": 1})


def test_digits_beyond_doubles(study):
    exact = sp.Rational(4, 5) * sp.exp(-sp.Rational(1, 15))
    assert abs(study.evaluate({"u": "1/3"}, digits=50) / exact.evalf(60) - 1) < 1e-49
    with pytest.raises(sr.NoClosedForm, match="need a formula"):
        classical("Lomax(3, alpha)", drift="c + sqrt(u)").evaluate({"u": 1}, digits=30)


def test_auto_says_which_route_answered_and_derives_and_solves_once(study, calls):
    heavy = classical("Lomax(3, 2*alpha)", drift=FAR_OUT)
    answers = [heavy.answer({"u": u}) for u in (0, 1, [2, 3])]
    assert [answer.method for answer in answers] == ["numeric"] * 3
    assert abs(answers[0].value - 0.8) <= answers[0].error + 1e-15 < 1e-8
    with pytest.raises(sr.NoClosedForm) as stop:
        heavy.derive()
    assert stop.value.steps
    assert calls == {"derive": 1, "solve": 1}
    assert study.answer({"u": 1}).method == "formula"
    assert study.derive() is study.derive()


def test_a_derivation_that_ran_out_of_time_is_tried_again_with_more():
    study = classical("Erlang(2, alpha)")
    with pytest.raises(sr.NoClosedForm):
        study.derive(seconds=1e-6)
    assert study.derive(seconds=60).steps


def test_auto_does_not_wait_long_for_a_formula_but_derive_does(monkeypatch, calls):
    monkeypatch.setattr("symrisk.study.routes.PATIENCE", 1e-6)
    study = classical()
    assert [study.answer({"u": u}).method for u in (1, 2)] == ["numeric"] * 2
    assert study.derive().steps and study.answer({"u": 1}).method == "formula"
    assert calls == {"derive": 2, "solve": 1}


def test_counts_of_phases_and_infinities_go_in_before_deriving():
    study = classical("Erlang(k, k*alpha)", sr.RuinProbability("T"), k=2, T="oo")
    assert not {"k", "T"} & {symbol.name for symbol in study.derive().expr.free_symbols}
    assert study.evaluate({"u": 3, "k": [1, 2]}, "formula")[0] == pytest.approx(psi(3), rel=1e-14)


def test_special_values_can_have_a_formula_where_the_symbols_have_none():
    study = classical("Gamma(k, alpha)", drift="c + 1/(1 + u)", k=1)
    right = classical(drift="c + 1/(1 + u)").evaluate({"u": 3}, "formula")
    with pytest.raises(sr.NoClosedForm):
        study.derive()
    assert study.evaluate({"u": 3}, "formula") == pytest.approx(right, rel=1e-14)
    assert study.derive({"k": 1})(3) == pytest.approx(right)


def test_a_horizon_that_no_route_covers_is_simulated_with_a_warning(monkeypatch):
    def refuse(*_, **__):
        raise sr.NoClosedForm("not covered")

    study = classical(quantity=sr.RuinProbability(2))
    right = study.evaluate({"u": 1}, "numeric")
    monkeypatch.setattr(symbolic, "derive", refuse)
    monkeypatch.setattr(numeric, "solve", refuse)
    with pytest.warns(UserWarning, match="simulated"):
        answer = classical(quantity=sr.RuinProbability(2)).answer({"u": 1})
    assert answer.method == "simulation"
    assert abs(answer.value - right) < 1.5 * answer.error < 0.01
    with pytest.raises(sr.Unsupported, match="No route"):
        classical().evaluate({"u": 1})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (({"u": 1, "lamda": 2},), "Did you mean lambda"),
        (({"c": 1},), "No value for u"),
        (({"u": -1},), "not negative"),
        (({"u": [1, float("nan")]},), "u: nan"),
        (({"u": 1, "c": [1, 0]},), "At c = 0: .* positive"),
        (({"u": 1, "c": np.linspace(3, -1, 101)},), "positive"),
        (({"u": [1, 2], "c": [1, 2, 3]},), "do not broadcast"),
        (({"u": "one"},), "not a number"),
        (([1, 2],), "by name"),
        (({"u": 1}, "numerical"), "Did you mean numeric"),
        (({"u": 1}, "numeric", 30), "need the formula"),
        (({"u": 1}, "auto", 10**6), "limit"),
        (({"u": range(10**9)},), "limit"),
    ],
)
def test_refusals(study, arguments, words):
    with pytest.raises(sr.InputError, match=words):
        study.evaluate(*arguments)


def test_a_formula_for_a_million_phases_is_refused():
    with pytest.raises(sr.SymriskError, match="phases"):
        classical("Erlang(1000000, alpha)").derive()


def test_an_unspecified_function_is_derived_but_not_evaluated():
    model = sr.Model(drift="-eta(u)", gains=sr.Jumps(rate="lambda(u)", size="Exponential(g)"))
    study = sr.Study(model, sr.RuinProbability())
    assert study.derive().expr.has(sp.Function("eta"))
    with pytest.raises(sr.InputError, match=r"eta\(u\) is an unspecified function"):
        study.evaluate({"u": 1})


def test_the_users_own_symbols_come_back():
    c, u = sp.symbols("c u", positive=True)
    rate, alpha = sp.Symbol("λ", real=True), sp.Symbol("alpha")
    model = sr.Model(drift=c + 0 * u, claims=sr.Jumps(rate=rate, size=sr.Exponential(alpha)))
    study = sr.Study(model, sr.RuinProbability(), {c: 1.25, rate: 1, alpha: 1})
    assert {c, rate, alpha} <= study.derive().expr.free_symbols
    assert study.evaluate({u: 2}) == pytest.approx(psi(2))


@pytest.mark.parametrize("method", ["formula", "numeric"])
def test_lambdify_and_export_by_either_route(study, method):
    function = pickle.loads(pickle.dumps(study.lambdify({"c": 2}, method)))
    assert function([0, 3]) == pytest.approx(psi(np.array([0, 3]), 2), rel=1e-9)
    assert study.lambdify(method=method)(3, c=1.5) == pytest.approx(psi(3, 1.5), rel=1e-9)
    module = {}
    exec(study.export("python", "0:10", {"c": 2}, method), module)
    assert module["ruin_probability"](3.0) == pytest.approx(psi(3, 2), rel=1e-9)


def test_the_solver_is_exported_only_on_a_domain():
    with pytest.raises(sr.Unsupported, match="--domain"):
        classical("Lomax(3, alpha)", drift="c + sqrt(u)").export("c")


def test_simulation_and_sample_paths(study):
    estimate = study.simulate({"u": 1}, paths=5e3, seed=7)
    assert abs(estimate.mean - psi(1)) <= 4.5 * estimate.stderr + estimate.bias
    assert [path.surplus[0] for path in study.sample_paths({"u": 4}, horizon=3, paths=2)] == [4, 4]
    with pytest.raises(sr.InputError, match="one number"):
        study.simulate({"u": [1, 2]})


def test_auto_turns_to_the_solver_after_a_moment_but_not_for_the_far_tail(monkeypatch):
    limits, derive = [], symbolic.derive

    def slow(*args, seconds):
        limits.append(seconds)
        return derive(*args, seconds=seconds if seconds > 1e-3 else 1e-9)

    monkeypatch.setattr("symrisk.study.routes.MOMENT", 1e-6)
    monkeypatch.setattr(symbolic, "derive", slow)
    study = classical()
    near = study.answer({"u": 1})
    assert (near.method, limits) == ("numeric", [1e-6])
    assert near.value == pytest.approx(psi(1), rel=1e-10)
    assert study.answer({"u": 500}).method == "formula"


@pytest.mark.slow
def test_optimal_dividends_come_with_a_strategy_that_can_be_simulated(study):
    best = classical(quantity=sr.OptimalDividends("0.1"), c=3)
    barrier = classical(quantity=sr.OptimalBarrier("0.1"), c=3).evaluate({"u": 1})
    assert best.answer({"u": [1, 2]}).strategy is best.strategy()
    assert best.strategy().levels == {"barrier": pytest.approx(barrier)}
    (row,) = best.check({"u": 1}, paths=2000).sections[0].rows
    assert "-" not in row and row[-1] == "agree"
    assert study.answer({"u": 1}).strategy is None
    with pytest.raises(sr.InputError, match="Only optimal_dividends"):
        study.strategy()


@pytest.mark.slow
def test_an_optimal_barrier_says_when_bands_do_better():
    model = sr.Model(drift="21.4", claims=sr.Jumps(rate=10, size="Erlang(2, 1)"))
    with pytest.warns(UserWarning, match="No barrier is optimal"):
        assert (
            "it is better to wait" in sr.Study(model, sr.OptimalBarrier("0.1")).answer({"u": 1}).how
        )
