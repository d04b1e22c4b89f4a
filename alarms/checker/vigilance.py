"""Guarantees 5 to 7: the technical alarms that time alone makes due, whether or not a reading comes."""

from collections.abc import Iterator

from alarms.alarm import Condition, Priority
from alarms.checker.bed import Bed
from alarms.checker.demands import Demand
from alarms.checker.streams import MINUTE, SECOND, STEP_COST, Stream

_LOST = (Condition.NO_SIGNAL, Condition.DISCONNECT)
_LIMIT = (Condition.LOW, Condition.HIGH)
_INVASIVE = ("ABP", "PAP", "CVP")


def lost(bed: Bed, now: int) -> Iterator[Demand]:
    """5: a lost signal is shown within 15 s, at a priority that depends on what it last said."""
    if not any(each.in_use and _in_doubt(each, now) for each in bed.all_streams):
        return
    live = [name for name in bed.streams if _monitored(bed, name)]
    due = {name: by for name in live if (by := _missed_by(bed, name, now)) is not None}
    for name, by in due.items():
        stream = max(_worked(bed, name), key=lambda each: each.missed_by())
        last = stream.last_valid
        assert last is not None
        priority, why = Priority.LOW, ""
        # The pulse only stands in, so it adds nothing to an alarm that the heart rate has.
        told = name == "PULSE" and any(
            each.variable == "HR" and each.condition is last.side for each in bed.alarms.values()
        )
        # Around a step of the clock, the pipeline may rightly have judged readings that the checker has not.
        sure = stream.unsure_at is None or last.arrival - stream.unsure_at > STEP_COST
        ten = [each for each in stream.readings if each.at <= last.at][-10:] if sure and last.side and not told else []
        if sum(each.extreme and not each.doubted for each in ten) >= 3 and not last.doubted:
            priority, why = Priority.HIGH, " after extreme readings"
        elif len(due) == len(live) and not bed.standbys_shown and all(_silent(each, now) for each in bed.all_streams):
            priority, why, by = Priority.MEDIUM, " with the whole feed", max(due.values())
        elif ten and not last.doubted and not any(_explains(bed, name, alarm_id) for alarm_id in bed.alarms):
            priority, why = Priority.MEDIUM, " while beyond its limit"
        elif now >= (minute := max(by + 45 * SECOND, last.arrival + stream.interval + MINUTE)):
            priority, why, by = Priority.MEDIUM, " for 60 s", minute
        variables = (None, *bed.same_sensor(name))
        yield Demand(5, by, f"{name} was lost{why}", variables, _LOST, priority)


def fault_sounds(bed: Bed, now: int) -> Iterator[Demand]:
    """2: a sensor fault that stands in for a limit alarm sounds after 60 s."""
    for alarm in bed.alarms.values():
        if alarm.condition is Condition.SENSOR_FAULT and alarm.variable:
            if any(each.variable == alarm.variable and each.condition in _LIMIT for each in bed.alarms.values()):
                continue
            for stream in bed.streams.get(alarm.variable, {}).values():
                last = stream.last
                minute = [each for each in stream.readings if last and each.at >= last.at - MINUTE - last.lasts]
                began = minute and minute[0].arrival > bed.soundings[alarm.id][1] and len(minute) < len(stream.readings)
                if began and last and all(each.side and each.doubted for each in minute):
                    reason = f"A fault stood in for the alarm on {alarm.variable} for 60 s"
                    yield Demand(2, now, reason, (alarm.variable,), (alarm.condition,), Priority.MEDIUM)


def unjudged(bed: Bed, now: int) -> Iterator[Demand]:
    """6: a sender whose readings cannot be judged rings a technical alarm within 60 s."""
    for stream in bed.all_streams:
        strays = stream.disputed
        if strays and strays.lasted >= MINUTE and not strays.hurried and now - strays.arrival <= SECOND:
            # Senders that were rung for may since have been put in order.
            rung = bed.ended_at.get((None, Condition.UNJUDGED, Priority.LOW), 0) > strays.first_arrival
            if bed.on_standby(stream.name) or (rung and stream.fresh(now) is None):
                continue
            reason = f"For 60 s, readings of {stream.name} came with stamps that could not be judged"
            # A limit alarm shows that they were judged after all.
            conditions = (Condition.UNJUDGED, Condition.NO_SIGNAL, Condition.LOW, Condition.HIGH)
            variables = (None, stream.name)
            yield Demand(6, now, reason, variables, conditions, Priority.LOW)


def watched(bed: Bed, now: int) -> Iterator[Demand]:
    """7: a patient who sends nothing, and a variable with staff's limits that is never valid, show after 5 minutes."""
    if not bed.streams and bed.admitted_at is not None and not bed.standbys_shown:
        due = max(bed.admitted_at, bed.resumed_at.get("", 0)) + 5 * MINUTE
        yield Demand(7, due, "The patient sent nothing for 5 minutes", (None,), _LOST, Priority.LOW)
    for name, set_at in bed.limits_set_at.items():
        limited = any(limit is not None for limit in bed.staff_limits[name].values())
        if limited and bed.catalogue[name].block and not _worked(bed, name) and not bed.on_standby(name):
            due = max(set_at, bed.resumed_at.get(bed.sensor(name), 0)) + 5 * MINUTE
            variables = (None, *bed.same_sensor(name))
            yield Demand(
                7, due, f"{name} had limits and no valid reading for 5 minutes", variables, _LOST, Priority.LOW
            )


def frozen(bed: Bed, now: int) -> Iterator[Demand]:
    """7: a feed of three or more variables, all frozen for 5 minutes, rings."""
    if all(now - each.changed_at < 5 * MINUTE for each in bed.all_streams):
        return
    for streams in still_feeds(bed, now, 5 * MINUTE + SECOND):
        # A well patient can give the same few readings, so a slow feed needs ten of them.
        if any(each.last and each.last.arrival - each.changed_at < 11 * each.last.lasts for each in streams):
            continue
        invasive = any(each.name.startswith(_INVASIVE) for each in streams)
        priority, variables = Priority.MEDIUM if invasive else Priority.LOW, (None, *(each.name for each in streams))
        yield Demand(7, now, "A feed was frozen for 5 minutes", variables, (Condition.FROZEN,), priority)


def still_feeds(bed: Bed, now: int, duration: int, as_one: bool = False) -> Iterator[list[Stream]]:
    """The streams of each source, or of all as one, if three or more variables have not changed for this long."""
    feeds: dict[str | None, list[Stream]] = {}
    for stream in bed.all_streams:
        if not stream.cuff:
            feeds.setdefault(None if as_one else stream.source, []).append(stream)
    for streams in feeds.values():
        if all(each.last and each.last.arrival - each.changed_at >= duration for each in streams):
            in_use = [
                each
                for each in streams
                if each.in_use and each.fresh(now) is not None and not bed.on_standby(each.name)
            ]
            if len({each.name for each in in_use}) >= 3:
                yield in_use


def _in_doubt(stream: Stream, now: int) -> bool:
    last = stream.last
    return last is None or last.value is None or now - last.arrival > 15 * SECOND


def _worked(bed: Bed, name: str) -> list[Stream]:
    return [each for each in bed.streams.get(name, {}).values() if each.in_use]


def _monitored(bed: Bed, name: str) -> bool:
    return any(each.in_use and each.regular for each in bed.streams[name].values()) and not bed.on_standby(name)


def _missed_by(bed: Bed, name: str, now: int) -> int | None:
    """When the variable's loss had to be on show, if that time has come. It is lost only when all its sources are."""
    # When part of a lost feed or sensor returns, the rest has the usual time to follow.
    others = (None, *(each for each in bed.same_sensor(name) if each != name))
    ends = (bed.ended_at.get((each, Condition.NO_SIGNAL, Priority.LOW)) for each in others)
    returned = max(filter(None, ends), default=None)
    due = 0
    if any(each.on_trial(now) for each in bed.streams[name].values()):
        return None
    for stream in _worked(bed, name):
        if (missed := stream.missed_by()) > now:
            return None
        due = max(due, missed)
        if resumed := max(bed.resumed_at.get(each, 0) for each in (bed.sensor(name), "")):
            due = max(due, resumed + stream.silence + stream.interval)
        if returned is not None and now < returned + stream.silence + stream.interval:
            return None
    return due if due <= now else None


def _silent(stream: Stream, now: int) -> bool:
    if stream.last_valid is None:
        return stream.unsure_at is None or now - stream.unsure_at >= stream.silence
    return stream.cuff or now >= stream.missed_by()


def _explains(bed: Bed, name: str, alarm_id: str) -> bool:
    """Whether this alarm already tells staff of the variable's last value."""
    alarm = bed.alarms[alarm_id]
    same = alarm.variable == name or {alarm.variable, name} == {"HR", "PULSE"}
    return same and alarm.condition in (Condition.LOW, Condition.HIGH, Condition.SENSOR_FAULT)
