"""Devices' own alarms, in as JSON and out as a log."""

from dataclasses import replace
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from alarms import Priority
from service.engine.core import Engine
from service.gateways.devices import log
from service.gateways.devices.relay import relay
from service.gateways.devices.reports import Kind, Report, State
from service.gateways.identity.beds import Beds
from service.gateways.identity.claims import Claim
from service.gateways.identity.live import LiveCensus
from service.settings.gateways import Name
from service.web import problems
from service.web.routes.audit import log_read
from service.web.routes.requests import Caller, Span, TheEngine, WardName
from service.wire import samples, times
from service.wire.documents import Document
from service.wire.errors import Refusal

router = APIRouter(prefix="/device-alarms", tags=["gateways"])

_MOST_AT_ONCE = 1000
_PAGE, _MOST_READ = 100, 5000
_EXAMPLE: dict[str, Any] = {"patient": "p1", "device": "ventilator", "text": "Disconnection", "priority": "high"}


class DeviceAlarm(BaseModel):
    """What a device says of one of its alarms. It needs a patient or a bed."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})
    patient: Name | None = None
    bed: Annotated[Name, Field(max_length=100)] | None = None
    device: Name | None = Field(None, description="By default the token's name.")
    text: Name = Field(description="The device's words for the alarm, which the ward is shown.")
    code: Name | None = Field(None, description="With the device, it tells which alarm a later message is about.")
    priority: Priority = Priority.HIGH
    state: State = Field("active", description="A momentary alarm is over as soon as it is reported.")
    kind: Kind | None = None
    variable: Name | None = Field(None, description="For a limit alarm, what was measured.")
    condition: Literal["low", "high"] | None = Field(None, description="For a limit alarm, the limit crossed.")
    value: float | None = Field(None, allow_inf_nan=False, description="For a limit alarm, the reading.")
    limit: float | None = Field(None, allow_inf_nan=False, description="For a limit alarm, the device's limit.")
    time: str | float | None = Field(None, description="RFC 3339 with an offset, or Unix seconds; for the log.")


_ONE = DeviceAlarm.model_json_schema()
_ONE["properties"]["priority"] = {"enum": list(Priority), "default": "high"}
del _ONE["$defs"]
_BODY = {"schema": {"anyOf": [_ONE, {"type": "array", "items": _ONE}]}, "example": _EXAMPLE}


@router.post("", openapi_extra={"requestBody": {"required": True, "content": {"application/json": _BODY}}})
async def post_device_alarms(request: Request, engine: TheEngine, ward: WardName, caller: Caller) -> Response:
    """One alarm or an array. The answer has each one's entry in the log, and `rejected` those that were unusable.

    Send an alarm again while it lasts, and with the state `ended` when it is over.
    """
    body = samples.parse_json(await request.body())
    given, beds = body if isinstance(body, list) else [body], Beds(LiveCensus(engine))
    if len(given) > _MOST_AT_ONCE:
        raise Refusal(413, f"expected at most {_MOST_AT_ONCE} at once, not {len(given)}", "body")
    entries, faults, durable = [], {}, True
    for index, each in enumerate(given):
        try:
            claim, report = _read(each, engine, ward, caller.name)
        except Refusal as fault:
            faults[index] = fault
            continue
        entry, stored = await relay(engine, beds, claim, report)
        entries.append(entry)
        durable &= stored
    rejected = [{"index": index, "reason": str(fault)} for index, fault in faults.items()]
    if faults and not entries:
        return problems.problem_response(faults[0], rejected=rejected)
    answer = {"device_alarms": entries, "rejected": rejected, "durable": durable}
    return problems.json_response(answer, 200 if durable else 202)


@router.get("", responses={200: {"content": {"text/csv": {}}}})
async def get_device_alarms(
    request: Request,
    engine: TheEngine,
    ward: WardName,
    span: Span,
    patient: str | None = None,
    limit: Annotated[int | None, Query(ge=1, le=5000, description="By default 100, and in CSV all.")] = None,
    page: Annotated[str | None, Query(pattern=r"^\d{1,15}-\d{1,15}$", description="The last answer's `next`.")] = None,
    format: Literal["json", "csv"] = "json",
) -> Response:
    """What devices have said of their alarms, newest first. Those with `passed_on` false have a `reason`."""
    if page and not page.strip("0-"):
        raise Refusal(422, "expected the `next` of an earlier answer", "page")
    limit = limit or (_PAGE if format == "json" else None)
    # A bed's screen asks often for one patient's newest entries, and must not have the whole log read each time.
    most_read = _MOST_READ if format == "json" and span == (None, None) else None
    found: list[Document] = []
    read, following = 0, None
    async for cursor, entry in log.entries(engine.store, ward, page):
        is_wanted = log.is_wanted(entry, patient, *span)
        if read == most_read or (is_wanted and len(found) == limit):
            following = page
            break
        if is_wanted:
            found.append(entry)
        page, read = cursor, read + 1
    if found:
        log_read(request, ward, "device_alarms", patient)
    if format == "csv":
        return problems.csv_response("device-alarms.csv", log.FIELDS, found)
    return problems.json_response({"device_alarms": found, "next": following})


def _read(given: Any, engine: Engine, ward: str, caller: str) -> tuple[Claim, Report]:
    try:
        alarm = DeviceAlarm.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
        raise Refusal(422, fault["msg"].removeprefix("Value error, "), str([*fault["loc"], "body"][0])) from None
    if not (alarm.patient or alarm.bed):
        raise Refusal(422, "expected a patient, or else a bed", "patient")
    try:
        time = engine.clock() if alarm.time is None else times.parse(alarm.time)
    except ValueError as error:
        raise Refusal(422, str(error), "time") from None
    device, known = alarm.device or caller, engine.settings.site.catalogue.find(alarm.variable or "")
    about = (f"{alarm.variable} {alarm.condition}", known.name if known else None, alarm.condition)
    report = Report(device, alarm.code or "", alarm.text, alarm.priority, alarm.kind, alarm.state, time, *about)
    report = replace(report, value=alarm.value, limit=alarm.limit)
    return Claim(ward, alarm.bed, alarm.patient, engine.clock(), device, protocol="JSON"), report
