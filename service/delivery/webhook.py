"""Alarm events as HTTP POSTs, signed as Standard Webhooks."""

import base64
import hmac

import orjson

from alarms import Catalogue
from service.delivery.http import HttpClient
from service.delivery.notification import Notification
from service.settings.delivery import Destination
from service.wire import times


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


class Webhook:
    at_once = 48

    def __init__(self, destination: Destination, catalogue: Catalogue) -> None:
        self._destination, self._catalogue, self._http = destination, catalogue, HttpClient(destination)

    async def deliver(self, notification: Notification) -> None:
        destination, body, now = self._destination, payload(notification, self._catalogue), times.now() // 1000
        headers = {
            "content-type": "application/json",
            "webhook-id": notification.id,
            "webhook-timestamp": str(now),
            "webhook-signature": signature(destination.key, notification.id, now, body),
        }
        await self._http.request("POST", destination.url.get_secret_value(), content=body, headers=headers)

    async def close(self) -> None:
        await self._http.close()
