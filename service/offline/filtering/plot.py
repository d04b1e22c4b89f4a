"""The picture of a run: raw and filtered values, limits, and our alarms over a modelled monitor's."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from alarms import Alarm, Catalogue, Condition, Limits, MonitorAlarm, Priority
from alarms.limits import OFF
from service.offline.filtering.chunk import Chunk
from service.offline.filtering.trace import Trace
from service.wire.errors import UsageError

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_MOST_PANELS = 24
_RAW, _INK, _FAINT = "#b9bec6", "#22272e", "#6b7280"
# Okabe and Ito's colours, which stay apart for the colour-blind.
_LINES = ("#0072b2", "#009e73", "#8e5ea2", "#d55e00", "#e69f00", "#56b4e9", "#cc79a7", "#000000")
_METHODS = tuple(_LINES[i] for i in (0, 3, 1, 6, 4, 5, 2, 7))
_MARKS = {"high priority": "#d7191c", "medium priority": "#f2a900", "technical": "#4cc3d9", "monitor": "#59616d"}
# Bottom and height, in drawing order. A technical alarm is thinner, so that it shows during a limit alarm.
_LANES = {
    "monitor": (0.08, 0.36),
    "medium priority": (0.56, 0.36),
    "high priority": (0.56, 0.36),
    "technical": (0.56, 0.18),
}
_STYLE: Any = {
    "font.size": 9, "axes.spines.top": False, "axes.spines.right": False, "axes.edgecolor": "#c9ced6",
    "xtick.color": _FAINT, "ytick.color": _FAINT, "text.color": _INK, "axes.labelcolor": _INK, "timezone": "UTC",
    "text.parse_math": False, "agg.path.chunksize": 2000, "axes.formatter.useoffset": False,
}  # fmt: skip


def plot_format(path: Path) -> str:
    kind = path.suffix.removeprefix(".").lower() or "png"
    if kind not in FORMATS:
        raise UsageError(f"--plot {path}: the name must end in one of .{', .'.join(FORMATS)}")
    return kind


class Plot:
    """Takes a run's chunks in bounded memory. With `methods` it compares those, a panel for each variable."""

    def __init__(self, variables: Sequence[str], methods: Sequence[str], catalogue: Catalogue, absolute: bool) -> None:
        if methods and len(variables) > _MOST_PANELS:
            raise UsageError(f"--plot shows up to {_MOST_PANELS} columns, not {len(variables)}: choose with --only")
        self._methods, self._known, self._absolute = methods, catalogue.variables, absolute
        self._raw = {name: Trace() for name in variables}
        self._filtered = {name: [Trace() for _ in methods or [""]] for name in variables}
        self._first, self._last = np.inf, -np.inf

    def add(self, chunk: Chunk) -> None:
        times = np.array(chunk.at, np.float64)
        self._first, self._last = min(self._first, times.min()), max(self._last, times.max())
        for name, trace in self._raw.items():
            trace.add(times, chunk.raw[name])
            for filtered, column in zip(self._filtered[name], chunk.filtered[name], strict=True):
                filtered.add(times, column)

    def save(
        self,
        file: IO[bytes],
        kind: str,
        titles: tuple[str, str, str],
        limits: Mapping[str, Limits],
        alarms: Sequence[Alarm],
        monitor: Sequence[MonitorAlarm],
    ) -> None:
        panels = self._panels()
        heights = [[2.1] if self._methods else [1.25 + 0.25 * len(names), 0.3] for names in panels]
        height = sum(map(sum, heights)) + 0.3 * len(panels) + 1.3
        # Room for a legend of many methods.
        top = 1 + 0.19 * max(len(self._methods) // 4 - 2, 0)
        height += top - 1
        with matplotlib.rc_context(_STYLE):
            figure = Figure(figsize=(15, height), dpi=120)
            edges: Any = {"left": 0.065, "right": 0.945, "top": 1 - top / height, "bottom": 0.6 / height}
            grid = figure.add_gridspec(len(panels), height_ratios=list(map(sum, heights)), hspace=0.17, **edges)
            for place, names, parts in zip(range(len(panels)), panels, heights, strict=True):
                inner = grid[place].subgridspec(len(parts), 1, height_ratios=parts, hspace=0.03)
                axes = [figure.add_subplot(inner[part]) for part in range(len(parts))]
                ours = [alarm for alarm in alarms if alarm.variable in (None, *names)]
                self._draw_values(axes[0], names, limits, ours)
                if not self._methods:
                    self._draw_alarms(axes[1], ours, [alarm for alarm in monitor if alarm.variable in names])
                for each in axes:
                    self._draw_time(each, labelled=place == len(panels) - 1 and each is axes[-1])
            figure.text(0.065, 1 - 0.32 / height, titles[0][:48], size=14, weight="bold")
            figure.text(0.065, 1 - 0.56 / height, titles[1], size=10, color=_FAINT)
            figure.text(0.065, 1 - 0.78 / height, titles[2], size=10, weight="bold")
            corner = (0.945, 1 - 0.1 / height)
            across = 4 if self._methods else 7
            figure.legend(handles=self._legend(), loc="upper right", bbox_to_anchor=corner, ncols=across, frameon=False)
            figure.savefig(file, format=kind)

    def _panels(self) -> list[list[str]]:
        panels: dict[str, list[str]] = {}
        ordered = [name for name in dict.fromkeys((*self._known, *self._raw)) if name in self._raw]
        for name in [name for name in ordered if len(self._raw[name].times)] or ordered[:1]:
            key = name if self._methods else self._known[name].block or name.partition("_")[0]
            panels.setdefault(key, []).append(name)
        return list(panels.values())

    def _draw_values(self, axes: Axes, names: list[str], limits: Mapping[str, Limits], alarms: list[Alarm]) -> None:
        shown = [alarm.value for alarm in alarms if alarm.value is not None and alarm.limit is not None]
        labels = []
        for index, name in enumerate(names):
            raw, variable, colour = self._raw[name], self._known.get(name), _LINES[index % len(_LINES)]
            episodic = variable is not None and variable.block is None
            if episodic or len(raw.times) < 300:
                dots = np.concatenate([raw.lows, raw.highs])
                axes.plot(self._x(np.tile(raw.times, 2)), dots, ".", color=colour if episodic else _RAW, ms=4)
            if not episodic:
                times, values = raw.line()
                axes.plot(self._x(times), values, color=_RAW, lw=0.6 if len(times) > 3000 else 1.0, zorder=1)
            for method, trace in enumerate(self._filtered[name]):
                times, values = trace.line()
                style: Any = {"color": _METHODS[method % 8], "ls": ("-", "--", ":")[method // 8 % 3]}
                style = style if self._methods else {"color": colour}
                axes.plot(self._x(times), values, lw=1.0 if len(times) > 3000 else 1.4, zorder=3 - index / 10, **style)
            # Artefacts may leave the panel, so that they do not flatten the signal.
            outlying = 0 if name in limits or self._methods else 0.3
            for trace, share in ((raw, 0 if episodic else 1), *((each, outlying) for each in self._filtered[name])):
                values = np.concatenate([trace.lows, trace.highs])
                values = values[(values >= variable.range[0]) & (values <= variable.range[1])] if variable else values
                shown += np.percentile(values, [share, 100 - share]).tolist() if len(values) else []
            bounds = limits.get(name, OFF)
            if name == "PULSE" and bounds == OFF and "HR" not in names:
                bounds = limits.get("HR", OFF)
            for limit in (bounds.low, bounds.high):
                if limit is not None:
                    axes.axhline(limit, color=colour, lw=0.9, ls=(0, (5, 3)), zorder=4)
                    labels.append((limit, f"{name} {limit:g}", colour))
                    shown.append(limit)
        least = self._known[names[0]].margin if names[0] in self._known else 0
        low, high = min(shown, default=0), max(shown, default=1)
        margin = max((high - low) * 0.1, least) or abs(high) * 0.01 or 1
        axes.set_ylim(low - margin, high + margin)
        for limit, text, colour in labels:
            axes.text(1.004, limit, text, transform=axes.get_yaxis_transform(), va="center", size=8, color=colour)
        self._draw_names(axes, names)
        axes.locator_params(axis="y", nbins=5)
        axes.grid(color="#eceef1", lw=0.7)
        axes.set_axisbelow(True)

    def _draw_names(self, axes: Axes, names: list[str]) -> None:
        anchor: Any = axes.transAxes
        for index, name in enumerate(names):
            colour = _INK if self._methods else _LINES[index % len(_LINES)]
            at, shift = ((1, 0), (9, 0)) if index else ((0, 1), (0, 2))
            placing: Any = {"xytext": shift, "textcoords": "offset points", "va": "bottom"}
            anchor = axes.annotate(name, at, xycoords=anchor, color=colour, weight="bold", size=10, **placing)
        if names[0] in self._known:
            axes.set_ylabel(self._known[names[0]].unit, color=_FAINT)

    def _draw_alarms(self, axes: Axes, alarms: list[Alarm], monitor: list[MonitorAlarm]) -> None:
        marked = {mark: [alarm for alarm in alarms if _mark(alarm) == mark] for mark in _LANES}
        for mark, group in marked.items():
            axes.broken_barh(
                self._spans(monitor if mark == "monitor" else group), _LANES[mark], color=_MARKS[mark], lw=0
            )
        axes.set_ylim(0, 1)
        axes.set_yticks([0.26, 0.74], ["model", "Quietward"], size=8)
        axes.tick_params(axis="y", length=0)
        axes.set_facecolor("#f6f7f9")
        axes.spines[:].set_visible(False)
        technical = len(marked["technical"])
        counts = (f"{len(monitor)}", f"{len(alarms) - technical}" + (f" + {technical} tech." if technical else ""))
        for y, count in zip((0.26, 0.74), counts, strict=True):
            axes.text(1.004, y, count, transform=axes.transAxes, va="center", size=8, color=_FAINT)

    def _spans(self, alarms: Iterable[Alarm | MonitorAlarm]) -> list[tuple[float, float]]:
        # At least a pixel wide, so that no alarm is lost in a long recording.
        least, spans = (self._last - self._first) / 1500, []
        for alarm in alarms:
            end = self._last if alarm.cleared_at is None else alarm.cleared_at
            start = self._x(alarm.raised_at)
            spans.append((start, self._x(max(end, alarm.raised_at + least)) - start))
        return spans

    def _draw_time(self, axes: Axes, labelled: bool) -> None:
        axes.set_xlim(self._x(self._first), self._x(max(self._last, self._first + 1000)))
        if self._absolute:
            locator = AutoDateLocator(minticks=4, maxticks=14)  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=labelled))  # type: ignore[no-untyped-call]
        axes.tick_params(axis="x", labelbottom=labelled, length=3 if labelled else 0)
        if labelled:
            axes.set_xlabel("UTC" if self._absolute else self._time_unit()[0], color=_FAINT)

    def _time_unit(self) -> tuple[str, int]:
        span = self._last - self._first
        if self._absolute:
            return "days", 86_400_000
        if span < 1_200_000 or not self._raw.keys() & self._known.keys():
            return "seconds" if self._raw.keys() & self._known.keys() else "time", 1000
        return ("minutes", 60_000) if span < 3 * 3_600_000 else ("hours", 3_600_000)

    def _x(self, milliseconds: Any) -> Any:
        return milliseconds / self._time_unit()[1]

    def _legend(self) -> list[Any]:
        raw = Line2D([], [], color=_RAW, label="raw")
        if self._methods:
            dashes: Any = ("-", "--", ":")
            lines = enumerate(self._methods)
            return [raw, *(Line2D([], [], color=_METHODS[i % 8], ls=dashes[i // 8 % 3], label=m) for i, m in lines)]
        return [
            raw,
            Line2D([], [], color=_LINES[0], label="filtered"),
            Line2D([], [], color=_LINES[0], lw=0.9, ls=(0, (5, 3)), label="limit"),
            *(Patch(color=c, label="modelled monitor" if m == "monitor" else m) for m, c in _MARKS.items()),
        ]


def _mark(alarm: Alarm) -> str:
    if alarm.condition not in (Condition.LOW, Condition.HIGH):
        return "technical"
    return "high priority" if alarm.priority is Priority.HIGH else "medium priority"
