"""Alarms out, as Server-Sent Events."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from typing import Annotated, Any

from fastapi import APIRouter, Header, Query, Response
from starlette.types import Receive, Scope, Send

from service.engine import streams
from service.engine.core import Engine
from service.engine.streams import Outgoing, TooSlow
from service.web.routes.requests import TheEngine, WardName
from service.web.routes.streams import until_closed

router = APIRouter(tags=["alarms"])

# A subscriber who takes nothing for this long has stopped reading.
_SEND_SECONDS = 30
# The second stops nginx from holding events back.
_HEADERS = [(b"content-type", b"text/event-stream; charset=utf-8"), (b"x-accel-buffering", b"no")]
_DOCUMENTED: dict[int | str, dict[str, Any]] = {200: {"content": {"text/event-stream": {"schema": {"type": "string"}}}}}


@router.get("/alarms/stream", include_in_schema=False)
@router.get("/alarms/events", response_class=Response, responses=_DOCUMENTED)
async def alarm_events(
    engine: TheEngine,
    ward: WardName,
    after: Annotated[str | None, Query(description="A cursor, to be sent first what has happened since.")] = None,
    last_event_id: Annotated[str | None, Header(description="As `after`, and it takes precedence.")] = None,
    silent: Annotated[bool, Query(description="Whether the subscriber makes no sound, and so is no listener.")] = False,
) -> Response:
    """The messages of the alarm socket, without end. An event's `data` is the message, and its `id` the cursor."""
    # A browser that reconnects asks for its first URL again, so the header is the newer.
    cursor = streams.check_cursor(last_event_id, "Last-Event-ID") or streams.check_cursor(after)
    return _EventStream(engine, streams.alarm_messages(engine, ward, cursor, silent))


class _EventStream(Response):
    def __init__(self, engine: Engine, messages: AsyncGenerator[Outgoing]) -> None:
        super().__init__()
        self._engine, self._messages, self._begun = engine, messages, False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def read() -> None:
            while (await receive())["type"] != "http.disconnect":
                pass

        async def watch() -> None:
            # A server that is stopping waits for every response to end.
            while not self._engine.closing:  # noqa: ASYNC110
                await asyncio.sleep(0.5)

        await until_closed(self._write(send), read(), watch())
        with suppress(OSError, TimeoutError):
            async with asyncio.timeout(1):
                await self._send(send, "", more=False)

    async def _write(self, send: Send) -> None:
        with suppress(TooSlow, TimeoutError):
            async with aclosing(self._messages) as messages:
                async for message in messages:
                    name = f"id: {message.cursor}\n" if message.cursor else ""
                    async with asyncio.timeout(_SEND_SECONDS):
                        await self._send(send, f"event: {message.type}\n{name}data: {message.text}\n\n")

    async def _send(self, send: Send, text: str, *, more: bool = True) -> None:
        # The status waits for the first message, so that a refusal can still be one.
        if not self._begun:
            self._begun, text = True, f"retry: 1000\n{text}"
            await send({"type": "http.response.start", "status": 200, "headers": _HEADERS})
        await send({"type": "http.response.body", "body": text.encode(), "more_body": more})
