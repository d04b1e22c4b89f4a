"""`quietward filter`."""

import signal
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.commands.options import Config
from service.commands.read_options import open_recording, with_read_options
from service.offline.console import print_notes, progress_bar
from service.wire.errors import UsageError

if TYPE_CHECKING:
    from alarms import Catalogue
    from service.recordings import ReadOptions


@with_read_options
def filter_recording(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV, TSV, .xlsx, Parquet, WFDB or .vital; - for standard input.")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT.csv",
            help="Raw and filtered values; also .tsv, .xlsx or .parquet.",
            show_default="stdout",
        ),
    ] = None,
    alarms: Annotated[
        Path | None,
        typer.Option(metavar="OUT.jsonl", help="Each alarm, as it ended; also .json, or a table as for -o."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="OUT.png", help="Raw, filtered, limits and alarms; also .svg or .pdf.")
    ] = None,
    profile: Annotated[str | None, typer.Option(metavar="NAME", help="The profile.", show_default="default")] = None,
    config: Config = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Run this filter on every numeric column, with no alarms: rm, or rm:width=31,online=false. "
            "Repeat it to compare. `quietward methods` lists them.",
        ),
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="VARIABLE", help="Filter only this variable or column. Repeatable.")
    ] = None,
    *,
    read_options: "ReadOptions",
) -> None:
    """Filter a recording, and raise the alarms that the service would have."""
    from service import settings
    from service.offline.filtering import results
    from service.offline.filtering.job import Job
    from service.offline.filtering.overlay import parse_method
    from service.offline.outputs import STANDARD_OUTPUT, format_of, outputs
    from service.offline.table_files import TABLE_FORMATS

    methods = list({each.label: each for each in map(parse_method, method or ())}.values())
    for each in methods:
        each.create(1)
    if methods and (alarms or profile):
        raise UsageError(
            f"{'--alarms' if alarms else '--profile'} does not go with --method, which only filters; "
            "to alarm on another filter, choose it in a profile and give --config"
        )
    site = settings.load(config, profile=profile).site
    output_kind = format_of("--output", output, TABLE_FORMATS)
    alarms_kind = format_of("--alarms", alarms, results.ALARM_FORMATS)
    kind = "png"
    if plot:
        from service.offline.filtering.plot import plot_format

        kind = plot_format(plot)
    paths = {"--output": output or STANDARD_OUTPUT, "--alarms": alarms, "--plot": plot}
    with (
        _exit_on_terminate(),
        closing(open_recording(file, site.catalogue, replace(read_options, any_column=bool(methods)))) as recording,
        outputs(paths, [*recording.files, *([config] if config else [])]) as files,
    ):
        variables, labels = _chosen(recording.variables, only, site.catalogue), [each.label for each in methods]
        job = Job(recording, variables, site, methods)
        with (
            results.signal_file(files["--output"], output_kind, variables, labels, recording.dated) as write,
            progress_bar(recording) as advance,
        ):
            job.run(write, (files["--plot"], kind) if plot else None, advance)
        if alarms:
            results.write_alarms(files["--alarms"], alarms_kind, job.alarms(), recording.dated)
    print_notes(recording)
    print(*job.summary(), sep="\n", file=sys.stderr)


def _chosen(variables: list[str], only: list[str] | None, catalogue: "Catalogue") -> list[str]:
    chosen = set()
    for label in only or ():
        known = catalogue.find(label)
        found = {name for name in variables if name.casefold() == label.casefold() or (known and known.name == name)}
        if not found:
            raise UsageError(f"--only {label}: the file has {', '.join(variables)}")
        chosen |= found
    return [name for name in variables if name in chosen or not only]


@contextmanager
def _exit_on_terminate() -> Iterator[None]:
    """Unwind on SIGTERM as on Ctrl-C, so that no draft of an output stays behind."""
    before = signal.getsignal(signal.SIGTERM)
    # Only the main thread may set a handler.
    with suppress(ValueError):
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        with suppress(ValueError, TypeError):
            signal.signal(signal.SIGTERM, before)
