"""What a destination has yet to hear of a ward: a consumer group, with its name, on the ward's events.

qw:{WARD}:failing       the destinations whose alarm may be on
qw:{/}:destinations     when each destination was first configured, with its choice of wards
"""

import asyncio
import logging
import os
from typing import NamedTuple

import orjson

from service.delivery.notice import Notice
from service.settings.delivery import Destination
from service.store import keys
from service.store.connection import Script, Store
from service.wire import times

log = logging.getLogger(__name__)

_CLAIM, _RELEASE = Script("claim"), Script("release")
_SINCE = keys.SITE + "destinations"
_IDLE_SECONDS = 5
_TAKEN_SECONDS = 0.5


class Claim(NamedTuple):
    notice: Notice
    failing: bool


async def configured_since(store: Store, destination: Destination, now: int) -> int:
    """The time from which a destination is owed every event, also of wards that did not exist then."""
    field = orjson.dumps([destination.name, sorted(destination.wards or ())])
    await store.call("HSETNX", _SINCE, field, now)
    return int(await store.call("HGET", _SINCE, field) or now)


async def failing(store: Store, ward: str) -> set[str]:
    return {name.decode() for name in await store.call("SMEMBERS", keys.prefix(ward) + "failing")}


async def mark(store: Store, ward: str, name: str, *, failing: bool) -> None:
    await store.call("SADD" if failing else "SREM", keys.prefix(ward) + "failing", name)


class Outbox:
    def __init__(self, store: Store, ward: str, destination: Destination, since: int) -> None:
        self._store, self._ward, self._since = store, ward, since
        # An attempt may wait for its turn as long as it then takes.
        hold_ms = round((2 * destination.timeout_seconds + 1) * 1000)
        self._member = (destination.name, os.urandom(8).hex(), hold_ms)
        self._finished, self._holding = "", False
        self.idle = False

    async def claim(self) -> Claim | None:
        """The next event, which no other replica sends for now. With none, it waits a while for one."""
        store, age, self._holding = self._store, times.now() - self._since, True
        state, *rest = await store.run(_CLAIM, self._ward, *self._member, self._since, age, self._finished)
        self._finished, self._holding = "", state == b"event"
        self.idle = state == b"idle"
        if self._holding:
            fields = dict(zip(rest[1][::2], rest[1][1::2], strict=True))
            notice = Notice(self._ward, rest[0].decode(), fields[b"event"].decode(), orjson.loads(fields[b"alarm"]))
            return Claim(notice, bool(rest[2]))
        if self.idle:
            await store.wait_for({keys.prefix(self._ward) + "events": rest[0]}, _IDLE_SECONDS)
        elif state == b"taken":
            await asyncio.sleep(_TAKEN_SECONDS)
        else:
            log.error("ward %r: events expired before destination %s took them", self._ward, self._member[0])
        return None

    def finish(self, notice: Notice) -> None:
        """The next claim acknowledges it, in the same round trip."""
        self._finished = notice.cursor or ""

    async def release(self) -> None:
        """Leave the event to whichever replica asks first, as another may well reach the destination."""
        if self._finished:
            await self._store.call("XACK", keys.prefix(self._ward) + "events", self._member[0], self._finished)
        if self._holding:
            await self._store.run(_RELEASE, self._ward, *self._member)
        self._finished, self._holding = "", False
