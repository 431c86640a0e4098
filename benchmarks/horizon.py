"""Finite horizons and claims data.

python benchmarks/horizon.py [data] [corners] [cases] [growth]

`data` and `corners` run each task in a process that has solved nothing before, in units of one
cold `sympy.dsolve`; imports are not timed. `cases` holds the solver at 1e-9 against a million
paths, and `growth` shows its cost against the horizon.
"""

import math
import multiprocessing
import statistics
import sys
import tempfile
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import sympy as sp
from derive import cold_dsolve
from timing import once, reference, seconds

import symrisk as sr
from symrisk import numeric, simulation
from symrisk.model import bind
from symrisk.numeric import ultimate  # noqa: F401
from symrisk.numeric.discrete import recursion
from symrisk.numeric.horizon import (
    ballot,
    characteristics,
    choice,
    diffusion,
    eigenvalues,
    inversion,
    quadrature,
    transform,
)
from symrisk.numeric.horizon.boundary import outgo
from symrisk.numeric.lattice import claims, lundberg, sizes

PATHS = 1_000_000


def solved(model, quantity, u):
    """One value, with no curve, matrix or quadrature rule kept from the last."""
    modules = (
        ballot,
        characteristics,
        choice,
        claims,
        diffusion,
        eigenvalues,
        inversion,
        lundberg,
        quadrature,
        recursion,
        sizes,
        transform,
    )
    for memory in (outgo, *(value for module in modules for value in vars(module).values())):
        if hasattr(memory, "cache_clear"):
            memory.cache_clear()
    return numeric.solve(model, quantity, tolerance=1e-9, reach=u)(u)


def cases():
    """The first row of each case that is marked for simulation."""
    print(f"{'case':34}{'solver, ms':>11}{'1e6 paths, ms':>15}{'ratio':>8}{'error':>9}")
    ratios = []
    for case in reference.cases(every=True):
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


MODEL = """drift = "(1 + theta)*lambda*mean(X)"
[laws]
X = 'Empirical(file="{count}.csv")'
[claims]
rate = "lambda"
size = "X"
[quantity]
name = "ruin_probability"
horizon = "{horizon}"
[values]
theta = 0.3
lambda = 200
"""


def from_file(path):
    """Seconds from the file to 100 values, their largest error, and the process's peak in MB."""
    import resource

    found = []
    warnings.simplefilter("ignore")
    time = once(lambda: found.append(sr.load(path).answer({"u": np.linspace(0, 300, 100)})))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return (
        time,
        max(found[0].error / found[0].value),
        peak / (1e6 if sys.platform == "darwin" else 1e3),
    )


def cold(task, *arguments):
    start = "fork" if "fork" in multiprocessing.get_all_start_methods() else "spawn"
    with multiprocessing.get_context(start).Pool(1) as pool:
        return pool.apply(task, arguments)


def cold_unit():
    unit = statistics.median(cold(cold_dsolve, None) for _ in range(5))
    print(f"one cold dsolve: {unit:.2f} s")
    return unit


def data():
    """Generated claims with a Pareto tail of index 1.5, and a horizon of 200 expected claims."""
    unit, times = cold_unit(), {}
    print(f"{'claims':>9}{'horizon':>9}{'s':>7}{'dsolves':>9}{'error':>8}{'MB':>6}")
    with tempfile.TemporaryDirectory() as folder:
        for count in (2_000, 100_000, 1_000_000):
            amounts = 1 + np.random.default_rng(count).pareto(1.5, count)
            np.savetxt(f"{folder}/{count}.csv", amounts, "%.6f", header="amount", comments="")
            for horizon in ("oo", "1"):
                path = Path(folder, f"{count}_{horizon}.toml")
                path.write_text(MODEL.format(count=count, horizon=horizon), encoding="utf-8")
                time, error, peak = cold(from_file, path)
                times[count, horizon] = time
                print(f"{count:9,}{horizon:>9}{time:7.2f}{time / unit:9.2f}{error:8.0e}{peak:6.0f}")
    growth = max(times[1_000_000, horizon] / times[100_000, horizon] for horizon in ("oo", "1"))
    print(f"A million claims take {growth:.1f} times as long as 100,000 (target: 15, and 1 GB).")
    print("Targets for 2,000 claims: 1 dsolve without a horizon, and 5 with one.\n")


CORNERS = {
    "50,000 exponential claims": (
        500,
        {"drift": 101, "claims": sr.Jumps(rate=100, size="Exponential(1)")},
    ),
    "claims and gains, horizon 100": (100, GROWING["claims and gains"][1]),
    "a diffusion with interest": (4, {"drift": "1 + u/10", "variance": 2}),
    "a variance in u": (4, {"drift": 0.3, "variance": "1 + sqrt(u)"}),
    "a variance in u, with claims": (
        4,
        {"drift": 1.3, "variance": "1 + u/5", "claims": poisson("Exponential(1)")},
    ),
    "Poisson observation of ruin": (
        5,
        {
            "drift": 1.3,
            "claims": poisson("Exponential(1)"),
            "observation": {"wait": "Exponential(2)"},
        },
    ),
    "a Parisian delay, Erlang(3)": (
        5,
        {"drift": 1.3, "claims": poisson("Exponential(1)"), "ruin": {"delay": "Erlang(3, 6)"}},
    ),
    "a delay, with lognormal claims": (
        5,
        {
            "drift": 1.3,
            "claims": poisson("LogNormal(-0.5, 1)"),
            "ruin": {"delay": "Exponential(2)"},
        },
    ),
    "a dual drift in two pieces, FGM": (
        2,
        {
            "drift": "Piecewise((-1, u < 1.5), (-1.5, True))",
            "gains": sr.Jumps(rate=1, size="Erlang(2, 2)", copula="FGM(0.5)"),
        },
    ),
}


def corner(name):
    horizon, keys = CORNERS[name]
    warnings.simplefilter("ignore")
    made = []

    def first():
        made.append(sr.Study(sr.Model(**keys), sr.RuinProbability(horizon)))
        made[0].answer({"u": 1})

    return once(first), once(lambda: made[0].answer({"u": 2.5}))


def corners():
    unit = cold_unit()
    for name in CORNERS:
        first, second = (time / unit for time in cold(corner, name))
        print(f"{name:34}{first:7.1f} dsolves to the first value, and {second:.2f} to another")
    print()


if __name__ == "__main__":
    for part in sys.argv[1:] or ["data", "corners", "cases", "growth"]:
        {"data": data, "corners": corners, "cases": cases, "growth": growth}[part]()
