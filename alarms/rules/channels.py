"""What each channel has sent lately. A channel is one variable from one source. Rules read these facts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import nan
from typing import Any

from alarms.catalogue import Catalogue, Variable
from alarms.durations import NEVER, PROMPT_MS, SILENCE_MS, has_lasted
from alarms.saving import restored, saved
from alarms.timing.pace import Pace
from alarms.timing.readings import Sender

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
    """`value` is its last judged reading, or None if that was not valid. `pace` and `sender` say how it came."""

    __slots__ = ("is_cuff", "is_feed", "name", "pace", "sender", "sensor", "signal", "source", "value", "variable")

    def __init__(self, variable: Variable, source: str | None) -> None:
        self.variable, self.name, self.source = variable, variable.name, source
        self.sensor, self.is_cuff, self.is_feed = sensor_of(variable), variable.block is None, False
        self.value: float | None = None
        self.pace, self.sender, self.signal = Pace(), Sender(), Signal()

    @property
    def patience_ms(self) -> int:
        """How long it may be silent before it is lost: 15 s, or longer if it is sent seldom or in batches."""
        own, senders = self.pace.patience_ms, self.sender.patience_ms
        return own if own > senders else senders

    def is_lost(self, now: int) -> bool:
        return now >= self.signal.lost_at and not self.is_cuff

    def take(self, value: float | None, pace: Pace, sender: Sender, level: float) -> None:
        signal, now, ms = self.signal, pace.arrived, pace.ms
        was_lost = NEVER != signal.lost_at <= now
        self.value, self.pace, self.sender, signal.level = value, pace, sender, level
        self.is_feed = pace.is_feed and not self.is_cuff
        if value is None:
            signal.null_ms += ms
            # Nulls are counted and not timed, so it is not lost between one of them and the next.
            left_ms = max(self.patience_ms - signal.null_ms, PROMPT_MS)
            if has_lasted(signal.null_ms, SILENCE_MS):
                left_ms = min(SILENCE_MS - signal.null_ms, 0)
            # Only a valid reading ends a loss.
            signal.lost_at = min(now + left_ms, signal.lost_at) if was_lost else now + left_ms
            return
        if was_lost:
            # A link that comes back is no unsteady sensor. Only nulls show that the sensor itself had failed.
            signal.working_ms, signal.worked_ms = 0, signal.working_ms if signal.null_ms else UNSTEADY_MS
        else:
            signal.working_ms += ms
        recent = signal.recent
        if recent and value != recent[-1]:
            signal.still_ms, signal.has_changed = ms, True
        else:
            signal.still_ms += ms
        if recent and self.name != "PULSE":
            recent[0] = value
        else:
            recent.append(value)
            del recent[:-_RECENT_PULSES]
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

    __slots__ = ("_by_source", "all", "by_name", "catalogue")

    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        self.by_name: dict[str, list[Channel]] = {}
        self._by_source: dict[str | None, dict[str, Channel]] = {}
        self.all: list[Channel] = []

    def get(self, name: str, source: str | None) -> Channel:
        """The channel of a variable and source, which is made if there is none."""
        try:
            return self._by_source[source][name]
        except KeyError:
            return self._add(name, source)

    def evidence(self, name: str, judged: Channel) -> list[tuple[Channel, float]]:
        """The channels of a variable whose last reading is valid and speaks of the same moment, with that value."""
        return [
            (each, each.value)
            for each in self.by_name.get(name, ())
            if each.value is not None and each.pace.is_evidence_for(judged.pace)
        ]

    def save(self) -> list[Any]:
        return [
            [each.name, each.source, each.value, saved(each.pace), saved(each.sender), saved(each.signal)]
            for each in self.all
        ]

    def restore(self, state: Sequence[Any]) -> None:
        for name, source, value, pace, sender, signal in state:
            if name in self.catalogue.variables:
                channel = self.get(name, source)
                channel.value, channel.pace, channel.sender = value, Pace.restored(pace), Sender(*sender)
                channel.signal, channel.is_feed = restored(Signal, signal), channel.pace.is_feed and not channel.is_cuff

    def _add(self, name: str, source: str | None) -> Channel:
        channel = Channel(self.catalogue[name], source)
        self._by_source.setdefault(source, {})[name] = channel
        self.by_name.setdefault(name, []).append(channel)
        self.by_name = {each: self.by_name[each] for each in self.catalogue.variables if each in self.by_name}
        self.all = [each for own in self.by_name.values() for each in own]
        return channel
