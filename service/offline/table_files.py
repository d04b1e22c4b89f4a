"""Tables written as CSV, TSV, a workbook or Parquet, some rows at a time."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from datetime import datetime
from typing import IO, Any

from service.wire.cells import as_text
from service.wire.errors import UsageError

TABLE_FORMATS = ("csv", "tsv", "xlsx", "parquet")
_MOST_SHEET_ROWS = 1_048_576

# Each column's label and type: float, int, bool, str, or datetime for cells of RFC 3339 text. None is an empty cell.
Columns = Mapping[str, type]
WriteRows = Callable[[Iterable[Sequence[Any]]], None]


def table_file(file: IO[bytes], kind: str, columns: Columns) -> AbstractContextManager[WriteRows]:
    """A context that gives a function to write rows with. `kind` is one of `TABLE_FORMATS`."""
    if kind == "parquet":
        return _parquet(file, columns)
    return _workbook(file, columns) if kind == "xlsx" else _delimited(file, columns, "\t" if kind == "tsv" else ",")


@contextmanager
def _delimited(file: IO[bytes], columns: Columns, separator: str) -> Iterator[WriteRows]:
    def write(rows: Iterable[Sequence[Any]]) -> None:
        text = io.StringIO()
        csv.writer(text, delimiter=separator, lineterminator="\n").writerows(map(as_text, row) for row in rows)
        file.write(text.getvalue().encode())

    write([list(columns)])
    yield write


@contextmanager
def _workbook(file: IO[bytes], columns: Columns) -> Iterator[WriteRows]:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet, written = book.create_sheet(), 0

    def write(rows: Iterable[Sequence[Any]]) -> None:
        nonlocal written
        for row in rows:
            written += 1
            if written > _MOST_SHEET_ROWS:
                raise UsageError(f"a workbook holds at most {_MOST_SHEET_ROWS:,} rows; write .csv or .parquet")
            sheet.append([as_text(cell) for cell in row])

    try:
        write([list(columns)])
        yield write
    finally:
        # Only saving removes the library's temporary copy of the rows.
        book.save(file)


@contextmanager
def _parquet(file: IO[bytes], columns: Columns) -> Iterator[WriteRows]:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise UsageError("Parquet files need an extra: pip install 'quietward[parquet]'") from None
    plain = {float: pyarrow.float64(), int: pyarrow.int64(), bool: pyarrow.bool_(), str: pyarrow.string()}
    types = {**plain, datetime: pyarrow.timestamp("ms", "UTC")}
    schema = pyarrow.schema({label: types[kind] for label, kind in columns.items()})

    def write(rows: Iterable[Sequence[Any]]) -> None:
        if cells := list(zip(*rows, strict=True)):
            writer.write_table(pyarrow.table(cells, names=list(columns)).cast(schema))

    with pyarrow.parquet.ParquetWriter(file, schema) as writer:
        yield write
