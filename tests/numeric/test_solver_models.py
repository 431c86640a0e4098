"""The numerical solver on models that are in no case file, against values found by hand."""

import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, optimize, special

from symrisk import numeric
from symrisk.errors import InputError, NotConverged, Unsupported
from symrisk.model import (
    AdjustmentCoefficient,
    DividendCount,
    DividendMGF,
    Empirical,
    ExpectedDividends,
    ExpectedRuinTime,
    GerberShiu,
    Model,
    OptimalBarrier,
    RuinProbability,
    RuinTimeTransform,
    SurplusMoment,
    SurvivalProbability,
    Upcrossing,
)
from symrisk.numeric.horizon.transform import ruin_transforms

PSI = RuinProbability()
U = np.array([0.0, 0.3, 1.0, 2.5, 7.0])
slow = pytest.mark.slow


def jumps(size, rate=1, **keys):
    return {"size": size, **(keys if "wait" in keys else {"rate": rate, **keys})}


def classical(size="Exponential(1)", drift=1.5, **keys):
    return Model(drift=drift, claims=jumps(size), **keys)


def holds(model, quantity, expected, u=U, rtol=2e-9):
    np.testing.assert_allclose(numeric.solve(model, quantity, reach=np.max(u))(u), expected, rtol)


def inverted(laplace, mean, drift, u):
    """Pollaczek and Khinchine's transform at rate 1, inverted on Talbot's contour."""

    def transform(s):
        return 1 / s - (drift - mean) / (drift * s - 1 + laplace(s))

    with mp.workdps(30):
        return [float(mp.invertlaplace(transform, v)) if v else mean / drift for v in u]


def brownian_roots(drift, variance, force):
    root = np.sqrt(drift**2 + 2 * variance * force)
    return (-drift + root) / variance, (-drift - root) / variance


# Size laws


def test_constant_claims():
    rho = mp.mpf(2) / 3

    def exact(u):
        terms = (
            (rho * (k - u)) ** k / mp.factorial(k) * mp.exp(rho * (u - k))
            for k in range(int(u) + 1)
        )
        return float(1 - (1 - rho) * mp.fsum(terms))

    holds(classical("Constant(1)"), PSI, [exact(mp.mpf(u)) for u in U])


@pytest.mark.parametrize("shape", [pytest.param(0.01, marks=slow), 0.2, 2.5])
def test_gamma_claims(shape):
    expected = inverted(lambda s: (1 + s / shape) ** -shape, 1, 1.5, U)
    holds(classical(f"Gamma({shape}, {shape})"), PSI, expected)


@pytest.mark.parametrize(
    ("size", "mean", "second"),
    [
        ("Uniform(0.2, 1.1)", 0.65, (1.1**3 - 0.2**3) / 2.7),
        pytest.param("Beta(0.5, 0.5)", 0.5, 0.375, marks=slow),
        ("Limited(Exponential(1), 2)", 1 - math.exp(-2), 2 - 6 * math.exp(-2)),
        ("Pareto(4, 0.5)", 2 / 3, 0.5),
        ("Weibull(0.5, 0.4)", 0.8, 3.84),
        ("Density(3*x^2, 0, 1)", 0.75, 0.6),
        ("Empirical([0, 0.31, 0.77, 1.2, 2.72])", 1.0, (0.31**2 + 0.77**2 + 1.44 + 2.72**2) / 5),
        ("Mixture([0.999, 0.001], [Exponential(1000), Gamma(400, 1)])", 0.400999, 160.400001998),
    ],
)
def test_the_mean_ladder_height_of_any_law(size, mean, second):
    """From 0, psi is rate * mean / drift, and the mean deficit is rate * E[Z^2] / (2 drift)."""
    holds(classical(size), PSI, mean / 1.5, 0.0)
    holds(classical(size), GerberShiu(penalty="y"), second / 3, 0.0)


@pytest.mark.parametrize(("count", "tolerance"), [(8, 1e-9), pytest.param(300, 1e-6, marks=slow)])
def test_many_observed_claims(count, tolerance):
    values = np.random.default_rng(count).gamma(2, 0.5, count).round(4)
    model = classical(Empirical(values.tolist()))
    survival = (1 - values.mean() / 1.5) * np.exp(values.min() / 1.5)  # no claim fits below it
    found = numeric.solve(model, PSI, tolerance=tolerance)(np.array([0, values.min()]))
    np.testing.assert_allclose(found, [values.mean() / 1.5, 1 - survival], tolerance)


def test_a_tail_with_hardly_a_mean():
    holds(classical("Lomax(1.2, 0.2)"), PSI, 1 / 1.5, 0.0)


def test_heavy_gains_in_the_dual_model():
    """It creeps down, so E[tau] = u / (cost - mean gain), and E[tau^2] needs a variance."""
    model = Model(drift=-2, gains=jumps("Lomax(1.5, 0.5)"))
    holds(model, ExpectedRuinTime(), U)
    holds(model, ExpectedRuinTime(moment=2), [0, *[np.inf] * 4])


def test_gains_without_a_mean():
    def lundberg(r):
        return r + integrate.quad(lambda z: -r * np.exp(-r * z) * (1 + z) ** -0.5, 0, np.inf)[0]

    model = Model(drift=-1, gains=jumps("Lomax(0.5, 1)"))
    holds(model, PSI, np.exp(-optimize.brentq(lundberg, 0.1, 2, xtol=1e-14) * U))
    paying = Model(drift=-1, gains=jumps("Lomax(0.5, 1)"), dividends={"barrier": 2})
    holds(paying, ExpectedDividends(discount=0.1), [0, *[np.inf] * 4])


# Penalties


@pytest.mark.parametrize(
    ("penalty", "mean"),
    [
        ("Piecewise((1, y < 0.7), (0, True))", 1 - math.exp(-0.7)),
        ("1/sqrt(y)", math.sqrt(math.pi)),
        ("exp(0.9*y)", 10),
        ("exp(y)", np.inf),
        ("y - 2", -1),
        ("log(y)", -np.euler_gamma),
        ("Min(y, 2)", 1 - math.exp(-2)),
    ],
)
def test_the_deficit_after_an_exponential_claim_is_exponential(penalty, mean):
    holds(classical(), GerberShiu(penalty=penalty), mean * np.exp(-U / 3) / 1.5)


def test_penalties_on_the_surplus_before_ruin():
    """From 0, (x, y) has the density rate * f(x + y) / drift."""
    below = GerberShiu(penalty="Piecewise((1, x < 2), (0, True))")
    holds(classical(), below, (1 - math.exp(-2)) / 1.5, 0.0)
    claim = GerberShiu(penalty="Piecewise((1, x + y > 2), (0, True))")
    holds(classical(), claim, 3 * math.exp(-2) / 1.5, 0.0)
    holds(classical("Lomax(2, 1)"), GerberShiu(penalty="y"), np.inf, 0.0)


# Drift and variance


def test_a_square_root_diffusion():
    reached = Model(drift="0.2 + 0.5*u", variance="u")
    holds(reached, PSI, special.gammaincc(0.6, U))
    holds(Model(drift="0.5 + 0.5*u", variance="u"), PSI, 0 * U)


@pytest.mark.parametrize("excess", [0.0, -0.01, 0.001])
def test_returns_at_the_critical_rate(excess):
    model = Model(drift=f"({0.125 + excess})*(1 + u)", variance="(1 + u)^2/4")
    holds(model, PSI, (1 + U) ** (-8 * max(excess, 0)))


@slow
def test_the_log_criterion_with_return_jumps():
    def model(mu):
        returns = jumps(f"LogNormal({mu}, 0.3)")
        return Model(drift="1 + 0.1*u", claims=jumps("Exponential(1)"), returns=returns)

    holds(model(-0.1), PSI, 1 + 0 * U)
    psi, phi = (numeric.solve(model(-0.09), q)(U) for q in (PSI, SurvivalProbability()))
    assert (psi < 0.999).all()
    np.testing.assert_allclose(psi + phi, 1, 1e-9)


def test_a_surplus_that_shrinks_towards_zero():
    """log U has the drift -1 and Exponential(2) rises at rate 1, so it may never reach a level."""
    model = Model(drift="-u", returns=jumps("Pareto(2, 1)"))
    holds(model, Upcrossing(level=8), U / 8 / 2)
    holds(model, ExpectedRuinTime(), np.inf + U)


def test_a_rate_that_vanishes_at_zero():
    """With no drift, E[tau] = w(u) + the integral of w from 0 to u, for the mean wait w."""
    model = Model(drift=0, claims=jumps("Exponential(1)", "u^(1/4)"))
    found = numeric.solve(model, ExpectedRuinTime(), tolerance=1e-6)(U)
    np.testing.assert_allclose(found, [np.inf, *U[1:] ** -0.25 + U[1:] ** 0.75 / 0.75], 1e-6)


def test_a_rate_that_screens_zero():
    holds(Model(drift=-1, gains=jumps("Exponential(1)", "2 + 1/u")), PSI, [1, 0, 0, 0, 0])


def test_a_drift_that_repels():
    model = Model(drift="Piecewise((-1, u < 2), (1, True))")
    holds(model, PSI, [1, 1, 0, 0], np.array([0, 1.99, 2, 3]))
    holds(model, ExpectedRuinTime(), [1.5, np.inf], np.array([1.5, 2]))
    holds(
        Model(drift="u - 2"), RuinTimeTransform(discount=0.3), [1, 0.5**0.3, 0, 0], np.arange(4.0)
    )


def test_absolute_ruin_at_a_repelling_zero():
    """With the drift r (u - a), psi above a is an incomplete gamma function."""
    model = Model(drift="0.8*(u - 2)", claims=jumps("Exponential(1)"))
    holds(model, PSI, special.gammaincc(1.25, np.maximum(U - 2, 0)))
    holds(model, PSI, 1.0, 2.0)


def test_resting_at_a_threshold_is_a_barrier():
    quantity, u = ExpectedDividends(discount=0.05, moment=2), np.array([0, 1, 3.0])
    barrier = numeric.solve(classical(dividends={"barrier": 3}), quantity)(u)
    for rate in (1.5, 4):
        holds(classical(dividends={"rate": rate, "above": 3}), quantity, barrier, u)


def test_a_claim_that_leaves_exactly_zero_is_not_ruin():
    """From b = 1 the surplus falls to 0, and is back if no claim comes in the next half unit."""
    back = math.exp(-1.1 / 2)
    expected = np.array([back, 1]) * 2 / (1.1 - back)
    for dividends in ({"barrier": 1}, {"rate": 5, "above": 1}, {"rate": 2, "above": 1}):
        model = classical("Constant(1)", 2, dividends=dividends)
        holds(model, ExpectedDividends(discount=0.1), expected, np.array([0, 1.0]))
    holds(classical("Constant(1)", 3), OptimalBarrier(discount=0.5), 1.0, 1.0)


def test_a_surplus_that_only_jumps():
    model = Model(drift=0, claims=jumps("Constant(1)", 2))
    u = np.array([0, 0.5, 1, 2.5, 7.2])
    holds(model, ExpectedRuinTime(), (np.floor(u) + 1) / 2, u)
    walk = Model(drift=0, claims=jumps("Constant(1)"), gains=jumps("Constant(1)", 2))
    holds(walk, PSI, 0.5 ** (np.floor(u) + 1), u)


@slow
def test_a_thin_boundary_layer():
    variance, u = 1e-8, np.array([1e-9, 1e-8, 1.0])
    with mp.workdps(40):
        a, b = sorted(
            -r for r in mp.polyroots([variance / 2, 1.5 + variance / 2, 0.5], 200, extraprec=200)
        )
        weight = a * (b - 1) / (b - a)  # of exp(-b u), from psi(0) = 1 and the equation at 0
        expected = [float((1 - weight) * mp.exp(-a * v) + weight * mp.exp(-b * v)) for v in u]
    holds(classical(variance=variance), PSI, expected, u)
    with pytest.warns(RuntimeWarning, match="absolute error"):
        creeping = numeric.solve(
            classical(variance=variance), RuinProbability(cause="oscillation")
        )(1)
    assert creeping == pytest.approx(variance * 2 / 9 * math.exp(-1 / 3), rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("drift", "integral"),
    [
        ("Min(1 + u, 2)", lambda v: 2 * v + v * v if v < 1 else 4 * v - 1),
        ("1 + sin(u)/2", lambda v: 2 * v + 1 - mp.cos(v)),
        ("exp(u)/(1 + exp(u))", lambda v: 2 * mp.log((1 + mp.exp(v)) / 2)),
        pytest.param("1 + floor(u)", lambda v: (int(v) + 1) * (2 * v - int(v)), marks=slow),
    ],
)
def test_a_diffusion_with_any_drift(drift, integral):
    def tail(x):
        return mp.quad(lambda v: mp.exp(-integral(v)), [x, *range(int(x) + 1, 45)])

    u = U[:4]
    holds(Model(drift=drift, variance=1), PSI, [float(tail(x) / tail(0)) for x in u], u)


def test_an_explosive_drift():
    """The ruin time of a surplus that comes down from infinity stays bounded."""
    u = np.array([0, 1, 1e6])
    holds(Model(drift="-(1 + u)^2"), ExpectedRuinTime(), u / (1 + u), u)
    model = Model(drift="1 + (1 + u)^2", dividends={"rate": 1})
    holds(model, ExpectedDividends(discount=0.5), -2 * np.expm1(-0.5 / (1 + u)), u)


# Infinite and certain values


def test_the_ruin_time_is_infinite_unless_the_drift_is_down():
    for drift in (1, 1.5):
        holds(classical(drift=drift), ExpectedRuinTime(), np.inf + U)
    holds(classical(drift=0.75), ExpectedRuinTime(), (U + 1) / 0.25)
    holds(Model(drift=-2, variance=3), ExpectedRuinTime(moment=2), U * 3 / 8 + U**2 / 4)
    holds(Model(drift=0, variance=1), ExpectedRuinTime(), [0, *[np.inf] * 4])


def test_no_net_profit_with_phases():
    model = Model(
        drift=0.5, claims=jumps("Gamma(2.5, 2.5)", wait="Erlang(2, 1)", copula="FGM(0.5)")
    )
    holds(model, PSI, 1 + 0 * U)
    holds(model, SurvivalProbability(), 0 * U)
    holds(model, ExpectedRuinTime(), np.inf + U)


def test_dividends_that_never_end():
    holds(classical(dividends={"rate": 0.2}), ExpectedDividends(discount=0), np.inf + U)
    growing = Model(drift="1 + 0.3*u", dividends={"rate": "0.1*u"})
    holds(growing, ExpectedDividends(discount=0.15), np.inf + U)
    holds(growing, ExpectedDividends(discount=0.25), 2 * (U + 5) - 2)
    holds(Model(drift=1, dividends={"barrier": 2}), ExpectedDividends(discount=0), np.inf + U)


def test_a_tiny_discount_does_not_make_ruin_certain():
    model = Model(drift="0.15*(1 + u)", variance="(1 + u)^2/4")
    holds(model, RuinTimeTransform(discount=1e-20), (1 + U) ** -0.2)


def test_survival_keeps_its_digits_at_a_small_loading():
    theta = 1e-12
    expected = -np.expm1(-theta / (1 + theta) * U - np.log1p(theta))
    holds(classical(drift="1 + 1e-12"), SurvivalProbability(), expected)


# Dividends


def undiscounted_barrier(u, b=2.0):
    """For the drift 1 and variance 2: the chance to reach b, and the mean paid from there."""
    return np.expm1(-np.minimum(u, b)) / np.expm1(-b), np.expm1(b)


@pytest.mark.parametrize("at", [-3, 0.1, 0.2])
def test_undiscounted_dividends_are_exponential(at):
    chance, mean = undiscounted_barrier(U)
    factor = 1 / (1 - at * mean) if at * mean < 1 else np.inf
    expected = [1, *(1 - chance[1:] + chance[1:] * factor) * np.exp(at * np.maximum(U[1:] - 2, 0))]
    model = Model(drift=1, variance=2, dividends={"barrier": 2})
    holds(model, DividendMGF(discount=0, at=at), expected)


@pytest.mark.parametrize("at", [-0.1, 0.4, pytest.param(-5, marks=slow)])
def test_the_mgf_of_dividends_until_the_first_claim(at):
    """At a barrier of 0, D = drift (1 - exp(-discount T))/discount for an exponential T."""
    expected = float(mp.exp(15 * at) * mp.hyp1f1(10, 11, -15 * at))
    model = classical(dividends={"barrier": 0})
    holds(model, DividendMGF(discount=0.1, at=at), expected * np.exp(at * U))


@slow
def test_the_laplace_transform_of_dividends_where_the_series_cancels():
    """Paid at rate 1, D is (1 - exp(-discount tau))/discount, so its transform is a series in
    those of tau, which is summed here with many digits."""

    at, force = -1, mp.mpf(1) / 10

    def exact(u):
        def transform(k):
            return mp.exp(u * (-1 - mp.sqrt(1 + 4 * k * force)) / 2)

        terms = ((-at / force) ** k / mp.factorial(k) * transform(k) for k in range(1, 150))
        return float(mp.exp(at / force) * (1 + mp.fsum(terms)))

    model = Model(drift=2, variance=2, dividends={"rate": 1})
    holds(model, DividendMGF(discount=0.1, at=at), [exact(u) for u in U[:3]], U[:3], 1e-8)


def test_an_infinite_mgf():
    for size, at in (("Exponential(1)", 1.2), ("LogNormal(0, 0.1)", 1e-3)):
        model = Model(drift=-1, gains=jumps(size), dividends={"barrier": 2})
        holds(model, DividendMGF(discount=0.1, at=at), [1, *[np.inf] * 4])


def test_the_undiscounted_mgf_under_a_rate():
    """Paid at rate 2 until ruin, D = 2 tau."""
    model = Model(drift=1, variance=1, dividends={"rate": 2})
    holds(model, DividendMGF(discount=0, at=0.2), np.exp(U * (1 - math.sqrt(0.2))))
    holds(model, DividendMGF(discount=0, at=0.3), [1, *[np.inf] * 4])


def test_dividend_counts_add_up_with_phases():
    gains = jumps("Uniform(0, 3)", wait="Erlang(2, 1)")
    model = Model(drift=-2, variance=0.5, gains=gains, dividends={"barrier": 1})
    chances = [numeric.solve(model, DividendCount(count=k))(U) for k in range(12)]
    np.testing.assert_allclose(np.sum(chances, axis=0), 1, 1e-8)
    assert chances[0][-1] == 0  # a start above the barrier pays at once


def test_high_moments():
    chance, mean = undiscounted_barrier(U[:3])
    model = Model(drift=1, variance=2, dividends={"barrier": 2})
    holds(
        model,
        ExpectedDividends(discount=0, moment=12),
        chance * math.factorial(12) * mean**12,
        U[:3],
    )


def test_the_best_barrier():
    up, down = brownian_roots(1, 4, 0.05)
    quantity = OptimalBarrier(discount=0.05)
    holds(Model(drift=1, variance=4), quantity, 2 * np.log(-down / up) / (up - down) + 0 * U)
    holds(Model(drift=-1, variance=4), quantity, 0 * U)
    holds(Model(drift="1 + 0.06*u", variance=4), quantity, np.inf + U)


@slow
def test_the_best_barrier_is_the_global_maximum():
    """In Azcue and Muler's example, 0 and about 10.2 compete, and the start decides."""
    model = Model(drift=21.4, claims=jumps("Erlang(2, 1)", 10))
    low, high = numeric.solve(model, OptimalBarrier(discount=0.1))(np.array([0.0, 20.0]))
    roots = np.roots(np.polysub(np.polymul([21.4, -10.1], [1, 2, 1]), [-10]))
    weights = [(r + 1) ** 2 / np.prod([r - s for s in roots if s != r]) for r in roots]
    bend = optimize.brentq(lambda b: (weights * roots**2) @ np.exp(roots * b), 6, 15, xtol=1e-13)
    assert (low, high) == pytest.approx((0, bend), rel=1e-8)


# Phases and Lundberg's exponent


@pytest.mark.parametrize("phases", [3, pytest.param(30, marks=slow)])
def test_renewal_claims(phases):
    model = Model(drift=1.3, claims=jumps("Exponential(1)", wait=f"Erlang({phases}, {phases})"))
    r = optimize.brentq(lambda r: (1 + 1.3 * r / phases) ** -phases - 1 + r, 0.01, 1, xtol=1e-15)
    holds(model, AdjustmentCoefficient(), r, 0.0)
    holds(model, PSI, (1 - r) * np.exp(-r * U))


def test_adjustment_coefficients():
    quantity = AdjustmentCoefficient()
    holds(Model(drift=1, variance=4), quantity, 0.5, 0.0)
    holds(classical(drift="1 + 1e-11"), quantity, 1e-11 / (1 + 1e-11), 0.0)
    holds(classical(drift=1e6), quantity, 1 - 1e-6, 0.0)
    holds(Model(drift=-1, gains=jumps("Exponential(1)", 3)), quantity, 2, 0.0)
    r = optimize.brentq(lambda r: np.expm1(2 * r - 2) / (r - 1) - 1.5, 0.1, 0.9, xtol=1e-15)
    holds(classical("Limited(Exponential(1), 2)"), quantity, r, 0.0)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (classical("Lomax(3, 1)"), "no exponential moment"),
        (classical(drift=1), "ruin is certain"),
        (classical(drift="1 + u"), "free of u"),
        (Model(drift=1), "ruin is impossible"),
    ],
)
def test_no_adjustment_coefficient(model, words):
    with pytest.raises(InputError, match=words):
        numeric.solve(model, AdjustmentCoefficient())


# The solution as a function


@pytest.mark.parametrize(("money", "time"), [(1e9, 1), (1e-9, 1e6), (1e12, 1e-7)])
def test_units_do_not_matter(money, time):
    def dividends(m, t):
        model = Model(
            drift=f"(1.2*{m} + 0.05*u)*{t}",
            variance=f"(0.3*{m}^2 + 0.01*u^2)*{t}",
            claims=jumps(f"Weibull(0.8, {m})", t),
            returns=jumps("Uniform(0.8, 1.1)", f"0.3*{t}"),
            dividends={"rate": f"0.7*{m}*{t}", "above": f"3*{m}"},
        )
        return numeric.solve(model, ExpectedDividends(discount=f"0.1*{t}"))(U * m) / m

    np.testing.assert_allclose(dividends(money, time), dividends(1, 1), 2e-9)


def test_a_solution_extends_itself_and_pickles():
    solution = pickle.loads(pickle.dumps(numeric.solve(classical(), PSI)))
    u = np.array([[0.0, 1.0], [30.0, 200.0]])
    np.testing.assert_allclose(solution(u), np.exp(-u / 3) / 1.5, 2e-9)
    assert isinstance(solution(1), float)
    with pytest.raises(InputError, match="not negative"):
        solution(-1)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-12])
def test_the_error_estimate_is_honest(tolerance):
    model = Model(drift="0.2 + 0.5*u", variance="u")
    solution = numeric.solve(model, PSI, tolerance=tolerance)
    error = np.abs(solution(U[:3]) / special.gammaincc(0.6, U[:3]) - 1).max()
    assert error <= solution.error <= tolerance


def test_the_ruin_transform_with_a_complex_force():
    forces = np.array([0.5, 0.5 + 3j, 2 - 40j])
    down = brownian_roots(0.5, 2, forces)[1]
    found = ruin_transforms(Model(drift=0.5, variance=2), forces, U).values
    np.testing.assert_allclose(found, np.exp(np.outer(down, U)), atol=1e-10)


def test_upcrossing():
    up, down = brownian_roots(0.5, 2, 0.1)
    scale = np.exp(up * np.minimum(U, 3)) - np.exp(down * np.minimum(U, 3))
    holds(Model(drift=0.5, variance=2), Upcrossing(level=3, discount=0.1), scale / scale[-1])
    holds(Model(drift="u/2", variance="u^2/4"), Upcrossing(level=3), [0, 1, 1, 1, 1])


def test_refusals():
    with pytest.raises(Unsupported, match="formula, or simulate"):
        numeric.solve(classical(), SurplusMoment(time=1))
    with pytest.raises(InputError, match="c has no value"):
        numeric.solve(classical(drift="c"), PSI)
    with pytest.raises(InputError, match=r"drift: .* no real value"):
        numeric.solve(classical(drift="sqrt(5 - u)"), PSI)
    with pytest.raises(NotConverged, match="1e-18 is asked"):
        numeric.solve(classical(dividends={"barrier": 2}), ExpectedRuinTime(), tolerance=1e-18)
