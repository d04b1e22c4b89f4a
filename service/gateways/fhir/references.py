"""The patient and the device that an Observation refers to."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import unquote

from service.gateways.fhir.json_members import codes_in, objects, text
from service.gateways.identity.claims import preferred
from service.wire.documents import Document
from service.wire.samples import check_identifier

_LITERAL = re.compile(r"(?:([^?#]*)/)?([A-Z][A-Za-z]+)/([^/?#]+)(?:/_history/[^/?#]+)?/?(?:[?#].*)?", re.DOTALL)
_CONDITIONAL = re.compile(r"(?:([^?]*)/)?([A-Z][A-Za-z]+)/?\?(.*)", re.DOTALL)
_UNESCAPED = r"(?<!\\)"


class Subject(NamedTuple):
    """A patient's id, and the server or the identifier's system within which it is unique, if that is said."""

    id: str
    authority: str = ""


class Device(NamedTuple):
    """What made an Observation. `name` is the same in every message, or else empty."""

    name: str = ""
    is_setting: bool = False


class References:
    """Resolves references from within one resource. `bundled` has its Bundle's resources by `fullUrl`."""

    def __init__(self, resource: Document, base: str, bundled: Mapping[str, Document]) -> None:
        self._resource, self._base, self._bundled = resource, base, bundled

    def subject(self) -> Subject:
        """Raises ValueError, with the cause, unless the subject is one patient."""
        try:
            subject = self._subject(self._resource.get("subject"))
            check_identifier(subject.id)
        except ValueError as error:
            raise ValueError(f"subject: {error}") from None
        return subject

    def device(self) -> Device:
        node = self._resource.get("device")
        if node is None:
            return Device()
        target = self._resolve(text(node, "reference"))
        if target and target.get("resourceType") == "DeviceMetric":
            whole = self._device_name(target.get("source") or target.get("device") or target.get("parent"))
            return Device(whole or self._device_name(node), target.get("category") == "setting")
        return Device(self._device_name(node))

    def _subject(self, node: Any) -> Subject:
        reference = text(node, "reference").strip()
        conditional = _CONDITIONAL.fullmatch(reference) if "?" in reference else None
        literal = None if conditional else _LITERAL.fullmatch(reference)
        target = None if literal or conditional else self._resolve(reference)
        address = conditional or literal
        kind = address[2] if address else text(target, "resourceType") or text(node, "type").rpartition("/")[2]
        if kind not in ("Patient", ""):
            raise ValueError(f"expected a Patient, not {kind[:40]}")
        if conditional:
            return _searched(conditional[3])
        if literal:
            return Subject(unquote(literal[3]), _server(literal[1] or self._base))
        # An id inside one Bundle is often made up for it, and an identifier is not.
        if found := _identified(target) or _identified(node):
            return found
        if target and not reference.startswith("#") and text(target, "id"):
            return Subject(text(target, "id"))
        if reference.startswith(("#", "urn:")):
            raise ValueError("expected the Patient that this refers to, with an identifier, in the same message")
        raise ValueError("expected a reference such as Patient/p1, or an identifier")

    def _device_name(self, node: Any) -> str:
        reference = text(node, "reference")
        if "?" in reference:
            return unquote(reference.partition("?")[2]).partition("&")[0].rpartition("|")[2]
        if literal := _LITERAL.fullmatch(reference):
            return f"{literal[2]}/{unquote(literal[3])}"
        # A `urn:uuid:` is new in every Bundle.
        target = self._resolve(reference) or {}
        names = [
            *(text(each, "value") for holder in (target, node) for each in _identifiers(holder)),
            text(target, "serialNumber"),
            *(text(each, "name") for each in objects(target.get("deviceName"))),
            text(node, "display"),
        ]
        return next(filter(None, names), "")

    def _resolve(self, reference: str) -> Document | None:
        if reference.startswith("#"):
            contained = objects(self._resource.get("contained"))
            return next((each for each in contained if text(each, "id") == reference[1:]), None)
        if literal := _LITERAL.fullmatch(reference):
            relative = f"{literal[2]}/{literal[3]}"
            base = literal[1] or self._base
            return self._bundled.get(f"{base}/{relative}" if base else relative)
        return self._bundled.get(reference)


def base_of(full_url: str) -> str:
    """A relative reference in a Bundle is to the server that its entry's `fullUrl` names."""
    own = None if full_url.startswith("urn:") else _LITERAL.fullmatch(full_url)
    return (own[1] or "") if own else ""


def index(entries: list[Any]) -> dict[str, Document]:
    """A Bundle's resources by `fullUrl`. Those on no other server also go by their type and id."""
    bundled = {}
    for entry in objects(entries):
        resource = entry.get("resource")
        if isinstance(resource, dict) and resource.get("resourceType") != "Observation":
            url = text(entry, "fullUrl")
            if not url.startswith("http"):
                bundled[f"{text(resource, 'resourceType')}/{text(resource, 'id')}"] = resource
            if url:
                bundled[url] = resource
    return bundled


def _server(base: str) -> str:
    return f"server {base.partition('://')[2].casefold()}" if "://" in base else ""


def _system(system: str) -> str:
    return f"system {system}" if system else ""


def _identifiers(holder: Any) -> list[Document]:
    return objects(holder.get("identifier")) if isinstance(holder, dict) else []


def _identified(holder: Any) -> Subject | None:
    """The medical record number, or else the first identifier. One that is marked as old is the last resort."""
    listed = [each for each in _identifiers(holder) if text(each, "value").strip()]
    listed = [each for each in listed if each.get("use") != "old"] or listed
    return _preferred(
        [("MR" if "MR" in codes_in(e.get("type")) else "", text(e, "system"), text(e, "value")) for e in listed]
    )


def _preferred(identifiers: list[tuple[str, str, str]]) -> Subject | None:
    """Each identifier is its type, system and value."""
    chosen = preferred([(kind, value) for kind, _, value in identifiers])
    return next((Subject(value, _system(system)) for _, system, value in identifiers if value == chosen), None)


def _searched(query: str) -> Subject:
    """The patient of a conditional reference, such as `Patient?identifier=SYSTEM|VALUE&active=true`."""
    identifiers, own_id = [], ""
    for name, _, encoded in (parameter.partition("=") for parameter in query.split("&")):
        name, value = unquote(name), unquote(encoded)
        if name not in ("identifier", "identifier:of-type", "_id"):
            continue
        if re.search(f"{_UNESCAPED},", value):
            raise ValueError("expected a search for one patient, and this lists several")
        parts = [re.sub(r"\\([|,$\\])", r"\1", part) for part in re.split(rf"{_UNESCAPED}\|", value)]
        if name == "_id":
            own_id = parts[-1]
        elif name == "identifier:of-type" and len(parts) == 3:
            identifiers.append((parts[1], "", parts[2]))
        elif parts[-1]:
            identifiers.append(("", parts[0] if len(parts) > 1 else "", parts[-1]))
    if found := Subject(own_id) if own_id else _preferred(identifiers):
        return found
    raise ValueError("expected a search by identifier, such as Patient?identifier=SYSTEM|VALUE")
