"""The middleware that checks every request and socket before any route sees it."""

import asyncio
import re
from contextlib import AsyncExitStack, suppress
from urllib.parse import unquote

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.access import origins, permissions
from service.access.authentication import Authenticator, address_of
from service.access.origins import Headers
from service.access.permissions import Permission
from service.access.rate_limit import RateLimiter
from service.access.tokens import Token
from service.settings import Settings
from service.web.guards.bodies import Bodies
from service.web.problems import problem_response
from service.wire.errors import Refusal

MAX_HEADER_BYTES = 65_536
_POLICY_VIOLATION = 1008
_BURST_SECONDS = 10
_MAX_URL_BYTES = 8192
_PRIVATE = [(b"cache-control", b"no-store"), (b"x-content-type-options", b"nosniff")]
# Each of these may unpack days of a bed, tens of megabytes, so they take turns.
_LONG_READ = re.compile(r"/v1/wards/[^/]+/(patients/[^/]+/(history|segments|trend)|(calls/)?report|fhir/Observation.*)")
_LONG_READS_AT_ONCE = 8
_ENDED = "the token is revoked or expired, the session has ended, or a token is needed now"


class GuardMiddleware:
    """Middleware. It leaves the caller's token in the request's state, as `caller`."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._settings = app, settings
        self._bodies = Bodies(settings)
        self._requests = RateLimiter(
            settings.max_requests_per_second, settings.max_requests_per_second * _BURST_SECONDS
        )
        self._long_reads = asyncio.Semaphore(_LONG_READS_AT_ONCE)
        self._sockets = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        _keep_segments(scope)
        method, headers = scope.get("method", permissions.SOCKET), dict(scope["headers"])
        permission = permissions.permission_for(method, scope["path"])
        try:
            caller = scope["state"]["caller"] = await self._admit(scope, headers, permission)
            if method == permissions.SOCKET and caller:
                await self._serve_socket(caller, permission, scope, receive, send)
            elif method in ("GET", "HEAD"):
                # FastAPI reads no body for these.
                await (
                    self._serve_until_signed_out(caller, permission, scope, receive, send)
                    if caller
                    else self._app(scope, receive, send)
                )
            else:
                await self._bodies.serve(self._app, permission, headers, scope, receive, send)
        except Refusal as refusal:
            await problem_response(refusal)(scope, receive, send)

    async def _admit(self, scope: Scope, headers: Headers, permission: Permission) -> Token | None:
        authenticator: Authenticator = scope["state"]["authenticator"]
        if len(scope["path"]) + len(scope["query_string"]) > _MAX_URL_BYTES:
            raise Refusal(414, f"expected at most {_MAX_URL_BYTES} bytes", "URL")
        if sum(map(len, headers.values())) > MAX_HEADER_BYTES:
            raise Refusal(431, f"expected at most {MAX_HEADER_BYTES} bytes", "headers")
        if permission.roles is None:
            if authenticator.token_cache.open:
                origins.check_local(scope, headers, self._settings)
            # Not for a GET: an identity provider sends the browser back with one, which its `state` protects.
            if scope["path"].startswith(permissions.SESSION_PATH) and scope.get("method") != "GET":
                origins.check_origin(headers, self._settings.allowed_origins)
            return None
        caller = await authenticator.identify(scope, headers, permission)
        # Samples are slowed by the engine's queue instead, so that a gateway catches up as fast as can be.
        if permission.roles is not permissions.SENDERS and not self._requests.allows(
            (caller.digest, caller.name, address_of(scope))
        ):
            raise Refusal(429, f"expected at most {self._settings.max_requests_per_second} requests a second")
        return caller

    async def _serve_socket(
        self, caller: Token, permission: Permission, scope: Scope, receive: Receive, send: Send
    ) -> None:
        if self._sockets >= self._settings.max_sockets:
            raise Refusal(503, f"this replica has its most sockets, {self._settings.max_sockets}")
        self._sockets += 1
        try:
            await self._serve_until_signed_out(caller, permission, scope, receive, send)
        finally:
            self._sockets -= 1

    async def _serve_until_signed_out(
        self, caller: Token, permission: Permission, scope: Scope, receive: Receive, send: Send
    ) -> None:
        """Serve for as long as the token and the session are in force."""
        open_requests, begun = scope["state"]["authenticator"].token_cache.open_requests, False
        turn = AsyncExitStack()

        async def watched(message: Message) -> None:
            nonlocal begun
            if message["type"] == "http.response.start":
                given = dict(message["headers"])
                message["headers"] = [*message["headers"], *(pair for pair in _PRIVATE if pair[0] not in given)]
                # Now, so that a slow reader holds up nobody.
                await turn.aclose()
            begun = True
            await send(message)

        try:
            async with asyncio.timeout(None) as deadline, turn:
                open_requests[deadline] = caller, permission
                try:
                    if _LONG_READ.fullmatch(scope["path"]):
                        await turn.enter_async_context(self._long_reads)
                    await self._app(scope, receive, watched)
                finally:
                    open_requests.pop(deadline, None)
        except TimeoutError:
            if not deadline.expired():
                raise
            if not begun:
                raise Refusal(401, _ENDED, "token") from None
            await _hang_up(scope, send)


async def _hang_up(scope: Scope, send: Send) -> None:
    # The other side may have gone, or stopped reading.
    with suppress(OSError, RuntimeError, TimeoutError):
        async with asyncio.timeout(1):
            if scope["type"] == "websocket":
                await send({"type": "websocket.close", "code": _POLICY_VIOLATION, "reason": _ENDED})
            else:
                await send({"type": "http.response.body", "body": b""})


def _keep_segments(scope: Scope) -> None:
    """Leave escaped what would mislead the router: it splits at a slash, and overlooks a final line feed."""
    if b"%" in (raw_path := scope.get("raw_path") or b""):
        segments = map(unquote, raw_path.decode("latin-1").split("/"))
        scope["path"] = "/".join(s.replace("%", "%25").replace("/", "%2F").replace("\n", "%0A") for s in segments)
