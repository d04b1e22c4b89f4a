"""Real services for tests: on a thread with a fake clock, or as a process. Both use real sockets and a real Valkey."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import httpx
import uvicorn
from websockets.sync.client import connect

from service.settings import Settings
from service.web.app import create_app

ROOT = Path(__file__).parents[1]
START = 1_772_359_200
HEALTHY = {"HR": 72, "PULSE": 72, "SpO2": 97, "ABP_S": 120, "ABP_M": 85, "ABP_D": 65}


def eventually(check, seconds=60, interval=0.02):
    """The first true result of `check`. The time allowed is a safety net, not a measure."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(interval)
    return result


def free_port():
    """A port that refuses connections until a server takes it, and that Linux gives to nobody else in this run."""
    with socket.socket() as holder:
        # Bound but not listening, it keeps the port from being handed out, even while its server is down.
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        port = holder.getsockname()[1]
        holder.detach()
    return port


class Clock:
    """A server's clock that moves only when told. `seconds` is Unix time."""

    def __init__(self):
        self.seconds = START

    def __call__(self):
        return round(self.seconds * 1000)


class Endpoint:
    """A service as its clients see it."""

    def __init__(self, port):
        self.port, self.url = port, f"http://127.0.0.1:{port}"
        self.http = httpx.Client(base_url=self.url, timeout=60, trust_env=False, verify=False)

    def ready(self):
        with contextlib.suppress(httpx.TransportError):
            return self.http.get("/readyz").status_code == 200

    def ward(self, name):
        return WardClient(self, name)


class WardClient:
    def __init__(self, service, name):
        self.service, self.name, self.path = service, name, f"/v1/wards/{name}"

    def request(self, method, path, body=None, **query):
        return self.service.http.request(method, self.path + path, json=body, params=query)

    def get(self, path, **query):
        return self.request("GET", path, **query).raise_for_status().json()

    def send(self, samples):
        return self.request("POST", "/samples", samples).raise_for_status().json()

    def play(self, seconds, patient="p1", **changes):
        """Send this many seconds of healthy vitals with some changed, moving the fake clock along."""
        clock = self.service.clock
        for start in range(0, seconds, 10):
            batch = samples(min(10, seconds - start), clock.seconds + 1, patient, **changes)
            clock.seconds += len(batch)
            receipt = self.send(batch)
        return receipt

    def alarms(self):
        return self.get("/alarms")["alarms"]

    def socket(self, path, **options):
        return connect(f"ws://127.0.0.1:{self.service.port}{self.path}{path}", proxy=None, max_size=None, **options)


def samples(count, start=START, patient="p1", **changes):
    return [{"patient": patient, "time": start + i, "values": {**HEALTHY, **changes}} for i in range(count)]


def receive(stream, kind=None):
    """The next message that is no heartbeat, or the next of this type."""
    deadline = time.monotonic() + 60
    while True:
        message = json.loads(stream.recv(deadline - time.monotonic()))
        if message["type"] == kind or (kind is None and message["type"] != "heartbeat"):
            return message


class ThreadService(Endpoint):
    """A context that serves from a thread of this process."""

    def __init__(self, store_url, clock=None, companions=(), **settings):
        self._listener = socket.create_server(("127.0.0.1", 0))
        super().__init__(self._listener.getsockname()[1])
        self.clock = clock or Clock()
        self.settings = Settings(**{"store_timeout_seconds": 20, **settings})
        app = create_app(self.settings, store_url, [self._meet, *companions], self.clock)
        config = uvicorn.Config(app, log_config=None, access_log=False, ws="websockets-sansio", lifespan="on")
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([self._listener],), daemon=True)

    def _meet(self, engine):
        self.engine = engine
        return contextlib.nullcontext()

    def __enter__(self):
        self._thread.start()
        eventually(lambda: not self._thread.is_alive() or (self._server.started and self.engine.ready), 200)
        assert self._server.started
        return self

    def __exit__(self, *_):
        self.http.close()
        self._server.should_exit = True
        self._thread.join(60)
        self._listener.close()


def quietward(*arguments):
    """The command line that runs this checkout's `quietward`, from `ROOT`."""
    return [sys.executable, "-m", "service", *map(str, arguments)]


class ProcessService(Endpoint):
    """A context that runs `quietward serve` with these flags, and settings as environment variables."""

    def __init__(self, *flags, port=None, command="serve", checkout=ROOT, **settings):
        super().__init__(port or free_port())
        self._checkout = checkout
        self._command = quietward(command, "--port", self.port, *flags)
        self._environment = {**os.environ, **{f"QUIETWARD_{k.upper()}": str(v) for k, v in settings.items()}}

    def start(self):
        self.process = subprocess.Popen(self._command, cwd=self._checkout, env=self._environment)
        eventually(lambda: self.process.poll() is not None or self.ready(), 200)
        assert self.process.poll() is None, "the service ended"
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    __enter__ = start

    def __exit__(self, *_):
        self.http.close()
        self.stop()
