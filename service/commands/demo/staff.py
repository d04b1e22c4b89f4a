"""Simulated staff with phones, so that the demo's alarms move up a chain where a visitor can watch."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from time import monotonic

from service.commands.demo import terminal
from service.commands.demo.ward import WARD
from service.delivery.escalation.roster import DEFAULT_STEPS, Assignment, Roster
from service.delivery.escalation.ward_calls import PHONE_SECONDS, WardCalls
from service.engine.core import Engine
from service.store.connection import StoreAway
from service.wire.documents import Document
from service.wire.errors import Refusal

# The first never answers, which leaves that phone to the visitor. The second declines, and the third accepts.
VISITOR, BUSY, IN_CHARGE = "Nurse A", "Nurse B", "Charge nurse"
_ANSWER_SECONDS = {BUSY: 5, IN_CHARGE: 10}
# Shorter than a ward's, so that nobody has to wait long to see a step.
_POLICY = tuple(replace(step, seconds={"high": 15, "medium": 30}) for step in DEFAULT_STEPS)
_SHIFT_MS = 12 * 3_600_000
_ASSIGNED_BEDS = 24


class SimulatedStaff:
    def __init__(self, engine: Engine, beds: Sequence[str]) -> None:
        self._ward_calls, self._beds = WardCalls(engine, WARD), beds[:_ASSIGNED_BEDS]
        # Since when each call has rung for each person.
        self._ringing: dict[tuple[str, str], float] = {}

    async def work(self) -> None:
        """Take the beds, and answer calls until cancelled."""
        ward_calls, renew_at = self._ward_calls, 0.0
        with ward_calls.watch() as watcher:
            while True:
                with suppress(Refusal, StoreAway):
                    if monotonic() >= renew_at:
                        renew_at = monotonic() + PHONE_SECONDS / 3
                        for name in (VISITOR, BUSY, IN_CHARGE):
                            await ward_calls.mark_phone(name, "demo", online=True)
                    await ward_calls.update()
                    if not ward_calls.roster.assignments:
                        await self._begin_shift()
                    while watcher.ended:
                        _say_end(watcher.ended.popleft())
                    await self._answer(ward_calls.calls.documents())
                await asyncio.sleep(0.25)

    async def _begin_shift(self) -> None:
        until, pairs = self._ward_calls.engine.clock() + _SHIFT_MS, ((VISITOR, BUSY), (BUSY, VISITOR))
        for first, (nurse, backup) in enumerate(pairs):
            taken = [Assignment(bed, nurse, backup, until) for bed in self._beds[first::2]]

            def take(roster: Roster, taken: list[Assignment] = taken) -> Roster:
                return replace(roster.taken(taken), policy=roster.policy or _POLICY)

            detail = {"beds": [each.bed for each in taken], "nurse": nurse, "backup": backup}
            await self._ward_calls.edit(take, "demo", ("assign", detail))

    async def _answer(self, calls: list[Document]) -> None:
        before, now = self._ringing, monotonic()
        self._ringing = {(c["id"], name): before.get((c["id"], name), now) for c in calls for name in c["ringing"]}
        for call in calls:
            if called := [name for name in call["ringing"] if (call["id"], name) not in before]:
                terminal.say_of_call(call, "calling", ", ".join(called))
        for call in calls:
            for name, seconds in _ANSWER_SECONDS.items():
                if now - self._ringing.get((call["id"], name), now) < seconds:
                    continue
                if name == IN_CHARGE:
                    await self._ward_calls.accept(call["id"], name, None)
                else:
                    await self._ward_calls.decline(call["id"], name)
                    terminal.say_of_call(call, "declined", f"by {name}")


def _say_end(call: Document) -> None:
    accepted = call["outcome"] == "accepted"
    terminal.say_of_call(
        call, call["outcome"], f"by {call['answered_by']} after {call['seconds']:.0f} s" if accepted else ""
    )
