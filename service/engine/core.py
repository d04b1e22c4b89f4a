"""The engine: a queue for each patient, served in rounds."""

import asyncio
from collections.abc import Callable, Sequence
from itertools import islice
from time import monotonic
from typing import Any

from alarms import Row, Site
from alarms.durations import NEVER
from service.engine.jobs import Command, PendingReceipt, Result, Sample, is_answered
from service.engine.queues import Queues
from service.engine.rounds import Round
from service.engine.ward import Ward
from service.engine.work import PatientWork
from service.settings import Settings
from service.store.connection import Store
from service.wire import samples, times
from service.wire.documents import Document
from service.wire.errors import Refusal
from service.wire.metrics import Metrics

# A round's rows are shared among its patients, so one who is catching up delays the others by a round at most.
_ROUND_ROWS = 500
# A round of new or alarming patients holds the event loop, and so every other ward, for about 0.4 ms a patient.
_ROUND_PATIENTS = 100
_ROUND_BACKLOG = 20_000
# When many are sending, a round waits to fill: its cost is mostly fixed.
_ROUND_SECONDS = 0.02
# While one round waits for the kernels or the store, the next has the event loop.
_CONCURRENT_ROUNDS = 3
_PARSE_SLICE = 1000
# A full queue refuses large batches first, as those are catching up and the small ones are live.
_SMALL_BATCH = 500
_STALLED_SECONDS = 20


class Engine(Queues):
    """The way in for samples and commands, and the loop that serves them in rounds.

    Once it is `closing`, it finishes what it has and refuses further samples.
    """

    def __init__(
        self, settings: Settings, store: Store, metrics: Metrics, clock: Callable[[], int] = times.now
    ) -> None:
        super().__init__(settings, store, metrics, clock)
        self.ready = self.closing = False
        self._lines = {small: asyncio.Lock() for small in (True, False)}
        # When each of the rounds that are under way began.
        self._rounds: dict[Round, float] = {}
        metrics.patients.set_function(lambda: sum(len(ward.patients) for ward in self.wards.values()))
        metrics.wards_away.set_function(lambda: sum(ward.away for ward in self.wards.values()))
        metrics.ready.set_function(lambda: self.ready and not self.stalled)
        for cause in ("backlog", "queue"):
            # From zero, or Prometheus would not see the first increase.
            metrics.refusals.labels(cause)
        metrics.clock_step.set_function(lambda: self.clock.step_ms / 1000)
        metrics.workers.set(settings.workers)
        metrics.queued.set_function(lambda: self.queued)
        metrics.backlog.set_function(lambda: self.backlog)
        self._outcomes = {name: metrics.samples.labels(name) for name in ("accepted", "duplicate", "late", "rejected")}

    @property
    def busy(self) -> bool:
        return bool(self._waiting or self._rounds)

    @property
    def stalled(self) -> bool:
        return any(monotonic() - began > _STALLED_SECONDS for began in list(self._rounds.values()))

    async def submit(self, name: str, batch: Sequence[Any]) -> "asyncio.Future[Document]":
        """Queue samples in their wire form, in order. The future has the receipt, once they are committed."""
        self._check_room(name, len(batch))
        pending, now = PendingReceipt(), self.clock()
        catalogue = self.settings.site.catalogue
        patients: dict[str, list[Sample]] = {}
        row = None
        for index, sample in enumerate(batch):
            patient, row, fault = samples.parse_sample(sample, catalogue, now)
            if fault:
                pending.rejected[index] = fault
            if row:
                patients.setdefault(patient, []).append((row, pending, index))
            if index % _PARSE_SLICE == _PARSE_SLICE - 1:
                await asyncio.sleep(0)
        return self._queue(name, patients, pending, row)

    async def submit_rows(
        self, name: str, rows: Sequence[tuple[str, Row]], *, admits: bool = True
    ) -> "asyncio.Future[Document]":
        """As `submit`, for a gateway that has checked its own rows. Each comes with its patient's id.

        A row needs at least one value, named as in the catalogue. Its `received` is set here. Without `admits`,
        the rows of a patient who is not in the ward go to history only.
        """
        self._check_room(name, len(rows))
        pending, now = PendingReceipt(admits=admits), self.clock()
        patients: dict[str, list[Sample]] = {}
        for index, (patient, row) in enumerate(rows):
            row.received = now
            patients.setdefault(patient, []).append((row, pending, index))
        return self._queue(name, patients, pending, rows[-1][1] if rows else None)

    def _queue(
        self, name: str, patients: dict[str, list[Sample]], pending: PendingReceipt, last: Row | None
    ) -> "asyncio.Future[Document]":
        if patients:
            ward = self.ward(name)
            for patient, jobs in patients.items():
                if untimed := [row for row, _, _ in jobs if self._is_timed_by_arrival(row)]:
                    samples.time_by_arrival(untimed)
                pending.open += len(jobs)
                self.enqueue(ward, patient, jobs)
        pending.done.add_done_callback(lambda _: self._observe(pending, last))
        pending.settle()
        return pending.done

    async def room(self, size: int) -> None:
        """Wait until the queue would take a batch. A sender who pipelines must be slowed rather than refused.

        Their next message could otherwise overtake the refused one, which would then be late and never alarm.
        """
        line = self._lines[size <= _SMALL_BATCH]
        if self._is_full(size) or line.locked():
            self.metrics.slowed.inc()
            # In turn, or the same senders would always get the room and others none.
            async with line:
                while self._is_full(size) and not self.closing:  # noqa: ASYNC110
                    await asyncio.sleep(_ROUND_SECONDS)

    async def ingest(self, name: str, batch: Sequence[Any]) -> Document:
        """`submit`, and wait for the receipt."""
        return await (await self.submit(name, batch))

    async def command(self, name: str, patient: str, command: Command, *, in_order: bool = False) -> Result:
        """Change a patient: ahead of their waiting samples, unless `in_order`."""
        command.done = asyncio.get_running_loop().create_future()
        ward = self.ward(name)
        if in_order or not (queue := ward.queues.get(patient)):
            self.enqueue(ward, patient, [command])
        else:
            # Never ahead of an earlier command or a backlog, which would then undo it.
            earlier = (at for at, job in enumerate(queue, 1) if isinstance(job, Command) or is_answered(job))
            queue.insert(max(earlier, default=0), command)
            self.queued += 1
        return await command.done

    async def run(self) -> None:
        """Compile the filters in use, and then serve until cancelled."""
        try:
            await asyncio.get_running_loop().run_in_executor(self._kernels, compile_kernels, self.settings.site)
            self.ready = True
            async with asyncio.TaskGroup() as tasks:
                while True:
                    await self._wake.wait()
                    self._wake.clear()
                    while len(self._rounds) < _CONCURRENT_ROUNDS and (work := self._take_round()):
                        this = Round(self, work)
                        self._rounds[this] = monotonic()
                        tasks.create_task(self._serve(this))
                        senders = len({id(part.samples[0][1]) for part in work if part.samples})
                        crowded = senders > 1 or len(self._rounds) > 1
                        await asyncio.sleep(_ROUND_SECONDS if crowded and self.queued < _ROUND_PATIENTS else 0)
        finally:
            self.ready = False
            self._kernels.shutdown(wait=False)

    async def _serve(self, this: Round) -> None:
        await this.run()
        del self._rounds[this]
        self._wake.set()

    def _take_round(self) -> list[PatientWork]:
        """Share a round evenly among its wards, and each ward's rows among its patients who have waited longest."""
        wards, work, backlog = self._next_wards(), [], 0
        for ward in wards:
            patients = list(islice(ward.queues, _ROUND_PATIENTS))
            share = max(_ROUND_ROWS // len(wards) // len(patients), 1)
            for patient in patients:
                work.append(self._take_work(ward, patient, share))
                if self.backlog and ward.writable and patient in ward.patients:
                    backlog += ward.patients[patient].backlog
                    if backlog > _ROUND_BACKLOG:
                        break
            del self._waiting[ward]
            if ward.queues:
                self._waiting[ward] = None
        return work

    def _next_wards(self) -> list[Ward]:
        """The wards that have waited longest and are in no other round. One that would fill a round has its own."""
        wards: list[Ward] = []
        room = _ROUND_PATIENTS
        for ward in self._waiting:
            if not ward.serving:
                room -= len(ward.queues)
                if room < 0 and wards:
                    break
                wards.append(ward)
        return wards

    def _take_work(self, ward: Ward, patient: str, share: int) -> PatientWork:
        """Take one command, or up to `share` samples. A patient with more goes to the back of the ward's line."""
        ward.serving.add(patient)
        queue = ward.queues.pop(patient)
        run: list[Sample] = []
        for job in queue[:share]:
            if isinstance(job, Command):
                break
            run.append(job)
        command = queue[0] if queue and isinstance(queue[0], Command) else None
        taken = 1 if command else len(run)
        self.queued -= taken
        if taken < len(queue):
            del queue[:taken]
            ward.queues[patient] = queue
        return PatientWork(ward, patient, run, command)

    def _is_timed_by_arrival(self, row: Row) -> bool:
        """Whether a row has no time, or its sender's times are not used. History keeps its own."""
        if row.time == NEVER:
            return True
        settings = self.settings
        return bool(settings.timed_by_arrival) and not row.history and settings.is_timed_by_arrival(row.source or "")

    def _is_full(self, size: int) -> bool:
        return self.queued >= self.settings.max_queued_samples * (2 if size <= _SMALL_BATCH else 1)

    def _check_room(self, name: str, size: int) -> None:
        settings = self.settings
        if self.closing:
            raise Refusal(503, "the service is stopping; send these again")
        if size > settings.max_batch_samples:
            raise Refusal(413, f"expected at most {settings.max_batch_samples} at once, not {size}", "samples")
        ward = self.wards.get(name)
        if ward and not ward.writable and self.backlog + self.queued + size > settings.max_backlog_samples:
            self.metrics.refusals.labels("backlog").inc()
            raise Refusal(503, f"the store is away and the backlog of {settings.max_backlog_samples} samples is full")
        if self._is_full(size):
            self.metrics.refusals.labels("queue").inc()
            raise Refusal(503, f"the service is overloaded, with {self.queued} samples waiting; send these again")

    def _observe(self, pending: PendingReceipt, last: Row | None) -> None:
        if pending.done.cancelled() or pending.done.exception():
            return
        receipt, seconds = pending.done.result(), monotonic() - pending.began
        self.metrics.receipt_seconds.observe(seconds)
        if last is not None and not last.refused:
            self.metrics.lag_seconds.observe((last.received - last.at) / 1000 + seconds)
        for name, counter in self._outcomes.items():
            if count := receipt[name]:
                counter.inc(len(count) if name == "rejected" else count)


def compile_kernels(site: Site) -> None:
    """Compile the filters that a site uses, or load them from the cache."""
    for profile in site.profiles.values():
        for choice in profile.filters.values():
            choice.create(1).update([0.0])
