"""The guarantees that forbid something: each function yields a guarantee's number and a sentence for what it finds."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import pairwise

from alarms.alarm import Alarm, Change, Condition, Event, Priority
from alarms.checker.bed import NO_LIMITS, PULSATILE, Bed
from alarms.checker.deterioration import in_all, within
from alarms.checker.streams import MEMORY, MINUTE, SECOND, SLOWEST, Stream
from alarms.checker.vigilance import still_feeds
from alarms.limits import Limits

Findings = Iterator[tuple[int, str]]
_LIMIT = (Condition.LOW, Condition.HIGH)
_TECHNICAL = (
    Condition.NO_SIGNAL, Condition.SENSOR_FAULT, Condition.DISCONNECT, Condition.DATA_DELAYED, Condition.FROZEN,
    Condition.UNJUDGED,
)  # fmt: skip


def one_alarm(bed: Bed, event: Event, now: int) -> Findings:
    """3: a pattern is one alarm for as long as it lasts, so it does not clear between one dip and the next."""
    alarm = event.alarm
    if event.change is Change.CLEARED and alarm.condition in _LIMIT and alarm.variable != "PULSE":
        for stream in _streams(bed, alarm):
            if stream.readings and not stream.cuff and stream.fresh(now) is not None:
                # Its sender's clock may or may not have been moved to its arrival.
                ends = (now, stream.readings[-1].stamp)
                if all(_in_a_pattern(stream, alarm, now, end - (alarm.cleared_at or now)) for end in ends):
                    yield 3, f"The alarm on {alarm.variable} cleared in the middle of a pattern."


def heard(bed: Bed, event: Event, now: int) -> Findings:
    """4: an alarm sounds unacknowledged and with the present value. A pause holds it back, unless it is high."""
    alarm = event.alarm
    if event.change not in (Change.RAISED, Change.ESCALATED):
        return
    if alarm.acknowledged_by is not None:
        yield 4, f"The alarm on {alarm.variable} sounded already acknowledged."
    if alarm.paused_until is not None and (alarm.priority is Priority.HIGH or bed.paused_until < now):
        yield 4, f"The {alarm.priority} alarm on {alarm.variable} sounded paused."
    streams = _streams(bed, alarm)
    if alarm.condition in _LIMIT and all(map(_settled, streams)):
        present = {each.last_valid.value for each in streams if each.last_valid}
        present |= {reading.value for each in streams for reading in each.readings if reading.arrival == now}
        if alarm.value not in present:
            yield 4, f"The alarm on {alarm.variable} sounded with {alarm.value}, which was not its present value."


def not_cleared_by_loss(bed: Bed, event: Event, now: int) -> Findings:
    """5: a lost signal clears no alarm."""
    alarm = event.alarm
    if event.change is not Change.CLEARED or alarm.condition not in _LIMIT or alarm.variable is None:
        return
    names = ("PULSE", "HR") if alarm.variable in ("PULSE", "HR") else (alarm.variable,)
    streams = [each for name in names for each in bed.streams.get(name, {}).values()]
    valid = any(each.last_valid and each.last_valid.arrival == now for each in streams)
    if not valid and all(map(_settled, streams)) and not bed.on_standby(alarm.variable):
        yield 5, f"The alarm on {alarm.variable} cleared with no valid reading."


def well(bed: Bed, event: Event, now: int) -> Findings:
    """9: a patient is quiet whose live readings have, for 10 minutes, been on time, valid and inside their limits."""
    alarm = event.alarm
    if event.change not in (Change.RAISED, Change.ESCALATED) or alarm.condition not in (*_LIMIT, *_TECHNICAL):
        return
    streams = [each for each in bed.all_streams if each.in_use]
    troubled = bed.troubled_at is not None and now - bed.troubled_at <= MEMORY
    if troubled or not streams or any(each.late(now) or (each.strays and each.unheard) for each in streams):
        return
    feeds = [each for each in streams if not each.cuff]
    excused = {
        Condition.NO_SIGNAL: not bed.staff_limits.keys() <= {each.name for each in streams}
        or _may_be_lost(bed, feeds, alarm.priority, now),
        # Only a sender that is on time shows that another has a slow clock, and is not delayed.
        Condition.DATA_DELAYED: not any(_on_time(each, now) for each in feeds),
        Condition.FROZEN: any(any(still_feeds(bed, now, 4 * MINUTE, as_one)) for as_one in (False, True)),
    }
    if not excused.get(alarm.condition):
        yield 9, f"A well patient had a {alarm.priority} `{alarm.condition}` alarm on {alarm.variable or 'the feed'}."


def no_false_asystole(bed: Bed, event: Event, now: int) -> Findings:
    """9: HR 0 is no asystole while another sensor shows a circulation, whatever that sensor's clock says."""
    alarm = event.alarm
    if event.change is Change.RAISED and (alarm.variable, alarm.condition, alarm.value) == ("HR", Condition.LOW, 0):
        low = [each for stream in _streams(bed, alarm) for each in stream.readings if each.side]
        witnesses = [each for each in bed.all_streams if each.name in ("HR", "PULSE", "ABP_S", "ABP_D")]
        prompt = all(
            each.interval <= 2 * SECOND and _settled(each) and not bed.on_standby(each.name) for each in witnesses
        )
        circulating = bed.fresh("PULSE", now) or bed.pulse_pressure(now) >= PULSATILE
        if low and prompt and circulating and all(each.value == 0 and each.doubted for each in low):
            yield 9, "HR 0 rang as asystole while another sensor showed a circulation."


def standby_shown(bed: Bed, now: int) -> Findings:
    """7: a standby is shown, lasts through a disconnection 2 minutes later, and ends on a return or at its expiry."""
    for sensor, standby in bed.standbys.items():
        if not {"", sensor} & bed.standbys_shown.keys() and standby.over is None and now < standby.expires:
            streams = [each for each in bed.all_streams if standby.whole_bed or bed.sensor(each.name) == sensor]
            if now == standby.set_at or not any(_worked_since(each, standby.set_at) for each in streams):
                yield 7, f"The standby of {sensor or 'the bed'} was not on show."
    for sensor in bed.standbys_shown:
        asked = bed.standbys.get(sensor)
        if asked is None or now > asked.expires:
            yield 7, f"{sensor or 'The bed'} was on a standby that had expired, or that nobody had set."
        elif asked.over is not None and now >= asked.over:
            yield 7, f"{sensor or 'The bed'} stayed on standby though its readings had returned."


def limits_kept(bed: Bed, in_force: Mapping[str, Limits]) -> Findings:
    """8: no limit is looser than the staff's fields laid over the profile."""
    for name, limits in bed.limits.items():
        shown = asdict(in_force[name]) if name in in_force else NO_LIMITS
        for field, limit in limits.items():
            actual, sign = shown[field], 1 if field.endswith("low") else -1
            if limit is not None and (actual is None or sign * actual < sign * limit):
                yield 8, f"{name} {field} was {actual}, where the profile and staff had made it {limit:g}."


def _in_a_pattern(stream: Stream, alarm: Alarm, now: int, later: int) -> bool:
    """Whether the next dip was not yet overdue when an alarm cleared, with `later` of a batch still to be judged."""
    recent = within(stream, 5 * MINUTE)
    recent = [each for each in recent if each.arrival < now or recent[0].at - each.at >= later] or recent
    beyond = [each for each in recent if each.side is alarm.condition and not each.doubted]
    rests = [newer.at - older.at for newer, older in pairwise(beyond)]
    rests = [rest for rest in rests if rest > 2 * max(recent[0].lasts, SECOND)]
    known = in_all([each for each in beyond if each.arrival < now])
    return known >= MINUTE and len(rests) > 1 and recent[0].at - beyond[0].at < min(rests)


def _streams(bed: Bed, alarm: Alarm) -> list[Stream]:
    return list(bed.streams.get(alarm.variable or "", {}).values())


def _may_be_lost(bed: Bed, streams: list[Stream], priority: Priority, now: int) -> bool:
    """Whether a `no_signal` is fair, though no stream has fallen behind a pace that it had shown."""
    silences = {each: now - each.readings[-1].arrival for each in streams}
    if all(silence > SLOWEST for silence in silences.values()):
        return True
    for stream in (each for each in streams if not each.arrival_gaps):
        arrival = stream.readings[-1].arrival
        mates = (each for each in streams if each.source == stream.source and each.readings[0].arrival == arrival)
        if any(mate.arrival_gaps for mate in mates) or (stream.regular and silences[stream] > SLOWEST):
            return True
        # It was lost with the whole feed, and has not come back with the rest.
        if bed.ended_at.get((None, Condition.NO_SIGNAL, Priority.LOW), arrival) > arrival:
            return True
        # After its first delivery, a slow feed is no different from a whole feed that has been lost.
        alone = all(len(each.readings) == 1 or silences[each] > 10 * SECOND for each in streams)
        if silences[stream] <= SLOWEST and (priority is Priority.LOW or alone):
            return True
    return False


def _on_time(stream: Stream, now: int) -> bool:
    """Whether its clock is about right, and it has been heard for long enough to compare another with."""
    first, last = stream.readings[0], stream.readings[-1]
    return now - first.arrival >= 5 * SECOND and -5 * SECOND <= last.arrival - last.stamp <= 25 * SECOND


def _settled(stream: Stream) -> bool:
    """Whether the pipeline and the checker must agree on which of its readings are live."""
    last = stream.last.arrival if stream.last else 0
    doubts = (stream.stepped_at, stream.unheard.arrival if stream.unheard else None)
    return stream.strays is None and all(at is None or last - at > MINUTE for at in doubts)


def _worked_since(stream: Stream, set_at: int) -> bool:
    """Whether it may have ended a standby: by readings past the 2 minutes, or by any that came after a break."""
    last = stream.last
    if not _settled(stream) or (last and last.arrival >= set_at + 2 * MINUTE):
        return True
    pairs = [(a, b) for a, b in pairwise(stream.readings) if b.arrival >= set_at]
    return len(stream.arrival_gaps) < 2 or any(
        b.after_gap or b.arrival - a.arrival >= 15 * SECOND or (not a.value and b.value) for a, b in pairs
    )
