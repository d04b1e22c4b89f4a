"""One serving process: Uvicorn, its log, and how it stops."""

import asyncio
import gc
import logging
import signal
import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from time import monotonic

import uvicorn

from service.engine.core import Engine
from service.engine.runtime import Companion
from service.settings import Settings
from service.web.app import create_app
from service.web.guards.protocols import bounded_protocols
from service.wire.errors import UsageError

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_FINISH_SECONDS = 10
# From the last commit until its receipts and events have been written to their sockets.
_FLUSH_SECONDS = 0.2


def serve(settings: Settings, url: str, listener: socket.socket, companions: Sequence[Companion]) -> None:
    """One process's share of the service."""
    engines: list[Engine] = []

    def meet(engine: Engine) -> nullcontext[None]:
        engines.append(engine)
        return nullcontext()

    config = uvicorn.Config(
        create_app(settings, url, [meet, *companions]),
        # Paths name patients, so they stay out of the log.
        access_log=False,
        log_config=None,
        log_level="warning",
        lifespan="on",
        **bounded_protocols(settings),
        ws_max_size=settings.max_body_bytes,
        # Compression would cost each socket more memory than its bed.
        ws_per_message_deflate=False,
        # The pong of a gateway that is being slowed waits behind its samples.
        ws_ping_timeout=120,
        timeout_graceful_shutdown=5,
        server_header=False,
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
    )
    # Each second's samples are garbage by the next, and collecting often would only promote them.
    gc.set_threshold(20_000, 20, 100)
    server = _DrainingServer(config, engines)
    with suppress(SystemExit):
        server.run([listener])
    if not server.started:
        raise UsageError("the service did not start; the log above says why")


class _DrainingServer(uvicorn.Server):
    """Uvicorn closes WebSockets at once. This first lets them have the receipts and alarms of what was taken."""

    def __init__(self, config: uvicorn.Config, engines: list[Engine]) -> None:
        super().__init__(config)
        self._engines = engines

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        for server in self.servers:
            server.close()
        for engine in self._engines:
            engine.closing = True
            deadline, quiet_since = monotonic() + _FINISH_SECONDS, monotonic()
            while engine.ready and not self.force_exit and monotonic() < min(deadline, quiet_since + _FLUSH_SECONDS):
                await asyncio.sleep(0.02)
                if engine.busy:
                    quiet_since = monotonic()
        await super().shutdown(sockets)


def configure_log(settings: Settings) -> None:
    logging.basicConfig(level=settings.log_level.upper(), format="%(asctime)s %(levelname)s %(message)s")
    # At debug these quote paths, headers and commands, and so patients and secrets.
    for library in ("redis", "websockets", "numba", "httpx", "httpcore"):
        logging.getLogger(library).setLevel(logging.WARNING)


@contextmanager
def signals_end_quietly() -> Iterator[None]:
    """The first signal unwinds the block, and later ones cannot cut that short.

    Uvicorn takes the signals while it serves, and raises them again once it has drained.
    """

    def ignore() -> None:
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)

    def interrupt(*_: object) -> None:
        ignore()
        raise KeyboardInterrupt

    for number in _SIGNALS:
        signal.signal(number, interrupt)
    with suppress(KeyboardInterrupt):
        yield
    ignore()
