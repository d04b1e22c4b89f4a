"""Who was called, who answered and how fast, from a ward's ended calls."""

from collections import Counter, defaultdict
from math import ceil
from statistics import median

from alarms import Priority
from service.wire.documents import Document


class _Figures:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.seconds: list[float] = []

    def document(self, *names: str) -> Document:
        middle = round(median(self.seconds), 1) if self.seconds else None
        slow = round(sorted(self.seconds)[ceil(0.9 * len(self.seconds)) - 1], 1) if self.seconds else None
        return {**{name: self.counts[name] for name in names}, "median_seconds": middle, "p90_seconds": slow}


class CallReport:
    """A tally to which calls are added one at a time, as a month of them may be too many to hold."""

    def __init__(self) -> None:
        self._total = _Figures()
        self._priorities: dict[str, _Figures] = defaultdict(_Figures)
        self._people: dict[str, _Figures] = defaultdict(_Figures)

    def add(self, call: Document) -> None:
        seconds = [] if call["seconds"] is None else [call["seconds"]]
        for figures in (self._total, self._priorities[call["priority"]]):
            figures.counts.update(["calls", call["outcome"], *filter(call.get, ("escalated", "unanswered"))])
            figures.seconds += seconds
        for kind in ("called", "declined", "skipped"):
            for name in call[kind]:
                self._people[name].counts[kind] += 1
        if name := call["answered_by"]:
            self._people[name].counts["accepted"] += 1
            self._people[name].seconds += seconds

    def document(self) -> Document:
        counts = ("calls", "accepted", "withdrawn", "paused", "escalated", "unanswered")
        priorities = sorted(self._priorities, key=lambda priority: -Priority(priority).rank)
        return {
            "total": self._total.document(*counts),
            "priorities": [{"priority": each, **self._priorities[each].document(*counts)} for each in priorities],
            "people": [
                {"name": name, **figures.document("called", "accepted", "declined", "skipped")}
                for name, figures in sorted(self._people.items())
            ],
        }
