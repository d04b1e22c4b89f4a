"""What a message says of a patient and a bed, and the answer that it gets."""

import hashlib
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

# What monitors send until somebody types a record number or a name.
_PLACEHOLDER = re.compile(
    r"0*|9{5,}|x+|unk(nown)?|undefined|unidentified|unassigned|anon(ymous)?|n?one|null|nil|na|default|emergency|temp"
    r"|no(id|mrn|name|patient|tadmitted)|(new)?patient(id)?|mrn|tbd|pending|doe|unbekannt|inconnu"
)


class Claim(NamedTuple):
    """A statement that at `time` this patient, or someone unnamed, is in this bed, or in none.

    `marks` are digests of whatever else tells one patient from another, such as a name. They are None where the
    message has no place for any. `visit` is the visit's number. `valid` is false if the message has no valid reading.
    `by_adt` marks a claim of the hospital's own system, and `transfer` one that says that the patient has moved. `name`
    is the mark of the family name, and `address` the sender's, where that tells one monitor from another.
    """

    ward: str
    bed: str | None
    patient: str | None
    time: int
    sender: str
    marks: frozenset[str] | None = None
    visit: str | None = None
    valid: bool = True
    protocol: str = "HL7"
    by_adt: bool = False
    name: str | None = None
    address: str = ""
    transfer: bool = False

    @property
    def by(self) -> str:
        """Who the audit log says has acted."""
        return f"{self.protocol} {self.sender}"

    @property
    def monitor(self) -> str:
        """The name that stands for a bed which is not named. Monitors of one make differ only in their addresses."""
        return " ".join(dict.fromkeys([self.sender[:54], self.address])) if self.address else self.sender


class Placement(NamedTuple):
    """The patient whose readings these are. Those before `since` are the last patient's.

    `gone` means that they are old data of someone who has left the ward, and `shared` that the bed is not this
    patient's alone. `clash` says why the id that was sent could not be used.
    """

    patient: str
    since: int = 0
    gone: bool = False
    shared: bool = False
    clash: str | None = None


@lru_cache(maxsize=65_536)
def is_placeholder(text: str) -> bool:
    """Whether an id or a name stands for none.

    >>> [is_placeholder(each) for each in ("000-000", "N/A", "Unknown", "?", "007", "99")]
    [True, True, True, True, False, False]
    """
    return _PLACEHOLDER.fullmatch("".join(filter(str.isalnum, text)).casefold()) is not None


def preferred(identifiers: Iterable[tuple[str, str]]) -> str | None:
    """The best of a patient's identifiers, each a type and a value: a real one, and of those the record number.

    >>> preferred([("MR", "000000"), ("AN", "77"), ("MR", "p1")])
    'p1'
    """
    given = [(kind, value) for kind, value in identifiers if value]
    return min(given, key=lambda each: (is_placeholder(each[1]), each[0] != "MR"))[1] if given else None


def mark(kind: int, clue: str) -> str:
    """A digest of a clue to who someone is. Kind 0 is their id."""
    # Letters outside ASCII may be decoded differently from one message to the next.
    plain = "".join(filter(str.isalnum, clue.encode("ascii", "ignore").decode())) or clue
    # Too short to find a name from, as the store keeps these.
    return hashlib.sha256(f"{kind}{plain.casefold()}".encode()).hexdigest()[:6]


def is_stand_in(patient: str, bed: str) -> bool:
    """Whether this id is that of a patient who is known by their bed alone."""
    return patient == f"bed-{bed}" or patient.startswith(f"bed-{bed}~") or is_placeholder(patient)


def same_bed(one: str, other: str, ward: str) -> bool:
    """Whether two names are one bed's, as different devices write it.

    >>> same_bed("Bed 04", "ICU-4", "icu"), same_bed("A4", "B4", "icu"), same_bed("1-12", "11-2", "icu")
    (True, False, False)
    """
    return one == other or _parts(one, ward) == _parts(other, ward) != []


def is_other_number(label: str, bed: str, ward: str) -> bool:
    """Whether a label is just the number of a different bed.

    >>> [is_other_number(label, "4", "icu") for label in ("Bed 5", "Bed 4", "Isolation 2")]
    [True, False, False]
    """
    return not (same_bed(label, bed, ward) or any(part.isalpha() for part in _parts(label, ward)))


def _parts(label: str, ward: str) -> list[str]:
    parts = re.findall(r"\d+|[^\W\d_]+", label.casefold())
    return [part.lstrip("0") for part in parts if part not in ("bed", ward.casefold())]
