"""A conventional monitor, run beside the rules in silence to show what they spare."""

from dataclasses import dataclass

from alarms.alarm import MonitorAlarm
from alarms.rules.reading import LimitReading

# The shortest validation time of a real ICU monitor (Draeger M540).
VALIDATION_MS = 4_000


@dataclass(slots=True)
class Monitor:
    """It rings on readings beyond the limit for a validation time, until one is inside."""

    run_ms: int = 0
    since: int | None = None
    spared: bool = True

    def follow(self, reading: LimitReading, at: int, ringing: bool) -> MonitorAlarm | None:
        """Returns its alarm whenever that changes. `ringing` is whether ours is on."""
        name, condition = reading.side.variable.name, reading.side.condition
        self.run_ms = self.run_ms + reading.ms if reading.depth > 0 else 0
        if self.since is None:
            if not reading.has_lasted(self.run_ms, VALIDATION_MS):
                return None
            self.since, self.spared = at, not ringing
        elif not self.run_ms:
            since, self.since = self.since, None
            return MonitorAlarm(name, condition, since, max(at, since), self.spared)
        elif ringing and self.spared:
            self.spared = False
        else:
            return None
        return MonitorAlarm(name, condition, self.since, None, self.spared)
