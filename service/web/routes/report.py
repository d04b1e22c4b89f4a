"""How often a ward's staff were called, and how many alarms it had beside a conventional monitor's."""

from collections import Counter, defaultdict
from collections.abc import AsyncIterator

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from alarms import Condition, Priority
from alarms.scoring.calls import Sounding, calls
from service.engine import queries
from service.engine.core import Engine
from service.store import hours, records
from service.store.connection import Store
from service.store.hours import HOUR_MS
from service.web.problems import json_response
from service.web.routes.requests import ReportSpan, TheEngine, WardName
from service.web.schemas import Time
from service.wire import times
from service.wire.documents import Document
from service.wire.errors import Refusal

router = APIRouter(tags=["alarms"])

# Decoded at a time, as the event loop waits meanwhile.
_PAGE = 1000
_MAX_ENTRIES = 500_000


class Counts(BaseModel):
    limit: int = Field(description="Quietward's low and high alarms.")
    other: int = Field(description="Its technical and trend alarms, for which the monitor has no counterpart.")
    monitor: int = Field(description="The conventional monitor's low and high alarms.")
    spared: int = Field(description="Those of the monitor's during which none of Quietward's was on.")


class Calls(BaseModel):
    calls: int = Field(description="Alarms raised or escalated at medium or high, over 15 s after a bed's last call.")
    monitor_calls: int = Field(description="The conventional monitor's low and high alarms, merged likewise.")


class Rates(Calls):
    bed_days: float = Field(description="The time for which beds sent data.")
    calls_per_bed_day: float | None
    monitor_calls_per_bed_day: float | None


class BedCounts(Counts, Rates):
    patient: str | None = Field(description="Null for the ward's own alarms.")
    bed: str | None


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
    """Counts of each kind, in all and by patient, variable and hour."""

    def __init__(self) -> None:
        self.total: Counter[str] = Counter()
        self.beds: dict[str | None, Counter[str]] = defaultdict(Counter)
        self.variables: dict[str | None, Counter[str]] = defaultdict(Counter)
        self.hours: dict[int, Counter[str]] = defaultdict(Counter)

    def add(self, kind: str, patient: str | None, variable: str | None, at: int) -> None:
        for counts in (self.total, self.beds[patient], self.variables[variable], self.hours[at // HOUR_MS]):
            counts[kind] += 1

    def add_calls(self, kind: str, sounded: dict[str, list[Sounding]]) -> None:
        for patient, each in sounded.items():
            for call in calls(each):
                self.add(kind, patient, call.variable, call.at)

    def add_monitored(self, patient: str, hour: int, milliseconds: int) -> None:
        for counts in (self.total, self.beds[patient], self.hours[hour]):
            counts["monitored_ms"] += milliseconds


@router.get("/report", response_model=Report)
async def report(engine: TheEngine, ward: WardName, span: ReportSpan) -> Response:
    """Calls a bed-day, and alarms by the time that they were raised: by default in 24 hours, at most in 31 days."""
    first, last = span
    tally = _Tally()
    labels: dict[str | None, str | None] = {each["id"]: each["bed"] for each in await queries.patients(engine, ward)}
    async for alarm in _entries(engine.store, ward, "alarms", first, last):
        kind = "limit" if alarm["condition"] in (Condition.LOW, Condition.HIGH) else "other"
        tally.add(kind, alarm["patient"], alarm["variable"], times.parse(alarm["raised_at"]))
        labels.setdefault(alarm["patient"], alarm["bed"])
    monitored = await _count_calls(engine, ward, first, last, tally)
    await _count_monitor(engine, ward, first, last, tally, monitored)

    labels |= {patient: None for patient in tally.beds if patient not in labels}
    order = dict.fromkeys([*engine.settings.site.catalogue.variables, *tally.variables])
    return json_response(
        {
            "from": times.text(first),
            "to": times.text(last),
            **_rates(tally.total),
            "total": _pick(tally.total, Counts),
            "beds": [{"patient": patient, "bed": bed, **_row(tally.beds[patient])} for patient, bed in labels.items()],
            "variables": [
                {"variable": name, **_pick(tally.variables[name], Counts), **_pick(tally.variables[name], Calls)}
                for name in order
                if name in tally.variables
            ],
            "hours": [{"hour": times.text(hour * HOUR_MS), **_row(tally.hours[hour])} for hour in _hours(first, last)],
        }
    )


async def _count_calls(engine: Engine, ward: str, first: int, last: int, tally: _Tally) -> set[tuple[str, int]]:
    """Count our calls and the monitored time. Returns each patient and hour that had any such time."""
    sounded: dict[str, list[Sounding]] = defaultdict(list)
    monitored = set()
    for hour in _hours(first, last):
        milliseconds, soundings = await hours.read(engine.store, ward, hour)
        # Time is stored by the hour, so of an hour that the span cuts, it gets its share of what has passed.
        start = hour * HOUR_MS
        end = min(start + HOUR_MS, max(engine.clock(), start + 1))
        share = max(min(end, last) - max(start, first), 0) / (end - start)
        for patient, each in milliseconds.items():
            tally.add_monitored(patient, hour, round(each * share))
            monitored.add((patient, hour))
        for patient, sounding in soundings:
            if first <= sounding.at <= last:
                sounded[patient].append(sounding)
    tally.add_calls("calls", sounded)
    return monitored


async def _count_monitor(
    engine: Engine, ward: str, first: int, last: int, tally: _Tally, monitored: set[tuple[str, int]]
) -> None:
    sounded: dict[str, list[Sounding]] = defaultdict(list)
    async for alarm in _entries(engine.store, ward, "monitor", first, last):
        patient, variable, at = alarm["patient"], alarm["variable"], times.parse(alarm["raised_at"])
        tally.add("monitor", patient, variable, at)
        if alarm["spared"]:
            tally.add("spared", patient, variable, at)
        # A store of the first format has the monitor's alarms, but neither our calls nor the time to divide by.
        if (patient, at // HOUR_MS) in monitored:
            sounded[patient].append(Sounding(at, Priority.MEDIUM, variable, Condition(alarm["condition"])))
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
    page = None
    for _ in range(_MAX_ENTRIES // _PAGE):
        entries, page = await records.log_page(store, ward, log, None, first, last, page, _PAGE)
        for entry in entries:
            yield entry
        if page is None:
            return
    raise Refusal(422, f"this span holds more than {_MAX_ENTRIES} alarms; ask for it in parts", "from")
