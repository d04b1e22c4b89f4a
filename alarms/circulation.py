"""Readings of zero that may be an arrest or a fault: heart rate, and arterial pressure."""

from collections.abc import Mapping
from typing import Any

from alarms.alarm import Condition, Priority
from alarms.blocks import NEVER
from alarms.board import Board
from alarms.cadence import hold_ms
from alarms.track import Track
from alarms.watch import EXTREME_MS

ARTERIAL = ("ABP_S", "ABP_M", "ABP_D")
_PRESSURES = (("ABP_S", "ABP_D"), ("PAP_S", "PAP_D"))
# Less than this between systole and diastole can be noise on a flat line.
_PULSATILE_MMHG = 10
# An open line reads a little under 0 at most. Lower numbers are monitors' codes for no reading.
_OPEN_LINE_MMHG = -50
# A lead or a line is often fixed in several tries, which should be one alarm.
_STEADY_MS = 10_000

_SAVED = ("zero_since", "zero_last", "arrest", "flat_since", "flat_last", "mended_at")


class Circulation:
    __slots__ = (*_SAVED, "_board", "_tracks")

    def __init__(self, tracks: Mapping[str, Track], board: Board) -> None:
        self._tracks, self._board = tracks, board
        # When the present run of zeros began, and the last zero of an episode that is not over.
        self.zero_since: int | None = None
        self.zero_last: int | None = None
        self.flat_since: int | None = None
        self.flat_last: int | None = None
        # Once a run of zeros has rung as an arrest, a flicker of pulse does not make it a fault.
        self.arrest = False
        # When the heart rate came back from its last sensor fault.
        self.mended_at = NEVER

    def busy(self, track: Track) -> bool:
        """Whether even a normal reading of this variable matters here."""
        if track.name == "HR":
            return self.zero_last is not None
        return self.flat_last is not None and track.name in ARTERIAL

    def heart_rate_absent(self, time: int) -> bool:
        heart = self._tracks.get("HR")
        return heart is None or time - heart.valid > heart.cadence.freshness or self.zero_since is not None

    def heart_rate(self, heart: Track, time: int, value: float) -> bool:
        """Take a valid heart rate. Returns whether it is the patient's, and not a fault's."""
        if self.zero_last is not None and (value > 0 or time - self.zero_last > heart.cadence.silence):
            self.zero_since = None
        if value > 0:
            if self.zero_last is not None:
                self._mend(self.zero_last, time)
            return True
        self.zero_last = time
        if self.zero_since is None:
            self.zero_since, self.arrest = time, False
        circulating = not self.arrest and self._circulating(time)
        if heart.cadence.due(time - self.zero_since, EXTREME_MS):
            if circulating:
                detail = "heart rate 0 with a pulse"
                self._board.ring(
                    "HR", Condition.SENSOR_FAULT, Priority.LOW, self.zero_since, time, value=0, detail=detail
                )
            else:
                self._board.clear("HR", Condition.SENSOR_FAULT, time)
                self.arrest, limit = True, heart.watches[0].extreme
                self._board.ring("HR", Condition.LOW, Priority.HIGH, self.zero_since, time, value=0, limit=limit)
        if circulating and time - self.zero_since >= heart.cadence.silence:
            # Stray readings far apart in a dropout are no unbroken run.
            for watch in heart.watches:
                watch.interrupt(time - self.zero_since)
        return not circulating

    def pressure(self, track: Track, time: int) -> bool:
        """Take an arterial reading, valid or not. Returns whether the line has fallen to about zero."""
        line = [self._tracks[name] for name in ARTERIAL if name in self._tracks]
        readings = [(each, value) for each in line if (value := each.fresh(time)) is not None]
        if any(each.lowest <= value <= each.highest for each, value in readings):
            self.flat_since = None
            if self.flat_last is not None and time - self.flat_last >= _STEADY_MS:
                self._end_disconnect(time)
            return False
        flat = track.raw is not None and _OPEN_LINE_MMHG < track.raw < track.lowest
        # A line that never had a pressure is not in use.
        if not flat or all(each.valid == NEVER for each in line):
            return False
        if self.flat_since is None or self.flat_last is None or time - self.flat_last > track.cadence.silence:
            # A fall through the extreme limit is the same event, and its 10 s have already begun.
            falling = (each.watches[0].extreme_since for each in line if time - each.valid <= each.cadence.freshness)
            self.flat_since = min([time, *(since for since in falling if since is not None)])
        self.flat_last = time
        for each in line:
            each.quiet = False
        if track.cadence.due(time - self.flat_since, EXTREME_MS) and not self._disconnected():
            self._board.ring(
                line[0].name, Condition.DISCONNECT, Priority.HIGH, self.flat_since, time, value=line[0].raw
            )
        return True

    def retire(self, track: Track, now: int) -> None:
        if track.name == "HR":
            self.zero_since = self.zero_last = None
            self._board.clear("HR", Condition.SENSOR_FAULT, now)
        elif track.name in ARTERIAL:
            self._end_disconnect(now)

    def _end_disconnect(self, time: int) -> None:
        self.flat_since = self.flat_last = None
        for name in ARTERIAL:
            self._board.clear(name, Condition.DISCONNECT, time)

    def _mend(self, zero_last: int, time: int) -> None:
        fault = self._board.ongoing("HR", Condition.SENSOR_FAULT)
        if time - zero_last >= max(_STEADY_MS, hold_ms(fault.onset_at - self.mended_at) if fault else 0):
            self.zero_last = None
            if fault:
                self.mended_at = zero_last
                self._board.clear("HR", Condition.SENSOR_FAULT, time)

    def _disconnected(self) -> bool:
        return any(self._board.ongoing(name, Condition.DISCONNECT) for name in ARTERIAL)

    def _circulating(self, time: int) -> bool:
        if self._valid("PULSE", time) is not None:
            return True
        pairs = ((self._valid(upper, time), self._valid(lower, time)) for upper, lower in _PRESSURES)
        return any(
            upper is not None and lower is not None and upper - lower >= _PULSATILE_MMHG for upper, lower in pairs
        )

    def _valid(self, name: str, time: int) -> float | None:
        track = self._tracks.get(name)
        return track.good if track and abs(time - track.valid) <= track.cadence.freshness else None

    def save(self) -> list[Any]:
        return [getattr(self, name) for name in _SAVED]

    def restore(self, state: list[Any]) -> None:
        self.zero_since, self.zero_last, self.arrest, self.flat_since, self.flat_last, self.mended_at = state
