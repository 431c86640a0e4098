"""LaTeX, text, plots and exported code. This room reads results, and not how they were found."""

from symrisk.output.render import latex
from symrisk.output.report import Report

__all__ = ["Report", "latex"]
