"""The limit rule: one side of one variable."""

from typing import Any

from alarms.alarm import Condition, MonitorAlarm, Priority, Source
from alarms.board import Board
from alarms.cadence import Cadence
from alarms.catalogue import Variable
from alarms.limits import Limits
from alarms.profiles import Confirmation

# The ceiling of IEC 60601-2-27 for heart rate alarms, applied to every extreme limit.
EXTREME_MS = 10_000
BOUND_MS = 45_000
_FORGET_MS = 60_000
# A reading this many margins short of the worst of its run is on its way back, until one is as much worse again.
_EASING_MARGINS = 0.5
# A run longer than this has settled at a new level, and is not on its way back.
_EASING_SECONDS = 25
# More than any profile's `calm_seconds`.
_LONG_CALM = 3600.0
# The shortest validation time of a real ICU monitor (Draeger M540).
_VALIDATION_SECONDS = 4

_SAVED = (
    "score", "onset", "beyond_since", "extreme_since", "inside", "calm", "run", "worst", "monitor_since", "spared",
    "depth",
)  # fmt: skip


class Watch:
    """Confirms violations and clears them, and runs the conventional monitor beside."""

    __slots__ = (*_SAVED, "condition", "extreme", "limit", "sign", "variable")

    def __init__(self, variable: Variable, condition: Condition) -> None:
        self.variable, self.condition = variable, condition
        self.sign = 1 if condition is Condition.HIGH else -1
        self.limit: float | None = None
        self.extreme: float | None = None
        self.monitor_since: int | None = None
        self.spared = True
        self.calm = 0.0
        self.forget()

    def forget(self) -> None:
        """Start counting afresh. An alarm that is on stays on."""
        self.interrupt(_FORGET_MS)

    def interrupt(self, gap: int) -> None:
        """Break every run. The score outlasts a short gap, so that a failing sensor cannot hide a violation."""
        self.inside = self.run = self.worst = self.depth = 0.0
        self.beyond_since: int | None = None
        self.extreme_since: int | None = None
        if gap >= _FORGET_MS:
            self.score = 0.0
            self.onset: int | None = None

    def set_limits(self, limits: Limits) -> None:
        limit, extreme = (limits.high, limits.extreme_high) if self.sign > 0 else (limits.low, limits.extreme_low)
        limit = extreme if limit is None else limit
        if limit != self.limit:
            # An alarm that the new limit does not support ends at the next reading.
            self.calm = _LONG_CALM
        self.limit, self.extreme = limit, extreme

    def idle(self, board: Board) -> bool:
        """Whether a reading inside the limit would change nothing."""
        quiet = self.onset is None and self.monitor_since is None
        return quiet and board.ongoing(self.variable.name, self.condition) is None

    def judge(
        self,
        at: int,
        raw: float,
        level: float,
        cadence: Cadence,
        rule: Confirmation | None,
        board: Board,
        *,
        armed: bool,
    ) -> bool:
        """Take a valid reading, and its estimate or NaN.

        Unless `armed`, no alarm is raised. Returns whether a violation awaits confirmation.
        """
        name, seconds = self.variable.name, cadence.interval / 1000
        if self.limit is None:
            self.end(at, board)
            return False
        filtered = level == level
        depth = self.sign * (raw - self.limit)
        level_depth = self.sign * (level - self.limit) if filtered else depth
        ringing = board.ongoing(name, self.condition) is not None
        self._count(at, seconds, raw, depth, level_depth, filtered, rule)

        cause: tuple[Priority, Source] | None = None
        over = False
        if self.variable.block is None:
            extreme = self.extreme_since is not None
            cause, over = (Priority.HIGH if extreme else Priority.MEDIUM, Source.RAW) if depth > 0 else None, depth <= 0
            self.onset = at if depth > 0 else None
        elif rule is None:
            cause = (Priority.MEDIUM, Source.FILTERED) if filtered and level_depth > 0 else None
            over = filtered and level_depth <= 0
        elif depth > 0:
            cause = self._confirm(at, level, level_depth, cadence, rule)
        else:
            # A value resting just inside its limit never passes the hysteresis, and must not ring for ever.
            resting = self.calm >= rule.calm_seconds and level_depth <= 0
            over = resting or self.inside >= max(rule.clear_seconds, seconds)

        if cause and (armed or ringing):
            priority, source = cause
            value = raw if source is Source.RAW else level
            limit = self.extreme if priority is Priority.HIGH else self.limit
            onset = at if self.onset is None else self.onset
            board.ring(name, self.condition, priority, onset, at, source=source, value=value, limit=limit)
            # Raw readings can ring before the estimate has left the normal range, and that is no recovery.
            ringing, self.inside = True, 0.0
        elif over and ringing:
            board.clear(name, self.condition, at)
            self.forget()
        self._shadow(at, armed, ringing, board)
        return armed and depth > 0 and not ringing

    def end(self, at: int, board: Board) -> None:
        """Stop watching, and end what is on."""
        board.clear(self.variable.name, self.condition, at)
        self.forget()
        self._shadow(at, False, False, board)

    def _count(
        self,
        at: int,
        seconds: float,
        raw: float,
        depth: float,
        level_depth: float,
        filtered: bool,
        rule: Confirmation | None,
    ) -> None:
        margin = self.variable.margin
        if depth > 0:
            if self.beyond_since is None:
                self.beyond_since = at
            if self.onset is None:
                self.onset = at
            self.run += seconds
            self.calm = 0.0
            # So noise, which goes both ways, is not taken for a recovery.
            relapsed = depth - self.depth >= _EASING_MARGINS * margin
            self.worst, self.depth = depth if relapsed else max(self.worst, depth), depth
            if rule:
                # Depth that no estimate confirms is no evidence: a flush is as deep as anything.
                reached = max(min(depth, level_depth) / margin, 0.0) if filtered else 0.0
                weight = 1 + rule.depth_weight * min(reached, rule.max_depth)
                if self.worst - depth >= _EASING_MARGINS * margin and self.run <= _EASING_SECONDS:
                    weight *= rule.easing
                self.score = min(self.score + seconds * weight, rule.score)
        else:
            self.beyond_since = None
            self.run = self.worst = self.depth = 0.0
            self.calm += seconds
            self.score = max(self.score - seconds * rule.recovery, 0.0) if rule else 0.0
            if not self.score:
                self.onset = None
        if self.extreme is None or self.sign * (raw - self.extreme) <= 0:
            self.extreme_since = None
        elif self.extreme_since is None:
            self.extreme_since = at
        self.inside = self.inside + seconds if rule and level_depth <= -rule.hysteresis * margin else 0.0

    def _confirm(
        self, at: int, level: float, level_depth: float, cadence: Cadence, rule: Confirmation
    ) -> tuple[Priority, Source] | None:
        """Why a reading beyond the limit should ring now, if it should."""
        if self.extreme_since is not None and cadence.due(at - self.extreme_since, EXTREME_MS):
            return Priority.HIGH, Source.RAW
        if self.score >= rule.score and level_depth > 0:
            if level != level:
                return Priority.MEDIUM, Source.RAW
            # Readings that straddle an extreme limit never make an unbroken run, but the estimate shows where they are.
            extreme = self.extreme_since is not None and self.sign * (level - (self.extreme or 0)) > 0
            return Priority.HIGH if extreme else Priority.MEDIUM, Source.FILTERED
        if self.beyond_since is not None and cadence.due(at - self.beyond_since, BOUND_MS):
            return Priority.MEDIUM, Source.RAW
        return None

    def _shadow(self, at: int, armed: bool, ringing: bool, board: Board) -> None:
        """The conventional monitor: raw readings beyond the limit for a validation time, until one is inside."""
        since, spared = self.monitor_since, self.spared
        if since is None:
            if not (armed and self.run and (self.run >= _VALIDATION_SECONDS or self.variable.block is None)):
                return
            self.monitor_since = since = at
            self.spared = not ringing
        elif not self.run:
            self.monitor_since = None
        elif ringing and spared:
            self.spared = False
        else:
            return
        cleared_at = at if self.monitor_since is None else None
        board.monitor_alarms.append(MonitorAlarm(self.variable.name, self.condition, since, cleared_at, self.spared))

    def save(self) -> list[Any]:
        return [getattr(self, name) for name in _SAVED]

    def restore(self, state: list[Any]) -> None:
        # Fields are only ever added at the end, so a shorter state leaves those at their start.
        for name, value in zip(_SAVED, state, strict=False):
            setattr(self, name, value)
