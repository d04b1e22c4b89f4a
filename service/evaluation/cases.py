"""The cases to score: recordings with a site's notes on them, and simulated patients."""

from array import array
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from math import nan

import numpy as np

from alarms import Limits, Values
from alarms.cadence import STEP_MS
from alarms.scoring.measures import Label
from alarms.scoring.sides import SCORED, Trace
from service.errors import UsageError
from service.simulator import CALM, FIBRILLATION, SHIVERING, SimulatedPatient

_SIMULATED_HOURS = 4
# Sicker than a demo's patients, for enough events to count.
_CRISIS_INTERVAL = 900


@dataclass(frozen=True, slots=True)
class Case:
    """`labels` is None unless the site gave some. `noise` names the kind of a simulated patient."""

    trace: Trace
    labels: Sequence[Label] | None = None
    alarms_off: Sequence[tuple[int, int]] = ()
    noise: str | None = None

    def part(self, name: str, rows: slice) -> "Case":
        trace = self.trace.part(f"{self.trace.name}, {name}", rows)
        labels = self.labels and [label for label in self.labels if trace.clock[0] <= label.time <= trace.clock[-1]]
        return Case(trace, labels, self.alarms_off)


def gather(
    name: str,
    variables: Iterable[str],
    samples: Iterable[tuple[int, Values]],
    limits: Mapping[str, Limits],
    progress: Callable[[], None] = lambda: None,
) -> Trace:
    """Samples as arrays, at 9 bytes a value."""
    times = array("q")
    columns = {variable: (array("d"), bytearray()) for variable in variables}
    for time, values in samples:
        if not len(times) % 4096:
            progress()
        times.append(time)
        for variable, (column, unsent) in columns.items():
            value = values.get(variable)
            column.append(nan if value is None else value)
            unsent.append(variable not in values)
    return Trace(
        name,
        np.frombuffer(times, np.int64),
        {variable: np.frombuffer(column) for variable, (column, _) in columns.items()},
        limits,
        unsent={variable: np.frombuffer(unsent, np.bool_) for variable, (_, unsent) in columns.items() if any(unsent)},
    )


def check_scorable(cases: Iterable[Case], warn: Callable[[str], None]) -> None:
    for trace in (case.trace for case in cases):
        sides = [side for side in trace.sides() if side.valid.any()]
        if not sides:
            raise UsageError(
                f"{trace.name} has nothing to score: that takes readings and a limit of {', '.join(SCORED)}"
            )
        for variable, seconds in {side.variable: side.seconds_apart for side in sides}.items():
            if seconds > 1:
                warn(f"{trace.name}: {variable} comes every {seconds} s, so the rule labels' 60 readings are no minute")


def simulated(hours: float, seed: int, limits: Mapping[str, Limits]) -> list[Case]:
    """So many hours of each kind of noise, shared among patients of a few hours each."""
    cases, count = [], -int(-hours // _SIMULATED_HOURS)
    for noise in (CALM, FIBRILLATION, SHIVERING):
        for number in range(1, count + 1):
            patient = SimulatedPatient(f"{noise.name} {number}", "", seed, noise, _CRISIS_INTERVAL)
            truths, samples = zip(*islice(patient.with_truth(), max(round(hours * 3600 / count), 2)), strict=True)
            seen = gather(patient.id, samples[0], ((i * STEP_MS, each) for i, each in enumerate(samples)), limits)
            truth = {variable: np.array([true[variable] for true in truths]) for variable in SCORED}
            cases.append(Case(Trace(seen.name, seen.times, seen.values, limits, truth=truth), noise=noise.name))
    return cases
