"""Assigning beds, and setting a ward's policy."""

from collections.abc import Set
from dataclasses import replace
from typing import Annotated
from urllib.parse import unquote

from fastapi import APIRouter, Header, Path, Query, Response

from service.delivery.escalation.roster import Assignment, Recipient, Roster, Step
from service.delivery.escalation.stream import beds_document, policy_document, revision_of
from service.delivery.escalation.ward_calls import WardCalls
from service.engine.labels import bed_names
from service.web.problems import json_response
from service.web.routes.escalation import models
from service.web.routes.escalation.dependencies import TheSiteCalls, TheTokenCache, TheWardCalls, phone_sessions
from service.web.routes.requests import Caller, identifier, revisions_in
from service.web.schemas import Identifier
from service.wire import times
from service.wire.documents import Document
from service.wire.errors import Refusal

router = APIRouter()

_HOUR_MS = 3_600_000
_SHIFT_HOURS = 12
_IfMatch = Annotated[str | None, Header(description="The revision that the sender saw. A stale one gets 412.")]


@router.get("/assignments", response_model=models.Assignments)
async def assignments(ward_calls: TheWardCalls) -> Response:
    """Each bed's nurse and backup, for the shifts that have not ended. The ETag is for `If-Match`."""
    await ward_calls.update()
    return await _assignments(ward_calls)


@router.post("/assignments", response_model=models.Assignments)
async def assign(
    ward_calls: TheWardCalls,
    site_calls: TheSiteCalls,
    token_cache: TheTokenCache,
    caller: Caller,
    body: models.Assign,
    if_match: _IfMatch = None,
) -> Response:
    """Give beds to a nurse for a shift, in place of whoever had them. Their phones stay signed in until it ends."""
    now, most = ward_calls.engine.clock(), ward_calls.engine.settings.max_ward_patients
    until = _end_of_shift(body, now)
    names = await bed_names(ward_calls.engine, ward_calls.ward)
    places = list(dict.fromkeys([*map(names.place_of, body.beds), *body.places]))
    given_up = set(body.release) - set(places)

    def change(roster: Roster) -> Roster:
        _check_seen(roster.assignments, if_match)
        roster = _release(roster, given_up, now).taken(
            Assignment(bed, body.nurse, body.backup, until) for bed in places
        )
        if len(roster.assignments) > most:
            raise Refusal(409, f"expected at most {most} assigned beds in a ward", "beds")
        return roster

    await site_calls.enlist(ward_calls.ward)
    detail = {"beds": places, "nurse": body.nurse, "backup": body.backup, "until": times.text(until)}
    await ward_calls.edit(change, caller.name, ("assign", detail), *_releases(given_up))
    for session in phone_sessions(token_cache, ward_calls.ward):
        token_cache.sessions.prolong(session, ward_calls.roster.end_of_shift(session.person or ""))
    await token_cache.save_sessions()
    return await _assignments(ward_calls)


@router.delete("/assignments", status_code=204)
async def release(
    ward_calls: TheWardCalls,
    caller: Caller,
    place: Annotated[list[Identifier], Query(min_length=1, max_length=200, examples=[["Bed 07"]])],
    if_match: _IfMatch = None,
) -> Response:
    """End the assignments of several beds, all or none. Their alarms then pass by the nurse's and backup's steps."""

    def change(roster: Roster) -> Roster:
        _check_seen(roster.assignments, if_match)
        return _release(roster, set(place), ward_calls.engine.clock())

    await ward_calls.edit(change, caller.name, *_releases(set(place)))
    return Response(status_code=204)


@router.delete("/assignments/{bed}", status_code=204)
async def unassign(
    ward_calls: TheWardCalls, caller: Caller, bed: Annotated[str, Path(examples=["Bed 07"])], if_match: _IfMatch = None
) -> Response:
    """End the assignment of one bed, which may be named by its label."""
    bed = identifier(unquote(bed), "bed")
    await ward_calls.update()
    place = (await bed_names(ward_calls.engine, ward_calls.ward)).place_of(bed)
    return await release(ward_calls, caller, [place if place in ward_calls.roster.assignments else bed], if_match)


@router.get("/escalation", response_model=models.Policy)
async def policy(ward_calls: TheWardCalls) -> Response:
    """Whom an alarm calls, in order, and how long each has to answer."""
    await ward_calls.update()
    return _policy(ward_calls)


@router.put("/escalation", response_model=models.Policy)
async def set_policy(
    ward_calls: TheWardCalls,
    site_calls: TheSiteCalls,
    caller: Caller,
    body: models.SetPolicy,
    if_match: _IfMatch = None,
) -> Response:
    """Replace the policy. A destination that it names is then sent only the alarms that reach its step."""
    steps = tuple(Step.of(step.model_dump()) for step in body.steps)
    for index, step in enumerate(steps):
        if step.to is Recipient.DESTINATION and step.name not in ward_calls.destinations:
            known = ", ".join(sorted(ward_calls.destinations)) or "it has none"
            raise Refusal(422, f"expected one of this ward's destinations: {known}", f"steps.{index}.name")
    await site_calls.enlist(ward_calls.ward)
    return await _change_policy(ward_calls, steps, caller.name, if_match)


@router.delete("/escalation", response_model=models.Policy)
async def reset_policy(ward_calls: TheWardCalls, caller: Caller, if_match: _IfMatch = None) -> Response:
    """Go back to the default: the nurse, then the backup, then everyone."""
    return await _change_policy(ward_calls, None, caller.name, if_match)


async def _change_policy(ward_calls: WardCalls, steps: tuple[Step, ...] | None, by: str, seen: str | None) -> Response:
    def change(roster: Roster) -> Roster:
        _check_seen(roster.policy, seen)
        return replace(roster, policy=steps)

    await ward_calls.edit(change, by, ("policy", {"steps": steps}))
    return _policy(ward_calls)


def _check_seen(part: object, if_match: str | None) -> None:
    """Refuse to change a part of the roster that is no longer as the sender saw it."""
    if not revisions_in(if_match or "*") & {"*", revision_of(part)}:
        raise Refusal(412, "someone has changed this since it was read", "If-Match")


def _release(roster: Roster, beds: Set[str], now: int) -> Roster:
    if beds - roster.assignments.keys():
        raise Refusal(404, "nobody has this bed", "bed")
    return roster.released(beds, now)


def _releases(beds: Set[str]) -> list[tuple[str, Document]]:
    return [("unassign", {"bed": bed}) for bed in sorted(beds)]


async def _assignments(ward_calls: WardCalls) -> Response:
    await ward_calls.read_names()
    response = json_response({"assignments": beds_document(ward_calls, ward_calls.roster.assignments)})
    response.headers["ETag"] = f'"{revision_of(ward_calls.roster.assignments)}"'
    return response


def _policy(ward_calls: WardCalls) -> Response:
    return json_response({**policy_document(ward_calls.roster), "destinations": sorted(ward_calls.destinations)})


def _end_of_shift(body: models.Assign, now: int) -> int:
    if body.until is None:
        return now + round((body.hours or _SHIFT_HOURS) * _HOUR_MS)
    try:
        until = times.parse(body.until)
    except ValueError as error:
        raise Refusal(422, str(error), "until") from None
    if not now < until <= now + models.MAX_SHIFT_HOURS * _HOUR_MS:
        raise Refusal(422, f"expected a time in the next {models.MAX_SHIFT_HOURS} hours", "until")
    return until
