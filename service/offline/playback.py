"""A recording's samples as the ward would have received them.

A file has only its sender's clock, and the alarm rules also need the server's, which never goes back. Here that clock
follows the file's times, with two exceptions. Rows that leave the order of time and come back, such as backfill or a
stray date, arrive at once, and the rules decide what they are. Where the file's clock is put back for good, the later
rows are moved so that they carry on from the last one.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise

from alarms import Row, Values
from alarms.durations import PROMPT_MS, STEP_MS

# A time, its values, and their source if the file has several for one variable.
Sourced = tuple[int, Values, str | None]

# Monitors' clocks are corrected by a few seconds, which the rules take in their stride.
_JUMP_MS = 10_000
# How many rows may pass before a file comes back to its order. They wait in memory meanwhile.
_MOST_BEHIND, _MOST_AHEAD = 20_000, 5
# The rows that show a file's interval.
_OPENING = 10


class Playback:
    """The rows of one recording, each after the time that the file gave it.

    `interval` is that of a slow file, known once its first row is out. Without it the first wait would be a loss.

    >>> playback = Playback((second * 1000, {}, None) for second in (100, 101, 40, 102, 50, 51))
    >>> [(row.time // 1000, row.received // 1000) for _, row in playback]
    [(100, 100), (101, 101), (40, 101), (102, 102), (103, 103), (104, 104)]
    >>> playback.steps, playback.file_time(104_000)
    (1, 51000)
    """

    def __init__(self, samples: Iterable[Sourced]) -> None:
        self._samples = iter(samples)
        self._waiting: deque[Sourced] = deque()
        # From each of these times on, the file's times are moved by the offset that follows it.
        self._stepped_at: list[int] = []
        self._offsets = [0]
        self.interval: int | None = None

    @property
    def steps(self) -> int:
        """How often the file's clock has been put back so far."""
        return len(self._stepped_at)

    def file_time(self, time: int) -> int:
        """What the file's clock showed at one of the rows' times."""
        return time - self._offsets[bisect_right(self._stepped_at, time)]

    def __iter__(self) -> Iterator[tuple[int, Row]]:
        steps = sorted(b - a for a, b in pairwise(islice(self._later(), _OPENING)) if b > a) or [STEP_MS]
        step = pace = steps[(len(steps) - 1) // 2]
        self.interval = pace if pace > PROMPT_MS else None
        newest, astray, offset = None, 0, 0
        while sample := self._waiting.popleft() if self._waiting else next(self._samples, None):
            time, values, source = sample
            if newest is None:
                newest = time
            if not astray and not -_JUMP_MS <= time - newest <= pace + _JUMP_MS:
                astray = self._rows_ahead(time, newest) if time > newest else self._rows_behind(time, newest, pace)
                if not astray and time < newest:
                    self._stepped_at.append(newest + offset + max(pace, STEP_MS))
                    offset, newest = self._stepped_at[-1] - time, time
                    self._offsets.append(offset)
            if astray:
                astray -= 1
            elif time > newest:
                # The shorter of the last two steps, so that a gap is not taken for the pace.
                newest, step, pace = time, time - newest, min(time - newest, step)
            yield time, Row(time + offset, newest + offset, values, source=source, interval=self.interval)

    def _rows_ahead(self, time: int, newest: int) -> int:
        """How many rows, from this one on, are stamped in the future. None are if the leap to it was a gap."""
        for rows, later in zip(range(1, _MOST_AHEAD + 1), self._later(), strict=False):
            if newest < later < time - _JUMP_MS:
                return rows
        return 0

    def _rows_behind(self, time: int, newest: int, pace: int) -> int:
        """How many rows, from this one on, are old data. None are unless the file leaps back to where it left off."""
        for rows, later in zip(range(1, _MOST_BEHIND + 1), self._later(), strict=False):
            if later >= newest - _JUMP_MS:
                leaps = later - time > pace + _JUMP_MS
                return rows if leaps and later <= newest + pace + _JUMP_MS else 0
            time = later
        return 0

    def _later(self) -> Iterator[int]:
        """The times of the rows that are still to come."""
        yield from (time for time, _, _ in self._waiting)
        for sample in self._samples:
            self._waiting.append(sample)
            yield sample[0]
