"""What every file format is reduced to: numbered rows of text."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from datetime import datetime, time, timedelta
from pathlib import Path

Cells = list[str]
Rows = Generator[tuple[int, Cells], None, None]


class Fault(Exception):
    """Something wrong with a file, for its user to read. `Recording` adds the file's name."""


class Table(ABC):
    """One way to see a file: a sheet of it, or its text split at one separator."""

    # What the user would call a row, and the table if the file holds several.
    row_word = "line"
    sheet: str | None = None
    # A guess that would fit almost any text, and so counts only if all rows are as wide as the header.
    doubtful = False
    # The date and time that the file's times count from, if it says so apart from its rows.
    start: str | None = None
    # Whether two columns with one label are known to be two sensors on one patient.
    repeats_labels = False

    def __init__(self) -> None:
        self.notes: list[str] = []
        # Any that the format needs besides the one named.
        self.files: list[Path] = []

    @abstractmethod
    def rows(self) -> Rows:
        """A new pass over the rows, each with its number."""

    @abstractmethod
    def progress(self) -> float:
        """How far the latest pass has come, from 0 to 1."""

    def cut_short(self) -> bool:
        """Whether the row last given ended the file with no line break."""
        return False


def quoted(text: str) -> str:
    """A cell as messages show it."""
    text = text.strip()
    return repr(text if len(text) <= 48 else text[:45] + "...")


def cell_text(cell: object) -> str:
    """A cell of a format that has types, as text."""
    if isinstance(cell, datetime):
        if cell.year > 1900:
            return cell.isoformat()
        # A time of a day or more, in a format meant for less.
        cell = cell - datetime(1899, 12, 31)
    if isinstance(cell, timedelta):
        return f"{cell.days} days {(datetime.min + cell % timedelta(1)).time()}"
    if isinstance(cell, time):
        return cell.isoformat()
    return "" if cell is None else str(cell)
