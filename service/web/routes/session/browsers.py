"""Signing stations and phones in and out."""

from typing import Annotated, Literal

from fastapi import APIRouter, Path, Request, Response
from pydantic import BaseModel, Field

from service.access import invitations, permissions
from service.access.authentication import COOKIE, USER_COOKIE, Authenticator
from service.access.sessions import Grant, Session, SessionCaller
from service.access.tokens import ANONYMOUS, Role, Token
from service.delivery.escalation import push_actions
from service.delivery.escalation.call_store import audit
from service.settings import Settings
from service.settings.access import GroupRole
from service.web import schemas
from service.web.problems import json_response
from service.web.routes.escalation.dependencies import TheSiteCalls
from service.web.routes.escalation.models import Person
from service.web.routes.requests import Caller, TheEngine
from service.web.routes.session import cookies
from service.web.routes.session.cookies import TheAuthenticator
from service.wire import times
from service.wire.documents import Document
from service.wire.errors import Refusal

router = APIRouter()

_BAD_CODE = "it is wrong, used or over 2 minutes old; ask for another at the station"


class Join(schemas.Request):
    code: str = Field(min_length=1, max_length=64, examples=["7K3M9-QX2TB"])
    name: Person | None = Field(None, description="Whose phone it is, unless the station has said.")


class PhoneSession(schemas.Session):
    person: str
    expires_at: schemas.Time


class GrantEntry(BaseModel):
    role: Role
    wards: list[str] | None


class UserEntry(BaseModel):
    name: str
    grants: list[GrantEntry]
    expires_at: schemas.Time


class ScreenEntry(BaseModel):
    name: str
    grants: list[GrantEntry]
    kind: Literal["station", "display"]


class BrowserSession(schemas.Session):
    user: UserEntry | None = Field(None, description="The person who has signed in by OpenID Connect.")
    screen: ScreenEntry | None = Field(None, description="What goes on when that person's session ends.")


class SessionEntry(BaseModel):
    id: str
    kind: Literal["station", "phone", "user", "display"]
    token: str | None = Field(description="The name of the token that it rests on.")
    user: str | None = Field(description="Who signed in by OpenID Connect.")
    person: str | None = Field(description="Whose phone it is; null for a station.")
    ward: str | None
    created_at: schemas.Time
    expires_at: schemas.Time


class Sessions(BaseModel):
    sessions: list[SessionEntry]


@router.get(permissions.SESSION_PATH, response_model=PhoneSession | BrowserSession)
async def get_session(request: Request, caller: Caller, authenticator: TheAuthenticator, engine: TheEngine) -> Response:
    """Who is calling, and what they may do. A cookie of an earlier release is exchanged for a session of its own."""
    if not isinstance(caller, SessionCaller):
        return _answer(request, caller, None)
    (cookie, user_cookie), group_roles = cookies.cookies_of(request), engine.settings.oidc_roles
    user = caller if caller.session.kind == "user" else None
    own = await cookies.caller_with(request, cookie) if user else caller
    if own and own.session.digest == own.digest:
        cookie, _ = authenticator.token_cache.sessions.open_station(own, exchanged=True)
        await authenticator.token_cache.save_sessions()
    more: Document = {}
    if user:
        more["user"] = _holder(user, group_roles) | {"expires_at": times.text(user.session.expires_at)}
    if own and (user or own.session.display):
        more["screen"] = _holder(own, group_roles) | {"kind": own.session.kind}
    response = _answer(request, caller, cookie if own else None, more)
    # Or every request would go on asking the store about it.
    return cookies.set_cookie(response, request, USER_COOKIE, "", 0) if user_cookie and not user else response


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
    if invitation is None or token is None:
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
async def sign_out(request: Request, site_calls: TheSiteCalls) -> Response:
    """End this browser's sessions on every replica, and so any copy of their cookies too.

    A phone keeps its dead cookie, and so stays a phone that can join again. Signing out once more removes that.
    """
    response, (cookie, user_cookie) = Response(status_code=204), cookies.cookies_of(request)
    if user_cookie:
        await cookies.end_session_of(request, user_cookie)
        cookies.set_cookie(response, request, USER_COOKIE, "", 0)
    caller = await cookies.end_session_of(request, cookie)
    if caller and caller.session.person and caller.session.ward:
        await push_actions.remove_route(site_calls.ward(caller.session.ward), caller.session.person, caller.name)
        return response
    return cookies.set_cookie(response, request, COOKIE, "", 0)


@router.get("/v1/sessions", response_model=Sessions)
async def list_sessions(caller: Caller, engine: TheEngine, authenticator: TheAuthenticator) -> Response:
    """The stations, phones, users and displays that are signed in, oldest first."""
    return json_response(
        {"sessions": [session.document(token) for session, token in _managed(caller, authenticator, engine.settings)]}
    )


@router.delete("/v1/sessions/{id}", status_code=204)
async def end_session(
    caller: Caller, engine: TheEngine, authenticator: TheAuthenticator, session_id: Annotated[str, Path(alias="id")]
) -> Response:
    """End one session, and leave its token's others alone."""
    for session, _ in _managed(caller, authenticator, engine.settings):
        if session.id == session_id:
            authenticator.token_cache.sessions.end(session)
            await authenticator.token_cache.save_sessions()
            return Response(status_code=204)
    raise Refusal(404, "there is no such session", "id")


def _managed(admin: Token, authenticator: Authenticator, settings: Settings) -> list[tuple[Session, Token]]:
    """The sessions in force, with their tokens, that reach no ward beyond an admin's own."""
    found = []
    for session in sorted(authenticator.token_cache.sessions.in_force(), key=lambda each: each.created_at):
        if token := authenticator.token_cache.token_behind(session.token):
            holders = session.grants(settings.oidc_roles) if session.user else [SessionCaller.of(session, token)]
            if admin.wards is None or all(each.wards and all(map(admin.covers, each.wards)) for each in holders):
                found.append((session, token))
    return found


def _holder(caller: SessionCaller, group_roles: list[GroupRole]) -> Document:
    grants = caller.session.grants(group_roles) or [Grant(caller.role, caller.wards)]
    return {"name": caller.name, "grants": [grant._asdict() for grant in grants]}


def _answer(request: Request, caller: Token, cookie: str | None, more: Document | None = None) -> Response:
    document = {"name": caller.name, "role": caller.role, "wards": caller.wards, "open": not caller.digest}
    if isinstance(caller, SessionCaller) and caller.session.person:
        document |= {"person": caller.session.person, "expires_at": times.text(caller.session.expires_at)}
    response = json_response(document | (more or {}))
    return cookies.set_cookie(response, request, COOKIE, cookie, cookies.LONGEST_SECONDS) if cookie else response
