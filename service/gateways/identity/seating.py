"""One claim's effect on a bed: who has it now, and what becomes of the one before.

Every step may be repeated, and the bed's record is written last. So a crash, a resend or a second replica finishes
a change of patient rather than doubling it.
"""

import logging
from dataclasses import replace

import orjson

from service.gateways.identity import contests, records
from service.gateways.identity.census import FLOW_MS, QUIET_MS, Belongings, Census, Presence
from service.gateways.identity.claims import Claim, Placement, is_placeholder, is_stand_in, mark
from service.gateways.identity.records import Departure, Occupant, View

log = logging.getLogger(__name__)

# The last patient's final messages may still be on their way.
_OVERLAP_MS = 3_000
# Someone who is back this soon after an ADT sent them away has their limits again.
_RETURN_MS = 3_600_000
_MOST_SENDERS, _MOST_OCCUPANTS = 8, 64


class Overtaken(Exception):
    """The view is out of date, and the claim must be decided again."""


class Seating:
    """Decides a claim, and changes the census and the view's record to match.

    A claim that is `live` is not taken for old data, whatever its time. Afterwards `old` says whether its time was
    that of an earlier patient, and `settled` whether another claim like it would change nothing.
    """

    def __init__(self, census: Census, claim: Claim, view: View, brings: Belongings | None, *, live: bool) -> None:
        self._census, self._claim, self._view, self._record = census, claim, view, view.record
        self._brings, self._live, self._now = brings, live, census.now()
        self.old = self.settled = False

    async def decide(self) -> Placement:
        sent = self._claim
        if not (self._live or sent.by_adt) and (placement := await self._old_data()):
            return placement
        if contest := await contests.contest(self._census, sent, self._view):
            self._claim = replace(sent, patient=None, marks=sent.marks or frozenset())
        claim = self._claim
        patient = claim.patient or await self._unnamed()
        occupant = await self._seat(patient)
        if claim.patient:
            await self._note_visit(patient)
        if occupant is None:
            self.settled = True
            return Placement(patient)

        self._note_sender(occupant)
        if not claim.by_adt:
            await self._see_off(patient)
        if claim.time < occupant.since:
            self.old = True
            occupant.since = 0 if self._live else occupant.since
        if sent.patient:
            occupant.contest = contest
        clash = (
            await contests.show_clash(self._census, sent, self._view, patient) if contest and contest.clash else None
        )
        shared = len(self._record.occupants) > 1
        self.settled = claim.patient is not None and not (self.old or self._record.leaving)
        return Placement(patient, occupant.since if occupant.follows else 0, shared=shared, clash=clash)

    async def _old_data(self) -> Placement | None:
        """Late readings belong to whoever had the bed then, and do not bring that patient back."""
        claim, view, patient = self._claim, self._view, self._claim.patient
        departure = view.departure
        if patient and departure and departure.covers(claim.time, self._now):
            gone = patient not in view.census
            self.old = gone or departure.bed == claim.bed != view.census[patient]
            if self.old:
                return Placement(patient, gone=gone, shared=True)
        for newest in self._record.occupants[-1:]:
            former = newest.follows
            if former and patient in (former, None) and claim.time < newest.since and not self._record.find(former):
                self.old, remains = True, (await self._census.read(claim.ward, None, former)).census
                return Placement(former, gone=not remains, shared=True)
        return None

    async def _unnamed(self) -> str:
        """The bed's occupant, unless they have left or this sender now describes someone else."""
        claim, record = self._claim, self._record
        likely = sorted(record.occupants, key=lambda each: (claim.sender not in each.marks, -each.since))
        likely = [each for each in likely if not self._tells_apart(each)]
        for occupant in likely:
            if self._view.census.get(occupant.patient, "") == claim.bed:
                return occupant.patient
        for occupant in likely:
            left = (await self._census.read(claim.ward, None, occupant.patient)).departure
            if left and left.bed == claim.bed and not left.replaced and self._now <= left.unbroken_until:
                # ADT has sent them away, but the monitor never stopped. A visit that has ended is not opened again.
                if left.profile:
                    self._brings = await self._census.belongings(claim.ward, occupant.patient, left)
                if not left.ended:
                    return occupant.patient
        # Staff, or a gateway that sends JSON, may have put someone here.
        for patient in await self._census.in_bed(claim.ward, claim.bed or ""):
            if record.find(patient) is None:
                self._view.census[patient] = claim.bed
                return patient
        record.stays += 1
        # A new id for each, so that not even the history is shared.
        return f"bed-{claim.bed}" if record.stays == 1 else f"bed-{claim.bed}~{record.stays}"

    async def _seat(self, patient: str) -> Occupant | None:
        """Admit or move the patient if need be. The result is None if the claim has no bed."""
        claim, label, occupant = self._claim, self._view.census.get(patient), self._record.find(patient)
        new = patient not in self._view.census
        if claim.bed is None:
            brings = await self._returns_with(patient)
            if brings or (new and claim.by_adt):
                await self._admit(patient, label, brings)
            return None
        if occupant and label == claim.bed:
            if self._brings:
                await self._admit(patient, label, self._brings)
            return occupant

        others = [each for each in await self._census.in_bed(claim.ward, claim.bed) if each != patient]
        present = [who for each in others if (who := await self._census.presence(claim.ward, each))]
        if label and label != claim.bed:
            await self._leave(patient, label)
        for who in present:
            if claim.patient and (named := self._is_named_now(who)):
                await self._give_id(who, named, patient)
                return named
        brings = await self._returns_with(patient)
        if label != claim.bed or brings:
            await self._admit(patient, label, brings)
        if new and not (brings or claim.by_adt) and (former := await self._tailored_former(present)):
            detail = f"this bed's patient was {former}, whose limits no longer apply"
            await self._census.report_reset(claim.ward, patient, detail)
        return await self._take_bed(patient, present)

    async def _tailored_former(self, present: list[Presence]) -> str | None:
        """Whoever had limits of their own in this bed a moment ago, or was awaited: it may be the very same person."""
        claim = self._claim
        for who in present:
            if who.tailored and (who.standby or who.heard_at is None or self._now - who.heard_at <= who.flow_ms):
                return who.patient
        # Staff may have discharged the bed's unnamed patient, or given them another label.
        for last in self._record.occupants[-1:] if claim.patient is None and claim.valid else ():
            if last.patient not in self._view.census:
                return last.patient if await self._census.dropped_limits(claim.ward, last.patient) else None
            if is_stand_in(last.patient, claim.bed or "") and self._view.census[last.patient] != claim.bed:
                moved = await self._census.presence(claim.ward, last.patient)
                return last.patient if moved and moved.tailored else None
        return None

    async def _returns_with(self, patient: str) -> Belongings | None:
        """What the patient brings from elsewhere, or had here before they were thought to have left."""
        labels, left = self._view.census, self._view.departure
        if self._brings or patient != self._claim.patient or left is None or left.profile is None:
            return self._brings
        # A sample on its way through another replica may have admitted them again, with no bed.
        absent = patient not in labels or (labels[patient] is None and left.bed and self._claim.bed)
        if absent and (left.replaced or self._now - left.noted < _RETURN_MS):
            return await self._census.belongings(self._claim.ward, patient, left)
        return None

    async def _admit(self, patient: str, label: str | None, brings: Belongings | None) -> None:
        if not await self._census.admit(self._claim, patient, label, brings):
            raise Overtaken

    async def _leave(self, patient: str, label: str) -> None:
        """Note a move within the ward."""
        census, claim = self._census, self._claim
        if claim.by_adt:
            who = await census.presence(claim.ward, patient)
            left = Departure(0, self._now, None, label, unbroken_until=who.sending_until if who else 0)
        else:
            left = Departure(claim.time - 1, self._now, None, label)
        await census.note_departure(claim.ward, patient, left)

    def _is_named_now(self, who: Presence) -> Occupant | None:
        """The bed's stand-in, if the claim gives an id to that very person."""
        claim, left, occupant = self._claim, self._view.departure, self._record.find(who.patient)
        if occupant is None or not is_stand_in(who.patient, claim.bed or "") or self._tells_apart(occupant):
            return None
        # Another device at the bed may still have the id of someone who has left.
        if left and left.profile and not (claim.by_adt or claim.sender in occupant.marks):
            return None
        # A device's alarm may have come before any reading.
        last = who.valid_at or who.heard_at or (self._now if who.alarming else 0)
        return occupant if self._now - last <= who.flow_ms else None

    async def _give_id(self, stand_in: Presence, occupant: Occupant, patient: str) -> None:
        """The stand-in becomes the patient, with their limits, filters and alarms."""
        census, claim, contest = self._census, self._claim, occupant.contest
        contest = contest if contest and contest.patient == patient else None
        own, elsewhere = stand_in.belongings, await census.presence(claim.ward, patient)
        had = elsewhere.belongings if elsewhere else await self._returns_with(patient)
        same = contest is None or not contest.clash
        # After a move the patient carries on from their old bed, unless that would end an alarm at the new one.
        moved = same and contest is not None and had is not None and not stand_in.alarming
        if had and same:
            # One person had both ids. What staff have set at this bed is the newer.
            own = replace(own.over(had, census.usual_profile(claim.ward)), state=had.state if moved else own.state)
        if elsewhere and not moved:
            await census.discharge(claim.ward, patient, claim.by)
        await self._admit(patient, elsewhere.bed if elsewhere else None, own)
        if not same and elsewhere and elsewhere.tailored:
            await census.report_reset(claim.ward, patient, f"the limits set in bed {elsewhere.bed} no longer apply")
        if moved and contest and contest.began:
            await census.copy_readings(claim, stand_in.patient, patient, contest.first)
        await census.dismiss(claim.ward, stand_in, claim.time - 1, claim.by, replaced=True)
        self._record.remove(patient)
        self._record.leaving.pop(patient, None)
        self._record.leaving[stand_in.patient] = [self._now, self._now + stand_in.quiet_ms]
        occupant.patient, occupant.contest = patient, None
        # Messages from before, which named nobody, must not be taken for the next patient's.
        occupant.follows, occupant.since = stand_in.patient, await self._handover(stand_in.patient)

    async def _take_bed(self, patient: str, present: list[Presence]) -> Occupant:
        """Discharge whoever else has this bed: at once if they are surely gone, or else once they fall silent."""
        claim, record, now, left = self._claim, self._record, self._now, self._view.departure
        # Someone who is back this soon never left: two gateways disagree about the bed, as slowly as they send.
        back = left and left.replaced and left.bed == claim.bed and claim.patient and not claim.by_adt
        away_ms = now - left.noted if left and back and now - left.noted < FLOW_MS else None
        wait = max(QUIET_MS, 3 * (away_ms or 0))
        earlier = [each for each in record.occupants if each.patient != patient]
        staying = set()
        for who in present:
            known = record.find(who.patient)
            # A label with several patients under it may be a room's.
            renamed = known is not None and claim.sender in known.marks and len(present) == 1
            silent = now > who.sending_until if claim.by_adt else now - (who.heard_at or 0) > who.quiet_ms
            if (renamed or silent) and away_ms is None:
                await self._census.dismiss(claim.ward, who, claim.time - 1, claim.by, replaced=True)
            else:
                staying.add(who.patient)
            # The discharged are looked at again too, as a sample on its way through another replica readmits them.
            record.leaving[who.patient] = [now, now + max(wait, who.quiet_ms)]
        for each in earlier:
            # ADT has moved them on, but this bed's monitor may yet show that it was early.
            if claim.by_adt and each.marks and each.patient in self._view.census and each.patient not in record.leaving:
                staying.add(each.patient)
                record.leaving[each.patient] = []
        follows = earlier[-1].patient if earlier and earlier[-1].patient not in staying else None
        occupant = Occupant(patient, await self._handover(follows), {}, follows)
        if not claim.by_adt:
            occupant.marks[claim.sender] = self._marks()
        record.occupants = [*(each for each in earlier if each.patient in staying), occupant][-_MOST_OCCUPANTS:]
        if away_ms is None:
            record.leaving.pop(patient, None)
        else:
            # This may be no more than a straggler.
            record.leaving[patient] = [now, now + wait]
        return occupant

    async def _handover(self, former: str | None) -> int:
        """When the bed changed hands by its monitor's clock, which an ADT feed does not know."""
        claim = self._claim
        left = (await self._census.read(claim.ward, None, former)).departure if former else None
        if left and left.heard:
            return min(left.heard + 1, claim.time)
        return 0 if claim.by_adt else claim.time

    def _marks(self) -> list[str]:
        claim = self._claim
        return sorted({*(claim.marks or ()), *([mark(0, claim.patient)] if claim.patient else ())})

    def _tells_apart(self, occupant: Occupant) -> bool:
        """Whether the sender has dropped or changed something that it said of the occupant. Adding is no change."""
        claim, said = self._claim, set(occupant.marks.get(self._claim.sender, ()))
        if is_placeholder(occupant.patient):
            # Earlier releases took such an id for a patient's.
            said.discard(mark(0, occupant.patient))
        return claim.marks is not None and not claim.marks >= said

    def _note_sender(self, occupant: Occupant) -> None:
        claim, marks = self._claim, self._marks()
        if claim.by_adt or not marks:
            return
        if claim.patient and claim.name:
            occupant.name = claim.name
        if claim.sender not in occupant.marks:
            for other in self._record.occupants:
                # A gateway that was naming the last patient has been corrected.
                if other is not occupant and other.marks.pop(claim.sender, []):
                    self._record.leaving[other.patient] = []
        if claim.sender in occupant.marks or len(occupant.marks) < _MOST_SENDERS:
            occupant.marks[claim.sender] = marks

    async def _note_visit(self, patient: str) -> None:
        claim, view = self._claim, self._view
        # What was known of an earlier stay must not make this one's ADT seem another visit's.
        same_stay = patient in view.census or (view.departure and self._now - view.departure.noted < _RETURN_MS)
        visits = dict(view.visits) if same_stay else {}
        if claim.visit:
            visits["adt" if claim.by_adt else "device"] = claim.visit
        if visits != view.visits:
            await self._census.put(claim.ward, records.key("visit", patient), orjson.dumps(visits), records.RECORD_MS)

    async def _see_off(self, patient: str) -> None:
        """Discharge those who seemed replaced, and have not been heard since."""
        census, claim, record = self._census, self._claim, self._record
        for other, moments in list(record.leaving.items()):
            moments[:] = moments or [self._now, self._now + QUIET_MS]
            if self._now < moments[1] or census.away(claim.ward):
                continue
            del record.leaving[other]
            if other == patient or ((who := await census.presence(claim.ward, other)) and who.heard_at is None):
                continue
            if who is None or who.bed not in (claim.bed, None):
                record.remove(other)
            elif (who.heard_at or 0) <= moments[0] + _OVERLAP_MS:
                await census.dismiss(claim.ward, who, who.newest or claim.time, claim.by, replaced=True)
                record.remove(other)
            else:
                log.warning("ward %r: two patients are sending from bed %r; both are watched", claim.ward, claim.bed)
