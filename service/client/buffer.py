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
class _PatientQueue:
    """One patient's samples. The first `unsaved` are in the service's memory, but not known to be in its store."""

    patient: str
    samples: deque[bytes] = field(default_factory=deque)
    unsaved: int = 0
    in_flight: bool = False


@dataclass(frozen=True, slots=True)
class Message:
    """`runs` has each queue, and the position and number of its samples that are in `samples`."""

    runs: list[tuple[_PatientQueue, int, int]]
    samples: list[bytes]


class Buffer:
    """The samples that await a durable receipt, in one queue for each patient."""

    def __init__(self) -> None:
        self._queues: dict[str, _PatientQueue] = {}
        self._ready: dict[_PatientQueue, None] = {}
        self._size = 0
        # A sample that is sent again is rejected again, which is no news.
        self._reported: set[bytes] = set()

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (orjson.loads(sample) for queue in self._queues.values() for sample in queue.samples)

    def add(self, patient: str, sample: bytes) -> None:
        queue = self._queues.get(patient) or self._queues.setdefault(patient, _PatientQueue(patient))
        queue.samples.append(sample)
        self._size += 1
        if not queue.in_flight:
            self._ready[queue] = None

    def take(self, most: int) -> Message | None:
        """Samples that the service has not seen, shared evenly among the patients who have waited longest."""
        queues = list(islice(self._ready, most))
        return self._message((queue, queue.unsaved, most // len(queues)) for queue in queues)

    def probe(self) -> Message | None:
        """A sample that the service holds, to ask whether its store is back."""
        queues = (queue for queue in self._queues.values() if queue.unsaved and not queue.in_flight)
        return self._message((queue, 0, 1) for queue in islice(queues, 1))

    def settle(self, message: Message, durable: bool, reasons: Mapping[int, str]) -> list[Rejection]:
        """Take a message's receipt, and give the rejections that are new."""
        faults = ((message.samples[index], reason) for index, reason in reasons.items())
        new = [(sample, reason) for sample, reason in faults if sample not in self._reported]
        self._reported.update(sample for sample, _ in new)
        recovered = durable and any(queue.unsaved for queue, _, _ in message.runs)
        for queue, start, count in message.runs:
            if durable and not start:
                done = [queue.samples.popleft() for _ in range(count)]
                self._size -= count
                if self._reported:
                    self._reported.difference_update(done)
            queue.unsaved = 0 if durable else max(queue.unsaved, start + count)
        self.release(message)
        if recovered:
            self._resend(queue for queue in self._queues.values() if queue.unsaved and not queue.in_flight)
        return [Rejection(orjson.loads(sample), reason) for sample, reason in new]

    def release(self, message: Message) -> None:
        """Let a message's patients be sent again."""
        for queue, _, _ in message.runs:
            queue.in_flight = False
            if len(queue.samples) > queue.unsaved:
                self._ready[queue] = None
            elif not queue.samples:
                del self._queues[queue.patient]

    def rewind(self) -> None:
        """Begin again for a new connection, which may be to a replica that has seen none of this."""
        self._resend(self._queues.values())

    def _resend(self, queues: Iterable[_PatientQueue]) -> None:
        for queue in queues:
            queue.unsaved, queue.in_flight, self._ready[queue] = 0, False, None

    def _message(self, wanted: Iterable[tuple[_PatientQueue, int, int]]) -> Message | None:
        message = Message([], [])
        for queue, start, most in wanted:
            samples = [queue.samples[index] for index in range(start, min(start + most, len(queue.samples)))]
            message.runs.append((queue, start, len(samples)))
            message.samples.extend(samples)
            queue.in_flight = True
            self._ready.pop(queue, None)
        return message if message.samples else None
