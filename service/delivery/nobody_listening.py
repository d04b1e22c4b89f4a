"""The alarm for a ward that has patients, and no station, phone, destination or polling program listening.

Each replica tells the store when it has a listener, so the ward is heard if any has. The times are real ones, and not
the engine's, since they are about connections.
"""

import asyncio
import logging
from collections.abc import Callable, Set
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from time import monotonic
from typing import NamedTuple

from prometheus_client import Gauge

from alarms import Condition, Priority
from alarms.board import Board
from service.engine.core import Engine
from service.engine.jobs import Command
from service.engine.ward import Ward
from service.store import keys
from service.store.connection import Script, Store, StoreAway
from service.wire import times
from service.wire.documents import Document
from service.wire.errors import Refusal

log = logging.getLogger(__name__)

_HEARD = Script("delivery/heard")
# By ward, since when nobody has listened.
_UNHEARD = keys.SITE + "unheard"
# Several checks fit in the grace period, so that one that is late raises no alarm.
_CHECKS_IN_GRACE = 8
_DETAIL = "its alarms reach no station with its sound on, and no phone, destination or program"


class Reach(NamedTuple):
    """Whether a phone on this replica listens to a ward, and the destinations that do not although they are up."""

    phone: bool = False
    unreached: Set[str] = frozenset()


@dataclass(slots=True)
class _Watch:
    """This replica's watch on a ward: when it began, when its next check is due, and when it made the last."""

    since: float
    due: float = 0
    checked_at: float = 0


class ListenerCheck:
    """`unheard` has the wards that nobody listens to, and since when."""

    def __init__(self, engine: Engine, reach: Callable[[str], Reach]) -> None:
        self._engine, self._reach = engine, reach
        self._heard_until: dict[str, float] = {}
        self._watches: dict[str, _Watch] = {}
        self.unheard: dict[str, int] = {}
        text = "Wards that have patients, and nobody listening to their alarms."
        Gauge("quietward_unheard_wards", text, registry=engine.metrics.registry).set_function(lambda: len(self.unheard))

    def hear(self, ward: str, seconds: float = 0) -> None:
        """Count a listener who has just polled, or who has promised to sound for this long."""
        if ward in self._engine.wards:
            self._heard_until[ward] = max(self._heard_until.get(ward, -inf), monotonic() + seconds)

    def documents(self) -> list[Document]:
        return [{"ward": ward, "since": times.text(since)} for ward, since in sorted(self.unheard.items())]

    async def run(self) -> None:
        engine = self._engine
        while True:
            with suppress(StoreAway):
                self.unheard = await _unheard(engine.store)
            for ward in [ward for name, ward in engine.wards.items() if name in engine.registered]:
                try:
                    await self._watch(ward)
                except (StoreAway, Refusal):
                    self._watches.pop(ward.name, None)
            await asyncio.sleep(min(1, engine.settings.listen_grace_seconds / _CHECKS_IN_GRACE))

    async def _watch(self, ward: Ward) -> None:
        if ward.away:
            raise StoreAway("listeners on other replicas cannot be known")
        engine, name, grace = self._engine, ward.name, self._engine.settings.listen_grace_seconds
        watch = self._watches.setdefault(name, _Watch(monotonic()))
        reach = self._reach(name)
        heard = bool(ward.subscribers.listeners or reach.phone or self._heard_until.get(name, -inf) >= watch.checked_at)
        if monotonic() < watch.due and not (heard and name in self.unheard):
            return
        watch.due, watch.checked_at = monotonic() + grace / _CHECKS_IN_GRACE, monotonic()
        destinations = {each.name for each in engine.settings.destinations if each.covers(name)} - reach.unreached
        silent_ms, ringing = await engine.store.run(_HEARD, name, int(heard), *destinations, times.now())
        now, condition = engine.clock(), Condition.NOBODY_LISTENING
        if silent_ms < grace * 1000:
            if ringing:
                await self._change(name, lambda board: board.clear(None, condition, now))
            if name in self.unheard:
                await engine.store.call("HDEL", _UNHEARD, name)
        # Listeners need as long to come back after a restart or an outage.
        elif monotonic() - watch.since >= grace:
            onset = now - silent_ms
            await engine.store.call("HSETNX", _UNHEARD, name, onset)
            if not ringing:
                log.error("ward %r has patients, and nobody is listening to its alarms", name)
                await self._change(
                    name, lambda board: board.ring(None, condition, Priority.MEDIUM, onset, now, detail=_DETAIL)
                )

    async def _change(self, ward: str, change: Callable[[Board], object]) -> None:
        await self._engine.command(ward, "", Command(lambda own: change(own.board), admits=True))


async def _unheard(store: Store) -> dict[str, int]:
    return {ward.decode(): int(since) for ward, since in (await store.call("HGETALL", _UNHEARD)).items()}
