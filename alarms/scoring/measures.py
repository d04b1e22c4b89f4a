"""The measures of limit alarms. Each scores one side's alarms into a tally, and tallies add up."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from alarms.alarm import Condition
from alarms.scoring.baselines import monitor
from alarms.scoring.columns import Column, pick
from alarms.scoring.sides import VALIDATION, Runs, Side, runs

# Borowski, Siebig, Wrede and Imhoff 2011, sections 4 and 5.1, in seconds. A variable that is not named has the
# paper's times for a pressure.
_DETECTION, _DETECTION_OF = 60, {"HR": 30}
_SUPPRESSION = 60
_RELEVANT_ADVISORY, _RELEVANT_ADVISORY_OF = 10, {"HR": 5, "SpO2": 15}

# The rule labels, in seconds too. A reading counts for the whole seconds until the next, so 1 on a 1.024 s feed.
_MINUTE = 60
_SUSTAINED, _TRANSIENT, _TRANSIENT_AROUND, _FRESH_BEFORE = 45, 20, 30, 20
_TRUE_EVENT = 30


class Verdict(StrEnum):
    TRUE = "true"
    FALSE = "false"
    ADVISORY = "advisory"


class Label(NamedTuple):
    """A monitor's alarm, and what it was judged to be. `seconds` is its length, if that was noted.

    An `extra` alarm is one that only Quietward rang. Its verdict counts towards neither sensitivity nor reduction.
    """

    time: int
    variable: str
    condition: Condition
    verdict: Verdict
    seconds: float | None = None
    reviewer: str = ""
    extra: bool = False


def combined(labels: Iterable[Label]) -> list[Label]:
    """One label for each alarm: of each reviewer's last verdict on it, the most serious."""
    latest = {(label.time, label.variable, label.condition, label.reviewer): label for label in labels}
    seriousness = [Verdict.FALSE, Verdict.ADVISORY, Verdict.TRUE]
    ranked = sorted(latest.values(), key=lambda label: (label.time, seriousness.index(label.verdict)))
    return list({(label.time, label.variable, label.condition): label for label in ranked}.values())


class Catch(NamedTuple):
    """An event that should ring: its position, and the seconds until it did. `timed` ones count towards delay."""

    position: int
    delay: float | None
    timed: bool = True
    # A label's own time, which may lie between two readings.
    time: int | None = None

    def time_on(self, side: Side) -> int:
        return side.times[min(self.position, len(side.times) - 1)] if self.time is None else self.time


@dataclass(slots=True)
class Tally:
    """Counts, of which each measure fills in its own. A nuisance is a monitor alarm that should not have rung."""

    catches: list[Catch] = field(default_factory=list)
    caught_as_faults: int = 0
    nuisances: int = 0
    suppressed: int = 0
    excluded: int = 0
    alarms: int = 0
    monitor_alarms: int = 0
    false_alarms: int = 0
    unlabelled: int = 0
    while_off: int = 0
    readings: int = 0
    monitor_readings: int = 0

    @classmethod
    def total(cls, tallies: Iterable["Tally"]) -> "Tally":
        total = cls()
        for tally in tallies:
            for name in (each.name for each in fields(cls)):
                setattr(total, name, getattr(total, name) + getattr(tally, name))
        return total

    @property
    def caught(self) -> int:
        return sum(catch.delay is not None for catch in self.catches)

    @property
    def sensitivity(self) -> float | None:
        return share(self.caught, len(self.catches))

    @property
    def reduction(self) -> float | None:
        return share(self.suppressed, self.nuisances)

    def delay(self, percentile: float) -> float | None:
        delays = [catch.delay for catch in self.catches if catch.timed and catch.delay is not None]
        return float(np.percentile(delays, percentile)) if delays else None


def share(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def annotated(side: Side, ours: Runs, labels: Iterable[Label], off: Sequence[tuple[int, int]] = ()) -> Tally:
    """The paper's measure: `sensitivity` is its SE, and `reduction` its FARR.

    Our alarms count against a false alarm even while the monitor's were `off`, as staff turn them off in answer to
    one. Outside those periods, ours with no labelled alarm within a minute are counted as `unlabelled`.
    """
    true: list[int] = []
    false: list[int] = []
    own = combined(label for label in labels if (label.variable, label.condition) == (side.variable, side.condition))
    for label in own:
        if not label.extra:
            (true if _relevant(side, label) else false).append(label.time)
    detection, suppression = _DETECTION_OF.get(side.variable, _DETECTION) * 1000, _SUPPRESSION * 1000

    def first_on(time: int, tolerance: int) -> int | None:
        # From the reading before, as on a slow feed that one stands until the next.
        first, last = (side.position(moment + 1) - 1 for moment in (time, time + tolerance))
        return ours.first_on(max(first, 0), last)

    tally = Tally(alarms=len(ours.starts))
    for time in true:
        on = first_on(time, detection)
        delay = None if on is None else max(side.times[on] - time, 0) / 1000
        tally.catches.append(Catch(side.position(time), delay, time=time))
    for time in false:
        if any(other - suppression <= time <= other + detection for other in true):
            tally.excluded += 1
        else:
            tally.nuisances += 1
            tally.suppressed += first_on(time, suppression) is None
    labelled = np.array([label.time for label in own])
    for time in pick(side.times, ours.starts[ours.starts < len(side.times)]).tolist():
        if any(start <= time <= end for start, end in off):
            tally.while_off += 1
        else:
            tally.unlabelled += not (abs(labelled - time) <= suppression).any()
    return tally


def _relevant(side: Side, label: Label) -> bool:
    """Whether an alarm is true. An advisory one is, if the readings stayed beyond the limit for long enough."""
    if label.verdict is not Verdict.ADVISORY:
        return label.verdict is Verdict.TRUE
    seconds = label.seconds
    if seconds is None:
        at, violations = side.position(label.time), side.beyond
        # A monitor may log its alarm just after the readings have come back.
        near = (violations.starts <= at + 1) & (violations.ends >= at - 1)
        seconds = int((violations.ends - violations.starts)[near].max(initial=0)) * side.seconds_apart
    return seconds >= _RELEVANT_ADVISORY_OF.get(side.variable, _RELEVANT_ADVISORY)


def hindsight(side: Side) -> tuple[list[int], list[int]]:
    """The positions of the monitor's sustained alarms, and of its transient ones."""
    rung, minute = monitor(side).starts.tolist(), side.readings_for(_MINUTE)
    lasted = {at: _seconds_of_first_minute(side, at) for at in rung}
    sustained = [at for at in rung if lasted[at] >= _SUSTAINED]
    transient = [
        at
        for at in rung
        if lasted[at] < _TRANSIENT
        and _seconds_beyond(side, at - minute, 2 * minute) < _TRANSIENT_AROUND
        and all(abs(at - other) > minute for other in sustained)
    ]
    return sustained, transient


def is_fresh(side: Side, at: int) -> bool:
    """Whether the monitor's alarm at this position began a new violation, so that a delay can be timed from it."""
    before = side.readings_for(2 * _MINUTE)
    return _seconds_beyond(side, _onset(side, at) - before, before) <= _FRESH_BEFORE


def hindsight_labels(side: Side) -> list[Label]:
    """Labels for the paper's measure where nobody gave any: sustained alarms as true, transient ones as false."""
    return [
        Label(side.times[at], side.variable, side.condition, verdict)
        for positions, verdict in zip(hindsight(side), (Verdict.TRUE, Verdict.FALSE), strict=True)
        for at in positions
    ]


def rule_labelled(side: Side, ours: Runs, faults: Runs | None = None) -> Tally:
    """Sustained alarms caught and transient ones suppressed, with the alarms and the time that this took.

    These labels cannot tell a long artefact from a real event, so one of the sensor's `faults` is a catch too.
    """
    theirs, (_, transient) = monitor(side), hindsight(side)
    minute = side.readings_within(_MINUTE)
    tally = Tally(
        nuisances=len(transient),
        suppressed=sum(not ours.raised(_onset(side, at), at + minute) for at in transient),
        alarms=len(ours.starts),
        monitor_alarms=len(theirs.starts),
        readings=ours.readings(side),
        monitor_readings=theirs.readings(side),
    )
    for catch in sustained_catches(side, ours):
        if catch.delay is None and faults:
            catch = _catch(side, faults, catch.position, catch.position + minute, catch.timed)
            tally.caught_as_faults += catch.delay is not None
        tally.catches.append(catch)
    return tally


def sustained_catches(side: Side, ours: Runs) -> list[Catch]:
    """Each sustained alarm of the modelled monitor, with how long one of ours took to be on, within a minute."""
    minute = side.readings_within(_MINUTE)
    sustained = (at for at in monitor(side).starts.tolist() if _seconds_of_first_minute(side, at) >= _SUSTAINED)
    return [_catch(side, ours, at, at + minute, is_fresh(side, at)) for at in sustained]


def known_truth(side: Side, ours: Runs, truth: Column) -> Tally:
    """True events caught while they last or in their first minute, and alarms with no true violation within one."""
    violations = runs(depth > 0 for depth in side.depths(truth))
    spans: Sequence[tuple[int, int]] = list(zip(violations.starts.tolist(), violations.ends.tolist(), strict=True))
    return Tally(
        catches=[
            _catch(side, ours, start, max(end - 1, start + _MINUTE))
            for start, end in spans
            if end - start >= _TRUE_EVENT
        ],
        alarms=len(ours.starts),
        false_alarms=sum(violations.first_on(at - _MINUTE, at + _MINUTE) is None for at in ours.starts.tolist()),
    )


def _catch(side: Side, ours: Runs, first: int, last: int, timed: bool = True) -> Catch:
    on = ours.first_on(first, last)
    return Catch(first, None if on is None else (on - first) * side.seconds_apart, timed)


def _onset(side: Side, at: int) -> int:
    """The first reading of the violation for which the monitor rang at this position."""
    return at - side.readings_for(VALIDATION) + 1


def _seconds_of_first_minute(side: Side, at: int) -> int:
    return _seconds_beyond(side, _onset(side, at), side.readings_for(_MINUTE))


def _seconds_beyond(side: Side, first: int, readings: int) -> int:
    return side.beyond.count(first, first + readings) * side.seconds_apart
