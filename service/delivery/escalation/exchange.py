"""A replica's switchboards: one for each ward that uses escalation, or whose calls somebody is watching."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from time import monotonic

from service.delivery.escalation.roster import Recipient
from service.delivery.escalation.switchboard import Switchboard
from service.delivery.listening import Listening, Reach
from service.delivery.tasks import cancel_all
from service.engine.core import Engine
from service.engine.runtime import essential
from service.store import keys
from service.store.connection import StoreAway

# The wards that use escalation, so that every replica runs their chains.
_CALLING = keys.SITE + "calling"
_DISCOVER_SECONDS = 1
_IDLE_SECONDS = 10


class Exchange:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._started_at = engine, monotonic()
        self._boards: dict[str, Switchboard] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self.listening = Listening(engine, self._reach)
        for outcome in ("accepted", "withdrawn", "paused"):
            engine.metrics.calls.labels(outcome)

    def switchboard(self, ward: str) -> Switchboard:
        """A ward's switchboard, which is started if need be."""
        if ward not in self._boards:
            board = self._boards[ward] = Switchboard(self._engine, ward, self._started_at)
            self._tasks[ward] = asyncio.create_task(board.run())
        self._boards[ward].asked_at = monotonic()
        return self._boards[ward]

    async def run(self) -> None:
        try:
            while True:
                with suppress(StoreAway):
                    await self._discover()
                await asyncio.sleep(_DISCOVER_SECONDS)
        finally:
            await cancel_all(self._tasks.values())

    async def enlist(self, ward: str) -> None:
        """Have every replica run a ward's chains, now and after a restart."""
        await self._engine.store.call("SADD", _CALLING, ward)

    async def _discover(self) -> None:
        store = self._engine.store
        listed = {ward.decode() for ward in await store.call("SMEMBERS", _CALLING)}
        for ward in listed - self._boards.keys():
            self.switchboard(ward)
        for ward, board in list(self._boards.items()):
            # One that has not been able to read its roster since it was asked for must not pass for unused.
            idle = not board.in_use and board.read_at - board.asked_at > _IDLE_SECONDS
            if board.in_use and ward not in listed:
                await self.enlist(ward)
            elif idle and ward in listed:
                await store.call("SREM", _CALLING, ward)
            elif idle and not board.watchers:
                del self._boards[ward]
                await cancel_all([self._tasks.pop(ward)])

    def _reach(self, ward: str) -> Reach:
        """Phones and steps hear only the calls that come to them, so none listens while a call is with nobody."""
        if (board := self._boards.get(ward)) is None:
            return Reach()
        # Not the ward's own calls, or that of `nobody_listening` would keep it on.
        if any(call.lead["patient"] and not call.holders for call in board.calls.values()):
            return Reach(unreached=board.roster.named(Recipient.DESTINATION))
        return Reach(board.has_phone)


@asynccontextmanager
async def calling(engine: Engine) -> AsyncIterator[Exchange]:
    """Run escalation, and the watch for wards that nobody listens to, for the length of a block."""
    exchange = Exchange(engine)
    async with essential(exchange.run()), essential(exchange.listening.run()):
        yield exchange
