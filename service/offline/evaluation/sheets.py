"""Small tables with a header, in any form in which a spreadsheet saves them."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from alarms.scoring.sides import Trace
from service.recordings import ReadOptions, formats, labels, numbers
from service.recordings.table import Fault, quoted
from service.wire.errors import UsageError

# A row's cells by their columns' names, which are in lower case.
Line = Mapping[str, str]
# A column that a sheet must have, or several of which it must have one.
Needed = str | tuple[str, ...]


def lines(
    path: Path, needed: Sequence[Needed], other_names: Mapping[str, str] | None = None
) -> Iterator[tuple[str, Line]]:
    """The rows below the first that names all the needed columns, each after its place for a message.

    `other_names` has, for a column, what else it may be called, with spaces between.
    """
    choices = [(each,) if isinstance(each, str) else each for each in needed]
    try:
        with ExitStack() as cleanup:
            for table in formats.tables(path, ReadOptions(), cleanup):
                header: list[str] = []
                for row, cells in table.rows():
                    cells = [cell.strip().lstrip("\ufeff") for cell in cells]
                    names = _names(cells, other_names or {})
                    if all(set(choice) & set(names) for choice in choices):
                        header = names
                    elif header and not all(map(_is_blank_or_unit, cells)):
                        where = f"{path}, {table.row_word} {row}"
                        if any(cells[len(header) :]):
                            raise UsageError(f"{where}: more cells than the header has")
                        yield where, dict.fromkeys(header, "") | dict(zip(header, cells, strict=False))
                if header:
                    return
    except (Fault, OSError, UnicodeError) as error:
        raise UsageError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    raise UsageError(f"{path}: expected a header with the columns {', '.join(map(' or '.join, choices))}")


def _is_blank_or_unit(cell: str) -> bool:
    return labels.plain(cell) in ("", "s", "sec", "seconds")


def _names(cells: Sequence[str], other_names: Mapping[str, str]) -> list[str]:
    """The columns that these cells would name. `Start time (s)` is `start_time`."""
    bare = (re.sub(r"[\s_]+[(\[]?(s|secs?|seconds)[)\]]?$", "", cell.casefold().strip("#' ")) for cell in cells)
    names = [re.sub(r"[\s/.-]+", "_", name) for name in bare]
    for name, others in other_names.items():
        if name not in names and (other := next((each for each in others.split() if each in names), None)):
            names[names.index(other)] = name
    return names


def for_recordings(
    path: Path,
    rows: Iterable[tuple[str, Line]],
    traces: Sequence[Trace],
    take: Callable[[Trace, Line, str], None],
    warn: Callable[[str], None],
) -> None:
    """Call `take` with each row and the recording that it names. Its ValueError becomes a UsageError with the place."""
    named = {name.casefold(): trace for trace in traces for name in (trace.name.partition(".")[0], trace.name)}
    others = set()
    for where, line in rows:
        try:
            name = line.get("recording", traces[0].name).removeprefix("'")
            if not name:
                raise ValueError("recording is empty")
            if trace := named.get(name.casefold()):
                take(trace, line, where)
            else:
                others.add(quoted(name))
        except ValueError as error:
            raise UsageError(f"{where}: {error}") from None
    if others:
        warn(f"{path}: left out, as no such recording was given: {', '.join(sorted(others))}")


def word(line: Line, column: str, words: Sequence[str]) -> str:
    if line[column].casefold() not in words:
        raise ValueError(f"{column} must be one of {', '.join(words)}, not {quoted(line[column])}")
    return line[column].casefold()


def number(cell: str) -> float:
    try:
        return numbers.number(cell, None)
    except ValueError as error:
        raise ValueError(f"{quoted(cell)} {error}") from None
