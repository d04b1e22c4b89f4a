"""The sending end of an MLLP connection."""

import asyncio
from ssl import SSLContext
from urllib.parse import urlsplit

from service.wire.hl7 import mllp
from service.wire.hl7.encoding import Ack, read_ack

SCHEMES = ("mllp", "mllps")


class Link:
    """Sends a message at a time to `mllp://host:port`, or with TLS to `mllps://`. It connects when it has to."""

    def __init__(self, url: str, ssl: SSLContext | None = None) -> None:
        parts = urlsplit(url)
        if parts.scheme not in SCHEMES or not parts.hostname or not parts.port:
            raise ValueError("expected mllp://HOST:PORT")
        self._host, self._port = parts.hostname, parts.port
        self._ssl = (ssl or True) if parts.scheme == "mllps" else None
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def connect(self) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        self._streams = self._streams or await asyncio.open_connection(self._host, self._port, ssl=self._ssl)
        return self._streams

    def close(self) -> None:
        if self._streams:
            self._streams[1].transport.abort()
            self._streams = None

    async def exchange(self, message: bytes, control_id: str) -> Ack:
        """The message's ACK. Raises OSError; the caller sets the time allowed."""
        if self._streams:
            try:
                return await self._exchange(message, control_id)
            except ConnectionError:
                pass  # many receivers close a connection that is idle, or after each message
        return await self._exchange(message, control_id)

    async def _exchange(self, message: bytes, control_id: str) -> Ack:
        try:
            reader, writer = await self.connect()
            writer.write(mllp.encode(message))
            await writer.drain()
            decoder = mllp.Decoder()
            while data := await reader.read(2**16):
                for ack in (_ack(frame) for frame in decoder.feed(data) if isinstance(frame, bytes)):
                    # A receiver that cannot read a message cannot quote its id. Any other id is a second ACK of an
                    # earlier message.
                    if ack.control_id == control_id or not (ack.control_id or ack.accepted):
                        return ack
            raise ConnectionError("the connection closed before the ACK")
        except BaseException:
            self.close()
            raise


def _ack(frame: bytes) -> Ack:
    try:
        return read_ack(frame)
    except ValueError:
        raise OSError("the answer is no HL7 acknowledgement") from None
