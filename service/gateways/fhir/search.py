"""Searching a patient's history for Observations, a page at a time."""

import asyncio
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from service.engine import queries
from service.engine.core import Engine
from service.gateways.fhir import resources
from service.gateways.fhir.resources import Kind
from service.store import history
from service.wire import times
from service.wire.documents import Document
from service.wire.errors import Refusal
from service.wire.samples import check_identifier
from service.wire.series import Series

CURSOR = "_cursor"
_END = 2**62
_USUAL_COUNT, _MOST_COUNT = 100, 1000
# A page is first looked for this near its start, so that paging through days does not read them again each time.
_NEAR_MS = 3_600_000
_SUPPORTED = "patient, date, code, category, status, _count, _summary and _sort"
_PATIENT = re.compile(r"(?:(?:https?://.*/)?Patient/)?(.*?)(?:/_history/[^/]+)?", re.DOTALL)
_DATE = re.compile(r"(eq|ge|gt|le|lt|sa|eb)?(\d{4})(?:-(\d\d)(?:-(\d\d)(T\d\d:\d\d(:\d\d(\.\d+)?)?.*)?)?)?")

# A time, and how many Observations of that time have been served.
Position = tuple[int, int]


@dataclass(slots=True)
class Query:
    """`first` and `last` are included. `cursor` is where the page starts. A `count` of 0 asks for the total alone."""

    kinds: list[Kind]
    patient: str = ""
    first: int = 0
    last: int = _END
    count: int = _USUAL_COUNT
    newest_first: bool = False
    cursor: Position | None = None


def parse(parameters: Sequence[tuple[str, str]], kinds: list[Kind], lenient: bool = False) -> Query:
    """A parameter that is not understood is refused unless `lenient`, as ignoring it answers another question."""
    query = Query(kinds)
    for name, value in parameters:
        try:
            if value and not _apply(query, name, value) and not lenient:
                raise ValueError(f"not supported; the parameters are {_SUPPORTED}")
        except ValueError as error:
            raise Refusal(400, str(error), name[:40]) from None
    if ("_summary", "count") in parameters:
        query.count = 0
    if not query.patient:
        raise Refusal(400, "expected the patient whose history to search", "patient")
    return query


async def page(engine: Engine, ward: str, query: Query) -> tuple[list[Document], Position | None]:
    """The Observations, and where the next page starts if there is one."""
    first, last = query.first, query.last
    if query.cursor:
        first, last = (first, min(last, query.cursor[0])) if query.newest_first else (max(first, query.cursor[0]), last)
    near = (max(first, last - _NEAR_MS), last) if query.newest_first else (first, min(last, first + _NEAR_MS))
    names = [variable.name for kind in query.kinds for variable in kind.members]
    found: list[tuple[Position, Document]] = []
    for span in dict.fromkeys([near, (first, last)]) if names and first <= last else ():
        series = await _history(engine, ward, query.patient, span, names)
        if series is None:
            break
        found = await asyncio.to_thread(list, itertools.islice(_walk(series, query), query.count + 1))
        if len(found) > query.count:
            return [resource for _, resource in found[:-1]], found[-1][0]
    return [resource for _, resource in found], None


async def total(engine: Engine, ward: str, query: Query) -> int:
    """How many Observations all the pages would have."""
    names = [variable.name for kind in query.kinds for variable in kind.members]
    series = await _history(engine, ward, query.patient, (query.first, query.last), names) if names else None
    if series is None:
        return 0
    present = ([~np.isnan(series.raw[variable.name]) for variable in kind.members] for kind in query.kinds)
    return sum(int(np.any(columns, axis=0).sum()) for columns in present)


async def read(engine: Engine, ward: str, own_id: str, kinds: list[Kind]) -> tuple[str, Document]:
    """The patient and the Observation with this id. An id with a digest for its patient works only in their stay."""
    if address := resources.address(own_id):
        patient = address.patient
        if patient is None:
            present = (each["id"] for each in await queries.patients(engine, ward))
            patient = next((each for each in present if resources.digest(each) == address.digest), "")
        query = Query(kinds, patient, address.time, address.time, _MOST_COUNT)
        for resource in (await page(engine, ward, query))[0] if patient else ():
            if resource["id"] == own_id:
                return patient, resource
    raise Refusal(404, "there is no such Observation in this ward", "id")


async def _history(engine: Engine, ward: str, patient: str, span: tuple[int, int], names: list[str]) -> Series | None:
    try:
        return await history.read(engine.store, ward, patient, *span, names)
    except Refusal as refusal:
        if refusal.status == 404:
            return None
        raise Refusal(400, refusal.detail, "date") from None


def _walk(series: Series, query: Query) -> Iterator[tuple[Position, Document]]:
    rows = np.flatnonzero(np.any([~np.isnan(column) for column in series.raw.values()], axis=0))
    for time, same in itertools.groupby(rows[::-1] if query.newest_first else rows, lambda row: int(series.time[row])):
        served, rivals = 0, Counter[str]()
        for row in sorted(same):
            raw, filtered = (
                {name: float(column[row]) for name, column in table.items() if not np.isnan(column[row])}
                for table in (series.raw, series.filtered)
            )
            for kind in (each for each in query.kinds if any(variable.name in raw for variable in each.members)):
                if not (query.cursor and time == query.cursor[0] and served < query.cursor[1]):
                    yield (
                        (time, served),
                        resources.observation(query.patient, time, kind, raw, filtered, rivals[kind.name]),
                    )
                rivals[kind.name] += 1
                served += 1


def _apply(query: Query, name: str, value: str) -> bool:
    """Narrow a query by one parameter. Returns whether it is known."""
    if name in ("patient", "subject", "subject:Patient"):
        query.patient = check_identifier(_PATIENT.sub(r"\1", value, count=1))
    elif name in ("patient.identifier", "patient:identifier", "subject.identifier", "subject:identifier"):
        query.patient = check_identifier(value.split("|", 1)[-1])
    elif name in ("code", "combo-code"):
        tokens = [token.rpartition("|") for token in value.split(",")[:100] if token]
        query.kinds = [k for k in query.kinds if any(k.has_code(s if bar else None, c) for s, bar, c in tokens)]
    elif name in ("category", "category:not", "status", "status:not"):
        # Every Observation is a final vital sign.
        own = "final" if name.startswith("status") else "vital-signs"
        if (own in (token.rpartition("|")[2] for token in value.split(","))) == name.endswith(":not"):
            query.kinds = []
    elif name == "date":
        first, last = _span(value)
        query.first, query.last = max(query.first, first), min(query.last, last)
    elif name == "_count":
        if not re.fullmatch(r"[0-9]{1,9}", value):
            raise ValueError("expected a whole number")
        query.count = min(int(value), _MOST_COUNT)
    elif name == "_sort":
        if value not in ("date", "-date"):
            raise ValueError("expected date or -date")
        query.newest_first = value == "-date"
    elif name == CURSOR:
        if not (cursor := re.fullmatch(r"([0-9]{1,15})-([0-9]{1,9})", value)):
            raise ValueError("expected the value from a page's next link")
        query.cursor = int(cursor[1]), int(cursor[2])
    elif name == "_summary":
        if value not in ("count", "true", "data", "false"):
            raise ValueError("expected count, true, data or false")
    else:
        return name in ("_format", "_pretty", "_total")
    return True


def _span(text: str) -> tuple[int, int]:
    """A date stands for the whole of its year, month, day, minute or second. One with no time of day is in UTC.

    >>> _span("1970-01-02"), _span("gt1970-01-01T00:00:07Z")[0]
    ((86400000, 172799999), 8000)
    """
    match = _DATE.fullmatch(text)
    if match is None:
        raise ValueError("expected a date such as ge2026-03-01T10:00:00Z, with eq, ge, gt, le or lt")
    prefix, year, month, day, clock, seconds, fraction = match.groups()
    if clock:
        start = times.parse(text.removeprefix(prefix or ""))
        end = start + (10 ** max(4 - len(fraction), 0) if fraction else 1000 if seconds else 60_000)
    else:
        date = datetime(int(year), int(month or 1), int(day or 1), tzinfo=UTC)
        try:
            after = date + timedelta(1) if day else (date + timedelta(31 if month else 366)).replace(day=1)
        except OverflowError:
            after = datetime.max.replace(tzinfo=UTC)
        start, end = (round(each.timestamp() * 1000) for each in (date, after))
    spans = {"ge": (start, _END), "le": (0, end - 1), "gt": (end, _END), "lt": (0, start - 1)}
    return spans.get({"sa": "gt", "eb": "lt"}.get(prefix, prefix), (start, end - 1))
