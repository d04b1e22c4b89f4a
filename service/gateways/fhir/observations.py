"""Observations as readings. Whatever shape the JSON has, a fault costs only the resource or component that has it."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from service.gateways.codes import Channel, Codes, Look, Unmapped
from service.gateways.codings import Coding
from service.gateways.fhir import references
from service.gateways.fhir.nodes import codes_in, codings, member, objects, text
from service.gateways.fhir.references import References, Subject
from service.gateways.sources import Findings, Measurement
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
_TIMES = ("effectiveDateTime", "effectiveInstant", "effectivePeriod.end", "effectivePeriod.start", "issued")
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


def entries(body: Any, codes: Codes, most: int, arrival: int | None = None) -> Iterator[Entry]:
    """An entry for an Observation, or for each of a Bundle's. Anything else is a Refusal."""
    arrival = times.now() if arrival is None else arrival
    kind = text(body, "resourceType")
    if kind == "Observation":
        yield _read(body, "", {}, codes, arrival)
        return
    if kind != "Bundle":
        raise Refusal(422, "expected an Observation or a Bundle", "resourceType")
    listed = body.get("entry", [])
    if not isinstance(listed, list):
        raise Refusal(422, "expected an array", "entry")
    if len(listed) > most:
        raise Refusal(413, f"expected at most {most} at once, not {len(listed)}", "entry")
    bundled = references.index(listed)
    for each in listed:
        if text(member(each, "request"), "method") in ("", "POST", "PUT"):
            yield _read(member(each, "resource"), text(each, "fullUrl"), bundled, codes, arrival)
        else:
            yield Entry(faults=["request.method: expected POST or PUT"])


def _read(resource: Any, full_url: str, bundled: Mapping[str, Document], codes: Codes, arrival: int) -> Entry:
    entry, kind = Entry(), text(resource, "resourceType")
    if kind != "Observation":
        if re.fullmatch(r"[A-Z][a-z][A-Za-z]+", kind):
            entry.notes.append(f"ignored: {kind[:40]} is not used")
        else:
            entry.faults.append("resourceType: expected a type of resource, such as Observation")
    elif text(resource, "status") in _VOID:
        entry.notes.append(f"ignored: the status is {resource['status']}")
    elif (flags := _flags(resource)) & _NOT_A_PATIENT:
        entry.notes.append("ignored: marked as test or demo data")
    elif resource.get("modifierExtension"):
        entry.faults.append("modifierExtension: none is understood, and so the meaning is not known")
    elif "hasMember" in resource and not any(name.startswith(("value", "component")) for name in resource):
        entry.notes.append("ignored: a panel's members are read from their own entries")
    else:
        resolver = References(resource, full_url, bundled)
        device = resolver.device()
        entry.device = device.name[:80] if device.name.isprintable() else ascii(device.name)[:80]
        try:
            subject, entry.time = resolver.subject(), _time(resource, entry, arrival)
        except ValueError as error:
            entry.faults.append(str(error))
        else:
            entry.subject = subject
            _read_values(resource, device.is_setting, bool(flags & _NOT_VALID), codes, entry)
    return entry


def _time(resource: Document, entry: Entry, arrival: int) -> int:
    for path in _TIMES:
        parent, _, name = path.rpartition(".")
        if given := text(resource.get(parent) if parent else resource, name):
            break
    else:
        path = _TIMES[0]
    # A clock that was never set shows a year such as 1900.
    if not given or (re.match(r"\d{4}-", given, re.ASCII) and given < "1970-01-02"):
        entry.notes.append(f"{path}: is missing or from an unset clock, and so the time of arrival is taken")
        entry.stamped = False
        return arrival
    if len(given) == 10 and re.fullmatch(r"\d{4}-\d\d-\d\d", given):
        entry.notes.append(f"{path}: has no time of day, and is taken as midnight UTC")
        given += "T00:00:00Z"
    try:
        if "T" not in given.upper():
            raise ValueError("expected a time such as 2026-03-01T10:00:00Z")
        return times.parse(given)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _read_values(resource: Document, setting: bool, doubted: bool, codes: Codes, entry: Entry) -> None:
    own, components, found = codings(resource.get("code")), objects(resource.get("component")), entry.found
    places = codings(resource["bodySite"]) if "bodySite" in resource else ()
    site = " ".join(word for place in places for word in (place.code, place.label) if word)
    methods = {(each.code or each.label).upper() for each in codings(resource.get("method"))}
    setting, by_hand = setting or bool(methods & _SETTINGS), bool(methods & _BY_HAND)
    by_hand = by_hand or any(_SPOT in codes_in(each.get("valueCodeableConcept")) for each in components)
    # The heading of a panel has no value, and what it says of absence or doubt goes for its components.
    heads = bool(components) and not any(name.startswith("value") for name in resource)
    parts = [(f"component[{index}].", each) for index, each in enumerate(components)]
    unknown = []
    for path, part in parts if heads else [("", resource), *parts]:
        coded, flags = (codings(part.get("code")), _flags(part)) if path else (own, set())
        if any(each.system == FILTERED for each in coded) or flags & _NOT_A_PATIENT:
            continue
        quantity = part.get("valueQuantity")
        unit = Coding("", text(quantity, "code"), text(quantity, "unit"))
        meaning = codes.read(coded, unit, own if path else (), site, setting)
        absent = doubted or bool(flags & _NOT_VALID) or part.get("dataAbsentReason") is not None
        number = None if absent else _number(part)
        if isinstance(meaning, Channel):
            if number is None and not absent:
                entry.faults.append(f"{path}valueQuantity: expected a number, or else a dataAbsentReason")
                continue
            if places:
                meaning = meaning._replace(line=f"{meaning.line} {places[0].code or places[0].label}".strip())
            value = None if number is None else meaning.value(number)
            reading = Measurement(meaning.variable, entry.time, value, meaning, by_hand=by_hand, stamped=entry.stamped)
            found.readings.append(reading)
        elif meaning:
            found.drop(meaning, number)
            if meaning.variable:
                entry.faults.append(f"{path}valueQuantity: {meaning.reason}")
            elif meaning.reason == "a setting":
                entry.notes.append(f"ignored: {path}code: a setting is no measurement")
            else:
                unknown.append(f"{path}code: expected a vital sign, not {_named(coded)}")
    (entry.notes if found.readings else entry.faults).extend(unknown[:_MOST_NOTES])
    if found.unknown and not _is_monitored(resource, found.unmapped):
        found.unknown, found.unwatched = False, []


def _is_monitored(resource: Document, kinds: list[Unmapped]) -> bool:
    """Whether this may be from a monitor. A record system also sends laboratory results and scores."""
    categories = codes_in(resource.get("category"))
    if "laboratory" in categories:
        return False
    return "device" in resource or "vital-signs" in categories or any(kind.look is Look.VITAL for kind in kinds)


def _number(part: Document) -> float | None:
    quantity = part.get("valueQuantity")
    value = member(quantity, "value") if quantity is not None else part.get("valueInteger")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    # An integer of any size is JSON.
    return float(value) if -1e100 < value < 1e100 else float("inf")


def _named(coded: tuple[Coding, ...]) -> str:
    return ", ".join(f"{each.system}|{each.code}"[:80] for each in coded[:3] if each.code) or "text alone"


def _flags(part: Document) -> set[str]:
    if "interpretation" not in part and "meta" not in part:
        return set()
    labels = objects(member(part.get("meta"), "security"))
    return codes_in(part.get("interpretation")).union([text(coding, "code") for coding in labels])
