"""What a station or a phone is told of a ward's calls. Each message has the whole state of its kind."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import suppress
from time import monotonic

import orjson

from service.delivery.escalation.roster import Roster
from service.delivery.escalation.switchboard import PHONE_SECONDS, Switchboard
from service.delivery.listening import Listening
from service.engine.streams import HEARTBEAT_SECONDS
from service.wire import times
from service.wire.documents import Document


def assignments_document(roster: Roster) -> list[Document]:
    return [roster.assignments[bed].document() for bed in sorted(roster.assignments)]


def policy_document(roster: Roster) -> Document:
    return {"steps": roster.steps, "default": roster.policy is None}


def phones_document(board: Switchboard) -> list[Document]:
    return [{"name": name, "online": name in board.phones} for name in sorted(board.roster.staff() | board.phones)]


async def call_messages(board: Switchboard, listening: Listening) -> AsyncGenerator[str]:
    """The roster, the other wards that nobody listens to, and the calls; each again when it changes; and heartbeats."""
    engine, sent, beat_at = board.engine, dict[str, bytes](), monotonic() + HEARTBEAT_SECONDS
    with board.watch() as watcher:
        await board.update()
        while True:
            watcher.changed.clear()
            while watcher.ended:
                yield orjson.dumps({"type": "ended", "call": watcher.ended.popleft()}).decode()
            for kind, state in _states(board, listening).items():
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


def _states(board: Switchboard, listening: Listening) -> dict[str, Document]:
    return {
        "roster": {
            "assignments": assignments_document(board.roster),
            "phones": phones_document(board),
            "policy": policy_document(board.roster),
        },
        "unheard": {"wards": [each for each in listening.documents() if each["ward"] != board.ward]},
        "calls": {"calls": board.open_calls()},
    }
