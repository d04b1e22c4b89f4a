"""Small tables with a header, in any form in which a spreadsheet saves them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from service.recordings import ReadOptions, formats, numbers
from service.recordings.table import Fault, quoted
from service.wire.errors import UsageError

# A row's cells by their columns' names, which are in lower case.
Line = Mapping[str, str]


def lines(path: Path, needed: Sequence[str]) -> Iterator[tuple[str, Line]]:
    """The rows below the first that names all the needed columns, each after its place for a message."""
    try:
        with ExitStack() as cleanup:
            for table in formats.tables(path, ReadOptions(), cleanup):
                header: list[str] = []
                for row, cells in table.rows():
                    cells = [cell.strip().lstrip("\ufeff") for cell in cells]
                    if not header:
                        names = [re.sub(r"[\s-]+", "_", cell.casefold()) for cell in cells]
                        header = names if set(needed) <= set(names) else []
                    elif any(cells):
                        where = f"{path}, {table.row_word} {row}"
                        if any(cells[len(header) :]):
                            raise UsageError(f"{where}: more cells than the header has")
                        yield where, dict.fromkeys(header, "") | dict(zip(header, cells, strict=False))
                if header:
                    return
    except (Fault, OSError, UnicodeError) as error:
        raise UsageError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    raise UsageError(f"{path}: expected a header with the columns {', '.join(needed)}")


def word(line: Line, column: str, words: Sequence[str]) -> str:
    if line[column].casefold() not in words:
        raise ValueError(f"{column} must be one of {', '.join(words)}, not {quoted(line[column])}")
    return line[column].casefold()


def number(cell: str) -> float:
    try:
        return numbers.number(cell, None)
    except ValueError as error:
        raise ValueError(f"{quoted(cell)} {error}") from None
