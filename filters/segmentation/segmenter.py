"""Segmentation of a series into straight lines (Charbonnier, Becq, Biot, Carry and Perdrix 2002), live or at once."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from functools import lru_cache
from math import inf
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from filters.base import Filter
from filters.kernels.compiling import Floats, entry, kernel
from filters.kernels.stepping import LARGEST, PADDING, Method, Plan
from filters.parameters import MAX_VARIABLES, whole
from filters.segmentation import cusum, refitting, segments
from filters.segmentation.cusum import LEVEL, SEEN, SLOPE, START
from filters.segmentation.segments import Segments
from filters.window import choice, number


@dataclass(frozen=True, slots=True)
class Tuning:
    """How a series is segmented. A threshold of None is learned from the first `width` steps, and after each gap."""

    th1: float | None = None
    """Readings gather for a new line while the sum of errors is beyond this. It should exceed the noise's sum."""
    th2: float | None = None
    """The new line takes over beyond this: a change of level times the steps allowed for finding it."""
    ar1: float | None = None
    """A larger jump between two readings may be an artefact. Infinity turns the rejection off."""
    ar2: float | None = None
    """It is one, and left out, if a reading comes back to within this of the last before the jump..."""
    artefact_steps: int = 8
    """...before the jump has lasted this many steps."""
    width: int = 60
    """The steps that give the first line."""
    max_gap: int = 30
    """A line is carried across this many missing steps; after more, the segmentation starts afresh."""
    min_block: int = 4
    """The fewest readings that a new line is fitted to."""


# The paper's Table 1, for readings a second apart: systolic, mean and diastolic arterial pressure, heart rate,
# oxygen saturation and peak airway pressure.
TUNINGS: Mapping[str, Tuning] = MappingProxyType(
    {
        "PAS": Tuning(40, 840, 100, 90, 8),
        "PAM": Tuning(40, 480, 45, 30, 8),
        "PAD": Tuning(40, 300, 45, 30, 8),
        "HR": Tuning(12, 600, 150, 135, 8),
        "SpO2": Tuning(1, 60, 11, 9, 8),
        "Pmax": Tuning(10, 180, 60, 50, 10),
    }
)


def segmentation(
    *,
    variables: int = 1,
    tuning: Tuning | str | None = None,
    th1: float | None = None,
    th2: float | None = None,
    ar1: float | None = None,
    ar2: float | None = None,
    artefact_steps: int | None = None,
    width: int | None = None,
    max_gap: int | None = None,
    min_block: int | None = None,
) -> Filter:
    """The live filter: its estimate is the current line, and its width that line's age.

    `tuning` is a `Tuning` or a key of `TUNINGS`, and the other parameters replace its fields. A level shift of size
    d shows after `th2 / d` steps: the larger, the sooner.

    >>> segmentation(tuning="HR").run([80] * 100 + [100] * 40).level[[129, 130]]
    array([ 80., 100.])
    """
    changes = {"th1": th1, "th2": th2, "ar1": ar1, "ar2": ar2, "artefact_steps": artefact_steps}
    changes |= {"width": width, "max_gap": max_gap, "min_block": min_block}
    return Filter(_plan(whole("variables", variables, 1, MAX_VARIABLES), _settings(tuning, changes)))


def segment(values: ArrayLike, tuning: Tuning | str | None = None, *, refit: bool = False) -> Segments:
    """The segments of a series with a value, or NaN, for each step. The GIL is released meanwhile.

    The lines are the live filter's, but each is dated back to where it began, which that learns only later. Each was
    fitted only to the readings that called for it. With `refit`, the joints then move to where they fit best, and each
    line is fitted to all its readings but artefacts: truer to the signal, but neighbours no longer meet exactly.

    >>> found = segment([80] * 100 + [100] * 100, "HR")
    >>> list(found)
    [Segment(start=0, end=100, level=80.0, slope=0.0), Segment(start=100, end=200, level=100.0, slope=0.0)]
    >>> found.trend(100).item()
    0.2
    """
    series = np.asarray(values, np.float64)
    if series.ndim != 1:
        raise ValueError(f"values must be one series, not of shape {series.shape}")
    plan = _plan(1, _settings(tuning, {}))
    padded = np.concatenate([np.full(plan.span, np.nan), np.where(np.abs(series) <= LARGEST, series + 0.0, np.nan)])
    # Each segment takes a reading and a missing step at least, or two readings.
    table, work = np.empty((len(series) // 2 + 1, 4)), np.empty((cusum.WORK, plan.span + PADDING))
    count = _segment(padded, plan.span, plan.settings, np.zeros(cusum.MEMORY), work, table)
    if refit:
        refitting.refit(padded[plan.span :], table[:count], int(plan.settings[cusum.MIN_BLOCK]))
    return Segments(table[:count])


def _settings(tuning: Tuning | str | None, changes: Mapping[str, Any]) -> tuple[float, ...]:
    if not isinstance(tuning, Tuning):
        tuning = Tuning() if tuning is None else list(TUNINGS.values())[choice("tuning", tuning, tuple(TUNINGS))]
    tuning = replace(tuning, **{name: value for name, value in changes.items() if value is not None})
    th1, th2, ar1, ar2 = (
        cusum.AUTOMATIC if value is None else number(name, value, 0, inf if name.startswith("ar") else LARGEST)
        for name, value in zip(("th1", "th2", "ar1", "ar2"), astuple(tuning), strict=False)
    )
    if tuning.th2 is not None and th2 < th1:
        raise ValueError(f"th2 must be at least th1, which is {th1:g}, not {th2:g}")
    if tuning.ar2 is not None and ar2 > ar1:
        raise ValueError(f"ar2 needs an ar1 at least as large, not {tuning.ar1} for {ar2:g}")
    steps = whole("artefact_steps", tuning.artefact_steps, 1), whole("width", tuning.width, 2)
    return th1, th2, ar1, ar2, *steps, whole("max_gap", tuning.max_gap, 0), whole("min_block", tuning.min_block, 2)


@lru_cache(maxsize=256)
def _plan(variables: int, settings: tuple[float, ...]) -> Plan:
    # The span covers the longest gap, as the memory must be at rest once the window is empty.
    span = int(max(settings[cusum.ARTEFACT_STEPS], settings[cusum.WIDTH], settings[cusum.MAX_GAP] + 1))
    sizes = {"variables": variables, "span": span, "memory": cusum.MEMORY, "work": cusum.WORK}
    return Plan("segmentation", _METHOD, settings=settings, joint=False, **sizes)


@kernel
def _step(
    window: Floats,
    steps: float,
    settings: Floats,
    memory: Floats,
    _: Floats,
    work: Floats,
    level: Floats,
    slope: Floats,
) -> int:
    cusum.take(window[0], steps, settings, memory, work)
    if not cusum.is_running(memory):
        return 0
    age = steps - memory[START]
    level[0], slope[0] = memory[LEVEL] + memory[SLOPE] * age, memory[SLOPE]
    return int(age) + 1


_METHOD = Method(_step)


@entry
def _segment(padded: Floats, span: int, settings: Floats, memory: Floats, work: Floats, table: Floats) -> int:
    """Fill the table with the segments of what follows `span` missing steps, and return how many there are.

    Artefacts are erased from the series on the way, so that neither the continuity rule nor a refit sees them.
    """
    series, count = padded[span:], 0
    for step in range(len(series) + 1):
        first, end, suspect = int(memory[START]) - 1, int(memory[SEEN]), int(memory[cusum.SUSPECT])
        was_running, event = cusum.is_running(memory), cusum.GAP
        if step < len(series):
            event = cusum.take(padded[step + 1 : step + 1 + span], step + 1.0, settings, memory, work)
        if suspect and event in (cusum.ARTEFACT, cusum.GAP):
            for i in range(suspect - 1, step):
                series[i] = np.nan
        if event == cusum.FIRST_LINE:
            _keep(series[int(memory[START]) - 1 : step + 1], work[cusum.KEPT])
            count = _append(table, count, int(memory[START]) - 1, memory[LEVEL], memory[SLOPE])
        elif event == cusum.NEW_LINE:
            first, level, slope = int(memory[START]) - 1, memory[LEVEL], memory[SLOPE]
            joint = _joint(series, table[count - 1], first, int(memory[SEEN]) - 1, level, slope)
            table[count - 1, segments.END] = joint
            count = _append(table, count, joint, level + slope * (joint - first), slope)
        elif event == cusum.GAP and first >= 0:
            if not was_running:  # readings too few for the live filter still have their line
                line = np.zeros(cusum.MEMORY)
                cusum.begin(series[first:end], settings, line, work)
                _keep(series[first:end], work[cusum.KEPT])
                count = _append(table, count, first, line[LEVEL], line[SLOPE])
            table[count - 1, segments.END] = end
    return count


@kernel
def _keep(readings: Floats, kept: Floats) -> None:
    for i in range(len(readings)):
        readings[i] = kept[i]


@kernel
def _append(table: Floats, count: int, start: int, level: float, slope: float) -> int:
    table[count, segments.START], table[count, segments.LEVEL], table[count, segments.SLOPE] = start, level, slope
    return count + 1


@kernel
def _joint(series: Floats, old: Floats, first: int, now: int, level: float, slope: float) -> int:
    """The continuity rule: where a line that has `level` at its block's `first` step takes over from the old segment.

    That is where the two cross, if they do so since the old one's start, and if the readings between the crossing
    and the block's start then have the smaller sum of errors. Otherwise the signal has a step at the block's start.
    """
    offset, tilt = (
        level - (old[segments.LEVEL] + old[segments.SLOPE] * (first - old[segments.START])),
        slope - old[segments.SLOPE],
    )
    crossing = np.floor(first - offset / tilt + 1e-9)  # a crossing at a whole step must not round down
    if not old[segments.START] < crossing < now:
        return first
    from_new = from_old = 0.0
    for i in range(min(int(crossing), first), max(int(crossing), first)):
        if series[i] == series[i]:
            error = series[i] - (level + slope * (i - first))
            from_new, from_old = from_new + error, from_old + error + offset + tilt * (i - first)
    joined, stepped = (from_new, from_old) if crossing < first else (from_old, from_new)
    return int(crossing) if abs(joined) < abs(stepped) else first
