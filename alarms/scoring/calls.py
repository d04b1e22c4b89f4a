"""Calls: how often one patient's alarms summon staff, whatever their kind."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from alarms.alarm import Change, Condition, Event, Priority

# Whatever sounds this soon after a call finds somebody already on the way.
_SAME_CALL_MS = 15_000


class Sounding(NamedTuple):
    """A moment at which an alarm was raised or escalated. `variable` is None for a whole feed's alarm."""

    at: int
    priority: Priority
    variable: str | None
    condition: Condition


def soundings(events: Iterable[Event]) -> Iterator[Sounding]:
    """The soundings among these events."""
    for event in events:
        if event.change in (Change.RAISED, Change.ESCALATED):
            alarm = event.alarm
            at = alarm.raised_at if alarm.sounded_at is None else alarm.sounded_at
            yield Sounding(at, alarm.priority, alarm.variable, alarm.condition)


def calls(sounded: Iterable[Sounding]) -> list[Sounding]:
    """Those of one patient's soundings that are calls: medium or high, and more than 15 s after the last call.

    >>> sounded = [Sounding(second * 1000, Priority.MEDIUM, "HR", Condition.HIGH) for second in (0, 15, 16, 30)]
    >>> [call.at for call in calls(sounded)]
    [0, 16000]
    """
    found: list[Sounding] = []
    for each in sorted(sounded, key=lambda each: each.at):
        if each.priority is not Priority.LOW and (not found or each.at - found[-1].at > _SAME_CALL_MS):
            found.append(each)
    return found
