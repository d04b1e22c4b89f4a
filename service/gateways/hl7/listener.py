"""The MLLP server."""

import asyncio
import contextlib
import logging
import re
import socket
from collections.abc import AsyncIterator

from prometheus_client import Counter, Gauge

from service.engine.core import Engine
from service.engine.runtime import essential
from service.gateways.hl7 import access
from service.gateways.hl7.intake import Intake, Peer, PendingAck
from service.wire.hl7 import mllp

log = logging.getLogger(__name__)

# A connection is not read while this many frames await their ACKs, which slows a sender who is too fast.
_WINDOW = 256
# Taken between turns of the event loop. One at a time, each would get a commit of its own.
_SLICE_FRAMES = 32
_READ_BYTES = 65_536
# A whole hospital connects at once after a restart.
_BACKLOG = 2048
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
    listener = _Listener(engine)
    try:
        async with contextlib.AsyncExitStack() as stack:
            bound = stack.enter_context(access.bind(engine.settings))
            bound.listen(_BACKLOG)
            bound.setblocking(False)
            log.info("HL7 over MLLP is at %s port %d", *bound.getsockname()[:2])
            for work in (listener.accept(bound), listener.intake.unmapped.run()):
                await stack.enter_async_context(essential(work))
            yield
    finally:
        await listener.close()


class _Listener:
    """Accepts connections itself, as a proxy's first line must be read before TLS begins."""

    def __init__(self, engine: Engine) -> None:
        self._settings, self._tls, self.intake = engine.settings, access.tls(engine.settings), Intake(engine)
        # Each connection's task, and the task that reads for it once it is open.
        self._connections: dict[asyncio.Task[None], asyncio.Task[None] | None] = {}
        registry = engine.metrics.registry
        gauge = Gauge("mllp_connections", "Open MLLP connections.", namespace="quietward", registry=registry)
        gauge.set_function(lambda: len(self._connections))
        self._refused = Counter(
            "mllp_refused", "MLLP connections turned away.", ["cause"], "quietward", registry=registry
        )

    async def accept(self, bound: socket.socket) -> None:
        while True:
            try:
                connection, name = await asyncio.get_running_loop().sock_accept(bound)
            except OSError as error:
                # Out of files, or a sender who gave up meanwhile.
                self.intake.complain("any sender", f"a connection could not be accepted: {error.strerror}")
                await asyncio.sleep(0.1)
                continue
            address = str(access.address_of(name[0]))
            if len(self._connections) >= self._settings.mllp_max_connections:
                self._refuse(address, "full", "mllp_max_connections are open")
                connection.close()
            else:
                task = asyncio.create_task(self._connect(connection, address))
                self._connections[task] = None
                task.add_done_callback(self._connections.pop)

    async def close(self) -> None:
        for task, reading in self._connections.items():
            (reading or task).cancel()
        if self._connections:
            await asyncio.wait(self._connections, timeout=_CLOSING_SECONDS)
        for task in self._connections:
            task.cancel()
        await self.intake.unmapped.flush()

    async def _connect(self, connection: socket.socket, address: str) -> None:
        with contextlib.ExitStack() as unopened:
            unopened.enter_context(connection)
            try:
                address = await access.sender_behind(self._settings, connection, address)
            except (OSError, ValueError):
                self._refuse(address, "proxy", "it is in mllp_proxies, and sent no PROXY line of version 1")
                return
            if not access.allowed(self._settings, address):
                self._refuse(address, "address", "its address is not in mllp_allow")
                return
            # The transport closes it from here on.
            unopened.pop_all()
        loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
        protocol = asyncio.StreamReaderProtocol(reader)
        try:
            transport, _ = await loop.connect_accepted_socket(lambda: protocol, connection, ssl=self._tls)
        except OSError:
            self._refuse(address, "tls", "it has no certificate from mllp_client_ca, or does not speak TLS")
            return
        with contextlib.closing(asyncio.StreamWriter(transport, protocol, reader, loop)) as writer:
            await self._serve(reader, writer, Peer(address))

    def _refuse(self, address: str, cause: str, explanation: str) -> None:
        self._refused.labels(cause).inc()
        self.intake.complain(address, f"turned away, as {explanation}")

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, peer: Peer) -> None:
        unanswered: asyncio.Queue[PendingAck | None] = asyncio.Queue()
        room = asyncio.Semaphore(_WINDOW)
        reading = asyncio.create_task(self._read(reader, peer, unanswered, room))
        reading.add_done_callback(lambda _: unanswered.put_nowait(None))
        if task := asyncio.current_task():
            self._connections[task] = reading
        try:
            while taken := await unanswered.get():
                await self._write(writer, await self.intake.answer(taken), peer)
                room.release()
            if not reading.cancelled() and reading.exception():
                log.error("an MLLP connection failed, and is closed", exc_info=reading.exception())
        finally:
            reading.cancel()

    async def _read(
        self,
        reader: asyncio.StreamReader,
        peer: Peer,
        unanswered: asyncio.Queue[PendingAck | None],
        room: asyncio.Semaphore,
    ) -> None:
        intake, decoder, data = self.intake, mllp.Decoder(self._settings.mllp_max_frame_bytes), b"-"
        while data:
            try:
                reading = reader.read(_READ_BYTES)
                data = await (asyncio.wait_for(reading, STALL_SECONDS) if decoder.pending else reading)
            except OSError:  # a timeout is one too
                data = b""
            found = decoder.feed(data) if data else decoder.close()
            for count, frame in enumerate(found, 1):
                if isinstance(frame, mllp.Fault) and _HTTP.match(frame.head):
                    intake.complain(peer.address, "disconnected, as it speaks HTTP")
                    return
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
            if writer.transport.get_write_buffer_size():
                async with asyncio.timeout(STALL_SECONDS):
                    await writer.drain()
        except OSError as error:
            if isinstance(error, TimeoutError):
                self.intake.complain(peer.address, "disconnected, as it does not read its ACKs")
            writer.transport.abort()
