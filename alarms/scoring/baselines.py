"""The simple alarm systems that a profile has to beat."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from alarms.alarm import Condition, Priority
from alarms.profiles import OTHER_BLOCKS, FilterChoice, Profile
from alarms.scoring.calls import Sounding
from alarms.scoring.columns import Integers, pick, spans
from alarms.scoring.sides import VALIDATION, Runs, Side, runs

_DELAY = 15
_HYSTERESIS_MARGINS = 0.5
_CLEAR = 20
_LOST_MS = 15_000


def monitor(side: Side) -> Runs:
    """A model of a monitor: rings after 4 s in a row beyond the limit, and ends at the first reading inside.

    This is the model of `alarms.rules.conventional_monitor`, on a whole column at once. A test holds the two to the
    same alarms.
    """
    return _latch(side, _completed(side.beyond, side.readings_for(VALIDATION)), side.inside.starts)


def delay(side: Side) -> Runs:
    """The monitor with a validation time of 15 s."""
    return _latch(side, _completed(side.beyond, side.readings_for(_DELAY)), side.inside.starts)


def delay_with_hysteresis(side: Side) -> Runs:
    """As `delay`, but ends only after 20 s in a row half a margin inside the limit."""
    clear = runs(depth <= -_HYSTERESIS_MARGINS for depth in side.depths())
    ring = _completed(side.beyond, side.readings_for(_DELAY))
    return _latch(side, ring, _completed(clear, side.readings_for(_CLEAR)))


MONITOR, DELAY, DELAY_WITH_HYSTERESIS = "monitor", "15 s delay", "15 s delay, hysteresis"
# What people read in place of the name, and what they must know of it.
MODEL_NAME = "modelled monitor"
MODEL_NOTE = (
    "The modelled monitor is no real device. It is a model that has Quietward's limits, and rings after 4 s beyond "
    "one. A real monitor has the limits and delays that its staff chose, and may ring far less."
)
RULES: Mapping[str, Callable[[Side], Runs]] = {
    MONITOR: monitor,
    DELAY: delay,
    DELAY_WITH_HYSTERESIS: delay_with_hysteresis,
}
# It follows a step after 15 s, like the delays.
RUNNING_MEDIAN = Profile("running median", {OTHER_BLOCKS: FilterChoice("median", {"width": 31})}, confirmation=None)


def soundings(rule: Callable[[Side], Runs], sides: Sequence[Side]) -> Iterator[Sounding]:
    """When a baseline sounds on a trace's `watched_sides`: at each of its alarms, and 15 s into each loss."""
    for side in sides:
        for at in pick(side.times, rule(side).starts).tolist():
            yield Sounding(at, Priority.MEDIUM, side.variable, side.condition)
    # A cuff is read now and then, so a gap in its readings is no loss.
    for variable, side in {side.variable: side for side in sides if side.measured.block}.items():
        yield from (Sounding(at, Priority.MEDIUM, variable, Condition.NO_SIGNAL) for at in _losses(side))


def _losses(side: Side) -> Iterator[int]:
    """The times at which a gap between two readings has become a loss. A slow feed's own interval is no part of it."""
    lost_after = _LOST_MS + (side.seconds_apart - 1) * 1000
    for span in spans(side.times):
        times = side.times[span.start : span.stop + 1]
        yield from (times[:-1][np.diff(times) >= lost_after] + lost_after).tolist()


def _completed(found: Runs, length: int) -> Integers:
    """Where a run reaches this length."""
    return found.starts[found.ends - found.starts >= length] + length - 1


def _latch(side: Side, ring: Integers, clear: Integers) -> Runs:
    """On at each position of `ring`, and off at the next of `clear`."""
    ends = np.append(clear, len(side.raw))[np.searchsorted(clear, ring)]
    ends, first = np.unique(ends, return_index=True)
    return Runs(ring[first], ends)
