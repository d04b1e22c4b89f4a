"""A ward's own spelling, so that names which differ only in case are one ward.

qw:{/}:spelling:NAME    how the ward whose name folds to NAME was first spelled
"""

import contextlib
from collections.abc import Collection

from service.engine.core import Engine
from service.store import keys, records
from service.store.connection import StoreAway

_SPELLING_MS = 400 * 86_400_000


def spelled(name: str, known: Collection[str]) -> str | None:
    """The known ward of this name. An exact match comes first, so that wards stored side by side all stay in reach.

    >>> spelled("ICU", ["icu"]), spelled("ICU", ["icu", "ICU"]), spelled("ccu", ["icu"])
    ('icu', 'ICU', None)
    """
    if name in known:
        return name
    folded = name.casefold()
    return max((each for each in known if each.casefold() == folded), default=None)


async def ward_named(engine: Engine, name: str) -> str:
    """The ward that a name means: a stored one, else a configured one, else as the first to name it spelled it."""
    if name in engine.registered or name in engine.wards:
        return name
    if found := spelled(name, engine.registered):
        return found
    first = spelled(name, engine.wards) or spelled(name, engine.settings.named_wards) or name
    if not any(ward.away for ward in engine.wards.values()):
        with contextlib.suppress(StoreAway):
            if found := spelled(name, await records.wards(engine.store)):
                return found
            # A station may wait at an empty ward on one replica while its first patient arrives at another.
            key = f"{keys.SITE}spelling:{keys.escape(name.casefold())}"
            await engine.store.call("SET", key, first, "NX", "PX", _SPELLING_MS)
            return str((await engine.store.call("GET", key) or first.encode()).decode())
    return first


async def is_known(engine: Engine, name: str) -> bool:
    """Whether a ward of this name has had patients, or is being watched at this replica."""
    watched = [each for each, ward in engine.wards.items() if ward.patients or ward.subscribers.count]
    if not engine.registered and not any(ward.away for ward in engine.wards.values()):
        # Just after a start, the engine may not have read the list yet.
        with contextlib.suppress(StoreAway):
            watched += await records.wards(engine.store)
    return spelled(name, {*engine.registered, *watched}) is not None
