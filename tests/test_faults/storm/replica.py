"""A service in a process of its own, which is forked with its modules loaded and so starts in a moment."""

import contextlib
import multiprocessing
import os
import signal
import sys
import time

import httpx

from service.wire import times
from tests.services import Endpoint, eventually, free_port

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.test_faults.storm.preloaded", "tests.test_faults.storm.rounds"])


def machine_clock():
    """How many seconds the clock of the replicas' machine is ahead, in `value`."""
    return _FORKS.RawValue("q", 0)


def _serve(log, ahead, flags):
    from service import settings
    from service.engine import cached_patient
    from service.process import server

    # Drawn on import, and so the same in every fork. Two replicas would take each other's commits for their own.
    assert cached_patient._PROCESS
    cached_patient._PROCESS = os.urandom(6).hex().encode()
    true_ns = time.time_ns
    time.time_ns, time.time = lambda: true_ns() + ahead.value * 10**9, lambda: time.time_ns() / 10**9
    # A process that was not forked would begin from the machine's clock.
    times.now.set(times.now.wall())
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600), sys.stderr.fileno())
    server.run(settings.load(**flags))


class Replica(Endpoint):
    """A context that serves with these settings, and writes its log to a file."""

    def __init__(self, log, ahead, **settings):
        super().__init__(free_port())
        self._arguments = log, ahead, {"port": self.port, **settings}

    def start(self):
        """Return once it answers, which it does with or without its store."""
        self._process = _FORKS.Process(target=_serve, args=self._arguments, daemon=True)
        self._process.start()
        eventually(self._listens, 200)
        return self

    def _listens(self):
        assert self.is_alive(), self._arguments[0].read_text()[-2000:]
        with contextlib.suppress(httpx.TransportError):
            return self.http.get("/healthz").is_success

    def is_alive(self):
        return self._process.is_alive()

    def kill(self):
        self._process.kill()
        self._process.join()

    def freeze(self):
        os.kill(self._process.pid, signal.SIGSTOP)

    def thaw(self):
        os.kill(self._process.pid, signal.SIGCONT)

    __enter__ = start

    def __exit__(self, *_):
        self.http.close()
        self.kill()
