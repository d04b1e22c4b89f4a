"""What a destination has yet to hear of the alarms that this process raised while the store was away.

The store gets the same events when it returns, and the destination then hears them again.
"""

import asyncio
import heapq
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field

from alarms import Change, Condition
from service.delivery.notification import Notification
from service.delivery.outbox import Outbox
from service.delivery.queues import Claim, Settlement
from service.delivery.retries import FailureHistory, Retry
from service.engine.core import Engine
from service.settings.delivery import Destination
from service.wire import times
from service.wire.documents import Document, rank, soundings

_WAIT_SECONDS = 0.1
# If a receiver is down as well, an alarm's latest events are the ones that matter.
_MOST_EVENTS = 20
_MOST_REMEMBERED = 10_000


@dataclass(slots=True)
class _Queue:
    """One alarm's events. `sending` is the one that has been taken from them, and `due` when to try it again."""

    events: deque[Notification] = field(default_factory=lambda: deque(maxlen=_MOST_EVENTS))
    sending: Notification | None = None
    held: bool = False
    history: FailureHistory | None = None
    due: int = 0

    @property
    def urgency(self) -> int:
        return min(notification.urgency for notification in (self.sending, *self.events) if notification)


class MemoryOutbox:
    """Queues in memory, which are served by the same rules as the outbox in the store."""

    def __init__(self, engine: Engine, ward: str, destination: Destination) -> None:
        self._engine, self._ward, self._destination = engine, ward, destination
        self._queues: dict[str, _Queue] = {}
        self._filled = asyncio.Event()
        self._taken_at = self._rest_until = 0
        # By alarm: the soundings that this process has sent or queued, and what it has queued in this outage.
        self._soundings: dict[str, int] = {}
        self._told: dict[str, Document] = {}

    def note_sent(self, alarm: Document) -> None:
        """Remember an alarm that the destination has, so that an outage does not send it again."""
        self._soundings.pop(alarm["id"], None)
        if alarm["shown"]:
            self._soundings[alarm["id"]] = soundings(alarm)
        if len(self._soundings) > _MOST_REMEMBERED:
            del self._soundings[next(iter(self._soundings))]

    def add(self, change: str, alarm: Document) -> None:
        first = alarm["id"] not in self._soundings
        if change in (Change.RAISED, Change.ESCALATED) and alarm["soundings"] <= self._soundings.get(alarm["id"], 0):
            return  # it has that sounding already
        if not first or self._wants(alarm):
            self.note_sent(alarm)
            self._told[alarm["id"]] = alarm
            self._queue(change, alarm, first=first)

    def add_push(self, push: Notification) -> None:
        """Queue a push in place of any that still waits for the same call and person."""
        queue = self._queues.setdefault(push.key, _Queue())
        queue.events.clear()
        if not queue.held:
            queue.sending, queue.due = None, 0
        queue.events.append(push)
        self._filled.set()

    def drop_pushes(self) -> None:
        """Leave the pushes to the store, which is back. Escalation queues the latest of each there."""
        self._queues.clear()

    def catch_up(self, alarms: list[Document]) -> None:
        """Add the sounding alarms that the destination may lack, as the store may have gone before they were sent."""
        for alarm in alarms:
            if alarm["acknowledged_by"] is None:
                self.add("escalated" if alarm["id"] in self._soundings else "raised", alarm)

    async def hand_over(self, outbox: Outbox) -> None:
        """Leave the alarms to the store, which is back, but end those that it no longer shows.

        It may never have got one, and it tells a step of escalation only about the alarms that were paged.
        """
        for alarm_id, alarm in list(self._told.items()):
            stored = await outbox.follow(alarm)
            if self._told[alarm_id] is not alarm:
                continue  # the store has gone again
            del self._told[alarm_id]
            if unsent := self._queues.pop(alarm_id, None):
                # So that it is sent from here after all, should the store go again first.
                self._soundings.pop(alarm_id, None)
            ended = {**alarm, "cleared_at": alarm["cleared_at"] or times.text(self._engine.clock()), "shown": False}
            if not (stored or ended)["shown"] and (alarm["shown"] or unsent):
                self._queue("cleared", stored or ended, first=False)

    async def claim(self, most: int, *, untried_first: bool) -> list[Claim]:
        now, ward = times.now(), self._engine.wards.get(self._ward)
        # Once the backlog is being written, an old event from here could follow a newer one from the store.
        stale = self._told if ward and ward.writable else {}
        ready = [each for key, each in self._queues.items() if not (each.held or each.due > now or key in stale)]
        if now < self._rest_until:
            ready = [queue for queue in ready if queue.urgency == 1 and not queue.history]
        if not ready:
            self._filled.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._filled.wait(), _WAIT_SECONDS if self._queues else None)
            return []
        chosen = heapq.nsmallest(most, ready, key=lambda each: (untried_first and each.due > 0, each.urgency, each.due))
        return [self._hold(queue, now) for queue in chosen if queue.urgency == chosen[0].urgency]

    def _hold(self, queue: _Queue, now: int) -> Claim:
        ward = self._engine.wards.get(self._ward)
        notification = queue.sending = queue.sending or queue.events.popleft()
        queue.held = True
        if (
            ward
            and not notification.push
            and notification.alarm["patient"]
            and (bed := ward.patients.get(notification.alarm["patient"]))
        ):
            notification = notification.about(bed.patient.document())
        return Claim(notification, queue.urgency, queue.history or FailureHistory(now), self._taken_at)

    async def settle(self, claim: Claim, outcome: Settlement | Retry) -> bool:
        queue = self._queues.get(claim.notification.key)
        if not (queue and queue.sending and queue.sending.id == claim.notification.id):
            return False  # it was handed over meanwhile
        queue.held = False
        if isinstance(outcome, Retry):
            queue.history, queue.due = outcome.history, outcome.at
            self._rest_until = outcome.rest_until or self._rest_until
        elif outcome is not Settlement.RELEASED:
            queue.sending, queue.history, queue.due = None, None, 0
            self._taken_at = times.now() if outcome is Settlement.TAKEN else self._taken_at
            if not queue.events:
                del self._queues[claim.notification.key]
        return False

    def _queue(self, change: str, alarm: Document, *, first: bool) -> None:
        notification = Notification(self._ward, None, change, alarm, times.now(), first)
        queue = self._queues.setdefault(alarm["id"], _Queue())
        if queue.sending and notification.urgency < queue.urgency:
            queue.due = 0
        queue.events.append(notification)
        self._filled.set()

    def _wants(self, alarm: Document) -> bool:
        if alarm["condition"] == Condition.DESTINATION_DOWN and alarm["variable"] == self._destination.name:
            return False
        outage = alarm["condition"] == Condition.STORE_UNAVAILABLE
        return outage or rank(alarm) >= self._destination.min_priority.rank
