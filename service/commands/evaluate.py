"""`quietward evaluate`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from service.commands.options import Config
from service.commands.read_options import with_read_options
from service.offline.console import warn
from service.wire.errors import UsageError

if TYPE_CHECKING:
    from service.recordings import ReadOptions

_NOTES, _CUT, _CHOICE = "A site's own notes", "Cutting the report", "Choosing a profile"
_TUNED = Path("quietward-tuned.toml")
_WITH_A_FILE = "with --json or --html"
_USUAL_HOURS, _MOST_HOURS = 12, 1000
_MOST_PROCESSES = 8


def _file(text: str, panel: str | None = None, **options: Any) -> Any:
    return typer.Option(metavar="FILE", help=text, rich_help_panel=panel, **options)


def _cut(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=_CUT)


@with_read_options
def evaluate(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...", help="Recordings, one patient each, or an export. With none, simulated ones."
        ),
    ] = None,
    profile: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A profile to score. Repeatable.", show_default="default")
    ] = None,
    config: Config = None,
    json: Annotated[Path | None, _file("Write every figure as JSON; - for standard output.")] = None,
    html: Annotated[Path | None, _file("Write the report, as one page with plots.")] = None,
    sweep: Annotated[
        bool | None,
        typer.Option("--sweep/--no-sweep", help="SE against FARR over min_width 10 to 90.", show_default="with --html"),
    ] = None,
    filter_baselines: Annotated[
        bool | None,
        typer.Option(
            "--filter-baselines/--no-filter-baselines",
            help="Score a running median and borowski-2011 too. Each takes a run of every recording.",
            show_default=_WITH_A_FILE,
        ),
    ] = None,
    check: Annotated[
        bool, typer.Option(help="Count the guarantees broken, with a checker that shares no code with the rules.")
    ] = True,
    other_limits: Annotated[
        bool | None,
        typer.Option(
            "--other-limits/--no-other-limits",
            help="Try looser values of the three limits that cause most calls.",
            show_default="with --html",
        ),
    ] = None,
    hours: Annotated[
        float | None,
        typer.Option(
            min=0,
            max=_MOST_HOURS,
            help="Simulated hours of each kind of noise; 0 for none.",
            show_default=f"{_USUAL_HOURS} with no FILE, or {_WITH_A_FILE}",
        ),
    ] = None,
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
    first: Annotated[str | None, _cut("--from", "TIME", "Report from this date or time on.")] = None,
    last: Annotated[str | None, _cut("--to", "TIME", "Report until this time, or to the end of this date.")] = None,
    shift: Annotated[str | None, _cut("--shift", "HOURS", "Report on these hours alone, such as 23:00-07:00.")] = None,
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
    read_options: "ReadOptions",
) -> None:
    """Score profiles on recordings and on simulated patients, beside a real or modelled monitor and simpler rules."""
    from rich.console import Console

    from service.offline.evaluation.annotations import Annotations
    from service.offline.evaluation.period_flags import PeriodFlags
    from service.offline.evaluation.request import Request, carry_out, named
    from service.offline.evaluation.terminal import print_report
    from service.offline.outputs import STANDARD_OUTPUT

    paths, held = named([*(files or ()), *(hold_out or ())]), {path.resolve() for path in hold_out or ()}
    # A file has every figure. The terminal alone gets the answers sooner, without what only the appendix needs.
    writes_all = bool(json or html)
    if hours is None:
        hours = _USUAL_HOURS if writes_all or not paths else 0
    least = None if min_sensitivity is None else _share(min_sensitivity)
    notes = Annotations(labels, limits, alarms_off, monitor_log or ())
    if least is None and (write_config or hold_out):
        raise UsageError(f"{'--write-config' if write_config else '--hold-out'} goes with --min-sensitivity")
    if not paths and (
        notes.paths or least or sweep or other_limits or first or last or shift or not (hours > 0 or experts)
    ):
        raise UsageError("name at least one recording")
    if held and len(held) == len(paths):
        raise UsageError("--hold-out leaves no recording to choose on")
    tuned = (write_config or _TUNED) if least else None
    request = Request(
        paths,
        notes,
        read_options,
        profiles=profile or (),
        config=config,
        experts=experts,
        hours=hours,
        seed=seed,
        jobs=jobs or min(os.cpu_count() or 1, _MOST_PROCESSES),
        sweep=html is not None if sweep is None else sweep,
        filter_baselines=writes_all if filter_baselines is None else filter_baselines,
        check=check,
        other_limits=html is not None if other_limits is None else other_limits,
        period=PeriodFlags(first, last, shift),
        min_sensitivity=least,
        hold_out=[name for name, path in paths.items() if path.resolve() in held],
        json=json,
        html=html,
        write_config=tuned,
    )
    print_report(carry_out(request, warn), Console(stderr=STANDARD_OUTPUT in (json, html, tuned)))
    for path in filter(None, (json, html, tuned)):
        if path != STANDARD_OUTPUT:
            warn(f"wrote {path}")


def _share(text: str) -> float:
    try:
        number = float(text.removesuffix("%").replace(",", "."))
    except ValueError:
        number = 0
    share = number / 100 if text.endswith("%") or number > 1 else number
    if not 0 < share <= 1:
        raise UsageError(f"--min-sensitivity must be a share such as 0.95 or 95%, not {text!r}")
    return share
