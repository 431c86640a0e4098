"""Results as a table for the eye, or as CSV, JSON or LaTeX."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from symrisk.cli import common
from symrisk.errors import SymriskError

if TYPE_CHECKING:
    from symrisk.cli.points import Asked

FORMATS = ("table", "csv", "json", "latex")
SHOWN_DIGITS = 10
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
) -> str:
    """A JSON list with an object on a line for each row."""
    lines = []
    for row in range(len(asked)):
        record = {name: column[row] for name, column in results.items()}
        record["at"] = {name: column.floats[row] for name, column in asked.columns.items()}
        if asked.labels:
            record["labels"] = {name: column[row] for name, column in asked.labels.items()}
        if row in failures:
            record["failure"] = str(failures[row])
        lines.append(to_json(record))
    return "[\n" + ",\n".join(lines) + "\n]"


def tabulated(asked: "Asked", results: Mapping[str, Sequence[str]], format: str) -> str:
    """The labels, the values that were set and the results, each a column of text."""
    from symrisk.output.names import escape, symbol

    written = full if format == "csv" else lambda number: f"{number:.12g}"
    numbers = [(n, [*map(written, c.floats.tolist())]) for n, c in asked.columns.items()]
    labels = list(asked.labels.items())
    if format == "latex":
        typeset = [(f"${symbol(name)}$", cells) for name, cells in numbers]
        typeset += [(escape(name), cells) for name, cells in results.items()]
        worded = [[escape(name), *map(escape, cells)] for name, cells in labels]
        return _tabular(worded, [[name, *map(_typeset, cells)] for name, cells in typeset])
    text = _csv_text if format == "csv" else _printable
    columns = [[text(name), *map(text, cells)] for name, cells in labels]
    columns += [[text(name), *cells] for name, cells in (*numbers, *results.items())]
    if format == "csv":
        return "\n".join(",".join(row) or '""' for row in zip(*columns, strict=True))
    widths = [max(map(len, column)) for column in columns]
    sides = ["<"] * len(labels) + [">"] * len(numbers) + ["<"] * len(results)
    layout = "  ".join(f"{{:{side}{width}}}" for side, width in zip(sides, widths, strict=True))
    return "\n".join(layout.format(*row).rstrip() for row in zip(*columns, strict=True))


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


def _tabular(labels: list[list[str]], numbers: list[list[str]]) -> str:
    head, *rows = (" & ".join(row) + r" \\" for row in zip(*labels, *numbers, strict=True))
    opening = r"\begin{tabular}{" + "l" * len(labels) + "r" * len(numbers) + "}"
    return "\n".join([opening, r"\hline", head, r"\hline", *rows, r"\hline", r"\end{tabular}"])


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
