"""Quietward beside the real monitor, alarm by alarm, as a JSON object."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from alarms import Alarm
from alarms.scoring.comparison import Match, Response, is_technical
from service.trial.period import Period
from service.trial.stay import Stay, clock_time, rate_document
from service.wire.documents import Document

# The times at which each kind of alarm began.
_KINDS: dict[str, Callable[[Stay], Iterable[int]]] = {
    "monitor_alarms": lambda stay: (each.theirs.start for each in stay.matches),
    "monitor_alarms_judged": lambda stay: (
        each.theirs.start for each in stay.matches if each.response is not Response.NOT_JUDGED
    ),
    "monitor_technical": lambda stay: (each.start for each in stay.log or () if each.technical),
    "our_alarms": lambda stay: (each.raised_at for each in stay.alarms if not is_technical(each.condition)),
    "our_extra_alarms": lambda stay: (each.raised_at for each in stay.extra_alarms),
    "our_extra_on_shown_limits": lambda stay: (each.raised_at for each in stay.extra_alarms if _shown(stay, each)),
    "our_technical": lambda stay: (each.raised_at for each in stay.alarms if is_technical(each.condition)),
}


def compared(stays: Sequence[Stay], period: Period) -> Document:
    """Each of these stays must have a log."""
    return {
        **_figures(stays, period),
        "alarms": [_match(stay, each) for stay in stays for each in stay.matches if each.theirs.start in period],
        "extra": [
            {**stay.place(alarm.raised_at), **_ours(stay, alarm), "limit_from_log": _shown(stay, alarm)}
            for stay in stays
            for alarm in stay.extra_alarms
            if alarm.raised_at in period
        ],
        "by_recording": {stay.name: {**_figures([stay], period), "limits": _limits(stay)} for stay in stays},
    }


def _match(stay: Stay, found: Match) -> Document:
    theirs, ours = found.theirs, found.ours
    return {
        **stay.place(theirs.start),
        "seconds": (theirs.end - theirs.start) / 1000,
        "text": theirs.text,
        "variable": theirs.variable,
        "condition": theirs.condition,
        "value": theirs.value,
        "limit": theirs.limit,
        "outcome": found.response,
        "in_recording": theirs.is_within(stay.start, stay.end),
        "delay": found.delay,
        "already_on": ours is not None and ours.raised_at < theirs.start,
        "ours": ours and _ours(stay, ours),
    }


def _figures(stays: Sequence[Stay], period: Period) -> Document:
    responses = Counter(each.response for stay in stays for each in stay.matches if each.theirs.start in period)
    return {
        "hours": 24 * sum(stay.days_in(period) for stay in stays),
        "counts": {response: responses[response] for response in Response},
        "rates": {
            kind: rate_document(stays, period, [stay.count(times(stay), period) for stay in stays])
            for kind, times in _KINDS.items()
        },
    }


def _ours(stay: Stay, alarm: Alarm) -> Document:
    return {
        "time": clock_time(stay.start, alarm.raised_at),
        "seconds": ((stay.end if alarm.cleared_at is None else alarm.cleared_at) - alarm.raised_at) / 1000,
        "variable": alarm.variable,
        "condition": alarm.condition,
        "priority": alarm.priority,
        "value": alarm.value,
        "limit": alarm.limit,
    }


def _shown(stay: Stay, alarm: Alarm) -> bool:
    """Whether the log shows the monitor's limit on the side of this alarm."""
    return (alarm.variable, alarm.condition) in stay.limits_shown


def _limits(stay: Stay) -> list[Document]:
    shown = dict.fromkeys((each.variable, each.condition, each.limit) for each in stay.log or ())
    return [{"variable": name, "condition": side, "limit": limit} for name, side, limit in shown if limit is not None]
