"""Several filters over the same columns, for comparison. There are no alarms, and so centred filters may take part."""

import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from math import inf, nan
from typing import Any

import numpy as np

import filters
from alarms import Catalogue
from alarms.durations import SAME_STEP_MS, STEP_MS
from service.offline.filtering.chunk import CHUNK_ROWS, Chunk
from service.recordings import Sample
from service.wire.errors import UsageError

# A chunk waits for the readings that a centred filter needs, but not for a sensor that has gone for good.
_MOST_WAITING = 60


@dataclass(frozen=True, slots=True)
class Method:
    """A filter as the user wrote it."""

    text: str
    name: str
    parameters: dict[str, Any]

    @property
    def label(self) -> str:
        return re.sub(r"[^\w.]+", "_", self.text).strip("_")

    def create(self, variables: int) -> filters.Filter:
        try:
            return filters.create(self.name, variables=variables, **self.parameters)
        except (ValueError, TypeError) as error:
            raise UsageError(f"--method {self.text}: {error}") from None


def parse_method(text: str) -> Method:
    """A name, and after a colon its parameters.

    >>> parse_method("RM:width=31,online=false").parameters
    {'width': 31, 'online': False}
    """
    name, _, rest = (part.strip() for part in text.partition(":"))
    name = name.casefold().replace("-", "_")
    if name not in filters.names():
        raise UsageError(f"--method {text}: there is no filter {name!r}; the filters are {', '.join(filters.names())}")
    parameters = {}
    # A comma in brackets is part of a list.
    for pair in filter(str.strip, re.split(r"[,:](?![^\[]*\])", rest)):
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals and value) or key == "variables":
            raise UsageError(f"--method {text}: expected parameters like {name}:width=31,online=false, not {pair!r}")
        parameters[key.replace("-", "_")] = _value(value)
    return Method(f"{name}:{rest}" if parameters else name, name, parameters)


def _value(text: str) -> Any:
    if text.startswith("[") and text.endswith("]"):
        return [_value(item.strip()) for item in text[1:-1].split(",")]
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False, "none": None}.get(text.casefold(), text)


class _Pending:
    """A chunk whose estimates, by variable, method and row, are not all known."""

    def __init__(self, samples: list[Sample], variables: Sequence[str], methods: int) -> None:
        self.samples, self.unknown = samples, 0
        self.levels = {name: np.full((methods, len(samples)), nan) for name in variables}

    def chunk(self) -> Chunk:
        raw = {name: [values.get(name) for _, values in self.samples] for name in self.levels}
        times = [time for time, _ in self.samples]
        return Chunk(times, times, raw, {name: v.tolist() for name, v in self.levels.items()})


@dataclass(slots=True)
class _Step:
    """One step of a group's filters: its readings, and the chunk, row and variable that each came from."""

    number: int
    time: int
    readings: list[float]
    places: list[tuple[_Pending, int, int]]


class _Group:
    """Variables that share a clock, under the pipeline's time rules with `interval` for a step."""

    def __init__(self, names: list[str], catalogue: Catalogue, methods: Sequence[Method], interval: int) -> None:
        self._names, self._interval = names, interval
        self._ranges = [catalogue[name].range if name in catalogue.variables else (-inf, inf) for name in names]
        self._filters = [method.create(len(names)) for method in methods]
        self._same_step = interval * SAME_STEP_MS // STEP_MS
        # The newest step stays open, as the next row may complete it.
        self._steps: list[_Step] = []
        self._fed = 0
        self._awaited: list[deque[_Step]] = [deque() for _ in methods]
        self.old = 0
        self.impossible: Counter[str] = Counter()

    def enter(self, pending: _Pending) -> None:
        steps = self._steps
        for row, (time, values) in enumerate(pending.samples):
            for index, name in enumerate(self._names):
                if name not in values:
                    continue
                if not steps or time - steps[-1].time > self._same_step:
                    number = steps[-1].number + round((time - steps[-1].time) / self._interval) if steps else 1
                    steps.append(_Step(number, time, [nan] * len(self._names), []))
                step, value, (lowest, highest) = steps[-1], values[name], self._ranges[index]
                if time < step.time or step.readings[index] == step.readings[index]:
                    self.old += value is not None
                    continue
                if value is not None and lowest <= value <= highest:
                    step.readings[index] = value
                elif value is not None:
                    self.impossible[name] += 1
                step.places.append((pending, row, index))
                pending.unknown += len(self._filters)

    def run(self, to_end: bool) -> None:
        count = len(self._steps) if to_end else len(self._steps) - 1
        if count <= 0:
            return
        closed, self._steps = self._steps[:count], self._steps[count:]
        for method, block_filter in enumerate(self._filters):
            self._feed(method, block_filter, closed)
        self._fed = closed[-1].number

    def _feed(self, method: int, block_filter: filters.Filter, steps: list[_Step]) -> None:
        numbers, values, blank, delay = [self._fed], [], [nan] * len(self._names), block_filter.delay
        for step in steps:
            # The estimates of the steps before a gap come during it.
            for number in range(numbers[-1] + 1, min(step.number, numbers[-1] + 1 + delay)):
                numbers.append(number)
                values += blank
            numbers.append(step.number)
            values += step.readings
        levels, _ = filters.advance([block_filter] * (len(numbers) - 1), np.diff(numbers).tolist(), values)
        by_step = dict(zip(numbers[1:], _rounded(levels).reshape(-1, len(blank)).tolist(), strict=True))
        awaited = self._awaited[method]
        awaited += steps
        while awaited and awaited[0].number + delay <= numbers[-1]:
            step = awaited.popleft()
            for pending, row, index in step.places:
                pending.levels[self._names[index]][method, row] = by_step[step.number + delay][index]
                pending.unknown -= 1


class Overlay:
    """Vital signs are filtered in their blocks, and all other columns as one. `old` counts values that made no step."""

    def __init__(
        self, methods: Sequence[Method], variables: Sequence[str], catalogue: Catalogue, interval: int
    ) -> None:
        self._variables, self._methods = variables, len(methods)
        blocks: dict[str | None, list[str]] = {}
        for name in variables:
            if name not in catalogue.variables:
                blocks.setdefault(None, []).append(name)
            elif block := catalogue[name].block:
                blocks.setdefault(block, []).append(name)
        # A monitor's 1.024 s is a step of 1 s, as it is on the ward.
        step = STEP_MS if abs(interval - STEP_MS) < STEP_MS / 10 else interval
        self._groups = [_Group(names, catalogue, methods, step) for names in blocks.values()]

    @property
    def old(self) -> int:
        return sum(group.old for group in self._groups)

    @property
    def impossible(self) -> Counter[str]:
        """How many values of each vital sign were outside its physical range."""
        return sum((group.impossible for group in self._groups), Counter())

    def chunks(self, samples: Iterable[Sample]) -> Iterator[Chunk]:
        waiting: deque[_Pending] = deque()
        remaining = iter(samples)
        while rows := list(islice(remaining, CHUNK_ROWS)):
            waiting.append(_Pending(rows, self._variables, self._methods))
            for group in self._groups:
                group.enter(waiting[-1])
                group.run(to_end=False)
            while waiting and (not waiting[0].unknown or len(waiting) > _MOST_WAITING):
                yield waiting.popleft().chunk()
        for group in self._groups:
            group.run(to_end=True)
        yield from (pending.chunk() for pending in waiting)


def _rounded(levels: "np.ndarray[Any, Any]") -> "np.ndarray[Any, Any]":
    """To 12 significant digits, since a column may be of any size and its last digits are noise."""
    size = np.abs(np.nan_to_num(levels))
    scale = 10.0 ** np.clip(11 - np.floor(np.log10(np.where(size > 0, size, 1))), 0, 22)
    return np.asarray(np.round(levels * scale) / scale)
