"""Rows as they are first stored: MessagePack arrays, end to end.

A row is [time, received, raw, filtered, late, pending]. Feeding each `raw` again, from the checkpoint before it,
gives the same state.
"""

from collections.abc import Iterator

import msgpack

from alarms import Row, Values
from service.wire.rows import StoredRow

_pack = msgpack.Packer().pack


def encode(row: Row, late: Values | None) -> bytes:
    encoded: bytes = _pack((row.time, row.received, row.raw, row.filtered, late, row.pending))
    for time, name, level in row.revised:
        encoded += _pack((time, row.received, {}, {name: level}, None, ()))
    return encoded


def decode(rows: bytes) -> Iterator[StoredRow]:
    return map(StoredRow._make, _unpacker(rows))


def head(rows: bytes, count: int) -> tuple[list[StoredRow], int]:
    """Up to `count` whole rows from the start, and their length in bytes."""
    unpacker, taken, length = _unpacker(rows), [], 0
    for fields in unpacker:
        taken.append(StoredRow._make(fields))
        length = unpacker.tell()
        if len(taken) == count:
            break
    return taken, length


def _unpacker(rows: bytes) -> msgpack.Unpacker:
    unpacker = msgpack.Unpacker(max_buffer_size=max(len(rows), 1024))
    unpacker.feed(rows)
    return unpacker
