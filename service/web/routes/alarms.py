"""Active alarms, their logs, and acknowledging."""

from dataclasses import dataclass, replace
from typing import Annotated

from fastapi import APIRouter, Depends, Path, Query, Request, Response

from service.engine import queries
from service.store import records
from service.web import schemas
from service.web.problems import NOT_DURABLE, json_response, result_response
from service.web.routes.audit import log_read
from service.web.routes.escalation.dependencies import TheSiteCalls
from service.web.routes.requests import Caller, Span, Staff, TheEngine, WardName
from service.wire import times
from service.wire.documents import with_soundings

router = APIRouter(tags=["alarms"])

_END = 10**15 - 2
_Patient = Annotated[schemas.Identifier | None, Query()]


@dataclass
class _LogQuery:
    request: Request
    engine: TheEngine
    ward: WardName
    span: Span
    patient: _Patient = None
    limit: Annotated[int, Query(ge=1, le=5000)] = 1000
    page: Annotated[
        str | None, Query(max_length=2000, pattern=r"^([0-9]+:|$)", description="`next` of the page before.")
    ] = None

    async def answer(self, log: records.Log) -> Response:
        first, last = self.span[0] or 0, _END if self.span[1] is None else self.span[1]
        store = self.engine.store
        alarms, older = await records.log_page(store, self.ward, log, self.patient, first, last, self.page, self.limit)
        if alarms:
            log_read(self.request, self.ward, "alarm_log", self.patient)
        return json_response({"alarms": [*map(with_soundings, alarms)] if log == "alarms" else alarms, "next": older})


@router.get("/alarms", response_model=schemas.Alarms)
async def active_alarms(
    engine: TheEngine, site_calls: TheSiteCalls, ward: WardName, patient: _Patient = None
) -> Response:
    """The alarms to show, most urgent first. During a silent trial, the answer also has `silent_until`."""
    alarms = await queries.alarms(engine, ward)
    site_calls.listening.hear(ward)
    until = engine.wards[ward].silent_until(engine.clock()) if ward in engine.wards else None
    silence = {} if until is None else {"silent_until": times.text(until)}
    return json_response({"alarms": [alarm for alarm in alarms if patient in (None, alarm["patient"])], **silence})


@router.get("/alarms/log", response_model=schemas.AlarmPage)
async def alarm_log(query: Annotated[_LogQuery, Depends()]) -> Response:
    """Past and present alarms by the time that they were raised, newest first."""
    return await query.answer("alarms")


@router.get("/alarms/monitor", response_model=schemas.MonitorAlarmPage)
async def monitor_log(query: Annotated[_LogQuery, Depends()]) -> Response:
    """What a conventional monitor would have rung, newest first."""
    return await query.answer("monitor")


@router.post("/alarms/{id}/acknowledge", response_model=schemas.AcknowledgedAlarm, responses=NOT_DURABLE)
async def acknowledge(
    staff: Staff,
    caller: Caller,
    alarm_id: Annotated[str, Path(alias="id", max_length=64)],
    body: schemas.Acknowledgement | None = None,
) -> Response:
    """Silence one episode, until it sounds again or the profile's reminder is due."""
    if body and body.by:
        staff = replace(staff, by=caller.signing_for(body.by))
    return result_response(await staff.acknowledge(alarm_id, body.soundings if body else None))
