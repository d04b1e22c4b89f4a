"""Runs one ward's calls on this replica: from the store, or from memory while that is away."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from math import inf
from time import monotonic

from service.delivery.escalation import chain
from service.delivery.escalation.call_store import CallStore, Effects, audit_entry
from service.delivery.escalation.calls import Call
from service.delivery.escalation.chain import Progress, WardState
from service.delivery.escalation.roster import Recipient, Roster
from service.engine.actions import Actions
from service.engine.core import Engine
from service.engine.jobs import Result
from service.engine.labels import BedNames, labels_of
from service.store.commits import log_position
from service.store.connection import StoreAway
from service.wire.documents import Document, rank, soundings
from service.wire.errors import Refusal

log = logging.getLogger(__name__)

# A phone answers each heartbeat, so this is three of them.
PHONE_SECONDS = 6
# After a start or an outage, phones get this long to connect again before they are taken for offline.
_SETTLING_SECONDS, _SETTLING_LAPSE_MS = 5, 60_000
# A deadline or a lapsed phone is noticed within this. Anything else ends the wait at once.
_WAIT_SECONDS, _IDLE_WAIT_SECONDS = 0.25, 1
_MEMORY_SECONDS = 0.1
# Events that come together are dealt with together, and a ward with many calls leaves time for the engine.
_PACE_SECONDS, _PACE_SECONDS_A_CALL = 0.02, 0.0005
_MOST_UNSAVED = 10_000
_NAMES_SECONDS = 2


Edit = tuple[Callable[[Roster], Roster], list[Document]]


@dataclass(eq=False, slots=True)
class Watcher:
    """An open stream. `changed` is set when there may be news, and `ended` collects the calls that end."""

    changed: asyncio.Event = field(default_factory=asyncio.Event)
    ended: deque[Document] = field(default_factory=lambda: deque(maxlen=100))


class WardCalls:
    """A ward's `roster`, open `calls` and online `phones`, as of the last update.

    By the monotonic clock, that was at `updated_at`, the store last answered at `read_at`, and a request last needed
    the calls at `asked_at`.
    """

    def __init__(self, engine: Engine, ward: str, started_at: float = -inf) -> None:
        self.engine, self.ward = engine, ward
        self.roster, self.calls, self.phones = Roster(), dict[str, Call](), set[str]()
        self.names, self._names_read_at = BedNames({}), -inf
        self.watchers: set[Watcher] = set()
        self.updated_at = self.read_at = self.asked_at = monotonic()
        self.destinations = {each.name for each in engine.settings.destinations if each.covers(ward)}
        self._store, self._turn = CallStore(engine.store, ward), asyncio.Lock()
        self._settled_at = started_at + _SETTLING_SECONDS
        # The phones on this replica, by connection: whose each is, and until when it counts as online.
        self._connected: dict[str, tuple[str, float]] = {}
        # In an outage: what is still to be logged, and the alarms that memory has held.
        self._unsaved: Effects | None = None
        self._remembered: set[str] = set()

    @property
    def in_use(self) -> bool:
        """Whether the ward uses escalation, so that every replica should run it."""
        return bool(not self.roster.empty or self.calls or self.phones)

    @property
    def has_phone(self) -> bool:
        return bool(self._own_phones())

    async def run(self) -> None:
        while True:
            try:
                await self.update()
                if self._unsaved:
                    await asyncio.sleep(_MEMORY_SECONDS)
                    continue
                if self.watchers and monotonic() > self._names_read_at + _NAMES_SECONDS:
                    await self.read_names()
                await asyncio.sleep(min(_PACE_SECONDS + len(self.calls) * _PACE_SECONDS_A_CALL, _WAIT_SECONDS))
                # The next update finds out whether it is an outage.
                with suppress(StoreAway):
                    await self._store.wait(_WAIT_SECONDS if self.calls else _IDLE_WAIT_SECONDS)
            except Exception:
                log.exception("ward %r: escalation failed", self.ward)
                self.engine.metrics.faults.inc()
                await asyncio.sleep(_IDLE_WAIT_SECONDS)

    async def update(self, edit: Edit | None = None, decline: tuple[str, str] | None = None) -> None:
        """Bring the calls up to date, after an edit of the roster or a decline. An edit needs the store."""
        async with self._turn:
            ward = self.engine.wards.get(self.ward)
            try:
                if ward and ward.away:
                    raise StoreAway("the ward is served from memory")
                while not await self._update_store(edit, decline):
                    pass
            except StoreAway as error:
                if ward and not ward.away:
                    ward.lose_store(error, self.engine.clock())
                if edit:
                    raise
                self._update_memory(decline)
            self.updated_at = monotonic()
            self.notify()

    async def read_names(self) -> None:
        """Bring `names`, which has the beds' labels, up to date."""
        self.names, self._names_read_at = BedNames(await labels_of(self.engine, self.ward)), monotonic()

    async def edit(self, change: Callable[[Roster], Roster], by: str, *actions: tuple[str, Document]) -> None:
        """Change the roster, and audit it as these actions, each with its details."""
        await self.update((change, [audit_entry(self.engine.clock(), by, *action) for action in actions]))

    async def accept(self, call_id: str, by: str, seen: Mapping[str, int] | None) -> Result:
        """Acknowledge a call's alarms, which ends it. `seen` has the soundings of those that the sender saw."""
        call = await self.find(call_id)
        counts = {alarm["id"]: soundings(alarm) for alarm in call.alarms}
        staff, seen = Actions(self.engine, self.ward, by), counts if seen is None else seen
        results = await asyncio.gather(*(staff.acknowledge(each, seen[each]) for each in counts if each in seen))
        await self.update()
        if counts.keys() - seen.keys() or any(result.value.get("overtaken") for result in results):
            raise Refusal(409, "the call has sounded again or gained an alarm, and is still ringing", "seen")
        return Result({"alarms": [result.value for result in results]}, all(result.durable for result in results))

    async def decline(self, call_id: str, name: str) -> Document:
        if name not in (await self.find(call_id)).called:
            raise Refusal(409, "expected the name of a person or destination that has been called", "by")
        await self.update(decline=(call_id, name))
        return self.document(await self.find(call_id))

    async def find(self, call_id: str) -> Call:
        await self.update()
        for call in self.calls.values():
            if call.id == call_id:
                return call
        raise Refusal(404, "there is no such call, or it is over", "id")

    async def mark_phone(self, name: str, connection: str, *, online: bool) -> None:
        if online:
            self._connected[connection] = name, monotonic() + PHONE_SECONDS
        # A replica that is stopping leaves its phones the time to reach another.
        elif not self._connected.pop(connection, None) or self.engine.closing:
            return
        if not self._unsaved:
            with suppress(StoreAway):
                await self._store.mark_phone(name, connection, PHONE_SECONDS if online else 0)

    @contextmanager
    def watch(self) -> Iterator[Watcher]:
        watcher = Watcher()
        self.watchers.add(watcher)
        try:
            yield watcher
        finally:
            self.watchers.discard(watcher)

    def notify(self) -> None:
        for watcher in self.watchers:
            watcher.changed.set()

    def document(self, call: Call) -> Document:
        return call.document(self.roster, self.engine.settings.site.catalogue)

    def open_calls(self) -> list[Document]:
        """The calls, most urgent first."""
        calls = sorted(self.calls.values(), key=lambda call: (-rank(call.lead), call.started_at, call.id))
        return [self.document(call) for call in calls]

    async def _update_store(self, edit: Edit | None, decline: tuple[str, str] | None) -> bool:
        """Returns False if another replica wrote meanwhile, and it must be done again."""
        read = await self._store.read(_SETTLING_LAPSE_MS if monotonic() < self._settled_at else 0)
        self._announce(read.ended)
        now, effects, calls = self.engine.clock(), Effects(), read.calls()
        stored = read.roster()
        roster = stored.at(now)
        if self._unsaved:
            effects, calls = deepcopy(self._unsaved), self._merged(calls)
        if lapsed := sorted(stored.assignments.keys() - roster.assignments.keys()):
            effects.audit.append(audit_entry(now, chain.SERVICE, "shift_ended", {"beds": lapsed}))
        if edit:
            roster = edit[0](roster)
            calls = {group: chain.renumbered(call, stored.steps, roster.steps, now) for group, call in calls.items()}
            effects.audit += edit[1]
        state = self._state(roster, read.alarms, read.phones, read.failing)
        progress = chain.advance(calls, state, now, decline)
        self._log(progress, effects)
        if not await self._store.write(read, roster, progress.calls, effects, now):
            return False
        self.roster, self.calls, self.phones, self._unsaved = roster, progress.calls, read.phones, None
        self.read_at, self._remembered = monotonic(), set()
        for call in effects.ended.values():
            self.engine.metrics.calls.labels(call["outcome"]).inc()
        return True

    def _update_memory(self, decline: tuple[str, str] | None) -> None:
        """Only this replica's phones are known to be online. Destinations are sent everything, so none holds a step."""
        now = self.engine.clock()
        self.roster, self.phones = self.roster.at(now), self._own_phones()
        state = replace(self._state(self.roster, self._held(), self.phones, set()), destinations=set())
        progress = chain.advance(self.calls, state, now, decline)
        self.calls, self._settled_at = progress.calls, monotonic() + _SETTLING_SECONDS
        self._unsaved = self._unsaved or Effects()
        if len(self._unsaved.audit) < _MOST_UNSAVED:
            self._log(progress, self._unsaved)
        self._announce([self.document(call) for call in progress.ended])

    def _held(self) -> list[Document]:
        """The alarms in memory, and those of open calls that memory knows nothing of, which may well be on."""
        ward = self.engine.wards.get(self.ward)
        held = ward.held_alarms() if ward else []
        self._remembered.update(alarm["id"] for alarm in held)
        called = (alarm for call in self.calls.values() for alarm in call.alarms)
        return held + [alarm for alarm in called if alarm["id"] not in self._remembered]

    def _merged(self, stored: dict[str, Call]) -> dict[str, Call]:
        """The calls after an outage. Memory is further on than the store, and knows which have been logged as ended."""
        ended = self._unsaved.ended if self._unsaved else {}
        return {group: call for group, call in stored.items() if _position(call) not in ended} | self.calls

    def _state(self, roster: Roster, alarms: list[Document], phones: set[str], failing: set[str]) -> WardState:
        up, catalogue = self.destinations - failing, self.engine.settings.site.catalogue
        return WardState(roster, alarms, phones, up, catalogue, roster.named(Recipient.DESTINATION) - up)

    def _log(self, progress: Progress, effects: Effects) -> None:
        effects.audit += progress.audit
        effects.pages += progress.pages
        effects.ended |= {_position(call): self.document(call) for call in progress.ended}

    def _announce(self, ended: list[Document]) -> None:
        for watcher in self.watchers:
            watcher.ended += ended

    def _own_phones(self) -> set[str]:
        return {name for name, until in self._connected.values() if until > monotonic()}


def _position(call: Call) -> str:
    return log_position(call.started_at, call.id)
