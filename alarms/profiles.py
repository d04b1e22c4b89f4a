"""Profiles: which filter each block has, and how its estimates become alarms."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import filters
from alarms.catalogue import STANDARD, Catalogue
from alarms.limits import DEFAULT_LIMITS, Limits, TrendLimits

OTHER_BLOCKS = "default"


@dataclass(frozen=True, slots=True)
class FilterChoice:
    """A name and parameters for `filters.create`. A centred filter lags, which `accept_delay` must allow."""

    method: str = "aotrm_ls"
    parameters: Mapping[str, Any] = field(default_factory=dict)
    accept_delay: bool = False

    def create(self, variables: int) -> filters.Filter:
        created = filters.create(self.method, variables=variables, **self.parameters)
        if created.delay and not self.accept_delay:
            raise ValueError(
                f"{self.method} is centred here, and would delay alarms by {created.delay} s more: "
                "choose an online filter, or set accept_delay = true"
            )
        return created


@dataclass(frozen=True, slots=True)
class Confirmation:
    """How long a violation must last, and how it ends. Depths are in margins, which the catalogue gives.

    Each second beyond the limit adds 1 to a score, and `depth_weight` for each margin that raw and filtered both
    reach, up to `max_depth`. A reading that is already on its way back adds only `easing` times that. Each second
    inside takes `recovery` off. The alarm rings at `score`, and clears once the filtered value has been
    `hysteresis` inside for `clear_seconds`, or no reading has been beyond for `calm_seconds`.

    A reading on which another sensor casts doubt adds only `doubtful`, whatever its depth. A second counts `breathing`
    times as much for the respiration rate, whose alarm also needs `breathing_seconds` with no reading beyond to clear.
    """

    score: float = 20
    depth_weight: float = 0.5
    max_depth: float = 3
    easing: float = 0.3
    recovery: float = 0.25
    hysteresis: float = 0.5
    clear_seconds: float = 45
    calm_seconds: float = 120
    doubtful: float = 0.5
    breathing: float = 0.3
    breathing_seconds: float = 240

    def __post_init__(self) -> None:
        for name in (each.name for each in fields(self)):
            if not 0 <= getattr(self, name) <= 600:
                raise ValueError(f"{name} must be from 0 to 600, not {getattr(self, name)}")


@dataclass(frozen=True, slots=True)
class Profile:
    """`filters` is by block, with "default" for the rest.

    With no `confirmation`, the filtered value is simply compared with the limits: no extreme limits, no alarms on
    raw readings and no bound on the delay.
    """

    name: str
    filters: Mapping[str, FilterChoice]
    confirmation: Confirmation | None = Confirmation()
    limits: Mapping[str, Limits] = field(default_factory=lambda: DEFAULT_LIMITS)
    reminder_seconds: float = 300
    trends: Mapping[str, TrendLimits] = field(default_factory=dict)
    ages: tuple[float, float] | None = None

    @property
    def guaranteed(self) -> bool:
        """Whether the guarantees of `docs/safety.md` hold."""
        return self.confirmation is not None

    def __post_init__(self) -> None:
        if not 1 <= self.reminder_seconds <= 3600:
            raise ValueError(f"reminder_seconds must be from 1 to 3600, not {self.reminder_seconds}")

    def filter_for(self, block: str) -> FilterChoice:
        return self.filters.get(block) or self.filters[OTHER_BLOCKS]


def adaptive(min_width: int, max_width: int, test_size: int) -> FilterChoice:
    """aoTRM-LS, restricted to the range of the readings that its test looks at."""
    widths = {"min_width": min_width, "max_width": max_width, "test_size": test_size, "range_size": test_size}
    return FilterChoice(parameters=widths)


DEFAULT = Profile("default", {OTHER_BLOCKS: adaptive(40, 100, 20)})
# Borowski, Siebig, Wrede and Imhoff 2011, section 5.
BOROWSKI_2011 = Profile(
    "borowski-2011",
    {"arterial": adaptive(80, 300, 40), "heart": adaptive(20, 300, 10), OTHER_BLOCKS: adaptive(60, 300, 30)},
    confirmation=None,
)


def _for_ages(name: str, ages: tuple[float, float], *limits: Limits) -> Profile:
    heart, systolic, mean, breathing, saturation = limits
    pressures = {f"{kind}_{part}": each for kind in ("ABP", "NIBP") for part, each in (("S", systolic), ("M", mean))}
    return replace(
        DEFAULT, name=name, ages=ages, limits={"HR": heart, "SpO2": saturation, "RESP": breathing, **pressures}
    )


def _low(limit: float, extreme: float | None = None) -> Limits:
    return Limits(limit, extreme_low=extreme)


def _systolic(low: float, extreme: float) -> Limits:
    """We have no source for a child's high limit, but a pressure that is too high for an adult is too high here."""
    return Limits(low, DEFAULT_LIMITS["ABP_S"].high, extreme)


# Starting values for a clinician to check, never evaluated on recordings.
# Heart rates follow Bonafide 2013, and low pressures PALS and Haque 2007 at the youngest age of each band.
# Mindray's automatic limits for newborns go no lower than HR 90 and RESP 30. GE's V100 has their systolic high of 100.
_NEWBORN, _INFANT, _SPO2 = (0, 28 / 365), (28 / 365, 1), _low(90, 80)
BY_AGE = (
    _for_ages(
        "preterm",
        _NEWBORN,
        Limits(100, 200, 80, 230),
        Limits(high=100),
        _low(30, 25),
        Limits(30, 100),
        Limits(89, 95, 80),
    ),
    _for_ages(
        "neonate", _NEWBORN, Limits(90, 200, 60, 230), Limits(60, 100, 45), _low(35), Limits(30, 80), _low(92, 80)
    ),
    _for_ages("infant", _INFANT, Limits(90, 185, 70, 210), _systolic(70, 60), _low(40), Limits(10, 75), _SPO2),
    _for_ages("child-1-5", (1, 6), Limits(65, 175, 55, 195), _systolic(72, 65), _low(42), Limits(10, 60), _SPO2),
    _for_ages("child-6-11", (6, 12), Limits(55, 155, 45, 175), _systolic(82, 70), _low(49), Limits(10, 50), _SPO2),
    _for_ages("child-12-17", (12, 18), Limits(50, 140, 40, 160), _systolic(90, 75), _low(58), Limits(8, 35), _SPO2),
)
BUILT_IN: Mapping[str, Profile] = {profile.name: profile for profile in (DEFAULT, BOROWSKI_2011, *BY_AGE)}


@dataclass(frozen=True, slots=True)
class Site:
    """What a hospital has configured: its variables, its profiles, and the profile of a new patient."""

    catalogue: Catalogue = STANDARD
    profiles: Mapping[str, Profile] = field(default_factory=lambda: BUILT_IN)
    default_profile: str = DEFAULT.name

    def profile(self, name: str | None = None) -> Profile:
        name = self.default_profile if name is None else name
        if name not in self.profiles:
            raise ValueError(f"unknown profile {name[:40]!r}; the profiles are {', '.join(self.profiles)}")
        return self.profiles[name]
