"""Uvicorn's protocols, with bounds on what they gather before the application sees any of it."""

import asyncio
from functools import partial
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from service.settings import Settings
from service.web.guards.bodies import Budget
from service.web.guards.middleware import MAX_HEADER_BYTES
from service.web.problems import problem_response
from service.wire.errors import Refusal

_TRY_AGAIN_LATER = 1013


def bounded_protocols(settings: Settings) -> dict[str, Any]:
    """The `http` and `ws` arguments of `uvicorn.Config`."""
    return {"http": partial(_Http, settings.body_timeout_seconds), "ws": partial(_Socket, Budget(settings))}


class _Http(HttpToolsProtocol):
    """Ends a connection whose headers go on for too long, in bytes or in time."""

    def __init__(self, seconds: float, **options: Any) -> None:
        super().__init__(**options)
        self._seconds, self._unparsed = seconds, 0
        self._timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._start_timer()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timer()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._unparsed += len(data)
        super().data_received(data)
        if self._unparsed > MAX_HEADER_BYTES:
            self._refuse(Refusal(431, f"expected at most {MAX_HEADER_BYTES} bytes", "headers"))
        # One that has become a WebSocket is no longer among the connections.
        elif (self.cycle is None or self.cycle.response_complete) and self in self.connections:
            self._start_timer()

    def on_headers_complete(self) -> None:
        self._unparsed = 0
        self._stop_timer()
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._unparsed = 0
        super().on_body(body)

    def _start_timer(self) -> None:
        self._timer = self._timer or self.loop.call_later(self._seconds, self.transport.close)

    def _stop_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _refuse(self, refusal: Refusal) -> None:
        response = problem_response(refusal)
        head = b"".join(b"%s: %s\r\n" % pair for pair in [*response.raw_headers, (b"connection", b"close")])
        self.transport.write(b"HTTP/1.1 %d \r\n%s\r\n%s" % (refusal.status, head, response.body))
        self.transport.close()


class _Socket(WebSocketsSansIOProtocol):
    """Counts the messages that are arriving, or waiting to be read, against a budget that all sockets share."""

    def __init__(self, budget: Budget, **options: Any) -> None:
        super().__init__(**options)
        self._budget, self._held = budget, 0

    def connection_lost(self, exc: Exception | None) -> None:
        self._release(0)
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        try:
            self._budget.grow(self._held, self._held + len(data))
        except Refusal as refusal:
            self.conn.fail(_TRY_AGAIN_LATER, refusal.detail)
            self.handle_parser_exception()
            return
        self._held += len(data)
        super().data_received(data)
        if self.queue.empty() and not (self.frames or self.conn.reader.buffer):
            self._release(0)

    async def receive(self) -> Any:
        message = await super().receive()
        if self.queue.empty():
            self._release(len(self.conn.reader.buffer) + sum(map(len, self.frames)))
        return message

    def _release(self, kept: int) -> None:
        kept = min(kept, self._held)
        self._budget.shrink(self._held, kept)
        self._held = kept
