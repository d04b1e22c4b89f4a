"""The quiet rule: ring when readings and filter agree that a violation is real, and end only on a clear recovery."""

from dataclasses import dataclass

from alarms.alarm import Finding, Priority, Source
from alarms.cadence import SAME_STEP_MS
from alarms.rules.reading import Reading

# A reading this many margins short of the worst of its run is on its way back, until one is as much worse again.
_EASING_MARGINS = 0.5
# A run longer than this has settled at a new level, and is not on its way back.
_EASING_SECONDS = 25
# The score outlasts a shorter gap, so that a failing sensor cannot hide a violation.
_FORGET_MS = 60_000


def _seconds(reading: Reading) -> float:
    """The time that a reading counts for, without the jitter of its feed."""
    return (reading.weight if reading.weight <= SAME_STEP_MS else reading.cadence.interval) / 1000


@dataclass(slots=True)
class Confirmed:
    """A violation rings once its score is reached, with reading and estimate both beyond. See `Confirmation`."""

    score: float = 0.0
    since: int | None = None
    last: int = 0
    # The present run: its seconds, its greatest depth, and that of its last reading.
    run: float = 0.0
    worst: float = 0.0
    depth: float = 0.0

    def judge(self, reading: Reading) -> Finding | None:
        tuning, side = reading.tuning, reading.side
        if reading.after_gap and reading.clock - self.last >= _FORGET_MS:
            self.score, self.since = 0.0, None
        if reading.after_gap or reading.depth <= 0:
            self.run = self.worst = self.depth = 0.0
        self.last = reading.clock
        if reading.depth <= 0:
            self.score = max(self.score - _seconds(reading) * tuning.recovery, 0.0)
            self.since = self.since if self.score else None
            return None

        self.since = reading.clock if self.since is None else self.since
        self.score = min(self.score + _seconds(reading) * self._weigh(reading), tuning.score)
        if self.score < tuning.score or reading.level_depth <= 0:
            return None
        why = f"{side.beyond(side.limit)} {{}}"
        if reading.level != reading.level:
            return reading.finding(Priority.MEDIUM, self.since, why)
        # Readings that straddle an extreme limit never make an unbroken run, but the estimate shows where they are.
        extreme = reading.extreme and side.is_extreme(reading.level)
        return reading.finding(Priority.HIGH if extreme else Priority.MEDIUM, self.since, why, Source.FILTERED)

    def _weigh(self, reading: Reading) -> float:
        tuning, depth, margin = reading.tuning, reading.depth, reading.side.variable.margin
        self.run += _seconds(reading)
        # So noise, which goes both ways, is not taken for a recovery.
        relapsed = depth - self.depth >= _EASING_MARGINS * margin
        self.worst, self.depth = depth if relapsed else max(self.worst, depth), depth
        # Depth that no estimate confirms is no evidence: a flush is as deep as anything.
        reached = max(min(depth, reading.level_depth) / margin, 0.0) if reading.level == reading.level else 0.0
        weight = 1 + tuning.depth_weight * min(reached, tuning.max_depth)
        if self.worst - depth >= _EASING_MARGINS * margin and self.run <= _EASING_SECONDS:
            weight *= tuning.easing
        if reading.evidence.doubtful:
            weight *= tuning.doubtful
        return weight * tuning.breathing if reading.side.variable.name == "RESP" else weight


@dataclass(slots=True)
class Unrecovered:
    """An alarm stays on until the estimate has been clearly inside for a while, or no reading beyond for longer."""

    inside: float = 0.0
    calm: float = 0.0

    def judge(self, reading: Reading) -> Finding | None:
        tuning, seconds = reading.tuning, _seconds(reading)
        clearly = reading.level_depth <= -tuning.hysteresis * reading.side.variable.margin
        self.inside = self.inside + seconds if clearly and not reading.after_gap else seconds * clearly
        self.calm = self.calm + seconds if reading.depth <= 0 else 0.0
        # A value resting just inside its limit never passes the hysteresis, and must not ring for ever.
        resting = self.calm >= tuning.calm_seconds and reading.level_depth <= 0
        recovered = reading.depth <= 0 and (resting or self.inside >= max(tuning.clear_seconds, seconds))
        if reading.side.variable.name == "RESP":
            # Breathing swings from minute to minute, and one bout is one alarm.
            recovered = recovered and self.calm >= tuning.breathing_seconds
        return None if recovered or not reading.alarm else reading.finding(Priority.MEDIUM, None, None)


@dataclass(slots=True)
class Bare:
    """The only rule of a profile without the guarantees: on while the estimate is beyond the limit."""

    def judge(self, reading: Reading) -> Finding | None:
        beyond = reading.level_depth > 0 if reading.level == reading.level else reading.alarm is not None
        if not beyond:
            return None
        finding = reading.finding(Priority.MEDIUM, None, None, Source.FILTERED)
        return finding._replace(value=reading.level if reading.level == reading.level else None)
