"""The guarantees that forbid something: each function yields a guarantee's number and a sentence for what it finds."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import groupby

from alarms.alarm import Alarm, Change, Condition, Event, Priority
from alarms.checker.bed import LINE, NO_LIMITS, Bed
from alarms.checker.channels import MINUTE, SECOND, Channel, Reading, in_all
from alarms.limits import Limits

Findings = Iterator[tuple[int, str]]
_LIMITS = (Condition.LOW, Condition.HIGH)
_SOUNDS = (Change.RAISED, Change.ESCALATED)


def one_alarm(bed: Bed, event: Event, now: int) -> Findings:
    """3: a pattern is one alarm for as long as it lasts, so it does not clear before the next dip is due."""
    alarm = event.alarm
    if event.change is Change.CLEARED and alarm.condition in _LIMITS:
        for channel in bed.channels_of(alarm.variable):
            recent = channel.within(5 * MINUTE if _present(bed, channel) and not channel.is_cuff else 0)
            # A pulse that stays beyond the heart rate's limit has not recovered, though it only sometimes stands in.
            recent = (each for each in recent if each.side or not _is_abnormal(bed, channel, each))
            runs = [(dip, in_all(run)) for dip, run in groupby(recent, lambda each: each.side is alarm.condition)]
            rests = [length for dip, length in runs[1:-1] if not dip]
            if len(rests) > 1 and sum(length for dip, length in runs if dip) >= MINUTE and runs[0][1] < min(rests):
                yield 3, f"The alarm on {alarm.variable} cleared in the middle of a pattern."


def heard(bed: Bed, event: Event, now: int) -> Findings:
    """4: an alarm sounds unacknowledged and with the present value. A pause holds it back, unless it is high."""
    alarm, channels = event.alarm, bed.channels_of(event.alarm.variable)
    if event.change in _SOUNDS:
        if alarm.acknowledged_by is not None:
            yield 4, f"The alarm on {alarm.variable} sounded already acknowledged."
        if alarm.paused_until is not None and (alarm.priority is Priority.HIGH or bed.paused_until < now):
            yield 4, f"The {alarm.priority} alarm on {alarm.variable} sounded paused."
        present = [reading.value for channel in channels if (reading := _present(bed, channel))]
        if alarm.condition in _LIMITS and alarm.value not in present:
            yield 4, f"The alarm on {alarm.variable} sounded with {alarm.value}, which was not its present value."
    is_lost = alarm.condition in _LIMITS and all(each.is_feed and each.lost_for(now) > 0 for each in channels)
    if event.change is Change.REMINDED and is_lost and alarm.value is not None:
        yield 4, f"A reminder gave the last value of {alarm.variable}, whose signal was lost, as the present one."


def kept(bed: Bed, event: Event, now: int) -> Findings:
    """5 and 10: unless a person ends it, a limit alarm ends only at a valid reading that is inside the limit."""
    alarm = event.alarm
    if event.change is Change.CLEARED and alarm.condition in _LIMITS:
        present = [reading for each in bed.channels_of(alarm.variable) if (reading := _present(bed, each))]
        if not present:
            yield 5, f"The alarm on {alarm.variable} cleared with no valid reading."
        elif all(reading.side is alarm.condition for reading in present):
            yield 10, f"The alarm on {alarm.variable} cleared while its cause went on."


def well(bed: Bed, event: Event, now: int) -> Findings:
    """9: nothing calls staff without a cause in the readings, and they can stop what has nothing new to say."""
    alarm = event.alarm
    if alarm.priority is Priority.LOW:
        return
    if event.change in _SOUNDS and not _has_cause(bed, alarm, now):
        yield 9, f"A {alarm.priority} `{alarm.condition}` alarm on {alarm.variable or 'the feed'} had no cause."
    if event.change is Change.REMINDED and alarm.variable and alarm.condition in _LIMITS:
        acknowledged_at = bed.alarms[alarm.id].acknowledged_at or 0
        old_cuff = all(each.is_cuff and each.silent_since < acknowledged_at for each in bed.channels_of(alarm.variable))
        if old_cuff or bed.on_standby(alarm.variable):
            yield 9, f"The alarm on {alarm.variable} called again, though its acknowledgement was final."


def standby_shown(bed: Bed, shown: Mapping[str, int]) -> Findings:
    """7: a standby is shown for just as long as it lasts."""
    for sensor in bed.standbys.keys() - shown.keys():
        yield 7, f"The standby of {sensor or 'the bed'} was not on show."
    for sensor in shown.keys() - bed.standbys.keys():
        if "" not in bed.standbys:
            yield 7, f"{sensor or 'The bed'} was on a standby that was over, or that nobody had set."


def limits_kept(bed: Bed, in_force: Mapping[str, Limits]) -> Findings:
    """8: no limit is looser than the staff's fields laid over the profile."""
    for name, limits in bed.limits.items():
        shown = asdict(in_force[name]) if name in in_force else NO_LIMITS
        for field, limit in limits.items():
            actual, sign = shown[field], 1 if field.endswith("low") else -1
            if limit is not None and (actual is None or sign * actual < sign * limit):
                yield 8, f"{name} {field} was {actual}, where the profile and staff had made it {limit:g}."


def _present(bed: Bed, channel: Channel) -> Reading | None:
    """The channel's valid reading in the present sample."""
    reading = channel.newest_valid
    return reading if reading and reading.number == bed.number else None


def _has_cause(bed: Bed, alarm: Alarm, now: int) -> bool:
    own, every = bed.channels_of(alarm.variable), list(bed.channels.values())
    match alarm.condition:
        case Condition.LOW | Condition.HIGH | Condition.SENSOR_FAULT:
            return any(_is_abnormal(bed, each, reading) for each in own if (reading := _present(bed, each)))
        case Condition.UNJUDGED:
            return any(_is_abnormal(bed, each, each.set_aside[0]) for each in own if each.set_aside)
        case Condition.NO_SIGNAL:
            # An unused channel, or a value entered by hand, is missed only if the patient has no feed.
            missed = [each for each in every if each.is_feed and each.in_use]
            has_feed = bool(missed)
            missed += [each for each in every if each.valid and _is_abnormal(bed, each, each.valid[0])]
            missed += [each for each in every if not has_feed or (each.in_use and _has_a_pace(each))]
            return any(_is_late(each, now) and not bed.on_standby(each.name) for each in missed)
        case Condition.DATA_DELAYED:
            return any(_has_fallen_behind(each, now) for each in every)
        case Condition.FROZEN:
            return len({each.name for each in every if each.in_use and each.same_for >= 4 * MINUTE}) >= 3
        case Condition.DISCONNECT:
            return any(each.in_use and each.null_for for each in every if each.name in LINE)
    return True


def _is_abnormal(bed: Bed, channel: Channel, reading: Reading) -> bool:
    name, value = channel.name, reading.value or 0
    always = (name == "RESP" and value == 0) or (name == "ABP_S" and value > 220)
    return bool(
        always or reading.side or bed.beyond(name, value)[0] or (name == "PULSE" and bed.beyond("HR", value)[0])
    )


def _has_a_pace(channel: Channel) -> bool:
    return bool(channel.waits) or (channel.is_declared and channel.interval <= 5 * MINUTE)


def _is_late(channel: Channel, now: int) -> bool:
    """Whether it has sent nulls for some time, or has been silent for longer than the pace that it has shown."""
    silent = now - channel.last.arrival if channel.last else 0
    if channel.null_for and channel.newest_valid:
        silent = now - channel.newest_valid.arrival
    is_well = not (channel.valid and channel.valid[0].side)
    first_batch = channel.sent_for if is_well and channel.sent_for <= MINUTE else 0
    # A batch with over 15 s of its readings missing shows a lost signal, and not how seldom its sender delivers.
    waits = zip(channel.waits, channel.covered, strict=True)
    paces = [covered if wait - covered > 15 * SECOND else wait for wait, covered in waits]
    pace = min(paces, default=max(first_batch, channel.interval * channel.is_declared))
    missing, least = (silent + channel.null_at_most, 0) if channel.null_for else (silent, pace)
    return not channel.is_cuff and missing >= max(12 * SECOND, least)


def _has_fallen_behind(channel: Channel, now: int) -> bool:
    lags = [lag for arrival, lag in channel.lags if now - arrival <= 11 * MINUTE]
    return bool(lags) and lags[-1] - min(lags) > 30 * SECOND
