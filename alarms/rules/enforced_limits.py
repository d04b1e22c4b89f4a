"""The limits that the rules watch: those in force, with what guarantee 1 asks whatever they say."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import lru_cache
from math import inf
from typing import NamedTuple

from alarms.alarm import Condition
from alarms.catalogue import Catalogue
from alarms.limits import OFF, Limits, overlaid, salvaged
from alarms.rules.extreme import CRISIS_MMHG
from alarms.rules.reading import Side

# A rate of 0 is beyond this.
_ZERO = 0.5


class WatchedLimits(NamedTuple):
    """The sides to watch, and the values between which a reading is inside them, by variable."""

    sides: Mapping[str, Sequence[Side]]
    inside: Mapping[str, tuple[float, float]]


# Most patients have their profile's limits, and share one answer.
@lru_cache(maxsize=64)
def watched_limits(in_force: tuple[tuple[str, Limits], ...], catalogue: Catalogue, guaranteed: bool) -> WatchedLimits:
    limits = dict(in_force)
    sides: dict[str, list[Side]] = {}
    for name, each in _with_floors(limits, guaranteed).items():
        given = ((Condition.LOW, -1, each.low, each.extreme_low), (Condition.HIGH, 1, each.high, each.extreme_high))
        for condition, sign, ordinary, extreme in given:
            if (limit := extreme if ordinary is None else ordinary) is not None and name in catalogue.variables:
                stands_in = name == "PULSE" and not limits.get(name, OFF).has(condition)
                sides.setdefault(name, []).append(Side(catalogue[name], condition, sign, limit, extreme, stands_in))
    return WatchedLimits(sides, {name: _between(own) for name, own in sides.items()})


def _between(sides: Sequence[Side]) -> tuple[float, float]:
    limits = {side.condition: side.limit for side in sides}
    return limits.get(Condition.LOW, -inf), limits.get(Condition.HIGH, inf)


def _with_floors(limits: Mapping[str, Limits], guaranteed: bool) -> dict[str, Limits]:
    watched, heart = dict(limits), limits.get("HR", OFF)
    if not heart.extreme_low:
        watched["HR"] = _at_least_zero(heart, extreme_low=_ZERO)
    if guaranteed:
        pulse, breathing, systolic = (limits.get(name, OFF) for name in ("PULSE", "RESP", "ABP_S"))
        own = {name: value for name, value in asdict(pulse).items() if value is not None}
        watched["PULSE"] = overlaid(heart, salvaged(heart, own))
        if not (breathing.low or breathing.extreme_low):
            watched["RESP"] = _at_least_zero(breathing, extreme_low=None)
        if (systolic.high or systolic.extreme_high or inf) > CRISIS_MMHG:
            watched["ABP_S"] = overlaid(systolic, salvaged(systolic, {"high": CRISIS_MMHG}))
    return watched


def _at_least_zero(limits: Limits, extreme_low: float | None) -> Limits:
    if any(high is not None and high <= _ZERO for high in (limits.high, limits.extreme_high)):
        limits = replace(limits, high=2 * _ZERO, extreme_high=None)
    return replace(limits, low=max(limits.low or 0, _ZERO), extreme_low=extreme_low)
