"""What staff call a ward's beds. A label belongs to its bed, and so outlasts each stay."""

import asyncio

from service.store import keys
from service.store.connection import Store


class Labels:
    """One ward's labels by place, as this replica last saw them in `known`. Whoever changes one holds `editing`."""

    def __init__(self, store: Store, ward: str) -> None:
        self.known: dict[str, str] = {}
        self.editing = asyncio.Lock()
        self._store, self._prefix = store, keys.prefix(ward)
        self._unsaved: dict[str, str | None] = {}
        self._refreshing, self._refreshes = asyncio.Lock(), 0

    def set(self, place: str, label: str | None) -> None:
        """Give a bed a label, which any other bed then loses. The next `refresh` stores it."""
        losers = [each for each, had in self.known.items() if label and had.casefold() == label.casefold()]
        self._unsaved |= {**dict.fromkeys(losers), place: label}
        self._merge(self.known)

    async def refresh(self) -> None:
        """Store this replica's changes, and read those of the others. Raises StoreAway."""
        before = self._refreshes
        async with self._refreshing:
            # When a whole ward connects at once, one read serves all who waited for it.
            if self._refreshes != before:
                return
            self._refreshes += 1
            key, saving = self._prefix + "labels", dict(self._unsaved)
            for place, label in saving.items():
                await self._store.call(*(("HSET", key, place, label) if label else ("HDEL", key, place)))
            stored = await self._store.call("HGETALL", key)
            self._unsaved = dict(self._unsaved.items() - saving.items())
            self._merge({place.decode(): label.decode() for place, label in stored.items()})

    async def is_named_by_devices(self, place: str) -> bool:
        """Whether a device or ADT has ever named this bed, as against staff alone. Raises StoreAway."""
        return bool(await self._store.call("EXISTS", f"{self._prefix}bed:{keys.escape(place)}"))

    def _merge(self, stored: dict[str, str]) -> None:
        self.known = {place: label for place, label in (stored | self._unsaved).items() if label}
