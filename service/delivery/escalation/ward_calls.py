"""Runs one ward's calls on this replica: from the store, or from memory while that is away."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from math import inf
from time import monotonic

from service.delivery.escalation import chain
from service.delivery.escalation.call_store import CallChanges, CallStore, Effects, audit_entry
from service.delivery.escalation.calls import Call
from service.delivery.escalation.chain import WardState
from service.delivery.escalation.open_calls import OpenCalls
from service.delivery.escalation.pushes import pushes_for
from service.delivery.escalation.roster import Recipient, Roster
from service.delivery.escalation.worklist import Worklist
from service.delivery.notification import Notification
from service.engine.actions import Actions
from service.engine.core import Engine
from service.engine.jobs import Result
from service.engine.labels import BedNames, labels_of
from service.store.commits import log_position
from service.store.connection import StoreAway
from service.wire.documents import Document
from service.wire.errors import Refusal

log = logging.getLogger(__name__)

# A phone answers each heartbeat, so this is three of them.
PHONE_SECONDS = 6
# After a start or an outage, phones get this long to connect again before they are taken for offline.
_SETTLING_SECONDS, _SETTLING_LAPSE_MS = 5, 60_000
# A deadline or a lapsed phone is noticed within this. Anything else ends the wait at once.
_WAIT_SECONDS, _IDLE_WAIT_SECONDS = 0.25, 1
_MEMORY_SECONDS = 0.1
# Events that come together are dealt with together, and a ward with many calls leaves time for the others.
_PACE_SECONDS = 0.02
_MOST_UNSAVED = 10_000
_NAMES_SECONDS = 2

# A change of the roster, and what is logged or sent with it.
Edit = tuple[Callable[[Roster], Roster], Effects]
# The id of a call, and who declines it.
Decline = tuple[str, str]


@dataclass(eq=False, slots=True)
class Watcher:
    """An open stream. `changed` is set when there may be news, and `ended` collects the calls that end."""

    changed: asyncio.Event = field(default_factory=asyncio.Event)
    ended: deque[Document] = field(default_factory=lambda: deque(maxlen=100))


class WardCalls:
    """A ward's `roster`, open `calls`, online `phones` and `failing` destinations, as of the last update.

    By the monotonic clock, that was at `updated_at`, the store last answered at `read_at`, and a request last needed
    the calls at `asked_at`. `push_from_memory` sends a push while the store is away.
    """

    def __init__(
        self,
        engine: Engine,
        ward: str,
        started_at: float = -inf,
        push_from_memory: Callable[[Notification], None] = lambda _: None,
    ) -> None:
        self.engine, self.ward, self._catalogue = engine, ward, engine.settings.site.catalogue
        self.roster, self.calls = Roster(), OpenCalls(self._catalogue)
        self.phones, self.failing = set[str](), set[str]()
        self.names, self._names_read_at = BedNames({}), -inf
        self.watchers: set[Watcher] = set()
        self.updated_at = self.read_at = self.asked_at = monotonic()
        self.destinations = {each.name for each in engine.settings.destinations if each.covers(ward)}
        self._store, self._worklist, self._lock = (
            CallStore(engine.store, ward),
            Worklist(self._catalogue),
            asyncio.Lock(),
        )
        self._settled_at, self._push_from_memory = started_at + _SETTLING_SECONDS, push_from_memory
        # The ward, without its alarms, as the calls were last judged by it.
        self._state = WardState(self.roster, (), set(), set(), self._catalogue)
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
        """Whether a phone is online on this replica, or can be reached by a proved push route."""
        return bool(self._own_phones() or self._state.phones - self.phones)

    @property
    def shift_began(self) -> int:
        """The time after which a push route must have been proved, for the proof to be of this shift."""
        return self.engine.clock() - round(self.engine.settings.phone_hours * 3_600_000)

    async def run(self) -> None:
        while True:
            try:
                began = monotonic()
                await self.update()
                if self._unsaved:
                    # Memory has no list of changes, so an update from it takes longer the more alarms there are.
                    await asyncio.sleep(min(_MEMORY_SECONDS + 2 * (monotonic() - began), _IDLE_WAIT_SECONDS))
                    continue
                if self.watchers and monotonic() > self._names_read_at + _NAMES_SECONDS:
                    await self.read_names()
                await asyncio.sleep(_PACE_SECONDS)
                # The next update finds out whether it is an outage.
                with suppress(StoreAway):
                    if not self._worklist:
                        await self._store.wait(_WAIT_SECONDS if self.calls else _IDLE_WAIT_SECONDS)
            except Exception:
                log.exception("ward %r: escalation failed", self.ward)
                self.engine.metrics.faults.inc()
                # What was read may have been taken only in part, so everything is read again.
                self._store = CallStore(self.engine.store, self.ward)
                await asyncio.sleep(_IDLE_WAIT_SECONDS)

    async def update(self, edit: Edit | None = None, decline: Decline | None = None) -> None:
        """Bring a batch of calls up to date, which is all of them but in a flood. An edit needs the store."""
        async with self._lock:
            ward = self.engine.wards.get(self.ward)
            try:
                if ward and ward.away:
                    raise StoreAway("the ward is served from memory")
                while self._unsaved:
                    await self._save_outage(self._unsaved)
                while not await self._update_store(edit, decline):
                    pass
            except StoreAway as error:
                if ward and not ward.away:
                    ward.lose_store(error, self.engine.clock())
                if edit:
                    raise
                self._update_memory(decline)
            self.updated_at = monotonic()
            for watcher in self.watchers:
                watcher.changed.set()

    async def read_names(self) -> None:
        """Bring `names`, which has the beds' labels, up to date."""
        self.names, self._names_read_at = BedNames(await labels_of(self.engine, self.ward)), monotonic()

    async def edit(self, change: Callable[[Roster], Roster], by: str, *actions: tuple[str, Document]) -> None:
        """Change the roster, and audit it as these actions, each with its details."""
        await self.update((change, Effects([audit_entry(self.engine.clock(), by, *action) for action in actions])))

    async def accept(self, call_id: str, by: str, seen: Mapping[str, int] | None) -> Result:
        """Acknowledge a call's alarms, which ends it. `seen` has the soundings of those that the sender saw."""
        counts = (await self.find(call_id)).soundings
        staff, seen = Actions(self.engine, self.ward, by), counts if seen is None else seen
        results = await asyncio.gather(*(staff.acknowledge(each, seen[each]) for each in counts if each in seen))
        self._put_first(call_id)
        await self.update()
        if counts.keys() - seen.keys() or any(result.value.get("overtaken") for result in results):
            raise Refusal(409, "the call has sounded again or gained an alarm, and is still ringing", "seen")
        return Result({"alarms": [result.value for result in results]}, all(result.durable for result in results))

    async def decline(self, call_id: str, name: str) -> Document:
        if not (called := (await self.find(call_id)).name_of(name)):
            raise Refusal(409, "expected the name of a person or destination that has been called", "by")
        await self.update(decline=(call_id, called))
        return self.calls.document(await self.find(call_id))

    async def find(self, call_id: str) -> Call:
        self._put_first(call_id)
        await self.update()
        if group := self.calls.group_of(call_id):
            return self.calls.by_group[group]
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

    async def _update_store(self, edit: Edit | None, decline: Decline | None) -> bool:
        """Returns False if it must be done again, because more news waits or another replica wrote meanwhile."""
        store = self._store
        if not await self._read(store):
            return False
        now, effects = self.engine.clock(), Effects()
        roster = store.roster.at(now)
        if lapsed := sorted(store.roster.assignments.keys() - roster.assignments.keys()):
            effects.audit.append(audit_entry(now, chain.SERVICE, "shift_ended", {"beds": lapsed}))
        if edit:
            roster = edit[0](roster)
            effects.add(edit[1])
        roster = roster.succeeding(store.roster)
        self._judge_by(roster, self.destinations - self.failing)
        batch, calls = self._batch(decline, now), self.calls.by_group
        changes: CallChanges = {}
        if roster.steps != store.roster.steps:
            changes = {
                group: chain.renumbered(call, store.roster.steps, roster.steps, now) for group, call in calls.items()
            }
        gone = [
            alarm["id"]
            for group in batch & calls.keys()
            for alarm in calls[group].alarms
            if alarm["id"] not in self._worklist.alarms(group)
        ]
        self._advance(batch, changes, effects, await store.ended_alarms(gone), decline, now)
        if not await store.write(roster, changes, effects, now):
            return False
        self.read_at = monotonic()
        self._keep(batch, changes, effects, now)
        return True

    async def _read(self, store: CallStore) -> bool:
        """Take in what has changed in the store. Returns False if there is more."""
        news = await store.read(_SETTLING_LAPSE_MS if monotonic() < self._settled_at else 0)
        self.phones, self.failing = news.phones, news.failing
        if news.all_alarms:
            self._worklist.replace(news.alarms)
        else:
            for alarm in news.alarms:
                self._worklist.note(alarm)
        changes = dict.fromkeys(self.calls.by_group) | news.calls if news.all_calls else news.calls
        self.calls.change(changes, store.roster)
        self._worklist.mark(changes)
        self._announce(news.ended)
        return not news.behind

    def _update_memory(self, decline: Decline | None) -> None:
        """Only this replica's phones are known to be online. Destinations are sent everything, so none holds a step."""
        now, changes, effects = self.engine.clock(), CallChanges(), Effects()
        self.phones, self._settled_at = self._own_phones(), monotonic() + _SETTLING_SECONDS
        self._worklist.replace(self._held())
        self._judge_by(self.roster.at(now).succeeding(self.roster), set())
        batch = self._batch(decline, now)
        self._advance(batch, changes, effects, [], decline, now)
        self._keep(batch, changes, effects, now)
        for push in effects.pushes.values():
            self._push_from_memory(push)
        self._unsaved = self._unsaved or Effects()
        self._unsaved.add(effects if len(self._unsaved.audit) < _MOST_UNSAVED else Effects(pushes=effects.pushes))

    def _held(self) -> list[Document]:
        """The alarms in memory, and those of open calls that memory knows nothing of, which may well be on."""
        ward = self.engine.wards.get(self.ward)
        held = ward.held_alarms() if ward else []
        self._remembered.update(alarm["id"] for alarm in held)
        called = (alarm for call in self.calls.by_group.values() for alarm in call.alarms)
        return held + [alarm for alarm in called if alarm["id"] not in self._remembered]

    async def _save_outage(self, unsaved: Effects) -> None:
        """Write what happened in an outage. Memory is further on than the store, and knows which calls have ended."""
        store = CallStore(self.engine.store, self.ward)
        stored = (await store.read()).calls
        ended = [group for group, call in stored.items() if call and _position(call) in unsaved.ended]
        if await store.write(store.roster, dict.fromkeys(ended) | self.calls.by_group, unsaved, self.engine.clock()):
            self._store, self._unsaved, self._remembered = CallStore(self.engine.store, self.ward), None, set()

    def _judge_by(self, roster: Roster, destinations_up: set[str]) -> None:
        """Work out who can be reached. If that or the roster has changed, every call must be looked at again."""
        began, services = self.shift_began, {each.name for each in self.engine.settings.push_services}
        # A person whose page is online goes by the name that it has.
        online = {name.casefold(): name for name in sorted(self.phones)}
        routes = {
            online.get(route.person.casefold(), route.person): route
            for route in roster.push_routes_on_duty(began)
            if route.service in services
        }
        proved = {
            name for name, route in routes.items() if route.is_proved(began) and route.service not in self.failing
        }
        unreachable = roster.named(Recipient.DESTINATION) - (self.destinations - self.failing)
        state = WardState(roster, (), self.phones | proved, destinations_up, self._catalogue, unreachable, routes)
        if state != self._state:
            self._state = state
            self._worklist.mark_all()

    def _batch(self, decline: Decline | None, now: int) -> list[str]:
        if decline:
            self._put_first(decline[0])
        return self._worklist.batch(now)

    def _put_first(self, call_id: str) -> None:
        if group := self.calls.group_of(call_id):
            self._worklist.put_first(group)

    def _advance(
        self,
        batch: Sequence[str],
        changes: CallChanges,
        effects: Effects,
        ended_alarms: list[Document],
        decline: Decline | None,
        now: int,
    ) -> None:
        """Apply the rules to a batch of groups, and add what follows to `changes` and `effects`."""
        stored, roster = self.calls.by_group, self._state.roster
        calls = {group: changes.get(group) or stored[group] for group in batch if group in stored}
        alarms = [alarm for group in batch for alarm in self._worklist.alarms(group).values()]
        state = replace(self._state, alarms=alarms + ended_alarms, pushes_out=self.calls.pushes_out)
        progress = chain.advance(calls, state, now, decline)
        effects.audit += progress.audit
        effects.pages += progress.pages
        effects.ended |= {_position(call): call.document(roster, self._catalogue) for call in progress.ended}
        for group in batch:
            before, after = stored.get(group), progress.calls.get(group)
            if before != after or group in changes:
                changes[group] = after
                pushes = pushes_for(self.ward, before, after, roster, self._catalogue)
                effects.pushes |= {push.key: push for push in pushes}

    def _keep(self, batch: Sequence[str], changes: CallChanges, effects: Effects, now: int) -> None:
        """Take a batch as done."""
        self.roster = self._state.roster
        self.calls.change(changes, self.roster)
        for group in batch:
            self._worklist.done(group, self.calls.by_group.get(group), now)
        self._announce(list(effects.ended.values()))
        for call in effects.ended.values():
            self.engine.metrics.calls.labels(call["outcome"]).inc()

    def _announce(self, ended: list[Document]) -> None:
        for watcher in self.watchers:
            watcher.ended += ended

    def _own_phones(self) -> set[str]:
        return {name for name, until in self._connected.values() if until > monotonic()}


def _position(call: Call) -> str:
    return log_position(call.started_at, call.id)
