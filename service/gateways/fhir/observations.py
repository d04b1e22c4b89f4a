"""Observations as readings. Whatever shape the JSON has, a fault costs only the resource or component that has it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from service.gateways.codes import Codes, Coding, Match, is_sentinel, to_catalogue_unit
from service.gateways.sources import Reading, Source
from service.wire import times
from service.wire.documents import Document
from service.wire.samples import MAX_AHEAD_MS, check_identifier

# The system of the components that hold our own estimates, which are no readings.
FILTERED = "urn:quietward:filtered"

_VOID = ("entered-in-error", "cancelled")
# From the measurement-status codes of the point-of-care and personal device guides, and HL7's test-data label.
_NOT_A_PATIENT = frozenset(["test-data", "demo-data", "HTEST", "DEMO", "TEST"])
_NOT_VALID = frozenset(["invalid", "questionable", "not-available", "calibration-ongoing", "INV", "QUES", "NAV", "CAL"])
_PATIENT = re.compile(r"(?:.*/)?Patient/([^/]+)(?:/_history/[^/]+)?", re.DOTALL)
_MOST_CODINGS = 16


@dataclass(slots=True)
class Entry:
    """What one resource holds. `faults` are errors, and `notes` are not."""

    patient: str = ""
    readings: list[Reading] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def objects(value: Any) -> list[Document]:
    """The objects of an array, or the one object that stands where an array should."""
    return [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, dict)]


def member(node: Any, *path: str) -> Any:
    for name in path:
        node = node.get(name) if isinstance(node, dict) else None
    return node


def text(node: Any, *path: str) -> str:
    value = member(node, *path)
    return value[:512].encode(errors="replace").decode() if isinstance(value, str) else ""


def read(resource: Any, bundled: Mapping[str, Document], codes: Codes, now: int) -> Entry:
    """`bundled` has the other resources of its Bundle, by `fullUrl`."""
    entry, kind = Entry(), text(resource, "resourceType")
    if not re.fullmatch(r"[A-Z][a-z][A-Za-z]+", kind):
        entry.faults.append("resourceType: expected a type of resource, such as Observation")
    elif kind != "Observation":
        entry.notes.append(f"ignored: {kind[:40]} is not used")
    elif text(resource, "status") in _VOID:
        entry.notes.append(f"ignored: the status is {resource['status']}")
    elif _flags(resource) & _NOT_A_PATIENT:
        entry.notes.append("ignored: marked as test or demo data")
    elif resource.get("modifierExtension"):
        entry.faults.append("modifierExtension: none is understood, and so the meaning is not known")
    else:
        try:
            entry.patient = _patient(resource, bundled)
            _read_values(resource, _time(resource, now, entry), codes, entry)
        except ValueError as error:
            entry.faults.append(str(error))
    return entry


def _patient(resource: Document, bundled: Mapping[str, Document]) -> str:
    reference = text(resource, "subject", "reference")
    contained = {f"#{text(each, 'id')}": each for each in objects(resource.get("contained"))}
    target = bundled.get(reference) or contained.get(reference)
    if literal := _PATIENT.fullmatch(reference):
        patient = literal[1]
    elif target and target.get("resourceType") == "Patient":
        # An id inside one Bundle is often made up for it, and an identifier is not.
        numbers = [text(each, "value") for each in objects(target.get("identifier"))]
        patient = next(filter(None, numbers), "" if reference in contained else text(target, "id"))
    elif reference.startswith("Patient?identifier="):
        patient = re.split(r"=|\||%7[Cc]", reference)[-1]
    else:
        patient = text(resource, "subject", "identifier", "value")
    if not patient:
        raise ValueError("subject: expected a reference such as Patient/p1, or an identifier")
    try:
        return check_identifier(patient)
    except ValueError as error:
        raise ValueError(f"subject: {error}") from None


def _time(resource: Document, now: int, entry: Entry) -> int:
    paths = ("effectiveDateTime", "effectiveInstant", "effectivePeriod.end", "effectivePeriod.start", "issued")
    path = next((each for each in paths if member(resource, *each.split(".")) is not None), paths[0])
    given = text(resource, *path.split("."))
    if re.fullmatch(r"\d{4}-\d\d-\d\d", given):
        entry.notes.append(f"{path}: has no time of day, and is taken as midnight UTC")
        given += "T00:00:00Z"
    try:
        if "T" not in given.upper():
            raise ValueError("expected a time such as 2026-03-01T10:00:00Z")
        time = times.parse(given)
        if time - now > MAX_AHEAD_MS:
            raise ValueError(f"{(time - now) // 1000} s ahead of the server, and at most {MAX_AHEAD_MS // 1000} may be")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return time


def _read_values(resource: Document, time: int, codes: Codes, entry: Entry) -> None:
    own, components = _codings(resource.get("code")), objects(resource.get("component"))
    site = " ".join(coding.label for coding in _codings(resource.get("bodySite")))
    # The heading of a panel has no value, and what it says of absence or doubt goes for its components.
    heads = bool(components) and not any(name.startswith("value") for name in resource)
    doubted = bool(_flags(resource) & _NOT_VALID)
    parts = [(f"component[{index}].", each) for index, each in enumerate(components)]
    unknown = []
    for path, part in parts if heads else [("", resource), *parts]:
        codings, flags = _codings(part.get("code")), _flags(part)
        if any(each.system == FILTERED for each in codings) or codes.ignores(codings) or flags & _NOT_A_PATIENT:
            continue
        match = codes.find(codings, own if path else (), site)
        if match is None:
            named = ", ".join(f"{each.system}|{each.code}"[:80] for each in codings[:3] if each.code)
            unknown.append(f"{path}code: expected a vital sign, not {named or 'text alone'}")
            continue
        try:
            value = None if doubted or flags & _NOT_VALID else _value(part, match)
        except ValueError as error:
            entry.faults.append(f"{path}{error}")
            continue
        channel = f"{text(resource, 'device', 'reference')} {site}"
        entry.readings.append(Reading(match.variable, time, value, Source(match.rank, codings[0].code, channel)))
    (entry.notes if entry.readings else entry.faults).extend(unknown[:_MOST_CODINGS])


def _value(part: Document, match: Match) -> float | None:
    if part.get("dataAbsentReason") is not None:
        return None
    quantity = part.get("valueQuantity")
    value = member(quantity, "value") if quantity is not None else part.get("valueInteger")
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("valueQuantity: expected a number, or else a dataAbsentReason")
    try:
        convert = to_catalogue_unit(Coding("", text(quantity, "code"), text(quantity, "unit")), match)
    except ValueError as error:
        raise ValueError(f"valueQuantity: {error}") from None
    return None if is_sentinel(value) else convert(float(value))


def _codings(concept: Any) -> tuple[Coding, ...]:
    """Text counts only where there is no coding, since it is freer than any."""
    listed = objects(member(concept, "coding"))[:_MOST_CODINGS]
    codings = tuple(Coding(text(each, "system"), text(each, "code"), text(each, "display")) for each in listed)
    return codings or (Coding("", "", text(concept, "text")),)


def _flags(part: Document) -> set[str]:
    concepts = objects(part.get("interpretation"))
    codings = [each for concept in concepts for each in objects(concept.get("coding"))]
    return {text(coding, "code") for coding in (*codings, *objects(member(part, "meta", "security")))}
