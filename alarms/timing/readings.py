"""What the time stage hands on to the filter and the rules."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from alarms.alarm import Priority
from alarms.cadence import NEVER, STEP_MS
from alarms.row import Row

_EVIDENCE_MS = 3_000


class Delivery(NamedTuple):
    """How one sample came. The `sender` is its source, or with none the name of its first variable.

    `wait_ms` is how long its sender usually takes to deliver again. Until a second delivery has shown that, the time
    that the first one covers is in `first_batch_ms`.
    """

    stamp: int = NEVER
    arrived: int = NEVER
    sender: str = ""
    wait_ms: int = 0
    first_batch_ms: int = 0

    def is_evidence_for(self, other: "Delivery") -> bool:
        """Whether two samples speak of the same moment, both by their arrival and by their stamps."""
        return abs(self.arrived - other.arrived) <= _EVIDENCE_MS and abs(self.stamp - other.stamp) <= _EVIDENCE_MS


@dataclass(slots=True)
class Reading:
    """One variable of a sample, which counts for `ms`. Its `value` is None unless it is valid.

    `gap_ms` is the whole gap since its channel's last stamp, and `interval_ms` the usual one. The channel `is_feed`
    once it has come regularly enough to be missed.
    """

    name: str
    value: float | None = None
    ms: int = STEP_MS
    gap_ms: int = STEP_MS
    interval_ms: int = STEP_MS
    is_feed: bool = False


class Delay(NamedTuple):
    """How far a sender is behind, and the priority of saying so."""

    priority: Priority
    lag_ms: int


class TimedRow(NamedTuple):
    """A row with the `readings` to judge, and the valid ones that were `set_aside`. Its channels are `source`'s."""

    row: Row
    source: str | None = None
    delivery: Delivery = Delivery()
    readings: Sequence[Reading] = ()
    set_aside: Sequence[Reading] = ()
    delay: Delay | None = None
