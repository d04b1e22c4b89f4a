"""Whose readings a message holds. This is where gateways ask."""

import asyncio
import random
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass
from weakref import WeakValueDictionary

import orjson

from alarms import Priority
from alarms.timing.stage import MAX_AHEAD_MS
from service.engine.patient import FLOW_MS, QUIET_MS, Belongings
from service.gateways.identity import decisions, records
from service.gateways.identity.bed_state import BedState
from service.gateways.identity.census import Census
from service.gateways.identity.changes import BedChange
from service.gateways.identity.claims import Claim, Placement, is_placeholder, same_bed
from service.gateways.identity.duplicate_ids import DuplicateIds
from service.gateways.identity.stays import ConcurrentChange
from service.wire.errors import Refusal

_ATTEMPTS = 5
_MOST_FEEDS = 50_000
# A feed that pauses for less cannot have lost its patient to another bed meanwhile. It goes by the messages' own
# times, or an overload would send every bed to the store and so grow worse.
_UNBROKEN_MS = 3_000
# A settled feed is decided again after one to two of these, at random so that beds do not do it together.
_RECHECK_MS, _RECHECK_SOON_MS = 300_000, 1_000
# A backlog catches up with the server's clock. Late data that does not for this long is live, on a wrong clock.
_STEADY_MS, _JITTER_MS = 4_000, 2_000
_CONTENDED = "other replicas keep changing this bed's patient; send this again"


@dataclass(slots=True)
class _LastClaim:
    """One sender's last claim for a bed, with its `placement` and the bed's `record` afterwards.

    Until `settled_until`, another claim like it needs no decision. `late_since` is when its claims began to be taken
    for late data, and `lag` how far behind they were then.
    """

    claim: Claim
    placement: Placement | None = None
    record: bytes = b""
    settled_until: int = 0
    late_since: int | None = None
    lag: int = 0


class Beds:
    """Places claims. Several of these, in one process or in many, agree through the census."""

    def __init__(self, census: Census) -> None:
        self.census = census
        self._locks: WeakValueDictionary[tuple[str, str | None], asyncio.Lock] = WeakValueDictionary()
        self._feeds: OrderedDict[tuple[str, str | None, str | None, str], _LastClaim] = OrderedDict()
        # For each ward and placeholder id, the bed that sent it last, and when.
        self._placeholders: dict[tuple[str, str], tuple[str, int]] = {}
        self._duplicate_ids = DuplicateIds(census)
        census.caches += [self._feeds, self._placeholders]

    async def ward(self, name: str) -> str:
        """The ward's own spelling of a name."""
        return await self.census.ward_named(name)

    async def place(self, claim: Claim) -> Placement | None:
        """Make the census agree with a device's claim, and say whose readings came with it: None for an empty bed."""
        now = self.census.now()
        if claim.patient and is_placeholder(claim.patient):
            return await self._place_placeholder(claim, claim.patient)
        if claim.bed is None and claim.address and self._duplicate_ids.is_second(claim, now):
            return await self._place_second_monitor(claim)
        if claim.patient and claim.time - now > MAX_AHEAD_MS:
            # The core will refuse the readings, and a refused message should change no bed.
            return Placement(claim.patient)
        if claim.time > now:
            claim = claim._replace(time=now)
        key = claim.ward, claim.bed, claim.patient, claim.sender
        if (feed := self._feeds.get(key)) is None:
            feed = self._feeds[key] = _LastClaim(claim)
            if len(self._feeds) > _MOST_FEEDS:
                self._feeds.popitem(last=False)
        self._feeds.move_to_end(key)
        last, feed.claim = feed.claim, claim
        placement = feed.placement
        patient = placement.patient if placement else None
        if not (now < feed.settled_until and await self._is_unchanged(feed, last, patient)):
            placement = await self._decide(claim, feed)
        if placement and not placement.gone:
            self.census.hear(claim.ward, placement.patient, claim.time, valid=claim.valid)
        return placement

    async def find(self, claim: Claim, *, admits: bool = False) -> str | None:
        """The patient of a message that has no readings, such as a device's alarm, or None if they are not here.

        Such messages often say less of the patient than the readings do, so they replace nobody who is being watched.
        With `admits`, one who is not here is placed.
        """
        census, ward = self.census, claim.ward
        named = None if is_placeholder(claim.patient or "") else claim.patient
        bed = claim.bed or (None if named else claim.sender)
        if bed and claim.protocol == "JSON":
            # A JSON gateway knows a bed by the `bed` of the API, which is its label.
            bed = (await census.bed_names(ward)).place_of(bed)
        state = await BedState.read(census, claim._replace(bed=bed, patient=named))
        if (
            named
            and (stay := state.people[named].stay)
            and (not (bed and stay.place) or same_bed(stay.place, bed, ward))
        ):
            return named
        meant = (each.patient for each in reversed(state.record.occupants) if named in (None, each.claims))
        found = next(filter(state.is_here, meant), None)
        if found or not admits:
            return found
        placement = await self.place(claim._replace(marks=None, sender=f"{claim.sender} alarms", bed=bed))
        return placement.patient if placement and not placement.gone else None

    async def admit(self, claim: Claim, brings: Belongings | None, *, sending_elsewhere: bool) -> bool:
        """Put a patient where ADT says, with what they had elsewhere. False means that a monitor says otherwise."""
        async with self._lock(claim):
            for _ in range(_ATTEMPTS):
                state = await self._read_state(claim)
                decision = decisions.of_adt(
                    state, state.people[claim.patient or ""], sending_elsewhere=sending_elsewhere
                )
                with suppress(ConcurrentChange):
                    return await BedChange(self.census, state, decision).carry_out(brings) is not None
        raise Refusal(503, _CONTENDED)

    async def _is_unchanged(self, feed: _LastClaim, last: Claim, patient: str | None) -> bool:
        claim, census = feed.claim, self.census
        alike = (claim.marks, claim.visit, claim.valid) == (last.marks, last.visit, last.valid)
        if not (alike and 0 <= claim.time - last.time <= _UNBROKEN_MS):
            return False
        if patient and not ((held := census.held(claim.ward, patient)) and claim.bed in (None, held.place)):
            return False
        if patient is None or claim.patient == patient:
            return True
        # A message that does not name its patient cannot show that another replica has given the bed to someone else.
        record = census.get(claim.ward, records.key("bed", claim.bed))
        return list(await asyncio.gather(record, census.is_listed(claim.ward, patient))) == [feed.record, True]

    async def _decide(self, claim: Claim, feed: _LastClaim) -> Placement | None:
        now = self.census.now()
        lag, feed.settled_until = now - claim.time, 0
        if feed.late_since is None or feed.lag - lag > _JITTER_MS:
            feed.late_since, feed.lag = now, lag
        live = now - feed.late_since >= _STEADY_MS
        async with self._lock(claim):
            for _ in range(_ATTEMPTS):
                state = await self._read_state(claim)
                decision = decisions.of_device(state, live=live)
                with suppress(ConcurrentChange):
                    change = BedChange(self.census, state, decision)
                    feed.placement, feed.record = await change.carry_out(), orjson.dumps(state.record)
                    break
            else:
                raise Refusal(503, _CONTENDED)
        if decision.kind is not decisions.Kind.LATE:
            feed.late_since = None
        if not change.open:
            # Soon after a change of patient, a straggling message may yet bring the last one back.
            fresh = state.record.former and any(now - each.arrived < QUIET_MS for each in state.record.occupants)
            plain = feed.placement and not (fresh or decision.claims or len(state.record.occupants) > 1)
            wait = _RECHECK_MS if plain else _RECHECK_SOON_MS
            feed.settled_until = now + random.randint(wait, 2 * wait)
        return feed.placement

    def _lock(self, claim: Claim) -> asyncio.Lock:
        return self._locks.setdefault((claim.ward, claim.bed or claim.patient), asyncio.Lock())

    async def _read_state(self, claim: Claim) -> BedState:
        """Where two devices spell one patient's bed differently, the first spelling stands."""
        state = await BedState.read(self.census, claim)
        person = state.people.get(claim.patient or "")
        place = person.stay.place if person and person.stay and person.own_bed else None
        if place and claim.bed and place != claim.bed and same_bed(place, claim.bed, claim.ward):
            return await BedState.read(self.census, claim._replace(bed=place))
        return state

    async def _place_placeholder(self, claim: Claim, sent: str) -> Placement | None:
        """A placeholder names nobody. With no bed to go by either, the sender stands for one."""
        bed, now = claim.bed or claim.sender, self.census.now()
        placement = await self.place(claim._replace(patient=None, bed=bed))
        other, heard = self._placeholders.get((claim.ward, sent), (bed, now))
        if len(self._placeholders) > _MOST_FEEDS:
            self._placeholders.clear()
        self._placeholders[claim.ward, sent] = bed, now
        if other == bed or now - heard > FLOW_MS or placement is None or placement.gone:
            return placement
        clash = f"other beds send the id {sent} too; enter the record number at the monitor"
        await self.census.show_clash(claim.ward, placement.patient, Priority.LOW, clash)
        return placement._replace(clash=clash)

    async def _place_second_monitor(self, claim: Claim) -> Placement | None:
        """The second monitor is watched as a bed of its own. Both ring, since either may have the wrong id."""
        if not (placement := await self.place(claim._replace(patient=None, bed=claim.monitor))):
            return None
        clash = f"two monitors send the id {claim.patient}; check the id and the limits"
        for patient in filter(None, (placement.patient, claim.patient)):
            await self.census.show_clash(claim.ward, patient, Priority.MEDIUM, clash)
        return placement._replace(clash=clash)
