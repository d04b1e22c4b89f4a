"""A claim's bed and the people concerned, read once so that the decision needs no I/O."""

import asyncio
from dataclasses import dataclass

from service.gateways.identity import records
from service.gateways.identity.census import Census, Person
from service.gateways.identity.claims import Claim, is_stand_in
from service.gateways.identity.records import BedRecord, Occupant


@dataclass(slots=True)
class BedState:
    """`stored` is the bed's record before any change. `people` has everyone whom it or the claim names."""

    claim: Claim
    now: int
    stored: bytes
    record: BedRecord
    people: dict[str, Person]

    @classmethod
    async def read(cls, census: Census, claim: Claim) -> "BedState":
        ward, bed, now = claim.ward, claim.bed, census.now()
        stored, here = b"", list[str]()
        if bed:
            stored, here = await asyncio.gather(census.get(ward, records.key("bed", bed)), census.in_bed(ward, bed))
        record = BedRecord.decode(stored)
        # Staff may have put someone here. They are the newest, unless one whom the record knows is here too.
        unknown = [Occupant(each, now) for each in here if not record.find(each)]
        record.occupants = unknown + record.occupants if len(unknown) < len(here) else record.occupants + unknown
        ids = {claim.patient, record.former, record.awaited, *(each.patient for each in record.occupants)}
        people = await asyncio.gather(*(census.person(ward, each) for each in ids if each))
        return cls(claim, now, stored, record, {each.id: each for each in people})

    def is_here(self, patient: str) -> bool:
        stay = self.people[patient].stay
        return stay is not None and stay.place is not None and stay.place == self.claim.bed

    def has_bed(self, patient: str) -> bool:
        """Whether a patient is here, and not merely kept for an alarm after another has taken the bed."""
        left = self.people[patient].left
        return self.is_here(patient) and not (left and left.replaced and left.bed == self.claim.bed)

    def is_unnamed(self, patient: str) -> bool:
        return is_stand_in(patient, self.claim.bed or "")

    @property
    def last(self) -> Occupant | None:
        """The bed's latest patient, who may have left, unless the sender now describes someone else.

        A sender that describes an unnamed patient keeps to them when another device names somebody.
        """
        claim, occupants = self.claim, self.record.occupants
        unnamed = [each for each in occupants if self.is_unnamed(each.patient) and self.has_bed(each.patient)]
        described = [each for each in unnamed if claim.marks is not None and claim.sender in each.marks]
        return next((each for each in (described or occupants)[-1:] if not each.differs_from(claim)), None)

    @property
    def stand_in(self) -> Occupant | None:
        """The bed's latest patient, if they are unnamed and their readings have not stopped for long."""
        last = self.last
        if not (last and self.is_unnamed(last.patient) and self.has_bed(last.patient)):
            return None
        stay = self.people[last.patient].stay
        return last if stay and stay.is_recent(self.now) else None

    @property
    def awaited(self) -> Person | None:
        """The patient whom ADT has put in this bed, unless later news or a discharge has taken them elsewhere."""
        person = self.people.get(self.record.awaited or "")
        return person if person and person.stay and person.visit.bed == self.claim.bed else None

    @property
    def former(self) -> Person | None:
        """Whoever has last left the bed: its latest patient, or else the one before."""
        for patient in [*(each.patient for each in self.record.occupants[-1:]), self.record.former]:
            person = self.people.get(patient or "")
            if person and person.left and person.left.bed == self.claim.bed and not self.has_bed(person.id):
                return person
        return None

    @property
    def since(self) -> int:
        """The stamp before which readings are the former patient's."""
        left = self.former.left if self.former else None
        return left.heard + 1 if left and left.heard else 0
