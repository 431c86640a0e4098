"""The time to derive each infinite-horizon case, in units of one cold `sympy.dsolve`.

Each derivation, self-check included, runs in a process that has derived nothing before, and so
does each solve of a f'' + b f' - c f = 0. Imports are not timed.
"""

import multiprocessing
import statistics

import sympy as sp
from timing import once, reference

import symrisk as sr
import symrisk.formula
import symrisk.symbolic


def cold_dsolve(_):
    a, b, c, u = sp.symbols("a b c u")
    f = sp.Function("f")(u)
    return once(lambda: sp.dsolve(a * f.diff(u, 2) + b * f.diff(u) - c * f))


def cold_derivation(path):
    return once(sr.load(path).derive)


def main():
    paths = reference.without_horizon("closed", "integral")
    start = "fork" if "fork" in multiprocessing.get_all_start_methods() else "spawn"
    with multiprocessing.get_context(start).Pool(1, maxtasksperchild=1) as pool:
        unit = statistics.median(pool.map(cold_dsolve, range(7), chunksize=1))
        ratios = [seconds / unit for seconds in pool.map(cold_derivation, paths, chunksize=1)]
    for ratio, path in sorted(zip(ratios, paths, strict=True)):
        print(f"{ratio:6.2f}  {reference.name_of(path)}")
    print(f"one cold dsolve: {unit:.2f} s")
    print(f"{len(paths)} cases: median {statistics.median(ratios):.2f}, slowest {max(ratios):.2f}")


if __name__ == "__main__":
    main()
