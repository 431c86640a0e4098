"""The formulas as Zhu prints them, mistakes included. They are only compared with."""

import sympy as sp
from sympy import Integral, erf, erfc, exp, oo, pi, sqrt, uppergamma

u, v, b, c, T = sp.symbols("u v b c T")
alpha, beta, gamma, delta, eta, kappa, lam, mu, rho = sp.symbols(
    "alpha beta gamma delta eta kappa lambda mu rho"
)


def integrand(ratio):
    """That of (2.1), where `ratio` is the intensity over the cost, in v."""
    w = sp.Symbol("w")
    return ratio * exp(gamma * v - sp.integrate(ratio.subs(v, w), (w, 0, v), conds="none"))


def theorem_1(ratio):
    return Integral(integrand(ratio), (v, u, oo)) / Integral(integrand(ratio), (v, 0, oo))


def theorem_9(ratio):
    """(2.14), with the integral over the overshoot taken first."""
    g = integrand(ratio)
    below = Integral(g, (v, 0, b)) + Integral(g * exp(-gamma * (v - b)), (v, b, oo))
    return Integral(g, (v, 0, u)) / below


def upcrossing(f, mean_above):
    """(3.12), from an example's f and its mean after a gain over b."""
    return (f - f.subs(u, 0)) / (mean_above - f.subs(u, 0))


a = alpha - gamma
_weight = sqrt(pi) * gamma * rho * sqrt(rho / (2 * beta))
_weight *= exp(gamma * (rho * gamma - 2 * alpha) / (2 * beta))
_erf = erf((alpha + beta * u - gamma * rho) / sqrt(2 * beta * rho))
_bell = rho * exp(-(alpha**2) / (2 * rho * beta) - alpha * u - beta * u**2 / (2 * rho) + gamma * u)
_root = sqrt(pi) * beta * gamma * a ** sp.Rational(-3, 2) * exp(beta**2 / a)
_root_erf = erf((sqrt(u) * a + beta) / sqrt(a))
_root_exp = alpha / a * exp(-a * u - 2 * beta * sqrt(u))
_f_12 = beta * a * uppergamma(beta, a * (u + 1)) - alpha * uppergamma(beta + 1, a * (u + 1))


def _normed(f):
    return f / f.subs(u, 0)


def example_5(incomplete_gamma=uppergamma):
    k = 1 / (beta + 1)
    x = alpha * k * u ** (beta + 1)
    weight = gamma * k * (alpha * k) ** -k
    return (exp(-x) + weight * incomplete_gamma(k, x)) / (1 + weight * incomplete_gamma(k, 0))


EXAMPLE_2 = _normed(_weight * (1 - _erf) + _bell)
EXAMPLE_3 = exp(-(mu - gamma) * u)
EXAMPLE_4 = _normed(_root * (_root_erf - 1) + _root_exp)
EXAMPLE_6 = _normed(_f_12)
EXAMPLE_7 = (gamma * (1 + u) + beta - 1) / ((gamma + beta - 1) * (1 + u) ** beta)

EXAMPLE_10 = upcrossing(exp(-(mu - gamma) * u), gamma / mu * exp(-mu * b))
EXAMPLE_11 = upcrossing(_weight * _erf - _bell, _weight * _erf.subs(u, b))
_scale = exp((b + 1) * gamma) * a ** (beta + 1)
EXAMPLE_12 = upcrossing(
    _f_12,
    -beta * _scale * (beta - 1) * alpha**-beta * uppergamma(beta - 1, (b + 1) * alpha)
    - beta * _scale * (b + 1) ** (beta - 1) / alpha * exp(-alpha * (b + 1))
    + _scale * alpha**-beta * uppergamma(beta + 1, (b + 1) * alpha)
    + _f_12.subs(u, b),
)
_first = exp(b * gamma - beta**2 * gamma / (a * (gamma + 1))) / sqrt(gamma + 1)
_first *= erfc((sqrt(b) * (gamma + 1) + beta / sqrt(a)) / sqrt(gamma + 1))
_second = sqrt(pi) * beta * exp(beta**2 / alpha + b * gamma) / alpha ** sp.Rational(3, 2)
_second *= erfc((alpha * sqrt(b) + beta) / sqrt(alpha))
EXAMPLE_13 = upcrossing(
    _root * _root_erf - _root_exp,
    _root * (_first + erf(sqrt(b) + beta / sqrt(a)))
    - alpha * gamma / a * (exp(-a * b - 2 * beta * sqrt(b)) / alpha - _second),
)

# Proposition 14, for exponential gains.
_m1, _m2 = 1 / gamma, 2 / gamma**2
_rest, _k = (rho - alpha * _m1) / (mu - beta * _m1), beta * (_m1 - mu)
_mixed = 2 * (alpha * _m1 - rho) + beta * _m2
MEAN = (_rest + u) * exp(-(mu - beta * _m1) * T) - _rest
SECOND_MOMENT = (
    u * exp(-2 * _k * T)
    + (alpha * _m2 - _mixed * _rest) * (1 - exp(-2 * _k * T)) / (2 * _k)
    + _mixed * (_rest + u) * (exp(-_k * T) - exp(-2 * _k * T)) / _k
)

_f, _cost, _rate = (sp.Function(name)(u) for name in ("f", "eta", "lambda"))
EQUATION_2_33 = (
    _rate * _cost * _f.diff(u, 2)
    + (_rate * (_cost.diff(u) + _rate - gamma * _cost + delta) - _rate.diff(u) * _cost) * _f.diff(u)
    - (gamma * _rate + _rate.diff(u)) * delta * _f
)


def _kummer(first, second, z):
    return sp.hyper([first], [second], z)


EXAMPLE_16 = _normed(
    exp(gamma * u) * _kummer(1 + lam / mu, 1 + (lam + delta) / mu, -gamma * (u + rho / mu))
)
# (2.39) with a constant cost: f itself, since f(0) = 0 leaves nothing to divide by.
EXAMPLE_17 = Integral(exp(-(mu * (1 - exp(-gamma * v)) / gamma + delta * v) / rho) / rho, (v, 0, u))
_square = delta * beta / 2 * (u + (2 * gamma + delta * alpha) / (delta * beta)) ** 2
EXAMPLE_18 = _normed(
    exp(gamma * u) * _kummer((gamma**2 + delta * beta) / (2 * delta * beta), sp.S.Half, -_square)
)


def example_19(sign):
    """(2.45) to (2.49), with either root of (2.47)."""
    slope, constant = delta / eta - gamma - kappa, -(gamma + kappa) / eta
    k = (-slope + sign * sqrt(slope**2 - 4 * constant)) / (2 * kappa)
    z = exp(kappa * u)
    return _normed(z**k * _kummer(k, 2 * k + 1 + slope / kappa, -mu * z / (eta * kappa)))


def denominator_2_51(cost, rate, gain_rate):
    """For a constant cost and intensity, without the stray u."""
    inner = sp.integrate(exp((gain_rate - rate / cost) * v), (v, 0, c))
    return cost - rate * sp.integrate(
        sp.expand(inner * gain_rate * exp(-gain_rate * c)), (c, 0, oo)
    )
