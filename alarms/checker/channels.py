"""The readings of one variable from one source: which of them must be judged, and for how long each counts."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

from alarms.alarm import Condition
from alarms.catalogue import Variable

SECOND, MINUTE = 1000, 60_000
# Monitors send these for a channel that is not in use.
UNUSED = (0, -1)


class Sample(NamedTuple):
    """Raw values as a sender gave them, with the truth about them: when they were `taken`, and by which `device`.

    A recording has no truth but its own times and sources, which stand in where those two are left out.
    """

    time: int
    values: Mapping[str, float | None]
    source: str | None = None
    interval: int | None = None
    history: bool = False
    taken: int | None = None
    device: str | None = None


@dataclass(slots=True)
class Reading:
    """One value, or None if it is not valid. It `counts` for so many milliseconds. `number` is its sample's."""

    value: float | None
    stamp: int
    arrival: int
    taken: int
    device: str | None
    number: int
    counts: int = 0
    # The limit that it is beyond, and what other sensors showed at the time.
    side: Condition | None = None
    extreme: bool = False
    lowered: bool = False
    has_pulse: bool = False
    pulsatile: bool = False


def _last_five() -> deque[int]:
    return deque(maxlen=5)


@dataclass(slots=True, eq=False)
class Channel:
    """`valid` has the judged readings that the limits apply to. They and `set_aside` are kept newest first."""

    name: str
    source: str | None
    variable: Variable
    is_cuff: bool
    last: Reading | None = None
    newest_valid: Reading | None = None
    valid: deque[Reading] = field(default_factory=lambda: deque(maxlen=700))
    set_aside: deque[Reading] = field(default_factory=lambda: deque(maxlen=700))
    lags: deque[tuple[int, int]] = field(default_factory=lambda: deque(maxlen=1400))
    # Each device's true intervals and waits between deliveries, and then the channel's, whoever sent them.
    gaps: dict[str | None, deque[int]] = field(default_factory=lambda: defaultdict(_last_five))
    last_taken: dict[str | None, int] = field(default_factory=dict)
    own_waits: dict[str | None, deque[int]] = field(default_factory=lambda: defaultdict(_last_five))
    own_sent_for: Counter[str | None] = field(default_factory=Counter)
    last_arrival: dict[str | None, int] = field(default_factory=dict)
    waits: deque[int] = field(default_factory=_last_five)
    # The time for which the judged readings of each of those deliveries count.
    covered: deque[int] = field(default_factory=_last_five)
    shared_gaps: deque[int] = field(default_factory=_last_five)
    interval: int = SECOND
    is_declared: bool = False
    is_feed: bool = False
    in_use: bool = False
    # Since when it has been silent, and for how long it has sent nulls, the same value, or anything at all.
    silent_since: int = 0
    null_for: int = 0
    # Unnamed senders have no one usual interval, so their nulls may also be counted by each sender's own.
    null_at_most: int = 0
    same_for: int = 0
    sent_for: int = 0

    @property
    def usual(self) -> int:
        """The usual interval. Unnamed senders that share a channel have shorter gaps together than each has alone."""
        return min([self.interval, *self.shared_gaps]) if len(self.gaps) > 1 else self.interval

    def note_arrival(self, reading: Reading) -> None:
        """Learn how a device delivers, from any new reading of it."""
        if waited := reading.arrival - self.last_arrival.get(reading.device, reading.arrival):
            self.own_waits[reading.device].append(waited)
        self.last_arrival[reading.device] = reading.arrival

    def must_set_aside(self, reading: Reading) -> bool:
        """Its stamp is older than the newest valid reading, which arrived less than 5 s ago."""
        newest = self.newest_valid
        return newest is not None and reading.stamp < newest.stamp and reading.arrival - newest.arrival < 5 * SECOND

    def judge(self, reading: Reading, declared: int | None) -> None:
        """Work out how long a reading counts, and make it the last."""
        gaps = self.gaps[reading.device]
        last, latest = self.last, self.last_taken.get(reading.device, reading.taken)
        if reading.taken > latest:
            gaps.append(reading.taken - latest)
        elif last and last.device == reading.device and last.taken > reading.taken and last.stamp < reading.stamp:
            # A clock that runs backwards gives rising stamps to a backlog that comes newest first.
            gaps.append(last.taken - reading.taken)
        self.last_taken[reading.device] = max(latest, reading.taken)
        self.interval, self.is_declared = declared or _median(gaps), bool(declared)
        self.is_feed = self.is_feed or (len(gaps) >= 3 and self.interval <= 5 * MINUTE and not self.is_cuff)
        if self.last is None or self.is_cuff:
            reading.counts = at_most = self.interval
        else:
            gap, waited = reading.stamp - self.last.stamp, reading.arrival - self.last.arrival
            if passed := (gap if 0 < gap < waited else waited or abs(gap)):
                self.shared_gaps.append(passed)
            at_most = _counted(gap, waited, self.interval)
            reading.counts = at_most if len(self.gaps) == 1 else _counted(gap, waited, self.usual)
            if waited:
                self.waits.append(waited)
                self.covered.append(0)
            if self.covered:
                self.covered[-1] += reading.counts
        self.last, self.silent_since, self.sent_for = reading, reading.arrival, self.sent_for + reading.counts
        self.own_sent_for[reading.device] += at_most
        self.lags.append((reading.arrival, reading.arrival - reading.stamp))
        if reading.value is None:
            self.null_at_most = self.null_at_most * bool(self.null_for) + at_most
            self.null_for += reading.counts
            return
        same = self.newest_valid is not None and self.newest_valid.value == reading.value
        self.same_for = self.same_for * same + reading.counts
        self.newest_valid, self.null_for = reading, 0
        self.in_use |= reading.value not in UNUSED

    @property
    def patience(self) -> int:
        """The longest silence that need not be shown: 15 s from when the next reading or batch was due."""
        own = self.own_waits.get(self.last.device, ()) if self.last else ()
        due = max(_batch_wait(self.waits), _batch_wait(own))
        return max(max(due, self.interval) + 15 * SECOND, self.interval * 5 // 2)

    def awaits_second_batch(self, now: int) -> bool:
        """Whether its device's only delivery so far covered up to a minute, and the next is not yet 15 s overdue."""
        if self.last is None or self.null_for or self.last.device in self.own_waits:
            return False
        covered = self.own_sent_for[self.last.device]
        return covered <= 65 * SECOND and now - self.silent_since < covered + 15 * SECOND

    def lost_for(self, now: int) -> int:
        """How long ago its loss had to be shown. It is negative if that is still to come."""
        missing = now - self.silent_since + self.null_for
        if missing < 15 * SECOND or self.null_for >= 15 * SECOND:
            return missing - 15 * SECOND
        return missing - self.patience

    def within(self, counted: int) -> Iterator[Reading]:
        """The valid readings of the last so many counted milliseconds."""
        for reading in self.valid:
            counted -= reading.counts
            if counted < 0:
                return
            yield reading


def _median(gaps: Sequence[int]) -> int:
    return sorted(gaps)[(len(gaps) - 1) // 2] if gaps else SECOND


def _counted(gap: int, waited: int, usual: int) -> int:
    """For how long a reading counts, given the time since the last stamp and since the last arrival."""
    return min(gap, usual * 3 // 2) if gap > 0 else min(waited, usual)


def _batch_wait(waits: Sequence[int]) -> int:
    """The longest of these waits, up to a minute with jitter, if at least half of them were for a batch."""
    slow = [wait for wait in waits if wait > 2 * SECOND]
    return min(max(slow), 65 * SECOND) if slow and 2 * len(slow) >= len(waits) else 0


def in_all(readings: Iterable[Reading]) -> int:
    return sum(reading.counts for reading in readings)


def run_of(readings: Iterable[Reading], holds: Callable[[Reading], object]) -> int:
    """For how long something has held without a break, given the readings newest first."""
    return in_all(takewhile(holds, readings))
