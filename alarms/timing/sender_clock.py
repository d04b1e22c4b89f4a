"""How a sender delivers: how long it waits between deliveries, and how far its stamps lag behind their arrival."""

from dataclasses import dataclass, field

from alarms.alarm import Priority
from alarms.durations import BATCH_MS, DELAYED_MS, NEVER, PROMPT_MS, SILENCE_MS, STEP_MS
from alarms.timing.pace import Pace
from alarms.timing.readings import Delay, Sender

_WAITS = 5
_LEAST_MINUTES = 10
# A batch begins behind and ends on time, so a lag must last to count.
_LASTING_MS = 5_000
# A delay ends this far under its threshold, so that a feed which hovers there rings once.
_CATCHING_UP_MS = 10_000
# A lag that keeps within the first of these for the second is taken for an error of the clock.
_STEADY_MS, _STEADY_FOR_MS = 3_000, 4_000
# A backlog may keep pace for a moment by chance, so after one, steadiness counts from this much later.
_BACKLOG_MS = 30_000
_AHEAD_MS = 5_000
# A row that was filed further ahead would hide the present on a chart.
_FILED_AHEAD_MS = 300_000


@dataclass(slots=True)
class SenderClock:
    """A lag is an arrival less its stamp. `shift` is the steady error of the clock, and is used for display alone."""

    arrived: int = NEVER
    lag_ms: int = 0
    shift: int = 0
    # The wait before the present delivery, the time that its readings cover, and the waits of the last deliveries.
    waited_ms: int = 0
    covered_ms: int = 0
    waits: list[int] = field(default_factory=list)
    # The lags that are or may become the least of the last minutes, as [minute, lag]. Both rise along the list.
    least_lags: list[list[int]] = field(default_factory=list)
    # Since when the lag has been over 30 s, and since when it has been over 30 s above its least.
    late_since: int | None = None
    behind_since: int | None = None
    steady_lag_ms: int = 0
    steady_since: int | None = None
    # The shift of stamps that are far ahead, until their error has proved steady.
    first_shift: int = 0

    def hear(self, pace: Pace) -> Delay | None:
        """Take the timing of a sample that is judged, and return the delay to show, if any."""
        now, waited = pace.arrived, pace.arrived - self.arrived
        if self.arrived != NEVER and 2 * waited >= pace.ms:
            # It did not come with the sample before, so that one ended a delivery.
            self._learn_shift()
            # Nobody waited for a first batch, but the time that it covered shows its sender's pace.
            earlier = self.waits or ([self.covered_ms] if PROMPT_MS < self.covered_ms <= BATCH_MS else [])
            self.waited_ms, self.covered_ms, self.waits = waited, 0, [*earlier[1 - _WAITS :], 0]
        self.covered_ms += pace.ms
        if self.waits:
            # The part of a wait for which no readings come was an outage, and not the sender's pace.
            self.waits[-1] = min(self.waited_ms, self.covered_ms, BATCH_MS)
        self.arrived, self.lag_ms = now, now - pace.stamp
        above_least = self.lag_ms - self._least_lag(afresh=pace.gap_ms < 0)
        self.behind_since = _over_since(self.behind_since, above_least, now)
        self.late_since = _over_since(self.late_since, self.lag_ms, now)
        if pace.is_feed and _is_lasting(self.behind_since, now):
            return Delay(Priority.MEDIUM, self.lag_ms)
        return Delay(Priority.LOW, self.lag_ms) if pace.is_feed and _is_lasting(self.late_since, now) else None

    def describe(self, name: str, interval_ms: int) -> Sender:
        """A sender that mostly delivers batches is given half as long again as its longest recent wait, or 14 s more.

        One stall does not earn that, so a feed that sends each reading by itself is watched closely again at once.
        """
        if not self.waits:
            return Sender(name, first_batch_ms=self.covered_ms)
        waits = sorted(self.waits)
        usual = waits[(len(waits) - 1) // 2]
        if usual <= PROMPT_MS:
            return Sender(name)
        wait = waits[-1] if usual > interval_ms * 3 // 2 else usual
        return Sender(name, max(SILENCE_MS, wait + min(wait // 2, SILENCE_MS - STEP_MS)))

    def filing_shift(self, lag_ms: int) -> int:
        """What to add to a stamp with this lag: the steady error, or else nothing, unless that files it far ahead.

        The first row that is far ahead is filed at its arrival, and those after it keep their distance from that one.
        History has one row for each time, so a batch that was filed at its arrival would lose all rows but one.
        """
        if self.shift - lag_ms <= _FILED_AHEAD_MS:
            return self.shift
        if -lag_ms <= _FILED_AHEAD_MS:
            return 0
        if abs(self.first_shift - lag_ms) > _FILED_AHEAD_MS:
            # A millisecond less, or these rows would share their times with later ones once the error is learned.
            self.first_shift = lag_ms - 1
        return self.first_shift

    def _learn_shift(self) -> None:
        lag, now, since = self.lag_ms, self.arrived, self.steady_since
        if since is None:
            self.steady_lag_ms, self.steady_since = lag, now
        elif abs(lag - self.steady_lag_ms) > _STEADY_MS:
            # A step forward makes a steady lag fall once. In a backlog, it falls again before it has been steady.
            is_backlog = lag < self.steady_lag_ms and now - since < _STEADY_FOR_MS
            latest = now + _BACKLOG_MS
            self.steady_lag_ms, self.steady_since = lag, latest if is_backlog else min(max(since, now), latest)
        elif now - since >= _STEADY_FOR_MS:
            self.shift = 0 if -_AHEAD_MS <= self.steady_lag_ms <= DELAYED_MS else self.steady_lag_ms

    def _least_lag(self, afresh: bool) -> int:
        """The least lag of the last 10 minutes. It starts afresh when an older stamp has become the newest."""
        minute, lags = self.arrived // 60_000, [] if afresh else self.least_lags
        if not lags or lags[-1][0] != minute or self.lag_ms < lags[-1][1]:
            lower = [each for each in lags if 0 <= minute - each[0] <= _LEAST_MINUTES and each[1] < self.lag_ms]
            self.least_lags = lags = [*lower, [minute, self.lag_ms]]
        return lags[0][1]


def _is_lasting(since: int | None, now: int) -> bool:
    return since is not None and now - since >= _LASTING_MS


def _over_since(since: int | None, lag_ms: int, now: int) -> int | None:
    if since is not None and now - since > _LASTING_MS:
        lag_ms += _CATCHING_UP_MS
    if lag_ms <= DELAYED_MS:
        return None
    return now if since is None else since
