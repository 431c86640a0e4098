"""Dimitrova, Kaishev and Zhao, On finite-time ruin probabilities in a generalized dual model."""

from dataclasses import replace

import numpy as np
import sympy as sp
from paper import Paper, axes, close, labelled, setting
from scipy.integrate import fixed_quad, quad

import symrisk as sr

from . import printed

TITLE = (
    "Dimitrova, Kaishev and Zhao: On finite-time ruin probabilities in a generalized dual risk "
    "model with dependence"
)
SMALL = {"u": 1, "c": 1, "theta": 1, "lambda": 1, "T": 3}  # for the witnesses
AT_ONCE = {"u": 0.777, "c": 0.5, "theta": 3, "lambda": 0.1, "T": 2}  # the first way of Example 3.6
FIT_ERROR = "The error is the largest difference of the distribution functions."


def write(paper: Paper) -> None:
    paper.paragraph(
        "A firm has the capital $u$, expenses that accumulate along a curve, and gains that arrive "
        "at the rate $theta$. We want its chance to survive until $T$, the paper's $x$. Our copy "
        "of the paper lacks the tables and figures, so we compare with the numbers in its text, "
        "and say where a value is our own."
    )
    formulas(paper)
    long_tail(paper, "Example 3.1: Pareto gains", "pareto", 1)
    long_tail(paper, "Example 3.2: Weibull gains", "weibull", 2)
    dependence(paper)
    allocation(paper)
    alarms(paper)
    paper.section("Corrections")
    corrections_to_formulas(paper)
    corrections_to_examples(paper)


def by_duality(insurer: sr.Model, values, first_wait) -> float:
    """Lemma 2.1 for u = c = 1 and T = 3, given the density of the first wait."""
    study = sr.Study(insurer, sr.SurvivalProbability(2), values)
    return fixed_quad(lambda w: study.evaluate({"u": 1 - w}) * first_wait(w), 0, 1, n=10)[0]


def formulas(paper: Paper) -> None:
    plain, growing = paper.load("exponential"), paper.load("growing_gains")
    paper.section("Lemma 2.1 and Proposition 2.2: the survival series")
    paper.paragraph("The gains are those of Example 3.3: Erlang, and growing at every second one.")
    paper.derivation(growing).confirm(growing, {"u": [1], "T": [2, 3]})
    paper.section("Corollary 2.5: exponential gains")
    paper.paragraph("With Poisson arrivals and linear expenses, the series has a closed sum.")
    paper.derivation(plain).confirm(plain, {"u": [0.5, 1]})
    paper.section("The terms of the series (9)", level=2).steps(sr.survival_term(plain, 2).steps)
    terms = [sr.survival_term(plain, k)(0.5) for k in range(7)]
    paper.require(close(sum(terms), plain.evaluate({"u": 0.5}), 1e-6), "The series has that sum.")
    rows = zip(range(7), terms, np.cumsum(terms), strict=True)
    paper.table(["$k$", "term", "sum so far"], rows, "The series at $u$ = 0.5.", digits=8)

    values = {name: SMALL[name] for name in ("c", "theta", "lambda")}
    direct = plain.evaluate(SMALL)
    dual = by_duality(sr.dual_of(plain.model), values, lambda w: np.exp(-w))
    paper.require(close(direct, dual, 1e-8), "Lemma 2.1 holds for independent waits.")
    text = f", survival is {direct:.9f} directly, and {dual:.9f} through the insurance model."
    paper.paragraph("Lemma 2.1 in numbers: at ", setting(SMALL), text)

    at = {**SMALL, "T": 6}
    runs = (plain.sample_paths(at, horizon=6, paths=1, seed=seed)[0] for seed in range(200))
    path = next(run for run in runs if run.ruined and run.times[-1] > 4.5)
    time, boundary = np.asarray(path.times), np.asarray(path.times) - 1
    gained, (left, right) = path.surplus + boundary, axes(2)
    left.plot(time, gained, label="gains so far")
    left.plot(time, boundary, "--", label="expenses less capital")
    right.plot(gained, time, label="claims so far")
    right.plot(boundary, time, "--", label="premiums")
    labelled(left, "time", "money")
    caption = "The duality: a path of the firm, and the same path with time and money swapped."
    paper.figure(labelled(right, "money", "time"), caption, width=1)


def long_tail(paper: Paper, title: str, name: str, table: int) -> None:
    study, start = paper.load(name), {"u": 1}
    (gains,) = study.model.gains
    v = study.values
    law = sr.Lomax(v["a"], 1 / v["b"]) if name == "pareto" else sr.Weibull(v["k"], v["a"])
    _, fitted, simulated, *_, error = next(r for r in paper.printed("examples")[1] if r[0] == name)
    paper.section(title)
    paper.paragraph(
        "The paper fits four exponentials to the law of the gains. The solver takes the law "
        "itself, so we can also say how good such a fit is."
    )
    paper.confirm(study, {"u": [1]}, paths=400_000)

    fits = {terms: sr.feldmann_whitt(law, terms, up_to=10) for terms in (4, 8)}
    rows = [["exact", None, study.evaluate(start)], ["printed simulation", None, simulated]]
    rows.append(["printed fit, 4 terms", error, fitted])
    for terms, fit in fits.items():
        mixture = paper.load(name, gains=replace(gains, size=fit.law))
        rows.append([f"our fit, {terms} terms", f"{fit.error:.4f}", mixture.evaluate(start)])
    paper.require(abs(rows[0][2] - float(simulated)) < 1.5e-4, f"{title}: the simulation is sound.")
    paper.table(["", "error of the fit", "survival"], rows, f"{title}. {FIT_ERROR}")
    four = fits[4].law
    terms = [["weight", *map(float, four.weights)], ["rate", *map(float, four.rates)]]
    caption = f"Our own Feldmann-Whitt fit, in the place of the paper's Table {table}."
    paper.table(["term", *range(1, len(four.rates) + 1)], terms, caption)

    z, (left, right) = np.geomspace(1e-3, 1e3 if name == "pareto" else 50, 200), axes(2)
    for each, label, dash in ((law, "the law", "-"), (four, "our four exponentials", "--")):
        left.loglog(z, 1 - each.sf(z), dash, label=label)
        right.loglog(z, each.sf(z), dash)
    labelled(left, "gain", "distribution function")
    right.set_ylim(1e-6, 2)
    paper.figure(labelled(right, "gain", "tail"), f"{title}, and the fit.", width=1)


def dependence(paper: Paper) -> None:
    waits, gains, both = (paper.load(f"mixed_{what}") for what in ("arrivals", "gains", "both"))
    paper.section("Example 3.3: dependent waits")
    paper.paragraph("The arrival rate is drawn once from a gamma law. The values are our own.")
    paper.formula(waits.derive())
    paper.paragraph("This table stands for the paper's Table 3.")
    paper.confirm(waits, {"u": 1, "c": [0.6, 0.8, 1]}, paths=100_000)
    curves = waits.plot({"c": np.linspace(0.55, 2, 30), "u": [0.5, 0.75, 1]}, ax=axes())
    paper.figure(curves, "Example 3.3: survival against the rate of the expenses.")

    paper.section("Example 3.4: dependent gains")
    paper.paragraph("The rate of the gains is drawn from a gamma law. The values are our own.")
    paper.formula(gains.derive()).confirm(gains, {"u": [0.5, 1]}, paths=100_000)
    curves = gains.plot({"alpha": np.linspace(0.5, 6, 12), "u": [0.25, 0.5, 1]}, ax=axes())
    falling = all((np.diff(line.get_ydata()) < 0).all() for line in curves.lines)
    paper.require(falling, "Survival falls as alpha grows.")
    paper.figure(curves, "Example 3.4: survival falls as the shape $alpha$ grows, as printed.")

    paper.section("Example 3.5: dependence between waits and gains")
    paper.paragraph("Both rates are drawn, under an FGM copula. The values are our own.")
    paper.derivation(both).confirm(both, {"u": [0.2, 0.3]}, paths=100_000)
    gamma, starts, (left, right) = np.linspace(-1, 1, 5), [0.1, 0.2, 0.3, 0.4, 0.5], axes(2)
    survival = np.array([both.evaluate({"u": u, "gamma": gamma}) for u in starts])
    for u, values in zip(starts, survival, strict=True):
        left.plot(gamma, values)
        right.plot(gamma, values - values[2], label=f"$u = {u}$")
    trends = list(np.sign(survival[:, -1] - survival[:, 0]))
    paper.require(trends == [-1, -1, 1, 1, 1], "The trend in gamma turns between 0.2 and 0.3.")
    labelled(left, r"$\gamma$", "survival probability")
    caption = "Example 3.5: the trend in $gamma$ turns between $u$ = 0.2 and 0.3, as printed."
    paper.figure(labelled(right, r"$\gamma$", "change from independence"), caption, width=1)


def allocation(paper: Paper) -> None:
    at_once, staged = paper.load("exponential", values=AT_ONCE), paper.load("injection")
    found = sr.compare_allocations(at_once, staged)
    paper.section("Example 3.6: holding back capital")
    paper.paragraph(
        "One firm starts with all its capital, and the other receives a part at the time $t_J$. "
        "The paper omits $theta$ and $lambda$; ours give its survival probability of 99%."
    )
    paper.require({round(p, 2) for p in found.survival} == {0.99}, "Both survive with 99%.")
    rows = zip(("at once", "staged"), found.capital, found.balance, found.survival, strict=True)
    paper.table(["", "capital", "balance without gains", "survival"], rows, "Example 3.6.")
    paper.confirm(staged, {"u": [0.577]}, paths=400_000)

    t, (left, right) = np.linspace(0, 2, 801), axes(2)
    for study, label, dash in ((at_once, "at once", "-"), (staged, "staged", "--")):
        spent = study.model.expenses or -study.model.drift * sp.Symbol("t")
        boundary = (spent - study.values["u"]).subs(study.values)
        left.plot(t, sp.lambdify("t", boundary)(t), dash, label=label)
    moved = sr.injection_curve(staged, np.linspace(0, 2, 81), parameter="t_J")
    right.plot(moved.times, moved.survival, ".")
    labelled(left, "time $t$", "expenses less capital $h(t)$")
    caption = "Example 3.6: the two boundaries, and survival as the injection moves."
    paper.figure(labelled(right, "time of the injection", "survival probability"), caption, width=1)


def alarms(paper: Paper) -> None:
    study = paper.load("alarm")
    paper.section("Example 3.7: alarm times")
    paper.paragraph(
        "The window $d$ and the levels $alpha$ and $beta$ are the paper's, and the rest our own: ",
        setting(study.values),
        ". The alarm sounds by (17) if it ever does, and otherwise by (18).",
    )
    rows = []
    for u in (2, 3, 5, 8):
        found = sr.alarm_times(study, {"u": u})
        rows.append([u, found.by_window, found.by_risk, found.alarm])
    paper.table(["$u$", "by (17)", "by (18)", "alarm"], rows, "Example 3.7.")
    paper.require(study.check({"u": [3, 8]}).ok, "The alarms meet their definition.")
    left, right = axes(2)
    study.plot({"u": np.linspace(2, 8, 19)}, ax=left)
    study.plot({"c": np.linspace(0.8, 2, 19), "u": 4}, ax=right)
    caption = "Example 3.7: the alarm against the capital, and against the expenses for $u$ = 4."
    paper.figure(left, caption, width=1)


def corrections_to_formulas(paper: Paper) -> None:
    def refute(what: str, figure: float, right: float) -> None:
        paper.require(not close(figure, right, 1e-2), f"{what} differs as printed.")
        paper.paragraph(f"Witness: {what} is {figure:.8f} as printed, and {right:.8f} in truth.")

    plain = paper.load("exponential", values=SMALL)
    erlang = paper.load("exponential", values=SMALL, gains=sr.Jumps(rate=1, size="Erlang(2, 2)"))
    paper.paragraph("The first four witnesses have $u = c = theta$ = 1 and $T$ = 3 unless stated.")
    paper.correction(
        "The lower limits in (6) and (8)",
        "The limit in $B_k$ must be the boundary at the arrival $j(k)$ + 1. The printed index "
        "differs from this once a gain has two phases, as Erlang(2, 2) gains do.",
    )
    refute("the term $k$ = 2", printed.term_2_by_6(2, 1, 3), sr.survival_term(erlang, 2)(1))
    paper.correction(
        "Formulas (12) and (14) multiply the densities of the arrival times",
        "It is the waits that are independent, given their rate. Take standard exponential gains.",
    )
    refute("the term $k$ = 1", printed.term_1_by_12(1, 1, 3), sr.survival_term(plain, 1)(1))

    paper.correction(
        "Lemma 2.1 needs conditioning",
        "With dependent waits, the insurance model must take the law of the later waits given the "
        "first. Take standard exponential gains, and an arrival rate with the law Gamma(2, 2).",
    )
    mixing, rates = {"theta": "Gamma(2, 2)"}, {"c": 1, "lambda": 1}
    mixed = sr.Study(replace(plain.model, mixing=mixing), sr.SurvivalProbability(3), rates)
    insurer = replace(sr.dual_of(plain.model), mixing=mixing)
    refute("survival", by_duality(insurer, rates, sr.Lomax(2, 2).pdf), mixed.evaluate({"u": 1}))

    paper.correction(
        "Survival is not certain at the moment when the capital runs out",
        "If no gain has come by then, ruin falls exactly at that moment, so the value 1 in (3) "
        "and (5) holds only before it.",
    )
    paper.witness(plain, {"u": 1, "T": 1}, 1)


def corrections_to_examples(paper: Paper) -> None:
    _, _, mean, low, high, _ = paper.printed("examples")[1][0]
    half, run = (float(high) - float(low)) / 2, paper.load("pareto").simulate({"u": 1}, 10**6)
    paper.require(close(half, 1.96 * run.stderr, 0.05), "The interval is that of one run.")
    paper.correction(
        "The intervals of Examples 3.1 and 3.2 are ten times too wide",
        f"They belong to one run of a million paths, and not to the mean of 100 runs. Witness: the "
        f"printed half-width around {mean} is {half:.5f}, and that of one run of ours is "
        f"{1.96 * run.stderr:.5f}.",
    )

    law = sr.Gamma(2, 2)
    joint = quad(lambda rate: rate**2 * np.exp(-3 * rate) * law.pdf(np.array(rate)), 0, np.inf)[0]
    wrong, right = (printed.clayton_density([1, 2], k, 2, 2) for k in (2, 1 / 2))
    paper.require(close(right, joint, 1e-7) and not close(wrong, joint, 0.01), "It is 1/alpha.")
    paper.correction(
        "The copula of Example 3.3 has the parameter 1/α",
        f"Witness: for $alpha = beta$ = 2, two waits have the density {joint:.6f} at (1, 2). The "
        f"printed copula gives {wrong:.6f} with the parameter $alpha$, and {right:.6f} with its "
        "reciprocal.",
    )

    staged = paper.load("injection")
    found = sr.compare_allocations(paper.load("exponential", values=AT_ONCE), staged)
    moved = sr.injection_curve(staged, np.linspace(0, 2, 21), parameter="t_J")
    coarse = moved.times[np.argmax(moved.survival)]
    paper.require(found.safer == "second", "The staged allocation is safer.")
    paper.require(close(coarse, 1.1) and moved.best_time > 1.17, "The best time is off the grid.")
    paper.correction(
        "Example 3.6",
        "The two firms are equally safe only after rounding, and the best time for the injection "
        "is just before the capital runs out. Witness: the staged firm is safer by "
        f"{found.difference:.6f}. The best time is {moved.best_time:.5f}; the printed "
        f"{coarse:g} is the best on a grid of step 0.1.",
    )

    at = {"u": 3, "theta": 2}
    never, ruin = (paper.load("alarm", q).evaluate(at) for q in (None, sr.RuinProbability()))
    paper.require(never == np.inf, "An alarm need not sound.")
    paper.correction(
        "An alarm need not sound at all",
        "Both (17) and (18) can be empty. Witness: in Example 3.7 with ",
        setting(at),
        f", ruin at any time has the probability {ruin:.4f}, below $beta$, and the alarm time is ",
        never,
        ".",
    )
