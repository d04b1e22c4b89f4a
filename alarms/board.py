"""One patient's alarms, and every change that an alarm can go through.

    raised -> escalated, updated -> cleared        by the rules
    acknowledged -> reminded                       by a person, then by a timeout or escalation
    paused -> resumed                              likewise

A condition has one alarm at a time. Cleared, it leaves the board, unless it is latched.
"""

import hashlib
from dataclasses import astuple, replace
from typing import Any

from alarms.alarm import Alarm, Change, Condition, Event, MonitorAlarm, Priority, Source

MAX_PAUSE_SECONDS = 900
# With nobody acknowledging, the oldest latched alarms make way. They stay in the log.
_MAX_LATCHED = 50


class Board:
    """`events` and `monitor_alarms` collect what has happened, for the caller to take."""

    __slots__ = ("_ongoing", "alarms", "events", "monitor_alarms", "patient", "paused_until")

    def __init__(self, patient: str | None) -> None:
        self.patient = patient
        self.alarms: dict[str, Alarm] = {}
        self.paused_until: int | None = None
        self.events: list[Event] = []
        self.monitor_alarms: list[MonitorAlarm] = []
        self._ongoing: dict[tuple[str | None, Condition], str] = {}

    def ongoing(self, variable: str | None, condition: Condition) -> Alarm | None:
        """The alarm for this condition, unless it has cleared."""
        return self.alarms.get(self._ongoing.get((variable, condition), ""))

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
        """Raise an alarm, or escalate the one that there is."""
        alarm = self.ongoing(variable, condition)
        if alarm is None:
            identity = f"{self.patient}\n{variable}\n{condition}\n{onset}".encode()
            alarm_id = hashlib.sha256(identity).hexdigest()[:20]
            # A pause never hides a new high priority.
            pause = None if priority is Priority.HIGH else self.paused_until
            alarm = Alarm(alarm_id, self.patient, variable, condition, priority, source, value, limit, onset, at)
            self._ongoing[variable, condition] = alarm_id
            self._change(Change.RAISED, alarm, paused_until=pause, detail=detail, sounded_at=at)
        elif priority.rank > alarm.priority.rank:
            audible = {"acknowledged_by": None, "acknowledged_at": None, "paused_until": None}
            cause = {"priority": priority, "source": source, "value": value, "limit": limit, "detail": detail}
            cause |= {"soundings": alarm.soundings + 1, "sounded_at": at}
            self._change(Change.ESCALATED, alarm, **cause, **audible)
        elif detail is not None and detail != alarm.detail:
            self._change(Change.UPDATED, alarm, detail=detail)

    def clear(self, variable: str | None, condition: Condition, at: int) -> None:
        if alarm := self.ongoing(variable, condition):
            del self._ongoing[variable, condition]
            self._change(Change.CLEARED, alarm, cleared_at=max(at, alarm.raised_at))
            latched = [alarm for alarm in self.alarms.values() if alarm.cleared_at is not None]
            if len(latched) > _MAX_LATCHED:
                self.acknowledge(latched[0].id, "(superseded)", at)

    def clear_all(self, at: int) -> None:
        for variable, condition in list(self._ongoing):
            self.clear(variable, condition, at)

    def acknowledge(self, alarm_id: str, by: str, now: int, seen: int | None = None) -> Alarm:
        """Silence one episode. Raises KeyError if it is not on the board."""
        alarm = self.alarms[alarm_id]
        if alarm.acknowledged_by is not None or (seen is not None and seen < alarm.soundings):
            return alarm
        return self._change(Change.ACKNOWLEDGED, alarm, acknowledged_by=by, acknowledged_at=now)

    def pause(self, seconds: float, now: int) -> None:
        if not 0 < seconds <= MAX_PAUSE_SECONDS:
            raise ValueError(f"seconds must be above 0 and at most {MAX_PAUSE_SECONDS}, not {seconds}")
        self.paused_until = now + round(seconds * 1000)
        for alarm in list(self.alarms.values()):
            self._change(Change.PAUSED, alarm, paused_until=self.paused_until)

    def resume(self) -> None:
        self.paused_until = None
        for alarm in list(self.alarms.values()):
            if alarm.paused_until is not None:
                self._change(Change.RESUMED, alarm, paused_until=None)

    def tick(self, now: int, reminder_ms: int) -> None:
        """End the pause and the acknowledgements that have run out."""
        if self.paused_until is not None and now >= self.paused_until:
            self.resume()
        for alarm in list(self.alarms.values()):
            if alarm.acknowledged_at is not None and now >= alarm.acknowledged_at + reminder_ms:
                self._change(Change.REMINDED, alarm, acknowledged_by=None, acknowledged_at=None)

    def deadlines(self, reminder_ms: int) -> list[int]:
        """When `tick` will have something to do."""
        due = [
            alarm.acknowledged_at + reminder_ms for alarm in self.alarms.values() if alarm.acknowledged_at is not None
        ]
        return due if self.paused_until is None else [*due, self.paused_until]

    def save(self) -> list[Any]:
        return [self.paused_until, [astuple(alarm) for alarm in self.alarms.values()]]

    def restore(self, state: list[Any]) -> None:
        self.paused_until, alarms = state
        for alarm_id, patient, variable, condition, priority, source, *rest in alarms:
            alarm = Alarm(alarm_id, patient, variable, Condition(condition), Priority(priority), Source(source), *rest)
            self.adopt(alarm)

    def adopt(self, alarm: Alarm) -> None:
        """Put back an alarm that was raised before, with no event."""
        self.alarms[alarm.id] = alarm
        if alarm.cleared_at is None:
            self._ongoing[alarm.variable, alarm.condition] = alarm.id

    def _change(self, change: Change, alarm: Alarm, **fields: Any) -> Alarm:
        alarm = replace(alarm, **fields)
        if alarm.shown:
            self.alarms[alarm.id] = alarm
        else:
            del self.alarms[alarm.id]
        self.events.append(Event(change, alarm))
        return alarm
