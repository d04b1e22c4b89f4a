"""What an alarm committee takes from a ward: the report, other limits, the review and its verdicts."""

import re
from collections.abc import AsyncIterator
from dataclasses import replace
from datetime import UTC, date, timedelta, tzinfo
from typing import Annotated, Any, Literal
from urllib.parse import quote, unquote
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from fastapi.responses import RedirectResponse

from service.store import trials
from service.trial.live import reruns, verdicts
from service.trial.live.readings import StoredReadings, patients_with_history
from service.trial.live.review import WardReview
from service.trial.live.tasks import Task, Workers
from service.trial.period import Period, Shift
from service.trial.review.screen import name_page, review_routes
from service.web.problems import csv_response, json_response
from service.web.routes.audit import audited_read, log_read
from service.web.routes.requests import Caller, TheEngine, WardName, identifier
from service.wire import times
from service.wire.errors import Refusal

router = APIRouter(prefix="/trial", tags=["trial"])

_MEDIA_TYPES = {"html": "text/html", "json": "application/json", "csv": "text/csv"}
_ANY_FORMAT: dict[int | str, dict[str, Any]] = {200: {"content": {each: {} for each in _MEDIA_TYPES.values()}}}
_PAGE_POLICY = "default-src 'none'; style-src 'unsafe-inline'; form-action 'self'; frame-ancestors 'none'"
_TIME = "A date in `time_zone`, RFC 3339 with an offset, or Unix seconds."
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


async def _workers(request: Request, engine: TheEngine, ward: WardName) -> Workers:
    """A process takes seconds to start, which a ward with nothing to report on need not wait for."""
    if not await patients_with_history(engine.store, ward):
        raise Refusal(404, "this ward holds no samples", "ward")
    workers: Workers = request.state.workers
    return workers


async def _period(
    engine: TheEngine,
    ward: WardName,
    first: Annotated[str, Query(alias="from", description=f"{_TIME} By default, the trial's start.")] = "",
    last: Annotated[
        str, Query(alias="to", description=f"{_TIME} A date is included. By default, the trial's end.")
    ] = "",
    shift: Annotated[str, Query(description="Only these hours of each day, such as 23:00-07:00.")] = "",
    time_zone: Annotated[str, Query(description="Of dates and shifts, such as Europe/Berlin. By default UTC.")] = "",
) -> Period:
    """With no trial and no times, it is all that the ward holds."""
    period, trial = Period(zone=_zone(time_zone)), await trials.read(engine.store, ward)
    if first:
        period = replace(period, start=_moment(first, "from", period))
    if last:
        period = replace(period, end=_moment(last, "to", period))
    if period.start >= period.end:
        raise Refusal(422, "expected a time that is before `to`", "from")
    if trial and not first and trial.started_at < period.end:
        period = replace(period, start=trial.started_at)
    if trial and not last and trial.ended and trial.ends_at > period.start:
        period = replace(period, end=trial.ends_at + 1)
    try:
        return replace(period, shift=Shift.parse(shift)) if shift else period
    except ValueError as error:
        raise Refusal(422, str(error), "shift") from None


def _zone(name: str) -> tzinfo:
    try:
        return ZoneInfo(name) if name else UTC
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise Refusal(422, "expected the name of a time zone, such as Europe/Berlin", "time_zone") from None


def _moment(text: str, field: str, period: Period) -> int:
    try:
        if _DATE.fullmatch(text := text.strip()):
            moment = period.moment(date.fromisoformat(text) + timedelta(field == "to"))
        else:
            moment = times.parse(text)
        # This fails for a time that has no date in the zone, at the very ends of the calendar.
        period.date_of(moment)
    except (ValueError, OverflowError):
        raise Refusal(422, "expected a date such as 2026-03-01, a time in RFC 3339, or Unix seconds", field) from None
    return moment


TheWorkers = Annotated[Workers, Depends(_workers)]
AskedPeriod = Annotated[Period, Depends(_period)]


@router.get("/report", response_class=Response, responses=_ANY_FORMAT, dependencies=[audited_read("report")])
async def trial_report(
    request: Request,
    workers: TheWorkers,
    ward: WardName,
    period: AskedPeriod,
    format: Annotated[
        Literal["html", "json", "csv"] | None, Query(description="By default JSON, or HTML for a browser.")
    ] = None,
) -> Response:
    """The committee's report, as for recordings. CSV has the calls by patient, date and shift."""
    format = format or ("html" if "text/html" in request.headers.get("accept", "") else "json")
    body = await workers.answer(Task("report", ward, period, format, dict(request.query_params)))
    headers = {"Content-Security-Policy": _PAGE_POLICY}
    if format == "csv":
        headers["Content-Disposition"] = 'attachment; filename="calls.csv"'
    return Response(body, headers=headers, media_type=_MEDIA_TYPES[format])


@router.post("/other-limits", status_code=202)
async def try_other_limits(engine: TheEngine, workers: TheWorkers, ward: WardName, period: AskedPeriod) -> Response:
    """Start the job that runs the stored samples again under looser limits. Its results then appear in the report."""
    if period.shift:
        raise Refusal(422, "the job covers whole days; give the shift when you ask for the report", "shift")
    if (job := await reruns.status(engine.store, ward)) and job["state"] == "running":
        raise Refusal(409, "other limits are being tried already")
    period = replace(period, end=min(period.end, engine.clock() + 1000))
    await reruns.note(engine.store, ward, job := reruns.new_job(period))
    workers.start(Task("other_limits", ward, period))
    return json_response(job, 202)


@router.get("/other-limits")
async def other_limits_progress(engine: TheEngine, ward: WardName) -> Response:
    """The last job: its `state`, which is running, done or stopped, and its `progress` from 0 to 1."""
    if job := await reruns.status(engine.store, ward):
        return json_response(job)
    raise Refusal(404, "no other limits have been tried in this ward")


@router.get("/patients")
async def patients_with_samples(engine: TheEngine, ward: WardName) -> Response:
    """Everyone whose samples the ward holds, discharged or not, with the times of the `first` and the `last`."""
    site, listed = engine.settings.site_of(ward), []
    for patient in await patients_with_history(engine.store, ward):
        if extent := (await StoredReadings.load(engine.store, ward, patient, site)).extent:
            listed.append({"patient": patient, "first": times.text(extent[0]), "last": times.text(extent[1])})
    return json_response({"patients": listed})


@router.get("/verdicts", responses={200: {"content": {"text/csv": {}}}}, dependencies=[audited_read("verdicts")])
async def list_verdicts(engine: TheEngine, ward: WardName, format: Literal["json", "csv"] = "json") -> Response:
    """Each reviewer's last verdict on each alarm. `rang` says which system did, so keep this from reviewers."""
    given = await verdicts.read(engine.store, ward)
    return (
        csv_response("verdicts.csv", verdicts.FIELDS, given) if format == "csv" else json_response({"verdicts": given})
    )


@router.get("/review", include_in_schema=False)
async def begin_review(
    request: Request, workers: TheWorkers, ward: WardName, period: AskedPeriod, reviewer: str = ""
) -> Response:
    """Ask for the reviewer's name, bring the queue up to date, and go to their first alarm."""
    if not reviewer.strip():
        return name_page({name: value for name, value in request.query_params.items() if name != "reviewer"})
    name = identifier(reviewer.strip(), "reviewer")
    if not name.strip("."):
        raise Refusal(422, "expected a name", "reviewer")
    await workers.answer(Task("review", ward, period))
    return RedirectResponse(f"review/{quote(str(period.zone), safe='')}/{quote(name, safe='')}/", 303)


async def _review(
    request: Request,
    engine: TheEngine,
    ward: WardName,
    caller: Caller,
    zone: Annotated[str, Path()],
    reviewer: Annotated[str, Path()],
) -> AsyncIterator[WardReview]:
    """As with an acknowledgement, the name that is given is added to the token's, and cannot stand in for it."""
    name = identifier(unquote(reviewer), "reviewer")
    by = name if name == caller.name else caller.signing_for(name)
    yield (review := await WardReview.load(engine, ward, by, _zone(unquote(zone))))
    if review.patient_shown:
        log_read(request, ward, "review", review.patient_shown)


router.include_router(review_routes(_review), prefix="/review/{zone}/{reviewer}", include_in_schema=False)
