"""What one sensor says of another's reading. Only positive, fresh evidence counts: no reading proves nothing."""

from collections.abc import Iterator, Sequence

from alarms.alarm import Condition
from alarms.cadence import AHEAD_MS, FRESH_MS, PROMPT_MS, STEP_MS
from alarms.rules.extreme import EXTREME_MS
from alarms.rules.reading import Evidence, Side
from alarms.rules.track import Track, Tracks

_NONE = Evidence()
_PRESSURES = (("ABP_S", "ABP_D"), ("PAP_S", "PAP_D"))
# Less than this between systole and diastole can be noise on a flat line, and a flush swings as much again.
_PULSATILE_MMHG, _FULL_PULSE_MMHG = 10, 20
# No beating heart holds a flat pressure above this.
_FLUSH_MMHG = 150
# Taking blood, zeroing and flushing are over in this time.
_SAMPLING_MS = 180_000
# A pulse is steady if this many readings lie within this range, and has moved or left by more than that.
_STEADY_READINGS, _STEADY_BPM = 10, 15
# An ECG that misses beats counts a good part fewer than the pulse. A smaller difference is the two sensors' averaging.
_REFUTING_BPM = 20
# A line is damped if its pulse pressure is under this, though the mean has moved by less and diastole has risen.
_DAMPED_MMHG, _SAME_MEAN_MMHG, _RISEN_MMHG = 15, 10, 5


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
        # Another device's batch may have run on past a reading that was saved up, and then says nothing of it.
        # A slow clock cannot be told from a delay, so it counts as one, at the price of a false asystole.
        latest = judged.at + (AHEAD_MS if judged.arrived - judged.at <= PROMPT_MS else STEP_MS)
        for track in self._tracks.variables.get(name, ()):
            if (
                track.is_valid
                and now < self._expiry(track, judged)
                and self._tracks.age(track, track.at) <= track.cadence.freshness
                and track.valid_since <= latest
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
        """Whether no ECG has counted beats lately. A moment without a reading is no absence."""
        return not any(
            heart.good > 0
            and now < self._expiry(heart, judged) - (heart.arrived - heart.valid_arrived)
            and self._tracks.age(heart, heart.valid_at) <= (heart.cadence.freshness if heart.is_valid else FRESH_MS)
            for heart in self._tracks.variables.get("HR", ())
        )

    def _on_heart_rate(self, heart: Track, side: Side, now: int) -> Evidence:
        if heart.good == 0:
            return Evidence("heart rate 0 with a pulse" if self.circulating(heart, now) else None)
        pulses = list(self.fresh("PULSE", heart, now))
        if any(_has_followed(pulse.recent, side) for pulse in pulses):
            return Evidence(followed=True)
        # A pulse may lag a fast heart, or miss its weak beats. It cannot be faster than the heart.
        refuting = any(
            each.floor <= each.good <= each.ceiling and each.good - heart.good >= _REFUTING_BPM for each in pulses
        )
        # Only a steady pulse shows a fault, but one that is shown stands while the pulse stays so far off.
        shown = _is_excused(heart, side.condition) or self._has_steady_pulse(heart, now)
        if side.condition is Condition.LOW and refuting and shown:
            return Evidence("heart rate low with a steady pulse: check the leads")
        return _NONE

    def _on_line(self, track: Track, side: Side, now: int) -> Evidence:
        systolic, diastolic = self._beside(track, "ABP_S"), self._beside(track, "ABP_D")
        swing = None if systolic is None or diastolic is None else systolic - diastolic
        if self._tracks.profile.ages:
            # A child's sound pulse pressure is an adult's damped one.
            fault = None
        elif systolic is None and diastolic is None:
            fault = "being sampled" if self._has_just_flattened(track) else None
        elif side.condition is Condition.HIGH:
            fault = "being flushed" if swing is not None and _is_flush(track, swing) else None
        else:
            fault = "damped" if swing is not None and self._is_damped(track, swing) else None
        excuse = (
            f"{fault} under a steady pulse: check the line" if fault and self._has_steady_pulse(track, now) else None
        )
        return Evidence(excuse, pulsatile=swing is None or swing >= _FULL_PULSE_MMHG)

    def _has_just_flattened(self, mean: Track) -> bool:
        """Whether a line at a sound pressure has just lost systole and diastole. In shock they narrow first."""
        own = self._tracks.sources[mean.source]
        systolic, diastolic = own.get("ABP_S"), own.get("ABP_D")
        if not (systolic and diastolic and systolic.readings and diastolic.readings):
            return False
        full = systolic.good >= systolic.floor and systolic.good - diastolic.good >= _FULL_PULSE_MMHG
        return full and mean.at - systolic.valid_at <= _SAMPLING_MS

    def _is_damped(self, track: Track, swing: float) -> bool:
        """Whether systole and diastole have closed in on a mean that stays. In shock all three fall."""
        if track.name != "ABP_S" or not 0 <= swing < _DAMPED_MMHG or self._beside(track, "ABP_M") is None:
            return False
        mean, diastolic = (self._tracks.sources[track.source][name] for name in ("ABP_M", "ABP_D"))
        stays = mean.floor <= mean.good <= track.good and abs(mean.good - mean.recent[0]) < _SAME_MEAN_MMHG
        return stays and (_is_excused(track, Condition.LOW) or diastolic.good - diastolic.recent[0] >= _RISEN_MMHG)

    def _has_steady_pulse(self, judged: Track, now: int) -> bool:
        """Whether the oximeter's pulse has been even and within its limits."""
        for pulse in self.fresh("PULSE", judged, now):
            last = list(pulse.recent)[-_STEADY_READINGS:]
            even = len(last) == _STEADY_READINGS and max(last) - min(last) < _STEADY_BPM
            if (
                even
                and abs(pulse.at - judged.at) <= EXTREME_MS
                and pulse.floor <= min(last) <= max(last) <= pulse.ceiling
            ):
                return True
        return False

    def _beside(self, track: Track, name: str) -> float | None:
        """The valid reading that the same source has of another variable at about this time."""
        other = self._tracks.sources[track.source].get(name)
        return other.good if other and other.is_valid and abs(track.at - other.at) <= other.cadence.freshness else None

    @staticmethod
    def _expiry(witness: Track, judged: Track) -> int:
        """A witness that is slower than an extreme alarm may wait is fresh only for as long as the judged sensor is."""
        own, other = (each.cadence.freshness + each.cadence.pause for each in (witness, judged))
        return witness.arrived + (own if own <= EXTREME_MS else min(own, other))


def _is_excused(track: Track, condition: Condition) -> bool:
    """Whether the reading before was blamed on the sensor."""
    return condition in track.watches and track.watches[condition].excuse is not None


def _is_flush(track: Track, swing: float) -> bool:
    """Whether a pressure is high and flat, or is falling steeply from that."""
    ebbing = len(track.recent) > 1 and track.recent[-2] - track.good >= _FULL_PULSE_MMHG
    return (0 <= swing < _FULL_PULSE_MMHG and track.good > _FLUSH_MMHG) or (
        ebbing and _is_excused(track, Condition.HIGH)
    )


def _has_followed(pulses: Sequence[float], side: Side) -> bool:
    """Whether the pulse is beyond the limit too, or has lately moved that way: if downwards, to near the limit."""
    beyond = side.sign * (pulses[-1] - side.limit)
    moved = max(side.sign * (pulses[-1] - earlier) for earlier in pulses) >= _STEADY_BPM
    return beyond > 0 or (moved and (side.condition is Condition.HIGH or beyond >= -_STEADY_BPM))
