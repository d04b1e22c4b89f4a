"""A patient's raw and filtered history."""

import asyncio
from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
import orjson
from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import StreamingResponse

from service.engine import queries
from service.store import history
from service.web import schemas
from service.web.routes.audit import audited_read
from service.web.routes.requests import PatientId, Span, TheEngine, WardName
from service.wire import times
from service.wire.errors import Refusal
from service.wire.series import Series

router = APIRouter(tags=["history"])

# Encoded at a time, as the event loop waits while an encoder holds the GIL.
_SLICE_ROWS = 5000


async def _names(
    engine: TheEngine,
    variables: Annotated[list[str] | None, Query(description="Names or aliases, with commas between.")] = None,
) -> list[str]:
    labels = [label for given in variables or [] for label in given.split(",") if label.strip()]
    try:
        return list(dict.fromkeys(engine.settings.site.catalogue.require(label).name for label in labels))
    except ValueError as error:
        raise Refusal(422, str(error), "variables") from None


AskedVariables = Annotated[list[str], Depends(_names)]


async def _stay_ends(engine: TheEngine, ward: WardName, patient: PatientId) -> tuple[list[int], int]:
    return await queries.stay_ends(engine, ward, patient)


StayEnds = Annotated[tuple[list[int], int], Depends(_stay_ends)]


async def _series(
    engine: TheEngine,
    ward: WardName,
    patient: PatientId,
    span: Span,
    names: AskedVariables,
    ends: StayEnds,
    stay: Annotated[Literal["current", "all"], Query(description="`current` leaves out earlier stays.")] = "all",
) -> Series:
    catalogue = engine.settings.site.catalogue
    began = ends[1] if stay == "current" else 0
    series = await history.read(engine.store, ward, patient, *span, names or None, not_before=began)
    order = names or [name for name in {**catalogue.variables, **series.raw} if name in series.raw]
    return Series(series.time, {name: series.raw[name] for name in order}, series.filtered)


# The history that a request's path, `from`, `to`, `stay` and `variables` ask for.
AskedSeries = Annotated[Series, Depends(_series)]


@router.get(
    "/patients/{patient}/history",
    response_model=schemas.History,
    responses={200: {"content": {"text/csv": {}}}},
    dependencies=[audited_read("history")],
)
async def get_history(
    series: AskedSeries,
    ends: StayEnds,
    span: Span,
    max_points: Annotated[int | None, Query(ge=2, description="Thin to this, keeping each bucket's extremes.")] = None,
    format: Literal["json", "csv"] = "json",
) -> Response:
    """By default the patient's last hour of data. Missing values are null."""
    if max_points:
        series = await asyncio.to_thread(series.thinned, max_points)
    if format == "csv":
        headers = {"Content-Disposition": 'attachment; filename="history.csv"'}
        return StreamingResponse(_csv(series), headers=headers, media_type="text/csv")
    last = span[1] or max([*series.time[-1:].tolist(), *ends[0]], default=0)
    first = last - history.DEFAULT_SPAN_MS if span[0] is None else span[0]
    discharges = [end for end in ends[0] if first <= end <= last]
    return Response(await asyncio.to_thread(_json, series, discharges), media_type="application/json")


def _times(series: Series, start: int) -> list[str]:
    moments = series.time[start : start + _SLICE_ROWS].astype("datetime64[ms]")
    return [text.replace(".000Z", "Z") for text in np.datetime_as_string(moments, timezone="UTC").tolist()]


def _numbers(column: np.ndarray) -> bytes:
    return orjson.dumps(np.ascontiguousarray(column), option=orjson.OPT_SERIALIZE_NUMPY)


def _json(series: Series, discharges: list[int]) -> bytes:
    time = b",".join(orjson.dumps(_times(series, start))[1:-1] for start in range(0, len(series.time), _SLICE_ROWS))
    variables = {
        name: {"raw": orjson.Fragment(_numbers(raw)), "filtered": orjson.Fragment(_numbers(series.filtered[name]))}
        for name, raw in series.raw.items()
    }
    marks = {"discharges": [*map(times.text, discharges)]} if discharges else {}
    return orjson.dumps({"time": orjson.Fragment(b"[%s]" % time), "variables": variables, **marks})


def _csv(series: Series) -> Iterator[str]:
    columns = {}
    for name, raw in series.raw.items():
        columns.update({name: raw, f"{name}_filtered": series.filtered[name]})
    yield ",".join(["time", *columns]) + "\n"
    for start in range(0, len(series.time), _SLICE_ROWS):
        numbers = (_numbers(column[start : start + _SLICE_ROWS])[1:-1].decode() for column in columns.values())
        cells = (f"{text},".replace("null", "").replace(".0,", ",").split(",")[:-1] for text in numbers)
        yield "".join(",".join(row) + "\n" for row in zip(_times(series, start), *cells, strict=True))
