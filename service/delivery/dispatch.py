"""A sender for each ward and each destination or push service, for as long as the service runs."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from time import monotonic

import orjson

from service.delivery import outbox
from service.delivery.escalation.site_calls import SiteCalls
from service.delivery.notification import Notification, Transport
from service.delivery.sender import DeliveryMetrics, Sender, clear_alarm
from service.engine.core import Engine
from service.engine.runtime import cancel_all, essential
from service.settings.delivery import Destination
from service.store.commits import StoredEvent
from service.store.connection import StoreAway
from service.wire import times
from service.wire.errors import Refusal

_DISCOVER_SECONDS = 0.2
# Not only at the start, as a replica with the old config may ring until it too is restarted.
_TIDY_SECONDS = 30


@asynccontextmanager
async def delivering(engine: Engine, site_calls: SiteCalls) -> AsyncIterator[None]:
    """Send alarms to the destinations for the length of a block, and clear the alarms of those that were removed."""
    async with AsyncExitStack() as stack:
        dispatch = _Dispatcher(engine, site_calls)
        stack.push_async_callback(dispatch.close)
        await stack.enter_async_context(essential(dispatch.tidy()))
        if engine.settings.destinations or engine.settings.push_services:
            site_calls.on_unstored_push.append(dispatch.hear_push)
            engine.on_unstored.append(dispatch.hear)
            stack.callback(engine.on_unstored.remove, dispatch.hear)
            await stack.enter_async_context(essential(dispatch.run()))
        yield


class _Dispatcher:
    def __init__(self, engine: Engine, site_calls: SiteCalls) -> None:
        self._engine, self._site_calls, self._started = engine, site_calls, times.now()
        self._destinations = [*engine.settings.destinations, *engine.settings.push_services]
        self._metrics = DeliveryMetrics(engine.metrics.registry)
        self._tasks: list[asyncio.Task[None]] = []
        self._transports = {each.name: self._transport(each) for each in self._destinations}
        # By ward, and then by destination.
        self._senders: dict[str, dict[str, Sender]] = {}
        for name in self._transports:
            self._metrics.stuck.labels(name).set_function(partial(self._stuck, name))
            for outcome in ("delivered", "failed", "abandoned"):
                self._metrics.attempts.labels(name, outcome)

    async def run(self) -> None:
        engine = self._engine
        with suppress(StoreAway):
            for each in engine.settings.destinations:
                await outbox.configured_since(engine.store, each, self._started)
        while True:
            # A ward may send test pages before it has a patient.
            for name in engine.registered | self._senders.keys() | self._site_calls.names:
                await self._follow_store(name)
            await asyncio.sleep(_DISCOVER_SECONDS)

    async def _follow_store(self, name: str) -> None:
        """Have a ward's senders take from memory while its store is away, and hand back when it has returned."""
        ward, senders = self._engine.wards.get(name), self._senders_of(name).values()
        if ward and ward.away:
            destinations = [sender for sender in senders if not sender.destination.is_push_service]
            alarms = ward.own_alarms() if destinations else []
            for sender in destinations:
                sender.memory_outbox.catch_up(alarms)
            return
        for sender in senders:
            if sender.destination.is_push_service:
                sender.memory_outbox.drop_pushes()
        for sender in senders:
            with suppress(StoreAway):
                await sender.memory_outbox.hand_over(sender.outbox)

    def hear(self, ward: str, event: StoredEvent) -> None:
        """Send from memory an event that the store is not there to pass on."""
        for sender in self._senders_of(ward).values():
            if not sender.destination.is_push_service:
                sender.memory_outbox.add(event.change, orjson.loads(event.document))

    def hear_push(self, push: Notification) -> None:
        if sender := self._senders_of(push.ward).get(push.the_push.service):
            sender.memory_outbox.add_push(push)

    async def tidy(self) -> None:
        """Clear the alarms of destinations that a ward no longer has."""
        engine, due = self._engine, dict[str, float]()
        while True:
            for ward in [ward for ward in engine.registered if due.get(ward, 0) <= monotonic()]:
                kept = {each.name for each in self._destinations if each.covers(ward)}
                due[ward] = monotonic() + _TIDY_SECONDS
                with suppress(StoreAway, Refusal):
                    for name in await outbox.failing(engine.store, ward) - kept:
                        await clear_alarm(engine, ward, name)
            await asyncio.sleep(0.5)

    async def close(self) -> None:
        await cancel_all(self._tasks)
        await asyncio.gather(*(transport.close() for transport in self._transports.values()))

    def _senders_of(self, ward: str) -> dict[str, Sender]:
        """A ward's senders by their destination's name, which are started if need be."""
        if ward not in self._senders:
            self._senders[ward] = {
                each.name: Sender(self._engine, ward, each, self._transports[each.name], self._metrics, self._started)
                for each in self._destinations
                if each.covers(ward)
            }
            for sender in self._senders[ward].values():
                self._tasks += (
                    asyncio.create_task(sender.serve(each)) for each in (sender.outbox, sender.memory_outbox)
                )
        return self._senders[ward]

    def _stuck(self, name: str) -> int:
        return sum(senders[name].stuck for senders in self._senders.values() if name in senders)

    def _transport(self, destination: Destination) -> Transport:
        # Imported here, so that a site with no destinations does not load an HTTP client.
        from service.delivery.ntfy import Ntfy
        from service.delivery.pcd04 import AlertReporter
        from service.delivery.pushover import Pushover
        from service.delivery.webhook import Webhook

        if destination.name == "ntfy" and destination.is_push_service:
            return Ntfy(destination)
        if destination.is_push_service:
            pushover = Pushover(destination, self._site_calls)
            self._tasks.append(asyncio.create_task(pushover.poll()))
            return pushover
        kind = Webhook if destination.is_webhook else AlertReporter
        return kind(destination, self._engine.settings.site.catalogue)
