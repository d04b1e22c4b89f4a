"""A posted Observation or Bundle's way into the engine, and the resource that answers it."""

import asyncio
from http import HTTPStatus
from typing import Any

from service.engine.core import Engine
from service.gateways.codes import Codes
from service.gateways.fhir import observations
from service.gateways.fhir.observations import Entry, member, text
from service.gateways.sources import Feeds, Reading, as_samples
from service.wire.documents import Document
from service.wire.errors import Refusal

_SLICE_ENTRIES = 200
_MOST_ISSUES = 100
_HELD = "watched, but held in memory only, as the store is away"


def outcome(issues: list[tuple[str, str, str]]) -> Document:
    """An OperationOutcome, from each issue's severity, type and text."""
    listed = [{"severity": severity, "code": code, "diagnostics": cause} for severity, code, cause in issues]
    return {"resourceType": "OperationOutcome", "issue": listed[:_MOST_ISSUES]}


class Intake:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._feeds = engine, Feeds()
        self._codes = Codes(engine.settings.site.catalogue, engine.settings.codes)

    async def take(self, ward: str, body: Any) -> tuple[int, Document]:
        """The status and the answer, once the samples are committed."""
        kind = text(body, "resourceType")
        if kind not in ("Observation", "Bundle"):
            raise Refusal(422, "expected an Observation or a Bundle", "resourceType")
        entries = await self._read(body) if kind == "Bundle" else [self._read_one(body, {})]
        receipt = await self._submit(ward, entries)
        faults = [
            ("error", "invalid", f"entry[{index}].{fault}" if kind == "Bundle" else fault)
            for index, entry in enumerate(entries)
            for fault in entry.faults
        ]
        if faults and not any(entry.readings for entry in entries):
            return 422, outcome(faults)
        status = 200 if receipt["durable"] else 202
        if kind == "Observation":
            counts = ", ".join(f"{name} {receipt[name]}" for name in ("accepted", "duplicate", "late"))
            return status, outcome([*_issues(entries[0], status), ("information", "informational", counts)])
        answers = [{"response": _response(entry, status)} for entry in entries]
        bundle_type = "transaction-response" if body.get("type") == "transaction" else "batch-response"
        return status, {"resourceType": "Bundle", "type": bundle_type, **({"entry": answers} if answers else {})}

    async def _read(self, bundle: Document) -> list[Entry]:
        listed, most = bundle.get("entry", []), self._engine.settings.max_batch_samples
        if not isinstance(listed, list):
            raise Refusal(422, "expected an array", "entry")
        if len(listed) > most:
            raise Refusal(413, f"expected at most {most} at once, not {len(listed)}", "entry")
        bundled = {url: each["resource"] for each in listed if (url := text(each, "fullUrl")) and _has_resource(each)}
        entries = []
        for index, each in enumerate(listed):
            if text(each, "request", "method") not in ("", "POST", "PUT"):
                entries.append(Entry(faults=["request.method: expected POST or PUT"]))
            else:
                entries.append(self._read_one(member(each, "resource"), bundled))
            if index % _SLICE_ENTRIES == _SLICE_ENTRIES - 1:
                await asyncio.sleep(0)
        return entries

    def _read_one(self, resource: Any, bundled: dict[str, Document]) -> Entry:
        return observations.read(resource, bundled, self._codes, self._engine.clock())

    async def _submit(self, ward: str, entries: list[Entry]) -> Document:
        """Observations of one patient and time make one sample, and samples go in order of time."""
        patients: dict[str, list[Reading]] = {}
        for entry in entries:
            if entry.readings:
                patients.setdefault(entry.patient, []).extend(entry.readings)
        samples = []
        for patient, readings in patients.items():
            feed = self._feeds.get(ward, patient)
            samples += as_samples(patient, feed.choose(patient, readings))
        receipt = await self._engine.ingest(ward, samples)
        refused = {samples[each["index"]]["patient"]: each["reason"] for each in receipt["rejected"]}
        for entry in entries:
            if entry.readings and entry.patient in refused:
                entry.readings = []
                entry.faults.append(refused[entry.patient])
        return receipt


def _has_resource(entry: Document) -> bool:
    return isinstance(entry.get("resource"), dict)


def _issues(entry: Entry, status: int) -> list[tuple[str, str, str]]:
    issues = [("warning" if entry.readings else "error", "invalid", fault) for fault in entry.faults]
    issues += [("warning", "informational", note) for note in entry.notes]
    return [*issues, ("warning", "transient", _HELD)] if status == 202 and entry.readings else issues


def _response(entry: Entry, status: int) -> Document:
    own = 422 if entry.faults and not entry.readings else status
    issues = _issues(entry, status)
    return {"status": f"{own} {HTTPStatus(own).phrase}", **({"outcome": outcome(issues)} if issues else {})}
