"""The signals around one alarm, as SVG. It is written directly, as a report can have thousands of these."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from alarms import Alarm
from alarms.scoring.columns import Floats
from alarms.scoring.comparison import concerns_sensor, is_technical, same_measurement
from service.trial.summary import Signals

STYLE = """
svg.chart { width: 100%; display: block; font: 10px system-ui, sans-serif; fill: #59616d; }
.chart path { fill: none; stroke: #8b94a1; stroke-width: 1; stroke-linecap: round; stroke-linejoin: round; }
.chart path.own { stroke: #0072b2; stroke-width: 1.6; } .chart path.limit { stroke: #d55e00; stroke-dasharray: 4 3; }
.chart path.grid { stroke: #e6e9ed; } .chart path.now { stroke: #22272e; stroke-dasharray: 1 3; }
.chart .ours { fill: #f2a900; } .chart .technical { fill: #4cc3d9; }
"""
_BEFORE_SECONDS, _AFTER_SECONDS = 120, 180
# A slow feed is shown for longer, so that there are this many readings before the alarm.
_LEAST_READINGS = 5
# So far on either side of an alarm, readings are fetched for its chart. It suits feeds of up to one in five minutes.
AROUND_MS = 2_400_000
# This much is enough for a feed of the usual pace.
USUAL_MS = (_AFTER_SECONDS + 1) * 1000
_LEFT, _RIGHT, _TOP, _BOTTOM = 28, 48, 14, 16


@dataclass(frozen=True, slots=True)
class _Frame:
    """Where times and values lie in the picture."""

    first: int
    last: int
    lowest: float
    highest: float
    width: int
    height: int

    def x(self, time: float) -> float:
        return float(np.interp(time, (self.first, self.last), (_LEFT, self.width - _RIGHT)))

    def y(self, value: float) -> float:
        return float(np.interp(value, (self.lowest, self.highest), (self.height - _BOTTOM, _TOP)))

    def line(self, times: Floats, values: Floats, style: str, pace: float) -> str:
        """A line that breaks at each gap. A reading on its own is a dot."""
        known = ~np.isnan(values)
        breaks = np.diff(times[known], prepend=-np.inf) > 3 * pace
        xs = np.interp(times[known], (self.first, self.last), (_LEFT, self.width - _RIGHT))
        ys = np.interp(values[known], (self.lowest, self.highest), (self.height - _BOTTOM, _TOP))
        steps = (
            f"{'M' if broken else 'L'}{x:.1f} {y:.1f}{'h.1' * broken}"
            for x, y, broken in zip(xs.tolist(), ys.tolist(), breaks.tolist(), strict=True)
        )
        return f'<path class="{style}" d="{"".join(steps)}"/>'


def seconds_shown(signals: Signals, variable: str) -> tuple[int, int]:
    """How long before and after an alarm of this variable to show."""
    apart = max((side.seconds_apart for side in signals.sides_of(variable)), default=1)
    stretch = -(-apart * _LEAST_READINGS // _BEFORE_SECONDS)
    return _BEFORE_SECONDS * stretch, _AFTER_SECONDS * stretch


def is_usual(signals: Signals, variable: str) -> bool:
    """Whether these readings come often enough for a chart of the usual length."""
    column = signals.trace.values.get(variable)
    return column is not None and int((~np.isnan(column[:_AFTER_SECONDS])).sum()) >= 4 * _LEAST_READINGS


def chart(
    signals: Signals,
    variable: str,
    time: int,
    seconds: tuple[int, int],
    alarms: Sequence[Alarm] = (),
    size: tuple[int, int] = (320, 130),
) -> str:
    """A variable and the others of its measurement, with its limits. Those of `alarms` that concern it are marked."""
    trace, first, last = signals.trace, time - seconds[0] * 1000, time + seconds[1] * 1000
    rows = slice(*trace.rows_at([first, last + 1]))
    times = trace.times[rows].astype(np.float64)
    lines = {name: _readings(signals, name, rows) for name in same_measurement(variable) if name in trace.values}
    limits = [*_limits(signals, variable, time)]
    shown = np.concatenate([limits, *lines.values()])
    shown = shown[~np.isnan(shown)] if not np.isnan(shown).all() else np.zeros(1)
    margin = 2 * trace.catalogue[variable].margin
    frame = _Frame(first, last, shown.min() - margin, shown.max() + margin, *size)
    parts = [*_bars(frame, signals, variable, alarms), *_axes(frame, time, seconds)]
    parts += [f'<path class="limit" d="M{_LEFT} {frame.y(each):.1f}H{frame.x(last):.1f}"/>' for each in limits]
    label_below = frame.height
    # From the lowest line up, so that each label can keep clear of the one below it.
    for name, values in sorted(lines.items(), key=lambda line: _last(line[1])):
        known = times[~np.isnan(values)]
        if len(known):
            pace = max(float(np.median(np.diff(known))) if len(known) > 1 else 0, 1000)
            label_below = round(min(frame.y(_last(values)) + 3, label_below - 10))
            parts.append(frame.line(times, values, "own" if name == variable else "", pace))
            parts.append(f'<text x="{frame.x(last) + 3:.0f}" y="{max(label_below, 8)}">{escape(name)}</text>')
    description = escape(f"{variable} from {seconds[0]} s before the alarm to {seconds[1]} s after")
    box = f'viewBox="0 0 {frame.width} {frame.height}"'
    return f'<svg class="chart" {box} role="img" aria-label="{description}">{"".join(parts)}</svg>'


def _readings(signals: Signals, variable: str, rows: slice) -> Floats:
    """The values that a patient can have, which for the heart rate includes 0."""
    values, (lowest, highest) = signals.trace.values[variable][rows], signals.trace.catalogue[variable].range
    return np.where((values >= lowest) & (values <= highest), values, np.nan)


def _last(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known[-1]) if len(known) else 0


def _limits(signals: Signals, variable: str, time: int) -> Iterator[float]:
    for side in signals.sides_of(variable):
        position = min(side.position(time), len(side.raw) - 1)
        yield from (each for each in side.limit(slice(position, position + 1)).tolist() if not np.isnan(each))


def _bars(frame: _Frame, signals: Signals, variable: str, alarms: Sequence[Alarm]) -> Iterator[str]:
    catalogue = signals.trace.catalogue
    for alarm in alarms:
        end = signals.trace.end if alarm.cleared_at is None else alarm.cleared_at
        technical = is_technical(alarm.condition)
        concerned = (
            concerns_sensor(alarm, variable, catalogue) if technical else alarm.variable in same_measurement(variable)
        )
        if concerned and alarm.raised_at <= frame.last and end >= frame.first:
            left, right = frame.x(alarm.raised_at), frame.x(end)
            place = f'x="{left:.1f}" y="{6 if technical else 0}" width="{max(right - left, 1):.1f}" height="5"'
            yield f'<rect class="{"technical" if technical else "ours"}" {place}/>'


def _axes(frame: _Frame, time: int, seconds: tuple[int, int]) -> Iterator[str]:
    step = next(each for each in (0.5, 1, 2, 5, 10, 20, 50, 100, np.inf) if frame.highest - frame.lowest <= 5 * each)
    for value in np.arange(np.ceil(frame.lowest / step), frame.highest / step) * step:
        yield f'<path class="grid" d="M{_LEFT} {frame.y(value):.1f}H{frame.x(frame.last):.1f}"/>'
        yield f'<text x="{_LEFT - 3}" y="{frame.y(value) + 3:.1f}" text-anchor="end">{value + 0:g}</text>'
    for second in range(-seconds[0], seconds[1] + 1, seconds[0] // 2):
        x, label = frame.x(time + second * 1000), f"{second // 60:+} min" if second else "0"
        yield f'<text x="{x:.0f}" y="{frame.height - 3}" text-anchor="middle">{label}</text>'
    yield f'<path class="now" d="M{frame.x(time):.1f} {_TOP}V{frame.height - _BOTTOM}"/>'
