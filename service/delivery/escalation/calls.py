"""A call: the alarms of one patient's block that nobody has acknowledged, and who is being asked to come."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from alarms import Catalogue
from service.delivery.escalation.roster import Roster, same_person
from service.wire import times
from service.wire.documents import Document, rank, soundings
from service.wire.wording import alarm_text


@dataclass(slots=True)
class Call:
    """A call and its place in the policy. The fields are also its stored form, so a new one needs a default.

    `alarms` has the most urgent first. `called` is everyone who has ever had the call, and `paged` has the alarm that
    each destination was sent. `rings` counts the times that it has sounded, and `repeats` those since the last step.
    `version` rises when an alarm sounds again, and not at a mere repeat. `pushed` has the person, service and address
    of each push that is out. `wait_ms` is how far off `next_at` was when it was set.
    """

    id: str
    alarms: list[Document]
    started_at: int
    step: int = -1
    next_at: int | None = None
    rings: int = 1
    repeats: int = 0
    ringing: list[str] = field(default_factory=list)
    called: list[str] = field(default_factory=list)
    declined: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    paged: dict[str, str] = field(default_factory=dict)
    escalated: bool = False
    unanswered: bool = False
    ever_declined: list[str] = field(default_factory=list)
    ever_skipped: list[str] = field(default_factory=list)
    ended_at: int | None = None
    outcome: str | None = None
    answered_by: str | None = None
    version: int = 0
    wait_ms: int = 0
    pushed: list[list[str]] = field(default_factory=list)

    @classmethod
    def open(cls, alarms: list[Document], now: int) -> "Call":
        # Not random, so that workers agree on it while the store is away.
        identity = f"{alarms[0]['id']}\n{soundings(alarms[0])}"
        return cls(hashlib.sha256(identity.encode()).hexdigest()[:20], alarms, now)

    @property
    def lead(self) -> Document:
        return self.alarms[0]

    @property
    def holders(self) -> set[str]:
        """The people and destinations that have it now."""
        return {*self.ringing, *self.paged} - {*self.declined, *self.skipped}

    @property
    def is_with_nobody(self) -> bool:
        """Whether nobody has it. Once it is unanswered, people with a push do not count, as they may have gone home."""
        pushed = {person for person, _, _ in self.pushed} if self.unanswered else set()
        return not self.holders - pushed

    @property
    def seconds(self) -> float | None:
        """How long it took to be accepted."""
        accepted_at = self.ended_at if self.outcome == "accepted" else None
        return None if accepted_at is None else (accepted_at - self.started_at) / 1000

    @property
    def soundings(self) -> dict[str, int]:
        return {alarm["id"]: soundings(alarm) for alarm in self.alarms}

    def name_of(self, person: str) -> str | None:
        """The spelling under which somebody has been called, or None if they have not."""
        return (
            person if person in self.called else next((each for each in self.called if same_person(each, person)), None)
        )

    def document(self, roster: Roster, catalogue: Catalogue) -> Document:
        return {
            "id": self.id,
            **{name: self.lead[name] for name in ("patient", "bed", "priority")},
            "place": self.lead.get("place", self.lead["bed"]),
            "text": alarm_text(self.lead, catalogue),
            "alarms": self.alarms,
            "started_at": times.text(self.started_at),
            "rings": self.rings,
            "step": self.step,
            "to": roster.steps[min(self.step, len(roster.steps) - 1)].to,
            "next_at": times.optional_text(self.next_at),
            "ringing": self.ringing,
            "pushed": [person for person, _, _ in self.pushed],
            "paged": sorted(self.paged),
            "called": self.called,
            "declined": self.ever_declined if self.outcome else self.declined,
            "skipped": self.ever_skipped if self.outcome else self.skipped,
            "escalated": self.escalated,
            "unanswered": self.unanswered,
            "ended_at": times.optional_text(self.ended_at),
            "outcome": self.outcome,
            "answered_by": self.answered_by,
            "seconds": self.seconds,
        }


def grouped(alarms: Iterable[Document], catalogue: Catalogue) -> dict[str, list[Document]]:
    """Alarms by the call that they belong to, with the most urgent first in each."""
    groups = defaultdict(list)
    for alarm in sorted(
        alarms, key=lambda each: (-rank(each), bool(each["cleared_at"]), each["raised_at"], each["id"])
    ):
        groups[group_of(alarm, catalogue)].append(alarm)
    return groups


def group_of(alarm: Document, catalogue: Catalogue) -> str:
    variable = catalogue.variables.get(alarm["variable"])
    if variable is None:
        return str(alarm["id"])
    # A cuff has no block, and its three pressures are one call all the same.
    return f"{alarm['patient']}\n{variable.block or re.sub(r'_[SDM]$', '', variable.name)}"
