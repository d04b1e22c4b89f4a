"""A ward's open calls on this replica, with the counts and the JSON that would be costly to work out at each change."""

import heapq
from collections import Counter
from collections.abc import Mapping

import orjson

from alarms import Catalogue
from service.delivery.escalation.calls import Call
from service.delivery.escalation.roster import Roster
from service.wire.documents import Document, rank

# No screen can show more, and a gateway that sends wrong ids can open ten thousand.
MOST_LISTED = 400


class OpenCalls:
    """`by_group` has the calls, `with_nobody` the groups of the patients' calls that nobody has, and `pushes_out` the
    number of pushes that have not been withdrawn, by priority.
    """

    def __init__(self, catalogue: Catalogue) -> None:
        self.by_group: dict[str, Call] = {}
        self.with_nobody: set[str] = set()
        self.pushes_out: Counter[str] = Counter()
        self._catalogue, self._roster = catalogue, Roster()
        # By group: each call's claim to be listed, where the lowest is best, and its JSON once that has been needed.
        self._claims: dict[str, tuple[int, bool, int, str]] = {}
        self._texts: dict[str, bytes] = {}
        self._listed, self._stale = dict[str, bytes](), False

    def __len__(self) -> int:
        return len(self.by_group)

    def change(self, changes: Mapping[str, Call | None], roster: Roster) -> None:
        """Take the calls that have changed, with None for those that have ended."""
        if roster.steps != self._roster.steps:
            self._texts, self._stale = {}, True
        self._roster = roster
        for group, call in changes.items():
            self._stale = True
            self._remove(group)
            if call:
                self._add(group, call)

    def group_of(self, call_id: str) -> str | None:
        return next((group for group, call in self.by_group.items() if call.id == call_id), None)

    def document(self, call: Call) -> Document:
        return call.document(self._roster, self._catalogue)

    def documents(self) -> list[Document]:
        """Every call, the most urgent first."""
        return [self.document(self.by_group[group]) for group in sorted(self.by_group, key=self._urgency)]

    def listed(self) -> dict[str, bytes]:
        """The JSON of the calls that screens are sent, by id, the most urgent first. It is a new dict if they differ.

        Where there are too many, a higher priority is preferred, then a bed that has a nurse, and then an older call.
        """
        if self._stale:
            groups = [group for *_, group in heapq.nsmallest(MOST_LISTED, self._claims.values())]
            for group in set(groups) - self._texts.keys():
                self._texts[group] = orjson.dumps(self.document(self.by_group[group]))
            listed = {self.by_group[group].id: self._texts[group] for group in sorted(groups, key=self._urgency)}
            self._listed, self._stale = (self._listed if listed == self._listed else listed), False
        return self._listed

    def _urgency(self, group: str) -> tuple[int, int, str]:
        call = self.by_group[group]
        return self._claims[group][0], call.started_at, call.id

    def _add(self, group: str, call: Call) -> None:
        self.by_group[group] = call
        self._claims[group] = (-rank(call.lead), not self._roster.assignment_of(call.lead), call.started_at, group)
        self.pushes_out[call.lead["priority"]] += len(call.pushed)
        if call.lead["patient"] and call.is_with_nobody:
            self.with_nobody.add(group)

    def _remove(self, group: str) -> None:
        if call := self.by_group.pop(group, None):
            del self._claims[group]
            self._texts.pop(group, None)
            self.pushes_out[call.lead["priority"]] -= len(call.pushed)
            self.with_nobody.discard(group)
