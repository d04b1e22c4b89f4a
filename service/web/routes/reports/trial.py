"""Starting, showing and ending a ward's silent trial."""

from fastapi import APIRouter, Response
from pydantic import BaseModel, ConfigDict, Field

from service.engine.core import Engine
from service.store import trials
from service.store.trials import DAY_MS, WardTrial
from service.trial.live import memory, silence
from service.web.problems import json_response
from service.web.routes.requests import Caller, TheEngine, WardName
from service.web.schemas import Request, Time
from service.wire.errors import Refusal

router = APIRouter(prefix="/trial", tags=["trial"])

_MOST_DAYS = 366


class TrialTerms(Request):
    model_config = ConfigDict(json_schema_extra={"examples": [{"days": 60}]})
    days: float = Field(gt=0, le=_MOST_DAYS, description="The trial's length, counted from its start.")
    keep_days: float | None = Field(
        None, ge=0, le=10 * _MOST_DAYS, description="How long its data is kept after its end. By default `log_days`."
    )
    monitor_limits: bool | None = Field(None, description="Whether patients get the limits that their monitors report.")
    beds: int | None = Field(None, ge=1, le=100_000, description="For the memory estimate. By default, those in use.")


class MemoryEstimate(BaseModel):
    bytes: int = Field(description="What the whole trial will add to the store.")
    beds: int
    bytes_per_bed_day: int
    store_free_bytes: int | None = Field(description="Null if the store has no `maxmemory`, or does not say.")
    text: str
    warning: str | None


class Trial(BaseModel):
    active: bool = Field(description="Whether it is on, so that nothing sounds.")
    days: float
    started_at: Time
    started_by: str
    ends_at: Time
    keep_days: float
    kept_until: Time
    monitor_limits: bool
    memory: MemoryEstimate


@router.put("", response_model=Trial)
async def start_trial(engine: TheEngine, ward: WardName, caller: Caller, terms: TrialTerms) -> Response:
    """Silence the ward's stations, phones and destinations, and keep its data. If a trial is on, this changes it."""
    trial = await silence.start(engine, ward, caller.name, terms.days, terms.keep_days, terms.monitor_limits)
    return await _answer(engine, ward, trial, terms.beds)


@router.get("", response_model=Trial)
async def get_trial(engine: TheEngine, ward: WardName) -> Response:
    """The trial that is on, or else the last one, for as long as its data is kept."""
    if trial := await trials.read(engine.store, ward):
        return await _answer(engine, ward, trial)
    raise Refusal(404, "this ward has no trial")


@router.delete("", response_model=Trial)
async def end_trial(engine: TheEngine, ward: WardName, caller: Caller) -> Response:
    """End the trial. The alarms that are on sound at once, and the trial's data is kept for `keep_days` more."""
    return await _answer(engine, ward, await silence.end(engine, ward, caller.name))


async def _answer(engine: Engine, ward: str, trial: WardTrial, beds: int | None = None) -> Response:
    needed = await memory.estimate(engine.store, ward, (trial.ends_at - trial.started_at) / DAY_MS, beds)
    return json_response({**trial.document(engine.clock()), "memory": needed})
