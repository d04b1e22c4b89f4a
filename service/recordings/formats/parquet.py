"""Parquet files, a batch of rows at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from service.recordings.source import Source
from service.recordings.table import Cells, Fault, Rows, Table, cell_text

try:
    import pyarrow
    import pyarrow.parquet
except ImportError:
    raise Fault("Parquet files need an extra: pip install 'quietward[parquet]'") from None

_BATCH_ROWS = 2000


class ParquetTable(Table):
    row_word = "row"

    def __init__(self, source: Source) -> None:
        super().__init__()
        self._source, self._length, self._done = source, 0, 0

    def rows(self) -> Rows:
        self._done = 0
        with self._source.open() as file, _faults():
            table = pyarrow.parquet.ParquetFile(file)
            self._length = table.metadata.num_rows
            # pandas stores an index that has no name under one of its own making.
            yield 0, ["" if name.startswith("__index_level_") else name for name in table.schema_arrow.names]
            for batch in table.iter_batches(_BATCH_ROWS, use_threads=False):
                for cells in zip(*map(_cells, batch.columns), strict=True):
                    self._done += 1
                    yield self._done, list(cells)

    def progress(self) -> float:
        return self._done / max(self._length, 1)


def _cells(column: Any) -> Cells:
    kind = column.type
    if pyarrow.types.is_nested(kind) or pyarrow.types.is_binary(kind):
        return [""] * len(column)
    if pyarrow.types.is_timestamp(kind):
        column = column.cast(pyarrow.timestamp("us", kind.tz), safe=False)
    elif pyarrow.types.is_duration(kind):
        column = column.cast(pyarrow.duration("us"), safe=False)
    else:
        # By way of Python, a single-precision 36.6 would be 36.599998.
        column = column.cast(pyarrow.string())
    return [cell_text(cell) for cell in column.to_pylist()]


@contextmanager
def _faults() -> Iterator[None]:
    try:
        yield
    except (pyarrow.ArrowException, OSError) as error:
        raise Fault(f"the Parquet file cannot be read ({error})") from None
