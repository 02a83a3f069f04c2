"""Reads tables, sets and models from files, and writes results to them."""

from medformula.files.convert import convert
from medformula.files.export import csv_text
from medformula.files.formats.gmt import read_gmt
from medformula.files.formats.model_text import read_model
from medformula.files.matrix import read_matrix
from medformula.files.table import read_table
from medformula.files.writing import check_writable, write_atomically

__all__ = [
    "check_writable",
    "convert",
    "csv_text",
    "read_gmt",
    "read_matrix",
    "read_model",
    "read_table",
    "write_atomically",
]
