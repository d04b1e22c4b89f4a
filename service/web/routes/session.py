"""Signing a browser in and out."""

from fastapi import APIRouter, Request, Response

from service.access import tokens
from service.access.tokens import ANONYMOUS, Token
from service.web import schemas
from service.web.guards import origins, policy
from service.web.guards.gate import COOKIE, Doorkeeper
from service.web.problems import json_response
from service.web.routes.requests import Caller

router = APIRouter(prefix=policy.SESSION_PATH, tags=["session"])

# The longest that browsers allow, renewed at each visit: a nurse station must come back by itself after a restart.
_COOKIE_SECONDS = 400 * 86_400


@router.get("", response_model=schemas.Session)
async def get_session(request: Request, caller: Caller) -> Response:
    """Who is calling, and what they may do."""
    cookie = request.cookies.get(COOKIE)
    return _session(request, caller, cookie if cookie and tokens.digest_of(cookie) == caller.digest else None)


@router.post("", response_model=schemas.Session)
async def sign_in(request: Request, body: schemas.SignIn) -> Response:
    """Exchange a token for a cookie that scripts cannot read."""
    doorkeeper: Doorkeeper = request.state.doorkeeper
    cookie = tokens.cookie_of(body.token.strip())
    caller = await doorkeeper.holder(cookie, request.scope, dict(request.headers.raw))
    return _session(request, caller, None if caller is ANONYMOUS else cookie)


@router.delete("", status_code=204)
async def sign_out(request: Request) -> Response:
    """Have the browser forget its cookie."""
    return _with_cookie(Response(status_code=204), request, "", 0)


def _session(request: Request, caller: Token, cookie: str | None) -> Response:
    document = {"name": caller.name, "role": caller.role, "wards": caller.wards, "open": caller is ANONYMOUS}
    response = json_response(document)
    return _with_cookie(response, request, cookie, _COOKIE_SECONDS) if cookie else response


def _with_cookie(response: Response, request: Request, cookie: str, seconds: int) -> Response:
    secure = origins.is_secure(request.scope, dict(request.headers.raw))
    response.set_cookie(COOKIE, cookie, seconds, secure=secure, httponly=True, samesite="strict")
    return response
