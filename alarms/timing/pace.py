"""How long each reading of a channel counts. A channel is one variable from one source."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from alarms.durations import NEVER, PROMPT_MS, SILENCE_MS, SLOWEST_FEED_MS, STEP_MS

_GAPS = 5
# No monitor sends more often. Closer stamps are those of a burst that was timed by its arrival, or of two senders.
_SHORTEST_GAP_MS = 90
_EVIDENCE_MS = 3_000


@dataclass(slots=True)
class Pace:
    """The timing of a channel's last judged reading, which counts for `ms`. Channels share one, so it is never changed.

    `gap_ms` is the whole gap since the stamp before, and `interval_ms` the usual one. The channel `is_feed` once it has
    come regularly enough to be missed, and its own pace allows it a silence of `patience_ms`. `highest` is the highest
    stamp that has been judged.
    """

    stamp: int = NEVER
    arrived: int = NEVER
    ms: int = 0
    gap_ms: int = 0
    gaps: tuple[int, ...] = ()
    interval_ms: int = STEP_MS
    is_feed: bool = False
    patience_ms: int = SILENCE_MS
    highest: int = NEVER

    @classmethod
    def restored(cls, fields: Sequence[Any]) -> "Pace":
        """From its saved form, in which a tuple has become a list."""
        pace = cls(*fields)
        pace.gaps = tuple(pace.gaps)
        return pace

    def next(self, stamp: int, now: int, declared: int | None) -> "Pace":
        """The timing of the next reading that is judged.

        It counts for the gap since the last stamp, and at most one and a half usual intervals. If its stamp is no later
        than the last, it counts for the time since the last arrival, and at most one usual interval. It counts for at
        least half as long as the last did, or the second of two unnamed senders with one clock would count for nothing.
        """
        gap, waited, gaps, is_feed = stamp - self.stamp, now - self.arrived, self.gaps, self.is_feed
        if gap > 0:
            # The leap from one unnamed sender's clock to another's is no gap of either.
            shown = stamp - self.highest if stamp > self.highest else gap
        else:
            # A stamp that is out of order says nothing of the pace, but a wait between arrivals does.
            shown = waited if waited > PROMPT_MS else 0
        if shown and self.stamp != NEVER:
            is_feed = is_feed or (not declared and _is_regular(shown, gaps))
            gaps = (*gaps[1 - _GAPS :], shown) if shown >= _SHORTEST_GAP_MS else gaps
        interval = _usual_interval(gaps, declared)
        is_feed = is_feed or (declared is not None and interval <= SLOWEST_FEED_MS)
        if self.stamp == NEVER:
            ms = interval
        else:
            # The median may be that of a quicker sender of the same variable, and must not shorten this reading.
            longest = max(interval, declared) if declared else interval
            passed, most = (gap, longest * 3 // 2) if gap > 0 else (waited, longest)
            ms = min(passed, most)
            if ms <= self.ms // 2:
                ms = max(ms, min(self.ms, max(gaps, default=STEP_MS)) // 2, 1)
        # A slow feed may miss one reading. A feed that has faltered for long is still a feed.
        patience = max(SILENCE_MS, (min(interval, SLOWEST_FEED_MS) if is_feed else interval) * 9 // 4)
        return Pace(stamp, now, ms, gap, gaps, interval, is_feed, patience, max(stamp, self.highest))

    def is_evidence_for(self, other: "Pace") -> bool:
        """Whether two readings speak of the same moment, both by their arrival and by their stamps."""
        return abs(self.arrived - other.arrived) <= _EVIDENCE_MS and abs(self.stamp - other.stamp) <= _EVIDENCE_MS


def _usual_interval(gaps: tuple[int, ...], declared: int | None) -> int:
    """The declared interval, or else the median of the last gaps.

    A wrong declaration would put alarms off, so the median also replaces one that several gaps prove too short, or
    too long for what is plainly a monitor's feed.
    """
    median = sorted(gaps)[(len(gaps) - 1) // 2] if gaps else STEP_MS
    if not declared:
        return median
    is_wrong = median > declared * 3 // 2 or median <= min(declared // 2, SILENCE_MS)
    return median if is_wrong and len(gaps) > 2 else declared


def _is_regular(gap: int, before: tuple[int, ...]) -> bool:
    """Whether a gap shows a device and not a person: it is short, or like the one before and at most 5 minutes."""
    return gap <= SILENCE_MS or (gap <= SLOWEST_FEED_MS and bool(before) and abs(gap - before[-1]) <= gap // 4)
