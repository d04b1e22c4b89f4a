"""A patient as the service holds them: the alarm core's patient, with their stay, their bed and its notices."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from alarms import Alarm, Batch, Change, Condition, Event, Patient, Priority, Row, Site
from alarms.patient import Plan
from alarms.rules.channels import sensor_of
from service.store import commits
from service.wire import times
from service.wire.documents import Document, limits_document, patient_document, revision
from service.wire.limit_warnings import limit_warnings

# A limit keeps calling once it has raised this many alarms in this time. Bonafide 2015 found that nurses answer
# more slowly as a patient's needless alarms of the last two hours mount.
_RECURRING_ALARMS, _RECURRING_MS = 4, 7_200_000
# Data this soon after a discharge is taken to be from the same person. Some monitors report only every 5 minutes.
STILL_CONNECTED_MS = 900_000
# A monitor that is silent for this long has stopped. It is less than the silence that raises no_signal.
QUIET_MS = 10_000
# No bed is emptied and filled again faster than this, so data with a shorter gap is one patient's.
FLOW_MS = 120_000
# These alarms ask who a patient is and which limits are theirs. If that is still open, the bed's next patient is asked.
ABOUT_IDENTITY = frozenset([Condition.IDENTITY_CLASH, Condition.LIMITS_RESET])


@dataclass(frozen=True, slots=True)
class Belongings:
    """What a patient takes along: their profile, the limits that staff set, and perhaps their whole saved state.

    Limits `from_trial` may be a monitor's, which nobody has chosen for a ward that sounds.
    """

    profile: str | None
    limits: dict[str, Any]
    state: bytes = b""
    from_trial: bool = False

    def over(self, older: "Belongings", usual_profile: str) -> "Belongings":
        """These, with what staff set for the same person elsewhere wherever they have set nothing here."""
        profile = older.profile if self.profile == usual_profile else self.profile
        limits = {name: {**older.limits.get(name, {}), **sides} for name, sides in self.limits.items()}
        return Belongings(profile, {**older.limits, **limits}, self.state, self.from_trial or older.from_trial)

    def are_tailored(self, usual_profile: str) -> bool:
        """Whether they differ from a new patient's."""
        return bool(self.limits) or self.profile != usual_profile


class WardPatient(Patient):
    """The patient "" stands for the ward itself, and holds the alarms that are no patient's.

    One of these is one stay, which began at `admitted_at` by the server's clock. `place` is the bed as devices and ADT
    name it, and `bed` is what staff call it.

    `raised` has the variable, condition and time of each recent limit alarm. A discharge has dropped limits that were
    not the ward's default if `reset_until` is set, and data that comes by then rings `limits_reset`.
    """

    __slots__ = ("_ended", "_last_stay", "_standing_clash", "admitted_at", "place", "raised", "reset_until")

    def __init__(self, patient_id: str, site: Site) -> None:
        super().__init__(patient_id, site)
        self.board.patient = patient_id or None
        self.raised: list[tuple[str, str, int]] = []
        self.reset_until: int | None = None
        self.place: str | None = None
        # None until the stay begins, and 0 for one that began before stays were recorded.
        self.admitted_at: int | None = None
        # What the `limits_record` says of this stay once it has ended, and that record of this id's last stay.
        self._ended: Document = {}
        self._last_stay: Document = {}
        # The id of an `identity_clash` that an acknowledgement ends.
        self._standing_clash: str | None = None

    def document(self) -> Document:
        document = {
            **patient_document(self),
            "place": self.place,
            "admitted_at": times.optional_text(self.admitted_at or None),
            "recurring": self.recurring(),
            "warnings": limit_warnings(self.limits, self.profile, self.site.catalogue),
        }
        return {**document, "revision": revision(document)}

    @property
    def sounding(self) -> frozenset[Condition]:
        """The conditions of the alarms that call for a person: latched and paused ones too."""
        unanswered = (alarm for alarm in self.board.alarms.values() if alarm.acknowledged_by is None)
        return frozenset(alarm.condition for alarm in unanswered if alarm.priority is not Priority.LOW)

    @property
    def is_tailored(self) -> bool:
        """Whether their limits are not a new patient's, or `limits_reset` says that they may need to be."""
        reset = self.board.ongoing(None, Condition.LIMITS_RESET)
        return reset is not None or self.belongings().are_tailored(self.site.default_profile)

    @property
    def last_stamp(self) -> int | None:
        """The time of their last sample by their slowest sender's clock, and no later than its arrival."""
        return self.heard_at and min(self.newest - max([0, *self.clocks.values()]), self.heard_at)

    @property
    def overdue_ms(self) -> int:
        """The silence after which a message has surely been missed."""
        return self.interval * 3 // 2 + 2000

    @property
    def sending_until(self) -> int:
        """Until when their monitor counts as sending, if nothing more comes. An empty bed's blanks do not count."""
        return self.valid_at + max(QUIET_MS, self.overdue_ms) if self.valid_at else 0

    def is_sending(self, now: int) -> bool:
        return now <= self.sending_until

    def is_recent(self, now: int) -> bool:
        """Whether readings that come now follow on from theirs, or are their first."""
        last = self.valid_at or self.heard_at
        return last is None or now - last <= max(FLOW_MS, self.overdue_ms)

    def is_alarming_at_monitor(self, now: int) -> bool:
        """Whether their monitor is sending while an alarm about its readings is on, even a low or acknowledged one."""
        on = {alarm.condition for alarm in self.board.alarms.values() if alarm.cleared_at is None}
        return self.is_sending(now) and bool(on - {Condition.IDENTITY_CLASH, Condition.ADULT_LIMITS})

    def belongings(self, *, with_state: bool = False) -> Belongings:
        state = commits.encode_state(self.save()) if with_state else b""
        return Belongings(self.profile.name, dict(self.staff_limits), state)

    def take(self, brings: Belongings, now: int) -> bool:
        """Take on a profile and limits. Returns whether the state came too, as it does for one who has none yet.

        What the site's configuration no longer allows is left behind, and that rings.
        """
        took_state = bool(brings.state) and self.heard_at is None and not self.sounding
        if took_state:
            self.board.clear_all(now)
            self.continue_from(commits.decode_state(brings.state), now)
        try:
            if brings.profile and brings.profile != self.profile.name:
                self.set_profile(brings.profile)
            if brings.limits and brings.limits != self.staff_limits:
                self.set_limits(brings.limits)
        except ValueError as error:
            self.report_reset(f"the earlier limits could not be kept: {error}", now)
        else:
            if brings.are_tailored(self.site.default_profile) and not took_state:
                self.end_reset(now)
        return took_state

    def end_standby(self, now: int, variables: Iterable[str] | None = None) -> None:
        """As the core's, which also takes the names of sensors here, since those are what `standbys` shows."""
        of_sensor = {sensor_of(each): each.name for each in self.site.catalogue}
        super().end_standby(now, None if variables is None else [of_sensor.get(each, each) for each in variables])

    def drop_staff_limits(self, profile: str | None) -> None:
        """Put a profile's own limits in force: with None, the ward's default. A ValueError changes nothing."""
        name = self.site.profile(profile).name
        self.staff_limits = {}
        self.set_profile(name)

    def begin_stay(self, now: int) -> None:
        """Note the admission, unless the stay has begun already."""
        if self.admitted_at is None:
            # Stays are told apart by their admissions, so two never begin in the same millisecond.
            self.admitted_at = max(now, self._last_stay.get("stay", [0])[0] + 1)

    def plan(self, rows: Sequence[Row], batch: Batch) -> Plan:
        if self.admitted_at is None and (first := next((row for row in rows if not row.history), None)):
            self._undo_early_discharge(first.received)
            self.begin_stay(first.received)
        return super().plan(rows, batch)

    def tick(self, now: int) -> None:
        self.begin_stay(now)
        super().tick(now)

    def discharge(self, by: str, now: int, *, may_be_early: bool = False) -> None:
        """End the stay. If that `may_be_early`, as ADT often is, a monitor that never stops takes it up again."""
        self._ended = {"stay": [self.admitted_at or 0, self.newest], "left": [self.place, self.last_stamp]}
        if may_be_early:
            self._ended["early"] = [self.sending_until, self.bed, self.staff_limits]
        super().discharge(by, now)

    def put_in_bed(self, place: str | None, label: str | None) -> None:
        """Set the bed and its label. The alarms are restated, so that displays and calls follow."""
        if place != self.place and label == self.bed:
            self.board.restate()
        self.place, self.bed = place, label

    def limits_record(self, until: int) -> Document:
        """The limits in force, as they are remembered once they end.

        `shifts` tell where resent rows lie in history. After a discharge, `stay` has the admission and the time of the
        stay's last row, and `left` the bed and its `last_stamp`.
        """
        shifts = sorted(set(self.clocks.values()))
        record = {"until": until, "profile": self.profile.name, "limits": limits_document(self), "shifts": shifts}
        return record | self._ended

    def follow_discharge(self, record: Document) -> None:
        """Tell a new patient of the `limits_record` that the last discharge of their id ended."""
        self._last_stay = record
        if record["limits"] != limits_document(self):
            self.reset_until = record["until"] + STILL_CONNECTED_MS

    def note_data(self, received: int) -> None:
        if self.reset_until is not None and received <= self.reset_until:
            self.reset_until = None
            self.report_reset("data still comes after a discharge, and is judged on the default limits", received)

    def report_reset(self, detail: str, now: int) -> None:
        self.board.ring(None, Condition.LIMITS_RESET, Priority.MEDIUM, now, now, detail=detail)

    def report_looser_limits(self, cause: str, now: int) -> None:
        """Ring `limits_reset` if any limit is looser than the profile's, as those taken from a monitor may be."""
        usual = self.profile.limits
        if looser := [each for each in usual if self.limits[each].loosened_since(usual[each])]:
            self.report_reset(f"{cause} with the monitor's looser limits for {', '.join(looser)}; check them", now)

    def report_clash(self, priority: Priority, detail: str, now: int, *, standing: bool) -> None:
        """Ring `identity_clash`. It lasts 2 minutes from the last call, or if `standing`, until acknowledged."""
        until = None if standing else now + FLOW_MS
        self.board.ring(None, Condition.IDENTITY_CLASH, priority, now, now, detail=detail, until=until)
        alarm = self.board.ongoing(None, Condition.IDENTITY_CLASH)
        self._standing_clash = alarm.id if alarm and standing else None

    def end_reset(self, now: int) -> None:
        """End `limits_reset`, as the limits are now known to be the intended ones."""
        self.reset_until = None
        self.board.clear(None, Condition.LIMITS_RESET, now)

    def acknowledge(self, alarm_id: str, by: str, now: int, seen: int | None) -> Alarm:
        """Acknowledge an alarm. That ends `limits_reset` and a standing clash, which are news and do not last."""
        alarm = self.board.acknowledge(alarm_id, by, now, seen)
        if alarm.acknowledged_by is None:
            return alarm
        if alarm.condition is Condition.LIMITS_RESET:
            self.end_reset(now)
        elif alarm.id == self._standing_clash:
            self.board.clear(None, Condition.IDENTITY_CLASH, now)
        else:
            return alarm
        return self.board.events[-1].alarm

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
        stay = [self.admitted_at, self.place, self._standing_clash]
        return {**super().save(), "ward": [self.raised, self.reset_until], "stay": stay}

    def restore(self, state: Mapping[str, Any]) -> list[str]:
        raised, self.reset_until = state.get("ward", ([], None))
        self.raised = [(name, side, at) for name, side, at in raised]
        # Before format 3, one string was both the bed and its label.
        self.admitted_at, self.place, self._standing_clash = state.get("stay", (0, state["bed"], None))
        return super().restore(state)

    def _undo_early_discharge(self, now: int) -> None:
        """Samples that name their patient outright reach the engine with no gateway to bring back bed and limits."""
        last = self._last_stay
        until, label, limits = last.get("early", (0, None, {}))
        if now <= until:
            self.admitted_at = last["stay"][0]
            self.put_in_bed(last["left"][0], label)
            self.take(Belongings(last["profile"], limits), now)

    def _recent(self) -> list[tuple[str, str, int]]:
        since = self.newest - _RECURRING_MS
        return [each for each in self.raised if each[2] > since]
