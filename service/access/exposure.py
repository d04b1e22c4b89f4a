"""Where a service without tokens may listen."""

import asyncio
import logging
import shlex
import socket

from service.access import tokens
from service.settings import Settings
from service.settings.access import is_loopback
from service.store.connection import Store, StoreAway
from service.wire.errors import UsageError

log = logging.getLogger(__name__)


def listens_on_loopback(settings: Settings) -> bool:
    try:
        return all(is_loopback(str(found[4][0])) for found in socket.getaddrinfo(settings.host, None))
    except (OSError, UnicodeError):
        return False


def check_exposure(settings: Settings, store_url: str) -> None:
    """Refuse to serve other machines with no token. It blocks, so call it before the event loop runs."""
    if listens_on_loopback(settings) or settings.oidc_issuer:
        return
    try:
        if any(not token.revoked_at for token in asyncio.run(_read(settings, store_url))):
            return
    except StoreAway as error:
        # Safe, since off loopback the service is never open.
        log.error("tokens cannot be read, and nobody is let in until they can: %s", error)
        return
    store = "--redis-url URL" if settings.redis_url else f"--data-dir {shlex.quote(str(settings.data_dir))}"
    raise UsageError(
        f"other machines can reach {settings.host or 'every address'}, and there is no token to keep strangers out. "
        f"Make one with `quietward token create NAME --role admin {store}`, or use --host 127.0.0.1"
    )


async def _read(settings: Settings, url: str) -> list[tokens.Token]:
    store = Store(url, settings)
    try:
        return await tokens.read(store)
    finally:
        await store.close()
