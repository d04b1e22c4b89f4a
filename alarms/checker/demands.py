"""What a guarantee asks of the alarms that are on."""

from dataclasses import dataclass

from alarms.alarm import Condition, Priority
from alarms.checker.bed import Bed


@dataclass(frozen=True, slots=True)
class Demand:
    """An alarm must be on, for one of `variables` and one of `conditions`, at `priority` or above.

    With `again`, it must have sounded at the present sample.
    """

    guarantee: int
    reason: str
    variables: tuple[str | None, ...]
    conditions: tuple[Condition, ...]
    priority: Priority
    again: bool = False

    def is_met(self, bed: Bed) -> bool:
        return any(
            alarm.variable in self.variables
            and alarm.condition in self.conditions
            and alarm.priority.rank >= self.priority.rank
            and (not self.again or bed.soundings[alarm.id].number == bed.number)
            for alarm in bed.alarms.values()
        )

    @property
    def sentence(self) -> str:
        if self.again:
            return f"{self.reason}, and its alarm did not sound again."
        return f"{self.reason}, with no `{self.conditions[0]}` alarm of {self.priority} priority or more."
