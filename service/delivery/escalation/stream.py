"""What a station or a phone is told of a ward's calls. Each message has the whole state of its kind."""

import asyncio
import hashlib
from collections.abc import AsyncGenerator, Callable, Mapping
from contextlib import suppress
from time import monotonic

import orjson

from service.delivery.escalation.roster import Assignment, Roster, Vacancy
from service.delivery.escalation.switchboard import PHONE_SECONDS, Switchboard
from service.delivery.listening import Listening
from service.engine.streams import HEARTBEAT_SECONDS
from service.wire import times
from service.wire.documents import Document

# Gives the people whose phones are signed in to the ward, and when each last joined.
Joined = Callable[[], Mapping[str, int]]


def revision_of(part: object) -> str:
    """A text that changes whenever this part of a roster does."""
    return hashlib.sha256(orjson.dumps(part, option=orjson.OPT_SORT_KEYS)).hexdigest()[:16]


def beds_document(board: Switchboard, part: Mapping[str, Assignment | Vacancy]) -> list[Document]:
    """A roster's assignments or its vacancies, each with its bed's present label."""
    return [{"bed": board.names.label_of(place), **part[place].document()} for place in sorted(part)]


def policy_document(roster: Roster) -> Document:
    return {"steps": roster.steps, "default": roster.policy is None, "revision": revision_of(roster.policy)}


def phones_document(board: Switchboard, joined: Mapping[str, int]) -> list[Document]:
    """Each person once, spelt as their phone is."""
    names = {name.casefold(): name for group in (board.roster.staff(), joined, board.phones) for name in sorted(group)}
    joined_at = {name.casefold(): time for name, time in joined.items()}
    return [
        {"name": name, "online": name in board.phones, "joined_at": times.optional_text(joined_at.get(key))}
        for key, name in sorted(names.items())
    ]


async def call_messages(board: Switchboard, listening: Listening, joined: Joined) -> AsyncGenerator[str]:
    """The roster, the other wards that nobody listens to, and the calls; each again when it changes; and heartbeats."""
    engine, sent, beat_at = board.engine, dict[str, bytes](), monotonic() + HEARTBEAT_SECONDS
    states, described = dict[str, Document](), None
    with board.watch() as watcher:
        await board.update()
        while True:
            watcher.changed.clear()
            while watcher.ended:
                yield orjson.dumps({"type": "ended", "call": watcher.ended.popleft()}).decode()
            # Sessions may be thousands, so they are gone through only when something has changed, or at a heartbeat.
            if described != (board.roster, board.phones, beat_at):
                described = board.roster, board.phones, beat_at
                states["roster"] = _roster_document(board, joined)
            states["unheard"] = {"wards": [each for each in listening.documents() if each["ward"] != board.ward]}
            states["calls"] = {"calls": board.open_calls()}
            for kind, state in states.items():
                if (text := orjson.dumps({"type": kind, **state})) != sent.get(kind):
                    sent[kind] = text
                    yield text.decode()
            if monotonic() >= beat_at:
                beat_at = monotonic() + HEARTBEAT_SECONDS
                # A heartbeat says that a call would be heard, so there is none unless all that leads to one works.
                if engine.ready and not engine.stalled and monotonic() - board.updated_at < PHONE_SECONDS:
                    yield orjson.dumps({"type": "heartbeat", "time": times.text(engine.clock())}).decode()
            with suppress(TimeoutError):
                async with asyncio.timeout(beat_at - monotonic()):
                    await watcher.changed.wait()


def _roster_document(board: Switchboard, joined: Joined) -> Document:
    return {
        "assignments": beds_document(board, board.roster.assignments),
        "vacancies": beds_document(board, board.roster.vacancies),
        "revision": revision_of(board.roster.assignments),
        "phones": phones_document(board, joined()),
        "policy": policy_document(board.roster),
    }
