"""The true signal: a baseline, slow drift, and real events."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from random import Random

Vitals = dict[str, float]

# Each kind's variable, the range of levels that it reaches, and what it does to the others.
_KINDS: Mapping[str, tuple[str, tuple[float, float], Mapping[str, float]]] = {
    "hypotension": ("ABP_S", (62, 87), {"HR": 12}),
    "hypertension": ("ABP_S", (164, 195), {"HR": 8}),
    "desaturation": ("SpO2", (76, 88), {"HR": 8, "RESP": 6}),
    "tachycardia": ("HR", (124, 165), {"ABP_S": -8, "RESP": 3}),
    "bradycardia": ("HR", (36, 47), {"ABP_S": -10}),
}
# Real events that another sensor can make look like a fault. They happen only where a patient's script has them.
# Each gives the vitals that it leads to, from its level. A pulse that is not named follows the heart.
EMERGENCIES: Mapping[str, Callable[[float], Vitals]] = {
    "arrest": lambda pressure: {"HR": 0, "PULSE": 0, "RESP": 0, **_line(pressure, 0)},
    "pulseless_activity": lambda pressure: {"PULSE": 0, "RESP": 0, **_line(pressure, 0)},
    "shock": lambda systolic: {"HR": 115, **_line(systolic, 10)},
    "paced_shock": lambda systolic: _line(systolic, 10),
    "pulse_deficit": lambda rate: {"HR": rate, "PULSE": 80},
    "heart_block": lambda rate: {"HR": rate},
}


def _line(systolic: float, pulse_pressure: float) -> Vitals:
    diastolic = systolic - pulse_pressure
    return {"ABP_S": systolic, "ABP_M": diastolic + pulse_pressure / 3, "ABP_D": diastolic}


@dataclass(frozen=True, slots=True)
class Crisis:
    """A real event, in seconds: it takes `onset` to reach `level`, stays for `plateau`, and then recovers."""

    kind: str
    start: int
    level: float
    onset: int
    plateau: int
    recovery: int = 60

    @classmethod
    def draw(cls, random: Random, start: int) -> "Crisis":
        kind = random.choice(list(_KINDS))
        variable, levels, _ = _KINDS[kind]
        # A rhythm can change within a beat; pressure and saturation cannot.
        onset = random.randint(3 if variable == "HR" else 15, 90)
        return cls(kind, start, random.uniform(*levels), onset, random.randint(30, 150), random.randint(20, 90))

    @property
    def end(self) -> int:
        return self.start + self.onset + self.plateau + self.recovery

    def apply(self, second: int, vitals: Vitals, baseline: Mapping[str, float]) -> None:
        """Move the vitals as an ordinary crisis does. The mean and the diastolic pressure then follow the systolic."""
        share, (variable, _, others) = self._share(second), _KINDS[self.kind]
        vitals[variable] += share * (self.level - baseline[variable])
        for name, change in others.items():
            vitals[name] += share * change

    def apply_emergency(self, second: int, vitals: Vitals) -> None:
        """Move the vitals as one of `EMERGENCIES` does, and add the rate of the beats that reach the finger."""
        share, targets = self._share(second), EMERGENCIES[self.kind](self.level)
        vitals["PULSE"] = vitals["HR"]
        for name, target in {"PULSE": targets.get("HR", vitals["HR"]), **targets}.items():
            # A heart stops from one beat to the next, while the pressure takes seconds to drain away.
            vitals[name] = 0 if target == 0 else vitals[name] + share * (target - vitals[name])

    def _share(self, second: int) -> float:
        progress = min((second - self.start) / self.onset, (self.end - second) / self.recovery, 1)
        return (1 - math.cos(math.pi * progress)) / 2


class RandomWalk:
    """A random walk drawn back to 0, with a standard deviation of 1 and a memory of `seconds`."""

    __slots__ = ("_gauss", "_keep", "_step", "_value")

    def __init__(self, random: Random, seconds: float) -> None:
        self._gauss, self._keep, self._value = random.gauss, math.exp(-1 / seconds), 0.0
        self._step = math.sqrt(1 - self._keep**2)

    def __call__(self) -> float:
        self._value = self._keep * self._value + self._gauss(0, self._step)
        return self._value


def true_signal(random: Random, crises: Iterator[Crisis], faster: float = 0) -> Iterator[Vitals]:
    """A patient's vitals, second by second. `crises` is endless and in order; `faster` raises the heart rate."""
    baseline = {
        "HR": random.uniform(64, 90) + faster,
        "SpO2": random.uniform(94.5, 98.5),
        "ABP_S": random.uniform(110, 136),
        "RESP": random.uniform(13, 20),
        "TEMP": random.uniform(36.4, 38.1),
    }
    diastolic = random.uniform(0.52, 0.58)
    # Arousal moves heart, pressure and breathing together.
    arousal, heart, vessels, lungs, warmth = (RandomWalk(random, seconds) for seconds in (120, 400, 600, 300, 7200))
    crisis, second = next(crises), 0
    while True:
        tone, breath = arousal(), lungs()
        vitals = {
            "HR": baseline["HR"] + 2 * tone + 2 * heart(),
            "SpO2": min(baseline["SpO2"] + 0.7 * breath, 100),
            "ABP_S": baseline["ABP_S"] + 2.5 * tone + 3 * vessels(),
            "RESP": baseline["RESP"] + 0.8 * tone - 0.7 * breath,
            "TEMP": baseline["TEMP"] + 0.2 * warmth(),
        }
        while second >= crisis.end:
            crisis = next(crises)
        begun, emergency = second > crisis.start, crisis.kind in EMERGENCIES
        if begun and not emergency:
            crisis.apply(second, vitals, baseline)
        vitals["ABP_D"] = vitals["ABP_S"] * diastolic
        vitals["ABP_M"] = (vitals["ABP_S"] + 2 * vitals["ABP_D"]) / 3
        if begun and emergency:
            crisis.apply_emergency(second, vitals)
        yield vitals
        second += 1
