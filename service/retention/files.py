"""Having the store write its files afresh, so that they no longer hold what has been deleted."""

import asyncio

from service.store.connection import Store, StoreRefuses
from service.wire.documents import Document

_POLL_SECONDS = 0.1
_BUSY = ("aof_rewrite_in_progress", "aof_rewrite_scheduled", "rdb_bgsave_in_progress")


async def rewrite(store: Store, key: str) -> list[str]:
    """Rewrite the files of the server that has this key. Returns, in words, what an operator still has to do."""
    try:
        left = [] if await _rewritten(store, key) else ["The store failed to rewrite its files; its log says why."]
        if (await store.call_on_node(key, "INFO", "replication"))["connected_slaves"]:
            left.append("The store's replicas have files of their own: run BGREWRITEAOF or BGSAVE on each.")
    except StoreRefuses:
        return ["The store did not let Quietward rewrite its files: run BGREWRITEAOF or BGSAVE on each of its servers."]
    return left


async def _rewritten(store: Store, key: str) -> bool:
    # A rewrite that is under way began before the deletion, and would keep what it removed.
    if (await _idle(store, key))["aof_enabled"]:
        await store.call_on_node(key, "BGREWRITEAOF")
        if (await _idle(store, key))["aof_last_bgrewrite_status"] != "ok":
            return False
    if (await store.call_on_node(key, "CONFIG GET", "save")).get("save"):
        await store.call_on_node(key, "BGSAVE")
        return bool((await _idle(store, key))["rdb_last_bgsave_status"] == "ok")
    return True


async def _idle(store: Store, key: str) -> Document:
    while True:
        state: Document = await store.call_on_node(key, "INFO", "persistence")
        if not any(state.get(name) for name in _BUSY):
            return state
        await asyncio.sleep(_POLL_SECONDS)
