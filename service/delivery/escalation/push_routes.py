"""A person's push route, and the tickets with which their pushes are answered without signing in. It does no I/O."""

import hmac
import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

# Stands for the call in the ticket of a test page.
TEST = "test"


@dataclass(frozen=True, slots=True)
class PushRoute:
    """How a person's locked phone is reached. The fields are also its stored form.

    `address` is the ntfy topic or the Pushover user key. `page` is the dashboard's address as that phone reaches it.
    `proved_at` is when the person last answered a test page. `secret` signs their tickets, so that all of those stop
    working when the route is removed.
    """

    person: str
    service: str
    address: str
    page: str
    set_at: int
    proved_at: int | None = None
    id: str = field(default_factory=lambda: secrets.token_hex(4))
    secret: str = field(default_factory=lambda: secrets.token_hex(16), repr=False)

    def is_proved(self, since: int) -> bool:
        return self.proved_at is not None and self.proved_at > since

    def is_recent(self, since: int) -> bool:
        return self.set_at > since or self.is_proved(since)

    def ticket(self, call_id: str, version: int) -> str:
        """The secret part of a link that lets this person answer one call, as it stood at `version`."""
        claim = f"{self.id}.{call_id}.{version}"
        return f"{claim}.{hmac.digest(self.secret.encode(), claim.encode(), 'sha256')[:16].hex()}"


class Ticket(NamedTuple):
    """Who may answer which call. For a test page, `call` is `TEST` and `version` is the time when it was sent."""

    route: PushRoute
    call: str
    version: int


def read_ticket(text: str, routes: Iterable[PushRoute]) -> Ticket | None:
    """What a ticket allows, or None unless one of these routes has signed it."""
    try:
        route_id, call_id, version, _ = text.split(".")
        for route in (each for each in routes if each.id == route_id):
            if hmac.compare_digest(route.ticket(call_id, int(version)).encode(), text.encode()):
                return Ticket(route, call_id, int(version))
    except ValueError:
        pass
    return None
