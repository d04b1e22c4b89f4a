"""What a destination is told, and how telling it can fail."""

import hashlib
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

from service.wire import times
from service.wire.documents import Document


@dataclass(frozen=True, slots=True)
class Notice:
    """An event of a ward's stream. It has no cursor if the store is away."""

    ward: str
    cursor: str | None
    change: str
    alarm: Document

    @property
    def id(self) -> str:
        """The same at every attempt and on every replica, and short enough for MSH-10."""
        identity = f"{self.ward}\n{self.cursor}\n{self.change}\n{self.alarm['id']}"
        return hashlib.sha256(identity.encode()).hexdigest()[:20]

    @property
    def time(self) -> int:
        """When the event was stored."""
        return int(self.cursor.partition("-")[0]) if self.cursor else times.parse(self.alarm["raised_at"])


class Blame(Enum):
    """Whose fault a failure is, which decides whether the message is ever given up."""

    RECEIVER = auto()
    EITHER = auto()
    MESSAGE = auto()


class Failure(Exception):
    """Its text is logged and shown, so it quotes neither the URL nor the receiver, who may quote the patient."""

    def __init__(self, cause: str, blame: Blame = Blame.RECEIVER) -> None:
        super().__init__(cause)
        self.blame = blame

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        """From an error of the network, by the kind of its root cause."""
        if isinstance(error, TimeoutError):
            return cls("it does not answer in time")
        while not isinstance(error, OSError) or type(error) is OSError:
            if (cause := error.__cause__ or error.__context__) is None:
                break
            error = cause
        return cls(f"the connection failed ({type(error).__name__})")


class Transport(Protocol):
    async def deliver(self, notice: Notice) -> None:
        """Return once the receiver has it, or raise `Failure`."""

    async def close(self) -> None: ...
