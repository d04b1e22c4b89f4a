"""A posted Observation or Bundle's way into the engine, and the resource that answers it."""

import asyncio
from http import HTTPStatus
from typing import Any, NamedTuple

from alarms.durations import NEVER
from service.engine.core import Engine
from service.gateways.fhir import observations, resources
from service.gateways.fhir.observations import Entry
from service.gateways.fhir.placing import Placer
from service.gateways.identity.beds import Beds
from service.gateways.identity.live import LiveCensus
from service.gateways.senders.live import Senders
from service.gateways.variable_lookup import Codes
from service.wire.documents import Document
from service.wire.errors import Refusal

_SLICE_ENTRIES = 200
_MOST_ISSUES = 100
_STATUSES = {status: f"{status} {HTTPStatus(status).phrase}" for status in (200, 202, 422)}
_HELD = "watched, but held in memory only, as the store is away"
_OLD = "kept in history, but too old to be judged"


class Answer(NamedTuple):
    """`location` is where a lone Observation can be read, from the server's base."""

    status: int
    resource: Document
    location: str | None = None


def outcome(issues: list[tuple[str, str, str]]) -> Document:
    """An OperationOutcome, from each issue's severity, type and text."""
    listed = [{"severity": severity, "code": code, "diagnostics": cause} for severity, code, cause in issues]
    return {"resourceType": "OperationOutcome", "issue": listed[:_MOST_ISSUES]}


class Intake:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._placer = Placer(Beds(LiveCensus(engine)), Senders(engine).hear)
        self._codes = Codes(engine.settings.site.catalogue, engine.settings.codes)

    async def take(self, ward: str, body: Any, address: str = "") -> Answer:
        """The answer, once the samples are committed."""
        entries = []
        engine = self._engine
        try:
            for entry in observations.entries(body, self._codes, engine.settings.max_batch_samples, engine.clock()):
                entries.append(entry)
                if len(entries) % _SLICE_ENTRIES == 0:
                    await asyncio.sleep(0)
        except Refusal as refusal:
            self._placer.pass_over(ward, address, str(refusal))
            raise
        receipt = await self._submit(ward, entries, address)
        lone = body["resourceType"] == "Observation"
        faults = [
            ("error", "invalid", fault if lone else f"entry[{index}].{fault}")
            for index, entry in enumerate(entries)
            for fault in entry.faults
        ]
        if faults and not any(entry.found.readings for entry in entries):
            return Answer(422, outcome(faults))
        status = 200 if receipt["durable"] else 202
        if lone:
            counts = ", ".join(f"{name} {receipt[name]}" for name in ("accepted", "duplicate", "late"))
            issues = [*_issues(entries[0], status), ("information", "informational", counts)]
            return Answer(status, outcome(issues), _location(entries[0]))
        answers = [{"response": _response(entry, status)} for entry in entries]
        kind = "transaction-response" if body.get("type") == "transaction" else "batch-response"
        return Answer(status, {"resourceType": "Bundle", "type": kind, **({"entry": answers} if answers else {})})

    async def _submit(self, ward: str, entries: list[Entry], address: str) -> Document:
        """Commit the readings, and tell each entry what the core made of its own."""
        batch = await self._placer.place(ward, entries, address)
        # The engine may time a row by its arrival, and so change its stamp.
        sent = [(patient, row.time) for patient, row in batch.present]
        for _, row in batch.present:
            # It knows a sender by a row's source, which one that names no device lacks.
            if not (row.source or row.history) and self._engine.settings.is_timed_by_arrival(address):
                row.time = NEVER
        receipt = await batch.submit(self._engine, ward)
        filed = {key: row.at for key, (_, row) in zip(sent, batch.present, strict=True)}
        refused = {sent[each["index"]]: each["reason"] for each in receipt["rejected"]}
        old = {(*sent[each["index"]], name) for each in receipt.get("unjudged", ()) for name in each["variables"]}
        for entry in entries:
            key = entry.patient, entry.time
            if refused and entry.found.readings and key in refused:
                entry.found.readings = []
                entry.faults.append(refused[key])
            if old and any((*key, each.variable.name) in old for each in entry.found.readings):
                entry.notes.append(_OLD)
            entry.time = filed.get(key, entry.time)
        return receipt


def _location(entry: Entry) -> str | None:
    """The first Observation that history makes of an entry's readings."""
    for reading in entry.found.readings:
        if reading.value is not None:
            kind = resources.kind_name(reading.variable.name)
            return f"Observation/{resources.observation_id(entry.patient, entry.time, kind)}"
    return None


def _issues(entry: Entry, status: int) -> list[tuple[str, str, str]]:
    read = bool(entry.found.readings)
    issues = [("warning" if read else "error", "invalid", fault) for fault in entry.faults]
    issues += [("warning", "informational", note) for note in entry.notes]
    return [*issues, ("warning", "transient", _HELD)] if status == 202 and read else issues


def _response(entry: Entry, status: int) -> Document:
    own = 422 if entry.faults and not entry.found.readings else status
    response: Document = {"status": _STATUSES[own]}
    if location := _location(entry):
        response["location"] = location
    if (entry.faults or entry.notes or status != 200) and (issues := _issues(entry, status)):
        response["outcome"] = outcome(issues)
    return response
