"""`data_delayed`: a feed that runs behind the server's clock, so that its alarms come late."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from alarms.alarm import Condition, Finding, Priority
from alarms.blocks import Row
from alarms.board import Board
from alarms.cadence import BATCH_MS, DELAYED_MS, PROMPT_MS
from alarms.rules.track import Track, Tracks

# Less than the threshold, so that a feed that hovers at it rings once.
_CATCHING_UP_MS = 10_000
# A batch begins behind and ends on time, and a slow clock takes a moment to be known as one.
_CONFIRM_MS = 6_000


class _Behind(NamedTuple):
    """A sender that is delayed. Times are the server's."""

    due: int
    gone: int
    lag: int
    was_on_time: bool = True


class Lag:
    """The senders that are behind."""

    __slots__ = ("_board", "_tracks", "behind")

    def __init__(self, tracks: Tracks, board: Board) -> None:
        self._tracks, self._board = tracks, board
        self.behind: dict[str, _Behind] = {}

    def observe(self, row: Row, tracks: Sequence[Track]) -> None:
        """Take a row before its tracks do. A delay matters only where there are limits."""
        now, lag = row.received, row.received - row.at
        watched = [track for track in tracks if track.block and track.sides]
        if watched:
            sender, cadence = row.source or watched[0].name, watched[0].cadence
            allowed = DELAYED_MS + (cadence.interval if cadence.interval > PROMPT_MS else 0)
            if lag > allowed - _CATCHING_UP_MS * (sender in self.behind):
                on_time = _is_on_time(watched[0])
                due = now + (0 if on_time and lag > allowed + BATCH_MS else _CONFIRM_MS)
                before = self.behind.get(sender) or _Behind(due, now, lag, on_time)
                self.behind[sender] = before._replace(gone=now + cadence.patience, lag=lag)
            else:
                self.behind.pop(sender, None)

    def check(self, now: int) -> None:
        # A delayed sender that has stopped is a matter for no_signal.
        self.behind = {sender: each for sender, each in self.behind.items() if now < each.gone}
        lags = [each.lag for each in self.behind.values() if now >= self._due(each)]
        finding = Finding(Priority.MEDIUM, now - max(lags), round(max(lags) / 1000)) if lags else None
        self._board.state(None, Condition.DATA_DELAYED, finding, now, now)

    def deadlines(self) -> list[int]:
        ringing = self._board.ongoing(None, Condition.DATA_DELAYED)
        return [each.gone if ringing else self._due(each) for each in self.behind.values()]

    def _due(self, behind: _Behind) -> int:
        # Behind from the first, beside one that is on time: a slow clock, as its next delivery should show.
        return behind.due + BATCH_MS * (not behind.was_on_time and any(map(_is_on_time, self._tracks)))

    def save(self) -> dict[str, Any]:
        return {sender: list(each) for sender, each in self.behind.items()}

    def restore(self, state: dict[str, Any]) -> None:
        self.behind = {sender: _Behind(*each) for sender, each in state.items()}


def _is_on_time(track: Track) -> bool:
    return track.reports > 0 and track.arrived - track.at <= DELAYED_MS
