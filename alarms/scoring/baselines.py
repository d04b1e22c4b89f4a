"""The simple alarm systems that a profile has to beat."""

from collections.abc import Callable, Mapping

import numpy as np

from alarms.profiles import OTHER_BLOCKS, FilterChoice, Profile
from alarms.scoring.columns import Column, Integers
from alarms.scoring.sides import VALIDATION, Ringing, Side, runs

_DELAY = 15
_HYSTERESIS_MARGINS = 0.5
_CLEAR = 20


def monitor(side: Side) -> Ringing:
    """Rings at the fourth reading in a row beyond the limit, and ends at the first inside."""
    return _latch(side, _completed(side.beyond, VALIDATION), side.inside.starts)


def delay(side: Side) -> Ringing:
    """The monitor with a validation time of 15 s."""
    return _latch(side, _completed(side.beyond, _readings(side, _DELAY)), side.inside.starts)


def delay_with_hysteresis(side: Side) -> Ringing:
    """As `delay`, but ends only after 20 s in a row half a margin inside the limit."""
    clear = runs(depth <= -_HYSTERESIS_MARGINS for depth in side.depths())
    return _latch(side, _completed(side.beyond, _readings(side, _DELAY)), _completed(clear, _readings(side, _CLEAR)))


def bare_comparison(side: Side, estimates: Column) -> Ringing:
    """On while the estimate is beyond the limit, as in a profile with no confirmation. Estimates are by row."""
    beyond = runs(depth > 0 for depth in side.depths(estimates))
    inside = runs(depth <= 0 for depth in side.depths(estimates))
    return _latch(side, beyond.starts, inside.starts)


MONITOR = "monitor"
RULES: Mapping[str, Callable[[Side], Ringing]] = {
    MONITOR: monitor,
    "15 s delay": delay,
    "15 s delay, hysteresis": delay_with_hysteresis,
}
# It follows a step after 15 s, like the delays.
RUNNING_MEDIAN = Profile("running median", {OTHER_BLOCKS: FilterChoice("median", {"width": 31})}, confirmation=None)


def _readings(side: Side, seconds: int) -> int:
    return -(-seconds // side.seconds_apart)


def _completed(found: Ringing, length: int) -> Integers:
    """Where a run reaches this length."""
    return found.starts[found.ends - found.starts >= length] + length - 1


def _latch(side: Side, ring: Integers, clear: Integers) -> Ringing:
    """On at each position of `ring`, and off at the next of `clear`."""
    ends = np.append(clear, len(side.raw))[np.searchsorted(clear, ring)]
    ends, first = np.unique(ends, return_index=True)
    return Ringing(ring[first], ends)
