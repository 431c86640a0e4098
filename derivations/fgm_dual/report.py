"""Dong and Liu, On a class of dual risk model with dependence based on the FGM copula."""

import numpy as np
from paper import Paper, axes, close, labelled, value_of

import symrisk as sr

from . import printed

TITLE = "Dong and Liu: On a class of dual risk model with dependence based on the FGM copula"
STARTS = {"u": [0.5, 1, 2]}
MODELS = ("equation_4", "fgm")
DIVIDEND_TABLES = {"I": 1, "II": 2, "III": 3.5, "IV": 4, "V": 4.5}  # with their barriers
PASSAGE_TABLES = {"VI": 0, "VII": 1, "VIII": 0.5, "IX": -0.5}  # with their theta
COLUMNS = ["printed", "their formula", "equation (4)", "FGM model"]


def write(paper: Paper) -> None:
    paper.paragraph(
        "In a dual model with a dividend barrier, an FGM copula joins each gain to the wait before "
        "it. The paper's equation (4) uses their joint density at a wait of 0 alone. So it "
        "describes another model, a compound Poisson one whose gains are a signed mixture of two "
        "exponentials. We derive both models, and recompute every table for both."
    )
    their_equation(paper)
    true_model(paper)
    dividend_tables(paper)
    passage_tables(paper)
    best_barriers(paper)
    paper.section("Corrections")
    corrections(paper)


def passage(paper: Paper, name: str):
    return paper.load(name, sr.Upcrossing("b"), dividends=None)


def best_barrier(paper: Paper, name: str):
    return paper.load(name, sr.OptimalBarrier("delta"), {"u": 1}, dividends=None)


def their_equation(paper: Paper) -> None:
    V = paper.load("equation_4")
    paper.section("Section II: dividends by the paper's equation").derivation(V)
    paper.same_equation(sr.ode_of(V.model, V.quantity)[0], printed.EQUATION_8, "(8)")
    paper.confirm(V, STARTS)
    paper.section("Section III: its Laplace transform and renewal equation")
    paper.paragraph("The unknown is $omega(z) = V(b − z)$. Its value at 0 makes $omega(b)$ vanish.")
    paper.equation(sr.laplace_equation(V.model, V.quantity))
    paper.equation(sr.renewal_equation(V.model, V.quantity))
    transform = paper.load("equation_4", sr.RuinTimeTransform("delta"))
    paper.section("Section V: the ruin time by the paper's equation").formula(transform.derive())
    paper.confirm(transform, STARTS, printed.ruin_time_transform)


def true_model(paper: Paper) -> None:
    V, transform = paper.load("fgm"), paper.load("fgm", sr.RuinTimeTransform("delta"))
    paper.section("Dividends in the FGM model").derivation(V).confirm(V, STARTS)
    for title, study in (("The ruin time", transform), ("First passage", passage(paper, "fgm"))):
        paper.section(f"{title} in the FGM model").formula(study.derive())
        paper.confirm(study, {"u": [0.5, 1, 1.5]})


def recomputed(paper: Paper, name: str, studies, formula, fixed):
    """Each printed cell: its point and figure, their formula, and the value in both models."""
    header, rows = paper.printed(f"table_{name}")
    for k, column in enumerate(header[1:], 1):
        key, value = column.split("=")
        for row in (row for row in rows if row[k]):
            at = {**fixed, key: value, "u": row[0]}
            ours = [study.evaluate(at) for study in studies]
            yield at, row[k], value_of(formula, studies[0], at), *ours


def show(paper: Paper, key: str, cells, caption) -> None:
    rows = [
        [at[key].replace("-", "−"), at["u"], "*" * (not close(float(figure), v[0], 0.015)) + figure]
        + [f"{value:.4f}" for value in v]
        for at, figure, *v in cells
    ]
    paper.table([f"${key}$", "$u$", *COLUMNS], rows, caption)


def dividend_tables(paper: Paper) -> None:
    paper.section("Tables I to V: the expected dividends")
    paper.paragraph(
        'Under "their formula" stand (9) to (16) and Corollary 2.4 as printed. They give the '
        "printed figures to within 1.5%, except where a star says otherwise. They solve equation "
        "(4) only for $theta$ = 0 and 1, and describe the FGM model only for $theta$ = 0."
    )
    studies = [paper.load(name) for name in MODELS]
    for name, b in DIVIDEND_TABLES.items():
        cells = list(recomputed(paper, name, studies, printed.dividends, {"b": b}))
        show(paper, "theta", cells, f"The paper's Table {name}, with $b$ = {b}.")
        solves = {at["theta"] for at, _, theirs, right, _ in cells if close(theirs, right)}
        true = {at["theta"] for at, _, theirs, _, fgm in cells if close(theirs, fgm)}
        paper.require((solves, true) == ({"0", "1"}, {"0"}), f"What Table {name} describes.")


def passage_tables(paper: Paper) -> None:
    paper.section("Tables VI to IX: reaching the barrier before ruin")
    paper.paragraph(
        'Under "their formula" stands Corollary 2.5 with $delta$ = 0, and a star marks a printed '
        "figure that is more than 1.5% away from it. It gives Table VI, and Tables VIII and IX "
        "but for one cell each, if Table VIII alone takes (13) with the right sign. It does not "
        "give Table VII. It ignores the overshoot, so it is wrong for both models."
    )
    studies = [passage(paper, name) for name in MODELS]

    def formula(values):
        return printed.first_passage({**values, "delta": 0}, np.sign(values["theta"]))

    misses = {}
    for name, theta in PASSAGE_TABLES.items():
        cells = list(recomputed(paper, name, studies, formula, {"theta": theta}))
        show(paper, "b", cells, (f"The paper's Table {name}, with $theta$ = ", theta, "."))
        misses[name] = sum(not close(float(figure), v[0], 0.015) for _, figure, *v in cells)
        below = [values for at, _, *values in cells if at["u"] != at["b"]]
        wrong = not any(close(theirs, value, 1e-5) for theirs, *ours in below for value in ours)
        paper.require(wrong, f"Corollary 2.5 is wrong throughout Table {name}.")
    reproduced = [misses[name] for name in ("VI", "VIII", "IX")] == [0, 1, 1] and misses["VII"] > 1
    paper.require(reproduced, f"Which tables Corollary 2.5 gives: {misses}.")


def best_barriers(paper: Paper) -> None:
    paper.section("Section IV: the best barrier")
    thetas, (left, right) = np.linspace(-1, 1, 9), axes(2)
    columns = []
    for name, label, dash in zip(MODELS, COLUMNS[2:], ("--", "-"), strict=True):
        V = paper.load(name)
        levels = best_barrier(paper, name).evaluate({"theta": thetas}, "numeric")
        points = ({"u": b, "b": b, "theta": theta} for b, theta in zip(levels, thetas, strict=True))
        columns += [levels, [V.evaluate(at, "numeric") if at["u"] else 0 for at in points]]
        left.plot(thetas, V.evaluate({"u": 1, "theta": thetas}), dash + ".", label=label)
        right.plot(thetas, levels, dash + ".", label=label)
    theirs = [value_of(printed.AT_BEST_BARRIER_32, V, {"theta": theta}) for theta in thetas]
    header = ["$theta$", "$bstar$ by (4)", "$V(bstar)$ by (4)", "FGM $bstar$", "FGM $V(bstar)$"]
    rows = list(zip(thetas, *columns, theirs, strict=True))
    paper.table([*header, "printed (32)"], rows, "The best barrier, and the dividends from it.")
    agree = [close(value, figure, 1e-6) for _, _, value, _, _, figure in rows if figure > 0]
    paper.require(all(agree) and all(np.diff(columns[2]) < 0), "(32) holds for (4) if positive.")
    paper.paragraph(
        "Formula (32) is right for equation (4) as long as it is positive. In the FGM model the "
        "best barrier does fall as $theta$ rises, as the paper concludes, but only mildly."
    )
    labelled(left, r"$\theta$", "$V(1)$ with $b = 2$")
    caption = "The paper has no figure. This one shows how far apart the two models are."
    paper.figure(labelled(right, r"$\theta$", "best barrier $b^*$"), caption, width=1)


def corrections(paper: Paper) -> None:
    theirs, true = (paper.load(name) for name in MODELS)
    paper.correction(
        "Theorem 2.1 describes another model",
        "The next gain depends on the whole wait, so the surplus alone is not a Markov process, "
        "and the proof may not restart it. Every later result inherits this. The printed value "
        "below is the exact solution of (4), and the others are of the FGM model.",
    )
    paper.witness(true, {"u": 1, "theta": 1}, printed.dividends)
    paper.correction(
        "The sign of (13)",
        "Its right side must be positive, even for the paper's own equation. The tables were "
        "computed with the printed sign. This witness and the next two are in the model of (4).",
    )
    paper.witness(theirs, {"u": 1}, printed.dividends)
    paper.correction(
        "Corollary 2.5 drops the overshoot",
        "The gain that crosses $b$ pays a dividend itself, so the transform of the passage time "
        "is not a ratio of two values of $V$. This is so even without dependence.",
    )
    reach = paper.load("equation_4", sr.Upcrossing("b", "delta"), dividends=None)
    paper.witness(reach, {"u": 1, "theta": 0}, printed.first_passage)

    far, limit = theirs.evaluate({"u": 200, "b": 200}), value_of(printed.at_barrier_24, theirs, {})
    paper.require(close(far, limit, 1e-6), "(24) is the limit for a high barrier.")
    paper.correction(
        "Formulas (24) and (27) give only a limit",
        f"$V(b)$ depends on $b$. The printed value is its limit: at $b$ = 200 it is {far:.6g}.",
    )
    paper.witness(theirs, {"u": 2}, printed.at_barrier_24)

    level = best_barrier(paper, "equation_4").evaluate({"theta": 1})
    figure = value_of(printed.AT_BEST_BARRIER_32, theirs, {"theta": 1})
    paper.require(level == 0 and figure < 0, "(32) fails at theta = 1.")
    paper.correction(
        "Formula (32) and Remark 4.2 need a net profit under (4)",
        "Otherwise the best barrier is 0. Witness: at the paper's $theta$ = 1, (32) is ",
        figure,
        ", although dividends cannot be negative, and the best barrier is ",
        level,
        ".",
    )

    near, far = passage(paper, "fgm").evaluate({"u": 1, "b": [[2], [6]], "theta": [-1, 1]})
    paper.require(near[0] > near[1] and far[0] < far[1], "The trend in theta depends on b.")
    paper.correction(
        "The conclusion of section VI",
        "The chance of reaching the barrier does not always fall as $theta$ rises. Witness, in "
        f"the FGM model from $u$ = 1: as $theta$ goes from −1 to 1, it goes from {near[0]:.4f} to "
        f"{near[1]:.4f} for $b$ = 2, but from {far[0]:.4f} to {far[1]:.4f} for $b$ = 6.",
    )
