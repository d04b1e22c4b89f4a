"""What a committee asks of a trial, as one JSON object. Shares are from 0 to 1, and intervals are of 95%."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import time, timedelta

import numpy as np

from alarms import Condition
from alarms.scoring import baselines, measures
from alarms.scoring.calls import Sounding
from alarms.scoring.comparison import LIMIT_CONDITIONS, LoggedAlarm, is_technical
from alarms.scoring.intervals import median_interval, ratio_interval
from alarms.scoring.measures import Label, Verdict, share
from service.trial import events
from service.trial.events import Event
from service.trial.period import Period, Shift
from service.trial.stay import QUIETWARD, OtherLimit, Stay, Trial, rate_document, share_document
from service.wire.documents import Document

_SHIFTS = (Shift(time(7), time(15)), Shift(time(15), time(23)), Shift(time(23), time(7)))


def findings(trial: Trial) -> Document:
    stays, period = trial.stays, trial.period
    labelled = [stay for stay in stays if stay.labels is not None]
    evidence: dict[str, tuple[Sequence[Stay], Period, Callable[[Stay], Iterable[Event]]]] = {
        "true_alarms": (labelled, period, lambda stay: events.true_alarms(stay, stay.outcome.ringing)),
        "real_alarms": (trial.logged, period, events.real_alarms),
        "expert_alarms": (trial.judged, Period(), events.expert_alarms),
        "sustained": (stays, period, lambda stay: events.sustained(stay, stay.outcome.ringing)),
    }
    found: Document = {
        "period": period.describe(all(stay.trace.dated for stay in stays)),
        "patients": sum(period.days_of(stay.trace) > 0 for stay in stays),
        "hours": _hours(stays, period),
        "events": {kind: _events(*source) for kind, source in evidence.items() if source[0]},
    }
    if stays:
        plain_delay = _events(stays, period, lambda stay: events.sustained(stay, baselines.delay_with_hysteresis))
        found["plain_delay"] = {figure: plain_delay[figure] for figure in ("rang", "delay")}
        found["calls"] = _calls(stays, period)
        found["calls_by"] = _calls_by(stays, period)
        found["limits"] = _limits(trial)
    if trial.logged:
        found["calls_where_logged"] = _calls(trial.logged, period)
    if labelled:
        found["verdicts"] = _verdicts(labelled, period)
    return found


def costliest_limits(stays: Sequence[Stay], period: Period) -> list[tuple[str, Condition]]:
    """The limits that began calls, those with most first."""
    limits = Counter(
        (call.variable, call.condition)
        for stay in stays
        for call in stay.calls
        if call.variable and call.condition in LIMIT_CONDITIONS and call.at in period
    )
    return [limit for limit, _ in limits.most_common()]


def _hours(stays: Sequence[Stay], period: Period) -> float:
    return 24 * sum(period.days_of(stay.trace) for stay in stays)


def _events(stays: Sequence[Stay], period: Period, source: Callable[[Stay], Iterable[Event]]) -> Document:
    """How many of one kind of event rang, how late, and each one that did not."""
    found = [sorted((each for each in source(stay) if each.time in period), key=lambda e: e.time) for stay in stays]
    variables = dict.fromkeys(each.variable for some in found for each in some)
    delays = [[each.delay for each in some if each.timed and each.delay is not None] for some in found]
    every_delay = [delay for some in delays for delay in some]
    return {
        "rang": _rang(found),
        "by_variable": {name: _rang([[e for e in some if e.variable == name] for some in found]) for name in variables},
        "missed": [
            _missed(stay, each) for stay, some in zip(stays, found, strict=True) for each in some if each.delay is None
        ],
        "delay": {
            "count": len(every_delay),
            "median": float(np.median(every_delay)) if every_delay else None,
            "interval": median_interval(delays),
            "p95": float(np.percentile(every_delay, 95)) if every_delay else None,
            "longest": max(every_delay, default=None),
        },
    }


def _rang(found: Sequence[Sequence[Event]]) -> Document:
    return share_document([sum(each.delay is not None for each in some) for some in found], [*map(len, found)])


def _missed(stay: Stay, event: Event) -> Document:
    """`instead` is what Quietward had on, if anything: a technical alarm, or a limit alarm of the same sensor."""
    end = event.time + round(event.seconds * 1000)
    other = stay.match(LoggedAlarm(event.time, end, "", event.variable, event.condition)).ours
    return {
        **stay.place(event.time),
        "seconds": event.seconds if event.text and not stay.judgement else None,
        "variable": event.variable,
        "condition": event.condition,
        "text": event.text,
        "instead": other and {"variable": other.variable, "condition": other.condition, "priority": other.priority},
    }


def _systems(stays: Sequence[Stay]) -> list[str]:
    return [name for name in stays[0].calls_of if all(name in stay.calls_of for stay in stays)]


def _counts(
    stays: Sequence[Stay], period: Period, system: str, wanted: Callable[[Sounding], bool] = lambda _: True
) -> list[int]:
    return [stay.count((call.at for call in stay.calls_of[system] if wanted(call)), period) for stay in stays]


def _calls(stays: Sequence[Stay], period: Period) -> Document:
    """Each system's calls, and Quietward's as a `ratio` of them."""
    kinds: dict[str, Callable[[Sounding], bool]] = {
        "all": lambda _: True,
        "patient": lambda call: not is_technical(call.condition),
        "technical": lambda call: is_technical(call.condition),
    }

    def figures(system: str, wanted: Callable[[Sounding], bool]) -> Document:
        ours, theirs = (_counts(stays, period, name, wanted) for name in (QUIETWARD, system))
        ratio = {"ratio": share(sum(ours), sum(theirs)), "ratio_interval": ratio_interval(ours, theirs)}
        return {**rate_document(stays, period, theirs), **({} if system == QUIETWARD else ratio)}

    return {system: {kind: figures(system, wanted) for kind, wanted in kinds.items()} for system in _systems(stays)}


def _calls_by(stays: Sequence[Stay], period: Period) -> Document:
    """The calls by patient and, where there are dates, by date and by shift."""
    cuts = {"recording": {stay.trace.name: ([stay], period) for stay in stays}}
    if all(stay.trace.dated for stay in stays):
        spans = ((period.date_of(stay.trace.start), period.date_of(stay.trace.end)) for stay in stays)
        days = sorted({first + timedelta(n) for first, last in spans for n in range((last - first).days + 1)})
        cuts["date"] = {day.isoformat(): ([*stays], period.on(day)) for day in days}
        shifts = [period.shift] if period.shift else _SHIFTS
        cuts["shift"] = {str(shift): ([*stays], replace(period, shift=shift)) for shift in shifts}

    def figures(some: Sequence[Stay], part: Period) -> Document:
        rates = {system: rate_document(some, part, _counts(some, part, system)) for system in _systems(some)}
        return {"hours": _hours(some, part), "calls": rates}

    return {by: {name: figures(*cut) for name, cut in parts.items() if _hours(*cut)} for by, parts in cuts.items()}


def _limits(trial: Trial) -> list[Document]:
    """Each limit that began calls, with what other values would have given."""
    stays, period = trial.stays, trial.period

    def values(limit: tuple[str, Condition], change: float = 0) -> list[float]:
        each = {value for stay in stays if limit in stay.sides for value in stay.sides[limit].limits.tolist()}
        return sorted(round(value + change, 6) for value in each if not np.isnan(value))

    def tried(other: OtherLimit) -> Document:
        """The sustained violations are those of the present limit, so that they show what a looser one gives up."""
        outcomes = [other.outcomes[stay.trace.name] for stay in stays]
        counts, violations = [], []
        for stay, outcome in zip(stays, outcomes, strict=True):
            counts.append(stay.count((call.at for call in outcome.calls), period))
            violations.append(
                [
                    each
                    for each in events.sustained(stay, outcome.ringing)
                    if (each.variable, each.condition) == (other.variable, other.condition) and each.time in period
                ]
            )
        return {
            "values": values((other.variable, other.condition), other.change),
            "all_calls": rate_document(stays, period, counts),
            "sustained_rang": _rang(violations),
        }

    def figures(limit: tuple[str, Condition]) -> Document:
        counts = _counts(stays, period, QUIETWARD, lambda call: (call.variable, call.condition) == limit)
        return {
            "variable": limit[0],
            "condition": limit[1],
            "values": values(limit),
            "calls": rate_document(stays, period, counts),
            "most_from_one_patient": max(counts),
            "others": [tried(other) for other in trial.other_limits if (other.variable, other.condition) == limit],
        }

    return [figures(limit) for limit in costliest_limits(stays, period)]


def _verdicts(stays: Sequence[Stay], period: Period) -> Document:
    """Sensitivity and the false alarm reduction rate, by all reviewers together and by each."""

    def figures(wanted: Callable[[Label], bool]) -> Document:
        labels = [[each for each in stay.labels or () if each.time in period and wanted(each)] for stay in stays]
        tallies = [events.annotated(stay, some) for stay, some in zip(stays, labels, strict=True)]
        extra = Counter(each.verdict for some in labels for each in measures.combined(some) if each.extra)
        return {
            "sensitivity": share_document([each.caught for each in tallies], [len(each.catches) for each in tallies]),
            "farr": share_document([each.suppressed for each in tallies], [each.nuisances for each in tallies]),
            "extra_alarms": {verdict: extra[verdict] for verdict in Verdict},
        }

    def of(reviewer: str) -> Document:
        return figures(lambda label: label.reviewer == reviewer)

    reviewers = sorted({label.reviewer for stay in stays for label in stay.labels or ()} - {""})
    return {**figures(lambda _: True), "by_reviewer": {reviewer: of(reviewer) for reviewer in reviewers}}
