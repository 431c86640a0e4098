"""The solver below 0, with interventions, totals and regimes, against values found by hand."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, linalg, optimize, sparse

from symrisk import numeric
from symrisk.errors import InputError, Unsupported
from symrisk.model import (
    AdjustmentCoefficient,
    DividendCount,
    DividendMGF,
    ExpectedDividends,
    ExpectedRuinTime,
    ExpectedTotal,
    GerberShiu,
    MaximalLoss,
    Model,
    OptimalBarrier,
    RuinProbability,
    ScaleFunction,
    TotalTransform,
    Upcrossing,
)
from symrisk.numeric.frontal import FrontalLU, schedule_for
from symrisk.numeric.horizon.transform import ruin_transforms

PSI = RuinProbability()
U = np.array([0.0, 0.3, 1.0, 2.5, 7.0])
FREE = {"level": "-oo"}
slow = pytest.mark.slow


def jumps(size="Exponential(1)", rate=1):
    return {"size": size, "rate": rate}


def classical(size="Exponential(1)", drift=1.5, **keys):
    return Model(drift=drift, claims=jumps(size), **keys)


def switch(start, end, rate, **keys):
    return {"from": start, "to": end, "rate": rate, **keys}


def solved(model, quantity, u=U):
    return numeric.solve(model, quantity, reach=max(np.max(u), 0))(u)


def holds(model, quantity, expected, u=U, rtol=2e-9):
    np.testing.assert_allclose(solved(model, quantity, u), expected, rtol)


# The lower end


@pytest.mark.parametrize("level", [-2, 0.7])
def test_a_level_of_ruin_shifts_the_surplus(level):
    model = classical("Weibull(1.5, 1)", variance=0.3, ruin={"level": level})
    plain = solved(
        classical("Weibull(1.5, 1)", variance=0.3), GerberShiu(discount=0.1, penalty="y")
    )
    holds(model, GerberShiu(discount=0.1, penalty=f"y + {level}"), plain, U + level)
    holds(model, GerberShiu(penalty="x + 2*y"), 1 - level, level - 1)


def test_a_return_jump_can_pass_a_positive_level():
    """log U is the classical model, and the surplus after ruin is uniform."""
    model = Model(drift="1.5*u", returns=jumps("Uniform(0, 1)"), ruin={"level": 1})
    holds(model, GerberShiu(penalty="-y"), np.exp(-U / 3) / 3, np.exp(U))


def test_a_start_far_below_zero():
    model = Model(drift=0.5, variance=2, ruin=FREE)
    solution = pickle.loads(pickle.dumps(numeric.solve(model, ExpectedTotal(of="time(u < 0)"))))
    u = np.array([-3000.0, -1.0, 2.0])
    np.testing.assert_allclose(
        solution(u), np.where(u < 0, 4 - 2 * u, 4 * np.exp(-abs(u) / 2)), 2e-9
    )


def test_a_surplus_that_escapes_downwards():
    """Of Brownian motion with the drift -1, the time above 0 is finite, and that below is not."""
    model = Model(drift=-1, variance=2, ruin=FREE)
    holds(model, ExpectedTotal(of="time(u > 0)"), np.exp(-U), -U)
    holds(model, ExpectedTotal(of="time(u > 0) - time(u < 0)"), -np.inf + U)
    holds(model, TotalTransform(of="time(u < 0)"), 0 * U)


def test_injections_add_up_to_the_ladder_heights():
    """From 0 their mean is rate E[Z^2] / (2 net drift), which a heavy tail makes infinite."""
    quantity = ExpectedTotal(of="injections")
    holds(classical("Uniform(0, 2)", injections={"level": 0}), quantity, [4 / 3, 7 / 3], -U[[0, 2]])
    holds(classical("Lomax(1.8, 0.8)", injections={"level": 0}), quantity, np.inf, 0.0)


def test_the_transform_with_a_complex_force_and_a_clock():
    """Killed at the rate w below 0, Brownian motion meets w/(w + s) there smoothly."""
    s, model = np.array([0.5, 1 + 4j]), Model(drift=0, variance=2, ruin={"rate": 3})
    above, below = np.sqrt(s), np.sqrt(s + 3)
    at_zero = 3 / (s + 3) * below / (above + below)
    found = ruin_transforms(model, s, U, cause="clock").values
    np.testing.assert_allclose(found, at_zero[:, None] * np.exp(-np.outer(above, U)), atol=1e-10)


# Totals


def test_gains_and_costs_without_end_take_the_sign_of_the_long_run():
    model = Model(drift=0.5, variance=1, injections={"level": 0}, dividends={"barrier": 1})
    holds(model, ExpectedTotal(of="dividends - 2*injections"), np.inf + U)  # their ratio is e
    holds(model, ExpectedTotal(of="dividends - 3*injections"), -np.inf + U)
    holds(model, ExpectedTotal(of="dividends - 3*injections", moment=2), np.inf + U)
    holds(model, ExpectedTotal(of="injection_count"), 0 * U)
    with pytest.raises(InputError, match="no mean"):
        solved(model, ExpectedTotal(of="dividends - injections - integral(0.5)"))


@pytest.mark.parametrize(
    ("size", "mean", "second"), [("Uniform(0, 2)", 1, 4 / 3), ("Lomax(1.5, 1)", 2, np.inf)]
)
def test_the_second_moment_of_discounted_claims(size, mean, second):
    """Without ruin it is a shot noise, with Campbell's mean and variance."""
    quantity = ExpectedTotal(of="claims", discount=0.2, moment=2)
    holds(classical(size, ruin=FREE), quantity, (mean / 0.2) ** 2 + second / 0.4, 1.0)


def test_a_transform_of_the_claims_until_ruin():
    """They add up to u + drift tau + the deficit."""
    model = classical("Weibull(2, 1)")
    penalised = solved(model, GerberShiu(discount=0.3, penalty="exp(-0.2*y)"))
    holds(model, TotalTransform(of="0.2*claims"), np.exp(-0.2 * U) * penalised)


def test_a_transform_that_grows_is_infinite_past_its_abscissa():
    model = Model(drift=-1, variance=1, ruin={"level": -1})
    holds(model, TotalTransform(of="-0.32*integral(1)"), np.exp(0.4 * (U + 1)))
    holds(model, TotalTransform(of="-0.6*integral(1)"), np.inf + U)


def test_counts_and_transforms_of_impulses():
    """Each impulse pays 1, and from 1 the next comes with the chance p."""
    model = Model(drift=1, variance=2, dividends={"barrier": 2, "down_to": 1})
    p = math.expm1(-1) / math.expm1(-2)
    holds(model, DividendCount(count=3), [p**3 * (1 - p), p**2 * (1 - p)], np.array([1.0, 2.0]))
    mean, square = (solved(model, ExpectedDividends(discount=0.1, moment=k), 1.0) for k in (1, 2))
    series = 1 + 1e-4 * mean + 1e-8 * square / 2
    holds(model, DividendMGF(discount=0.1, at=1e-4), series, 1.0, rtol=1e-10)


def test_given_ruin_where_ruin_underflows():
    """Given ruin, the drift of Brownian motion is reversed; and the deficit has no memory."""
    u = np.array([1.0, 5000.0])
    holds(Model(drift=2, variance=1), ExpectedRuinTime(given_ruin=True), u / 2, u)
    regimes = {"a": {"drift": 1.5}, "b": {"drift": "3 + u/50", "variance": 0}}
    model = Model(
        claims=jumps(), regimes=regimes, switches=[switch("a", "b", 1), switch("b", "a", 2)]
    )
    holds(model, GerberShiu(penalty="y^2", given_ruin=True), [2, 2], np.array([1.0, 900.0]))
    with pytest.raises(InputError, match="impossible"):
        solved(classical(), GerberShiu(cause="oscillation", given_ruin=True))


# Regimes


def test_drifts_of_opposite_sign():
    """A fluid that rises at 2 and falls at 1 has psi = exp(-u/2) from a fall."""
    model = Model(
        regimes={"up": {"drift": 2}, "down": {"drift": -1}},
        switches=[switch("up", "down", 1), switch("down", "up", 1)],
        start={"up": 0.4, "down": 0.6},
    )
    holds(model, PSI, 0.8 * np.exp(-U / 2))
    holds(model, AdjustmentCoefficient(), 0.5, 0.0)


def test_a_chain_that_ends_in_a_good_or_a_bad_regime():
    regimes = {"wait": {"drift": 0, "claims": []}, "good": {}, "bad": {"drift": 0.9}}
    model = classical(
        regimes=regimes, switches=[switch("wait", "good", 3), switch("wait", "bad", 1)]
    )
    holds(model, PSI, 0.25 + 0.5 * np.exp(-U / 3))
    holds(model, ExpectedRuinTime(), np.inf + U)


def test_the_adjustment_coefficient_of_a_regime_that_is_left():
    """Ruin from far out is likeliest before the switch: r^2/2 - r/10 = 0.12."""
    regimes = {"before": {"drift": 0.1}, "after": {"drift": 2}}
    model = Model(variance=1, regimes=regimes, switches=[switch("before", "after", 0.12)])
    holds(model, AdjustmentCoefficient(), 0.6, 0.0)


def test_a_transient_regime_with_no_root_of_its_own():
    regimes = {"before": {"claims": []}, "after": {}}
    model = classical(
        regimes=regimes, switches=[switch("before", "after", 1, claim="Exponential(2)")]
    )
    holds(model, AdjustmentCoefficient(), 1 / 3, 0.0)


@pytest.mark.parametrize(("fall", "chances"), [(2, (U[1:4] / 3) ** 0.5), (0.5, np.ones(3))])
def test_regimes_that_shrink_the_surplus_together(fall, chances):
    """log U is a fluid that rises at 1, and so may never reach a level if it falls faster."""
    regimes = {"up": {"drift": "u"}, "down": {"drift": f"-{fall}*u"}}
    model = Model(regimes=regimes, switches=[switch("up", "down", 1), switch("down", "up", 1)])
    holds(model, Upcrossing(level=3), [0, *chances], U[:4])


@slow
def test_a_net_jump_of_equal_gain_and_claim_does_nothing():
    net = switch("only", "only", 2, claim="Constant(0.7)", gain="Constant(0.7)")
    keys = {"dividends": {"barrier": 2}, "variance": 0.5}
    quantity = ExpectedDividends(discount=0.1, moment=2)
    model = classical(regimes={"only": {}}, switches=[net], **keys)
    holds(model, quantity, solved(classical(**keys), quantity))


@pytest.mark.parametrize("count", [4, pytest.param(10, marks=slow)])
def test_regimes_that_only_change_the_pace_of_time(count):
    regimes = {f"r{i}": {"drift": 1.5 * i, "claims": jumps(rate=i)} for i in range(1, count + 1)}
    switches = [switch(a, b, "1/(2 + u)") for a in regimes for b in regimes if a != b]
    holds(Model(regimes=regimes, switches=switches), PSI, np.exp(-U / 3) / 1.5)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_elimination_by_panels_is_a_plain_solve(direction, form):
    random = np.random.default_rng(1)
    matrix = np.tril(random.normal(size=(700, 700)), 2) / 700 + np.eye(700, k=1) + np.eye(700, k=-1)
    matrix, right = matrix[::direction, ::direction], random.normal(size=(700, 3))
    schedule = schedule_for(form(matrix), np.arange(700) // 20)
    found = FrontalLU(form(matrix), schedule).solve(right)
    np.testing.assert_allclose(found, linalg.solve(matrix, right), atol=1e-9 * np.abs(found).max())


# Quantities that are no mean over paths


def test_the_best_barrier_above_a_negative_level():
    plain = solved(Model(drift=1, variance=4), OptimalBarrier(discount=0.05), 1.0)
    holds(
        Model(drift=1, variance=4, ruin={"level": -2}),
        OptimalBarrier(discount=0.05),
        plain - 2,
        -1.0,
    )


def test_the_scale_function_has_its_transform():
    model, s = classical("Uniform(0, 2)", variance=0.5), 2.0
    kappa = 1.5 * s + 0.25 * s * s - math.expm1(-2 * s) / (2 * s) - 1
    W, Z = (numeric.solve(model, ScaleFunction(discount=0.3, kind=k), reach=30) for k in "WZ")
    transform = integrate.quad(lambda v: W(v) * math.exp(-s * v), 0, 30, points=[2, 4], epsabs=0)[0]
    assert transform == pytest.approx(1 / (kappa - 0.3), rel=1e-8)
    assert Z(1.5) == pytest.approx(1 + 0.3 * integrate.quad(W, 0, 1.5)[0], rel=1e-8)


def test_the_scale_function_far_out_and_without_net_profit():
    u = np.array([0, 1.0, 300.0])
    holds(Model(drift=-1, variance=2), ScaleFunction(), np.expm1(u), u)
    holds(classical(drift=1), ScaleFunction(), 1 + u, u)
    holds(Model(drift=2), ScaleFunction(), 0.5 + 0 * u, u)


def test_the_maximal_loss():
    v = 3 * math.log(1 / 1.5 / 0.01)
    holds(classical(), MaximalLoss(moment=2, tail=0.01), (v + 3) ** 2 + 9, 0.0)
    holds(classical(), MaximalLoss(tail=0.9), 3, 0.0)
    holds(classical("Constant(1)", variance=1), MaximalLoss(), 2, 0.0)
    holds(classical(drift=1), MaximalLoss(), np.inf, 0.0)


def test_a_size_may_be_zero():
    model = Model(
        drift=1.5, claims=jumps("Excess(Exponential(1), log(2))", 2), gains=jumps("Constant(0)")
    )
    holds(model, PSI, np.exp(-U / 3) / 1.5)


# Waits without phases

GAMMA = {"wait": "Gamma(2.5, 2.5)", "size": "Weibull(2, 1)"}


def test_a_uniform_wait():
    def lundberg(r):
        s = 0.1 + 1.3 * r
        return -math.expm1(-2 * s) / (2 * s) - 1 + r

    r = optimize.brentq(lundberg, 0.01, 1, xtol=1e-15)
    model = Model(drift=1.3, claims={"wait": "Uniform(0, 2)", "size": "Exponential(1)"})
    holds(model, GerberShiu(discount=0.1, penalty="y"), (1 - r) * np.exp(-r * U))


@pytest.mark.parametrize(
    ("drift", "keys", "quantity"),
    [
        (1.3, {"claims": GAMMA, "dividends": {"barrier": 3}}, ExpectedDividends(discount=0.1)),
        pytest.param(-1.2, {"gains": GAMMA}, ExpectedRuinTime(moment=2), marks=slow),
        pytest.param(
            1.3, {"claims": GAMMA}, GerberShiu(discount=0.1, penalty="x*y", moment=2), marks=slow
        ),
        pytest.param(
            -1.2, {"gains": {**GAMMA, "first_wait": "stationary"}}, ExpectedRuinTime(), marks=slow
        ),
        pytest.param(
            -0.7,
            {"gains": GAMMA, "injections": {"level": 0}, "dividends": {"barrier": 3}},
            ExpectedTotal(of="dividends - 2*injections + gains", discount=0.1),
            marks=slow,
        ),
    ],
)
def test_the_chain_at_the_jumps_agrees_with_fitted_phases(drift, keys, quantity):
    """A drift that changes by 1e-15 is no constant, so it takes the other method."""
    fitted = numeric.solve(
        Model(drift=f"{drift} + 1e-15*sin(Min(u, 1))", **keys), quantity, reach=7
    )
    assert "fitted" in fitted.method
    holds(Model(drift=drift, **keys), quantity, fitted(U))


def test_a_copula_with_a_wait_without_phases():
    """This density is exponential, but says nothing of its phases."""

    def model(wait):
        return Model(
            drift=1.4, claims={"wait": wait, "size": "Uniform(0, 2)", "copula": "FGM(0.6)"}
        )

    holds(model("Density(exp(-x))"), PSI, solved(model("Exponential(1)"), PSI))


# Points of rest


def test_a_barrier_at_zero_above_a_clock():
    def dividends(barrier):
        model = classical(ruin={"rate": 2}, dividends={"barrier": barrier})
        return solved(model, ExpectedDividends(discount=0.1), U - 1)

    np.testing.assert_allclose(dividends(0), dividends(1e-7), 1e-6)


@pytest.mark.parametrize("rate", [1.5, 4])
def test_a_total_that_jumps_where_the_surplus_rests_is_refused(rate):
    model = classical(dividends={"rate": rate, "above": 3})
    with pytest.raises(Unsupported, match="exactly where the surplus rests"):
        solved(model, ExpectedTotal(of="time(u > 3)"))


def test_a_walk_that_can_land_on_the_barrier_is_refused():
    """Under a barrier at 2.2, a fair walk from 0 or 1 has three places and leaves the lowest."""

    def walk(barrier):
        step = jumps("Constant(1)")
        return Model(drift=0, claims=step, gains=step, dividends={"barrier": barrier})

    holds(walk(2.2), ExpectedRuinTime(), [3, 5, 6], np.array([0, 1, 3.0]))
    with pytest.raises(Unsupported, match="Raise the barrier"):
        solved(walk(2), ExpectedRuinTime())


def test_a_fixed_delay_is_refused_by_name():
    with pytest.raises(Unsupported, match=r"ruin\.delay = Constant\(2\) is not of phase type"):
        solved(classical(ruin={"delay": "Constant(2)"}), PSI)
