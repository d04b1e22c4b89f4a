"""From readings to samples: one source for each variable, and each episodic reading once."""

import itertools
from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from alarms import Values
from alarms.catalogue import Variable

# A source may fail this long before another stands in, which is well within the time that raises no_signal.
_HOLD_MS = 5_000
# A source that stands in stays this long, so that a better one that comes and goes makes no sawtooth.
_STAND_IN_MS = 60_000
# Monitors repeat the last cuff reading in every message, and the slowest send one a minute.
_REPEAT_MS = 90_000
_MOST_FEEDS = 50_000


class Source(NamedTuple):
    """Sources sort by preference. `channel` tells apart two with one code."""

    rank: int
    code: str
    channel: str


class Reading(NamedTuple):
    """`value` is in the catalogue's unit, and None if the device has no valid one. `limits` are the bedside's."""

    variable: Variable
    time: int
    value: float | None
    source: Source
    limits: tuple[float | None, float | None] = (None, None)

    @property
    def valid(self) -> bool:
        return self.value is not None and self.variable.range[0] <= self.value <= self.variable.range[1]


@dataclass(slots=True)
class _Choice:
    source: Source
    valid_at: int
    keep_until: int = 0
    has_channels: bool = False


@dataclass(slots=True)
class Feed:
    """What is remembered of a bed, or of a patient who has none. Losing it costs one repeated reading at most."""

    patient: str = ""
    _choices: dict[str, _Choice] = field(default_factory=dict)
    _last: dict[str, Reading] = field(default_factory=dict)

    def choose(self, patient: str, readings: Iterable[Reading]) -> list[Reading]:
        """One reading for each variable and time, in order of time."""
        if patient != self.patient:
            # The last cuff reading stays known, as the monitor may still be repeating the last patient's.
            self.patient, self._choices = patient, {}
        rivals: dict[tuple[int, str], list[Reading]] = {}
        for reading in sorted(readings, key=lambda each: (each.time, each.source)):
            rivals.setdefault((reading.time, reading.variable.name), []).append(reading)
        return [chosen for each in rivals.values() if (chosen := self._choose(each))]

    def without_repeats(self, readings: list[Reading]) -> list[Reading]:
        """Of one message's chosen readings, those that are not just carried along from the last."""
        fresh = []
        for time, group in itertools.groupby(readings, lambda each: each.time):
            row = list(group)
            episodic = [each for each in row if each.variable.block is None]
            # As a whole, since a new cuff reading may share one of its numbers with the last.
            if not all(each.value is None or self._repeats(each, _REPEAT_MS) for each in episodic):
                fresh += episodic
            fresh += [r for r in row if r.variable.block and (time == readings[-1].time or not self._repeats(r, 0))]
            self._last.update((r.variable.name, r) for r in row if r.variable.block or r.value is not None)
        return fresh

    def forget_readings(self) -> None:
        """After a refusal, what the sender resends is no repeat."""
        self._last.clear()

    def _repeats(self, reading: Reading, within_ms: int) -> bool:
        last = self._last.get(reading.variable.name)
        return last is not None and last.value == reading.value and 0 <= reading.time - last.time <= within_ms

    def _choose(self, rivals: list[Reading]) -> Reading | None:
        """The rivals are of one variable and time, the preferred first."""
        best = next((reading for reading in rivals if reading.valid), None)
        name, time = rivals[0].variable.name, rivals[0].time
        choice = self._choices.get(name)
        if choice is None or rivals[0].variable.block is None:
            if best is None:
                return rivals[0]
            choice = self._choices[name] = _Choice(best.source, time)
        same_code = [reading for reading in rivals if reading.source.code == choice.source.code]
        choice.has_channels |= len(same_code) > 1
        # Some senders number their rows afresh in each message, so a channel counts only where there are several.
        current = next((r for r in same_code if not choice.has_channels or r.source == choice.source), None)
        if best and best is not current:
            if best.source < choice.source and time >= choice.keep_until:
                current = best
            elif not (current and current.valid) and abs(time - choice.valid_at) > _HOLD_MS:
                current, choice.keep_until = best, time + _STAND_IN_MS
        if current and current.valid:
            choice.source, choice.valid_at = current.source, time
        if current is None and abs(time - choice.valid_at) > _HOLD_MS:
            return rivals[0]
        return current


class Feeds:
    """The feeds most recently heard."""

    def __init__(self) -> None:
        self._feeds: OrderedDict[tuple[str, ...], Feed] = OrderedDict()

    def get(self, *key: str) -> Feed:
        if (feed := self._feeds.get(key)) is None:
            feed = self._feeds[key] = Feed()
        self._feeds.move_to_end(key)
        if len(self._feeds) > _MOST_FEEDS:
            self._feeds.popitem(last=False)
        return feed


def as_samples(patient: str, readings: Iterable[Reading]) -> list[dict[str, object]]:
    """Selected readings in the form that the engine takes."""
    rows: dict[int, Values] = {}
    for reading in readings:
        rows.setdefault(reading.time, {})[reading.variable.name] = reading.value
    return [{"patient": patient, "time": time / 1000, "values": values} for time, values in rows.items()]
