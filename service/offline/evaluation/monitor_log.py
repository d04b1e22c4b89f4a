"""A real monitor's log of alarms, and the limits that it shows."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from alarms import Catalogue, Condition
from alarms.limits import OFF, Fields, overlaid, salvaged
from alarms.scoring.columns import Floats, spans
from alarms.scoring.comparison import LIMIT_CONDITIONS, LoggedAlarm
from alarms.scoring.sides import LimitChange, Trace
from service.gateways.devices.alarm_text import AlarmText, understand
from service.offline.evaluation.sheet_times import SheetTimes
from service.offline.evaluation.sheets import Line, for_recordings, lines, number
from service.recordings import ReadOptions, labels, numbers
from service.recordings.table import quoted
from service.wire.errors import UsageError

_OTHER_NAMES = {
    "start": "time timestamp datetime date_time start_time starttime started onset begin from raised_at alarm_time",
    "end": "end_time endtime ended stop until to cleared_at",
    "seconds": "duration length",
    "kind": "category class type alarm_type priority severity",
    "text": "first_text message alarm_text alarm_message alarm alarm_name description event",
    "variable": "parameter",
}
# Columns in which a mark such as n/a is an empty cell.
_OPTIONAL = ("end", "seconds", "value", "limit")
# A monitor logs an alarm up to this long after the reading that caused it.
_LOOK_BACK_MS = 15_000

# An alarm whose variable is still to be chosen, with what its words say.
_Entry = tuple[LoggedAlarm, AlarmText | None]


def read_logs(
    paths: Sequence[Path], traces: Sequence[Trace], options: ReadOptions, warn: Callable[[str], None]
) -> dict[str, list[LoggedAlarm]]:
    """The alarms of each recording that has a log, in order of time. A fault is a UsageError that names the line."""
    entries: dict[str, list[_Entry]] = {}
    for path in paths:
        for name, found in _read_log(path, traces, options, warn).items():
            entries.setdefault(name, []).extend(found)
    logs = {}
    for trace in (trace for trace in traces if trace.name in entries):
        logs[trace.name] = sorted(_with_variables(entries[trace.name], trace), key=lambda alarm: alarm.start)
        outside = sum(not alarm.is_within(trace.start, trace.end) for alarm in logs[trace.name])
        if outside and outside == len(logs[trace.name]):
            raise UsageError(f"no row of the monitor's log is within {trace.name}: are both on the same clock?")
        if outside:
            warn(f"{trace.name}: rows of the monitor's log that are outside the recording, and not judged: {outside}")
    if paths and (without := [trace.name for trace in traces if trace.name not in logs]):
        warn(f"left out of the comparison with the real monitor, for want of a log: {', '.join(without)}")
    return logs


def _read_log(
    path: Path, traces: Sequence[Trace], options: ReadOptions, warn: Callable[[str], None]
) -> dict[str, list[_Entry]]:
    rows = [(where, _with_date(line)) for where, line in lines(path, ["start", ("text", "condition")], _OTHER_NAMES)]
    times = SheetTimes([line.get(column, "") for _, line in rows for column in ("start", "end", "seconds")], options)
    entries: dict[str, list[_Entry]] = {}
    if not rows or "recording" not in rows[0][1]:
        traces = [_named_after(path, traces)]
        entries[traces[0].name] = []
    if rows and not any(map(_is_technical, (line for _, line in rows))):
        warn(f"{path}: no row has INOP or technical under kind, so each is taken for an alarm of the patient")

    def take(trace: Trace, line: Line, _: str) -> None:
        entries.setdefault(trace.name, []).append(_entry(line, trace, times))

    for_recordings(path, rows, traces, take, warn)
    return entries


def _with_date(line: Line) -> Line:
    """A log may have the date in a column of its own, and then only times of day under start and end."""
    if not line.get("date"):
        return line
    clocks = (name for name in ("start", "end") if re.match(r"\d\d?:\d\d", line.get(name, "")))
    day = re.sub(r"[ T]00:00:00$", "", line["date"])
    return {**line, **{name: f"{day} {line[name]}" for name in clocks}}


def _named_after(path: Path, traces: Sequence[Trace]) -> Trace:
    """The recording that a log is of: the only one, or else bed1.csv for bed1_log.csv."""
    if len(traces) == 1:
        return traces[0]
    stems = {trace.name: re.escape(Path(trace.name).name.partition(".")[0]) for trace in traces}
    found = [each for each in traces if re.search(rf"(?<![^\W_]){stems[each.name]}(?![^\W_])", path.name, re.I)]
    if len(found) != 1:
        raise UsageError(
            f"{path}: which recording is this the log of? Put that recording's name in the log's, as with "
            "bed1_log.csv for bed1.csv, or add a column recording"
        )
    return found[0]


def _is_technical(line: Line) -> bool:
    return re.search("inop|tech", labels.plain(line.get("kind", ""))) is not None


def _entry(line: Line, trace: Trace, times: SheetTimes) -> _Entry:
    line = {name: "" if name in _OPTIONAL and numbers.is_marker(cell) else cell for name, cell in line.items()}
    start = times.time(line["start"], trace)
    if line.get("end"):
        end = times.time(line["end"], trace)
    else:
        end = start + round(times.seconds(line.get("seconds") or "0") * 1000)
    if end < start and line.get("date"):
        # The date is that of the start, and the alarm went on past midnight.
        end += 86_400_000
    if end < start:
        raise ValueError("end is before start")
    texts = [line.get("text", ""), f"{line.get('variable', '')} {line.get('condition', '')}".strip()]
    if not any(texts):
        raise ValueError("expected the alarm's words under text or condition")
    alarm = LoggedAlarm(start, end, texts[0] or texts[1], technical=_is_technical(line))
    said = next(filter(None, (understand(text, trace.catalogue) for text in texts)), None)
    if alarm.technical or said is None:
        return alarm, None
    value, limit = (number(line[name]) if line.get(name) else getattr(said, name) for name in ("value", "limit"))
    return replace(alarm, condition=said.condition, value=value, limit=limit, extreme=said.extreme), said


def _with_variables(entries: Sequence[_Entry], trace: Trace) -> Iterator[LoggedAlarm]:
    by_words: dict[tuple[str, ...], list[LoggedAlarm]] = {}
    for alarm, said in entries:
        by_words.setdefault(said.variables if said else (), []).append(alarm)
    meant = {names: _meant(names, alarms, trace) for names, alarms in by_words.items() if names}
    return (replace(alarm, variable=meant[said.variables]) if said else alarm for alarm, said in entries)


def _meant(variables: Sequence[str], alarms: Sequence[LoggedAlarm], trace: Trace) -> str:
    """A monitor alarms on one pressure of a line, and its log may not say which.

    Of the pressures that could have caused most of the alarms, it is the one that passed their limits least often, as
    the monitor was otherwise silent. So "ABP < 85" is the systolic, if the mean was under 85 for hours. The value that
    an alarm shows is no guide, as a monitor shows the mean while the line has no pulse.
    """
    shown = [alarm for alarm in alarms if alarm.limit is not None]
    limits = {(alarm.condition, alarm.limit): alarm for alarm in shown}.values()

    def depths(name: str, alarm: LoggedAlarm, rows: slice) -> Floats:
        return (trace.readings(name, rows) - (alarm.limit or 0)) * (1 if alarm.condition is Condition.HIGH else -1)

    def stayed_inside(name: str, alarm: LoggedAlarm) -> bool:
        before = depths(name, alarm, slice(*trace.rows_at([alarm.start - _LOOK_BACK_MS, alarm.start + 1])))
        return len(before) > 0 and bool((before <= 0).all())

    def misfit(name: str) -> tuple[bool, int]:
        ruled_out = sum(stayed_inside(name, alarm) for alarm in shown) > len(shown) / 2
        return ruled_out, sum((depths(name, each, rows) > 0).sum() for each in limits for rows in spans(trace.times))

    recorded = [name for name in variables if name in trace.values] or variables[:1]
    return min(recorded, key=misfit) if len(recorded) > 1 else recorded[0]


def shown_limits(log: Sequence[LoggedAlarm], trace: Trace, warn: Callable[[str], None]) -> list[LimitChange]:
    """The limits that a log shows, over the profile's.

    A log shows a limit only when it is crossed. The first that it shows holds from the start of the recording. Another
    holds from the end of the last alarm that showed the one before, since staff mostly change a limit after an alarm.
    """
    settings: list[tuple[int, str, str, float]] = []
    latest: dict[tuple[str, str], LoggedAlarm] = {}
    for alarm in log:
        if alarm.variable is None or alarm.limit is None or alarm.condition not in LIMIT_CONDITIONS:
            continue
        if not _possible(alarm.limit, alarm.variable, trace.catalogue):
            warn(f"{trace.name}: the limit in {quoted(alarm.text)} is not used, as it is in another unit or mistyped")
            continue
        field = f"extreme_{alarm.condition}" if alarm.extreme else f"{alarm.condition}"
        before = latest.get((alarm.variable, field))
        if before is None or before.limit != alarm.limit:
            since = trace.start if before is None else max(min(before.end, alarm.start), trace.start)
            settings.append((since, alarm.variable, field, alarm.limit))
        latest[alarm.variable, field] = alarm
    fields: dict[str, Fields] = {}
    changes = []
    for since, variable, field, limit in sorted(settings, key=lambda setting: setting[0]):
        base, fields[variable] = trace.limits.get(variable, OFF), {**fields.get(variable, {}), field: limit}
        try:
            changes.append(LimitChange(since, variable, overlaid(base, salvaged(base, fields[variable]))))
        except ValueError:
            raise UsageError(
                f"{trace.name}: the limits of {variable} in the monitor's log contradict each other; "
                "give the right ones with --limits"
            ) from None
    return changes


def _possible(limit: float, variable: str, catalogue: Catalogue) -> bool:
    lowest, highest = catalogue[variable].range
    return min(lowest, 0) <= limit <= highest
