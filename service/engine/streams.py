"""What a subscriber is sent, whatever carries it."""

import re
from collections.abc import AsyncGenerator, AsyncIterator, Iterator
from contextlib import aclosing
from time import monotonic
from typing import Any, NamedTuple

import orjson

from alarms import Change
from service.engine import queries
from service.engine.core import Engine
from service.engine.subscribers import Notice, Stream
from service.engine.ward import Ward
from service.store import records
from service.store.connection import StoreAway
from service.wire import times
from service.wire.documents import Document, with_soundings
from service.wire.errors import Refusal

HEARTBEAT_SECONDS = 2
# Cursors are times by the store's clock, which may differ from ours.
_CLOCK_MARGIN_MS = 60_000


class TooSlow(Exception):
    """The subscriber fell too far behind, and must connect again with its cursor."""


class Outgoing(NamedTuple):
    type: str
    cursor: str | None
    text: str


def check_cursor(cursor: str | None, field: str = "after") -> str | None:
    if cursor and not re.fullmatch(r"[0-9]{1,18}(-[0-9]{1,18})?", cursor):
        raise Refusal(422, "expected the cursor of an earlier message, such as 1772359200000-0", field)
    return cursor or None


class _Subscription:
    """Where one subscriber stands: their cursor, and the soundings of each alarm that they show."""

    def __init__(self, engine: Engine, ward: Ward, cursor: str | None) -> None:
        self.engine, self.ward, self.cursor = engine, ward, cursor
        self.shown: dict[str, int] = {}
        # Sent while the store was away, and not worth repeating once it has them.
        self.sent_locally: set[tuple[str, bytes]] = set()

    def event(self, cursor: str | None, change: str, alarm: bytes) -> Iterator[Outgoing]:
        if cursor is None:
            # Only a raise can come both from `unheard` and from its round. A reminder may well equal an earlier one.
            repeat = change == Change.RAISED and (change, alarm) in self.sent_locally
            self.sent_locally.add((change, alarm))
        else:
            repeat = _order(cursor) <= _order(self.cursor or "0") or (change, alarm) in self.sent_locally
            self.cursor = max(cursor, self.cursor or "0", key=_order)
        if not repeat:
            document = with_soundings(orjson.loads(alarm))
            self.shown[document["id"]] = document["soundings"]
            if not document["shown"]:
                del self.shown[document["id"]]
            yield _message("alarm", self.cursor, event=change, alarm=document, **self.silence())

    def silence(self) -> Document:
        """What every message says while the ward is in a silent trial. Without it, a subscriber must sound."""
        until = self.ward.silent_until(self.engine.clock())
        return {} if until is None else {"silent_until": times.text(until)}

    def unheard(self) -> Iterator[Outgoing]:
        """Alarms in memory that the store did not get to pass on."""
        for alarm in self.ward.held_alarms():
            heard = self.shown.get(alarm["id"], 0)
            if heard < alarm["soundings"]:
                yield from self.event(None, Change.ESCALATED if heard else Change.RAISED, orjson.dumps(alarm))

    async def resynchronise(self) -> AsyncIterator[Outgoing]:
        ward, store = self.ward, self.engine.store
        try:
            if not ward.away:
                await ward.read_trial()
                latest, alarms = await records.snapshot(store, ward.name)
                while self.cursor and _order(self.cursor) < _order(latest):
                    if not (missed := await records.events(store, ward.name, self.cursor, latest)):
                        break
                    for message in [message for event in missed for message in self.event(*event)]:
                        yield message
                self.cursor = latest
                self.sent_locally.clear()
        except StoreAway as error:
            ward.lose_store(error, self.engine.clock())
        if ward.away_since is not None:
            self.cursor, alarms = self.cursor or f"{max(ward.away_since - _CLOCK_MARGIN_MS, 0)}-0", ward.held_alarms()
        alarms = queries.by_urgency(alarms)
        self.shown = {alarm["id"]: alarm["soundings"] for alarm in alarms}
        yield _message("snapshot", self.cursor, alarms=alarms, **self.silence())


async def alarm_messages(
    engine: Engine, name: str, after: str | None, silent: bool = False
) -> AsyncGenerator[Outgoing]:
    """The events after a cursor, a snapshot, and then events and heartbeats; and the same after each outage.

    A `silent` subscriber only shows alarms, and so does not count as somebody listening to the ward.
    """
    subscription = _Subscription(engine, engine.ward(name), after)
    async with aclosing(_items(engine, subscription.ward, "events", listens=not silent)) as items:
        async for item in items:
            if item is None:
                yield _heartbeat(engine, **subscription.silence())
            elif item is Notice.RESYNCHRONISE:
                async for message in subscription.resynchronise():
                    yield message
            else:
                for message in subscription.unheard() if item is Notice.REVIEW else subscription.event(*item):
                    yield message


async def signal_messages(engine: Engine, name: str) -> AsyncGenerator[Outgoing]:
    """The census, and then samples, changes to the census and heartbeats."""
    async with aclosing(_items(engine, engine.ward(name), "signals", listens=False)) as items:
        async for item in items:
            if item is None:
                yield _heartbeat(engine)
            elif item is Notice.RESYNCHRONISE:
                yield _message("census", None, patients=await queries.patients(engine, name))
            else:
                yield Outgoing("signals", None, item)


async def _items(engine: Engine, ward: Ward, stream: Stream, *, listens: bool) -> AsyncGenerator[Any]:
    """An inbox's items from its first RESYNCHRONISE on, and None when a heartbeat is due."""
    if sum(each.subscribers.count for each in engine.wards.values()) >= engine.settings.max_subscribers:
        raise Refusal(503, f"this replica has its most subscribers, {engine.settings.max_subscribers}")
    with ward.subscribers.subscribe(stream, listens=listens) as inbox:
        while not inbox.items or inbox.items.popleft() is not Notice.RESYNCHRONISE:
            if inbox.overflowed:
                raise TooSlow
            await inbox.wait(HEARTBEAT_SECONDS)
        yield Notice.RESYNCHRONISE
        beat_at = monotonic() + HEARTBEAT_SECONDS
        while True:
            await inbox.wait(max(beat_at - monotonic(), 0.001))
            if inbox.overflowed:
                raise TooSlow
            if inbox.items:
                yield inbox.items.popleft()
            if monotonic() >= beat_at:
                beat_at = monotonic() + HEARTBEAT_SECONDS
                # A heartbeat says that alarms would be heard, so an engine that is not working sends none.
                if engine.ready and not engine.stalled:
                    yield None


def _order(cursor: str) -> tuple[int, int]:
    time, _, sequence = cursor.partition("-")
    return int(time), int(sequence or 0)


def _heartbeat(engine: Engine, **fields: Any) -> Outgoing:
    return _message("heartbeat", None, time=times.text(engine.clock()), **fields)


def _message(kind: str, cursor: str | None, **fields: Any) -> Outgoing:
    document: Document = {"type": kind, **({"cursor": cursor} if cursor else {}), **fields}
    return Outgoing(kind, cursor, orjson.dumps(document).decode())
