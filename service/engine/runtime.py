"""Starting and stopping what the service runs on."""

import asyncio
import logging
import os
import signal
import threading
from collections.abc import AsyncIterator, Callable, Collection, Coroutine
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from typing import Any

from service.engine.core import Engine
from service.engine.health import Health
from service.engine.maintenance import Maintenance
from service.settings import Settings
from service.store.connection import Store, StoreAway
from service.wire import times
from service.wire.metrics import Metrics

log = logging.getLogger(__name__)

# Something that lives as long as the service does, such as a listener or a simulated ward.
Companion = Callable[[Engine], AbstractAsyncContextManager[Any]]

_DRAIN_SECONDS = 15

# Set when the process should end with a failure, so that whatever supervises it starts it again.
failed = threading.Event()


@asynccontextmanager
async def running_engine(settings: Settings, url: str, clock: Callable[[], int] = times.now) -> AsyncIterator[Engine]:
    """An engine on the store at `url`. On leaving, it finishes and commits what it has taken."""
    store = Store(url, settings)
    try:
        engine = Engine(settings, store, Metrics(), clock)
        health = Health(engine)
        try:
            await store.check_format()
            await health.start()
        except StoreAway as error:
            log.error("the store is away, and the service is not ready until it answers: %s", error)
        async with essential(engine.run()), essential(Maintenance(engine).run()), essential(health.run()):
            try:
                yield engine
            finally:
                await _drain(engine)
    finally:
        await store.close()


@asynccontextmanager
async def essential(work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    """Run a task for the length of a block. Should it fail, the process stops rather than seem to work."""

    def check(task: asyncio.Task[None]) -> None:
        if not task.cancelled() and task.exception():
            log.critical("a part of the service has failed, so it stops", exc_info=task.exception())
            failed.set()
            os.kill(os.getpid(), signal.SIGTERM)

    task = asyncio.create_task(work)
    task.add_done_callback(check)
    try:
        yield
    finally:
        await cancel_all([task])


async def cancel_all(tasks: Collection[asyncio.Task[Any]]) -> None:
    """Cancel tasks, and wait until they have ended."""
    # Again until it takes, since a library may swallow a cancellation that meets its own timeout.
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=0.5)


async def _drain(engine: Engine) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(_DRAIN_SECONDS):
            while engine.ready and (engine.busy or engine.backlog):  # noqa: ASYNC110
                await asyncio.sleep(0.02)
    if lost := engine.queued + engine.backlog:
        log.error("stopping with %d samples or commands not stored; none had a durable receipt", lost)
