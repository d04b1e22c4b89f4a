"""The shapes of escalation's requests and answers."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, Field, model_validator

from alarms import Priority
from service.delivery.escalation.roster import DEFAULT_SECONDS, Recipient, same_person
from service.web.schemas import Alarm, Identifier, Request, Time
from service.wire.samples import check_identifier

MAX_SHIFT_HOURS = 24

Person = Annotated[
    str, Field(max_length=64, examples=["Ana"]), AfterValidator(lambda name: check_identifier(name.strip()))
]
_Seconds = dict[Literal["high", "medium", "low"], Annotated[float, Field(ge=1, le=3600)]]


class Assign(Request):
    beds: list[Identifier] = Field(
        [], max_length=200, description="Beds' labels or places, or patients' ids.", examples=[["Bed 07"]]
    )
    places: list[Identifier] = Field([], max_length=200, description="Like `beds`, but never taken for labels.")
    release: list[Identifier] = Field([], max_length=200, description="Places to release in the same change.")
    nurse: Person
    backup: Person | None = None
    hours: float | None = Field(None, gt=0, le=MAX_SHIFT_HOURS, description="How long the shift lasts; by default 12.")
    until: str | float | None = Field(None, description="When the shift ends, in place of `hours`.", examples=[None])

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.beds or self.places):
            raise ValueError("expected at least one bed, in `beds` or `places`")
        if self.hours is not None and self.until is not None:
            raise ValueError("expected `hours` or `until`, and not both")
        if same_person(self.backup, self.nurse):
            raise ValueError("expected a backup who is not the nurse")
        return self


class Assignment(BaseModel):
    bed: str = Field(description="The bed's present label.")
    place: str = Field(description="The bed itself, or the id of a patient who has no bed.")
    nurse: str
    backup: str | None
    until: Time


class Assignments(BaseModel):
    assignments: list[Assignment]


class Step(Request):
    to: Recipient = Field(strict=False)
    name: Person | None = Field(None, description="Which person or destination.", examples=[None])
    seconds: _Seconds = Field(
        dict(DEFAULT_SECONDS),  # type: ignore[arg-type]
        min_length=1,
        description="The time to answer, by priority. A priority that is left out passes this step by.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.to in (Recipient.PERSON, Recipient.DESTINATION)) != (self.name is not None):
            raise ValueError("expected a name for a step to a person or a destination, and none for any other")
        return self


class SetPolicy(Request):
    steps: list[Step] = Field(min_length=1, max_length=20)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not any("high" in step.seconds for step in self.steps):
            raise ValueError("expected a step for high priority, which would otherwise call nobody")
        return self


class Policy(BaseModel):
    steps: list[Step]
    default: bool = Field(description="Whether the ward has no policy of its own.")
    destinations: list[str] = Field(description="The destinations that a step may name.")
    revision: str = Field(description="For `If-Match`.")


class Decline(Request):
    by: Person | None = Field(None, description="Who answers. A phone that has joined need not say.")


class Accept(Decline):
    seen: dict[str, int] | None = Field(None, description="The `soundings` of each alarm that the sender saw, by id.")


class Call(BaseModel):
    id: str
    patient: str | None
    bed: str | None
    place: str | None = None
    priority: Priority
    text: str
    alarms: list[Alarm] = Field(description="The most urgent first.")
    started_at: Time
    rings: int = Field(description="Rises each time that the call should sound anew.")
    step: int = Field(description="The step that it has reached, from 0.")
    to: Recipient
    next_at: Time | None = Field(description="When it moves on, or is repeated.")
    ringing: list[str] = Field(description="The people whose phones have it now.")
    pushed: list[str] = Field([], description="The people who have been sent a push that is not withdrawn.")
    paged: list[str] = Field(description="The destinations that it has been sent to.")
    called: list[str] = Field(description="All who have had it.")
    declined: list[str]
    skipped: list[str] = Field(description="The people whose phones were offline, and destinations that were down.")
    escalated: bool = Field(description="Whether it has gone past its first step.")
    unanswered: bool = Field(description="Whether every step has been tried in vain.")
    ended_at: Time | None
    outcome: Literal["accepted", "withdrawn", "paused"] | None
    answered_by: str | None
    seconds: float | None = Field(description="How long it took to be accepted.")


class Calls(BaseModel):
    calls: list[Call]


class CallPage(Calls):
    next: str | None = Field(description="Give this as `page` for older ones.")


class _Speed(BaseModel):
    accepted: int
    median_seconds: float | None
    p90_seconds: float | None


class CallFigures(_Speed):
    calls: int
    withdrawn: int
    paused: int
    escalated: int
    unanswered: int


class PriorityFigures(CallFigures):
    priority: Priority


class PersonFigures(_Speed):
    name: str
    called: int
    declined: int
    skipped: int


class CallReport(BaseModel):
    first: Time = Field(alias="from")
    to: Time
    total: CallFigures
    priorities: list[PriorityFigures]
    people: list[PersonFigures]


_Page = Annotated[
    str | None,
    Field(
        max_length=300,
        pattern=r"^https?://[!-~]+$",
        description="The dashboard's address as a phone reaches it; by default that of this request.",
        examples=["https://ward.example/"],
    ),
]


class SetNtfy(Request):
    service: Literal["ntfy"]
    topic: str = Field(pattern=r"^[-_A-Za-z0-9]{1,64}$", description="Whoever knows it can answer, so make it random.")
    page: _Page = None


class SetPushover(Request):
    service: Literal["pushover"]
    user: str = Field(pattern=r"^[A-Za-z0-9]{30}$", description="The person's Pushover user key.")
    page: _Page = None


class PushState(BaseModel):
    service: Literal["ntfy", "pushover"]
    proved: bool = Field(description="Whether the person has answered a test page in the last `phone_hours`.")
    proved_at: Time | None
    down: bool = Field(description="Whether its service is not taking pushes, or is no longer configured.")


class PushServices(BaseModel):
    ntfy: str | None = Field(description="The address of the ntfy server for phones, if there is one.")
    pushover: bool
    pushover_subscription: str | None = Field(description="Where a person can hand over their key without typing it.")


class PushSetup(BaseModel):
    push: PushState | None
    topic: str | None = Field(description="The topic of an ntfy route.")
    services: PushServices


class PushAnswer(BaseModel):
    outcome: Literal["accepted", "declined", "proved"]


class Phone(BaseModel):
    name: str
    online: bool
    joined_at: Time | None = Field(description="When a phone that is still signed in last joined under this name.")
    push: PushState | None = None


class Phones(BaseModel):
    phones: list[Phone]


class Invite(Request):
    name: Person | None = Field(None, description="Whose phone it is for. With none, the phone says.")
    page: _Page = None


class Code(BaseModel):
    code: str
    url: str
    qr: list[str] = Field(description="The URL as a QR code with no margin: rows of 0 for light and 1 for dark.")
    expires_at: Time
    name: str | None


class UnheardWard(BaseModel):
    ward: str
    since: Time


class Unheard(BaseModel):
    wards: list[UnheardWard]
