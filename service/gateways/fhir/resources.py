"""History as Observations, and the statement of what this server does."""

import hashlib
import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

from alarms.catalogue import Catalogue, Variable
from service.gateways.fhir.observations import FILTERED
from service.gateways.standard_codes import LOINC_URI, MDC_URI, PANELS, PRESSURE_LOINC
from service.wire import times
from service.wire.documents import Document
from service.wire.version import VERSION

_TERMINOLOGY = "http://terminology.hl7.org/CodeSystem"
_CATEGORY = [{"coding": [{"system": f"{_TERMINOLOGY}/observation-category", "code": "vital-signs"}]}]
_UCUM = {"/min": "/min", "%": "%", "mmHg": "mm[Hg]", "cmH2O": "cm[H2O]", "°C": "Cel"}
_PANEL_NAMES = {"ABP": "Arterial pressure", "PAP": "Pulmonary artery pressure", "NIBP": "Cuff pressure"}
# The codes that FHIR's vital-signs profiles demand beside the specific ones. A pulmonary pressure gets none, or it
# would be charted as the blood pressure.
_CORE = {
    "SpO2": "2708-6",
    **{f"{family}_{part}": code for family in ("ABP", "NIBP") for part, code in PRESSURE_LOINC.items()},
    **dict.fromkeys(["ABP", "NIBP"], "85354-9"),
}
_FHIR_ID = re.compile(r"[A-Za-z0-9.-]{1,64}")
_OWN_ID = re.compile(r"([0-9]{1,15})-[0-9a-f]{8}-[0-9]{1,2}(?:-(.{1,36})|\.([0-9a-f]{24}))")


class Address(NamedTuple):
    """What an Observation's id says. It has the patient's id if that fits into it, and else a digest of that."""

    time: int
    patient: str | None
    digest: str | None


@dataclass(frozen=True, slots=True)
class Kind:
    """A kind of Observation: one variable, or a pressure with its three as components."""

    name: str
    members: tuple[Variable, ...]

    @property
    def code(self) -> Document:
        if self.name not in PANELS:
            return _concept(self.members[0])
        return _coded(self.name, _PANEL_NAMES[self.name], [(MDC_URI, PANELS[self.name][0][1])])

    def has_code(self, system: str | None, code: str) -> bool:
        """Of the Observation or a component. None is any system, and an empty code is any code."""
        codings = [each for concept in (self.code, *map(_concept, self.members)) for each in concept["coding"]]
        return any(system in (None, each["system"]) and code in ("", each["code"]) for each in codings)


def kinds(catalogue: Catalogue) -> list[Kind]:
    members: dict[str, list[Variable]] = {}
    for variable in catalogue:
        members.setdefault(kind_name(variable.name), []).append(variable)
    return [Kind(name, tuple(variables)) for name, variables in members.items()]


@cache
def kind_name(variable: str) -> str:
    family, _, part = variable.rpartition("_")
    return family if family in PANELS and part in PRESSURE_LOINC else variable


def observation_id(patient: str, time: int, kind: str, rival: int = 0) -> str:
    """An id from which the Observation can be found again, with no index to keep."""
    whose = f"-{patient}" if len(patient) <= 36 and _FHIR_ID.fullmatch(patient) else f".{digest(patient)}"
    return f"{time}-{zlib.crc32(kind.encode()):08x}-{rival}{whose}"


def address(own_id: str) -> Address | None:
    match = _OWN_ID.fullmatch(own_id)
    return Address(int(match[1]), match[2], match[3]) if match else None


@lru_cache(maxsize=4096)
def digest(patient: str) -> str:
    return hashlib.sha256(patient.encode()).hexdigest()[:24]


def observation(
    patient: str, time: int, kind: Kind, raw: Mapping[str, float], filtered: Mapping[str, float], rival: int
) -> Document:
    """The value is the raw reading, and each estimate is a component. `rival` counts its like at this time."""
    fits = _FHIR_ID.fullmatch(patient)
    resource = {
        "resourceType": "Observation",
        "id": observation_id(patient, time, kind.name, rival),
        "status": "final",
        "category": _CATEGORY,
        "code": kind.code,
        "subject": {"reference": f"Patient/{patient}"}
        if fits
        else {"type": "Patient", "identifier": {"value": patient}},
        "effectiveDateTime": times.text(time),
    }
    components = []
    if kind.name in PANELS:
        components = [{"code": _concept(each), **_value(each, raw.get(each.name))} for each in kind.members]
    else:
        resource.update(_value(kind.members[0], raw.get(kind.name)))
    for each in (variable for variable in kind.members if variable.name in filtered):
        code = {"coding": [{"system": FILTERED, "code": each.name}], "text": f"{each.label or each.name}, filtered"}
        components.append({"code": code, "valueQuantity": _quantity(each, filtered[each.name])})
    return {**resource, "component": components} if components else resource


def capabilities(base: str, now: int) -> Document:
    parameters = {"patient": "reference", "subject": "reference", "date": "date"}
    parameters |= dict.fromkeys(["code", "category", "status"], "token")
    served = {
        "type": "Observation",
        "interaction": [{"code": "create"}, {"code": "read"}, {"code": "search-type"}],
        "searchParam": [{"name": name, "type": kind} for name, kind in parameters.items()],
    }
    return {
        "resourceType": "CapabilityStatement",
        "status": "active",
        "date": times.text(now),
        "kind": "instance",
        "software": {"name": "Quietward", "version": VERSION},
        "implementation": {"description": "The vital signs of one ward", "url": base},
        "fhirVersion": "4.0.1",
        "format": ["json"],
        "rest": [{"mode": "server", "resource": [served], "interaction": [{"code": "batch"}]}],
    }


def _concept(variable: Variable) -> Document:
    specific = [*((LOINC_URI, code) for code in variable.loinc[:1]), *((MDC_URI, str(c)) for c in variable.mdc[:1])]
    return _coded(variable.name, variable.label or variable.name, specific)


def _coded(name: str, label: str, specific: list[tuple[str, str]]) -> Document:
    core = [(LOINC_URI, _CORE[name])] if name in _CORE else []
    codings = [*core, *specific, ("urn:quietward:variable", name)]
    return {"coding": [{"system": system, "code": code} for system, code in codings], "text": label}


def _value(variable: Variable, value: float | None) -> Document:
    """A reading that no living patient can show, such as an SpO2 of 0, must not be charted as one."""
    if value is not None and variable.range[0] <= value <= variable.range[1]:
        return {"valueQuantity": _quantity(variable, value)}
    reason: Document = {
        "coding": [{"system": f"{_TERMINOLOGY}/data-absent-reason", "code": "unknown" if value is None else "error"}]
    }
    return {"dataAbsentReason": reason if value is None else {**reason, "text": f"the device sent {value:g}"}}


def _quantity(variable: Variable, value: float) -> Document:
    quantity: Document = {"value": int(value) if value.is_integer() else value}
    if variable.unit:
        quantity["unit"] = variable.unit
    if variable.unit in _UCUM:
        quantity.update(system="http://unitsofmeasure.org", code=_UCUM[variable.unit])
    return quantity
