"""A ward's stored data as the stays of a trial. This is heavy work, and runs only in the worker process.

qw:{WARD}:summary:PATIENT:DAY    a day's `Summary`, after a digest of all that it was made from

A summary is used only while that digest is still right, so late data or a late end of an alarm is never overlooked.
"""

import asyncio
import hashlib
import zlib
from collections import defaultdict
from collections.abc import Coroutine, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

import msgpack

from alarms import Alarm, Condition, Site
from alarms.scoring.calls import Sounding, calls
from alarms.scoring.comparison import AlarmIndex, LoggedAlarm
from alarms.scoring.sides import Trace
from service.gateways.devices import log as device_log
from service.gateways.devices.episodes import episodes
from service.store import hours, keys, records
from service.store.connection import Script, Store
from service.store.trials import DAY_MS
from service.trial.live import verdicts
from service.trial.live.readings import StoredReadings, monitored_spans, patients_with_history
from service.trial.period import Period, Span
from service.trial.stay import Stay
from service.trial.summary import Signals, Summary
from service.wire.documents import alarm_of
from service.wire.errors import Refusal

_WRITE = Script("trial/write_derived")
# Raise this whenever `Summary` would come out differently.
_SUMMARY_VERSION = 1
# A day is worked on with this much of its neighbours, so that a violation that spans midnight is seen whole.
_CONTEXT_MS = 3_600_000
_LEAST_KEPT_MS = 60_000
_PAGE, _END = 2000, 10**15 - 2

T = TypeVar("T")


def day_span(day: int) -> Span:
    return day * DAY_MS, (day + 1) * DAY_MS


def with_context(day: int) -> Span:
    return day * DAY_MS - _CONTEXT_MS, (day + 1) * DAY_MS + _CONTEXT_MS


class StoredWard:
    """Its methods are plain ones that wait for the store, since the report asks for readings as it draws."""

    def __init__(self, runner: asyncio.Runner, store: Store, name: str, site: Site) -> None:
        self._runner, self.store, self.name, self.site = runner, store, name, site
        self._erasures = self._erasure_mark()

    def wait(self, work: Coroutine[Any, Any, T]) -> T:
        return self._runner.run(work)

    def write(self, *commands: Sequence[str | bytes]) -> None:
        """Store something that was worked out, unless a patient whom it may be about has been erased meanwhile."""
        packed = msgpack.packb(commands, use_bin_type=False)
        if not self.wait(self.store.run(_WRITE, self.name, self._erasures, packed)):
            raise Refusal(409, "a patient of this ward is being erased; try again when that is done")

    @cached_property
    def readings(self) -> dict[str, StoredReadings]:
        patients = self.wait(patients_with_history(self.store, self.name))
        return {each: self.wait(StoredReadings.load(self.store, self.name, each, self.site)) for each in patients}

    @cached_property
    def alarms(self) -> dict[str, list[Alarm]]:
        """Quietward's own, by patient. Those that it only passed on for a device are the monitor's."""
        found, page = defaultdict(list), None
        while True:
            documents, page = self.wait(records.log_page(self.store, self.name, "alarms", None, 0, _END, page, _PAGE))
            for each in documents:
                if each["patient"] and each["condition"] != Condition.DEVICE_ALARM:
                    found[each["patient"]].append(alarm_of(each))
            if page is None:
                return found

    def stays(self, period: Period) -> list[Stay]:
        """One for each patient who was monitored in the period, however often they were admitted."""
        summaries = {name: parts for name in self.readings if (parts := list(self.summaries(name, period)))}
        soundings = self._soundings({day for name in summaries for day in self.readings[name].days(period)})
        logs, labels = self._device_alarms(), verdicts.labels(self.wait(verdicts.read(self.store, self.name)))
        # A ward whose monitors report no alarms has no log, but a patient who had no alarm has an empty one.
        is_logged = any(alarm.start in period for log in logs.values() for alarm in log)
        stays = (
            Stay(
                name,
                self.site.catalogue,
                Summary.joined(parts),
                partial(self._around, name),
                self.alarms[name],
                calls(soundings[name]),
                logs.get(name, []) if is_logged else None,
                [label for label in labels.get(name, ()) if label.time in period] if labels else None,
            )
            for name, parts in summaries.items()
        )
        return [stay for stay in stays if stay.days_in(period)]

    def summaries(self, patient: str, period: Period) -> Iterator[Summary]:
        """Of each day with readings. Those that are not in the store yet are made, and stored."""
        readings, ours = self.readings[patient], AlarmIndex(self.alarms[patient])
        for day in readings.days(period):
            key, window = f"{keys.prefix(self.name)}summary:{keys.escape(patient)}:{day}", with_context(day)
            alarms = ours.on_between(*window)
            digest, stored = _digest(readings, alarms, window), self.wait(self.store.call("GET", key)) or b""
            if stored.startswith(digest):
                summary = Summary.restore(msgpack.unpackb(zlib.decompress(stored.removeprefix(digest))))
            elif trace := self.trace(patient, [window]):
                summary = Summary.of(Signals(trace), alarms, monitored_spans(trace, *day_span(day)))
                saved = digest + zlib.compress(msgpack.packb(summary.save()))
                self.write(("SET", key, saved, "PX", str(self._kept_ms(readings, day))))
            else:
                continue
            if summary.spans:
                yield summary

    def trace(self, patient: str, windows: Sequence[Span]) -> Trace | None:
        readings = self.readings[patient]
        return readings.trace(windows, self.wait(readings.fetch(windows)))

    def _around(self, patient: str, moments: Sequence[int], milliseconds: int) -> Signals:
        windows = [(moment - milliseconds, moment + milliseconds) for moment in moments]
        return Signals(self.trace(patient, windows) or self.readings[patient].blank(moments[0] if moments else 0))

    def _kept_ms(self, readings: StoredReadings, day: int) -> int:
        """A summary expires with the first of the samples that it stands for."""
        start, patient = keys.prefix(self.name), keys.escape(readings.patient)
        chunks = readings.chunks_within([day_span(day)])
        key = f"{start}chunk:{patient}:{chunks[0].name}" if chunks else f"{start}recent:{patient}"
        return max(int(self.wait(self.store.call("PTTL", key))), _LEAST_KEPT_MS)

    def _soundings(self, days: set[int]) -> dict[str | None, list[Sounding]]:
        found = defaultdict(list)
        for hour in (day * 24 + hour for day in sorted(days) for hour in range(24)):
            for who, sounding in self.wait(hours.read(self.store, self.name, hour))[1]:
                if sounding.condition is not Condition.DEVICE_ALARM:
                    found[who.patient].append(sounding)
        return found

    def _device_alarms(self) -> dict[str, list[LoggedAlarm]]:
        async def read() -> dict[str, list[LoggedAlarm]]:
            entries = [entry async for _, entry in device_log.entries(self.store, self.name)]
            return episodes(reversed(entries), self.site.catalogue)

        return self.wait(read())

    def _erasure_mark(self) -> bytes:
        return self.wait(self.store.call("GET", keys.prefix(self.name) + "erased")) or b""


def _digest(readings: StoredReadings, alarms: Sequence[Alarm], window: Span) -> bytes:
    first, after = window
    made_from = [
        _SUMMARY_VERSION,
        readings.chunks_within([window]),
        len(readings.unpacked.between(first, after).time),
        repr([readings.limits, [change for change in readings.changes if change.time < after]]),
        [(each.id, min(each.cleared_at or after, after)) for each in alarms],
    ]
    return hashlib.blake2b(msgpack.packb(made_from), digest_size=16).digest()
