"""How often a variable is sent, and the times that follow from that."""

STEP_MS = 1000
# Up to here a gap is one step, with jitter.
PROMPT_MS = 1499
SILENCE_MS = 15_000
# A feed that runs this far behind makes its alarms late.
DELAYED_MS = 30_000

_REMEMBERED = 5
# One long gap at the start is more likely an outage than a cadence.
_FIRST_GAP_MS = 300_000
_SLOWEST_MS = 3_600_000
# A sensor that fails again this soon is unsteady.
_UNSTEADY_MS = 600_000
_SHORTEST_HOLD_MS, _LONGEST_HOLD_MS = 60_000, 180_000


def hold_ms(worked_ms: int) -> int:
    """How long a sensor must work to end its alarm, if it last failed again after `worked_ms`.

    That is longer than it managed before, within reason, so that one that comes and goes is one alarm.

    >>> [hold_ms(seconds * 1000) // 1000 for seconds in (20, 90, 170, 400, 900)]
    [60, 135, 180, 60, 0]
    """
    if worked_ms >= _LONGEST_HOLD_MS:
        return _SHORTEST_HOLD_MS if worked_ms < _UNSTEADY_MS else 0
    return min(max(worked_ms * 3 // 2, _SHORTEST_HOLD_MS), _LONGEST_HOLD_MS)


class Cadence:
    """The usual interval between reports. It takes four slow gaps in five to slow it, so outages do not."""

    __slots__ = ("gaps", "interval")

    def __init__(self, gaps: list[int] | None = None, interval: int = STEP_MS) -> None:
        self.gaps = gaps or []
        self.interval = interval

    @property
    def prompt(self) -> bool:
        """Whether another prompt report would change nothing."""
        return self.gaps == [STEP_MS] * _REMEMBERED

    @property
    def silence(self) -> int:
        """How long without a reading means that the signal is lost."""
        return max(SILENCE_MS, self.interval * 5 // 2)

    @property
    def freshness(self) -> int:
        """How long a reading speaks for the present."""
        return max(3 * STEP_MS, self.interval * 2)

    def observe(self, gap: int) -> None:
        self.gaps = [*self.gaps[1 - _REMEMBERED :], STEP_MS if gap <= PROMPT_MS else min(gap, _SLOWEST_MS)]
        if len(self.gaps) > 1 or gap <= _FIRST_GAP_MS:
            self.interval = sorted(self.gaps)[len(self.gaps) // 3]

    def due(self, lasted: int, bound: int) -> bool:
        """Whether this may be the last reading before `bound` has passed, allowing for jitter."""
        return lasted + self.interval + max(self.interval // 5, PROMPT_MS - STEP_MS) >= bound
