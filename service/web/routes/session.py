"""Signing stations and phones in and out."""

from typing import Annotated

from fastapi import APIRouter, Depends, Path, Request, Response
from pydantic import BaseModel, Field

from service.access import invitations, origins, permissions
from service.access.authentication import COOKIE, Authenticator, cookie_in
from service.access.sessions import Session, SessionCaller
from service.access.tokens import ANONYMOUS, Token
from service.delivery.escalation.call_store import audit
from service.web import schemas
from service.web.problems import json_response
from service.web.routes.escalation.dependencies import TheSiteCalls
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


async def _authenticator(request: Request) -> Authenticator:
    authenticator: Authenticator = request.state.authenticator
    return authenticator


TheAuthenticator = Annotated[Authenticator, Depends(_authenticator)]


@router.get(permissions.SESSION_PATH, response_model=schemas.Session | PhoneSession)
async def get_session(request: Request, caller: Caller, authenticator: TheAuthenticator) -> Response:
    """Who is calling, and what they may do. A cookie of an earlier release is exchanged for a session of its own."""
    if not isinstance(caller, SessionCaller):
        return _answer(request, caller, None)
    cookie = cookie_in(dict(request.headers.raw))
    if caller.session.digest == caller.digest:
        cookie, _ = authenticator.token_cache.sessions.open_station(caller, exchanged=True)
        await authenticator.token_cache.save_sessions()
    return _answer(request, caller, cookie)


@router.post(permissions.SESSION_PATH, response_model=schemas.Session)
async def sign_in(request: Request, body: schemas.SignIn, authenticator: TheAuthenticator) -> Response:
    """Exchange a token for a session, whose cookie scripts cannot read."""
    token = await authenticator.by_token(body.token, request.scope, dict(request.headers.raw))
    if token is ANONYMOUS:
        return _answer(request, token, None)
    cookie, _ = authenticator.token_cache.sessions.open_station(token)
    await authenticator.token_cache.save_sessions()
    return _answer(request, token, cookie)


@router.post(f"{permissions.SESSION_PATH}/join", response_model=PhoneSession)
async def join(
    request: Request, body: Join, authenticator: TheAuthenticator, engine: TheEngine, site_calls: TheSiteCalls
) -> Response:
    """Exchange a code from the station for a phone's session, which lasts at least as long as its owner's shift."""
    authenticator.allow_guess(request.scope)
    invitation = await invitations.find(engine.store, body.code, engine.clock())
    token = authenticator.token_cache.token_behind(invitation.token) if invitation else None
    if invitation is None or token is None or token.revoked_at:
        raise Refusal(401, _BAD_CODE, "code")
    if not (person := invitation.person or body.name):
        raise Refusal(422, "expected the name of the person whose phone this is", "name")
    if not await invitations.use_up(engine.store, body.code):
        raise Refusal(401, _BAD_CODE, "code")
    await audit(engine, invitation.ward, token.signing_for(person), "join", {"name": person})
    ward_calls = site_calls.ward(invitation.ward)
    await ward_calls.update()
    cookie, session = authenticator.token_cache.sessions.open_phone(token, invitation.ward, person)
    session = authenticator.token_cache.sessions.prolong(session, ward_calls.roster.end_of_shift(person))
    await authenticator.token_cache.save_sessions()
    return _answer(request, SessionCaller.of(session, token), cookie)


@router.delete(permissions.SESSION_PATH, status_code=204)
async def sign_out(request: Request, authenticator: TheAuthenticator) -> Response:
    """End this browser's session on every replica, and so any copy of its cookie too.

    A phone keeps its dead cookie, and so stays a phone that can join again. Signing out once more removes that.
    """
    headers, caller = dict(request.headers.raw), None
    if cookie := cookie_in(headers):
        try:
            caller = await authenticator.by_cookie(cookie, request.scope, headers)
        except Refusal as refusal:
            # A session that is over needs no ending. One that cannot be looked up must not seem to have ended.
            if refusal.status != 401:
                raise
    if isinstance(caller, SessionCaller):
        authenticator.token_cache.sessions.sign_out(caller.session)
        await authenticator.token_cache.save_sessions()
        if caller.session.person:
            return Response(status_code=204)
    return _with_cookie(Response(status_code=204), request, "", 0)


@router.get("/v1/sessions", response_model=Sessions)
async def list_sessions(caller: Caller, authenticator: TheAuthenticator) -> Response:
    """The stations and phones that are signed in, oldest first."""
    return json_response({"sessions": [session.document(token) for session, token in _managed(caller, authenticator)]})


@router.delete("/v1/sessions/{id}", status_code=204)
async def end_session(
    caller: Caller, authenticator: TheAuthenticator, session_id: Annotated[str, Path(alias="id")]
) -> Response:
    """End one session, and leave its token's others alone."""
    for session, _ in _managed(caller, authenticator):
        if session.id == session_id:
            authenticator.token_cache.sessions.end(session)
            await authenticator.token_cache.save_sessions()
            return Response(status_code=204)
    raise Refusal(404, "there is no such session", "id")


def _managed(admin: Token, authenticator: Authenticator) -> list[tuple[Session, Token]]:
    """The sessions in force, with their tokens, that reach no ward beyond an admin's own."""
    found = []
    for session in sorted(authenticator.token_cache.sessions.in_force(), key=lambda each: each.created_at):
        if (token := authenticator.token_cache.token_behind(session.token)) and not token.revoked_at:
            wards = SessionCaller.of(session, token).wards
            if admin.wards is None or (wards is not None and all(map(admin.covers, wards))):
                found.append((session, token))
    return found


def _answer(request: Request, caller: Token, cookie: str | None) -> Response:
    document = {"name": caller.name, "role": caller.role, "wards": caller.wards, "open": not caller.digest}
    if isinstance(caller, SessionCaller) and caller.session.person:
        document |= {"person": caller.session.person, "expires_at": times.text(caller.session.expires_at)}
    response = json_response(document)
    return _with_cookie(response, request, cookie, _COOKIE_SECONDS) if cookie else response


def _with_cookie(response: Response, request: Request, cookie: str, seconds: int) -> Response:
    secure = origins.is_secure(request.scope, dict(request.headers.raw))
    response.set_cookie(COOKIE, cookie, seconds, secure=secure, httponly=True, samesite="strict")
    return response
