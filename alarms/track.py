"""What is known of one variable of one patient."""

from math import inf
from typing import Any, NamedTuple

from alarms.alarm import Condition
from alarms.blocks import NEVER, Block
from alarms.board import Board
from alarms.cadence import Cadence
from alarms.catalogue import Variable
from alarms.limits import OFF, Limits
from alarms.watch import Watch


class Moment(NamedTuple):
    """An instant on three clocks: the sender's, the patient's data as a whole, and the server's."""

    time: int
    elapsed: int
    received: int


class Track:
    """`heard` is the last sign of life, or None while the variable is not expected."""

    __slots__ = (
        "block", "cadence", "ceiling", "floor", "good", "heard", "highest", "index", "limited", "lowest", "name",
        "newest", "quiet", "raw", "reported", "valid", "variable", "watches",
    )  # fmt: skip

    def __init__(self, variable: Variable, block: Block | None, index: int) -> None:
        self.variable, self.name, self.block, self.index = variable, variable.name, block, index
        self.lowest, self.highest = variable.range
        # Times of the newest value of any kind, of the last that took part in a step, and of the last valid one.
        self.newest = self.reported = self.valid = NEVER
        # The values at those last two times.
        self.raw: float | None = None
        self.good: float | None = None
        self.heard: Moment | None = None
        self.cadence = Cadence()
        self.watches = (Watch(variable, Condition.LOW), Watch(variable, Condition.HIGH))
        self.set_limits(OFF)

    @property
    def sensor(self) -> str:
        return self.variable.sensor or self.variable.block or self.name

    def set_limits(self, limits: Limits) -> None:
        low, high = self.watches
        low.set_limits(limits)
        high.set_limits(limits)
        self.limited = limits != OFF
        self.floor = max(self.lowest, -inf if low.limit is None else low.limit)
        self.ceiling = min(self.highest, inf if high.limit is None else high.limit)
        self.quiet = False

    def report(self, time: int) -> None:
        """Note that the sender spoke of this variable, with a reading or without."""
        if self.reported not in (NEVER, time):
            self.cadence.observe(time - self.reported)
        self.reported = time

    def settle(self, board: Board) -> None:
        """Set `quiet`: whether a prompt reading from `floor` to `ceiling` needs no rule to look at it."""
        low, high = self.watches
        self.quiet = self.valid == self.reported and self.cadence.prompt and low.idle(board) and high.idle(board)

    def fresh(self, time: int) -> float | None:
        """The last reading, valid or not, if it still speaks for `time`."""
        return self.raw if time - self.reported <= self.cadence.freshness else None

    def save(self) -> list[Any]:
        heard = self.heard and list(self.heard)
        cadence = [self.cadence.gaps, self.cadence.interval]
        watches = [watch.save() for watch in self.watches]
        return [self.newest, self.reported, self.valid, self.raw, self.good, heard, cadence, watches]

    def restore(self, state: list[Any]) -> None:
        self.newest, self.reported, self.valid, self.raw, self.good, heard, cadence, watches = state
        self.heard = heard and Moment(*heard)
        self.cadence = Cadence(*cadence)
        for watch, saved in zip(self.watches, watches, strict=True):
            watch.restore(saved)
