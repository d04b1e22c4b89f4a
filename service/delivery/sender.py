"""Sends one ward's alarms to one destination: at least once, in order for each alarm, and the most urgent first."""

import asyncio
import logging
from contextlib import suppress

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from alarms import Condition, Patient, Priority
from service.delivery import outbox, retries
from service.delivery.memory_outbox import MemoryOutbox
from service.delivery.notification import Failure, Notification, Transport
from service.delivery.queues import Claim, Queues, Settlement
from service.engine.core import Engine
from service.engine.jobs import Command
from service.engine.runtime import cancel_all
from service.settings.delivery import Destination
from service.store.connection import StoreAway
from service.wire import times
from service.wire.documents import Document

log = logging.getLogger(__name__)

# Events of the same urgency go side by side. A less urgent one waits for the one before it, and while the receiver is
# failing they all do, but for no longer than this.
_OVERTAKE_SECONDS = 0.2
# Starting a request takes the event loop about a millisecond, so other wards get it after this many.
_MOST_STARTED = 12
# Each failure in a row slows the attempts by this much, up to the limit, so that a dead receiver costs little.
_PACE_SECONDS, _SLOWEST_PACE_SECONDS = 0.002, 0.1
# An event that keeps failing lets the untried go first, so that no number of such events can keep them waiting.
_FAILURES_TO_GIVE_WAY = 3
_STORE_SECONDS = 0.5
_FAULT_SECONDS = 10
_RING_MS = 5000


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
            "Wards with an event that the destination has not taken.",
            ("destination",),
            registry=registry,
        )


async def clear_alarm(engine: Engine, ward: str, name: str) -> None:
    """End a destination's `destination_down`."""
    now = engine.clock()
    command = Command(lambda own: own.board.clear(name, Condition.DESTINATION_DOWN, now), admits=True)
    if (await engine.command(ward, "", command)).durable:
        await outbox.mark(engine.store, ward, name, failing=False)


class Sender:
    """It serves two sets of queues alike: `outbox` in the store, and `memory_outbox` for when the store is away."""

    def __init__(
        self,
        engine: Engine,
        ward: str,
        destination: Destination,
        transport: Transport,
        metrics: DeliveryMetrics,
        started_at: int,
    ) -> None:
        self._engine, self._ward, self.destination, self._name = engine, ward, destination, destination.name
        self._transport, self._metrics = transport, metrics
        self.outbox = outbox.Outbox(engine.store, ward, destination, started_at)
        self.memory_outbox = MemoryOutbox(engine, ward, destination)
        self._failures_in_a_row = 0
        self._failed = self._give_way = False
        self._rung_at: int | None = None

    @property
    def stuck(self) -> bool:
        # Another replica may have got the event through.
        return self._failed and not self.outbox.empty

    async def serve(self, queues: Queues) -> None:
        """Send from these queues until cancelled."""
        sending: set[asyncio.Task[None]] = set()
        last_urgency = 0
        try:
            while True:
                room = min(self._transport.at_once - len(sending), 1 if self._failures_in_a_row else _MOST_STARTED)
                if not room:
                    await asyncio.wait(sending, return_when=asyncio.FIRST_COMPLETED)
                elif claims := await self._claim(queues, room):
                    if sending and claims[0].urgency > last_urgency:
                        await asyncio.wait(sending, timeout=_OVERTAKE_SECONDS)
                    last_urgency = claims[0].urgency
                    for claim in claims:
                        sending.add(task := asyncio.create_task(self._send(queues, claim)))
                        task.add_done_callback(sending.discard)
                    if self._failures_in_a_row:
                        await asyncio.wait([task], timeout=_OVERTAKE_SECONDS)
                        await asyncio.sleep(min(self._failures_in_a_row * _PACE_SECONDS, _SLOWEST_PACE_SECONDS))
                    await asyncio.sleep(0)
        finally:
            await cancel_all(sending)

    async def _claim(self, queues: Queues, most: int) -> list[Claim]:
        try:
            claims = await queues.claim(most, untried_first=self._give_way)
        except StoreAway:
            await asyncio.sleep(_STORE_SECONDS)
        except Exception:
            await self._report_fault()
            await asyncio.sleep(_FAULT_SECONDS)
        else:
            self._failed &= not (queues is self.outbox and self.outbox.empty)
            return claims
        return []

    async def _send(self, queues: Queues, claim: Claim) -> None:
        """Try one event. A claim that cannot be settled lapses, and the event is then sent again."""
        try:
            if times.now() - claim.notification.time > self._engine.store.log_ms:
                log.error("ward %r: an event expired before destination %s took it", self._ward, self._name)
                await queues.settle(claim, Settlement.DROPPED)
            elif failure := await self._attempt(queues, claim):
                await self._retry(queues, claim, failure)
            elif await queues.settle(claim, Settlement.TAKEN):
                log.warning("ward %r: destination %s takes alarms again", self._ward, self._name)
                self._rung_at = None
                await clear_alarm(self._engine, self._ward, self._name)
        except StoreAway:
            pass
        except Exception:
            await self._report_fault()

    async def _attempt(self, queues: Queues, claim: Claim) -> Failure | None:
        notification = claim.notification
        try:
            await self._transport.deliver(notification)
        except Failure as failure:
            return failure
        except asyncio.CancelledError:
            # So that the next process need not wait for the claim to lapse.
            with suppress(StoreAway):
                await queues.settle(claim, Settlement.RELEASED)
            raise
        except Exception:
            await self._report_fault()
            return Failure("an internal error, which is logged")
        self._failures_in_a_row = 0
        if queues is self.outbox and not notification.push:
            self.memory_outbox.note_sent(notification.alarm)
        self._metrics.attempts.labels(self._name, "delivered").inc()
        self._metrics.seconds.labels(self._name).observe(max(times.now() - notification.time, 0) / 1000)
        return None

    async def _retry(self, queues: Queues, claim: Claim, failure: Failure) -> None:
        if not self._failed:
            log.warning("ward %r: destination %s: %s; trying again", self._ward, self._name, failure)
        self._failed, self._failures_in_a_row = True, self._failures_in_a_row + 1
        self._give_way = claim.history.failures >= _FAILURES_TO_GIVE_WAY
        now, patience = times.now(), self.destination.give_up_seconds * 1000
        retry = retries.after_failure(
            claim.history, failure, claim.urgency, now, taken_at=claim.taken_at, give_up_ms=patience
        )
        self._metrics.attempts.labels(self._name, "failed" if retry else "abandoned").inc()
        # In an outage the ward has that alarm already, and the store will offer the event again.
        stored = queues is self.outbox
        if stored and retry is None:
            await self._abandon(claim.notification, failure)
        await queues.settle(claim, retry or Settlement.DROPPED)
        # A wait that the receiver has asked for counts at once, as no attempt will fail meanwhile to say so.
        until = retry.at if retry and failure.retry_after_ms else now
        down = retry and until - retry.history.since >= self.destination.down_seconds * 1000
        # Again now and then, as another replica may have cleared it.
        if stored and down and (self._rung_at is None or now - self._rung_at >= _RING_MS):
            self._rung_at = now
            await self._ring(f"alarms are not getting through: {failure}")

    async def _abandon(self, notification: Notification, failure: Failure) -> None:
        alarm = notification.alarm
        audit = {
            "time": times.text(self._engine.clock()),
            "by": self._name,
            "action": "undelivered",
            "patient": alarm["patient"],
            "alarm": alarm["id"],
            "event": notification.change,
            "cursor": notification.cursor,
            "cause": str(failure),
        }
        if alarm["condition"] == Condition.DESTINATION_DOWN:
            # With no alarm, or two destinations could keep each other ringing for ever.
            await self._engine.command(self._ward, "", Command(lambda _: None, audit, admits=True))
        else:
            # A high one stays until it is seen. Otherwise the next event to get through would take it away at once.
            is_test_page = alarm["id"] is None
            priority = Priority.HIGH if notification.urgency == 1 and not is_test_page else Priority.MEDIUM
            what = f"an alarm of {alarm['bed'] or alarm['patient'] or 'the ward'}"
            if notification.push:
                what = f"a push to {notification.push.person}"
            await self._ring(f"{what} was refused, and is not sent again: {failure}", audit, priority)
        log.error("ward %r: destination %s refuses event %s: %s", self._ward, self._name, notification.cursor, failure)

    async def _report_fault(self) -> None:
        log.exception("ward %r: sending to destination %s failed", self._ward, self._name)
        self._engine.metrics.faults.inc()
        with suppress(Exception):
            await self._ring("alarms are not getting through: an internal error, which is logged")

    async def _ring(self, detail: str, audit: Document | None = None, priority: Priority = Priority.MEDIUM) -> None:
        now = self._engine.clock()

        def ring(own: Patient) -> None:
            ongoing = own.board.ongoing(self._name, Condition.DESTINATION_DOWN)
            if not ongoing or ongoing.priority.rank < priority.rank:
                own.board.ring(self._name, Condition.DESTINATION_DOWN, priority, now, now, detail=detail)

        # The mark comes first, so that there is never an alarm that nobody knows to clear.
        await outbox.mark(self._engine.store, self._ward, self._name, failing=True)
        await self._engine.command(self._ward, "", Command(ring, audit, admits=True))
