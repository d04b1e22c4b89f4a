"""What a station or a phone is told of a ward's calls. Each message has the whole state of its kind."""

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


def phones_document(ward_calls: WardCalls, joined: Mapping[str, int]) -> list[Document]:
    """Each person once, spelt as their phone is."""
    names = {
        name.casefold(): name
        for group in (ward_calls.roster.staff(), joined, ward_calls.phones)
        for name in sorted(group)
    }
    joined_at = {name.casefold(): time for name, time in joined.items()}
    return [
        {"name": name, "online": name in ward_calls.phones, "joined_at": times.optional_text(joined_at.get(key))}
        for key, name in sorted(names.items())
    ]


async def call_messages(ward_calls: WardCalls, listening: ListenerCheck, joined: Joined) -> AsyncGenerator[str]:
    """The roster, the other wards that nobody listens to, and the calls; each again when it changes; and heartbeats."""
    engine, sent, beat_at = ward_calls.engine, dict[str, bytes](), monotonic() + HEARTBEAT_SECONDS
    states, described = dict[str, Document](), None
    with ward_calls.watch() as watcher:
        await ward_calls.update()
        while True:
            watcher.changed.clear()
            while watcher.ended:
                yield orjson.dumps({"type": "ended", "call": watcher.ended.popleft()}).decode()
            # Sessions may be thousands, so they are gone through only when something has changed, or at a heartbeat.
            if described != (ward_calls.roster, ward_calls.phones, beat_at):
                described = ward_calls.roster, ward_calls.phones, beat_at
                states["roster"] = _roster_document(ward_calls, joined)
            states["unheard"] = {"wards": [each for each in listening.documents() if each["ward"] != ward_calls.ward]}
            states["calls"] = {"calls": ward_calls.open_calls()}
            for kind, state in states.items():
                if (text := orjson.dumps({"type": kind, **state})) != sent.get(kind):
                    sent[kind] = text
                    yield text.decode()
            if monotonic() >= beat_at:
                beat_at = monotonic() + HEARTBEAT_SECONDS
                # A heartbeat says that a call would be heard, so there is none unless all that leads to one works.
                if engine.ready and not engine.stalled and monotonic() - ward_calls.updated_at < PHONE_SECONDS:
                    yield orjson.dumps({"type": "heartbeat", "time": times.text(engine.clock())}).decode()
            with suppress(TimeoutError):
                async with asyncio.timeout(beat_at - monotonic()):
                    await watcher.changed.wait()


def _roster_document(ward_calls: WardCalls, joined: Joined) -> Document:
    return {
        "assignments": beds_document(ward_calls, ward_calls.roster.assignments),
        "vacancies": beds_document(ward_calls, ward_calls.roster.vacancies),
        "revision": revision_of(ward_calls.roster.assignments),
        "phones": phones_document(ward_calls, joined()),
        "policy": policy_document(ward_calls.roster),
    }
