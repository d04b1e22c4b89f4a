"""One patient's samples on their way to a service: as JSON through the client, or as HL7."""

import asyncio
import logging
import os
import ssl
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, closing, suppress
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import quote

import httpx

from alarms import Catalogue, Values
from service.client import ClientError, Gateway, Totals, Unreachable
from service.client.connection import describe, is_loopback
from service.wire import times
from service.wire.backoff import Backoff
from service.wire.errors import UsageError
from service.wire.hl7 import encoding
from service.wire.hl7.link import SCHEMES, Link

log = logging.getLogger(__name__)

# Small, so that the progress bar shows what the service has, rather than what has been read.
_BUFFERED = 3000
_ANSWER_SECONDS = 10
# An HTTP date is in whole seconds, and servers renew it once a second.
_DATE_RESOLUTION_MS = 2500
_MOST_REASONS = 10
# AR may mean that the receiver is busy, or that it will never take this. These take about a minute.
_MOST_REFUSALS = 20


class Sender(ABC):
    """`totals` sums the receipts, and `reasons` counts the first few causes of rejection."""

    tells_late = True

    def __init__(self, url: str, ward: str, patient: str) -> None:
        self.url, self.ward, self.patient = url, ward, patient
        self.totals = Totals()
        self.reasons: Counter[str] = Counter()

    @abstractmethod
    def connected(self) -> AbstractAsyncContextManager[object]:
        """Entering raises a `ClientError` if the service cannot be reached. Leaving waits for every receipt."""

    @abstractmethod
    async def send(self, time: int, values: Values, source: str | None) -> None: ...

    async def clock_offset(self) -> int:
        """Milliseconds by which the service's clock is ahead of ours, as far as it tells."""
        return 0

    async def newest_since(self, time: int, variables: Sequence[str]) -> str | None:
        """The time of the patient's newest sample from `time` on, as far as the service tells."""
        return None

    def _note(self, reason: str) -> None:
        if reason in self.reasons or len(self.reasons) < _MOST_REASONS:
            self.reasons[reason] += 1


class JsonSender(Sender):
    def __init__(self, url: str, ward: str, patient: str, token: str | None) -> None:
        super().__init__(url, ward, patient)
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._gateway = Gateway(
            url,
            ward,
            token=token,
            max_buffered=_BUFFERED,
            on_rejection=lambda rejection: self._note(rejection.reason),
            must_connect=True,
            close_seconds=None,
        )
        self.totals = self._gateway.totals

    def connected(self) -> Gateway:
        return self._gateway

    async def send(self, time: int, values: Values, source: str | None) -> None:
        await self._gateway.send(self.patient, time / 1000, values, source=source)

    async def clock_offset(self) -> int:
        with suppress(httpx.HTTPError, KeyError, ValueError):
            date = parsedate_to_datetime((await self._get("/healthz")).headers["date"])
            offset = round(date.timestamp() * 1000) - times.now()
            if not -_DATE_RESOLUTION_MS <= offset <= 0:
                return offset
        return 0

    async def newest_since(self, time: int, variables: Sequence[str]) -> str | None:
        # A gateway's token may not read. The receipts then show an overlap.
        with suppress(httpx.HTTPError, KeyError, ValueError):
            path = f"/v1/wards/{quote(self.ward, '')}/patients/{quote(self.patient, '')}/history"
            history = (await self._get(path, variables=",".join(variables))).json()
            columns = [each["raw"] for each in history["variables"].values()]
            for when, *values in reversed(list(zip(history["time"], *columns, strict=True))):
                if any(value is not None for value in values):
                    return str(when) if times.parse(when) >= time else None
        return None

    async def _get(self, path: str, **query: Any) -> httpx.Response:
        url = httpx.URL(self.url.rstrip("/") + path)
        url = url.copy_with(scheme=url.scheme.replace("ws", "http"))
        async with httpx.AsyncClient(verify=ssl.create_default_context(), trust_env=not is_loopback(url.host)) as http:
            return await http.get(url, params=query, headers=self._headers, timeout=_ANSWER_SECONDS)


class Hl7Sender(Sender):
    """Each sample is an ORU^R01, sent once the one before has its ACK."""

    tells_late = False

    def __init__(self, url: str, ward: str, patient: str, catalogue: Catalogue) -> None:
        super().__init__(url, ward, patient)
        self._link, self._catalogue = Link(url), catalogue
        self._run, self._count = os.urandom(4).hex(), 0

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        try:
            await asyncio.wait_for(self._link.connect(), _ANSWER_SECONDS)
        except OSError as error:
            raise Unreachable(f"cannot reach {self.url}: {describe(error)}") from None
        with closing(self._link):
            yield

    async def send(self, time: int, values: Values, source: str | None) -> None:
        self._count += 1
        control_id = f"{self._run}{self._count}"
        message = encoding.oru(self.ward, self.patient, time, values, self._catalogue, control_id, source=source)
        ack = await self._until_answered(message, control_id)
        if ack.accepted:
            self.totals.accepted += 1
        else:
            self.totals.rejected += 1
            self._note(f"{ack.code}: {ack.text}")

    async def _until_answered(self, message: bytes, control_id: str) -> encoding.Ack:
        backoff, warned, refusals = Backoff(), False, 0
        while True:
            try:
                async with asyncio.timeout(6 * _ANSWER_SECONDS):
                    ack = await self._link.exchange(message, control_id)
                if ack.code not in ("AR", "CE"):
                    return ack
                trouble = f"{ack.code}: {ack.text!r}"
                if (refusals := refusals + 1) == _MOST_REFUSALS:
                    raise ClientError(f"{self.url} keeps answering {trouble}")
            except OSError as error:
                trouble = describe(error)
                if self._count == 1:
                    raise Unreachable(f"{self.url} does not answer HL7: {trouble}") from None
            if not warned:
                log.warning("%s: %s; the sample will be sent again", self.url, trouble)
            warned = True
            await asyncio.sleep(backoff.next())


def for_url(url: str, ward: str, patient: str, token: str | None, catalogue: Catalogue) -> Sender:
    try:
        if url.partition(":")[0].lower() in SCHEMES:
            return Hl7Sender(url, ward, patient, catalogue)
        return JsonSender(url, ward, patient, token)
    except ValueError as error:
        raise UsageError(f"--url: {error}") from None
    except ClientError as error:
        raise UsageError(f"--{error}") from None
