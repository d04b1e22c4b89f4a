"""The two tables that `filter` gives, signals and alarms, and the files that hold them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import IO, Any

import orjson

from alarms import Alarm
from service.offline.filtering.chunk import Chunk, CsvWriter
from service.offline.table_files import TABLE_FORMATS, Columns, table_file
from service.wire import times
from service.wire.documents import alarm_document

ALARM_FORMATS = ("jsonl", "ndjson", "json", *TABLE_FORMATS)
_ALARM_FIELDS: Columns = {
    "id": str, "patient": str, "variable": str, "condition": str, "priority": str, "source": str, "value": float,
    "limit": float, "detail": str, "soundings": int,
}  # fmt: skip
_ALARM_TIMES = ("onset_at", "raised_at", "sounded_at", "cleared_at")


def signal_columns(variables: Sequence[str], methods: Sequence[str], dated: bool) -> Columns:
    """The columns of the CSV: `time`, and each variable beside its estimates."""
    endings = [f"_filtered_{method}" for method in methods] if len(methods) > 1 else ["_filtered"]
    return {"time": _time_type(dated), **{name + ending: float for name in variables for ending in ("", *endings)}}


def signal_rows(chunk: Chunk, variables: Sequence[str], dated: bool) -> Iterator[Sequence[Any]]:
    columns = [column for name in variables for column in (chunk.raw[name], *chunk.filtered[name])]
    for time, *values in zip(chunk.times, *columns, strict=True):
        # NaN, which alone differs from itself, is missing too.
        yield [_time(time, dated), *(value if value == value else None for value in values)]


def alarm_columns(dated: bool) -> Columns:
    return {**_ALARM_FIELDS, **dict.fromkeys(_ALARM_TIMES, _time_type(dated))}


def alarm_rows(alarms: Sequence[Alarm], dated: bool) -> Iterator[Sequence[Any]]:
    """Their times are written like those of the signals, so that the two tables can be joined."""
    for alarm in alarms:
        document = alarm_document(alarm)
        yield [*map(document.get, _ALARM_FIELDS), *(_time(getattr(alarm, name), dated) for name in _ALARM_TIMES)]


@contextmanager
def signal_file(
    file: IO[bytes], kind: str, variables: Sequence[str], methods: Sequence[str], dated: bool
) -> Iterator[Callable[[Chunk], None]]:
    if kind == "csv":
        # The usual format has a much faster writer of its own.
        yield CsvWriter(file, variables, methods, dated).write
        return
    with table_file(file, kind, signal_columns(variables, methods, dated)) as write:
        yield lambda chunk: write(signal_rows(chunk, variables, dated))


def write_alarms(file: IO[bytes], kind: str, alarms: Sequence[Alarm], dated: bool) -> None:
    if kind in TABLE_FORMATS:
        with table_file(file, kind, alarm_columns(dated)) as write:
            write(alarm_rows(alarms, dated))
    elif kind == "json":
        file.write(orjson.dumps([alarm_document(alarm) for alarm in alarms]) + b"\n")
    else:
        file.writelines(orjson.dumps(alarm_document(alarm)) + b"\n" for alarm in alarms)


def _time_type(dated: bool) -> type:
    return datetime if dated else float


def _time(milliseconds: int | None, dated: bool) -> str | float | None:
    return times.optional_text(milliseconds) if dated or milliseconds is None else milliseconds / 1000
