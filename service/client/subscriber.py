"""Hearing a ward's alarms, with no gap across connections."""

import asyncio
from collections.abc import AsyncGenerator
from ssl import SSLContext
from typing import Any
from urllib.parse import quote

import orjson

from service.client.connection import LOST, Address, describe
from service.wire.backoff import Backoff


class Subscriber:
    """Iterate for the alarm stream's `snapshot` and `alarm` messages, for ever.

        async for message in Subscriber("http://127.0.0.1:8000", "icu"):
            print(message)

    When the connection ends, or has no heartbeat for `silence_seconds`, there is one `{"type": "disconnected",
    "reason": ...}`. On its return come the events that were missed, and a snapshot. `alarms` has those to show, by id,
    and is current only while `connected`. To resume in another process, give the last `cursor` as `after`.
    """

    def __init__(
        self,
        url: str,
        ward: str,
        *,
        token: str | None = None,
        ssl: SSLContext | None = None,
        after: str | None = None,
        silence_seconds: float = 6,
    ) -> None:
        self.cursor, self.connected = after, False
        self.alarms: dict[str, dict[str, Any]] = {}
        self._address, self._silence_seconds = Address(url, ward, token, ssl), silence_seconds

    async def __aiter__(self) -> AsyncGenerator[dict[str, Any]]:
        backoff, reported = Backoff(), False
        while True:
            try:
                query = f"?after={quote(self.cursor)}" if self.cursor else ""
                async with await self._address.open(f"/alarms/stream{query}") as socket:
                    while True:
                        async with asyncio.timeout(self._silence_seconds):
                            message = orjson.loads(await socket.recv(decode=False))
                        if message["type"] == "heartbeat":
                            backoff.reset()
                        else:
                            self._note(message)
                            reported = False
                            yield message
            except LOST as error:
                silent = isinstance(error, TimeoutError) and self.connected
                reason = f"no heartbeat for {self._silence_seconds:g} s" if silent else describe(error)
            finally:
                self.connected = False
            if not reported:
                reported = True
                yield {"type": "disconnected", "reason": reason}
            await asyncio.sleep(backoff.next())

    def _note(self, message: dict[str, Any]) -> None:
        self.cursor = message.get("cursor", self.cursor)
        if message["type"] == "snapshot":
            self.alarms, self.connected = {alarm["id"]: alarm for alarm in message["alarms"]}, True
        elif message["type"] == "alarm":
            alarm = self.alarms[message["alarm"]["id"]] = message["alarm"]
            if not alarm["shown"]:
                del self.alarms[alarm["id"]]
