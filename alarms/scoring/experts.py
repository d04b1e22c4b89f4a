"""Alarms that experts judged true or false, as in the PhysioNet/CinC Challenge 2015.

A record holds one alarm of the heart rate, which rang at 300 s.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from alarms.alarm import Alarm, Condition
from alarms.limits import Limits
from alarms.scoring.sides import Runs, Side, Trace

# The challenge's own definitions of extreme bradycardia and tachycardia. The pulse stands in under the same limits.
LIMITS: Mapping[str, Limits] = {"HR": Limits(40, 140, 40, 140)}
ALARMS: Mapping[str, Condition] = {
    "asystole": Condition.LOW,
    "bradycardia": Condition.LOW,
    "tachycardia": Condition.HIGH,
}
# The challenge's events began within 10 s of their alarms.
ALARM_MS, FROM_MS = 300_000, 290_000


class Judgement(NamedTuple):
    """A record, which of `ALARMS` it holds, and whether the experts found that true."""

    record: str
    alarm: str
    true: bool


def profile_rings(alarms: Sequence[Alarm], alarm: str) -> bool:
    """Whether an alarm of the heart rate or the pulse, on that alarm's side, is on at some time from 290 s."""
    return any(
        each.variable in ("HR", "PULSE")
        and each.condition is ALARMS[alarm]
        and (each.cleared_at is None or each.cleared_at >= FROM_MS)
        for each in alarms
    )


def baseline_rings(rule: Callable[[Side], Runs], trace: Trace, alarm: str) -> bool:
    """The same for a baseline. Elsewhere those take a heart rate of 0 for no reading, but here it must count as low."""
    rates = replace(trace, values={"HR": np.maximum(trace.values["HR"][:], 1)})
    return any(
        rule(side).first_on(side.position(FROM_MS), len(side.raw)) is not None
        for side in rates.sides()
        if side.condition is ALARMS[alarm]
    )
