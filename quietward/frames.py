"""DataFrames from rows, and files from DataFrames.

A DataFrame goes in by way of a CSV file, so that its labels, units and times are read exactly as a file's are.
"""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from service.offline.table_files import Columns
from service.wire.errors import UsageError

FilePath = str | PathLike[str]
Table = FilePath | pd.DataFrame

log = logging.getLogger("quietward")
_TYPES: dict[type, Any] = {float: "float64", int: "int64", bool: "bool", str: "string"}


def frame_of(columns: Columns, rows: Iterable[Sequence[Any]]) -> pd.DataFrame:
    """Each column has its type even where there are no rows."""
    frame = pd.DataFrame(list(rows), columns=list(columns))
    for label, kind in columns.items():
        frame[label] = utc(frame[label]) if kind is datetime else frame[label].astype(_TYPES[kind])
    return frame


def utc(texts: "pd.Series[Any]") -> "pd.Series[pd.Timestamp]":
    return pd.to_datetime(texts, utc=True, format="ISO8601").dt.as_unit("ms")


@contextmanager
def as_file(table: Table, name: str) -> Iterator[Path]:
    """The path itself, or for a DataFrame a file of this name in a private folder, which is removed afterwards."""
    if isinstance(table, str | PathLike):
        yield Path(table)
        return
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"expected a DataFrame or a path, not {type(table).__name__}")
    with TemporaryDirectory(prefix="quietward-") as folder:
        path = Path(folder) / name
        _labelled(table).to_csv(path, index=False, compression=None)
        try:
            yield path
        except UsageError as error:
            raise UsageError(str(error).replace(f"{folder}/", "")) from None


def _labelled(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its index as a column, unless that only numbers the rows."""
    if any(name is not None and name not in frame for name in frame.index.names):
        frame = frame.reset_index()
    elif not pd.api.types.is_integer_dtype(frame.index) and "time" not in frame:
        frame = frame.reset_index(names="time")
    # Times that are minutes apart would otherwise be refused, as they might be in another unit.
    return frame.rename(columns={"time": "time [s]"}) if frame.attrs.get("time_unit") == "s" else frame
