"""The events that should have rung, by each kind of evidence, and how long Quietward took to ring for them."""

from collections.abc import Iterator, Sequence

from alarms.scoring import experts, measures, pipeline
from alarms.scoring.comparison import Response
from alarms.scoring.measures import Label, Tally
from alarms.scoring.sides import Side
from service.trial.stay import AROUND_LABEL_MS, Stay
from service.trial.summary import Event, events_of

# An alarm of ours that was on this long before the monitor's was for something earlier, and says nothing of delay.
_AHEAD_MS = 60_000


def true_alarms(stay: Stay) -> Iterator[Event]:
    """The monitor's alarms that were labelled true."""
    for side, tally in _scored(stay, stay.labels or ()):
        yield from events_of(side, tally.catches)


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
        delay = 0 if experts.profile_rings(stay.alarms, alarm) else None
        yield Event(experts.ALARM_MS, "HR", experts.ALARMS[alarm], delay, timed=False, text=alarm)


def annotated(stay: Stay, labels: Sequence[Label]) -> Tally:
    """Quietward's alarms against these verdicts."""
    return Tally.total(tally for _, tally in _scored(stay, labels))


def _scored(stay: Stay, labels: Sequence[Label]) -> Iterator[tuple[Side, Tally]]:
    # Only the readings around the labels may be there, and an alarm far from those would seem to be on the next one.
    windows = ((label.time - AROUND_LABEL_MS, label.time + AROUND_LABEL_MS) for label in labels)
    near = list({alarm.id: alarm for window in windows for alarm in stay.ours.on_between(*window)}.values())
    for side in stay.around_labels.sides.values() if labels else ():
        yield side, measures.annotated(side, pipeline.limit_alarms(near, side), labels)
