"""The demo as a process: its port, its directory, and what runs beside the service."""

import asyncio
import logging
import os
import signal
import socket
import ssl
import sys
import tempfile
import threading
import webbrowser
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress
from pathlib import Path
from urllib.parse import quote

from service import simulator
from service.access import tokens
from service.access.exposure import listens_on_loopback
from service.client import Denied, Gateway, Subscriber
from service.client.connection import either
from service.commands.demo import terminal
from service.commands.demo.staff import VISITOR, SimulatedStaff
from service.commands.demo.ward import WARD, SimulatedWard
from service.engine.core import Engine
from service.engine.runtime import essential
from service.process import server
from service.settings import Settings
from service.store.connection import StoreAway
from service.wire.errors import UsageError

# Cached kernels load in less.
_LOADING_SECONDS = 2
_TOKEN = "quietward demo"


def run(settings: Settings, data_dir: Path | None, beds: int, seed: int, *, browser: bool) -> None:
    """Run until SIGINT, SIGTERM or SIGHUP."""
    if data_dir is None and (settings.require_token or not listens_on_loopback(settings)):
        raise UsageError(
            f"on {settings.host or 'every address'} the demo needs a token to keep strangers out: make one with "
            "`quietward token create NAME --role admin --data-dir DIR`, and give the demo that --data-dir"
        )
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))
    # The service closes its sockets before the ward stops, which is no outage.
    logging.getLogger("service.client").setLevel(logging.ERROR)
    demo = _Demo(simulator.ward(beds, seed), browser)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        directory = data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="quietward-demo-")))
        server.run(_for_demo(settings, directory), [demo.running], demo.announce)
    if demo.compiling:
        # Python would wait for the compiler's thread, which cannot be interrupted.
        os._exit(0)


def _for_demo(settings: Settings, directory: Path) -> Settings:
    # Simulated patients stay out of the store that a site's settings name.
    changes: dict[str, object] = {"data_dir": directory, "redis_url": None, "workers": 1, "wait_replicas": 0}
    if "log_level" not in settings.model_fields_set:
        changes["log_level"] = "warning"
    if "port" not in settings.model_fields_set:
        try:
            family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
            socket.create_server((settings.host, settings.port), family=family).close()
        except (OSError, UnicodeError):
            changes["port"] = 0
    return settings.model_copy(update=changes)


class _Demo:
    def __init__(self, patients: list[simulator.SimulatedPatient], browser: bool) -> None:
        self._patients, self._browser, self._url = patients, browser, ""
        self._admitted = asyncio.Event()
        self.compiling = False

    def announce(self, address: str) -> None:
        self._url = address.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")
        terminal.say(f"Quietward is at {self._url}  (Ctrl-C stops it)")

    @asynccontextmanager
    async def running(self, engine: Engine) -> AsyncIterator[None]:
        ward = SimulatedWard(engine, self._patients)
        async with essential(self._play(engine, ward)):
            yield
        self.compiling = not engine.ready
        await ward.stand_by()
        await _revoke_token(engine)

    async def _play(self, engine: Engine, ward: SimulatedWard) -> None:
        notice = "Compiling the filters' kernels. A first run takes up to a minute; later ones use the cache."
        timer = asyncio.get_running_loop().call_later(_LOADING_SECONDS, terminal.say, notice)
        while not engine.ready:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        timer.cancel()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._connect(engine, ward))
            await ward.admit()
            tasks.create_task(SimulatedStaff(engine, [patient.bed for patient in self._patients]).work())
            terminal.say(f"{VISITOR}'s phone is at {self._url}/#ward={WARD}&person={quote(VISITOR)}")
            terminal.say(f"Ward {WARD!r} is live, with {len(self._patients)} simulated beds. Alarms and calls follow.")
            self._admitted.set()
            if self._browser and _has_desktop():
                threading.Thread(target=_open_browser, args=(self._url,), daemon=True).start()

    async def _connect(self, engine: Engine, ward: SimulatedWard) -> None:
        """Send and listen as any client would: with a token, once the service has any."""
        with suppress(Denied):
            await self._exchange(engine, ward, None)
        await _revoke_token(engine)
        token = await tokens.create(engine.store, _TOKEN, tokens.Role.ADMIN, (WARD,))
        with suppress(Denied):
            await self._exchange(engine, ward, token)
        terminal.say("The demo's token has been revoked, so it stops.")
        signal.raise_signal(signal.SIGTERM)

    async def _exchange(self, engine: Engine, ward: SimulatedWard, token: str | None) -> None:
        trust = _trusting(engine.settings.https_cert)

        async def listen() -> None:
            await self._admitted.wait()
            subscriber = Subscriber(self._url, WARD, token=token, ssl=trust)
            await terminal.print_alarms(subscriber, engine.settings.site.catalogue)

        async with Gateway(self._url, WARD, token=token, ssl=trust) as gateway:
            await either(ward.stream(gateway), listen())


async def _revoke_token(engine: Engine) -> None:
    with suppress(UsageError, StoreAway):
        await tokens.revoke(engine.store, _TOKEN)


def _trusting(certificate: Path | None) -> ssl.SSLContext | None:
    """The service's own certificate, whatever name it is for."""
    if certificate is None:
        return None
    context = ssl.create_default_context(cafile=certificate)
    context.check_hostname, context.verify_flags = False, ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


def _has_desktop() -> bool:
    """Without one, a text browser would take over the terminal."""
    local_mac = sys.platform == "darwin" and "SSH_CONNECTION" not in os.environ
    return sys.stdout.isatty() and (local_mac or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))))


def _open_browser(url: str) -> None:
    with suppress(webbrowser.Error):
        webbrowser.open(url)
