"""Alarm events as HTTP POSTs, signed as Standard Webhooks."""

import asyncio
import base64
import hmac
import time
from email.utils import mktime_tz, parsedate_tz

import httpx
import orjson

from alarms import Catalogue
from service.delivery.notification import Blame, Failure, Notification
from service.settings.delivery import Destination
from service.wire import times

# Any other status, such as 429 or 503, is the receiver's own trouble.
_BLAMES = {
    **dict.fromkeys(set(range(401, 500)) - {408, 425, 429}, Blame.SETUP),
    **dict.fromkeys((400, 409, 413, 422), Blame.MESSAGE),
    500: Blame.EITHER,
}
# An answer is read only so that its connection can be used again.
_MAX_ANSWER_BYTES = 2**16


def signature(key: bytes, message_id: str, timestamp: int, body: bytes) -> str:
    digest = hmac.digest(key, f"{message_id}.{timestamp}.".encode() + body, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


def payload(notification: Notification, catalogue: Catalogue) -> bytes:
    data = {
        "ward": notification.ward,
        "cursor": notification.cursor,
        "event": notification.change,
        "text": notification.text(catalogue),
        "alarm": notification.alarm,
        "standbys": notification.standbys,
        "call": notification.call,
    }
    return orjson.dumps(
        {"type": f"alarm.{notification.change}", "timestamp": times.text(notification.time), "data": data}
    )


def retry_after_ms(header: str, now: float) -> int:
    """The wait that a `Retry-After` header asks for, as seconds or as a date. One that cannot be read asks for none.

    >>> retry_after_ms("3", 0), retry_after_ms("Thu, 01 Jan 1970 00:01:00 GMT", 50), retry_after_ms("soon", 0)
    (3000, 10000, 0)
    """
    try:
        return max(round(float(header) * 1000), 0)
    except (ValueError, OverflowError):
        date = parsedate_tz(header)
    try:
        return max(round((mktime_tz(date) - now) * 1000), 0) if date else 0
    except (ValueError, OverflowError):
        return 0


class Webhook:
    at_once = 16

    def __init__(self, destination: Destination, catalogue: Catalogue) -> None:
        self._destination, self._catalogue = destination, catalogue
        self._http = httpx.AsyncClient(
            verify=destination.trust(),
            trust_env=False,
            follow_redirects=False,
            timeout=None,
            # A page must not wait for a connection behind other wards' that hang.
            limits=httpx.Limits(max_connections=None, max_keepalive_connections=20),
            headers={"content-type": "application/json", "user-agent": "quietward"},
        )

    async def deliver(self, notification: Notification) -> None:
        destination, body, now = self._destination, payload(notification, self._catalogue), int(time.time())
        headers = {
            "webhook-id": notification.id,
            "webhook-timestamp": str(now),
            "webhook-signature": signature(destination.key, notification.id, now, body),
        }
        status, size, wait = 0, 0, 0
        try:
            async with (
                asyncio.timeout(destination.timeout_seconds),
                self._http.stream("POST", destination.url.get_secret_value(), content=body, headers=headers) as answer,
            ):
                status, wait = answer.status_code, retry_after_ms(answer.headers.get("retry-after", ""), time.time())
                async for part in answer.aiter_raw():
                    if (size := size + len(part)) > _MAX_ANSWER_BYTES:
                        break
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            if not status:
                raise Failure.of(error) from None
        if not 200 <= status < 300:
            note = ", and redirects are not followed" if 300 <= status < 400 else ""
            raise Failure(f"it answers HTTP {status}{note}", _BLAMES.get(status, Blame.RECEIVER), wait)

    async def close(self) -> None:
        await self._http.aclose()
