"""The shortest report, and the one to copy: it treats every model file in its folder."""

import numpy as np
from paper import Paper, axes

import symrisk as sr

TITLE = "Closed forms for models that none of the five papers treats"


def write(paper: Paper) -> None:
    paper.paragraph(
        "Each formula below is derived from a model file, with every parameter a symbol. It is "
        "then confirmed twice: it is put back into its integro-differential equation and its "
        "conditions, and it is held against the numerical solver and a simulation. These models "
        "lie outside the five papers; some of the formulas may be known elsewhere."
    )
    for file in sorted(paper.folder.glob("*.toml")):
        study = sr.load(file)
        formula = study.derive()
        paper.section(study.title).formula(formula, steps=True)
        audit = study.check(formula=formula)
        paper.require(audit.ok, f"{study.title}: the formula passes its audit. {audit.failures}")
        paper.confirm(study, {"u": [0.5, 2, 5]})
        plot = study.plot({"u": np.linspace(0, 6, 61)}, "compare", ax=axes(), paths=2000)
        paper.figure(plot, f"{study.title}, by the three routes.", width=0.55)
