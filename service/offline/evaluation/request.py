"""One request to evaluate, from its files to its figures and outputs. The command and `quietward.evaluate` make it."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from alarms import Catalogue, Limits, Profile, Site
from alarms.scoring.sides import Trace
from service import settings
from service.offline.console import ignored_note, progress_bar
from service.offline.evaluation import cases, challenge, evaluation, profile_choice, terminal
from service.offline.evaluation.annotations import Annotations, annotate
from service.offline.evaluation.cases import Case
from service.offline.evaluation.document import document
from service.offline.evaluation.period_flags import PeriodFlags
from service.offline.evaluation.spool import spool_folder
from service.offline.export import layout
from service.offline.outputs import format_of, outputs
from service.recordings import ReadOptions, read
from service.trial.page import page
from service.trial.stay import Trial
from service.wire.documents import Document
from service.wire.errors import UsageError

Warn = Callable[[str], None]


@dataclass(frozen=True, slots=True)
class Request:
    """The fields are the flags of `quietward evaluate`. `recordings` has each file by its name in the results."""

    recordings: Mapping[str, Path]
    notes: Annotations = field(default_factory=Annotations)
    reading: ReadOptions = field(default_factory=ReadOptions)
    profiles: Sequence[str] = ()
    config: Path | None = None
    experts: tuple[Path, Path] | None = None
    hours: float = 0
    seed: int = 0
    jobs: int = 1
    sweep: bool = False
    filter_baselines: bool = True
    check: bool = True
    other_limits: bool = False
    period: PeriodFlags = field(default_factory=PeriodFlags)
    min_sensitivity: float | None = None
    hold_out: Sequence[str] = ()
    json: Path | None = None
    html: Path | None = None
    write_config: Path | None = None
    is_export: bool = False

    @property
    def inputs(self) -> list[Path]:
        return [*self.recordings.values(), *(self.experts or ()), *self.notes.paths, *filter(None, [self.config])]


def named(paths: Sequence[Path]) -> dict[str, Path]:
    """Each file once, by its name, or by its path where names repeat."""
    files = list({path.resolve(): path for path in paths}.values())
    names = [path.name for path in files]
    return {path.name if names.count(path.name) == 1 else str(path): path for path in files}


def with_export_opened(request: Request) -> Request:
    """A folder that `quietward export` wrote stands for its recordings, and for any notes that were not given."""
    if not (exports := [path for path in request.recordings.values() if layout.is_export(path)]):
        return request
    if len(request.recordings) > 1:
        raise UsageError(f"{exports[0]} is a whole export, with its own pseudonyms: give it alone")
    export, given = exports[0], request.notes
    notes = replace(
        given,
        labels=given.labels or layout.table_with_rows(export, layout.VERDICTS),
        limits=given.limits or layout.table_with_rows(export, layout.LIMITS),
        monitor_logs=given.monitor_logs or layout.files_in(export, layout.MONITOR_LOGS),
    )
    return replace(request, recordings=named(layout.files_in(export, layout.SIGNALS)), notes=notes, is_export=True)


def carry_out(request: Request, tell: Warn) -> Document:
    """Write the outputs, and return the figures. `tell` hears at once of what is left out or assumed."""
    warnings = []

    def warn(text: str) -> None:
        warnings.append(text)
        tell(text)

    request = with_export_opened(request)
    site, studied = site_and_profiles(request, warn)
    paths = {"--json": request.json, "--html": request.html, "--write-config": request.write_config}
    # Opened before the work, so that a bad path does not cost it.
    with outputs(paths, request.inputs) as written, spool_folder() as folder:
        format_of("--json", request.json, ["json"])
        format_of("--html", request.html, ["html", "htm"])
        format_of("--write-config", request.write_config, ["toml"])
        recordings = read_cases(request, site.catalogue, studied[0].limits, folder, warn)
        period = request.period.resolved([case.trace for case in recordings], request.reading)
        judged = challenge.judged_cases(*request.experts, folder, warn) if request.experts else []
        run = partial(terminal.run_with_progress, site.catalogue, request.jobs)
        tuning = None
        if request.min_sensitivity:
            split = profile_choice.split(recordings, request.hold_out)
            tuning = evaluation.tune(studied[0], site, split, request.min_sensitivity, run)
            written["--write-config"].write(tuning.config.encode())
        simulated = cases.simulated(request.hours, request.seed, studied[0].limits, folder) if request.hours else []
        done = evaluation.evaluate(
            recordings, simulated, judged, studied, request.sweep, run, request.filter_baselines, request.check
        )
        stays, records = ([done.results.stay(studied[0].name, case) for case in some] for some in (recordings, judged))
        others = evaluation.try_other_limits(recordings, stays, period, studied[0], run) if request.other_limits else []
        trial = Trial(stays, period, others, records)
        whole = document(done, trial, tuning, warnings)
        if request.json:
            written["--json"].write(json.dumps(whole, indent=1, allow_nan=False).encode() + b"\n")
        if request.html:
            from service.offline.evaluation.appendix import appendix

            written["--html"].write(page(trial, whole, appendix(done, whole)).encode(errors="replace"))
    return whole


def site_and_profiles(request: Request, warn: Warn) -> tuple[Site, list[Profile]]:
    site = settings.load(request.config).site
    try:
        studied = [site.profile(name) for name in dict.fromkeys(request.profiles or [site.default_profile])]
    except ValueError as error:
        raise UsageError(f"--profile: {error}") from None
    if any(each.limits != studied[0].limits for each in studied):
        warn(f"all profiles are scored under the limits of {studied[0].name}, so that they have the same events")
    return site, studied


def read_cases(
    request: Request, catalogue: Catalogue, limits: Mapping[str, Limits], folder: Path, warn: Warn
) -> list[Case]:
    """The recordings with the site's notes on them. Their readings are kept in the folder."""

    def trace_of(name: str, path: Path) -> Trace:
        with closing(read(path, catalogue, request.reading)) as recording, progress_bar(recording) as advance:
            trace = cases.gather(name, recording.variables, recording, limits, folder, advance, warn)
        for note in (*ignored_note(recording), *recording.notes):
            warn(f"{name}: {note}")
        if others := recording.second_sensors:
            warn(f"{name}: only the first sensor of a variable is scored; left out: {', '.join(others)}")
        return replace(trace, catalogue=catalogue, zero=recording.zero)

    traces = [trace_of(name, path) for name, path in request.recordings.items()]
    recordings = annotate(traces, request.notes, request.reading, warn)
    if request.is_export:
        # A ward has patients with only a cuff or a thermometer, and nobody chose its files one by one.
        for case in (unscorable := [case for case in recordings if not cases.is_scorable(case.trace)]):
            warn(f"{case.trace.name} is left out, as it has no readings that are scored")
        if len(unscorable) < len(recordings):
            recordings = [case for case in recordings if cases.is_scorable(case.trace)]
    cases.check_scorable(recordings, warn)
    return recordings
