"""Open calls, answering them, and the log and report of those that have ended."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Response

from service.access.sessions import person_of
from service.delivery.escalation.call_store import ended_calls
from service.delivery.escalation.report import CallReport
from service.web import schemas
from service.web.problems import NOT_DURABLE, json_response, result_response
from service.web.routes.escalation import models
from service.web.routes.escalation.dependencies import TheSiteCalls, TheWardCalls
from service.web.routes.requests import Caller, ReportSpan, Span, TheEngine, WardName
from service.wire import times

router = APIRouter(prefix="/calls")
site_router = APIRouter(prefix="/v1", tags=["escalation"])

_END = 10**15 - 2
# Decoded at a time, as the event loop waits meanwhile.
_PAGE = 500
_CallId = Annotated[str, Path(alias="id", max_length=64)]


@router.get("", response_model=models.Calls)
async def open_calls(ward_calls: TheWardCalls) -> Response:
    """The calls that nobody has accepted yet, most urgent first."""
    await ward_calls.update()
    return json_response({"calls": ward_calls.calls.documents()})


@router.post("/{id}/accept", response_model=schemas.Alarms, responses=NOT_DURABLE)
async def accept(
    ward_calls: TheWardCalls, caller: Caller, call_id: _CallId, body: models.Accept | None = None
) -> Response:
    """Acknowledge a call's alarms, which stops its chain."""
    by = caller.signing_for(body.by) if body and body.by and not person_of(caller) else caller.name
    return result_response(await ward_calls.accept(call_id, by, body.seen if body else None))


@router.post("/{id}/decline", response_model=models.Call)
async def decline(
    ward_calls: TheWardCalls, caller: Caller, call_id: _CallId, body: models.Decline | None = None
) -> Response:
    """Pass a call on at once, unless another in the same step still has it."""
    name = person_of(caller) or (body.by if body else None) or caller.name
    return json_response(await ward_calls.decline(call_id, name))


@router.get("/log", response_model=models.CallPage)
async def call_log(
    engine: TheEngine,
    ward: WardName,
    span: Span,
    limit: Annotated[int, Query(ge=1, le=1000)] = 200,
    page: Annotated[str | None, Query(max_length=64, description="`next` of the page before.")] = None,
) -> Response:
    """The calls that have ended, by the time that they began, newest first."""
    calls, older = await ended_calls(
        engine.store, ward, span[0] or 0, _END if span[1] is None else span[1], page, limit
    )
    return json_response({"calls": calls, "next": older})


@router.get("/report", response_model=models.CallReport)
async def call_report(engine: TheEngine, ward: WardName, span: ReportSpan) -> Response:
    """Who was called, who answered and how fast: by default in the last 24 hours, and at most in 31 days."""
    first, last = span
    report, page = CallReport(), None
    while True:
        calls, page = await ended_calls(engine.store, ward, first, last, page, _PAGE)
        for call in calls:
            report.add(call)
        if page is None:
            return json_response({"from": times.text(first), "to": times.text(last), **report.document()})


@site_router.get("/unheard", response_model=models.Unheard)
async def unheard(site_calls: TheSiteCalls) -> Response:
    """The wards that have patients and nobody listening, whichever wards the token covers."""
    return json_response({"wards": site_calls.listening.documents()})
