"""Guarantee 7: nothing goes unwatched in silence. These are the feeds that never began, and those that stand still."""

from collections.abc import Iterable, Sequence
from typing import Any

from alarms.alarm import Condition, Finding, Priority
from alarms.board import Board
from alarms.rules.lost import Lost
from alarms.rules.silence import is_a_feed
from alarms.rules.standby import BED, Standbys
from alarms.rules.track import Track, Tracks, sensor_of

_UNWATCHED_MS = 300_000
_FROZEN_VARIABLES = 3
# Fewer equal readings of a slow feed can be chance.
_FROZEN_READINGS = 10
_INVASIVE = ("arterial", "pulmonary", "venous")


class Awaited:
    """A patient who sends nothing, and a variable with limits set by staff that is never valid, show `no_signal`.

    `since` has when the wait for each began, by the server's clock, or None until that is known.
    """

    __slots__ = ("_board", "_lost", "_standbys", "_tracks", "since")

    def __init__(self, tracks: Tracks, standbys: Standbys, lost: Lost, board: Board) -> None:
        self._tracks, self._standbys, self._lost, self._board = tracks, standbys, lost, board
        self.since: dict[str, int | None] = {BED: None}

    def expect(self, names: Iterable[str], now: int | None) -> None:
        """Wait for just these variables, where they have had no reading."""
        wanted = [name for name in names if not any(each.readings for each in self._tracks.variables.get(name, ()))]
        for name in self.since.keys() - {BED, *wanted}:
            self.arrived(name, now or 0)
        for name in wanted:
            self.since.setdefault(name, now)

    def arrived(self, name: str, now: int) -> None:
        if name in self.since:
            del self.since[name]
            if not self._lost.loss_of(name):
                self._board.clear(name or None, Condition.NO_SIGNAL, now)

    def check(self, now: int) -> None:
        self.since = {name: now if since is None else min(since, now) for name, since in self.since.items()}
        for name, due in self._due().items():
            if now >= due:
                detail = f"{name} has limits, and no reading yet" if name else "nothing has been received"
                finding = Finding(Priority.LOW, due - _UNWATCHED_MS, detail=detail)
                self._board.state(name or None, Condition.NO_SIGNAL, finding, now, now)

    def deadlines(self) -> list[int]:
        return list(self._due().values())

    def retire(self, now: int) -> None:
        """End the alarms of what is on standby."""
        for name in self.since:
            if self._on_standby(name):
                self._board.clear(name or None, Condition.NO_SIGNAL, now)

    def _due(self) -> dict[str, int]:
        # One alarm says all of a patient who has sent nothing, and the ward's own record sends nothing ever.
        names = [BED] if BED in self.since else self.since
        return {
            name: since + _UNWATCHED_MS
            for name in (names if self._board.patient is not None else ())
            if (since := self.since[name]) is not None
            and not (self._on_standby(name) or self._lost.loss_of(name))
            and not self._board.ongoing(name or None, Condition.NO_SIGNAL)
        }

    def _on_standby(self, name: str) -> bool:
        return self._standbys.covers(name and sensor_of(self._tracks.catalogue[name]))

    def save(self) -> dict[str, Any]:
        return dict(self.since)

    def restore(self, state: dict[str, Any]) -> None:
        self.since = {name: since for name, since in state.items() if name in (BED, *self._tracks.catalogue.variables)}


def check_frozen(tracks: Tracks, board: Board, now: int) -> int:
    """Ring for three or more variables that have all stood still for 5 minutes, of the patient or of one monitor.

    It is medium with an invasive pressure among them, and otherwise low, as a paced and ventilated patient can be that
    still. Returns how long none can have.
    """
    live = [each for each in tracks if each.block and each.is_valid and is_a_feed(each)]
    live = [each for each in live if now - each.arrived < each.cadence.patience]
    devices: dict[str | None, list[Track]] = {}
    for track in live:
        devices.setdefault(track.source, []).append(track)
        # Unnamed rows may be one monitor's, split over messages, or each kind of row another monitor's.
        if track.source is None:
            devices.setdefault(track.names, []).append(track)
    monitors = [feed for feed in devices.values() if feed[0].source or len({track.sensor for track in feed}) > 1]
    feeds = [feed for feed in (live, *monitors) if len({track.name for track in feed}) >= _FROZEN_VARIABLES]
    frozen = [feed for feed in feeds if _time_left(feed) <= 0]
    finding = None
    if frozen:
        invasive = any(track.sensor in _INVASIVE for feed in frozen for track in feed)
        onset = max(track.changed_at for track in frozen[0])
        detail = None if board.ongoing(None, Condition.FROZEN) else ", ".join(track.name for track in frozen[0])
        finding = Finding(Priority.MEDIUM if invasive else Priority.LOW, onset, detail=detail)
    board.state(None, Condition.FROZEN, finding, now, now)
    return max(min(map(_time_left, feeds), default=_UNWATCHED_MS), 0)


def _time_left(feed: Sequence[Track]) -> int:
    quickest = min(track.cadence.interval for track in feed)
    still = min(track.at - track.changed_at + track.cadence.interval for track in feed)
    return max(_UNWATCHED_MS, _FROZEN_READINGS * quickest) - still
