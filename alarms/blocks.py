"""Rows, the blocks that they step, and the batch that takes those steps to the kernels."""

from dataclasses import dataclass, field
from math import nan
from typing import Any

import numpy as np

import filters
from alarms.cadence import PROMPT_MS, STEP_MS
from alarms.cadence import SAME_STEP_MS as SAME_STEP_MS

NEVER = -(2**62)

Values = dict[str, float | None]


@dataclass(slots=True)
class Row:
    """A sample on its way through the pipeline, which fills in what became of it.

    `time` is the sender's. `received` is the server's, or `time` itself for a recording. `source` names the device, and
    `interval` is how often it is known to send.

    Values that are too late to be judged are moved from `raw` to `old`. `shift` is how far the sender's clock was
    moved, and a row that is too far ahead is `refused`. `revised` has earlier estimates of a step that this sample
    completed, as (time, variable, estimate). `pending` names the variables with a violation that awaits confirmation.
    """

    time: int
    received: int
    raw: Values
    filtered: dict[str, float] = field(default_factory=dict)
    old: Values | None = None
    revised: tuple[tuple[int, str, float], ...] = ()
    pending: tuple[str, ...] = ()
    source: str | None = None
    interval: int | None = None
    shift: int = 0
    refused: bool = False
    # When it first arrived, if it is judged only now that its sender's clock is trusted.
    held_from: int | None = None
    # Its sender says that it is old, so it is only stored.
    history: bool = False

    @property
    def at(self) -> int:
        """Its place on the patient's timeline."""
        return self.time + self.shift


class Batch:
    """The steps of any number of patients, for one call of the kernels."""

    __slots__ = ("filters", "levels", "steps", "values")

    def __init__(self) -> None:
        self.filters: list[filters.Filter] = []
        self.steps: list[int] = []
        self.values: list[float] = []
        self.levels: list[float] = []

    def run(self) -> None:
        level, _ = filters.advance(self.filters, self.steps, self.values)
        # Rounded here, so that rules, history and exports all see the same number.
        self.levels = np.round(level, 3).tolist()


class Block:
    """Variables that are filtered together, and their clock."""

    __slots__ = ("_untimed", "blank", "filter", "name", "readings", "time", "times")

    def __init__(self, name: str, block_filter: filters.Filter) -> None:
        self.name, self.filter = name, block_filter
        self.blank = [nan] * block_filter.variables
        self.time = NEVER
        # The last step's readings, and the time of each that was sent.
        self.readings = self.blank
        self._untimed: list[int | None] = [None] * len(self.blank)
        self.times = self._untimed.copy()

    def step(self, time: int, batch: Batch) -> int:
        """Begin a step with every reading missing. Returns where its readings are in the batch."""
        gap = time - self.time
        self.readings, self.times = self.blank.copy(), self._untimed.copy()
        batch.steps.append(1 if gap <= PROMPT_MS or self.time == NEVER else (gap + STEP_MS // 2) // STEP_MS)
        self.time, offset = time, len(batch.values)
        batch.filters.append(self.filter)
        batch.values += self.blank
        return offset

    def redo(self, batch: Batch) -> int:
        """Take the last step again, so that readings can be added to it."""
        offset = len(batch.values)
        batch.filters.append(self.filter)
        batch.steps.append(0)
        batch.values += self.readings
        return offset

    def save(self) -> list[Any]:
        return [self.time, list(self.readings), list(self.times), self.filter.save()]

    def restore(self, state: list[Any]) -> bool:
        """Returns False if the filter has other settings now, and so must warm up again."""
        self.time, readings, times, saved = state
        if len(readings) == len(self.blank):
            self.readings, self.times = list(readings), list(times)
        try:
            self.filter.restore(saved)
        except ValueError:
            return False
        return True
