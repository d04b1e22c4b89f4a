"""Trend alarms: a fall or a rise of so much in so long, while the value may still be inside its limits."""

from collections.abc import Mapping
from statistics import median
from typing import Any

from alarms.alarm import Condition, Finding, Priority, Source
from alarms.board import Board
from alarms.limits import TrendLimits

# The span is remembered as this many estimates, and the oldest few give the value that it began with.
_POINTS = 30
_REFERENCE_POINTS = 3
_CONFIRM_MS = 15_000
_CONDITIONS = (Condition.FALLING, Condition.RISING)


class _TrendWatch:
    """Compares a variable's filtered value with what it was. An alarm clears at under half the change."""

    __slots__ = ("limits", "onsets", "points", "variable")

    def __init__(self, variable: str, limits: TrendLimits) -> None:
        self.variable, self.limits = variable, limits
        self.points: list[tuple[int, float]] = []
        self.onsets: dict[str, int] = {}

    def judge(self, raw: float, level: float, now: int, time: int, board: Board) -> None:
        # An estimate this far from its reading is still following an artefact, or has not yet followed a change.
        if abs(level - raw) >= min(change for change in (self.limits.fall, self.limits.rise) if change):
            return
        span = self.limits.seconds * 1000
        if not self.points or abs(time - self.points[-1][0]) >= span / _POINTS:
            self.points = [*(point for point in self.points if 0 <= time - point[0] <= span), (time, level)]
        change = level - median(earlier for _, earlier in self.points[:_REFERENCE_POINTS])
        sides = ((Condition.FALLING, -change, self.limits.fall), (Condition.RISING, change, self.limits.rise))
        for condition, size, limit in sides:
            if limit is not None and size >= limit:
                onset = self.onsets.setdefault(condition.value, time)
                if time - onset >= _CONFIRM_MS and not board.ongoing(self.variable, condition):
                    detail = f"by {size:.3g} within {self.limits.seconds:g} s"
                    finding = Finding(Priority.MEDIUM, time - onset, level, limit, detail, Source.FILTERED)
                    board.state(self.variable, condition, finding, time, now)
                continue
            self.onsets.pop(condition.value, None)
            # After a gap there is little to compare with, and that is no reason to clear.
            if limit is None or (size < limit / 2 and time - self.points[0][0] >= span / 2):
                board.state(self.variable, condition, None, time, now)


class Trends:
    """One patient's trend alarms."""

    __slots__ = ("_board", "watches")

    def __init__(self, board: Board) -> None:
        self._board = board
        self.watches: dict[str, _TrendWatch] = {}

    def set_limits(self, limits: Mapping[str, TrendLimits], now: int) -> None:
        before, self.watches = self.watches, {name: _TrendWatch(name, each) for name, each in limits.items()}
        for name in before.keys() & limits.keys():
            before[name].limits, self.watches[name] = limits[name], before[name]
        for alarm in self._board.all_ongoing(*_CONDITIONS):
            if alarm.variable not in limits:
                self._board.clear(alarm.variable, alarm.condition, now)

    def judge(self, name: str, raw: float, level: float, now: int, at: int) -> None:
        if name in self.watches and level == level:
            self.watches[name].judge(raw, level, now, at, self._board)

    def end(self, name: str, now: int) -> None:
        if name in self.watches:
            self.watches[name] = _TrendWatch(name, self.watches[name].limits)
        for condition in _CONDITIONS:
            self._board.clear(name, condition, now)

    def save(self) -> dict[str, Any]:
        return {name: [list(watch.points), dict(watch.onsets)] for name, watch in self.watches.items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        for name in self.watches.keys() & state.keys():
            points, onsets = state[name]
            self.watches[name].onsets = dict(onsets)
            self.watches[name].points = [(time, level) for time, level in points]
