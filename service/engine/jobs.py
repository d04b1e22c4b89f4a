"""What the engine is asked to do, and how the asker hears of it."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from alarms import Patient, Row
from service.wire.documents import Document


class Ticket:
    """A batch of samples, until each has been dealt with. `done` then has the receipt."""

    __slots__ = ("accepted", "done", "duplicate", "durable", "late", "open", "rejected")

    def __init__(self) -> None:
        self.accepted = self.duplicate = self.late = self.open = 0
        self.rejected: dict[int, str] = {}
        self.durable = True
        self.done: asyncio.Future[Document] = asyncio.get_running_loop().create_future()

    def settle(self) -> None:
        """Give the receipt, if no sample is open."""
        if not self.open and not self.done.done():
            rejected = [{"index": index, "reason": reason} for index, reason in sorted(self.rejected.items())]
            counts = {"accepted": self.accepted, "duplicate": self.duplicate, "late": self.late}
            self.done.set_result({**counts, "rejected": rejected, "durable": self.durable})

    def reject(self, index: int, reason: str) -> None:
        self.rejected[index] = reason
        self.open -= 1
        self.settle()


# A row, its ticket unless it has had its receipt, and its index in the batch.
Sample = tuple[Row, Ticket | None, int]


@dataclass(slots=True)
class Command:
    """A change to one patient.

    `apply` may run again on a reloaded patient, so it holds its own times. To refuse, it raises `Refusal` before
    changing anything. `audit` is logged with the change.
    """

    apply: Callable[[Patient], Any]
    audit: Document | None = None
    admits: bool = False
    discharges: bool = False
    done: "asyncio.Future[Result] | None" = field(default=None, repr=False)


@dataclass(frozen=True, slots=True)
class Result:
    """What a command's `apply` returned, and whether the change is in the store."""

    value: Any
    durable: bool


Job = Sample | Command


def is_answered(job: Job) -> bool:
    """Whether nobody waits for it: it is part of a backlog that is being done again."""
    if isinstance(job, Command):
        return job.done is None or job.done.done()
    return job[1] is None


def fail(job: Job, error: Exception) -> None:
    done = job.done if isinstance(job, Command) else job[1] and job[1].done
    if done and not done.done():
        done.set_exception(error)
