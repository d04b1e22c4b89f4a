"""MLLP framing: 0x0B, the message, 0x1C 0x0D. No I/O."""

import re
from enum import StrEnum
from typing import NamedTuple

# Room for a few seconds of waveforms from a ward's beds in one message.
MAX_FRAME_BYTES = 2**20
# Enough of a lost frame to address an error to its MSH.
_HEAD_BYTES = 1024

_START, _END = b"\x0b", b"\x1c"
_MARK = re.compile(b"[\x0b\x1c]")
_PADDING = b"\r\n\t\0 "


class Damage(StrEnum):
    OVERSIZED = "oversized"
    UNTERMINATED = "unterminated"
    UNFRAMED = "unframed"


class Fault(NamedTuple):
    """Bytes that are no message. `head` is how they began."""

    damage: Damage
    head: bytes


def encode(message: bytes) -> bytes:
    if _MARK.search(message):
        raise ValueError("a message cannot hold the bytes 0x0B or 0x1C, which frame it")
    return _START + message + _END + b"\r"


class Decoder:
    r"""Finds messages in a stream that is cut anywhere, holding at most `max_bytes` of it.

    A frame ends at its 0x1C, as some senders leave out the carriage return. Each fault is reported once, as soon as
    it shows, and decoding goes on at the next frame.

    >>> decoder = Decoder()
    >>> decoder.feed(b"\x0bMSH|1\x1c\r\x0bMS"), decoder.feed(b"H|2\x1c\r")
    ([b'MSH|1'], [b'MSH|2'])
    """

    def __init__(self, max_bytes: int = MAX_FRAME_BYTES) -> None:
        self._max = max_bytes
        self._frame: bytearray | None = None
        self._reported = False

    @property
    def pending(self) -> bool:
        """Whether a frame has begun and not ended."""
        return self._frame is not None

    def feed(self, data: bytes) -> list[bytes | Fault]:
        # Nearly always, one read is one whole frame.
        whole = self._frame is None and data[:1] == _START and data[-2:] == _END + b"\r"
        if whole and len(inner := data[1:-2]) <= self._max and _START not in inner and _END not in inner:
            self._reported = False
            return [inner]
        found: list[bytes | Fault] = []
        position = 0
        for mark in _MARK.finditer(data):
            self._take(data[position : mark.start()], found)
            position = mark.end()
            frame, self._frame = self._frame, None
            if mark[0] == _START:
                if frame:
                    found.append(Fault(Damage.UNTERMINATED, bytes(frame[:_HEAD_BYTES])))
                self._frame, self._reported = bytearray(), False
            elif frame is not None:
                found.append(bytes(frame))
        self._take(data[position:], found)
        return found

    def close(self) -> list[bytes | Fault]:
        """At the end of the stream: the fault, if a frame was cut short."""
        frame, self._frame = self._frame, None
        return [Fault(Damage.UNTERMINATED, bytes(frame[:_HEAD_BYTES]))] if frame else []

    def _take(self, data: bytes, found: list[bytes | Fault]) -> None:
        frame = self._frame
        if frame is None:
            if not self._reported and (stray := data.lstrip(_PADDING)):
                found.append(Fault(Damage.UNFRAMED, stray[:_HEAD_BYTES]))
                self._reported = True
        elif len(frame) + len(data) > self._max:
            head = bytes(frame[:_HEAD_BYTES]) + data[:_HEAD_BYTES]
            found.append(Fault(Damage.OVERSIZED, head[: min(_HEAD_BYTES, self._max)]))
            self._frame, self._reported = None, True
        else:
            frame += data
