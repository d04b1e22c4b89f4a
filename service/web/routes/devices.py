"""Devices' own alarms, in as JSON and out as a log."""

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
from service.web.routes.requests import Caller, TheEngine, WardName
from service.wire import samples, times
from service.wire.errors import Refusal

router = APIRouter(prefix="/device-alarms", tags=["gateways"])

_MOST_AT_ONCE = 1000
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


@router.get("")
async def get_device_alarms(
    request: Request,
    engine: TheEngine,
    ward: WardName,
    patient: str | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    page: Annotated[str | None, Query(pattern=r"^\d{1,15}-\d{1,15}$", description="The last answer's `next`.")] = None,
) -> Response:
    """What devices have said of their alarms, newest first. Those with `passed_on` false have a `reason`."""
    entries, following = await log.page(engine.store, ward, patient, page, limit)
    if entries:
        log_read(request, ward, "device_alarms", patient)
    return problems.json_response({"device_alarms": entries, "next": following})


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
    return Claim(ward, alarm.bed, alarm.patient, engine.clock(), device, protocol="JSON"), report
