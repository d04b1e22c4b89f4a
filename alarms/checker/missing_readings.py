"""Guarantees 5 and 7: what must be shown when readings stop, never begin or stand still."""

from collections.abc import Iterator
from itertools import islice

from alarms.alarm import Condition, Priority
from alarms.checker.bed import LINE, Bed
from alarms.checker.channels import MINUTE, SECOND, Channel
from alarms.checker.demands import Demand

Demands = Iterator[Demand]
_INVASIVE = ("arterial", "pulmonary", "venous")


def lost(bed: Bed, now: int) -> Demands:
    """5: a lost signal is shown within 15 s, at a priority that follows from what it last showed."""
    feeds = [each for each in bed.channels.values() if each.is_feed and each.in_use]
    gone = [each for each in feeds if each.lost_for(now) >= 0 and not bed.on_standby(each.name)]
    is_whole = bool(gone) and len(gone) == sum(each.in_use and not each.is_cuff for each in bed.channels.values())
    for channel in gone:
        last = channel.valid[0] if channel.valid else None
        beyond = last and last.side
        if beyond and sum(each.extreme for each in islice(channel.valid, 10)) >= 3:
            why, priority = "after extreme readings", Priority.HIGH
        elif channel.awaits_second_batch(now) and not beyond:
            why, priority = "after one batch", Priority.LOW
        elif is_whole:
            why, priority = "with the whole feed", Priority.MEDIUM
        elif beyond and not (bed.alarm(channel.name, beyond) or bed.alarm(channel.name, Condition.SENSOR_FAULT)):
            why, priority = "while beyond its limit", Priority.MEDIUM
        elif channel.lost_for(now) >= 45 * SECOND and bed.has_limits(channel.name):
            why, priority = "for 60 s", Priority.MEDIUM
        else:
            why, priority = "for 15 s", Priority.LOW
        named = (None, *bed.variables_beside(channel.name))
        conditions = (Condition.NO_SIGNAL, Condition.DISCONNECT) if channel.name in LINE else (Condition.NO_SIGNAL,)
        yield Demand(5, f"{channel.name} was lost {why}", named, conditions, priority)


def watched(bed: Bed, now: int) -> Demands:
    """7: a patient who sends nothing, and a variable with limits set by staff that is never valid, are shown."""
    shown = (Condition.NO_SIGNAL,)
    if not bed.channels and "" not in bed.standbys and now - (bed.admitted_at or 0) >= 5 * MINUTE:
        yield Demand(7, "Nothing was sent for 5 minutes", (None,), shown, Priority.LOW)
    for name, set_at in bed.limits_set_at.items():
        never = not any(each.newest_valid for each in bed.channels_of(name))
        if never and now - set_at >= 5 * MINUTE and bed.has_limits(name) and not bed.on_standby(name):
            named = (None, *bed.variables_beside(name))
            yield Demand(7, f"{name} had limits and no reading for 5 minutes", named, shown, Priority.LOW)


def frozen(bed: Bed, now: int) -> Demands:
    """7: a device of three or more variables that have all stood still for 5 minutes, and ten readings."""
    devices: dict[str | None, list[Channel]] = {}
    for channel in bed.channels.values():
        is_excused = bed.on_standby(channel.name) and now - channel.silent_since >= 15 * SECOND
        if channel.in_use and channel.is_feed and channel.last and channel.last.value is not None and not is_excused:
            devices.setdefault(channel.last.device, []).append(channel)
    for channels in devices.values():
        if len(channels) >= 3 and all(each.same_for >= max(5 * MINUTE, 10 * each.interval) for each in channels):
            invasive = any(bed.sensor(each.name) in _INVASIVE for each in channels)
            priority = Priority.MEDIUM if invasive else Priority.LOW
            yield Demand(7, "A device was frozen for 5 minutes", (None,), (Condition.FROZEN,), priority)
