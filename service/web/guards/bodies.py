"""Request bodies, bounded in size, in time and in total before anything parses them."""

import asyncio
import re
from collections.abc import Callable

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.access import permissions
from service.access.origins import Headers
from service.access.permissions import Permission
from service.settings import Settings
from service.wire import samples
from service.wire.errors import Refusal

# Parsed, each takes up to 200 bytes, so a size limit alone would let 16 MiB become a gigabyte.
MAX_CONTAINERS = 250_000
MAX_ELEMENTS = 1_000_000
MAX_ACTION_BYTES = 65_536
# All that a stranger may send. Bodies this small cost less than their connection, and are not counted.
_TINY_BYTES = 4096
# Large bodies are refused first, as those are catching up and the small ones are live.
_LIVE_BYTES = 262_144
_TAKES_A_FORM = re.compile(r"/v1/wards/[^/]+/(fhir/Observation/_search|trial/review/.*)")


def check_elements(body: bytes | str) -> None:
    """Count brackets and commas. Those within strings count too, which only an absurd body would notice."""
    if len(body) > MAX_CONTAINERS:
        text = body if isinstance(body, bytes) else body.encode(errors="replace")
        if text.count(b"[") + text.count(b"{") > MAX_CONTAINERS:
            raise Refusal(413, f"expected at most {MAX_CONTAINERS} arrays and objects; send it in parts", "body")
        if text.count(b",") >= MAX_ELEMENTS:
            raise Refusal(413, f"expected at most {MAX_ELEMENTS} elements; send it in parts", "body")


class Budget:
    """The bytes that bodies may hold together."""

    def __init__(self, settings: Settings) -> None:
        # One body of the largest size always fits, with its framing.
        self._room = max(settings.max_buffered_bytes, 2 * settings.max_body_bytes)
        self._held = 0

    def grow(self, size: int, to: int) -> None:
        if to > _TINY_BYTES:
            held = self._held + to - _counted(size)
            if held > self._room * (2 if to <= _LIVE_BYTES else 1):
                raise Refusal(503, "too many large bodies are arriving at once; send this one again")
            self._held = held

    def shrink(self, size: int, to: int) -> None:
        self._held -= _counted(size) - _counted(to)


def _counted(size: int) -> int:
    return size if size > _TINY_BYTES else 0


class Bodies:
    """Gathers each request's body, and holds its share of the budget until the request is answered."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._budget = settings, Budget(settings)

    async def serve(
        self, app: ASGIApp, permission: Permission, headers: Headers, scope: Scope, receive: Receive, send: Send
    ) -> None:
        if headers.get(b"content-encoding", b"identity").lower() != b"identity":
            raise Refusal(415, "expected a body that is not compressed", "Content-Encoding")
        of_samples, limit, reserved = permission.roles is permissions.SENDERS, self._settings.max_body_bytes, 0
        if not of_samples:
            limit = min(limit, MAX_ACTION_BYTES if permission.roles else _TINY_BYTES)

        def reserve(size: int) -> None:
            nonlocal reserved
            if size > limit:
                raise Refusal(413, f"expected at most {limit} bytes", "body")
            if size > reserved:
                self._budget.grow(reserved, size)
                reserved = size

        async def replay() -> Message:
            return pending.pop() if pending else await receive()

        try:
            reserve(int(headers.get(b"content-length", 0)))
            body = await _gather(receive, reserve, self._settings.body_timeout_seconds)
            if of_samples:
                check_elements(body)
            elif body and not _TAKES_A_FORM.fullmatch(scope["path"]):
                _take_as_json(body, scope)
            pending: list[Message] = [{"type": "http.request", "body": body}]
            await app(scope, replay, send)
        finally:
            self._budget.shrink(reserved, 0)


async def _gather(receive: Receive, reserve: Callable[[int], None], seconds: float) -> bytes:
    body, more = bytearray(), True
    try:
        async with asyncio.timeout(seconds):
            while more:
                if (message := await receive())["type"] != "http.request":
                    raise Refusal(400, "the connection closed before it was complete", "body")
                part, more = message.get("body", b""), message.get("more_body", False)
                reserve(len(body) + len(part))
                body += part
    except TimeoutError:
        raise Refusal(408, f"expected all of it within {seconds:g} s", "body") from None
    return bytes(body)


def _take_as_json(body: bytes, scope: Scope) -> None:
    """Whatever its content type, as `curl -d` calls it a form. Foreign pages are kept out by Origin, not by this."""
    samples.parse_json(body)
    others = [pair for pair in scope["headers"] if pair[0] != b"content-type"]
    scope["headers"] = [*others, (b"content-type", b"application/json")]
