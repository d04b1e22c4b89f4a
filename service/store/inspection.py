"""A look at an external store before the service starts."""

import contextlib
import logging
from typing import Any

from service.settings import Settings
from service.store.connection import Store, StoreAway, StoreRefuses, WrongStore
from service.wire.errors import UsageError

log = logging.getLogger(__name__)


async def inspect(url: str, settings: Settings) -> None:
    """Refuse a store that cannot work, and warn of one that may lose data. One that is merely away passes."""
    store = Store(url, settings)
    try:
        if settings.redis_url:
            if store.cluster:
                await store.check_format(upgrade=False)  # and so learn its nodes
            nodes = [{"target_nodes": node} for node in store.client.get_primaries()] if store.cluster else [{}]
            for risk in sorted({risk for node in nodes for risk in await _risks(store, node)}):
                log.warning("THE STORE MAY LOSE DATA THAT HAS A DURABLE RECEIPT: %s", risk)
        await store.check_format(upgrade=False)
    except WrongStore as error:
        raise UsageError(str(error)) from None
    except StoreAway:
        pass  # alarms still ring without it, and the engine says that it is away
    finally:
        await store.close()


async def _risks(store: Store, node: dict[str, Any]) -> list[str]:
    facts: dict[str, Any] = {}
    for command in (("INFO",), ("CONFIG GET", "appendfsync")):
        # Hosted stores often forbid these.
        with contextlib.suppress(StoreRefuses, WrongStore):
            facts |= await store.call(*command, **node)
    if facts.get("cluster_enabled") and not store.cluster:
        raise WrongStore("the store is a cluster; use redis+cluster:// in redis_url")
    risks = []
    if facts.get("aof_enabled") == 0:
        risks.append("its append-only file is off, so a restart loses samples, limits and alarms; set appendonly yes")
    elif (sync := facts.get("appendfsync", "always")) != "always":
        risks.append(f"appendfsync is {sync}, so a power cut loses the last writes; set appendfsync always")
    if (policy := facts.get("maxmemory_policy", "noeviction")) != "noeviction":
        risks.append(f"maxmemory-policy is {policy}, which drops data in silence when full; set it to noeviction")
    return risks
