"""The notice that a child is being watched with an adult's limits."""

from alarms import Condition, Patient, Priority, Profile
from service.wire.limit_warnings import ADULT_YEARS

# The upper heart rate limit of the oldest children's profile. A site's own profile with a lower one is an adult's.
_CHILD_HEART_RATE = 140


def is_for_adults(profile: Profile) -> bool:
    if profile.ages:
        return profile.ages[0] >= ADULT_YEARS
    heart = profile.limits.get("HR")
    return heart is None or heart.high is None or heart.high < _CHILD_HEART_RATE


def is_outdated(patient: Patient, years: float) -> bool:
    """Whether `review` would change anything."""
    return _is_due(patient, years) != (patient.board.ongoing(None, Condition.ADULT_LIMITS) is not None)


def review(patient: Patient, years: float, now: int) -> None:
    """Show the notice or end it. Nothing else changes: the profile is for staff to choose."""
    if not _is_due(patient, years):
        patient.board.clear(None, Condition.ADULT_LIMITS, now)
        return
    fitting = (
        name for name, each in patient.site.profiles.items() if each.ages and each.ages[0] <= years < each.ages[1]
    )
    advice = " or ".join(fitting) or "a child's"
    detail = f"the patient is {_in_words(years)}; check the limits, or choose the profile {advice}"
    patient.board.ring(None, Condition.ADULT_LIMITS, Priority.LOW, now, now, detail=detail)


def _is_due(patient: Patient, years: float) -> bool:
    return years < ADULT_YEARS and is_for_adults(patient.profile)


def _in_words(years: float) -> str:
    return "under a year old" if years < 1 else f"{int(years)} years old" if years >= 2 else "a year old"
