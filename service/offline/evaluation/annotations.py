"""A site's notes on its recordings: the monitor's log, labelled alarms, limits, and the periods with alarms off."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

from alarms import Condition, Limits, Variable
from alarms.limits import OFF
from alarms.scoring.comparison import same_measurement
from alarms.scoring.measures import Label, Verdict
from alarms.scoring.sides import LimitChange, Trace
from service.offline.evaluation import monitor_log
from service.offline.evaluation.cases import Case
from service.offline.evaluation.sheet_times import SheetTimes
from service.offline.evaluation.sheets import Line, for_recordings, lines, number, word
from service.recordings import ReadOptions
from service.recordings.table import quoted
from service.wire.errors import UsageError

_LIMITS = [field.name for field in fields(Limits)]
_SLACK_MS = 60_000

# From when, for which variable, the limits given, and the line that gave them.
_Setting = tuple[int, Variable, dict[str, float | None], str]


@dataclass(frozen=True, slots=True)
class Annotations:
    """The files, any of which may be absent."""

    labels: Path | None = None
    limits: Path | None = None
    alarms_off: Path | None = None
    monitor_logs: Sequence[Path] = ()

    @property
    def paths(self) -> list[Path]:
        return [*filter(None, (self.labels, self.limits, self.alarms_off)), *self.monitor_logs]


def annotate(
    traces: Sequence[Trace], notes: Annotations, options: ReadOptions, warn: Callable[[str], None]
) -> list[Case]:
    """The recordings with their notes. Any fault in those is a UsageError that names the line."""
    labels: dict[str, list[Label]] = {trace.name: [] for trace in traces}
    off: dict[str, list[tuple[int, int]]] = {trace.name: [] for trace in traces}
    settings: dict[str, list[_Setting]] = {trace.name: [] for trace in traces}
    unknown: set[str] = set()

    def label(trace: Trace, line: Line, _: str, times: SheetTimes) -> None:
        time = times.time(line["time"], trace)
        if not trace.start - _SLACK_MS <= time <= trace.end + _SLACK_MS:
            raise ValueError(f"time {quoted(line['time'])} is outside {trace.name}")
        variable = trace.catalogue.find(line["variable"])
        if variable is None:
            unknown.add(quoted(line["variable"]))
            return
        condition, verdict = word(line, "condition", ["low", "high"]), word(line, "label", list(Verdict))
        seconds = number(line["seconds"]) if line.get("seconds") else None
        extra = bool(line.get("rang")) and word(line, "rang", ["monitor", "quietward", "both"]) == "quietward"
        labels[trace.name].append(
            Label(time, variable.name, Condition(condition), Verdict(verdict), seconds, line.get("reviewer", ""), extra)
        )

    def setting(trace: Trace, line: Line, where: str, times: SheetTimes) -> None:
        given = {n: None if line[n].casefold() == "off" else number(line[n]) for n in _LIMITS if line.get(n)}
        if not given:
            raise ValueError(f"expected a number or off under one of {', '.join(_LIMITS)}")
        variable = trace.catalogue.require(line["variable"])
        settings[trace.name].append((times.time(line["time"], trace), variable, given, where))

    def period(trace: Trace, line: Line, _: str, times: SheetTimes) -> None:
        start, end = (times.time(line[column], trace) for column in ("start", "end"))
        if end < start:
            raise ValueError("end is before start")
        off[trace.name].append((start, end))

    def read(path: Path | None, needed: list[str], take: Callable[[Trace, Line, str, SheetTimes], None]) -> None:
        if path:
            rows = list(lines(path, [*needed, "recording"] if len(traces) > 1 else needed))
            cells = [line.get(column, "") for _, line in rows for column in ("time", "start", "end", "seconds")]
            times = SheetTimes(cells, options)
            for_recordings(path, rows, traces, lambda trace, line, where: take(trace, line, where, times), warn)

    read(notes.labels, ["time", "variable", "condition", "label"], label)
    read(notes.limits, ["time", "variable"], setting)
    read(notes.alarms_off, ["start", "end"], period)
    if unknown:
        warn(f"{notes.labels}: labels of no known variable are left out: {', '.join(sorted(unknown))}")
    logs = monitor_log.read_logs(notes.monitor_logs, traces, options, warn)

    cases = []
    for trace in traces:
        log = logs.get(trace.name)
        told = {name for _, variable, _, _ in settings[trace.name] for name in same_measurement(variable.name)}
        shown = monitor_log.shown_limits([each for each in log or () if each.variable not in told], trace, warn)
        changes = sorted([*shown, *_changes(trace, settings[trace.name])], key=lambda change: change.time)
        cases.append(Case(replace(trace, changes=changes), alarms_off=off[trace.name], log=log))
    return _labelled(cases, labels, notes.labels, warn) if notes.labels else cases


def _labelled(cases: list[Case], labels: dict[str, list[Label]], path: Path, warn: Callable[[str], None]) -> list[Case]:
    """The cases with those of their labels that can be scored."""
    labelled, faults = [], []
    for case in cases:
        limited, given = {(side.variable, side.condition) for side in case.trace.sides()}, labels[case.trace.name]
        labelled.append(replace(case, labels=[each for each in given if (each.variable, each.condition) in limited]))
        faults += [
            f"{path} labels {variable} {condition} in {case.trace.name}, which has no such readings or no such limit "
            f"(--limits sets one); left out: {quoted(variable)} {condition}"
            for variable, condition in sorted({(each.variable, each.condition) for each in given} - limited)
        ]
    if not any(case.labels for case in labelled):
        raise UsageError(faults[0] if faults else f"{path} has no label for a variable of these recordings")
    for fault in faults:
        warn(fault)
    return labelled


def _changes(trace: Trace, settings: Sequence[_Setting]) -> Iterator[LimitChange]:
    limits = dict(trace.limits)
    for time, variable, given, where in sorted(settings, key=lambda setting: setting[0]):
        try:
            limits[variable.name] = limits.get(variable.name, OFF).changed(given, variable)
        except ValueError as error:
            raise UsageError(f"{where}: {error}") from None
        yield LimitChange(time, variable.name, limits[variable.name])
