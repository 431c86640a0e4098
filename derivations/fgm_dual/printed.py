"""The formulas as Dong and Liu print them, mistakes included. They are only compared with."""

import numpy as np
import sympy as sp

u, c, beta, delta, lam, theta = sp.symbols("u c beta delta lambda theta")
_f = sp.Function("f")(u)

EQUATION_8 = (
    c * _f.diff(u, 3)
    + (lam + delta - 3 * c * beta) * _f.diff(u, 2)
    - beta * (2 * lam + 3 * delta - 2 * c * beta - lam * theta) * _f.diff(u)
    + 2 * delta * beta**2 * _f
)
AT_BEST_BARRIER_32 = (lam / beta - c) / delta - lam * theta / (2 * beta * delta)


def _roots(v):
    """Those of (10); for theta = 1 and 0, those of (17) and (18)."""
    c, beta, delta, lam, theta = (v[name] for name in ("c", "beta", "delta", "lambda", "theta"))
    if theta in (0, 1):
        rate = beta * (1 + theta)
        return np.sort(np.roots([c, lam + delta - rate * c, -rate * delta]))
    slope = -beta * (2 * lam + 3 * delta - 2 * c * beta - lam * theta)
    return np.sort(np.roots([c, lam + delta - 3 * c * beta, slope, 2 * delta * beta**2]))


def dividends(v, sign_of_13=-1):
    """(9) with (12) to (14); for theta = 1 and 0, (16) and Corollary 2.4."""
    r, beta = _roots(v), v["beta"]
    top, here = np.exp(r * v["b"]), np.exp(r * v["u"])
    if v["theta"] in (0, 1):
        below = np.diff((v["c"] * r + v["delta"]) * top)[0]
        return v["lambda"] / (beta * (1 + v["theta"])) * np.diff(here)[0] / below
    matrix = [r * top / (beta - r), r * top / (2 * beta - r), np.ones(3)]
    return np.linalg.solve(matrix, [1 / beta, sign_of_13 / (2 * beta), 0]) @ here


def first_passage(v, sign_of_13=-1):
    """Corollary 2.5."""
    return dividends(v, sign_of_13) / dividends({**v, "u": v["b"]}, sign_of_13)


def at_barrier_24(v):
    mean_gap = 1 / (2 * v["beta"])  # the paper's Delta, for exponential gains
    profit = v["lambda"] / v["beta"] - v["c"]
    return -1 / _roots(v)[0] + (profit - v["lambda"] * v["theta"] * mean_gap) / v["delta"]


def ruin_time_transform(v):
    """(38) to (41)."""
    r, beta = _roots(v), v["beta"]
    top = np.exp(r * v["b"])
    matrix = [r * top / (beta - r), r * top / (r - 2 * beta), np.ones(3)]
    return np.linalg.solve(matrix, [0, 0, 1]) @ np.exp(r * v["u"])
