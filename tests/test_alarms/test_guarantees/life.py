"""Life at one bed, described as data and then lived. Times are seconds from the start."""

import math
import random
from dataclasses import dataclass, field
from itertools import count
from statistics import fmean

from alarms import Profile
from alarms.checker import Sample
from tests.test_alarms.test_guarantees.bedside import CHEAP, Bedside, ms

WELL = {
    "HR": 72, "PULSE": 72, "SpO2": 97, "ABP_S": 120, "ABP_M": 85, "ABP_D": 65, "RESP": 14, "TEMP": 37, "CVP": 8,
    "NIBP_S": 120,
}  # fmt: skip
ECG, OXIMETER, LINE = ("HR",), ("SpO2", "PULSE"), ("ABP_S", "ABP_M", "ABP_D")
MONITOR = (*ECG, *OXIMETER, *LINE, "RESP")
UNSENT = "unsent"


def _in_order(samples):
    return sorted(samples, key=lambda sample: sample.taken)


# How a backlog is sent: given the live samples and the backlog, what is delivered now and what still waits.
BACKLOGS = {
    "oldest first": lambda live, backlog: (_in_order(backlog + live), []),
    "newest first": lambda live, backlog: (_in_order(backlog + live)[::-1], []),
    "after the live readings": lambda live, backlog: (live + backlog, []),
    "a little at a time": lambda live, backlog: (live + backlog[:3], backlog[3:]),
    "marked as history": lambda live, backlog: (live + [each._replace(history=True) for each in backlog], []),
}


def pressure(systolic):
    return {"ABP_S": systolic, "ABP_M": round(systolic * 0.72), "ABP_D": round(systolic * 0.55)}


@dataclass(frozen=True)
class Spell:
    """Values that replace the well ones for `seconds`, again `every` so often, `times` in all.

    A value may be None, UNSENT, or (first, last) for a slide. With `source`, only that device is affected.
    """

    start: float
    seconds: float
    values: dict
    every: float = math.inf
    times: int = 1
    noise: int = 0
    source: str | None = None

    def at(self, time, device, rng):
        turn, into = divmod(time - self.start, self.every) if time >= self.start else (self.times, 0)
        if turn >= self.times or into >= self.seconds or self.source not in (None, device.source):
            return {}
        values = {name: value for name, value in self.values.items() if name in device.variables}
        for name, value in values.items():
            if isinstance(value, tuple):
                values[name] = value = round(value[0] + (value[1] - value[0]) * min(1, (into + 1) / self.seconds))
            if self.noise and value not in (None, UNSENT, 0):
                values[name] = value + rng.randint(-self.noise, self.noise)
        return values


@dataclass(frozen=True)
class Device:
    """A sender, which takes a sample `every` so often and delivers them `batch` at a time, `delay` seconds later.

    Its clock is `clock` ahead, moves at each (when, by how much) of `steps`, and runs at `rate`. Its stamps are rounded
    down to `resolution`. During each (start, seconds, backlog) of `outages` it delivers nothing, and `backlog` is one
    of `BACKLOGS` or false. At each (when, seconds) of `resends` it sends that much of its past again.

    Its oximeter shows the mean of the last `averages` seconds, and `holds` its last values for so many seconds once it
    has none. `unused` are channels that always have the same value. With `declares`, its interval is configured.
    """

    variables: tuple = MONITOR
    source: str | None = None
    every: float = 1
    batch: int = 1
    delay: float = 0
    clock: float = 0
    rate: float = 1
    resolution: float = 0.001
    jitter: float = 0
    start: float = 0
    steps: tuple = ()
    outages: tuple = ()
    resends: tuple = ()
    averages: float = 0
    holds: float = 0
    unused: dict = field(default_factory=dict)
    declares: bool = False

    def samples(self, life, name, rng):
        """Each sample as it is taken, after its true time."""
        past = {variable: [] for variable in OXIMETER}
        for n in count():
            time = round(self.start + n * self.every, 3)
            if time >= life.seconds:
                return
            values = {each: WELL[each] + rng.randint(-1, 1) for each in self.variables} | self.unused
            for spell in life.spells:
                values |= spell.at(time, self, rng)
            for variable in values.keys() & past.keys():
                values[variable] = self._oximeter(past[variable], time, values[variable])
            values = {
                each: None if value is None else float(value) for each, value in values.items() if value != UNSENT
            }
            time += rng.uniform(0, self.jitter * min(self.every, 1))
            stamp = time * self.rate + self.clock + sum(by for when, by in self.steps if time >= when)
            stamp = math.floor(stamp / self.resolution + 1e-6) * self.resolution
            interval = round(self.every * 1000) if self.declares else None
            yield time, Sample(ms(stamp), values, self.source, interval, taken=ms(time), device=name)

    def deliveries(self, life, name, rng):
        """Each delivery, as its arrival and its samples."""
        sent, batch, backlog, order, resends = [], [], [], None, sorted(self.resends)
        for n, (time, sample) in enumerate(self.samples(life, name, rng), 1):
            down = [kept for start, seconds, kept in self.outages if start <= time < start + seconds]
            if sample.values and all(down):
                (backlog if down else batch).append(sample)
                order = down[0] if down else order
            if down or n % self.batch:
                continue
            samples, backlog = BACKLOGS[order](batch, backlog) if backlog else (batch, [])
            sent, batch = sent + samples, []
            if samples:
                yield ms(time + self.delay), samples
            if resends and time >= resends[0][0]:
                yield ms(time + self.delay) + 1, sent[-math.ceil(resends.pop(0)[1] / self.every) :]

    def _oximeter(self, past, time, value):
        if value not in (None, UNSENT, 0):
            past[:] = [*(each for each in past if time - each[0] < self.averages), (time, value)]
        elif not past or time - past[-1][0] > self.holds:
            return value
        return round(fmean(each for _, each in past))


@dataclass(frozen=True)
class Life:
    """`actions` are (when, the name of a method of `Bedside`, its arguments...)."""

    seconds: float
    devices: tuple = (Device(),)
    spells: tuple = ()
    actions: tuple = ()
    profile: Profile = field(default=CHEAP, repr=False)
    seed: int = 0

    def live(self, bedside=Bedside):
        rng, bed = random.Random(self.seed), bedside(self.profile)
        script = [
            (arrival, "deliver", (samples,))
            for number, device in enumerate(self.devices, 1)
            for arrival, samples in device.deliveries(self, f"device {number}", rng)
        ]
        script += [(ms(when), name, arguments) for when, name, *arguments in self.actions]
        for now, name, arguments in sorted(script, key=lambda each: each[0]):
            if now <= ms(self.seconds):
                bed.wait_until(now)
                if name != "deliver":
                    bed.tick_if_due()
                getattr(bed, name)(*arguments)
        bed.wait_until(ms(self.seconds))
        bed.checker.observe(bed.now)
        return bed

    def checked(self):
        """Live it, and fail if a guarantee is broken."""
        bed = self.live()
        assert not bed.broken, "\n".join([*map(str, bed.broken), bed.story(), repr(self)])
        return bed
