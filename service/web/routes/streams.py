"""Alarms and signals out, over WebSocket."""

import asyncio
from collections.abc import AsyncGenerator, Coroutine
from contextlib import aclosing, suppress
from typing import Any

from fastapi import APIRouter, WebSocket, WebSocketDisconnect

from service.engine import streams
from service.engine.streams import Outgoing, TooSlow
from service.web.routes.requests import TheEngine, WardName
from service.wire.errors import Refusal

router = APIRouter()

_TRY_AGAIN_LATER = 1013
# A subscriber who takes nothing for this long has stopped reading.
_SEND_SECONDS = 30


@router.websocket("/alarms/stream")
async def alarm_stream(
    socket: WebSocket, engine: TheEngine, ward: WardName, after: str | None = None, silent: bool = False
) -> None:
    await _serve(socket, streams.alarm_messages(engine, ward, streams.check_cursor(after), silent))


@router.websocket("/signals/stream")
async def signal_stream(socket: WebSocket, engine: TheEngine, ward: WardName) -> None:
    await _serve(socket, streams.signal_messages(engine, ward))


async def until_closed(*sides: Coroutine[Any, Any, None]) -> None:
    """Run the reading and the writing side of a socket until either ends."""
    tasks = [asyncio.create_task(side) for side in sides]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        outcomes = await asyncio.gather(*tasks, return_exceptions=True)
    for outcome in outcomes:
        # Writing to a socket that has just closed raises any of these.
        if isinstance(outcome, Exception) and not isinstance(outcome, WebSocketDisconnect | OSError | RuntimeError):
            raise outcome


async def _serve(socket: WebSocket, messages: AsyncGenerator[Outgoing]) -> None:
    async def write() -> None:
        try:
            async with aclosing(messages):
                async for message in messages:
                    async with asyncio.timeout(_SEND_SECONDS):
                        await socket.send_text(message.text)
        except (TooSlow, TimeoutError, Refusal) as error:
            reason = error.detail if isinstance(error, Refusal) else "too slow; connect again with your cursor"
            with suppress(TimeoutError):
                await asyncio.wait_for(socket.close(_TRY_AGAIN_LATER, reason), 1)

    async def read() -> None:
        while (await socket.receive())["type"] == "websocket.receive":
            pass

    await socket.accept()
    await until_closed(write(), read())
