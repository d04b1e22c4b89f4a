"""The cases to score: recordings with a site's notes on them, and simulated patients."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import numpy as np

from alarms import Limits, Values
from alarms.durations import STEP_MS
from alarms.scoring.comparison import LoggedAlarm
from alarms.scoring.experts import Judgement
from alarms.scoring.measures import Label
from alarms.scoring.sides import SCORED, Trace
from service.offline.evaluation.spool import Spooled
from service.offline.playback import Playback
from service.simulator import CALM, FIBRILLATION, SHIVERING, SimulatedPatient
from service.wire.errors import UsageError

_GATHERED_ROWS = 2048
_SIMULATED_HOURS = 4
# Sicker than a demo's patients, for enough events to count.
_CRISIS_INTERVAL = 900


@dataclass(frozen=True, slots=True)
class Case:
    """One patient's readings, with what is known of them.

    `labels` and the real monitor's `log` are None unless the site gave them. `noise` names the kind of a simulated
    patient, and `judgement` is the experts' on a record of theirs.
    """

    trace: Trace
    labels: Sequence[Label] | None = None
    alarms_off: Sequence[tuple[int, int]] = ()
    noise: str | None = None
    judgement: Judgement | None = None
    log: Sequence[LoggedAlarm] | None = None

    @property
    def scored(self) -> list[str]:
        """The variables to score: the paper's, and any other that the site has labelled."""
        return list(dict.fromkeys([*SCORED, *(label.variable for label in self.labels or ())]))

    def part(self, name: str, rows: slice) -> "Case":
        trace = self.trace.part(f"{self.trace.name}, {name}", rows)
        labels = self.labels and [label for label in self.labels if trace.start <= label.time <= trace.end]
        return Case(trace, labels, self.alarms_off)


def gather(
    name: str,
    variables: Iterable[str],
    samples: Iterable[tuple[int, Values]],
    limits: Mapping[str, Limits],
    folder: Path,
    progress: Callable[[], None] = lambda: None,
    warn: Callable[[str], None] = lambda _: None,
) -> Trace:
    """Samples as columns in the folder, at 9 bytes a value."""
    playback = Playback((time, values, None) for time, values in samples)
    rows, times, stamps = (row for _, row in playback), Spooled(folder, np.int64), Spooled(folder, np.int64)
    values = {variable: Spooled(folder) for variable in variables}
    unsent = {variable: Spooled(folder, np.bool_) for variable in values}
    while block := list(islice(rows, _GATHERED_ROWS)):
        progress()
        times.extend([row.received for row in block])
        stamps.extend([row.time for row in block])
        for variable, column in values.items():
            column.extend([row.raw.get(variable) for row in block])
            unsent[variable].extend([variable not in row.raw for row in block])
    if playback.steps:
        warn(
            f"{name}: its clock is put back, so the later rows are moved to carry on, in the results and for any notes"
        )
    buffer = partial(_working_file, folder)
    return Trace(name, times, values, limits, unsent=unsent, buffer=buffer, stamps=stamps, interval=playback.interval)


def _working_file(folder: Path) -> IO[bytes]:
    return TemporaryFile(dir=folder)


def is_scorable(trace: Trace) -> bool:
    return any(side.variable in SCORED and len(side.valid.starts) for side in trace.sides())


def check_scorable(cases: Iterable[Case], warn: Callable[[str], None]) -> None:
    for trace in (case.trace for case in cases):
        sides = [side for side in trace.sides() if len(side.valid.starts)]
        if not is_scorable(trace):
            raise UsageError(
                f"{trace.name} has nothing to score: that takes readings and a limit of {', '.join(SCORED)}"
            )
        slow = {side.variable: side.seconds_apart for side in sides if side.measured.block and side.seconds_apart > 1}
        for variable, seconds in slow.items():
            warn(f"{trace.name}: {variable} comes every {seconds} s, so each reading is taken to last that long")


def simulated(hours: float, seed: int, limits: Mapping[str, Limits], folder: Path) -> list[Case]:
    """So many hours of each kind of noise, shared among patients of a few hours each."""
    cases, count = [], -int(-hours // _SIMULATED_HOURS)
    for noise in (CALM, FIBRILLATION, SHIVERING):
        for number in range(1, count + 1):
            patient = SimulatedPatient(f"{noise.name} {number}", "", seed, noise, _CRISIS_INTERVAL)
            truths, samples = zip(*islice(patient.with_truth(), max(round(hours * 3600 / count), 2)), strict=True)
            timed = ((i * STEP_MS, each) for i, each in enumerate(samples))
            truth = {variable: Spooled(folder) for variable in SCORED}
            for variable, column in truth.items():
                column.extend([true[variable] for true in truths])
            seen = gather(patient.id, samples[0], timed, limits, folder)
            cases.append(Case(replace(seen, truth=truth), noise=noise.name))
    return cases
