"""One ward's live streams: read from the store once, and handed to each subscriber's queue."""

import asyncio
import logging
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import Enum
from time import monotonic
from typing import Any, Literal

import msgpack
import orjson

from service.store import journal, keys, records
from service.store.commits import StoredEvent
from service.store.connection import Store, StoreAway
from service.wire import times
from service.wire.documents import Document
from service.wire.metrics import Metrics

log = logging.getLogger(__name__)

Stream = Literal["events", "signals"]
# Beyond any burst that a reader who keeps up would see.
MAX_WAITING: dict[Stream, int] = {"events": 10_000, "signals": 2_000}
_WATCH_SECONDS = 30
_WARD_LOST_STATE = (b'"patient":null', b'"condition":"state_lost"')


class Notice(Enum):
    RESYNCHRONISE = "what the subscriber knows may be out of date"
    REVIEW = "memory may hold alarms that the store will not pass on"
    OVERFLOW = "the subscriber is too slow"


class Inbox:
    """What one subscriber has yet to be sent.

    An event is (cursor, change, alarm), with no cursor while the store is away. A signal is the text of a message.
    """

    def __init__(self, limit: int) -> None:
        self.items: deque[Any] = deque()
        self.overflowed = False
        self._limit, self._filled = limit, asyncio.Event()

    def put(self, item: Any) -> None:
        if len(self.items) >= self._limit:
            self.items, self.overflowed = deque([Notice.OVERFLOW]), True
        elif not self.overflowed:
            self.items.append(item)
        self._filled.set()

    async def wait(self, seconds: float) -> None:
        """Until there is an item, or the time is up."""
        if not self.items:
            self._filled.clear()
            timer = asyncio.get_running_loop().call_later(seconds, self._filled.set)
            try:
                await self._filled.wait()
            finally:
                timer.cancel()


class Subscribers:
    """The subscribers of one ward in this process. `listeners` counts those who sound its alarms."""

    def __init__(self, ward: str, store: Store, metrics: Metrics) -> None:
        self._ward, self._store, self._metrics = ward, store, metrics
        self._inboxes: dict[Stream, set[Inbox]] = {"events": set(), "signals": set()}
        self._tails: dict[Stream, asyncio.Task[None]] = {}
        self._following: set[Stream] = set()
        self.local, self.listeners = False, 0
        self.failure: StoreAway | None = None

    @property
    def count(self) -> int:
        return sum(map(len, self._inboxes.values()))

    @contextmanager
    def subscribe(self, stream: Stream, *, listens: bool = False) -> Iterator[Inbox]:
        """An inbox whose first item is RESYNCHRONISE. Nothing that happens after such a notice is left out."""
        inbox, gauge = Inbox(MAX_WAITING[stream]), self._metrics.subscribers.labels(stream)
        if self.local or stream in self._following:
            inbox.put(Notice.RESYNCHRONISE)
        self._inboxes[stream].add(inbox)
        self._start_tails()
        gauge.inc()
        self.listeners += listens
        try:
            yield inbox
        finally:
            gauge.dec()
            self.listeners -= listens
            self._inboxes[stream].discard(inbox)
            if inbox.overflowed:
                self._metrics.dropped.inc()
            if not self._inboxes[stream]:
                self._stop_tail(stream)

    def go_local(self) -> None:
        self.local = True
        for stream in self._inboxes:
            # Those who were still waiting for a first snapshot get it from memory.
            if stream not in self._following:
                self._put(stream, Notice.RESYNCHRONISE)
            elif stream == "events":
                self._put(stream, Notice.REVIEW)
            self._stop_tail(stream)

    def review(self) -> None:
        self._put("events", Notice.REVIEW)

    def follow_store(self) -> None:
        """Read the streams afresh, which sends every subscriber a new snapshot."""
        self.local, self.failure = False, None
        for stream in self._inboxes:
            self._stop_tail(stream)
        self._start_tails()

    def publish_locally(self, events: Iterable[StoredEvent]) -> None:
        for event in events:
            self._put("events", (None, event.change, event.document))

    def publish_signals(self, changes: Iterable[tuple[str, bytes, bytes | None]]) -> None:
        """Each is a patient, new rows, and their census entry if it changed: empty for a discharge."""
        if not self._inboxes["signals"]:
            return
        samples: list[Document] = []
        discharged: list[Document] = []
        for patient, rows, census in changes:
            samples += (
                {"patient": patient, "time": times.text(time), "raw": raw, "filtered": filtered, "pending": pending}
                for time, _, raw, filtered, _, pending in journal.decode(rows)
                if raw or filtered
            )
            if census:
                self._put("signals", orjson.dumps({"type": "patient", "patient": orjson.Fragment(census)}).decode())
            elif census is not None:
                discharged.append({"type": "discharged", "patient": patient})
        for message in [{"type": "signals", "samples": samples}] * bool(samples) + discharged:
            self._put("signals", orjson.dumps(message).decode())

    def _put(self, stream: Stream, item: Any) -> None:
        for inbox in self._inboxes[stream]:
            inbox.put(item)

    def _start_tails(self) -> None:
        for stream, inboxes in self._inboxes.items():
            if inboxes and not self.local and stream not in self._tails:
                self._tails[stream] = asyncio.create_task(self._tail(stream))

    def _stop_tail(self, stream: Stream) -> None:
        self._following.discard(stream)
        if tail := self._tails.pop(stream, None):
            tail.cancel()

    async def _tail(self, stream: Stream) -> None:
        prefix, renew_at, position = keys.prefix(self._ward), 0.0, None
        try:
            # Not forever, since a library may swallow the cancellation that ends this.
            while self._tails.get(stream) is asyncio.current_task():
                if stream == "signals" and monotonic() >= renew_at:
                    await self._store.call("SET", prefix + "watched", 1, "EX", _WATCH_SECONDS)
                    renew_at = monotonic() + _WATCH_SECONDS / 6
                if position is None:
                    position = await records.last_id(self._store, self._ward, stream)
                    self._following.add(stream)
                    self._put(stream, Notice.RESYNCHRONISE)
                news = await self._store.wait_for({prefix + stream: position}, 2)
                if stream == "signals" and not (news or await self._store.call("EXISTS", prefix + stream)):
                    # It has expired. If the store's clock is put back, its next entries will have lower ids.
                    position = "0-0"
                for _, entries in news:
                    for entry_id, fields in entries:
                        position = entry_id.decode()
                        self._deliver(stream, position, fields)
        except StoreAway as error:
            self.failure = error
        except Exception as error:
            # Subscribers must not be left with heartbeats alone, so this too is an outage.
            log.exception("a stream could not be followed")
            self._metrics.faults.inc()
            self.failure = StoreAway(type(error).__name__)

    def _deliver(self, stream: Stream, cursor: str, fields: dict[bytes, bytes]) -> None:
        if stream == "events":
            self._put(stream, (cursor, fields[b"event"].decode(), fields[b"alarm"]))
            # Another replica has seen the store lose events, which these subscribers may have been sent.
            if fields[b"event"] == b"raised" and all(mark in fields[b"alarm"] for mark in _WARD_LOST_STATE):
                self._put(stream, Notice.RESYNCHRONISE)
        else:
            changes = msgpack.unpackb(fields[b"signals"], raw=True)
            self.publish_signals((keys.unescape(p), rows, None if c is False else c) for p, rows, c in changes if p)
