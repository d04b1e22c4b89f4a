"""Which limits are refused, and which leave a patient less watched and so get a warning."""

from collections.abc import Iterator, Mapping

from alarms import Catalogue, Limits, Profile, Variable
from alarms.limits import DEFAULT_LIMITS, OFF
from service.wire.documents import Document

ADULT_YEARS = 18

# The lowest and highest limit that staff plausibly mean on each side, at any age. These are the project's own
# judgement, and wide on purpose: they are to catch a slip such as 9 for 90, and refuse nothing.
_RATE = {"low": (25, 140), "high": (60, 260)}
_SYSTOLIC = {"low": (30, 160), "high": (60, 250)}
_MEAN = {"low": (20, 110), "high": (40, 170)}
_DIASTOLIC = {"low": (15, 90), "high": (30, 150)}
_PLAUSIBLE: Mapping[str, Mapping[str, tuple[float, float]]] = {
    "HR": _RATE,
    "PULSE": _RATE,
    "SpO2": {"low": (50, 97), "high": (75, 100)},
    "RESP": {"low": (2, 40), "high": (12, 120)},
    "TEMP": {"low": (30, 37.5), "high": (34, 42)},
    "EtCO2": {"low": (10, 50), "high": (25, 100)},
    **{f"{kind}_S": _SYSTOLIC for kind in ("ABP", "NIBP")},
    **{f"{kind}_M": _MEAN for kind in ("ABP", "NIBP")},
    **{f"{kind}_D": _DIASTOLIC for kind in ("ABP", "NIBP")},
}


def refuse_impossible(changes: Mapping[str, Mapping[str, float | None] | None], catalogue: Catalogue) -> None:
    """Raise ValueError for a limit that would ring on every valid reading, such as an SpO2 low limit of 100."""
    for label, fields in changes.items():
        variable = catalogue.require(label)
        lowest, highest = variable.range
        for name, value in (fields or {}).items():
            if value is not None and (value >= highest if _side(name) == "low" else value <= lowest):
                valid = f"readings run from {lowest:g} to {highest:g} {variable.unit}"
                raise ValueError(f"{variable.name}: {name} of {value:g} would always ring, as {valid}")


def limit_warnings(limits: Mapping[str, Limits], profile: Profile, catalogue: Catalogue) -> list[Document]:
    """At most one warning for each side of each variable whose limits are not the profile's own.

    >>> from alarms import Site
    >>> site = Site()
    >>> limit_warnings({"HR": Limits(45, 200, 45, 230)}, site.profile("neonate"), site.catalogue)[0]["text"]
    "The HR low limit of 45 /min is like an adult's: the profile neonate has 90."
    """
    return [
        {"variable": name, "limit": limit, "kind": kind, "text": text}
        for name, each in limits.items()
        if name in catalogue.variables
        for limit, kind, text in _of_variable(catalogue[name], each, profile)
    ]


def loosened(before: Mapping[str, Limits], after: Mapping[str, Limits]) -> list[Document]:
    """The limits that are looser afterwards, or off."""
    return [
        {"variable": variable, "limit": name, "from": getattr(old, name), "to": getattr(after.get(variable, OFF), name)}
        for variable, old in before.items()
        for name in after.get(variable, OFF).loosened_since(old)
    ]


def _of_variable(variable: Variable, limits: Limits, profile: Profile) -> Iterator[tuple[str | None, str, str]]:
    usual = profile.limits.get(variable.name, OFF)
    if limits == OFF and usual != OFF:
        yield None, "off", f"The {variable.name} limit alarms are off."
        return
    for side in ("low", "high"):
        for name in (side, f"extreme_{side}"):
            value = getattr(limits, name)
            if value != getattr(usual, name) and (found := _of_limit(variable, name, value, profile)):
                yield name, found[0], f"The {variable.name} {name.replace('_', ' ')} limit {found[1]}."
                break


def _of_limit(variable: Variable, name: str, value: float | None, profile: Profile) -> tuple[str, str] | None:
    """The kind of warning, and the end of its sentence."""
    if value is None:
        return "off", "is off"
    side, usual, given = _side(name), profile.limits.get(variable.name, OFF), f"of {value:g} {variable.unit}".strip()
    lowest, highest = _PLAUSIBLE.get(variable.name, {}).get(side, variable.range)
    if not lowest <= value <= highest:
        return "implausible", f"{given} is implausible"
    own, adult = getattr(usual, name), getattr(DEFAULT_LIMITS.get(variable.name), name, None)
    if profile.ages and profile.ages[0] < ADULT_YEARS and _is_like_an_adults(value, own, adult):
        return "adult_limit", f"{given} is like an adult's: the profile {profile.name} has {own:g}"
    extreme = getattr(usual, f"extreme_{side}")
    if name == side and extreme is not None and _is_looser(side, value, extreme):
        return "past_extreme", f"{given} is past the profile's extreme limit of {extreme:g}, which moves with it"
    if own is not None and _is_looser(side, value, own) and abs(value - own) > abs(own) / 3:
        return "implausible", f"{given} is far looser than the profile's {own:g}"
    return None


def _is_like_an_adults(value: float, childs: float | None, adults: float | None) -> bool:
    """Whether a limit is nearer an adult's than the child's, where those two differ by a tenth or more."""
    if childs is None or adults is None:
        return False
    return abs(childs - adults) >= adults / 10 and abs(value - adults) < abs(value - childs)


def _side(name: str) -> str:
    return name.removeprefix("extreme_")


def _is_looser(name: str, value: float, than: float) -> bool:
    return value < than if _side(name) == "low" else value > than
