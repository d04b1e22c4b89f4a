"""`sensor_fault`: what would be a limit alarm, but for another sensor's evidence."""

from dataclasses import astuple, dataclass
from typing import Any

from alarms.alarm import Condition, Finding, Priority
from alarms.blocks import NEVER
from alarms.board import Board
from alarms.cadence import hold_ms
from alarms.rules.track import Track
from alarms.rules.watch import Watch

# A lead or a line is often fixed in several tries, which should be one alarm.
STEADY_MS = 10_000
_SOUNDS_MS = 60_000


@dataclass(slots=True)
class _Episode:
    """The excused readings of one sensor. `variable` names its alarm, once that is shown."""

    onset: int
    last: int
    variable: str | None = None


class Faults:
    """A fault is shown when the limit alarm would have rung, sounds after 60 s, and ends once the sensor is steady."""

    __slots__ = ("_board", "_mended_at", "episodes")

    def __init__(self, board: Board) -> None:
        self._board = board
        self.episodes: dict[str, _Episode] = {}
        self._mended_at: dict[str, int] = {}

    def excuse(self, track: Track, watch: Watch) -> None:
        """Take a reading that is blamed on its sensor."""
        at, episode = track.at, self.episodes.get(track.sensor)
        if episode is None or (episode.variable is None and abs(at - episode.last) >= track.cadence.silence):
            episode = self.episodes[track.sensor] = _Episode(at, at)
        episode.onset, episode.last = min(episode.onset, at), at
        if episode.variable is None and watch.finding and watch.finding.detail:
            episode.variable = track.name
        if episode.variable:
            priority = Priority.MEDIUM if track.cadence.due(at - episode.onset, _SOUNDS_MS) else Priority.LOW
            alarm = self._board.ongoing(episode.variable, Condition.SENSOR_FAULT)
            detail = None if alarm and alarm.priority.rank >= priority.rank else watch.excuse
            finding = Finding(priority, episode.onset, track.good, None, detail)
            self._board.state(episode.variable, Condition.SENSOR_FAULT, finding, at, track.arrived)

    def trust(self, track: Track) -> None:
        """Take a valid reading that is not."""
        episode = self.episodes.get(track.sensor)
        if episode is not None:
            hold = hold_ms(episode.onset - self._mended_at.get(track.sensor, NEVER)) if episode.variable else 0
            if abs(track.at - episode.last) >= max(STEADY_MS, hold):
                if episode.variable:
                    self._mended_at[track.sensor] = episode.last
                self.end(track.sensor, track.at)

    def give_way(self, track: Track) -> None:
        """End a fault that has become a limit alarm."""
        episode = self.episodes.get(track.sensor)
        if episode and episode.variable == track.name:
            self.end(track.sensor, track.at)

    def end(self, sensor: str, at: int) -> None:
        episode = self.episodes.pop(sensor, None)
        if episode and episode.variable:
            self._board.clear(episode.variable, Condition.SENSOR_FAULT, at)

    def save(self) -> list[Any]:
        return [{sensor: astuple(episode) for sensor, episode in self.episodes.items()}, dict(self._mended_at)]

    def restore(self, state: list[Any]) -> None:
        self.episodes = {sensor: _Episode(*episode) for sensor, episode in state[0].items()}
        self._mended_at = dict(state[1])
