"""Passing alarms between the workers of one machine while the store, which normally does that, is away.

Each worker listens on a Unix socket in a folder that they share, and writes lines of JSON to all the others:

    {"ward", "worker", "event", "alarm"}      an alarm event, as it happens
    {"ward", "worker", "alarms"}              all the alarms that the worker holds, every second
    {"ward", "acknowledge", "by", "seen"}     an acknowledgement, for whichever workers hold that alarm
"""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from time import monotonic

import orjson

from alarms import Condition
from service.engine.actions import Actions
from service.engine.core import Engine
from service.engine.runtime import essential
from service.engine.ward import Relayed, Ward
from service.store.commits import StoredEvent
from service.store.connection import StoreAway
from service.wire.documents import Document
from service.wire.errors import Refusal

log = logging.getLogger(__name__)

_REPEAT_SECONDS = 1
# A sibling who has not taken this much is frozen. It is told everything again once it accepts a new connection.
_MAX_UNREAD_BYTES = 16 * 2**20


@asynccontextmanager
async def relaying(path: Path, engine: Engine) -> AsyncIterator[None]:
    """A companion for the worker whose socket is `path`. Its siblings' sockets lie beside it, with the same suffix."""
    relay = _Relay(path, engine)
    server = await asyncio.start_unix_server(relay.listen, path, limit=_MAX_UNREAD_BYTES)
    engine.on_unstored.append(relay.send_event)
    engine.tell_siblings = relay.send
    try:
        async with essential(relay.run()):
            yield
    finally:
        server.close()
        relay.close()


class _Relay:
    def __init__(self, path: Path, engine: Engine) -> None:
        self._path, self._engine = path, engine
        self._siblings: dict[Path, tuple[asyncio.StreamReader, asyncio.StreamWriter]] = {}
        self._connecting = asyncio.Lock()
        self._callers: set[asyncio.StreamWriter] = set()
        self._acknowledging: set[asyncio.Task[None]] = set()

    async def run(self) -> None:
        while True:
            await self._connect()
            for ward in list(self._engine.wards.values()):
                if ward.away:
                    alarms = [alarm for alarm in ward.own_alarms() if _is_shared(alarm)]
                    self.send({"ward": ward.name, "worker": self._path.name, "alarms": alarms})
                else:
                    # In an outage a dead sibling's alarms stay shown, since nothing says that they are over.
                    recent = monotonic() - 2 * _REPEAT_SECONDS
                    ward.relayed = {worker: each for worker, each in ward.relayed.items() if each.heard_at > recent}
            await asyncio.sleep(_REPEAT_SECONDS)

    def close(self) -> None:
        for writer in (*(writer for _, writer in self._siblings.values()), *self._callers):
            writer.close()

    def send_event(self, ward: str, event: StoredEvent) -> None:
        if _is_shared(alarm := orjson.loads(event.document)):
            self.send({"ward": ward, "worker": self._path.name, "event": event.change, "alarm": alarm})

    def send(self, message: Document) -> None:
        line = orjson.dumps(message, option=orjson.OPT_APPEND_NEWLINE)
        for _, writer in self._siblings.values():
            if writer.transport.get_write_buffer_size() > _MAX_UNREAD_BYTES:
                writer.transport.abort()
            elif not writer.is_closing():
                writer.write(line)

    async def listen(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._callers.add(writer)
        try:
            # The caller may have just started, and must be within reach of an acknowledgement at once.
            await self._connect()
            while (line := await reader.readline()).endswith(b"\n"):
                message = orjson.loads(line)
                with suppress(Refusal):
                    self._hear(self._engine.ward(message["ward"]), message)
        except (OSError, ValueError) as error:
            log.warning("a link between workers broke, and is made again: %r", type(error))
        finally:
            self._callers.discard(writer)
            writer.close()

    async def _connect(self) -> None:
        async with self._connecting:
            for path, (reader, writer) in list(self._siblings.items()):
                if reader.at_eof() or writer.is_closing():
                    writer.close()
                    del self._siblings[path]
            for path in set(self._path.parent.glob(f"*{self._path.suffix}")) - {self._path, *self._siblings}:
                with suppress(OSError):
                    async with asyncio.timeout(_REPEAT_SECONDS):
                        self._siblings[path] = await asyncio.open_unix_connection(path)

    def _hear(self, ward: Ward, message: Document) -> None:
        if "acknowledge" in message:
            task = asyncio.create_task(self._acknowledge(ward, message))
            self._acknowledging.add(task)
            task.add_done_callback(self._acknowledging.discard)
            return
        known = ward.relayed.get(message["worker"], Relayed({}, 0)).alarms
        if "event" in message:
            ward.relayed[message["worker"]] = Relayed(known, monotonic())
            ward.hear(known, message["event"], message["alarm"])
        else:
            alarms = {alarm["id"]: alarm for alarm in message["alarms"]}
            ward.relayed[message["worker"]] = Relayed(alarms, monotonic())
            if alarms != known and ward.away:
                ward.subscribers.review()

    async def _acknowledge(self, ward: Ward, message: Document) -> None:
        for alarm in ward.own_alarms():
            if alarm["id"] == message["acknowledge"]:
                with suppress(Refusal, StoreAway):
                    await Actions(self._engine, ward.name, message["by"]).acknowledge_here(alarm, message["seen"])


def _is_shared(alarm: Document) -> bool:
    """Each worker has its own alarm for the outage."""
    return bool(alarm["condition"] != Condition.STORE_UNAVAILABLE)
