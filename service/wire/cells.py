"""Cells of the tables that people open in spreadsheets."""

from typing import Any


def as_text(cell: Any) -> Any:
    """A cell that a spreadsheet will not run as a formula.

    >>> as_text("=1+1"), as_text(-1.5)
    ("'=1+1", -1.5)
    """
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@")) else cell
