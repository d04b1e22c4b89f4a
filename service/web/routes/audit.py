"""Who changed what in a ward, and who read what."""

from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any
from urllib.parse import unquote

import orjson
from fastapi import APIRouter, Depends, Query, Request, Response

from service.access import read_log
from service.access.authentication import address_of
from service.engine.streams import check_cursor
from service.store import keys
from service.store.connection import StoreRefuses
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
# The parameters that say how much was read. Others could name a patient, whom erasure would then not find.
_LOGGED_PARAMETERS = ("from", "to", "format")


def log_read(request: Request, ward: str, action: str, patient: str | None) -> None:
    """Add this request to the audit of reads."""
    asked = {name: request.query_params[name][:64] for name in _LOGGED_PARAMETERS if name in request.query_params}
    detail = {"address": address_of(request.scope), **asked}
    request.state.read_log.record(ward, request.state.caller.name, action, patient, detail)


def audited_read(action: str) -> Any:
    """A route's dependency that logs each read that succeeds: `dependencies=[audited_read("export")]`.

    The patient is the one in the path, if any. A failure is not logged, or asking for an erased patient would store
    their id again.
    """

    async def log_after(request: Request, ward: WardName) -> AsyncIterator[None]:
        yield
        patient = request.path_params.get("patient")
        log_read(request, ward, action, patient and unquote(patient))

    return Depends(log_after, scope="function")


@dataclass
class _AuditQuery:
    engine: TheEngine
    ward: WardName
    span: Span
    patient: Annotated[schemas.Identifier | None, Query()] = None
    limit: Annotated[int, Query(ge=1, le=5000)] = 1000
    page: Annotated[str | None, Query(description="`next` of the page before.")] = None

    async def answer(self, stream: str) -> Response:
        key, first, last = keys.prefix(self.ward) + stream, self.span[0] or 0, self.span[1]
        before = check_cursor(self.page, "page")
        if before and not before.strip("0-"):
            return json_response({"entries": [], "next": None})
        entries: list[Document] = []
        for _ in range(_MAX_READ // _READ_AT_ONCE):
            bounds = (f"({before}" if before else "+", max(first - _CLOCK_MARGIN_MS, 0))
            stored = await self.engine.store.call("XREVRANGE", key, *bounds, "COUNT", _READ_AT_ONCE)
            for position, fields in stored:
                entry = orjson.loads(fields[b"entry"])
                # By the entry's own time, which is earlier than its position where the store was away.
                time = times.parse(entry["time"])
                if first <= time and (last is None or time <= last) and self.patient in (None, entry["patient"]):
                    if len(entries) == self.limit:
                        return json_response({"entries": entries, "next": before})
                    entries.append({"id": position.decode(), **entry})
                before = position.decode()
            if len(stored) < _READ_AT_ONCE:
                return json_response({"entries": entries, "next": None})
        return json_response({"entries": entries, "next": before})


@router.get("/audit", response_model=schemas.AuditPage)
async def audit_log(query: Annotated[_AuditQuery, Depends()]) -> Response:
    """Each acknowledgement, pause, standby, change and discharge, newest first."""
    return await query.answer("audit")


@router.get("/audit/reads", response_model=schemas.AuditPage)
async def audit_of_reads(request: Request, query: Annotated[_AuditQuery, Depends()]) -> Response:
    """Who has read a patient's history, an export or a review, newest first."""
    with suppress(StoreRefuses):
        await request.state.read_log.save(query.ward)
    return await query.answer(read_log.STREAM)
