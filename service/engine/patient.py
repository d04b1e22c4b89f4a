"""A patient as the service holds them: the alarm core's patient, with their stay, their bed and its notices."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from alarms import Alarm, Batch, Change, Condition, Event, Patient, Priority, Row, Site
from alarms.patient import Plan
from service.wire import times
from service.wire.documents import Document, limits_document, patient_document, revision
from service.wire.limit_warnings import limit_warnings

# A limit keeps calling once it has raised this many alarms in this time. Bonafide 2015 found that nurses answer
# more slowly as a patient's needless alarms of the last two hours mount.
_RECURRING_ALARMS, _RECURRING_MS = 4, 7_200_000
# Data this soon after a discharge is taken to be from the same person. Some monitors report only every 5 minutes.
_STILL_CONNECTED_MS = 900_000


class WardPatient(Patient):
    """The patient "" stands for the ward itself, and holds the alarms that are no patient's.

    One of these is one stay, which began at `admitted_at` by the server's clock. `place` is the bed as devices and ADT
    name it, and `bed` is what staff call it.

    `raised` has the variable, condition and time of each recent limit alarm. A discharge has dropped limits that were
    not the ward's default if `reset_until` is set, and data that comes by then rings `limits_reset`.
    """

    __slots__ = ("_admissible_from", "_discharged", "admitted_at", "place", "raised", "reset_until")

    def __init__(self, patient_id: str, site: Site) -> None:
        super().__init__(patient_id, site)
        self.board.patient = patient_id or None
        self.raised: list[tuple[str, str, int]] = []
        self.reset_until: int | None = None
        self.place: str | None = None
        # None until the stay begins, and 0 for one that began before stays were recorded.
        self.admitted_at: int | None = None
        self._admissible_from, self._discharged = 0, False

    def document(self) -> Document:
        document = {
            **patient_document(self),
            "place": self.place,
            "admitted_at": times.optional_text(self.admitted_at or None),
            "recurring": self.recurring(),
            "warnings": limit_warnings(self.limits, self.profile, self.site.catalogue),
        }
        return {**document, "revision": revision(document)}

    def begin_stay(self, now: int) -> None:
        """Note the admission, unless the stay has begun already."""
        if self.admitted_at is None:
            self.admitted_at = max(now, self._admissible_from)

    def plan(self, rows: Sequence[Row], batch: Batch) -> Plan:
        if self.admitted_at is None and rows:
            self.begin_stay(rows[0].received)
        return super().plan(rows, batch)

    def tick(self, now: int) -> None:
        self.begin_stay(now)
        super().tick(now)

    def discharge(self, by: str, now: int) -> None:
        super().discharge(by, now)
        self._discharged = True

    def put_in_bed(self, place: str | None, label: str | None) -> None:
        """Set the bed and its label. The alarms are restated, so that displays and calls follow."""
        if place != self.place and label == self.bed:
            self.board.restate()
        self.place, self.bed = place, label

    def limits_record(self, until: int) -> Document:
        """The limits in force, as they are remembered once they end.

        `shifts` tell where resent rows lie in history. After a discharge, `stay` has the admission and the time of the
        stay's last row.
        """
        shifts = sorted(set(self.clocks.values()))
        record = {"until": until, "profile": self.profile.name, "limits": limits_document(self), "shifts": shifts}
        return {**record, "stay": [self.admitted_at or 0, self.newest]} if self._discharged else record

    def follow_discharge(self, record: Document) -> None:
        """Tell a new patient of the `limits_record` that the last discharge of their id ended."""
        if "stay" in record:
            # Stays are told apart by their admissions, so two never begin in the same millisecond.
            self._admissible_from = record["stay"][0] + 1
        if record["limits"] != limits_document(self):
            self.reset_until = record["until"] + _STILL_CONNECTED_MS

    def note_data(self, received: int) -> None:
        if self.reset_until is not None and received <= self.reset_until:
            self.reset_until = None
            self.report_reset("data still comes after a discharge, and is judged on the default limits", received)

    def report_reset(self, detail: str, now: int) -> None:
        self.board.ring(None, Condition.LIMITS_RESET, Priority.MEDIUM, now, now, detail=detail)

    def end_reset(self, now: int) -> None:
        """End `limits_reset`, as the limits are now known to be the intended ones."""
        self.reset_until = None
        self.board.clear(None, Condition.LIMITS_RESET, now)

    def acknowledge(self, alarm_id: str, by: str, now: int, seen: int | None) -> Alarm:
        """Acknowledge an alarm. That ends `limits_reset`, which is news and not a lasting condition."""
        alarm = self.board.acknowledge(alarm_id, by, now, seen)
        if alarm.condition is Condition.LIMITS_RESET and alarm.acknowledged_by is not None:
            self.end_reset(now)
            return self.board.events[-1].alarm
        return alarm

    def note_events(self, events: Iterable[Event]) -> None:
        for event in events:
            alarm = event.alarm
            if event.change is Change.RAISED and alarm.variable and alarm.condition in (Condition.LOW, Condition.HIGH):
                self.raised = [*self._recent(), (alarm.variable, alarm.condition.value, alarm.raised_at)]

    def note_limits(self, before: Document) -> None:
        """Forget the alarms of the limits that differ from this `limits_document`, as staff have answered them."""
        now = limits_document(self)
        self.raised = [
            (name, side, at)
            for name, side, at in self.raised
            if before.get(name, {}).get(side) == now.get(name, {}).get(side)
        ]

    def recurring(self) -> list[Document]:
        """The limits that keep calling."""
        if len(self.raised) < _RECURRING_ALARMS:
            return []
        by_limit: dict[tuple[str, str], list[int]] = {}
        for name, side, at in self._recent():
            by_limit.setdefault((name, side), []).append(at)
        return [
            {
                "variable": name,
                "condition": side,
                "limit": getattr(self.limits.get(name), side, None),
                "calls": len(moments),
                "since": times.text(moments[0]),
            }
            for (name, side), moments in by_limit.items()
            if len(moments) >= _RECURRING_ALARMS
        ]

    def save(self) -> dict[str, Any]:
        return {**super().save(), "ward": [self.raised, self.reset_until], "stay": [self.admitted_at, self.place]}

    def restore(self, state: Mapping[str, Any]) -> list[str]:
        raised, self.reset_until = state.get("ward", ([], None))
        self.raised = [(name, side, at) for name, side, at in raised]
        # Before format 3, one string was both the bed and its label.
        self.admitted_at, self.place = state.get("stay", (0, state["bed"]))
        return super().restore(state)

    def _recent(self) -> list[tuple[str, str, int]]:
        since = self.newest - _RECURRING_MS
        return [each for each in self.raised if each[2] > since]
