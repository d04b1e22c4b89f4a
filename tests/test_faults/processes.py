"""A service as a process, for tests that need it before it is ready, or need its log."""

import contextlib
import subprocess

import httpx

from tests.services import ROOT, ProcessService, eventually


class Service(ProcessService):
    """`log` is a file for its output, and `wrapper` a command that runs it."""

    def __init__(self, *flags, log=None, wrapper=(), **settings):
        super().__init__(*flags, **settings)
        self.log, self._wrapper = log, wrapper

    def launch(self):
        with self.log.open("a") if self.log else contextlib.nullcontext() as output:
            command = [*self._wrapper, *self._command]
            self.process = subprocess.Popen(command, cwd=ROOT, env=self._environment, stderr=output)

    def listens(self):
        with contextlib.suppress(httpx.TransportError):
            return self.http.get("/healthz").status_code == 200

    def start(self):
        self.launch()
        eventually(lambda: self.process.poll() is not None or self.ready(), 200)
        assert self.process.poll() is None, self.log.read_text() if self.log else "the service ended"
        return self

    __enter__ = start
