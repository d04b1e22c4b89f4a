"""Signing stations and phones in and out."""

from typing import Annotated

from fastapi import APIRouter, Depends, Path, Request, Response
from pydantic import BaseModel, Field

from service.access import invitations
from service.access.sessions import Session, Visitor
from service.access.tokens import ANONYMOUS, Token
from service.delivery.escalation.ledger import audit
from service.web import schemas
from service.web.guards import origins, policy
from service.web.guards.doorkeeper import COOKIE, Doorkeeper, cookie_in
from service.web.problems import json_response
from service.web.routes.escalation.boards import TheExchange
from service.web.routes.escalation.models import Person
from service.web.routes.requests import Caller, TheEngine
from service.wire import times
from service.wire.errors import Refusal

router = APIRouter(tags=["session"])

# The longest that browsers allow, so that a station comes back by itself. The service decides when a session ends.
_COOKIE_SECONDS = 400 * 86_400
_BAD_CODE = "it is wrong, used or over 2 minutes old; ask for another at the station"


class Join(schemas.Request):
    code: str = Field(min_length=1, max_length=64, examples=["7K3M9-QX2TB"])
    name: Person | None = Field(None, description="Whose phone it is, unless the station has said.")


class PhoneSession(schemas.Session):
    person: str
    expires_at: schemas.Time


class SessionEntry(BaseModel):
    id: str
    token: str = Field(description="The name of the token that it rests on.")
    person: str | None = Field(description="Whose phone it is; null for a station.")
    ward: str | None
    created_at: schemas.Time
    expires_at: schemas.Time


class Sessions(BaseModel):
    sessions: list[SessionEntry]


async def _doorkeeper(request: Request) -> Doorkeeper:
    doorkeeper: Doorkeeper = request.state.doorkeeper
    return doorkeeper


Door = Annotated[Doorkeeper, Depends(_doorkeeper)]


@router.get(policy.SESSION_PATH, response_model=schemas.Session | PhoneSession)
async def get_session(request: Request, caller: Caller, door: Door) -> Response:
    """Who is calling, and what they may do. A cookie of an earlier release is exchanged for a session of its own."""
    if not isinstance(caller, Visitor):
        return _answer(request, caller, None)
    cookie = cookie_in(dict(request.headers.raw))
    if caller.session.digest == caller.digest:
        cookie, _ = door.keyring.sessions.open_station(caller, exchanged=True)
        await door.keyring.save_sessions()
    return _answer(request, caller, cookie)


@router.post(policy.SESSION_PATH, response_model=schemas.Session)
async def sign_in(request: Request, body: schemas.SignIn, door: Door) -> Response:
    """Exchange a token for a session, whose cookie scripts cannot read."""
    token = await door.holder(body.token, request.scope, dict(request.headers.raw))
    if token is ANONYMOUS:
        return _answer(request, token, None)
    cookie, _ = door.keyring.sessions.open_station(token)
    await door.keyring.save_sessions()
    return _answer(request, token, cookie)


@router.post(f"{policy.SESSION_PATH}/join", response_model=PhoneSession)
async def join(request: Request, body: Join, door: Door, engine: TheEngine, exchange: TheExchange) -> Response:
    """Exchange a code from the station for a phone's session, which lasts at least as long as its owner's shift."""
    door.allow_guess(request.scope)
    invitation = await invitations.find(engine.store, body.code, engine.clock())
    token = door.keyring.sponsor(invitation.token) if invitation else None
    if invitation is None or token is None or token.revoked_at:
        raise Refusal(401, _BAD_CODE, "code")
    if not (person := invitation.person or body.name):
        raise Refusal(422, "expected the name of the person whose phone this is", "name")
    if not await invitations.use_up(engine.store, body.code):
        raise Refusal(401, _BAD_CODE, "code")
    await audit(engine, invitation.ward, token.signing_for(person), "join", {"name": person})
    board = exchange.switchboard(invitation.ward)
    await board.update()
    cookie, session = door.keyring.sessions.open_phone(token, invitation.ward, person)
    session = door.keyring.sessions.prolong(session, board.roster.end_of_shift(person))
    await door.keyring.save_sessions()
    return _answer(request, Visitor.of(session, token), cookie)


@router.delete(policy.SESSION_PATH, status_code=204)
async def sign_out(request: Request, door: Door) -> Response:
    """End this browser's session on every replica, and so any copy of its cookie too.

    A phone keeps its dead cookie, and so stays a phone that can join again. Signing out once more removes that.
    """
    headers, caller = dict(request.headers.raw), None
    if cookie := cookie_in(headers):
        try:
            caller = await door.visitor(cookie, request.scope, headers)
        except Refusal as refusal:
            # A session that is over needs no ending. One that cannot be looked up must not seem to have ended.
            if refusal.status != 401:
                raise
    if isinstance(caller, Visitor):
        door.keyring.sessions.sign_out(caller.session)
        await door.keyring.save_sessions()
        if caller.session.person:
            return Response(status_code=204)
    return _with_cookie(Response(status_code=204), request, "", 0)


@router.get("/v1/sessions", response_model=Sessions)
async def list_sessions(caller: Caller, door: Door) -> Response:
    """The stations and phones that are signed in, oldest first."""
    return json_response({"sessions": [session.document(token) for session, token in _managed(caller, door)]})


@router.delete("/v1/sessions/{id}", status_code=204)
async def end_session(caller: Caller, door: Door, session_id: Annotated[str, Path(alias="id")]) -> Response:
    """End one session, and leave its token's others alone."""
    for session, _ in _managed(caller, door):
        if session.id == session_id:
            door.keyring.sessions.end(session)
            await door.keyring.save_sessions()
            return Response(status_code=204)
    raise Refusal(404, "there is no such session", "id")


def _managed(admin: Token, door: Doorkeeper) -> list[tuple[Session, Token]]:
    """The sessions in force, with their tokens, that reach no ward beyond an admin's own."""
    found = []
    for session in sorted(door.keyring.sessions.in_force(), key=lambda each: each.created_at):
        if (token := door.keyring.sponsor(session.token)) and not token.revoked_at:
            wards = Visitor.of(session, token).wards
            if admin.wards is None or (wards is not None and all(map(admin.covers, wards))):
                found.append((session, token))
    return found


def _answer(request: Request, caller: Token, cookie: str | None) -> Response:
    document = {"name": caller.name, "role": caller.role, "wards": caller.wards, "open": not caller.digest}
    if isinstance(caller, Visitor) and caller.session.person:
        document |= {"person": caller.session.person, "expires_at": times.text(caller.session.expires_at)}
    response = json_response(document)
    return _with_cookie(response, request, cookie, _COOKIE_SECONDS) if cookie else response


def _with_cookie(response: Response, request: Request, cookie: str, seconds: int) -> Response:
    secure = origins.is_secure(request.scope, dict(request.headers.raw))
    response.set_cookie(COOKIE, cookie, seconds, secure=secure, httponly=True, samesite="strict")
    return response
