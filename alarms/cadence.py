"""How often a variable is sent, and the times that follow from that."""

from collections.abc import Sequence

STEP_MS = 1000
# Readings this soon after a step belong to it.
SAME_STEP_MS = 750
# Up to here a gap is one step, with jitter.
PROMPT_MS = 1499
# A reading speaks for the present for at least this long.
FRESH_MS = 3 * STEP_MS
SILENCE_MS = 15_000
# A feed that runs this far behind makes its alarms late.
DELAYED_MS = 30_000
# A reading stamped further ahead of its arrival than this has a wrong clock.
AHEAD_MS = 5_000
# The longest pause between a gateway's batches: a minute, with jitter.
BATCH_MS = 65_000
# A sender's clock keeps pace with the server's if it is within this share of it, which allows for jitter.
PACE = 0.4

_REMEMBERED = 5
_PROMPT_GAPS = [STEP_MS] * _REMEMBERED
# One long gap at the start is more likely an outage than a cadence.
FIRST_GAP_MS = 300_000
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
    """The pace of one variable from one source.

    `interval` is the usual time between its readings. It takes four slow gaps in five to slow it, so outages do not.
    `pause` is the longest recent wait for a batch of readings, and 0 for a sender that does not save them up.

    From those follow `freshness`, how long a reading speaks for the present; `silence`, how long a stretch of data
    without a reading means that the signal is lost; and `patience`, the same by the server's clock.
    """

    __slots__ = ("freshness", "gaps", "interval", "patience", "pause", "silence")

    def __init__(self, gaps: Sequence[int] = (), interval: int = STEP_MS, pause: int = 0) -> None:
        self.gaps, self.interval, self.pause = list(gaps), interval, pause
        self._derive()

    @property
    def prompt(self) -> bool:
        """Whether another prompt report would change nothing."""
        return self.gaps == _PROMPT_GAPS

    def assume(self, interval: int) -> None:
        """Take a sender's word for its interval, until it has shown one."""
        if not self.gaps:
            self.gaps = [min(max(interval, STEP_MS), _SLOWEST_MS)] * _REMEMBERED
            self.interval = self.gaps[0]
            self._derive()

    def observe(self, gap: int, waited: int) -> None:
        """Take the time since the last report, by the sender's clock and by the server's."""
        if gap <= PROMPT_MS and waited <= PROMPT_MS and self.prompt and not self.pause:
            return
        self.gaps = [*self.gaps[1 - _REMEMBERED :], STEP_MS if gap <= PROMPT_MS else min(gap, _SLOWEST_MS)]
        if len(self.gaps) > 1 or gap <= FIRST_GAP_MS:
            self.interval = sorted(self.gaps)[len(self.gaps) // 3]
        if gap < self.silence and gap + PROMPT_MS < waited <= BATCH_MS:
            self.pause = max(waited, self.pause * 19 // 20)
        elif gap >= self.silence and waited <= SAME_STEP_MS and self.pause > gap:
            # A hole in a batch shows that the wait for it was an outage, and not its sender's pace.
            self.pause -= gap
        elif waited > min(gap, STEP_MS) // 2:
            # One outage whose data came afterwards must not leave a prompt feed loosely watched.
            fading = self.pause // 2 if waited <= gap + PROMPT_MS else self.pause
            self.pause = fading if fading > PROMPT_MS else 0
        self._derive()

    def _derive(self) -> None:
        self.freshness = max(FRESH_MS, self.interval * 3 // 2)
        self.silence = max(SILENCE_MS, self.interval * 5 // 2)
        self.patience = max(self.silence, min(self.pause * 3 // 2, self.pause + SILENCE_MS))

    def due(self, lasted: int, bound: int) -> bool:
        """Whether this may be the last reading before `bound` has passed, allowing for jitter."""
        return lasted + self.interval + max(self.interval // 5, PROMPT_MS - STEP_MS) >= bound
