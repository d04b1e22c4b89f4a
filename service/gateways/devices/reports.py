"""What a device says of one of its alarms, and whether the ward should hear it."""

import hashlib
from dataclasses import dataclass
from typing import Literal

from alarms import Alarm, Condition, Patient, Priority
from service.settings import Settings

Kind = Literal["physiological", "technical", "advisory"]
State = Literal["active", "ended", "momentary"]


@dataclass(frozen=True, slots=True)
class Report:
    """One message about a device's alarm.

    `source` is what the alarm is about, in the device's own terms. For a limit alarm on a variable of the catalogue,
    `variable` names it and `side` is the limit crossed; the device may give the `value` and the `limit` too.
    `id` is the device's name for the episode, if it has one.
    It is `binding` if the message surely is about the episode first known by that id, whatever its own code.
    """

    device: str
    code: str
    text: str
    priority: Priority | None
    kind: Kind | None
    state: State
    time: int
    source: str = ""
    variable: str | None = None
    side: Literal["low", "high"] | None = None
    id: str | None = None
    binding: bool = False
    value: float | None = None
    limit: float | None = None

    @property
    def key(self) -> str:
        """The name of its alarm on a patient's board. Text counts only with no code, as it may hold a value."""
        named = f"{self.device}\n{self.code or self.text.casefold()}\n{self.source}"
        return f"device:{hashlib.sha256(named.encode(errors='replace')).hexdigest()[:12]}"


def reason_to_log_only(report: Report, settings: Settings) -> str | None:
    """Why the site's settings keep this alarm from the ward, or None if they do not."""
    if wishes := _wishes(report, settings):
        return None if any(wishes) else "device_alarm_codes turns it off"
    least = settings.device_alarm_priority
    if least == "none" or report.priority is None or report.priority.rank < Priority(least).rank:
        return "its priority is below device_alarm_priority"
    return None


def our_same_alarm(report: Report, settings: Settings, patient: Patient) -> Alarm | None:
    """Our alarm that makes the device's needless: it is on, for the same variable and side, at no lower priority."""
    if settings.device_alarm_limits or _wishes(report, settings):
        return None
    if not (report.variable and report.side and report.priority):
        return None
    ours = patient.board.ongoing(report.variable, Condition(report.side))
    return ours if ours and ours.priority.rank >= report.priority.rank else None


def _wishes(report: Report, settings: Settings) -> list[bool]:
    """What `device_alarm_codes` says of this alarm, by its code and by its text."""
    names = {report.code.casefold(), report.text.casefold()}
    return [wanted for name, wanted in settings.device_alarm_codes.items() if name.casefold() in names]
