"""A replica's copy of the tokens and sessions, and the connections that rest on each."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from time import monotonic

from service.access import tokens
from service.access.exposure import listens_on_loopback
from service.access.permissions import Permission
from service.access.sessions import Session, SessionCache, SessionCaller
from service.access.tokens import ANONYMOUS, OIDC, Token
from service.engine.runtime import essential
from service.store.connection import Store, StoreAway

log = logging.getLogger(__name__)

# A change is announced at once. This catches an announcement that was lost, and a store that was emptied.
_RELOAD_SECONDS = 2
_RETRY_SECONDS = 0.2
_LOOKUP_SECONDS = 1
# After an outage, the time that other replicas get to write the sessions that began during it.
_CATCH_UP_SECONDS = 10
# A caller can name any number of wards.
_MAX_USES = 100_000


class TokenCache:
    """The tokens in memory. A token stays known, and a revoked one revoked, whatever becomes of the store.

    `open_requests` has each open request's timeout, which is set off when its token or session ends.
    """

    def __init__(self, store: Store, may_be_open: bool, clock: Callable[[], int]) -> None:
        self._store, self._may_be_open, self.clock = store, may_be_open, clock
        self._tokens: dict[str, Token] = {}
        self._records: set[bytes] = set()
        self._following = False
        self._in_doubt_until = 0.0
        self.sessions = SessionCache(store, clock)
        self.loaded = False
        self.open_requests: dict[asyncio.Timeout, tuple[Token, Permission]] = {}
        self._last_uses: dict[tuple[str, str], int] = {}

    @property
    def open(self) -> bool:
        return self._may_be_open and self.loaded and not self._tokens

    def known(self, digest: str) -> Token | None:
        return self._tokens.get(digest)

    def token_behind(self, digest: str) -> Token | None:
        """The token that a session or an invitation rests on, if that is in force."""
        if not digest:
            return ANONYMOUS if self.open else None
        if digest == OIDC.digest:
            return OIDC if self._store.settings.oidc_issuer else None
        token = self.known(digest)
        return token if token and not token.fault(self.clock()) else None

    def note_use(self, digest: str, permission: Permission) -> None:
        """Remember that a ward's monitoring depends on this token, if it has an expiry."""
        token, ward = self.known(digest), (permission.ward or "").casefold()
        if not (token and token.expires_at and permission.monitoring and permission.allows(token.role, token.wards)):
            return
        if len(self._last_uses) < _MAX_USES or (ward, digest) in self._last_uses:
            self._last_uses[ward, digest] = self.clock()

    def expiring_in_use(self, since: int) -> list[tuple[str, Token]]:
        """The tokens with an expiry that wards have depended on since this time, each with its ward in lower case."""
        self._last_uses = {use: time for use, time in self._last_uses.items() if time >= since}
        return [(ward, self._tokens[digest]) for ward, digest in self._last_uses]

    def session(self, cookie: str, *, by_hand: bool = False) -> Session | None:
        """A cookie's session, if that is in force."""
        digest = tokens.digest_of(cookie)
        if not self.sessions.knows(digest) and (token := self.known(digest)):
            self.sessions.adopt(digest, token)
        return self.sessions.use(digest, by_hand=by_hand)

    async def look_up_session(self, cookie: str) -> None:
        """Find a session that has just begun on another replica: in the store, or in an outage by its signature."""
        digest = tokens.digest_of(cookie)
        try:
            if self._following:
                async with asyncio.timeout(_LOOKUP_SECONDS):
                    await self.sessions.look_up(digest)
        except (StoreAway, TimeoutError):
            self._doubt()
        if not self.sessions.knows(digest):
            # It may be an earlier release's cookie, of a token that was just made.
            await self.look_up(digest)
        in_doubt = monotonic() < self._in_doubt_until and not self.sessions.knows(digest)
        if in_doubt and (token := self.sessions.signer(cookie, self._tokens.values())):
            self.sessions.adopt(digest, token)

    async def save_sessions(self) -> None:
        """Act on a change to the sessions. If the store does not take it now, `follow` writes it later."""
        self._close_ended_requests()
        if self._following:
            with suppress(StoreAway, TimeoutError):
                async with asyncio.timeout(_LOOKUP_SECONDS):
                    await self.sessions.save()

    async def look_up(self, digest: str) -> Token | None:
        """Ask the store, for a token that was made a moment ago."""
        if self._following:
            with suppress(StoreAway, TimeoutError):
                async with asyncio.timeout(_LOOKUP_SECONDS):
                    if record := await self._store.call("HGET", tokens.RECORDS, digest):
                        self._learn(tokens.decode(record))
        return self.known(digest)

    async def reload(self, *, sessions: bool = True) -> None:
        if sessions:
            await self.sessions.reload()
        records = set(await self._store.call("HVALS", tokens.RECORDS))
        if records != self._records:
            stored = {token.digest: token for token in map(tokens.decode, records)}
            for token in stored.values():
                self._learn(token)
            if lost := [token for token in self._tokens.values() if _is_news(token, stored.get(token.digest))]:
                log.warning("the store lacks %d tokens or revocations; they are written from memory", len(lost))
                for token in lost:
                    await tokens.write(self._store, token)
            else:
                self._records = records
        self.loaded = self._following = True

    async def follow(self) -> None:
        seen, failing = None, not self.loaded
        while True:
            try:
                changes = await self._store.call("XREVRANGE", tokens.CHANGES, "+", "-", "COUNT", 1)
                latest = changes[0][0] if changes else "0-0"
                # Sessions may be thousands, so they are read only when something has changed.
                await self.reload(sessions=latest != seen)
                seen = latest
                self._close_ended_requests()
                await self.sessions.save()
                await self._store.wait_for({tokens.CHANGES: latest}, _RELOAD_SECONDS)
            except StoreAway as error:
                if not failing:
                    log.error("tokens and sessions cannot be read or saved, and those known stay in force: %s", error)
                self._following, failing, seen = False, True, None
                self._doubt()
                self._close_ended_requests()
                await asyncio.sleep(_RETRY_SECONDS)
            else:
                failing = False

    def _doubt(self) -> None:
        self._in_doubt_until = monotonic() + _CATCH_UP_SECONDS

    def _learn(self, token: Token) -> None:
        if _is_news(token, self._tokens.get(token.digest)):
            self._tokens[token.digest] = token
            self._close_ended_requests()

    def _close_ended_requests(self) -> None:
        """Close the streams whose token or session has ended. An open stream counts as use of both."""
        for deadline, (caller, permission) in list(self.open_requests.items()):
            self.note_use(caller.digest, permission)
            over = isinstance(caller, SessionCaller) and not self.sessions.use(caller.session.digest)
            if over or not self.token_behind(caller.digest):
                del self.open_requests[deadline]
                deadline.reschedule(0)


def _is_news(token: Token, held: Token | None) -> bool:
    return held is None or (token.revoked_at is not None and held.revoked_at is None)


@asynccontextmanager
async def running_token_cache(store: Store, clock: Callable[[], int]) -> AsyncIterator[TokenCache]:
    settings = store.settings
    may_be_open = not (settings.require_token or settings.oidc_issuer) and listens_on_loopback(settings)
    token_cache = TokenCache(store, may_be_open, clock)
    if store.checked:
        with suppress(StoreAway):
            await token_cache.reload()
    async with essential(token_cache.follow()):
        yield token_cache
