"""Which patient a bed's data belongs to, and what becomes of the one before.

Every step may be repeated, and the bed's record is written last. So a crash, a resend or a second replica finishes
a change of patient rather than doubling it.
"""

import asyncio
import contextlib
import logging
from dataclasses import asdict, dataclass
from typing import NamedTuple
from weakref import WeakValueDictionary

from service.engine import queries
from service.engine.actions import Actions
from service.engine.core import Engine
from service.gateways.hl7.records import Departure, Occupant, Preview, Records, View
from service.store.connection import StoreAway
from service.wire import times
from service.wire.documents import Document
from service.wire.errors import Refusal

log = logging.getLogger(__name__)

# Less than the silence that raises no_signal.
_QUIET_MS = 10_000
# The last patient's final messages may still be on their way, and clocks differ a little.
_OVERLAP_MS = 3_000
# Someone who is back in a bed this soon never left it: two gateways disagree about the bed.
_RETURN_MS = 120_000
_MOST_SENDERS = _MOST_OCCUPANTS = 8
_ATTEMPTS = 5


@dataclass(frozen=True, slots=True)
class Claim:
    """What a message says: that at `time` this patient, or someone unnamed, is in this bed, or in none."""

    ward: str
    bed: str | None
    patient: str | None
    marks: frozenset[str] | None
    time: int
    sender: str
    by_adt: bool = False


class Placement(NamedTuple):
    """Whose data this is, and their census entry. Readings before `since` are the last patient's.

    `gone` means that it is old data of someone who has left the ward, and `shared` that the bed is not theirs alone.
    """

    patient: str
    entry: Document | None = None
    since: int = 0
    gone: bool = False
    shared: bool = False


class Beds:
    def __init__(self, engine: Engine) -> None:
        self.engine, self.records = engine, Records(engine)
        self._locks: WeakValueDictionary[tuple[str, str | None], asyncio.Lock] = WeakValueDictionary()

    def staff(self, ward: str, sender: str) -> Actions:
        self.records.changes += 1
        return Actions(self.engine, ward, f"HL7 {sender}")

    async def place(self, claim: Claim, brings: Departure | None = None, preview: Preview | None = None) -> Placement:
        """Make the census agree with a claim. `brings` has the settings of a patient who comes from elsewhere."""
        async with self._locks.setdefault((claim.ward, claim.bed or claim.patient), asyncio.Lock()):
            for _ in range(_ATTEMPTS):
                view = await self.records.read(claim.ward, claim.bed, claim.patient, preview)
                placement = await self._place(claim, view, brings)
                if claim.bed is None or await self.records.write(claim.ward, claim.bed, view):
                    return placement
        raise Refusal(503, "other replicas keep changing this bed's patient; send this again")

    async def dismiss(self, ward: str, entry: Document, time: int, sender: str, *, replaced: bool = False) -> Departure:
        """Discharge the patient of a census entry, noting what a cancellation or a return would need."""
        profile = self.engine.settings.site.profiles.get(entry["profile"])
        usual = {name: asdict(limits) for name, limits in profile.limits.items()} if profile else {}
        own = {name: limits for name, limits in entry["limits"].items() if limits != usual.get(name)}
        departure = Departure(time, self.engine.clock(), _heard(entry), entry["bed"], entry["profile"], own, replaced)
        await self.records.set_departure(ward, entry["id"], departure)
        await self.discharge(ward, entry["id"], sender)
        return departure

    async def discharge(self, ward: str, patient: str, sender: str) -> None:
        try:
            await self.staff(ward, sender).discharge(patient)
        except Refusal as refusal:
            if refusal.status != 404:
                raise
        self.records.changes += 1

    async def entry(self, ward: str, patient: str) -> Document | None:
        try:
            return await queries.patient(self.engine, ward, patient)
        except Refusal:
            return None

    async def _place(self, claim: Claim, view: View, brings: Departure | None) -> Placement:
        record, departure = view.record, view.departure
        patient = claim.patient or self._unnamed(claim, view)
        entry, occupant = view.census.get(patient), record.find(patient)
        if not claim.by_adt:
            elsewhere = entry is None or entry["bed"] != claim.bed
            if elsewhere and departure and departure.covers(claim.time, self.engine.clock()):
                return Placement(patient, entry, gone=entry is None, shared=True)
            newest = record.occupants[-1] if record.occupants else None
            if newest and patient == newest.follows and occupant is None and claim.time < newest.since:
                return Placement(patient, entry, gone=not await self._present(claim.ward, patient), shared=True)
            if entry is None and departure and departure.replaced:
                brings = departure

        moved = claim.bed is not None and entry is not None and entry["bed"] != claim.bed
        # Two of a patient's gateways may have different names for the bed. The label does not follow each message.
        if moved and occupant and departure and departure.bed == claim.bed and not claim.by_adt:
            moved = departure.profile is not None or abs(claim.time - departure.time) >= _RETURN_MS
        if moved or (entry is None and (claim.bed or brings or claim.by_adt)):
            entry = await self._admit(claim, patient, entry, brings)
            occupant = None
        if claim.bed is None:
            return Placement(patient, entry)

        occupant = occupant or await self._take_bed(claim, view, patient)
        if claim.marks and not claim.by_adt and (claim.patient or not _tells_apart(claim, occupant)):
            self._note_sender(claim, view, occupant)
        await self._see_off(claim, view, patient)
        return Placement(patient, entry, occupant.since if occupant.follows else 0, shared=len(record.occupants) > 1)

    def _unnamed(self, claim: Claim, view: View) -> str:
        """The bed's occupant, unless they have left or this sender now describes someone else."""
        record = view.record
        present = [each for each in record.occupants if view.census.get(each.patient, {}).get("bed", "") == claim.bed]
        for newest in record.occupants[-1:]:
            if newest.follows and claim.time < newest.since:
                return newest.follows
        for occupant in sorted(present, key=lambda each: (claim.sender not in each.marks, -each.since)):
            if not _tells_apart(claim, occupant):
                return occupant.patient
        record.stays += 1
        # A new id for each, so that not even the history is shared.
        return f"bed-{claim.bed}" if record.stays == 1 else f"bed-{claim.bed}~{record.stays}"

    async def _present(self, ward: str, patient: str) -> bool:
        with contextlib.suppress(StoreAway):
            return await self.entry(ward, patient) is not None
        return False

    async def _admit(self, claim: Claim, patient: str, entry: Document | None, brings: Departure | None) -> Document:
        staff, changes = self.staff(claim.ward, claim.sender), {"bed": claim.bed}
        if entry and entry["bed"]:
            moved = Departure(claim.time - 1, self.engine.clock(), None, entry["bed"])
            await self.records.set_departure(claim.ward, patient, moved)
        if entry is None and brings:
            site = self.engine.settings.site
            if brings.profile in site.profiles:
                changes["profile"] = brings.profile
            if limits := {name: each for name, each in brings.limits.items() if name in site.catalogue.variables}:
                await staff.set_limits(patient, limits)
        admitted: Document = (await staff.update(patient, changes)).value
        return admitted

    async def _take_bed(self, claim: Claim, view: View, patient: str) -> Occupant:
        """Discharge whoever else has this bed: at once if they are surely gone, or else once they fall silent."""
        record, departure = view.record, view.departure
        back = departure and departure.replaced and departure.bed == claim.bed and not claim.by_adt
        away_ms = claim.time - departure.time if departure and back else _RETURN_MS
        # How long they were away shows how slowly the gateways send.
        wait = max(_QUIET_MS, 3 * away_ms if away_ms < _RETURN_MS else 0)
        others = [e for e in await queries.patients(self.engine, claim.ward) if e["bed"] == claim.bed]
        earlier = [each for each in record.occupants if each.patient != patient]
        staying = set()
        for entry in (each for each in others if each["id"] != patient):
            known, heard = record.find(entry["id"]), _heard(entry)
            gone = claim.by_adt or (known and claim.sender in known.marks) or claim.time - (heard or 0) > _QUIET_MS
            if gone and away_ms >= _RETURN_MS:
                await self.dismiss(claim.ward, entry, claim.time - 1, claim.sender, replaced=True)
            else:
                staying.add(entry["id"])
            # The discharged are looked at again too, as a sample on its way through another replica readmits them.
            record.leaving[entry["id"]] = [claim.time, claim.time + wait]
        follows = earlier[-1].patient if earlier and earlier[-1].patient not in staying else None
        occupant = Occupant(patient, await self._handover(claim, follows), {}, follows)
        if not claim.by_adt:
            occupant.marks[claim.sender] = sorted(claim.marks or ())
        record.occupants = [*(each for each in earlier if each.patient in staying), occupant][-_MOST_OCCUPANTS:]
        if away_ms < _RETURN_MS:
            # This may be no more than a straggler.
            record.leaving[patient] = [claim.time, claim.time + wait]
        elif patient in record.leaving:
            del record.leaving[patient]
        return occupant

    async def _handover(self, claim: Claim, former: str | None) -> int:
        """When the bed changed hands by its monitor's clock, which an ADT feed does not know."""
        left = (await self.records.read(claim.ward, None, former)).departure if former else None
        if left and left.heard:
            return min(left.heard + 1, claim.time)
        return 0 if claim.by_adt else claim.time

    def _note_sender(self, claim: Claim, view: View, occupant: Occupant) -> None:
        if claim.sender not in occupant.marks:
            for other in view.record.occupants:
                # A gateway that was naming the last patient has been corrected.
                if other is not occupant and other.marks.pop(claim.sender, []):
                    view.record.leaving[other.patient] = []
        if claim.sender in occupant.marks or len(occupant.marks) < _MOST_SENDERS:
            occupant.marks[claim.sender] = sorted(claim.marks or ())

    async def _see_off(self, claim: Claim, view: View, patient: str) -> None:
        record = view.record
        for other, moments in list(record.leaving.items()):
            moments[:] = moments or [claim.time, claim.time + _QUIET_MS]
            if claim.time < moments[1] or self.engine.ward(claim.ward).away:
                continue
            del record.leaving[other]
            entry = None if other == patient else await self.entry(claim.ward, other)
            if entry is None or entry["bed"] not in (claim.bed, None) or not entry["variables"]:
                continue
            if (heard := _heard(entry) or 0) <= moments[0] + _OVERLAP_MS:
                await self.dismiss(claim.ward, entry, heard or moments[0], claim.sender, replaced=True)
                record.occupants = [each for each in record.occupants if each.patient != other]
            else:
                log.warning("ward %r: two patients are sending from bed %r; both are watched", claim.ward, claim.bed)


def _tells_apart(claim: Claim, occupant: Occupant) -> bool:
    """Whether the sender has dropped or changed something that it said of the occupant. Adding to it is no change."""
    return claim.marks is not None and not claim.marks.issuperset(occupant.marks.get(claim.sender, ()))


def _heard(entry: Document) -> int | None:
    return times.parse(entry["last_sample_at"]) if entry.get("last_sample_at") else None
