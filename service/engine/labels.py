"""Beds and their labels: what a bed is called, and which bed a name means.

A bed's place is how devices and ADT name it, and never changes. Its label is what staff call it. A patient whom no
device places, such as one fed by JSON, is in no bed until staff give a label, and that first label is then the place.
"""

import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from service.engine import queries
from service.engine.core import Engine
from service.store.connection import StoreAway
from service.wire.documents import Document
from service.wire.errors import Refusal


@dataclass(frozen=True, slots=True)
class BedNames:
    """A ward's `labels` by place, and its census."""

    labels: Mapping[str, str] = field(default_factory=dict)
    census: Sequence[Document] = ()

    @property
    def places(self) -> list[str]:
        return list(dict.fromkeys([*(each["place"] for each in self.census if each["place"]), *sorted(self.labels)]))

    def patients_in(self, place: str | None) -> list[str]:
        return [each["id"] for each in self.census if place and each["place"] == place]

    def label_of(self, place: str) -> str:
        """What a bed is called. No two are called the same.

        >>> names = BedNames({"22": "4"})
        >>> names.label_of("22"), names.label_of("5"), names.label_of("4")
        ('4', '5', '4 (no label)')
        """
        return self.labels.get(place) or (f"{place} (no label)" if place in self.labels.values() else place)

    def place_of(self, name: str) -> str:
        """The bed that is called so. Any other name comes back as it is."""
        return next((place for place in self.places if self.label_of(place) == name), name)


@dataclass(frozen=True, slots=True)
class Choice:
    """The bed and label that a patient is to have. `shared_with` has any other patients of that bed."""

    place: str | None
    label: str | None
    shared_with: list[str] = field(default_factory=list)


async def labels_of(engine: Engine, name: str) -> Mapping[str, str]:
    """A ward's labels by place. While the store is away, they are those that this replica last saw."""
    ward = engine.ward(name)
    if not ward.away:
        with suppress(StoreAway):
            await ward.labels.refresh()
    return ward.labels.known


async def bed_names(engine: Engine, name: str) -> BedNames:
    census = await queries.patients(engine, name)
    # Reading the names of a ward that does not exist must not make one.
    known = census or name in engine.wards or name in engine.registered
    return BedNames(await labels_of(engine, name) if known else {}, census)


async def choose(engine: Engine, ward: str, patient: str, changes: Mapping[str, str | None]) -> Choice:
    """What staff mean by giving a patient a `bed` or a `place`. Raises Refusal if another patient has it."""
    names, label = await bed_names(engine, ward), changes.get("bed")
    present = next((each["place"] for each in names.census if each["id"] == patient), None)
    place = changes.get("place", present)
    if place != present and (others := names.patients_in(place)):
        raise Refusal(409, f"{others[0]} is in that bed; discharge or move them first", "place")
    if "bed" not in changes:
        return Choice(place, place and names.label_of(place))

    if label and "place" not in changes:
        place = await _place_meant(engine, ward, names, present, label)
    for other in names.census:
        elsewhere = other["id"] != patient and other["place"] != place
        if label and elsewhere and _as_read(other["bed"] or other["id"]) == _as_read(label):
            raise Refusal(409, f"the bed of {other['id']} is already called {label}; choose another label", "bed")
    if label is None and place and await _is_named_by_devices(engine, ward, place):
        label = place
    return Choice(place, label, [each for each in names.patients_in(place) if each != patient])


def _as_read(label: str) -> str:
    """What is left of a label once case, spacing and the form of its letters are ignored.

    >>> _as_read(" Bed  4") == _as_read("BED4")
    True
    """
    return "".join(unicodedata.normalize("NFKC", label).casefold().split())


async def _place_meant(engine: Engine, ward: str, names: BedNames, present: str | None, label: str) -> str:
    """A label leaves a patient in their bed, unless only staff have placed them and it names another, empty bed."""
    named = names.place_of(label)
    if present is None:
        # The bed that first had this name may be in use under another label.
        spare = (f"{named}~{number}" for number in range(2, len(names.census) + 2))
        return next(each for each in (named, *spare) if not names.patients_in(each))
    if names.patients_in(named) or await _is_named_by_devices(engine, ward, present):
        return present
    return named if named in names.labels else present


async def _is_named_by_devices(engine: Engine, name: str, place: str) -> bool:
    """While the store is away the answer is yes, so that a label then moves nobody."""
    with suppress(StoreAway):
        return engine.ward(name).away or await engine.ward(name).labels.is_named_by_devices(place)
    return True
