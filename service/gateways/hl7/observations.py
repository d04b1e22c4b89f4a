"""OBX rows as readings."""

import re
from operator import itemgetter
from typing import NamedTuple

from service.gateways.hl7.clock import Clock, read, time_in
from service.gateways.sources import Findings, Measurement
from service.gateways.standard_codes import EVENTS, PANELS, Coding
from service.gateways.variable_lookup import Channel, Codes, Look, Unmapped
from service.wire.hl7.message import Segment

_WAVEFORMS = ("69121", "69122")
_NUMERIC_TYPES = ("NM", "SN", "ST", "TX", "FT", "CQ", "")
# Arrays and attachments. Any other type counts if a vital sign's row has a plain number under it.
_BULK_TYPES = ("NA", "MA", "ED", "RP")
# OBX-8. Such rows often have the status R all the same.
_NOT_A_PATIENT = frozenset(["DEMO", "TEST"])
_NOT_VALID = frozenset(["INV", "NAV", "QUES", "CAL", "NI", "OFF"])
# OBX-11: no result, pending, not asked for, deleted, wrong.
_NO_RESULT = frozenset("XINDW")
# OBX-17: set by hand, or by the device.
_SETTINGS = frozenset(["MSET", "ASET"])
# OBX-17: measured or entered by a person, or once only.
_BY_HAND = frozenset(["MMEAS", "MANUAL", "SPOT", "MDC_MODALITY_SPOT"])
# OBR-4 of Welch Allyn's devices, for values that were taken once and saved.
_SPOT_CHECK = "S^S"
_MOST_KINDS = 20_000

_DIGITS = r"[+-]?(?:\d{1,30}(?:[.,]\d{0,340})?|[.,]\d{1,30})"
# Beyond its scale a device sends the scale's end, which is taken, since it must alarm.
_NUMBER = re.compile(rf"[<>]?=?\s*({_DIGITS}(?:[eE][+-]?\d{{1,3}})?)", re.ASCII)
# As in 120/80 and 72%.
_LEADING_NUMBER = re.compile(r"\d{1,4}(?!\d)", re.ASCII)
# Dashes, stars, and the brackets and question marks of readings that the device doubts.
_NO_NUMBER = re.compile(r"[-*?+_.\s]*|\(.*\)|\?.*|.*\?|nan|[+-]?inf|n/?a|null|none|off", re.IGNORECASE)
_RANGE = re.compile(rf"({_DIGITS})\s*[-^_]\s*({_DIGITS})|>=?\s*({_DIGITS})|<=?\s*({_DIGITS})", re.ASCII)


class _Kind(NamedTuple):
    """All that a row says but its value and time. `path` is OBX-4, its place in the device's tree."""

    meaning: Channel | Unmapped | None
    type: str
    valid: bool
    path: str
    port: str = ""
    limits: tuple[float | None, float | None] = (None, None)
    by_hand: bool = False


# Monitors repeat their rows in every message, so each kind is worked out once, from these fields.
_kinds: dict[tuple[object, ...], _Kind] = {}
_describing_fields = itemgetter(2, 3, 4, 6, 7, 8, 11, 17, 18, 20)


def read_rows(rows: list[tuple[Segment, Segment]], sent: str, codes: Codes, clock: Clock) -> Findings:
    """Read one patient's OBX rows, each given with its OBR. `sent` is MSH-7."""
    found, group = Findings(), None
    # The times that rows of this OBR have given, by their place in the tree.
    parents: dict[str, str] = {}
    written, own_stamp, requested, waveform, spot_check = "", "", "", False, False
    timed_for, times = None, (0, 0, False)
    for request, row in rows:
        if request is not group:
            group, parents, requested, timed_for = request, {}, time_in(request, 7), None
            waveform, spot_check = request.fields[4].startswith(_WAVEFORMS), request.fields[4] == _SPOT_CHECK
        if waveform:
            continue
        fields = row.fields
        key = codes, row.separators, _describing_fields(fields)
        meaning, type_, valid, path, port, limits, by_hand = _kinds.get(key) or _learn(key, row, codes)
        if fields[14] != written:
            written, own_stamp = fields[14], time_in(row, 14)
        if own_stamp:
            parents[path] = own_stamp
        if meaning is not None and fields[5].isdecimal() and len(fields[5]) < 10 and fields[5].isascii():
            number: float | None = float(fields[5])
        elif meaning is not None and (type_ in _NUMERIC_TYPES or _NUMBER.fullmatch(fields[5])):
            number = _number(row, type_, meaning, valid, found)
        else:
            found.has_words |= bool(fields[5]) and type_ not in _BULK_TYPES
            continue
        if isinstance(meaning, Unmapped):
            if meaning.variable:
                found.faults.append(f"OBX-6: {meaning.reason}")
            if meaning.variable or type_ == "NM" or number is not None:
                found.drop(meaning, number if valid else None)
            continue
        variable = meaning.variable
        # Most rows have the time of the one before.
        timing = own_stamp or (_inherited(path, parents) if parents else ""), variable.block is None
        if timing != timed_for:
            timed_for, times = timing, _times(clock, *timing, requested, sent)
        value = meaning.value(number) if valid and number is not None else None
        found.readings.append(
            Measurement(variable, times[0], value, meaning, port, limits, times[1], by_hand or spot_check, times[2])
        )
    found.zoneless = f"{own_stamp}{requested}{sent}".replace(".", "").isdecimal()
    return found


def _times(clock: Clock, own: str, episodic: bool, requested: str, sent: str) -> tuple[int, int, bool]:
    """A row's time, the time of a cuff's message, and whether the sender gave any time at all."""
    # OBR-7 comes first, as a gateway may write MSH-7 by a clock of its own.
    message_time = clock.time((requested, sent, own), episodic=True) if episodic else 0
    stamped = bool(read(own, clock.zone) or read(requested, clock.zone) or read(sent, clock.zone))
    return clock.time((own, requested, sent), episodic=episodic), message_time, stamped


def _number(row: Segment, type_: str, meaning: Channel | Unmapped, valid: bool, found: Findings) -> float | None:
    """OBX-5's number, if it has one. What is neither that nor a way of saying "no value" is noted in `found`."""
    if number := _NUMBER.fullmatch(text := _value(row, type_)):
        return float(number[1].replace(",", "."))
    if _NO_NUMBER.fullmatch(text):
        return None
    found.has_words = True
    leading = _LEADING_NUMBER.match(text) if valid else None
    if isinstance(meaning, Unmapped):
        return float(leading[0]) if leading and meaning.look is Look.VITAL else None
    name = meaning.variable.name
    if valid:
        found.faults.append(f"OBX-5: expected a number for {name}")
    if leading:
        # It would otherwise pass for a channel that is not in use.
        found.unwatched.append(Unmapped("", "", name, "", "not one number", Look.VITAL, name))
        found.unknown = True
    return None


def _value(row: Segment, type_: str) -> str:
    return "".join(row.components(5, 4)) if type_ == "SN" else row.text(5)


def _inherited(path: str, parents: dict[str, str]) -> str:
    """The time of the nearest row above this one in the tree, as of a cuff's channel or its compound value."""
    while path := path.rpartition(".")[0]:
        if stamp := parents.get(path) or parents.get(_trimmed(path)):
            return stamp
    return ""


def _trimmed(path: str) -> str:
    """A device's or a channel's row may fill its path up with zeros."""
    return re.sub(r"(\.0)+$", "", path)


def _learn(key: tuple[object, ...], row: Segment, codes: Codes) -> _Kind:
    if len(_kinds) >= _MOST_KINDS:
        _kinds.clear()
    kind = _kinds[key] = _describe(row, codes)
    return kind


def _describe(row: Segment, codes: Codes) -> _Kind:
    type_, flags, path = row.text(2).upper(), {flag.upper() for flag in row.repeated(8)}, _trimmed(row.text(4))
    if type_ in _BULK_TYPES or flags & _NOT_A_PATIENT:
        return _Kind(None, type_, False, path)
    valid = not (flags & _NOT_VALID or row.text(11).upper() in _NO_RESULT)
    methods = {method.upper() for method in (*row.repeated(17), *row.repeated(17, 2))}
    setting, by_hand = bool(methods & _SETTINGS), bool(methods & _BY_HAND)
    site = " ".join(row.components(20, 2)).strip()
    meaning = codes.read(_codings(row, 3), _codings(row, 6)[0], (), site, setting)
    if not isinstance(meaning, Channel):
        # An event is an alarm, even if its value is a number.
        is_number = type_ in _NUMERIC_TYPES and _codings(row, 3)[0].partition != EVENTS
        return _Kind(meaning if is_number else None, type_, valid, path)
    if meaning.variable.name.rpartition("_")[0] in PANELS:
        # The three pressures of a line share their channel in the tree.
        port, marks = path.rpartition(".")[0], [row.text(20)]
    else:
        port, marks = path, [row.text(3, 2), row.text(20), row.text(18)]
    # These tell sensors apart even where each has messages or times of its own.
    line = " ".join(dict.fromkeys(filter(None, [meaning.line, *marks])))
    return _Kind(meaning._replace(line=line), type_, valid, path, port, _limits(row, meaning), by_hand)


def _codings(row: Segment, position: int) -> tuple[Coding, ...]:
    code, label, system, other_code, other_label, other_system = row.components(position, 6)
    first = Coding(system, code, label)
    return (first, Coding(other_system, other_code, other_label)) if other_code or other_label else (first,)


def _limits(row: Segment, channel: Channel) -> tuple[float | None, float | None]:
    match = _RANGE.fullmatch("^".join(row.components(7, 2)).rstrip("^"))
    if match is None:
        return None, None
    sides = (match[1] or match[3], match[2] or match[4])
    low, high = (channel.value(float(digits.replace(",", "."))) if digits else None for digits in sides)
    return low, high
