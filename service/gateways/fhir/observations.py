"""Observations as readings. Whatever shape the JSON has, a fault costs only the resource or component that has it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import orjson

from service.gateways.fhir import references
from service.gateways.fhir.json_members import codes_in, codings, member, objects, text
from service.gateways.fhir.references import References, Subject
from service.gateways.sources import Findings, Measurement
from service.gateways.standard_codes import Coding
from service.gateways.variable_lookup import Channel, Codes, Look, Unmapped
from service.wire import times
from service.wire.documents import Document
from service.wire.errors import Refusal

# The system of the components that hold our own estimates, which are no readings.
FILTERED = "urn:quietward:filtered"

_VOID = ("entered-in-error", "cancelled")
# From the measurement-status codes of the point-of-care and personal device guides, and HL7's test-data label.
_NOT_A_PATIENT = frozenset(["test-data", "demo-data", "HTEST", "DEMO", "TEST"])
_NOT_VALID = frozenset(["invalid", "questionable", "not-available", "calibration-ongoing", "INV", "QUES", "NAV", "CAL"])
# Methods, in capitals. The number is SNOMED CT's "Manual".
_SETTINGS = frozenset(["MSET", "ASET", "SETTING"])
_BY_HAND = frozenset(["MMEAS", "MANUAL", "87982008"])
# MDC_MODALITY_SPOT, which a personal health device adds as a component.
_SPOT = "150588"
# Each path, with the member that it is in, if any, and its name there.
_TIMES = [
    (path, *path.rpartition(".")[::2])
    for path in ("effectiveDateTime", "effectiveInstant", "effectivePeriod.end", "effectivePeriod.start", "issued")
]
_NO_FLAGS: frozenset[str] = frozenset()
_MOST_KINDS, _LONGEST_KIND = 4096, 2048
_MOST_NOTES = 16


@dataclass(slots=True)
class Entry:
    """What one resource holds. `faults` are errors, and `notes` are not. `patient` is set once it is placed."""

    subject: Subject | None = None
    device: str = ""
    time: int = 0
    stamped: bool = True
    found: Findings = field(default_factory=Findings)
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    patient: str = ""


class _Kind(NamedTuple):
    """All that an Observation or a component says but whose it is, when, and its value."""

    meaning: Channel | Unmapped | None
    by_hand: bool
    named: str


# Devices repeat their codes in every message, so each kind is worked out once.
_kinds: dict[tuple[Codes, bytes], _Kind] = {}


def entries(body: Any, codes: Codes, most: int, arrival: int | None = None) -> Iterator[Entry]:
    """An entry for an Observation, or for each of a Bundle's. Anything else is a Refusal."""
    arrival = times.now() if arrival is None else arrival
    kind = text(body, "resourceType")
    if kind == "Observation":
        yield _Reader([], codes, arrival).read(body, "")
        return
    if kind != "Bundle":
        raise Refusal(422, "expected an Observation or a Bundle", "resourceType")
    listed = body.get("entry", [])
    if not isinstance(listed, list):
        raise Refusal(422, "expected an array", "entry")
    if len(listed) > most:
        raise Refusal(413, f"expected at most {most} at once, not {len(listed)}", "entry")
    reader = _Reader(listed, codes, arrival)
    for each in (each if type(each) is dict else {} for each in listed):
        if "request" not in each or text(each["request"], "method") in ("", "POST", "PUT"):
            yield reader.read(each.get("resource"), text(each, "fullUrl") if "fullUrl" in each else "")
        else:
            yield Entry(faults=["request.method: expected POST or PUT"])


class _Reader:
    """Reads the resources of one message. Most have the patient, device and time of the one before."""

    def __init__(self, listed: list[Any], codes: Codes, arrival: int) -> None:
        self._bundled, self._codes, self._arrival = references.index(listed), codes, arrival
        self._references: tuple[Any, ...] | None = None
        self._resolved: tuple[Subject | str, str, bool] = "", "", False

    def read(self, resource: Any, full_url: str) -> Entry:
        entry = Entry()
        if type(resource) is not dict or resource.get("resourceType") != "Observation":
            if re.fullmatch(r"[A-Z][a-z][A-Za-z]+", kind := text(resource, "resourceType")):
                entry.notes.append(f"ignored: {kind[:40]} is not used")
            else:
                entry.faults.append("resourceType: expected a type of resource, such as Observation")
        elif resource.get("status") in _VOID:
            entry.notes.append(f"ignored: the status is {resource['status']}")
        elif (flags := _flags(resource)) and flags & _NOT_A_PATIENT:
            entry.notes.append("ignored: marked as test or demo data")
        elif resource.get("modifierExtension"):
            entry.faults.append("modifierExtension: none is understood, and so the meaning is not known")
        elif "hasMember" in resource and not any(name.startswith(("value", "component")) for name in resource):
            entry.notes.append("ignored: a panel's members are read from their own entries")
        else:
            subject, entry.device, setting = self._resolve(resource, full_url)
            if isinstance(subject, str):
                entry.faults.append(subject)
            elif _set_time(resource, entry, self._arrival):
                entry.subject = subject
                _read_values(resource, setting, not flags.isdisjoint(_NOT_VALID), self._codes, entry)
        return entry

    def _resolve(self, resource: Document, full_url: str) -> tuple[Subject | str, str, bool]:
        """The patient or else why there is none, the device's name, and whether that gives settings."""
        base = references.base_of(full_url) if full_url else ""
        given = resource.get("subject"), resource.get("device"), resource.get("contained"), base
        if given != self._references:
            resolver = References(resource, base, self._bundled)
            name, setting = resolver.device()
            try:
                subject: Subject | str = resolver.subject()
            except ValueError as error:
                subject = str(error)
            self._references, self._resolved = (
                given,
                (subject, (name if name.isprintable() else ascii(name))[:80], setting),
            )
        return self._resolved


def _set_time(resource: Document, entry: Entry, arrival: int) -> bool:
    """False if the time cannot be read, which is then among the entry's faults."""
    for path, parent, name in _TIMES:  # noqa: B007
        if given := text(resource.get(parent) if parent else resource, name):
            break
    else:
        path = _TIMES[0][0]
    try:
        time, note = _time(given)
    except ValueError as error:
        entry.faults.append(f"{path}: {error}")
        return False
    if note:
        entry.notes.append(f"{path}: {note}")
    entry.time, entry.stamped = arrival if time is None else time, time is not None
    return True


@lru_cache(maxsize=64)
def _time(given: str) -> tuple[int | None, str]:
    """The time, or None for that of arrival, and what the sender should know of it. Raises ValueError."""
    # A clock that was never set shows a year such as 1900.
    if not given or (given < "1970-01-02" and re.match(r"\d{4}-", given, re.ASCII)):
        return None, "is missing or from an unset clock, and so the time of arrival is taken"
    if len(given) == 10 and re.fullmatch(r"\d{4}-\d\d-\d\d", given):
        return times.parse(f"{given}T00:00:00Z"), "has no time of day, and is taken as midnight UTC"
    if "T" not in given.upper():
        raise ValueError("expected a time such as 2026-03-01T10:00:00Z")
    return times.parse(given), ""


def _read_values(resource: Document, setting: bool, doubted: bool, codes: Codes, entry: Entry) -> None:
    found, parts, spot, unknown = entry.found, [("", resource)], False, []
    if components := "component" in resource and objects(resource["component"]):
        # The heading of a panel has no value, and what it says of absence or doubt goes for its components.
        parts = parts if any(name.startswith("value") for name in resource) else []
        parts += [(f"component[{index}].", each) for index, each in enumerate(components)]
        spot = any(_SPOT in codes_in(each.get("valueCodeableConcept")) for each in components)
    for path, part in parts:
        flags = _flags(part) if path else _NO_FLAGS
        meaning, by_hand, named = _kind_of(resource, part, setting, codes)
        if meaning is None or not flags.isdisjoint(_NOT_A_PATIENT):
            continue
        absent = doubted or not flags.isdisjoint(_NOT_VALID) or part.get("dataAbsentReason") is not None
        number = None if absent else _number(part)
        if isinstance(meaning, Channel):
            if number is None and not absent:
                entry.faults.append(f"{path}valueQuantity: expected a number, or else a dataAbsentReason")
                continue
            value = None if number is None else meaning.value(number)
            reading = Measurement(
                meaning.variable, entry.time, value, meaning, by_hand=by_hand or spot, stamped=entry.stamped
            )
            found.readings.append(reading)
            continue
        found.drop(meaning, number)
        if meaning.variable:
            entry.faults.append(f"{path}valueQuantity: {meaning.reason}")
        elif meaning.reason == "a setting":
            entry.notes.append(f"ignored: {path}code: a setting is no measurement")
        else:
            unknown.append(f"{path}code: expected a vital sign, not {named}")
    if unknown:
        (entry.notes if found.readings else entry.faults).extend(unknown[:_MOST_NOTES])
    if found.unknown and not _is_monitored(resource, found.unmapped):
        found.unknown, found.unwatched = False, []


def _kind_of(resource: Document, part: Document, setting: bool, codes: Codes) -> _Kind:
    """The kind of a `part` of an Observation, which is the Observation itself or one of its components."""
    quantity = part.get("valueQuantity")
    unit = (quantity.get("code"), quantity.get("unit")) if type(quantity) is dict else (None, None)
    panel = None if part is resource else [resource.get("code")]
    described = part.get("code"), unit, panel, resource.get("bodySite"), resource.get("method"), setting
    try:
        key = codes, orjson.dumps(described)
    except orjson.JSONEncodeError:
        return _describe(resource, part, setting, codes)
    if (kind := _kinds.get(key)) is None:
        kind = _describe(resource, part, setting, codes)
        if len(_kinds) >= _MOST_KINDS:
            _kinds.clear()
        if len(key[1]) <= _LONGEST_KIND:
            _kinds[key] = kind
    return kind


def _describe(resource: Document, part: Document, setting: bool, codes: Codes) -> _Kind:
    coded, quantity = codings(part.get("code")), part.get("valueQuantity")
    if any(each.system == FILTERED for each in coded):
        return _Kind(None, False, "")
    places = codings(resource["bodySite"]) if resource.get("bodySite") is not None else ()
    site = " ".join(word for place in places for word in (place.code, place.label) if word)
    methods = {(each.code or each.label).upper() for each in codings(resource.get("method"))}
    unit = Coding("", text(quantity, "code"), text(quantity, "unit"))
    panel = () if part is resource else codings(resource.get("code"))
    meaning = codes.read(coded, unit, panel, site, setting or bool(methods & _SETTINGS))
    if places and isinstance(meaning, Channel):
        meaning = meaning._replace(line=f"{meaning.line} {places[0].code or places[0].label}".strip())
    return _Kind(meaning, bool(methods & _BY_HAND), _named(coded))


def _is_monitored(resource: Document, kinds: list[Unmapped]) -> bool:
    """Whether this may be from a monitor. A record system also sends laboratory results and scores."""
    categories = codes_in(resource.get("category"))
    if "laboratory" in categories:
        return False
    return "device" in resource or "vital-signs" in categories or any(kind.look is Look.VITAL for kind in kinds)


def _number(part: Document) -> float | None:
    quantity = part.get("valueQuantity")
    value = quantity.get("value") if type(quantity) is dict else part.get("valueInteger") if quantity is None else None
    if type(value) is not float and type(value) is not int:
        return None
    # An integer of any size is JSON.
    return float(value) if -1e100 < value < 1e100 else float("inf")


def _named(coded: tuple[Coding, ...]) -> str:
    return ", ".join(f"{each.system}|{each.code}"[:80] for each in coded[:3] if each.code) or "text alone"


def _flags(part: Document) -> frozenset[str]:
    if "interpretation" not in part and "meta" not in part:
        return _NO_FLAGS
    labels = objects(member(part.get("meta"), "security"))
    return frozenset([*codes_in(part.get("interpretation")), *(text(coding, "code") for coding in labels)])
