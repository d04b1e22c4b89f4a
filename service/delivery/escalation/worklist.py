"""Which of a ward's calls must be looked at next, so that the work follows what has changed. It does no I/O."""

import heapq
from collections import defaultdict
from collections.abc import Iterable

from alarms import Catalogue
from service.delivery.escalation.calls import Call, group_of
from service.wire import times
from service.wire.documents import Document, rank

# The calls that are dealt with in one go, which takes about 10 ms. Other wards have the event loop between batches.
_BATCH = 50


class Worklist:
    """The shown alarms of each call's group, and the groups that are pending.

    A group is pending when one of its alarms has changed, when its deadline has come, or when it has been marked.
    """

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._alarms: dict[str, dict[str, Document]] = {}
        # The lowest goes first: by priority, and then a group with a change of its own before one that was only marked.
        self._pending: dict[str, tuple[int, bool]] = {}
        self._deadlines: list[tuple[int, str]] = []
        self._last_time = 0

    def __bool__(self) -> bool:
        return bool(self._pending)

    def alarms(self, group: str) -> dict[str, Document]:
        return self._alarms.get(group, {})

    def note(self, alarm: Document) -> None:
        """Take the latest state of one alarm."""
        group = group_of(alarm, self._catalogue)
        alarms = self._alarms.setdefault(group, {})
        alarms[alarm["id"]] = alarm
        self._mark(group, changed=True)
        if not alarm["shown"]:
            del alarms[alarm["id"]]
        if not alarms:
            del self._alarms[group]

    def replace(self, alarms: Iterable[Document]) -> None:
        """Take all the alarms that are shown, in place of those known."""
        groups: dict[str, dict[str, Document]] = defaultdict(dict)
        for alarm in alarms:
            groups[group_of(alarm, self._catalogue)][alarm["id"]] = alarm
        before, self._alarms = self._alarms, dict(groups)
        for group in before | self._alarms:
            if before.get(group) != self._alarms.get(group):
                self._mark(group, changed=True)

    def mark(self, groups: Iterable[str]) -> None:
        for group in groups:
            self._mark(group, changed=False)

    def mark_all(self) -> None:
        self.mark(self._alarms)

    def put_first(self, group: str) -> None:
        self._pending[group] = (-99, False)

    def batch(self, now: int) -> list[str]:
        """The most urgent of the pending groups. They stay pending until they are `done`."""
        if now < self._last_time:  # the clock has been put back, so every deadline must be looked at
            self.mark_all()
        self._last_time = now
        while self._deadlines and self._deadlines[0][0] <= now:
            self._mark(heapq.heappop(self._deadlines)[1], changed=True)
        return heapq.nsmallest(_BATCH, self._pending, key=self._pending.__getitem__)

    def done(self, group: str, call: Call | None, now: int) -> None:
        """Leave a group until it changes, until its call's time is up, or until one of its pauses ends."""
        self._pending.pop(group, None)
        pauses = (times.parse(each["paused_until"]) for each in self.alarms(group).values() if each["paused_until"])
        deadlines = [at for at in (*pauses, call and call.next_at) if at and at > now]
        if deadlines:
            heapq.heappush(self._deadlines, (min(deadlines), group))

    def _mark(self, group: str, *, changed: bool) -> None:
        order = (-max(map(rank, self.alarms(group).values()), default=0), not changed)
        self._pending[group] = min(order, self._pending.get(group, order))
