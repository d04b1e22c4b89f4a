"""How often a ward's staff were called, and how many alarms it had beside a modelled monitor's."""

from collections import Counter, defaultdict
from collections.abc import AsyncIterator
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from alarms import Condition, Priority
from alarms.scoring.calls import Sounding, calls
from service.engine.core import Engine
from service.engine.labels import BedNames, bed_names
from service.store import hours, records
from service.store.connection import Store
from service.store.hours import HOUR_MS, Who
from service.web.problems import csv_response, json_response
from service.web.routes.audit import audited_read
from service.web.routes.requests import ReportSpan, TheEngine, WardName
from service.web.schemas import Time
from service.wire import times
from service.wire.documents import Document
from service.wire.errors import Refusal

router = APIRouter(tags=["alarms"])

# Decoded at a time, as the event loop waits meanwhile.
_PAGE = 1000


class Counts(BaseModel):
    limit: int = Field(description="Quietward's low and high alarms.")
    other: int = Field(description="Its technical and trend alarms, for which the monitor has no counterpart.")
    monitor: int = Field(description="The modelled monitor's low and high alarms.")
    spared: int = Field(description="Those of the monitor's during which none of Quietward's was on.")


class Calls(BaseModel):
    calls: int = Field(description="Alarms raised or escalated at medium or high, over 15 s after a bed's last call.")
    monitor_calls: int = Field(description="The modelled monitor's low and high alarms, merged likewise.")


class Rates(Calls):
    bed_days: float = Field(description="The time for which beds sent data.")
    calls_per_bed_day: float | None
    monitor_calls_per_bed_day: float | None


class BedCounts(Counts, Rates):
    """One bed, whoever was in it. A patient whose bed is not known has a row of their own."""

    patient: str | None = Field(description="The bed's latest patient. Null for the ward's own alarms.")
    patients: list[str] = Field(description="All who were in it, the latest first.")
    place: str | None
    bed: str | None = Field(description="What staff call it now.")


class VariableCounts(Counts, Calls):
    variable: str | None = Field(description="Null for alarms of a whole feed, or of the ward.")


class HourCounts(Counts, Rates):
    hour: Time = Field(description="The start of an hour of UTC.")


class Report(Rates):
    first: Time = Field(alias="from")
    to: Time
    total: Counts
    beds: list[BedCounts]
    variables: list[VariableCounts]
    hours: list[HourCounts]


class _Tally:
    """Counts of each kind, in all and by patient in each bed, by variable and by hour."""

    def __init__(self) -> None:
        self.total: Counter[str] = Counter()
        self.beds: dict[Who, Counter[str]] = defaultdict(Counter)
        self.variables: dict[str | None, Counter[str]] = defaultdict(Counter)
        self.hours: dict[int, Counter[str]] = defaultdict(Counter)

    def add(self, kind: str, who: Who, variable: str | None, at: int) -> None:
        for counts in (self.total, self.beds[who], self.variables[variable], self.hours[at // HOUR_MS]):
            counts[kind] += 1

    def add_calls(self, kind: str, sounded: dict[Who, list[Sounding]]) -> None:
        for who, each in sounded.items():
            for call in calls(each):
                self.add(kind, who, call.variable, call.at)

    def add_monitored(self, who: Who, hour: int, milliseconds: int) -> None:
        for counts in (self.total, self.beds[who], self.hours[hour]):
            counts["monitored_ms"] += milliseconds


@router.get(
    "/report",
    response_model=Report,
    responses={200: {"content": {"text/csv": {}}}},
    dependencies=[audited_read("report")],
)
async def report(
    engine: TheEngine,
    ward: WardName,
    span: ReportSpan,
    format: Annotated[Literal["json", "csv"], Query(description="CSV has a row for each hour.")] = "json",
    shift: Annotated[str | None, Query(include_in_schema=False)] = None,
) -> Response:
    """Calls a bed-day, and alarms by the time that they were raised: by default in 24 hours, at most in 31 days."""
    if shift:
        raise Refusal(422, "these counts are by the hour; trial/report can be cut by shift", "shift")
    first, last = span
    tally = _Tally()
    names = await bed_names(engine, ward)
    places: dict[str | None, str | None] = {each["id"]: each["place"] for each in names.census}
    # Those in the ward have a row even if nothing was counted, and come first.
    tally.beds.update({Who(*each): Counter() for each in places.items()})
    async for alarm in _entries(engine.store, ward, "alarms", first, last):
        kind = "limit" if alarm["condition"] in (Condition.LOW, Condition.HIGH) else "other"
        who = Who(alarm["patient"], alarm.get("place"))
        tally.add(kind, who, alarm["variable"], times.parse(alarm["raised_at"]))
        # Before format 3 an alarm had only a label.
        places.setdefault(who.patient, who.place or alarm["bed"])
    monitored = await _count_calls(engine, ward, first, last, tally)
    await _count_monitor(engine, ward, first, last, tally, monitored)

    by_hour = [{"hour": times.text(hour * HOUR_MS), **_row(tally.hours[hour])} for hour in _hours(first, last)]
    if format == "csv":
        return csv_response("hours.csv", list(by_hour[0]), by_hour)
    order = dict.fromkeys([*engine.settings.site.catalogue.variables, *tally.variables])
    return json_response(
        {
            "from": times.text(first),
            "to": times.text(last),
            **_rates(tally.total),
            "total": _pick(tally.total, Counts),
            "beds": _bed_rows(tally, names, places),
            "variables": [
                {"variable": name, **_pick(tally.variables[name], Counts), **_pick(tally.variables[name], Calls)}
                for name in order
                if name in tally.variables
            ],
            "hours": by_hour,
        }
    )


def _bed_rows(tally: _Tally, names: BedNames, places: dict[str | None, str | None]) -> list[Document]:
    """One row a bed. What was counted before a patient's bed was known goes to their last, which `places` has."""
    counted_in = {who.patient: who.place for who in tally.beds if who.place}
    beds: dict[tuple[str | None, str | None], list[Who]] = defaultdict(list)
    for who in tally.beds:
        place = who.place or places.get(who.patient) or counted_in.get(who.patient)
        beds[place, None if place else who.patient].append(who)
    return [
        {
            "patient": had[0].patient,
            "patients": list(dict.fromkeys(who.patient for who in had if who.patient)),
            "place": place,
            "bed": place and names.label_of(place),
            **_row(sum((tally.beds[who] for who in had), Counter())),
        }
        for (place, _), had in beds.items()
    ]


async def _count_calls(engine: Engine, ward: str, first: int, last: int, tally: _Tally) -> set[tuple[str | None, int]]:
    """Count our calls and the monitored time. Returns each patient and hour that had any such time."""
    sounded: dict[Who, list[Sounding]] = defaultdict(list)
    monitored = set()
    for hour in reversed(_hours(first, last)):
        milliseconds, soundings = await hours.read(engine.store, ward, hour)
        # Time is stored by the hour, so of an hour that the span cuts, it gets its share of what has passed.
        start = hour * HOUR_MS
        end = min(start + HOUR_MS, max(engine.clock(), start + 1))
        share = max(min(end, last) - max(start, first), 0) / (end - start)
        for who, each in milliseconds.items():
            tally.add_monitored(who, hour, round(each * share))
            monitored.add((who.patient, hour))
        for who, sounding in soundings:
            if first <= sounding.at <= last:
                sounded[who].append(sounding)
    tally.add_calls("calls", sounded)
    return monitored


async def _count_monitor(
    engine: Engine, ward: str, first: int, last: int, tally: _Tally, monitored: set[tuple[str | None, int]]
) -> None:
    sounded: dict[Who, list[Sounding]] = defaultdict(list)
    async for alarm in _entries(engine.store, ward, "monitor", first, last):
        who, variable = Who(alarm["patient"], alarm.get("place")), alarm["variable"]
        at = times.parse(alarm["raised_at"])
        tally.add("monitor", who, variable, at)
        if alarm["spared"]:
            tally.add("spared", who, variable, at)
        # A store of the first format has the monitor's alarms, but neither our calls nor the time to divide by.
        if (who.patient, at // HOUR_MS) in monitored:
            sounded[who].append(Sounding(at, Priority.MEDIUM, variable, Condition(alarm["condition"])))
    tally.add_calls("monitor_calls", sounded)


def _hours(first: int, last: int) -> range:
    return range(first // HOUR_MS, last // HOUR_MS + 1)


def _pick(counts: Counter[str], model: type[BaseModel]) -> Document:
    return {kind: counts[kind] for kind in model.model_fields}


def _rates(counts: Counter[str]) -> Document:
    days = counts["monitored_ms"] / (24 * HOUR_MS)
    rates = {f"{kind}_per_bed_day": round(counts[kind] / days, 1) if days else None for kind in Calls.model_fields}
    return {**_pick(counts, Calls), "bed_days": round(days, 4), **rates}


def _row(counts: Counter[str]) -> Document:
    return {**_pick(counts, Counts), **_rates(counts)}


async def _entries(store: Store, ward: str, log: records.Log, first: int, last: int) -> AsyncIterator[Document]:
    page: str | None = ""
    while page is not None:
        entries, page = await records.log_page(store, ward, log, None, first, last, page, _PAGE)
        for entry in entries:
            yield entry
