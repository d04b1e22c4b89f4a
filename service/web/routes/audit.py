"""Who did what in a ward."""

from typing import Annotated

import orjson
from fastapi import APIRouter, Query, Response

from service.engine.streams import check_cursor
from service.store import keys
from service.web import schemas
from service.web.problems import json_response
from service.web.routes.requests import Span, TheEngine, WardName
from service.wire import times
from service.wire.documents import Document

router = APIRouter(tags=["audit"])

# A search that finds little gives up its turn after this many entries, with a `next` to go on from.
_MAX_READ = 20_000
_READ_AT_ONCE = 1000
# Positions are times by the store's clock, which may be behind ours.
_CLOCK_MARGIN_MS = 3_600_000


@router.get("/audit", response_model=schemas.AuditPage)
async def audit_log(
    engine: TheEngine,
    ward: WardName,
    span: Span,
    patient: Annotated[schemas.Identifier | None, Query()] = None,
    limit: Annotated[int, Query(ge=1, le=5000)] = 1000,
    page: Annotated[str | None, Query(description="`next` of the page before.")] = None,
) -> Response:
    """Each acknowledgement, pause, standby, change and discharge, newest first."""
    first, last = span[0] or 0, span[1]
    before = check_cursor(page, "page")
    if before and not before.strip("0-"):
        return json_response({"entries": [], "next": None})
    entries: list[Document] = []
    for _ in range(_MAX_READ // _READ_AT_ONCE):
        bounds = (f"({before}" if before else "+", max(first - _CLOCK_MARGIN_MS, 0))
        stored = await engine.store.call("XREVRANGE", keys.prefix(ward) + "audit", *bounds, "COUNT", _READ_AT_ONCE)
        for position, fields in stored:
            entry = orjson.loads(fields[b"entry"])
            # By the entry's own time, which is earlier than its position where the store was away.
            time = times.parse(entry["time"])
            if first <= time and (last is None or time <= last) and patient in (None, entry["patient"]):
                if len(entries) == limit:
                    return json_response({"entries": entries, "next": before})
                entries.append({"id": position.decode(), **entry})
            before = position.decode()
        if len(stored) < _READ_AT_ONCE:
            return json_response({"entries": entries, "next": None})
    return json_response({"entries": entries, "next": before})
