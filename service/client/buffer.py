"""The samples that have no durable receipt, and which of them may be sent now. No I/O.

The service may refuse one message and take the next. So a patient is in at most one unanswered message, and nothing
of theirs can overtake what was refused. Messages of different patients are pipelined.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import orjson


@dataclass(frozen=True, slots=True)
class Rejection:
    """A sample of which the service would not take some values, or any."""

    sample: dict[str, Any]
    reason: str


@dataclass(slots=True, eq=False)
class _Lane:
    """One patient's samples. The first `held` are in the service's memory, but not known to be in its store."""

    patient: str
    samples: deque[bytes] = field(default_factory=deque)
    held: int = 0
    busy: bool = False


@dataclass(frozen=True, slots=True)
class Message:
    """`runs` has each lane, and the position and number of its samples that are in `samples`."""

    runs: list[tuple[_Lane, int, int]]
    samples: list[bytes]


class Buffer:
    def __init__(self) -> None:
        self._lanes: dict[str, _Lane] = {}
        self._ready: dict[_Lane, None] = {}
        self._size = 0
        # A sample that is sent again is rejected again, which is no news.
        self._reported: set[bytes] = set()

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (orjson.loads(sample) for lane in self._lanes.values() for sample in lane.samples)

    def add(self, patient: str, sample: bytes) -> None:
        lane = self._lanes.get(patient) or self._lanes.setdefault(patient, _Lane(patient))
        lane.samples.append(sample)
        self._size += 1
        if not lane.busy:
            self._ready[lane] = None

    def take(self, most: int) -> Message | None:
        """Samples that the service has not seen, shared evenly among the patients who have waited longest."""
        lanes = list(islice(self._ready, most))
        return self._message((lane, lane.held, most // len(lanes)) for lane in lanes)

    def probe(self) -> Message | None:
        """A sample that the service holds, to ask whether its store is back."""
        lanes = (lane for lane in self._lanes.values() if lane.held and not lane.busy)
        return self._message((lane, 0, 1) for lane in islice(lanes, 1))

    def settle(self, message: Message, durable: bool, reasons: Mapping[int, str]) -> list[Rejection]:
        """Take a message's receipt, and give the rejections that are new."""
        faults = ((message.samples[index], reason) for index, reason in reasons.items())
        new = [(sample, reason) for sample, reason in faults if sample not in self._reported]
        self._reported.update(sample for sample, _ in new)
        recovered = durable and any(lane.held for lane, _, _ in message.runs)
        for lane, start, count in message.runs:
            if durable and not start:
                done = [lane.samples.popleft() for _ in range(count)]
                self._size -= count
                if self._reported:
                    self._reported.difference_update(done)
            lane.held = 0 if durable else max(lane.held, start + count)
        self.release(message)
        if recovered:
            self._resend(lane for lane in self._lanes.values() if lane.held and not lane.busy)
        return [Rejection(orjson.loads(sample), reason) for sample, reason in new]

    def release(self, message: Message) -> None:
        """Let a message's patients be sent again."""
        for lane, _, _ in message.runs:
            lane.busy = False
            if len(lane.samples) > lane.held:
                self._ready[lane] = None
            elif not lane.samples:
                del self._lanes[lane.patient]

    def rewind(self) -> None:
        """Begin again for a new connection, which may be to a replica that has seen none of this."""
        self._resend(self._lanes.values())

    def _resend(self, lanes: Iterable[_Lane]) -> None:
        for lane in lanes:
            lane.held, lane.busy, self._ready[lane] = 0, False, None

    def _message(self, wanted: Iterable[tuple[_Lane, int, int]]) -> Message | None:
        message = Message([], [])
        for lane, start, most in wanted:
            samples = [lane.samples[index] for index in range(start, min(start + most, len(lane.samples)))]
            message.runs.append((lane, start, len(samples)))
            message.samples.extend(samples)
            lane.busy = True
            self._ready.pop(lane, None)
        return message if message.samples else None
