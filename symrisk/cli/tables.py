"""Results as a table for the eye, or as CSV, JSON or LaTeX."""

import json
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

from symrisk.cli import common
from symrisk.errors import SymriskError

if TYPE_CHECKING:
    from symrisk.cli.points import Asked

Cells = Callable[[slice], dict[str, list[str]]]  # the results of some rows, as text by column

FORMATS = ("table", "csv", "json", "latex")
SHOWN_DIGITS = 10
_BLOCK = 50_000  # rows that are text at one time
_REPORTED = 10  # failed rows that are named one by one
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*(e[-+]?\d+)?|inf)", re.ASCII)
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@－＝＋＠])")


def full(number: float) -> str:
    """The shortest text that reads back as the same double; nothing for a row that failed."""
    return "" if math.isnan(number) else repr(float(number) + 0.0).removesuffix(".0")


def rounded(number: float, error: float = 0.0) -> str:
    """Ten digits, or as many as the error leaves."""
    if math.isnan(number):
        return "failed"
    sure = math.log10(abs(number) / error) if error and 0 < abs(number) < math.inf else math.inf
    digits = max(2, int(min(SHOWN_DIGITS, sure + 1)))
    return f"{float(f'{number:.{digits}g}') + 0.0:.{SHOWN_DIGITS}g}"


def to_json(data: Any) -> str:
    """Strict JSON, which has no infinity: that is the string "inf", and a failure is null."""

    def strict(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: strict(entry) for key, entry in value.items()}
        if isinstance(value, list | tuple):
            return [strict(entry) for entry in value]
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return value

    return json.dumps(strict(data), allow_nan=False)


def records(
    asked: "Asked", results: Mapping[str, Sequence[Any]], failures: Mapping[int, Any]
) -> Iterator[str]:
    """The lines of a JSON list, with an object for each row."""
    yield "["
    for row in range(count := len(asked)):
        record = {name: column[row] for name, column in results.items()}
        record["at"] = {name: column.floats[row] for name, column in asked.columns.items()}
        if asked.labels:
            record["labels"] = {name: column[row] for name, column in asked.labels.items()}
        if row in failures:
            record["failure"] = str(failures[row])
        yield to_json(record) + "," * (row + 1 < count)
    yield "]"


def tabulated(asked: "Asked", results: Cells, format: str) -> Iterator[str]:
    """The lines of a table: the labels, the values that were set, and the results."""
    from symrisk.output.names import escape, symbol

    text = {"csv": _csv_text, "latex": escape, "table": _printable}[format]
    names = [f"${symbol(name)}$" if format == "latex" else text(name) for name in asked.columns]
    head = [*map(text, asked.labels), *names, *results(slice(0))]
    blocks = (
        _rows(asked, results, slice(start, start + _BLOCK), text, format)
        for start in range(0, len(asked), _BLOCK)
    )
    first = next(blocks)
    if format == "latex":
        sides = "l" * len(asked.labels) + "r" * (len(head) - len(asked.labels))
        yield from (rf"\begin{{tabular}}{{{sides}}}", r"\hline", _latex_row(head), r"\hline")
        yield from ("\n".join(map(_latex_row, block)) for block in chain([first], blocks))
        yield from (r"\hline", r"\end{tabular}")
        return
    widths = [max(map(len, column)) for column in zip(head, *first, strict=True)]
    sides = ("<" * len(asked.labels) + ">" * len(names)).ljust(len(head), "<")
    layout = "  ".join(f"{{:{side}{width}}}" for side, width in zip(sides, widths, strict=True))
    for block in chain([[head, *first]], blocks):
        lines = (
            ",".join(row) if format == "csv" else layout.format(*row).rstrip() for row in block
        )
        yield "\n".join(lines)


def _rows(
    asked: "Asked", results: Cells, rows: slice, text: Callable[[str], str], format: str
) -> list[Sequence[str]]:
    written = full if format == "csv" else "{:.12g}".format
    numbers = [[*map(written, column.floats[rows].tolist())] for column in asked.columns.values()]
    numbers += results(rows).values()
    if format == "latex":
        numbers = [[*map(_typeset, column)] for column in numbers]
    labels = [[*map(text, column[rows])] for column in asked.labels.values()]
    return list(zip(*labels, *numbers, strict=True))


def _csv_text(text: str) -> str:
    """Text that no spreadsheet takes for a formula, even one that splits cells at semicolons."""
    if not _PLAIN_NUMBER.fullmatch(text):
        text = _FORMULA_START.sub(r"\1'", text)
    return '"' + text.replace('"', '""') + '"' if re.search('[",;\t\r\n]', text) else text


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)


def _typeset(number: str) -> str:
    if number == "failed":
        return "--"
    scaled = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", number)
    return "$" + scaled.replace("inf", r"\infty") + "$"


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def report_failures(asked: "Asked", failures: Mapping[int, SymriskError]) -> None:
    """Name the rows that failed. If all did there is nothing to print, and that is an error."""
    if len(failures) == len(asked) and len(set(map(str, failures.values()))) == 1:
        raise failures[0]
    for row in list(failures)[:_REPORTED]:
        common.say(f"symrisk: error: {asked.place(row)}: {failures[row]}")
    if len(failures) == len(asked):
        raise SymriskError(f"All {len(asked):,} rows failed.")
    if failures:
        common.say(f"symrisk: {len(failures):,} of {len(asked):,} rows failed; the others are kept")
