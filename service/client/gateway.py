"""Sending samples, each until it has a durable receipt."""

import asyncio
import itertools
import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from ssl import SSLContext
from time import monotonic, time_ns
from typing import Any, Self

import orjson
from websockets.asyncio.client import ClientConnection
from websockets.frames import CloseCode

from service.client.buffer import Buffer, Message, Rejection
from service.client.connection import LOST, Address, ClientError, Unreachable, describe, either
from service.wire.backoff import Backoff

log = logging.getLogger(__name__)

Time = float | str | datetime
Values = Mapping[str, float | None]

_MESSAGE_SAMPLES = 1000
_UNANSWERED_MESSAGES = 8
_PROBE_SECONDS = 0.5


class BufferFull(ClientError):
    """The sample was not taken."""


class Undelivered(ClientError):
    """The gateway closed while these `samples` had no durable receipt."""

    def __init__(self, samples: list[dict[str, Any]], cause: str) -> None:
        super().__init__(f"{len(samples)} samples have no durable receipt: {cause}")
        self.samples = samples


@dataclass(slots=True)
class Totals:
    """The sums of all receipts. A sample that had to be sent again may count as a duplicate too."""

    accepted: int = 0
    duplicate: int = 0
    late: int = 0
    rejected: int = 0


def _log_rejection(rejection: Rejection) -> None:
    log.warning("a sample was rejected: %s", rejection.reason)


def _sample(
    patient: str, time: Time | None, values: Values | None, source: str | None, interval: float | None, history: bool
) -> bytes:
    if values is None:
        raise TypeError('expected values, as in send("p1", values={"HR": 72})')
    if time is None and history:
        raise ValueError("history needs the time at which it was measured")
    # Timed by its arrival at the service, a backlog would look current, and a resend would count twice.
    time = time_ns() // 1_000_000 / 1000 if time is None else time
    optional = {"source": source, "interval": interval, "history": True if history else None}
    sample = {"patient": patient, "time": time, "values": dict(values)}
    sample |= {name: given for name, given in optional.items() if given is not None}
    return orjson.dumps(sample, option=orjson.OPT_SERIALIZE_NUMPY)


class Gateway:
    """A context that delivers samples to one ward, in each patient's order, through any outage.

        async with Gateway("http://127.0.0.1:8000", "icu") as gateway:
            await gateway.send("p1", time.time(), {"HR": 72})

    What an outage holds up is sent in order and never marked as history, so an event in it still rings, once.

    It keeps up to `max_buffered` samples, and drops none. Leaving waits `close_seconds` for their receipts, and then
    raises `Undelivered`. With `must_connect`, entering raises `Unreachable` unless the service answers at once.
    `trouble` says what is holding samples up, if anything is. `unjudged` counts the samples with any value that came
    too late to alarm.
    """

    def __init__(
        self,
        url: str,
        ward: str,
        *,
        token: str | None = None,
        ssl: SSLContext | None = None,
        max_buffered: int = 200_000,
        on_rejection: Callable[[Rejection], object] = _log_rejection,
        must_connect: bool = False,
        receipt_seconds: float = 60,
        close_seconds: float | None = 30,
    ) -> None:
        if max_buffered < 1:
            raise ValueError(f"max_buffered must be at least 1, not {max_buffered}")
        self.totals, self.unjudged = Totals(), 0
        self.trouble: str | None = None
        self._address, self._max_buffered = Address(url, ward, token, ssl), max_buffered
        self._on_rejection, self._must_connect = on_rejection, must_connect
        self._receipt_seconds, self._close_seconds = receipt_seconds, close_seconds
        self._buffer, self._backoff, self._ids = Buffer(), Backoff(), itertools.count()
        self._unanswered: dict[int, tuple[Message, float]] = {}
        self._most = self._ceiling = _MESSAGE_SAMPLES
        self._resume_at = 0.0
        self._work, self._progress = asyncio.Event(), asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    @property
    def buffered(self) -> int:
        """The number of samples with no durable receipt yet."""
        return len(self._buffer)

    def undelivered(self) -> list[dict[str, Any]]:
        """Those samples."""
        return list(self._buffer)

    async def __aenter__(self) -> Self:
        try:
            socket = await self._address.open("/ingest") if self._must_connect else None
        except LOST as error:
            raise Unreachable(f"cannot reach {self._address.url}: {describe(error)}") from None
        self._task = asyncio.create_task(self._run(socket))
        self._task.add_done_callback(lambda _: self._progress.set())
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                await asyncio.wait_for(self.flush(), self._close_seconds)
            elif self.buffered:
                log.warning("closing with %d samples that have no durable receipt", self.buffered)
        except TimeoutError:
            raise Undelivered(self.undelivered(), self.trouble or "no receipt in time") from None
        finally:
            if self._task:
                self._task.cancel()
                await asyncio.gather(self._task, return_exceptions=True)

    async def send(
        self,
        patient: str,
        time: Time | None = None,
        values: Values | None = None,
        *,
        source: str | None = None,
        interval: float | None = None,
        history: bool = False,
    ) -> None:
        """Buffer a sample, waiting while the buffer is full. `time` is Unix seconds, RFC 3339 or an aware datetime.

        With no `time`, the sample has that of this call, by this computer's clock. `source` names the device, where
        several feed one patient. `interval` is the seconds between its samples. `history` is stored and never judged.
        """
        sample = _sample(patient, time, values, source, interval, history)
        await self._until(lambda: self.buffered < self._max_buffered)
        self._add(patient, sample)

    def send_nowait(
        self,
        patient: str,
        time: Time | None = None,
        values: Values | None = None,
        *,
        source: str | None = None,
        interval: float | None = None,
        history: bool = False,
    ) -> None:
        """As `send`, but a full buffer raises `BufferFull`."""
        sample = _sample(patient, time, values, source, interval, history)
        self._check()
        if self.buffered >= self._max_buffered:
            raise BufferFull(f"{self.buffered} samples await receipts: {self.trouble or 'they come too fast'}")
        self._add(patient, sample)

    def _add(self, patient: str, sample: bytes) -> None:
        self._buffer.add(patient, sample)
        self._work.set()

    async def flush(self) -> None:
        """Wait until every sample has a durable receipt or a rejection."""
        await self._until(lambda: not self.buffered)

    async def _until(self, condition: Callable[[], bool]) -> None:
        self._check()
        while not condition():
            self._progress.clear()
            await self._progress.wait()
            self._check()

    def _check(self) -> None:
        if self._task is None or self._task.cancelled():
            raise ClientError("the gateway is not open; use it in `async with`")
        if self._task.done():
            self._task.result()

    async def _run(self, socket: ClientConnection | None) -> None:
        while True:
            try:
                socket = socket or await self._address.open("/ingest")
                async with socket:
                    await either(self._read(socket), self._write(socket))
            except LOST as error:
                self._report(f"no connection: {describe(error)}")
            if socket and socket.close_code == CloseCode.MESSAGE_TOO_BIG and self._unanswered:
                self._refused(max((m for m, _ in self._unanswered.values()), key=lambda m: len(m.samples)), 413, "")
            socket = None
            self._unanswered.clear()
            self._buffer.rewind()
            await asyncio.sleep(self._backoff.next())

    async def _write(self, socket: ClientConnection) -> None:
        probe_at = 0.0
        while True:
            self._work.clear()
            now, message = monotonic(), None
            if any(now - sent > self._receipt_seconds for _, sent in self._unanswered.values()):
                raise TimeoutError(f"no receipt within {self._receipt_seconds:g} s")
            if now >= self._resume_at and len(self._unanswered) < _UNANSWERED_MESSAGES:
                message = self._buffer.take(self._most)
                if message is None and now >= probe_at and not self._unanswered:
                    message, probe_at = self._buffer.probe(), now + _PROBE_SECONDS
            if message:
                number = next(self._ids)
                self._unanswered[number] = message, now
                async with asyncio.timeout(self._receipt_seconds):
                    await socket.send(b'{"id":%d,"samples":[%b]}' % (number, b",".join(message.samples)), text=True)
            else:
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._resume_at - now if self._resume_at > now else _PROBE_SECONDS):
                        await self._work.wait()

    async def _read(self, socket: ClientConnection) -> None:
        while True:
            reply = orjson.loads(await socket.recv(decode=False))
            # Replies come in order, so one that lacks an id is for the oldest message.
            number = next(iter(self._unanswered), -1) if reply.get("id") is None else reply["id"]
            if number in self._unanswered:
                message, _ = self._unanswered.pop(number)
                if "durable" in reply:
                    self._received(message, reply)
                else:
                    self._refused(message, reply.get("status", 503), reply.get("detail", ""))
                self._work.set()

    def _received(self, message: Message, receipt: dict[str, Any]) -> None:
        self.totals.accepted += receipt["accepted"]
        self.totals.duplicate += receipt["duplicate"]
        self.totals.late += receipt["late"]
        self.unjudged += len(receipt.get("unjudged", ()))
        self._backoff.reset()
        self._most = min(self._most * 2, self._ceiling)
        self._report(None if receipt["durable"] else "the service's store is away")
        self._settle(message, receipt["durable"], {each["index"]: each["reason"] for each in receipt["rejected"]})

    def _refused(self, message: Message, status: int, detail: str) -> None:
        size = len(message.samples)
        if status in (401, 403):
            raise self._address.denied(status, detail)
        if status in (413, 500) and size > 1:
            # Halving finds the size that the service takes, or the one sample that it fails on.
            self._most = size // 2
            self._ceiling = self._most if status == 413 else self._ceiling
            self._buffer.release(message)
        elif status in (408, 429) or status > 500:
            self._report(f"refused with {status}: {detail}")
            self._resume_at = monotonic() + self._backoff.next()
            self._buffer.release(message)
        else:
            self._settle(message, True, dict.fromkeys(range(size), detail or "sample: too large"))

    def _settle(self, message: Message, durable: bool, reasons: Mapping[int, str]) -> None:
        for rejection in self._buffer.settle(message, durable, reasons):
            self.totals.rejected += 1
            try:
                self._on_rejection(rejection)
            except Exception:
                log.exception("on_rejection failed")
        self._progress.set()

    def _report(self, trouble: str | None) -> None:
        if trouble and not self.trouble:
            log.warning("%s: %s; samples are kept, and will be sent again", self._address.url, trouble)
        elif self.trouble and not trouble:
            log.warning("%s is taking samples again", self._address.url)
        self.trouble = trouble
