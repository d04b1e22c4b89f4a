"""A ward's roster, open calls and ended calls in the store.

The hash `escalation` has the fields `policy`, `bed:BED`, `vacant:BED` and `call:GROUP`, as JSON; `step:NAME` for each
destination in the policy; and `revision`. A write names the revision that it read, so each step of a chain is taken by
one replica.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field

import orjson

from service.delivery.escalation.calls import Call
from service.delivery.escalation.chain import Page
from service.delivery.escalation.roster import Assignment, Recipient, Roster, Step, Vacancy
from service.delivery.outbox import wait_for_change
from service.engine.core import Engine
from service.store import keys
from service.store.commits import log_position
from service.store.connection import Script, Store
from service.wire import times
from service.wire.documents import Document

_READ, _WRITE, _PHONE = Script("delivery/read_calls"), Script("delivery/write_calls"), Script("delivery/phone")


@dataclass(slots=True)
class Snapshot:
    """What the store held at one instant. `ended` has the calls that ended since the snapshot before."""

    fields: dict[str, bytes]
    revision: bytes
    alarms: list[Document]
    phones: set[str]
    failing: set[str]
    ended: list[Document]

    def roster(self) -> Roster:
        assignments = {bed: Assignment(**stored) for bed, stored in self._under("bed:").items()}
        vacancies = {bed: Vacancy(**stored) for bed, stored in self._under("vacant:").items()}
        policy = self.fields.get("policy")
        return Roster(assignments, tuple(map(Step.of, orjson.loads(policy))) if policy else None, vacancies)

    def calls(self) -> dict[str, Call]:
        return {group: Call(**stored) for group, stored in self._under("call:").items()}

    def _under(self, lead: str) -> dict[str, Document]:
        return {name[len(lead) :]: orjson.loads(text) for name, text in self.fields.items() if name.startswith(lead)}


@dataclass(slots=True)
class Effects:
    """What is logged or sent along with a write: audit entries, ended calls by their position, and pages."""

    audit: list[Document] = field(default_factory=list)
    ended: dict[str, Document] = field(default_factory=dict)
    pages: list[Page] = field(default_factory=list)


class CallStore:
    def __init__(self, store: Store, ward: str) -> None:
        self._store, self._ward = store, ward
        self._positions: list[bytes] = [b"", b""]

    async def read(self, lapsed_ms: int) -> Snapshot:
        """Phones count as online until `lapsed_ms` after they were due to be heard from."""
        reply = await self._store.run(_READ, self._ward, self._positions[1], lapsed_ms)
        self._positions, pairs, alarms, phones, failing, ended = reply
        fields = {name.decode(): text for name, text in zip(pairs[::2], pairs[1::2], strict=True)}
        return Snapshot(
            fields,
            fields.pop("revision", b""),
            [orjson.loads(alarm) for alarm in alarms],
            {phone.decode().partition("\n")[0] for phone in phones},
            {name.decode() for name in failing},
            [orjson.loads(call) for call in ended],
        )

    async def write(
        self, read: Snapshot, roster: Roster, calls: Mapping[str, Call], effects: Effects, now: int
    ) -> bool:
        """Store what differs from `read`. Returns False, having stored nothing, if another write came first."""
        fields = {f"bed:{bed}": orjson.dumps(each) for bed, each in roster.assignments.items()}
        fields |= {f"vacant:{bed}": orjson.dumps(each) for bed, each in roster.vacancies.items()}
        fields |= {f"call:{group}": orjson.dumps(call) for group, call in calls.items()}
        fields |= {f"step:{name}": b"1" for name in roster.named(Recipient.DESTINATION)}
        fields |= {"policy": orjson.dumps(roster.policy)} if roster.policy else {}
        change = {
            "set": {name: text.decode() for name, text in fields.items() if read.fields.get(name) != text},
            "delete": list(read.fields.keys() - fields.keys()),
            "audit": [orjson.dumps(entry).decode() for entry in effects.audit],
            "ended": [(position, orjson.dumps(call).decode()) for position, call in effects.ended.items()],
            "pages": [tuple(page) for page in effects.pages],
        }
        if not any(change.values()):
            return True
        kept = (log_position(max(now - self._store.log_ms, 0)), self._store.log_ms)
        revisions = (read.revision, os.urandom(8).hex())
        return bool(await self._store.run(_WRITE, self._ward, *revisions, orjson.dumps(change), *kept))

    async def wait(self, seconds: float) -> None:
        """Wait until an alarm, a call, a phone or the roster has changed since the last snapshot."""
        await wait_for_change(self._store, self._ward, self._positions, seconds)

    async def mark_phone(self, name: str, connection: str, seconds: float) -> None:
        """Say that a phone is online for this much longer. With 0 seconds, it is offline."""
        await self._store.run(_PHONE, self._ward, f"{name}\n{connection}", round(seconds * 1000))


def audit_entry(now: int, by: str, action: str, detail: Document) -> Document:
    """An entry for the audit log that is about no one patient."""
    return {"time": times.text(now), "by": by, "action": action, "patient": None, **detail}


async def audit(engine: Engine, ward: str, by: str, action: str, detail: Document) -> None:
    entry = orjson.dumps(audit_entry(engine.clock(), by, action, detail))
    await engine.store.call("XADD", keys.prefix(ward) + "audit", "*", "entry", entry)


async def ended_calls(
    store: Store, ward: str, first: int, last: int, before: str | None, limit: int
) -> tuple[list[Document], str | None]:
    """Ended calls that began from `first` to `last`, newest first, and what to give as `before` for the next page."""
    bounds = (f"({min(log_position(last + 1), before or '~')}", f"[{log_position(first)}")
    members = await store.call("ZREVRANGEBYLEX", keys.prefix(ward) + "calls", *bounds, "LIMIT", 0, limit + 1)
    entries = [member.split(b" ", 1) for member in members[:limit]]
    return [orjson.loads(call) for _, call in entries], entries[-1][0].decode() if len(members) > limit else None
