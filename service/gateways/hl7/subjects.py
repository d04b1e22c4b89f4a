"""Who sent a message, and whom and where it is about."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from service.gateways.hl7.clock import Clock, offset_of, time_in
from service.gateways.identity.beds import Beds
from service.gateways.identity.claims import Claim, is_placeholder, mark, preferred
from service.gateways.identity.wards import spelled
from service.settings import Settings
from service.wire.hl7.encoding import APPLICATION
from service.wire.hl7.message import Message, Segment
from service.wire.samples import check_identifier

_NO_PID, _NO_PV1, _NO_OBR = Segment("PID"), Segment("PV1"), Segment("OBR")
_LIKE_A_UNIT, _NAMED_BED = re.compile(r"(?i)ward|unit"), re.compile(r"(?i)bed|room|bay|cot")
_DIGIT = re.compile(r"\d")
_LONGEST_BED = 100


class Unusable(Exception):
    """A fault in a message's content, with its code in HL7's table 0357."""

    MISSING, WRONG = 101, 102

    def __init__(self, cause: str, code: int = WRONG) -> None:
        super().__init__(cause)
        self.code = code


@dataclass(slots=True)
class Group:
    """One patient's part of a message. `rows` has each OBX with the OBR above it."""

    pid: Segment | None = None
    pv1: Segment | None = None
    rows: list[tuple[Segment, Segment]] = field(default_factory=list)


class Person(NamedTuple):
    """What PID and PV1 say of a patient. `marks` are digests of their name and the like, and None with no PID."""

    patient: str | None
    marks: frozenset[str] | None
    visit: str | None
    name: str | None


def groups(message: Message) -> Iterator[Group]:
    """A message's patients, in turn.

    A PID begins the next patient, and so does a second PV1. Some senders put rows between the two, or PV1 or rows
    before PID, so those make no new patient as long as the group lacks that segment.
    """
    group, request = Group(), _NO_OBR
    for segment in message.segments:
        name = segment.name
        if name == "OBX":
            group.rows.append((request, segment))
        elif name == "OBR":
            request = segment
        elif name in ("PID", "PV1"):
            repeated = group.pid if name == "PID" else group.pv1
            # Where a later patient has a PID, the rows before it may well be those of a bed that names nobody.
            if repeated or (name == "PID" and group.pv1 and group.rows and _has_several_beds(message)):
                yield group
                group, request = Group(), _NO_OBR
            setattr(group, name.lower(), segment)
    yield group


def _has_several_beds(message: Message) -> bool:
    return sum(segment.name == "PV1" for segment in message.segments) > 1


def person(group: Group) -> Person:
    pid, pv1 = group.pid or _NO_PID, group.pv1 or _NO_PV1
    fields = pid.fields
    found = _person(
        (group.pid or pv1).separators, fields[3], fields[2], fields[5], fields[7], fields[18], pv1.fields[19]
    )
    return found if group.pid else found._replace(marks=None)


class Gateway:
    """The sender of a message, and the settings that hold for it.

    `name` is the source of its readings, `key` the name that `mllp_senders` would know it by, and `interval` its
    configured interval in milliseconds.
    """

    def __init__(self, header: Segment, address: str, settings: Settings) -> None:
        application, device, name = _sender(header.separators, header.fields[3], header.fields[4])
        self.name, self.key, self.is_quietward = name or address, device or application, application == APPLICATION
        self.own = settings.mllp_sender(device, address, application)
        interval = self.own.interval or settings.mllp_interval
        self.interval = round(interval * 1000) if interval else None
        zone = self.own.zone or settings.mllp_zone
        self.zone = ZoneInfo(zone) if zone else None
        self.sent, self._address, self._settings = time_in(header, 7), address, settings
        self._vital_recorder = application.replace(" ", "").casefold() == "vitalrecorder"
        # VitalRecorder writes the range of its display where the limits belong.
        usual = settings.mllp_adopt_limits and not self._vital_recorder
        self.adopts_limits = usual if self.own.adopt_limits is None else self.own.adopt_limits

    def clock(self, arrival: int, previous: int | None = None) -> Clock:
        return Clock(self.zone or offset_of(self.sent) or UTC, arrival, previous)

    async def claim(self, group: Group, beds: Beds, time: int, *, valid: bool = True) -> Claim:
        """What a device's message says of its patient and their bed. Raises Unusable."""
        patient, marks, visit, name = person(group)
        # Only the vendors' own forms of a location differ, and those have subcomponents.
        ambiguous = group.pv1 is not None and group.pv1.separators[4] in group.pv1.fields[3]
        philips = ambiguous and any("MDIL" in row.fields[3] for _, row in group.rows)
        unit, bed = location(group.pv1, 3, philips=philips)
        if unit and not (bed or self.own.bed):
            unit, bed = await self._lone(unit, patient, beds)
        ward, bed = await self.ward(unit, beds), bed or self.own.bed
        if ward is None:
            raise Unusable("PV1-3: expected a unit, as no mllp_ward is set", Unusable.MISSING)
        if not (patient or bed):
            raise Unusable("PID-3: expected a patient, or else a bed in PV1-3", Unusable.MISSING)
        claim = Claim(ward, bed, patient, time, self.name, marks, visit, valid, name=name, address=self._address)
        return claim._replace(bed=claim.monitor) if patient and not bed and is_placeholder(patient) else claim

    async def ward(self, unit: str | None, beds: Beds) -> str | None:
        """The ward of a unit, or of a message that names none."""
        units = self._settings.mllp_wards
        listed = spelled(unit, units) if unit else None
        name = self.own.ward or (units[listed] if listed else unit) or self._settings.mllp_ward
        return await beds.ward(name) if name else None

    async def _lone(self, name: str, patient: str | None, beds: Beds) -> tuple[str | None, str | None]:
        """The unit and the bed that a location of one name stands for.

        Taken for a unit, an unknown name would make a ward that nobody watches. So it is a place in the usual ward
        if there is one. It is a bed there, unless the patient has an id and the name could be a whole unit's.
        """
        settings = self._settings
        if self.is_quietward or spelled(name, {*settings.mllp_wards, *settings.named_wards}):
            return name, None
        usual = self.own.ward or settings.mllp_ward
        if patient is None or self._vital_recorder:
            return None if usual else name, _bed(name, 3)
        if not usual or _LIKE_A_UNIT.match(name) or await beds.census.knows_ward(name):
            return name, None
        is_bed = _NAMED_BED.match(name) or _DIGIT.search(name) or is_placeholder(patient)
        return None, _bed(name, 3) if is_bed else None


def location(pv1: Segment | None, position: int, *, philips: bool = False) -> tuple[str | None, str | None]:
    """The unit and the bed's label, from unit ^ room ^ bed or a vendor's form of it."""
    return _location(pv1.separators, pv1.fields[position], position, philips) if pv1 else (None, None)


# A sender repeats these fields in every message, so each is read once.


@lru_cache(maxsize=16_384)
def _sender(separators: str, *fields: str) -> tuple[str, str, str]:
    """MSH-3's application and device, and the name that they make with MSH-4."""
    header = Segment("MSH", ["", *fields], separators)
    application, device = header.components(1, 2)
    name = " ".join(filter(None, [application, device, header.text(2)]))[:80]
    return application, device, "".join(filter(str.isprintable, name)).strip()


@lru_cache(maxsize=16_384)
def _person(separators: str, *fields: str) -> Person:
    """From PID-3, and then the clues: PID-2, PID-5, PID-7, PID-18 and PV1-19."""
    given = Segment("PID", list(fields), separators)
    patient = preferred(zip(given.repeated(0, 5), given.repeated(0), strict=True))
    clues = {kind: text for kind in range(1, len(fields)) if not is_placeholder(text := given.text(kind))}
    marks = {kind: mark(kind, clue) for kind, clue in clues.items()}
    return Person(
        _checked(patient, "PID-3") if patient else None, frozenset(marks.values()), clues.get(5), marks.get(2)
    )


@lru_cache(maxsize=16_384)
def _location(separators: str, text: str, position: int, philips: bool) -> tuple[str | None, str | None]:
    given = Segment("PV1", [text], separators)
    unit, room, bed = given.components(0, 3)
    # Older Mindray models write ^^unit&bed&address, and Philips ^^bed&numbers.
    if (inner := given.text(0, 3, 2)) and not (philips or _is_bed_first(unit, bed, inner, given.text(0, 3, 3))):
        unit, bed = unit or bed, inner
    label = "-".join(filter(None, [room, bed]))
    return _checked(unit, f"PV1-{position}") if unit else None, _bed(label, position) if label else None


def _is_bed_first(unit: str, first: str, second: str, third: str) -> bool:
    """Whether subcomponents are Philips's. Its monitors' alarms and its gateways' rows have no code to show that."""
    # An address as a number has at least 8 digits.
    if not (second.isdecimal() and third.isdecimal() and len(third) < 8) or first.casefold() == unit.casefold():
        return False
    return bool(int(second) == 0 or _NAMED_BED.match(first) or (_DIGIT.search(first) and (unit or int(third))))


def _bed(label: str, position: int) -> str:
    if len(label) > _LONGEST_BED:
        raise Unusable(f"PV1-{position}: expected a room and bed of at most {_LONGEST_BED} characters")
    return _checked(label, f"PV1-{position}")


def _checked(text: str, where: str) -> str:
    try:
        return check_identifier(text)
    except ValueError as error:
        raise Unusable(f"{where}: {error}") from None
