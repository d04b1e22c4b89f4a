"""What a station or a phone is told of a ward's calls."""

import asyncio
import hashlib
from collections.abc import AsyncGenerator, Callable, Mapping
from contextlib import suppress
from time import monotonic

import orjson

from service.delivery.escalation.roster import Assignment, Roster, Vacancy
from service.delivery.escalation.ward_calls import PHONE_SECONDS, WardCalls
from service.delivery.nobody_listening import ListenerCheck
from service.engine.streams import HEARTBEAT_SECONDS
from service.wire import times
from service.wire.documents import Document

# All of a ward's whole lists of calls together are sent no faster than this. A list of ten calls is never held back
# for more than a few milliseconds, and one of 300 calls goes to each of 30 phones about twice a second.
_LIST_BYTES_A_SECOND = 30e6

# Gives the people whose phones are signed in to the ward, and when each last joined.
Joined = Callable[[], Mapping[str, int]]


def revision_of(part: object) -> str:
    """A text that changes whenever this part of a roster does."""
    return hashlib.sha256(orjson.dumps(part, option=orjson.OPT_SORT_KEYS)).hexdigest()[:16]


def beds_document(ward_calls: WardCalls, part: Mapping[str, Assignment | Vacancy]) -> list[Document]:
    """A roster's assignments or its vacancies, each with its bed's present label."""
    return [{"bed": ward_calls.names.label_of(place), **part[place].document()} for place in sorted(part)]


def policy_document(roster: Roster) -> Document:
    return {"steps": roster.steps, "default": roster.policy is None, "revision": revision_of(roster.policy)}


def push_document(ward_calls: WardCalls, person: str) -> Document | None:
    """How a person's push route stands, without its address, which would let the reader follow their calls."""
    if (route := ward_calls.roster.push_routes.get(person.casefold())) is None:
        return None
    up = {each.name for each in ward_calls.engine.settings.push_services} - ward_calls.failing
    return {
        "service": route.service,
        "proved": route.is_proved(ward_calls.shift_began),
        "proved_at": times.optional_text(route.proved_at),
        "down": route.service not in up,
    }


def phones_document(ward_calls: WardCalls, joined: Mapping[str, int]) -> list[Document]:
    """Each person once, spelt as their phone is."""
    roster, phones = ward_calls.roster, ward_calls.phones
    pushed = [route.person for route in roster.push_routes_on_duty(ward_calls.shift_began)]
    names = {name.casefold(): name for group in (roster.staff(), pushed, joined, phones) for name in sorted(group)}
    joined_at = {name.casefold(): time for name, time in joined.items()}
    return [
        {
            "name": name,
            "online": name in phones,
            "joined_at": times.optional_text(joined_at.get(key)),
            "push": push_document(ward_calls, name),
        }
        for key, name in sorted(names.items())
    ]


class _CallsSent:
    """The calls that a socket has been sent. With `only_changes`, it gets the whole list once, then what differs."""

    def __init__(self, ward_calls: WardCalls, *, only_changes: bool) -> None:
        self._ward_calls, self._only_changes = ward_calls, only_changes
        self._listed: dict[str, bytes] | None = None
        self._omitted = 0
        self.rests_until = 0.0

    def next_message(self) -> str | None:
        calls = self._ward_calls.calls
        before, listed = self._listed, calls.listed()
        omitted = len(calls) - len(listed)
        if monotonic() < self.rests_until or (omitted == self._omitted and listed is before):
            return None
        self._listed, self._omitted = listed, omitted
        if self._only_changes and before is not None:
            return _changes(before, listed, omitted)
        message = _message("calls", calls=list(map(orjson.Fragment, listed.values())), omitted=omitted)
        self.rests_until = monotonic() + len(message) * len(self._ward_calls.watchers) / _LIST_BYTES_A_SECOND
        return message


def _changes(before: dict[str, bytes], after: dict[str, bytes], omitted: int) -> str:
    if after is before:
        return _message("changes", calls=[], removed=[], omitted=omitted)
    changed = [orjson.Fragment(text) for call_id, text in after.items() if before.get(call_id) != text]
    return _message("changes", calls=changed, removed=list(before.keys() - after.keys()), omitted=omitted)


async def call_messages(
    ward_calls: WardCalls, listening: ListenerCheck, joined: Joined, *, only_changes: bool
) -> AsyncGenerator[str]:
    """The roster, the other wards that nobody listens to, and the calls; each again when it changes; and heartbeats."""
    engine, beat_at = ward_calls.engine, monotonic() + HEARTBEAT_SECONDS
    calls, sent, described = _CallsSent(ward_calls, only_changes=only_changes), dict[str, str](), None
    beds, beds_of = Document(), None
    with ward_calls.watch() as watcher:
        await ward_calls.update()
        while True:
            watcher.changed.clear()
            for _ in range(len(watcher.ended)):
                yield _message("ended", call=watcher.ended.popleft())
                # Sending does not wait, so many calls that end together would otherwise hold up other wards.
                await asyncio.sleep(0)
            states = {}
            # A ward may have hundreds of assignments, and every socket has a heartbeat at about the same time.
            if beds_of != (roster_and_labels := (ward_calls.roster, ward_calls.names.labels)):
                beds_of, beds = roster_and_labels, _beds_and_policy(ward_calls)
            # Sessions may be thousands, so they are gone through only when something has changed, or at a heartbeat.
            if described != (present := (ward_calls.roster, ward_calls.phones, ward_calls.failing, beat_at)):
                described, states["roster"] = present, {**beds, "phones": phones_document(ward_calls, joined())}
            states["unheard"] = {"wards": [each for each in listening.documents() if each["ward"] != ward_calls.ward]}
            for kind, state in states.items():
                if (text := _message(kind, **state)) != sent.get(kind):
                    sent[kind] = text
                    yield text
            resting = monotonic() < calls.rests_until
            if message := calls.next_message():
                yield message
            if monotonic() >= beat_at:
                beat_at = monotonic() + HEARTBEAT_SECONDS
                # A heartbeat says that a call would be heard, so there is none unless all that leads to one works.
                if engine.ready and not engine.stalled and monotonic() - ward_calls.updated_at < PHONE_SECONDS:
                    yield _message("heartbeat", time=times.text(engine.clock()))
            with suppress(TimeoutError):
                async with asyncio.timeout((min(beat_at, calls.rests_until) if resting else beat_at) - monotonic()):
                    await watcher.changed.wait()


def _message(kind: str, **fields: object) -> str:
    return orjson.dumps({"type": kind, **fields}).decode()


def _beds_and_policy(ward_calls: WardCalls) -> Document:
    return {
        "assignments": beds_document(ward_calls, ward_calls.roster.assignments),
        "vacancies": beds_document(ward_calls, ward_calls.roster.vacancies),
        "revision": revision_of(ward_calls.roster.assignments),
        "policy": policy_document(ward_calls.roster),
    }
