"""What the decisions about beds can learn of a site's patients, and can do to them."""

import asyncio
from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import orjson

from alarms import Priority
from service.engine.jobs import Command
from service.engine.labels import BedNames
from service.engine.patient import WardPatient
from service.gateways.identity import ages, records
from service.gateways.identity.records import BedRecord, Departure, Occupant, Visit
from service.settings import Settings
from service.store import keys
from service.store.connection import StoreAway
from service.wire.documents import Document
from service.wire.errors import Refusal

_RENEWAL_MS = 30_000
_MOST_REMEMBERED = 100_000


@dataclass(slots=True)
class Person:
    """All that a ward knows of one id.

    `stay` is the patient if they are in the ward, for reading only. `own_bed` is the record of their place, and is None
    if no device or ADT has ever named that. `former_limits` are the last that ended, as by a discharge.
    """

    id: str
    stay: WardPatient | None
    own_bed: BedRecord | None
    left: Departure | None
    visit: Visit
    former_limits: Document | None

    @property
    def fed_as(self) -> Occupant | None:
        """They as the occupant of their own bed, if a device there has fed them."""
        occupant = self.own_bed.find(self.id) if self.own_bed else None
        return occupant if occupant and occupant.marks else None


class Census(ABC):
    """The wards' patients and records. Without a store, the patients in memory and the records last seen stand in."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._remembered: OrderedDict[tuple[str, str], bytes] = OrderedDict()
        # When each patient's `identity_clash` was last rung from here, and at which priority.
        self._clashes: dict[tuple[str, str], tuple[int, Priority]] = {}
        # What `forget` clears. Each key begins with a ward, and the store has all that is needed to fill them again.
        self.caches: list[dict[Any, Any]] = [self._remembered, self._clashes]

    def forget(self, ward: str, present: Set[str]) -> None:
        """Drop what is remembered of a ward, since one of its patients has been erased."""
        for cache in self.caches:
            for key in [key for key in cache if key[0] == ward]:
                del cache[key]

    @abstractmethod
    def now(self) -> int:
        """The server's clock."""

    @abstractmethod
    async def wards(self) -> list[str]:
        """The wards that have had patients. Raises StoreAway if any is without its store."""

    @abstractmethod
    async def knows_ward(self, name: str) -> bool:
        """Whether a ward of this name, in any case, has had patients or is being watched."""

    @abstractmethod
    async def ward_named(self, name: str) -> str:
        """The ward's own spelling of a name."""

    @abstractmethod
    def held(self, ward: str, patient: str) -> WardPatient | None:
        """The patient as this process last saw them, for reading only."""

    @abstractmethod
    def all_held(self, ward: str) -> Mapping[str, WardPatient]:
        """The same, of all the ward's patients."""

    @abstractmethod
    async def command(self, ward: str, patient: str, command: Command) -> Any:
        """Carry out a command after the patient's waiting samples, and return its value."""

    async def ask_store(self, ward: str, *request: Any) -> Any:
        """The answer to one request of `records.lua`, or None without a store."""
        return None

    def has_monitor_limits(self, ward: str) -> bool:
        """Whether the ward is in a trial that has given patients their monitors' limits."""
        return False

    async def bed_names(self, ward: str) -> BedNames:
        return BedNames()

    async def join_beds(self, ward: str, by_staff: str, by_devices: str, label: str) -> None:  # noqa: B027
        """Give a bed the label and the nurse that it had under the name by which staff first knew it."""

    def hear(self, ward: str, patient: str, time: int, *, valid: bool) -> None:  # noqa: B027
        """Note that a device has sent this patient's readings. The service learns that from the readings themselves."""

    async def get(self, ward: str, key: str) -> bytes:
        """One of the ward's records, or nothing."""
        stored: bytes | None = await self.ask_store(ward, "get", key)
        if stored is not None:
            self._remember(ward, key, stored)
        return self._remembered.get((ward, key), b"") if stored is None else stored

    async def put(self, ward: str, key: str, value: bytes, for_ms: int, *, over: bytes | None = None) -> bool:
        """Keep a record for so long. With `over`, the answer is False unless that is what it still held."""
        request = ("put", key, value) if over is None else ("swap", key, over, value)
        if await self.ask_store(ward, *request, str(for_ms)) == 0:
            return False
        self._remember(ward, key, value)
        return True

    async def in_bed(self, ward: str, bed: str) -> list[str]:
        """The patients whose place this is."""
        found = await self.ask_store(ward, "having", orjson.dumps(bed))
        if found is None:
            return [each.id for each in self.all_held(ward).values() if each.place == bed]
        return sorted(map(keys.unescape, found))

    async def is_listed(self, ward: str, patient: str) -> bool:
        listed = await self.ask_store(ward, "listed", keys.escape(patient))
        return bool(self.held(ward, patient) if listed is None else listed)

    async def person(self, ward: str, patient: str) -> Person:
        """This costs a commit if they are in the ward, so it is not for every message."""
        listed, left, visit, limits = await asyncio.gather(
            self.is_listed(ward, patient),
            self.get(ward, records.key("left", patient)),
            self.get(ward, records.key("visit", patient)),
            self.ask_store(ward, "former_limits", keys.escape(patient)),
        )
        stay: WardPatient | None = await self.change(ward, patient, lambda each: each) if listed else None
        own_bed = await self.get(ward, records.key("bed", stay.place)) if stay and stay.place else b""
        departure = records.build(Departure, orjson.loads(left)) if left else None
        ended = orjson.loads(limits) if limits else None
        if stay is None and ended and "left" in ended and not (departure and departure.profile):
            # Staff have discharged them, and so they would bring nothing back.
            departure = Departure(ended["until"], ended["left"][1], ended["left"][0])
        record = BedRecord.decode(own_bed) if own_bed else None
        return Person(patient, stay, record, departure, records.build(Visit, orjson.loads(visit or b"{}")), ended)

    async def change(self, ward: str, patient: str, apply: Callable[[WardPatient], Any]) -> Any:
        """What `apply` returns, or None if the patient is not in the ward as far as this replica can tell."""
        try:
            return await self.command(ward, patient, Command(apply))
        except StoreAway:
            return None
        except Refusal as refusal:
            if refusal.status != 404:
                raise
            return None

    async def show_clash(
        self, ward: str, patient: str, priority: Priority, detail: str, *, standing: bool = False
    ) -> None:
        """Ring `identity_clash`, as `WardPatient.report_clash` does. Calling this for every message costs little."""
        now, (rung_at, rung) = self.now(), self._clashes.get((ward, patient), (0, priority))
        if now - rung_at < _RENEWAL_MS and rung is priority:
            return

        def ring(each: WardPatient) -> bool:
            each.report_clash(priority, detail, now, standing=standing)
            return True

        if len(self._clashes) > _MOST_REMEMBERED:
            self._clashes.clear()
        if await self.change(ward, patient, ring):
            self._clashes[ward, patient] = now, priority

    def forget_clash(self, ward: str, patient: str) -> None:
        """Note that a patient's `identity_clash` has ended, so that the next is shown at once."""
        self._clashes.pop((ward, patient), None)

    async def note_age(self, ward: str, patient: str, years: float) -> None:
        """Show `adult_limits` if this is a child on an adult's profile, and otherwise end it."""
        held, now = self.held(ward, patient), self.now()
        if held is None or ages.is_outdated(held, years):
            await self.change(ward, patient, lambda each: ages.review(each, years, now))

    def _remember(self, ward: str, key: str, value: bytes) -> None:
        self._remembered.pop((ward, key), None)
        # A saved state is large, and of use for seconds only.
        if value and not key.startswith("state:"):
            self._remembered[ward, key] = value
        if len(self._remembered) > _MOST_REMEMBERED:
            self._remembered.popitem(last=False)
