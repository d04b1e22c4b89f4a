"""Pushes through Pushover, whose emergency priority sounds on a muted iPhone and repeats until it is acknowledged.

Its only button is Acknowledge, which accepts the call. The service learns of that by polling the push's receipt, so it
needs no inbound port. A link in the push leads to a page with both Accept and Decline.
"""

import asyncio
import logging
from contextlib import suppress
from typing import NamedTuple

import orjson

from service.delivery.escalation import push_actions
from service.delivery.escalation.site_calls import SiteCalls
from service.delivery.http import HttpClient
from service.delivery.notification import Failure, Notification
from service.settings.delivery import Destination
from service.store.connection import StoreAway
from service.wire.documents import Document
from service.wire.errors import Refusal

log = logging.getLogger(__name__)

# Pushover's own limits: repeats at least 30 s apart and at most 50 of them, a poll every 5 s, and 2 requests at once.
_EMERGENCY, _REPEAT_SECONDS, _MOST_REPEATS = 2, 30, 50
POLL_SECONDS, _AT_ONCE = 5.0, 2


class _Sent(NamedTuple):
    ward: str
    ticket: str
    receipt: str


class Pushover:
    at_once = _AT_ONCE

    def __init__(self, service: Destination, site_calls: SiteCalls) -> None:
        self._http, self._url = HttpClient(service), service.url.get_secret_value().rstrip("/")
        self._token = {"token": service.secret.get_secret_value() if service.secret else ""}
        self._site_calls, self._turn = site_calls, asyncio.Semaphore(_AT_ONCE)
        # By the push's key. After a restart these are unknown, and such a push can be accepted only by its link.
        self._unanswered: dict[str, _Sent] = {}

    async def deliver(self, notification: Notification) -> None:
        push = notification.the_push
        if notification.withdraws:
            await self._cancel(push.key)
            return
        if not notification.first:
            # Or the earlier push would go on repeating beside this one. That is better than holding this one up.
            with suppress(Failure):
                await self._cancel(push.key)
        message = {
            "user": push.address,
            "title": push.title,
            "message": push.text + (" Acknowledge to accept." if notification.call else ""),
            "url": push.link(notification.ward),
            "url_title": "Accept or decline" if notification.call else "I heard it",
            "priority": _EMERGENCY,
            "retry": _REPEAT_SECONDS,
            "expire": _REPEAT_SECONDS * (_MOST_REPEATS if notification.call else 4),
            "tags": push.key,
        }
        answer = await self._ask("POST", "messages", data=self._token | message)
        if not isinstance(receipt := answer.get("receipt"), str) or not receipt.isalnum():
            raise Failure("it answers with no receipt")
        self._unanswered[push.key] = _Sent(notification.ward, push.ticket, receipt)

    async def poll(self) -> None:
        """Accept the calls whose pushes are acknowledged, until cancelled."""
        while True:
            await asyncio.sleep(POLL_SECONDS)
            for key, sent in list(self._unanswered.items()):
                try:
                    if await self._is_over(sent) and self._unanswered.get(key) is sent:
                        del self._unanswered[key]
                except (Failure, StoreAway):
                    pass  # it is asked for again, and meanwhile the chain moves on
                except Exception:
                    log.exception("ward %r: a receipt from Pushover could not be taken", sent.ward)

    async def close(self) -> None:
        await self._http.close()

    async def _is_over(self, sent: _Sent) -> bool:
        """Whether a push needs no more polling. If that is because it was acknowledged, its call is accepted."""
        ward_calls = self._site_calls.ward(sent.ward)
        await ward_calls.update()
        if not (ticket := push_actions.open_ticket(ward_calls, sent.ticket)):
            return True
        receipt = await self._ask("GET", f"receipts/{sent.receipt}", params=self._token)
        if receipt.get("acknowledged") == 1:
            # A call that has sounded again meanwhile has a newer push.
            with suppress(Refusal):
                await push_actions.accept(ward_calls, ticket)
        return 1 in (receipt.get("acknowledged"), receipt.get("expired"))

    async def _cancel(self, key: str) -> None:
        await self._ask("POST", f"receipts/cancel_by_tag/{key}", data=self._token)

    async def _ask(self, method: str, path: str, **content: object) -> Document:
        async with self._turn:
            body = await self._http.request(method, f"{self._url}/1/{path}.json", **content)
        with suppress(ValueError):
            if isinstance(answer := orjson.loads(body), dict) and answer.get("status") == 1:
                return answer
        raise Failure("its answer is not that of Pushover")
