"""Who is in which bed, and who has left, as the store has it. While that is away, memory stands in.

qw:{WARD}:bed:BED          a `BedRecord`
qw:{WARD}:left:PATIENT     a `Departure`, for a day
"""

import asyncio
from collections import OrderedDict
from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from time import monotonic
from typing import Any

import orjson

from service.engine.core import Engine
from service.store import keys
from service.store.connection import Script, StoreAway
from service.wire.documents import Document, patient_document

_READ, _SWAP = Script("beds"), Script("swap")
_DEPARTURE_MS = 86_400_000
# A record changes only with its bed's patient, so it must outlast the longest stay.
_RECORD_MS = 400 * 86_400_000
_IN_FLIGHT_MS = 60_000
_MOST_REMEMBERED = 100_000
# Other replicas' changes go unseen for this long at most.
_PREVIEW_SECONDS = 0.5

# A ward, and a bed or a patient or both.
Key = tuple[str, str | None, str | None]


@dataclass(slots=True)
class Occupant:
    """`marks` has, for each sender, what it has said of this patient.

    `follows` had the bed before, and whatever is older than `since` is theirs.
    """

    patient: str
    since: int
    marks: dict[str, list[str]] = field(default_factory=dict)
    follows: str | None = None


@dataclass(slots=True)
class BedRecord:
    """The newest occupant is last; there are several only where gateways disagree.

    `stays` counts the patients known by the bed alone. `leaving` has those who seem to have been replaced: when
    that was, and when to discharge them unless they have been heard since.
    """

    occupants: list[Occupant] = field(default_factory=list)
    stays: int = 0
    leaving: dict[str, list[int]] = field(default_factory=dict)

    @classmethod
    def decode(cls, stored: bytes) -> "BedRecord":
        if not stored:
            return cls()
        fields = orjson.loads(stored)
        return cls([Occupant(**each) for each in fields["occupants"]], fields["stays"], fields["leaving"])

    def encode(self) -> bytes:
        listed = [keys.escape(each.patient) for each in self.occupants]
        return orjson.dumps({"occupants": self.occupants, "stays": self.stays, "leaving": self.leaving, "keys": listed})

    def find(self, patient: str | None) -> Occupant | None:
        return next((each for each in self.occupants if each.patient == patient), None)


@dataclass(slots=True)
class Departure:
    """A patient's leaving a bed, and what staff had set for them. `replaced` means that no ADT said so.

    Three clocks meet here: `time` is by the sender of the news, `noted` by the server, and `heard`, their last
    sample, by their monitor.
    """

    time: int
    noted: int
    heard: int | None
    bed: str | None
    profile: str | None = None
    limits: dict[str, Any] = field(default_factory=dict)
    replaced: bool = False

    def covers(self, time: int, now: int) -> bool:
        """Whether data of this time is from before it. A monitor's slow clock must not hide a patient for long."""
        return time <= (self.heard or 0) or (time <= self.time and now - self.noted < _IN_FLIGHT_MS)


@dataclass(slots=True)
class View:
    """`census` has the entries of the patient and the occupants, if they are in the ward. `stored` is as read."""

    stored: bytes
    record: BedRecord
    departure: Departure | None
    census: dict[str, Document]


@dataclass(slots=True)
class Preview:
    """Views read together for frames that arrived together, so that they do not wait for the store one by one."""

    views: dict[Key, View] = field(default_factory=dict)
    changes: int = -1
    until: float = 0


class Records:
    """`changes` counts what this replica has done to any bed or patient, each of which outdates a `Preview`."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self.changes = engine, 0
        self._remembered: OrderedDict[tuple[str, str], bytes] = OrderedDict()
        self._unstored: set[tuple[str, str]] = set()

    async def preview(self, wanted: Collection[Key]) -> Preview:
        changes, until = self.changes, monotonic() + _PREVIEW_SECONDS
        # What was done during an outage is reconciled by the read that goes on to write.
        known = [key for key in wanted if key[0] in self._engine.wards and not self._has_unstored(key)]
        views = await asyncio.gather(*(self.read(*key) for key in known))
        return Preview(dict(zip(known, views, strict=True)), changes, until)

    async def read(self, ward: str, bed: str | None, patient: str | None, preview: Preview | None = None) -> View:
        fresh = preview and preview.changes == self.changes and monotonic() < preview.until
        if preview and fresh and (view := preview.views.get((ward, bed, patient))):
            return view
        bed_key, patient_key = keys.escape(bed or ""), keys.escape(patient or "")
        place, person = (ward, f"bed:{bed_key}"), (ward, f"left:{patient_key}")
        reply = await self._attempt(ward, _READ, bed_key, patient_key)
        if reply is None:
            stored, left = self._remembered.get(place, b""), self._remembered.get(person, b"")
            record, beds = BedRecord.decode(stored), self._engine.ward(ward).beds
            held = (beds.get(each) for each in (patient, *(each.patient for each in record.occupants)) if each)
            entries = [patient_document(each.patient) for each in held if each and each.admitted]
        else:
            stored, left, encoded = reply
            record, entries = BedRecord.decode(stored), [orjson.loads(each) for each in encoded]
            if place in self._unstored:
                self._reconcile(record, BedRecord.decode(self._remembered.get(place, b"")))
                self._unstored.discard(place)
            self._remember(place, stored)
        departure = Departure(**orjson.loads(left)) if left else None
        return View(stored, record, departure, {entry["id"]: entry for entry in entries})

    async def write(self, ward: str, bed: str, view: View) -> bool:
        """Store the view's record if it has changed. False means that another replica got there first."""
        place, encoded = (ward, f"bed:{keys.escape(bed)}"), view.record.encode()
        if encoded == view.stored or not (view.stored or view.record.occupants):
            return True
        done = await self._attempt(ward, _SWAP, place[1], view.stored, encoded, _RECORD_MS)
        self.changes += 1
        if done is None:
            self._unstored.add(place)
        if done != 0:
            self._remember(place, encoded)
        return bool(done != 0)

    async def set_departure(self, ward: str, patient: str, departure: Departure) -> None:
        name, encoded = f"left:{keys.escape(patient)}", orjson.dumps(asdict(departure))
        self._remember((ward, name), encoded)
        await self._attempt(ward, "SET", keys.prefix(ward) + name, encoded, "PX", _DEPARTURE_MS)

    def _has_unstored(self, key: Key) -> bool:
        return (key[0], f"bed:{keys.escape(key[1] or '')}") in self._unstored

    @staticmethod
    def _reconcile(record: BedRecord, local: BedRecord) -> None:
        """Those admitted during an outage are discharged in turn, unless their data goes on."""
        for each in local.occupants:
            if record.find(each.patient) is None:
                record.leaving[each.patient] = []

    def _remember(self, key: tuple[str, str], value: bytes) -> None:
        self._remembered.pop(key, None)
        self._remembered[key] = value
        if len(self._remembered) > _MOST_REMEMBERED:
            self._unstored.discard(self._remembered.popitem(last=False)[0])

    async def _attempt(self, name: str, command: Script | str, *arguments: Any) -> Any:
        """None if the store is away, which is not found out again for each message."""
        ward, store = self._engine.ward(name), self._engine.store
        if ward.away:
            return None
        try:
            if isinstance(command, Script):
                return await store.run(command, name, *arguments)
            return await store.call(command, *arguments)
        except StoreAway as error:
            ward.lose_store(error, self._engine.clock())
            return None
