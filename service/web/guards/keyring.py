"""A replica's copy of the tokens, and the connections that rest on each."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from service.access import tokens
from service.access.exposure import listens_on_loopback
from service.access.tokens import ANONYMOUS, Token
from service.engine.runtime import essential
from service.store.connection import Store, StoreAway

log = logging.getLogger(__name__)

# A change is announced at once. This catches an announcement that was lost, and a store that was emptied.
_RELOAD_SECONDS = 2
_RETRY_SECONDS = 0.2
_LOOKUP_SECONDS = 1


class Keyring:
    """It only ever learns: a token stays known, and a revoked one revoked, whatever becomes of the store.

    `leases` has each open stream's timeout, which is set off when its token ends.
    """

    def __init__(self, store: Store, may_be_open: bool) -> None:
        self._store, self._may_be_open = store, may_be_open
        self._tokens: dict[str, Token] = {}
        self._records: set[bytes] = set()
        self._following = False
        self.loaded = False
        self.leases: dict[asyncio.Timeout, Token] = {}

    @property
    def open(self) -> bool:
        return self._may_be_open and self.loaded and not self._tokens

    def known(self, digest: str) -> Token | None:
        return self._tokens.get(digest)

    async def look_up(self, digest: str) -> Token | None:
        """Ask the store, for a token that was made a moment ago."""
        if self._following:
            with suppress(StoreAway, TimeoutError):
                async with asyncio.timeout(_LOOKUP_SECONDS):
                    if record := await self._store.call("HGET", tokens.RECORDS, digest):
                        self._learn(tokens.decode(record))
        return self.known(digest)

    async def reload(self) -> None:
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
        while True:
            try:
                latest = await self._store.call("XREVRANGE", tokens.CHANGES, "+", "-", "COUNT", 1)
                await self.reload()
                await self._store.wait_for({tokens.CHANGES: latest[0][0] if latest else "0-0"}, _RELOAD_SECONDS)
            except StoreAway as error:
                if self._following:
                    log.error("tokens cannot be read, and those known stay in force: %s", error)
                self._following = False
                await asyncio.sleep(_RETRY_SECONDS)

    def _learn(self, token: Token) -> None:
        if _is_news(token, self._tokens.get(token.digest)):
            self._tokens[token.digest] = token
            for lease, holder in list(self.leases.items()):
                if holder is ANONYMOUS or (token.revoked_at and holder.digest == token.digest):
                    del self.leases[lease]
                    lease.reschedule(0)


def _is_news(token: Token, held: Token | None) -> bool:
    return held is None or (token.revoked_at is not None and held.revoked_at is None)


@asynccontextmanager
async def running_keyring(store: Store) -> AsyncIterator[Keyring]:
    settings = store.settings
    keyring = Keyring(store, not settings.require_token and listens_on_loopback(settings))
    if store.checked:
        with suppress(StoreAway):
            await keyring.reload()
    async with essential(keyring.follow()):
        yield keyring
