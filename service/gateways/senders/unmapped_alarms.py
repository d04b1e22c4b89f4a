"""The alarms that tell a ward what its monitors send and Quietward does not watch."""

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field

from alarms import Condition, Patient, Priority, Source
from service.engine.core import Engine
from service.engine.jobs import Command
from service.gateways.senders.register import Stream
from service.gateways.sources import Findings
from service.store.connection import StoreAway
from service.wire.errors import Refusal

# An alarm ends this long after the last message that gave cause for it, or three intervals if that is longer.
_LASTS_MS = 180_000
_RENEW_MS = 60_000
# Some monitors send their unknown rows in messages of their own, so the known ones get this long to follow.
_GRACE_MS = 15_000
_MOST_NAMED = 4
_UNMAPPED, _CODES = "unmapped", "codes"


@dataclass(slots=True)
class AlarmState:
    """What has been rung for one stream. `names` has each unwatched row, and when it last had a value."""

    names: dict[str, int] = field(default_factory=dict)
    shown_at: int = 0
    understood_at: int | None = None
    unjudged: Priority | None = None
    unjudged_at: int = 0
    doubted_since: int | None = None


class UnmappedAlarms:
    """Rings `unmapped` for rows that look like vital signs, and `unjudged` for a monitor that maps nothing."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._tasks: set[asyncio.Task[None]] = set()

    def check(self, stream: Stream, state: AlarmState, found: Findings) -> None:
        now = stream.last_at
        if found.readings:
            state.understood_at, state.doubted_since = now, None
            if state.unjudged:
                state.unjudged = None
                self._command(stream, lambda patient: patient.board.clear(_CODES, Condition.UNJUDGED, now), False)
        if not found.unknown:
            return
        until = now + max(_LASTS_MS, 3 * (stream.origin.interval or stream.interval or 0))
        if found.unwatched:
            self._show(stream, state, found, until)
        if state.understood_at is None or now - state.understood_at > until - now:
            self._doubt(stream, state, until)

    def _show(self, stream: Stream, state: AlarmState, found: Findings, until: int) -> None:
        now, known = stream.last_at, len(state.names)
        for kind in found.unwatched[: _MOST_NAMED + 1]:
            state.names[kind.label or kind.code or "a row with no name"] = now
        if now - state.shown_at < _RENEW_MS and not known < len(state.names) <= _MOST_NAMED + 1:
            return
        state.names = {name: at for name, at in state.names.items() if now - at < until - now}
        state.shown_at, names = now, [_printable(name) for name in state.names]
        detail = f"not watched: {', '.join(names[:_MOST_NAMED])}{' and more' if len(names) > _MOST_NAMED else ''}"

        def ring(patient: Patient) -> None:
            patient.board.ring(
                _UNMAPPED, Condition.UNMAPPED, Priority.LOW, now, now, source=Source.RAW, detail=detail, until=until
            )

        self._command(stream, ring, True)

    def _doubt(self, stream: Stream, state: AlarmState, until: int) -> None:
        now = stream.last_at
        since = state.doubted_since = state.doubted_since or now
        waited = now - since + (stream.origin.interval or 0) >= _GRACE_MS
        priority = Priority.MEDIUM if waited else Priority.LOW
        if priority is state.unjudged and now - state.unjudged_at < _RENEW_MS:
            return
        state.unjudged, state.unjudged_at = priority, now
        detail, vital = f"no reading from {_printable(stream.origin.name)} is understood", bool(state.names)

        def ring(patient: Patient) -> None:
            # Beside a monitor that is understood, a device with nothing like a vital sign is a pump or the like.
            if vital or (patient.heard_at or 0) < now - _LASTS_MS:
                patient.board.ring(
                    _CODES, Condition.UNJUDGED, priority, since, now, source=Source.RAW, detail=detail, until=until
                )
            elif (alarm := patient.board.ongoing(_CODES, Condition.UNJUDGED)) and alarm.detail == detail:
                # The pump was connected first.
                patient.board.clear(_CODES, Condition.UNJUDGED, now)

        self._command(stream, ring, True)

    def _command(self, stream: Stream, apply: Callable[[Patient], object], admits: bool) -> None:
        ward, _, patient = stream.place

        async def run(ward: str, patient: str) -> None:
            # In order, so that a monitor's samples which are still waiting count.
            # After a failure, the next message that finds the alarm due for renewal tries again.
            with contextlib.suppress(Refusal, StoreAway):
                await self._engine.command(ward, patient, Command(apply, admits=admits), in_order=True)

        if ward and patient:
            task = asyncio.create_task(run(ward, patient))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))[:40]
