"""Life at one bed, described as data and then lived. Times are seconds from the start."""

import math
import random
from dataclasses import dataclass, field
from itertools import count, groupby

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
    """A sender, which takes a sample `every` so often and delivers them `batch` at a time.

    Its clock is `clock` ahead, and moves at each (when, by how much) of `steps`. During each (start, seconds, buffered)
    of `outages` it delivers nothing. At each (when, seconds) of `resends` it sends that much of its past again.
    `unused` are channels that always have the same value. With `declares`, its interval is configured.
    """

    variables: tuple = MONITOR
    source: str | None = None
    every: float = 1
    batch: int = 1
    clock: float = 0
    jitter: float = 0
    start: float = 0
    steps: tuple = ()
    outages: tuple = ()
    resends: tuple = ()
    unused: dict = field(default_factory=dict)
    declares: bool = False

    def deliveries(self, life, rng):
        """Each delivery, as its arrival and its samples."""
        sent, held, resends = [], [], sorted(self.resends)
        for n in count():
            time = round(self.start + n * self.every, 3)
            if time >= life.seconds:
                return
            values = {name: WELL[name] + rng.randint(-1, 1) for name in self.variables} | self.unused
            for spell in life.spells:
                values |= spell.at(time, self, rng)
            values = {name: None if each is None else float(each) for name, each in values.items() if each != UNSENT}
            time += rng.uniform(0, self.jitter * min(self.every, 1))
            stamp = time + self.clock + sum(by for when, by in self.steps if time >= when)
            down = [buffered for start, seconds, buffered in self.outages if start <= time < start + seconds]
            if values and all(down):
                held.append(Sample(ms(stamp), values, self.source))
            if held and not down and (n + 1) % self.batch == 0:
                yield ms(time), held
                sent, held = sent + held, []
                if resends and time >= resends[0][0]:
                    yield ms(time) + 1, sent[-math.ceil(resends.pop(0)[1] / self.every) :]


@dataclass(frozen=True)
class Life:
    """`actions` are (when, the name of a method of `Bedside`, its arguments...)."""

    seconds: float
    devices: tuple = (Device(),)
    spells: tuple = ()
    actions: tuple = ()
    profile: Profile = CHEAP
    seed: int = 0

    def live(self, bedside=Bedside):
        rng, bed = random.Random(self.seed), bedside(self.profile)
        script = [
            (arrival, "deliver", (samples, round(device.every * 1000) if device.declares else None))
            for device in self.devices
            for arrival, samples in device.deliveries(self, rng)
        ]
        script += [(ms(when), name, arguments) for when, name, *arguments in self.actions if when < self.seconds]
        for now, moments in groupby(sorted(script, key=lambda each: each[0]), key=lambda each: each[0]):
            bed.wait_until(now)
            for _, name, arguments in moments:
                getattr(bed, name)(*arguments)
        end = max(bed.now, ms(self.seconds))
        bed.wait_until(end)
        bed.checker.observe(end)
        return bed

    def checked(self):
        """Live it, and fail if a guarantee is broken."""
        bed = self.live()
        assert not bed.broken, "\n".join([*map(str, bed.broken), bed.story(), repr(self)])
        return bed

    def checked_quiet(self):
        """Live it, and fail at any alarm but a `no_signal` before every device has shown its pace."""
        bed = self.checked()
        # A wrong clock takes one delivery more to be trusted.
        slow = [each for each in self.devices if 10 < each.every * each.batch <= 60]
        known = max((each.start + (3 if each.clock else 2) * each.every * each.batch for each in slow), default=0)
        known = max(known, min(each.start for each in self.devices if each.every <= 30 or each is self.devices[0]))
        needless = [at for at, alarm in bed.soundings() if at > known or alarm.condition != "no_signal"]
        assert not needless, f"{bed.story()}\n{self}"
        return bed
