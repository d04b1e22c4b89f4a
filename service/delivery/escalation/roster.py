"""Who looks after each bed, how their locked phones are reached, and the order in which a ward calls people."""

from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field, replace
from enum import StrEnum

from service.delivery.escalation.push_routes import PushRoute
from service.wire import times
from service.wire.documents import Document

# A ward in which nobody has had a bed for this long is taken to have stopped assigning them.
_VACANCY_MS = 24 * 3_600_000


def same_person(name: str | None, other: str | None) -> bool:
    """Whether two names are one person's. "cy" is "Cy"."""
    return name is not None and other is not None and name.casefold() == other.casefold()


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
    """A bed's nurse and backup, until their shift ends. `bed` is a bed's place, or a patient's id."""

    bed: str
    nurse: str
    backup: str | None
    until: int

    def document(self) -> Document:
        return {"place": self.bed, "nurse": self.nurse, "backup": self.backup, "until": times.text(self.until)}


@dataclass(frozen=True, slots=True)
class Vacancy:
    """A bed that has lost its nurse: because someone `released` it, or else because the shift ended."""

    bed: str
    nurse: str
    since: int
    released: bool = False

    def document(self) -> Document:
        return {"place": self.bed, "nurse": self.nurse, "since": times.text(self.since), "released": self.released}


@dataclass(frozen=True, slots=True)
class Roster:
    """A ward's assignments and vacancies by bed, its own policy if it has one, and push routes by lower-case name."""

    assignments: Mapping[str, Assignment] = field(default_factory=dict)
    policy: tuple[Step, ...] | None = None
    vacancies: Mapping[str, Vacancy] = field(default_factory=dict)
    push_routes: Mapping[str, PushRoute] = field(default_factory=dict)

    @property
    def steps(self) -> tuple[Step, ...]:
        return self.policy or DEFAULT_STEPS

    @property
    def empty(self) -> bool:
        return not (self.assignments or self.policy or self.push_routes)

    def at(self, now: int) -> "Roster":
        """The roster with a vacancy in place of each shift that has ended."""
        over = (each for each in self.assignments.values() if each.until <= now)
        ended = self._vacated(Vacancy(each.bed, each.nurse, each.until) for each in over)
        recent = {bed: each for bed, each in ended.vacancies.items() if now < each.since + _VACANCY_MS}
        return replace(ended, vacancies=recent)

    def taken(self, assignments: Iterable[Assignment]) -> "Roster":
        """The roster with these assignments in place of whoever had their beds."""
        new = {each.bed: each for each in assignments}
        vacancies = {bed: each for bed, each in self.vacancies.items() if bed not in new}
        return replace(self, assignments={**self.assignments, **new}, vacancies=vacancies)

    def released(self, beds: Set[str], now: int) -> "Roster":
        """The roster with a vacancy in place of the assignment of each of these beds."""
        given_up = (each for bed, each in self.assignments.items() if bed in beds)
        return self._vacated(Vacancy(each.bed, each.nurse, now, released=True) for each in given_up)

    def with_push_route(self, route: PushRoute) -> "Roster":
        return replace(self, push_routes={**self.push_routes, route.person.casefold(): route})

    def without_push_route(self, person: str) -> "Roster":
        return replace(
            self, push_routes={key: each for key, each in self.push_routes.items() if key != person.casefold()}
        )

    def succeeding(self, before: "Roster") -> "Roster":
        """The roster with the push routes of those who have left the staff since `before` off duty and unproved."""
        if not self.push_routes or (self.assignments, self.policy) == (before.assignments, before.policy):
            return self
        left = {name.casefold() for name in before.staff()} - {name.casefold() for name in self.staff()}
        ended = {key: replace(each, set_at=0, proved_at=None) for key, each in self.push_routes.items() if key in left}
        return replace(self, push_routes={**self.push_routes, **ended})

    def push_routes_on_duty(self, shift_began: int) -> list[PushRoute]:
        """The routes of people who are called by name, and any set or proved in this shift. Others have gone home."""
        staff = {name.casefold() for name in self.staff()} if self.push_routes else set()
        return [each for key, each in self.push_routes.items() if key in staff or each.is_recent(shift_began)]

    def assignment_of(self, alarm: Document) -> Assignment | None:
        # The label comes last. It serves an earlier release's alarms, and a bed that was assigned before it was named.
        keys = (alarm.get("place"), alarm["patient"], alarm["bed"])
        return next((self.assignments[key] for key in keys if key and key in self.assignments), None)

    def end_of_shift(self, person: str) -> int:
        """Until when a person is the nurse or the backup of any bed, or 0."""
        own = (
            each.until
            for each in self.assignments.values()
            if same_person(person, each.nurse) or same_person(person, each.backup)
        )
        return max(own, default=0)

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
        if assignment := self.assignment_of(alarm):
            names |= {Recipient.NURSE: assignment.nurse, Recipient.BACKUP: assignment.backup}
        if not (name := names.get(step.to)):
            return set()
        return {phone for phone in online if same_person(phone, name)} or {name}

    def _vacated(self, vacancies: Iterable[Vacancy]) -> "Roster":
        new = {each.bed: each for each in vacancies}
        assignments = {bed: each for bed, each in self.assignments.items() if bed not in new}
        return replace(self, assignments=assignments, vacancies={**self.vacancies, **new})
