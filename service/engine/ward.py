"""A ward as this replica holds it."""

import logging
from collections.abc import Callable, Sequence
from time import monotonic
from typing import NamedTuple

import orjson

from alarms import Condition, Priority, Site
from alarms.board import Board
from service.engine.cached_patient import CachedPatient
from service.engine.jobs import Job
from service.engine.subscribers import Subscribers
from service.store import commits, trials
from service.store.commits import StoredEvent
from service.store.connection import Store, StoreRefuses
from service.store.labels import Labels
from service.wire.documents import Document, alarm_document
from service.wire.metrics import Metrics

log = logging.getLogger(__name__)

# A trial is read every second. One that could not be read for this long may have been ended.
_TRIAL_TRUSTED_SECONDS = 10

Listener = Callable[[str, StoredEvent], None]


class Relayed(NamedTuple):
    """The alarms that another worker holds, by id, and when it last said so by the monotonic clock."""

    alarms: dict[str, Document]
    heard_at: float


class Ward:
    """The patients, queues and subscribers of one ward. `site` has the ward's own default profile.

    `queues` has the jobs of the patients who wait, longest first. A ward is in one round at a time, and `serving`
    has that round's patients.

    The store is away from `away_since` until the whole backlog is written, which begins once it is `writable`. A store
    that is only full is still `readable`. While it is away, subscribers hear from this replica's memory: `board` has
    the alarm that says so, `events` its changes, for the log, and `relayed` what the other workers hold.
    """

    def __init__(self, name: str, site: Site, store: Store, metrics: Metrics, listeners: list[Listener]) -> None:
        self.name, self.site, self._metrics, self._listeners = name, site, metrics, listeners
        self.patients: dict[str, CachedPatient] = {}
        self.queues: dict[str, list[Job]] = {}
        self.serving: set[str] = set()
        self.away_since: int | None = None
        self.writable = self.readable = True
        self.bug_rung_at = self.served_since = 0
        # Who was last refused at a cap and why, until the ward has been told.
        self.refused = ""
        self.next_deadline: int | None = None
        self.board = Board(None)
        self.events: list[StoredEvent] = []
        self.audit: list[bytes] = []
        self.relayed: dict[str, Relayed] = {}
        self.subscribers = Subscribers(name, store, metrics)
        self.labels = Labels(store, name)
        self.trial: trials.WardTrial | None = None
        self._store, self._trial_read_at = store, 0.0

    @property
    def away(self) -> bool:
        return self.away_since is not None

    def silent_until(self, now: int) -> int | None:
        """The end of the silent trial that is on. It is None if there is none, and also if that cannot be told."""
        is_known = not self.away and monotonic() - self._trial_read_at < _TRIAL_TRUSTED_SECONDS
        return self.trial.ends_at if is_known and self.trial and self.trial.is_on(now) else None

    def takes_monitor_limits(self, now: int) -> bool:
        """Whether a trial is on in which patients get the limits that their monitors report."""
        return self.trial is not None and self.trial.monitor_limits and self.trial.is_on(now)

    async def read_trial(self) -> None:
        """Bring `trial` up to date. If it has changed, every subscriber is sent a new snapshot. Raises StoreAway."""
        asked_at = monotonic()
        trial = await trials.read(self._store, self.name)
        # An answer that a later one has overtaken is out of date.
        if asked_at >= self._trial_read_at:
            before, self.trial, self._trial_read_at = self.trial, trial, asked_at
            if trial != before and not self.away:
                self.subscribers.follow_store()

    def lose_store(self, cause: Exception, now: int) -> None:
        self.writable, self.readable = False, isinstance(cause, StoreRefuses)
        if self.away_since is None:
            self.away_since = now
            log.error(
                "ward %r: the store is away, and alarms reach this replica's subscribers only: %s", self.name, cause
            )
            self.subscribers.go_local()
            self._metrics.alarms.labels(Condition.STORE_UNAVAILABLE, Priority.MEDIUM).inc()
        detail = "nothing is being saved, and alarms of beds on other replicas are not heard"
        self.board.ring(None, Condition.STORE_UNAVAILABLE, Priority.MEDIUM, now, now, detail=detail)
        self.announce()

    def announce(self) -> None:
        """Publish the changes on the ward's own board."""
        events, self.board.events = [StoredEvent.of(event, None) for event in self.board.events], []
        self.events += events
        self.publish(events)

    def publish(self, events: Sequence[StoredEvent]) -> None:
        """Pass on events that the store, being away, will not."""
        self.subscribers.publish_locally(events)
        for event in events:
            for listener in self._listeners:
                listener(self.name, event)

    def expect(self, deadline: int | None) -> None:
        """Note a deadline that is in the store, so that the ward is swept when it comes."""
        if deadline and (self.next_deadline is None or deadline < self.next_deadline):
            self.next_deadline = deadline

    def hear(self, relayed: dict[str, Document], change: str, alarm: Document) -> None:
        """Apply an event to another worker's alarms, and pass it on to subscribers."""
        relayed[alarm["id"]] = alarm
        if not alarm["shown"]:
            del relayed[alarm["id"]]
        self.subscribers.publish_locally([StoredEvent(change, alarm["id"], "", orjson.dumps(alarm), alarm["shown"])])

    def held_alarms(self) -> list[Document]:
        """The alarms of every worker. Where two have the same one, that which has sounded more often stands."""
        relayed = [alarm for each in self.relayed.values() for alarm in each.alarms.values()]
        alarms = sorted([*relayed, *self.own_alarms()], key=lambda alarm: alarm["soundings"])
        return list({alarm["id"]: alarm for alarm in alarms}.values())

    def own_alarms(self) -> list[Document]:
        own = [alarm_document(alarm) for alarm in self.board.alarms.values()]
        for patient in (bed.patient for bed in self.patients.values()):
            own += [alarm_document(alarm, patient.bed, patient.place) for alarm in patient.board.alarms.values()]
        return own

    def held_patients(self) -> list[Document]:
        return [
            {**bed.patient.document(), "last_sample_at": commits.newest_sample(b"%d" % bed.patient.newest)}
            for bed in self.patients.values()
            if bed.admitted and bed.patient.id
        ]
