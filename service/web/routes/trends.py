"""A patient's segments and trends."""

import asyncio
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from service.engine.core import Engine
from service.store import history
from service.web.problems import json_response
from service.web.routes.audit import audited_read, log_read
from service.web.routes.history import AskedSeries, AskedVariables, StayEnds
from service.web.routes.requests import PatientId, Span, TheEngine, WardName
from service.web.schemas import Time
from service.wire import times
from service.wire.series import Series
from service.wire.trends import Lines, Signal

router = APIRouter(prefix="/patients/{patient}", tags=["history"])

# The span of the arrows on a station's tiles. A trend of no more than this is part of the live view, and not audited.
_LIVE_SECONDS = 600


class Segment(BaseModel):
    start: Time
    end: Time
    first: float = Field(examples=[72.4], description="The value at `start`.")
    last: float = Field(examples=[88.1], description="The value at `end`.")


class VariableSegments(BaseModel):
    segments: list[Segment]
    readings: int = Field(description="How many values the segments stand for.")
    rms_error: float | None


class Segments(BaseModel):
    variables: dict[str, VariableSegments]


class Trend(BaseModel):
    direction: Literal["rising", "falling", "steady"] | None
    change: float | None = Field(examples=[-14.2])
    per_minute: float | None = Field(examples=[-1.42])


class Trends(BaseModel):
    first: Time | None = Field(alias="from")
    to: Time | None
    variables: dict[str, Trend]


async def _lines(engine: Engine, series: Series, signal: Signal) -> list[Lines]:
    known = engine.settings.site.catalogue.variables
    variables = [known[name] for name in series.raw if name in known and known[name].block]
    return await asyncio.to_thread(lambda: [Lines.of(series, variable, signal) for variable in variables])


@router.get(
    "/segments",
    response_model=Segments,
    responses={200: {"content": {"text/csv": {}}}},
    dependencies=[audited_read("segments")],
)
async def get_segments(
    engine: TheEngine, series: AskedSeries, signal: Signal = "filtered", format: Literal["json", "csv"] = "json"
) -> Response:
    """History as straight lines: joining each segment's two points reconstructs the signal."""
    found = await _lines(engine, series, signal)
    if format == "csv":
        rows = [("variable", *Segment.model_fields)]
        rows += [(lines.variable.name, *map(str, each.values())) for lines in found for each in lines.listed()]
        headers = {"Content-Disposition": 'attachment; filename="segments.csv"'}
        return Response("".join(",".join(row) + "\n" for row in rows), headers=headers, media_type="text/csv")
    variables = {
        lines.variable.name: {"segments": lines.listed(), "readings": lines.readings, "rms_error": lines.rms_error}
        for lines in found
    }
    return json_response({"variables": variables})


@router.get("/trend", response_model=Trends)
async def get_trend(
    request: Request,
    engine: TheEngine,
    ward: WardName,
    patient: PatientId,
    span: Span,
    names: AskedVariables,
    ends: StayEnds,
    seconds: Annotated[int, Query(ge=2, le=604_800, description="The span, if there is no `from`.")] = _LIVE_SECONDS,
) -> Response:
    """How each variable has changed over a span, by default the patient's last ten minutes of data.

    A trend never reaches across a discharge: it is of the stay in which the span ends.
    """
    discharges, began = ends
    if span[1] is not None:
        began = max([end + 1 for end in discharges if end < min(span[1], began)], default=0)
    series = await history.read(engine.store, ward, patient, *span, names or None, seconds * 1000, began)
    first, last = (int(series.time[0]), int(series.time[-1])) if len(series.time) else (None, None)
    span_ms = seconds * 1000 if span[0] is None else (last or 0) - (first or 0)
    variables = {lines.variable.name: lines.trend(span_ms) for lines in await _lines(engine, series, "filtered")}
    if any(span) or seconds > _LIVE_SECONDS:
        log_read(request, ward, "trend", patient)
    return json_response({"from": times.optional_text(first), "to": times.optional_text(last), "variables": variables})
