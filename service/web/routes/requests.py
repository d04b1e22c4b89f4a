"""What routes take from a request."""

from dataclasses import replace
from typing import Annotated
from urllib.parse import unquote

from fastapi import Depends, Header, Path, Query
from starlette.requests import HTTPConnection

from service.access.tokens import Token
from service.engine.actions import Actions
from service.engine.core import Engine
from service.gateways.identity.wards import ward_named
from service.web.schemas import Identifier
from service.wire import times
from service.wire.errors import Refusal
from service.wire.samples import check_identifier

_DAY_MS, _MAX_REPORT_DAYS = 86_400_000, 31


def identifier(text: str, field: str) -> str:
    try:
        return check_identifier(text)
    except ValueError as error:
        raise Refusal(422, str(error), field) from None


# These are coroutines only because FastAPI would run plain functions in a thread.
async def _engine(connection: HTTPConnection) -> Engine:
    engine: Engine = connection.state.engine
    return engine


async def _ward(engine: "TheEngine", ward: Annotated[str, Path(examples=["icu"])]) -> str:
    return await ward_named(engine, identifier(unquote(ward), "ward"))


async def _patient(patient: Annotated[str, Path(examples=["p1"])]) -> str:
    return identifier(unquote(patient), "patient")


_TIME = "RFC 3339 with an offset, or Unix seconds; included."


async def _span(
    first: Annotated[str | None, Query(alias="from", description=_TIME, examples=["2026-03-01T10:00:00Z"])] = None,
    last: Annotated[str | None, Query(alias="to", description=_TIME, examples=["2026-03-01T11:00:00Z"])] = None,
) -> tuple[int | None, int | None]:
    start, end = _time(first, "from"), _time(last, "to")
    if start is not None and end is not None and start > end:
        raise Refusal(422, "expected a time that is not after `to`", "from")
    return start, end


async def _report_span(engine: "TheEngine", span: "Span") -> tuple[int, int]:
    """By default the last 24 hours."""
    last = max(engine.clock(), span[0] or 0) if span[1] is None else span[1]
    first = max(last - _DAY_MS, 0) if span[0] is None else span[0]
    if last - first > _MAX_REPORT_DAYS * _DAY_MS:
        raise Refusal(422, f"expected a span of at most {_MAX_REPORT_DAYS} days", "from")
    return first, last


def _time(text: str | None, field: str) -> int | None:
    try:
        return times.parse(text) if text else None
    except ValueError as error:
        raise Refusal(422, str(error), field) from None


async def _caller(connection: HTTPConnection) -> Token:
    caller: Token = connection.state.caller
    return caller


async def _actions(
    engine: "TheEngine",
    ward: "WardName",
    caller: "Caller",
    by: Annotated[Identifier | None, Query(description="Who acts at a shared station, for the audit log.")] = None,
) -> Actions:
    return Actions(engine, ward, caller.signing_for(by) if by else caller.name)


def revisions_in(if_match: str) -> frozenset[str]:
    """The tags of an If-Match header. A proxy that compresses answers marks them as weak."""
    return frozenset(each.strip().removeprefix("W/").strip('"') for each in if_match.split(","))


async def _conditional_actions(
    staff: "Staff",
    if_match: Annotated[str | None, Header(description="The patient's `revision`, as the sender saw it.")] = None,
) -> Actions:
    if if_match is None:
        return staff
    revisions = revisions_in(if_match)
    return staff if "*" in revisions else replace(staff, revisions=revisions)


TheEngine = Annotated[Engine, Depends(_engine)]
WardName = Annotated[str, Depends(_ward)]
PatientId = Annotated[str, Depends(_patient)]
Span = Annotated[tuple[int | None, int | None], Depends(_span)]
ReportSpan = Annotated[tuple[int, int], Depends(_report_span)]
Caller = Annotated[Token, Depends(_caller)]
Staff = Annotated[Actions, Depends(_actions)]
ConditionalStaff = Annotated[Actions, Depends(_conditional_actions)]
