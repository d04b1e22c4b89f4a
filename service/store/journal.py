"""Rows as they are first stored: MessagePack arrays, end to end.

A row is [time, received, raw, filtered, late, pending], where `time` is the one under which it is filed. If the sample
as it was sent cannot be told from that, [shift, source, interval, values, history] follows as a seventh item. Its
`values` are null when all of them were judged, and so are in `raw`. Before format 3 it had no `history`.

Every sample is written, even a duplicate or one that was refused, because the alarm core remembers those too. Feeding
`samples` to the checkpoint before them gives the same state again.
"""

from collections.abc import Iterator
from typing import Any

import msgpack

from alarms import Row, Values
from service.wire.series import StoredRow

_pack = msgpack.Packer().pack


def encode(row: Row, sent: Values) -> bytes:
    """Encode a row that has been through the pipeline. `sent` is what its `raw` was before that."""
    late = None if row.duplicate or row.refused else row.old
    fields: tuple[Any, ...] = (row.at, row.received, row.raw, row.filtered, late, row.pending)
    whole = len(sent) == len(row.raw)
    if row.shift or row.source or row.interval or not whole:
        fields += ((row.shift, row.source, row.interval, None if whole else sent, row.history or row.duplicate),)
    encoded: bytes = _pack(fields)
    for time, name, level in row.revised:
        encoded += _pack((time, row.received, {}, {name: level}, None, ()))
    return encoded


def decode(rows: bytes) -> Iterator[StoredRow]:
    """The rows that belong in history."""
    return filter(None, map(_for_history, _unpacker(rows)))


def samples(rows: bytes) -> Iterator[Row]:
    """The samples behind the rows, as they were sent."""
    for at, received, raw, _, _, _, *sender in _unpacker(rows):
        shift, source, interval, values, *history = sender[0] if sender else (0, None, None, None)
        if values or raw:
            yield Row(at - shift, received, values or raw, source=source, interval=interval, history=any(history))


def head(rows: bytes, count: int) -> tuple[list[StoredRow], int]:
    """Up to `count` rows of history from the start, and the number of bytes that they and those between them take."""
    unpacker, taken, length = _unpacker(rows), [], 0
    for fields in unpacker:
        length = unpacker.tell()
        if row := _for_history(fields):
            taken.append(row)
            if len(taken) == count:
                break
    return taken, length


def _for_history(fields: list[Any]) -> StoredRow | None:
    row = StoredRow._make(fields[:6])
    return row if row.raw or row.filtered or row.late else None


def _unpacker(rows: bytes) -> msgpack.Unpacker:
    unpacker = msgpack.Unpacker(max_buffer_size=max(len(rows), 1024))
    unpacker.feed(rows)
    return unpacker
