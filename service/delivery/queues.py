"""What a sender needs of the queues that it sends from, whether they are in the store or in memory."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

from service.delivery.notification import Notification
from service.delivery.retries import FailureHistory, Retry


class Settlement(StrEnum):
    """How a claim ends, if not with a `Retry`. One that is released was never tried to the end."""

    TAKEN = "taken"
    DROPPED = "dropped"
    RELEASED = "released"


@dataclass(frozen=True, slots=True)
class Claim:
    """An alarm's next event, which nobody else sends until the claim is settled.

    `urgency` is that of the most urgent event that the alarm has waiting. `taken_at` is when the receiver last took
    any event.
    """

    notification: Notification
    urgency: int
    history: FailureHistory
    taken_at: int
    token: str = ""


class Queues(Protocol):
    """A queue of events for each alarm."""

    async def claim(self, most: int, *, untried_first: bool) -> list[Claim]:
        """The next event of each of the most urgent alarms that are due. With none, it first waits a while."""

    async def settle(self, claim: Claim, outcome: Settlement | Retry) -> bool:
        """End a claim. Returns True if the destination's alarm is on, although none of its events is failing."""
