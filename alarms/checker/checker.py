"""The checker: it is told all that happens at a bed, in order, and lists the guarantees that were broken."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from alarms.alarm import Alarm, Change, Event, Priority
from alarms.catalogue import STANDARD, Catalogue
from alarms.checker import conduct, deterioration, vigilance
from alarms.checker.bed import NO_LIMITS, Bed, Standby
from alarms.checker.demands import Demand
from alarms.checker.streams import MINUTE, SECOND, STEP_COST, Reading, Stream
from alarms.limits import Limits

Values = Mapping[str, float | None]

_AT_A_READING = (
    deterioration.extreme, deterioration.bounded, deterioration.repeats, deterioration.worse, deterioration.judged,
)  # fmt: skip
_AT_ANY_TIME = (vigilance.lost, vigilance.fault_sounds, vigilance.unjudged, vigilance.watched, vigilance.frozen)
_AT_AN_EVENT = (conduct.heard, conduct.well, conduct.no_false_asystole)
_AT_AN_EVENT_NOT_OF_STAFF = (conduct.one_alarm, conduct.not_cleared_by_loss)


class Sample(NamedTuple):
    """Raw values, named as in the catalogue, with the time that their sender gave them."""

    time: int
    values: Values
    source: str | None = None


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

    Call `observe` for each delivery and each tick. For what staff do, call its own method and then `observe`.

    >>> checker = Checker({"SpO2": Limits(low=90, extreme_low=80)})
    >>> checker.replay([(t, Sample(t, {"SpO2": 75})) for t in range(0, 30_000, 1000)], events=[])
    >>> print(checker.broken[0])
    Guarantee 1, at 10.0 s: SpO2 was beyond its extreme limit for 10 s, with no `low` alarm of high priority or more.
    """

    def __init__(self, limits: Mapping[str, Limits], catalogue: Catalogue = STANDARD) -> None:
        self.broken: list[Broken] = []
        self._bed = Bed(limits, catalogue)
        self._now: int | None = None
        self._pending: list[Demand] = []
        self._found_at: dict[tuple[int, str], int] = {}
        self._staff_acted = False

    def replay(self, arrivals: Iterable[tuple[int, Sample]], events: Sequence[Event]) -> None:
        """Check a stretch of a recording, given each sample with its arrival, and the events that they caused."""
        timed, clock, done = [], self._now or 0, 0
        for event in events:
            clock = max(clock, _time_of(event))
            timed.append((clock, event))
        for now, sample in arrivals:
            while done < len(timed) and timed[done][0] < now:
                self.observe(timed[done][0], events=[timed[done][1]])
                done += 1
            first = done
            while done < len(timed) and timed[done][0] == now:
                done += 1
            self.observe(now, [sample], events[first:done])
        for at, event in timed[done:]:
            self.observe(at, events=[event])

    def observe(
        self,
        now: int,
        samples: Sequence[Sample] = (),
        events: Sequence[Event] = (),
        standbys: Mapping[str, int] | None = None,
        limits: Mapping[str, Limits] | None = None,
        interval: int | None = None,
    ) -> None:
        """Check one moment: the samples that arrived, the events that followed, and what the bed then showed.

        `interval` is how often the samples' sender is known to send.
        """
        bed = self._bed
        self._advance(now)
        for sample in samples:
            self._read(sample, now, interval)
        if len(samples) > 1 and samples[0].values.keys() != samples[-1].values.keys():
            # A variable that drops out of a batch is late, though it came with the rest.
            bed.troubled_at = now
        if standbys is not None:
            self._show_standbys(standbys, now)
        # An alarm counts even if it came and went within one batch.
        self._settle(list(bed.alarms.values()))
        for event in events:
            self._see(event, now)
        if limits is not None:
            self._report(conduct.limits_kept(bed, limits), now)
        self._staff_acted = False

    def set_limits(self, changes: Mapping[str, Values | None], now: int | None = None) -> None:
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
        self._limits_changed(now)

    def set_profile(self, limits: Mapping[str, Limits], now: int) -> None:
        self._act(now)
        self._bed.profile_limits = limits
        self._limits_changed(now)

    def stand_by(self, now: int, variables: Iterable[str] | None = None, seconds: float | None = None) -> None:
        bed = self._bed
        bed.troubled_at = self._act(now)
        expires = now + round((7200 if seconds is None else seconds) * SECOND)
        heard = {each.name for each in bed.all_streams if each.in_use or each.unsure_at is not None}
        names = heard if variables is None else variables
        sensors = {bed.sensor(name) for name in names if bed.catalogue[name].block} | (
            {""} if variables is None else set()
        )
        for sensor in sensors:
            if variables is None and sensor in bed.standbys and not bed.standbys[sensor].whole_bed:
                bed.standbys[sensor].expires = max(expires, bed.standbys[sensor].expires)
            else:
                bed.standbys[sensor] = Standby(now, expires, whole_bed=variables is None)

    def pause(self, seconds: float, now: int) -> None:
        self._advance(now)
        self._bed.paused_until = now + round(seconds * SECOND)

    def acknowledge(self, seen: Alarm, now: int, events: Sequence[Event]) -> None:
        """Check what followed the acknowledgement of an alarm, which its sender knew as `seen`."""
        self._advance(now)
        for event in events:
            unseen = event.alarm.id != seen.id or event.alarm.soundings > seen.soundings
            if event.change is Change.ACKNOWLEDGED and unseen:
                self._report([(4, "An acknowledgement silenced a sounding that its sender had not seen.")], now)

    def _act(self, now: int | None) -> int:
        """Begin a staff action that may end alarms, and so excuses those that were about to be due."""
        if now is not None:
            self._advance(now)
        self._pending, self._staff_acted = [], True
        return self._now or 0

    def _limits_changed(self, now: int) -> None:
        bed = self._bed
        bed.work_out_limits()
        for name in bed.streams:
            bed.regrade(name, now)
        if bed.streams:
            bed.troubled_at = now

    def _advance(self, now: int) -> None:
        """Move the clock on, and hold the board as it has stood to all that fell due before now."""
        bed = self._bed
        if self._now is None:
            bed.admitted_at = now
            bed.limits_set_at = dict.fromkeys(bed.limits_set_at, now)
        elif now <= self._now:
            return
        self._now = now
        timed = [demand for rule in _AT_ANY_TIME for demand in rule(bed, now - 1) if demand.due < now]
        overdue = [demand for demand in self._pending if demand.due < now]
        self._pending = [demand for demand in self._pending if demand.due >= now]
        for demand in overdue + [each for each in timed if not self._met(each, bed.alarms.values())]:
            self._report([(demand.guarantee, demand.sentence)], now, demand.due)

    def _read(self, sample: Sample, now: int, interval: int | None) -> None:
        bed, live = self._bed, []
        for name, value in sample.values.items():
            variable = bed.catalogue[name]
            if value is not None and not variable.range[0] <= value <= variable.range[1]:
                value = None
            if value is None and variable.block is None:
                continue
            stream = bed.stream(name, sample.source)
            if interval and not stream.cuff and stream.last is None:
                stream.patience = max(2 * interval, STEP_COST - SECOND)
            if bed.standbys:
                self._note_return(stream, sample.time, value, now)
            late, before = stream.late(now), stream.last
            if reading := stream.take(sample.time, now, value):
                live.append((stream, reading))
                late |= before is not None and not stream.cuff and stream.skipped(before)
                # Two kinds of row within a second are two unnamed senders.
                late |= before is not None and now - before.arrival < SECOND and stream.company != set(sample.values)
                stream.company = set(sample.values)
            if late or stream.stepped_at == now or stream.shared(now):
                bed.troubled_at = now
        for stream, reading in live:
            self._judge(stream, reading)

    def _judge(self, stream: Stream, reading: Reading) -> None:
        bed, now = self._bed, reading.arrival

        if not (bed.on_standby(stream.name) or stream.shared(now) or bed.unused(stream, now)):
            bed.grade(stream.name, reading)
            stream.in_use |= reading.side is not None and not reading.doubted
        # A pulse beyond the heart rate's limits is not a well patient's, whether or not it must ring.
        side = reading.side or (stream.name == "PULSE" and reading.value and bed.beyond("HR", reading.value, now)[0])
        blank = reading.value is None and (stream.in_use or not any(each.in_use for each in bed.all_streams))
        if side or blank or reading.doubted:
            bed.troubled_at = now
        # A heart rate that has only ever been 0, beside a pulse, is a channel that is not in use.
        unused = stream.name == "HR" and reading.doubted and not any(each.value for each in stream.readings)
        if reading.side and not unused and not bed.spoken_for(stream, now):
            self._pending += [demand for rule in _AT_A_READING for demand in rule(bed, stream, reading)]

    def _note_return(self, stream: Stream, stamp: int, value: float | None, now: int) -> None:
        """Mark the standbys that a reading ends: it breaks a silence, or it is valid well after the 2 minutes."""
        bed, sensor = self._bed, self._bed.sensor(stream.name)
        if stream.cuff or stream.last is None or stamp <= stream.last.stamp:
            return
        heard = {each: max(each.last.arrival, each.unsure_at or 0) for each in bed.all_streams if each.last}
        silent = all(each.cuff or now > at + 15 * SECOND + 3 * each.interval for each, at in heard.items())
        with_bed = sensor not in bed.standbys or bed.standbys[sensor].whole_bed
        for name, standby in bed.standbys.items():
            working = name in (sensor, "" if with_bed else sensor) and value and now > standby.set_at + 2 * MINUTE
            if standby.over is None and (working or (silent and standby.whole_bed)):
                standby.over = now + STEP_COST + 2 * stream.interval

    def _show_standbys(self, standbys: Mapping[str, int], now: int) -> None:
        bed = self._bed
        for sensor in {*bed.standbys_shown, *standbys}:
            bed.resumed_at[sensor] = bed.troubled_at = now
        bed.standbys_shown = dict(standbys)
        self._report(conduct.standby_shown(bed, now), now)
        for sensor, standby in bed.standbys.items():
            if now >= standby.expires and not standby.whole_bed:
                bed.retire(sensor)
        bed.standbys = {sensor: standby for sensor, standby in bed.standbys.items() if sensor in standbys}
        if self._staff_acted:
            for stream in bed.all_streams:
                if bed.on_standby(stream.name):
                    for reading in stream.readings:
                        reading.side, reading.extreme = None, False

    def _see(self, event: Event, now: int) -> None:
        bed, alarm = self._bed, event.alarm
        for rule in _AT_AN_EVENT if self._staff_acted else (*_AT_AN_EVENT, *_AT_AN_EVENT_NOT_OF_STAFF):
            self._report(rule(bed, event, now), now)
        if alarm.cleared_at is not None:
            if bed.alarms.pop(alarm.id, None):
                for priority in list(Priority)[: alarm.priority.rank + 1]:
                    bed.ended_at[alarm.variable, alarm.condition, priority] = now
            bed.soundings.pop(alarm.id, None)
            return
        bed.alarms[alarm.id] = alarm
        if event.change in (Change.RAISED, Change.ESCALATED):
            bed.soundings[alarm.id] = (alarm, now)
        self._settle([alarm])

    def _settle(self, alarms: list[Alarm]) -> None:
        if self._pending:
            self._pending = [demand for demand in self._pending if not self._met(demand, alarms)]

    def _met(self, demand: Demand, alarms: Iterable[Alarm]) -> bool:
        return any(demand.met_by(alarm, self._bed.soundings[alarm.id][1]) for alarm in alarms)

    def _report(self, findings: Iterable[tuple[int, str]], now: int, at: int | None = None) -> None:
        for finding in findings:
            if finding not in self._found_at or now - self._found_at[finding] > 2 * MINUTE:
                self.broken.append(Broken(finding[0], now if at is None else at, finding[1]))
            self._found_at[finding] = now


def _time_of(event: Event) -> int:
    alarm = event.alarm
    return alarm.cleared_at or alarm.sounded_at or alarm.raised_at
