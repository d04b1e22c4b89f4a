"""The fourth stage, the board: one patient's alarms, and the one place where findings become events.

A condition has one alarm at a time. Rules, staff and the clock are inputs, and `TRANSITIONS` says which change each
makes in each state. A pair that is not listed changes nothing. An alarm that ends leaves the board, unless it is high
and nobody has acknowledged it: then it is latched. A pause is no state, but a mark on the alarms that it holds back.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from enum import Enum, auto
from operator import attrgetter
from typing import Any

from alarms.alarm import Alarm, Change, Condition, Event, Finding, MonitorAlarm, Priority, Source
from alarms.saving import restored, saved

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
    (State.LATCHED, Input.GONE): Change.CLEARED,
    (State.LATCHED, Input.ACKNOWLEDGE): Change.ACKNOWLEDGED,
    (State.LATCHED, Input.PAUSE): Change.PAUSED,
    (State.LATCHED, Input.RESUME): Change.RESUMED,
}

_UNACKNOWLEDGED = {"acknowledged_by": None, "acknowledged_at": None}
# The conditions that a reading beyond a limit raises. Their detail says why they last sounded, until they do again.
READING_CONDITIONS = (Condition.LOW, Condition.HIGH, Condition.SENSOR_FAULT)
_fields_of = attrgetter(*(field.name for field in fields(Alarm)))


def state_of(alarm: Alarm) -> State:
    if alarm.cleared_at is not None:
        return State.LATCHED
    if not alarm.soundings:
        return State.OFF
    return State.SOUNDING if alarm.acknowledged_by is None else State.ACKNOWLEDGED


@dataclass(slots=True)
class _Episode:
    """What the board knows of an alarm that is on, beside what it shows.

    An alarm that a reading raised is timed as that reading is filed, `lag_ms` behind the server's clock. Any other has
    no lag, and is timed by the server's clock throughout. `sounded` and `until` are the server's times of its last
    sounding, and of its end unless it is rung again. `value` is the present one, which a reminder gives, and
    `sounded_value` the one that it last sounded for.
    """

    id: str
    lag_ms: int | None = None
    sounded: int = 0
    until: int | None = None
    value: float | None = None
    sounded_value: float | None = None


def _never_final(alarm: Alarm) -> bool:
    return False


class Board:
    """The alarms to show. `events` and `monitor_alarms` collect what has happened, for the caller to take."""

    __slots__ = ("_left_out", "_ongoing", "alarms", "events", "monitor_alarms", "patient", "paused_until")

    def __init__(self, patient: str | None) -> None:
        self.patient = patient
        self.alarms: dict[str, Alarm] = {}
        self.paused_until: int | None = None
        self.events: list[Event] = []
        self.monitor_alarms: list[MonitorAlarm] = []
        self._ongoing: dict[tuple[str | None, Condition], _Episode] = {}
        # By the name of a device's alarm: the variable and condition of ours, and its own priority, detail and expiry.
        self._left_out: dict[str | None, Sequence[Any]] = {}

    @property
    def expiries(self) -> dict[str, int]:
        """When each alarm that has an end will reach it, unless it is rung again."""
        return {episode.id: episode.until for episode in self._ongoing.values() if episode.until is not None}

    def ongoing(self, variable: str | None, condition: Condition) -> Alarm | None:
        """The alarm for this condition, unless it has cleared."""
        episode = self._ongoing.get((variable, condition))
        return self.alarms[episode.id] if episode else None

    def as_sounded(self, alarm: Alarm) -> Alarm:
        """An alarm that is on, with the value that it last sounded for. A reminder may have shown another since."""
        value = self._episode(alarm).sounded_value
        return alarm if value == alarm.value else replace(alarm, value=value)

    def has_alarm_on(self, variable: str) -> bool:
        return bool(self._ongoing) and variable in [name for name, _ in self._ongoing]

    def all_ongoing(self, *conditions: Condition) -> list[Alarm]:
        return [self.alarms[each.id] for (_, condition), each in self._ongoing.items() if condition in conditions]

    def state(
        self, variable: str | None, condition: Condition, finding: Finding | None, at: int | None, now: int
    ) -> None:
        """Take what the rules find of a condition. `at` is where the reading behind that is filed, if there is one."""
        episode = self._ongoing.get((variable, condition))
        if episode is None:
            if finding and not finding.only_holds:
                self._raise(variable, condition, finding, now, at)
            return
        alarm = self.alarms[episode.id]
        if at is not None and episode.lag_ms is not None:
            episode.lag_ms = now - at
        if finding is None or (finding.may_lower and finding.priority.rank < alarm.priority.rank):
            self._end(alarm, now)
            self.state(variable, condition, finding, at, now)
            return
        episode.value = finding.value
        if finding.sounds_again or finding.priority.rank > alarm.priority.rank:
            self._sound(alarm, Input.WORSE, finding, now)
        elif finding.detail not in (None, alarm.detail) and condition not in READING_CONDITIONS:
            self._apply(alarm, Input.REWORDED, detail=finding.detail, value=finding.value)

    def state_all(self, condition: Condition, findings: Mapping[str | None, Finding], now: int, at: int | None) -> None:
        """Take all that the rules find of a condition, by variable. Its other alarms end."""
        for variable in dict.fromkeys([*(each.variable for each in self.all_ongoing(condition)), *findings]):
            self.state(variable, condition, findings.get(variable), at, now)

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
        self.state(variable, condition, Finding(priority, at - onset, value, limit, detail, source), None, at)
        self._ongoing[variable, condition].until = until

    def forget_value(self, variable: str) -> None:
        """A variable's signal is lost, so its alarms have no present value to give."""
        for condition in READING_CONDITIONS:
            if episode := self._ongoing.get((variable, condition)):
                episode.value = None

    def leave_out(self, name: str, ours: Alarm, priority: Priority, detail: str, until: int) -> None:
        """Keep a device's alarm off the board while `ours` says the same. If ours ends first, the device's rings."""
        self._left_out[name] = (ours.variable, ours.condition, priority, detail, until)

    def clear(self, variable: str | None, condition: Condition, at: int) -> None:
        """End an alarm, at this time of the server's clock."""
        if condition is Condition.DEVICE_ALARM:
            self._left_out.pop(variable, None)
        self.state(variable, condition, None, None, at)

    def clear_all(self, at: int) -> None:
        self._left_out.clear()
        for variable, condition in list(self._ongoing):
            self.clear(variable, condition, at)

    def discharge(self, now: int) -> None:
        """End every alarm, the latched ones too. Nobody is said to have acknowledged them."""
        self._left_out.clear()
        for alarm in list(self.alarms.values()):
            if alarm.cleared_at is None:
                self._end(alarm, now, ended_by="discharge")
            else:
                self._apply(alarm, Input.GONE, ended_by="discharge")

    def acknowledge(self, alarm_id: str, by: str, now: int, seen: int | None = None) -> Alarm:
        """Silence one episode. Raises KeyError if it is not on the board.

        It covers only what its sender had seen. If the alarm has sounded again since `now`, or more often than `seen`,
        it goes on sounding.
        """
        alarm = self.alarms[alarm_id]
        sounded = self._episode(alarm).sounded
        overtaken = alarm.soundings > 1 and now < sounded if seen is None else seen < alarm.soundings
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
                self._apply(alarm, Input.RESUME, paused_until=None, value=self._episode(alarm).value)

    def restate(self) -> None:
        """Tell of every alarm again without sounding it, as when the bed's label has changed."""
        for alarm in list(self.alarms.values()):
            self._apply(alarm, Input.REWORDED)

    def tick(self, now: int, reminder_ms: int, is_final: Callable[[Alarm], bool] = _never_final) -> None:
        """End the alarms, the pause and the acknowledgements that have run out. One that `is_final` does not."""
        self.expire(now)
        if self.paused_until is not None and now >= self.paused_until:
            self.resume()
        for alarm in list(self.alarms.values()):
            if alarm.acknowledged_at is not None and now >= alarm.acknowledged_at + reminder_ms and not is_final(alarm):
                present = {"value": self._episode(alarm).value, "paused_until": self._pause_for(alarm.priority)}
                self._apply(alarm, Input.TIMEOUT, **present, **_UNACKNOWLEDGED)

    def expire(self, now: int) -> None:
        for episode in list(self._ongoing.values()):
            if episode.until is not None and now >= episode.until:
                self._expire(episode, episode.until, now)

    def put_back(self, by: int) -> None:
        """Move what is timed by the server's clock along with it."""
        self.paused_until = self.paused_until and self.paused_until - by
        for episode in self._ongoing.values():
            episode.sounded, episode.until = episode.sounded - by, episode.until and episode.until - by
        for alarm in list(self.alarms.values()):
            times = {name: getattr(alarm, name) for name in ("acknowledged_at", "paused_until")}
            self._apply(alarm, Input.REWORDED, **{name: time and time - by for name, time in times.items()})

    def deadlines(self, reminder_ms: int, is_final: Callable[[Alarm], bool] = _never_final) -> list[int]:
        """When `tick` will have something to do."""
        due = [self.paused_until, *(episode.until for episode in self._ongoing.values())]
        for alarm in self.alarms.values():
            if alarm.acknowledged_at is not None and not is_final(alarm):
                due.append(alarm.acknowledged_at + reminder_ms)
        return [each for each in due if each is not None]

    def save(self) -> list[Any]:
        alarms = [_fields_of(alarm) for alarm in self.alarms.values()]
        return [self.paused_until, alarms, [saved(each) for each in self._ongoing.values()], dict(self._left_out)]

    def restore(self, state: Sequence[Any]) -> None:
        self.paused_until, alarms, episodes, left_out = state
        self._left_out = dict(left_out)
        for alarm_id, patient, variable, condition, priority, source, *rest in alarms:
            alarm = Alarm(alarm_id, patient, variable, Condition(condition), Priority(priority), Source(source), *rest)
            self.adopt(alarm)
        for episode in (restored(_Episode, each) for each in episodes):
            self._ongoing[self.alarms[episode.id].variable, self.alarms[episode.id].condition] = episode

    def adopt(self, alarm: Alarm) -> None:
        """Put back an alarm that was raised before, with no event."""
        self.alarms[alarm.id] = alarm
        if alarm.cleared_at is None:
            self._ongoing[alarm.variable, alarm.condition] = _Episode(
                alarm.id, value=alarm.value, sounded_value=alarm.value
            )

    def reissue(self, now: int) -> None:
        """Raise again, as this patient's, the alarms that were restored from a record under another id."""
        before = [(alarm, self._episode(alarm)) for alarm in self.alarms.values()]
        self.alarms, self._ongoing = {}, {}
        # The latched ones first, as their condition may be on again.
        for old, episode in sorted(before, key=lambda each: each[0].cleared_at is None):
            cause: dict[str, Any] = {"source": old.source, "limit": old.limit, "detail": old.detail}
            value = old.value if episode.value is None else episode.value
            self.ring(old.variable, old.condition, old.priority, old.onset_at, now, value=value, **cause)
            self._ongoing[old.variable, old.condition].until = episode.until
            if old.cleared_at is not None:
                self.clear(old.variable, old.condition, now)

    def _episode(self, alarm: Alarm) -> _Episode:
        """An alarm's episode. That of a latched alarm is over, and has only what the alarm shows."""
        if alarm.cleared_at is None:
            return self._ongoing[alarm.variable, alarm.condition]
        return _Episode(alarm.id, sounded=alarm.sounded_at or 0, value=alarm.value)

    def _time(self, alarm: Alarm, now: int) -> int:
        """The present by an alarm's own clock, which never runs backwards."""
        return max(now - (self._episode(alarm).lag_ms or 0), alarm.sounded_at or alarm.raised_at)

    def _pause_for(self, priority: Priority) -> int | None:
        """A pause holds back everything but high priority."""
        return None if priority is Priority.HIGH else self.paused_until

    def _raise(self, variable: str | None, condition: Condition, finding: Finding, now: int, at: int | None) -> None:
        lag_ms, time = (None, now) if at is None else (now - at, at)
        onset = time - max(finding.lasted_ms, 0)
        # The same data gives the same id on any replica.
        identity = f"{self.patient}\n{variable}\n{condition}\n{onset}\n{time}".encode()
        alarm_id = hashlib.sha256(identity).hexdigest()[:20]
        self._ongoing[variable, condition] = _Episode(alarm_id, lag_ms, value=finding.value)
        alarm = Alarm(
            alarm_id, self.patient, variable, condition, Priority.LOW, finding.source, None, None, onset, time
        )
        self._sound(replace(alarm, soundings=0), Input.FOUND, finding, now)

    def _sound(self, alarm: Alarm, given: Input, finding: Finding, now: int) -> None:
        priority = max(alarm.priority, finding.priority, key=attrgetter("rank"))
        episode = self._episode(alarm)
        episode.sounded, episode.sounded_value = now, finding.value
        self._apply(
            alarm,
            given,
            priority=priority,
            source=finding.source,
            value=finding.value,
            limit=finding.limit,
            detail=finding.detail,
            soundings=alarm.soundings + 1,
            sounded_at=self._time(alarm, now),
            paused_until=self._pause_for(priority),
            **_UNACKNOWLEDGED,
        )

    def _end(self, alarm: Alarm, now: int, ended_by: str | None = None) -> None:
        self._apply(alarm, Input.GONE, cleared_at=self._time(alarm, now), ended_by=ended_by)
        del self._ongoing[alarm.variable, alarm.condition]
        latched = [each for each in self.alarms.values() if each.cleared_at is not None]
        if len(latched) > _MAX_LATCHED:
            self.dismiss(latched[0].id, "(superseded)", now)
        for name, (variable, condition, priority, detail, until) in list(self._left_out.items()):
            if (variable, condition) == (alarm.variable, alarm.condition):
                del self._left_out[name]
                cause = {"source": Source.DEVICE, "detail": detail, "until": until}
                self.ring(name, Condition.DEVICE_ALARM, Priority(priority), now, now, **cause)

    def _expire(self, episode: _Episode, until: int, now: int) -> None:
        alarm = self.alarms[episode.id]
        if alarm.condition is Condition.DEVICE_ALARM:
            # Its end never came, so it must not vanish unseen: it is latched if high, and otherwise waits.
            if alarm.acknowledged_by is None and alarm.priority is not Priority.HIGH:
                episode.until = now + _UNSEEN_MS
                return
            self._apply(alarm, Input.REWORDED, detail=f"{alarm.detail}; the device has not said that it ended")
        self.clear(alarm.variable, alarm.condition, until)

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
