"""One run of `quietward filter`, from an open recording to its outputs."""

import gc
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import IO, Any

from alarms import Alarm, Condition, Patient, Site, Values
from service.offline.filtering.chunk import Chunk
from service.offline.filtering.overlay import Method, Overlay
from service.offline.filtering.pipeline import Run
from service.offline.playback import Playback, Sourced
from service.recordings import Recording, Sample
from service.recordings.recording import is_alarming
from service.trial.cautions import cautions
from service.trial.wording import plural
from service.wire.errors import UsageError

_EXCURSION_ROWS = 3


class Job:
    """The alarm pipeline, or with `methods` those filters alone, on these variables of a recording."""

    def __init__(self, recording: Recording, variables: Sequence[str], site: Site, methods: Sequence[Method]) -> None:
        self._recording, self._variables, self._site, self._methods = recording, variables, site, methods
        self._patient = Patient(_patient_id(recording.path), site)
        recording.limits = self._patient.limits
        self._run = Run(self._patient, variables, Playback(self._samples()))
        self._overlay = Overlay(methods, variables, site.catalogue, recording.interval) if methods else None
        self._cautions = [] if methods else cautions(self._patient.profile)
        self._excursion: str | None = None
        self._rows, self._first, self._last = 0, 2**62, -(2**62)

    def run(
        self,
        take: Callable[[Chunk], None],
        picture: tuple[IO[bytes], str] | None = None,
        advance: Callable[[], None] = lambda: None,
    ) -> None:
        """Give each chunk of results to `take`, and draw the picture in the format that is named beside its file."""
        recording, variables = self._recording, self._variables
        plot = None
        if picture:
            from service.offline.filtering.plot import Plot

            plot = Plot(variables, [method.text for method in self._methods], self._site.catalogue, recording.absolute)
        with _tuned_interpreter():
            for chunk in self._overlay.chunks(self._steps()) if self._overlay else self._run.chunks():
                take(chunk)
                if recording.assumption and not self._methods:
                    self._excursion = self._excursion or self._first_excursion(chunk)
                if plot:
                    plot.add(chunk)
                self._rows += len(chunk.times)
                self._first, self._last = min(self._first, min(chunk.at)), max(self._last, max(chunk.at))
                advance()
        if not self._methods and not self._counts()[0]:
            self._refuse_doubtful_silence()
        if plot and picture:
            titles = (recording.path.name, self._headline(), " ".join(self._cautions))
            limits = {} if self._methods else self._patient.limits
            plot.save(*picture, titles, limits, self._raised(), list(self._run.monitor_alarms.values()))

    def alarms(self) -> list[Alarm]:
        """The alarms of the run as they ended, with the file's own times."""
        return [self._by_file_clock(alarm) for alarm in self._raised()]

    def _refuse_doubtful_silence(self) -> None:
        """No limit alarm has rung. That is no result if a wrong guess about the file may be the reason."""
        recording = self._recording
        if recording.wrong_unit:
            raise UsageError(f"{recording.path}: {recording.wrong_unit}")
        if self._excursion:
            raise UsageError(
                f"{recording.path}: {self._excursion} stays beyond a limit for several rows, and no alarm rings. "
                f"Confirm or correct this guess with its flag: {recording.assumption}"
            )

    def _first_excursion(self, chunk: Chunk) -> str | None:
        """A variable with so many readings in a row beyond a limit that it would ring, were they a minute apart."""
        for name, values in chunk.raw.items():
            variable, limits = self._site.catalogue[name], self._patient.limits
            beyond = (is_alarming(variable, value, limits) for value in values if value is not None)
            if any(alarming and len(list(run)) >= _EXCURSION_ROWS for alarming, run in groupby(beyond)):
                return name
        return None

    def _raised(self) -> list[Alarm]:
        return sorted(self._run.alarms.values(), key=lambda alarm: alarm.raised_at)

    def _samples(self) -> Iterator[Sourced]:
        """The chosen variables, from all of their sensors."""
        variables, everything = self._variables, len(self._variables) == len(self._recording.variables)
        for time, values, source in self._recording.sourced():
            yield time, values if everything else {name: values[name] for name in variables if name in values}, source

    def _steps(self) -> Iterator[Sample]:
        """The chosen variables for filters alone, from their first sensors."""
        # Where a row is a step, an empty cell is a missing value, for which a filter may have an estimate.
        blank: Values = {} if self._recording.split else dict.fromkeys(self._variables)
        return ((time, blank | values) for time, values, source in self._samples() if source is None)

    def _by_file_clock(self, alarm: Alarm) -> Alarm:
        times = {name: getattr(alarm, name) for name in ("onset_at", "raised_at", "sounded_at", "cleared_at")}
        moved: dict[str, Any] = {name: self._run.playback.file_time(at) for name, at in times.items() if at is not None}
        return replace(alarm, **moved)

    def summary(self) -> list[str]:
        lines = [self._headline(), *self._cautions]
        ours, technical, theirs = self._counts()
        if ours or theirs:
            lines.append(f"  {'':10}{'Quietward':>10}{'model':>10}")
            lines += [f"  {n:10}{ours[n]:10,}{theirs[n]:10,}" for n in self._variables if ours[n] or theirs[n]]
        if technical:
            lines.append(f"technical alarms: {', '.join(f'{n:,} {kind}' for kind, n in technical.most_common())}")
        if steps := self._run.playback.steps:
            lines.append(
                f"the file's clock was put back {plural(steps, 'time')}: the later rows are judged and plotted "
                "as if it had carried on, and keep the file's times in the other outputs"
            )
        if old := (self._overlay or self._run).old:
            lines.append(f"values out of the order of time, kept as raw and not filtered: {old:,}")
        if self._overlay and (impossible := self._overlay.impossible):
            lines.append(
                f"outside the vital sign's range, and so missing to the filters: "
                f"{', '.join(f'{n:,} of {name}' for name, n in impossible.items())} "
                "(--column LABEL=NEW_NAME reads a column as plain numbers)"
            )
        return lines

    def _counts(self) -> tuple[Counter[str | None], Counter[str], Counter[str]]:
        alarms, limit = self._run.alarms.values(), (Condition.LOW, Condition.HIGH)
        return (
            Counter(alarm.variable for alarm in alarms if alarm.condition in limit),
            Counter(alarm.condition.value for alarm in alarms if alarm.condition not in limit),
            Counter(alarm.variable for alarm in self._run.monitor_alarms.values()),
        )

    def _headline(self) -> str:
        size = plural(self._rows, "sample")
        if self._methods:
            return f"{size}, {plural(len(self._variables), 'variable')}, {plural(len(self._methods), 'method')}"
        seconds = (self._last - self._first) / 1000
        span = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
        span = f"{seconds / 3600:.1f} h" if seconds >= 7200 else span
        ours, _, theirs = self._counts()
        return (
            f"{size} over {span}, profile {self._patient.profile.name}: {plural(ours.total(), 'limit alarm')}, "
            f"against {theirs.total():,} on a conventional monitor (a model with the same limits)"
        )


def _patient_id(path: Path) -> str:
    return "stdin" if str(path) == "-" else path.name.partition(".")[0].encode(errors="replace").decode() or "patient"


@contextmanager
def _tuned_interpreter() -> Iterator[None]:
    thresholds, interval = gc.get_threshold(), sys.getswitchinterval()
    # Rows hold no cycles, and the search for some among them would cost as much as all the rules.
    gc.set_threshold(500_000)
    # Between batches the kernels' thread needs the GIL several times, and by default waits 5 ms for each.
    sys.setswitchinterval(0.0005)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        sys.setswitchinterval(interval)
