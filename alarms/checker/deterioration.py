"""Guarantees 1 to 4 and 6: what must ring, given a stream whose newest reading is beyond a limit.

Each function looks back over the stream's readings, and keeps no state.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice, takewhile

from alarms.alarm import Condition, Priority
from alarms.checker.bed import Bed
from alarms.checker.demands import Demand
from alarms.checker.streams import MINUTE, SECOND, Reading, Stream

Test = Callable[[Reading], bool]
_EVIDENCE_GONE = 4 * SECOND


def extreme(bed: Bed, stream: Stream, last: Reading) -> Iterator[Demand]:
    """1: 10 s beyond an extreme limit is high priority, as are 30 s of a pulsatile systolic over 220 and apnoea."""
    if run := _unbroken(stream, 10, lambda each: each.extreme and each.side is last.side):
        yield _ring(1, bed, stream, run, 10, "beyond its extreme limit", Priority.HIGH)
    if stream.name == "ABP_S" and (run := _unbroken(stream, 30, _crisis)):
        yield _ring(1, bed, stream, run, 30, "pulsatile and over 220", Priority.HIGH)
    if stream.name == "RESP" and (run := _unbroken(stream, 20, lambda each: each.value == 0 and bool(each.side))):
        yield _ring(1, bed, stream, run, 20, "0", Priority.MEDIUM if _doubted(stream) else Priority.HIGH)


def bounded(bed: Bed, stream: Stream, last: Reading) -> Iterator[Demand]:
    """2: 45 s beyond a limit rings."""
    if run := _unbroken(stream, 45, lambda each: each.side is last.side):
        yield _ring(2, bed, stream, run, 45, "beyond its limit", Priority.MEDIUM)


def repeats(bed: Bed, stream: Stream, last: Reading) -> Iterator[Demand]:
    """3: 60 s in all beyond a limit within 5 minutes rings, and 15 s in all beyond an extreme within 2 is high."""
    if stream.cuff:
        return
    beyond = [each for each in within(stream, 5 * MINUTE) if each.side is last.side]
    if stream.name == "HR":
        # Zeros with a circulation add up among themselves, to a fault.
        beyond = [each for each in beyond if _false_zero(each) == _false_zero(last)]
    recent = last.at + last.lasts - 2 * MINUTE
    extremes = [each for each in beyond if each.extreme and each.at >= recent] if last.extreme else []
    sensor = bed.same_sensor(stream.name)
    for readings, seconds, what, priority in (
        (beyond, 60, "beyond its limit for 60 s in all within 5 minutes", Priority.MEDIUM),
        (extremes, 15, "beyond its extreme limit for 15 s in all within 2 minutes", Priority.HIGH),
    ):
        # What an alarm of this priority has already told of, before it ended, has rung.
        told = bed.ended_at.get((stream.name, last.side, priority), -1)
        blamed = max(bed.ended_at.get((name, Condition.SENSOR_FAULT, Priority.LOW), -1) for name in sensor)
        readings = [each for each in readings if each.arrival > told and not (each.doubted and each.arrival <= blamed)]
        if in_all(readings) >= seconds * SECOND:
            due = last.arrival + min(last.lasts, SECOND)
            yield replace(_ring(3, bed, stream, [last], 0, "", priority), due=due, reason=f"{stream.name} was {what}")


def worse(bed: Bed, stream: Stream, last: Reading) -> Iterator[Demand]:
    """4: an alarm sounds again after 10 s of asystole, of five margins worse, or of a return beyond the extreme."""
    for alarm, sounded in bed.soundings.values():
        if (alarm.variable, alarm.condition) != (stream.name, last.side):
            continue
        margin = bed.catalogue[stream.name.replace("NIBP", "ABP")].margin
        for what, run in (
            ("0 with no circulation", _asystole(stream, alarm.value, sounded)),
            (f"five margins worse than {alarm.value}", _five_margins(stream, last, alarm.value, margin)),
            ("beyond its extreme limit again", _relapse(bed, stream, last, sounded)),
        ):
            if run and run[0].arrival > sounded:
                yield replace(_ring(4, bed, stream, run, 10, what, Priority.LOW), sounded_since=run[0].arrival)


def judged(bed: Bed, stream: Stream, last: Reading) -> Iterator[Demand]:
    """6: guarantees 1 and 2 hold for a sender whose clock has stepped, or is off, or who is one of several."""
    stepped = stream.stepped_at is not None and last.arrival - stream.stepped_at < 5 * MINUTE
    others = (each.last for each in bed.all_streams if each.last and not each.cuff)
    clocks_differ = any(each.arrival - each.stamp != last.arrival - last.stamp for each in others)
    if stepped or clocks_differ or len(bed.streams[stream.name]) > 1:
        for demand in (*extreme(bed, stream, last), *bounded(bed, stream, last)):
            yield replace(demand, guarantee=6, reason=f"Among other senders or clocks, {demand.reason}")


def within(stream: Stream, window: int) -> list[Reading]:
    """The readings that lie wholly in a window that ends with the newest. That one comes first."""
    last = stream.readings[-1]
    start = bisect_left(stream.readings, last.at + last.lasts - window, key=lambda each: each.at)
    return list(islice(reversed(stream.readings), len(stream.readings) - start))


def in_all(readings: list[Reading]) -> int:
    return sum(each.lasts for each in readings)


def _unbroken(stream: Stream, seconds: int, test: Test) -> list[Reading]:
    """The newest readings, oldest first, if they have passed the test for this long without a break."""
    last, run = stream.readings[-1], []
    for each in reversed(stream.readings):
        if not test(each):
            break
        run.append(each)
        if last.at + last.lasts - each.at >= seconds * SECOND:
            return run[::-1]
        if each.after_gap:
            break
    return []


def _false_zero(reading: Reading) -> bool:
    return reading.value == 0 and reading.doubted


def _crisis(reading: Reading) -> bool:
    return reading.side is Condition.HIGH and reading.pulsatile and (reading.value or 0) > 220


def _asystole(stream: Stream, sounded_with: float | None, sounded: int) -> list[Reading]:
    """10 s of HR 0 with no circulation, unless the alarm has already sounded for this run of zeros."""
    since = takewhile(lambda each: each.arrival > sounded, reversed(stream.readings))
    if sounded_with == 0 and not any(each.value for each in since):
        return []
    return _unbroken(stream, 10, lambda each: stream.name == "HR" and each.value == 0 and not each.doubted)


def _five_margins(stream: Stream, last: Reading, sounded_with: float | None, margin: float) -> list[Reading]:
    if sounded_with is None:
        return []
    sign = -1 if last.side is Condition.LOW else 1
    return _unbroken(
        stream, 10, lambda each: each.side is last.side and sign * ((each.value or 0) - sounded_with) >= 5 * margin
    )


def _relapse(bed: Bed, stream: Stream, last: Reading, sounded: int) -> list[Reading]:
    """10 s beyond the extreme limit, if there have been 30 s inside it since the alarm sounded."""
    run, inside = _unbroken(stream, 10, lambda each: each.extreme and each.side is last.side), 0
    for each in takewhile(lambda each: bool(run) and each.arrival > sounded, reversed(stream.readings)):
        calm = each.value and not bed.beyond(stream.name, each.value, last.arrival)[1]
        inside = inside + each.lasts if calm else 0
        if inside >= 30 * SECOND:
            return run
    return []


def _doubted(stream: Stream) -> bool:
    """Whether there has been evidence against its readings in the last 4 s."""
    last = stream.readings[-1]
    recent = takewhile(lambda each: last.at - each.at < _EVIDENCE_GONE, reversed(stream.readings))
    return any(each.doubted for each in recent)


def _ring(
    guarantee: int, bed: Bed, stream: Stream, run: list[Reading], seconds: int, what: str, priority: Priority
) -> Demand:
    """The demand for a limit alarm, `seconds` after the first reading of the run."""
    last = run[-1]
    assert last.side is not None
    due = last.arrival + (0 if stream.cuff else max(0, run[0].at + seconds * SECOND - last.at))
    reason = f"{stream.name} was {what} for {'one reading' if stream.cuff else f'{seconds} s'}"
    variables = ("PULSE", "HR") if stream.name == "PULSE" else (stream.name,)
    fault = bed.same_sensor(stream.name) if stream.name != "RESP" and _doubted(stream) else ()
    # A slow sender's clock that is far ahead cannot be trusted within one delivery. Guarantee 6 has it ring instead.
    refused = last.stamp - last.arrival > 5 * MINUTE and stream.interval > 2 * SECOND
    return Demand(guarantee, due, reason, variables, (last.side,), priority, or_fault=fault, refused=refused)
