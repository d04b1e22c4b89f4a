"""A look at an external store before the service starts."""

import contextlib
import logging
from typing import Any

from service.settings import Settings
from service.store.connection import Store, StoreAway, StoreRefuses, WrongStore
from service.wire.errors import UsageError

log = logging.getLogger(__name__)

_DURABLE = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}


async def check_store(url: str, settings: Settings) -> None:
    """Refuse a store that cannot work, and warn of one that may lose data. One that is merely away passes."""
    store = Store(url, settings)
    try:
        risks: set[str] = set()
        if settings.redis_url:
            if store.cluster:
                await store.check_format(upgrade=False)  # and so learn its nodes
            risks = {risk for node in store.primaries() for risk in await _risks(store, node)}
        # Before the warnings, since a wrong password hides the settings too.
        with contextlib.suppress(StoreRefuses):
            await store.check_format(upgrade=False)
        for risk in sorted(risks):
            log.warning("THE STORE MAY LOSE DATA THAT HAS A DURABLE RECEIPT: %s", risk)
    except WrongStore as error:
        raise UsageError(str(error)) from None
    except StoreAway:
        pass  # alarms still ring without it, and the engine says that it is away
    finally:
        await store.close()


async def _risks(store: Store, node: dict[str, Any]) -> list[str]:
    facts = await _settings(store, node)
    if facts.get("cluster_enabled") and not store.cluster:
        raise WrongStore("the store is a cluster; use redis+cluster:// in redis_url")
    risks = []
    if facts.get("appendonly") == "no":
        risks.append("its append-only file is off, so a restart loses samples, limits and alarms; set appendonly yes")
    elif (sync := facts.get("appendfsync", "always")) != "always":
        risks.append(f"appendfsync is {sync}, so a power cut loses the last writes; set appendfsync always")
    if (policy := facts.get("maxmemory-policy", "noeviction")) != "noeviction":
        risks.append(f"maxmemory-policy is {policy}, which drops data in silence when full; set it to noeviction")
    if unknown := [f"{name} {value}" for name, value in _DURABLE.items() if name not in facts]:
        risks.append(f"it does not tell its settings; ask whoever runs it whether it has {', '.join(unknown)}")
    return risks


async def _settings(store: Store, node: dict[str, Any]) -> dict[str, Any]:
    """As much as the store will tell. Hosted ones often forbid CONFIG, and some INFO too."""
    facts: dict[str, Any] = {}
    with contextlib.suppress(StoreRefuses, WrongStore):
        facts |= await store.call("INFO", **node)
    if "aof_enabled" in facts:
        facts["appendonly"] = "yes" if facts["aof_enabled"] else "no"
    if "maxmemory_policy" in facts:
        facts["maxmemory-policy"] = facts["maxmemory_policy"]
    with contextlib.suppress(StoreRefuses, WrongStore):
        facts |= await store.call("CONFIG GET", *_DURABLE, **node)
    return facts
