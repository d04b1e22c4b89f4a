"""Whose readings a message holds. This is where gateways ask."""

import asyncio
import random
from collections import OrderedDict
from dataclasses import dataclass, replace
from weakref import WeakValueDictionary

from alarms import Condition, Priority
from service.gateways.identity.census import FLOW_MS, Belongings, Census
from service.gateways.identity.claims import Claim, Placement, is_placeholder, same_bed
from service.gateways.identity.seating import Overtaken, Seating
from service.gateways.identity.twins import Twins
from service.wire.errors import Refusal
from service.wire.samples import MAX_AHEAD_MS

_ATTEMPTS = 5
_MOST_FEEDS = 50_000
# A feed that pauses for less cannot have lost its patient to another bed meanwhile. It goes by the messages' own
# times, or an overload would send every bed to the store and so grow worse.
_UNBROKEN_MS = 3_000
# A settled feed is looked up again after one to two of these, at random so that beds do not do it together.
_RECHECK_MS = 300_000
# Old data that keeps pace with the server's clock for this long is live, and its sender's clock is wrong.
_STEADY_MS, _JITTER_MS = 4_000, 2_000


@dataclass(slots=True)
class _Feed:
    """One sender's last claim for a bed. While `settled` holds a placement, the next like it needs no decision.

    `old_since` is when its claims began to be taken for old data, and `lag` how far behind they were then.
    """

    claim: Claim
    settled: Placement | None = None
    settled_until: int = 0
    old_since: int | None = None
    lag: int = 0


class Beds:
    """Places claims. Several of these, in one process or in many, agree through the census."""

    def __init__(self, census: Census) -> None:
        self.census = census
        self._locks: WeakValueDictionary[tuple[str, str | None], asyncio.Lock] = WeakValueDictionary()
        self._feeds: OrderedDict[tuple[str, str | None, str | None, str], _Feed] = OrderedDict()
        # For each ward and placeholder id, the bed that sent it last, and when.
        self._placeholders: dict[tuple[str, str], tuple[str, int]] = {}
        self._twins = Twins(census)

    async def ward(self, name: str) -> str:
        """The ward's own spelling of a name."""
        return await self.census.ward_named(name)

    async def place(self, claim: Claim) -> Placement:
        """Make the census agree with a device's claim, and say whose readings came with it."""
        now, key = self.census.now(), (claim.ward, claim.bed, claim.patient, claim.sender)
        if claim.bed is None and claim.address and self._twins.is_second(claim, now):
            return await self._place_twin(claim)
        ahead = claim.time - now
        if ahead > 0:
            claim = replace(claim, time=now)
        if (feed := self._feeds.get(key)) is None:
            feed = self._feeds[key] = _Feed(claim)
            if len(self._feeds) > _MOST_FEEDS:
                self._feeds.popitem(last=False)
            if ahead > MAX_AHEAD_MS and claim.patient and await self._is_stranger(claim.ward, claim.patient):
                # The core will refuse the readings, and one refused message should admit nobody.
                return Placement(claim.patient)
        settled = feed.settled if self._repeats(feed, claim, now) else None
        feed.claim, feed.settled = claim, settled
        self._feeds.move_to_end(key)
        if settled:
            placement = settled
        elif claim.patient and is_placeholder(claim.patient):
            placement = await self._place_placeholder(claim, claim.patient, feed)
        else:
            placement = await self._decide(claim, feed)
        self.census.hear(claim, placement.patient)
        return placement

    async def find(self, claim: Claim, *, admits: bool = False) -> str | None:
        """The patient of a message that has no readings, such as a device's alarm, or None if they are not here.

        Such messages often say less of the patient than the readings do, so they replace nobody who is being watched.
        With `admits`, one who is not here is placed.
        """
        census, ward = self.census, claim.ward
        named = None if is_placeholder(claim.patient or "") else claim.patient
        bed = claim.bed or (None if named else claim.sender)
        view = await census.read(ward, bed, named)
        label = view.census.get(named or "")
        if named in view.census and (not (bed and label) or same_bed(label, bed, ward)):
            return named
        here = await census.in_bed(ward, bed) if bed else []
        likely = sorted(view.record.occupants, key=lambda each: (claim.sender not in each.marks, -each.since))
        meant = [each.patient for each in likely if not named or (each.contest and each.contest.patient == named)]
        found = next((each for each in (*meant, *([] if named else here)) if each in here), None)
        if found or not admits:
            return found
        placement = await self.place(replace(claim, marks=None, sender=f"{claim.sender} alarms", bed=bed))
        return None if placement.gone else placement.patient

    async def admit(self, claim: Claim, brings: Belongings | None = None) -> None:
        """Make the census agree with the hospital's own system. `brings` is what a patient had elsewhere."""
        await self._seat(claim, brings, live=False)

    async def _is_stranger(self, ward: str, patient: str) -> bool:
        return not (is_placeholder(patient) or (await self.census.read(ward, None, patient)).census)

    def _repeats(self, feed: _Feed, claim: Claim, now: int) -> bool:
        last = feed.claim
        return (
            feed.settled is not None
            and now < feed.settled_until
            and 0 <= claim.time - last.time <= _UNBROKEN_MS
            and (claim.marks, claim.visit) == (last.marks, last.visit)
            and self.census.holds(claim.ward, feed.settled.patient, claim.bed)
        )

    async def _decide(self, claim: Claim, feed: _Feed) -> Placement:
        now = self.census.now()
        lag = now - claim.time
        if feed.old_since is None or abs(lag - feed.lag) > _JITTER_MS:
            feed.old_since, feed.lag = now, lag
        placement, seating = await self._seat(claim, None, live=now - feed.old_since >= _STEADY_MS)
        if not seating.old:
            feed.old_since = None
        if seating.settled:
            feed.settled, feed.settled_until = placement, now + random.randint(_RECHECK_MS, 2 * _RECHECK_MS)
        return placement

    async def _seat(self, claim: Claim, brings: Belongings | None, *, live: bool) -> tuple[Placement, Seating]:
        census, ward = self.census, claim.ward
        async with self._locks.setdefault((ward, claim.bed or claim.patient), asyncio.Lock()):
            for _ in range(_ATTEMPTS):
                view = await census.read(ward, claim.bed, claim.patient)
                label = view.census.get(claim.patient or "")
                if label and claim.bed and label != claim.bed and same_bed(label, claim.bed, ward):
                    claim = replace(claim, bed=label)
                    continue
                seating = Seating(census, claim, view, brings, live=live)
                try:
                    placement = await seating.decide()
                except Overtaken:
                    continue
                if claim.bed is None or await census.write(ward, claim.bed, view):
                    return placement, seating
        raise Refusal(503, "other replicas keep changing this bed's patient; send this again")

    async def _place_twin(self, claim: Claim) -> Placement:
        """The second monitor is watched as a bed of its own. Both ring, since either may have the wrong id."""
        placement = await self.place(replace(claim, patient=None, bed=claim.monitor))
        clash = f"two monitors send the id {claim.patient}; check the id and the limits"
        for patient in filter(None, (placement.patient, claim.patient)):
            await self.census.notify(claim.ward, patient, None, Condition.IDENTITY_CLASH, Priority.MEDIUM, clash)
        return placement._replace(clash=clash)

    async def _place_placeholder(self, claim: Claim, sent: str, feed: _Feed) -> Placement:
        """A placeholder names nobody. With no bed to go by either, the sender stands for one."""
        bed, now = claim.bed or claim.sender, self.census.now()
        placement = await self._decide(replace(claim, patient=None, bed=bed), feed)
        other, heard = self._placeholders.get((claim.ward, sent), (bed, now))
        if len(self._placeholders) > _MOST_FEEDS:
            self._placeholders.clear()
        self._placeholders[claim.ward, sent] = (bed, now)
        if other == bed or now - heard > FLOW_MS or placement.gone:
            return placement
        clash = f"other beds send the id {sent} too; enter the record number at the monitor"
        await self.census.notify(claim.ward, placement.patient, None, Condition.IDENTITY_CLASH, Priority.LOW, clash)
        return placement._replace(clash=clash)
