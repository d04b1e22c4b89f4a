"""A ward as this replica holds it."""

import logging
from collections import deque

from alarms import Condition, Priority
from alarms.board import Board
from service.engine.bed import Bed
from service.engine.hub import Hub
from service.engine.jobs import Job
from service.store import commits
from service.store.commits import StoredEvent
from service.store.connection import Store, StoreRefuses
from service.wire.documents import Document, alarm_document, patient_document
from service.wire.metrics import Metrics

log = logging.getLogger(__name__)


class Ward:
    """The store is away from `away_since` until the whole backlog is written, which begins once it is `writable`.

    While it is away, subscribers hear from this replica's memory. `board` has the alarm that says so, and `events`
    its changes, for the log. A store that is only full is still `readable`.
    """

    def __init__(self, name: str, store: Store, metrics: Metrics) -> None:
        self.name, self._metrics = name, metrics
        self.beds: dict[str, Bed] = {}
        self.queues: dict[str, deque[Job]] = {}
        self.away_since: int | None = None
        self.writable = self.readable = True
        self.bug_rung_at = 0
        self.board = Board(None)
        self.events: list[StoredEvent] = []
        self.audit: list[bytes] = []
        self.hub = Hub(name, store, metrics)

    @property
    def away(self) -> bool:
        return self.away_since is not None

    def lose_store(self, cause: Exception, now: int) -> None:
        self.writable, self.readable = False, isinstance(cause, StoreRefuses)
        if self.away_since is None:
            self.away_since = now
            log.error(
                "ward %r: the store is away, and alarms reach this replica's subscribers only: %s", self.name, cause
            )
            self.hub.go_local()
            self._metrics.alarms.labels(Condition.STORE_UNAVAILABLE, Priority.MEDIUM).inc()
        detail = "nothing is being saved, and alarms of beds on other replicas are not heard"
        self.board.ring(None, Condition.STORE_UNAVAILABLE, Priority.MEDIUM, now, now, detail=detail)
        self.announce()

    def announce(self) -> None:
        """Publish the changes on the ward's own board."""
        events, self.board.events = [StoredEvent.of(event, None) for event in self.board.events], []
        self.events += events
        self.hub.publish_locally(events)

    def held_alarms(self) -> list[Document]:
        own = [alarm_document(alarm) for alarm in self.board.alarms.values()]
        patients = (bed.patient for bed in self.beds.values())
        return own + [alarm_document(alarm, each.bed) for each in patients for alarm in each.board.alarms.values()]

    def held_patients(self) -> list[Document]:
        return [
            {**patient_document(bed.patient), "last_sample_at": commits.newest_sample(b"%d" % bed.patient.rules.newest)}
            for bed in self.beds.values()
            if bed.admitted and bed.patient.id
        ]
