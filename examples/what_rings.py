"""The worked examples of docs/alarms.md: made-up patients, run through the real filters and alarm rules.

python -m examples.what_rings    # draws the plots again, and rewrites the table under each
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from io import BytesIO
from math import nan, pi, sin
from pathlib import Path
from random import Random

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from alarms import STANDARD, Change, Event, MonitorAlarm, Patient, Row, Site, Values
from alarms.limits import Limits
from service.settings.site import build_site
from service.wire.documents import alarm_document
from service.wire.wording import alarm_title

PAGE = Path(__file__).parents[1] / "docs/alarms.md"
# Each event begins at time 0, after the filters have had this long to settle.
SETTLING_SECONDS = 320
NOISE = {"HR": 1.0, "PULSE": 1.0, "SpO2": 0.4, "RESP": 0.7, "ABP_S": 1.5, "ABP_M": 1.0, "ABP_D": 1.0}
COLOURS = {"high": "#d7263d", "medium": "#f2b705", "low": "#3bb8d6"}

Action = Callable[[Patient, int], object]


@dataclass(frozen=True)
class Example:
    """A patient who sends `values(second)` once a second. The variables that are `shown` are plotted.

    `staff` has what a nurse does, by the second. A patient who is `still` has no noise after time 0.
    """

    seconds: int
    shown: tuple[str, ...]
    values: Callable[[int], Values]
    staff: Mapping[int, Action] = field(default_factory=dict)
    site: Site = field(default_factory=Site)
    still: bool = False


@dataclass(frozen=True)
class Result:
    rows: list[Row]
    events: list[tuple[int, Event]]
    monitor_alarms: list[MonitorAlarm]
    limits: Mapping[str, Limits]


def line(second: int, *corners: tuple[float, float]) -> float:
    """The value at this second of straight lines through (second, value) corners."""
    return float(np.interp(second, *zip(*corners, strict=True)))


def pressures(systolic: float, diastolic: float = 65) -> Values:
    return {"ABP_S": systolic, "ABP_M": (systolic + 2 * diastolic) / 3, "ABP_D": diastolic}


def acknowledge(patient: Patient, now: int) -> None:
    for alarm_id in list(patient.board.alarms):
        patient.board.acknowledge(alarm_id, "a nurse", now)


def cuff(second: int) -> Values:
    return {"HR": 75} | ({"NIBP_S": {-300: 118, 0: 84, 300: 62, 600: 104}[second]} if second % 300 == 0 else {})


TRENDS = build_site({}, {"trends": {"trends": {"HR": {"rise": 30, "seconds": 300}}}}, "trends")
EXAMPLES = {
    "flush": Example(60, ("ABP_S",), lambda t: pressures(280, 275) if 0 < t <= 8 else pressures(120)),
    "confirmed": Example(180, ("SpO2",), lambda t: {"SpO2": 86 if 0 < t <= 80 else 96}),
    "hovering": Example(
        420, ("HR",), lambda t: {"HR": line(t, (-30, 105), (0, 121), (270, 121), (300, 105)) + 4 * sin(2 * pi * t / 45)}
    ),
    "extreme": Example(160, ("SpO2",), lambda t: {"SpO2": 74 if 0 < t <= 40 else 96}, {140: acknowledge}),
    "followed": Example(40, ("HR", "PULSE"), lambda t: dict.fromkeys(("HR", "PULSE"), 170 if t > 0 else 85)),
    "asystole": Example(24, ("HR", "PULSE"), lambda t: {"HR": 0 if t > 0 else 75, "PULSE": 75}),
    "loose-lead": Example(40, ("HR", "ABP_S"), lambda t: {"HR": 0 if t > 0 else 75, **pressures(120)}),
    "apnoea": Example(
        70, ("RESP", "SpO2"), lambda t: {"RESP": 0 if t > 0 else 15, "SpO2": line(t, (20, 96), (70, 85))}
    ),
    "crisis": Example(
        80,
        ("ABP_S",),
        lambda t: {"ABP_S": 228 + 14 * sin(2 * pi * t / 5) if t > 0 else 140, "ABP_D": 110 if t > 0 else 80},
    ),
    "bounded": Example(80, ("RESP",), lambda t: {"RESP": 33 if t > 0 else 20}),
    "repeats": Example(330, ("SpO2",), lambda t: {"SpO2": 87 if t > 0 and 0 < t % 50 <= 11 else 95}),
    "extreme-repeats": Example(110, ("HR",), lambda t: {"HR": 0 if t > 0 and 0 < t % 45 <= 8 else 70}),
    "worse": Example(
        200, ("HR",), lambda t: {"HR": line(t, (0, 100), (1, 127), (120, 127), (121, 146))}, {40: acknowledge}
    ),
    "reminder": Example(390, ("HR",), lambda t: {"HR": 127 if t > 0 else 100}, {40: acknowledge}),
    "cuff": Example(660, ("NIBP_S",), cuff, {30: acknowledge, 330: acknowledge}),
    "trend": Example(330, ("HR",), lambda t: {"HR": line(t, (0, 70), (240, 110))}, site=TRENDS),
    "lost": Example(130, ("SpO2",), lambda t: {"HR": 75, "SpO2": None if 0 < t <= 100 else 96}),
    "disconnect": Example(40, ("ABP_S",), lambda t: pressures(0, 0) if t > 0 else pressures(120)),
    "frozen": Example(360, ("HR", "ABP_S"), lambda t: {"HR": 75, **pressures(120)}, still=True),
}


def run(example: Example) -> Result:
    """Feed the pipeline as the service does. Times in the result are from time 0."""
    patient, random = Patient("example", example.site), Random(0)
    rows, events = [], []
    for second in range(-SETTLING_SECONDS, example.seconds + 1):
        now, noisy = second * 1000, second <= 0 or not example.still
        values = {
            name: value and float(round(value + noisy * random.gauss(0, NOISE.get(name, 0))))
            for name, value in example.values(second).items()
        }
        rows.append(Row(now, now, values))
        patient.feed(rows[-1:])
        patient.tick(now)
        if second in example.staff:
            example.staff[second](patient, now)
        events += [(second, event) for event in patient.take_events() if event.change is not Change.UPDATED]
    # The monitor's alarms are reported when they begin and again when they end.
    monitor_alarms = {(each.variable, each.raised_at): each for each in patient.take_monitor_alarms()}
    return Result(rows, events, list(monitor_alarms.values()), patient.limits)


def table(result: Result) -> str:
    """What happens when, as a Markdown table."""
    lines = [f"| {second} s | {in_words(event)} |" for second, event in result.events]
    return "\n".join(["| At | What happens |", "| --- | --- |", *(lines or ["| Any time | Nothing rings |"])]) + "\n"


def in_words(event: Event) -> str:
    alarm = event.alarm
    title = f"**{alarm_title(alarm_document(alarm), STANDARD)}**"
    reason = f': "{alarm.detail}"' if alarm.detail and alarm.condition not in ("no_signal", "frozen") else ""
    if alarm.priority == "low" and event.change is Change.RAISED:
        return f"{title} is shown at low priority"
    return {
        Change.RAISED: f"{title} rings at {alarm.priority} priority{reason}",
        Change.ESCALATED: f"{title} rings afresh, at {alarm.priority} priority{reason}",
        Change.ACKNOWLEDGED: f"A nurse acknowledges {title}",
        Change.REMINDED: f"{title} rings again as a reminder",
        Change.CLEARED: f"{title} ends" + (", and stays on the screen until it is acknowledged" if alarm.shown else ""),
    }[event.change]


def draw(example: Example, result: Result, path: Path) -> None:
    figure = Figure(figsize=(8, 1.3 + 1.3 * len(example.shown) ** 0.7), layout="constrained")
    ratios = [3] * len(example.shown) + [1.2]
    *panels, strip = figure.subplots(len(ratios), sharex=True, height_ratios=ratios)
    first = -max(example.seconds // 8, 10)
    for axes, name in zip(panels, example.shown, strict=True):
        draw_variable(axes, name, [row for row in result.rows if row.time >= first * 1000], result.limits.get(name))
    draw_alarms(strip, example, result)
    strip.set(xlim=(first, example.seconds), xlabel="Seconds since the event began")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=4, frameon=False)
    image = BytesIO()
    figure.savefig(image, dpi=100)
    # With a palette, a file is a third of the size.
    Image.open(image).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def draw_variable(axes: Axes, name: str, rows: list[Row], limits: Limits | None) -> None:
    seconds = [row.time / 1000 for row in rows]
    raw = np.array([row.raw.get(name) for row in rows], float)
    size = 9 if np.isfinite(raw).sum() < 5 else 4
    axes.plot(seconds, raw, ".", color="0.45", markersize=size, label="Readings")
    if any(name in row.filtered for row in rows):
        axes.plot(seconds, [row.filtered.get(name, nan) for row in rows], color="#0060a8", label="Filtered")
    reach = 4 * STANDARD[name].margin
    limits = limits or Limits()
    for values, label, priority in (
        ((limits.low, limits.high), "Limit", "medium"),
        ((limits.extreme_low, limits.extreme_high), "Extreme limit", "high"),
    ):
        near = [each for each in values if each and np.nanmin(raw) - reach <= each <= np.nanmax(raw) + reach]
        for index, value in enumerate(near):
            axes.axhline(value, color=COLOURS[priority], linestyle="--", linewidth=1.2, label="" if index else label)
    axes.set_ylabel(f"{name}\n{STANDARD[name].unit}")
    axes.margins(y=0.15)
    # Noise alone must not fill the height, or it would look like an event.
    bottom, top = axes.get_ylim()
    axes.set_ylim(min(bottom, np.nanmean(raw) - reach), max(top, np.nanmean(raw) + reach))
    axes.spines[["top", "right"]].set_visible(False)


def draw_alarms(axes: Axes, example: Example, result: Result) -> None:
    """One bar for Quietward, in the colour of its priority and pale once acknowledged, and one for a monitor."""
    spans = []
    for index, (second, event) in enumerate(result.events):
        if event.alarm.shown:
            later = (at for at, other in result.events[index + 1 :] if other.alarm.id == event.alarm.id)
            spans.append((second, next(later, example.seconds), event.alarm))
    for start, end, alarm in sorted(spans, key=lambda span: span[2].priority.rank):
        colour, alpha = COLOURS[alarm.priority], 0.3 if alarm.acknowledged_by else 1
        axes.barh(1, end - start, 0.7, start, color=colour, alpha=alpha, linewidth=0)
    for alarm in result.monitor_alarms:
        end = example.seconds * 1000 if alarm.cleared_at is None else alarm.cleared_at
        axes.barh(0, (end - alarm.raised_at) / 1000, 0.7, alarm.raised_at / 1000, color="0.55")
    axes.set(yticks=[0, 1], yticklabels=["Plain limits", "Quietward"])
    # The model has only limit alarms, so beside a technical alarm its empty row would mislead.
    axes.set_ylim(-0.6 if result.monitor_alarms else 0.3, 1.6)
    axes.tick_params(left=False)
    axes.spines[["top", "right", "left"]].set_visible(False)


def with_table(page: str, name: str, result: Result) -> str:
    """The page, with the table under this example's plot as the result has it."""
    plot = rf"(/rules/{name}\.png\)\n)(\n(\|.*\n)+)?"
    page, count = re.subn(plot, lambda found: f"{found[1]}\n{table(result)}", page)
    if count != 1:
        raise ValueError(f"expected the page to show {name}.png once, not {count} times")
    return page


def main() -> None:
    page = PAGE.read_text("utf-8")
    for name, example in EXAMPLES.items():
        result = run(example)
        draw(example, result, PAGE.parent / f"images/rules/{name}.png")
        page = with_table(page, name, result)
    PAGE.write_text(page, "utf-8")


if __name__ == "__main__":
    main()
