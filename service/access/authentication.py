"""Finding out who is calling, from a token, a cookie or a phone's code."""

import ipaddress
import re

from starlette.requests import cookie_parser
from starlette.types import Scope

from service.access import origins, tokens
from service.access.origins import Headers
from service.access.rate_limit import RateLimiter
from service.access.sessions import PHONE_COOKIE, SessionCaller
from service.access.token_cache import TokenCache
from service.access.tokens import ANONYMOUS, Role, Token
from service.settings import Settings
from service.wire.errors import Refusal

COOKIE = "quietward"
_GUESSES_PER_SECOND, _GUESSES_AT_ONCE = 1, 100
_TOO_MANY = "too many unknown tokens or codes from this address"
_NO_TOKEN = "expected the header `Authorization: Bearer TOKEN`, or the cookie of /v1/session"
_PHONE_SIGNED_OUT = "this phone is signed out; join again with a code from the station"
# VSCapture can send no token, so it is let in by its address.
_VSCAPTURE_PATH = re.compile(r"/v1/wards/[^/]+/vscapture")
_VSCAPTURE = Token("", "VSCapture", Role.GATEWAY)


class Authenticator:
    """Says who is calling. A known token or cookie is never held up by wrong ones, as a proxy gives all one address."""

    def __init__(self, token_cache: TokenCache, settings: Settings) -> None:
        self.token_cache, self._settings = token_cache, settings
        self._guesses = RateLimiter(_GUESSES_PER_SECOND, _GUESSES_AT_ONCE)

    async def identify(self, scope: Scope, headers: Headers) -> Token:
        scheme, _, secret = headers.get(b"authorization", b"").decode("latin-1").partition(" ")
        if scheme.lower() == "bearer":
            return await self.by_token(secret, scope, headers)
        if scope.get("method") == "POST" and _VSCAPTURE_PATH.fullmatch(scope["path"]):
            return self._vscapture(scope, headers)
        if cookie := cookie_in(headers):
            origins.check_origin(headers, self._settings.allowed_origins)
            return await self.by_cookie(cookie, scope, headers)
        return self._unauthenticated(scope, headers, Refusal(401, _NO_TOKEN, "token"))

    async def by_token(self, secret: str, scope: Scope, headers: Headers) -> Token:
        """The token with this secret."""
        digest = tokens.digest_of(tokens.cookie_of(secret.strip()))
        if self.token_cache.known(digest) is None and not self._guesses.allows(address_of(scope)):
            return self._unauthenticated(scope, headers, Refusal(429, _TOO_MANY, "token"))
        token = self.token_cache.known(digest) or await self.token_cache.look_up(digest)
        if token and not token.revoked_at:
            return token
        cause = "it has been revoked" if token else "there is no such token"
        return self._unauthenticated(scope, headers, Refusal(401, cause, "token"))

    async def by_cookie(self, cookie: str, scope: Scope, headers: Headers) -> Token:
        """The caller whose session has this cookie."""
        token_cache = self.token_cache
        if not (token_cache.session(cookie) or token_cache.sessions.knows(tokens.digest_of(cookie))):
            if not self._guesses.allows(address_of(scope)):
                return self._unauthenticated(scope, headers, Refusal(429, _TOO_MANY, "token"), cookie)
            await token_cache.look_up_session(cookie)
        if session := token_cache.session(cookie):
            token = token_cache.token_behind(session.token) or await token_cache.look_up(session.token)
            if token is ANONYMOUS:
                origins.check_local(scope, headers, self._settings)
            if token and not token.revoked_at:
                return SessionCaller.of(session, token)
        if cookie.startswith(PHONE_COOKIE):
            return self._unauthenticated(scope, headers, Refusal(401, _PHONE_SIGNED_OUT, "code"), cookie)
        cause = "it has been revoked" if session else "the session has ended; sign in again"
        return self._unauthenticated(scope, headers, Refusal(401, cause, "token"))

    def allow_guess(self, scope: Scope) -> None:
        """Count an attempt at a phone's code, and refuse an address that makes too many."""
        if not self._guesses.allows(address_of(scope)):
            raise Refusal(429, _TOO_MANY, "code")

    def _unauthenticated(self, scope: Scope, headers: Headers, refusal: Refusal, cookie: str = "") -> Token:
        """A caller with nothing valid to show is let in only while the service has no tokens.

        A phone that has been signed out is not let in even then, or it would turn into an admin's station.
        """
        if self.token_cache.open and not cookie.startswith(PHONE_COOKIE):
            origins.check_local(scope, headers, self._settings)
            origins.check_origin(headers, self._settings.allowed_origins)
            return ANONYMOUS
        if not self.token_cache.loaded:
            raise Refusal(503, "the store is away, and the tokens have not been read from it yet; try again")
        raise refusal

    def _vscapture(self, scope: Scope, headers: Headers) -> Token:
        if not (networks := self._settings.vscapture_allow):
            advice = "expected a token, or the sender's address in the setting vscapture_allow"
            return self._unauthenticated(scope, headers, Refusal(401, advice, "token"))
        if b"origin" in headers:
            raise Refusal(403, "vscapture_allow lets in programs, and not web pages", "Origin")
        try:
            address = ipaddress.ip_address(address_of(scope))
        except ValueError:
            raise Refusal(403, "the sender has no address to compare with vscapture_allow") from None
        address = getattr(address, "ipv4_mapped", None) or address
        if not any(address in network for network in networks):
            raise Refusal(403, f"the address {address} is not in vscapture_allow")
        return _VSCAPTURE


def cookie_in(headers: Headers) -> str | None:
    return cookie_parser(headers[b"cookie"].decode("latin-1")).get(COOKIE) if b"cookie" in headers else None


def address_of(scope: Scope) -> str:
    return str(scope["client"][0])[:64] if scope.get("client") else ""
