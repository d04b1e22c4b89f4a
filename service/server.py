"""The service as a process: its store, its socket and its log."""

import gc
import logging
import signal
import socket
import ssl
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

import uvicorn

from service.api.app import create_app
from service.errors import UsageError
from service.runtime import Companion
from service.settings import Settings
from service.store.embedded import EmbeddedStore

log = logging.getLogger(__name__)


def run(
    settings: Settings, companions: Sequence[Companion] = (), announce: Callable[[str], None] | None = None
) -> None:
    """Serve until SIGINT or SIGTERM. `announce` is given the address."""
    logging.basicConfig(level=settings.log_level.upper(), format="%(asctime)s %(levelname)s %(message)s")
    _check_tls(settings)
    with _listen(settings) as listener, store_url(settings) as url, _signals_end_quietly():
        host, port = listener.getsockname()[:2]
        scheme = "https" if settings.tls_cert else "http"
        address = f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"
        (announce or _log_address)(address)
        config = uvicorn.Config(
            create_app(settings, url, companions),
            # Paths name patients, so they stay out of the log.
            access_log=False,
            log_config=None,
            log_level="warning",
            lifespan="on",
            ws="websockets-sansio",
            ws_max_size=settings.max_body_bytes,
            # Compression would cost each socket more memory than its bed.
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=10,
            server_header=False,
            ssl_certfile=settings.tls_cert,
            ssl_keyfile=settings.tls_key,
        )
        # Each second's samples are garbage by the next, and collecting often would only promote them.
        gc.set_threshold(20_000, 20, 100)
        server = uvicorn.Server(config)
        server.run([listener])
        if not server.started:
            raise UsageError("the service did not start; the log above says why")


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


def _check_tls(settings: Settings) -> None:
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


def _listen(settings: Settings) -> socket.socket:
    try:
        family, _, _, _, address = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(address, family=family, backlog=4096)
    except (OSError, UnicodeError) as error:
        cause = f"cannot listen on {settings.host} port {settings.port}: {error}"
        raise UsageError(f"{cause}; give another --host or --port") from None


@contextmanager
def _signals_end_quietly() -> Iterator[None]:
    """Uvicorn raises a signal again once it has drained, which would end the process before the store is stopped."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        yield
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
