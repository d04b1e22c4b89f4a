"""What a limit rule is given: one valid reading, seen from one side of its limits."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from alarms.alarm import Alarm, Condition, Finding, Priority, Source
from alarms.catalogue import Variable
from alarms.durations import has_lasted
from alarms.profiles import Confirmation


@dataclass(frozen=True, slots=True)
class Side:
    """The low or the high limit of a variable. `sign` is 1 for the high one, and -1 for the low.

    The pulse `stands_in` on a side where it has no limit of its own, and takes the heart rate's while that is absent.
    """

    variable: Variable
    condition: Condition
    sign: int
    limit: float
    extreme: float | None
    stands_in: bool = False

    def depth(self, value: float) -> float:
        """How far a value is beyond the limit. It is negative inside."""
        return self.sign * (value - self.limit)

    def is_extreme(self, value: float) -> bool:
        return self.extreme is not None and self.sign * (value - self.extreme) > 0

    def beyond(self, limit: float | None) -> str:
        """A limit in words, such as "under 90"."""
        return f"{'over' if self.sign > 0 else 'under'} {limit:g}"


class Evidence(NamedTuple):
    """What the patient's other readings say of this one. `cross_checks.py` works it out."""

    # The condition under which it rings at medium priority, where it would have been high.
    lowered_to: Condition | None = None
    # What else it may be, such as "a loose lead". That slows the quiet rule, and is added to the alarm's words.
    doubt: str | None = None
    # The oximeter shows a pulse, or the pulse has moved with the heart rate.
    has_pulse: bool = False
    is_followed: bool = False
    # There is a pulse between systole and diastole, or nothing to say otherwise.
    is_pulsatile: bool = True


@dataclass(slots=True)
class LimitReading:
    """A value and the milliseconds for which it counts. No rule sees a stamp, so no gap or step breaks a run.

    `clock` is the sum of all that has been counted, this reading included. `depth` and `level_depth` say how far the
    value and its estimate are beyond the limit, and `level` is NaN where there is no estimate. `alarm` is the one that
    is on for this side. `is_loosened` says that the limit has been loosened since the reading before.
    """

    side: Side
    value: float
    ms: int
    clock: int
    level: float
    depth: float
    level_depth: float
    extreme: bool
    evidence: Evidence
    tuning: Confirmation
    alarm: Alarm | None
    is_loosened: bool

    def has_lasted(self, run_ms: int, bound_ms: int) -> bool:
        """Whether a run that includes this reading must ring. For a cuff, one reading is enough."""
        return run_ms > 0 and (self.side.variable.block is None or has_lasted(run_ms, bound_ms, self.ms))

    def finding(self, priority: Priority, run_ms: int, why: str | None, source: Source = Source.RAW) -> Finding:
        """A finding with the present value. In `why`, {} stands for how long it has lasted."""
        lasted_ms = max(run_ms - self.ms, 0) if self.side.variable.block else 0
        limit = self.side.extreme if priority is Priority.HIGH and self.extreme else self.side.limit
        how_long = f"for {round(run_ms / 1000)} s" if lasted_ms else "in one reading"
        return Finding(priority, lasted_ms, self.value, limit, why and why.format(how_long), source)

    def holding(self) -> Finding | None:
        """A finding that keeps an alarm on, and raises none."""
        return Finding(Priority.LOW, value=self.value, only_holds=True) if self.alarm else None


class Rule(Protocol):
    """A rule on one side of one channel. It is a dataclass whose fields are its whole state."""

    def judge(self, reading: LimitReading) -> Finding | None: ...
