"""ADT messages as movements: admissions, transfers, discharges, and their cancellations."""

from service.gateways.hl7 import ages
from service.gateways.hl7.subjects import Gateway, Group, Unusable, groups, location, person
from service.gateways.identity.beds import Beds
from service.gateways.identity.claims import is_placeholder
from service.gateways.identity.movements import Kind, Movement, Movements, Place
from service.wire.hl7.message import Message

_KINDS = {
    **dict.fromkeys(["A01", "A04"], Kind.ADMISSION),
    # After each of these the patient is where PV1-3 says: transfer, change of class, cancelled transfer or
    # discharge, swap.
    **dict.fromkeys(["A02", "A06", "A07", "A12", "A13", "A17"], Kind.MOVE),
    # Discharge, cancelled admission, deleted visit.
    **dict.fromkeys(["A03", "A11", "A23"], Kind.END),
}
# Updates of a patient's details, of which only the age is used.
_UPDATES = frozenset(["A08", "A31"])
EVENTS = _KINDS.keys() | _UPDATES
# PV1-2: outpatient, emergency, pre-admitted, recurring.
_NOT_INPATIENT = frozenset("OEPR")


def event_of(message: Message) -> str:
    return (message.header.text(9, 2) or message.first("EVN").text(1)).upper()


class Admission:
    """One ADT message of one of the `EVENTS`."""

    def __init__(self, beds: Beds, message: Message, gateway: Gateway, time: int) -> None:
        self._beds, self._message, self._gateway, self._time = beds, message, gateway, time
        self._event, self._movements = event_of(message), Movements(beds)

    async def apply(self) -> list[str]:
        """Returns notes for the sender. Raises Unusable, Refusal or StoreAway."""
        census = self._beds.census
        parts = [(group, ages.years_of(group, census.now())) for group in groups(self._message)]
        if self._event in _UPDATES and all(years is None or not person(group).patient for group, years in parts):
            return [f"ignored: ADT {self._event} gives no patient's age"]
        movements = [await self._movement(group) for group, _ in parts]
        notes = [] if self._event in _UPDATES else await self._movements.apply(movements)
        for movement, (_, years) in zip(movements, parts, strict=True):
            if years is not None and movement.patient and movement.kind is not Kind.END:
                for ward in await self._movements.whereabouts(movement, await census.wards()):
                    await census.note_age(ward, movement.patient, years)
        return notes

    async def _movement(self, group: Group) -> Movement:
        patient, _, visit, _ = person(group)
        patient, kind = None if is_placeholder(patient or "") else patient, _KINDS.get(self._event, Kind.MOVE)
        inpatient = self._is_inpatient(group)
        place, prior = await self._place(group, 3, inpatient), await self._place(group, 6, inpatient)
        if self._event in _KINDS:
            if not (patient or all(prior if kind is Kind.MOVE else place)):
                raise Unusable("PID-3: expected a patient, or else a bed in PV1", Unusable.MISSING)
            if patient and kind is not Kind.END and place.ward is None and inpatient is not False:
                raise Unusable("PV1-3: expected a unit, as no mllp_ward is set", Unusable.MISSING)
        return Movement(kind, patient, place, prior, visit, inpatient, self._time, self._gateway.name)

    def _is_inpatient(self, group: Group) -> bool | None:
        """Whether the visit was an inpatient's until this message, or is one now."""
        given = group.pv1.text(2).upper()[:1] if group.pv1 else ""
        if given == "I" or self._event == "A07":
            return True
        return False if given in _NOT_INPATIENT or self._event == "A04" else None

    async def _place(self, group: Group, position: int, inpatient: bool | None) -> Place:
        """An outpatient's clinic is never taken for the usual ward, and an empty PV1-6 names no place."""
        gateway, (unit, bed) = self._gateway, location(group.pv1, position)
        if (position == 6 and not (unit or bed)) or (inpatient is False and not (unit or gateway.own.ward)):
            return Place()
        if unit and not bed and gateway.own.bed is None:
            # A lone name is a unit here, as the hospital has many. But a monitor may have made it a bed's name.
            usual = await gateway.ward(None, self._beds)
            if usual and inpatient is not False and await self._beds.census.in_bed(usual, unit):
                return Place(usual, unit)
        return Place(await gateway.ward(unit, self._beds), bed or gateway.own.bed)
