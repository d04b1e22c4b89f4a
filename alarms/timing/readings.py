"""What the time stage hands on to the filter and the rules."""

from dataclasses import dataclass
from typing import NamedTuple

from alarms.alarm import Priority
from alarms.durations import SILENCE_MS
from alarms.row import Row
from alarms.timing.pace import Pace

# A variable, its value or None if that is not valid, and its timing.
Reading = tuple[str, float | None, Pace]


@dataclass(slots=True)
class Sender:
    """Who sent a sample. The `name` is its source, or with none that of its first variable.

    It may deliver nothing for `patience_ms`. Until a second delivery has shown its pace, the time that the first one
    covers is in `first_batch_ms`.
    """

    name: str = ""
    patience_ms: int = SILENCE_MS
    first_batch_ms: int = 0


class Delay(NamedTuple):
    """How far a sender is behind, and the priority of saying so."""

    priority: Priority
    lag_ms: int


@dataclass(slots=True)
class TimedRow:
    """A row with the `readings` to judge, and the valid ones that were `set_aside`. Its channels are `source`'s."""

    row: Row
    source: str | None
    sender: Sender
    readings: list[Reading]
    set_aside: list[Reading]
    delay: Delay | None
