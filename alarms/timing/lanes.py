"""The order of one variable from one source."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from alarms.blocks import NEVER
from alarms.cadence import AHEAD_MS, BATCH_MS, DELAYED_MS, SAME_STEP_MS, STEP_MS
from alarms.catalogue import Variable

# A reading this old can still be live: a whole batch, and some delay.
LIVE_MS = BATCH_MS + DELAYED_MS


def is_live(at: int, received: int) -> bool:
    return -AHEAD_MS <= received - at <= LIVE_MS


@dataclass(slots=True)
class Lane:
    """The newest reading of one variable from one source, and when and with what that arrived."""

    variable: Variable
    at: int = NEVER
    valid_at: int = NEVER
    arrived: int = NEVER
    value: float | None = None
    # The variables of the row, which tell unnamed senders apart.
    names: str = ""
    # From the delivery before to the last.
    pause: int = STEP_MS
    on_time: bool = False
    # The time before, if the newest reading leapt ahead of the server.
    leapt_from: int | None = None

    def is_valid(self, value: float | None) -> bool:
        return value is not None and self.variable.range[0] <= value <= self.variable.range[1]

    def follows(self, at: int, value: float | None) -> bool:
        """Whether a reading is the next in order. A null never makes a valid reading late."""
        if at > self.at:
            return True
        recent = self.variable.block is None or self.at - at <= LIVE_MS
        return at > self.valid_at and recent and self.is_valid(value)

    def ran_ahead(self, at: int, received: int) -> bool:
        """Whether a live reading shows that the newest one was stamped in the future."""
        since = received - self.arrived > SAME_STEP_MS or (self.leapt_from is not None and at > self.leapt_from)
        return since and self.at > received + AHEAD_MS and is_live(at, received)

    def save(self) -> list[Any]:
        return [self.at, self.valid_at, self.arrived, self.value, self.names, self.pause, self.on_time, self.leapt_from]

    def restore(self, state: Sequence[Any]) -> None:
        self.at, self.valid_at, self.arrived, self.value, self.names, self.pause, self.on_time, self.leapt_from = state
