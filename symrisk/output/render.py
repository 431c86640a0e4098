"""Formulas and steps as text, LaTeX, Markdown, JSON or a whole document."""

import json
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import sympy as sp

from symrisk.derivation import Derivation, Step
from symrisk.errors import InputError, suggestion
from symrisk.output import notes
from symrisk.output.latex.layout import Row
from symrisk.output.latex.measure import width
from symrisk.output.names import escape
from symrisk.output.notation import Vocabulary
from symrisk.output.page import (  # fmt: skip
    AllPositive,
    Block,
    Display,
    Notation,
    Passage,
    Reference,
    Sentence,
    passage,
    say,
    statements,
)
from symrisk.output.sections import OPENING, Section, sections
from symrisk.output.text import TextPrinter
from symrisk.output.wolfram import wolfram

FORMATS = ("text", "latex", "markdown", "json", "document", "mathematica")

# In ems: what is pasted fits a plain 12 pt article; our own pages are wider.
PASTED_LINE = 32.0
DOCUMENT_LINE = 42.0

PREAMBLE = r"""\documentclass[a4paper,10pt,fleqn]{article}
\usepackage[margin=25mm]{geometry}
\usepackage{amsmath,amssymb,booktabs,graphicx,longtable}
\allowdisplaybreaks
\setlength{\mathindent}{1.5em}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6ex}
\setlength{\jot}{1.2ex}
\setlength{\emergencystretch}{6em}
"""


def _headed(parts: Sequence[Section]) -> Iterator[tuple[str, Section]]:
    """Each section with its heading. The opening has no number, and a formula alone no heading."""
    for number, part in enumerate(parts, int(parts[0].title != OPENING) if parts else 0):
        alone = part.is_formula and len(parts) == 1
        yield "" if alone else f"{number}. " * bool(number) + part.title, part


def formula_lines(derivation: Derivation) -> list[str]:
    """The formula and its "where" list, as the text format prints them."""
    shown = sections(replace(derivation, notation=()), (), DOCUMENT_LINE)[0].passage
    return _text_lines(shown, (*shown.main, *shown.where))


def render(
    derivation: Derivation | None,
    steps: Sequence[Step],
    format: str,
    title: str = "",
    facts: Mapping[str, Any] | None = None,
    notation: Iterable[tuple[str, str]] = (),
) -> str:
    """`steps` and the formula, if there is one. `facts` are further keys of the JSON object."""
    if format not in FORMATS:
        raise InputError(f"format: {format!r} is unknown. {suggestion(str(format), FORMATS)}")
    if format == "mathematica":
        if derivation is None or steps:
            raise InputError("format: mathematica gives a formula alone. Ask for no steps.")
        return wolfram(derivation, title, (facts or {}).get("values", {}))
    line = PASTED_LINE if format == "latex" else DOCUMENT_LINE
    parts = sections(derivation, steps, line, notation)
    if format == "json":
        return _json(derivation, parts, {"title": title, **(facts or {})})
    if format == "document":
        return document(title, latex_sections(parts, tags=True))
    if format == "latex":
        body = latex_sections(parts)  # mathematics in a sentence can leave no place to break it
        return (
            f"\\begingroup\\emergencystretch=4em\n{body}\n\\par\\endgroup\n"
            if steps
            else body + "\n"
        )
    if format == "text":
        write, plain, top, heading = text, _plain_text, "{}", "{}\n"
    else:
        write, plain, top, heading = markdown, _markdown_text, "# {}", "## {}\n\n"
    out = [top.format(plain(title))] if title else []
    for head, part in _headed(parts):
        out.append((heading.format(plain(head)) if head else "") + write(part.noted))
    return "\n\n".join(out) + "\n"


def document(title: str, body: str) -> str:
    head = rf"{{\Large\bfseries\raggedright {escape(title)}\par}}" if title else r"\mbox{}"
    return f"{PREAMBLE}\\begin{{document}}\n{head}\n\n{body}\n\n\\end{{document}}\n"


def latex_sections(parts: Sequence[Section], tags: bool = False) -> str:
    """LaTeX numbers the equations, on from those of the document, unless they get fixed `tags`."""
    shown = (part.passage.layout.tex(x) for part in parts for x in _statements(part.passage.main))
    label = "" if tags else f"eq:{zlib.crc32(' '.join(shown).encode()):08x}:"
    out = []
    for head, part in _headed(parts):
        top = rf"\paragraph{{{escape(head.rstrip('.'))}.}}\leavevmode" + "\n"
        out.append(top * bool(head) + latex_body(part.noted, label))
    return "\n\n".join(out)


def _statements(blocks: Iterable[Block]) -> list[sp.Basic]:
    return [x for block in blocks if isinstance(block, Display) for x in block.statements]


def _rows(shown: Passage, block: Display) -> list[Row]:
    return (shown.layout.flow if block.flowing else shown.layout.rows)(block.statements)


def _aligned(rows: Iterable[Row], environment: str = "aligned") -> str:
    body = " \\\\\n".join(f"{left} &{right}".strip() for left, right in rows)
    return f"\\begin{{{environment}}}\n{body}\n\\end{{{environment}}}"


def _scraps(shown: Passage, sentence: Sentence, label: str = "") -> Iterator[tuple[str, bool]]:
    """The stretches of a sentence, each with whether it is LaTeX mathematics."""
    for is_text, run in groupby(sentence.parts, lambda part: isinstance(part, str)):
        if is_text:
            yield "".join(map(str, run)), False
        else:
            yield "".join(_math(shown, part, label) for part in run), True


def _math(shown: Passage, part: Any, label: str) -> str:
    if isinstance(part, Reference) and label:
        return rf"\eqref{{{label}{part.number}}}"
    return part.latex if isinstance(part, Notation) else shown.layout.tex.inline(part)


def escaped(words: str) -> str:
    if words.isspace():
        return " "
    return " " * words.startswith(" ") + escape(words) + " " * words.endswith(" ")


def latex_body(shown: Passage, label: str = "") -> str:
    """A passage for the body of a document; its displays may break across pages."""
    lines = []
    for block in shown.blocks:
        if isinstance(block, Sentence):
            scraps = _scraps(shown, block, label)
            lines.append("".join(f"${s}$" if math else escaped(s) for s, math in scraps))
            continue
        *rows, (left, right) = _rows(shown, block)
        if block.number and label:
            right += (
                rf" \refstepcounter{{equation}}\tag{{\theequation}}\label{{{label}{block.number}}}"
            )
        elif block.number:
            right += rf" \tag{{{block.number}}}"
        lines.append(_aligned([*rows, (left, right)], "align*"))
    return "\n".join(lines)


def latex_math(shown: Passage, heading: str = "") -> str:
    """A passage as one piece of mathematics, with no delimiters."""
    lines: list[str] = []
    for block in (say(heading), *shown.blocks):
        if isinstance(block, Sentence):
            lines += _wrapped(_scraps(shown, block), shown.layout.line)
        elif len(rows := _rows(shown, block)) == 1:
            lines.append(" ".join(rows[0]).strip())
        else:
            lines.append(_aligned(rows))
    if len(lines) < 2:
        return re.sub(r"^\{-\}", "-", "".join(lines))
    return _aligned(("", line) for line in lines)


def _wrapped(scraps: Iterable[tuple[str, bool]], room: float) -> list[str]:
    lines: list[str] = []
    used = room
    for scrap, math in scraps:
        for word in [scrap] if math else re.findall(r"\s*\S{1,40}\s*|\s+", scrap):
            size = width(word) if math else sum(0.8 if c.isupper() else 0.5 for c in word)
            if used + size > room and not (lines and word[:1] in ",.;:"):
                lines.append("")
                used = 0.0
            used += size
            if math:
                lines[-1] += word
            elif lines[-1].endswith("}\0"):
                lines[-1] = lines[-1][:-2] + escaped(word) + "}\0"
            else:
                lines[-1] += rf"\text{{{escaped(word)}}}" + "\0"  # \0 marks the end of a text
    return [line.replace("\0", "") for line in lines]


def _plain_text(words: str) -> str:
    return " ".join("".join(char if char.isprintable() else " " for char in words).split())


def _markdown_text(words: str) -> str:
    return re.sub(r"([\\`*_\[\]<>#$|&~])", r"\\\1", re.sub(r"\s+", " ", words))


def _tag(block: Display) -> str:
    return rf" \tag{{{block.number}}}" * bool(block.number)


def markdown(shown: Passage) -> str:
    return "\n\n".join(
        f"$$\n{_aligned(_rows(shown, block))}{_tag(block)}\n$$"
        if isinstance(block, Display)
        else "".join(f"${s}$" if math else _markdown_text(s) for s, math in _scraps(shown, block))
        for block in shown.blocks
    )


def text(shown: Passage) -> str:
    return "\n".join(_text_lines(shown, shown.blocks, indent="    "))


def _text_lines(shown: Passage, blocks: Iterable[Block], indent: str = "") -> list[str]:
    write = TextPrinter(shown.layout.vocabulary, shown.layout.names)

    def statement(node: sp.Basic) -> str:
        if isinstance(node, sp.Eq) and write.names.get(node.rhs) == node.lhs:
            return f"{write(node.lhs)} = {write.whole(node.rhs)}"
        return write(node)

    def scrap(part: str | Notation | sp.Basic) -> str:
        return (
            part
            if isinstance(part, str)
            else part.text
            if isinstance(part, Notation)
            else write(part)
        )

    lines = []
    for block in blocks:
        if isinstance(block, Sentence):
            lines.append("".join(map(scrap, block.parts)))
        elif block.flowing and indent:
            lines.append(indent + ",  ".join(map(statement, block.statements)))
        else:
            lines += [indent + statement(node) for node in block.statements]
        if indent and isinstance(block, Display) and block.number:
            lines[-1] += f"    ({block.number})"
    return lines


def _one_by_one(blocks: Iterable[Block]) -> Iterator[sp.Basic]:
    for statement in _statements(blocks):
        grouped = isinstance(statement, AllPositive)
        yield from (name > 0 for name in statement.args) if grouped else [statement]


def _json(derivation: Derivation | None, parts: Sequence[Section], facts: dict[str, Any]) -> str:
    if derivation:
        *parts, last = parts
        shown = last.passage
        facts |= {
            "formula": _text_lines(shown, shown.main)[0],
            "where": _text_lines(shown, shown.where),
            "conditions": _text_lines(shown, [Display(tuple(_one_by_one(shown.closing)))]),
            **({"remarks": _text_lines(shown, shown.remarks)} if shown.remarks else {}),
            "latex": latex_math(shown),
            "verdict": {"residual": derivation.verdict.residual, "note": derivation.verdict.note},
        }
    if parts and parts[0].title == OPENING:
        first, *parts = parts
        facts["model"] = " ".join(_text_lines(first.passage, first.passage.main))
    if parts or not derivation:
        facts["steps"] = [
            {
                "title": part.title,
                "note": notes.without_references(part.note),
                "text": "\n".join(_text_lines(part.passage, part.passage.blocks)),
                "latex": latex_math(part.passage),
            }
            for part in parts
        ]
    return json.dumps(facts, indent=2) + "\n"


def latex(expr: Any) -> str:
    """Any SymPy expression, equation or tuple of them as LaTeX mathematics, as a paper prints it.

    What is too wide for a page is broken into lines, with a "where" list for the parts it names.
    """
    return latex_math(shown_alone(expr, PASTED_LINE))


def one_line(expr: sp.Basic) -> str:
    """An expression as plain text in the syntax of the model file, with nothing named."""
    return TextPrinter(Vocabulary([expr]), {})(expr)


def shown_alone(expr: Any, line: float) -> Passage:
    try:
        node = sp.Tuple(*expr) if isinstance(expr, list | tuple) and _no_text(expr) else expr
        node = sp.sympify(node, strict=True)
    except sp.SympifyError:
        raise InputError(
            f"latex: {type(expr).__name__} is not mathematics. Pass a SymPy expression or a number."
        ) from None
    return passage(Vocabulary([node]), line, list(statements(node)) or [node])


def _no_text(items: Iterable[Any]) -> bool:
    """SymPy would evaluate a string as Python code."""
    if any(isinstance(item, str) for item in items):
        raise sp.SympifyError("text")
    return all(_no_text(item) for item in items if isinstance(item, list | tuple))
