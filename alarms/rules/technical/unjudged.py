"""Guarantee 6: readings that were set aside and are beyond a limit are reported, as `unjudged`.

This one rule covers an event inside a late backlog, a step of the clock inside a batch, and two unnamed senders with
different clocks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

from alarms.alarm import Condition, Finding, Priority
from alarms.board import Board
from alarms.durations import has_lasted
from alarms.rules.reading import Side
from alarms.rules.worse import is_worse
from alarms.saving import restored, saved
from alarms.timing.pace import Pace

_TOTAL_MS, _WINDOW_MS = 10_000, 120_000
# Enough to make the total at ten readings a second.
_REMEMBERED = 100


@dataclass(slots=True)
class _Report:
    """One variable's readings, each as [arrival, milliseconds, whether extreme], and the worst of them."""

    readings: list[list[int]] = field(default_factory=list)
    depth: float = 0.0
    value: float = 0.0
    limit: float = 0.0
    stamp: int = 0
    # The worst value when these readings last sounded, if they have.
    sounded: float | None = None


class Unjudged:
    """10 s of them within 2 minutes, or one cuff reading, sound. The priority is high if that much was extreme.

    The alarm tells of something that nobody has heard, so it stays until a person has acknowledged it.
    """

    __slots__ = ("_board", "_reports")

    def __init__(self, board: Board) -> None:
        self._board = board
        self._reports: dict[str, _Report] = {}

    def hear(self, name: str, value: float, pace: Pace, sides: Sequence[Side]) -> bool:
        """Take a valid reading that was set aside. Returns whether it is beyond a limit."""
        now = pace.arrived
        side = next((side for side in sides if side.depth(value) > 0), None)
        if side is None:
            return False
        report = self._reports.get(name)
        if report is None or now - report.readings[-1][0] > _WINDOW_MS:
            report = self._reports[name] = _Report()
        ms = pace.ms if side.variable.block else _TOTAL_MS
        recent = [each for each in report.readings[1 - _REMEMBERED :] if now - each[0] <= _WINDOW_MS]
        report.readings = [*recent, [now, ms, side.is_extreme(value)]]
        if side.limit != report.limit:
            # An arrest that follows a racing heart is news, though it is less far beyond its own limit.
            report.depth, report.sounded = 0.0, None
        if side.depth(value) > report.depth:
            report.depth, report.value, report.limit, report.stamp = (
                side.depth(value),
                value,
                side.limit,
                pace.stamp,
            )
        if has_lasted(sum(each[1] for each in report.readings), _TOTAL_MS, ms):
            is_extreme = has_lasted(sum(each[1] for each in report.readings if each[2]), _TOTAL_MS, ms)
            again = report.sounded is None or is_worse(side, report.value, report.sounded)
            report.sounded = report.value if again else report.sounded
            detail = f"{name} was {report.value:g} at {_text(report.stamp)}, in readings that came out of order"
            finding = Finding(Priority.HIGH if is_extreme else Priority.MEDIUM, 0, report.value, report.limit, detail)
            self._board.state(name, Condition.UNJUDGED, finding._replace(sounds_again=again), None, now)
        return True

    def review(self, now: int) -> None:
        for name, report in list(self._reports.items()):
            alarm = self._board.ongoing(name, Condition.UNJUDGED)
            if now - report.readings[-1][0] > _WINDOW_MS and (alarm is None or alarm.acknowledged_by):
                self._board.clear(name, Condition.UNJUDGED, now)
                del self._reports[name]

    def save(self) -> dict[str, Any]:
        return {name: saved(report) for name, report in self._reports.items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._reports = {name: restored(_Report, report) for name, report in state.items()}


def _text(stamp: int) -> str:
    try:
        return f"{datetime.fromtimestamp(0, UTC) + timedelta(milliseconds=stamp):%Y-%m-%dT%H:%M:%SZ}"
    except OverflowError:
        return f"{stamp // 1000} s"
