"""Reading a patient's history, and packing it."""

import asyncio
import bisect
import hashlib
from collections.abc import Collection, Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from service.store import chunks, journal, keys
from service.store.connection import Script, Store
from service.wire import times
from service.wire.errors import Refusal
from service.wire.series import Series, StoredRow

# Twice what a bed at 1 Hz has in the default retention.
MAX_ROWS = 520_000
DEFAULT_SPAN_MS = 3_600_000
# About ten minutes of a bed. Larger chunks hardly compress better, and leave more unpacked.
PACK_BYTES = 80_000
_CHUNK_ROWS = 1000
_END = 2**62

_OUTLINE, _PACK = Script("outline"), Script("pack")

# Each time that has a row, with the (variable, value) pairs held for it.
Held = dict[int, set[tuple[str, float | None]]]


class Chunk(NamedTuple):
    """An index entry, which is also the chunk's name. Chunks sort in the order that they were stored."""

    stored: int
    first: int
    last: int
    rows: int
    digest: int

    @classmethod
    def named(cls, name: bytes) -> "Chunk":
        return cls(*map(int, name.split(b":")))

    @property
    def name(self) -> str:
        return ":".join(map(str, self))


async def read(
    store: Store,
    ward: str,
    patient: str,
    first: int | None = None,
    last: int | None = None,
    variables: Collection[str] | None = None,
    span_ms: int = DEFAULT_SPAN_MS,
    not_before: int = 0,
) -> Series:
    """The rows from `first` to `last`. With no `first`, the span up to `last` or to the end of the data.

    Rows before `not_before` are left out in either case.
    """
    index, tail, known = await outline(store, ward, patient, first or 0)
    if not (known or tail):
        raise Refusal(404, "there is no such patient in this ward, and no history of one", "patient")
    rows = await asyncio.to_thread(lambda: Series.of_rows(list(journal.decode(tail))))
    if first is None:
        if last is None:
            last = max([int(rows.time.max(initial=0)), *(chunk.last for chunk in index)])
        first = last - span_ms
    first, last = max(first, not_before), _END if last is None else last
    wanted = [chunk for chunk in index if chunk.first <= last and chunk.last >= first]
    if sum(chunk.rows for chunk in wanted) > MAX_ROWS:
        raise Refusal(422, f"this span holds more than {MAX_ROWS} rows; ask for it in parts", "from")
    packed = await fetch(store, ward, patient, wanted)
    return await asyncio.to_thread(lambda: assemble(packed, rows, variables).between(first, last))


async def held(store: Store, ward: str, patient: str, instants: Collection[int]) -> Held:
    """What the store holds for these times."""
    ordered = sorted(instants)
    index, tail, _ = await outline(store, ward, patient, ordered[0])
    found: Held = {}
    note(found, (row for row in journal.decode(tail) if row.time in instants))
    wanted = [c for c in index if bisect.bisect_left(ordered, c.first) < bisect.bisect_right(ordered, c.last)]
    for chunk in await fetch(store, ward, patient, wanted):
        series = chunks.unpack(chunk)
        for row in np.flatnonzero(np.isin(series.time, ordered)):
            values = ((name, float(column[row])) for name, column in series.raw.items())
            found.setdefault(int(series.time[row]), set()).update(values)
        await asyncio.sleep(0)
    return found


def note(found: Held, rows: Iterable[StoredRow]) -> None:
    for row in rows:
        found.setdefault(row.time, set()).update(row.raw.items(), (row.late or {}).items())


async def pack(store: Store, ward: str, patient: str) -> bool:
    """Pack one chunk of a patient's recent rows. Returns whether enough for another is left."""
    key = keys.escape(patient)
    recent = await store.call("GETRANGE", f"{keys.prefix(ward)}recent:{key}", 0, 4 * PACK_BYTES)
    rows, length = journal.head(recent, _CHUNK_ROWS)
    if not length:
        return False
    digest = hashlib.sha1(recent[:length], usedforsecurity=False).hexdigest()
    # A stretch of nothing but duplicates and refused samples leaves an empty chunk.
    entry, chunk = Chunk(times.now(), 0, 0, 0, int(digest[:6], 16)), b""
    if rows:
        series = Series.of_rows(rows).in_order()
        entry = entry._replace(first=int(series.time[0]), last=int(series.time[-1]), rows=len(series.time))
        chunk = chunks.pack(series)
    arguments = (key, length, digest, entry.name, entry.first, entry.last, chunk, store.history_ms)
    left: int = await store.run(_PACK, ward, *arguments)
    return left >= PACK_BYTES


async def outline(store: Store, ward: str, patient: str, since: int) -> tuple[list[Chunk], bytes, bool]:
    """The chunks that end from `since` on, the rows not packed yet, and whether there is such a patient."""
    names, tail, known = await store.run(_OUTLINE, ward, keys.escape(patient), since)
    return sorted(map(Chunk.named, names)), tail, bool(known)


async def fetch(store: Store, ward: str, patient: str, index: list[Chunk]) -> list[bytes]:
    start = f"{keys.prefix(ward)}chunk:{keys.escape(patient)}:"
    packed = await store.call("MGET", *(start + chunk.name for chunk in index)) if index else []
    return [chunk for chunk in packed if chunk]  # the others are empty, or have expired


def assemble(packed: list[bytes], tail: Series, variables: Collection[str] | None) -> Series:
    opened = [chunks.Packed.of(chunk) for chunk in packed]
    if variables is None:
        variables = dict.fromkeys(chain(*(chunk.variables for chunk in opened), tail.raw))
    rows = sum(chunk.rows for chunk in opened) + len(tail.time)
    return Series.joined(chain((chunk.unpack() for chunk in opened), [tail]), rows, variables).in_order()
