"""The second stage, the filter: each reading is entered in a step of its block, and the steps in a batch."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isnan, nan
from typing import Any

import numpy as np

import filters
from alarms.catalogue import Catalogue
from alarms.durations import NEVER, PROMPT_MS, SAME_STEP_MS, SILENCE_MS, STEP_MS
from alarms.profiles import Profile
from alarms.timing.readings import TimedRow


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


@dataclass(slots=True)
class Places:
    """Where the estimates of a row will be in its batch.

    `own` has a place for each reading, or -1 if it is not filtered. If the row completes a step, `revised` has the
    time, variable and place of the readings that were in that step already.
    """

    own: list[int]
    revised: list[tuple[int, str, int]]


class Block:
    """Variables that are filtered together. It has the last step's time and readings, and the time of each reading."""

    __slots__ = ("filter", "name", "readings", "time", "times", "variables")

    def __init__(self, name: str, variables: list[str], block_filter: filters.Filter) -> None:
        self.name, self.variables, self.filter = name, variables, block_filter
        self.time = NEVER
        self.readings = [nan] * len(variables)
        self.times: list[int | None] = [None] * len(variables)

    def is_over(self, index: int, at: int) -> bool:
        """Whether a reading comes after the last step. One that is behind its block still gets a step of its own."""
        own = self.times[index]
        return at - self.time > SAME_STEP_MS or (own is not None and abs(at - own) > SAME_STEP_MS)

    def has_room(self, index: int, is_valid: bool) -> bool:
        """Whether the last step has no reading of a variable yet. A valid one may take the place of a null."""
        return self.times[index] is None or (is_valid and isnan(self.readings[index]))

    def step(self, at: int, gap_ms: int, batch: Batch) -> int:
        """Begin a step with every reading missing. Returns where its readings are in the batch."""
        # A reading's own gap bounds the block's, which two devices' clocks or a new shift could make any size.
        gap = STEP_MS if gap_ms <= PROMPT_MS or self.time == NEVER else min(at - self.time, gap_ms)
        steps = 1 if gap <= PROMPT_MS else (gap + STEP_MS // 2) // STEP_MS
        width = len(self.variables)
        self.time, self.readings, self.times = at, [nan] * width, [None] * width
        return self.enter(batch, steps)

    def enter(self, batch: Batch, steps: int) -> int:
        """With 0 steps, the last step is taken again, so that readings can be added to it."""
        offset = len(batch.values)
        batch.filters.append(self.filter)
        batch.steps.append(steps)
        batch.values += self.readings
        return offset

    def save(self) -> list[Any]:
        return [self.time, list(self.readings), list(self.times), self.filter.save()]

    def restore(self, state: list[Any]) -> bool:
        """Returns False if the filter has other settings now, and so must warm up again."""
        self.time, readings, times, saved = state
        if len(readings) == len(self.variables):
            self.readings, self.times = list(readings), list(times)
        try:
            self.filter.restore(saved)
        except ValueError:
            return False
        return True


class FilterInput:
    """A variable's column in its block, the source that is filtered, and the time of its last valid reading."""

    __slots__ = ("block", "index", "source", "valid_at")

    def __init__(self, block: Block, index: int) -> None:
        self.block, self.index = block, index
        self.source: str | None = None
        self.valid_at = NEVER

    def takes(self, source: str | None, is_valid: bool, at: int) -> bool:
        """Another source takes over once the one that is filtered has had no valid reading for 15 s."""
        is_filtered = source == self.source or self.valid_at == NEVER
        if is_valid and (is_filtered or at - self.valid_at >= SILENCE_MS):
            self.source, self.valid_at = source, at
            return True
        return is_filtered


class Blocks:
    """A patient's blocks, by name. Of a variable with several sources, one is filtered."""

    __slots__ = ("_catalogue", "_inputs", "_profile", "by_name")

    def __init__(self, catalogue: Catalogue, profile: Profile) -> None:
        self._catalogue, self._profile = catalogue, profile
        self.by_name: dict[str, Block] = {}
        self._inputs: dict[str, FilterInput] = {}

    def block(self, name: str) -> Block:
        if name not in self.by_name:
            variables = self._catalogue.blocks[name]
            self.by_name[name] = Block(name, variables, self._profile.filter_for(name).create(len(variables)))
        return self.by_name[name]

    def set_profile(self, profile: Profile) -> None:
        """A block whose filter changes warms up again."""
        for name, block in self.by_name.items():
            if (choice := profile.filter_for(name)) != self._profile.filter_for(name):
                block.filter = choice.create(len(block.variables))
        self._profile = profile

    def enter(self, timed: TimedRow, batch: Batch) -> Places:
        at, source = timed.row.at, timed.source
        own: list[int] = []
        revised: list[tuple[int, str, int]] = []
        offsets: dict[Block, int] = {}
        for variable, value, pace in timed.readings:
            column = self._inputs.get(variable) or self._new_input(variable)
            if column is None or not column.takes(source, value is not None, at):
                own.append(-1)
                continue
            block, index = column.block, column.index
            offset = offsets.get(block)
            if offset is None and block.is_over(index, at):
                offset = offsets[block] = block.step(at, pace.gap_ms, batch)
            elif not block.has_room(index, value is not None):
                own.append(-1)
                continue
            elif offset is None:
                offset = offsets[block] = block.enter(batch, steps=0)
                for other, time in enumerate(block.times):
                    if time is not None and other != index:
                        revised.append((time, block.variables[other], offset + other))
            block.times[index] = at
            if value is not None:
                batch.values[offset + index] = block.readings[index] = value
            own.append(offset + index)
        return Places(own, revised)

    def save(self) -> dict[str, Any]:
        sources = {name: (each.source, each.valid_at) for name, each in self._inputs.items()}
        return {"blocks": {name: each.save() for name, each in self.by_name.items()}, "filtered": sources}

    def restore(self, state: Mapping[str, Any]) -> list[str]:
        """Returns the names of the blocks whose filter has changed."""
        known = {name: saved for name, saved in state["blocks"].items() if name in self._catalogue.blocks}
        changed = [name for name, saved in known.items() if not self.block(name).restore(saved)]
        for variable, (source, valid_at) in state["filtered"].items():
            if variable in self._catalogue.variables and (column := self._new_input(variable)):
                column.source, column.valid_at = source, valid_at
        return changed

    def _new_input(self, variable: str) -> FilterInput | None:
        """None for a variable that is in no block, such as a cuff's."""
        name = self._catalogue.variables[variable].block
        if name is None:
            return None
        block = self.block(name)
        column = self._inputs[variable] = FilterInput(block, block.variables.index(variable))
        return column
