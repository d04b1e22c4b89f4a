"""One serving process: Uvicorn, its log, and how it stops."""

import asyncio
import gc
import logging
import signal
import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from operator import attrgetter
from time import monotonic
from typing import Any

import uvicorn

from service.engine.core import Engine
from service.engine.runtime import Companion
from service.process import heartbeat
from service.settings import Settings
from service.web.app import create_app
from service.web.guards.protocols import bounded_protocols
from service.wire.errors import UsageError

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_FINISH_SECONDS = 10
# From the last commit until its receipts and events have been written to their sockets.
_FLUSH_SECONDS = 0.2
# What our protocols use of Uvicorn's, which no release of it promises to keep.
_HTTP_INTERNALS = ("connections", "cycle", "loop", "on_body", "on_headers_complete", "transport")
_SOCKET_INTERNALS = ("conn.fail", "conn.reader.buffer", "frames", "handle_parser_exception", "queue.empty", "receive")


def serve(settings: Settings, url: str, listener: socket.socket, companions: Sequence[Companion]) -> None:
    """One process's share of the service."""
    engines: list[Engine] = []

    def note_engine(engine: Engine) -> nullcontext[None]:
        engines.append(engine)
        return nullcontext()

    watchdog = [heartbeat.watched] if settings.watchdog_seconds else []
    config = uvicorn.Config(
        create_app(settings, url, [note_engine, *watchdog, *companions]),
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
        ssl_certfile=settings.https_cert,
        ssl_keyfile=settings.https_cert and settings.tls_key,
    )
    # Each second's samples are garbage by the next. With a lower threshold, a queue that is a second behind sets off
    # collections of 50 ms and more, which put it further behind. The middle generation is kept small, as one that held
    # every bed took most of a second to collect.
    gc.set_threshold(50_000, 0, 1_000)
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

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        """Refuse to start on a Uvicorn whose insides have changed, rather than fail each connection."""
        given = {"config": self.config, "server_state": self.server_state, "app_state": {}}
        classes: tuple[Any, Any] = self.config.http_protocol_class, self.config.ws_protocol_class
        try:
            attrgetter(*_HTTP_INTERNALS)(classes[0](**given))
            attrgetter(*_SOCKET_INTERNALS)(classes[1](**given))
        except (AttributeError, TypeError) as error:
            cause = f"Uvicorn {uvicorn.__version__} is not supported ({error})"
            raise UsageError(f"{cause}; install the versions in requirements.lock") from None
        await super().startup(sockets)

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
