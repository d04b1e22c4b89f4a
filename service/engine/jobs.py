"""What the engine is asked to do, and how the asker hears of it."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

from alarms import Row
from service.engine.patient import WardPatient
from service.wire.documents import Document


class PendingReceipt:
    """A batch of samples, until each has been dealt with. `done` then has the receipt."""

    __slots__ = (
        "accepted", "admits", "began", "clocks", "done", "duplicate", "durable", "late", "open", "rejected", "unjudged",
    )  # fmt: skip

    def __init__(self, *, admits: bool = True) -> None:
        self.admits = admits
        self.accepted = self.duplicate = self.late = self.open = 0
        self.rejected: dict[int, str] = {}
        self.unjudged: dict[int, list[str]] = {}
        # The shift of each clock with a steady error, by patient and source.
        self.clocks: dict[tuple[str, str | None], int] = {}
        self.durable, self.began = True, monotonic()
        self.done: asyncio.Future[Document] = asyncio.get_running_loop().create_future()

    def settle(self) -> None:
        """Give the receipt, if no sample is open."""
        if self.open or self.done.done():
            return
        receipt: Document = {
            "accepted": self.accepted,
            "duplicate": self.duplicate,
            "late": self.late,
            "rejected": [{"index": index, "reason": reason} for index, reason in sorted(self.rejected.items())],
            "durable": self.durable,
        }
        if self.unjudged:
            receipt["unjudged"] = [{"index": at, "variables": names} for at, names in sorted(self.unjudged.items())]
        if self.clocks:
            receipt["clocks"] = [
                {"patient": patient, "source": source, "shift_seconds": shift / 1000}
                for (patient, source), shift in self.clocks.items()
            ]
        self.done.set_result(receipt)

    def reject(self, index: int, reason: str) -> None:
        self.rejected[index] = reason
        self.close(durable=True)

    def close(self, *, durable: bool) -> None:
        """Note that one more sample has been dealt with."""
        self.durable &= durable
        self.open -= 1
        if not self.open:
            self.settle()


# A row, its pending unless it has had its receipt, and its index in the batch.
Sample = tuple[Row, PendingReceipt | None, int]


@dataclass(slots=True)
class Command:
    """A change to one patient.

    `apply` may run again on a reloaded patient, so it holds its own times. To refuse, it raises `Refusal` before
    changing anything. `audit` is logged with the change, which was asked for at `at`. A command that `ticks` is the
    server's clock reaching the patient's deadline.
    """

    apply: Callable[[WardPatient], Any]
    audit: Document | None = None
    admits: bool = False
    discharges: bool = False
    done: "asyncio.Future[Result] | None" = field(default=None, repr=False)
    at: int | None = None
    ticks: bool = False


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
