"""What one sensor says of another's reading. Only positive, fresh evidence counts: no reading proves nothing."""

from collections.abc import Iterator, Sequence
from statistics import median

from alarms.alarm import Condition
from alarms.cadence import AHEAD_MS
from alarms.rules.extreme import CRISIS_MMHG, EXTREME_MS
from alarms.rules.reading import Evidence, Side
from alarms.rules.track import Track, Tracks

_NONE = Evidence()
_PRESSURES = (("ABP_S", "ABP_D"), ("PAP_S", "PAP_D"))
# Less than this between systole and diastole can be noise on a flat line, and a flush swings as much again.
_PULSATILE_MMHG, _FLUSH_MMHG = 10, 20
# A pulse is steady if this many readings lie within this range, and has moved or left by more than that.
_STEADY_READINGS, _STEADY_BPM = 10, 15
# An ECG that misses beats counts a good part fewer than the pulse. A smaller difference is the two sensors' averaging.
_REFUTING_BPM = 20
# A line is damped if its pulse pressure is under this, though the mean has moved by less.
_DAMPED_MMHG, _SAME_MEAN_MMHG = 15, 10


class Witnesses:
    """The evidence among a patient's tracks. `now` is the server's clock."""

    __slots__ = ("_tracks",)

    def __init__(self, tracks: Tracks) -> None:
        self._tracks = tracks

    def on(self, track: Track, side: Side, now: int) -> Evidence:
        """The evidence on a track's last valid reading, which is beyond this side's limit."""
        if track.name == "HR":
            return self._on_heart_rate(track, side, now)
        if track.name in ("ABP_S", "ABP_M", "ABP_D"):
            return self._on_line(track, side, now)
        if track.name == "SpO2":
            pulse, heart = self._beside(track, "PULSE"), next(self.fresh("HR", track, now), None)
            return Evidence(doubtful=bool(heart and heart.good and pulse and abs(pulse - heart.good) > _STEADY_BPM))
        if track.name == "RESP":
            return Evidence(saturated=self.saturated(track, now))
        return _NONE

    def fresh(self, name: str, judged: Track, now: int) -> Iterator[Track]:
        """The tracks of a variable whose last report is a valid reading that speaks for the judged one's time."""
        for track in self._tracks.variables.get(name, ()):
            if (
                track.is_valid
                and now < self._expiry(track, judged)
                and self._tracks.age(track, track.at) <= track.cadence.freshness
                # A batch from another device may have run on past the judged reading.
                and track.valid_since <= judged.at + AHEAD_MS
            ):
                yield track

    def deadlines(self, judged: Track) -> list[int]:
        """When each witness to the circulation goes stale."""
        names = ("PULSE", *(name for pair in _PRESSURES for name in pair))
        tracks = (track for name in names for track in self._tracks.variables.get(name, ()))
        return [self._expiry(track, judged) for track in tracks if track.is_valid]

    def circulating(self, judged: Track, now: int) -> bool:
        """Whether there is a pulse at the oximeter or in a line."""
        if any(self.fresh("PULSE", judged, now)):
            return True
        return any(
            upper.good - lower.good >= _PULSATILE_MMHG
            for systolic, diastolic in _PRESSURES
            for upper in self.fresh(systolic, judged, now)
            for lower in self.fresh(diastolic, judged, now)
            if upper.source == lower.source
        )

    def saturated(self, judged: Track, now: int) -> bool:
        return any(track.floor <= track.good <= track.ceiling for track in self.fresh("SpO2", judged, now))

    def heart_rate_absent(self, judged: Track, now: int) -> bool:
        """Whether no ECG has counted beats lately. One missed reading is no absence."""
        return not any(
            heart.good > 0
            and now < self._expiry(heart, judged) - (heart.arrived - heart.valid_arrived)
            and self._tracks.age(heart, heart.valid_at) <= heart.cadence.freshness
            for heart in self._tracks.variables.get("HR", ())
        )

    def _on_heart_rate(self, heart: Track, side: Side, now: int) -> Evidence:
        if heart.good == 0:
            return Evidence("heart rate 0 with a pulse" if self.circulating(heart, now) else None)
        pulses = list(self.fresh("PULSE", heart, now))
        if any(_has_followed(pulse.recent, side) for pulse in pulses):
            return Evidence(followed=True)
        # A pulse may lag a fast heart, or miss its weak beats. It cannot be faster than the heart.
        steady = self._steady_pulse(heart, now) if side.condition is Condition.LOW else None
        if steady is not None and steady - heart.good >= _REFUTING_BPM:
            return Evidence("heart rate low with a steady pulse: check the leads")
        return _NONE

    def _on_line(self, track: Track, side: Side, now: int) -> Evidence:
        systolic, mean, diastolic = (self._beside(track, name) for name in ("ABP_S", "ABP_M", "ABP_D"))
        swing = None if systolic is None or diastolic is None else systolic - diastolic
        pulsatile = swing is None or swing >= _FLUSH_MMHG
        fault = self._line_fault(track, side, mean, swing) if self._steady_pulse(track, now) else None
        return Evidence(fault and f"{fault} under a steady pulse: check the line", pulsatile=pulsatile)

    def _line_fault(self, track: Track, side: Side, mean: float | None, swing: float | None) -> str | None:
        own = self._tracks.sources[track.source]
        if side.condition is Condition.HIGH:
            if swing is not None:
                return "flushed" if 0 <= swing < _FLUSH_MMHG and track.good > CRISIS_MMHG * 2 / 3 else None
            lost = all(name in own and own[name].readings and not own[name].is_valid for name in ("ABP_S", "ABP_D"))
            return "no pulse in the line" if lost else None
        # In shock the mean falls too, and its own alarm is never explained away.
        if track.name == "ABP_S" and mean is not None and swing is not None and 0 <= swing < _DAMPED_MMHG:
            line = own["ABP_M"]
            kept = line.floor <= mean <= track.good and abs(mean - line.recent[0]) < _SAME_MEAN_MMHG
            return "damped" if kept else None
        return None

    def _steady_pulse(self, judged: Track, now: int) -> float | None:
        """The oximeter's pulse, if it has been even and within its limits."""
        for pulse in self.fresh("PULSE", judged, now):
            last = list(pulse.recent)[-_STEADY_READINGS:]
            if (
                len(last) == _STEADY_READINGS
                and abs(pulse.at - judged.at) <= EXTREME_MS
                and max(last) - min(last) < _STEADY_BPM
                and pulse.floor <= min(last) <= max(last) <= pulse.ceiling
            ):
                return pulse.good
        return None

    def _beside(self, track: Track, name: str) -> float | None:
        """The valid reading that the same source has of another variable at about this time."""
        other = self._tracks.sources[track.source].get(name)
        return other.good if other and other.is_valid and abs(track.at - other.at) <= other.cadence.freshness else None

    @staticmethod
    def _expiry(witness: Track, judged: Track) -> int:
        """A slow witness cannot vouch for a quick sensor for longer than an extreme alarm may wait."""
        own, other = (each.cadence.freshness + each.cadence.pause for each in (witness, judged))
        return witness.arrived + min(own, max(other, EXTREME_MS))


def _has_followed(pulses: Sequence[float], side: Side) -> bool:
    """Whether the pulse is beyond the limit too, or has moved that way from where it was."""
    return side.sign * (pulses[-1] - side.limit) > 0 or side.sign * (pulses[-1] - median(pulses)) >= _STEADY_BPM
