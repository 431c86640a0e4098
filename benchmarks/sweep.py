"""Sweeps: the speed-up on two workers, and the growth of time from 1e3 to 1e4 sets of parameters.

The speed-up is in wall-clock time, so it needs two idle cores; beside it stands what the machine
gives two processes of plain arithmetic in the same run. Growth is in processor time.

    python benchmarks/sweep.py
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import time
from concurrent.futures import ProcessPoolExecutor
from importlib.resources import files

import numpy as np

import symrisk as sr

RANDOM = np.random.default_rng(0)


def fresh_points(count):
    """Sets of parameters that no earlier sweep has met."""
    q, beta = RANDOM.uniform(0.1, 2, count), RANDOM.uniform(0, 3, count)
    return {"u": np.full(count, 2.0), "q": q, "beta": beta}


def seconds(study, count, clock, **options):
    points, start = fresh_points(count), clock()
    swept = study.sweep(points=points, **options)
    assert not swept.failures
    return clock() - start


def arithmetic(count):
    return sum(k * k for k in range(count))


def machine_speed_up(pool):
    times = []
    for run in (map, pool.map):
        start = time.perf_counter()
        list(run(arithmetic, [2_000_000] * 8))
        times.append(time.perf_counter() - start)
    return times[0] / times[1]


def main():
    study = sr.load(files("symrisk") / "examples" / "affine_dividends.toml")
    seconds(study, 100, time.process_time)  # the derivation is done once, and not timed
    small, large = (
        min(seconds(study, count, time.process_time) for _ in range(5)) for count in (1_000, 10_000)
    )
    print(
        f"formula: 1e4 sets take {large / small:.1f} times as long as 1e3 (linear is 10); "
        f"{large * 100:.0f} us a set"
    )
    with ProcessPoolExecutor(2) as pool:
        for executor in (None, pool):
            seconds(study, 8, time.perf_counter, method="numeric", executor=executor)
        alone, shared = (
            seconds(study, 200, time.perf_counter, method="numeric", executor=executor)
            for executor in (None, pool)
        )
        print(
            f"solver, 200 sets: two workers are {alone / shared:.2f} times as fast as one "
            f"(plain arithmetic on this machine: {machine_speed_up(pool):.2f})"
        )


if __name__ == "__main__":
    main()
