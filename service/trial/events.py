"""The events that should have rung, by each kind of evidence, and how long an alarm system took to ring for them."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from alarms import Condition
from alarms.scoring import experts, measures
from alarms.scoring.comparison import Response
from alarms.scoring.measures import Label, Tally
from alarms.scoring.sides import Ringing, Side
from service.trial.stay import Stay

# An alarm system, as its alarms on any one limit.
System = Callable[[Side], Ringing]
# An alarm of ours that was on this long before the monitor's was for something earlier, and says nothing of delay.
_AHEAD_MS = 60_000


class Event(NamedTuple):
    """`delay` is in seconds, and None if nothing rang. Only a `timed` event began afresh, and so says how late."""

    time: int
    variable: str
    condition: Condition
    delay: float | None
    timed: bool = True
    seconds: float = 0
    text: str | None = None


def true_alarms(stay: Stay, system: System) -> Iterator[Event]:
    """The monitor's alarms that were labelled true."""
    return _events(stay, lambda side: measures.annotated(side, system(side), stay.labels or ()))


def sustained(stay: Stay, system: System) -> Iterator[Event]:
    """The times that a limit was passed for most of a minute, on every variable that has one."""
    return _events(stay, lambda side: measures.rule_labelled(side, system(side)))


def real_alarms(stay: Stay) -> Iterator[Event]:
    """The real monitor's alarms, of those that Quietward can judge."""
    for found in stay.matches:
        theirs, ours = found.theirs, found.ours
        if found.response is not Response.NOT_JUDGED and theirs.variable and theirs.condition:
            delay = found.delay if found.response is Response.RANG else None
            afresh = ours is not None and ours.raised_at >= theirs.start - _AHEAD_MS
            seconds = (theirs.end - theirs.start) / 1000
            yield Event(theirs.start, theirs.variable, theirs.condition, delay, afresh, seconds, theirs.text)


def expert_alarms(stay: Stay) -> Iterator[Event]:
    """The alarm of an experts' record, if they found it true."""
    if stay.judgement and stay.judgement.true:
        alarm = stay.judgement.alarm
        delay = 0 if experts.profile_rings(stay.outcome, alarm) else None
        yield Event(experts.ALARM_MS, "HR", experts.ALARMS[alarm], delay, timed=False, text=alarm)


def annotated(stay: Stay, labels: Sequence[Label]) -> Tally:
    """Quietward's alarms against these verdicts."""
    return Tally.total(measures.annotated(side, stay.outcome.ringing(side), labels) for side in stay.sides.values())


def _events(stay: Stay, score: Callable[[Side], Tally]) -> Iterator[Event]:
    for side in stay.sides.values():
        for catch in score(side).catches:
            yield Event(catch.time_on(side), side.variable, side.condition, catch.delay, catch.timed)
