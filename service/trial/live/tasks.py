"""Work on a trial's data that would hold up live alarms, and so is given to a process of its own."""

import asyncio
import logging
import os
import pickle
import subprocess
import sys
from collections.abc import AsyncIterator, Mapping, Set
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from subprocess import PIPE
from typing import Literal

from service.engine.core import Engine
from service.engine.runtime import essential
from service.settings import Settings
from service.store import keys
from service.store.connection import StoreAway
from service.store.trials import DAY_MS
from service.trial.period import Period
from service.wire.errors import Refusal

log = logging.getLogger(__name__)

# The days of a trial are summarised as they end, so that its report has only the last of them left to read.
_SUMMARISE_MS = 3 * 3_600_000
_CHECK_SECONDS = 60
_BACKGROUND_NICENESS = 10
# Each may hold a gigabyte.
_AWAITED_AT_ONCE = 2


@dataclass(frozen=True, slots=True)
class Task:
    """What the worker is to do. A report takes its `format` and the words that it was `asked` in."""

    kind: Literal["report", "review", "summarise", "other_limits"]
    ward: str
    period: Period
    format: Literal["html", "json", "csv"] = "json"
    asked: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Order:
    """All that a worker is told. It reads this from its standard input, since the store's address may hold a secret."""

    task: Task
    settings: Settings
    store_url: str
    service_pid: int


class Workers:
    """Starts a process for each task. One that nobody waits for has a low priority, as it may run for hours."""

    def __init__(self, engine: Engine, store_url: str) -> None:
        self._engine, self._store_url = engine, store_url
        self._running: dict[subprocess.Popen[bytes], str] = {}
        self._background: set[asyncio.Task[None]] = set()
        self._turns = asyncio.Semaphore(_AWAITED_AT_ONCE)
        engine.caches.add(self)

    async def answer(self, task: Task) -> bytes:
        async with self._turns:
            return await self._run(task)

    def start(self, task: Task) -> None:
        """Have a long task done, with nobody waiting for it."""

        async def run() -> None:
            try:
                await self._run(task, _BACKGROUND_NICENESS)
            except Refusal as refusal:
                log.warning("ward %r: the trial's task %s was not finished: %s", task.ward, task.kind, refusal)

        self._background.add(started := asyncio.create_task(run()))
        started.add_done_callback(self._background.discard)

    def forget(self, ward: str, present: Set[str]) -> None:
        """Stop the workers of a ward, since they may hold a patient who has been erased."""
        for process in [process for process, of_ward in self._running.items() if of_ward == ward]:
            process.terminate()

    async def keep_summaries(self) -> None:
        """Until cancelled, have the finished days of each trial summarised, by whichever replica comes first."""
        try:
            while True:
                await asyncio.sleep(_CHECK_SECONDS)
                midnight = self._engine.clock() // DAY_MS * DAY_MS
                for name, ward in list(self._engine.wards.items()):
                    if (trial := ward.trial) and trial.started_at < midnight < trial.ends_at + 2 * DAY_MS:
                        with suppress(StoreAway):
                            turn = keys.prefix(name) + "summarising"
                            if await self._engine.store.call("SET", turn, 1, "NX", "PX", _SUMMARISE_MS):
                                self.start(Task("summarise", name, Period(trial.started_at, midnight - 1)))
        finally:
            for task in self._background:
                task.cancel()
            await asyncio.gather(*self._background, return_exceptions=True)

    async def _run(self, task: Task, niceness: int = 0) -> bytes:
        command = [sys.executable, "-P", "-m", "service.trial.live.worker"]
        # The worker must find the very modules that this process has.
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(each or "." for each in sys.path)}
        # In a group of its own, so that Ctrl-C reaches only the service, which then stops it.
        process = await asyncio.to_thread(
            lambda: subprocess.Popen(command, stdin=PIPE, stdout=PIPE, env=environment, process_group=0)
        )
        self._running[process] = task.ward
        try:
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, process.pid, os.nice(0) + niceness)
            order = pickle.dumps(Order(task, self._engine.settings, self._store_url, os.getpid()))
            output, _ = await asyncio.to_thread(process.communicate, order)
        finally:
            del self._running[process]
            process.terminate()
        if process.returncode:
            raise Refusal(503, "the work was interrupted, perhaps by an erasure or for want of memory; try again")
        status, _, body = output.partition(b" ")
        if status != b"200":
            raise Refusal(int(status), body.decode())
        return body


@asynccontextmanager
async def running_workers(engine: Engine, store_url: str) -> AsyncIterator[Workers]:
    workers = Workers(engine, store_url)
    async with essential(workers.keep_summaries()):
        yield workers
