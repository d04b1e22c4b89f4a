"""The census, and what staff set for a patient."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Query, Request, Response

from service.engine import queries
from service.engine.preview import MAX_HOURS, Changes, check, preview
from service.retention.erasure import erase
from service.web import schemas
from service.web.problems import NOT_DURABLE, json_response, result_response
from service.web.routes.requests import Caller, ConditionalStaff, PatientId, Span, Staff, TheEngine, WardName
from service.wire.errors import Refusal

router = APIRouter(prefix="/patients", tags=["patients"])

_NOT_FROM_FILES: dict[int | str, dict[str, Any]] = {
    202: {"description": "Erased, but some of the store's files are not rewritten.", "model": schemas.Erased}
}
_EXAMPLE = {"ABP_S": {"low": 90, "high": 160, "extreme_low": 70}}
_Limits = Annotated[dict[str, schemas.Limits | None], Body(examples=[_EXAMPLE])]


@router.get("", response_model=schemas.Patients)
async def census(engine: TheEngine, ward: WardName) -> Response:
    """The ward's patients, in the order of their beds."""
    return json_response({"patients": await queries.patients(engine, ward)})


@router.get("/{patient}", response_model=schemas.Patient)
async def get_patient(engine: TheEngine, ward: WardName, patient: PatientId) -> Response:
    return json_response(await queries.patient(engine, ward, patient))


@router.put("/{patient}", response_model=schemas.Patient, responses=NOT_DURABLE)
async def put_patient(staff: ConditionalStaff, patient: PatientId, change: schemas.PatientChange) -> Response:
    """Set the bed's label, the bed or the profile. A patient who has sent nothing yet is admitted."""
    return result_response(await staff.update(patient, change.model_dump(exclude_unset=True)))


@router.delete("/{patient}", response_model=schemas.Patient, responses=NOT_DURABLE)
async def discharge(staff: ConditionalStaff, patient: PatientId, request: Request) -> Response:
    """End the patient's alarms and forget their state and limits. History stays until retention ends."""
    if request.query_params.get("erase", "false").lower() not in ("false", "0"):
        raise Refusal(422, "a discharge erases nothing, and none was made; use POST patients/{patient}/erase", "erase")
    return result_response(await staff.discharge(patient))


@router.post("/{patient}/erase", response_model=schemas.Erased, responses=_NOT_FROM_FILES)
async def erase_patient(
    request: Request, engine: TheEngine, ward: WardName, patient: PatientId, caller: Caller
) -> Response:
    """Discharge the patient, and remove for good all that this ward holds of them. It takes some seconds."""
    await request.state.read_log.save(ward)
    erased = await erase(engine, ward, patient, caller.name)
    return json_response(erased, 200 if erased["files_rewritten"] else 202)


@router.post("/{patient}/check", response_model=schemas.Checked)
async def check_change(engine: TheEngine, ward: WardName, patient: PatientId, change: schemas.Proposal) -> Response:
    """The limits and warnings that a change of profile or limits would give. It changes nothing."""
    limits = _changes(change.limits)
    return json_response(await check(engine, ward, patient, change.profile, limits, keep_limits=change.keep_limits))


@router.get("/{patient}/limits", response_model=dict[str, schemas.Limits])
async def get_limits(engine: TheEngine, ward: WardName, patient: PatientId) -> Response:
    return json_response((await queries.patient(engine, ward, patient))["limits"])


@router.put("/{patient}/limits", response_model=dict[str, schemas.Limits], responses=NOT_DURABLE)
async def put_limits(staff: ConditionalStaff, patient: PatientId, limits: _Limits) -> Response:
    """Change the limits named, from the next sample on. Null turns a limit off, or all of a variable's."""
    return result_response(await staff.set_limits(patient, _changes(limits)))


@router.post("/{patient}/limits/preview", response_model=schemas.Preview)
async def preview_limits(
    engine: TheEngine,
    ward: WardName,
    patient: PatientId,
    limits: _Limits,
    hours: Annotated[float, Query(gt=0, le=MAX_HOURS)] = 4,
) -> Response:
    """How often the last hours of data would have called with these changes to the limits. It changes nothing."""
    return json_response(await preview(engine, ward, patient, _changes(limits), hours))


@router.get("/{patient}/limits/history", response_model=schemas.LimitsHistory)
async def limits_history(engine: TheEngine, ward: WardName, patient: PatientId, span: Span) -> Response:
    """The limits that held over time, oldest first, as far back as history is kept."""
    return json_response({"periods": await queries.limit_periods(engine, ward, patient, *span)})


@router.post("/{patient}/pause", response_model=schemas.Patient, responses=NOT_DURABLE)
async def pause(staff: Staff, patient: PatientId, body: schemas.Pause | None = None) -> Response:
    """Pause sound. An alarm that reaches high priority meanwhile still sounds."""
    return result_response(await staff.pause(patient, (body or schemas.Pause.model_validate({})).seconds))


@router.delete("/{patient}/pause", response_model=schemas.Patient, responses=NOT_DURABLE)
async def resume(staff: Staff, patient: PatientId) -> Response:
    return result_response(await staff.resume(patient))


@router.post("/{patient}/standby", response_model=schemas.Patient, responses=NOT_DURABLE)
async def stand_by(staff: Staff, patient: PatientId, body: schemas.Standby | None = None) -> Response:
    """A planned disconnection: alarms end, and silence raises none. It lasts until data returns or it expires."""
    body = body or schemas.Standby.model_validate({})
    return result_response(await staff.stand_by(patient, body.variables, body.seconds))


@router.delete("/{patient}/standby", response_model=schemas.Patient, responses=NOT_DURABLE)
async def end_standby(
    staff: Staff,
    patient: PatientId,
    variables: Annotated[list[str] | None, Query(description="Variables or sensors, with commas between.")] = None,
) -> Response:
    """End the standby of the sensors named, or by default of all."""
    names = None if variables is None else [name.strip() for given in variables for name in given.split(",")]
    return result_response(await staff.end_standby(patient, names))


@router.post("/{patient}/retire", response_model=schemas.Patient, responses=NOT_DURABLE)
async def retire(staff: Staff, patient: PatientId, body: schemas.Retirement) -> Response:
    """Say that variables are gone for good, such as systole on ECMO. They are not missed until they are valid again."""
    return result_response(await staff.retire(patient, body.variables))


def _changes(limits: _Limits) -> Changes:
    return {name: None if each is None else each.model_dump(exclude_unset=True) for name, each in limits.items()}
