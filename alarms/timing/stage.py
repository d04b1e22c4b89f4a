"""The time stage of one patient: each row is a duplicate, is only stored, or has readings to judge or to set aside."""

from collections.abc import Mapping
from typing import Any

from alarms.cadence import BATCH_MS
from alarms.catalogue import Catalogue
from alarms.row import Row
from alarms.saving import restored, saved
from alarms.timing.channel_clock import ChannelClock
from alarms.timing.duplicates import RecentSamples
from alarms.timing.readings import Delivery, Reading, TimedRow
from alarms.timing.sender_clock import SenderClock

# A stamp that is further ahead is a mistake of unit.
MAX_AHEAD_MS = 366 * 86_400_000
# A row that would be filed further ahead is filed at its arrival, so that it does not hide the present on a chart.
_FILED_AHEAD_MS = 300_000
# Further sources share the channels of the unnamed.
_MAX_SOURCES = 32


class TimeStage:
    __slots__ = ("_catalogue", "_channels", "_recent", "_senders")

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._channels: dict[str | None, dict[str, ChannelClock]] = {None: {}}
        self._senders: dict[str, SenderClock] = {}
        self._recent = RecentSamples()

    @property
    def shifts(self) -> dict[str, int]:
        return {name: sender.shift for name, sender in self._senders.items() if sender.shift}

    def may_be_resent(self, row: Row) -> bool:
        """Whether only history can tell if a row is a duplicate: its stamp is neither new nor the next of its feed."""
        own = self._channels.get(self._source(row), {})
        clocks = (own[name] for name in row.raw if name in own)
        is_old = any(row.time <= each.highest and not 0 < row.time - each.stamp <= BATCH_MS for each in clocks)
        return is_old and row not in self._recent

    def take(self, row: Row) -> TimedRow:
        """Fill in a row's `shift`, move what is not judged to its `old`, and return what the rules are to see."""
        # A caller who has no server's clock may leave it out.
        row.received = row.received or row.time
        if not row.raw:
            return TimedRow(row)
        source, stamp, now = self._source(row), row.time, row.received
        own, variables = self._channels.setdefault(source, {}), self._catalogue.variables
        clocks = [own.get(name) or own.setdefault(name, ChannelClock()) for name in row.raw]
        row.duplicate = self._recent.add(row, may_be_there=stamp <= clocks[0].highest) or row.duplicate
        row.refused = stamp - now > MAX_AHEAD_MS

        readings, set_aside, stepped_back, counted_ms = [], [], False, 0
        for (name, value), clock in zip(row.raw.items(), clocks, strict=True):
            lowest, highest = variables[name].range
            valid = value if value is not None and lowest <= value <= highest else None
            if stamp > clock.highest:
                clock.highest = stamp
            if row.duplicate or row.history:
                continue
            if row.refused or clock.sets_aside(stamp, now):
                set_aside += [] if valid is None else [Reading(name, valid, clock.interval_ms)]
                continue
            gap_ms, ms = stamp - clock.stamp, clock.count(stamp, now, row.interval, valid is not None)
            is_continuous = variables[name].block is not None
            readings.append(Reading(name, valid, ms, gap_ms, clock.interval_ms, clock.is_feed and is_continuous))
            if is_continuous:
                counted_ms, stepped_back = counted_ms or ms, stepped_back or gap_ms < 0

        name = source or next(iter(row.raw))
        sender = self._senders.get(name) or self._senders.setdefault(name, SenderClock())
        # A cuff reading is old by nature, and says nothing of its sender's pace or lag.
        delay = sender.hear(stamp, now, counted_ms, stepped_back) if counted_ms else None
        if delay and not any(reading.is_feed for reading in readings):
            delay = None
        row.shift = sender.shift if stamp + sender.shift - now <= _FILED_AHEAD_MS else now - stamp
        if len(readings) < len(row.raw):
            judged = {reading.name: row.raw[reading.name] for reading in readings}
            row.old, row.raw = {name: value for name, value in row.raw.items() if name not in judged}, judged
        delivery = Delivery(stamp, now, name, sender.wait_ms, sender.first_batch_ms)
        return TimedRow(row, source, delivery, readings, set_aside, delay)

    def save(self) -> dict[str, Any]:
        channels = [[name, source, saved(each)] for source, own in self._channels.items() for name, each in own.items()]
        senders = {name: saved(sender) for name, sender in self._senders.items()}
        return {"channels": channels, "senders": senders, "recent": self._recent.save()}

    def restore(self, state: Mapping[str, Any]) -> None:
        for name, source, clock in state["channels"]:
            self._channels.setdefault(source, {})[name] = restored(ChannelClock, clock)
        self._senders = {name: restored(SenderClock, sender) for name, sender in state["senders"].items()}
        self._recent = RecentSamples(state["recent"])

    def _source(self, row: Row) -> str | None:
        return row.source if row.source in self._channels or len(self._channels) <= _MAX_SOURCES else None
