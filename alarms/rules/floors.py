"""The limits that the rules watch: those in force, with what guarantee 1 asks whatever they say."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from math import inf

from alarms.alarm import Condition
from alarms.limits import OFF, Limits, overlaid, salvaged
from alarms.rules.extreme import CRISIS_MMHG

# A rate of 0 is beyond this.
_ZERO = 0.5


def guarded(limits: Mapping[str, Limits], guaranteed: bool) -> tuple[dict[str, Limits], set[Condition]]:
    """The limits to watch, and the sides on which the pulse only stands in for the heart rate."""
    watched = dict(limits)
    heart, pulse = limits.get("HR", OFF), limits.get("PULSE", OFF)
    own = salvaged(heart, {name: value for name, value in asdict(pulse).items() if value is not None})
    watched["PULSE"] = overlaid(heart, own)
    if not heart.extreme_low:
        watched["HR"] = _at_least_zero(heart, extreme_low=_ZERO)
    if guaranteed:
        breathing, systolic = limits.get("RESP", OFF), limits.get("ABP_S", OFF)
        if not (breathing.low or breathing.extreme_low):
            watched["RESP"] = _at_least_zero(breathing, extreme_low=None)
        if (systolic.high or systolic.extreme_high or inf) > CRISIS_MMHG:
            watched["ABP_S"] = overlaid(systolic, salvaged(systolic, {"high": CRISIS_MMHG}))
    return watched, {side for side in (Condition.LOW, Condition.HIGH) if not pulse.has(side)}


def _at_least_zero(limits: Limits, extreme_low: float | None) -> Limits:
    if any(high is not None and high <= _ZERO for high in (limits.high, limits.extreme_high)):
        limits = replace(limits, high=2 * _ZERO, extreme_high=None)
    return replace(limits, low=max(limits.low or 0, _ZERO), extreme_low=extreme_low)
