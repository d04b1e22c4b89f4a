"""What a monitor makes of the true signal: noise, rounding and artefacts."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from random import Random

from alarms import Values
from service.simulator.physiology import RandomWalk, Vitals

_LINE = ("ABP_S", "ABP_M", "ABP_D")
# An oximeter averages, so after a sudden change it shows the old pulse for about this many seconds.
_OXIMETER_LAG = 6
_USUAL_PULSE_PRESSURE = 50


@dataclass(frozen=True, slots=True)
class Noise:
    """Standard deviations, how many seconds the noise remembers, and the share of readings that are wild."""

    name: str
    heart: float
    pressure: float
    saturation: float
    breathing: float
    memory: float
    wild: float = 0


# Its changes from second to second lie among those of the MIMIC recordings.
CALM = Noise("calm", heart=1.3, pressure=1.2, saturation=0.35, breathing=0.9, memory=6)
FIBRILLATION = Noise("fibrillation", heart=9, pressure=7, saturation=0.8, breathing=1.2, memory=2)
SHIVERING = Noise("shivering", heart=5, pressure=6, saturation=1.8, breathing=2.5, memory=2, wild=0.05)


class Sensors:
    """One patient's sensors, which are read once a second."""

    def __init__(self, random: Random, noise: Noise) -> None:
        self._random, self._noise = random, noise
        self._errors = [RandomWalk(random, noise.memory) for _ in range(6)]
        self._pulses: deque[float] = deque(maxlen=_OXIMETER_LAG + 1)

    def read(self, true: Vitals) -> Vitals:
        noise, random = self._noise, self._random
        heart, pulse, pressure, swing, saturation, breathing = (
            error() * (4 if noise.wild and random.random() < noise.wild else 1) for error in self._errors
        )
        self._pulses.append(true.get("PULSE", true["HR"]))
        beats = true["HR"]
        # Only an emergency gives the pulse apart from the heart rate.
        if "PULSE" in true:
            beats = self._pulses[0]
            strength = (true["ABP_S"] - true["ABP_D"]) / _USUAL_PULSE_PRESSURE
            pressure, swing = pressure * strength, swing * strength
        # With no beats or breaths to count, a monitor sends 0.
        return {
            "HR": true["HR"] and true["HR"] + noise.heart * heart,
            "PULSE": beats and beats + noise.heart * (0.6 * heart + 0.8 * pulse),
            "SpO2": beats and min(true["SpO2"] + noise.saturation * saturation, 100),
            "ABP_S": true["ABP_S"] + noise.pressure * (0.9 * pressure + 0.4 * swing),
            "ABP_M": true["ABP_M"] + noise.pressure * 0.7 * pressure,
            "ABP_D": true["ABP_D"] + noise.pressure * (0.6 * pressure - 0.2 * swing),
            "RESP": true["RESP"] and max(true["RESP"] + noise.breathing * breathing, 0),
        }


# Each kind's relative frequency, and its shortest and longest time in seconds. Motion and damping last as long as
# the transient violations in the MIMIC recordings do.
_ARTEFACTS: Mapping[str, tuple[float, int, int]] = {
    "flush": (5, 4, 14),
    "damping": (2, 4, 19),
    "zeroing": (0.3, 12, 40),
    "hand_motion": (7, 4, 19),
    "chest_motion": (5, 4, 19),
    "ecg_dropout": (2, 2, 12),
    "probe_off": (1.5, 3, 60),
    "feed_dropout": (1, 2, 10),
}
# These last a minute or more, and happen only where a patient's script has them.
_SCRIPTED_ONLY = ("sampling", "overdamping")


@dataclass(frozen=True, slots=True)
class Artefact:
    """A disturbance of the readings alone. `size` is from 0 to 1."""

    kind: str
    start: int
    seconds: int
    size: float = 0.5

    @classmethod
    def draw(cls, random: Random, start: int) -> "Artefact":
        (kind,) = random.choices(list(_ARTEFACTS), [weight for weight, _, _ in _ARTEFACTS.values()])
        # Most are small, as in the recordings, but some pass an extreme limit.
        return cls(kind, start, random.randint(*_ARTEFACTS[kind][1:]), random.random() ** 2)

    @property
    def end(self) -> int:
        return self.start + self.seconds

    def changes(self, second: int, read: Vitals, random: Random) -> Values:
        # Monitors average over a few beats, so the first and last readings are part way.
        share = min(second - self.start + 1, self.end - second, 2) / 2 * random.uniform(0.9, 1)
        match self.kind:
            case "flush":
                return {name: read[name] + share * (230 + 70 * self.size - read[name]) for name in _LINE}
            case "damping":
                loss = share * (0.15 + 0.2 * self.size)
                return {name: read[name] * (1 - loss * part) for name, part in zip(_LINE, (1, 0.7, 0.3), strict=True)}
            case "overdamping":
                # A clot or a bubble flattens the trace around its mean.
                loss = share * (0.85 + 0.15 * self.size)
                return {name: read[name] + loss * (read["ABP_M"] - read[name]) for name in _LINE}
            case "sampling":
                # With the tap shut the monitor finds no beats, and the mean creeps towards the flush bag's pressure.
                creep = (1 + 3 * self.size) * (second - self.start)
                return {"ABP_S": None, "ABP_M": min(read["ABP_M"] + creep, 300), "ABP_D": None}
            case "zeroing":
                return dict.fromkeys(_LINE, random.uniform(-2, 2))
            case "hand_motion":
                fall = share * (6 + 14 * self.size)
                return {"SpO2": read["SpO2"] - fall, "PULSE": max(read["PULSE"] + random.gauss(0, 12), 20)}
            case "chest_motion":
                return {"HR": read["HR"] + share * (30 + 60 * self.size), "RESP": read["RESP"] + share * 14}
            case "ecg_dropout":
                return {"HR": 0}
            case "probe_off":
                return {"SpO2": None, "PULSE": None}
            case "feed_dropout":
                return dict.fromkeys(read)
        raise ValueError(f"unknown artefact {self.kind!r}; there are {', '.join([*_ARTEFACTS, *_SCRIPTED_ONLY])}")
