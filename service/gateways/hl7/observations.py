"""OBX rows as readings."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from alarms.units import Conversion
from service.gateways.codes import Codes, Coding, Match, is_sentinel, to_catalogue_unit
from service.gateways.hl7.clock import Clock
from service.gateways.sources import Reading, Source
from service.wire.hl7.message import Segment

_WAVEFORMS = ("69121", "69122")
_NUMERIC_TYPES = ("NM", "SN", "ST", "TX", "")
# OBX-8. Such rows often have the status R all the same.
_NOT_A_PATIENT = frozenset(["DEMO", "TEST"])
_NOT_VALID = frozenset(["INV", "NAV", "QUES", "CAL", "NI", "OFF"])
# OBX-11: no result, pending, not asked for, deleted, wrong.
_NO_RESULT = frozenset("XINDW")

_DIGITS = r"[+-]?(?:\d{1,30}(?:[.,]\d{0,340})?|[.,]\d{1,30})"
# Beyond its scale a device sends the scale's end, which is taken, since it must alarm.
_NUMBER = re.compile(rf"[<>]?=?\s*({_DIGITS}(?:[eE][+-]?\d{{1,3}})?)", re.ASCII)
# Dashes, stars, and the brackets and question marks of readings that the device doubts.
_NO_NUMBER = re.compile(r"[-*?+_.\s]*|\(.*\)|\?.*|.*\?|nan|[+-]?inf|n/?a|null|none|off", re.IGNORECASE)
_RANGE = re.compile(rf"({_DIGITS})\s*[-^]\s*({_DIGITS})|>=?\s*({_DIGITS})|<=?\s*({_DIGITS})", re.ASCII)


class Unmapped(NamedTuple):
    """A kind of numeric row that reaches no variable."""

    system: str
    code: str
    label: str
    unit: str
    reason: str


@dataclass(slots=True)
class Findings:
    """`faults` name the rows of known variables that could not be read."""

    readings: list[Reading] = field(default_factory=list)
    unmapped: list[Unmapped] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)


def read_rows(rows: list[tuple[Segment, Segment]], sent: str, codes: Codes, clock: Clock) -> Findings:
    """`sent` is MSH-7."""
    found = Findings()
    for request, row in rows:
        kind, flags = row.text(2).upper(), {flag.upper() for flag in row.repeated(8)}
        if request.text(4) in _WAVEFORMS or kind not in _NUMERIC_TYPES or flags & _NOT_A_PATIENT:
            continue
        codings = _codings(row, 3)
        text = "".join(row.components(5, 4)) if kind == "SN" else row.text(5)
        match = codes.find(codings, (), row.text(20, 2))
        if match is None:
            if (kind == "NM" or _NUMBER.fullmatch(text)) and not codes.ignores(codings):
                found.unmapped.append(_unmapped(row, "unknown code"))
            continue
        name = match.variable.name
        try:
            convert = to_catalogue_unit(_codings(row, 6)[0], match)
        except ValueError as error:
            found.unmapped.append(_unmapped(row, str(error)))
            found.faults.append(f"OBX-6: {error}")
            continue
        value = None
        if not (flags & _NOT_VALID or row.text(11).upper() in _NO_RESULT or _NO_NUMBER.fullmatch(text)):
            if number := _NUMBER.fullmatch(text):
                value = _value(number[1], convert)
            else:
                found.faults.append(f"OBX-5: expected a number for {name}")
        stamps = (row.text(14), request.text(7), sent)
        time = clock.time(stamps, episodic=match.variable.block is None)
        found.readings.append(Reading(match.variable, time, value, _source(row, match), _limits(row, convert)))
    return found


def _codings(row: Segment, position: int) -> tuple[Coding, ...]:
    code, label, system, other_code, other_label, other_system = row.components(position, 6)
    first = Coding(system, code, label)
    return (first, Coding(other_system, other_code, other_label)) if other_code or other_label else (first,)


def _source(row: Segment, match: Match) -> Source:
    return Source(match.rank, row.text(3) or row.text(3, 2), f"{row.text(4)} {row.text(3, 2)}")


def _unmapped(row: Segment, reason: str) -> Unmapped:
    code, label, system = row.components(3, 3)
    return Unmapped(system[:40], code[:60], label[:80], (row.text(6, 2) or row.text(6))[:40], reason)


def _value(digits: str, convert: Conversion) -> float | None:
    value = float(digits.replace(",", "."))
    return None if is_sentinel(value) else convert(value)


def _limits(row: Segment, convert: Conversion) -> tuple[float | None, float | None]:
    match = _RANGE.fullmatch("^".join(row.components(7, 2)).rstrip("^"))
    if match is None:
        return None, None
    low, high = (_value(digits, convert) if digits else None for digits in (match[1] or match[3], match[2] or match[4]))
    return low, high
