"""An expression as an accurate, fast function."""

from symrisk.evaluate.precise import holds, precise_function, value

__all__ = ["holds", "precise_function", "value"]
