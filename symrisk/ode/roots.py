"""Roots of polynomials with symbolic coefficients, and the inverse of a rational transform."""

import sympy as sp

from symrisk.special import PolynomialRoot


def roots_of(factor: sp.Poly) -> list[sp.Expr]:
    """The roots of an irreducible polynomial, by increasing real part."""
    coefficients = factor.all_coeffs()
    if factor.degree() == 1:
        return [sp.factor(-coefficients[1] / coefficients[0])]
    if factor.degree() == 2:
        middle = sp.factor(-coefficients[1] / (2 * coefficients[0]))
        gap = sp.sqrt(sp.factor(middle**2 - coefficients[2] / coefficients[0]))
        return [middle - gap, middle + gap]
    return [PolynomialRoot(k + 1, *coefficients) for k in range(factor.degree())]


def factors_in(polynomial: sp.Expr, s: sp.Symbol) -> list[tuple[sp.Poly, int]]:
    """The irreducible factors that hold s, with their multiplicities."""
    factors = sp.factor_list(sp.numer(sp.together(polynomial)))[1]
    return [(sp.Poly(factor, s), int(power)) for factor, power in factors if factor.has(s)]


def inverse_laplace(transform: sp.Expr, s: sp.Symbol, z: sp.Expr) -> sp.Expr:
    """The function of z with this proper rational transform: the residues of transform e^(sz)."""
    numerator, denominator = sp.fraction(sp.factor(transform))
    poles = {root: m for factor, m in factors_in(denominator, s) for root in roots_of(factor)}
    leading = sp.Poly(denominator, s).LC()
    terms = []
    for pole, order in poles.items():
        rest = numerator / leading / sp.Mul(*((s - p) ** m for p, m in poles.items() if p != pole))
        for k in range(order):
            weight = rest.diff(s, k).subs(s, pole) / (sp.factorial(k) * sp.factorial(order - 1 - k))
            terms.append(weight * z ** (order - 1 - k) * sp.exp(pole * z))
    return sp.Add(*terms)
