"""One patient's stored samples and limits, as the traces that recordings also become."""

import asyncio
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from alarms import Catalogue, Limits, Profile, Site
from alarms.durations import STEP_MS
from alarms.limits import OFF
from alarms.scoring.columns import Integers
from alarms.scoring.sides import LimitChange, Trace
from service.store import former_limits, history, journal, keys, records
from service.store.connection import Store
from service.store.history import Chunk
from service.store.trials import DAY_MS
from service.trial.period import Period, Span
from service.wire.documents import Document
from service.wire.series import Series

# A longer gap in a patient's readings is time off the ward, and is not counted in bed-days.
_ABSENT_MS = 3_600_000


async def patients_with_history(store: Store, ward: str) -> list[str]:
    """Those in the ward, and those who have left and whose samples are still kept."""
    prefix = keys.prefix(ward)
    found = set(await store.call("HKEYS", prefix + "census"))
    for kind in ("chunks:", "recent:"):
        found |= {key.removeprefix((prefix + kind).encode()) async for key in store.scan(f"{prefix}{kind}*")}
    return sorted(filter(None, map(keys.unescape, found)))


@dataclass(frozen=True)
class StoredReadings:
    """The outline of a patient's history at one instant: its packed chunks, and the rows that are not packed yet.

    `limits` held first, and `changes` came later. `profile` is the one that they had last.
    """

    store: Store
    ward: str
    patient: str
    catalogue: Catalogue
    chunks: Sequence[Chunk]
    unpacked: Series
    profile: Profile
    limits: Mapping[str, Limits]
    changes: Sequence[LimitChange]

    @classmethod
    async def load(cls, store: Store, ward: str, patient: str, site: Site) -> "StoredReadings":
        chunks, rows, _ = await history.outline(store, ward, patient, 0)
        # The present limits first: should they change between the two reads, the old ones are then not lost.
        present = await records.patient(store, ward, patient)
        held = [*await former_limits.since(store, ward, patient, 0), *([present] if present else [])]
        profile = site.profiles.get(held[-1]["profile"], site.profile()) if held else site.profile()
        limits = [_limits(each, site.catalogue) for each in held] or [dict(profile.limits)]
        changes = [
            LimitChange(ended["until"], name, after.get(name, OFF))
            for ended, before, after in zip(held, limits, limits[1:], strict=False)
            for name in before | after
            if before.get(name) != after.get(name)
        ]
        unpacked = await asyncio.to_thread(lambda: Series.of_rows(list(journal.decode(rows))).in_order())
        packed = [chunk for chunk in chunks if chunk.rows]
        return cls(store, ward, patient, site.catalogue, packed, unpacked, profile, limits[0], changes)

    @property
    def extent(self) -> tuple[int, int] | None:
        """The times of the first and the last reading, if there are any."""
        times = [time for chunk in self.chunks for time in (chunk.first, chunk.last)] + self.unpacked.time.tolist()
        return (min(times), max(times)) if times else None

    def days(self, period: Period) -> list[int]:
        """The days of UTC, counted from 1970, on which there may be readings within the period."""
        spans = [(max(chunk.first, period.start), min(chunk.last, period.end)) for chunk in self.chunks]
        days = {day for first, last in spans if first <= last for day in range(first // DAY_MS, last // DAY_MS + 1)}
        times = self.unpacked.between(period.start, period.end).time
        return sorted(days.union((times // DAY_MS).tolist()))

    def chunks_within(self, windows: Iterable[Span]) -> list[Chunk]:
        firsts, lasts = self._chunk_times
        found = {index for first, after in windows for index in np.flatnonzero((firsts < after) & (lasts >= first))}
        return [self.chunks[int(index)] for index in sorted(found)]

    @cached_property
    def _chunk_times(self) -> tuple[Integers, Integers]:
        return np.array([each.first for each in self.chunks]), np.array([each.last for each in self.chunks])

    async def fetch(self, windows: Sequence[Span]) -> list[bytes]:
        return await history.fetch(self.store, self.ward, self.patient, self.chunks_within(windows))

    def trace(self, windows: Sequence[Span], packed: list[bytes]) -> Trace | None:
        """The readings within these windows, from the chunks that `fetch` gave. None if there are none."""
        series = history.assemble(packed, self.unpacked, None)
        known = {name: column for name, column in series.raw.items() if name in self.catalogue.variables}
        wanted = np.zeros(len(series.time), np.bool_)
        for window in windows:
            wanted[slice(*np.searchsorted(series.time, window))] = True
        if not wanted.any():
            return None
        values = {name: column[wanted] for name, column in known.items()}
        # History does not tell a reading that was lost from one that was not sent.
        unsent = {name: np.isnan(column) for name, column in values.items()}
        times = series.time[wanted]
        return Trace(self.patient, times, values, self.limits, self.changes, unsent, catalogue=self.catalogue)

    def blank(self, time: int) -> Trace:
        """A trace with no readings, for a time of which none are kept."""
        return Trace(self.patient, np.array([time]), {}, self.limits, catalogue=self.catalogue)


def monitored_spans(trace: Trace, first: int, after: int) -> list[Span]:
    """The stretches from `first` until before `after` in which the patient was on the ward's monitor."""
    times = trace.times[:]
    gaps = np.flatnonzero(np.diff(times) > _ABSENT_MS)
    starts, ends = times[[0, *(gaps + 1)]].tolist(), (times[[*gaps, -1]] + STEP_MS).tolist()
    spans = ((max(start, first), min(end, after)) for start, end in zip(starts, ends, strict=True))
    return [(start, end) for start, end in spans if start < end]


def _limits(held: Document, catalogue: Catalogue) -> dict[str, Limits]:
    return {name: Limits(**each) for name, each in held["limits"].items() if name in catalogue.variables}
