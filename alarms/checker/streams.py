"""One source's readings of one variable: which of them are live, and how long each stands for."""

from collections import deque
from dataclasses import dataclass
from math import inf

from alarms.alarm import Condition
from alarms.catalogue import Variable

SECOND, MINUTE = 1000, 60_000
# Twice the longest window of any guarantee.
MEMORY = 10 * MINUTE
STEP_COST = 15 * SECOND
# The slowest feed that must be missed when it stops. Anything rarer may have been entered by hand.
SLOWEST = 65 * SECOND
_JITTER = 2 * SECOND


@dataclass(slots=True)
class Reading:
    """A live reading. `value` is None if it is not valid, and `at` is its time with the clock's steps taken out.

    `side` is the limit that it is beyond. It is `doubted` if another sensor gave fresh evidence against it.
    """

    stamp: int
    at: int
    arrival: int
    value: float | None
    lasts: int
    after_gap: bool
    side: Condition | None = None
    extreme: bool = False
    doubted: bool = False
    pulsatile: bool = False


@dataclass(slots=True)
class Strays:
    """Readings in a row whose stamps do not follow the live ones: a resend, a clock's step, or a second sender."""

    first_stamp: int
    first_arrival: int
    stamp: int
    arrival: int

    @property
    def lasted(self) -> int:
        return self.arrival - self.first_arrival

    @property
    def hurried(self) -> bool:
        """Whether their stamps run much faster than time, as a backfill's do."""
        return self.stamp - self.first_stamp > 1.5 * self.lasted

    def stopped(self, arrival: int) -> bool:
        """Whether the next comes after an outage."""
        waited = arrival - self.arrival
        return waited > STEP_COST and SECOND // 4 < self.lasted < waited // 2

    def leaps(self, stamp: int, arrival: int) -> bool:
        """Whether the next comes after an outage, or is further on than the wait for it, or a batch, explains."""
        waited = arrival - self.arrival
        if self.stopped(arrival):
            return True
        return stamp - self.stamp > (waited + 5 * SECOND if waited > SECOND // 4 else SLOWEST)


class Stream:
    """Where the guarantees leave room, as they do for jitter, the doubt goes in favour of the pipeline."""

    def __init__(self, variable: Variable, source: str | None) -> None:
        self.variable, self.name, self.source = variable, variable.name, source
        self.cuff = variable.block is None
        self.readings: deque[Reading] = deque()
        self.last: Reading | None = None
        self.last_valid: Reading | None = None
        self.stamp_gaps: deque[int] = deque(maxlen=5)
        self.arrival_gaps: deque[int] = deque(maxlen=5)
        # The longest recent time between deliveries, and the silence after which it is no longer keeping its pace.
        self.interval = MINUTE
        self.patience: float = inf
        # The strays since the last live reading; those that were no repeats; and those that told a different story.
        self.strays: Strays | None = None
        self.unheard: Strays | None = None
        self.disputed: Strays | None = None
        # A channel that is not in use may be sent as 0 or -1 for ever.
        self.in_use = False
        self.stepped_at: int | None = None
        # When the last stray came that was no repeat. The pipeline may have judged it, as the start of a step.
        self.unsure_at: int | None = None
        # How long that was after the one before, as a second sender has a pace of its own.
        self.unsure_gap = 0
        self.unsure_value: float | None = None
        # The variables that its last live reading came with.
        self.company: set[str] = set()
        self.changed_at = 0
        self.blank_since: int | None = None
        self.blank_due: int | None = None

    @property
    def regular(self) -> bool:
        """Whether it has shown a pace, so that its silence means something."""
        gaps = self.stamp_gaps
        if self.cuff or len(gaps) < 2 or min(gaps) > SLOWEST:
            return False
        # A few values at odd times may have been entered by hand.
        return max(gaps) <= 15 * SECOND or len(gaps) > 3 or max(gaps) <= 1.25 * min(gaps)

    @property
    def silence(self) -> int:
        """How long after a delivery its loss must be on show: 15 s from when the next was due, or 2.5 intervals."""
        return max(15 * SECOND + self.interval, self.interval * 5 // 2)

    def fresh(self, now: int) -> float | None:
        """The last reading's value, unless the next is overdue."""
        if self.last is None or now - self.last.arrival > 1.5 * max(self.arrival_gaps, default=SECOND) + SECOND // 2:
            return None
        return self.last.value

    def shared(self, now: int) -> bool:
        """Whether a second unnamed sender was heard in the last minute, so that no reading is sure to be judged."""
        strays = self.unheard
        return strays is not None and strays.lasted > 0 and not strays.hurried and now - strays.arrival <= SLOWEST

    def on_trial(self, now: int) -> bool:
        """Whether it is a new sender with a wrong clock, which the pipeline may trust sooner than the checker does."""
        return self.last is None and self.unsure_at is not None and now - self.unsure_at <= STEP_COST

    def late(self, now: int) -> bool:
        if self.last is None:
            return False
        # A first batch shows how long the next should take.
        batch = 0 if self.arrival_gaps else self.last.at - self.readings[0].at
        return now - self.last.arrival > (batch + 30 * SECOND if batch else self.patience)

    def skipped(self, before: Reading) -> bool:
        """Whether readings are missing since the one before, or its very first delivery is older than any batch."""
        first, last = self.readings[0], self.readings[-1]
        if last.lasts and last.at - before.at > 1.5 * max(last.lasts, SECOND):
            return True
        leapt = last.at - before.at > last.arrival - before.arrival + 2 * STEP_COST
        return leapt or (first.arrival == last.arrival and last.at - first.at > SLOWEST)

    def missed_by(self) -> int:
        """When its loss must be on show, if no valid reading comes first."""
        assert self.last_valid is not None
        silent = self.last_valid.arrival + self.silence
        due = silent if self.blank_due is None else min(silent, self.blank_due)
        return due if self.unsure_at is None else max(due, self.unsure_at + self.unsure_gap + self.silence)

    def take(self, stamp: int, arrival: int, value: float | None) -> Reading | None:
        """Enter a reading, and return it if it is live."""
        last = self.last
        if self._follows(stamp, arrival):
            gap = 0 if last is None else stamp - last.stamp
            if last is None:
                self.disputed = None
            else:
                self.stamp_gaps.append(gap)
        elif self._carries_on(stamp, arrival, value):
            gap = 0 if last is None else arrival - last.arrival
            self.stepped_at, self.unheard, self.disputed = arrival, None, None
        else:
            return None
        if last is not None and arrival > last.arrival:
            self._note_delivery(arrival - last.arrival)
        # A cuff's one reading is all that there will be, so it stands for as long as any guarantee waits.
        lasts = MINUTE if self.cuff else min(self.stamp_gaps) if len(self.stamp_gaps) > 1 else 0
        after_gap = self.cuff or self.strays is not None or gap > 1.5 * max(lasts, SECOND)
        reading = Reading(stamp, (last.at if last else 0) + gap, arrival, value, lasts, after_gap)
        self._keep(reading)
        return reading

    def _note_delivery(self, gap: int) -> None:
        gaps = self.arrival_gaps
        gaps.append(gap)
        self.interval = max(gaps) if len(gaps) > 1 else MINUTE
        self.patience = inf
        if not self.cuff and (shortest := min(gaps)) <= SLOWEST:
            self.patience = shortest + max(5 * SECOND, min(shortest // 2, STEP_COST) - SECOND)

    def _follows(self, stamp: int, arrival: int) -> bool:
        """Whether the stamp is later than the last, and has not leapt into the future or by minutes."""
        if self.last is None:
            return stamp <= arrival + 5 * MINUTE
        gap = stamp - self.last.stamp
        if gap <= 0 or (stamp <= arrival + _JITTER and gap <= arrival - self.last.arrival + 5 * MINUTE):
            return gap > 0
        return gap <= arrival - self.last.arrival + _JITTER + max(self.stamp_gaps, default=0)

    def _carries_on(self, stamp: int, arrival: int, value: float | None) -> bool:
        """Note a stray reading. Returns whether strays alone have now kept time for as long as a step may cost."""
        if self.last is None or stamp > self.last.stamp:
            self.stepped_at = arrival
        repeat = any(each.stamp == stamp and each.value == value for each in reversed(self.readings))
        if not repeat:
            if self.unsure_at is not None and SECOND < arrival - self.unsure_at <= SLOWEST:
                self.unsure_gap = arrival - self.unsure_at
            live, before = self.fresh(arrival), self.unheard
            if live is None and before and arrival - before.arrival < SECOND < abs(stamp - before.stamp) - SLOWEST:
                # Both of two senders have wrong clocks, so each is compared with the other.
                live = self.unsure_value
            self.unheard, self.unsure_at, self.unsure_value = self._extended(before, stamp, arrival), arrival, value
            if value is not None and (live is None or abs(value - live) > self.variable.margin):
                self.disputed = self._extended(self.disputed, stamp, arrival)
        if self.strays and stamp == self.strays.stamp:
            return False
        if self.strays is None or stamp < self.strays.stamp or self.strays.leaps(stamp, arrival):
            self.strays = Strays(stamp, arrival, stamp, arrival)
        self.strays.stamp, self.strays.arrival = stamp, arrival
        return self.strays.lasted >= STEP_COST and not self.strays.hurried

    def _extended(self, strays: Strays | None, stamp: int, arrival: int) -> Strays:
        stepped = strays is not None and not strays.lasted and strays.leaps(stamp, arrival)
        if (
            strays is None
            or stepped
            or strays.stopped(arrival)
            or arrival - strays.arrival > max(5 * SECOND, 2 * self.interval)
        ):
            return Strays(stamp, arrival, stamp, arrival)
        return Strays(strays.first_stamp, strays.first_arrival, stamp, arrival)

    def _keep(self, reading: Reading) -> None:
        last = self.last
        if last is None or reading.value != last.value or reading.at - last.at >= max(STEP_COST, 2 * reading.lasts):
            self.changed_at = reading.arrival
        if reading.value is not None:
            self.last_valid, self.blank_since, self.blank_due = reading, None, None
            self.in_use |= reading.value not in (0, -1)
        elif self.blank_due is None:
            if self.blank_since is None:
                self.blank_since = reading.at
            left = self.blank_since + 15 * SECOND - reading.at
            if left <= reading.lasts:
                self.blank_due = reading.arrival + max(left, 0)
        self.last, self.strays = reading, None
        self.readings.append(reading)
        while self.readings[0].at < reading.at - MEMORY:
            self.readings.popleft()
