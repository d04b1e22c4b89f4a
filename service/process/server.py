"""The service as a process: its store, its socket and its log."""

import asyncio
import logging
import resource
import socket
import ssl
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from service.access import check_exposure
from service.engine import runtime
from service.engine.runtime import Companion
from service.gateways.hl7.access import check_gateways
from service.process import workers
from service.process.uvicorn_process import configure_log, serve, signals_end_quietly
from service.settings import Settings
from service.store.embedded import EmbeddedStore
from service.store.operations.start_up_check import check_store
from service.wire.errors import UsageError

log = logging.getLogger(__name__)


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
        asyncio.run(check_store(url, settings))
        check_exposure(settings, url)
        host, port = listener.getsockname()[:2]
        scheme = "https" if settings.https_cert else "http"
        (announce or _log_address)(f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}")
        if settings.workers > 1 and not companions:
            workers.supervise(settings, url, listener)
        else:
            serve(settings, url, listener, companions)
    if runtime.failed.is_set():
        raise SystemExit(1)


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
