"""What is kept of each bed, and of each patient who has left one.

qw:{WARD}:bed:BED           a `BedRecord`
qw:{WARD}:left:PATIENT      a `Departure`, for a day
qw:{WARD}:state:PATIENT     the saved state of one who left while their monitor was sending, for a few minutes
qw:{WARD}:visit:PATIENT     their visit's number, as devices and as ADT last gave it
qw:{WARD}:booked:PATIENT    set while an ADT waits for their monitor to fall silent
"""

from dataclasses import dataclass, field
from typing import Any

import orjson

from service.store import keys

DEPARTURE_MS = 86_400_000
# A record changes only with its bed's patient, so it must outlast the longest stay.
RECORD_MS = 400 * 86_400_000
_IN_FLIGHT_MS = 60_000


def key(kind: str, name: str | None) -> str:
    """A key's name within its ward."""
    return f"{kind}:{keys.escape(name or '')}"


@dataclass(slots=True)
class Contest:
    """A bed's claim to the id of a patient who is in another bed.

    `began` is when it first came with a valid reading, by the server's clock, and `first` that reading's own time.
    The other bed must be silent for `patience_ms` at least before the patient has moved. It is a `clash` once both
    beds have been seen sending at once, or for as long as they give different names, which is `misnamed`.
    """

    patient: str
    began: int | None = None
    first: int = 0
    patience_ms: int = 0
    clash: bool = False
    misnamed: bool = False


@dataclass(slots=True)
class Occupant:
    """A patient in a bed. `marks` has, for each sender, what it has said of them.

    `follows` had the bed before, and whatever is older than `since` is theirs. `name` is the mark of the family name
    that came with their id.
    """

    patient: str
    since: int
    marks: dict[str, list[str]] = field(default_factory=dict)
    follows: str | None = None
    contest: Contest | None = None
    name: str | None = None


@dataclass(slots=True)
class BedRecord:
    """A bed's occupants, the newest last. There are several only where gateways disagree.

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
        occupants = [
            Occupant(**{**each, "contest": Contest(**each["contest"]) if each.get("contest") else None})
            for each in fields["occupants"]
        ]
        return cls(occupants, fields["stays"], fields["leaving"])

    def encode(self) -> bytes:
        listed = [keys.escape(each.patient) for each in self.occupants]
        return orjson.dumps({"occupants": self.occupants, "stays": self.stays, "leaving": self.leaving, "keys": listed})

    def find(self, patient: str | None) -> Occupant | None:
        return next((each for each in self.occupants if each.patient == patient), None)

    def remove(self, patient: str) -> None:
        self.occupants = [each for each in self.occupants if each.patient != patient]


@dataclass(slots=True)
class Departure:
    """A patient's leaving a bed, and the profile and limits that they had, unless they only moved within the ward.

    Three clocks meet here: `time` is by the sender of the news, `noted` by the server, and `heard`, their last
    sample, by their monitor. `replaced` means that no ADT said so, and `ended` that one ended their visit. A message
    from the bed before `unbroken_until`, by the server's clock, shows that its monitor never stopped.
    """

    time: int
    noted: int
    heard: int | None
    bed: str | None
    profile: str | None = None
    limits: dict[str, Any] = field(default_factory=dict)
    replaced: bool = False
    ended: bool = False
    unbroken_until: int = 0

    def covers(self, time: int, now: int) -> bool:
        """Whether data of this time is from before it."""
        if time <= (self.heard or 0):
            return True
        # A monitor that never stopped is often a few seconds behind the hospital's clock.
        carries_on = not self.replaced and now <= self.unbroken_until and now - time < _IN_FLIGHT_MS
        return time <= self.time and now - self.noted < _IN_FLIGHT_MS and not carries_on


@dataclass(slots=True)
class View:
    """A bed and a patient as read at one instant. `stored` is the record before any change.

    `census` has the bed's label of the patient and of each occupant, if they are in the ward.
    """

    stored: bytes
    record: BedRecord
    departure: Departure | None
    visits: dict[str, str]
    census: dict[str, str | None]

    @classmethod
    def decode(cls, stored: bytes, left: bytes, visits: bytes) -> "View":
        departure = Departure(**orjson.loads(left)) if left else None
        return cls(stored, BedRecord.decode(stored), departure, orjson.loads(visits or b"{}"), {})
