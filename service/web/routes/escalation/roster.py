"""Assigning beds, and setting a ward's policy."""

from dataclasses import replace
from typing import Annotated
from urllib.parse import unquote

from fastapi import APIRouter, Path, Response

from service.delivery.escalation.roster import Assignment, Recipient, Roster, Step
from service.delivery.escalation.stream import assignments_document, policy_document
from service.delivery.escalation.switchboard import Switchboard
from service.web.problems import json_response
from service.web.routes.escalation import models
from service.web.routes.escalation.boards import Board, TheExchange
from service.web.routes.requests import Caller, identifier
from service.wire import times
from service.wire.errors import Refusal

router = APIRouter()

_HOUR_MS = 3_600_000
_SHIFT_HOURS = 12


@router.get("/assignments", response_model=models.Assignments)
async def assignments(board: Board) -> Response:
    """Each bed's nurse and backup, for the shifts that have not ended."""
    await board.update()
    return json_response({"assignments": assignments_document(board.roster)})


@router.post("/assignments", response_model=models.Assignments)
async def assign(board: Board, exchange: TheExchange, caller: Caller, body: models.Assign) -> Response:
    """Give beds to a nurse for a shift, in place of whoever had them."""
    until, most = _end_of_shift(body, board.engine.clock()), board.engine.settings.max_ward_patients
    taken = {bed: Assignment(bed, body.nurse, body.backup, until) for bed in body.beds}

    def change(roster: Roster) -> Roster:
        if len(taken.keys() | roster.assignments.keys()) > most:
            raise Refusal(409, f"expected at most {most} assigned beds in a ward", "beds")
        return replace(roster, assignments={**roster.assignments, **taken})

    await exchange.enlist(board.ward)
    detail = {"beds": list(taken), "nurse": body.nurse, "backup": body.backup, "until": times.text(until)}
    await board.edit(change, caller.name, "assign", detail)
    return json_response({"assignments": assignments_document(board.roster)})


@router.delete("/assignments/{bed}", status_code=204)
async def unassign(board: Board, caller: Caller, bed: Annotated[str, Path(examples=["Bed 07"])]) -> Response:
    """End a bed's assignment. Its alarms then pass by the steps for a nurse and a backup."""
    bed = identifier(unquote(bed), "bed")

    def change(roster: Roster) -> Roster:
        if bed not in roster.assignments:
            raise Refusal(404, "nobody has this bed", "bed")
        return replace(roster, assignments={name: each for name, each in roster.assignments.items() if name != bed})

    await board.edit(change, caller.name, "unassign", {"bed": bed})
    return Response(status_code=204)


@router.get("/escalation", response_model=models.Policy)
async def policy(board: Board) -> Response:
    """Whom an alarm calls, in order, and how long each has to answer."""
    await board.update()
    return _policy(board)


@router.put("/escalation", response_model=models.Policy)
async def set_policy(board: Board, exchange: TheExchange, caller: Caller, body: models.SetPolicy) -> Response:
    """Replace the policy. A destination that it names is then sent only the alarms that reach its step."""
    steps = tuple(Step.of(step.model_dump()) for step in body.steps)
    for index, step in enumerate(steps):
        if step.to is Recipient.DESTINATION and step.name not in board.destinations:
            known = ", ".join(sorted(board.destinations)) or "it has none"
            raise Refusal(422, f"expected one of this ward's destinations: {known}", f"steps.{index}.name")
    await exchange.enlist(board.ward)
    await board.edit(lambda roster: replace(roster, policy=steps), caller.name, "policy", {"steps": steps})
    return _policy(board)


@router.delete("/escalation", response_model=models.Policy)
async def reset_policy(board: Board, caller: Caller) -> Response:
    """Go back to the default: the nurse, then the backup, then everyone."""
    await board.edit(lambda roster: replace(roster, policy=None), caller.name, "policy", {"steps": None})
    return _policy(board)


def _policy(board: Switchboard) -> Response:
    return json_response({**policy_document(board.roster), "destinations": sorted(board.destinations)})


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
