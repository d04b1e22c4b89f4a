"""The checker: it is told all that happens at a bed, in order, and lists the guarantees that were broken."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from alarms.alarm import Alarm, Change, Event, Priority
from alarms.catalogue import STANDARD, Catalogue
from alarms.checker import deterioration, missing_readings, prohibitions
from alarms.checker.bed import NO_LIMITS, Bed, Sounding, Standby
from alarms.checker.channels import MINUTE, SECOND, UNUSED, Channel, Reading, Sample
from alarms.checker.demands import Demand
from alarms.limits import Limits

_AT_A_JUDGED_READING = (deterioration.extreme, deterioration.bounded, deterioration.repeats, deterioration.worse)
_AT_ANY_TIME = (missing_readings.lost, missing_readings.watched, missing_readings.frozen)
_AT_ANY_EVENT = (prohibitions.heard, prohibitions.well)
_UNLESS_STAFF_ACTED = (prohibitions.one_alarm, prohibitions.kept)
# Enough samples to know any resend by, without a long recording filling the memory.
_REMEMBERED = 4000


@dataclass(frozen=True, slots=True)
class Broken:
    """A guarantee that was broken, by the server's clock."""

    guarantee: int
    at: int
    sentence: str

    def __str__(self) -> str:
        return f"Guarantee {self.guarantee}, at {self.at / 1000:.1f} s: {self.sentence}"


class Checker:
    """`broken` lists what has been found so far. A fault that goes on is listed once.

    Call `observe` for each sample and each tick. For what staff do, call its own method and then `observe`.

    >>> checker = Checker({"SpO2": Limits(low=90, extreme_low=80)})
    >>> for time in range(0, 30_000, 1000):
    ...     checker.observe(time, Sample(time, {"SpO2": 75}), events=[])
    >>> print(checker.broken[0])
    Guarantee 1, at 9.0 s: SpO2 was beyond its extreme limit for 10 s, with no `low` alarm of high priority or more.
    """

    def __init__(self, limits: Mapping[str, Limits], catalogue: Catalogue = STANDARD) -> None:
        self.broken: list[Broken] = []
        self._bed = Bed(limits, catalogue)
        self._now: int | None = None
        self._seen: dict[object, None] = {}
        self._found_at: dict[tuple[int, str], int] = {}
        self._staff_acted = False

    def observe(
        self,
        now: int,
        sample: Sample | None = None,
        events: Sequence[Event] = (),
        standbys: Mapping[str, int] | None = None,
        limits: Mapping[str, Limits] | None = None,
    ) -> None:
        """Check one moment: the sample that arrived, the events that followed, and what the bed then showed."""
        bed = self._bed
        self._advance(now)
        demands = self._read(sample, now) if sample else []
        for event in events:
            self._see(event, now)
        self._demand(demands, now)
        for alarm in bed.alarms.values():
            for priority in list(Priority)[: alarm.priority.rank + 1]:
                bed.on_until[alarm.variable, alarm.condition, priority] = bed.number
        if standbys is not None:
            self._report(prohibitions.standby_shown(bed, standbys), now)
        if limits is not None:
            self._report(prohibitions.limits_kept(bed, limits), now)
        self._staff_acted = False

    def set_limits(self, changes: Mapping[str, Mapping[str, float | None] | None], now: int | None = None) -> None:
        bed, now = self._bed, self._act(now)
        for name, fields in changes.items():
            staff = bed.staff_limits.setdefault(name, {})
            for side in ("low", "high"):
                # A limit that was off, and is turned on again, has the profile's extreme back.
                was_off = staff.get(side, 0) is None and staff.get(f"extreme_{side}", 0) is None
                if was_off and fields and fields.get(side) is not None:
                    del staff[f"extreme_{side}"]
            staff.update(NO_LIMITS if fields is None else fields)
            bed.limits_set_at[name] = now
        self._limits_changed()

    def set_profile(self, limits: Mapping[str, Limits], now: int) -> None:
        self._act(now)
        self._bed.profile_limits = limits
        self._limits_changed()

    def stand_by(self, now: int, variables: Iterable[str] | None = None, seconds: float | None = None) -> None:
        self._act(now)
        standby = Standby(now, now + round((7200 if seconds is None else seconds) * SECOND))
        for sensor in [""] if variables is None else map(self._bed.sensor, variables):
            self._bed.standbys[sensor] = standby

    def end_standby(self, now: int) -> None:
        self._act(now)
        self._end_standbys(list(self._bed.standbys), now)

    def pause(self, seconds: float, now: int) -> None:
        self._advance(now)
        self._bed.paused_until = now + round(seconds * SECOND)

    def acknowledge(self, seen: Alarm, now: int, events: Sequence[Event]) -> None:
        """Check what followed the acknowledgement of an alarm, which its sender knew as `seen`."""
        for event in events:
            unseen = event.alarm.id != seen.id or event.alarm.soundings > seen.soundings
            if event.change is Change.ACKNOWLEDGED and unseen:
                self._report([(4, "An acknowledgement silenced a sounding that its sender had not seen.")], now)

    def _act(self, now: int | None) -> int:
        """Begin a staff action, which may end alarms."""
        if now is not None:
            self._advance(now)
        self._staff_acted = True
        return self._now or 0

    def _limits_changed(self) -> None:
        self._bed.work_out_limits()
        for channel in self._bed.channels.values():
            self._bed.regrade(channel)

    def _advance(self, now: int) -> None:
        """Move the clock on, and hold the alarms as they have stood to all that fell due before now."""
        bed = self._bed
        if self._now is None:
            bed.admitted_at = now
            bed.limits_set_at = dict.fromkeys(bed.limits_set_at, now)
        elif now > self._now:
            self._demand([demand for rule in _AT_ANY_TIME for demand in rule(bed, now - 1)], now)
        self._now = now
        self._end_standbys([sensor for sensor, standby in bed.standbys.items() if now >= standby.expires], now)

    def _read(self, sample: Sample, now: int) -> list[Demand]:
        """Take a sample by the rules of time, and return what its readings demand."""
        bed, judged, demands = self._bed, [], list[Demand]()
        bed.number += 1
        if not self._is_new(sample) or sample.history:
            return []
        taken, device = sample.time if sample.taken is None else sample.taken, sample.device or sample.source
        for name, value in sample.values.items():
            channel = bed.channel(name, sample.source)
            lowest, highest = channel.variable.range
            valid = value is not None and lowest <= value <= highest
            reading = Reading(value if valid else None, sample.time, now, taken, device, bed.number)
            channel.note_arrival(reading)
            if not channel.must_set_aside(reading):
                if bed.standbys:
                    self._note_return(channel, reading)
                channel.judge(reading, sample.interval)
                if valid:
                    channel.valid.appendleft(reading)
                    judged.append((channel, reading))
            elif reading.value is not None:
                reading.counts = channel.usual
                reading.side, reading.extreme = bed.beyond(name, reading.value)
                channel.set_aside.appendleft(reading)
                demands += deterioration.reported(bed, channel, reading)
                demands += deterioration.heard_somehow(bed, channel, reading)
        for channel, reading in judged:
            bed.grade(channel.name, reading)
            if reading.has_pulse and bed.on_standby(channel.name):
                # On standby, HR 0 is not judged while there is a pulse.
                channel.valid.popleft()
            elif reading.side or reading.pulsatile or reading.value == 0:
                rules = (*_AT_A_JUDGED_READING, deterioration.heard_somehow)
                demands += [demand for rule in rules for demand in rule(bed, channel, reading)]
        return demands

    def _is_new(self, sample: Sample) -> bool:
        key = (sample.source, sample.time, frozenset(sample.values.items()))
        if key in self._seen:
            return False
        self._seen[key] = None
        if len(self._seen) > _REMEMBERED:
            del self._seen[next(iter(self._seen))]
        return True

    def _note_return(self, channel: Channel, reading: Reading) -> None:
        """End the standbys that a reading ends: it is not 0 and the notice is over, or its feed returns."""
        bed, now = self._bed, reading.arrival
        for sensor in ("", bed.sensor(channel.name)):
            if (standby := bed.standbys.get(sensor)) and not channel.is_cuff:
                working = reading.value not in (None, *UNUSED) and now - standby.set_at > 2 * MINUTE
                silent = now - channel.last.arrival if channel.last and channel.is_feed else 0
                if working or silent > max(2 * MINUTE, channel.patience):
                    self._end_standbys([sensor], now)

    def _end_standbys(self, sensors: Sequence[str], now: int) -> None:
        """From now on, their silence counts."""
        bed = self._bed
        for sensor in sensors:
            del bed.standbys[sensor]
            for channel in bed.channels.values():
                if sensor in ("", bed.sensor(channel.name)):
                    channel.silent_since, channel.null_for = now, 0

    def _see(self, event: Event, now: int) -> None:
        bed, alarm = self._bed, event.alarm
        for rule in [*_AT_ANY_EVENT, *([] if self._staff_acted else _UNLESS_STAFF_ACTED)]:
            self._report(rule(bed, event, now), now)
        if alarm.cleared_at is not None:
            bed.alarms.pop(alarm.id, None)
            bed.soundings.pop(alarm.id, None)
            return
        bed.alarms[alarm.id] = alarm
        if event.change in (Change.RAISED, Change.ESCALATED):
            bed.soundings[alarm.id] = Sounding(alarm, bed.number)

    def _demand(self, demands: Iterable[Demand], now: int) -> None:
        self._report([(each.guarantee, each.sentence) for each in demands if not each.is_met(self._bed)], now)

    def _report(self, findings: Iterable[tuple[int, str]], now: int) -> None:
        for finding in findings:
            if finding not in self._found_at or now - self._found_at[finding] > 2 * MINUTE:
                self.broken.append(Broken(finding[0], now, finding[1]))
            self._found_at[finding] = now
