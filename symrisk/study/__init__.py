"""What users hold: a study, with its routes, sweeps, optima and plots."""

from symrisk.study.answers import Answer
from symrisk.study.core import Study, derive, load

__all__ = ["Answer", "Study", "derive", "load"]
