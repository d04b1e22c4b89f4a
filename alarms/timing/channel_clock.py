"""Which readings of a channel are judged, and how long each counts. A channel is one variable from one source."""

from dataclasses import dataclass, field

from alarms.cadence import NEVER, PROMPT_MS, SILENCE_MS, SLOWEST_FEED_MS, STEP_MS

_SET_ASIDE_MS = 5_000
_GAPS = 5


@dataclass(slots=True)
class ChannelClock:
    """The stamp and arrival of the last reading that was judged, and of the newest valid one."""

    stamp: int = NEVER
    arrived: int = NEVER
    valid_stamp: int = NEVER
    valid_arrived: int = NEVER
    # The highest stamp of any sample, judged or not. Nothing above it can be a duplicate.
    highest: int = NEVER
    gaps: list[int] = field(default_factory=list)
    interval_ms: int = STEP_MS
    is_feed: bool = False
    # What the last reading counted for, and whether it was stamped after the one before.
    counted_ms: int = 0
    was_in_order: bool = True

    def sets_aside(self, stamp: int, now: int) -> bool:
        """Whether a reading is older than the newest valid one, which arrived less than 5 s ago.

        So backfill beside a live feed is not judged, and a clock that steps back costs 5 s.
        """
        return stamp < self.valid_stamp and abs(now - self.valid_arrived) < _SET_ASIDE_MS

    def count(self, stamp: int, now: int, declared: int | None, is_valid: bool) -> int:
        """Take a reading that is judged, and return how long it counts.

        That is the gap since the last stamp, and at most one and a half usual intervals. If the stamp is no later than
        the last, it is the time since the last arrival, and at most one usual interval. It is at least half of what the
        reading before counted for, or the second of two unnamed senders with one clock would count for nothing.
        """
        gap, waited = stamp - self.stamp, now - self.arrived
        if self.stamp == NEVER:
            gap = self.interval_ms = declared or STEP_MS
        else:
            self._learn_pace(gap, waited, declared)
        passed, most = (gap, self.interval_ms * 3 // 2) if gap > 0 else (waited, self.interval_ms)
        self.counted_ms = min(max(passed, self.counted_ms // 2, 1), most)
        self.stamp, self.arrived, self.was_in_order = stamp, now, gap >= 0
        if is_valid:
            self.valid_stamp, self.valid_arrived = stamp, now
        if declared and declared <= SLOWEST_FEED_MS:
            self.is_feed = True
        return self.counted_ms

    def _learn_pace(self, gap: int, waited: int, declared: int | None) -> None:
        """The usual interval is the median of the last gaps, or the declared one unless they prove it too short."""
        if gap <= 0 or not self.was_in_order:
            # Stamps that are out of order say nothing of the pace, but a wait between arrivals does.
            gap = waited if waited > PROMPT_MS else 0
        if gap:
            before = self.gaps[-1] if self.gaps else 0
            is_regular = gap <= SILENCE_MS or (gap <= SLOWEST_FEED_MS and abs(gap - before) <= gap // 4)
            self.is_feed = self.is_feed or (is_regular and not declared)
            self.gaps = [*self.gaps[1 - _GAPS :], gap]
        median = sorted(self.gaps)[(len(self.gaps) - 1) // 2] if self.gaps else STEP_MS
        self.interval_ms = max(declared, median if len(self.gaps) > 2 else 0) if declared else median
