"""The shapes of requests and answers, for validation and for the OpenAPI document."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, AliasChoices, BaseModel, ConfigDict, Field, model_validator

from alarms import Condition, Priority, Source
from alarms.board import MAX_PAUSE_SECONDS
from service.access.tokens import Role
from service.wire.samples import MAX_IDENTIFIER, MAX_INTERVAL_SECONDS, MIN_INTERVAL_SECONDS, check_identifier

Identifier = Annotated[str, Field(min_length=1, max_length=MAX_IDENTIFIER), AfterValidator(check_identifier)]
Time = Annotated[str, Field(examples=["2026-03-01T10:00:00Z"])]

SAMPLE = {"patient": "p1", "time": "2026-03-01T10:00:00Z", "values": {"HR": 72, "ABP_S": 118, "SpO2": None}}


def _example(example: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [example]})


class Request(BaseModel):
    """A misspelt field must not pass for a change."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Problem(BaseModel):
    model_config = _example(
        {"title": "Unprocessable Content", "status": 422, "detail": "from: expected an offset", "field": "from"}
    )
    title: str
    status: int
    detail: str
    field: str | None = None


class Sample(BaseModel):
    model_config = _example(SAMPLE)
    patient: Identifier
    time: str | float | None = Field(None, description="RFC 3339 with an offset, or Unix seconds. By default, arrival.")
    values: dict[str, float | None] = Field(description="By variable name or alias; null for no reading.")
    source: Identifier | None = Field(None, description="The device, where several feed one patient.")
    interval: float | None = Field(
        None, ge=MIN_INTERVAL_SECONDS, le=MAX_INTERVAL_SECONDS, description="The seconds between the sender's samples."
    )
    history: bool = Field(False, description="Whether it is old data, to be stored and not judged.")


class Rejection(BaseModel):
    index: int
    reason: str


class Unjudged(BaseModel):
    index: int
    variables: list[str]


class MovedClock(BaseModel):
    patient: str
    source: str | None
    shift_seconds: float = Field(description="What was added to the sender's times.")


class Receipt(BaseModel):
    model_config = _example({"accepted": 1, "duplicate": 0, "late": 0, "rejected": [], "durable": True})
    accepted: int
    duplicate: int
    late: int
    rejected: list[Rejection] = Field(description="A sample with a bad value is listed, and its other values count.")
    durable: bool
    unjudged: list[Unjudged] = Field([], description="Values kept in history, but too late to alarm. Absent if none.")
    clocks: list[MovedClock] = Field([], description="Senders with a steady clock error. Absent if none.")


class Alarm(BaseModel):
    id: str = Field(examples=["5f0c1d9e7a3b42c8d611"])
    patient: str | None = Field(examples=["p1"], description="Null for an alarm of the ward itself.")
    bed: str | None = Field(examples=["Bed 4"], description="What staff call the bed.")
    place: str | None = Field(None, examples=["4"], description="The bed as devices and ADT name it.")
    variable: str | None = Field(examples=["SpO2"], description="Null for a whole feed.")
    condition: Condition
    priority: Priority
    source: Source
    value: float | None = Field(examples=[86])
    limit: float | None = Field(examples=[90])
    detail: str | None
    onset_at: Time
    raised_at: Time
    soundings: int = Field(description="How many times it has been raised or escalated.")
    sounded_at: Time
    cleared_at: Time | None
    ended_by: Literal["discharge"] | None = Field(None, description="Null unless it ended with its patient's stay.")
    acknowledged_by: str | None
    acknowledged_at: Time | None
    paused_until: Time | None
    shown: bool = Field(description="Whether it belongs on a display: ongoing, or high priority and unacknowledged.")


class AcknowledgedAlarm(Alarm):
    overtaken: bool = Field(description="Whether it has sounded again since the sender saw it, and so still sounds.")


class Alarms(BaseModel):
    alarms: list[Alarm]


class AlarmPage(Alarms):
    next: str | None = Field(description="Give this as `page` for older ones.")


class MonitorAlarm(BaseModel):
    patient: str
    place: str | None = None
    variable: str
    condition: Condition
    raised_at: Time
    cleared_at: Time | None
    spared: bool = Field(description="Whether none of our alarms was on meanwhile.")


class MonitorAlarmPage(BaseModel):
    alarms: list[MonitorAlarm]
    next: str | None


class Acknowledgement(BaseModel):
    model_config = _example({"by": "nurse station 2"})
    by: Identifier | None = Field(
        None,
        validation_alias=AliasChoices("by", "acknowledged_by"),
        description="Who acknowledges. It is added to the token's name.",
    )
    soundings: int | None = Field(None, ge=1, description="The alarm's `soundings`, as the sender saw it.")

    @model_validator(mode="before")
    @classmethod
    def _refuse_verdict(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("verdict") is not None:
            raise ValueError("an acknowledgement takes no verdict, and nothing was done; give verdicts in trial/review")
        return given


class Limits(Request):
    """A limit that is left out stays as it is; null turns it off."""

    model_config = _example({"low": 90, "high": 160, "extreme_low": 70})
    low: float | None = None
    high: float | None = None
    extreme_low: float | None = None
    extreme_high: float | None = None


class LimitsPeriod(BaseModel):
    first: Time | None = Field(alias="from", description="Null if they held from before the span.")
    to: Time | None = Field(description="Null if they still hold.")
    profile: str
    limits: dict[str, Limits]


class LimitsHistory(BaseModel):
    periods: list[LimitsPeriod]


class LimitCalls(BaseModel):
    model_config = _example({"calls": 7, "variables": {"SpO2": 6, "HR": 1}})
    calls: int
    variables: dict[str, int]


class Preview(BaseModel):
    first: Time | None = Field(alias="from")
    to: Time | None
    hours: float = Field(description="The length of the history that was used.")
    current: LimitCalls
    proposed: LimitCalls


class RecurringLimit(BaseModel):
    variable: str = Field(examples=["SpO2"])
    condition: Condition
    limit: float | None = Field(examples=[90])
    calls: int = Field(examples=[5])
    since: Time


class LimitWarning(BaseModel):
    variable: str = Field(examples=["SpO2"])
    limit: str | None = Field(examples=["low"], description="Null if all of the variable's limits are off.")
    kind: Literal["off", "implausible", "adult_limit", "past_extreme"]
    text: str = Field(examples=["The SpO2 low limit of 9 % is implausible."])


class Proposal(Request):
    model_config = _example({"profile": "infant", "limits": {"HR": {"low": 80}}})
    profile: Identifier | None = None
    keep_limits: bool = True
    limits: dict[str, Limits | None] = {}


class Loosening(BaseModel):
    variable: str = Field(examples=["HR"])
    limit: str = Field(examples=["low"])
    before: float = Field(alias="from")
    to: float | None


class Checked(BaseModel):
    profile: str
    limits: dict[str, Limits]
    staff_limits: dict[str, Limits]
    warnings: list[LimitWarning]
    new_warnings: list[LimitWarning] = Field(description="Those that the patient does not have now.")
    loosened: list[Loosening]
    revision: str = Field(description="The patient's revision that this was worked out from.")


class Patient(BaseModel):
    id: str = Field(examples=["p1"])
    patient: str = Field(examples=["p1"], description="The same as `id`.")
    bed: str | None = Field(examples=["Bed 4"], description="What staff call the bed: its label, or else its place.")
    place: str | None = Field(examples=["4"], description="The bed as devices and ADT name it.")
    admitted_at: Time | None = Field(description="When this stay began. Null if that was before stays were recorded.")
    revision: str = Field(description="Changes with the stay, bed, profile or limits. For `If-Match`.")
    profile: str = Field(examples=["default"])
    guaranteed: bool = Field(description="Whether the profile keeps the alarm guarantees.")
    evaluated: bool = Field(description="False for the profiles by age, which no recording has tested.")
    standby: bool = Field(description="Whether the whole bed is on standby.")
    standby_until: Time | None
    standbys: dict[str, Time] = Field(description="Each sensor on standby, and when that expires.")
    paused_until: Time | None
    clocks: dict[str, float] = Field(description="The seconds added to the times of each sender whose clock is off.")
    variables: list[str] = Field(examples=[["HR", "SpO2"]])
    retired: list[str] = Field(description="The variables that staff have said are gone for good.")
    limits: dict[str, Limits]
    staff_limits: dict[str, Limits] = Field(description="Only the fields that staff have set.")
    recurring: list[RecurringLimit] = Field(description="The limits that keep calling.")
    warnings: list[LimitWarning] = Field(description="The limits that leave the patient less watched.")
    last_sample_at: Time | None = None


class Patients(BaseModel):
    patients: list[Patient]


class Erased(BaseModel):
    erased: bool
    removed: int = Field(description="How many keys and entries of the store held the patient.")
    files_rewritten: bool
    still_to_do: list[str] = Field(description="What an operator must do, if the files are not rewritten.")


class Bed(BaseModel):
    place: str = Field(examples=["4"])
    bed: str = Field(examples=["Isolation A"], description="Its label, or else its place.")
    patients: list[str]


class Beds(BaseModel):
    beds: list[Bed]


class PatientChange(Request):
    model_config = _example({"bed": "Bed 4", "profile": "default"})
    bed: Identifier | None = Field(None, description="The bed's label.")
    place: Identifier | None = Field(None, description="Another bed, to which the patient has moved.")
    profile: Identifier | None = None
    keep_limits: bool = Field(True, description="With false, the limits that staff have set give way to the profile's.")


class Pause(Request):
    model_config = _example({"seconds": 120})
    seconds: float = Field(120, gt=0, le=MAX_PAUSE_SECONDS)


class Standby(Request):
    model_config = _example({"variables": ["ABP_S", "ABP_M", "ABP_D"]})
    variables: list[Identifier] | None = Field(None, min_length=1, max_length=256, description="By default, all.")
    seconds: float | None = Field(None, gt=0, le=86_400, description="When it expires: by default after 2 hours.")


class Retirement(Request):
    model_config = _example({"variables": ["ABP_S", "ABP_D"]})
    variables: list[Identifier] = Field(min_length=1, max_length=256)


class Signal(BaseModel):
    raw: list[float | None]
    filtered: list[float | None]


class History(BaseModel):
    model_config = _example(
        {"time": ["2026-03-01T10:00:00Z"], "variables": {"HR": {"raw": [72], "filtered": [71.804]}}}
    )
    time: list[str]
    variables: dict[str, Signal]
    discharges: list[Time] = Field([], description="The last row of each stay that ended here. Absent if none did.")


class SignIn(Request):
    token: str = Field(min_length=1, max_length=256)


class Session(BaseModel):
    model_config = _example({"name": "station 2", "role": "clinician", "wards": ["icu"], "open": False})
    name: str
    role: Role
    wards: list[str] | None = Field(description="Null for every ward.")
    open: bool = Field(description="Whether the service has no tokens, and lets in anyone on its own machine.")


class AuditEntry(BaseModel):
    """Further fields depend on the action: `alarm`, `seconds`, `variables`, or `before` and `after`."""

    model_config = ConfigDict(extra="allow")
    id: str
    time: Time
    by: str = Field(examples=["station 2"])
    action: str = Field(examples=["acknowledge", "pause", "limits", "discharge"])
    patient: str | None


class AuditPage(BaseModel):
    entries: list[AuditEntry]
    next: str | None = Field(description="Give this as `page` for older ones.")
