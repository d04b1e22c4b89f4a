"""What a destination is told, and how telling it can fail."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Protocol
from urllib.parse import quote

from alarms import Catalogue, Change
from service.wire import times
from service.wire.documents import Document, rank
from service.wire.wording import alarm_text

_SOUNDS = (Change.RAISED, Change.ESCALATED, Change.REMINDED, Change.RESUMED)


@dataclass(frozen=True, slots=True)
class Push:
    """What one person's locked phone is to show of one call. A withdrawal has only the first four fields.

    `key` is the same for every push of that call to that phone. `page` is the dashboard's address, and `ticket` the
    secret part of the link that answers the call.
    """

    key: str
    service: str
    address: str
    person: str
    title: str = ""
    text: str = ""
    page: str = ""
    ticket: str = ""

    def link(self, ward: str) -> str:
        return f"{self.page}v1/wards/{quote(ward, safe='')}/push/{self.ticket}"


@dataclass(frozen=True, slots=True)
class Notification:
    """One alarm event on its way to a destination. It has no cursor if the store is away.

    `time` is when it was stored or queued, and `first` says that the destination has not heard of the alarm before.
    A page of escalation has the id of its `call`. `standbys` has the expiry of each sensor that is on standby.
    One for a push service has `push`, and of its alarm only what the audit log needs.
    """

    ward: str
    cursor: str | None
    change: str
    alarm: Document
    time: int
    first: bool = False
    call: str | None = None
    standbys: Mapping[str, str] = field(default_factory=dict)
    push: Push | None = None

    @property
    def key(self) -> str:
        """The queue that it waits in. Notifications with the same key are delivered in order."""
        return self.push.key if self.push else str(self.alarm["id"])

    @property
    def the_push(self) -> Push:
        if self.push is None:
            raise TypeError("expected a notification for a push service")
        return self.push

    @property
    def withdraws(self) -> bool:
        return self.change == Change.CLEARED

    @property
    def id(self) -> str:
        """The same at every attempt and on every replica, and short enough for MSH-10."""
        identity = f"{self.ward}\n{self.cursor}\n{self.change}\n{self.alarm['id']}"
        # Without a cursor of its own, an alarm that sounds again would pass for a repeat.
        if self.call or not self.cursor:
            identity += f"\n{self.time}\n{self.alarm.get('soundings')}"
        return hashlib.sha256(identity.encode()).hexdigest()[:20]

    @property
    def urgency(self) -> int:
        """1 for a high priority that sounds, 2 for a medium one, and 3 for anything else. `collect.lua` agrees."""
        return 3 - rank(self.alarm) if self.change in _SOUNDS else 3

    def about(self, patient: Document) -> "Notification":
        """The notification with its patient's present bed and standbys, since it may have waited while they changed."""
        standbys = {sensor: until for sensor, until in patient.get("standbys", {}).items() if sensor}
        bed = {"bed": patient["bed"], "place": patient.get("place", patient["bed"])}
        return replace(self, alarm={**self.alarm, **bed}, standbys=standbys)

    def text(self, catalogue: Catalogue) -> str:
        """The alarm in words, and what is not being watched meanwhile."""
        parts, sensors = [alarm_text(self.alarm, catalogue)], dict[str, list[str]]()
        for sensor, until in self.standbys.items():
            sensors.setdefault(times.text(times.parse(until) // 1000 * 1000), []).append(sensor)
        parts += (f"{', '.join(names)} on standby until {until}" for until, names in sensors.items())
        return "; ".join(parts)


class Blame(Enum):
    """Whose fault a failure is, which decides whether the message is ever given up.

    `SETUP` is an answer that is likely to be the same for every message, such as a wrong path or key.
    """

    RECEIVER = auto()
    SETUP = auto()
    EITHER = auto()
    MESSAGE = auto()


class Failure(Exception):
    """An attempt that the receiver did not take, and how long it has asked to be left alone, if at all.

    The text is logged and shown, so it quotes neither the URL nor the receiver, who may quote the patient.
    """

    def __init__(self, cause: str, blame: Blame = Blame.RECEIVER, retry_after_ms: int = 0) -> None:
        super().__init__(cause)
        self.blame, self.retry_after_ms = blame, retry_after_ms

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        """The failure for an error of the network, named by the kind of its root cause."""
        if isinstance(error, TimeoutError):
            return cls("it does not answer in time")
        while not isinstance(error, OSError) or type(error) is OSError:
            if (cause := error.__cause__ or error.__context__) is None:
                break
            error = cause
        return cls(f"the connection failed ({type(error).__name__})")


class Transport(Protocol):
    """A way to reach one destination. `at_once` is how many events of a ward may be on their way together."""

    at_once: int

    async def deliver(self, notification: Notification) -> None:
        """Return once the receiver has it, or raise `Failure`."""

    async def close(self) -> None: ...
