"""The simple alarm systems that a profile has to beat."""

from collections.abc import Callable, Mapping

import numpy as np

from alarms.profiles import OTHER_BLOCKS, FilterChoice, Profile
from alarms.scoring.sides import VALIDATION, Flags, Floats, Integers, Ringing, Side, runs

_DELAY = 15
_HYSTERESIS_MARGINS = 0.5
_CLEAR = 20


def monitor(side: Side) -> Ringing:
    """Rings at the fourth reading in a row beyond the limit, and ends at the first inside."""
    return _latch(side, _completed(side.beyond, VALIDATION), _completed(side.inside, 1))


def delay(side: Side) -> Ringing:
    """The monitor with a validation time of 15 s."""
    return _latch(side, _completed(side.beyond, _readings(side, _DELAY)), _completed(side.inside, 1))


def delay_with_hysteresis(side: Side) -> Ringing:
    """As `delay`, but ends only after 20 s in a row half a margin inside the limit."""
    clear = side.depth(side.raw) <= -_HYSTERESIS_MARGINS
    return _latch(side, _completed(side.beyond, _readings(side, _DELAY)), _completed(clear, _readings(side, _CLEAR)))


def bare_comparison(side: Side, estimates: Floats) -> Ringing:
    """On while the estimate is beyond the limit, as in a profile with no confirmation. Estimates are by row."""
    depth = side.depth(estimates[side.rows])
    return _latch(side, _completed(depth > 0, 1), _completed(depth <= 0, 1))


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


def _completed(flags: Flags, length: int) -> Integers:
    """Where a run of flags reaches this length."""
    found = runs(flags)
    return found.starts[found.ends - found.starts >= length] + length - 1


def _latch(side: Side, ring: Integers, clear: Integers) -> Ringing:
    """On at each position of `ring`, and off at the next of `clear`."""
    ends = np.append(clear, len(side.raw))[np.searchsorted(clear, ring)]
    ends, first = np.unique(ends, return_index=True)
    return Ringing(ring[first], ends)
