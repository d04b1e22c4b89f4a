"""Guarantees 1 to 4 and 6: what must sound once a reading has come. Each function yields its demands."""

from collections.abc import Iterator
from itertools import groupby, takewhile

from alarms.alarm import Condition, Priority
from alarms.checker.bed import Bed
from alarms.checker.channels import MINUTE, SECOND, Channel, Reading, in_all, run_of
from alarms.checker.demands import Demand

Demands = Iterator[Demand]


def extreme(bed: Bed, channel: Channel, reading: Reading) -> Demands:
    """1: 10 s beyond an extreme limit, 20 s of RESP 0, and 30 s within a minute of a pulsatile systolic over 220."""
    if reading.extreme and _has_lasted(channel, 10, run_of(channel.valid, lambda each: _as_extreme(each, reading))):
        yield _demand(1, "was beyond its extreme limit for 10 s", channel, Priority.HIGH)
    if channel.name == "RESP" and run_of(channel.valid, lambda each: each.value == 0) >= 20 * SECOND:
        yield _demand(1, "was 0 for 20 s", channel, Priority.HIGH, Condition.LOW)
    if reading.pulsatile and in_all(each for each in channel.within(MINUTE) if each.pulsatile) >= 30 * SECOND:
        yield _demand(1, "was over 220 for 30 s within a minute", channel, Priority.HIGH, Condition.HIGH)


def bounded(bed: Bed, channel: Channel, reading: Reading) -> Demands:
    """2: 45 s beyond a limit."""
    if reading.side and _has_lasted(channel, 45, run_of(channel.valid, lambda each: each.side is reading.side)):
        yield _demand(2, "was beyond its limit for 45 s", channel, Priority.MEDIUM)


def repeats(bed: Bed, channel: Channel, reading: Reading) -> Demands:
    """3: 60 s beyond a limit within 5 minutes, and 15 s beyond an extreme one within 2.

    What came before the end of an alarm of that priority has sounded, and is not counted again.
    """
    if not reading.side or channel.is_cuff:
        return
    for seconds, minutes, priority in ((60, 5, Priority.MEDIUM), (15, 2, Priority.HIGH)):
        conditions = _conditions(channel, reading.side)
        heard = max(bed.on_until.get((channel.name, each, priority), 0) for each in conditions)
        if priority is Priority.HIGH and not reading.extreme:
            continue
        counted = 0
        for each in channel.within(minutes * MINUTE):
            if each.number <= heard:
                break
            if each.side is reading.side and (each.extreme or priority is Priority.MEDIUM):
                counted += each.counts
        if counted >= seconds * SECOND:
            yield _demand(3, f"was beyond for {seconds} s in all within {minutes} min", channel, priority)


def worse(bed: Bed, channel: Channel, reading: Reading) -> Demands:
    """4: an alarm that is on sounds again after 10 s of something worse than when it last sounded."""
    on = [bed.alarm(channel.name, each) for each in _conditions(channel, reading.side)] if reading.side else []
    if not any(on):
        return
    sounded, number = max((bed.soundings[each.id] for each in on if each), key=lambda each: each.number)
    with_last = list(takewhile(lambda each: each.number >= number, channel.valid))
    since = with_last[:-1] if with_last[-1].number == number else with_last
    sign, margin = 1 if reading.side is Condition.HIGH else -1, channel.variable.margin

    def is_worse(each: Reading) -> bool:
        return sounded.value is not None and round(sign * ((each.value or 0) - sounded.value) / margin, 6) >= 5

    runs = {"was five margins worse": run_of(since, is_worse)}
    if (channel.name, reading.value) == ("HR", 0) and any(each.value for each in with_last):
        # A 0 beside a sound line is nothing new to an alarm that last sounded for a 0.
        is_told = sounded.value == 0
        runs["was newly 0"] = run_of(since, lambda each: each.value == 0 and not (is_told and each.lowered))
    if reading.value == 0 and any(each.has_pulse for each in with_last):
        runs["was 0, and its pulse had gone,"] = run_of(since, lambda each: each.value == 0 and not each.has_pulse)
    inside = (in_all(run) for beyond, run in groupby(since, lambda each: _as_extreme(each, reading)) if not beyond)
    if reading.extreme and any(_has_lasted(channel, 30, run) for run in inside):
        runs["was beyond its extreme limit again"] = run_of(since, lambda each: _as_extreme(each, reading))
    for what, run in runs.items():
        if _has_lasted(channel, 10, run):
            yield _demand(4, f"{what} for 10 s", channel, Priority.MEDIUM, again=True)


def reported(bed: Bed, channel: Channel, reading: Reading) -> Demands:
    """6: 10 s of readings that were set aside and are beyond a limit, within 2 minutes, sound `unjudged`."""
    recent = (each for each in channel.set_aside if reading.arrival - each.arrival <= 2 * MINUTE)
    if reading.side and _has_lasted(channel, 10, in_all(each for each in recent if each.side)):
        reason = f"{channel.name} was beyond its limit in readings that were set aside"
        yield Demand(6, reason, (channel.name,), (Condition.UNJUDGED,), Priority.MEDIUM)


def heard_somehow(bed: Bed, channel: Channel, reading: Reading) -> Demands:
    """6: whatever the clocks and the order of arrival, 45 s that were truly beyond an extreme limit have sounded."""
    if not (reading.side and reading.extreme) or channel.is_cuff:
        return
    conditions = (*_conditions(channel, reading.side), Condition.UNJUDGED)
    demand = Demand(6, f"{channel.name} was truly extreme for 45 s", (channel.name,), conditions, Priority.MEDIUM)
    if demand.is_met(bed):
        return
    own = (each for each in (*channel.valid, *channel.set_aside) if each.device == reading.device)
    by_time = sorted((each for each in own if abs(each.taken - reading.taken) <= MINUTE), key=lambda each: each.taken)
    runs = (list(run) for beyond, run in groupby(by_time, lambda each: _as_extreme(each, reading)) if beyond)
    run = next(run for run in runs if any(each is reading for each in run))
    first = min(each.number for each in run)
    heard = any(bed.on_until.get((channel.name, each, Priority.MEDIUM), 0) >= first for each in conditions)
    if not heard and min(run[-1].taken - run[0].taken, (len(run) - 1) * channel.interval) >= 45 * SECOND:
        yield demand


def _has_lasted(channel: Channel, seconds: int, counted: int) -> bool:
    """For a cuff, one reading is enough."""
    return counted >= seconds * SECOND or (channel.is_cuff and counted > 0)


def _as_extreme(other: Reading, reading: Reading) -> bool:
    return other.extreme and other.side is reading.side


def _conditions(channel: Channel, side: Condition) -> tuple[Condition, ...]:
    """The conditions under which a side of a variable can ring."""
    return (side, Condition.SENSOR_FAULT) if (channel.name, side) == ("HR", Condition.LOW) else (side,)


def _demand(
    guarantee: int, what: str, channel: Channel, priority: Priority, side: Condition | None = None, again: bool = False
) -> Demand:
    """A demand on the last reading. Where evidence lowers its priority, it must be high within 4 s of that going."""
    reading = channel.valid[0]
    side = side or reading.side or Condition.LOW
    lowered = reading.lowered or any(each.lowered for each in channel.within(4 * SECOND))
    conditions = _conditions(channel, side) if lowered else (side,)
    priority = Priority.MEDIUM if lowered else priority
    return Demand(guarantee, f"{channel.name} {what}", (channel.name,), conditions, priority, again)
