"""A LaTeX report, put together from formulas, paragraphs, tables and figures."""

import numbers
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Protocol, Self

import sympy as sp

from symrisk.derivation import Derivation, Step
from symrisk.errors import InputError, SymriskError
from symrisk.output import render
from symrisk.output.latex.measure import width
from symrisk.output.latex.typeset import LatexPrinter
from symrisk.output.names import escape
from symrisk.output.notation import Vocabulary
from symrisk.output.sections import sections
from symrisk.output.writing import write_whole

_TABLE_LINE = 48.0  # ems of the small type in a table
_WRAPPED_CELL = 18.0


class Derived(Protocol):
    @property
    def _printed(self) -> Derivation: ...


class Report:
    """A document that grows by one call a part. Strings stay text; SymPy objects are mathematics.

    report = Report("Affine dividends")
    report.section("The formula").formula(V, steps=True)
    report.table(["u", "value"], [(u, V(u)) for u in range(5)], caption="Dividends")
    report.write("build/report.tex")
    """

    def __init__(self, title: str = "") -> None:
        self._title = title
        self._parts: list[str] = []
        self._figures: list[tuple[str, bytes]] = []

    def _add(self, source: str) -> Self:
        self._parts.append(source)
        return self

    def section(self, title: str, level: int = 1) -> Self:
        """A heading; level 2 is a subsection."""
        command = "section" if level <= 1 else "subsection"
        return self._add(rf"\{command}*{{\raggedright {escape(title)}}}")

    def paragraph(self, *parts: Any) -> Self:
        """Text, numbers and short SymPy expressions, run together as they are."""
        return self._add(_inline(parts))

    def equation(self, expr: Any) -> Self:
        """A displayed SymPy expression or equation, or a list of them, broken to fit the page."""
        return self._add(render.latex_body(render.shown_alone(expr, render.DOCUMENT_LINE)))

    def formula(self, formula: Derived, steps: bool = False) -> Self:
        """A formula with its "where" list, conditions and verdict, after its steps if asked."""
        derivation = formula._printed
        shown = sections(derivation, derivation.steps if steps else (), render.DOCUMENT_LINE)
        return self._add(render.latex_sections(shown))

    def steps(self, steps: Iterable[Step]) -> Self:
        """Some steps of a derivation, such as those of a `NoClosedForm`."""
        shown = sections(None, tuple(steps), render.DOCUMENT_LINE)
        return self._add(render.latex_sections(shown))

    def table(
        self,
        header: Sequence[Any],
        rows: Iterable[Sequence[Any]],
        caption: Any = "",
        digits: int = 6,
    ) -> Self:
        """A table. A cell or caption is text, a number, an expression, or a tuple of these.

        A table too wide for the page is cut into several, each with the first column.
        """
        cells = [[_inline(cell, digits) for cell in row] for row in (header, *rows)]
        if not cells[0] or any(len(row) != len(cells[0]) for row in cells):
            raise InputError("table: give a header, and in each row one cell for each heading.")
        sizes = [max(map(_cell_width, column)) for column in zip(*cells, strict=True)]
        for index, columns in enumerate(_column_groups(sizes)):
            lines = [" & ".join(row[k] for k in columns) + r" \\" for row in cells]
            kinds = "".join(_column(sizes[k]) for k in columns)
            head = rf"\caption{{{_inline(caption)}}} \\" if caption and not index else ""
            top = rf"\toprule {lines[0]} \midrule"
            body = [head, top + r" \endfirsthead", top + r" \endhead", *lines[1:], r"\bottomrule"]
            self._add("\n".join([rf"{{\small\begin{{longtable}}{{{kinds}}}", *filter(None, body)]))
            self._parts[-1] += "\n\\end{longtable}}"
        return self

    def figure(self, figure: Any, caption: Any = "", width: float = 0.75) -> Self:
        """A matplotlib figure or axes, or a PDF, PNG or JPEG file; `width` is of the line."""
        self._figures.append(_picture(figure))
        name = f"\0{len(self._figures)}{self._figures[-1][0]}"  # \0 stands for the report's name
        size = rf"width={min(width, 1.0):.3f}\linewidth,height=0.8\textheight,keepaspectratio"
        words = rf"\captionof{{{_inline(caption)}}}" if caption else ""
        picture = rf"\centering\includegraphics[{size}]{{{name}}}{words}"
        return self._add(
            rf"\medskip\begin{{minipage}}{{\linewidth}}{picture}\end{{minipage}}\medskip"
        )

    def write(self, path: str | os.PathLike[str], pdf: bool = True) -> Path:
        """Write the .tex file with its figures, and compile it if `pdf` and TeX is installed.

        Returns the PDF if there is one, and otherwise the .tex file.
        """
        source = Path(re.sub(r"(?i)(\.tex|\.pdf)?$", ".tex", str(Path(path)), count=1))
        safe = re.sub(r"[^\w-]", lambda c: "+" + c[0].encode().hex(), source.stem, flags=re.ASCII)
        stem = f"{safe}-figure-"
        body = _CAPTION + "\n\n".join(self._parts).replace("\0", stem)
        files = {source.name: render.document(self._title, body).encode("ascii")}
        for number, (suffix, content) in enumerate(self._figures, 1):
            files[f"{stem}{number}{suffix}"] = content
        try:
            source.parent.mkdir(parents=True, exist_ok=True)
            for name, content in files.items():
                write_whole(source.with_name(name), content)
            if not (pdf and shutil.which("pdflatex")):
                return source
            write_whole(source.with_suffix(".pdf"), _compiled(files, source))
        except OSError as error:
            raise InputError(f"{source}: {error.strerror}. Choose another path.") from None
        return source.with_suffix(".pdf")


# A figure stays where it is put, so it is no float and numbers itself.
_CAPTION = (
    r"\newcommand{\captionof}[1]{\par\smallskip\stepcounter{figure}Figure \thefigure: #1\par}"
    "\n\\setlength{\\LTcapwidth}{\\linewidth}\n"
)


def _inline(value: Any, digits: int = 6) -> str:
    if isinstance(value, tuple | list):
        return "".join(_inline(part, digits) for part in value)
    if value is None or isinstance(value, str | bool):
        return render.escaped("" if value is None else str(value))
    if isinstance(value, sp.Basic) and not value.is_Float:
        return f"${LatexPrinter(Vocabulary([value]), {})(value)}$"
    if isinstance(value, numbers.Integral):
        return f"${value}$"
    mantissa, _, exponent = f"{float(value):.{digits}g}".partition("e")
    mantissa = mantissa.replace("inf", r"\infty").replace("nan", r"\text{NaN}")
    return f"${mantissa}" + (rf" \cdot 10^{{{int(exponent)}}}$" if exponent else "$")


def _cell_width(cell: str) -> float:
    parts = enumerate(cell.replace(r"\$", "S").split("$"))
    return sum(width(part) if k % 2 else 0.53 * len(part) for k, part in parts)


def _column(size: float) -> str:
    return "r" if size <= _WRAPPED_CELL else f"p{{{_WRAPPED_CELL:g}em}}"


def _column_groups(sizes: Sequence[float]) -> list[list[int]]:
    room = [min(size, _WRAPPED_CELL) + 1.35 for size in sizes]
    groups = [[0]]
    for k in range(1, len(sizes)):
        if sum(room[j] for j in groups[-1]) + room[k] > _TABLE_LINE:
            groups.append([0])
        groups[-1].append(k)
    return groups


def _picture(figure: Any) -> tuple[str, bytes]:
    if isinstance(figure, str | os.PathLike):
        path = Path(figure)
        if path.suffix.lower() not in (".pdf", ".png", ".jpg", ".jpeg") or not path.is_file():
            raise InputError(f"figure: {path} is no PDF, PNG or JPEG file.")
        return path.suffix.lower(), path.read_bytes()
    drawing = getattr(figure, "figure", figure)
    if not hasattr(drawing, "savefig"):
        raise InputError("figure: give a matplotlib figure or axes, or the path of a picture.")
    with tempfile.TemporaryFile() as file:
        drawing.savefig(file, format="pdf", bbox_inches="tight")
        file.seek(0)
        return ".pdf", file.read()


def _compiled(files: dict[str, bytes], source: Path) -> bytes:
    """Two runs, since a long table finds its widths in the first."""
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "main"]
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, "main.tex" if name == source.name else name).write_bytes(content)
        for _ in range(2):
            run = subprocess.run(
                command, cwd=folder, capture_output=True, text=True, errors="replace"
            )
            if run.returncode:
                said = next((s for s in run.stdout.splitlines() if s.startswith("!")), "")
                raise SymriskError(
                    f"pdflatex failed on {source}: {said} It needs the LaTeX base and recommended "
                    "packages; pass pdf=False for the .tex file alone."
                )
        return Path(folder, "main.pdf").read_bytes()
