"""Simulated patients, and a ward of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from random import Random

from alarms import Values
from service.simulator.physiology import Crisis, Vitals, true_signal
from service.simulator.sensors import CALM, FIBRILLATION, SHIVERING, Artefact, Noise, Sensors

# Samples that a demo sends as history before it plays live.
WARM_UP = 600
# Chance takes over only after this, so that nothing spoils a ward's opening.
_SCRIPTED = WARM_UP + 60
_CUFF_SECONDS = 300
# The share of real events with an artefact in their first minutes.
_DISTURBED = 0.4

_BAY = 12
_OPENING_CRISES = {
    0: Crisis("desaturation", WARM_UP - 12, level=84, onset=20, plateau=90),
    2: Crisis("hypotension", WARM_UP, level=76, onset=25, plateau=120),
    6: Crisis("tachycardia", WARM_UP + 30, level=162, onset=6, plateau=60),
}
_OPENING_ARTEFACTS = {
    1: Artefact("flush", WARM_UP + 4, 8),
    3: Artefact("hand_motion", WARM_UP + 14, 7, size=0.55),
    5: Artefact("flush", WARM_UP + 35, 7),
}
_NOISY_BEDS = {4: FIBRILLATION, 9: SHIVERING}


@dataclass(frozen=True, slots=True)
class SimulatedPatient:
    """The same fields give the same samples. The two intervals are mean seconds from one episode to the next."""

    id: str
    bed: str
    seed: int
    noise: Noise = CALM
    crisis_interval: float = 3000
    artefact_interval: float = 400
    thermometer: bool = False
    cuff: bool = False
    first_crisis: Crisis | None = None
    first_artefacts: tuple[Artefact, ...] = ()

    def samples(self) -> Iterator[Values]:
        """What the monitor sends, one sample a second, without end."""
        return (sample for _, sample in self.with_truth())

    def with_truth(self) -> Iterator[tuple[Vitals, Values]]:
        """Each second's true signal, and the sample that the monitor made of it."""
        random = self._random("sensors")
        sensors, artefacts = Sensors(random, self.noise), self._artefacts()
        artefact = next(artefacts)
        faster = 12 if self.noise is FIBRILLATION else 0
        for second, true in enumerate(true_signal(self._random("body"), self._crises(), faster)):
            read = sensors.read(true)
            while second >= artefact.end:
                artefact = next(artefacts)
            shown = {**read, **artefact.changes(second, read, random)} if second >= artefact.start else read
            sample: Values = {name: None if value is None else float(round(value)) for name, value in shown.items()}
            if self.thermometer:
                sample["TEMP"] = round(true["TEMP"], 1)
            if self.cuff and second % _CUFF_SECONDS == _CUFF_SECONDS // 2:
                error = random.gauss(0, 3)
                sample.update({f"NIBP_{part}": float(round(true[f"ABP_{part}"] + error)) for part in "SMD"})
            yield true, sample

    def _random(self, purpose: str) -> Random:
        return Random(f"{self.seed} {self.id} {purpose}")

    def _crises(self) -> Iterator[Crisis]:
        random, free = self._random("crises"), _SCRIPTED
        if self.first_crisis:
            yield self.first_crisis
            free = max(free, self.first_crisis.end)
        while True:
            crisis = Crisis.draw(random, free + round(random.expovariate(1 / self.crisis_interval)))
            yield crisis
            free = crisis.end + 120

    def _artefacts(self) -> Iterator[Artefact]:
        yield from self.first_artefacts
        random, free = self._random("artefacts"), _SCRIPTED
        # Staff handle a patient who is in trouble, so artefacts gather there.
        handling = (
            crisis.start + random.randint(0, crisis.onset + 30)
            for crisis in self._crises()
            if random.random() < _DISTURBED
        )
        handled = next(handling)
        while True:
            while handled < free:
                handled = next(handling)
            artefact = Artefact.draw(random, min(free + round(random.expovariate(1 / self.artefact_interval)), handled))
            yield artefact
            free = artefact.end + 5


def ward(beds: int, seed: int = 0) -> list[SimulatedPatient]:
    """Patients in bays of twelve. In each, real events and artefacts begin in the minute after `WARM_UP`.

    >>> [patient.bed for patient in ward(2)]
    ['Bed 01', 'Bed 02']
    """
    patients, digits = [], max(len(str(beds)), 2)
    for index in range(beds):
        random, place, number = Random(f"{seed} {index}"), index % _BAY, f"{index + 1:0{digits}}"
        artefacts = [
            Artefact("flush", random.randint(150, 280), random.randint(6, 9), random.random()),
            Artefact("hand_motion", random.randint(330, 500), random.randint(6, 8), random.uniform(0.4, 0.6)),
        ]
        if place in _OPENING_ARTEFACTS:
            artefacts.append(_OPENING_ARTEFACTS[place])
        patients.append(
            SimulatedPatient(
                f"sim-{number}",
                f"Bed {number}",
                seed,
                _NOISY_BEDS.get(place, CALM),
                thermometer=index % 3 != 1,
                cuff=index % 4 == 1,
                first_crisis=_OPENING_CRISES.get(place),
                first_artefacts=tuple(artefacts),
            )
        )
    return patients
