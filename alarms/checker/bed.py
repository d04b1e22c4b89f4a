"""What the checker knows of a bed: its channels, its limits, what staff have done, and the alarms that are on."""

from collections.abc import Mapping
from dataclasses import asdict
from itertools import islice
from typing import NamedTuple

from alarms.alarm import Alarm, Condition, Priority
from alarms.catalogue import Catalogue
from alarms.checker.channels import SECOND, Channel, Reading, in_all
from alarms.limits import Limits

Fields = dict[str, float | None]
NO_LIMITS: Fields = asdict(Limits())
LINE = ("ABP_S", "ABP_M", "ABP_D")
# Each limit, the direction in which a value passes it, and what `beyond` then says.
_FIELDS = (
    ("extreme_low", -1, (Condition.LOW, True)),
    ("low", -1, (Condition.LOW, False)),
    ("extreme_high", 1, (Condition.HIGH, True)),
    ("high", 1, (Condition.HIGH, False)),
)


class Standby(NamedTuple):
    set_at: int
    expires: int


class Sounding(NamedTuple):
    """An alarm as it was when it last sounded, and the number of the sample at which that was."""

    alarm: Alarm
    number: int


class Bed:
    def __init__(self, limits: Mapping[str, Limits], catalogue: Catalogue) -> None:
        self.catalogue, self.profile_limits = catalogue, limits
        self._sensors = {each.name: each.sensor or each.block or each.name for each in catalogue}
        self.channels: dict[tuple[str, str | None], Channel] = {}
        self.staff_limits: dict[str, Fields] = {}
        self.limits_set_at: dict[str, int] = {}
        self.limits: dict[str, Fields] = {}
        # By sensor. The key "" stands for the whole bed.
        self.standbys: dict[str, Standby] = {}
        self.paused_until = 0
        self.admitted_at: int | None = None
        # How many samples have come.
        self.number = 0
        self.alarms: dict[str, Alarm] = {}
        self.soundings: dict[str, Sounding] = {}
        # The last sample at which an alarm of at least this priority was on, by variable and condition.
        self.on_until: dict[tuple[str | None, Condition, Priority], int] = {}
        self.work_out_limits()

    def channel(self, name: str, source: str | None) -> Channel:
        if (name, source) not in self.channels:
            variable = self.catalogue[name]
            self.channels[name, source] = Channel(name, source, variable, is_cuff=variable.block is None)
        return self.channels[name, source]

    def channels_of(self, name: str | None) -> list[Channel]:
        return [channel for channel in self.channels.values() if channel.name == name]

    def sensor(self, name: str) -> str:
        return self._sensors[name]

    def variables_beside(self, name: str) -> list[str]:
        """The variables of the same sensor, this one included."""
        own = self._sensors[name]
        return [each for each, sensor in self._sensors.items() if sensor == own]

    def on_standby(self, name: str) -> bool:
        return bool(self.standbys) and ("" in self.standbys or self.sensor(name) in self.standbys)

    def has_limits(self, name: str) -> bool:
        return self.limits.get(name, NO_LIMITS) != NO_LIMITS

    def alarm(self, variable: str | None, condition: Condition | None) -> Alarm | None:
        """The alarm that is on for this condition."""
        on = (each for each in self.alarms.values() if (each.variable, each.condition) == (variable, condition))
        return next(on, None)

    def work_out_limits(self) -> None:
        """Lay the staff's fields over the profile. An extreme limit is never inside the ordinary one."""
        self.limits = {}
        for name in {*self.profile_limits, *self.staff_limits}:
            fields = asdict(self.profile_limits.get(name, Limits())) | self.staff_limits.get(name, {})
            for side, outer in (("low", min), ("high", max)):
                ordinary, extreme = fields[side], fields[f"extreme_{side}"]
                if ordinary is not None and extreme is not None:
                    fields[f"extreme_{side}"] = outer(ordinary, extreme)
            self.limits[name] = fields

    def beyond(self, name: str, value: float) -> tuple[Condition | None, bool]:
        """The limit that a value is beyond, if any, and whether it is beyond the extreme one."""
        if (name, value) == ("HR", 0):
            return Condition.LOW, True
        limits = self.limits.get(name, NO_LIMITS)
        for field, sign, verdict in _FIELDS:
            if (limit := limits[field]) is not None and sign * (value - limit) > 0:
                return verdict
        return None, False

    def evidence(self, name: str, reading: Reading) -> list[Channel]:
        """The channels of a variable whose last reading is valid, and arrived and is stamped within 3 s of this one."""
        return [
            channel
            for channel in self.channels_of(name)
            if (other := channel.last) and other.value is not None
            if abs(other.arrival - reading.arrival) <= 3 * SECOND and abs(other.stamp - reading.stamp) <= 3 * SECOND
        ]

    def values_beside(self, name: str, reading: Reading) -> list[float]:
        return [_value(channel) for channel in self.evidence(name, reading)]

    def grade(self, name: str, reading: Reading) -> None:
        """Fill in how bad a valid reading is, and what the other sensors say of it."""
        value = reading.value or 0
        reading.side, reading.extreme = self.beyond(name, value)
        if name == "PULSE" and not reading.side:
            # With no heart rate, the pulse has its limits. It keeps them until an alarm on them has ended.
            side, extreme = self.beyond("HR", value)
            stands_in = side and (self.alarm(name, side) or not any(self.values_beside("HR", reading)))
            if stands_in and not (self.staff_limits.get(name, {}).keys() & {side, f"extreme_{side}"}):
                reading.side, reading.extreme = side, extreme
        elif name == "HR" and value == 0:
            reading.lowered = self._has_sound_line(reading)
            reading.has_pulse = reading.lowered or bool(self.values_beside("PULSE", reading))
        elif name == "RESP" and value == 0:
            reading.lowered = any(not self.beyond("SpO2", each)[0] for each in self.values_beside("SpO2", reading))
        elif name == "ABP_S" and value > 220:
            reading.pulsatile = all(value - each >= 20 for each in self.values_beside("ABP_D", reading))

    def regrade(self, channel: Channel) -> None:
        """After a change of limits, a past reading counts only as far as it is beyond both the old and the new."""
        for reading in (*channel.valid, *channel.set_aside):
            if reading.side:
                side, extreme = self.beyond(channel.name, reading.value or 0)
                if channel.name == "PULSE" and not side:
                    side, extreme = self.beyond("HR", reading.value or 0)
                reading.extreme &= extreme and side is reading.side
                reading.side = side if side is reading.side else None

    def _has_sound_line(self, reading: Reading) -> bool:
        """A systolic of at least the profile's low limit, 20 above the diastolic, and a change in the last 5 s."""
        low = self.profile_limits.get("ABP_S", Limits()).low
        for source in {channel.source for channel in self.evidence("ABP_S", reading)}:
            line = {name: each for name in LINE for each in self.evidence(name, reading) if each.source == source}
            if low is not None and "ABP_D" in line:
                systolic, diastolic = _value(line["ABP_S"]), _value(line["ABP_D"])
                if systolic >= low and systolic - diastolic >= 20 and any(map(_has_changed, line.values())):
                    return True
        return False


def _value(channel: Channel) -> float:
    return (channel.last and channel.last.value) or 0


def _has_changed(channel: Channel) -> bool:
    """Whether a reading of the last 5 s differed from the one before it."""
    last = channel.last
    since = channel.same_for - (last.counts if last else 0)
    return since <= 5 * SECOND and channel.same_for < in_all(islice(channel.valid, 20))
