"""Opening one of a ward's sockets, and telling the failures that pass from those that do not."""

import asyncio
import ipaddress
from collections.abc import Coroutine
from contextlib import suppress
from ssl import SSLCertVerificationError, SSLContext
from typing import Any
from urllib.parse import quote, urlsplit

import orjson
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import InvalidStatus, WebSocketException

# What a connection can end with, and a new one may cure. OSError covers timeouts.
LOST = (OSError, EOFError, WebSocketException, orjson.JSONDecodeError)
_SCHEMES = {"http": "ws", "https": "wss", "ws": "ws", "wss": "wss"}


class ClientError(Exception):
    """A failure that trying again would not cure."""


class Denied(ClientError):
    """The service answered 401 or 403."""


class Unreachable(ClientError):
    """There was no first connection."""


class _Connect(connect):
    def process_redirect(self, exc: Exception) -> Exception:
        """Patient data goes to the address that was given, and to no other."""
        return exc


class Address:
    """A ward of a service, and the means to be let in."""

    def __init__(self, url: str, ward: str, token: str | None, ssl: SSLContext | None) -> None:
        try:
            parts = urlsplit(url)
            _ = parts.port
        except ValueError as error:
            raise ClientError(f"url: {error}") from None
        if parts.scheme not in _SCHEMES or not parts.hostname or parts.username or parts.query:
            raise ClientError("url: expected the service's address, such as http://127.0.0.1:8000")
        if token and not (token.isascii() and token.isprintable()):
            raise ClientError("token: expected printable ASCII")
        self.url, self._opened = url, False
        self._base = f"{_SCHEMES[parts.scheme]}://{parts.netloc}{parts.path.rstrip('/')}/v1/wards/{quote(ward, '')}"
        self._options: dict[str, Any] = {"additional_headers": {"Authorization": f"Bearer {token}"} if token else {}}
        if ssl:
            self._options["ssl"] = ssl
        if is_loopback(parts.hostname):
            self._options["proxy"] = None

    async def open(self, path: str) -> ClientConnection:
        """Raises a `ClientError`, or one of `LOST`."""
        try:
            socket = await _Connect(
                self._base + path, compression=None, max_size=None, close_timeout=1, **self._options
            )
        except InvalidStatus as error:
            status, detail = error.response.status_code, error.response.reason_phrase
            with suppress(ValueError, KeyError, TypeError):
                detail = orjson.loads(error.response.body)["detail"]
            if status in (401, 403):
                raise self.denied(status, detail) from None
            # Once the address has worked, these are more likely a proxy that is being set up again.
            if status < 500 and status not in (408, 429) and not self._opened:
                raise ClientError(f"{self.url} answered {status}: {detail}") from None
            raise
        except SSLCertVerificationError as error:
            if self._opened:
                raise
            raise ClientError(f"the certificate of {self.url} is not trusted: {error.verify_message}") from None
        self._opened = True
        return socket

    def denied(self, status: int, detail: str) -> Denied:
        return Denied(f"{self.url} denied access ({status}): {detail}; check the token, its role and its wards")


async def either(*sides: Coroutine[Any, Any, None]) -> None:
    """Run these together until one ends, and raise what it raised."""
    tasks = [asyncio.create_task(side) for side in sides]
    try:
        await next(asyncio.as_completed(tasks))
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def describe(error: BaseException) -> str:
    return str(error) or ("no answer in time" if isinstance(error, TimeoutError) else type(error).__name__)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
