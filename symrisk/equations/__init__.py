"""The generator, and a quantity as an equation with its conditions. Knows no solver."""

from symrisk.equations.generator import Generator, Jump, generator_of
from symrisk.equations.problem import Problem, dividend_moments, next_lump_sum, problems_of

__all__ = [
    "Generator",
    "Jump",
    "Problem",
    "dividend_moments",
    "generator_of",
    "next_lump_sum",
    "problems_of",
]
