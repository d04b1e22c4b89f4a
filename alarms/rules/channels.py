"""What each channel has sent lately. A channel is one variable from one source. Rules read these facts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import nan
from typing import Any

from alarms.cadence import NEVER, SILENCE_MS, SLOWEST_FEED_MS, has_lasted
from alarms.catalogue import Catalogue, Variable
from alarms.saving import restored, saved
from alarms.timing.readings import Delivery, Reading

# Monitors send these for a channel that is not in use.
UNUSED = (0, -1)
# A sensor that fails again within this time is unsteady.
UNSTEADY_MS = 600_000
# The pulse is followed over this many readings. Of any other variable only the last is needed.
_RECENT_PULSES = 15


@dataclass(slots=True)
class Signal:
    """A channel's past, in counted time. Only `lost_at` and `valid_arrived` are by the server's clock."""

    # The last valid values, and the estimate of the last reading.
    recent: list[float] = field(default_factory=list)
    level: float = nan
    valid_arrived: int = NEVER
    # It is in use from its first valid reading other than 0 or -1, unless staff have retired it since.
    in_use: bool = False
    retired: bool = False
    # When it was lost, or will be if nothing more comes, and for how long it has sent nulls.
    lost_at: int = NEVER
    null_ms: int = 0
    # For how long it has had the same value, and whether it ever had another.
    still_ms: int = 0
    has_changed: bool = False
    # For how long it has worked since it was last lost, and for how long it had worked before that.
    working_ms: int = UNSTEADY_MS
    worked_ms: int = UNSTEADY_MS


class Channel:
    """`last` is its last judged reading, valid or not, and `delivery` says how that came."""

    __slots__ = ("delivery", "is_cuff", "last", "name", "sensor", "signal", "source", "variable")

    def __init__(self, variable: Variable, source: str | None) -> None:
        self.variable, self.name, self.source = variable, variable.name, source
        self.sensor, self.is_cuff = sensor_of(variable), variable.block is None
        self.last, self.delivery, self.signal = Reading(self.name), Delivery(), Signal()

    @property
    def batch_patience_ms(self) -> int:
        """How long its sender may deliver nothing: 15 s, or half as long again as it usually waits."""
        wait = self.delivery.wait_ms
        return max(SILENCE_MS, min(wait * 3 // 2, wait + SILENCE_MS)) if wait else SILENCE_MS

    @property
    def patience_ms(self) -> int:
        """How long it may be silent before it is lost. That is longer for a channel that is sent seldom."""
        interval = min(self.last.interval_ms, SLOWEST_FEED_MS) if self.last.is_feed else self.last.interval_ms
        return max(self.batch_patience_ms, interval * 5 // 2)

    def is_lost(self, now: int) -> bool:
        return now >= self.signal.lost_at and not self.is_cuff

    def take(self, reading: Reading, delivery: Delivery, level: float) -> None:
        signal, value, now = self.signal, reading.value, delivery.arrived
        was_lost = NEVER != signal.lost_at <= now
        self.last, self.delivery, signal.level = reading, delivery, level
        if value is None:
            signal.null_ms += reading.ms
            left_ms = self.patience_ms - signal.null_ms
            if has_lasted(signal.null_ms, SILENCE_MS):
                left_ms = min(SILENCE_MS - signal.null_ms, 0)
            # Only a valid reading ends a loss.
            signal.lost_at = min(now + left_ms, signal.lost_at) if was_lost else now + left_ms
            return
        if was_lost:
            # A link that comes back is no unsteady sensor. Only nulls show that the sensor itself had failed.
            signal.working_ms, signal.worked_ms = 0, signal.working_ms if signal.null_ms else UNSTEADY_MS
        else:
            signal.working_ms += reading.ms
        if signal.recent and value != signal.recent[-1]:
            signal.still_ms, signal.has_changed = 0, True
        signal.still_ms += reading.ms
        signal.recent = [*signal.recent[1 - _RECENT_PULSES :], value] if self.name == "PULSE" else [value]
        signal.null_ms, signal.valid_arrived, signal.lost_at = 0, now, now + self.patience_ms
        if not signal.in_use and value not in UNUSED:
            signal.in_use, signal.retired = True, False

    def expect(self, now: int) -> None:
        """Count its silence from now, as when a standby ends."""
        self.signal.null_ms, self.signal.lost_at = 0, now + self.patience_ms

    def retire(self) -> None:
        self.signal.in_use, self.signal.retired = False, True


def sensor_of(variable: Variable) -> str:
    return variable.sensor or variable.block or variable.name


class Channels:
    """A patient's channels, in the order of the catalogue, so that nothing depends on which came first."""

    __slots__ = ("_all", "_by_key", "by_name", "catalogue")

    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        self.by_name: dict[str, list[Channel]] = {}
        self._by_key: dict[tuple[str, str | None], Channel] = {}
        self._all: list[Channel] = []

    def __iter__(self) -> Iterator[Channel]:
        return iter(self._all)

    def get(self, name: str, source: str | None) -> Channel:
        """The channel of a variable and source, which is made if there is none."""
        channel = self._by_key.get((name, source))
        if channel is None:
            channel = self._by_key[name, source] = Channel(self.catalogue[name], source)
            self.by_name.setdefault(name, []).append(channel)
            self.by_name = {each: self.by_name[each] for each in self.catalogue.variables if each in self.by_name}
            self._all = [each for own in self.by_name.values() for each in own]
        return channel

    def evidence(self, name: str, judged: Channel) -> list[tuple[Channel, float]]:
        """The channels of a variable whose last reading is valid and speaks of the same moment, with that value."""
        return [
            (each, each.last.value)
            for each in self.by_name.get(name, ())
            if each.last.value is not None and each.delivery.is_evidence_for(judged.delivery)
        ]

    def save(self) -> list[Any]:
        return [[each.name, each.source, saved(each.last), list(each.delivery), saved(each.signal)] for each in self]

    def restore(self, state: Sequence[Any]) -> None:
        for name, source, last, delivery, signal in state:
            if name in self.catalogue.variables:
                channel = self.get(name, source)
                channel.last, channel.signal = restored(Reading, last), restored(Signal, signal)
                channel.delivery = Delivery(*delivery)
