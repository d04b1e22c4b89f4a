"""The engine's work by the clock: deadlines, outages, packing and expiry."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from time import monotonic

from alarms import Condition
from service.engine.core import Engine
from service.engine.jobs import Command, Result, is_answered
from service.engine.ward import Ward
from service.store import commits, history, keys, records
from service.store.commits import Write
from service.store.connection import StoreAway, StoreRefuses

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.2
# A ward is looked at this often even with no deadline near, as other replicas set deadlines too.
_SWEEP_SECONDS = 1.5
_RETRY_SECONDS = 0.3
# After an outage, other replicas get this long to write their backlogs before their beds are taken for silent.
_GRACE_SECONDS = 3
# Probes of a node that is down must leave connections for the wards on other nodes.
_CONCURRENT_PROBES = 8
_QUIET_MS = 3_000
_IDLE_MS = 600_000
_REMINDER_MS = 300_000


class Maintenance:
    def __init__(self, engine: Engine) -> None:
        self.engine, self.store = engine, engine.store
        self._ticking: set[tuple[str, str]] = set()
        self._sweeping: set[str] = set()
        self._adopted: set[str] = set()
        self._next_sweep: dict[str, float] = {}
        self._grace_until: dict[str, float] = {}
        self._probes = asyncio.Semaphore(_CONCURRENT_PROBES)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as self._tasks:
            for job, seconds in ((self._watch_wards, _TICK_SECONDS), (self.discover, 2), (self.pack, 0.5)):
                self._tasks.create_task(self._repeat(job, seconds))
            self._tasks.create_task(self._repeat(self.verify, 2))
            self._tasks.create_task(self._repeat(self.expire, min(60, self.store.log_ms / 2000)))

    async def discover(self) -> None:
        """Watch every ward in the store, so that a bed that was silent before this replica started still rings."""
        engine = self.engine
        engine.registered = set(await records.wards(self.store))
        for name in engine.registered:
            engine.ward(name)
        for ward in list(engine.wards.values()):
            if ward.name not in engine.registered and any(bed.version for bed in ward.patients.values()):
                await engine.register(ward)

    async def pack(self) -> None:
        unpacked = self.engine.unpacked
        while unpacked:
            ward, patient = next(iter(unpacked))
            del unpacked[ward, patient]
            if await history.pack(self.store, ward, patient):
                unpacked[ward, patient] = None
            else:
                # Beds that began together fill together, and are in no hurry.
                await asyncio.sleep(0.03)

    async def verify(self) -> None:
        """Serve each quiet patient whose stored version is not ours. That drops the copy, or mends the store.

        In an outage, a copy that another replica had overtaken would ring for nothing and show alarms long gone.
        """
        now = self.engine.clock()
        for ward in list(self.engine.wards.values()):
            if not ward.away and (quiet := [key for key, bed in ward.patients.items() if now - bed.used >= _QUIET_MS]):
                with contextlib.suppress(StoreAway):
                    for patient, version in zip(
                        quiet, await commits.versions(self.store, ward.name, quiet), strict=True
                    ):
                        if patient in ward.patients and ward.patients[patient].version != version:
                            self.engine.enqueue(ward, patient, [])

    async def expire(self) -> None:
        engine, now = self.engine, self.engine.clock()
        for ward in list(engine.wards.values()):
            if not ward.away:
                for patient, bed in list(ward.patients.items()):
                    # One with an alarm stays, since in an outage displays are told only of those in memory.
                    needed = bed.answered or bed.patient.board.alarms or patient in ward.serving
                    if now - bed.used > _IDLE_MS and not needed:
                        del ward.patients[patient]
                with contextlib.suppress(StoreAway):
                    await records.expire_logs(self.store, ward.name, now)

    async def _watch_wards(self) -> None:
        engine = self.engine
        for name, ward in list(engine.wards.items()):
            if ward.subscribers.failure and not ward.away:
                ward.lose_store(ward.subscribers.failure, engine.clock())
            if ward.away:
                self._tick_from_memory(ward, engine.clock())
            elif name in self.store.tally.lost:
                self._report_loss(ward)
            due = not ward.away and ward.next_deadline is not None and ward.next_deadline <= engine.clock()
            if name in self._sweeping or not (due or monotonic() >= self._next_sweep.get(name, 0)):
                continue
            used = ward.patients or ward.relayed or ward.subscribers.count or ward.away or name in engine.registered
            if used or engine.busy or name not in self._next_sweep:
                # A task each, so that a ward whose node is down holds up no other.
                self._sweeping.add(name)
                self._tasks.create_task(self._guarded(partial(self._sweep, ward)))
            else:
                del engine.wards[name], self._next_sweep[name]
                self._grace_until.pop(name, None)
                self._adopted.discard(name)

    def _report_loss(self, ward: Ward) -> None:
        self.store.tally.lost.discard(ward.name)
        log.error("ward %r: the store has lost writes that it had confirmed", ward.name)
        self.engine.metrics.losses.inc()
        self.engine.report_loss(ward, "the store lost its latest changes; check this ward's limits, pauses and alarms")
        for patient in ward.patients:
            self.engine.enqueue(ward, patient, [])
        ward.subscribers.follow_store()

    async def _sweep(self, ward: Ward) -> None:
        """Tick the patients whose deadline has come, or see to an outage."""
        now, pause = self.engine.clock(), _RETRY_SECONDS
        try:
            if ward.away:
                async with self._probes:
                    await self._recover(ward, self.engine.clock())
                pause = 0
                return
            if ward.name not in self._adopted:
                await self._adopt(ward, now)
            ward.next_deadline = None
            patients, later = await commits.due(self.store, ward.name, now)
            ward.expect(later)
            grace = monotonic() < self._grace_until.get(ward.name, 0)
            for patient in patients:
                if patient in ward.patients or not grace:
                    self._tick(ward, patient, now)
            if not patients:
                pause = _SWEEP_SECONDS
        except StoreAway as error:
            ward.lose_store(error, self.engine.clock())
        finally:
            self._next_sweep[ward.name] = monotonic() + pause
            self._sweeping.discard(ward.name)

    async def _adopt(self, ward: Ward, now: int) -> None:
        """Tick the patients who have no deadline, once, as the release that stored them may have set none for them."""
        prefix = keys.prefix(ward.name)
        stored = await self.store.call("HKEYS", prefix + "census")
        for patient in set(stored) - set(await self.store.call("ZRANGE", prefix + "deadlines", 0, -1)):
            self._tick(ward, keys.unescape(patient), now)
        self._adopted.add(ward.name)

    def _tick(self, ward: Ward, patient: str, now: int) -> None:
        key = (ward.name, patient)

        def finish(done: asyncio.Future[Result]) -> None:
            self._ticking.discard(key)
            done.exception()  # the patient may have been discharged meanwhile

        if key not in self._ticking:
            self._ticking.add(key)
            done = asyncio.get_running_loop().create_future()
            done.add_done_callback(finish)
            # Behind the patient's waiting samples, which arrived before it.
            self.engine.enqueue(ward, patient, [Command(lambda each: each.tick(now), done=done, at=now, ticks=True)])

    def _tick_from_memory(self, ward: Ward, now: int) -> None:
        for patient, bed in ward.patients.items():
            if (deadline := bed.due()) is not None and deadline <= now:
                self._tick(ward, patient, now)
        ward.board.tick(now, _REMINDER_MS)
        ward.announce()

    async def _recover(self, ward: Ward, now: int) -> None:
        if not ward.writable:
            try:
                # An empty commit, since a store that is full still answers reads.
                await commits.commit(self.store, ward.name, [], now)
            except StoreRefuses:
                if ward.patients or ward.subscribers.count:
                    await self._hold_alarming(ward, now)
                raise
            if ward.patients:
                await self.engine.register(ward)
            ward.writable = ward.readable = True
        unsaved = [patient for patient, bed in ward.patients.items() if bed.answered]
        for patient in unsaved:
            self.engine.enqueue(ward, patient, [])
        redoing = any(queue and is_answered(queue[0]) for queue in ward.queues.values())
        if unsaved or redoing:
            return
        ward.board.clear(None, Condition.STORE_UNAVAILABLE, self.engine.clock())
        ward.announce()
        events, audit = list(ward.events), list(ward.audit)
        await commits.commit(self.store, ward.name, [Write("", False, events=events, audit=audit)], now)
        del ward.events[: len(events)], ward.audit[: len(audit)]
        if ward.writable:
            ward.away_since = None
            self._grace_until[ward.name] = monotonic() + _GRACE_SECONDS
            ward.subscribers.follow_store()
            log.warning("ward %r: the store is back, and the backlog is written", ward.name)

    async def _hold_alarming(self, ward: Ward, now: int) -> None:
        """Load the beds that are silent or in alarm from a store that can only be read, as displays now see memory."""
        patients, _ = await commits.due(self.store, ward.name, now)
        _, alarms = await records.snapshot(self.store, ward.name)
        ward.readable = True
        for patient in {*patients, *(alarm["patient"] or "" for alarm in alarms)} - ward.patients.keys():
            self.engine.enqueue(ward, patient, [])

    async def _repeat(self, job: Callable[[], Awaitable[None]], seconds: float) -> None:
        while True:
            await self._guarded(job)
            await asyncio.sleep(seconds)

    async def _guarded(self, job: Callable[[], Awaitable[None]]) -> None:
        try:
            # An outage is reported by the sweeps, and the job is tried again.
            with contextlib.suppress(StoreAway):
                await job()
        except Exception:
            log.exception("maintenance failed")
            self.engine.metrics.faults.inc()
