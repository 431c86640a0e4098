"""Finite horizons: the solver at 1e-9 against a million paths, and its growth with the horizon.

python benchmarks/horizon.py [cases] [growth]
"""

import math
import statistics
import sys
import tracemalloc
from functools import partial

import sympy as sp
from timing import once, reference, seconds

import symrisk as sr
from symrisk import numeric, simulation
from symrisk.model import bind
from symrisk.numeric.horizon import ballot, choice, quadrature
from symrisk.numeric.horizon.boundary import outgo

PATHS = 1_000_000


def solved(model, quantity, u):
    """One value, with no curve, matrix or quadrature rule kept from the last."""
    for memory in (outgo, choice._kernel, ballot._kept, quadrature._sample):
        memory.cache_clear()
    return numeric.solve(model, quantity, tolerance=1e-9, reach=u)(u)


def cases():
    """The first row of each case that is marked for simulation."""
    print(f"{'case':34}{'solver, ms':>11}{'1e6 paths, ms':>15}{'ratio':>8}{'error':>9}")
    ratios = []
    for case in reference.cases():
        rows = [row for row in reference.rows_of(case) if row.get("simulate")]
        if not rows or not reference.is_timed(case):
            continue
        study = sr.load(case)
        values = study.values | reference.values_of(rows[0])
        task = (*bind(study.model, study.quantity, values), float(values["u"]))
        error = abs(solved(*task) / float(rows[0]["expected"]) - 1)
        fast = seconds(partial(solved, *task), 3)
        slow = once(partial(simulation.simulate, *task, paths=PATHS, seed=1))
        ratios.append(slow / fast)
        print(f"{case.stem:34}{fast * 1e3:11.1f}{slow * 1e3:15.0f}{ratios[-1]:8.1f}{error:9.0e}")
    print(f"The median case is {statistics.median(ratios):.0f} times faster (target: 10).\n")


def poisson(size):
    return sr.Jumps(rate=1, size=size)


GROWING = {
    "Erlang gains": (100, {"drift": -1, "gains": poisson("Erlang(2, 2)")}),
    "exponential claims": (300, {"drift": 1.1, "claims": poisson("Exponential(1)")}),
    "periodic premiums": (20, {"premiums": "1.1*t + sin(t)/2", "claims": poisson("Erlang(2, 2)")}),
    "gains that vary with n": (10, {"drift": -1, "gains": poisson("Erlang(2, 2 + 1/n)")}),
    "Lomax claims": (100, {"drift": 1.1, "claims": poisson("Lomax(3, 2)")}),
    "Weibull gains, a curve": (
        10,
        {"expenses": "t + sin(t)/2", "gains": poisson("Weibull(0.6, 1)")},
    ),
    "claims and gains": (
        4,
        {"drift": 0.5, "claims": poisson("Exponential(1)"), "gains": poisson("Erlang(2, 3)")},
    ),
}


def growth():
    print(f"{'model':26}{'T':>5}{'ms':>8}{'ms at 10 T':>12}{'power':>7}     MB  at 10 T  power")
    for name, (horizon, keys) in GROWING.items():
        times, peaks = [], []
        for factor in (1, 10):
            quantity = sr.RuinProbability(sp.Integer(factor * horizon))
            task = partial(solved, sr.Model(**keys), quantity, 2.0)
            if factor == 1:
                task()  # imports and compiled curves are no part of the growth
            tracemalloc.start()
            task()
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
            times.append(1e3 * seconds(task, 2 if factor == 1 else 1))
        time_power, memory_power = (math.log10(b / a) for a, b in (times, peaks))
        print(
            f"{name:26}{horizon:5}{times[0]:8.0f}{times[1]:12.0f}{time_power:7.2f}"
            f"{peaks[0]:7.1f}{peaks[1]:9.1f}{memory_power:7.2f}"
        )
    print("Targets: powers of at most 2, and under 500 MB allocated at the peak.")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["cases", "growth"]:
        {"cases": cases, "growth": growth}[part]()
