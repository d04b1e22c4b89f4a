"""The state that the engine shares with its rounds."""

import asyncio
from collections.abc import Callable, Sequence, Set
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from time import thread_time
from typing import Protocol
from weakref import WeakSet

from alarms import Batch
from service.engine import loading
from service.engine.cached_patient import CachedPatient
from service.engine.jobs import Command, Job
from service.engine.ward import Listener, Ward
from service.settings import Settings
from service.store import records
from service.store.connection import Store
from service.wire.clock import steady
from service.wire.documents import Document
from service.wire.errors import Refusal
from service.wire.metrics import Metrics

# So few steps of the filters take less time than handing them to another thread would.
_FEW_STEPS = 60


class Cache(Protocol):
    """Something outside the engine that remembers patients. It adds itself to `caches`, to hear of erasures."""

    def forget(self, ward: str, present: Set[str]) -> None:
        """Drop what is known of a ward's patients, except perhaps those who are `present`."""


class Queues:
    """The wards that a replica holds, the work that waits for their patients, and the means to do it.

    `queued` counts the samples and commands waiting, and `backlog` those answered but not stored. Each of
    `on_unstored` is called with the ward and every alarm event that this process makes while the store is away.
    """

    def __init__(self, settings: Settings, store: Store, metrics: Metrics, clock: Callable[[], int]) -> None:
        self.settings, self.store, self.metrics, self.clock = settings, store, metrics, steady(clock)
        self.started_at = self.clock()
        self.wards: dict[str, Ward] = {}
        self.registered: set[str] = set()
        self.unpacked: dict[tuple[str, str], None] = {}
        self.caches: WeakSet[Cache] = WeakSet()
        self.on_unstored: list[Listener] = []
        self.tell_siblings: Callable[[Document], None] = lambda message: None
        self.queued = self.backlog = 0
        self._waiting: dict[Ward, None] = {}
        self._wake = asyncio.Event()
        self._kernels = ThreadPoolExecutor(1, "kernels")

    def ward(self, name: str) -> Ward:
        if name not in self.wards:
            if len(self.wards) >= self.settings.max_wards and name not in self.registered:
                raise Refusal(409, f"the site has its most wards, {self.settings.max_wards}", "ward")
            self.wards[name] = Ward(name, self.settings.site_of(name), self.store, self.metrics, self.on_unstored)
            self.wards[name].served_since = self.started_at
        return self.wards[name]

    async def register(self, ward: Ward) -> None:
        """List a ward in the store, so that every replica watches its deadlines."""
        await records.register(self.store, ward.name)
        self.registered.add(ward.name)

    def enqueue(self, ward: Ward, patient: str, jobs: Sequence[Job], *, first: bool = False) -> None:
        """Have a round serve a patient, even with no jobs."""
        if not ward.queues:
            self._waiting[ward] = None
            self._wake.set()
        queue = ward.queues.setdefault(patient, [])
        if first:
            queue[:0] = jobs
        else:
            queue += jobs
        self.queued += len(jobs)

    def evict(self, ward: Ward, bed: CachedPatient, jobs: Sequence[Job]) -> None:
        """Forget a patient's state, and do their backlog and then these jobs again on the stored one."""
        del ward.patients[bed.patient.id]
        self.backlog -= bed.backlog
        if again := [*bed.redo(), *jobs]:
            self.enqueue(ward, bed.patient.id, again, first=True)

    def report_loss(self, ward: Ward, detail: str) -> None:
        """Ring `state_lost` for a whole ward."""
        report = partial(loading.report_loss, detail=detail, now=self.clock())
        self.enqueue(ward, "", [Command(report, admits=True)])

    async def run_kernels(self, batch: Batch) -> None:
        if len(batch.filters) > _FEW_STEPS:
            await asyncio.get_running_loop().run_in_executor(self._kernels, self._timed, batch)
        elif batch.filters:
            self._timed(batch)

    def _timed(self, batch: Batch) -> None:
        began = thread_time()
        batch.run()
        self.metrics.kernel_seconds.inc(thread_time() - began)
