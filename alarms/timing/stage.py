"""The time stage of one patient: each row is a duplicate, is only stored, or has readings to judge or to set aside."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from alarms.catalogue import Catalogue
from alarms.durations import BATCH_MS, NEVER, STEP_MS
from alarms.row import Row
from alarms.saving import restored, saved
from alarms.timing.duplicates import RecentSamples
from alarms.timing.pace import Pace
from alarms.timing.readings import Reading, Sender, TimedRow
from alarms.timing.sender_clock import SenderClock

# A stamp that is further ahead is a mistake of unit.
MAX_AHEAD_MS = 366 * 86_400_000
# Further sources share the channels of the unnamed.
_MAX_SOURCES = 32
_SET_ASIDE_MS = 5_000
_NO_PACE = Pace()


@dataclass(slots=True)
class ChannelClock:
    """The timing of a channel's last judged reading, and the stamp and arrival of its newest valid one."""

    pace: Pace = field(default_factory=Pace)
    valid_stamp: int = NEVER
    valid_arrived: int = NEVER
    # The highest stamp of any sample, judged or not. Nothing above it can be a duplicate.
    highest: int = NEVER

    def save(self) -> list[Any]:
        return [saved(self.pace), self.valid_stamp, self.valid_arrived, self.highest]


class TimeStage:
    __slots__ = ("_catalogue", "_channels", "_highest", "_recent", "_senders")

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._channels: dict[str | None, dict[str, ChannelClock]] = {None: {}}
        self._senders: dict[str, SenderClock] = {}
        self._recent = RecentSamples()
        # The highest stamp of any channel.
        self._highest = NEVER

    @property
    def shifts(self) -> dict[str, int]:
        return {name: sender.shift for name, sender in self._senders.items() if sender.shift}

    def may_be_resent(self, row: Row) -> bool:
        """Whether a row's stamp is neither new nor the next of its feed."""
        if row.time > self._highest:
            return False
        own = self._channels.get(self._source(row), {})
        for name in row.raw:
            clock = own.get(name)
            if clock and row.time <= clock.highest and not 0 < row.time - clock.pace.stamp <= BATCH_MS:
                return True
        return False

    def remembers(self, row: Row) -> bool:
        return row in self._recent

    def take(self, row: Row) -> TimedRow:
        """Fill in a row's `shift`, move what is not judged to its `old`, and return what the rules are to see."""
        # A caller who has no server's clock may leave it out.
        row.received = row.received or row.time
        if not row.raw:
            return TimedRow(row, None, Sender(), [], [], None)
        source, stamp, now = self._source(row), row.time, row.received
        clocks, is_new = self._channels.setdefault(source, {}), False
        for variable in row.raw:
            clock = clocks.get(variable) or clocks.setdefault(variable, ChannelClock())
            if stamp > clock.highest:
                clock.highest, is_new = stamp, True
        self._highest = max(self._highest, stamp)
        row.duplicate = self._recent.add(row, may_be_there=not is_new) or row.duplicate
        row.refused = stamp - now > MAX_AHEAD_MS
        readings, set_aside = ([], []) if row.duplicate or row.history else self._sort_out(row, clocks)

        name, delay, interval_ms = source or next(iter(row.raw)), None, STEP_MS
        sender = self._senders.get(name) or self._senders.setdefault(name, SenderClock())
        for variable, _, pace in readings:
            # A cuff reading is old by nature, and says nothing of its sender's pace or lag.
            if self._catalogue.variables[variable].block:
                delay, interval_ms = sender.hear(pace), pace.interval_ms
                break
        row.shift = sender.filing_shift(now - stamp)
        if len(readings) < len(row.raw):
            judged = {variable: row.raw[variable] for variable, _, _ in readings}
            row.old, row.raw = {variable: row.raw[variable] for variable in row.raw if variable not in judged}, judged
        return TimedRow(row, source, sender.describe(name, interval_ms), readings, set_aside, delay)

    def save(self) -> dict[str, Any]:
        channels = [[name, source, each.save()] for source, own in self._channels.items() for name, each in own.items()]
        senders = {name: saved(sender) for name, sender in self._senders.items()}
        return {"channels": channels, "senders": senders, "recent": self._recent.save()}

    def restore(self, state: Mapping[str, Any]) -> None:
        for name, source, clock in state["channels"]:
            self._channels.setdefault(source, {})[name] = ChannelClock(Pace.restored(clock[0]), *clock[1:])
            self._highest = max(self._highest, self._channels[source][name].highest)
        self._senders = {name: restored(SenderClock, sender) for name, sender in state["senders"].items()}
        self._recent = RecentSamples(state["recent"])

    def _sort_out(self, row: Row, clocks: dict[str, ChannelClock]) -> tuple[list[Reading], list[Reading]]:
        """The readings that are judged, and the valid ones that are set aside. Each of those counts for one interval.

        A reading is set aside if it is older than its channel's newest valid one, and that arrived less than 5 s ago.
        So backfill beside a live feed is not judged, and a clock that steps back costs 5 s.
        """
        stamp, now, variables = row.time, row.received, self._catalogue.variables
        readings: list[Reading] = []
        set_aside: list[Reading] = []
        before: Pace | None = None
        pace = _NO_PACE
        for name, value in row.raw.items():
            clock = clocks[name]
            lowest, highest = variables[name].range
            valid = value if value is not None and lowest <= value <= highest else None
            if row.refused or (stamp < clock.valid_stamp and abs(now - clock.valid_arrived) < _SET_ASIDE_MS):
                if valid is not None:
                    set_aside.append((name, valid, Pace(stamp, now, clock.pace.interval_ms)))
                continue
            # Variables that have always come together have the same timing, which is worked out once.
            if clock.pace is not before and (before is None or clock.pace != before):
                before, pace = clock.pace, clock.pace.next(stamp, now, row.interval)
            clock.pace = pace
            if valid is not None:
                clock.valid_stamp, clock.valid_arrived = stamp, now
            readings.append((name, valid, pace))
        return readings, set_aside

    def _source(self, row: Row) -> str | None:
        return row.source if row.source in self._channels or len(self._channels) <= _MAX_SOURCES else None
