"""Samples in, over HTTP and WebSocket."""

import asyncio
import json
from typing import Any

import orjson
from fastapi import APIRouter, Request, Response, WebSocket

from service.engine.core import Engine
from service.web import problems, schemas
from service.web.guards.bodies import check_elements
from service.web.routes.requests import TheEngine, WardName
from service.web.routes.streams import until_closed
from service.wire import samples
from service.wire.documents import Document
from service.wire.errors import Refusal

router = APIRouter(tags=["samples"])

# A socket is not read while this many of its samples await receipts, which slows a sender who is too fast.
_WINDOW_SAMPLES = 2000
_MAX_ID_BYTES = 1024

_ONE = schemas.Sample.model_json_schema()
_BODY = {"schema": {"anyOf": [_ONE, {"type": "array", "items": _ONE}]}, "example": [schemas.SAMPLE]}


@router.post(
    "/samples",
    response_model=schemas.Receipt,
    responses=problems.NOT_DURABLE,
    openapi_extra={"requestBody": {"required": True, "content": {"application/json": _BODY}}},
)
async def post_samples(request: Request, engine: TheEngine, ward: WardName) -> Response:
    """One sample or an array, of any patients. The receipt follows the commit, and resending is always safe."""
    body = samples.parse_json(await request.body())
    return receipt_response(await engine.ingest(ward, body if isinstance(body, list) else [body]))


def receipt_response(receipt: Document) -> Response:
    if receipt["rejected"] and not (receipt["accepted"] or receipt["duplicate"] or receipt["late"]):
        field, _, cause = receipt["rejected"][0]["reason"].partition(": ")
        return problems.problem_response(Refusal(422, cause, field), **receipt)
    return problems.json_response(receipt, 200 if receipt["durable"] else 202)


@router.websocket("/ingest")
async def ingest(socket: WebSocket, engine: TheEngine, ward: WardName) -> None:
    await socket.accept()
    gateway = _Gateway(socket, engine, ward)
    await until_closed(gateway.read(), gateway.answer())


class _Gateway:
    """One socket's messages, answered in the order that they came."""

    def __init__(self, socket: WebSocket, engine: Engine, ward: str) -> None:
        self._socket, self._engine, self._ward = socket, engine, ward
        self._unanswered: asyncio.Queue[tuple[bytes, int, asyncio.Future[Document] | Refusal]] = asyncio.Queue()
        self._open_samples = 0
        self._room = asyncio.Event()

    async def read(self) -> None:
        while (message := await self._socket.receive())["type"] == "websocket.receive":
            message_id, size = b"null", 1
            try:
                body = _parse(message.get("text") or message.get("bytes") or "")
                if not isinstance(body, dict):
                    raise Refusal(422, "expected an object with id and samples", "body")
                message_id = _echo(body.get("id"))
                if not isinstance(batch := body.get("samples"), list):
                    raise Refusal(422, "expected an array", "samples")
                size += len(batch)
                await self._engine.room(len(batch))
                self._unanswered.put_nowait((message_id, size, await self._engine.submit(self._ward, batch)))
            except Refusal as refusal:
                self._unanswered.put_nowait((message_id, size, refusal))
            # An idle socket would otherwise keep its last message alive.
            message = body = batch = None  # type: ignore[assignment]
            self._open_samples += size
            while self._open_samples >= _WINDOW_SAMPLES:
                self._room.clear()
                await self._room.wait()

    async def answer(self) -> None:
        while True:
            message_id, size, outcome = await self._unanswered.get()
            head = {"type": "receipt", "id": orjson.Fragment(message_id)}
            try:
                if isinstance(outcome, Refusal):
                    raise outcome
                reply = {**head, **await outcome}
            except Refusal as refusal:
                reply = {**head, "type": "error", "error": str(refusal), **problems.problem(refusal)}
            await self._socket.send({"type": "websocket.send", "text": orjson.dumps(reply).decode()})
            self._open_samples -= size
            self._room.set()


def _parse(message: bytes | str) -> Any:
    check_elements(message)
    return samples.parse_json(message)


def _echo(message_id: Any) -> bytes:
    try:
        encoded = orjson.dumps(message_id)
    except orjson.JSONEncodeError:
        try:
            encoded = json.dumps(message_id, allow_nan=False).encode()
        except (ValueError, RecursionError):
            raise Refusal(422, "expected plain JSON", "id") from None
    if len(encoded) > _MAX_ID_BYTES:
        raise Refusal(422, f"expected at most {_MAX_ID_BYTES} bytes", "id")
    return encoded
