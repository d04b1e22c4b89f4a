"""How near the store is to running out of memory or disk."""

import shutil
from contextlib import suppress
from typing import Literal, NamedTuple

from service.store.connection import Store

# The append-only file grows by this much at the least before it is compacted.
_LEAST_GROWTH_BYTES = 64 * 2**20


class Usage(NamedTuple):
    """The share of a resource that the store needs, where 1 is all of it."""

    share: float
    resource: Literal["memory", "disk"]


async def fullest(store: Store) -> Usage:
    """The scarcest resource of any node. Only the embedded store's disk can be seen from here."""
    usages = [Usage(0, "memory")]
    for node in store.primaries():
        memory = await store.call("INFO", "memory", **node)
        if limit := memory.get("maxmemory") or memory.get("total_system_memory"):
            usages.append(Usage(memory["used_memory"] / limit, "memory"))
        if not (store.settings.redis_url or store.cluster):
            usages.append(await _disk(store))
    return max(usages)


async def _disk(store: Store) -> Usage:
    """The file grows to twice its compacted size, and compacting it then writes a third such size beside it."""
    files, directory = await store.call("INFO", "persistence"), (await store.call("CONFIG GET", "dir"))["dir"]
    compacted, present = files.get("aof_base_size", 0), files.get("aof_current_size", 0)
    needed = max(2 * compacted, _LEAST_GROWTH_BYTES) + compacted
    with suppress(OSError):
        return Usage(needed / max(present + shutil.disk_usage(directory).free, 1), "disk")
    return Usage(0, "disk")
