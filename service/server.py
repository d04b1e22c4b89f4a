"""The service as a process: its store, its socket and its log."""

import gc
import logging
import signal
import socket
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
    with _listen(settings) as listener, store_url(settings) as url, _signals_end_quietly():
        host, port = listener.getsockname()[:2]
        address = f"http://{f'[{host}]' if ':' in host else host}:{port}"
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
