"""`serve --workers N`: replicas on one machine, which share a socket and a store."""

import asyncio
import logging
import os
import pickle
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path

from service.engine import runtime
from service.engine.core import Engine
from service.engine.worker_relay import relaying
from service.process import uvicorn_process
from service.settings import Settings
from service.wire.errors import UsageError

log = logging.getLogger(__name__)

# Longer than a worker takes to drain.
_STOP_SECONDS = 35
_RESTART_SECONDS = 1
_CANNOT_START = 2


class _Worker:
    """A process that reads its arguments from a pipe, and stops when that closes: so it cannot outlive its parent."""

    def __init__(self, settings: Settings, url: str, listener: socket.socket, metrics: Path) -> None:
        self._arguments = pickle.dumps((dict(settings), url, listener.fileno(), metrics))
        self._listener = listener
        self.restarted = False
        self.start()

    def start(self) -> None:
        self.started_at = time.monotonic()
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__}; {__name__}.work()"],
            stdin=subprocess.PIPE,
            bufsize=0,
            pass_fds=[self._listener.fileno()],
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
            # So that Ctrl-C reaches the parent alone, which does not then take a worker's end for a death.
            start_new_session=True,
        )
        with suppress(BrokenPipeError):
            if self.process.stdin:
                self.process.stdin.write(self._arguments)

    def ask_to_stop(self) -> None:
        if self.process.stdin:
            self.process.stdin.close()


def supervise(settings: Settings, url: str, listener: socket.socket) -> None:
    """Keep the workers running until interrupted."""
    workers: list[_Worker] = []
    with tempfile.TemporaryDirectory(prefix="quietward-metrics-") as folder:
        try:
            for number in range(settings.workers):
                workers.append(_Worker(settings, url, listener, Path(folder, f"{number}.json")))
            while True:
                time.sleep(0.1)
                for number, worker in enumerate(workers):
                    status = worker.process.poll()
                    if status == _CANNOT_START and not worker.restarted:
                        raise UsageError("a worker did not start; the log above says why")
                    if status is not None and time.monotonic() - worker.started_at > _RESTART_SECONDS:
                        log.error("worker %d ended with status %d, and is started again", number, status)
                        worker.ask_to_stop()
                        worker.restarted = True
                        worker.start()
        finally:
            # New connections are refused once the workers close it too, rather than left waiting.
            listener.close()
            for worker in workers:
                worker.ask_to_stop()
            deadline = time.monotonic() + _STOP_SECONDS
            for worker in workers:
                with suppress(subprocess.TimeoutExpired):
                    worker.process.wait(max(deadline - time.monotonic(), 0))
                worker.process.kill()
                worker.process.wait()


def work() -> None:
    """A worker's whole life."""
    fields, url, descriptor, metrics = pickle.load(sys.stdin.buffer)
    settings = Settings.model_construct(**{name: fields[name] for name in Settings.model_fields})
    uvicorn_process.configure_log(settings)
    try:
        with uvicorn_process.signals_end_quietly(), socket.socket(fileno=descriptor) as listener:
            threading.Thread(target=_stop_with_parent, name="parent", daemon=True).start()
            companions = [partial(_sharing_metrics, metrics), partial(relaying, metrics.with_suffix(".sock"))]
            uvicorn_process.serve(settings, url, listener, companions)
    except UsageError as error:
        log.error("%s", error)
        sys.exit(_CANNOT_START)
    sys.exit(runtime.failed.is_set())


def _stop_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_STOP_SECONDS)
    os._exit(1)


@asynccontextmanager
async def _sharing_metrics(path: Path, engine: Engine) -> AsyncIterator[None]:
    async def publish() -> None:
        while True:
            # A full disk then shows as a missing worker, and stops no alarm.
            with suppress(OSError):
                engine.metrics.registry.publish()
            await asyncio.sleep(1)

    engine.metrics.registry.shared = path
    async with runtime.essential(publish()):
        yield
