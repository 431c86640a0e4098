"""The speed and accuracy of `lambdify`, as ratios within one run.

    python benchmarks/evaluate.py [kummer] [sets] [scalar] [memory]
    python benchmarks/evaluate.py [cases] [parameters] [PART OF A NAME ...]

`cases` and `parameters` take every closed reference case, and share its derivation.
Set SYMRISK_FAST=0 to time the tables in NumPy rather than the compiled one.
"Formula (17)" is Albrecher and Cani's expected dividends under an affine dividend rate.
"""

import statistics
import sys
import tracemalloc
from functools import cache, lru_cache
from itertools import count as counting

import mpmath
import numpy as np
import sympy as sp
from scipy import special
from sympy.printing.pycode import MpmathPrinter
from timing import once, ratio, reference, seconds

import symrisk
from symrisk import model
from symrisk.evaluate import curve, holds
from symrisk.evaluate.computed import Computed
from symrisk.special import MeijerG, NoFormula, OdeSolution

RANDOM = np.random.default_rng(1)
PATIENCE = 3  # seconds for the sets of one case
curve.COMPILED_POINTS = 10**6  # from the second call on


def formula_17():
    study = symrisk.load(reference.case("affine_dividends/table1_dividends"))
    return study.derive(), study.values


def exact(formula, values):
    """The expression with numbers for the symbols named in `values`."""
    return formula.expr.subs(
        {s: values[s.name] for s in formula.expr.free_symbols if s.name in values}
    )


def worst_error(f, points, got, count=40, **arrays):
    """The largest relative error at some of the points, against 20 digits in ball arithmetic."""
    worst = 0.0
    for i in {*points.argsort()[[0, 3, 30, -1]], *range(count)}:
        keywords = {name: sp.Rational(x[i]) for name, x in arrays.items()}
        right = f(sp.Rational(points[i]), digits=20, **keywords)
        if got[i] != right and abs(right) > 1e-300:
            worst = max(worst, float(abs((got[i] - right) / right)))
    return worst


def cost_over_exp(f, points):
    """exp writes into an array at hand: fresh pages from the system can treble its time."""
    room = np.empty(len(points))
    return ratio(lambda: f(points), lambda: np.exp(points, out=room), 25)


def kummer():
    formula, values = formula_17()
    f, points = formula.lambdify(values), RANDOM.uniform(0, 50, 10**6)
    set_up = once(lambda: f(points))
    mapped = {"hyper": lambda a, b, z: special.hyp1f1(a[0], b[0], z)}
    through_scipy = sp.lambdify(sp.Symbol("u"), exact(formula, values), [mapped, "scipy"], cse=True)
    np.testing.assert_allclose(through_scipy(points[:100]), f(points[:100]), rtol=1e-9)
    cost = cost_over_exp(f, points)
    speed = ratio(lambda: through_scipy(points), lambda: f(points), 3)
    error = worst_error(f, points, f(points), 500)
    print("Formula (17), fixed parameters, 1e6 points in [0, 50]")
    print(f"  cost over numpy.exp        {cost:8.1f}  (at most 3 with the extra `fast`)")
    print(f"  speed over scipy's hyp1f1  {speed:8.0f}  (at least 50)")
    print(f"  relative error             {error:8.0e}  (below 1e-12)")
    print(f"  first call, seconds        {set_up:8.2f}")


def sets():
    formula, values = formula_17()
    ranges = {"q": (0.1, 10), "c": (3, 5), "beta": (0, 3), "delta": (0.01, 0.1), "alpha": (0.3, 1)}
    arrays = {name: RANDOM.uniform(*ends, 10**5) for name, ends in ranges.items()}
    points = RANDOM.uniform(0, 50, 10**5)
    fixed = {name: x for name, x in values.items() if name not in ranges}
    f = formula.lambdify(fixed)
    slow = sp.lambdify(sp.symbols(["u", *ranges]), exact(formula, fixed), "mpmath")
    rows = [[*map(mpmath.mpf, row)] for row in np.transpose([points, *arrays.values()])[:1000]]
    theirs = seconds(lambda: [slow(*row) for row in rows], 3) / len(rows)
    ours = seconds(lambda: f(points, **arrays), 3) / len(points)
    error = worst_error(f, points, f(points, **arrays), 500, **arrays)
    print("Formula (17), 1e5 different sets of parameters")
    print(f"  speed over sympy.lambdify with mpmath {theirs / ours:6.0f}  (at least 30)")
    print(f"  relative error                        {error:6.0e}  (below 1e-12)")


def scalar():
    formula, values = formula_17()
    f, points = formula.lambdify(values), RANDOM.uniform(0, 20, 1000).tolist()
    slow = sp.lambdify(sp.Symbol("u"), exact(formula, values), "mpmath")
    fixed = seconds(lambda: [f(x) for x in points], 3)
    moving = seconds(lambda: [f(2.0, q=0.1 + x) for x in points], 3)
    theirs = seconds(lambda: [slow(x) for x in points], 3)
    print("Formula (17), one scalar call")
    print(f"  speed over sympy.lambdify with mpmath {theirs / fixed:6.0f}  ({fixed * 1e3:.0f} us)")
    print(
        f"  with a new q at each call             {theirs / moving:6.0f}  ({moving * 1e3:.0f} us)"
    )


def memory():
    formula, values = formula_17()
    f, points = formula.lambdify(values), RANDOM.uniform(0, 50, 10**7)
    tracemalloc.start()
    size = f(points).nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"Formula (17), 1e7 points: extra memory over the output {peak / size - 1:.2f}  (at most 1)"
    )


@cache
def derived(path):
    return symrisk.load(path).derive()


def function_of(path, values):
    """A value that shapes the formula, such as a number of phases, stays that of the file."""
    formula = derived(path)
    known = {symbol.name for symbol in model.parameters(formula.model, formula.quantity)}
    return formula.lambdify({name: x for name, x in values.items() if name in known})


def closed_cases(patterns):
    """The name and the path of each, or of those whose name has one of the patterns."""
    named = {reference.name_of(path): path for path in reference.cases("closed", every=True)}
    return {k: x for k, x in named.items() if any(part in k for part in patterns or [""])}.items()


def measure(path):
    """Cost over exp, error and set-up at the values of a case's first row.

    The points are uniform up to the case's largest u, but at least 10 and at most 100.
    """
    rows = reference.rows_of(path)
    values = {**symrisk.load(path).values, **reference.values_of(rows[0])}
    f = function_of(path, values)
    top = max(float(sp.Rational(row.get("u") or 0)) for row in rows)
    points = RANDOM.uniform(0, min(max(top, 10), 100), 10**6)
    try:
        f(0)
    except symrisk.SymriskError:  # the quantity is defined only from some surplus on
        points += float(sp.Rational(rows[0]["u"]))
    set_up = once(lambda: f(points))
    cost = cost_over_exp(f, points)
    return cost, worst_error(f, points, f(points), 20), set_up


@lru_cache(maxsize=64)
def all_roots(*coefficients):
    roots = mpmath.polyroots(coefficients, maxsteps=500, extraprec=100)
    return sorted(roots, key=lambda z: (float(z.real), z.imag))


@lru_cache(maxsize=64)
def all_unknowns(rows):
    return mpmath.lu_solve([row[:-1] for row in rows], [row[-1] for row in rows])


def summed(term, first, last):
    """Up to the last term, or to one that is negligible. `mpmath.nsum` would take far longer."""
    total = 0
    for k in counting(int(first)):
        if k > last:
            return total
        total += (new := term(k))
        if last == mpmath.inf and k > first + 2 and abs(new) <= mpmath.eps * abs(total):
            return total


class Printer(MpmathPrinter):
    """With the functions and sums that SymPy's own printer gives no working code for."""

    def _print_Lambda(self, f):
        return f"(lambda {', '.join(map(self._print, f.variables))}: {self._print(f.expr)})"

    def _print_Sum(self, series, name="summed"):
        *inner, (k, first, last) = series.limits
        term = series.func(series.function, *inner) if inner else series.function
        return f"{name}({', '.join(map(self._print, (sp.Lambda(k, term), first, last)))})"

    def _print_Product(self, product):
        return self._print_Sum(product, "multiplied")


IN_MPMATH = {  # what sympy.lambdify has to be told; each system is solved once
    "summed": summed,
    "multiplied": lambda term, i, j: mpmath.fprod(map(term, range(int(i), int(j) + 1))),
    "airyaiprime": lambda z: mpmath.airyai(z, derivative=1),
    "airybiprime": lambda z: mpmath.airybi(z, derivative=1),
    "TricomiU": mpmath.hyperu,
    "HermiteH": mpmath.hermite,
    "GaussU": lambda a, b, c, w: w**-a * mpmath.hyp2f1(a, a - c + 1, a - b + 1, 1 / w),
    "PolynomialRoot": lambda k, *coefficients: all_roots(*coefficients)[k - 1],
    "LinearSolution": lambda k, rows: all_unknowns(rows)[k - 1],
    "ImplicitRoot": lambda g, low, high: mpmath.findroot(
        g, (low + 1e-3, min(high, low + 10) - 1e-3), solver="anderson", verify=False
    ),
}


def varied(f, values, count):
    """Arrays within 2% of each value, for the parameters that can move so and keep a formula."""
    arrays = {}
    for name in f.parameters:
        if (number := sp.sympify(values[name])).is_finite and number != 0:
            ends = [0.98, 1.02, *RANDOM.choice([0.98, 1.02], 4)]  # these are tried first
            trial = float(number) * np.append(ends, RANDOM.uniform(0.98, 1.02, count))
            try:
                f(values["u"], **{**{k: x[:6] for k, x in arrays.items()}, name: trial[:6]})
            except symrisk.SymriskError:
                continue
            arrays[name] = trial
    return arrays


def branch_at(expr, values):
    """Without the branches that do not hold at these values, which favours mpmath."""
    while isinstance(expr, sp.Piecewise):
        point = {s: values[s.name] for s in expr.free_symbols}
        expr = next(x for x, condition in expr.args if holds(condition, point))
    return expr


class LeftOut(Exception):
    """Why a case has no figure."""


def sets_of(path, count=10**4):
    """The function of a case, the values of one of its rows, and arrays of parameters near them.

    A row is passed over where the formula is a constant for some sets, as at a barrier.
    """
    first, *rows = reference.rows_of(path)
    for row in [*(r for r in rows if float(r["expected"]) not in (0, 1)), first]:
        values = {"u": 0, **symrisk.load(path).values, **reference.values_of(row)}
        values = {name: sp.sympify(str(x), rational=True) for name, x in values.items()}
        f = function_of(path, values)
        if not (arrays := varied(f, values, count)):
            raise LeftOut("the formula has no parameter that can move")
        ends = (values | {name: sp.Rational(x[i]) for name, x in arrays.items()} for i in (0, 1))
        if not any(branch_at(derived(path).expr, end).is_number for end in ends):
            break
    return f, values, {name: x[-count:] for name, x in arrays.items()}


def our_time(f, u, arrays):
    """The seconds for one set, the number of sets timed, and their error.

    Where all would take too long, fewer are timed, which can only flatter mpmath.
    """
    count, size, got = len(next(iter(arrays.values()))), 50, []
    while True:
        some = {name: x[-size:] for name, x in arrays.items()}
        spent = once(lambda some=some: got.append(f(u, **some)))
        if size == count or spent > PATIENCE / 2:
            return spent / size, size, worst_error(f, np.full(size, u), got[-1], 0, **some)
        size = min(count, int(size * max(4, PATIENCE / spent)))


def mpmath_time(expr, values, arrays):
    """The seconds for one set through sympy.lambdify."""
    expr = branch_at(expr, values | {name: sp.Rational(x[0]) for name, x in arrays.items()})
    if expr.is_number:
        raise LeftOut("the formula is a constant at these values")
    if beyond := {type(x).__name__ for x in expr.atoms(OdeSolution, Computed)}:
        raise LeftOut(f"mpmath has nothing for {' or '.join(sorted(beyond))}")
    expr = expr.rewrite(MeijerG, sp.meijerg).replace(NoFormula, lambda _: sp.nan)
    symbols = sorted(expr.free_symbols, key=str)
    shared = not expr.has(sp.Lambda, sp.Sum, sp.Piecewise)
    printer = Printer({"fully_qualified_modules": False, "allow_unknown_functions": True})
    options = {"printer": printer, "dummify": True, "cse": shared, "docstring_limit": 0}
    try:
        slow = sp.lambdify(symbols, expr, [IN_MPMATH, "mpmath"], **options)
        times = []
        while len(times) < 10 and sum(times) < 0.3:
            here = values | {name: x[len(times)] for name, x in arrays.items()}
            numbers = [mpmath.mpf(float(here[s.name])) for s in symbols]
            times.append(once(lambda numbers=numbers: slow(*numbers)))
    except ZeroDivisionError:
        raise LeftOut("mpmath divides by 0, as the formula is a limit at these values") from None
    return min(times)


def parameters(*patterns):
    print("Closed forms, 1e4 sets of parameters: time for one set, error, and speed")
    print("over sympy.lambdify with mpmath")
    speeds, errors, left_out = {}, [], {}
    for name, path in closed_cases(patterns):
        line = f"  {name:56}"
        try:
            f, values, arrays = sets_of(path)
            ours, size, error = our_time(f, float(values["u"]), arrays)
            errors.append(error)
            line += f"{ours * 1e6:10.1f} us{error:8.0e}" + f" ({size} sets)" * (size < 10**4)
            speeds[name] = mpmath_time(derived(path).expr, values, arrays) / ours
            line += f"{speeds[name]:9.1f}"
        except LeftOut as reason:
            left_out[name] = reason
        print(line, flush=True)
    for name, reason in left_out.items():
        print(f"  no speed for {name}: {reason}")
    print(f"  worst error {max(errors, default=0):.0e} (below 1e-12)")
    if speeds:
        median, least = statistics.median(speeds.values()), min(speeds, key=speeds.get)
        print(f"  {len(speeds)} cases: median speed {median:.0f} (at least 30)")
        print(f"  least speed {speeds[least]:.1f} (at least 1), for {least}")


def cases(*patterns):
    print("Closed forms, 1e6 points: cost over numpy.exp, error, first call")
    results = {}
    for name, path in closed_cases(patterns):
        results[name] = measure(path)
        print("  {:56}{:5.1f}{:8.0e}{:7.2f} s".format(name, *results[name]), flush=True)
    costs, errors, set_ups = zip(*results.values(), strict=True)
    print(f"  {len(results)} cases: median cost {statistics.median(costs):.1f} (at most 2)")
    print(f"  worst cost {max(costs):.1f} (at most 3), for {max(results, key=results.get)}")
    print(f"  worst error {max(errors):.0e} (below 1e-12), longest first call {max(set_ups):.2f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (kummer, sets, scalar, memory, cases, parameters)}
    chosen = [parts[word] for word in sys.argv[1:] if word in parts] or list(parts.values())
    patterns = [word for word in sys.argv[1:] if word not in parts]
    if patterns and not closed_cases(patterns):
        sys.exit(f"{' '.join(patterns)}: neither a part of this benchmark nor of a case's name.")
    for part in chosen:
        part(*patterns if part in (cases, parameters) else ())
