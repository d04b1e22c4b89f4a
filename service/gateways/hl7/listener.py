"""The MLLP server."""

import asyncio
import contextlib
import logging
import re
from collections.abc import AsyncIterator

from prometheus_client import Counter, Gauge

from service.engine.core import Engine
from service.engine.runtime import essential
from service.gateways.hl7 import access
from service.gateways.hl7.intake import Intake, Peer, Taken
from service.wire.hl7 import mllp

log = logging.getLogger(__name__)

# A connection is not read while this many frames await their ACKs, which slows a sender who is too fast.
_WINDOW = 256
# Taken between turns of the event loop. One at a time, each would get a commit of its own.
_SLICE_FRAMES = 32
_READ_BYTES = 65_536
# For the rest of a frame that has begun, and for a sender to make room for an ACK.
STALL_SECONDS = 30.0
_CLOSING_SECONDS = 5
# Any web page can make a browser on this machine post a frame to a loopback port.
_HTTP = re.compile(rb"(GET|POST|PUT|HEAD|OPTIONS|PATCH|DELETE) ")


@contextlib.asynccontextmanager
async def listening(engine: Engine) -> AsyncIterator[None]:
    """Take HL7 on `mllp_port`, if one is set. On leaving, what has been read is answered."""
    if engine.settings.mllp_port is None:
        yield
        return
    listener, bound = _Listener(engine), access.bind(engine.settings)
    server = await asyncio.start_server(listener.serve, sock=bound, ssl=access.tls(engine.settings), backlog=1024)
    log.info("HL7 over MLLP is at %s port %d", *bound.getsockname()[:2])
    try:
        async with essential(listener.intake.unmapped.run()), essential(listener.intake.movements.run()):
            yield
    finally:
        server.close()
        await listener.close()


class _Listener:
    def __init__(self, engine: Engine) -> None:
        self._settings, self.intake = engine.settings, Intake(engine)
        # Each connection's task, and the task that reads for it.
        self._connections: dict[asyncio.Task[None], asyncio.Task[None]] = {}
        registry = engine.metrics.registry
        gauge = Gauge("mllp_connections", "Open MLLP connections.", namespace="quietward", registry=registry)
        gauge.set_function(lambda: len(self._connections))
        self._refused = Counter(
            "mllp_refused", "MLLP connections turned away.", ["cause"], "quietward", registry=registry
        )

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer):
            name, task = writer.get_extra_info("peername"), asyncio.current_task()
            if not (name and task and self._admits(name[0])):
                return
            unanswered: asyncio.Queue[Taken | None] = asyncio.Queue()
            room = asyncio.Semaphore(_WINDOW)
            reading = asyncio.create_task(self._read(reader, Peer(str(access.address_of(name[0]))), unanswered, room))
            reading.add_done_callback(lambda _: unanswered.put_nowait(None))
            self._connections[task] = reading
            try:
                while taken := await unanswered.get():
                    await self._write(writer, await self.intake.answer(taken), taken.peer)
                    room.release()
                if not reading.cancelled() and reading.exception():
                    log.error("an MLLP connection failed, and is closed", exc_info=reading.exception())
            finally:
                reading.cancel()
                del self._connections[task]

    async def close(self) -> None:
        for reading in self._connections.values():
            reading.cancel()
        if self._connections:
            await asyncio.wait(self._connections, timeout=_CLOSING_SECONDS)
        for task in self._connections:
            task.cancel()
        await self.intake.unmapped.flush()

    def _admits(self, address: str) -> bool:
        if not access.allowed(self._settings, address):
            cause, setting = "address", "its address is not in mllp_allow"
        elif len(self._connections) >= self._settings.mllp_max_connections:
            cause, setting = "full", "mllp_max_connections are open"
        else:
            return True
        self._refused.labels(cause).inc()
        self.intake.complain(address, f"turned away, as {setting}")
        return False

    async def _read(
        self,
        reader: asyncio.StreamReader,
        peer: Peer,
        unanswered: asyncio.Queue[Taken | None],
        room: asyncio.Semaphore,
    ) -> None:
        intake, decoder, data = self.intake, mllp.Decoder(self._settings.mllp_max_frame_bytes), b"-"
        while data:
            try:
                async with asyncio.timeout(STALL_SECONDS if decoder.pending else None):
                    data = await reader.read(_READ_BYTES)
            except OSError:  # a timeout is one too
                data = b""
            found = decoder.feed(data) if data else decoder.close()
            if any(isinstance(each, mllp.Fault) and _HTTP.match(each.head) for each in found):
                intake.complain(peer.address, "disconnected, as it speaks HTTP")
                return
            for count, frame in enumerate(found, 1):
                if taken := await intake.take(frame, peer):
                    unanswered.put_nowait(taken)
                    await room.acquire()
                if count % _SLICE_FRAMES == 0:
                    await asyncio.sleep(0)

    async def _write(self, writer: asyncio.StreamWriter, ack: bytes | None, peer: Peer) -> None:
        """A sender who has gone still has the frames that arrived taken."""
        if ack is None or writer.is_closing():
            return
        try:
            writer.write(mllp.encode(ack))
            async with asyncio.timeout(STALL_SECONDS):
                await writer.drain()
        except OSError as error:
            if isinstance(error, TimeoutError):
                self.intake.complain(peer.address, "disconnected, as it does not read its ACKs")
            writer.transport.abort()
