"""The rules of escalation. They do no I/O, and time is an argument.

`advance` compares the calls that are open with the ward as it is now. It needs no record of what happened in between,
so any replica can run it at any time, and running it twice changes nothing.

1. An alarm that is shown, unacknowledged and not paused is in a call, if a step has its priority.
2. A call rings for everyone in the steps that it has reached, but for those who have declined or are offline.
3. It moves to the next step when the time is up, or at once if nobody in the present step has it.
4. When the last step's time is up, or nobody has it at all, it is unanswered. It is then repeated three times.
5. When an alarm sounds again, every step so far is called again, from the first. That never delays the next step, or an
   alarm that kept worsening would stay with the first person for ever.
6. It ends when it has no alarm left: accepted if one was acknowledged, or else paused or withdrawn.
7. Everyone in the steps reached who has a push route is pushed too. A push is no answer, and changes no deadline. A
   person whose page is offline counts as online only if their route is proved and its service is up.
"""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from alarms import Catalogue, Condition
from service.delivery.escalation.calls import Call, grouped
from service.delivery.escalation.push_routes import PushRoute
from service.delivery.escalation.roster import Recipient, Roster, Step
from service.wire import times
from service.wire.clock import SMALLEST_STEP_MS
from service.wire.documents import Document, rank, soundings

REPEATS = 3
# The author of audit entries that no person made.
SERVICE = "escalation"
# A step that calls more people than this at once is one entry in the audit log, or a flood would fill the store.
_MOST_LOGGED_APART = 8
# With this many pushes of one priority out, further calls of that priority are pushed only to people called by name.
MOST_PUSHES = 1000


@dataclass(frozen=True, slots=True)
class WardState:
    """A ward at one instant.

    `alarms` has those that are shown, and those of open calls that no longer are. `phones` and `destinations` name the
    people and systems that a step waits for, and `unreachable` the destinations that are down or no longer configured.
    `push_routes` has the routes of those on duty, and `pushes_out` counts the ward's pushes by priority.
    """

    roster: Roster
    alarms: Sequence[Document]
    phones: Set[str]
    destinations: Set[str]
    catalogue: Catalogue
    unreachable: Set[str] = frozenset()
    push_routes: Mapping[str, PushRoute] = field(default_factory=dict)
    pushes_out: Mapping[str, int] = field(default_factory=dict)


class Page(NamedTuple):
    """An order to send a call's alarm to a destination."""

    destination: str
    alarm: str
    call: str


@dataclass(slots=True)
class Progress:
    """The calls that are open now, by group, and what happened on the way."""

    calls: dict[str, Call] = field(default_factory=dict)
    ended: list[Call] = field(default_factory=list)
    audit: list[Document] = field(default_factory=list)
    pages: list[Page] = field(default_factory=list)


def advance(calls: Mapping[str, Call], state: WardState, now: int, decline: tuple[str, str] | None = None) -> Progress:
    """Bring these calls up to date, given all of their alarms. `decline` is a call's id, and who declines it."""
    progress, priorities = Progress(), {priority for step in state.roster.steps for priority in step.seconds}
    audible = (alarm for alarm in state.alarms if _is_audible(alarm, now) and alarm["priority"] in priorities)
    groups = grouped(audible, state.catalogue)
    for group in sorted(calls.keys() - groups.keys()):
        _Chain(replace(calls[group]), state, now, progress).end()
    for group, alarms in groups.items():
        if group not in calls and state.roster.empty and not state.phones:
            continue  # the ward does not use escalation
        call = progress.calls[group] = replace(calls[group]) if group in calls else Call.open(alarms, now)
        chain = _Chain(call, state, now, progress)
        if decline and decline[0] == call.id:
            chain.decline(decline[1])
        chain.follow(alarms)
    return progress


def renumbered(call: Call, before: Sequence[Step], after: Sequence[Step], now: int) -> Call:
    """A call at the same point of a policy that has been edited: the furthest step that it had reached, and is left.

    If the step that had the call has been removed, the call moves on at once.
    """
    old, new = _identities(before), _identities(after)
    reached = old[: call.step + 1]
    step = max((new.index(each) for each in reached if each in new), default=-1)
    removed = bool(reached) and reached[-1] not in new
    return replace(call, step=step, next_at=now if removed and step + 1 < len(new) else call.next_at)


def _identities(steps: Sequence[Step]) -> list[tuple[Recipient, str, int]]:
    """What tells a policy's steps apart: whom each calls, and how many earlier steps call the same."""
    called = [(step.to, (step.name or "").casefold()) for step in steps]
    return [(*each, called[:index].count(each)) for index, each in enumerate(called)]


def _is_audible(alarm: Document, now: int) -> bool:
    paused = alarm["paused_until"] is not None and times.parse(alarm["paused_until"]) > now
    return bool(alarm["shown"]) and alarm["acknowledged_by"] is None and not paused


def _sounds_again(before: list[Document], after: list[Document]) -> bool:
    """Whether an alarm has sounded again, or a new one says something that those still on did not."""
    counts = {alarm["id"]: soundings(alarm) for alarm in before}
    ongoing = [alarm for alarm in before if alarm["cleared_at"] is None]

    def is_news(alarm: Document) -> bool:
        # One that was acknowledged has left the call, and comes back with a count above 1.
        if soundings(alarm) > counts.get(alarm["id"], 1):
            return True
        return alarm["id"] not in counts and not any(_covers(each, alarm) for each in ongoing)

    return any(map(is_news, after))


def _covers(called: Document, new: Document) -> bool:
    """Whether a call for one alarm stands for another of its block, as a low mean pressure for a low systolic."""
    return rank(called) > rank(new) or (rank(called) == rank(new) and called["condition"] == new["condition"])


class _Chain:
    """Changes a shallow copy of one call, never within a field, and records what it did in `progress`."""

    def __init__(self, call: Call, state: WardState, now: int, progress: Progress) -> None:
        self._call, self._state, self._now, self._progress = call, state, now, progress

    def decline(self, name: str) -> None:
        call = self._call
        if name not in call.declined:
            call.declined = [*call.declined, name]
            call.ever_declined = sorted({*call.ever_declined, name})
            self._note("declined", by=name)

    def follow(self, alarms: list[Document]) -> None:
        call, now = self._call, self._now
        again, call.alarms = _sounds_again(call.alarms, alarms), alarms
        priority = call.lead["priority"]
        steps = {index: step for index, step in enumerate(self._state.roster.steps) if priority in step.seconds}

        def deadline() -> int:
            present = next((steps[index] for index in steps if index >= call.step), steps[max(steps)])
            return now + round(present.seconds[priority] * 1000)

        # Only a clock that has been put back leaves more to wait than there was at first.
        if call.wait_ms and call.next_at and call.next_at - now > call.wait_ms + SMALLEST_STEP_MS:
            call.next_at = now + call.wait_ms
        due_before = call.next_at
        if again:
            self._ring_again()
            call.version += 1
            call.repeats, call.next_at = 0, min(call.next_at or deadline(), deadline())
        overdue = call.next_at is not None and now >= call.next_at
        while later := [index for index in steps if index > call.step]:
            if call.step in steps and self._has_it(steps[call.step]) and not overdue:
                break
            call.escalated = call.step >= 0
            call.step, overdue = later[0], False
            call.next_at = deadline()
        if overdue:
            call.next_at = None
            if call.repeats < REPEATS:
                self._ring_again()
                call.repeats, call.next_at = call.repeats + 1, deadline()
        if call.next_at and call.next_at != due_before:
            call.wait_ms = call.next_at - now
        reached = {index: step for index, step in steps.items() if index <= call.step}
        self._ring(reached)
        if not call.unanswered and (overdue or not any(map(self._has_it, reached.values()))):
            call.unanswered = True
            self._note("unanswered")

    def end(self) -> None:
        call, ids = self._call, {alarm["id"] for alarm in self._call.alarms}
        alarms = [alarm for alarm in self._state.alarms if alarm["id"] in ids]
        call.ringing, call.pushed, call.next_at, call.ended_at = [], [], None, self._now
        if answer := next((alarm for alarm in alarms if alarm["acknowledged_by"]), None):
            by = answer["acknowledged_by"]
            # A shared token's acknowledgement reads "ICU station (Ana)".
            call.answered_by = next((name for name in call.called if by.endswith(f" ({name})")), by)
            call.outcome, call.ended_at = "accepted", max(times.parse(answer["acknowledged_at"]), call.started_at)
            self._note("accepted", by=by, seconds=call.seconds)
        else:
            call.outcome = (
                "paused" if any(alarm["shown"] and alarm["paused_until"] for alarm in alarms) else "withdrawn"
            )
            self._note("withdrawn")
        self._progress.ended.append(call)

    def _has_it(self, step: Step) -> bool:
        """Whether anyone in a step can be reached, and has not declined."""
        state, call = self._state, self._call
        if step.to is Recipient.DESTINATION:
            return step.name in state.destinations and step.name not in call.declined
        return bool(self._people(step) & state.phones)

    def _people(self, step: Step) -> set[str]:
        """Those whom a step calls and who have not declined, whether they can be reached or not."""
        state, declined = self._state, {name.casefold() for name in self._call.declined}
        people = state.roster.people(step, self._call.lead, {*state.phones, *state.push_routes})
        return {name for name in people if name.casefold() not in declined}

    def _ring_again(self) -> None:
        call = self._call
        call.rings += 1
        call.ringing, call.declined, call.paged = [], [], {}

    def _ring(self, steps: Mapping[int, Step]) -> None:
        """Call everyone in these steps who does not have the call yet."""
        state, call = self._state, self._call
        people: dict[str, int] = {}
        absent: dict[str, int] = {}
        for index, step in steps.items():
            if step.to is Recipient.DESTINATION and step.name:
                self._page(step.name, index)
                if step.name in state.unreachable:
                    absent.setdefault(step.name, index)
            for name in sorted(self._people(step)):
                people.setdefault(name, index)
        absent |= {name: index for name, index in people.items() if name not in state.phones}
        self._note_each("skipped", {name: index for name, index in absent.items() if name not in call.skipped})
        ringing = {name: index for name, index in people.items() if name in state.phones}
        self._note_each("called", {name: index for name, index in ringing.items() if name not in call.ringing})
        call.ringing, call.skipped = sorted(ringing), sorted(absent)
        self._push({name: steps[index] for name, index in people.items()})
        call.called = sorted({*call.called, *call.ringing, *call.paged, *(name for name, _, _ in call.pushed)})
        call.ever_skipped = sorted({*call.ever_skipped, *call.skipped})

    def _push(self, people: Mapping[str, Step]) -> None:
        """Say which of these people should have a push now. Each comes with the first step that calls them."""
        state, call, lead = self._state, self._call, self._call.lead
        had = {name for name, _, _ in call.pushed}
        flood = state.pushes_out.get(lead["priority"], 0) >= MOST_PUSHES
        down = lead["variable"] if lead["condition"] == Condition.DESTINATION_DOWN else None
        call.pushed = [
            [name, route.service, route.address]
            for name, step in sorted(people.items())
            if (route := state.push_routes.get(name))
            and route.service != down
            and (name in had or step.to is not Recipient.EVERYONE or not flood)
        ]

    def _page(self, name: str, index: int) -> None:
        """Page a destination with one of the call's alarms, and with another if that one ends first."""
        call = self._call
        if name not in call.declined and all(alarm["id"] != call.paged.get(name) for alarm in call.alarms):
            call.paged = {**call.paged, name: call.lead["id"]}
            self._progress.pages.append(Page(name, call.lead["id"], call.id))
            self._note("called", to=name, step=index)

    def _note_each(self, action: str, people: Mapping[str, int]) -> None:
        """Log what happened to these people, each of whom comes with the index of their step."""
        if len(people) > _MOST_LOGGED_APART:
            self._note(action, to=Recipient.EVERYONE, step=max(people.values()), people=list(people))
            return
        for name, index in people.items():
            self._note(action, to=name, step=index)

    def _note(self, action: str, by: str = SERVICE, **detail: Any) -> None:
        call = self._call
        about = {"patient": call.lead["patient"], "bed": call.lead["bed"], "call": call.id, "alarm": call.lead["id"]}
        self._progress.audit.append({"time": times.text(self._now), "by": by, "action": action, **about, **detail})
