"""A courier for each ward and destination, for as long as the service runs."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from time import monotonic

from service.delivery import outbox
from service.delivery.courier import Courier, DeliveryMetrics, clear_alarm
from service.delivery.notice import Transport
from service.engine.core import Engine
from service.engine.runtime import essential
from service.settings.delivery import Destination
from service.store.connection import StoreAway
from service.wire import times
from service.wire.errors import Refusal

_DISCOVER_SECONDS = 0.2
# Not only at the start, as a replica with the old config may ring until it too is restarted.
_TIDY_SECONDS = 30


@asynccontextmanager
async def delivering(engine: Engine) -> AsyncIterator[None]:
    """A companion. With no destinations, it only clears the alarms of those that there were."""
    async with AsyncExitStack() as stack:
        dispatch = _Dispatch(engine)
        stack.push_async_callback(dispatch.close)
        await stack.enter_async_context(essential(dispatch.tidy()))
        if engine.settings.destinations:
            await stack.enter_async_context(essential(dispatch.run()))
        yield


class _Dispatch:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._started = engine, times.now()
        self._destinations, self._metrics = engine.settings.destinations, DeliveryMetrics(engine.metrics.registry)
        self._transports = {each.name: self._transport(each) for each in self._destinations}
        self._couriers: dict[str, dict[str, Courier]] = {name: {} for name in self._transports}
        self._tasks: list[asyncio.Task[None]] = []
        for name in self._transports:
            self._metrics.stuck.labels(name).set_function(partial(self._stuck, name))
            for outcome in ("delivered", "failed", "abandoned"):
                self._metrics.attempts.labels(name, outcome)

    async def run(self) -> None:
        engine, since = self._engine, dict[str, int]()
        while True:
            for each in self._destinations:
                with suppress(StoreAway):
                    if each.name not in since:
                        since[each.name] = await outbox.configured_since(engine.store, each, self._started)
                    couriers, transport = self._couriers[each.name], self._transports[each.name]
                    for ward in filter(each.covers, engine.registered - couriers.keys()):
                        couriers[ward] = Courier(engine, ward, each, transport, self._metrics, since[each.name])
                        self._tasks.append(asyncio.create_task(couriers[ward].run()))
            await asyncio.sleep(_DISCOVER_SECONDS)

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
        # Again until it takes, since a library may swallow a cancellation that meets its own timeout.
        while running := [task for task in self._tasks if task.cancel()]:
            await asyncio.wait(running, timeout=0.5)
        await asyncio.gather(*(each.leave() for couriers in self._couriers.values() for each in couriers.values()))
        await asyncio.gather(*(transport.close() for transport in self._transports.values()))

    def _stuck(self, name: str) -> int:
        return sum(courier.stuck for courier in self._couriers[name].values())

    def _transport(self, destination: Destination) -> Transport:
        # Imported here, so that a site with no destinations does not load an HTTP client.
        from service.delivery.pcd04 import AlertReporter
        from service.delivery.webhook import Webhook

        kind = Webhook if destination.is_webhook else AlertReporter
        return kind(destination, self._engine.settings.site.catalogue)
