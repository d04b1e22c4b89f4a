"""ADT: admissions, transfers, discharges, and their cancellations."""

import asyncio

from service.gateways.hl7.beds import Beds, Claim
from service.gateways.hl7.records import Departure
from service.gateways.hl7.subjects import Gateway, Group, Subject, Unusable, groups
from service.store import records
from service.store.connection import StoreAway
from service.wire.documents import Document
from service.wire.hl7.message import Message

_ADMITS = frozenset(["A01", "A04"])
# After each of these the patient is where PV1-3 says: transfer, change of class, cancelled transfer or discharge, swap.
_MOVES = frozenset(["A02", "A06", "A07", "A12", "A13", "A17"])
# Discharge, cancelled admission, deleted visit.
_ENDS = frozenset(["A03", "A11", "A23"])
EVENTS = _ADMITS | _MOVES | _ENDS


class Admission:
    """One ADT message of one of the `EVENTS`. It needs the store, as its patient may be in any ward."""

    def __init__(self, beds: Beds, message: Message, event: str, gateway: Gateway, time: int) -> None:
        self._beds, self._engine, self._message = beds, beds.engine, message
        self._event, self._gateway, self._time = event, gateway, time
        self._wards: list[str] = []

    async def apply(self) -> None:
        engine = self._engine
        self._check_store()
        self._wards = await records.wards(engine.store)
        parts = [(group, self._gateway.subject(group)) for group in groups(self._message)]
        if self._event == "A17":
            # Or each would be taken to replace the other.
            for group, subject in parts:
                if subject.patient:
                    for ward in await self._whereabouts(group, subject, subject.patient):
                        await self._beds.staff(ward, self._gateway.name).update(subject.patient, {"bed": None})
        for group, subject in parts:
            patient = subject.patient or await self._occupant(group, subject)
            if subject.patient and self._event not in _ENDS:
                await self._move(group, subject, subject.patient)
            elif patient:
                # Known by a bed alone, a patient cannot be followed out of it, so any of these events ends their stay.
                for ward, entry in (await self._whereabouts(group, subject, patient)).items():
                    await self._beds.dismiss(ward, entry, self._time, self._gateway.name)
            if self._event in _ENDS and subject.patient:
                await self._end_unnamed(subject)
        self._check_store()

    def _check_store(self) -> None:
        if any(ward.away for ward in self._engine.wards.values()):
            raise StoreAway("a ward is without its store")

    def _prior(self, group: Group) -> tuple[str | None, str | None]:
        """PV1-6, where a transfer began."""
        given = group.pv1 and any(group.pv1.components(6, 3))
        return self._gateway.place(group.pv1, 6) if group.pv1 and given else (None, None)

    async def _occupant(self, group: Group, subject: Subject) -> str | None:
        """Whom a message with no PID-3 is about: the one in the bed that it vacates or fills."""
        ward, bed = self._prior(group) if self._event in _MOVES else (subject.ward, subject.bed)
        if not (ward and bed):
            raise Unusable("PID-3: expected a patient, or else a bed in PV1", Unusable.MISSING)
        if ward not in self._wards:
            return None
        occupants = (await self._beds.records.read(ward, bed, None)).record.occupants
        return occupants[-1].patient if occupants else None

    async def _end_unnamed(self, subject: Subject) -> None:
        """A discharge from a bed whose monitor never said who was in it."""
        if subject.ward in self._wards and subject.ward and subject.bed:
            view = await self._beds.records.read(subject.ward, subject.bed, subject.patient)
            # If this patient was known by name, whoever is in the bed now came after them.
            if view.departure is None:
                for patient, entry in view.census.items():
                    if patient.startswith(f"bed-{subject.bed}"):
                        await self._beds.dismiss(subject.ward, entry, self._time, self._gateway.name)

    async def _whereabouts(self, group: Group, subject: Subject, patient: str) -> dict[str, Document]:
        """The patient's census entries: in the wards that the message names, or else in any."""
        named = [ward for ward in (self._prior(group)[0], subject.ward) if ward and ward in self._wards]
        # A bed's own id is the same in every ward.
        for wards in (named, self._wards if subject.patient else []):
            entries = await asyncio.gather(*(self._beds.entry(ward, patient) for ward in wards))
            if found := {ward: entry for ward, entry in zip(wards, entries, strict=True) if entry}:
                return found
        return {}

    async def _move(self, group: Group, subject: Subject, patient: str) -> None:
        ward, name, settings = subject.ward, self._gateway.name, self._engine.settings
        if ward is None:
            raise Unusable("PV1-3: expected a unit, as no mllp_ward is set", Unusable.MISSING)
        found = await self._whereabouts(group, subject, patient) if self._event in _MOVES else {}
        brings = None
        for other, entry in found.items():
            if other != ward:
                brings = await self._beds.dismiss(other, entry, self._time, name)
        if not found and self._event in _MOVES:
            brings = await self._last_departure(patient)
        if self._event == "A02" and not (found or brings):
            await self._end_unnamed(Subject(*self._prior(group), patient, None))
        # The hospital's feed tells of every unit, and most are not monitored here.
        if found or brings or ward in (*self._wards, settings.mllp_ward, *settings.mllp_wards.values()):
            await self._beds.place(Claim(ward, subject.bed, patient, None, self._time, name, by_adt=True), brings)

    async def _last_departure(self, patient: str) -> Departure | None:
        views = await asyncio.gather(*(self._beds.records.read(ward, None, patient) for ward in self._wards))
        departures = [view.departure for view in views if view.departure and view.departure.profile]
        return max(departures, key=lambda each: each.time, default=None)
