"""What a committee asks of a trial, as one JSON object. Shares are from 0 to 1, and intervals are of 95%."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import time, timedelta

import numpy as np

from alarms.scoring import measures
from alarms.scoring.comparison import LoggedAlarm
from alarms.scoring.intervals import median_interval, ratio_interval
from alarms.scoring.measures import Label, Verdict, share
from alarms.scoring.sides import is_dated
from service.trial import events
from service.trial.other_limits import costliest_limits
from service.trial.period import Period, Shift
from service.trial.stay import QUIETWARD, OtherLimit, Stay, Trial, rate_document, share_document
from service.trial.summary import Event, Limit
from service.wire.documents import Document

_KINDS = {"all": ("patient", "technical"), "patient": ("patient",), "technical": ("technical",)}
_SHIFTS = (Shift(time(7), time(15)), Shift(time(15), time(23)), Shift(time(23), time(7)))


def findings(trial: Trial) -> Document:
    stays, period = trial.stays, trial.period
    labelled = [stay for stay in stays if stay.labels is not None]
    evidence: dict[str, tuple[Sequence[Stay], Period, Callable[[Stay], Iterable[Event]]]] = {
        "true_alarms": (labelled, period, events.true_alarms),
        "real_alarms": (trial.logged, period, events.real_alarms),
        "expert_alarms": (trial.judged, Period(), events.expert_alarms),
        "sustained": (stays, period, lambda stay: stay.summary.sustained),
    }
    found: Document = {
        "period": period.describe(all(is_dated(stay.start) for stay in stays)),
        "patients": sum(stay.days_in(period) > 0 for stay in stays),
        "hours": _hours(stays, period),
        "events": {kind: _events(*source) for kind, source in evidence.items() if source[0]},
    }
    if stays:
        plain_delay = _events(stays, period, lambda stay: stay.summary.plain_delay)
        found["plain_delay"] = {figure: plain_delay[figure] for figure in ("rang", "delay")}
        found["calls"] = _calls(stays, period)
        found["calls_by"] = _calls_by(stays, period)
        found["limits"] = _limits(trial)
    if trial.logged:
        found["calls_where_logged"] = _calls(trial.logged, period)
    if labelled:
        found["verdicts"] = _verdicts(labelled, period)
    return found


def _hours(stays: Sequence[Stay], period: Period) -> float:
    return 24 * sum(stay.days_in(period) for stay in stays)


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


def _counts(stays: Sequence[Stay], period: Period, system: str, kinds: Sequence[str] = _KINDS["all"]) -> list[int]:
    return [sum(stay.count(getattr(stay.calls_of[system], kind), period) for kind in kinds) for stay in stays]


def _calls(stays: Sequence[Stay], period: Period) -> Document:
    """Each system's calls, and Quietward's as a `ratio` of them."""

    def figures(system: str, wanted: Sequence[str]) -> Document:
        ours, theirs = (_counts(stays, period, name, wanted) for name in (QUIETWARD, system))
        ratio = {"ratio": share(sum(ours), sum(theirs)), "ratio_interval": ratio_interval(ours, theirs)}
        return {**rate_document(stays, period, theirs), **({} if system == QUIETWARD else ratio)}

    return {system: {kind: figures(system, wanted) for kind, wanted in _KINDS.items()} for system in _systems(stays)}


def _calls_by(stays: Sequence[Stay], period: Period) -> Document:
    """The calls by patient and, where there are dates, by date and by shift."""
    cuts = {"recording": {stay.name: ([stay], period) for stay in stays}}
    if all(is_dated(stay.start) for stay in stays):
        spans = ((period.date_of(stay.start), period.date_of(stay.end)) for stay in stays)
        days = sorted({first + timedelta(n) for first, last in spans for n in range((last - first).days + 1)})
        cuts["date"] = {day.isoformat(): ([*stays], period.on(day)) for day in days}
        shifts = [period.shift] if period.shift else _SHIFTS
        cuts["shift"] = {str(shift): ([*stays], replace(period, shift=shift)) for shift in shifts}

    def figures(some: Sequence[Stay], part: Period) -> Document:
        systems, some = _systems(some), [stay for stay in some if stay.days_in(part)]
        rates = {system: rate_document(some, part, _counts(some, part, system)) for system in systems}
        return {"hours": _hours(some, part), "calls": rates}

    return {by: {name: figures(*cut) for name, cut in parts.items() if _hours(*cut)} for by, parts in cuts.items()}


def _limits(trial: Trial) -> list[Document]:
    """Each limit that began calls, with what other values would have given."""
    stays, period = trial.stays, trial.period

    def values(limit: Limit, change: float = 0) -> list[float]:
        return sorted({round(value + change, 6) for stay in stays for value in stay.summary.limits.get(limit, ())})

    def tried(other: OtherLimit) -> Document:
        some, part = [stay for stay in stays if stay.name in other.reruns], other.period
        reruns = [other.reruns[stay.name] for stay in some]
        counts = [stay.count((call.at for call in each.calls), part) for stay, each in zip(some, reruns, strict=True)]
        return {
            "values": values((other.variable, other.condition), other.change),
            "all_calls_before": rate_document(some, part, _counts(some, part, QUIETWARD)),
            "all_calls": rate_document(some, part, counts),
            "sustained_rang": _rang([[event for event in each.sustained if event.time in part] for each in reruns]),
        }

    def figures(limit: Limit) -> Document:
        begun = [[call.at for call in stay.calls if (call.variable, call.condition) == limit] for stay in stays]
        counts = [stay.count(calls, period) for stay, calls in zip(stays, begun, strict=True)]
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
