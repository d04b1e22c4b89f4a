"""Which other limits are worth trying, and what a patient's readings give under one. Each try is a whole run."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from alarms import Alarm, Condition, Limits
from alarms.scoring import pipeline
from alarms.scoring.calls import Sounding
from alarms.scoring.comparison import LIMIT_CONDITIONS
from alarms.scoring.sides import Trace
from service.trial.period import Period
from service.trial.stay import Rerun, Stay
from service.trial.summary import Limit, Signals, sustained

_LIMITS_TRIED = 3
# In the variable's margins, so that SpO2 90 is tried at 88 and 86, and HR 120 at 126 and 132.
_STEPS = (2, 4)


def costliest_limits(stays: Sequence[Stay], period: Period) -> list[Limit]:
    """The limits that began calls, those with most first."""
    limits = Counter(
        (call.variable, call.condition)
        for stay in stays
        for call in stay.calls
        if call.variable and call.condition in LIMIT_CONDITIONS and call.at in period
    )
    return [limit for limit, _ in limits.most_common()]


def changes_to_try(stays: Sequence[Stay], period: Period) -> Iterator[tuple[Limit, float]]:
    """Two looser values of each of the costliest limits, as far as any patient could be beyond them."""
    limits = [each for each in costliest_limits(stays, period) if any(each in stay.summary.limits for stay in stays)]
    for limit in limits[:_LIMITS_TRIED]:
        variable, values = stays[0].catalogue[limit[0]], [v for s in stays for v in s.summary.limits.get(limit, ())]
        for change in (steps * variable.margin * (1 if limit[1] is Condition.HIGH else -1) for steps in _STEPS):
            if all(variable.range[0] < value + change <= variable.range[1] for value in values):
                yield limit, change


def with_limit_moved(trace: Trace, limit: Limit, change: float) -> Trace:
    """The trace with one limit moved by the same amount wherever it is on."""
    variable, side = limit[0], limit[1].value

    def moved(name: str, limits: Limits) -> Limits:
        value, (lowest, highest) = getattr(limits, side), trace.catalogue[variable].range
        if name != variable or value is None:
            return limits
        return limits.changed({side: min(max(value + change, lowest), highest)}, trace.catalogue[name])

    changes = [each._replace(limits=moved(each.variable, each.limits)) for each in trace.changes]
    return replace(trace, limits={name: moved(name, each) for name, each in trace.limits.items()}, changes=changes)


def rerun(signals: Signals, limit: Limit, alarms: Sequence[Alarm], calls: Sequence[Sounding]) -> Rerun:
    """`signals` have the present limits, so that their violations show what these alarms give up."""
    sides = [signals.sides[limit]] if limit in signals.sides else []
    return Rerun(calls, list(sustained(sides, lambda side: pipeline.limit_alarms(alarms, side))))
