"""Answers: JSON, and errors as `application/problem+json` (RFC 9457)."""

from collections.abc import Iterable, Sequence
from http import HTTPStatus
from typing import Any

import orjson
from fastapi import FastAPI, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import StreamingResponse
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection

from service.engine.jobs import Result
from service.store.connection import StoreAway
from service.web.schemas import Problem
from service.wire.cells import csv_text
from service.wire.documents import Document
from service.wire.errors import Refusal

MEDIA_TYPE = "application/problem+json"
_CONTENT = {MEDIA_TYPE: {"schema": Problem.model_json_schema()}}
DOCUMENTED: dict[int | str, dict[str, Any]] = {
    "4XX": {"description": "Refused, with the field and the cause. Nothing has changed.", "content": _CONTENT},
    503: {"description": "Overloaded, or the store is away. Try again.", "content": _CONTENT},
}
NOT_DURABLE: dict[int | str, dict[str, Any]] = {
    202: {"description": "Done in memory only, as the store is away.", "content": {"application/json": {}}}
}


def json_response(document: Any, status: int = 200) -> Response:
    return Response(orjson.dumps(document), status, media_type="application/json")


def csv_response(name: str, columns: Sequence[str], records: Iterable[Document]) -> Response:
    """A table to download. It is encoded on a thread, a slice at a time."""
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(csv_text(columns, records), headers=headers, media_type="text/csv")


def result_response(result: Result) -> Response:
    return json_response(result.value, 200 if result.durable else 202)


def problem(error: Exception) -> Document:
    refusal = _refusal(error)
    document = {"title": HTTPStatus(refusal.status).phrase, "status": refusal.status, "detail": str(refusal)}
    return {**document, "field": refusal.field} if refusal.field else document


def problem_response(error: Exception, **extra: Any) -> Response:
    document = problem(error)
    headers = dict(getattr(error, "headers", None) or {})
    if document["status"] in (429, 503):
        headers["Retry-After"] = "1"
    elif document["status"] == 401:
        headers["WWW-Authenticate"] = "Bearer"
    elif document["status"] == 408:
        headers["Connection"] = "close"
    return Response(orjson.dumps({**document, **extra}), document["status"], headers, MEDIA_TYPE)


def install(app: FastAPI) -> None:
    async def handle(_: HTTPConnection, error: Exception) -> Response:
        return problem_response(error)

    for kind in (Refusal, StoreAway, HTTPException, RequestValidationError, Exception):
        app.add_exception_handler(kind, handle)


def _refusal(error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, StoreAway):
        return Refusal(503, "the store is away; try again")
    if isinstance(error, HTTPException):
        return Refusal(error.status_code, error.detail)
    if isinstance(error, RequestValidationError):
        fault = error.errors()[0]
        path = ["body"] if fault["type"] == "json_invalid" else fault["loc"][1:] or fault["loc"]
        field = ".".join(str(part)[:40] for part in path).encode(errors="replace").decode()
        return Refusal(422, fault["msg"].removeprefix("Value error, "), field)
    return Refusal(500, "an internal error, which the service has logged")
