"""What a guarantee asks of the board, and by when."""

from dataclasses import dataclass

from alarms.alarm import Alarm, Condition, Priority


@dataclass(frozen=True, slots=True)
class Demand:
    """An alarm must be on by `due`, on one of `variables`, with one of `conditions`, at `priority` or above.

    With `sounded_since` it must also have sounded since then. A `sensor_fault` on any variable of `or_fault` will do
    instead, and so will `unjudged` if the clock may have been `refused`.
    """

    guarantee: int
    due: int
    reason: str
    variables: tuple[str | None, ...]
    conditions: tuple[Condition, ...]
    priority: Priority
    sounded_since: int | None = None
    or_fault: tuple[str, ...] = ()
    refused: bool = False

    def met_by(self, alarm: Alarm, sounded: int) -> bool:
        if alarm.variable in self.or_fault and alarm.condition in (Condition.SENSOR_FAULT, Condition.DISCONNECT):
            return True
        if self.refused and alarm.condition is Condition.UNJUDGED:
            return True
        return (
            alarm.variable in self.variables
            and alarm.condition in self.conditions
            and alarm.priority.rank >= self.priority.rank
            and (self.sounded_since is None or sounded >= self.sounded_since)
        )

    @property
    def sentence(self) -> str:
        if self.sounded_since is not None:
            return f"{self.reason}, and its alarm did not sound again."
        return f"{self.reason}, with no `{self.conditions[0]}` alarm of {self.priority} priority or more."
