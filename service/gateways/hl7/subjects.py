"""Whom and where a message is about."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from service.settings import Settings
from service.settings.gateways import Sender
from service.wire.hl7.message import Message, Segment
from service.wire.samples import check_identifier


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


class Subject(NamedTuple):
    """`marks` are digests of whatever tells this patient from another. They are None if the message has no PID."""

    ward: str | None
    bed: str | None
    patient: str | None
    marks: frozenset[str] | None


def groups(message: Message) -> Iterator[Group]:
    group, request = Group(), Segment("OBR")
    for segment in message.segments:
        if segment.name == "OBR":
            request = segment
        elif segment.name == "OBX":
            group.rows.append((request, segment))
        elif segment.name in ("PID", "PV1"):
            if group.rows or getattr(group, segment.name.lower()):
                yield group
                group, request = Group(), Segment("OBR")
            setattr(group, segment.name.lower(), segment)
    yield group


class Gateway:
    """The sender of a message, and the settings that hold for it."""

    def __init__(self, header: Segment, address: str, settings: Settings) -> None:
        application, device = header.components(3, 2)
        self.name = " ".join(filter(None, [application, device, header.text(4)]))[:80] or address
        senders = settings.mllp_senders
        self.own = next((senders[key] for key in (device, address, application) if key in senders), _DEFAULTS)
        self.zone = self.own.zone or settings.mllp_zone
        self._settings = settings
        self._vital_recorder = application.replace(" ", "").casefold() == "vitalrecorder"
        # VitalRecorder writes the range of its display where the limits belong.
        usual = settings.mllp_adopt_limits and not self._vital_recorder
        self.adopts_limits = usual if self.own.adopt_limits is None else self.own.adopt_limits

    def subject(self, group: Group) -> Subject:
        pid, pv1 = group.pid or Segment("PID"), group.pv1 or Segment("PV1")
        kinds = zip(pid.repeated(3), pid.repeated(3, 5), strict=True)
        identifiers = sorted(((kind != "MR", text) for text, kind in kinds if text), key=lambda each: each[0])
        patient = _checked(identifiers[0][1], "PID-3") if identifiers else None
        clues = [patient] if patient else ["", pid.text(2), pid.text(5), pid.text(7), pid.text(18), pv1.text(19)]
        marks = frozenset(_digest(position, clue) for position, clue in enumerate(clues) if clue)
        philips = any(row.text(3, 3) == "MDIL" for _, row in group.rows[:1])
        ward, bed = self.place(pv1, 3, named=patient is not None, philips=philips)
        return Subject(ward, bed or self.own.bed, patient, marks if group.pid else None)

    def place(
        self, pv1: Segment, position: int, *, named: bool = True, philips: bool = False
    ) -> tuple[str | None, str | None]:
        """The ward and the bed's label, from unit ^ room ^ bed or a vendor's form of it."""
        unit, room, bed = pv1.components(position, 3)
        # Older Mindray models write ^^unit&bed&address, and Philips ^^bed&numbers.
        if (inner := pv1.text(position, 3, 2)) and not philips:
            unit, bed = unit or bed, inner
        units, usual = self._settings.mllp_wards, self._settings.mllp_ward
        lone = unit and not (room or bed or self.own.bed) and unit not in (*units, usual, self.own.ward)
        if lone and (not named or self._vital_recorder):
            unit, bed = "" if usual else unit, unit
        ward = self.own.ward or units.get(unit) or unit or usual
        label = "-".join(filter(None, [room, bed]))
        where = f"PV1-{position}"
        return _checked(ward, where) if ward else None, _checked(label, where, 100) if label else None


_DEFAULTS = Sender()


def _checked(text: str, where: str, longest: int | None = None) -> str:
    try:
        if longest and len(text) > longest:
            raise ValueError(f"expected a room and bed of at most {longest} characters")
        return check_identifier(text)
    except ValueError as error:
        raise Unusable(f"{where}: {error}") from None


def _digest(position: int, clue: str) -> str:
    # Letters outside ASCII may be decoded differently from one message to the next.
    plain = "".join(filter(str.isalnum, clue.encode("ascii", "ignore").decode())) or clue
    # Too short to find a name from, as the store keeps these.
    return hashlib.sha256(f"{position}{plain.casefold()}".encode()).hexdigest()[:6]
