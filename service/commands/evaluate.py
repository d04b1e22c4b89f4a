"""`quietward evaluate`."""

import json as json_text
import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from service.commands.options import Config
from service.commands.reading import open_recording, progress_bar, with_read_options
from service.offline.console import print_notes, printable
from service.wire.errors import UsageError

if TYPE_CHECKING:
    from alarms import Catalogue, Limits
    from alarms.scoring.sides import Trace
    from service.recordings import ReadOptions

_NOTES, _CHOICE = "A site's own notes", "Choosing a profile"
_TUNED = Path("quietward-tuned.toml")
_MOST_HOURS = 1000
_MOST_PROCESSES = 8


def _file(text: str, panel: str | None = None, **options: Any) -> Any:
    return typer.Option(metavar="FILE", help=text, rich_help_panel=panel, **options)


@with_read_options
def evaluate(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Recordings, one patient each. With none, only simulated patients."),
    ] = None,
    profile: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A profile to score. Repeatable.", show_default="default")
    ] = None,
    config: Config = None,
    json: Annotated[Path | None, _file("Write every figure as JSON; - for standard output.")] = None,
    html: Annotated[Path | None, _file("Write a self-contained report with plots.")] = None,
    sweep: Annotated[
        bool | None,
        typer.Option("--sweep/--no-sweep", help="SE against FARR over min_width 10 to 90.", show_default="with --html"),
    ] = None,
    hours: Annotated[
        float, typer.Option(min=0, max=_MOST_HOURS, help="Simulated hours of each kind of noise; 0 for none.")
    ] = 12,
    seed: Annotated[int, typer.Option(help="The seed of the simulated patients.")] = 0,
    jobs: Annotated[int | None, typer.Option(min=1, help="Processes to use.", show_default="a core each")] = None,
    experts: Annotated[
        tuple[Path, Path] | None,
        typer.Option(metavar="LABELS RATES", help="Alarms judged by experts: their verdicts, and HR and PULSE."),
    ] = None,
    monitor_log: Annotated[
        list[Path] | None, _file("The real monitor's alarms: start, end, kind, text. Repeatable.", _NOTES)
    ] = None,
    labels: Annotated[Path | None, _file("Alarms judged: time, variable, condition, label.", _NOTES)] = None,
    limits: Annotated[Path | None, _file("Limits over time: time, variable, low, high.", _NOTES)] = None,
    alarms_off: Annotated[Path | None, _file("When the monitor's alarms were off: start, end.", _NOTES)] = None,
    min_sensitivity: Annotated[
        str | None,
        typer.Option(
            metavar="SHARE",
            help="Choose the best profile that catches this much: 0.95 or 95%.",
            rich_help_panel=_CHOICE,
        ),
    ] = None,
    write_config: Annotated[Path | None, _file("Where to write it.", _CHOICE, show_default=str(_TUNED))] = None,
    hold_out: Annotated[
        list[Path] | None, _file("Leave this out of the choice. Repeatable.", _CHOICE, show_default="the last third")
    ] = None,
    *,
    reading: "ReadOptions",
) -> None:
    """Score profiles on recordings and on simulated patients, beside a real or modelled monitor and simpler rules."""
    from rich.console import Console

    from service import settings
    from service.offline.evaluation import cases, challenge, choice, evaluation, notes, terminal
    from service.offline.evaluation.document import document
    from service.offline.evaluation.spool import spool_folder
    from service.offline.outputs import STANDARD_OUTPUT, outputs

    paths, held = _distinct([*(files or ()), *(hold_out or ())]), {path.resolve() for path in hold_out or ()}
    least = None if min_sensitivity is None else _share(min_sensitivity)
    if least is None and (write_config or hold_out):
        raise UsageError(f"{'--write-config' if write_config else '--hold-out'} goes with --min-sensitivity")
    site_notes = notes.Notes(labels, limits, alarms_off, monitor_log or ())
    if not paths and (site_notes.paths or least or sweep or not (hours > 0 or experts)):
        raise UsageError("name at least one recording")
    if held and len(held) == len(paths):
        raise UsageError("--hold-out leaves no recording to choose on")
    site = settings.load(config).site
    try:
        studied = [site.profile(name) for name in dict.fromkeys(profile or [site.default_profile])]
    except ValueError as error:
        raise UsageError(f"--profile: {error}") from None
    if any(each.limits != studied[0].limits for each in studied):
        _warn(f"all profiles are scored under the limits of {studied[0].name}, so that they have the same events")

    inputs = [*paths.values(), *(experts or ()), *site_notes.paths, *([config] if config else [])]
    tuned = (write_config or _TUNED) if least else None
    # Opened before the work, so that a bad path does not cost it.
    with (
        outputs({"--json": json, "--html": html, "--write-config": tuned}, inputs) as written,
        spool_folder() as folder,
    ):
        traces = [_read(name, path, site.catalogue, studied[0].limits, reading, folder) for name, path in paths.items()]
        recordings = notes.annotate(traces, site_notes, reading, _warn)
        cases.check_scorable(recordings, _warn)
        judged = challenge.judged_cases(*experts, folder, _warn) if experts else []
        run = partial(terminal.run_with_progress, site.catalogue, jobs or min(os.cpu_count() or 1, _MOST_PROCESSES))
        tuning = None
        if least:
            split = choice.split(recordings, [name for name, path in paths.items() if path.resolve() in held])
            tuning = evaluation.tune(studied[0], site, split, least, run)
            written["--write-config"].write(tuning.config.encode())
        simulated = cases.simulated(hours, seed, studied[0].limits, folder) if hours > 0 else []
        swept = html is not None if sweep is None else sweep
        done = evaluation.evaluate(recordings, simulated, judged, studied, swept, run)
        whole = document(done, tuning)
        terminal.print_tables(whole, Console(stderr=STANDARD_OUTPUT in (json, html, tuned)))
        if json:
            written["--json"].write(json_text.dumps(whole, indent=1, allow_nan=False).encode() + b"\n")
        if html:
            from service.offline.evaluation.report import report

            written["--html"].write(report(done, whole).encode(errors="replace"))
    for path in filter(None, (json, html, tuned)):
        if path != STANDARD_OUTPUT:
            _warn(f"wrote {path}")


def _warn(text: str) -> None:
    print(printable(text), file=sys.stderr)


def _share(text: str) -> float:
    try:
        number = float(text.removesuffix("%").replace(",", "."))
    except ValueError:
        number = 0
    share = number / 100 if text.endswith("%") or number > 1 else number
    if not 0 < share <= 1:
        raise UsageError(f"--min-sensitivity must be a share such as 0.95 or 95%, not {text!r}")
    return share


def _distinct(paths: Sequence[Path]) -> dict[str, Path]:
    """Each file once, by its name, or by its path where names repeat."""
    files = list({path.resolve(): path for path in paths}.values())
    names = [path.name for path in files]
    return {path.name if names.count(path.name) == 1 else str(path): path for path in files}


def _read(
    name: str, path: Path, catalogue: "Catalogue", limits: Mapping[str, "Limits"], options: "ReadOptions", folder: Path
) -> "Trace":
    from service.offline.evaluation.cases import gather

    with closing(open_recording(path, catalogue, options)) as recording, progress_bar(recording) as advance:
        trace = gather(name, recording.variables, recording, limits, folder, advance, _warn)
    print_notes(recording)
    if recording.second_sensors:
        _warn(f"{name}: only the first sensor of a variable is scored; left out: {', '.join(recording.second_sensors)}")
    return replace(trace, catalogue=catalogue)
