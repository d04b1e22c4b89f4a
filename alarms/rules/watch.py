"""The limit rules of one side of one variable from one source, and what they find together."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from alarms.alarm import Condition, Finding, Priority, Source
from alarms.catalogue import Variable
from alarms.rules.bounded import Bounded
from alarms.rules.extreme import Apnoea, Crisis, Extreme, Followed
from alarms.rules.monitor import Monitor
from alarms.rules.quiet import Bare, Confirmed, Unrecovered
from alarms.rules.reading import Reading, Rule, Side
from alarms.rules.repeats import ExcusedRepeats, ExtremeRepeats, Repeats, Tally
from alarms.rules.worse import Worse, WorseRepeats

# Among findings of one priority, the first gives the reason.
_EVERY_SIDE: tuple[type[Rule], ...] = (
    Worse, WorseRepeats, Extreme, Confirmed, Bounded, ExtremeRepeats, Repeats, ExcusedRepeats, Unrecovered,
)  # fmt: skip
_SOME_SIDES: Mapping[tuple[str, Condition], tuple[type[Rule], ...]] = {
    ("HR", Condition.LOW): (Followed,),
    ("HR", Condition.HIGH): (Followed,),
    ("ABP_S", Condition.HIGH): (Crisis,),
    ("RESP", Condition.LOW): (Apnoea,),
}
_CUFF: tuple[type[Rule], ...] = (Worse, Extreme, Bounded)
# The readings that guarantee 5 looks back on.
_LAST_TEN = 2**10 - 1


def strongest(findings: Iterable[Finding | None]) -> Finding | None:
    """The finding of the highest priority. One that makes an alarm sound again is never hidden by another."""
    best = None
    for finding in findings:
        if finding is None:
            continue
        if best is None:
            best = finding
        elif finding.priority.rank > best.priority.rank:
            best = finding._replace(worse_than=finding.worse_than or best.worse_than)
        elif finding.worse_than and not best.worse_than:
            best = finding._replace(priority=best.priority)
    return best


class Watch:
    """It exists from a reading beyond the limit until the rules have forgotten that.

    `finding` is what the rules made of the last reading, and `excuse` why another sensor blames that on this one.
    `extremes` has a bit for each of the last ten readings that was extreme, and `beyond` says if the last was beyond.
    A `dormant` watch only remembers past runs, and readings inside the limit are nothing to it.
    """

    __slots__ = ("beyond", "dormant", "excuse", "extremes", "finding", "monitor", "rules")

    def __init__(self, variable: Variable, condition: Condition, guaranteed: bool) -> None:
        kinds = (*_SOME_SIDES.get((variable.name, condition), ()), *_EVERY_SIDE) if guaranteed else (Bare,)
        self.rules: dict[type, Any] = {kind: kind() for kind in (kinds if variable.block else _CUFF)}
        self.monitor = Monitor()
        self.finding: Finding | None = None
        self.excuse: str | None = None
        self.extremes = 0
        self.beyond = self.dormant = False

    def rest(self) -> None:
        """Become dormant, if nothing is going on."""
        if self.finding or self.excuse or self.extremes or self.monitor.run or self.monitor.since is not None:
            return
        if not any(
            rule.running if isinstance(rule, Tally) else getattr(rule, "score", 0) for rule in self.rules.values()
        ):
            self.dormant = True
            self._renew()

    def is_spent(self, clock: int) -> bool:
        """Whether a new watch would do as well."""
        return self.dormant and not any(
            rule.remembers(clock) for rule in self.rules.values() if isinstance(rule, Tally)
        )

    def judge(self, reading: Reading, armed: bool) -> None:
        """Ask every rule. Unless `armed` they only count, and hold an alarm that is on."""
        excuse, self.dormant = reading.evidence.excuse, False
        if self.excuse and reading.depth <= 0:
            # The run was the sensor's fault to its end, and is no head start for the next.
            self.rules[Confirmed] = Confirmed()
        finding = strongest([rule.judge(reading) for rule in self.rules.values()])
        if self.excuse and self.finding and self.finding.detail and not excuse and reading.depth > 0:
            # The evidence has gone, so the fault becomes the limit alarm that it stood in for.
            finding = strongest([finding, self.finding._replace(value=reading.value, worse_than=None)])
        self.finding, self.excuse = finding if armed or reading.alarm else None, excuse
        self.beyond = armed and reading.depth > 0 and not excuse
        self.extremes = (self.extremes << 1 | (reading.extreme and not excuse)) & _LAST_TEN
        if finding and finding.detail and Unrecovered in self.rules:
            # Raw readings can ring before the estimate has left the normal range, and that is no recovery.
            self.rules[Unrecovered].inside = 0.0

    def alarm_ended(self, priority: Priority) -> None:
        """Count afresh towards the next alarm, except what is more urgent than this one ever was."""
        self.finding = None
        self._renew()
        for rule in self.rules.values():
            if isinstance(rule, Tally) and rule.runs and rule.priority.rank <= priority.rank:
                rule.heard_until = rule.runs[-1][1]

    def _renew(self) -> None:
        self.rules = {kind: rule if isinstance(rule, Tally) else kind() for kind, rule in self.rules.items()}

    def limit_loosened(self, side: Side, last: float) -> None:
        """Forget what only the old limit counted, so that an alarm which the new one does not support ends at once."""
        if side.sign * (last - side.limit) > 0:
            return
        for kind, rule in self.rules.items():
            if isinstance(rule, Tally):
                rule.keep_beyond(side)
            elif kind is not Worse:
                self.rules[kind] = kind()
        if Unrecovered in self.rules:
            self.rules[Unrecovered].calm = float("inf")
        self.beyond = False

    def save(self) -> list[Any]:
        rules = {kind.__name__: _state(rule) for kind, rule in self.rules.items() if rule != kind()}
        finding = self.finding and list(self.finding)
        return [self.dormant, self.beyond, self.extremes, self.excuse, finding, _state(self.monitor), rules]

    def restore(self, state: list[Any]) -> None:
        self.dormant, self.beyond, self.extremes, self.excuse, finding, monitor, rules = state
        if finding:
            priority, onset, value, limit, detail, source, worse_than = finding
            self.finding = Finding(Priority(priority), onset, value, limit, detail, Source(source), worse_than)
        self.monitor = Monitor(*monitor)
        self.rules = {kind: kind(*map(_copied, rules.get(kind.__name__, ()))) for kind in self.rules}


def _state(rule: Any) -> list[Any]:
    return [_copied(getattr(rule, field.name)) for field in fields(rule)]


def _copied(value: Any) -> Any:
    return list(value) if isinstance(value, list) else value
