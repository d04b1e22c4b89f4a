"""What a limit rule is given: one valid reading, seen from one side of its limits."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from alarms.alarm import Alarm, Condition, Finding, Priority, Source
from alarms.cadence import Cadence
from alarms.catalogue import Variable
from alarms.profiles import Confirmation


class Side(NamedTuple):
    """The low or the high limit of a variable. `sign` makes a value that is beyond it positive."""

    variable: Variable
    condition: Condition
    sign: int
    limit: float
    extreme: float | None

    def is_extreme(self, value: float) -> bool:
        return self.extreme is not None and self.sign * (value - self.extreme) > 0

    def beyond(self, limit: float | None) -> str:
        """A limit in words, such as "under 90"."""
        return f"{'over' if self.sign > 0 else 'under'} {limit:g}"


class Evidence(NamedTuple):
    """What the patient's other readings say of this one."""

    # Why it is the sensor's fault and not the patient's.
    excuse: str | None = None
    # The pulse has moved with the heart rate.
    followed: bool = False
    # The oximeter's pulse has left the heart rate.
    doubtful: bool = False
    # There is a pulse between systole and diastole, or nothing to say otherwise.
    pulsatile: bool = True
    # A valid SpO2 is within its limits.
    saturated: bool = False


@dataclass(slots=True)
class Reading:
    """A valid reading. `depth` and `level_depth` say how far it and its estimate are beyond the limit.

    `at` is its place on the patient's timeline. Rules count by `clock`, which no step of a sender's clock disturbs,
    and `weight` is the time that the reading stands for. `level` is NaN where there is no estimate.
    """

    side: Side
    at: int
    clock: int
    weight: int
    after_gap: bool
    cadence: Cadence
    value: float
    level: float
    depth: float
    level_depth: float
    extreme: bool
    evidence: Evidence
    tuning: Confirmation
    alarm: Alarm | None

    @property
    def arrest(self) -> bool:
        return self.value == 0 and self.side.variable.name == "HR" and not self.evidence.excuse

    @property
    def lead_off(self) -> bool:
        """Whether it is a heart rate of 0 with a circulation. Any other excuse may be a pulse that lags the heart."""
        return self.value == 0 and self.side.variable.name == "HR" and self.evidence.excuse is not None

    def run_since(self, since: int | None, holds: bool) -> int | None:
        """The start of the unbroken run in which something holds, given its start at the reading before."""
        if not holds:
            return None
        return self.clock if since is None or self.after_gap else since

    def has_lasted(self, since: int | None, bound: int) -> bool:
        """Whether a run must ring now to do so within `bound`. A cuff's one reading is a run of any length."""
        if since is None:
            return False
        return self.side.variable.block is None or self.cadence.due(self.clock - since, bound)

    def finding(self, priority: Priority, since: int | None, why: str | None, source: Source = Source.RAW) -> Finding:
        """A finding with the present value. In `why`, {} stands for how long it has lasted."""
        lasted = 0 if since is None else self.clock - since
        limit = self.side.extreme if priority is Priority.HIGH and self.extreme else self.side.limit
        how_long = f"for {round((lasted + self.weight) / 1000)} s" if lasted else "in one reading"
        return Finding(priority, self.at - lasted, self.value, limit, why and why.format(how_long), source)


class Rule(Protocol):
    """A rule on one side of one variable. It is a dataclass whose fields are its whole state."""

    def judge(self, reading: Reading) -> Finding | None: ...
