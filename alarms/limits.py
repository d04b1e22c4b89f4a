"""Alarm limits."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import combinations

from alarms.catalogue import Variable


@dataclass(frozen=True, slots=True)
class Limits:
    """A variable's limits; None is off. A reading equal to a limit is inside it."""

    low: float | None = None
    high: float | None = None
    extreme_low: float | None = None
    extreme_high: float | None = None

    def __post_init__(self) -> None:
        order = ("extreme_low", "low", "high", "extreme_high")
        given = [(name, value) for name in order if (value := getattr(self, name)) is not None]
        for i, (name, value) in enumerate(given):
            if not math.isfinite(value):
                raise ValueError(f"{name} must be a finite number, not {value}")
            for later, above in given[i + 1 :]:
                if value > above or (value == above and name.endswith("low") and later.endswith("high")):
                    raise ValueError(f"{name} ({value:g}) must be below {later} ({above:g})")

    def has(self, side: str) -> bool:
        """Whether there is any limit on the side "low" or "high"."""
        return getattr(self, side) is not None or getattr(self, f"extreme_{side}") is not None

    def contains(self, value: float) -> bool:
        """Whether a value is beyond none of these limits."""
        lows, highs = (self.low, self.extreme_low), (self.high, self.extreme_high)
        return all(low is None or value >= low for low in lows) and all(high is None or value <= high for high in highs)

    def loosened_since(self, before: "Limits") -> list[str]:
        """The names of the limits that are looser than they were, or are off and were not."""
        names = []
        for name, old in asdict(before).items():
            new, sign = getattr(self, name), -1 if name.endswith("low") else 1
            if old is not None and (new is None or sign * (new - old) > 0):
                names.append(name)
        return names

    def changed(self, changes: Mapping[str, float | None], variable: Variable) -> "Limits":
        """These limits with some replaced. An extreme limit that is not named makes way for the ordinary one.

        >>> from alarms.catalogue import STANDARD
        >>> DEFAULT_LIMITS["HR"].changed({"high": 160}, STANDARD["HR"])
        Limits(low=50, high=160, extreme_low=40, extreme_high=160)
        """
        fields = asdict(self)
        lowest, highest = min(variable.range[0], 0), variable.range[1]
        for name, value in changes.items():
            if name not in fields:
                raise ValueError(f"{name[:40]!r} is not a limit; the limits are {', '.join(fields)}")
            # A limit in the wrong unit would otherwise never ring, or always.
            if value is not None and not lowest <= value <= highest:
                raise ValueError(f"{name} must be from {lowest:g} to {highest:g} {variable.unit}, not {value:g}")
        fields.update(changes)
        for side, outer in (("low", min), ("high", max)):
            extreme = f"extreme_{side}"
            if extreme not in changes and fields[extreme] is not None and fields[side] is not None:
                fields[extreme] = outer(fields[extreme], fields[side])
        return Limits(**fields)


@dataclass(frozen=True, slots=True)
class TrendLimits:
    """The change over `seconds` that rings, in the variable's unit; None is off."""

    seconds: float
    fall: float | None = None
    rise: float | None = None

    def __post_init__(self) -> None:
        if not 30 <= self.seconds <= 86_400:
            raise ValueError(f"seconds must be from 30 to 86400, not {self.seconds:g}")
        changes = [change for change in (self.fall, self.rise) if change is not None]
        if not changes or not all(0 < change < float("inf") for change in changes):
            raise ValueError("fall or rise must be given, as a number above 0")


OFF = Limits()
# The fields of a variable's limits that staff have set.
Fields = dict[str, float | None]


def overlaid(base: Limits, fields: Fields) -> Limits:
    """A profile's limits under the fields that staff have set. Raises ValueError if low is then above high.

    An extreme limit makes way for an ordinary one that staff have put beyond it, and is back once that is.

    >>> [overlaid(DEFAULT_LIMITS["SpO2"], {"low": low}).extreme_low for low in (60, 90)]
    [60, 80]
    """
    merged = {**asdict(base), **fields}
    for side, outer in (("low", min), ("high", max)):
        extreme = f"extreme_{side}"
        if merged[extreme] is not None and merged[side] is not None:
            if extreme in fields and side not in fields and outer(merged[extreme], merged[side]) != merged[extreme]:
                merged[side] = merged[extreme]
            merged[extreme] = outer(merged[extreme], merged[side])
    return Limits(**merged)


def changed_fields(
    base: Limits, fields: Fields, changes: Mapping[str, float | None] | None, variable: Variable
) -> Fields:
    """Staff's fields after a change, in which None turns all off. Raises ValueError for limits that make no sense."""
    changes = asdict(OFF) if changes is None else changes
    # What is named must fit the limits as they are shown.
    overlaid(base, fields).changed(changes, variable)
    merged = {**fields, **changes}
    for side, extreme in (("low", "extreme_low"), ("high", "extreme_high")):
        # A limit that is turned on again brings its extreme with it.
        was_off = all(name in fields and fields[name] is None for name in (side, extreme))
        if was_off and changes.get(side) is not None and extreme not in changes:
            del merged[extreme]
    overlaid(base, merged)
    return merged


def in_force(profile: Mapping[str, Limits], staff: Mapping[str, Fields]) -> dict[str, Limits]:
    """A profile's limits under staff's, by variable. Raises ValueError where they contradict each other."""
    limits = dict(profile)
    for name, fields in staff.items():
        try:
            limits[name] = overlaid(profile.get(name, OFF), fields)
        except ValueError as error:
            raise ValueError(f"with the limits of {name} that staff have set, {error}; change those first") from None
    return limits


def salvaged(base: Limits, fields: Fields) -> Fields:
    """Staff's fields, with those of the profile that contradict them turned off. For when nobody can be asked."""
    others = [name for name in asdict(base) if name not in fields]
    for count in range(len(others) + 1):
        for dropped in combinations(others, count):
            with suppress(ValueError):
                overlaid(base, fitting := {**fields, **dict.fromkeys(dropped)})
                return fitting
    raise ValueError("the limits contradict each other")


# Adult defaults of common bedside monitors; a mean of 65 mmHg is the usual target in shock.
_SYSTOLIC, _MEAN = Limits(90, 160, extreme_low=70), Limits(65, 110, extreme_low=50)
DEFAULT_LIMITS: Mapping[str, Limits] = {
    "HR": Limits(50, 120, 40, 150),
    "SpO2": Limits(90, extreme_low=80),
    "ABP_S": _SYSTOLIC,
    "ABP_M": _MEAN,
    "RESP": Limits(8, 30),
    "NIBP_S": _SYSTOLIC,
    "NIBP_M": _MEAN,
}
