"""One ward's alarms on their way to one destination: at least once, and in order."""

import asyncio
import logging
from contextlib import suppress
from dataclasses import dataclass, field
from time import monotonic

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from alarms import Condition, Patient, Priority
from service.delivery import outbox
from service.delivery.notice import Blame, Failure, Notice, Transport
from service.engine.core import Engine
from service.engine.jobs import Command
from service.settings.delivery import Destination
from service.store.connection import StoreAway
from service.wire import times
from service.wire.backoff import Backoff
from service.wire.documents import Document, alarm_document

log = logging.getLogger(__name__)

_LONGEST_WAIT_SECONDS = 10
_STORE_SECONDS = 0.5
# Even a plain rejection is put to the receiver this often and this long, in case it was a passing fault.
_REJECTIONS, _REJECTION_SECONDS = 3, 5


class DeliveryMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        self.attempts = Counter(
            "quietward_deliveries",
            "Attempts to send an alarm event: delivered, failed and to be repeated, or abandoned.",
            ("destination", "outcome"),
            registry=registry,
        )
        self.seconds = Histogram(
            "quietward_delivery_seconds",
            "From an alarm event's commit to its delivery.",
            ("destination",),
            registry=registry,
            buckets=(0.025, 0.1, 0.25, 1, 5, 30, 300, 3600),
        )
        self.stuck = Gauge(
            "quietward_delivery_stuck_wards",
            "Wards whose next event the destination has not taken.",
            ("destination",),
            registry=registry,
        )


@dataclass(slots=True)
class _Trouble:
    """The failures of one event. `refused` counts the latest that may be its own fault, from `refused_since`."""

    cursor: str | None
    since: float
    refused: int = 0
    refused_since: float = 0
    backoff: Backoff = field(default_factory=lambda: Backoff(0.2, _LONGEST_WAIT_SECONDS))


async def clear_alarm(engine: Engine, ward: str, name: str) -> None:
    now = engine.clock()
    command = Command(lambda own: own.board.clear(name, Condition.DESTINATION_DOWN, now), admits=True)
    if (await engine.command(ward, "", command)).durable:
        await outbox.mark(engine.store, ward, name, failing=False)


class Courier:
    def __init__(
        self,
        engine: Engine,
        ward: str,
        destination: Destination,
        transport: Transport,
        metrics: DeliveryMetrics,
        since: int,
    ) -> None:
        self._engine, self._ward, self._destination, self._name = engine, ward, destination, destination.name
        self._transport, self._metrics = transport, metrics
        self._outbox = outbox.Outbox(engine.store, ward, destination, since)
        self._trouble: _Trouble | None = None
        self._told_of_outage: str | None = None

    @property
    def stuck(self) -> bool:
        # Another replica may have got the event through.
        return self._trouble is not None and not self._outbox.idle

    async def run(self) -> None:
        while True:
            try:
                if claim := await self._outbox.claim():
                    await self._handle(*claim)
                await self._tell_of_outage()
            except StoreAway:
                await self._tell_of_outage()
                await asyncio.sleep(_STORE_SECONDS)
            except Exception:
                log.exception("ward %r: sending to destination %s failed", self._ward, self._name)
                self._engine.metrics.faults.inc()
                with suppress(Exception):
                    await self._ring("alarms are not getting through: an internal error, which is logged")
                await asyncio.sleep(_LONGEST_WAIT_SECONDS)

    async def leave(self) -> None:
        """After `run`, so that the next process need not wait for this one's claim to lapse."""
        with suppress(StoreAway):
            await self._outbox.release()

    def _wants(self, alarm: Document) -> bool:
        if alarm["condition"] == Condition.DESTINATION_DOWN and alarm["variable"] == self._name:
            return False
        # While that alarm lasts the others are held up, so every destination hears of it.
        outage = alarm["condition"] == Condition.STORE_UNAVAILABLE
        return outage or Priority(alarm["priority"]).rank >= self._destination.min_priority.rank

    async def _handle(self, notice: Notice, failing: bool) -> None:
        if self._wants(notice.alarm):
            began = monotonic()
            try:
                await self._transport.deliver(notice)
            except Failure as failure:
                await self._failed(notice, failure, began)
                return
            self._metrics.attempts.labels(self._name, "delivered").inc()
            self._metrics.seconds.labels(self._name).observe(max(times.now() - notice.time, 0) / 1000)
            if failing:
                await clear_alarm(self._engine, self._ward, self._name)
            if self._trouble:
                log.warning("ward %r: destination %s takes alarms again", self._ward, self._name)
        self._outbox.finish(notice)
        self._trouble = None

    async def _failed(self, notice: Notice, failure: Failure, began: float) -> None:
        trouble, now = self._trouble, monotonic()
        if trouble is None or trouble.cursor != notice.cursor:
            trouble = self._trouble = _Trouble(notice.cursor, began)
            log.warning("ward %r: destination %s: %s; trying again", self._ward, self._name, failure)
        if not trouble.refused:
            trouble.refused_since = now
        trouble.refused = 0 if failure.blame is Blame.RECEIVER else trouble.refused + 1
        patience = self._destination.give_up_seconds
        if failure.blame is Blame.MESSAGE:
            patience = min(patience, _REJECTION_SECONDS)
        if trouble.refused >= _REJECTIONS and now - trouble.refused_since >= patience:
            await self._abandon(notice, failure)
            return
        self._metrics.attempts.labels(self._name, "failed").inc()
        if now - trouble.since >= self._destination.down_seconds:
            await self._ring(f"alarms are not getting through: {failure}")
        await self._outbox.release()
        await asyncio.sleep(trouble.backoff.next())

    async def _abandon(self, notice: Notice, failure: Failure) -> None:
        alarm = notice.alarm
        audit = {
            "time": times.text(self._engine.clock()),
            "by": self._name,
            "action": "undelivered",
            "patient": alarm["patient"],
            "alarm": alarm["id"],
            "event": notice.change,
            "cursor": notice.cursor,
            "cause": str(failure),
        }
        if alarm["condition"] == Condition.DESTINATION_DOWN:
            # With no alarm, or two destinations could keep each other ringing for ever.
            await self._engine.command(self._ward, "", Command(lambda _: None, audit, admits=True))
        else:
            await self._ring(f"an alarm was refused, and is not sent again: {failure}", audit)
        log.error("ward %r: destination %s refuses event %s: %s", self._ward, self._name, notice.cursor, failure)
        self._metrics.attempts.labels(self._name, "abandoned").inc()
        self._outbox.finish(notice)
        self._trouble = None

    async def _ring(self, detail: str, audit: Document | None = None) -> None:
        now = self._engine.clock()

        def ring(own: Patient) -> None:
            if not own.board.ongoing(self._name, Condition.DESTINATION_DOWN):
                own.board.ring(self._name, Condition.DESTINATION_DOWN, Priority.MEDIUM, now, now, detail=detail)

        # The mark comes first, so that there is never an alarm that nobody knows to clear.
        await outbox.mark(self._engine.store, self._ward, self._name, failing=True)
        await self._engine.command(self._ward, "", Command(ring, audit, admits=True))

    async def _tell_of_outage(self) -> None:
        """Events wait for the store. That they do is told at once, from memory."""
        ward = self._engine.wards.get(self._ward)
        alarm = ward.board.ongoing(None, Condition.STORE_UNAVAILABLE) if ward else None
        if alarm and alarm.id != self._told_of_outage:
            with suppress(Failure):
                await self._transport.deliver(Notice(self._ward, None, "raised", alarm_document(alarm)))
                self._told_of_outage = alarm.id
