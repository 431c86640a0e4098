"""Yin and Wen, An extension of Paulsen-Gjessing's risk model."""

import numpy as np
import sympy as sp
from paper import Paper, axes, close, setting

import symrisk as sr

from . import printed

TITLE = (
    "Yin and Wen: An extension of Paulsen-Gjessing's risk model with stochastic return on "
    "investments"
)
THRESHOLD = {"dividends": sr.Dividends(rate="mu", above="b"), "values": {"mu": 0.8, "b": 3}}
BARRIER = {"dividends": sr.Dividends(barrier="b"), "values": {"b": 5}}
MEAN, SECOND = sr.ExpectedDividends("delta"), sr.ExpectedDividends("delta", 2)
MGF, TRANSFORM = sr.DividendMGF("delta", "theta"), sr.DividendMGF("delta", -0.2)


def write(paper: Paper) -> None:
    paper.paragraph(
        "The surplus is invested in an asset whose Brownian motion has the correlation $rho$ with "
        "that of the business. The paper's two-sided jumps are here exponential claims at the rate "
        "$lambda_P$ and exponential gains at the rate $lambda_G$. A jump of the return multiplies "
        "the surplus by a lognormal factor. The paper has no numbers, tables or figures, so these "
        "laws and all values are our own."
    )
    theorems(paper)
    examples(paper)
    full_model(paper)
    paper.section("Corrections")
    paper.paragraph("We worked from a transcription, which may be to blame for a small slip.")
    corrections_to_examples(paper)
    corrections_to_theorem_3_1(paper)
    corrections_to_section_4(paper)


def penalty(cause: str):
    return sr.GerberShiu("delta", "1/(1 + y)", cause)


def steps_of(study):
    """With return jumps there is no formula, and the derivation stops at the equation."""
    try:
        return study.derive().steps
    except sr.NoClosedForm as stop:
        return stop.steps


def theorems(paper: Paper) -> None:
    paper.section("Theorem 3.1: the Gerber-Shiu function")
    paper.paragraph("The penalty is 1/(1 + $y$), where $y$ is the deficit at ruin.")
    paper.steps(steps_of(paper.load("full")))
    for title, study in [
        ("Theorem 3.1: ruin by a claim", paper.load("full", penalty("jump"))),
        ("Theorem 3.1: ruin by oscillation", paper.load("full", penalty("oscillation"))),
    ]:
        paper.section(title).steps(steps_of(study)[1:])  # the generator is the same
    for way, mean, generating in [
        (THRESHOLD, "Theorem 4.1: dividends above a threshold", "Theorem 4.2"),
        (BARRIER, "Section 4.2: dividends under a barrier", "Theorem 4.3"),
    ]:
        study = paper.load("full", MEAN, **way)
        paper.section(mean).steps(steps_of(study)[1:])
        paper.section("The second moment", level=2).equation(sr.equation(study.model, SECOND))
        paper.section(f"{generating}: their generating function")
        paper.steps(steps_of(paper.load("full", MGF, **way))[1:])
    conditions(paper)


def conditions(paper: Paper) -> None:
    """The printed conditions on the generating functions, against the solver."""
    threshold, barrier = (paper.load("full", TRANSFORM, **way) for way in (THRESHOLD, BARRIER))
    s, step, b = float(TRANSFORM.at), 1e-4, float(barrier.values["b"])
    start, far = threshold.evaluate({"u": [0, 1e6]})
    zero, *near, top = barrier.evaluate({"u": [0, b - 2 * step, b - step, b]})
    limit = np.exp(s * float(threshold.values["mu"] / threshold.values["delta"]))
    rows = [
        ["(4.7), the value at 0", start, 1],
        ["(4.8), the value far above", far, limit],
        ["(4.19), the value at 0", zero, 1],
        ["(4.20), the slope at $b$", (3 * top - 4 * near[1] + near[0]) / (2 * step), s * top],
    ]
    paper.require(all(close(*row[1:], 1e-5) for row in rows), "The printed conditions hold.")
    caption = "The conditions of Theorems 4.2 and 4.3 at $s$ = −0.2, with the values given below."
    paper.table(["", "solver", "printed condition"], rows, caption)


def examples(paper: Paper) -> None:
    starts = {"u": [0.5, 2, 4]}
    for title, study in [
        ("Example 3.1: ruin without jumps", paper.load("diffusion", sr.RuinProbability())),
        ("Example 3.1 with ρ = 1", paper.load("rho_plus_one")),
        ("Example 3.1 with ρ = −1", paper.load("rho_minus_one")),
    ]:
        paper.section(title).derivation(study).confirm(study, starts, paths=4000)
    for title, study, formula in without_jumps(paper):
        paper.section(title).derivation(study).confirm(study, starts, paths=4000)
        paper.paragraph("Without correlation, the printed formula is right.")
        paper.confirm(study, {**starts, "rho": 0}, formula, paths=0)


def without_jumps(paper: Paper):
    threshold, barrier = (paper.load("diffusion", MEAN, **way) for way in (THRESHOLD, BARRIER))
    return [
        ("Example 3.2: the time of ruin", paper.load("diffusion"), printed.example_3_2),
        ("Example 4.1: threshold dividends", threshold, printed.example_4_1),
        ("Example 4.2: barrier dividends", barrier, printed.example_4_2),
    ]


def full_model(paper: Paper) -> None:
    paper.section("Numbers for the full model")
    paper.paragraph(
        "The paper leaves its equations unsolved once there are jumps. Below, the solver's value "
        "stands beside a simulation with its standard error, at ",
        setting(paper.load("full").values),
        ". The threshold has ",
        setting(THRESHOLD["values"]),
        ", and the barrier ",
        setting(BARRIER["values"]),
        ".",
    )
    studies = {
        "ruin probability": paper.load("full", sr.RuinProbability()),
        "Gerber-Shiu function": paper.load("full"),
        "its part from claims": paper.load("full", penalty("jump")),
        "its part from oscillation": paper.load("full", penalty("oscillation")),
        "threshold: mean": paper.load("full", MEAN, **THRESHOLD),
        "threshold: second moment": paper.load("full", SECOND, **THRESHOLD),
        "threshold: transform at 0.2": paper.load("full", TRANSFORM, **THRESHOLD),
        "barrier: mean": paper.load("full", MEAN, **BARRIER),
        "barrier: second moment": paper.load("full", SECOND, **BARRIER),
        "barrier: transform at 0.2": paper.load("full", TRANSFORM, **BARRIER),
    }
    rows = []
    for name, study in studies.items():
        values = study.evaluate({"u": [0.5, 1, 2, 4]}, "numeric")
        run = study.simulate({"u": 2}, paths=10_000)
        agree = abs(run.mean - values[2]) <= 4.5 * run.stderr + run.bias
        paper.require(agree, f"Full model, {name}: solver and simulation agree.")
        rows.append([name, *values, f"{run.mean:.4f} ± {run.stderr:.4f}"])
    header = ["", "$u$ = 0.5", "$u$ = 1", "$u$ = 2", "$u$ = 4", "simulated at $u$ = 2"]
    paper.table(header, rows, "The full model.")
    paper.require(close(rows[1][1], rows[2][1] + rows[3][1], 1e-7), "The two causes add up.")

    left, right = axes(2)
    rhos = [-0.8, 0, 0.8]
    studies["ruin probability"].plot({"u": np.linspace(0, 12, 61), "rho": rhos}, ax=left, log=True)
    studies["barrier: mean"].plot({"b": np.linspace(1, 15, 15), "rho": rhos, "u": 1}, ax=right)
    caption = "The full model: ruin, and dividends from $u$ = 1 against the barrier."
    paper.figure(left, caption, width=1)


def floats(study) -> dict[str, float]:
    return {name: float(value) for name, value in study.values.items()}


def corrections_to_examples(paper: Paper) -> None:
    start, minus = {"u": 2}, paper.load("rho_minus_one")
    paper.correction(
        "Example 3.1 with ρ = 1", "The exponential in $K$ has the wrong sign and the wrong factor."
    )
    paper.witness(paper.load("rho_plus_one"), start, printed.example_3_1, paths=10_000)

    power = complex(printed.power_in_k(floats(minus), rho=-1))
    rest = minus.values["sigma_P"] / minus.values["sigma_R"]
    paper.require(power.imag != 0 and minus.evaluate({"u": rest}) == 0, "K fails for rho = -1.")
    paper.correction(
        "Example 3.1 with ρ = −1",
        "The variance vanishes at $sigma_P/sigma_R$, and the surplus never falls back through that "
        "point. The printed integrand is not real below it. Witness, at the values of that "
        "example: the power in $K$ starts with the imaginary part ",
        power.imag,
        f", and the ruin probability is {minus.evaluate({'u': rest}):g} from $u$ = {rest} on.",
    )

    paper.correction(
        "Examples 3.2, 4.1 and 4.2 hold only for ρ = 0",
        "The functions $D$ and $E$ are those of the uncorrelated model. They must take the "
        "constant terms of the variance and the drift in (3.16), in place of $sigma_P$ and $p$.",
    )
    for _, study, formula in without_jumps(paper):
        paper.witness(study, start, formula, paths=10_000)
    paper.correction("Example 3.2 does not need δ > r", "The formula holds for every $delta$ > 0.")
    paper.confirm(paper.load("diffusion"), {"u": [2], "delta": 0.03}, paths=4000)


def corrections_to_theorem_3_1(paper: Paper) -> None:
    paper.correction(
        "The hypotheses of Theorem 3.1 ignore the jumps of the return",
        "They are neither sufficient nor necessary for ruin to become unlikely as $u$ grows. What "
        "decides is the sign of the growth rate of the logarithm of the asset, jumps included.",
    )
    rows = []
    for at in ({"p": 1.2, "r": 0.1, "m_R": -0.4}, {"p": 0.3, "r": 0.015, "m_R": 0.2}):
        study = paper.load("full", sr.RuinProbability(), at)
        v = floats(study)
        first, second = printed.hypotheses_3_1(v)
        growth, ruin = second + v["lambda_R"] * v["m_R"], study.evaluate({"u": 1000})
        rows.append([setting(at), first, second, growth, ruin])
    (_, *met, falling, certain), (_, *broken, rising, rare) = rows
    paper.require(min(met) > 0 > falling and close(certain, 1), "They are not sufficient.")
    paper.require(max(broken) < 0 < rising and rare < 1e-4, "They are not necessary.")
    header = ["", "first hypothesis", "second", "growth rate", "ruin from 1000"]
    paper.table(header, rows, "Witnesses. The theorem asks for two positive numbers.", digits=3)


def corrections_to_section_4(paper: Paper) -> None:
    study = paper.load("interest")
    v, slope = floats(study), study.derive().lambdify().derivative("u")
    below, above = slope(v["b"] - 1e-9), slope(v["b"] + 1e-9)
    wrong, right = (
        (drift * below, (drift - v["mu"]) * above + v["mu"])
        for drift in (v["p"], v["p"] + v["r"] * v["b"])
    )
    paper.require(close(*right, 1e-7) and not close(*wrong, 1e-3), "Remark 4.1 lacks the interest.")
    paper.correction(
        "Remark 4.1 forgets the interest",
        "Without diffusion, the condition on the slopes at $b$ needs $p + r b$ for $p$. Witness, "
        "with exponential claims and ",
        setting(study.values),
        f": its two sides are {wrong[0]:.6f} and {wrong[1]:.6f} as printed, and {right[0]:.6f} "
        f"and {right[1]:.6f} with the interest.",
    )

    barrier = paper.load("full", MEAN, **BARRIER)
    b, top = barrier.values["b"], barrier.evaluate({"u": barrier.values["b"]})
    terms = sp.Add.make_args(sr.equation(barrier.model, MEAN).lhs)
    over = [t for t in terms if any(i.limits[0][2] is sp.oo for i in t.atoms(sp.Integral))]
    known = sp.Add(*over).replace(
        lambda e: isinstance(e, sp.core.function.AppliedUndef), lambda _: top
    )
    size = float(known.subs({sp.Symbol(n): x for n, x in (barrier.values | {"u": b - 1}).items()}))
    paper.require(len(over) == 2 and size > 0.01 * top, "Jumps over the barrier matter.")
    paper.correction(
        "Theorem 4.3 and the moments under a barrier are incomplete",
        "Gains and returns jump over $b$, where the paper does not say what the functions are. The "
        "excess is paid at once, which gives the integrals to infinity in the equations above. "
        f"Witness: in the equation of the mean, at $u$ = {b - 1}, they add up to {size:.4f}.",
    )

    mgf = paper.load("full", MGF, **BARRIER, returns=())
    beyond = mgf.values["eta"] + 1
    infinite = mgf.evaluate({"u": 2, "theta": beyond})
    paper.require(infinite == np.inf, "The generating function under a barrier can be infinite.")
    paper.correction(
        "The generating function under a barrier need not exist",
        "An early gain pays its overshoot almost undiscounted, so the function is infinite beyond "
        f"the rate $eta$ of the gains. Witness, even without return jumps: at {beyond} it is ",
        infinite,
        ".",
    )
