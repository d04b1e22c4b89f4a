"""Who looks after each bed, and the order in which a ward calls people."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from enum import StrEnum

from service.wire import times
from service.wire.documents import Document


class Recipient(StrEnum):
    NURSE = "nurse"
    BACKUP = "backup"
    EVERYONE = "everyone"
    PERSON = "person"
    DESTINATION = "destination"


@dataclass(frozen=True, slots=True)
class Step:
    """One step of a policy. `name` says which person or destination it calls.

    `seconds` is how long the step has to answer, by priority. A priority that it lacks passes the step by.
    """

    to: Recipient
    seconds: Mapping[str, float]
    name: str | None = None

    @classmethod
    def of(cls, document: Document) -> "Step":
        return cls(Recipient(document["to"]), document["seconds"], document["name"])


DEFAULT_SECONDS: Mapping[str, float] = {"high": 30, "medium": 120}
DEFAULT_STEPS = tuple(Step(to, DEFAULT_SECONDS) for to in (Recipient.NURSE, Recipient.BACKUP, Recipient.EVERYONE))


@dataclass(frozen=True, slots=True)
class Assignment:
    """A bed's nurse and backup, until their shift ends. `bed` is a bed's label or a patient's id."""

    bed: str
    nurse: str
    backup: str | None
    until: int

    def document(self) -> Document:
        return {"bed": self.bed, "nurse": self.nurse, "backup": self.backup, "until": times.text(self.until)}


@dataclass(frozen=True, slots=True)
class Roster:
    """A ward's assignments by bed, and its own policy if it has one."""

    assignments: Mapping[str, Assignment] = field(default_factory=dict)
    policy: tuple[Step, ...] | None = None

    @property
    def steps(self) -> tuple[Step, ...]:
        return self.policy or DEFAULT_STEPS

    @property
    def empty(self) -> bool:
        return not (self.assignments or self.policy)

    def at(self, now: int) -> "Roster":
        """The roster without the shifts that have ended."""
        return Roster({bed: each for bed, each in self.assignments.items() if each.until > now}, self.policy)

    def named(self, to: Recipient) -> set[str]:
        """The people, or the destinations, that the policy calls by name."""
        return {step.name for step in self.steps if step.to is to and step.name}

    def staff(self) -> set[str]:
        """Everyone who may be called by name, and so should have a phone online."""
        assigned = {name for each in self.assignments.values() for name in (each.nurse, each.backup) if name}
        return assigned | self.named(Recipient.PERSON)

    def people(self, step: Step, alarm: Document, online: Set[str]) -> set[str]:
        """The people whom a step calls for an alarm, whether their phones are online or not."""
        if step.to is Recipient.EVERYONE:
            return set(online)
        names = {Recipient.PERSON: step.name}
        if assignment := self.assignments.get(alarm["bed"]) or self.assignments.get(alarm["patient"]):
            names |= {Recipient.NURSE: assignment.nurse, Recipient.BACKUP: assignment.backup}
        return {name} if (name := names.get(step.to)) else set()
