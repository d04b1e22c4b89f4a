"""Finding out who is calling, from a token, a cookie or a phone's code."""

import ipaddress
import re

from starlette.requests import cookie_parser
from starlette.types import Scope

from service.access import origins, tokens
from service.access.origins import Headers
from service.access.permissions import ANY_CALLER, Permission
from service.access.rate_limit import RateLimiter
from service.access.sessions import PHONE_COOKIE, Session, SessionCaller
from service.access.token_cache import TokenCache
from service.access.tokens import ANONYMOUS, Role, Token
from service.settings import Settings
from service.wire.errors import Refusal

# The first holds the session of a station, a phone or a display, and the second that of a user.
COOKIE, USER_COOKIE = "quietward", "quietward_user"
# The dashboard puts this header on the requests that it makes while nobody is touching it.
_BACKGROUND = b"quietward-background"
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

    async def identify(self, scope: Scope, headers: Headers, permission: Permission) -> Token:
        """The caller, who has this permission."""
        scheme, _, secret = headers.get(b"authorization", b"").decode("latin-1").partition(" ")
        if scheme.lower() == "bearer":
            caller = await self.by_token(secret, scope, headers, permission)
        elif scope.get("method") == "POST" and _VSCAPTURE_PATH.fullmatch(scope["path"]):
            caller = self._vscapture(scope, headers)
        elif cookies := self._cookies_to_try(scope, headers, permission):
            origins.check_origin(headers, self._settings.allowed_origins)
            return await self._by_any_cookie(cookies, scope, headers, permission)
        else:
            caller = self._unauthenticated(scope, headers, Refusal(401, _NO_TOKEN, "token"))
        permission.check(caller)
        return caller

    async def by_token(self, secret: str, scope: Scope, headers: Headers, permission: Permission = ANY_CALLER) -> Token:
        """The token with this secret."""
        cache, digest = self.token_cache, tokens.digest_of(tokens.cookie_of(secret.strip()))
        if cache.known(digest) is None and not self._guesses.allows(address_of(scope)):
            return self._unauthenticated(scope, headers, Refusal(429, _TOO_MANY, "token"))
        if (token := cache.known(digest) or await cache.look_up(digest)) is None:
            return self._unauthenticated(scope, headers, Refusal(401, "there is no such token", "token"))
        # Before it is refused, so that a gateway that keeps trying with an expired token keeps the ward's alarm on.
        cache.note_use(digest, permission)
        if fault := token.fault(cache.clock()):
            raise Refusal(401, fault, "token")
        return token

    async def by_cookie(self, cookie: str, scope: Scope, headers: Headers, permission: Permission) -> Token:
        """The caller whose session has this cookie."""
        cache = self.token_cache
        if not (cache.session(cookie) or cache.sessions.knows(tokens.digest_of(cookie))):
            if not self._guesses.allows(address_of(scope)):
                return self._unauthenticated(scope, headers, Refusal(429, _TOO_MANY, "token"), cookie)
            await cache.look_up_session(cookie)
        cause = "the session has ended; sign in again"
        by_hand = scope["type"] == "http" and _BACKGROUND not in headers
        if session := cache.session(cookie, by_hand=by_hand):
            known = (
                cache.token_behind(session.token) or cache.known(session.token) or await cache.look_up(session.token)
            )
            if known is ANONYMOUS:
                origins.check_local(scope, headers, self._settings)
            cache.note_use(session.token, permission)
            if caller := self.caller_of(session, permission):
                return caller
            cause = (known and known.fault(cache.clock())) or cause
        if cookie.startswith(PHONE_COOKIE):
            return self._unauthenticated(scope, headers, Refusal(401, _PHONE_SIGNED_OUT, "code"), cookie)
        return self._unauthenticated(scope, headers, Refusal(401, cause, "token"))

    def caller_of(self, session: Session, permission: Permission = ANY_CALLER) -> SessionCaller | None:
        """Who holds a session, or None if its token is no longer in force."""
        if not (token := self.token_cache.token_behind(session.token)):
            return None
        if session.user:
            return SessionCaller.of_user(session, self._settings.oidc_roles, permission)
        return SessionCaller.of(session, token)

    def _cookies_to_try(self, scope: Scope, headers: Headers, permission: Permission) -> list[str]:
        """A browser may have a user's cookie beside its own. What it does is then done in the user's name.

        Its streams rest on its own session, so that they go on when the user's ends. A phone has one owner only.
        """
        own, user = cookies_in(headers)
        if not self._settings.oidc_issuer or (own or "").startswith(PHONE_COOKIE):
            user = None
        is_stream = scope["type"] == "websocket" or permission.monitoring
        return [cookie for cookie in ((own, user) if is_stream else (user, own)) if cookie]

    async def _by_any_cookie(self, cookies: list[str], scope: Scope, headers: Headers, permission: Permission) -> Token:
        """The first caller who has the permission, so a person's sign-in never takes a right from a station."""
        refusals = []
        for cookie in cookies:
            try:
                caller = await self.by_cookie(cookie, scope, headers, permission)
                permission.check(caller)
                return caller
            except Refusal as refusal:
                refusals.append(refusal)
        # A page that gets 401 shows that it is signed out, which is true only if every cookie got it.
        raise next((each for each in refusals if each.status != 401), refusals[-1])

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


def cookies_in(headers: Headers) -> tuple[str | None, str | None]:
    """The cookie of the browser's own session, and that of a user's."""
    cookies = cookie_parser(headers.get(b"cookie", b"").decode("latin-1"))
    return cookies.get(COOKIE), cookies.get(USER_COOKIE)


def address_of(scope: Scope) -> str:
    return str(scope["client"][0])[:64] if scope.get("client") else ""
