"""What other values of the costliest limits would have given, found by running the recordings again."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from alarms import Condition, Limits, Profile
from alarms.scoring.sides import Trace
from service.offline.evaluation.cases import Case
from service.offline.evaluation.study import Job, Results
from service.trial.findings import costliest_limits
from service.trial.period import Period
from service.trial.stay import OtherLimit, Stay

# Each value costs one more run of all the recordings.
_LIMITS_TRIED = 3
# In the variable's margins, so that SpO2 90 is tried at 88 and 86, and HR 120 at 126 and 132.
_STEPS = (2, 4)


def try_other_limits(
    stays: Sequence[Stay], period: Period, profile: Profile, run: Callable[[list[Job]], Results]
) -> Iterator[OtherLimit]:
    limits = [each for each in costliest_limits(stays, period) if any(each in stay.sides for stay in stays)]
    for variable, condition in limits[:_LIMITS_TRIED]:
        margin = stays[0].trace.catalogue[variable].margin
        for change in (steps * margin * (1 if condition is Condition.HIGH else -1) for steps in _STEPS):
            try:
                traces = [_moved(stay.trace, variable, condition, change) for stay in stays]
            except ValueError:
                # No patient can have such a value.
                continue
            jobs = [Job(Case(trace), [profile], whole=True) for trace in traces]
            results = run(jobs)
            outcomes = {job.case.trace.name: results.stay(profile.name, job.case).outcome for job in jobs}
            yield OtherLimit(variable, condition, change, outcomes)


def _moved(trace: Trace, variable: str, condition: Condition, change: float) -> Trace:
    """The trace with one limit moved by the same amount wherever it is on."""

    def moved(name: str, limits: Limits) -> Limits:
        value = getattr(limits, condition.value)
        if name != variable or value is None:
            return limits
        if condition is Condition.LOW and value + change <= trace.catalogue[name].range[0]:
            raise ValueError("nothing could be below this limit")
        return limits.changed({condition.value: value + change}, trace.catalogue[name])

    changes = [each._replace(limits=moved(each.variable, each.limits)) for each in trace.changes]
    return replace(trace, limits={name: moved(name, each) for name, each in trace.limits.items()}, changes=changes)
