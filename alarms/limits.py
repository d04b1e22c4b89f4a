"""Alarm limits."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass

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


OFF = Limits()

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
