"""The quiet rule: ring when readings and filter agree that a violation is real, and end only on a clear recovery."""

from dataclasses import dataclass
from math import inf

from alarms.alarm import Finding, Priority, Source
from alarms.rules.reading import LimitReading

# A reading this many margins short of the worst of its run is on its way back, until one is as much worse again.
_EASING_MARGINS = 0.5
# A run longer than this has settled at a new level, and is not on its way back.
_EASING_MS = 25_000


@dataclass(slots=True)
class Confirmed:
    """A violation rings once its score is reached, with reading and estimate both beyond. See `Confirmation`."""

    score: float = 0.0
    scoring_ms: int = 0
    # The present run: its length, its greatest depth, and the depth of its last reading.
    run_ms: int = 0
    worst: float = 0.0
    depth: float = 0.0

    def judge(self, reading: LimitReading) -> Finding | None:
        tuning, side, seconds = reading.tuning, reading.side, reading.ms / 1000
        if reading.depth <= 0:
            self.run_ms, self.worst, self.depth = 0, 0.0, 0.0
            # What has rung is no head start for the next alarm.
            self.score = 0.0 if reading.alarm else max(self.score - seconds * tuning.recovery, 0.0)
            self.scoring_ms = self.scoring_ms + reading.ms if self.score else 0
            return None

        self.scoring_ms += reading.ms
        self.score = min(self.score + seconds * self._weigh(reading), tuning.score)
        if self.score < tuning.score or reading.level_depth <= 0:
            return None
        why = f"{side.beyond(side.limit)} {{}}"
        if reading.level != reading.level:
            return reading.finding(Priority.MEDIUM, self.scoring_ms, why)
        # Readings that straddle an extreme limit never make an unbroken run, but the estimate shows where they are.
        extreme = reading.extreme and side.is_extreme(reading.level)
        return reading.finding(Priority.HIGH if extreme else Priority.MEDIUM, self.scoring_ms, why, Source.FILTERED)

    def _weigh(self, reading: LimitReading) -> float:
        tuning, depth, margin = reading.tuning, reading.depth, reading.side.variable.margin
        self.run_ms += reading.ms
        # So noise, which goes both ways, is not taken for a recovery.
        relapsed = depth - self.depth >= _EASING_MARGINS * margin
        self.worst, self.depth = depth if relapsed else max(self.worst, depth), depth
        # Depth that is in doubt, or that no estimate confirms, is no evidence: a flush is as deep as anything.
        is_confirmed = reading.level == reading.level and not reading.evidence.doubt
        reached = max(min(depth, reading.level_depth) / margin, 0.0) if is_confirmed else 0.0
        weight = 1 + tuning.depth_weight * min(reached, tuning.max_depth)
        if self.worst - depth >= _EASING_MARGINS * margin and self.run_ms <= _EASING_MS:
            weight *= tuning.easing
        if reading.evidence.doubt:
            weight *= tuning.doubtful
        return weight * tuning.breathing if reading.side.variable.name == "RESP" else weight


@dataclass(slots=True)
class Unrecovered:
    """An alarm stays on until the estimate has been clearly inside for a while, or no reading beyond for longer."""

    inside_seconds: float = 0.0
    calm_seconds: float = 0.0

    def judge(self, reading: LimitReading) -> Finding | None:
        tuning, seconds = reading.tuning, reading.ms / 1000
        # Raw readings can ring before the estimate has left the normal range, and that is no recovery.
        may_recover = reading.alarm is not None and not reading.extreme
        clearly = may_recover and reading.level_depth <= -tuning.hysteresis * reading.side.variable.margin
        self.inside_seconds = self.inside_seconds + seconds if clearly else 0.0
        if reading.depth > 0:
            self.calm_seconds = 0.0
            return reading.holding()
        # Staff who loosen a limit have said that such a value is all right.
        self.calm_seconds += inf if reading.is_loosened else seconds
        # A value resting just inside its limit never passes the hysteresis, and must not ring for ever.
        resting = self.calm_seconds >= tuning.calm_seconds and reading.level_depth <= 0
        recovered = resting or self.inside_seconds >= max(tuning.clear_seconds, seconds)
        if reading.side.variable.name == "RESP":
            # Breathing swings from minute to minute, and one bout is one alarm.
            recovered = recovered and self.calm_seconds >= tuning.breathing_seconds
        return None if recovered else reading.holding()


@dataclass(slots=True)
class Bare:
    """The only rule of a profile without the guarantees: on while the estimate is beyond the limit."""

    def judge(self, reading: LimitReading) -> Finding | None:
        if reading.level != reading.level:
            return reading.holding()
        if reading.level_depth <= 0:
            return None
        return reading.finding(Priority.MEDIUM, 0, None, Source.FILTERED)._replace(value=reading.level)
