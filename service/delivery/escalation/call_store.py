"""A ward's roster, open calls and ended calls in the store.

The hash `escalation` has the fields `policy`, `bed:BED`, `vacant:BED`, `push:PERSON` and `call:GROUP`, as JSON;
`step:NAME` for each destination in the policy; and `revision`. A write names the revision that it read, so each step
of a chain is taken by one replica. The stream `escalation:changes` lists the fields of the latest writes, so that the
other replicas need read only those.
"""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import orjson

from service.delivery.escalation.calls import Call
from service.delivery.escalation.chain import Page
from service.delivery.escalation.push_routes import PushRoute
from service.delivery.escalation.roster import Assignment, Recipient, Roster, Step, Vacancy
from service.delivery.notification import Notification
from service.delivery.outbox import stored_push, streams_of_news
from service.engine.core import Engine
from service.store import keys
from service.store.commits import log_position
from service.store.connection import Script, Store
from service.wire import times
from service.wire.documents import Document

_READ, _WRITE, _PHONE = Script("delivery/read_calls"), Script("delivery/write_calls"), Script("delivery/phone")

# Calls by their group, with None for one that has ended.
CallChanges = dict[str, Call | None]


@dataclass(slots=True)
class News:
    """What has changed in the store since the last read, and the phones and failing destinations as they are now.

    With `all_calls` or `all_alarms`, that part is complete, and replaces what the reader had. With `behind`, more
    alarm events wait, and no call should be judged until they have been read.
    """

    calls: CallChanges
    all_calls: bool
    alarms: list[Document]
    all_alarms: bool
    behind: bool
    phones: set[str]
    failing: set[str]
    ended: list[Document]


@dataclass(slots=True)
class Effects:
    """What is logged or sent with a write: audit entries, ended calls by position, pages, and pushes by their key."""

    audit: list[Document] = field(default_factory=list)
    ended: dict[str, Document] = field(default_factory=dict)
    pages: list[Page] = field(default_factory=list)
    pushes: dict[str, Notification] = field(default_factory=dict)

    def add(self, later: "Effects") -> None:
        self.audit += later.audit
        self.ended |= later.ended
        self.pages += later.pages
        self.pushes |= later.pushes


class CallStore:
    """One reader's view of a ward. `roster` is as of its last read or write."""

    def __init__(self, store: Store, ward: str) -> None:
        self._store, self._ward = store, ward
        self.roster, self._roster_fields = Roster(), dict[str, str]()
        # No write has this revision, so the first read gives everything.
        self._revision, self._cursor, self._ends = b"unread", b"", [b"", b""]

    async def read(self, lapsed_ms: int = 0) -> News:
        """Phones count as online until `lapsed_ms` after they were due to be heard from."""
        reply = await self._store.run(_READ, self._ward, self._revision, self._cursor, times.now() - lapsed_ms)
        self._revision, self._cursor, self._ends, all_fields, pairs, all_alarms, alarms, phones, failing, ended = reply
        calls: CallChanges = {}
        roster_fields = {} if all_fields else dict(self._roster_fields)
        for name, text in zip(map(bytes.decode, pairs[::2]), pairs[1::2], strict=True):
            if name.startswith("call:"):
                calls[name.removeprefix("call:")] = Call(**orjson.loads(text)) if text else None
            elif name != "revision":
                roster_fields[name] = text.decode()
        if roster_fields != self._roster_fields:
            self._roster_fields = {name: text for name, text in roster_fields.items() if text}
            self.roster = _roster_of(self._roster_fields)
        return News(
            calls,
            bool(all_fields),
            [orjson.loads(alarm) for alarm in alarms],
            bool(all_alarms),
            behind=self._cursor not in (b"", self._ends[0]),
            phones={phone.decode().partition("\n")[0] for phone in phones},
            failing={name.decode() for name in failing},
            ended=[orjson.loads(call) for call in ended],
        )

    async def ended_alarms(self, ids: Collection[str]) -> list[Document]:
        """Those of these alarms that are no longer shown, which say who acknowledged them."""
        found = await self._store.call("HMGET", keys.prefix(self._ward) + "alarms", *ids) if ids else []
        return [alarm for alarm in map(orjson.loads, filter(None, found)) if not alarm["shown"]]

    async def write(self, roster: Roster, calls: CallChanges, effects: Effects, now: int) -> bool:
        """Store a roster and the calls that changed. Returns False, having stored nothing, if another wrote first."""
        before = self._roster_fields
        after = before if roster == self.roster else _fields_of(roster)
        fields = {name: after.get(name, "") for name in before | after if before.get(name) != after.get(name)}
        fields |= {f"call:{group}": _text(call) if call else "" for group, call in calls.items()}
        change = {
            "fields": fields,
            "audit": [_text(entry) for entry in effects.audit],
            "ended": [(position, _text(call)) for position, call in effects.ended.items()],
            "pages": [tuple(page) for page in effects.pages],
            "pushes": [stored_push(each) for each in effects.pushes.values()],
        }
        if not any(change.values()):
            return True
        revision, log_ms = os.urandom(8).hex().encode(), self._store.log_ms
        kept = (log_position(max(now - log_ms, 0)), log_ms)
        if not await self._store.run(_WRITE, self._ward, self._revision, revision, orjson.dumps(change), *kept):
            return False
        self._revision, self._roster_fields, self.roster = revision, after, roster
        return True

    async def wait(self, seconds: float) -> None:
        """Wait until an alarm, a call, a phone or the roster has changed since the last read."""
        await self._store.wait_for(streams_of_news(self._ward, self._ends), seconds)

    async def mark_phone(self, name: str, connection: str, seconds: float) -> None:
        """Say that a phone is online for this much longer. With 0 seconds, it is offline."""
        await self._store.run(_PHONE, self._ward, f"{name}\n{connection}", round(seconds * 1000), times.now())


def _text(value: object) -> str:
    return orjson.dumps(value).decode()


def _fields_of(roster: Roster) -> dict[str, str]:
    fields = {f"bed:{bed}": _text(each) for bed, each in roster.assignments.items()}
    fields |= {f"vacant:{bed}": _text(each) for bed, each in roster.vacancies.items()}
    fields |= {f"push:{person}": _text(each) for person, each in roster.push_routes.items()}
    fields |= {f"step:{name}": "1" for name in roster.named(Recipient.DESTINATION)}
    return fields | ({"policy": _text(roster.policy)} if roster.policy else {})


def _roster_of(fields: Mapping[str, str]) -> Roster:
    def under(lead: str) -> dict[str, Document]:
        return {name.removeprefix(lead): orjson.loads(text) for name, text in fields.items() if name.startswith(lead)}

    return Roster(
        {bed: Assignment(**stored) for bed, stored in under("bed:").items()},
        tuple(map(Step.of, orjson.loads(fields["policy"]))) if "policy" in fields else None,
        {bed: Vacancy(**stored) for bed, stored in under("vacant:").items()},
        {person: PushRoute(**stored) for person, stored in under("push:").items()},
    )


async def move_assignment(store: Store, ward: str, old: str, new: str, now: int) -> None:
    """Have a bed's assignment go by its new place, unless that has one already."""
    call_store = CallStore(store, ward)
    while await store.call("HEXISTS", keys.prefix(ward) + "escalation", f"bed:{old}"):
        await call_store.read()
        assignments = dict(call_store.roster.assignments)
        if moved := assignments.pop(old, None):
            assignments.setdefault(new, replace(moved, bed=new))
        if await call_store.write(replace(call_store.roster, assignments=assignments), {}, Effects(), now):
            return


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
