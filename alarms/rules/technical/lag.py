"""`data_delayed`: a feed that runs behind the server's clock, so that its alarms come late."""

from collections.abc import Sequence
from typing import Any

from alarms.alarm import Condition, Finding, Priority
from alarms.blocks import Row
from alarms.board import Board
from alarms.cadence import BATCH_MS, DELAYED_MS, PROMPT_MS
from alarms.rules.track import Track, Tracks

# Less than the threshold, so that a feed that hovers at it rings once.
_CATCHING_UP_MS = 10_000
# A batch begins behind and ends on time, and a slow clock takes a moment to be known as one.
_CONFIRM_MS = 6_000


class Lag:
    """`behind` has, for each sender that is delayed: when it is to ring, when it counts as gone, and its lag."""

    __slots__ = ("_board", "_tracks", "behind")

    def __init__(self, tracks: Tracks, board: Board) -> None:
        self._tracks, self._board = tracks, board
        self.behind: dict[str, Sequence[int]] = {}

    def observe(self, row: Row, tracks: Sequence[Track]) -> None:
        """Take a row before its tracks do. A delay matters only where there are limits."""
        now, lag = row.received, row.received - row.at
        watched = [track for track in tracks if track.block and track.sides]
        if watched:
            sender, cadence = row.source or watched[0].name, watched[0].cadence
            allowed = DELAYED_MS + (cadence.interval if cadence.interval > PROMPT_MS else 0)
            if lag > allowed - _CATCHING_UP_MS * (sender in self.behind):
                due = self.behind[sender][0] if sender in self.behind else now + self._grace(watched[0], lag - allowed)
                self.behind[sender] = (due, now + cadence.patience, lag)
            else:
                self.behind.pop(sender, None)

    def _grace(self, track: Track, excess: int) -> int:
        """How long a sender must stay behind to ring."""
        if _is_on_time(track):
            return 0 if excess > BATCH_MS else _CONFIRM_MS
        # Beside one that is on time it is more likely a slow clock, which its next delivery will show.
        return _CONFIRM_MS + BATCH_MS * any(map(_is_on_time, self._tracks))

    def check(self, now: int) -> None:
        # A delayed sender that has stopped is a matter for no_signal.
        self.behind = {sender: each for sender, each in self.behind.items() if now < each[1]}
        lags = [lag for due, _, lag in self.behind.values() if now >= due]
        finding = Finding(Priority.MEDIUM, now - max(lags), round(max(lags) / 1000)) if lags else None
        self._board.state(None, Condition.DATA_DELAYED, finding, now, now)

    def deadlines(self) -> list[int]:
        ringing = self._board.ongoing(None, Condition.DATA_DELAYED)
        return [gone if ringing else due for due, gone, _ in self.behind.values()]

    def save(self) -> dict[str, Any]:
        return dict(self.behind)

    def restore(self, state: dict[str, Any]) -> None:
        self.behind = dict(state)


def _is_on_time(track: Track) -> bool:
    return track.reports > 0 and track.arrived - track.at <= DELAYED_MS
