"""Admissions, transfers and discharges, as the hospital's own system reports them.

Such news acts only on the visit that it is about. It is often entered before the patient has moved, so it never ends
the alarms of one whose monitor is still sending: it is then booked, and takes effect when that monitor falls silent.
"""

import asyncio
import logging
import os
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

from alarms import Condition, Priority
from service.gateways.identity import records
from service.gateways.identity.beds import Beds
from service.gateways.identity.census import Belongings, Presence
from service.gateways.identity.claims import Claim, is_stand_in
from service.gateways.identity.records import View
from service.gateways.identity.wards import spelled
from service.store.connection import StoreAway
from service.wire.errors import Refusal

log = logging.getLogger(__name__)

# After this long, a monitor's silence is likelier a fault than the patient's leaving, and so it rings.
_BOOKING_MS = 3_600_000
_TICK_SECONDS = 0.25
OTHER_VISIT = "ignored: this is about another visit than the one that is being monitored"
BOOKED = "a monitor is still sending, so this is completed when it stops"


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


@dataclass(slots=True)
class _Booking:
    """A movement that waits for silence: in the beds that it `leaves`, and of whoever has the bed that it fills."""

    movement: Movement
    leaves: dict[str, Presence]
    blocked: bool
    token: bytes
    lapses_at: int
    due_at: int = 0


class Movements:
    """Applies movements. Bookings are lost with the process, and the monitor's silence then rings as any other."""

    def __init__(self, beds: Beds) -> None:
        self._beds, self._census = beds, beds.census
        self._bookings: list[_Booking] = []

    async def apply(self, movements: list[Movement]) -> list[str]:
        """The movements of one message, with notes for its sender. This needs the store, as any ward may be meant."""
        self._check_store()
        wards = await self._census.wards()
        if len(movements) > 1:
            await self._swap(movements)
        notes = [note for movement in movements if (note := await self._apply(movement, wards))]
        self._check_store()
        return notes

    async def whereabouts(self, movement: Movement, wards: list[str]) -> dict[str, View]:
        """The wards that have the patient: of those that the movement names, or else of all."""
        named = [ward for ward in (movement.prior.ward, movement.place.ward) if ward and ward in wards]
        for candidates in (named, wards):
            views = await self._views(movement.patient, candidates)
            if found := {ward: view for ward, view in views.items() if view.census}:
                return found
        return {}

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            await self.tick()

    async def tick(self) -> None:
        """Complete the bookings whose monitors have stopped."""
        for booking in [each for each in self._bookings if each.due_at < self._census.now()]:
            try:
                self._check_store()
                over = await self._follow_up(booking)
            except (StoreAway, Refusal):
                over = self._census.now() > booking.lapses_at
            except Exception:
                log.exception("a transfer or discharge could not be completed, and is left to staff")
                over = True
            if over:
                self._bookings.remove(booking)

    def _check_store(self) -> None:
        if self._census.away():
            raise StoreAway("a ward is without its store")

    async def _views(self, patient: str | None, wards: list[str]) -> dict[str, View]:
        views = await asyncio.gather(*(self._census.read(ward, None, patient) for ward in wards))
        return dict(zip(wards, views, strict=True))

    async def _swap(self, movements: list[Movement]) -> None:
        """Change the labels of patients who trade beds at one go, or each would be taken to replace the other."""
        for movement in movements:
            ward, patient = movement.place.ward, movement.patient
            if ward and patient and movement.kind is Kind.MOVE:
                view = await self._census.read(ward, None, patient)
                if view.census and _is_own_visit(movement, ward, view):
                    await self._census.admit(_claim(movement, ward), patient, view.census[patient], None)

    async def _apply(self, movement: Movement, wards: list[str]) -> str | None:
        found = await self.whereabouts(movement, wards) if movement.patient else {}
        own = [ward for ward, view in found.items() if _is_own_visit(movement, ward, view)]
        if movement.kind is Kind.ADMISSION:
            # A new visit takes the patient from no other ward, and only an inpatient's takes them from their bed.
            if movement.inpatient is False and movement.place.ward in found.keys() - own:
                return OTHER_VISIT
            own = [ward for ward in found if ward == movement.place.ward]
        elif found and not own:
            return OTHER_VISIT
        leaves = {ward: who for ward in own if (who := await self._census.presence(ward, movement.patient or ""))}
        if not found:
            leaves = await self._unnamed(movement, wards)
        brings = await self._last_departure(movement, wards) if movement.kind is Kind.MOVE and not leaves else None
        # The hospital's feed tells of every unit, and most are not monitored here.
        if not (own or brings or spelled(movement.place.ward or "", {*wards, *self._census.settings.named_wards})):
            movement = replace(movement, place=Place())
        return await self._begin(movement, leaves, brings)

    async def _unnamed(self, movement: Movement, wards: list[str]) -> dict[str, Presence]:
        """Whoever is in the bed that is vacated, if the movement or the bed's monitor does not say who that is."""
        ward, bed = movement.prior if movement.kind is Kind.MOVE else movement.place
        if not (ward and bed and ward in wards) or (movement.patient and movement.kind is Kind.ADMISSION):
            return {}
        view = await self._census.read(ward, bed, movement.patient)
        # If this patient was known by name, whoever is in the bed now came after them.
        if view.departure is None:
            for patient in reversed([each.patient for each in view.record.occupants]):
                meant = movement.patient is None or is_stand_in(patient, bed)
                own = meant and _is_own_visit(movement, ward, await self._census.read(ward, None, patient))
                if own and (who := await self._census.presence(ward, patient)) and who.bed == bed:
                    return {ward: who}
        return {}

    async def _last_departure(self, movement: Movement, wards: list[str]) -> Belongings | None:
        views = await self._views(movement.patient, wards) if movement.patient else {}
        own = (view.departure for ward, view in views.items() if _is_own_visit(movement, ward, view))
        last = max((each for each in own if each and each.profile), key=lambda each: each.noted, default=None)
        return Belongings(last.profile, last.limits) if last else None

    async def _begin(self, movement: Movement, leaves: dict[str, Presence], brings: Belongings | None) -> str | None:
        """Do at once whatever ends no live alarm, and book the rest."""
        census, now, token = self._census, self._census.now(), os.urandom(8)
        # Any later news of a patient cancels what was booked for them.
        for ward in {*leaves, movement.place.ward}:
            if ward and (leaves or movement.patient):
                await census.put(ward, _booked(movement, leaves), token, _BOOKING_MS * 2)
        leaves = {ward: who for ward, who in leaves.items() if not _has_arrived(movement, ward, who)}
        sending = {ward: who for ward, who in leaves.items() if now <= who.sending_until}
        blocked = await self._blocked_until(movement, bool(sending)) >= now
        held = {ward for ward, who in sending.items() if who.priority}
        await self._carry_out(movement, leaves, held, brings, blocked=blocked)
        if not (sending or blocked):
            return None
        due_at = min((who.sending_until for who in sending.values()), default=0)
        self._bookings.append(_Booking(movement, leaves, blocked, token, now + _BOOKING_MS, due_at))
        return BOOKED

    async def _follow_up(self, booking: _Booking) -> bool:
        """Returns whether the booking is over."""
        census, movement, now = self._census, booking.movement, self._census.now()
        for ward in {*booking.leaves, movement.place.ward}:
            if ward and await census.get(ward, _booked(movement, booking.leaves)) != booking.token:
                return True
        present = {ward: await census.presence(ward, was.patient) for ward, was in booking.leaves.items()}
        leaves = {ward: who for ward, who in present.items() if who and who.bed == booking.leaves[ward].bed}
        if not (leaves or booking.blocked):
            return True
        sending_until = max((who.sending_until for who in leaves.values()), default=0)
        booking.due_at = max(sending_until, await self._blocked_until(movement, now <= sending_until))
        if booking.due_at < now:
            await self._carry_out(movement, leaves, set(), None, blocked=False)
        elif now > booking.lapses_at:
            await self._report_lapse(movement)
        return booking.due_at < now or now > booking.lapses_at

    async def _others(self, movement: Movement) -> list[Presence]:
        """Those who have the bed that the movement fills."""
        ward, bed = movement.place
        if not (ward and bed and movement.patient) or movement.kind is Kind.END:
            return []
        others = [each for each in await self._census.in_bed(ward, bed) if each != movement.patient]
        return [who for each in others if (who := await self._census.presence(ward, each))]

    async def _blocked_until(self, movement: Movement, elsewhere: bool) -> int:
        """Until when someone else is sending from the bed. A stand-in is the patient, unless they are `elsewhere`."""
        others = [
            who for who in await self._others(movement) if elsewhere or not is_stand_in(who.patient, who.bed or "")
        ]
        return max((who.sending_until for who in others), default=0)

    async def _report_lapse(self, movement: Movement) -> None:
        detail = f"the hospital's system has had {movement.patient} in this bed for an hour; check who it is"
        for who in await self._others(movement):
            ward = movement.place.ward or ""
            await self._census.notify(ward, who.patient, None, Condition.IDENTITY_CLASH, Priority.MEDIUM, detail)

    async def _carry_out(
        self,
        movement: Movement,
        leaves: dict[str, Presence],
        held: set[str],
        brings: Belongings | None,
        *,
        blocked: bool,
    ) -> None:
        """In the wards that are `held`, the patient stays where they are. A `blocked` bed is not taken."""
        census, target, patient = self._census, movement.place.ward, movement.patient
        tailored = False
        for ward, who in leaves.items():
            same = who.patient == patient and movement.kind is not Kind.END
            if same and ward == target:
                continue
            brings, tailored = replace(who.belongings, state=b""), who.tailored
            if ward not in held:
                await census.dismiss(ward, who, movement.time, movement.by, ended=not same)
        if movement.kind is Kind.END or not (target and patient):
            return
        there = await census.presence(target, patient)
        if there and (blocked or target in held):
            return
        claim = replace(_claim(movement, target), bed=None) if blocked else _claim(movement, target)
        if there and there.heard_at:
            # The monitor has told of the move first, and what the new ward has set since is the newer.
            own = replace(there.belongings, state=b"")
            brings = own.over(brings, census.usual_profile(target)) if brings and tailored else None
        await self._beds.admit(claim, brings)


def _claim(movement: Movement, ward: str) -> Claim:
    return Claim(
        ward, movement.place.bed, movement.patient, movement.time, movement.sender, visit=movement.visit, by_adt=True
    )


def _booked(movement: Movement, leaves: dict[str, Presence]) -> str:
    return records.key("booked", movement.patient or next((who.patient for who in leaves.values()), None))


def _has_arrived(movement: Movement, ward: str, who: Presence) -> bool:
    """Whether the patient is already where the movement puts them."""
    there = ward == movement.place.ward and movement.place.bed in (None, who.bed)
    return there and who.patient == movement.patient and movement.kind is not Kind.END


def _is_own_visit(movement: Movement, ward: str, view: View) -> bool:
    """Whether a movement is about the stay in this ward: by its visit number, or else by its place and class."""
    if movement.visit and view.visits:
        return movement.visit in view.visits.values()
    if ward in (movement.place.ward, movement.prior.ward):
        return True
    if movement.inpatient is not None:
        # Nobody has two inpatient stays at once, and ADT may have another name for the ward.
        return movement.inpatient
    return (movement.prior if movement.kind is Kind.MOVE else movement.place).ward is None
