"""What staff can do to a patient or an alarm. Each is audited, with who did it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import orjson

from alarms import Change
from service.engine import labels
from service.engine.core import Engine
from service.engine.jobs import Command, Result
from service.engine.patient import WardPatient
from service.engine.ward import Ward
from service.store import records
from service.wire import times
from service.wire.documents import Document, alarm_document, limits_document, with_soundings
from service.wire.errors import Refusal
from service.wire.limit_warnings import refuse_impossible


@dataclass(frozen=True, slots=True)
class Actions:
    """The actions of one person, `by`, in one ward.

    With `revisions`, a change to a patient is refused unless their present revision is one of these.
    """

    engine: Engine
    ward: str
    by: str
    revisions: frozenset[str] | None = None

    async def acknowledge(self, alarm_id: str, seen: int | None = None) -> Result:
        """Acknowledge an alarm, unless it has sounded again since the sender saw it with `seen` soundings."""
        ward = self.engine.ward(self.ward)
        if alarm_id in ward.board.alarms:
            alarm = ward.board.acknowledge(alarm_id, self.by, self.engine.clock())
            ward.audit.append(orjson.dumps(self._audit("acknowledge", None, {"alarm": alarm_id})))
            ward.announce()
            return Result({**alarm_document(alarm), "overtaken": False}, False)
        relayed = self._acknowledge_relayed(ward, alarm_id, seen)
        found = next((alarm for alarm in ward.own_alarms() if alarm["id"] == alarm_id), None) if ward.away else None
        if relayed and not found:
            return Result(relayed, False)
        found = found or await records.alarm(self.engine.store, self.ward, alarm_id)
        if found is None:
            raise Refusal(404, "there is no such alarm in this ward", "id")
        return await self.acknowledge_here(found, seen)

    async def acknowledge_here(self, found: Document, seen: int | None) -> Result:
        """Acknowledge an alarm that is in the store or in this process's memory."""
        alarm_id, now, ended = found["id"], self.engine.clock(), {**with_soundings(found), "overtaken": False}
        if not found["shown"]:
            return Result(ended, True)
        entry = self._audit("acknowledge", found["patient"], {"alarm": alarm_id})

        def acknowledge(patient: WardPatient) -> Document:
            entry.pop("overtaken", None)
            # It may have just cleared, which is no fault of the person who pressed the button.
            if alarm_id not in patient.board.alarms:
                return ended
            alarm = patient.acknowledge(alarm_id, self.by, now, seen)
            if overtaken := alarm.acknowledged_by is None:
                entry["overtaken"] = True
            return {**alarm_document(alarm, patient.bed, patient.place), "overtaken": overtaken}

        return await self.engine.command(self.ward, found["patient"] or "", Command(acknowledge, entry, at=now))

    async def update(self, patient_id: str, changes: Document) -> Result:
        """Set the `profile`, the `bed`'s label or the `place`, admitting the patient if need be.

        With `keep_limits` false, the limits that staff have set give way to the profile's.
        """
        if not changes.keys() & {"bed", "place"}:
            return await self._update(patient_id, changes, None)
        ward = self.engine.ward(self.ward)
        async with ward.labels.editing:
            chosen = await labels.choose(self.engine, self.ward, patient_id, changes)
            result = await self._update(patient_id, changes, chosen)
            for other in chosen.shared_with:
                await replace(self, revisions=None)._update(other, {"bed": chosen.label}, chosen)
            if chosen.place and "bed" in changes:
                ward.labels.set(chosen.place, changes["bed"])
                await labels.bed_names(self.engine, self.ward)
        return result

    async def _update(self, patient_id: str, changes: Document, bed: labels.Choice | None) -> Result:
        now, profile = self.engine.clock(), changes.get("profile")

        def update(patient: WardPatient) -> None:
            if changes.get("keep_limits") is False:
                patient.drop_staff_limits(profile or (None if "profile" in changes else patient.profile.name))
                patient.end_reset(now)
            elif "profile" in changes:
                patient.set_profile(profile or patient.site.default_profile)
                patient.end_reset(now)
            if bed:
                patient.put_in_bed(bed.place, bed.label)

        def watched(patient: WardPatient) -> Document:
            moved = {"place": patient.place} if "place" in changes else {}
            limits = limits_document(patient) if "keep_limits" in changes else {}
            return {"bed": patient.bed, "profile": patient.profile.name, **moved, **limits}

        return await self._do("update", patient_id, "profile", update, dict(changes), admits=True, watch=watched)

    async def set_limits(self, patient_id: str, changes: Mapping[str, Mapping[str, float | None] | None]) -> Result:
        now = self.engine.clock()

        def set_limits(patient: WardPatient) -> Document:
            refuse_impossible(changes, patient.site.catalogue)
            patient.set_limits(changes)
            patient.end_reset(now)
            return limits_document(patient)

        detail = {"limits": changes}
        return await self._do("limits", patient_id, "limits", set_limits, detail, admits=True, watch=limits_document)

    async def pause(self, patient_id: str, seconds: float) -> Result:
        now = self.engine.clock()
        return await self._do(
            "pause", patient_id, "seconds", lambda p: p.board.pause(seconds, now), {"seconds": seconds}
        )

    async def resume(self, patient_id: str) -> Result:
        return await self._do("resume", patient_id, None, lambda patient: patient.board.resume(), {})

    async def stand_by(
        self, patient_id: str, variables: Sequence[str] | None = None, seconds: float | None = None
    ) -> Result:
        now, detail = self.engine.clock(), {"variables": variables, "seconds": seconds}
        return await self._do("standby", patient_id, "variables", lambda p: p.stand_by(now, variables, seconds), detail)

    async def end_standby(self, patient_id: str, variables: Sequence[str] | None = None) -> Result:
        now, detail = self.engine.clock(), {} if variables is None else {"variables": variables}
        return await self._do("end_standby", patient_id, "variables", lambda p: p.end_standby(now, variables), detail)

    async def retire(self, patient_id: str, variables: Sequence[str]) -> Result:
        """Say that variables are gone for good. Only those that the patient has had can be."""
        now = self.engine.clock()

        def retire(patient: WardPatient) -> None:
            for name in (patient.site.catalogue.require(label).name for label in variables):
                if name not in patient.tracks:
                    raise ValueError(f"this patient has had no {name}")
            patient.retire(variables, now)

        return await self._do("retire", patient_id, "variables", retire, {"variables": variables})

    async def discharge(self, patient_id: str) -> Result:
        now = self.engine.clock()
        return await self._do("discharge", patient_id, None, lambda patient: patient.discharge(self.by, now), {})

    def _acknowledge_relayed(self, ward: Ward, alarm_id: str, seen: int | None) -> Document | None:
        """Tell the other workers that hold an alarm, and change the copy here, since such a worker may be dead."""
        answer = None
        for alarms in (each.alarms for each in ward.relayed.values() if alarm_id in each.alarms):
            alarm = alarms[alarm_id]
            overtaken = seen is not None and seen < alarm["soundings"] and not alarm["acknowledged_by"]
            if not (overtaken or alarm["acknowledged_by"]):
                done = {"acknowledged_by": self.by, "acknowledged_at": times.text(self.engine.clock())}
                alarm = {**alarm, **done, "shown": alarm["cleared_at"] is None}
                ward.hear(alarms, Change.ACKNOWLEDGED, alarm)
            answer = {**alarm, "overtaken": overtaken}
        if answer:
            seen = seen or answer["soundings"]
            self.engine.tell_siblings({"ward": self.ward, "acknowledge": alarm_id, "by": self.by, "seen": seen})
        return answer

    async def _do(
        self,
        action: str,
        patient_id: str,
        field: str | None,
        change: Callable[[WardPatient], Document | None],
        detail: Document,
        *,
        admits: bool = False,
        watch: Callable[[WardPatient], Document] | None = None,
    ) -> Result:
        """The result is what `change` returns, or else the patient. A ValueError is a fault in `field`.

        The audit entry has what changed of `watch`, as `before` and `after`.
        """
        entry, now = self._audit(action, patient_id or None, detail), self.engine.clock()

        def apply(patient: WardPatient) -> Any:
            if self.revisions is not None and patient.document()["revision"] not in self.revisions:
                raise Refusal(412, "the patient's stay, bed, profile or limits have changed since you read them")
            before = watch(patient) if watch else {}
            try:
                result = change(patient)
            except ValueError as error:
                raise Refusal(422, str(error), field) from None
            patient.begin_stay(now)
            if watch:
                after = watch(patient)
                changed = [name for name in before | after if before.get(name) != after.get(name)]
                entry["before"] = {name: before.get(name) for name in changed}
                entry["after"] = {name: after.get(name) for name in changed}
            return patient.document() if result is None else result

        command = Command(apply, entry, admits, action == "discharge", at=now)
        # Samples that were sent before these must not undo them.
        in_order = action in ("standby", "retire", "discharge")
        return await self.engine.command(self.ward, patient_id, command, in_order=in_order)

    def _audit(self, action: str, patient: str | None, detail: Document) -> Document:
        return {"time": times.text(self.engine.clock()), "by": self.by, "action": action, "patient": patient, **detail}
