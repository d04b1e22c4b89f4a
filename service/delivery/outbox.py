"""What a destination has yet to hear of a ward, as the store holds it.

A consumer group with the destination's name is its place in the ward's events. From there each event joins the queue
of its alarm, and the alarms are served by urgency. Under `qw:{WARD}:`,

outbox:NAME            each alarm's queue, by id: its events, its urgency, who is sending it, and its failures
outbox:NAME:due        the alarms, scored 1e13 x urgency + when each is due, or + a serial number if it is untried
outbox:NAME:failing    the alarms whose next event has failed
outbox:NAME:told       the alarms that the destination will take to be on, and the soundings of each at its first event
outbox:NAME:pages      the alarms with which escalation calls the destination, and the id of each one's call
outbox:NAME:state      the serial number, the last claim and delivery, and any rest that the receiver has asked for
failing                the destinations whose `destination_down` may be on

A push service has an outbox too. Escalation fills it, with a queue for each call and person.
`qw:{/}:destinations` has when each destination was first configured, with its choice of wards.
"""

import os
from collections.abc import Sequence
from dataclasses import replace

import orjson

from service.delivery.notification import Notification, Push
from service.delivery.queues import Claim, Settlement
from service.delivery.retries import FailureHistory, Retry
from service.settings.delivery import Destination
from service.store import keys, records
from service.store.connection import Script, Store
from service.wire import times
from service.wire.documents import Document

_COLLECT, _CLAIM, _SETTLE = (Script(f"delivery/{name}") for name in ("collect", "claim", "settle"))
_CHANGES = "escalation:changes"
_SINCE = keys.SITE + "destinations"
# With events waiting, another replica may let go of one at any time.
_IDLE_SECONDS, _BUSY_SECONDS = 5, 0.25


async def configured_since(store: Store, destination: Destination, now: int) -> int:
    """The time from which a destination is owed every event, also of wards that did not exist then."""
    field = orjson.dumps([destination.name, sorted(destination.wards or ())])
    await store.call("HSETNX", _SINCE, field, now)
    return int(await store.call("HGET", _SINCE, field) or now)


async def failing(store: Store, ward: str) -> set[str]:
    return {name.decode() for name in await store.call("SMEMBERS", keys.prefix(ward) + "failing")}


async def mark(store: Store, ward: str, name: str, *, failing: bool) -> None:
    await store.call("SADD" if failing else "SREM", keys.prefix(ward) + "failing", name)


async def told(store: Store, ward: str, name: str) -> dict[str, int]:
    """The alarms that a destination takes to be on, and how often each had sounded when it first heard of it."""
    stored = await store.call("HGETALL", _told(ward, name))
    return {alarm_id.decode(): int(count) for alarm_id, count in stored.items()}


def streams_of_news(ward: str, ends: Sequence[bytes]) -> dict[str, bytes]:
    """The keys of a ward's events and of escalation's changes, with the ends of both as the scripts give them."""
    return dict(zip((keys.prefix(ward) + name for name in ("events", _CHANGES)), ends, strict=True))


def stored_push(notification: Notification) -> tuple[str, str, Document]:
    """A push as `write_calls.lua` queues it: its service, its queue and its event."""
    event = {
        name: getattr(notification, name) for name in ("cursor", "change", "time", "first", "call", "urgency", "push")
    }
    return (
        notification.the_push.service,
        notification.key,
        {**event, "alarm": orjson.dumps(notification.alarm).decode()},
    )


def _told(ward: str, name: str) -> str:
    return f"{keys.prefix(ward)}outbox:{name}:told"


class Outbox:
    """The queues that all replicas share. `started_at` is when this process began to serve the destination."""

    def __init__(self, store: Store, ward: str, destination: Destination, started_at: int) -> None:
        self._store, self._ward, self._destination, self._started_at = store, ward, destination, started_at
        self._since: int | None = None
        self.empty = True

    async def claim(self, most: int, *, untried_first: bool) -> list[Claim]:
        store, ends = self._store, await self._collect()
        # An attempt may wait for its turn as long as it then takes.
        token, hold_ms = os.urandom(8).hex(), round((2 * self._destination.timeout_seconds + 1) * 1000)
        now = times.now()
        terms = (self._destination.name, token, hold_ms, int(untried_first), most, now)
        wait_ms, taken_at, claimed = await store.run(_CLAIM, self._ward, *terms)
        self.empty = wait_ms == -1
        if not claimed:
            await store.wait_for(ends, _IDLE_SECONDS if self.empty else min(wait_ms / 1000, _BUSY_SECONDS))
            return []
        notifications = await self._up_to_date([self._notification(orjson.loads(event)) for event, _, _ in claimed])
        return [
            Claim(
                each,
                urgency,
                FailureHistory(**orjson.loads(failed)) if failed else FailureHistory(now),
                taken_at,
                token,
            )
            for each, (_, urgency, failed) in zip(notifications, claimed, strict=True)
        ]

    async def settle(self, claim: Claim, outcome: Settlement | Retry) -> bool:
        terms: tuple[object, ...] = (str(outcome),)
        if isinstance(outcome, Retry):
            terms = ("failed", orjson.dumps(outcome.history), outcome.at, outcome.rest_until)
        about = (self._destination.name, claim.token, claim.notification.key)
        return bool(await self._store.run(_SETTLE, self._ward, *about, *terms, times.now()))

    async def follow(self, alarm: Document) -> Document | None:
        """Have the destination hear what becomes of an alarm that it was sent in an outage. Gives its stored state."""
        told = _told(self._ward, self._destination.name)
        # Marked first, so that an end is either seen here or collected.
        marked = await self._store.call("HSETNX", told, alarm["id"], alarm["soundings"])
        stored = await records.alarm(self._store, self._ward, alarm["id"])
        if marked and not (stored and stored["shown"]):
            await self._store.call("HDEL", told, alarm["id"])
        return stored

    async def _collect(self) -> dict[str, bytes]:
        """Queue the ward's new events. Gives the streams that may bring more, and where each of them ends."""
        store, destination, ends = self._store, self._destination, list[bytes]()
        if destination.is_push_service:
            last = await records.last_id(store, self._ward, "escalation:changes")
            return {keys.prefix(self._ward) + _CHANGES: last.encode()}
        since = self._since = self._since or await configured_since(store, destination, self._started_at)
        while not ends:
            terms = (destination.min_priority.value, since, times.now() - since, store.log_ms, times.now())
            ends = await store.run(_COLLECT, self._ward, destination.name, *terms)
        return streams_of_news(self._ward, ends)

    def _notification(self, event: Document) -> Notification:
        alarm, cursor = orjson.loads(event["alarm"]), event["cursor"]
        time = event.get("time") or int(cursor.partition("-")[0])
        notification = Notification(self._ward, cursor, event["change"], alarm, time, event["first"], event.get("call"))
        return replace(notification, push=Push(**event["push"])) if "push" in event else notification

    async def _up_to_date(self, notifications: list[Notification]) -> list[Notification]:
        """The notifications with their patients' present beds and standbys. A push is worded when it is queued."""
        if self._destination.is_push_service:
            return notifications
        ids = [keys.escape(each.alarm["patient"] or "") for each in notifications]
        patients = await self._store.call("HMGET", keys.prefix(self._ward) + "census", *ids)
        return [
            each.about(orjson.loads(patient)) if patient and each.alarm["patient"] else each
            for each, patient in zip(notifications, patients, strict=True)
        ]
