"""What the checker knows of a bed: its streams, its limits, what staff have done, and the alarms that are on."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass

from alarms.alarm import Alarm, Condition, Priority
from alarms.catalogue import Catalogue
from alarms.checker.streams import SECOND, Reading, Stream
from alarms.limits import Limits

Fields = dict[str, float | None]
NO_LIMITS: Fields = asdict(Limits())
# The least difference between systole and diastole that counts as a pulse, and the most that a faulty line shows.
PULSATILE, DAMPED = 10, 20


@dataclass(slots=True)
class Standby:
    """A standby of one sensor that staff asked for. From `over`, the return of its readings has ended it."""

    set_at: int
    expires: int
    whole_bed: bool
    over: int | None = None


class Bed:
    def __init__(self, limits: Mapping[str, Limits], catalogue: Catalogue) -> None:
        self.catalogue, self.profile_limits = catalogue, limits
        self._sensors: dict[str, tuple[str, ...]] = {}
        for name in catalogue.variables:
            self._sensors[self.sensor(name)] = (*self._sensors.get(self.sensor(name), ()), name)
        self.streams: dict[str, dict[str | None, Stream]] = {}
        self.all_streams: list[Stream] = []
        self.staff_limits: dict[str, Fields] = {}
        self.limits_set_at: dict[str, int] = {}
        self.limits: dict[str, Fields] = {}
        self.standbys: dict[str, Standby] = {}
        self.standbys_shown: Mapping[str, int] = {}
        # When each sensor was last on standby. The key "" stands for the whole bed.
        self.resumed_at: dict[str, int] = {}
        self.paused_until = 0
        self.admitted_at: int | None = None
        self.troubled_at: int | None = None
        self.alarms: dict[str, Alarm] = {}
        # Each alarm that is on, as it was when it last sounded, and the time of that.
        self.soundings: dict[str, tuple[Alarm, int]] = {}
        # When an alarm of at least this priority last ended, by variable and condition.
        self.ended_at: dict[tuple[str | None, Condition | None, Priority], int] = {}
        self.work_out_limits()

    def stream(self, name: str, source: str | None) -> Stream:
        if name not in self.streams or source not in self.streams[name]:
            self.all_streams.append(Stream(self.catalogue[name], source))
            self.streams.setdefault(name, {})[source] = self.all_streams[-1]
        return self.streams[name][source]

    def sensor(self, name: str) -> str:
        return self.catalogue[name].sensor or name

    def same_sensor(self, name: str) -> tuple[str, ...]:
        """The variables that are lost together with this one."""
        return self._sensors[self.sensor(name)]

    def on_standby(self, name: str) -> bool:
        shown = self.standbys_shown
        return bool(shown) and ("" in shown or self.sensor(name) in shown)

    def retire(self, sensor: str) -> None:
        """A sensor whose standby expires with all its limits off is gone for good, as staff have said so twice."""
        streams = [each for each in self.all_streams if self.sensor(each.name) == sensor]
        if all(self.limits.get(each.name, NO_LIMITS) == NO_LIMITS for each in streams):
            for stream in streams:
                stream.in_use = False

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

    def fresh(self, name: str, now: int) -> list[float]:
        """The variable's present value from each source that has one."""
        return [value for each in self.streams.get(name, {}).values() if (value := each.fresh(now)) is not None]

    def witnessed(self, name: str, now: int) -> list[float]:
        """Those, and the strays of the last moments, which the pipeline may rightly have judged."""
        unsure = (each for each in self.streams.get(name, {}).values() if each.strays and each.unsure_at)
        strays = (each.unsure_value for each in unsure if now - (each.unsure_at or 0) <= 10 * SECOND)
        return [*self.fresh(name, now), *(value for value in strays if value is not None)]

    def pulse_pressure(self, now: int) -> float:
        systolic, diastolic = self.witnessed("ABP_S", now), self.witnessed("ABP_D", now)
        return max(systolic) - min(diastolic) if systolic and diastolic else 0

    def heart_rate_absent(self, now: int) -> bool:
        streams = self.streams.get("HR", {}).values()
        if any(each.on_trial(now) for each in streams):
            return False
        return not any(each.last and each.last.value and now < each.missed_by() for each in streams)

    def unused(self, stream: Stream, now: int) -> bool:
        """Whether a RESP that has only ever been 0 may be unused: there is an oximeter, and it is not low."""
        if stream.name != "RESP" or stream.in_use or not any(x.in_use for x in self.streams.get("SpO2", {}).values()):
            return False
        return not any(self.beyond("SpO2", each, now)[0] for each in self.fresh("SpO2", now))

    def spoken_for(self, stream: Stream, now: int) -> bool:
        """Whether a reading beyond its limit counts, but need not ring at this moment.

        That is so of a pulse that stands in while the ECG has only just counted beats, and of a row that shares a
        variable with a second unnamed sender while `unjudged` says so.
        """
        if stream.name == "PULSE" and "PULSE" not in self.staff_limits:
            for heart in self.streams.get("HR", {}).values():
                last = heart.last_valid
                if last and last.value and now - last.arrival <= 3 * SECOND:
                    return True
        unjudged = any(each.condition is Condition.UNJUDGED for each in self.alarms.values())
        return unjudged and any(each.source == stream.source and each.shared(now) for each in self.all_streams)

    def beyond(self, name: str, value: float, now: int) -> tuple[Condition | None, bool]:
        """The limit that a value is beyond, if any, and whether it is beyond the extreme one."""
        limits = self.limits.get(name, NO_LIMITS)
        if name == "PULSE" and self.heart_rate_absent(now):
            heart = self.limits.get("HR", NO_LIMITS)
            limits = limits | {
                field: heart[field]
                for side in ("low", "high")
                if limits[side] is None and limits[f"extreme_{side}"] is None
                for field in (side, f"extreme_{side}")
            }
        if (limit := limits["extreme_low"]) is not None and value < limit:
            return Condition.LOW, True
        if (limit := limits["extreme_high"]) is not None and value > limit:
            return Condition.HIGH, True
        if (limit := limits["low"]) is not None and value < limit:
            return Condition.LOW, False
        if (limit := limits["high"]) is not None and value > limit:
            return Condition.HIGH, False
        return None, False

    def grade(self, name: str, reading: Reading) -> None:
        """Fill in how bad a new reading is, and what the other sensors say of it."""
        value, now = reading.value, reading.arrival
        if value is None:
            return
        reading.side, reading.extreme = self.beyond(name, value, now)
        if name == "HR" and value == 0:
            reading.doubted = bool(self.witnessed("PULSE", now)) or self.pulse_pressure(now) >= PULSATILE
            if not reading.doubted:
                reading.side, reading.extreme = Condition.LOW, True
        elif name == "HR" and reading.side is Condition.LOW:
            reading.doubted = any(pulse > value + 10 for pulse in self.fresh("PULSE", now))
        elif name.startswith("ABP") and reading.side:
            reading.pulsatile = self.pulse_pressure(now) >= PULSATILE
            reading.doubted = bool(self.fresh("PULSE", now)) and self.pulse_pressure(now) < DAMPED
        elif name == "RESP" and value == 0:
            reading.doubted = any(not self.beyond("SpO2", each, now)[0] for each in self.fresh("SpO2", now))

    def regrade(self, name: str, now: int) -> None:
        """After a change of limits, a past reading counts only as far as it is beyond both the old and the new."""
        for stream in self.streams.get(name, {}).values():
            for reading in stream.readings:
                if reading.side and reading.value is not None and (name, reading.value) != ("HR", 0):
                    side, extreme = self.beyond(name, reading.value, now)
                    reading.extreme &= extreme and side is reading.side
                    reading.side = side if side is reading.side else None
