"""Reading and setting the cookies of sessions."""

from typing import Annotated

from fastapi import Depends, Request, Response

from service.access import origins
from service.access.authentication import Authenticator, cookies_in
from service.access.permissions import ANY_CALLER
from service.access.sessions import SessionCaller
from service.wire.errors import Refusal

# The longest that browsers allow, so that a station comes back by itself. The service decides when a session ends.
LONGEST_SECONDS = 400 * 86_400


async def _authenticator(request: Request) -> Authenticator:
    authenticator: Authenticator = request.state.authenticator
    return authenticator


TheAuthenticator = Annotated[Authenticator, Depends(_authenticator)]


def cookies_of(request: Request) -> tuple[str | None, str | None]:
    """The cookie of the browser's own session, and that of a user's."""
    return cookies_in(dict(request.headers.raw))


async def caller_with(request: Request, cookie: str | None) -> SessionCaller | None:
    """Who holds this cookie, or None if its session is over. One that cannot be looked up must not seem to be over."""
    if not cookie:
        return None
    authenticator = await _authenticator(request)
    try:
        caller = await authenticator.by_cookie(cookie, request.scope, dict(request.headers.raw), ANY_CALLER)
    except Refusal as refusal:
        if refusal.status != 401:
            raise
        return None
    return caller if isinstance(caller, SessionCaller) else None


async def end_session_of(request: Request, cookie: str | None) -> SessionCaller | None:
    """End a cookie's session on every replica. Gives its holder, unless it was over already."""
    if caller := await caller_with(request, cookie):
        token_cache = (await _authenticator(request)).token_cache
        token_cache.sessions.sign_out(caller.session)
        await token_cache.save_sessions()
    return caller


def is_secure(request: Request) -> bool:
    return origins.is_secure(request.scope, dict(request.headers.raw))


def set_cookie(response: Response, request: Request, name: str, value: str, seconds: int) -> Response:
    """With 0 seconds, the browser removes it."""
    response.set_cookie(name, value, seconds, secure=is_secure(request), httponly=True, samesite="strict")
    return response
