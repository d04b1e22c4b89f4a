"""`disconnect`: an arterial pressure of about zero for 10 s, since a patient can bleed out through an open line."""

from typing import Any

from alarms.alarm import Condition, Finding, Priority
from alarms.board import Board
from alarms.rules.extreme import EXTREME_MS, Extreme
from alarms.rules.technical.faults import STEADY_MS
from alarms.rules.track import Track, Tracks

ARTERIAL = ("ABP_S", "ABP_M", "ABP_D")
# An open line reads a little under 0 at most. Lower numbers are monitors' codes for no reading.
_OPEN_LINE_MMHG = -50


class Disconnect:
    """`flat_since` has the start of each source's present run of flat readings, and `flat_last` the last of any."""

    __slots__ = ("_board", "_tracks", "flat_last", "flat_since")

    def __init__(self, tracks: Tracks, board: Board) -> None:
        self._tracks, self._board = tracks, board
        self.flat_since: dict[str, int] = {}
        self.flat_last: int | None = None

    def hear(self, track: Track) -> bool:
        """Take an arterial report, valid or not. Returns whether it is flat, and the alarm says so."""
        at, source, own = track.at, track.source or "", self._tracks.sources[track.source]
        line = [own[name] for name in ARTERIAL if name in own and own[name].reports]
        if any(each.is_valid and abs(at - each.at) <= each.cadence.freshness for each in line):
            self.flat_since.pop(source, None)
            if self.flat_last is not None and abs(at - self.flat_last) >= STEADY_MS:
                self.end(at)
            return False
        flat = track.value is not None and _OPEN_LINE_MMHG < track.value < track.lowest
        # A line that never had a pressure is not in use.
        if not (flat and any(each.readings for each in line)):
            return False
        if source not in self.flat_since or abs(at - (self.flat_last or 0)) > track.cadence.silence:
            self.flat_since[source] = min(at, *(_falling_since(each, at) for each in line))
        self.flat_last = at
        if track.cadence.due(abs(at - self.flat_since[source]), EXTREME_MS) and not self._ringing():
            finding = Finding(Priority.HIGH, self.flat_since[source], track.value)
            self._board.state(line[0].name, Condition.DISCONNECT, finding, at, track.arrived)
        return self._ringing()

    def end(self, at: int) -> None:
        self.flat_since, self.flat_last = {}, None
        for name in ARTERIAL:
            self._board.clear(name, Condition.DISCONNECT, at)

    def _ringing(self) -> bool:
        return any(self._board.ongoing(name, Condition.DISCONNECT) for name in ARTERIAL)

    def save(self) -> list[Any]:
        return [dict(self.flat_since), self.flat_last]

    def restore(self, state: list[Any]) -> None:
        self.flat_since, self.flat_last = dict(state[0]), state[1]


def _falling_since(track: Track, at: int) -> int:
    """A fall through the extreme limit is the same event, and its 10 s have already begun."""
    watch = track.watches.get(Condition.LOW)
    extreme = watch and watch.rules.get(Extreme)
    if not extreme or extreme.since is None or at - track.valid_at > track.cadence.freshness:
        return at
    return int(extreme.since) + track.stepped
