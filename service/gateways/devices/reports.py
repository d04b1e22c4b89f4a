"""What a device says of one of its alarms, and whether the ward should hear it."""

import hashlib
from dataclasses import dataclass
from typing import Literal

from alarms import Condition, Patient, Priority
from service.settings import Settings

# A limit alarm that is judged from readings this far apart would ring much later than the device's.
_SLOWEST_INTERVAL_MS = 10_000

Kind = Literal["physiological", "technical", "advisory"]
State = Literal["active", "ended", "momentary"]


@dataclass(frozen=True, slots=True)
class Report:
    """One message about a device's alarm.

    `source` is what the alarm is about, in the device's own terms. For a limit alarm on a variable of the catalogue,
    `variable` names it and `side` is the limit crossed. `id` is the device's name for the episode, if it has one.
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

    @property
    def key(self) -> str:
        """The name of its alarm on a patient's board. Text counts only with no code, as it may hold a value."""
        named = f"{self.device}\n{self.code or self.text.casefold()}\n{self.source}"
        return f"device:{hashlib.sha256(named.encode(errors='replace')).hexdigest()[:12]}"


def reason_to_log_only(report: Report, settings: Settings, patient: Patient | None) -> str | None:
    """Why the alarm is not passed on, or None if it is. `patient` is None if they are not known yet."""
    names = {report.code.casefold(), report.text.casefold()}
    told = [wanted for name, wanted in settings.device_alarm_codes.items() if name.casefold() in names]
    if told:
        return None if any(told) else "device_alarm_codes turns it off"
    least = settings.device_alarm_priority
    if least == "none" or report.priority is None or report.priority.rank < Priority(least).rank:
        return "its priority is below device_alarm_priority"
    if patient and not settings.device_alarm_limits and _is_judged(report, patient):
        return "Quietward judges this limit itself"
    return None


def _is_judged(report: Report, patient: Patient) -> bool:
    """Whether our own rules would ring: the readings are coming, promptly, and that limit is on."""
    name, board = report.variable, patient.board
    if name is None or report.side is None or getattr(patient.limits.get(name), report.side, None) is None:
        return False
    troubles = (Condition.UNJUDGED, Condition.DATA_DELAYED, Condition.FROZEN)
    if any(board.ongoing(each, condition) for each in (name, None) for condition in troubles):
        return False
    return patient.is_watching(name) and patient.interval <= _SLOWEST_INTERVAL_MS and patient.profile.guaranteed
