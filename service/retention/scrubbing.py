"""Removing a discharged patient from every key of a ward.

Keys that hold one patient are known by their names. All others are searched by their type, so a key that a later
release adds is covered if its JSON names the patient under `patient`.
"""

import os
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import Any
from urllib.parse import unquote

from service.retention.mentions import Mentions
from service.store import keys
from service.store.connection import Store

# KIND:PATIENT, or KIND:PATIENT:PART.
_OF_ONE_PATIENT = (
    "journal", "recent", "chunks", "chunk", "limits", "discharged", "left", "state", "visit", "summary", "other-limits",
)  # fmt: skip
# KIND:WORDS, where one of the words may be a patient's id.
_NAMED_IN_WORDS = ("device-alarm", "authority")
_INDEXED_LOGS = ("alarms", "monitor")
# These hold no JSON, or go with their patient's discharge or log.
_NOT_SEARCHED = re.compile(r"versions|states|deadlines|(alarms|monitor):.*|tally:.*")
# Streams that only pass on news. A reader who misses some of it reads the whole state again.
_PASSING = ("signals", "escalation:changes")
_COPY = ":erasure-copy"
_COPY_MS = 86_400_000
_PAGE = 500

Command = Sequence[str | bytes]


class Scrubber:
    """`change` runs commands of `erase.lua` atomically. `removed` counts the keys and entries that have gone."""

    def __init__(
        self, store: Store, ward: str, mentions: Mentions, change: Callable[[list[Command]], Awaitable[None]]
    ) -> None:
        self._store, self._prefix, self._mentions, self._change = store, keys.prefix(ward), mentions, change
        self._patient = keys.escape(mentions.patient)
        self.removed = 0

    async def run(self) -> None:
        for log in _INDEXED_LOGS:
            await self._scrub_indexes(self._prefix + log)
        own, shared = set[str](), set[str]()
        async for found in self._store.scan(f"{self._prefix}*"):
            name = (key := found.decode()).removeprefix(self._prefix)
            kind, _, rest = name.partition(":")
            if self._is_own(kind, rest):
                own.add(key)
            elif kind not in (*_OF_ONE_PATIENT, *_NAMED_IN_WORDS) and not _NOT_SEARCHED.fullmatch(name):
                shared.add(key)
        self.removed += len(own)
        # A copy is what an interrupted erasure has left.
        gone = [*own, *(self._prefix + name for name in _PASSING), *(key for key in shared if key.endswith(_COPY))]
        for start in range(0, len(gone), _PAGE):
            await self._change([("DEL", *gone[start : start + _PAGE])])
        by_type = {b"string": self._string, b"hash": self._hash, b"zset": self._sorted_set, b"stream": self._stream}
        for key in sorted(shared):
            if scrub := by_type.get(await self._store.call("TYPE", key)):
                await scrub(key)

    def _is_own(self, kind: str, rest: str) -> bool:
        if kind in _NAMED_IN_WORDS:
            return f" {self._mentions.patient} " in f"{unquote(rest)} "
        return kind in _OF_ONE_PATIENT and rest.partition(":")[0] == self._patient

    async def _scrub_indexes(self, log: str) -> None:
        """The entries themselves are found with those of every other hash."""
        bounds = f"[{self._patient} ", f"({self._patient}!"
        while members := await self._store.call("ZRANGEBYLEX", f"{log}:patient", *bounds, "LIMIT", 0, _PAGE):
            positions = [member.partition(b" ")[2] for member in members]
            by_patient = [("ZREM", f"{log}:{index}", *members) for index in ("patient", "stored")]
            await self._change([*by_patient, ("ZREM", f"{log}:time", *positions)])

    async def _string(self, key: str) -> None:
        while (stored := await self._store.call("GET", key)) and (
            (cleaned := self._mentions.without(stored, shared=True) or b"") != stored
        ):
            await self._change([("swap_string", key, stored, cleaned)])

    async def _hash(self, key: str) -> None:
        async for page in self._pages("HSCAN", key):
            commands: list[Command] = []
            for field, stored in page.items():
                cleaned = None if self._is_own_field(key, field) else self._mentions.without(stored)
                if cleaned is None:
                    self.removed += 1
                    commands.append(("HDEL", key, field))
                    if key.startswith(self._prefix + "outbox:"):
                        commands += [("ZREM", f"{key}:due", field), ("SREM", f"{key}:failing", field)]
                elif cleaned != stored:
                    commands.append(("swap_field", key, field, stored, cleaned))
            if commands and key == self._prefix + "escalation":
                # No replica knows this revision, so each reads the roster and the calls afresh.
                commands.append(("HSET", key, "revision", os.urandom(8).hex()))
            await self._change(commands)

    def _is_own_field(self, key: str, field: bytes) -> bool:
        name, patient = key.removeprefix(self._prefix), self._mentions.patient
        if name.startswith("hour:"):
            return re.split(b"[@ ]", field)[0].decode() == self._patient
        is_assignment = name == "escalation" and field.decode() in (f"bed:{patient}", f"vacant:{patient}")
        return is_assignment and not self._mentions.is_bed

    async def _sorted_set(self, key: str) -> None:
        """A member is JSON, perhaps after a position by which it sorts."""
        async for page in self._pages("ZSCAN", key):
            commands: list[Command] = []
            for member, score in page:
                position, brace, rest = member.partition(b"{")
                if (cleaned := self._mentions.without(brace + rest)) != brace + rest:
                    self.removed += cleaned is None
                    if cleaned is not None:
                        commands.append(("ZADD", key, repr(score), position + cleaned))
                    commands.append(("ZREM", key, member))
            await self._change(commands)

    async def _stream(self, key: str) -> None:
        """A stream is copied, since a deleted entry stays in its memory, and so in the store's files."""
        copy, last, count = key + _COPY, b"0-0", _PAGE
        # A group is the only way to make an empty stream.
        await self._change([("DEL", copy), ("XGROUP", "CREATE", copy, "new", "0", "MKSTREAM")])
        while count == _PAGE:
            entries = await self._store.call("XRANGE", key, b"(" + last, "+", "COUNT", _PAGE)
            commands: list[Command] = [("PEXPIRE", copy, str(_COPY_MS))]
            for last, fields in entries:
                cleaned: list[Any] = [
                    each for name, stored in fields.items() for each in (name, self._mentions.without(stored))
                ]
                if None in cleaned:
                    self.removed += 1
                else:
                    commands.append(("copy_entry", copy, last, *cleaned))
            await self._change(commands)
            count = len(entries)
        await self._change([("replace_stream", key, copy, last)])

    async def _pages(self, command: str, key: str) -> AsyncIterator[Any]:
        cursor = None
        while cursor != 0:
            cursor, page = await self._store.call(command, key, cursor or 0, "COUNT", _PAGE)
            yield page
