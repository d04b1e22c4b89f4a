"""Signing a person in and out by OpenID Connect."""

import base64
import hmac
import html
import logging
from dataclasses import asdict
from typing import Annotated
from urllib.parse import urlencode

import orjson
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from pydantic import BaseModel

from service.access import oidc
from service.access.authentication import COOKIE, USER_COOKIE
from service.access.permissions import SESSION_PATH
from service.access.sessions import USER_MAX_MS, SessionCaller
from service.settings import Settings
from service.settings.access import CALLBACK_PATH
from service.web import schemas
from service.web.dashboard.files import PAGE_HEADERS
from service.web.problems import json_response
from service.web.routes.requests import Caller, TheEngine
from service.web.routes.session import cookies
from service.web.routes.session.cookies import TheAuthenticator
from service.wire.errors import Refusal

log = logging.getLogger(__name__)

router = APIRouter(prefix=SESSION_PATH)

_PENDING_COOKIE, _PENDING_SECONDS = "quietward_sign_in", 600
# The dashboard, as seen from the routes below. It is relative, so that it holds under any prefix of a proxy.
_DASHBOARD = "../../../"


class Offer(BaseModel):
    enabled: bool


class _Pending(BaseModel):
    """What the browser keeps while it is at the provider."""

    attempt: oidc.Attempt
    ward: str | None
    popup: bool


@router.get("/oidc", response_model=Offer)
async def offer(engine: TheEngine) -> Response:
    """Whether people can sign in by OpenID Connect."""
    return json_response({"enabled": bool(engine.settings.oidc_issuer)})


@router.get("/oidc/login", include_in_schema=False)
async def begin_sign_in(
    request: Request, engine: TheEngine, ward: Annotated[schemas.Identifier | None, Query()] = None, popup: bool = False
) -> Response:
    """Send the browser to the provider. A station does this in a `popup`, as its own page must go on sounding."""
    settings = _configured(engine.settings)
    own_address = f"{'https' if cookies.is_secure(request) else 'http'}://{request.url.netloc}{CALLBACK_PATH}"
    try:
        url, attempt = await oidc.begin(settings, settings.oidc_redirect_url or own_address)
    except Refusal as refusal:
        return _failure(refusal, popup)
    response = RedirectResponse(url, 302, {"Cache-Control": "no-store"})
    pending = base64.b16encode(orjson.dumps({"attempt": asdict(attempt), "ward": ward, "popup": popup})).decode()
    # Lax, since the browser comes back from another site.
    secure = attempt.redirect_uri.startswith("https")
    response.set_cookie(_PENDING_COOKIE, pending, _PENDING_SECONDS, secure=secure, httponly=True, samesite="lax")
    return response


@router.get("/oidc/callback", include_in_schema=False)
async def finish_sign_in(
    request: Request,
    engine: TheEngine,
    authenticator: TheAuthenticator,
    state: str = "",
    code: str = "",
    error: str = "",
) -> Response:
    """Where the provider sends the browser back."""
    settings, pending = _configured(engine.settings), _pending(request)
    if pending is None or not hmac.compare_digest(state.encode(), pending.attempt.state.encode()):
        return _failure(Refusal(400, "this sign-in took too long, or began in another browser; try again"), False)
    try:
        if error or not code:
            raise Refusal(401, f"the hospital's sign-in service did not sign you in ({error[:64] or 'no code'})")
        authenticator.allow_guess(request.scope)
        user = await oidc.finish(settings, pending.attempt, code)
    except Refusal as refusal:
        return _failure(refusal, pending.popup)
    cookie = authenticator.token_cache.sessions.open_user(user)
    await authenticator.token_cache.save_sessions()
    log.info("%r signed in, whom the provider knows as %r", user.name, user.subject)
    response: Response
    if pending.popup:
        script = f'<script type="module" src="{_DASHBOARD}static/identity/signed-in.js"></script>'
        response = _page(200, "Signed in", "You can close this window.", script)
    else:
        response = RedirectResponse(_DASHBOARD + (f"#{urlencode({'ward': pending.ward})}" if pending.ward else ""), 303)
    response.delete_cookie(_PENDING_COOKIE)
    secure = pending.attempt.redirect_uri.startswith("https")
    response.set_cookie(USER_COOKIE, cookie, USER_MAX_MS // 1000, secure=secure, httponly=True, samesite="strict")
    return response


@router.delete("/oidc", status_code=204)
async def sign_user_out(request: Request) -> Response:
    """End the person's session, and leave the screen's own alone."""
    await cookies.end_session_of(request, cookies.cookies_of(request)[1])
    return cookies.set_cookie(Response(status_code=204), request, USER_COOKIE, "", 0)


@router.post("/display", status_code=204)
async def keep_display(request: Request, caller: Caller, authenticator: TheAuthenticator) -> Response:
    """Give a screen that has no token a session of its own, which keeps its ward live after the person's has ended."""
    if not (isinstance(caller, SessionCaller) and (user := caller.session.user) and caller.session.kind == "user"):
        raise Refusal(403, "this needs a person who has signed in by OpenID Connect")
    if own := await cookies.caller_with(request, cookies.cookies_of(request)[0]):
        if not own.session.display:
            raise Refusal(409, "this screen is signed in with a token already")
        authenticator.token_cache.sessions.end(own.session)
    cookie = authenticator.token_cache.sessions.open_user(user, display=True)
    await authenticator.token_cache.save_sessions()
    return cookies.set_cookie(Response(status_code=204), request, COOKIE, cookie, cookies.LONGEST_SECONDS)


def _configured(settings: Settings) -> Settings:
    if not settings.oidc_issuer:
        raise Refusal(404, "sign-in by OpenID Connect is not set up; see the setting oidc_issuer")
    return settings


def _pending(request: Request) -> _Pending | None:
    try:
        return _Pending.model_validate_json(base64.b16decode(request.cookies.get(_PENDING_COOKIE, "")))
    except ValueError:
        return None


def _failure(refusal: Refusal, popup: bool) -> Response:
    # A popup offers no way to the dashboard, as a second copy of the station would sound too.
    onward = "<p>Close this window. The station goes on showing and sounding alarms.</p>"
    link = f'<a class="link" href="{_DASHBOARD}">Back to Quietward</a>'
    text = refusal.detail
    return _page(refusal.status, "Not signed in", f"{text[0].upper()}{text[1:]}.", onward if popup else link)


def _page(status: int, heading: str, text: str, markup: str) -> Response:
    """A page, since these answers are read by a person and not by the dashboard's script."""
    content = f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{heading} · Quietward</title>
<link rel="stylesheet" href="{_DASHBOARD}static/styles/base.css">
<main class="page"><section class="card intro"><h1>{heading}</h1><p>{html.escape(text)}</p>{markup}</section></main>
"""
    return HTMLResponse(content, status, {**PAGE_HEADERS, "Cache-Control": "no-store"})
