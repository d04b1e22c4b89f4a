"""A recording put through the pipeline that rings on the ward."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import pairwise

import numpy as np

from alarms.alarm import Alarm, Condition, Event
from alarms.catalogue import STANDARD, Catalogue
from alarms.checker import Broken, Checker, Sample
from alarms.filter_stage import Batch
from alarms.patient import Patient, Plan
from alarms.profiles import Profile, Site
from alarms.row import Row
from alarms.scoring.calls import Sounding, calls, soundings
from alarms.scoring.columns import Column, Scratch
from alarms.scoring.sides import SCORED, LimitChange, Runs, Side, Trace

_BATCH_ROWS = 2000
LIMIT_KINDS = ("scored", "pulse", "heart_rate_0", "other_variables")


@dataclass(frozen=True, slots=True)
class ProfileRun:
    """What a profile made of a recording.

    `alarms` are in their final state, and `filtered` has the estimates of the scored variables for each row.
    `broken` lists the guarantees that were broken, and is None if they were not checked.
    """

    alarms: Sequence[Alarm]
    calls: Sequence[Sounding]
    broken: Sequence[Broken] | None
    filtered: Mapping[str, Column]

    def kinds(self) -> Counter[str]:
        """The alarms by kind: a technical condition, or one of `LIMIT_KINDS`."""
        return Counter(map(_kind, self.alarms))


def limit_alarms(alarms: Sequence[Alarm], side: Side) -> Runs:
    """The alarms on one side. The pulse's count as the heart rate's, for which it stands in."""
    return _positions(alarms, side, ("HR", "PULSE") if side.variable == "HR" else (side.variable,), side.condition)


def sensor_faults(alarms: Sequence[Alarm], side: Side) -> Runs:
    """The faults of the sensor that measures a side's variable."""
    sensor = STANDARD[side.variable].sensor
    return _positions(alarms, side, [each.name for each in STANDARD if each.sensor == sensor], Condition.SENSOR_FAULT)


def _positions(alarms: Sequence[Alarm], side: Side, variables: Sequence[str], condition: Condition) -> Runs:
    spans = []
    for alarm in alarms:
        if alarm.variable in variables and alarm.condition is condition:
            start = side.position(alarm.raised_at)
            end = len(side.raw) if alarm.cleared_at is None else side.position(alarm.cleared_at)
            spans.append((start, max(end, start + 1)))
    return Runs.of(spans)


def _kind(alarm: Alarm) -> str:
    if alarm.condition not in (Condition.LOW, Condition.HIGH):
        return alarm.condition.value
    scored, pulse, zero, others = LIMIT_KINDS
    if alarm.variable == "PULSE":
        return pulse
    if alarm.variable == "HR" and alarm.value == 0:
        return zero
    return scored if alarm.variable in SCORED else others


class _Bed:
    """One profile's patient, with what has come of them so far."""

    def __init__(self, name: str, profile: Profile, catalogue: Catalogue, check: bool) -> None:
        self.patient = Patient(name, Site(catalogue, {profile.name: profile}, profile.name))
        self._checker = Checker(profile.limits, catalogue) if check and profile.guaranteed else None
        self._alarms: dict[str, Alarm] = {}
        self._soundings: list[Sounding] = []

    def set_limits(self, change: LimitChange) -> None:
        limits = {change.variable: asdict(change.limits)}
        self.patient.set_limits(limits)
        if self._checker:
            self._checker.set_limits(limits)

    def judge(self, plan: Plan, batch: Batch, samples: Sequence[tuple[int, Sample]]) -> None:
        """Judge these samples, and note what came of them. The checker is told of each in turn."""
        if self._checker is None:
            self.patient.judge(plan, batch)
            self._take_events()
            return
        for planned, (arrival, sample) in zip(plan, samples, strict=True):
            while (due := self.patient.deadline()) is not None and due < arrival:
                self.patient.tick(due)
                self._checker.observe(due, events=self._take_events())
            self.patient.judge([planned], batch)
            self._checker.observe(arrival, sample, self._take_events())

    def _take_events(self) -> list[Event]:
        events = self.patient.take_events()
        self.patient.take_monitor_alarms()
        self._alarms.update((event.alarm.id, event.alarm) for event in events)
        self._soundings += soundings(events)
        return events

    def outcome(self, filtered: Mapping[str, Column]) -> ProfileRun:
        broken = self._checker.broken if self._checker else None
        return ProfileRun(list(self._alarms.values()), calls(self._soundings), broken, filtered)


def run(
    trace: Trace, profiles: Sequence[Profile], catalogue: Catalogue = STANDARD, check: bool = False
) -> list[ProfileRun]:
    """The outcome of each profile, all under the trace's limits. They must have the same filters, which run once.

    With `check`, those that have the guarantees are held to them, which takes several times as long.
    """
    if any(profile.filters != profiles[0].filters for profile in profiles):
        raise ValueError("profiles that run together must have the same filters")
    beds = [_Bed(trace.name, replace(each, limits=trace.limits), catalogue, check) for each in profiles]
    filtered = {name: Scratch(trace.buffer()) for name in SCORED if name in trace.values}
    for start, end, changes in _stretches(trace):
        samples = _samples(trace, start, end)
        levels: list[float] | None = None
        for bed in beds:
            for change in changes:
                bed.set_limits(change)
            rows = [Row(each.time, arrival, dict(each.values), interval=trace.interval) for arrival, each in samples]
            batch = Batch()
            plan = bed.patient.plan(rows, batch)
            if levels is None:
                batch.run()
                levels = batch.levels
            batch.levels = levels
            bed.judge(plan, batch, samples)
        for name, estimates in filtered.items():
            estimates.extend([row.filtered.get(name, np.nan) for row in rows])
    return [bed.outcome(filtered) for bed in beds]


def _stretches(trace: Trace) -> Iterator[tuple[int, int, list[LimitChange]]]:
    """The rows in batches, each with the changes of limits that come before it."""
    changes: dict[int, list[LimitChange]] = {}
    times = np.array([change.time for change in trace.changes], np.int64)
    rows = sum((np.searchsorted(clock, times) for _, clock in trace.blocks()), np.zeros_like(times))
    for row, change in zip(rows.tolist(), trace.changes, strict=True):
        changes.setdefault(row, []).append(change)
    for start, end in pairwise(sorted({*range(0, len(trace.times), _BATCH_ROWS), *changes, len(trace.times)})):
        yield start, end, changes.get(start, [])


def _samples(trace: Trace, start: int, end: int) -> list[tuple[int, Sample]]:
    """These rows as they were sent, each after its time of arrival."""
    columns = (np.where(np.isnan(part := each[start:end]), np.array(None), part) for each in trace.values.values())
    rows = zip(*(each.tolist() for each in columns), strict=True)
    samples = [dict(zip(trace.values, row, strict=True)) for row in rows]
    for name, unsent in trace.unsent.items():
        for row in np.flatnonzero(unsent[start:end]).tolist():
            del samples[row][name]
    stamps = (trace.times if trace.stamps is None else trace.stamps)[start:end].tolist()
    sent = (Sample(stamp, values, interval=trace.interval) for stamp, values in zip(stamps, samples, strict=True))
    return list(zip(trace.times[start:end].tolist(), sent, strict=True))
