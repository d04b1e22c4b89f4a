"""Waiting until a ward has news for its destinations or its calls."""

from collections.abc import Sequence

from service.store import keys
from service.store.connection import Store

# In the order in which the scripts give their ends.
_STREAMS = ("events", "escalation:changes")


async def wait_for_change(store: Store, ward: str, ends: Sequence[bytes], seconds: float) -> None:
    """Wait at most this long for an entry after `ends`, in the stream of events or of escalation's changes."""
    streams = [keys.prefix(ward) + name for name in _STREAMS]
    await store.wait_for(dict(zip(streams, ends, strict=True)), seconds)
