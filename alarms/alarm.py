"""Alarms and what happens to them. All times are Unix milliseconds."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple


class Condition(StrEnum):
    LOW = "low"
    HIGH = "high"
    FALLING = "falling"
    RISING = "rising"
    NO_SIGNAL = "no_signal"
    SENSOR_FAULT = "sensor_fault"
    DISCONNECT = "disconnect"
    DATA_DELAYED = "data_delayed"
    STORE_UNAVAILABLE = "store_unavailable"
    STATE_LOST = "state_lost"
    DESTINATION_DOWN = "destination_down"
    FROZEN = "frozen"
    UNJUDGED = "unjudged"
    UNMAPPED = "unmapped"
    LIMITS_RESET = "limits_reset"
    ADULT_LIMITS = "adult_limits"
    IDENTITY_CLASH = "identity_clash"
    DEVICE_ALARM = "device_alarm"
    NOBODY_LISTENING = "nobody_listening"
    CLOCK_STEPPED = "clock_stepped"
    STORE_FILLING = "store_filling"
    PATIENT_REFUSED = "patient_refused"
    TOKEN_EXPIRING = "token_expiring"


class Priority(StrEnum):
    LOW = "low"
    MEDIUM = "medium"
    HIGH = "high"

    @property
    def rank(self) -> int:
        return _RANKS[self]


_RANKS = {priority: rank for rank, priority in enumerate(Priority)}


class Source(StrEnum):
    FILTERED = "filtered"
    RAW = "raw"
    DEVICE = "device"


class Change(StrEnum):
    RAISED = "raised"
    ESCALATED = "escalated"
    UPDATED = "updated"
    ACKNOWLEDGED = "acknowledged"
    REMINDED = "reminded"
    PAUSED = "paused"
    RESUMED = "resumed"
    CLEARED = "cleared"


@dataclass(frozen=True, slots=True)
class Alarm:
    """One episode of one condition. `patient` is None for the ward's own, `variable` for a whole feed's.

    `soundings` counts the times that it has been raised or escalated, and `sounded_at` is the last of them. Its onset,
    soundings and end are all by one clock. `ended_by` is "discharge" if that, and not its cause, ended it.
    """

    id: str
    patient: str | None
    variable: str | None
    condition: Condition
    priority: Priority
    source: Source
    value: float | None
    limit: float | None
    onset_at: int
    raised_at: int
    cleared_at: int | None = None
    acknowledged_by: str | None = None
    acknowledged_at: int | None = None
    paused_until: int | None = None
    detail: str | None = None
    soundings: int = 1
    sounded_at: int | None = None
    ended_by: str | None = None

    @property
    def shown(self) -> bool:
        """Whether it belongs on a display. High priority is latched until acknowledged."""
        is_latched = self.priority is Priority.HIGH and self.acknowledged_by is None and self.ended_by is None
        return self.cleared_at is None or is_latched


class Finding(NamedTuple):
    """A rule's reason for an alarm to be on, which began `lasted_ms` ago.

    One that `only_holds` keeps an alarm on and raises none. One that `sounds_again` does so even if the alarm is
    acknowledged. An alarm keeps its highest priority, unless a finding `may_lower` it, which begins a new episode.
    """

    priority: Priority
    lasted_ms: int = 0
    value: float | None = None
    limit: float | None = None
    detail: str | None = None
    source: Source = Source.RAW
    only_holds: bool = False
    sounds_again: bool = False
    may_lower: bool = False


@dataclass(frozen=True, slots=True)
class Event:
    """An alarm as it is after a change."""

    change: Change
    alarm: Alarm


@dataclass(frozen=True, slots=True)
class MonitorAlarm:
    """What a conventional monitor would have rung. It is `spared` if no alarm of ours overlapped it."""

    variable: str
    condition: Condition
    raised_at: int
    cleared_at: int | None
    spared: bool
