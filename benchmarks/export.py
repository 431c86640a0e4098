"""Exported C against numpy.exp, and symrisk against ruin() of R's actuar.

    python benchmarks/export.py

Each figure is a ratio of CPU times in this run, each time the least of several repeats.
It needs gcc, and for the second part Rscript with actuar.
"""

import ctypes
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import symrisk as sr

CASES = Path(__file__).parent.parent / "tests" / "cases"
EXPORTED = [
    "affine_dividends/table1_dividends",
    "affine_dividends/barrier_dividends",
    "classical/erlang_3",
    "state_dependent_dual/ex02_linear_intensity",
    "state_dependent_dual/ex04_inverse_root",
]
POINTS = np.random.default_rng(0).uniform(0, 50, 1_000_000)

# actuar takes the premium rate as 1 with these waits, so time is rescaled.
ACTUAR = """
suppressMessages(library(actuar))
psi <- ruin(claims = "Erlang", par.claims = list(shape = {phases}, rate = {phases}),
            wait = "exponential", par.wait = list(rate = 1 / 1.2))
u <- c({points})
seconds <- min(replicate(3, sum(system.time(psi(rep(u, 20)))[1:2])))
cat(seconds / (20 * length(u)), sprintf("%.17g", psi(u)))
"""


def least_seconds(*calls, repeats=25):
    """The calls take turns, so that a busy machine slows them alike."""
    least = [np.inf] * len(calls)
    for _ in range(repeats):
        for index, call in enumerate(calls):
            started = time.process_time()
            call()
            least[index] = min(least[index], time.process_time() - started)
    return least


def exported_c(case, folder):
    """Both write into an array that exists, so that neither pays for memory."""
    formula = sr.load(CASES / f"{case}.toml").derive()
    source = Path(folder, Path(case).name + ".c")
    source.write_text(formula.export("c", (0, 50)), encoding="utf-8")
    library = source.with_suffix(".so")
    subprocess.run(
        ["gcc", "-std=c99", "-O2", "-shared", "-fPIC", "-o", library, source], check=True
    )
    function = getattr(ctypes.CDLL(str(library)), f"{formula.quantity.name}_array")
    out = np.empty_like(POINTS)
    arguments = POINTS.ctypes, out.ctypes, ctypes.c_size_t(POINTS.size)
    exp, ours = least_seconds(lambda: np.exp(POINTS, out=out), lambda: function(*arguments))
    right = formula.lambdify(digits=20)(POINTS[:200]).astype(float)
    error = abs(out[:200] / right - 1).max()
    print(f"  {case:45} {ours / exp:5.2f}   relative error {error:.0e}")


def against_actuar(phases, target):
    sample = POINTS[:1000]
    script = ACTUAR.format(phases=phases, points=",\n".join(map(repr, sample.tolist())))
    done = subprocess.run(["Rscript", "-"], input=script, capture_output=True, text=True)
    if done.returncode:
        print(f"  {phases} phases: skipped, as R could not run actuar")
        return
    theirs, *values = map(float, done.stdout.split())
    model = sr.Model(drift="c", claims=sr.Jumps(rate="lambda", size=sr.Erlang(phases, "beta")))
    psi = sr.derive(model, sr.RuinProbability()).lambdify({"c": 1.2, "lambda": 1, "beta": phases})
    gap = abs(psi(POINTS)[: sample.size] / values - 1).max()
    (ours,) = least_seconds(lambda: psi(POINTS))
    ratio = theirs / (ours / POINTS.size)
    print(f"  {phases:2} phases: {ratio:6.0f} (target {target})   they agree to {gap:.0e}")


def main():
    print("Exported C (--domain 0:50, gcc -O2) over numpy.exp, 1e6 random points; target 1")
    if shutil.which("gcc"):
        with tempfile.TemporaryDirectory() as folder:
            for case in EXPORTED:
                exported_c(case, folder)
    else:
        print("  skipped: gcc is not installed")
    print("actuar's ruin() over symrisk's lambdify, per point, Erlang claims, after set-up")
    if shutil.which("Rscript"):
        against_actuar(3, 100)
        against_actuar(10, 500)
    else:
        print("  skipped: Rscript is not installed")


if __name__ == "__main__":
    main()
