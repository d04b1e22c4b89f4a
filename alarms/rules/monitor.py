"""A conventional monitor, run beside the rules in silence to show what they spare."""

from dataclasses import dataclass

from alarms.alarm import MonitorAlarm
from alarms.rules.reading import Reading

# The shortest validation time of a real ICU monitor (Draeger M540).
_VALIDATION_MS = 4_000


@dataclass(slots=True)
class Monitor:
    """It rings on readings beyond the limit for a validation time, until one is inside."""

    run: int = 0
    since: int | None = None
    spared: bool = True

    def follow(self, reading: Reading, armed: bool, ringing: bool) -> MonitorAlarm | None:
        """Returns its alarm whenever that changes. `ringing` is whether ours is on."""
        variable, condition = reading.side.variable, reading.side.condition
        self.run = (0 if reading.after_gap else self.run) + reading.weight if reading.depth > 0 else 0
        if self.since is None:
            if not (armed and self.run and (self.run >= _VALIDATION_MS or variable.block is None)):
                return None
            self.since, self.spared = reading.at, not ringing
        elif not self.run:
            since, self.since = self.since, None
            return MonitorAlarm(variable.name, condition, since, reading.at, self.spared)
        elif ringing and self.spared:
            self.spared = False
        else:
            return None
        return MonitorAlarm(variable.name, condition, self.since, None, self.spared)
