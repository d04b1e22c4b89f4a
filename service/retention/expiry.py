"""Applying a change of retention to what is stored already.

Samples and hourly counts expire by their keys' own time to live, which is set as they are written. When
`history_hours`, `log_days` or a ward's trial changes, those times are set again here. The logs of alarms need none of
this, since they are trimmed every minute.

qw:{/}:retention    by ward, the retention that its keys were last given
"""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import msgpack
import orjson

from service.engine.core import Engine
from service.store import history, journal, keys, records, trials
from service.store.commits import log_position
from service.store.connection import Script, Store, StoreAway
from service.store.hours import HOUR_MS
from service.wire import times

log = logging.getLogger(__name__)

_APPLIED, _COMMANDS = keys.SITE + "retention", Script("retention/commands")
_CHECK_SECONDS = 2
_COMMANDS_AT_ONCE = 500
# What is worked out from samples and alarms, and is worked out again when it is next needed.
_DERIVED = ("summary", "review", "other-limits")

Command = tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Retention:
    """How long a ward's data is kept. The last three are those of its trial, and 0 if it has none."""

    history_ms: int
    log_ms: int
    kept_from: int = 0
    trial_ends_at: int = 0
    kept_until: int = 0

    def is_shorter_than(self, other: "Retention") -> bool:
        return self.history_ms < other.history_ms or self.log_ms < other.log_ms or self.kept_until < other.kept_until

    def expiry(self, stored_at: int, usual_ms: int, begins_at: int = 0) -> int:
        """When something expires that was stored at this time, and whose data `begins_at` another."""
        in_trial = stored_at >= self.kept_from and begins_at <= self.trial_ends_at
        return max(stored_at + usual_ms, self.kept_until if in_trial else 0)


async def follow_retention(engine: Engine) -> None:
    """Until cancelled, apply each ward's retention when it changes.

    A process applies its own settings only once, so two replicas whose settings differ do not take turns for ever.
    """
    applied: dict[str, Retention] = {}
    while True:
        with suppress(StoreAway):
            wanted = await _wanted(engine.store)
            changed = {ward: each for ward, each in wanted.items() if applied.get(ward) != each}
            if changed:
                await _apply(engine, changed)
            applied = wanted
        await asyncio.sleep(_CHECK_SECONDS)


async def _wanted(store: Store) -> dict[str, Retention]:
    wanted = dict.fromkeys(await records.wards(store), Retention(store.history_ms, store.log_ms))
    for ward in await trials.wards(store):
        if trial := await trials.read(store, ward):
            wanted[ward] = Retention(store.history_ms, store.log_ms, trial.kept_from, trial.ends_at, trial.kept_until)
    return wanted


async def _apply(engine: Engine, wanted: Mapping[str, Retention]) -> None:
    store = engine.store
    stored = await store.call("HGETALL", _APPLIED)
    before = {ward.decode(): Retention(**orjson.loads(each)) for ward, each in stored.items()}
    changed = {keys.prefix(ward): ward for ward, each in wanted.items() if before.get(ward) != each}
    if not changed:
        return
    async for key in store.scan(f"{next(iter(changed))}*" if len(changed) == 1 else "qw:*"):
        start, separator, name = key.decode(errors="replace").partition("}:")
        if (ward := changed.get(start + separator)) and not name.startswith("chunk:"):
            # An earlier release left no note of its retention, and on a guess nothing is deleted.
            shortens = ward in before and wanted[ward].is_shorter_than(before[ward])
            commands = iter([each async for each in _commands(engine, ward, name, wanted[ward], shortens)])
            while some := list(islice(commands, _COMMANDS_AT_ONCE)):
                await store.run(_COMMANDS, ward, msgpack.packb(some, use_bin_type=False))
    for ward in changed.values():
        await store.call("HSET", _APPLIED, ward, orjson.dumps(wanted[ward]))
    if again := sum(ward in before for ward in changed.values()):
        log.info("a change of retention has been applied to what %d wards had stored", again)


async def _commands(engine: Engine, ward: str, name: str, kept: Retention, shortens: bool) -> AsyncIterator[Command]:
    """The commands that give one key, and any that it lists, their new time to live."""
    store, now, key = engine.store, engine.clock(), keys.prefix(ward) + name
    kind, _, rest = name.partition(":")

    def expire(key: str, at: int) -> Command:
        return ("PEXPIRE", key, str(at - now), *(() if shortens else ("GT",)))

    if kind == "chunks":
        latest, clock_difference = now, now - times.now()
        for chunk in map(history.Chunk.named, await store.call("ZRANGE", key, 0, -1)):
            at = kept.expiry(chunk.stored + clock_difference, kept.history_ms, chunk.first)
            latest = max(latest, at)
            yield expire(f"{keys.prefix(ward)}chunk:{rest}:{chunk.name}", at)
            if shortens and at <= now:
                yield "ZREM", key, chunk.name
        # Never sooner than usual, as another chunk may have been listed meanwhile.
        yield expire(key, max(latest, now + kept.history_ms))
    elif kind == "recent":
        for last in deque(journal.decode(await store.call("GET", key) or b""), maxlen=1):
            yield expire(key, kept.expiry(last.received, kept.history_ms))
    elif kind == "limits":
        if shortens:
            yield "ZREMRANGEBYSCORE", key, "-inf", f"({min(now - kept.history_ms, kept.kept_from or now)}"
        yield expire(key, kept.expiry(now, kept.history_ms))
    elif kind == "hour":
        yield expire(key, kept.expiry((int(rest) + 1) * HOUR_MS, kept.log_ms))
    elif name in ("device-alarms", "calls"):
        if shortens and name == "calls":
            yield "ZREMRANGEBYLEX", key, "-", f"({log_position(max(now - kept.log_ms, 0))}"
        yield expire(key, kept.expiry(now, kept.log_ms))
    elif kind in _DERIVED and shortens:
        yield "DEL", key
