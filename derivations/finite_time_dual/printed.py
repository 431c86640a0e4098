"""Formulas of Dimitrova, Kaishev and Zhao, read as printed. They are only compared with."""

import numpy as np
import sympy as sp
from scipy.integrate import dblquad

import symrisk as sr

t1, t2 = sp.symbols("t_1 t_2")


def two_gain_term(polynomial, density, start, horizon):
    """The integral in (5) of a term with two arrivals, for expenses at the rate 1."""
    integrand = sp.lambdify((t2, t1), polynomial * density, "math")
    ranges = ((lambda first: first, start), (start, horizon))  # cut where the boundary leaves 0
    return sum(dblquad(integrand, 0, start, *limits)[0] for limits in ranges)


def term_2_by_6(rate, start, horizon):
    """For gains of two phases and Poisson(1) arrivals, (6) puts both lower limits at arrival 1."""
    polynomial = sr.exponential_appell_polynomial("z", [rate] * 3, [0, 0])
    return two_gain_term(polynomial.subs("z", horizon - start), sp.exp(-t2), start, horizon)


def term_1_by_12(rate, start, horizon):
    """For exponential gains and Poisson(1) arrivals, with the product of marginal densities."""
    polynomial = sr.exponential_appell_polynomial("z", [rate] * 2, ["a"])
    polynomial = polynomial.subs({"z": horizon - start, "a": sp.Max(0, t2 - start)})
    return two_gain_term(polynomial, sp.exp(-t1) * t2 * sp.exp(-t2), start, horizon)


def clayton_density(waits, parameter, alpha, beta):
    """The density of two waits, by the rotated Clayton copula of Example 3.3."""
    tails = (1 + np.asarray(waits) / beta) ** -alpha
    marginals = alpha / beta * tails ** (1 + 1 / alpha)
    copula = (1 + parameter) * np.prod(tails ** (-parameter - 1))
    return copula * (np.sum(tails**-parameter) - 1) ** (-1 / parameter - 2) * np.prod(marginals)
