"""Special functions for SymPy, each with its derivatives, `evalf` and a form on balls."""

from symrisk.special.functions import (
    GaussU,
    HermiteH,
    NoFormula,
    PartialDerivative,
    TricomiU,
    differentiable,
)
from symrisk.special.implicit import ImplicitRoot, LinearSolution, PolynomialRoot

__all__ = [
    "GaussU",
    "HermiteH",
    "ImplicitRoot",
    "LinearSolution",
    "NoFormula",
    "PartialDerivative",
    "PolynomialRoot",
    "TricomiU",
    "differentiable",
]
