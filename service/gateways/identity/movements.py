"""Admissions, transfers and discharges, as the hospital's own system reports them.

Such news acts only on the visit that it is about. It is often entered before the patient has moved, so it never ends
a sounding alarm, and a monitor that carries on overrules it. What cannot be done at once is left to staff.
"""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

from alarms import Priority
from service.engine.patient import QUIET_MS, Belongings
from service.gateways.identity import stays
from service.gateways.identity.bed_state import BedState
from service.gateways.identity.beds import Beds
from service.gateways.identity.census import Person
from service.gateways.identity.claims import Claim
from service.gateways.identity.records import Departure, Visit
from service.gateways.identity.wards import spelled

OTHER_VISIT = "ignored: this is about another visit than the one that is being monitored"
LEFT_TO_STAFF = "an alarm is on or a monitor is still sending, so the ward is shown this and it is left to staff"


class Kind(Enum):
    ADMISSION = "the visit begins"
    MOVE = "the patient is now in this place"
    END = "the visit is over"


class Place(NamedTuple):
    """A ward and a bed, either of which may be unsaid."""

    ward: str | None = None
    bed: str | None = None


@dataclass(frozen=True, slots=True)
class Movement:
    """One patient's news. `prior` is where a move began, and `inpatient` is None if their class is not given."""

    kind: Kind
    patient: str | None
    place: Place
    prior: Place
    visit: str | None
    inpatient: bool | None
    time: int
    sender: str

    @property
    def by(self) -> str:
        return f"HL7 {self.sender}"


class Movements:
    """Applies movements, by the second table of `docs/integrator/beds.md`."""

    def __init__(self, beds: Beds) -> None:
        self._beds, self._census = beds, beds.census

    async def apply(self, movements: list[Movement]) -> list[str]:
        """The movements of one message, with notes for its sender. This needs the store, as any ward may be meant."""
        wards = await self._census.wards()
        if len(movements) > 1:
            await self._swap(movements)
        notes = [note for movement in movements if (note := await self._apply(movement, wards))]
        # This raises if the store has gone meanwhile, so that the message is sent again.
        await self._census.wards()
        return notes

    async def whereabouts(self, movement: Movement, wards: list[str]) -> dict[str, Person]:
        """The wards that have the patient: of those that the movement names, or else of all."""
        named = [ward for ward in (movement.prior.ward, movement.place.ward) if ward and ward in wards]
        for candidates in (named, wards):
            if found := {ward: who for ward, who in (await self._ask(movement, candidates)).items() if who.stay}:
                return found
        return {}

    async def _ask(self, movement: Movement, wards: list[str]) -> dict[str, Person]:
        """What each of these wards knows of the movement's patient."""
        if not movement.patient:
            return {}
        people = await asyncio.gather(*(self._census.person(ward, movement.patient) for ward in wards))
        return dict(zip(wards, people, strict=True))

    async def _swap(self, movements: list[Movement]) -> None:
        """Move patients who trade beds at one go, or each would be taken to replace the other.

        Nobody is moved from a monitor that is sending without their id, as it would then feed the other patient.
        """
        census, moves = self._census, []
        for movement in (each for each in movements if each.kind is Kind.MOVE):
            if movement.patient and (ward := movement.place.ward):
                who = await census.person(ward, movement.patient)
                if who.stay and who.stay.is_sending(census.now()) and who.fed_as and not who.fed_as.is_named_by_monitor:
                    return
                if _is_own_visit(movement, ward, who.visit):
                    moves.append((_claim(movement, ward), who))
        vacated = {(claim.ward, who.stay.place) for claim, who in moves if who.stay}
        for claim, who in moves:
            if who.stay and (claim.ward, claim.bed) in vacated:
                with suppress(stays.ConcurrentChange):
                    await stays.admit(census, claim, who, None)

    async def _apply(self, movement: Movement, wards: list[str]) -> str | None:
        found = await self.whereabouts(movement, wards)
        leaves = {ward: who for ward, who in found.items() if _is_own_visit(movement, ward, who.visit)}
        if movement.kind is Kind.ADMISSION:
            # A new visit takes the patient from no other ward, and only an inpatient's takes them from their bed.
            if movement.inpatient is False and movement.place.ward in found.keys() - leaves.keys():
                return OTHER_VISIT
            leaves = {ward: who for ward, who in found.items() if ward == movement.place.ward}
        elif found and not leaves:
            return OTHER_VISIT
        ours = bool(leaves)
        if not found:
            leaves = await self._unnamed(movement, wards)
        brings = await self._last_departure(movement, wards) if movement.kind is Kind.MOVE and not leaves else None
        # The hospital's feed tells of every unit, and most are not monitored here.
        if not (ours or brings or spelled(movement.place.ward or "", {*wards, *self._census.settings.named_wards})):
            movement = replace(movement, place=Place())
        return None if await self._carry_out(movement, leaves, brings) else LEFT_TO_STAFF

    async def _unnamed(self, movement: Movement, wards: list[str]) -> dict[str, Person]:
        """Whoever is in the bed that is vacated, if the movement or the bed's monitor does not say who that is."""
        ward, bed = movement.prior if movement.kind is Kind.MOVE else movement.place
        if not (ward and bed and ward in wards) or (movement.patient and movement.kind is Kind.ADMISSION):
            return {}
        left = next((who.left for who in (await self._ask(movement, [ward])).values()), None)
        state = await BedState.read(self._census, Claim(ward, bed, None, movement.time, movement.sender))
        for who in (state.people[each.patient] for each in reversed(state.record.occupants)):
            meant = movement.patient is None or state.is_unnamed(who.id)
            if meant and state.has_bed(who.id) and _is_own_visit(movement, ward, who.visit):
                # If this patient was known by name, whoever is in the bed now came after them, unless with no break.
                return {ward: who} if left is None or _follows_on(who, left) else {}
        return {}

    async def _last_departure(self, movement: Movement, wards: list[str]) -> Belongings | None:
        people = await self._ask(movement, wards)
        own = (who.left for ward, who in people.items() if _is_own_visit(movement, ward, who.visit))
        last = max((each for each in own if each and each.profile), key=lambda each: each.noted, default=None)
        return Belongings(last.profile, last.limits, from_trial=last.from_trial) if last else None

    async def _carry_out(self, movement: Movement, leaves: dict[str, Person], brings: Belongings | None) -> bool:
        """`leaves` has the patient in each ward in which they are. Returns whether all could be done."""
        census, done, sending, tailored = self._census, True, False, False
        target = movement.place.ward if movement.patient and movement.kind is not Kind.END else None
        for ward, who in leaves.items():
            same = who.id == movement.patient and movement.kind is not Kind.END
            if who.stay and not (same and ward == target):
                brings = replace(who.stay.belongings(), from_trial=census.has_monitor_limits(ward))
                tailored = who.stay.is_tailored
                sending |= who.stay.is_sending(census.now())
                done &= await self._send_away(movement, ward, who, ended=not same)
        if not (target and movement.patient):
            return done
        if brings and (there := (await census.person(target, movement.patient)).stay) and there.heard_at:
            # The monitor has told of the move first, and what the new ward has set since is the newer.
            brings = there.belongings().over(brings, there.site.default_profile) if tailored else None
        return await self._beds.admit(_claim(movement, target), brings, sending_elsewhere=sending) and done

    async def _send_away(self, movement: Movement, ward: str, who: Person, *, ended: bool) -> bool:
        """End a stay, or else show the ward that ADT has. Returns whether it has ended."""
        census, now = self._census, self._census.now()
        await stays.note_visit(census, ward, who, replace(who.visit, bed=None, noted=now))
        alarming = who.stay is not None and who.stay.is_alarming_at_monitor(now)
        if not alarming and await stays.end_stay(census, ward, who, movement.by, ended=ended):
            return True
        detail = "the hospital's system says that this patient has left; if so, discharge them here"
        await census.show_clash(ward, who.id, Priority.LOW, detail, standing=True)
        return False


def _follows_on(who: Person, left: Departure) -> bool:
    """Whether a stay began so soon after another's last reading in its bed that it can only be the same person's."""
    stay = who.stay
    if not (stay and stay.admitted_at and left.heard) or left.replaced:
        return False
    return stay.place == left.bed and 0 <= stay.admitted_at - left.heard <= QUIET_MS


def _claim(movement: Movement, ward: str) -> Claim:
    claim = Claim(ward, movement.place.bed, movement.patient, movement.time, movement.sender, visit=movement.visit)
    return claim._replace(by_adt=True, transfer=movement.kind is Kind.MOVE)


def _is_own_visit(movement: Movement, ward: str, visit: Visit) -> bool:
    """Whether a movement is about the stay in this ward: by its visit number, or else by its place and class."""
    if movement.visit and (visit.adt or visit.device):
        return movement.visit in (visit.adt, visit.device)
    if ward in (movement.place.ward, movement.prior.ward):
        return True
    if movement.inpatient is not None:
        # Nobody has two inpatient stays at once, and ADT may have another name for the ward.
        return movement.inpatient
    return (movement.prior if movement.kind is Kind.MOVE else movement.place).ward is None
