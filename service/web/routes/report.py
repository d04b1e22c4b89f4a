"""How many alarms a ward had, beside a conventional monitor's."""

from collections import defaultdict
from collections.abc import AsyncIterator

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from alarms import Condition
from service.engine import queries
from service.store import records
from service.store.connection import Store
from service.web.problems import json_response
from service.web.routes.requests import Span, TheEngine, WardName
from service.web.schemas import Time
from service.wire import times
from service.wire.documents import Document
from service.wire.errors import Refusal

router = APIRouter(tags=["alarms"])

_HOUR_MS = 3_600_000
_DEFAULT_HOURS, _MAX_HOURS = 24, 31 * 24
# Decoded at a time, as the event loop waits meanwhile.
_PAGE = 1000
_MAX_ENTRIES = 500_000


class Counts(BaseModel):
    limit: int = Field(description="Quietward's low and high alarms.")
    other: int = Field(description="Its technical and trend alarms, for which the monitor has no counterpart.")
    monitor: int = Field(description="The conventional monitor's low and high alarms.")
    spared: int = Field(description="Those of the monitor's during which none of Quietward's was on.")


class BedCounts(Counts):
    patient: str | None = Field(description="Null for the ward's own alarms.")
    bed: str | None


class VariableCounts(Counts):
    variable: str | None = Field(description="Null for alarms of a whole feed, or of the ward.")


class HourCounts(Counts):
    hour: Time = Field(description="The start of an hour of UTC.")


class Report(BaseModel):
    first: Time = Field(alias="from")
    to: Time
    total: Counts
    beds: list[BedCounts]
    variables: list[VariableCounts]
    hours: list[HourCounts]


class _Tally:
    def __init__(self) -> None:
        self.total = _zeros()
        self.beds: dict[str | None, dict[str, int]] = defaultdict(_zeros)
        self.variables: dict[str | None, dict[str, int]] = defaultdict(_zeros)
        self.hours: dict[int, dict[str, int]] = defaultdict(_zeros)

    def add(self, alarm: Document, kind: str) -> None:
        hour = times.parse(alarm["raised_at"]) // _HOUR_MS
        for counts in (self.total, self.beds[alarm["patient"]], self.variables[alarm["variable"]], self.hours[hour]):
            counts[kind] += 1


def _zeros() -> dict[str, int]:
    return dict.fromkeys(Counts.model_fields, 0)


@router.get("/report", response_model=Report)
async def report(engine: TheEngine, ward: WardName, span: Span) -> Response:
    """Alarms counted by the time that they were raised: by default in the last 24 hours, and at most in 31 days."""
    last = max(engine.clock(), span[0] or 0) if span[1] is None else span[1]
    first = max(last - _DEFAULT_HOURS * _HOUR_MS, 0) if span[0] is None else span[0]
    if last - first > _MAX_HOURS * _HOUR_MS:
        raise Refusal(422, f"expected a span of at most {_MAX_HOURS // 24} days", "from")

    tally = _Tally()
    labels: dict[str | None, str | None] = {each["id"]: each["bed"] for each in await queries.patients(engine, ward)}
    async for alarm in _entries(engine.store, ward, "alarms", first, last):
        tally.add(alarm, "limit" if alarm["condition"] in (Condition.LOW, Condition.HIGH) else "other")
        labels.setdefault(alarm["patient"], alarm["bed"])
    async for alarm in _entries(engine.store, ward, "monitor", first, last):
        tally.add(alarm, "monitor")
        labels.setdefault(alarm["patient"], None)
        if alarm["spared"]:
            tally.add(alarm, "spared")

    order = dict.fromkeys([*engine.settings.site.catalogue.variables, *tally.variables])
    hours = range(first // _HOUR_MS, last // _HOUR_MS + 1)
    return json_response(
        {
            "from": times.text(first),
            "to": times.text(last),
            "total": tally.total,
            "beds": [{"patient": patient, "bed": bed, **tally.beds[patient]} for patient, bed in labels.items()],
            "variables": [{"variable": name, **tally.variables[name]} for name in order if name in tally.variables],
            "hours": [{"hour": times.text(hour * _HOUR_MS), **tally.hours[hour]} for hour in hours],
        }
    )


async def _entries(store: Store, ward: str, log: records.Log, first: int, last: int) -> AsyncIterator[Document]:
    page = None
    for _ in range(_MAX_ENTRIES // _PAGE):
        entries, page = await records.log_page(store, ward, log, None, first, last, page, _PAGE)
        for entry in entries:
            yield entry
        if page is None:
            return
    raise Refusal(422, f"this span holds more than {_MAX_ENTRIES} alarms; ask for it in parts", "from")
