"""How long each reading of a channel counts. A channel is one variable from one source."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from alarms.cadence import NEVER, PROMPT_MS, SILENCE_MS, SLOWEST_FEED_MS, STEP_MS

_GAPS = 5
_EVIDENCE_MS = 3_000


class Pace(NamedTuple):
    """The timing of a channel's last judged reading, which counts for `ms`.

    `gap_ms` is the whole gap since the stamp before, and `interval_ms` the usual one. The channel `is_feed` once it has
    come regularly enough to be missed, and its own pace allows it a silence of `patience_ms`.
    """

    stamp: int = NEVER
    arrived: int = NEVER
    ms: int = 0
    gap_ms: int = 0
    gaps: tuple[int, ...] = ()
    interval_ms: int = STEP_MS
    is_feed: bool = False
    patience_ms: int = SILENCE_MS

    @classmethod
    def restored(cls, fields: Sequence[Any]) -> "Pace":
        """From its saved form, in which a tuple has become a list."""
        pace = cls(*fields)
        return pace._replace(gaps=tuple(pace.gaps))

    def next(self, stamp: int, now: int, declared: int | None) -> "Pace":
        """The timing of the next reading that is judged.

        It counts for the gap since the last stamp, and at most one and a half usual intervals. If its stamp is no later
        than the last, it counts for the time since the last arrival, and at most one usual interval. It counts for at
        least half as long as the last did, or the second of two unnamed senders with one clock would count for nothing.
        """
        gap, waited, gaps = stamp - self.stamp, now - self.arrived, self.gaps
        is_feed = self.is_feed or (declared is not None and declared <= SLOWEST_FEED_MS)
        # Stamps that are out of order say nothing of the pace, but a wait between arrivals does.
        shown = gap if gap > 0 and self.gap_ms >= 0 else waited if waited > PROMPT_MS else 0
        if shown and self.stamp != NEVER:
            is_feed = is_feed or (not declared and _is_regular(shown, gaps))
            gaps = (*gaps[1 - _GAPS :], shown)
        interval = _usual_interval(gaps, declared)
        if self.stamp == NEVER:
            ms = interval
        else:
            passed, most = (gap, interval * 3 // 2) if gap > 0 else (waited, interval)
            ms = max(min(passed, most), min(self.ms, max(gaps, default=STEP_MS)) // 2, 1)
        # A slow feed may miss one reading. A feed that has faltered for long is still a feed.
        patience = max(SILENCE_MS, (min(interval, SLOWEST_FEED_MS) if is_feed else interval) * 9 // 4)
        return Pace(stamp, now, ms, gap, gaps, interval, is_feed, patience)

    def is_evidence_for(self, other: "Pace") -> bool:
        """Whether two readings speak of the same moment, both by their arrival and by their stamps."""
        return abs(self.arrived - other.arrived) <= _EVIDENCE_MS and abs(self.stamp - other.stamp) <= _EVIDENCE_MS


def _usual_interval(gaps: tuple[int, ...], declared: int | None) -> int:
    """The median of the last gaps, or the declared interval unless several gaps have proved that too short."""
    median = sorted(gaps)[(len(gaps) - 1) // 2] if gaps else STEP_MS
    is_too_short = declared and len(gaps) > 2 and median > declared * 3 // 2
    return declared if declared and not is_too_short else median


def _is_regular(gap: int, before: tuple[int, ...]) -> bool:
    """Whether a gap shows a device and not a person: it is short, or like the one before and at most 5 minutes."""
    return gap <= SILENCE_MS or (gap <= SLOWEST_FEED_MS and bool(before) and abs(gap - before[-1]) <= gap // 4)
