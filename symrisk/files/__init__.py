"""Model files and tables, in and out."""

from symrisk.files.model_file import parse_model, quantity_of, read_model
from symrisk.files.tables import Cell, Table, parse_table, read_table
from symrisk.files.text import read_text, write_whole
from symrisk.files.writer import model_text

__all__ = [
    "Cell",
    "Table",
    "model_text",
    "parse_model",
    "parse_table",
    "quantity_of",
    "read_model",
    "read_table",
    "read_text",
    "write_whole",
]
