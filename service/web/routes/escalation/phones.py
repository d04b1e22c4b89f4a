"""Phones: who is online, the codes by which they join, and the socket on which they are called."""

import os
from typing import Annotated
from urllib.parse import quote, unquote

import orjson
import segno
from fastapi import APIRouter, Path, Query, Request, Response, WebSocket

from service.access import invitations, permissions
from service.access.sessions import person_of
from service.access.token_cache import TokenCache
from service.delivery.escalation import push_actions
from service.delivery.escalation.call_store import audit
from service.delivery.escalation.roster import same_person
from service.delivery.escalation.stream import call_messages, phones_document
from service.delivery.escalation.ward_calls import PHONE_SECONDS
from service.web.problems import json_response
from service.web.routes.escalation import models
from service.web.routes.escalation.dependencies import TheSiteCalls, TheTokenCache, TheWardCalls, phone_sessions
from service.web.routes.requests import Caller, TheEngine, WardName
from service.web.routes.streams import until_closed
from service.wire import times
from service.wire.errors import Refusal

router = APIRouter()

_LONGEST_MESSAGE = 200


@router.get("/phones", response_model=models.Phones)
async def phones(ward_calls: TheWardCalls, token_cache: TheTokenCache) -> Response:
    """Everyone who is assigned, named in the policy, signed in or connected, and whether their phone is online."""
    await ward_calls.update()
    return json_response({"phones": phones_document(ward_calls, _joined(token_cache, ward_calls.ward))})


@router.post("/phones/codes", status_code=201, response_model=models.Code)
async def invite(
    request: Request, engine: TheEngine, ward: WardName, caller: Caller, body: models.Invite | None = None
) -> Response:
    """Make a code with which one phone can join in the next 2 minutes."""
    name, page = (body.name, body.page) if body else (None, None)
    invitation = invitations.Invitation(caller.digest, ward, name, engine.clock() + invitations.LIFE_MS)
    await audit(engine, ward, caller.name, "invite", {"name": name})
    code = await invitations.create(engine.store, invitation)
    # A fragment is not sent to servers, so the code stays out of a proxy's log.
    url = f"{(page or str(request.base_url)).partition('#')[0]}#ward={quote(ward, safe='')}&join={code}"
    qr = ["".join(map(str, row)) for row in segno.make_qr(url).matrix]
    document = {"code": code, "url": url, "qr": qr, "expires_at": times.text(invitation.expires_at), "name": name}
    return json_response(document, 201)


@router.delete("/phones/{name}", status_code=204)
async def dismiss(
    token_cache: TheTokenCache,
    engine: TheEngine,
    ward: WardName,
    ward_calls: TheWardCalls,
    caller: Caller,
    name: Annotated[str, Path(examples=["Ana"])],
) -> Response:
    """Sign out the phones that have joined this ward as one person's, and remove that person's push route."""
    name = unquote(name)
    await token_cache.sessions.reload()
    sessions = [each for each in phone_sessions(token_cache, ward) if same_person(each.person, name)]
    if not (await push_actions.remove_route(ward_calls, name, caller.name) or sessions):
        raise Refusal(404, "no phone has joined under this name", "name")
    await audit(engine, ward, caller.name, "dismiss", {"name": name})
    for session in sessions:
        token_cache.sessions.end(session)
    await token_cache.save_sessions()
    return Response(status_code=204)


@router.websocket("/calls/stream")
async def call_stream(
    socket: WebSocket,
    ward_calls: TheWardCalls,
    site_calls: TheSiteCalls,
    token_cache: TheTokenCache,
    caller: Caller,
    name: Annotated[models.Person | None, Query()] = None,
    changes: bool = False,
) -> None:
    if name:
        # A phone that could not accept would only hold its calls up.
        permissions.Permission(permissions.RESPONDERS).check(caller)
    person, connection = person_of(caller) or name, os.urandom(8).hex()

    async def write() -> None:
        async for text in call_messages(
            ward_calls, site_calls.listening, lambda: _joined(token_cache, ward_calls.ward), only_changes=changes
        ):
            await socket.send_text(text)

    async def read() -> None:
        while (message := await socket.receive())["type"] == "websocket.receive":
            kind = _kind(message.get("text") or "")
            if person and kind in ("alive", "away"):
                await ward_calls.mark_phone(person, connection, online=kind == "alive")
            elif kind == "sounding" and not person:
                site_calls.listening.hear(ward_calls.ward, PHONE_SECONDS)

    await socket.accept()
    try:
        await until_closed(write(), read())
    finally:
        if person:
            await ward_calls.mark_phone(person, connection, online=False)


def _joined(token_cache: TokenCache, ward: str) -> dict[str, int]:
    return {each.person: each.created_at for each in phone_sessions(token_cache, ward) if each.person}


def _kind(text: str) -> object:
    """The type of a screen's message, or None if it has none."""
    try:
        return orjson.loads(text[:_LONGEST_MESSAGE])["type"]
    except (ValueError, TypeError, KeyError):
        return None
