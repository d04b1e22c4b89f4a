"""Carrying out a decision on the patients of one bed and on its record.

Every step may be repeated, and the record is written last. So a crash, a resend or a second replica finishes a change
of patient rather than doubling it.
"""

from dataclasses import replace

import orjson

from alarms import Condition, Priority
from service.engine.patient import ABOUT_IDENTITY, FLOW_MS, Belongings
from service.gateways.identity import decisions, records
from service.gateways.identity.bed_state import BedState
from service.gateways.identity.census import Census, Person
from service.gateways.identity.claims import Placement, mark
from service.gateways.identity.decisions import Decision, Displacement, Kind
from service.gateways.identity.records import Occupant, Visit
from service.gateways.identity.stays import ConcurrentChange, admit, end_stay, note_visit
from service.wire.documents import limits_document

# Someone who is back this soon after ADT sent them away is on the same visit, and has their limits again.
_RETURN_MS = 3_600_000
_MOST_SENDERS = 8


class BedChange:
    """One decision's effect on a bed. Afterwards `open` says whether the next message needs a decision too."""

    def __init__(self, census: Census, state: BedState, decision: Decision) -> None:
        self._census, self._state, self._decision = census, state, decision
        self._claim, self._ward, self._record = state.claim, state.claim.ward, state.record
        self.open = decision.open

    async def carry_out(self, brings: Belongings | None = None) -> Placement | None:
        """Returns whose readings these are. `brings` is what ADT's patient had in another ward."""
        state, decision, patient = self._state, self._decision, self._decision.patient
        if decision.kind is Kind.LATE and patient:
            return Placement(patient, gone=state.people[patient].stay is None, shared=True)
        if decision.kind is Kind.BLANK:
            return Placement(patient, state.since) if patient else None
        person = state.people[patient] if patient else await self._new_stand_in()
        if person.id == self._claim.patient:
            await self._note_visit(person)
        if self._claim.bed is None:
            brings = brings or await self._returns_with(person)
            if brings or self._claim.by_adt:
                await admit(self._census, self._claim, person, brings)
            return Placement(person.id)
        if self._claim.by_adt:
            self._record.awaited = person.id
        placement = await (self._await if decision.kind is Kind.AWAITED else self._seat)(person, brings)
        stored, key = orjson.dumps(self._record), records.key("bed", self._claim.bed)
        if stored != state.stored and not await self._census.put(
            self._ward, key, stored, records.RECORD_MS, over=state.stored
        ):
            raise ConcurrentChange
        return placement

    async def _await(self, person: Person, brings: Belongings | None) -> None:
        """The patient stays where they are, or is admitted with no bed. Whoever is in the way is told."""
        for each in decisions.sending_here(self._state):
            # Where only ADT has ever named the bed's patient, the readings may be either's.
            sure = each.is_named_by_monitor or self._state.is_unnamed(each.patient)
            detail = f"the hospital's system has put {person.id} in this bed; check who is here"
            priority = Priority.LOW if sure else Priority.MEDIUM
            await self._census.show_clash(self._ward, each.patient, priority, detail, standing=True)
        if brings or not person.stay:
            brings = brings or await self._returns_with(person)
            await admit(self._census, self._claim._replace(bed=None), person, brings)

    async def _seat(self, person: Person, brings: Belongings | None) -> Placement:
        state, decision, record = self._state, self._decision, self._record
        occupant = record.find(person.id) or Occupant(person.id, state.now)
        others = [each for each in record.occupants if each is not occupant and state.is_here(each.patient)]
        stand_in = state.stand_in if decision.kind is Kind.NAMED else None
        if decision.kind is not Kind.SAME and not state.has_bed(person.id):
            latest = record.occupants[-1].patient if record.occupants else None
            record.former = record.former if latest == person.id else latest
            if person.left and person.left.replaced:
                # If they were away for more than a straggling message, two monitors disagree about the bed.
                away = (
                    decisions.is_back_at_once(state, person.id)
                    and state.now - person.left.noted > 2 * decisions.OVERLAP_MS
                )
                occupant = Occupant(person.id, state.now, clash=away)
            record.occupants, self.open = [*others, occupant], self.open or record.former is not None
        displaced = {
            each.patient: decisions.displacement(state, each, occupant) for each in others if each is not stand_in
        }
        if stand_in:
            occupant.marks = dict(stand_in.marks)
            await self._give_id(stand_in, person, brings)
        elif decision.kind is Kind.ARRIVES:
            await self._arrive(person, brings)

        self._note_claim(occupant, alone=not others)
        record.occupants = [each for each in record.occupants if each is occupant or each in others]
        unsure = decision.unsure
        for other in (each for each in others if each.patient in displaced):
            unsure = await self._deal_with(other, displaced[other.patient], person.id) or unsure
        if unsure:
            # The doubt about a new patient comes once, whereas a clash comes with every message while it lasts.
            once = unsure == decision.unsure and not decision.claims
            await self._census.show_clash(self._ward, person.id, Priority.MEDIUM, unsure, standing=once)
        if unsure and decision.claims:
            detail = f"the readings of bed {self._claim.bed} are said to be this patient's too; check the id"
            await self._census.show_clash(self._ward, decision.claims, Priority.MEDIUM, detail)
        if self._claim.time < state.since and not self._claim.by_adt:
            # These readings are not late, so the sender's clock has been put back.
            record.former = None
        shared = any(each is not Displacement.LEAVES for each in displaced.values())
        return Placement(person.id, state.since, shared=shared, clash=unsure)

    async def _arrive(self, person: Person, brings: Belongings | None) -> None:
        """Admit or move a patient. Limits that were in force at this bed a moment ago do not end in silence."""
        state, former = self._state, self._state.people.get(self._record.former or "")
        brings = brings or await self._returns_with(state.people.get(self._decision.continues or "", person))
        fresh = not (person.stay or brings or self._claim.by_adt)
        dropped = former.id if fresh and former and self._had_own_limits(former) else None
        reset = dropped and f"this bed's patient was {dropped}, whose limits no longer apply"
        await admit(self._census, self._claim, person, brings, reset)
        if self._decision.continues:
            await note_visit(self._census, self._ward, person, Visit(noted=state.now))

    async def _give_id(self, occupant: Occupant, person: Person, brings: Belongings | None) -> None:
        """The unnamed patient becomes this one. What staff have set at this bed is laid over what the patient had."""
        census, claim, stand_in = self._census, self._claim, self._state.people[occupant.patient]
        if stand_in.stay is None:
            raise ConcurrentChange
        here = stand_in.stay.belongings(with_state=True)
        had = brings or (person.stay.belongings() if person.stay else await self._returns_with(person))
        if person.stay and stand_in.stay.sounding - ABOUT_IDENTITY:
            # Only one of two states can go on, and it should be the one with the alarm.
            await end_stay(census, claim.ward, person, claim.by, replaced=True, despite=ABOUT_IDENTITY)
        usual = stand_in.stay.site.default_profile
        doubtful = occupant.clash and had is not None and had.are_tailored(usual)
        reset = "two beds had this id, and their limits are now joined; check them" if doubtful else None
        took_state = await admit(census, claim, person, here.over(had, usual) if had else here, reset)
        # Alarms that came along with the state go on under the new id.
        await self._replace(stand_in, person.id, frozenset(Condition) if took_state else ABOUT_IDENTITY)

    async def _deal_with(self, other: Occupant, displacement: Displacement, patient: str) -> str | None:
        """Returns why the bed's identity is unsure, if it is."""
        person = self._state.people[other.patient]
        if displacement is Displacement.LEAVES:
            await self._replace(person, patient, ABOUT_IDENTITY)
        self.open |= displacement is Displacement.UNDECIDED
        other.clash |= displacement is Displacement.CLASHES
        if displacement is Displacement.CLASHES and person.stay and person.stay.is_sending(self._state.now):
            unsure = f"both {patient} and {other.patient} are sending from this bed; check the id at each device"
            await self._census.show_clash(self._ward, other.patient, Priority.MEDIUM, unsure)
            return unsure
        return None

    async def _replace(self, person: Person, patient: str, despite: frozenset[Condition]) -> None:
        if await end_stay(self._census, self._ward, person, self._claim.by, replaced=True, despite=despite):
            self._record.occupants = [each for each in self._record.occupants if each.patient != person.id]
        else:
            detail = f"this bed now has {patient}, and this patient stays until their alarms are acknowledged"
            await self._census.show_clash(self._ward, person.id, Priority.LOW, detail, standing=True)

    async def _new_stand_in(self) -> Person:
        """An unnamed patient. Each has a new id, so that not even their history is shared."""
        record, bed = self._record, self._claim.bed
        while True:
            record.stays += 1
            person = await self._census.person(self._ward, f"bed-{bed}" + f"~{record.stays}" * (record.stays > 1))
            if person.stay is None:
                return self._state.people.setdefault(person.id, person)

    async def _returns_with(self, person: Person) -> Belongings | None:
        """What a patient had here before they were thought to have left: within an hour, or a day if no ADT said so."""
        left, now = person.left, self._state.now
        # A sample on its way through another replica may have admitted them again, with no bed.
        absent = person.stay is None or (person.stay.place is None and self._claim.bed is not None)
        if not (absent and left and left.profile and (left.replaced or now - left.noted < _RETURN_MS)):
            return None
        unbroken = now <= left.unbroken_until
        saved = await self._census.get(self._ward, records.key("state", person.id)) if unbroken else b""
        return Belongings(left.profile, left.limits, saved, left.from_trial)

    def _had_own_limits(self, former: Person) -> bool:
        """Whether the bed's last patient had limits of their own a moment ago: this may be the very same person."""
        state, stay, ended = self._state, former.stay, former.former_limits
        if stay and state.is_here(former.id):
            return stay.is_tailored and (stay.standby or stay.is_recent(state.now))
        if self._claim.patient:
            return False
        if stay:
            # Staff have moved them. A message that did would have left a departure.
            return stay.is_tailored and former.left is None
        usual = limits_document(self._census.settings.site_of(self._ward).profile())
        return ended is not None and state.now - ended["until"] <= FLOW_MS and ended["limits"] != usual

    def _note_claim(self, occupant: Occupant, *, alone: bool) -> None:
        """Keep what a device has said of the bed's patient."""
        claim, decision = self._claim, self._decision
        if claim.by_adt:
            return
        named = claim.patient == occupant.patient
        if claim.sender in occupant.marks or len(occupant.marks) < _MOST_SENDERS:
            said = occupant.marks.get(claim.sender, ()) if claim.marks is None else claim.marks
            occupant.marks[claim.sender] = sorted({*said, *([mark(0, occupant.patient)] if named else ())})
        if named and claim.name:
            occupant.name = claim.name
        if decision.claims:
            occupant.claimed_at = occupant.claimed_at if occupant.claims == decision.claims else self._state.now
            occupant.claims, occupant.clash = decision.claims, decision.clash
        elif alone and not occupant.claims:
            occupant.clash = False
        if self._record.awaited == occupant.patient:
            self._record.awaited = None

    async def _note_visit(self, person: Person) -> None:
        claim, now = self._claim, self._state.now
        # What was known of an earlier stay must not make this one's ADT seem another visit's.
        returns = person.left and person.left.profile and now - person.left.noted < _RETURN_MS
        visit = person.visit if person.stay or returns else Visit()
        if claim.by_adt:
            bed = claim.bed or (person.stay.place if person.stay else None)
            visit = replace(visit, adt=claim.visit or visit.adt, bed=bed, noted=now)
        else:
            visit = replace(visit, device=claim.visit or visit.device)
        if visit != person.visit:
            await note_visit(self._census, self._ward, person, visit)
