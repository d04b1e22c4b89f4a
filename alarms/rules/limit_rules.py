"""The limit rules of one side of one channel, and what they find together."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from alarms.alarm import Alarm, Condition, Finding
from alarms.catalogue import Variable
from alarms.profiles import Confirmation
from alarms.rules.bounded import Bounded
from alarms.rules.conventional_monitor import Monitor
from alarms.rules.extreme import Apnoea, Crisis, Extreme
from alarms.rules.quiet import Bare, Confirmed, Unrecovered
from alarms.rules.reading import Evidence, LimitReading, Rule, Side
from alarms.rules.repeats import JITTER_MS, ExtremeRepeats, Repeats
from alarms.rules.worse import Worse, WorseRepeats
from alarms.saving import restored, saved

# Among findings of one priority, the first gives the reason.
_EVERY_SIDE: tuple[type[Rule], ...] = (
    Worse, WorseRepeats, Extreme, Confirmed, Bounded, ExtremeRepeats, Repeats, Unrecovered,
)  # fmt: skip
_SOME_SIDES: Mapping[tuple[str, Condition], tuple[type[Rule], ...]] = {
    ("ABP_S", Condition.HIGH): (Crisis,),
    ("RESP", Condition.LOW): (Apnoea,),
}
_CUFF: tuple[type[Rule], ...] = (Worse, Extreme, Bounded)
# The readings that guarantee 5 looks back on.
_LAST_TEN = 2**10 - 1


def strongest(findings: Iterable[Finding | None]) -> Finding | None:
    """The finding of the highest priority. One that makes an alarm sound again gives the reason, if there is one."""
    found = list(filter(None, findings))
    if len(found) <= 1:
        return found[0] if found else None
    best = max(found, key=lambda finding: finding.priority.rank)
    return next((each._replace(priority=best.priority) for each in found if each.sounds_again), best)


class LimitRules:
    """It exists from a reading beyond the limit until no rule remembers that.

    It `holds` the alarm if any rule found something at the last reading. `extremes` has a bit for each of the last ten
    readings that was extreme. `clock` is the time that it has counted, and `beyond_at` when a reading was last beyond.
    """

    __slots__ = ("beyond_at", "clock", "extremes", "holds", "limit", "members", "monitor")

    def __init__(self, side: Side, guaranteed: bool) -> None:
        self.members, self.monitor = rules_for(side.variable, side.condition, guaranteed), Monitor()
        self.limit, self.holds = side.limit, False
        self.clock, self.beyond_at, self.extremes = 0, -1, 0

    @property
    def is_beyond(self) -> bool:
        return self.beyond_at == self.clock

    @property
    def is_spent(self) -> bool:
        """Whether no rule remembers anything, so that these rules can be dropped."""
        return not self.holds and self.clock - self.beyond_at > Repeats.window_ms + JITTER_MS

    def judge(
        self,
        side: Side,
        value: float,
        ms: int,
        level: float,
        evidence: Evidence,
        tuning: Confirmation,
        alarm: Alarm | None,
    ) -> tuple[LimitReading, Finding | None]:
        """Ask every rule about a reading."""
        depth, extreme, is_loosened = side.depth(value), side.is_extreme(value), side.depth(self.limit) < 0
        level_depth = side.depth(level) if level == level else depth
        self.clock, self.limit = self.clock + ms, side.limit
        self.beyond_at = self.clock if depth > 0 else self.beyond_at
        self.extremes = (self.extremes << 1 | extreme) & _LAST_TEN
        reading = LimitReading(
            side, value, ms, self.clock, level, depth, level_depth, extreme, evidence, tuning, alarm, is_loosened
        )
        finding = strongest([rule.judge(reading) for rule in self.members])
        self.holds = finding is not None
        return reading, finding

    def hear_pulse(self) -> None:
        for rule in self.members:
            if isinstance(rule, Worse):
                rule.hear_pulse()

    def save(self) -> list[Any]:
        rules = {type(rule).__name__: saved(rule) for rule in self.members}
        return [self.limit, self.holds, self.clock, self.beyond_at, self.extremes, saved(self.monitor), rules]

    def restore(self, state: Sequence[Any]) -> None:
        limit, self.holds, self.clock, self.beyond_at, self.extremes, monitor, rules = state
        self.limit = self.limit if limit is None else limit
        self.monitor = restored(Monitor, monitor)
        self.members = [restored(type(rule), rules.get(type(rule).__name__, ())) for rule in self.members]


def rules_for(variable: Variable, condition: Condition, guaranteed: bool) -> list[Rule]:
    kinds = (*_SOME_SIDES.get((variable.name, condition), ()), *_EVERY_SIDE) if guaranteed else (Bare,)
    return [kind() for kind in (kinds if variable.block else _CUFF)]
