"""A site's notes on its recordings: labelled alarms, limits over time, and the periods with alarms off."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from datetime import datetime
from pathlib import Path

from alarms import Catalogue, Condition, Limits, Variable
from alarms.limits import OFF
from alarms.scoring.measures import Label, Verdict
from alarms.scoring.sides import SCORED, LimitChange, Trace
from service.offline.evaluation.cases import Case
from service.offline.evaluation.sheets import Line, lines, number, word
from service.recordings import dates, numbers
from service.recordings.table import quoted
from service.wire.errors import UsageError

_LIMITS = [field.name for field in fields(Limits)]
# Numbers from here on are Unix seconds (2001 and later), and no count from a recording's start.
_UNIX_SECONDS = 1e9
_SLACK_MS = 60_000


@dataclass(frozen=True, slots=True)
class Notes:
    """The three files, any of which may be absent. `zone` is for times that give no offset."""

    labels: Path | None = None
    limits: Path | None = None
    alarms_off: Path | None = None
    zone: str | None = None


def annotate(traces: Sequence[Trace], notes: Notes, catalogue: Catalogue, warn: Callable[[str], None]) -> list[Case]:
    """The recordings with their notes. Any fault in those is a UsageError that names the line."""
    labels: dict[str, list[Label]] = {trace.name: [] for trace in traces}
    off: dict[str, list[tuple[int, int]]] = {trace.name: [] for trace in traces}
    settings: dict[str, list[tuple[int, Variable, dict[str, float | None], str]]] = {each.name: [] for each in traces}
    unscored: set[str] = set()

    def label(trace: Trace, line: Line, _: str) -> None:
        variable = catalogue.find(line["variable"])
        if variable is None or variable.name not in SCORED:
            unscored.add(quoted(line["variable"]))
            return
        time = _time(line["time"], trace, notes.zone)
        if not trace.start - _SLACK_MS <= time <= trace.end + _SLACK_MS:
            raise ValueError(f"time {quoted(line['time'])} is outside {trace.name}")
        condition, verdict = word(line, "condition", ["low", "high"]), word(line, "label", list(Verdict))
        seconds = number(line["seconds"]) if line.get("seconds") else None
        labels[trace.name].append(Label(time, variable.name, Condition(condition), Verdict(verdict), seconds))

    def setting(trace: Trace, line: Line, where: str) -> None:
        given = {n: None if line[n].casefold() == "off" else number(line[n]) for n in _LIMITS if line.get(n)}
        if not given:
            raise ValueError(f"expected a number or off under one of {', '.join(_LIMITS)}")
        variable = catalogue.require(line["variable"])
        settings[trace.name].append((_time(line["time"], trace, notes.zone), variable, given, where))

    def period(trace: Trace, line: Line, _: str) -> None:
        start, end = (_time(line[column], trace, notes.zone) for column in ("start", "end"))
        if end < start:
            raise ValueError("end is before start")
        off[trace.name].append((start, end))

    _read(notes.labels, ["time", "variable", "condition", "label"], traces, label, warn)
    _read(notes.limits, ["time", "variable"], traces, setting, warn)
    _read(notes.alarms_off, ["start", "end"], traces, period, warn)
    if unscored:
        warn(f"{notes.labels}: only {', '.join(SCORED)} are scored; left out: {', '.join(sorted(unscored))}")
    if notes.labels and not any(labels.values()):
        raise UsageError(f"{notes.labels} has no label for {', '.join(SCORED)} in these recordings")

    cases = []
    for trace in traces:
        case = replace(trace, changes=list(_changes(trace, settings[trace.name])))
        watched = {(side.variable, side.condition) for side in case.sides()}
        for variable, condition in {(each.variable, each.condition) for each in labels[trace.name]} - watched:
            raise UsageError(
                f"{notes.labels} labels {variable} {condition} in {trace.name}, "
                "which has no such readings or no such limit (--limits sets one)"
            )
        cases.append(Case(case, labels[trace.name] if notes.labels else None, off[trace.name]))
    return cases


def _changes(
    trace: Trace, settings: Sequence[tuple[int, Variable, dict[str, float | None], str]]
) -> Iterator[LimitChange]:
    limits = dict(trace.limits)
    for time, variable, given, where in sorted(settings, key=lambda setting: setting[0]):
        try:
            limits[variable.name] = limits.get(variable.name, OFF).changed(given, variable)
        except ValueError as error:
            raise UsageError(f"{where}: {error}") from None
        yield LimitChange(time, variable.name, limits[variable.name])


def _read(
    path: Path | None,
    needed: Sequence[str],
    traces: Sequence[Trace],
    take: Callable[[Trace, Line, str], None],
    warn: Callable[[str], None],
) -> None:
    if path is None:
        return
    named = {name.casefold(): trace for trace in traces for name in (trace.name.partition(".")[0], trace.name)}
    others = set()
    for where, line in lines(path, [*needed, "recording"] if len(traces) > 1 else needed):
        try:
            name = line.get("recording", traces[0].name)
            if not name:
                raise ValueError("recording is empty")
            if trace := named.get(name.casefold()):
                take(trace, line, where)
            else:
                others.add(quoted(name))
        except ValueError as error:
            raise UsageError(f"{where}: {error}") from None
    if others:
        warn(f"{path}: left out, as no such recording was given: {', '.join(sorted(others))}")


def _time(cell: str, trace: Trace, zone: str | None) -> int:
    dated = trace.start >= _UNIX_SECONDS * 1000
    if numbers.is_number(cell):
        seconds = number(cell)
        return round(seconds * 1000) + (trace.start if dated and seconds < _UNIX_SECONDS else 0)
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        raise ValueError(f"expected seconds or a time such as 2026-03-01T10:00:00Z, not {quoted(cell)}") from None
    if not dated:
        raise ValueError(f"{trace.name} has no dates: give seconds here, or its first date with --start")
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=dates.zone_named(zone or "UTC"))
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise ValueError(f"the clocks changed at {quoted(cell)}: add its offset, such as +01:00")
    return round(moment.timestamp() * 1000)
