"""What one sensor may say of another's reading.

Evidence may make an alarm come sooner, slow the quiet rule, and add words. It never postpones or silences a guarantee.
An oximeter holds its last pulse for up to 50 s after the heart stops, so a pulse cannot refute an asystole.
"""

from collections.abc import Callable, Mapping, Sequence

from alarms.alarm import Condition
from alarms.limits import OFF, Limits
from alarms.rules.channels import Channel, Channels
from alarms.rules.reading import Evidence, Side

LINE = ("ABP_S", "ABP_M", "ABP_D")
# Less than this between systole and diastole can be noise on a flat line, or a flush.
_PULSE_PRESSURE_MMHG = 20
_CHANGED_MS = 5_000
# Two rates that differ by more than this are not the same rate, whatever each sensor's averaging.
_OTHER_RATE_BPM = 15


class CrossChecks:
    """The evidence among a patient's channels. `limits` are those in force, and `profile_limits` the profile's own."""

    __slots__ = ("_channels", "limits", "profile_limits")

    def __init__(self, channels: Channels) -> None:
        self._channels = channels
        self.limits: Mapping[str, Limits] = {}
        self.profile_limits: Mapping[str, Limits] = {}

    def on(self, channel: Channel, value: float, side: Side) -> Evidence:
        """The evidence on a channel's last reading, which is beyond this side's limit."""
        if value == 0 and channel.name in LOWERED:
            has_evidence, condition, doubt = LOWERED[channel.name]
            if has_evidence(self, channel):
                return Evidence(lowered_to=condition, doubt=doubt)
        if channel.name == "HR":
            return self._on_heart_rate(channel, value, side)
        if channel.name in LINE:
            return self._on_line(channel, side)
        if channel.name == "SpO2":
            pairs = ((pulse, rate) for pulse in self._values("PULSE", channel) for rate in self._values("HR", channel))
            if any(rate and abs(pulse - rate) > _OTHER_RATE_BPM for pulse, rate in pairs):
                return Evidence(doubt="a probe that has moved")
        return Evidence()

    def has_sound_line(self, judged: Channel) -> bool:
        """Whether an arterial line is pulsatile, is no lower than the profile's own limit, and is not frozen."""
        low = self.profile_limits.get("ABP_S", OFF).low
        for upper, systolic in self._channels.evidence("ABP_S", judged):
            line = self._line(upper.source, judged)
            if low is not None and systolic >= low and systolic - line.get("ABP_D", systolic) >= _PULSE_PRESSURE_MMHG:
                own = (self._channels.get(name, upper.source) for name in line)
                if any(each.signal.has_changed and each.signal.still_ms - each.pace.ms <= _CHANGED_MS for each in own):
                    return True
        return False

    def has_normal_saturation(self, judged: Channel) -> bool:
        return any(self.limits.get("SpO2", OFF).contains(value) for value in self._values("SpO2", judged))

    def has_pulse(self, judged: Channel) -> bool:
        return bool(self._values("PULSE", judged)) or self.has_sound_line(judged)

    def has_heart_rate(self, judged: Channel) -> bool:
        return any(self._values("HR", judged))

    def _on_heart_rate(self, heart: Channel, rate: float, side: Side) -> Evidence:
        pulses = self._channels.evidence("PULSE", heart)
        if rate and any(_has_followed(each.signal.recent, side) for each, _ in pulses):
            return Evidence(is_followed=True)
        # A pulse may lag a fast heart, or miss its weak beats. It cannot be faster than the heart.
        is_faster = any(pulse - rate > _OTHER_RATE_BPM for _, pulse in pulses)
        return Evidence(doubt="a loose lead" if is_faster else None, has_pulse=bool(pulses))

    def _on_line(self, channel: Channel, side: Side) -> Evidence:
        line = self._line(channel.source, channel)
        if "ABP_S" in line and "ABP_D" in line:
            is_flat = line["ABP_S"] - line["ABP_D"] < _PULSE_PRESSURE_MMHG
            # A narrow pulse at a low pressure may be shock, so only a high one is doubted.
            is_flush = is_flat and side.condition is Condition.HIGH
            return Evidence(doubt="a flush" if is_flush else None, is_pulsatile=not is_flat)
        has_systolic = any(each.signal.in_use for each in self._channels.by_name.get("ABP_S", ()))
        return Evidence(doubt="blood being taken from the line" if has_systolic and "ABP_S" not in line else None)

    def _values(self, name: str, judged: Channel) -> list[float]:
        return [value for _, value in self._channels.evidence(name, judged)]

    def _line(self, source: str | None, judged: Channel) -> dict[str, float]:
        """The arterial pressures of one source."""
        found = (each for name in LINE for each in self._channels.evidence(name, judged))
        return {channel.name: value for channel, value in found if channel.source == source}


# The only two cases in which evidence lowers high priority to medium. Both are readings of 0, and both still sound on
# time. For each variable: the evidence, the condition under which it then rings, and what else it may be.
LOWERED: Mapping[str, tuple[Callable[[CrossChecks, Channel], bool], Condition, str | None]] = {
    "HR": (CrossChecks.has_sound_line, Condition.SENSOR_FAULT, "a loose lead, as the arterial line is pulsatile"),
    "RESP": (CrossChecks.has_normal_saturation, Condition.LOW, None),
}


def _has_followed(pulses: Sequence[float], side: Side) -> bool:
    """Whether the pulse is beyond the limit too, or has lately moved that way: if downwards, to near the limit."""
    depth = side.depth(pulses[-1])
    has_moved = max(side.sign * (pulses[-1] - earlier) for earlier in pulses) >= _OTHER_RATE_BPM
    return depth > 0 or (has_moved and (side.condition is Condition.HIGH or depth >= -_OTHER_RATE_BPM))
