"""The appendix's plots, each as an SVG."""

import io
from collections.abc import Mapping, Sequence
from datetime import UTC
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from alarms.scoring.baselines import MONITOR
from alarms.scoring.columns import Floats, pick
from alarms.scoring.sides import Trace
from service.offline.evaluation.scoring_jobs import Excerpt, Measure, Score
from service.trial.wording import moment, system_name
from service.wire.documents import Document

_OURS, _ALARM, _LIMIT, _TRUE, _INK, _GREY = "#0072b2", "#f2a900", "#d55e00", "#009e73", "#22272e", "#aab1bb"
_LINES = {"raw": (_GREY, "-"), "true": (_TRUE, "-"), "filtered": (_OURS, "-"), "limit": (_LIMIT, "--")}
_ZERO = {
    Measure.KNOWN_TRUTH: "true crossing",
    Measure.ANNOTATED: "labelled alarm",
    Measure.RULE_LABELLED: "modelled monitor's alarm",
}
_WIDTH = 10.5
_BUCKETS = 600
STYLE: Any = {
    "font.size": 9, "axes.titlesize": 9.5, "axes.titlelocation": "left", "axes.edgecolor": _GREY,
    "axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False, "text.parse_math": False,
    "svg.fonttype": "none", "svg.hashsalt": "quietward", "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
}  # fmt: skip


def _grid(rows: int, columns: int, height: float, **shared: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure((_WIDTH, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).flat)


def _svg(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return file.getvalue()


def alarm_counts(systems: Mapping[str, Document], part: str, marked: Sequence[str]) -> bytes:
    """Each system's alarms, in a panel for each variable or recording."""
    names = list(systems[MONITOR][part])
    rows = -(-len(names) // 4)
    figure, panels = _grid(rows, min(len(names), 4), rows * (0.6 + 0.24 * len(systems)), sharey=True)
    for axes, name in zip(panels, names, strict=False):
        counts = [figures[part][name]["counts"]["alarms"] for figures in systems.values()]
        colours = [_OURS if system in marked else _GREY for system in systems]
        bars = axes.barh(list(map(system_name, systems)), counts, color=colours)
        axes.bar_label(bars, padding=3)
        axes.set(title=name, xticks=[], xlim=(0, max(*counts, 1) * 1.2), ylim=(len(systems) - 0.4, -0.6))
        axes.spines["bottom"].set_visible(False)
        axes.tick_params(length=0)
    for axes in panels[len(names) :]:
        axes.set_visible(False)
    return _svg(figure)


def sweep(whole: Document) -> bytes:
    """The paper's figure 5, with the profiles beside the bare filter."""
    variables = list(whole[Measure.ANNOTATED][MONITOR]["by_variable"])
    figure, panels = _grid(-(-len(variables) // 2), 2, 3 * -(-len(variables) // 2))
    for axes, variable in zip(panels, variables, strict=False):
        swept = {width: figures["by_variable"][variable] for width, figures in whole["sweep"].items()}
        counts = next(iter(swept.values()))["counts"]
        axes.set_title(f"{variable}: {counts['true']} true, {counts['false']} false")
        if not (counts["true"] and counts["false"]):
            axes.text(0.5, 0.5, "needs both true and false alarms", ha="center", color=_GREY)
            axes.set(xticks=[], yticks=[])
            continue
        points: dict[tuple[float, float], list[int]] = {}
        for width, figures in swept.items():
            points.setdefault((figures["farr"], figures["se"]), []).append(width)
        axes.plot(*zip(*points, strict=True), "o-", color=_INK, ms=4, lw=0.8, label="aoTRM-LS alone, by min_width")
        for index, (point, widths) in enumerate(sorted(points.items())):
            unbroken = len(widths) > 2 and widths == [each for each in swept if widths[0] <= each <= widths[-1]]
            text = f"{widths[0]}\N{EN DASH}{widths[-1]}" if unbroken else ",".join(map(str, widths))
            axes.annotate(text, point, (0, 6 if index % 2 else -12), textcoords="offset points", ha="center", size=7.5)
        for name, marker in zip(whole["profiles"], "*DsP^v", strict=False):
            figures = whole[Measure.ANNOTATED][name]["by_variable"][variable]
            axes.plot(figures["farr"], figures["se"], marker, color=_OURS, ms=11, label=name)
        axes.axhline(0.95, color=_GREY, lw=0.8, ls="--", label="the paper's least SE")
        axes.set(xlabel="FARR", ylabel="SE", xlim=(-0.04, 1.04), ylim=(min(axes.get_ylim()[0] - 0.02, 0.9), 1.018))
        axes.set_yticks(_ticks(axes))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(PercentFormatter(1, 0))
    for axes in panels[len(variables) :]:
        axes.set_visible(False)
    _legend(figure, panels)
    return _svg(figure)


def _ticks(axes: Axes) -> list[float]:
    lowest = axes.get_ylim()[0]
    return [tick for tick in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(lowest, 1) if lowest <= tick <= 1.001]


def _legend(figure: Figure, panels: Sequence[Axes]) -> None:
    entries = {label: line for axes in panels for line, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    if entries:
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=len(entries))


def timeline(trace: Trace, ours: Sequence[Score], monitor: Sequence[Score]) -> bytes:
    """A recording's readings, under a row of the monitor's alarms and one of ours."""
    variables = list(dict.fromkeys(score.variable for score in monitor))
    figure, panels = _grid(len(variables), 1, 0.7 + 1.15 * len(variables), sharex=True)
    unit, per_unit = ("hours", 3_600_000) if trace.days > 0.125 else ("minutes", 60_000)
    length = (trace.end - trace.start) / per_unit
    for axes, variable in zip(panels, variables, strict=True):
        axes.fill_between(*_envelope(trace, variable, per_unit), color=_GREY, lw=0.6, label="readings")
        for side in trace.sides_of(variable):
            at = (pick(side.times, np.append(side.changed, len(side.times))) - trace.start) / per_unit
            limit = np.append(side.limits, side.limits[-1])
            axes.step(at, limit, "--", where="post", color=_LIMIT, lw=0.8, label="limit")
        bottom, top = axes.get_ylim()
        axes.set(ylabel=variable, ylim=(bottom, top + (top - bottom) * 0.35), xlim=(0, length or 1))
        axes.set_yticks([tick for tick in axes.get_yticks() if bottom <= tick <= top])
        for scores, height, colour in ((monitor, 0.94, _INK), (ours, 0.81, _OURS)):
            starts = np.concatenate([score.ringing.starts for score in scores if score.variable == variable])
            label = system_name(scores[0].system)
            look: Any = {"color": colour, "ms": 7, "transform": axes.get_xaxis_transform(), "label": label}
            axes.plot((starts - trace.start) / per_unit, np.full(len(starts), height), "|", **look)
    panels[-1].set_xlabel(unit)
    _legend(figure, panels)
    return _svg(figure)


def _envelope(trace: Trace, variable: str, per_unit: int) -> tuple[Floats, Floats, Floats]:
    """Each bucket's time and extremes. One with no reading is NaN, so that gaps show."""
    count = min(_BUCKETS, len(trace.times) // 2 + 1)
    edges = np.linspace(0, (trace.end - trace.start) / per_unit, count, endpoint=False)
    lows, highs = np.full((2, count), np.nan)
    for span, clock in trace.blocks():
        buckets = np.searchsorted(edges, (clock - trace.start) / per_unit, "right") - 1
        values = trace.readings(variable, span)
        np.fmin.at(lows, buckets, values)
        np.fmax.at(highs, buckets, values)
    return edges, lows, highs


def events(excerpts: Sequence[Excerpt]) -> bytes:
    rows = -(-len(excerpts) // 3)
    figure, panels = _grid(rows, 3, 0.4 + 2.1 * rows)
    for axes, event in zip(panels, excerpts, strict=False):
        for name, (colour, dashes) in _LINES.items():
            if name in event.lines:
                axes.plot(event.seconds, event.lines[name], dashes, color=colour, lw=1.1, label=name)
        for start, end in event.alarms:
            axes.axvspan(start, end, color=_ALARM, alpha=0.2, lw=0, label="in alarm")
        axes.axvline(0, color=_INK, lw=0.8, ls=":", label=f"{_ZERO[event.measure]} (0 s)")
        outcome = "missed" if event.delay is None else f"after {event.delay:.0f} s"
        where = f"{event.recording[:30]}, {moment(event.time, UTC)}"
        axes.set(title=f"{event.variable} {event.condition}, {outcome}\n{where}", xlim=event.seconds[[0, -1]])
    for axes in panels[len(excerpts) :]:
        axes.set_visible(False)
    _legend(figure, panels)
    return _svg(figure)
