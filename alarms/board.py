"""One patient's alarms: the one place where findings become events.

A condition has one alarm at a time. Rules, staff and the clock are inputs, and `TRANSITIONS` says which change each
makes in each state. A pair that is not listed changes nothing. An alarm that ends leaves the board, unless it is high
and nobody has acknowledged it: then it is latched. A pause is no state, but a mark on the alarms that it holds back.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import fields, replace
from enum import Enum, auto
from operator import attrgetter
from typing import Any

from alarms.alarm import Alarm, Change, Condition, Event, Finding, MonitorAlarm, Priority, Source

MAX_PAUSE_SECONDS = 900
# With nobody acknowledging, the oldest latched alarms make way. They stay in the log.
_MAX_LATCHED = 50
_UNSEEN_MS = 60_000


class State(Enum):
    OFF = auto()
    SOUNDING = auto()
    ACKNOWLEDGED = auto()
    LATCHED = auto()


class Input(Enum):
    FOUND = auto()
    WORSE = auto()  # found at a higher priority, or worse than when it last sounded
    REWORDED = auto()
    GONE = auto()
    ACKNOWLEDGE = auto()
    TIMEOUT = auto()
    PAUSE = auto()
    RESUME = auto()


TRANSITIONS: dict[tuple[State, Input], Change] = {
    (State.OFF, Input.FOUND): Change.RAISED,
    (State.SOUNDING, Input.WORSE): Change.ESCALATED,
    (State.SOUNDING, Input.REWORDED): Change.UPDATED,
    (State.SOUNDING, Input.GONE): Change.CLEARED,
    (State.SOUNDING, Input.ACKNOWLEDGE): Change.ACKNOWLEDGED,
    (State.SOUNDING, Input.PAUSE): Change.PAUSED,
    (State.SOUNDING, Input.RESUME): Change.RESUMED,
    (State.ACKNOWLEDGED, Input.WORSE): Change.ESCALATED,
    (State.ACKNOWLEDGED, Input.REWORDED): Change.UPDATED,
    (State.ACKNOWLEDGED, Input.GONE): Change.CLEARED,
    (State.ACKNOWLEDGED, Input.TIMEOUT): Change.REMINDED,
    (State.ACKNOWLEDGED, Input.PAUSE): Change.PAUSED,
    (State.ACKNOWLEDGED, Input.RESUME): Change.RESUMED,
    (State.LATCHED, Input.REWORDED): Change.UPDATED,
    (State.LATCHED, Input.ACKNOWLEDGE): Change.ACKNOWLEDGED,
    (State.LATCHED, Input.PAUSE): Change.PAUSED,
    (State.LATCHED, Input.RESUME): Change.RESUMED,
}

_UNACKNOWLEDGED = {"acknowledged_by": None, "acknowledged_at": None}
# Their detail says why they last sounded, and stands until they do again.
_LIMIT_CONDITIONS = (Condition.LOW, Condition.HIGH)
_fields_of = attrgetter(*(field.name for field in fields(Alarm)))


def state_of(alarm: Alarm) -> State:
    if alarm.cleared_at is not None:
        return State.LATCHED
    if not alarm.soundings:
        return State.OFF
    return State.SOUNDING if alarm.acknowledged_by is None else State.ACKNOWLEDGED


class Board:
    """The alarms to show. `events` and `monitor_alarms` collect what has happened, for the caller to take."""

    __slots__ = (
        "_left_out", "_ongoing", "_present", "alarms", "events", "expiries", "monitor_alarms", "patient",
        "paused_until",
    )  # fmt: skip

    def __init__(self, patient: str | None) -> None:
        self.patient = patient
        self.alarms: dict[str, Alarm] = {}
        self.paused_until: int | None = None
        self.events: list[Event] = []
        self.monitor_alarms: list[MonitorAlarm] = []
        # By alarm: when it ends unless it is rung again, and the latest value behind it.
        self.expiries: dict[str, int] = {}
        self._present: dict[str, float] = {}
        self._ongoing: dict[tuple[str | None, Condition], str] = {}
        # By the name of a device's alarm: the variable and condition of ours, and its own priority, detail and expiry.
        self._left_out: dict[str | None, Sequence[Any]] = {}

    def ongoing(self, variable: str | None, condition: Condition) -> Alarm | None:
        """The alarm for this condition, unless it has cleared."""
        return self.alarms.get(self._ongoing.get((variable, condition), ""))

    def state(self, variable: str | None, condition: Condition, finding: Finding | None, at: int, now: int) -> None:
        """Take what the rules find of a condition. `at` is on the patient's timeline, and `now` the server's clock."""
        if finding is None:
            self.clear(variable, condition, at)
            return
        alarm = self.ongoing(variable, condition) or self._unraised(variable, condition, finding, at)
        if finding.value is not None:
            self._present[alarm.id] = finding.value
        if not alarm.soundings:
            self._sound(alarm, Input.FOUND, finding, now)
        elif finding.priority.rank > alarm.priority.rank or finding.worse_than == alarm.soundings:
            self._sound(alarm, Input.WORSE, finding, now)
        elif finding.detail not in (None, alarm.detail) and condition not in _LIMIT_CONDITIONS:
            self._apply(alarm, Input.REWORDED, detail=finding.detail)

    def ring(
        self,
        variable: str | None,
        condition: Condition,
        priority: Priority,
        onset: int,
        at: int,
        *,
        source: Source = Source.RAW,
        value: float | None = None,
        limit: float | None = None,
        detail: str | None = None,
        until: int | None = None,
    ) -> None:
        """Raise an alarm, or escalate the one that there is. With `until`, it ends then unless it is rung again."""
        self.state(variable, condition, Finding(priority, onset, value, limit, detail, source), at, at)
        alarm_id = self._ongoing[variable, condition]
        if until is None:
            self.expiries.pop(alarm_id, None)
        else:
            self.expiries[alarm_id] = until

    def leave_out(self, name: str, ours: Alarm, priority: Priority, detail: str, until: int) -> None:
        """Keep a device's alarm off the board while `ours` says the same. If ours ends first, the device's rings."""
        self._left_out[name] = (ours.variable, ours.condition, priority, detail, until)

    def clear(self, variable: str | None, condition: Condition, at: int) -> None:
        if condition is Condition.DEVICE_ALARM:
            self._left_out.pop(variable, None)
        if alarm := self.ongoing(variable, condition):
            del self._ongoing[variable, condition]
            self.expiries.pop(alarm.id, None)
            self._present.pop(alarm.id, None)
            self._apply(alarm, Input.GONE, cleared_at=max(at, alarm.raised_at))
            latched = [alarm for alarm in self.alarms.values() if alarm.cleared_at is not None]
            if len(latched) > _MAX_LATCHED:
                self.dismiss(latched[0].id, "(superseded)", at)
            self._ring_left_out(alarm, at)

    def _ring_left_out(self, ended: Alarm, at: int) -> None:
        for name, (variable, condition, priority, detail, until) in list(self._left_out.items()):
            if (variable, condition) == (ended.variable, ended.condition):
                del self._left_out[name]
                cause = {"source": Source.DEVICE, "detail": detail, "until": until}
                self.ring(name, Condition.DEVICE_ALARM, Priority(priority), at, at, **cause)

    def clear_all(self, at: int) -> None:
        self._left_out.clear()
        for variable, condition in list(self._ongoing):
            self.clear(variable, condition, at)

    def acknowledge(self, alarm_id: str, by: str, now: int, seen: int | None = None) -> Alarm:
        """Silence one episode. Raises KeyError if it is not on the board.

        It covers only what its sender had seen. If the alarm has sounded again since `now`, or more often than `seen`,
        it goes on sounding.
        """
        alarm = self.alarms[alarm_id]
        overtaken = alarm.soundings > 1 and now < (alarm.sounded_at or 0) if seen is None else seen < alarm.soundings
        return alarm if overtaken else self.dismiss(alarm_id, by, now)

    def dismiss(self, alarm_id: str, by: str, now: int) -> Alarm:
        """Acknowledge an alarm, whatever has become of it meanwhile."""
        return self._apply(self.alarms[alarm_id], Input.ACKNOWLEDGE, acknowledged_by=by, acknowledged_at=now)

    def pause(self, seconds: float, now: int) -> None:
        if not 0 < seconds <= MAX_PAUSE_SECONDS:
            raise ValueError(f"seconds must be above 0 and at most {MAX_PAUSE_SECONDS}, not {seconds}")
        self.paused_until = now + round(seconds * 1000)
        for alarm in list(self.alarms.values()):
            self._apply(alarm, Input.PAUSE, paused_until=self.paused_until)

    def resume(self) -> None:
        self.paused_until = None
        for alarm in list(self.alarms.values()):
            if alarm.paused_until is not None:
                self._apply(alarm, Input.RESUME, paused_until=None, value=self._present.get(alarm.id, alarm.value))

    def restate(self) -> None:
        """Tell of every alarm again without sounding it, as when the bed's label has changed."""
        for alarm in list(self.alarms.values()):
            self._apply(alarm, Input.REWORDED)

    def tick(self, now: int, reminder_ms: int) -> None:
        """End the pause, the acknowledgements and the alarms that have run out."""
        self.expire(now)
        if self.paused_until is not None and now >= self.paused_until:
            self.resume()
        for alarm in list(self.alarms.values()):
            if alarm.acknowledged_at is not None and now >= alarm.acknowledged_at + reminder_ms:
                self._apply(alarm, Input.TIMEOUT, value=self._present.get(alarm.id, alarm.value), **_UNACKNOWLEDGED)

    def expire(self, now: int) -> None:
        for alarm_id, until in list(self.expiries.items()):
            alarm = self.alarms[alarm_id]
            if now < until:
                continue
            if alarm.condition is Condition.DEVICE_ALARM:
                # Its end never came, so it must not vanish unseen: it is latched if high, and otherwise waits.
                if alarm.acknowledged_by is None and alarm.priority is not Priority.HIGH:
                    self.expiries[alarm_id] = now + _UNSEEN_MS
                    continue
                self._apply(alarm, Input.REWORDED, detail=f"{alarm.detail}; the device has not said that it ended")
            self.clear(alarm.variable, alarm.condition, until)

    def put_back(self, by: int) -> None:
        """Move what is timed by the server's clock along with it."""
        self.paused_until = self.paused_until and self.paused_until - by
        self.expiries = {alarm_id: until - by for alarm_id, until in self.expiries.items()}
        for alarm in list(self.alarms.values()):
            times = {name: getattr(alarm, name) for name in ("acknowledged_at", "paused_until", "sounded_at")}
            self._apply(alarm, Input.REWORDED, **{name: time and time - by for name, time in times.items()})

    def deadlines(self, reminder_ms: int) -> list[int]:
        """When `tick` will have something to do."""
        due = [each.acknowledged_at + reminder_ms for each in self.alarms.values() if each.acknowledged_at is not None]
        return [*due, *self.expiries.values(), *([] if self.paused_until is None else [self.paused_until])]

    def save(self) -> list[Any]:
        alarms = [_fields_of(alarm) for alarm in self.alarms.values()]
        return [self.paused_until, alarms, dict(self.expiries), dict(self._present), dict(self._left_out)]

    def restore(self, state: Sequence[Any]) -> None:
        self.paused_until, alarms, expiries, present = state[:4]
        self.expiries, self._present = dict(expiries), dict(present)
        # Earlier formats end here.
        self._left_out = dict(*state[4:])
        for alarm_id, patient, variable, condition, priority, source, *rest in alarms:
            alarm = Alarm(alarm_id, patient, variable, Condition(condition), Priority(priority), Source(source), *rest)
            self.adopt(alarm)

    def adopt(self, alarm: Alarm) -> None:
        """Put back an alarm that was raised before, with no event."""
        self.alarms[alarm.id] = alarm
        if alarm.cleared_at is None:
            self._ongoing[alarm.variable, alarm.condition] = alarm.id

    def reissue(self, now: int) -> None:
        """Raise again, as this patient's, the alarms that were restored from a record under another id."""
        alarms, expiries, present = list(self.alarms.values()), self.expiries, self._present
        self.alarms, self._ongoing, self.expiries, self._present = {}, {}, {}, {}
        # The latched ones first, as their condition may be on again.
        for old in sorted(alarms, key=lambda alarm: alarm.cleared_at is None):
            value = present.get(old.id, old.value)
            cause: dict[str, Any] = {"source": old.source, "value": value, "limit": old.limit, "detail": old.detail}
            self.ring(old.variable, old.condition, old.priority, old.onset_at, now, until=expiries.get(old.id), **cause)
            if old.cleared_at is not None:
                self.clear(old.variable, old.condition, now)

    def _unraised(self, variable: str | None, condition: Condition, finding: Finding, at: int) -> Alarm:
        # The same data gives the same id on any replica.
        identity = f"{self.patient}\n{variable}\n{condition}\n{finding.onset}\n{at}".encode()
        alarm_id = self._ongoing[variable, condition] = hashlib.sha256(identity).hexdigest()[:20]
        alarm = Alarm(alarm_id, self.patient, variable, condition, Priority.LOW, finding.source, None, None, 0, at)
        return replace(alarm, onset_at=min(finding.onset, at), soundings=0)

    def _sound(self, alarm: Alarm, given: Input, finding: Finding, now: int) -> None:
        priority = max(alarm.priority, finding.priority, key=attrgetter("rank"))
        self._apply(
            alarm,
            given,
            priority=priority,
            source=finding.source,
            value=finding.value,
            limit=finding.limit,
            detail=finding.detail,
            soundings=alarm.soundings + 1,
            sounded_at=now,
            # A pause holds back everything but high priority.
            paused_until=None if priority is Priority.HIGH else self.paused_until,
            **_UNACKNOWLEDGED,
        )

    def _apply(self, alarm: Alarm, given: Input, **changes: Any) -> Alarm:
        change = TRANSITIONS.get((state_of(alarm), given))
        if change is None:
            return alarm
        alarm = replace(alarm, **changes)
        if alarm.shown:
            self.alarms[alarm.id] = alarm
        else:
            del self.alarms[alarm.id]
        self.events.append(Event(change, alarm))
        return alarm
