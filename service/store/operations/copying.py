"""Copying Quietward's keys between two stores by ordinary commands.

Valkey and Redis cannot always read each other's snapshots, nor what DUMP gives, but they share these commands.
"""

import asyncio
from itertools import chain
from typing import Any

from service.store import keys, records
from service.store.connection import RESTORING, Store
from service.wire.errors import UsageError

Command = tuple[Any, ...]

_KEYS_AT_ONCE = 16
_MEMBERS_A_COMMAND = 500
_MOST_PENDING = 1_000_000


async def copy(source: Store, target: Store) -> None:
    """Copy everything into a store that holds nothing of Quietward's, or only a copy that was cut short.

    The mark of the format comes last, so no service starts on half a copy.
    """
    mark = keys.FORMAT.encode()
    if not await source.call("EXISTS", mark):
        raise UsageError("the store holds no data of Quietward's")
    await source.check_format(upgrade=False)
    present = await target.all_keys() - {mark}
    if present and await target.call("GET", mark) != RESTORING:
        raise UsageError("the store holds data of Quietward's already; restore into an empty one, before any service")
    await target.call("SET", mark, RESTORING)
    for key in present:
        await target.call("DEL", key)

    before = await _versions(source)
    names = sorted(await source.all_keys() - {mark})
    for start in range(0, len(names), _KEYS_AT_ONCE):
        found = await asyncio.gather(*(_commands(source, key) for key in names[start : start + _KEYS_AT_ONCE]))
        await target.call_all(list(chain(*found)))
    if await _versions(source) != before:
        raise UsageError("the store changed while it was copied; stop every replica first, or use `redis-cli --rdb`")
    await target.call("SET", mark, await source.call("GET", mark))


async def _versions(store: Store) -> dict[str, Any]:
    """Something that every commit changes."""
    return {ward: await store.call("HGETALL", keys.prefix(ward) + "versions") for ward in await records.wards(store)}


async def _commands(store: Store, key: bytes) -> list[Command]:
    """The commands that make a key as it is now. They begin by deleting it, and so are safe to repeat."""
    kind, expiry = await store.call("TYPE", key), await store.call("PEXPIRETIME", key)
    commands: list[Command] = []
    if kind == b"string":
        if (value := await store.call("GET", key)) is not None:
            commands = [("SET", key, value)]
    elif kind == b"hash":
        commands = _in_parts("HSET", key, list((await store.call("HGETALL", key)).items()))
    elif kind == b"set":
        commands = _in_parts("SADD", key, [(each,) for each in await store.call("SMEMBERS", key)])
    elif kind == b"list":
        commands = _in_parts("RPUSH", key, [(each,) for each in await store.call("LRANGE", key, 0, -1)])
    elif kind == b"zset":
        flat = await store.call("ZRANGE", key, 0, -1, "WITHSCORES")
        commands = _in_parts("ZADD", key, list(zip(flat[1::2], flat[::2], strict=True)))
    elif kind == b"stream":
        commands = await _stream(store, key)
    elif kind != b"none":
        raise UsageError(f"the store has a key of Quietward's whose type, {kind.decode()}, cannot be copied")
    if expiry >= 0:
        commands.append(("PEXPIREAT", key, expiry))
    return [("DEL", key), *commands]


def _in_parts(verb: str, key: bytes, members: list[tuple[Any, ...]]) -> list[Command]:
    starts = range(0, len(members), _MEMBERS_A_COMMAND)
    return [(verb, key, *chain(*members[start : start + _MEMBERS_A_COMMAND])) for start in starts]


async def _stream(store: Store, key: bytes) -> list[Command]:
    """Entries keep their ids, which are subscribers' cursors, and groups keep their places."""
    # This is the one way to make a stream with no entry.
    commands: list[Command] = [("XGROUP CREATE", key, "-", 0, "MKSTREAM"), ("XGROUP DESTROY", key, "-")]
    for entry_id, fields in await store.call("XRANGE", key, "-", "+"):
        commands.append(("XADD", key, entry_id, *chain(*fields.items())))
    commands.append(("XSETID", key, (await store.call("XINFO STREAM", key))["last-generated-id"]))
    for group in await store.call("XINFO GROUPS", key):
        name = group["name"]
        commands.append(("XGROUP CREATE", key, name, group["last-delivered-id"]))
        for each in await store.call("XPENDING", key, name, "-", "+", _MOST_PENDING, parse_detail=True):
            claim = ("XCLAIM", key, name, each["consumer"], 0, each["message_id"])
            commands.append((*claim, "IDLE", each["time_since_delivered"], "FORCE"))
    return commands
