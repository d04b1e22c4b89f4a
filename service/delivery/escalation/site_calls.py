"""Runs the calls of each ward that uses escalation, or whose calls somebody is watching."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from time import monotonic

from service.delivery.escalation.roster import Recipient
from service.delivery.escalation.ward_calls import WardCalls
from service.delivery.nobody_listening import ListenerCheck, Reach
from service.delivery.notification import Notification
from service.engine.core import Engine
from service.engine.runtime import cancel_all, essential
from service.store import keys
from service.store.connection import StoreAway

# The wards that use escalation, so that every replica runs their chains.
_CALLING = keys.SITE + "calling"
_DISCOVER_SECONDS = 1
_IDLE_SECONDS = 10


class SiteCalls:
    """Each of `on_unstored_push` is given the pushes that are due while the store is away."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._started_at = engine, monotonic()
        self._wards: dict[str, WardCalls] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self.on_unstored_push: list[Callable[[Notification], None]] = []
        self.listening = ListenerCheck(engine, self._reach)
        for outcome in ("accepted", "withdrawn", "paused"):
            engine.metrics.calls.labels(outcome)

    @property
    def names(self) -> set[str]:
        """The wards that use escalation."""
        return {name for name, each in self._wards.items() if each.in_use}

    def ward(self, ward: str) -> WardCalls:
        """A ward's calls, which begin to be run if need be."""
        if ward not in self._wards:
            ward_calls = self._wards[ward] = WardCalls(self._engine, ward, self._started_at, self._push_from_memory)
            self._tasks[ward] = asyncio.create_task(ward_calls.run())
        self._wards[ward].asked_at = monotonic()
        return self._wards[ward]

    async def ward_in_use(self, ward: str) -> WardCalls | None:
        """A ward's calls if it uses escalation. It serves callers who have not signed in, so it makes no new ward."""
        if ward in self._wards or await self._engine.store.call("SISMEMBER", _CALLING, ward):
            return self.ward(ward)
        return None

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
        for ward in listed - self._wards.keys():
            self.ward(ward)
        for ward, ward_calls in list(self._wards.items()):
            # One that has not been able to read its roster since it was asked for must not pass for unused.
            idle = not ward_calls.in_use and ward_calls.read_at - ward_calls.asked_at > _IDLE_SECONDS
            if ward_calls.in_use and ward not in listed:
                await self.enlist(ward)
            elif idle and ward in listed:
                await store.call("SREM", _CALLING, ward)
            elif idle and not ward_calls.watchers:
                del self._wards[ward]
                await cancel_all([self._tasks.pop(ward)])

    def _push_from_memory(self, push: Notification) -> None:
        for send in self.on_unstored_push:
            send(push)

    def _reach(self, ward: str) -> Reach:
        """Phones and steps hear only the calls that come to them, so none listens while a call is with nobody."""
        if (ward_calls := self._wards.get(ward)) is None:
            return Reach()
        # Not the ward's own calls, or that of `nobody_listening` would keep it on.
        if ward_calls.calls.with_nobody:
            return Reach(unreached=ward_calls.roster.named(Recipient.DESTINATION))
        return Reach(ward_calls.has_phone)


@asynccontextmanager
async def calling(engine: Engine) -> AsyncIterator[SiteCalls]:
    """Run escalation, and the watch for wards that nobody listens to, for the length of a block."""
    site_calls = SiteCalls(engine)
    async with essential(site_calls.run()), essential(site_calls.listening.run()):
        yield site_calls
