"""What admins need to know of the monitors and gateways that are sending."""

from fastapi import APIRouter, Response

from service.gateways.senders import live, report
from service.web.problems import json_response
from service.web.routes.requests import Caller, TheEngine

router = APIRouter(tags=["gateways"])


@router.get("/v1/senders")
async def senders(engine: TheEngine, caller: Caller) -> Response:
    """Each HL7, FHIR and VSCapture sender of the last ten minutes, and `config`, the settings that would mend them.

    A sender has its `beds` with their `variables`, the rows that are `dropped`, its `faults`, `interval_seconds`, and
    `clock_seconds`, by which its times are ahead of the server's. Each bed has its own too. A clock that is over
    30 s out, or that does not advance, is among the faults, unless the sender is `timed_by_arrival`.
    """
    streams = await live.stored_streams(engine)
    # A refused sender has no ward, and is shown only to an admin of all.
    covered = (stream for stream in streams if caller.covers(stream["ward"] or ""))
    return json_response(report.describe(covered, engine.settings))
