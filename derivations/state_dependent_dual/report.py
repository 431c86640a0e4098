"""Zhu, A state-dependent dual risk model."""

import numpy as np
import sympy as sp
from paper import Paper, axes, compared, value_of

import symrisk as sr

from . import printed

TITLE = "Zhu: A state-dependent dual risk model"
STARTS = {"u": [0.5, 2]}
BARRIER = sr.Dividends(barrier="b")
REACH = sr.Upcrossing("b")


def write(paper: Paper) -> None:
    paper.paragraph(
        "The surplus falls at the rate $eta(u)$ and jumps up, with the intensity $lambda(u)$, by "
        "exponential gains of rate $gamma$. Every formula here is derived from that description. "
        "The paper gives values only for its Tables 3 and 4, so all others are our own. Its "
        "Tables 1 and 2 quote company accounts, and hold nothing to recompute."
    )
    theorems(paper)
    examples(paper)
    tables_and_figures(paper)
    paper.section("Corrections")
    paper.paragraph("We worked from a transcription, which may be to blame for a small slip.")
    corrections_to_theorems(paper)
    corrections_to_examples(paper)


def theorems(paper: Paper) -> None:
    instance = paper.load("linear_intensity")
    paper.section("Theorem 1: the ruin probability").derivation(paper.load("general"))
    paper.paragraph("In Example 2, this agrees with the printed integrals (2.1).")
    paper.confirm(instance, STARTS, printed.theorem_1(ratio(instance)), paths=0)
    paper.section("Theorem 9: reaching a level before ruin")
    paper.derivation(paper.load("general", REACH))
    paper.paragraph("In Example 11, this agrees with the printed integrals (2.14).")
    reach = paper.load("linear_intensity", REACH, {"b": 3})
    paper.confirm(reach, STARTS, printed.theorem_9(ratio(instance)), paths=0)
    for title, quantity in [
        ("The number of dividends, (2.18)", sr.DividendCount("k")),
        ("Their expected total, (2.19)", sr.ExpectedDividends(0)),
        ("The transform of their total, (2.20)", sr.DividendMGF(0, "-theta")),
    ]:
        study = paper.load("general", quantity, dividends=BARRIER)
        paper.section(title, level=2).formula(study.derive())

    paper.section("Proposition 14: moments of the surplus")
    mean, second = (paper.load("moments", sr.SurplusMoment("T", k)) for k in (1, 2))
    paper.derivation(second).confirm(second, {"u": [3, 5]})
    paper.section("The mean, (2.31)", level=2).formula(mean.derive())
    paper.confirm(mean, {"u": [3, 5]}, printed.MEAN)

    paper.section("Theorem 15: the Laplace transform of the ruin time")
    transform = paper.load("general", sr.RuinTimeTransform("delta"))
    ode = sr.ode_of(transform.model, transform.quantity)[0]
    paper.derivation(transform).same_equation(ode, printed.EQUATION_2_33, "(2.33)")

    paper.section("Theorem 20: the expected ruin time")
    paper.derivation(paper.load("general", sr.ExpectedRuinTime()))
    example(paper, "With a constant cost", paper.load("classical", sr.ExpectedRuinTime()))
    example(paper, "With an affine cost", paper.load("affine_cost", sr.ExpectedRuinTime()))


def example(paper: Paper, title: str, study, formula=None) -> None:
    """The model, its formula and its check, beside the paper's `formula` where that is right."""
    (gains,) = study.model.gains
    paper.section(title, level=2)
    paper.paragraph("The cost is ", -study.model.drift, " and the intensity ", gains.rate, ".")
    paper.formula(study.derive()).confirm(study, STARTS, formula)


def examples(paper: Paper) -> None:
    load, level = paper.load, {"b": 3}
    paper.section("The examples")
    paper.paragraph(
        "A printed formula that has no column here is among the corrections. Where the paper "
        "fixes only the ratio of intensity to cost, the cost is our choice, and cancels."
    )
    example(paper, "Example 2", load("linear_intensity"))
    example(paper, "Example 3", load("proportional"), printed.EXAMPLE_3)
    example(paper, "Example 3 with Erlang(2) gains, (2.7)", load("erlang_gains"))
    example(paper, "Example 4", load("inverse_root"), printed.EXAMPLE_4)
    example(paper, "Example 5", load("power"), printed.example_5())
    example(paper, "Example 6", load("saturating"), printed.EXAMPLE_6)
    example(paper, "Example 7", load("power_tail"), printed.EXAMPLE_7)
    example(paper, "Example 10", load("proportional", REACH, level))
    example(paper, "Example 11", load("linear_intensity", REACH, level))
    example(paper, "Example 12", load("saturating", REACH, level), printed.EXAMPLE_12)
    example(paper, "Example 13", load("inverse_root", REACH, level))
    example(paper, "Example 16", load("affine_cost"))
    paper.section("Example 17", level=2).formula(load("fading_intensity", drift="-eta(u)").derive())
    example(paper, "Example 17, with a constant cost", load("fading_intensity"))
    example(paper, "Example 18", load("reciprocal_cost"))
    example(paper, "Example 19, with κ for its exponent", load("exponential_intensity"))


def tables_and_figures(paper: Paper) -> None:
    power, tail = paper.load("power"), paper.load("power_tail")
    paper.section("Tables and figures")
    paper.require(paper.beside("table_3", power, "The paper's Table 3.") > 0, "Table 3 is wrong.")
    paper.require(paper.beside("table_4", tail, "The paper's Table 4.") == 0, "Table 4 is right.")
    for name, cost in (("classical", "a constant"), ("affine_cost", "an affine")):
        study, start = paper.load(name), {"u": 4}
        runs = ((s, study.sample_paths(start, horizon=40, paths=1, seed=s)[0]) for s in range(200))
        seed = next(s for s, path in runs if path.ruined and path.times[-1] > 7)
        path = study.plot(start, "paths", ax=axes(), horizon=40, paths=1, seed=seed)
        paper.figure(path, f"A path until ruin, with {cost} cost and our own values.")
    for study, name, words in ((power, "table_3", "5"), (tail, "table_4", "7")):
        betas = [float(column.split("=")[1]) for column in paper.printed(name)[0][1:]]
        curves = study.plot({"u": np.linspace(0, 5, 101), "beta": betas}, ax=axes())
        paper.figure(curves, f"The ruin probability of Example {words}, at the paper's values.")


def ratio(study) -> sp.Expr:
    """Intensity over cost, in the variable of the printed integrals."""
    return sp.cancel(-study.model.gains[0].rate / study.model.drift).subs("u", printed.v)


def corrections_to_theorems(paper: Paper) -> None:
    dying, creeping = paper.load("dying_gains"), paper.load("unreachable_zero")
    paper.correction(
        "Theorems 1 and 9 need gains that do not die out",
        "The integral in their hypothesis is also finite when that of $lambda/eta$ is. Ruin is "
        "then certain. With the intensity ",
        dying.model.gains[0].rate,
        " and a constant cost, both (2.1) and (2.14) fail.",
    )
    paper.witness(dying, {"u": 1}, printed.theorem_1(ratio(dying)), paths=0)
    reach = paper.load("dying_gains", REACH, {"b": 2})
    paper.witness(reach, {"u": 1}, printed.theorem_9(ratio(dying)))
    paper.correction(
        "Theorem 1 needs 0 to be within reach",
        "Under the cost $sigma u$ of a Hawkes process, the surplus decays but stays positive.",
    )
    paper.witness(creeping, {"u": 1}, printed.theorem_1(ratio(creeping)), paths=0)

    paper.correction(
        "Proposition 14, the second moment",
        "It must start from the square of $u$, and its exponent must be that of (3.17).",
    )
    second = paper.load("moments", sr.SurplusMoment("T", 2), {"mu": 0.4})
    paper.witness(second, {"u": 3}, printed.SECOND_MOMENT)

    classical = paper.load("classical")
    zero = printed.denominator_2_51(*(classical.values[n] for n in ("rho", "lambda", "gamma")))
    paper.require(zero == 0, "The denominator of (2.51) vanishes.")
    paper.correction(
        "Theorem 20 divides by zero",
        "Unless the gains die out, the equation at 0 does not fix the slope there. The expected "
        "time is the least solution that is not negative. Witness: with the constant cost of that "
        "section, the denominator of (2.51) is ",
        zero,
        ", while the expected time from $u$ = 2 is ",
        classical.evaluate({"u": 2}),
        ".",
    )


def corrections_to_examples(paper: Paper) -> None:
    load, start, level = paper.load, {"u": 2}, {"b": 3}
    regularised = printed.example_5(lambda s, x: sp.uppergamma(s, x) / sp.gamma(s))
    power, (header, rows) = load("power"), paper.printed("table_3")
    cells = [
        compared(value_of(regularised, power, {"u": u, "beta": column.split("=")[1]}), figure)
        for u, *figures in rows
        for column, figure in zip(header[1:], figures, strict=True)
    ]
    paper.require(not any("*" in cell for cell in cells), "Table 3 uses the regularised function.")
    paper.correction(
        "Table 3",
        "Formula (2.9) is right, but the table is not: it was computed with the regularised "
        f"incomplete gamma function, which reproduces all its {len(cells)} figures.",
    )
    paper.witness(power, {"u": 1, "beta": 2}, rows[0][-1])

    paper.correction("Examples 2 and 11", "In (2.2) and (2.22), $alpha u$ must be over $rho$.")
    paper.witness(load("linear_intensity"), start, printed.EXAMPLE_2)
    paper.witness(load("linear_intensity", REACH, {"b": 4}), start, printed.EXAMPLE_11)
    paper.correction("Example 10", "The exponent in (2.21) must have $mu − gamma$ for $mu$.")
    paper.witness(load("proportional", REACH, level), start, printed.EXAMPLE_10)
    paper.correction("Example 13", "The error function in (2.26) and (2.27) has the wrong sign.")
    paper.witness(load("inverse_root", REACH, level), start, printed.EXAMPLE_13)

    paper.correction(
        "Examples 16, 18 and 19 take the wrong solution",
        "Their confluent functions do not vanish at infinity: the first two printed values are "
        "above 1. Example 19 also drops a factor $delta$ in (2.45); we try both roots of (2.47).",
    )
    paper.witness(load("affine_cost"), start, printed.EXAMPLE_16)
    paper.witness(load("reciprocal_cost"), start, printed.EXAMPLE_18)
    for sign in (1, -1):
        paper.witness(load("exponential_intensity"), start, printed.example_19(sign))

    fading = load("fading_intensity")
    paper.require(printed.EXAMPLE_17.subs("u", 0).doit() == 0, "(2.39) vanishes at 0.")
    paper.correction(
        "Example 17",
        "The integral (2.39) vanishes at 0, so it cannot be divided by its value there. It must "
        "run from $u$ to infinity. The printed value below is the integral itself.",
    )
    paper.witness(fading, start, printed.EXAMPLE_17)
