"""The trial of a clock: a sender's rows do not fit its timeline, and must show that they keep pace with the server."""

from dataclasses import dataclass, field
from typing import Any

from alarms.blocks import Row, Values
from alarms.cadence import BATCH_MS, SAME_STEP_MS
from alarms.timing.lanes import LIVE_MS

# A clock that is this nearly right is left alone.
RIGHT_MS = 2_000
# Three of the longest batches, at one reading a second.
_MAX_HELD = 200


@dataclass(slots=True)
class Trial:
    """Deliveries that do not fit their sender's clock. Lags are arrival less the sender's time.

    `held` has the time, values and arrival of what was set aside meanwhile, which is judged once the clock is trusted.
    """

    began: int
    first_lag: int
    least_lag: int
    time: int
    received: int
    continuous: bool = True
    # Whether it began with a row like one that was judged: a resend, or a step with values that do not change.
    seen: bool = False
    # Whether it began in the middle of a delivery.
    midway: bool = False
    held: list[Any] = field(default_factory=list)

    @property
    def first_time(self) -> int:
        return self.began - self.first_lag

    def drift(self, lag: int, received: int) -> int:
        """How far a delivery's first row is off the pace. That of a whole batch lags more than one from its middle."""
        drift = lag - self.first_lag
        if self.midway and self.received - self.began <= SAME_STEP_MS and 0 < drift < received - self.began:
            return 0
        return abs(drift)

    def is_resend(self, time: int, received: int, seen: bool) -> bool:
        """Whether a row is one of its own again, or one that was judged. Any other that does not fit may be a step."""
        if 0 <= self.time - time <= LIVE_MS:
            return seen or time >= self.first_time
        return seen and not self.seen and abs(received - time - self.first_lag) > RIGHT_MS

    def is_left(self, time: int, received: int) -> bool:
        """Whether a row is by another clock: it goes back, or leaps further than any wait for it explains."""
        return not 0 <= time - self.time <= received - self.received + BATCH_MS

    def hold(self, row: Row, values: Values) -> None:
        if 0 <= self.time - row.time <= LIVE_MS and all(each[:2] != [row.time, values] for each in self.held):
            self.held.append([row.time, dict(values), row.received])
            del self.held[:-_MAX_HELD]

    def release(self, row: Row, since: int) -> list[Row]:
        """What was held, as if it came with the row that has proved the clock, as far as it lies after `since`."""
        return [
            Row(time, row.received, values, source=row.source, interval=row.interval, shift=row.shift, held_from=came)
            for time, values, came in sorted(self.held, key=lambda each: each[0])
            if since < time + row.shift <= row.at
        ]
