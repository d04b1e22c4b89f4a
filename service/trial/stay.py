"""What a trial knows of one patient. A recording gives this, and so can the stored data of a ward."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from alarms import Alarm, Condition
from alarms.scoring import comparison
from alarms.scoring.calls import Sounding
from alarms.scoring.comparison import LoggedAlarm, Match, Response
from alarms.scoring.sides import Side, Trace
from service.wire import times
from service.wire.documents import Document


@dataclass(frozen=True)
class Stay:
    """The signals and limits, Quietward's alarms and calls, and the real monitor's `log`, if there is one."""

    trace: Trace
    alarms: Sequence[Alarm]
    calls: Sequence[Sounding]
    log: Sequence[LoggedAlarm] | None = None

    @cached_property
    def sides(self) -> dict[tuple[str, Condition], Side]:
        return {(side.variable, side.condition): side for side in self.trace.sides()}

    @cached_property
    def matches(self) -> list[Match]:
        """What became of each of the real monitor's alarms, its technical ones aside."""
        return [self.match(alarm) for alarm in self.log or () if not alarm.technical]

    @cached_property
    def extra_alarms(self) -> list[Alarm]:
        return [] if self.log is None else comparison.extra_alarms(self.log, self.alarms)

    def match(self, theirs: LoggedAlarm) -> Match:
        if not theirs.is_within(self.trace.start, self.trace.end):
            return Match(theirs, Response.NOT_JUDGED)
        return comparison.match(theirs, self.alarms, self.sides, self.trace.catalogue)

    def place(self, time: int) -> Document:
        """How the findings name a moment of this stay."""
        return {"recording": self.trace.name, "time": clock_time(self.trace, time)}


def clock_time(trace: Trace, time: int) -> float | str:
    """A time as the recording gives it, and so as a label would: RFC 3339 if it has dates, and otherwise seconds."""
    return times.text(time) if trace.dated else time / 1000
