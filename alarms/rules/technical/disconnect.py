"""`disconnect`: an arterial pressure of about zero for 10 s, since a patient can bleed out through an open line."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from alarms.alarm import Condition, Finding, Priority
from alarms.board import Board
from alarms.durations import has_lasted
from alarms.rules.channels import Channel, Channels
from alarms.rules.cross_checks import LINE
from alarms.rules.extreme import EXTREME_MS
from alarms.rules.reading import Side
from alarms.saving import restored, saved

# An open line reads a little under 0 at most. Lower numbers are monitors' codes for no reading.
_OPEN_LINE_MMHG = -50
# A line is often fixed in several tries, which should be one alarm.
_STEADY_MS = 10_000


@dataclass(slots=True)
class _Pressure:
    """For how long a channel has been flat, and for how long it has had a pressure."""

    flat_ms: int = 0
    working_ms: int = 0


class Disconnect:
    __slots__ = ("_board", "_channels", "_pressures")

    def __init__(self, channels: Channels, board: Board) -> None:
        self._channels, self._board = channels, board
        self._pressures: dict[Channel, _Pressure] = {}

    def judge(self, channel: Channel, raw: float | None, sides: Sequence[Side], now: int, at: int) -> None:
        """Take an arterial reading, valid or not. `raw` is the number that was sent."""
        value, ms = channel.value, channel.pace.ms
        # A fall through the extreme limit is the same event, and its 10 s have already begun.
        is_falling = value is not None and bool(sides) and sides[0].sign < 0 and sides[0].is_extreme(value)
        if value is not None and not (is_falling or self._pressures or self._board.alarms):
            return
        alarms = self._board.all_ongoing(Condition.DISCONNECT)
        pressure = self._pressures.get(channel) or self._pressures.setdefault(channel, _Pressure())
        if value is not None:
            pressure.flat_ms, pressure.working_ms = pressure.flat_ms + ms if is_falling else 0, pressure.working_ms + ms
            if alarms and pressure.working_ms > _STEADY_MS:
                self._board.state(alarms[0].variable, Condition.DISCONNECT, None, at, now)
            if not (alarms or pressure.flat_ms):
                del self._pressures[channel]
        elif self._is_open(channel, raw):
            pressure.flat_ms += ms
            for each in self._pressures.values():
                each.working_ms = 0
            if has_lasted(pressure.flat_ms, EXTREME_MS, ms) and not alarms:
                finding = Finding(Priority.HIGH, pressure.flat_ms - ms, raw)
                self._board.state(channel.name, Condition.DISCONNECT, finding, at, now)

    def end(self, now: int) -> None:
        self._pressures = {}
        for name in LINE:
            self._board.clear(name, Condition.DISCONNECT, now)

    def save(self) -> list[Any]:
        return [[channel.name, channel.source, saved(each)] for channel, each in self._pressures.items()]

    def restore(self, state: Sequence[Any]) -> None:
        self._pressures = {self._channels.get(name, source): restored(_Pressure, each) for name, source, each in state}

    def _is_open(self, channel: Channel, raw: float | None) -> bool:
        """Whether a line that is in use reads about zero, with no valid pressure beside it."""
        if raw is None or not _OPEN_LINE_MMHG < raw < channel.variable.range[0] or not channel.signal.in_use:
            return False
        beside = (each for name in LINE for each, _ in self._channels.evidence(name, channel))
        return not any(each.source == channel.source for each in beside)
