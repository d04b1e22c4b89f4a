"""Request bodies, bounded in size, in time and in total before anything parses them."""

import asyncio

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service import samples
from service.access import policy
from service.access.origins import Headers
from service.access.policy import Need
from service.errors import Refusal
from service.settings import Settings

# Parsed, each takes up to 200 bytes, so a size limit alone would let 16 MiB become a gigabyte.
MAX_CONTAINERS = 250_000
MAX_ELEMENTS = 1_000_000
MAX_ACTION_BYTES = 65_536
# All that a stranger may send. Bodies this small cost less than their connection, and are not counted.
_TINY_BYTES = 4096
# Large bodies are refused first, as those are catching up and the small ones are live.
_LIVE_BYTES = 262_144


def check_elements(body: bytes | str) -> None:
    """Count brackets and commas. Those within strings count too, which only an absurd body would notice."""
    if len(body) > MAX_CONTAINERS:
        text = body if isinstance(body, bytes) else body.encode(errors="replace")
        if text.count(b"[") + text.count(b"{") > MAX_CONTAINERS:
            raise Refusal(413, f"expected at most {MAX_CONTAINERS} arrays and objects; send it in parts", "body")
        if text.count(b",") >= MAX_ELEMENTS:
            raise Refusal(413, f"expected at most {MAX_ELEMENTS} elements; send it in parts", "body")


class Bodies:
    """`held` is the bytes of the bodies that are arriving or being served."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.held = 0

    async def serve(
        self, app: ASGIApp, need: Need, headers: Headers, scope: Scope, receive: Receive, send: Send
    ) -> None:
        settings, of_samples = self._settings, need.roles is policy.SENDERS
        limit = min(settings.max_body_bytes, MAX_ACTION_BYTES if need.roles else _TINY_BYTES)
        limit = settings.max_body_bytes if of_samples else limit
        if headers.get(b"content-encoding", b"identity").lower() != b"identity":
            raise Refusal(415, "expected a body that is not compressed", "Content-Encoding")
        reserved = 0

        def reserve(size: int) -> None:
            nonlocal reserved
            if size > limit:
                raise Refusal(413, f"expected at most {limit} bytes", "body")
            if size > max(reserved, _TINY_BYTES):
                room = max(settings.max_buffered_bytes, limit) * (2 if size <= _LIVE_BYTES else 1)
                if self.held + size - reserved > room:
                    raise Refusal(503, "too many large bodies are arriving at once; send this one again")
                self.held, reserved = self.held + size - reserved, size

        async def replay() -> Message:
            return pending.pop() if pending else await receive()

        try:
            reserve(int(headers.get(b"content-length", 0)))
            parts, size, more = [], 0, True
            try:
                async with asyncio.timeout(settings.body_timeout_seconds):
                    while more:
                        if (message := await receive())["type"] != "http.request":
                            return
                        parts.append(message.get("body", b""))
                        reserve(size := size + len(parts[-1]))
                        more = message.get("more_body", False)
            except TimeoutError:
                raise Refusal(408, f"expected all of it within {settings.body_timeout_seconds:g} s", "body") from None
            body = b"".join(parts)
            parts.clear()
            if of_samples:
                check_elements(body)
            elif body:
                _take_as_json(body, scope)
            pending: list[Message] = [{"type": "http.request", "body": body}]
            await app(scope, replay, send)
        finally:
            self.held -= reserved


def _take_as_json(body: bytes, scope: Scope) -> None:
    """Whatever its content type, as `curl -d` calls it a form. Foreign pages are kept out by Origin, not by this."""
    samples.parse_json(body)
    others = [pair for pair in scope["headers"] if pair[0] != b"content-type"]
    scope["headers"] = [*others, (b"content-type", b"application/json")]
