"""Requests to the systems that alarms are sent to, with every way in which one can go wrong as a `Failure`."""

import asyncio
from email.utils import mktime_tz, parsedate_tz
from typing import Any

import httpx

from service.delivery.notification import Blame, Failure
from service.settings.delivery import Destination
from service.wire import times

# Any other status, such as 429 or 503, is the receiver's own trouble.
_BLAMES = {
    **dict.fromkeys(set(range(401, 500)) - {408, 425, 429}, Blame.SETUP),
    **dict.fromkeys((400, 409, 413, 422), Blame.MESSAGE),
    500: Blame.EITHER,
}
_MAX_ANSWER_BYTES = 2**16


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


class HttpClient:
    """Connections to one destination.

    Each request under way has a pool of its own, with one connection. So a page never waits behind requests that hang,
    and httpx does not search a large pool at each request, which costs more than the request does in a flood.
    """

    def __init__(self, destination: Destination) -> None:
        self._seconds, self._trust = destination.timeout_seconds, destination.trust()
        self._idle: list[httpx.AsyncClient] = []

    async def request(self, method: str, url: str, **content: Any) -> bytes:
        """The start of the answer's body, if its status is 2xx."""
        client = self._idle.pop() if self._idle else self._connect()
        status, body, wait = 0, b"", 0
        try:
            async with asyncio.timeout(self._seconds), client.stream(method, url, **content) as answer:
                status = answer.status_code
                wait = retry_after_ms(answer.headers.get("retry-after", ""), times.now() / 1000)
                async for part in answer.aiter_raw():
                    if len(body := body + part) > _MAX_ANSWER_BYTES:
                        break
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            if not status:
                raise Failure.of(error) from None
        finally:
            self._idle.append(client)
        if not 200 <= status < 300:
            note = ", and redirects are not followed" if 300 <= status < 400 else ""
            raise Failure(f"it answers HTTP {status}{note}", _BLAMES.get(status, Blame.RECEIVER), wait)
        return body

    async def close(self) -> None:
        for client in self._idle:
            await client.aclose()

    def _connect(self) -> httpx.AsyncClient:
        headers = {"user-agent": "quietward", "accept-encoding": "identity"}
        return httpx.AsyncClient(verify=self._trust, trust_env=False, timeout=None, headers=headers)
