"""Pushes through an ntfy server, whose app shows Accept and Decline on a locked screen."""

from urllib.parse import quote

from service.delivery.http import HttpClient
from service.delivery.notification import Notification, Push
from service.settings.delivery import Destination

# Only at its highest priority, 5, can the Android app ring until it is dismissed.
_PRIORITIES = {"high": 5, "medium": 4, "low": 3}


class Ntfy:
    at_once = 16

    def __init__(self, service: Destination) -> None:
        self._http, self._url = HttpClient(service), service.url.get_secret_value().rstrip("/")
        self._headers = {"authorization": f"Bearer {service.secret.get_secret_value()}"} if service.secret else {}

    async def deliver(self, notification: Notification) -> None:
        push = notification.the_push
        if notification.withdraws:
            await self._http.request("PUT", f"{self._url}/{push.address}/{push.key}/clear", headers=self._headers)
            return
        message = {
            "topic": push.address,
            # A later message with this id takes the place of this one on the phone.
            "sequence_id": push.key,
            "title": push.title,
            "message": push.text,
            "priority": _PRIORITIES[notification.alarm["priority"]],
            "click": f"{push.page}#ward={quote(notification.ward, safe='')}",
            "actions": _buttons(notification, push),
        }
        await self._http.request("POST", f"{self._url}/", json=message, headers=self._headers)

    async def close(self) -> None:
        await self._http.close()


def _buttons(notification: Notification, push: Push) -> list[dict[str, object]]:
    verbs = {"Accept": "accept", "Decline": "decline"} if notification.call else {"I heard it": "accept"}
    link = push.link(notification.ward)
    return [
        {"action": "http", "label": label, "method": "POST", "url": f"{link}/{verb}", "clear": True}
        for label, verb in verbs.items()
    ]
