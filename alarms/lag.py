"""`data_delayed`: a feed that runs behind the server's clock, so that its alarms come late."""

from typing import Any

from alarms.alarm import Condition, Priority
from alarms.board import Board
from alarms.cadence import SILENCE_MS

DELAYED_MS = 30_000
# Less than the threshold, so that a feed that hovers at it rings once.
_CAUGHT_UP_MS = 20_000


class Lag:
    """`behind` has the blocks that are delayed, and when each was last received."""

    __slots__ = ("_board", "behind")

    def __init__(self, board: Board) -> None:
        self._board = board
        self.behind: dict[str, int] = {}

    def observe(self, blocks: set[str], time: int, received: int) -> None:
        """Take a sample of these blocks."""
        lag = received - time
        for block in blocks:
            if lag > DELAYED_MS or (block in self.behind and lag > _CAUGHT_UP_MS):
                self.behind[block] = received
            else:
                self.behind.pop(block, None)
        # A delayed sender that has stopped is a matter for no_signal.
        self.behind = {block: last for block, last in self.behind.items() if received - last < SILENCE_MS}
        if self.behind:
            self._board.ring(None, Condition.DATA_DELAYED, Priority.MEDIUM, time, received, value=round(lag / 1000))
        else:
            self._board.clear(None, Condition.DATA_DELAYED, received)

    def save(self) -> Any:
        return self.behind

    def restore(self, state: Any) -> None:
        self.behind = dict(state)
