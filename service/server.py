"""The service as a process: its store, its socket and its log."""

import asyncio
import gc
import logging
import resource
import signal
import socket
import ssl
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from time import monotonic

import uvicorn

from service import runtime, workers
from service.access import check_exposure
from service.access.protocols import bounded_protocols
from service.api.app import create_app
from service.engine.core import Engine
from service.errors import UsageError
from service.hl7.access import check_gateways
from service.runtime import Companion
from service.settings import Settings
from service.store.embedded import EmbeddedStore
from service.store.inspection import inspect

log = logging.getLogger(__name__)

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_FINISH_SECONDS = 10
# From the last commit until its receipts and events have been written to their sockets.
_FLUSH_SECONDS = 0.2


def run(
    settings: Settings, companions: Sequence[Companion] = (), announce: Callable[[str], None] | None = None
) -> None:
    """Serve until SIGINT or SIGTERM. `announce` is given the address. With companions, one process serves."""
    configure_log(settings)
    check_tls(settings)
    check_gateways(settings)
    _allow_many_sockets()
    if settings.wait_replicas and not settings.redis_url:
        raise UsageError("setting wait_replicas: the embedded store has no replicas; give --redis-url")
    with signals_end_quietly(), _listen(settings) as listener, store_url(settings) as url:
        asyncio.run(inspect(url, settings))
        check_exposure(settings, url)
        host, port = listener.getsockname()[:2]
        scheme = "https" if settings.tls_cert else "http"
        (announce or _log_address)(f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}")
        if settings.workers > 1 and not companions:
            workers.supervise(settings, url, listener)
        else:
            serve(settings, url, listener, companions)
    if runtime.failed.is_set():
        raise SystemExit(1)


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
def store_url(settings: Settings) -> Iterator[str]:
    """The configured store, or else an embedded one for the length of the block."""
    if settings.redis_url:
        yield settings.redis_url
    else:
        with EmbeddedStore(settings.data_dir) as embedded:
            yield embedded.url


def _log_address(address: str) -> None:
    log.info("Quietward is at %s", address)


def check_tls(settings: Settings) -> None:
    certificate, key = settings.tls_cert, settings.tls_key
    if certificate is None:
        if key:
            raise UsageError("setting tls_key: give its certificate too, with --tls-cert")
        return
    for name, path in (("tls_cert", certificate), ("tls_key", key or certificate)):
        try:
            path.open("rb").close()
        except OSError as error:
            raise UsageError(f"setting {name}: cannot read {path}: {error.strerror}") from None
    try:
        # With a password given, OpenSSL does not ask for one at the terminal.
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except ssl.SSLError as error:
        expected = "expected a PEM certificate and its own key, with no passphrase"
        raise UsageError(f"settings tls_cert and tls_key: {expected} ({error.reason or 'not readable'})") from None


def _allow_many_sockets() -> None:
    """The usual soft limit of 1,024 open files is fewer than a hospital's beds."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 65_536 if hard < 0 else min(hard, 65_536)), hard))


def _listen(settings: Settings) -> socket.socket:
    try:
        family, _, _, _, address = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(address, family=family, backlog=4096)
    except (OSError, UnicodeError) as error:
        cause = f"cannot listen on {settings.host} port {settings.port}: {error}"
        raise UsageError(f"{cause}; give another --host or --port") from None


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
