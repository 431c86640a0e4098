"""What the reports share: a `symrisk.Report` that also holds its text to account."""

import csv
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import sympy as sp
from matplotlib.figure import Figure

import symrisk as sr

At = Mapping[str, Any]
PATHS = 20_000


class Paper(sr.Report):
    """A report on the model files in `folder`. A claim that proves false goes into `failures`.

    In text, the names between dollar signs are set as mathematics: "$q u + beta$".
    """

    def __init__(self, title: str, folder: Path) -> None:
        super().__init__(title)
        self.folder = folder
        self.failures: list[str] = []
        self.claims = 0
        self._corrections = 0

    def load(self, name: str, quantity: Any = None, values: At | None = None, **parts: Any) -> Any:
        """The study in `name`.toml, or one with another quantity, values or parts of the model."""
        study = sr.load(self.folder / f"{name}.toml")
        model, quantity = replace(study.model, **parts), quantity or study.quantity
        used = {"u", *re.findall(r"\w+", sr.Study(model, quantity).to_toml())}
        values = {k: v for k, v in (study.values | dict(values or {})).items() if k in used}
        return sr.Study(model, quantity, values, study.title)

    def printed(self, name: str) -> tuple[list[str], list[list[str]]]:
        """The header and the rows of printed/`name`.csv, as text."""
        lines = (self.folder / "printed" / f"{name}.csv").read_text("utf-8").splitlines()
        header, *rows = csv.reader(line for line in lines if not line.startswith("#"))
        return header, rows

    def require(self, holds: Any, claim: str) -> None:
        """Record a claim of the text. If it is false, the report says so and the build fails."""
        self.claims += 1
        if not holds:
            self.failures.append(claim)
            super().paragraph(f"FAILED: {claim}")

    def derivation(self, study: Any) -> Self:
        """Every step to the formula; if there is no formula, the steps as far as they go."""
        try:
            formula = study.derive()
        except sr.NoClosedForm as stop:
            return self.steps(stop.steps)
        return self.formula(formula, steps=True)

    def confirm(self, study: Any, at: At, printed: Any = None, paths: int = PATHS) -> None:
        """A table of the routes side by side, and of a `printed` formula in which all is well."""
        header, rows = self._routes(study, at, paths)
        if printed is not None:
            points = [{**at, "u": u} for u in at["u"]]
            figures = [value_of(printed, study, point) for point in points]
            right = all(map(close, figures, map(study.evaluate, points)))
            self.require(right, f"{study.title}: the printed formula is right.")
            header = [*header, "printed formula"]
            rows = [[*row, f"{figure:.10g}"] for row, figure in zip(rows, figures, strict=True)]
        fixed = {k: v for k, v in (study.values | dict(at)).items() if not isinstance(v, list)}
        self.table(header, rows, ("The check, at ", *setting(fixed), "."))

    def correction(self, title: str, *text: Any) -> None:
        self._corrections += 1
        self.section(f"{self._corrections}. {title}", level=2).paragraph(*text)

    def witness(self, study: Any, at: At, printed: Any, paths: int = PATHS) -> None:
        """A printed formula or figure that differs from a value on which the routes agree."""
        figure = value_of(printed, study, at)
        header, (row,) = self._routes(study, at, paths)
        differs = not close(figure, study.evaluate(at), 1e-3)
        self.require(differs, f"{study.title}: the printed {figure} is wrong.")
        cells = zip(header, row, strict=True)
        found = "".join(f"; {route} {cell}" for route, cell in cells if route in _ROUTES)
        where = setting(study.values | dict(at))
        self.paragraph("Witness, at ", *where, ": printed ", figure, found, ".")

    def beside(self, name: str, study: Any, caption: str) -> int:
        """A printed table with columns such as q=0.1, recomputed. Returns how many cells differ."""
        header, rows = self.printed(name)
        columns = [dict([column.split("=")]) for column in header[1:]]
        cells = []
        for u, *figures in rows:
            values = [study.evaluate({"u": u, **at}) for at in columns]
            ours, theirs = zip(*map(_rounded, values, figures), strict=True)
            cells += [[u, "ours", *ours], ["", "printed", *theirs]]
        names = [f"${column.replace('=', ' = ')}$" for column in header]
        self.table([names[0], "", *names[1:]], cells, f"{caption} A star marks {_STARRED}.")
        return sum(cell.startswith("*") for row in cells for cell in row)

    def same_equation(self, derived: Any, printed: sp.Expr, label: str) -> None:
        """The `printed` left side, in f(u), is the derived one times a factor without f."""
        u, f = sp.Symbol("u"), sp.Function("f")
        derived = getattr(derived, "statement", derived)  # without its range
        left = derived.lhs - derived.rhs
        unknown = max(left.atoms(sp.Derivative), key=lambda d: d.derivative_count).expr
        ratio = sp.cancel(sp.together(left.subs(unknown, f(u)).doit() / printed))
        self.require(not ratio.has(f(u)), f"The derived equation is the paper's {label}.")
        self.paragraph(f"The derived differential equation is a multiple of the paper's {label}.")

    def _routes(self, study: Any, at: At, paths: int) -> tuple[list[str], list[list[str]]]:
        outcome = study.check(at, paths=paths)
        self.require(outcome.ok, f"{study.title}: the routes agree. {' '.join(outcome.failures)}")
        (section,) = outcome.sections
        kept = [
            k
            for k, name in enumerate(section.header)
            if (name in _ROUTES and any(row[k] not in ("", "-") for row in section.rows))
            or isinstance(at.get(name), list)
        ]
        header = [name if name in _ROUTES else f"${name}$" for name in section.header]
        rows = [[row[k].replace("+-", "±") for k in kept] for row in section.rows]
        return [header[k] for k in kept], rows

    def paragraph(self, *parts: Any) -> Self:
        return super().paragraph(*_typeset(parts))

    def table(self, header: Any, rows: Any, caption: Any = "", digits: int = 6) -> Self:
        cells = [[_typeset([cell]) for cell in row] for row in (header, *rows)]
        return super().table(cells[0], cells[1:], _typeset([caption]) if caption else "", digits)

    def figure(self, figure: Any, caption: Any = "", width: float = 0.66) -> Self:
        for each in figure.figure.axes:
            each.set_title("")  # the caption says it
        return super().figure(figure, _typeset([caption]), width)


_ROUTES = ("formula", "solver", "simulation")
_STARRED = "a figure to which our value does not round"
KEY = f" Printed figures are in brackets, and a star marks {_STARRED}."


def axes(panels: int = 1) -> Any:
    """Matplotlib axes, or several in a row, in a figure that opens no window."""
    size = (5.6, 3.5) if panels == 1 else (8.6, 3.2)
    return Figure(figsize=size, layout="constrained").subplots(1, panels)


def labelled(ax: Any, x: str, y: str) -> Any:
    ax.set(xlabel=x, ylabel=y)
    ax.grid(alpha=0.25)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(edgecolor="none", fontsize="small")
    return ax


def value_of(printed: Any, study: Any, at: At) -> float:
    """A number, a SymPy expression or a function of the values, at the study's values and `at`."""
    values = {name: sp.Rational(str(value)) for name, value in (study.values | dict(at)).items()}
    if callable(printed) and not isinstance(printed, sp.Basic):
        return float(printed({name: float(value) for name, value in values.items()}))
    return float(sp.S(printed).subs({sp.Symbol(name): v for name, v in values.items()}).evalf(20))


def close(first: Any, second: Any, tolerance: float = 1e-9) -> bool:
    return math.isclose(first, second, rel_tol=tolerance)


def _rounded(value: float, figure: str) -> tuple[str, str]:
    """Our value to as many decimals as the printed `figure`, and that, starred if they differ."""
    decimals = len(figure.partition(".")[2])
    if math.isinf(value):
        return "∞", "*" * (figure != "∞") + figure
    right = figure != "∞" and abs(value - float(figure)) <= 0.500001 * 10.0**-decimals
    return f"{value:.{decimals}f}", "*" * (not right) + figure


def compared(value: float, figure: str) -> str:
    """A cell with our value, and the printed `figure` in brackets."""
    return "{} ({})".format(*_rounded(value, figure))


def setting(values: At) -> list[Any]:
    """Names and values, as the parts of a paragraph."""
    parts: list[Any] = []
    for name, value in values.items():
        exact = sp.Rational(str(value))
        parts += [", ", sp.Symbol(name), " = ", exact if exact.q in (3, 7, 9) else float(exact)]
    return parts[1:]


def _typeset(parts: Iterable[Any]) -> tuple[Any, ...]:
    done: list[Any] = []
    for part in parts:
        if isinstance(part, tuple | list):
            done += _typeset(part)
        elif isinstance(part, str):
            for k, stretch in enumerate(part.split("$")):
                pieces = re.split(r"([A-Za-z]\w*)", stretch) if k % 2 else [stretch]
                done += [sp.Symbol(s) if j % 2 else s for j, s in enumerate(pieces) if s]
        else:
            done.append(part)
    return tuple(done)
