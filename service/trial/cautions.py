"""What the offline commands say of a profile before anybody trusts its results."""

from alarms import Profile


def cautions(profile: Profile) -> list[str]:
    """A sentence for each reason to take care with a profile.

    >>> from alarms.profiles import BOROWSKI_2011, DEFAULT
    >>> cautions(DEFAULT), cautions(BOROWSKI_2011)
    ([], ['The profile borowski-2011 has no guarantees: a deterioration can go unheard.'])
    """
    found = []
    if not profile.guaranteed:
        found.append(f"The profile {profile.name} has no guarantees: a deterioration can go unheard.")
    if profile.ages:
        found.append(f"The profile {profile.name} has limits by age, and has not been evaluated on children.")
    return found
