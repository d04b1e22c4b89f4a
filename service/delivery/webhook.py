"""Alarm events as HTTP POSTs, signed as Standard Webhooks."""

import asyncio
import base64
import hmac
import time

import httpx
import orjson

from alarms import Catalogue
from service.delivery.notice import Blame, Failure, Notice
from service.settings.delivery import Destination
from service.wire import times
from service.wire.wording import alarm_text

# Any other status, such as 401, 404 or 503, would be the same for every message.
_BLAMES = {**dict.fromkeys((400, 409, 413, 422), Blame.MESSAGE), 500: Blame.EITHER}
# An answer is read only so that its connection can be used again.
_MAX_ANSWER_BYTES = 2**16


def signature(key: bytes, message_id: str, timestamp: int, body: bytes) -> str:
    digest = hmac.digest(key, f"{message_id}.{timestamp}.".encode() + body, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


def payload(notice: Notice, catalogue: Catalogue) -> bytes:
    alarm, when = notice.alarm, times.text(notice.time)
    data = {"ward": notice.ward, "cursor": notice.cursor, "event": notice.change, "text": alarm_text(alarm, catalogue)}
    return orjson.dumps({"type": f"alarm.{notice.change}", "timestamp": when, "data": {**data, "alarm": alarm}})


class Webhook:
    def __init__(self, destination: Destination, catalogue: Catalogue) -> None:
        self._destination, self._catalogue = destination, catalogue
        self._http = httpx.AsyncClient(
            verify=destination.trust(),
            trust_env=False,
            follow_redirects=False,
            timeout=None,
            headers={"content-type": "application/json", "user-agent": "quietward"},
        )

    async def deliver(self, notice: Notice) -> None:
        destination, body, now = self._destination, payload(notice, self._catalogue), int(time.time())
        headers = {
            "webhook-id": notice.id,
            "webhook-timestamp": str(now),
            "webhook-signature": signature(destination.key, notice.id, now, body),
        }
        status, size = 0, 0
        try:
            async with (
                asyncio.timeout(destination.timeout_seconds),
                self._http.stream("POST", destination.url.get_secret_value(), content=body, headers=headers) as answer,
            ):
                status = answer.status_code
                async for part in answer.aiter_raw():
                    if (size := size + len(part)) > _MAX_ANSWER_BYTES:
                        break
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            if not status:
                raise Failure.of(error) from None
        if not 200 <= status < 300:
            note = ", and redirects are not followed" if 300 <= status < 400 else ""
            raise Failure(f"it answers HTTP {status}{note}", _BLAMES.get(status, Blame.RECEIVER))

    async def close(self) -> None:
        await self._http.aclose()
