"""How much of the store's memory a trial will need."""

from service.store import keys, records
from service.store.connection import Store, StoreRefuses
from service.wire.documents import Document

# `benchmarks/trial.py` measures 1.4 MB for the samples and logs of eight variables at one reading a second.
# The rest is room for more variables, and for more alarms.
BYTES_PER_BED_DAY = 2_000_000


async def estimate(store: Store, ward: str, days: float, beds: int | None) -> Document:
    """`beds` is by default the number of patients now. `warning` is set if the store has a limit that is too low."""
    beds = beds or max(await records.count(store, ward, "census"), 1)
    needed = round(beds * days * BYTES_PER_BED_DAY)
    try:
        memory = await store.call_on_node(keys.prefix(ward), "INFO", "memory")
        free = max(memory["maxmemory"] - memory["used_memory"], 0) if memory.get("maxmemory") else None
    except StoreRefuses:
        free = None
    text = f"About {needed / 1e6:,.0f} MB for {beds} beds and {days:g} days, at one reading a second."
    warning = None
    if free is not None and free < needed:
        warning = f"The store has only {free / 1e6:,.0f} MB free: raise its maxmemory."
    return {
        "bytes": needed,
        "beds": beds,
        "bytes_per_bed_day": BYTES_PER_BED_DAY,
        "store_free_bytes": free,
        "text": text,
        "warning": warning,
    }
