"""A patient's history as straight lines, and the trend that they show."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

import filters
from alarms import Variable
from service.wire import times
from service.wire.documents import Document
from service.wire.series import Series

Signal = Literal["filtered", "raw"]

# The names in Charbonnier's Table 1. Other variables learn their thresholds from their first readings.
_TUNINGS = {"ABP_S": "PAS", "ABP_M": "PAM", "ABP_D": "PAD", "HR": "HR", "PULSE": "HR", "SpO2": "SpO2", "PIP": "Pmax"}
# No line is carried across this, so each stretch is segmented alone and a gap costs nothing.
_GAP_STEPS = 60
# A change of fewer of the variable's margins is steady.
_STEADY_MARGINS = 2


@dataclass(frozen=True, slots=True)
class Lines:
    """A variable's segments, whose steps are seconds from `origin`, and how far the signal is from them."""

    variable: Variable
    origin: int
    segments: filters.Segments
    readings: int
    rms_error: float | None

    @classmethod
    def of(cls, series: Series, variable: Variable, signal: Signal) -> "Lines":
        """Valid raw readings stand in where there is no filtered value."""
        raw = series.raw[variable.name]
        values = np.where((raw >= variable.range[0]) & (raw <= variable.range[1]), raw, np.nan)
        if signal == "filtered":
            values = np.where(np.isnan(series.filtered[variable.name]), values, series.filtered[variable.name])
        time, values = series.time[~np.isnan(values)], values[~np.isnan(values)]
        if not len(time):
            return cls(variable, 0, filters.Segments(), 0, None)
        steps = (time - time[0] + 500) // 1000
        breaks = np.flatnonzero(np.diff(steps) > _GAP_STEPS) + 1
        rows = []
        for stretch, readings in zip(np.split(steps, breaks), np.split(values, breaks), strict=True):
            first = int(stretch[0])
            grid = np.full(stretch[-1] - first + 1, np.nan)
            grid[stretch - first] = readings
            found = filters.segment(grid, _TUNINGS.get(variable.name), refit=True)
            rows += [(first + start, first + end, level, slope) for start, end, level, slope in found]
        segments = filters.Segments(rows)
        errors = segments.at(steps) - values
        errors = errors[~np.isnan(errors)]
        rms_error = round(float(np.sqrt(np.mean(errors**2))), 3) if len(errors) else None
        return cls(variable, int(time[0]), segments, len(time), rms_error)

    def listed(self) -> list[Document]:
        """Each segment's first and last second, and its values there."""
        return [
            {
                "start": times.text(self.origin + start * 1000),
                "end": times.text(self.origin + (end - 1) * 1000),
                "first": round(level, 3),
                "last": round(level + slope * (end - 1 - start), 3),
            }
            for start, end, level, slope in self.segments
        ]

    def trend(self, span_ms: int) -> Document:
        """The change from the first line to the last. There is none unless they cover half the span."""
        found = list(self.segments)
        seconds = found[-1].end - 1 - found[0].start if found else 0
        if not seconds or seconds * 2000 < span_ms:
            return {"direction": None, "change": None, "per_minute": None}
        change = float(self.segments.trend(seconds)) * seconds
        steady = abs(change) < _STEADY_MARGINS * self.variable.margin
        direction = "steady" if steady else "rising" if change > 0 else "falling"
        return {"direction": direction, "change": round(change, 3), "per_minute": round(change / seconds * 60, 3)}
