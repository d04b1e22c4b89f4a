"""When a capture's messages would have arrived, as a capture does not say."""

from collections.abc import Sequence
from typing import NamedTuple

from service.gateways.senders.mending import zone_at

# A sender whose first time is closer than this to the others' is taken to share their clock.
_SAME_CLOCK_MS = 120_000
_JUST_SAVED_MS = 300_000
_QUARTER_MS, _FURTHEST_ZONE_MS = 900_000, 15 * 3_600_000


class Arrivals(NamedTuple):
    """`anchored` is false if the file was saved too long after its last message to say anything of clocks."""

    times: list[int]
    anchored: bool


def estimate(stamps: Sequence[tuple[str, int | None]], saved: int) -> Arrivals:
    """From each message's sender and own time, and the time at which the file was saved.

    Messages arrive in the file's order, and time passes as each sender's clock shows.

    >>> estimate([("a", 7_200_000), ("b", 500), ("a", 7_201_000), ("b", 1500)], saved=2000)
    Arrivals(times=[0, 0, 1000, 1000], anchored=True)
    """
    now = next((time for _, time in stamps if time is not None), saved)
    leads: dict[str, int] = {}
    times = []
    for sender, time in stamps:
        if time is not None:
            lead = leads.setdefault(sender, time - now if abs(time - now) > _SAME_CLOCK_MS else 0)
            now = max(now, time - lead)
        times.append(now)
    ahead = now - saved
    if abs(ahead) < _FURTHEST_ZONE_MS and zone_at(ahead):
        shift = round(ahead / _QUARTER_MS) * _QUARTER_MS
    else:
        # Nothing arrives after its file is saved.
        shift = ahead if ahead > _SAME_CLOCK_MS else 0
    return Arrivals([time - shift for time in times], bool(shift) or ahead > -_JUST_SAVED_MS)
