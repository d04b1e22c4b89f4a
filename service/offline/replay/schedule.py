"""When each sample of a recording is sent, and what time it carries. All times are milliseconds."""

from collections.abc import Iterable
from dataclasses import dataclass

from service.recordings import Sample
from service.wire.errors import UsageError


@dataclass(frozen=True, slots=True)
class Schedule:
    """`first`, `earliest` and `latest` are times of the recording, which may step back."""

    count: int
    first: int
    earliest: int
    latest: int
    speed: float

    @classmethod
    def of(cls, samples: Iterable[Sample], speed: float) -> "Schedule":
        times = (time for time, values in samples if values)
        if (first := next(times, None)) is None:
            raise UsageError("the recording has no values")
        count, earliest, latest = 1, first, first
        for time in times:
            count, earliest, latest = count + 1, min(earliest, time), max(latest, time)
        return cls(count, first, earliest, latest, speed)

    def wait(self, time: int) -> float:
        """How long after the start a sample is sent."""
        return max(time - self.first, 0) / self.speed

    def shift(self, now: int) -> int:
        """The most that can be added to each time, starting `now`, with none ahead of the clock when it is sent.

        >>> [Schedule(61, 0, 0, 60_000, speed).shift(100_000) for speed in (0.5, 1, 10, float("inf"))]
        [100000, 100000, 46000, 40000]
        """
        return now + min(int(self.wait(time)) - time for time in (self.first, self.latest))
