"""The committee's report on a ward. Its findings and its page are the same as for recordings."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from html import escape
from typing import Literal

from alarms.scoring.baselines import MODEL_NOTE, MONITOR
from service.trial import real_monitor
from service.trial.cautions import cautions
from service.trial.findings import findings
from service.trial.live import reruns
from service.trial.live.stored_ward import StoredWard
from service.trial.page import page
from service.trial.period import Period
from service.trial.stay import Trial
from service.trial.wording import system_name
from service.wire.cells import csv_text
from service.wire.documents import Document
from service.wire.errors import Refusal

Format = Literal["html", "json", "csv"]

_CSV_COLUMNS = ("by", "part", "hours", "system", "calls", "per_bed_day", "interval_low", "interval_high")
# The query's parameters, with the label and the example that the form gives each.
_FIELDS = {
    "from": ("From", "2026-03-01"),
    "to": ("To", "2026-03-07"),
    "shift": ("Shift", "23:00-07:00"),
    "time_zone": ("Time zone", "UTC"),
}
_PASSED_ON = "Alarms that Quietward only passes on for a device count as the real monitor's, and not as Quietward's."


def report(ward: StoredWard, period: Period, form: Format, asked: Mapping[str, str]) -> bytes:
    """`asked` has the query's own words for the period, with which the page's form is filled in."""
    if not (stays := ward.stays(period)):
        raise Refusal(404, "this ward has no readings in that time; give other times as `from` and `to`")
    others, caveat = reruns.results(ward, stays, period)
    trial, usual = Trial(stays, period, others), ward.site.profile()
    profiles = {profile.name: profile for profile in (usual, *(ward.readings[stay.name].profile for stay in stays))}
    whole: Document = {
        "ward": ward.name,
        "profiles": list(profiles),
        "cautions": [text for profile in profiles.values() for text in cautions(profile)],
        "warnings": [text for text in (trial.logged and _PASSED_ON, caveat) if text],
        "baselines": {MONITOR: MODEL_NOTE},
        "limits": {name: asdict(each) for name, each in usual.limits.items()},
        "recordings": [{"name": stay.name, "hours": stay.days_in(period) * 24} for stay in stays],
        "findings": findings(trial),
    }
    if trial.logged:
        whole["monitor_log"] = real_monitor.compared(trial.logged, period)
    if form == "json":
        return json.dumps(whole, allow_nan=False).encode()
    if form == "csv":
        return "".join(csv_text(_CSV_COLUMNS, _call_rows(whole["findings"]))).encode()
    return page(trial, whole, controls=_controls(asked)).encode(errors="replace")


def _call_rows(found: Document) -> Iterator[Document]:
    overall = {"hours": found["hours"], "calls": {system: each["all"] for system, each in found["calls"].items()}}
    for by, parts in {"all": {"all": overall}, **found["calls_by"]}.items():
        for name, part in parts.items():
            for system, rate in part["calls"].items():
                figures = (round(each, 2) for each in (rate["per_bed_day"], *rate["interval"]))
                place = "patient" if by == "recording" else by, name, round(part["hours"], 2), system_name(system)
                yield dict(zip(_CSV_COLUMNS, (*place, rate["count"], *figures), strict=True))


def _controls(asked: Mapping[str, str]) -> str:
    fields = (
        f'<label>{label}<input name="{name}" value="{escape(asked.get(name, ""))}" placeholder="{example}"></label>'
        for name, (label, example) in _FIELDS.items()
    )
    exports = (f'<button name="format" value="{each}">{each.upper()}</button>' for each in ("csv", "json"))
    return f"<form>{''.join(fields)}<button>Show</button>{''.join(exports)}</form>"
