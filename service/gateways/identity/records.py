"""What is kept of each bed, and of each patient beyond their stay.

qw:{WARD}:bed:BED           a `BedRecord`
qw:{WARD}:left:PATIENT      a `Departure`, for a day
qw:{WARD}:state:PATIENT     the saved state of one who left while their monitor was sending, for a few minutes
qw:{WARD}:visit:PATIENT     a `Visit`
"""

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import orjson

from service.gateways.identity.claims import Claim, is_placeholder, mark
from service.store import keys

DAY_MS = 86_400_000
# A record changes only with its bed's patient, so it must outlast the longest stay.
RECORD_MS = 400 * DAY_MS

_Record = TypeVar("_Record", "Occupant", "BedRecord", "Departure", "Visit")


def key(kind: str, name: str | None) -> str:
    """A key's name within its ward."""
    return f"{kind}:{keys.escape(name or '')}"


@dataclass(slots=True)
class Occupant:
    """A patient who was put in a bed at `arrived`, by the server's clock.

    `marks` has, for each sender that has fed them here, what it said of them. `name` is the mark of the family name
    that came with their id. An unnamed patient's monitor may send the id of a patient in another bed: that id is
    `claims`, and it first came at `claimed_at`. `clash` is set once two have surely been sending at once, either with
    that id or from this bed.
    """

    patient: str
    arrived: int = 0
    marks: dict[str, list[str]] = field(default_factory=dict)
    name: str | None = None
    claims: str | None = None
    claimed_at: int = 0
    clash: bool = False

    @property
    def is_named_by_monitor(self) -> bool:
        return any(mark(0, self.patient) in said for said in self.marks.values())

    def differs_from(self, claim: Claim) -> bool:
        """Whether the sender has dropped or changed something that it said of this patient. Adding is no change."""
        said = set(self.marks.get(claim.sender, ()))
        if is_placeholder(self.patient):
            # The first release took such an id for a patient's.
            said.discard(mark(0, self.patient))
        return claim.marks is not None and not claim.marks >= said


@dataclass(slots=True)
class BedRecord:
    """A bed's occupants, the newest last. The census says which of them are still there.

    `stays` counts its unnamed patients. `former` had the bed before the newest. `awaited` is the patient whom ADT has
    put here, until a device has fed them.
    """

    occupants: list[Occupant] = field(default_factory=list)
    stays: int = 0
    former: str | None = None
    awaited: str | None = None

    @classmethod
    def decode(cls, stored: bytes) -> "BedRecord":
        saved = orjson.loads(stored or b"{}")
        return build(cls, {**saved, "occupants": [build(Occupant, each) for each in saved.get("occupants", ())]})

    def find(self, patient: str | None) -> Occupant | None:
        return next((each for each in self.occupants if each.patient == patient), None)


@dataclass(slots=True)
class Departure:
    """A patient's leaving a bed at `noted`, with their profile and limits if a message so ended their stay.

    `heard` is the stamp of their last reading there. `replaced` means that no ADT said so, and `ended` that one ended
    their visit. A reading from the bed before `unbroken_until` shows that its monitor never stopped. `from_trial` is
    as in `Belongings`.
    """

    noted: int
    heard: int | None
    bed: str | None
    profile: str | None = None
    limits: dict[str, Any] = field(default_factory=dict)
    replaced: bool = False
    ended: bool = False
    unbroken_until: int = 0
    from_trial: bool = False


@dataclass(slots=True)
class Visit:
    """A visit's number as ADT and as devices last gave it. At `noted`, ADT put the patient in `bed`, or in none."""

    adt: str | None = None
    device: str | None = None
    bed: str | None = None
    noted: int = 0


def build(kind: type[_Record], saved: dict[str, Any]) -> _Record:
    """A record from its stored fields, of which earlier formats had others."""
    return kind(**{each.name: saved[each.name] for each in fields(kind) if each.name in saved})
