"""The limits that a patient had before, each set with the time that it ended. They are kept as long as history.

The set that a discharge ended also marks the end of that stay.
"""

from time import time_ns

import orjson

from service.store import keys
from service.store.connection import Store
from service.wire.documents import Document


def entry(record: Document) -> tuple[int, bytes]:
    """A record as a commit writes it. Those of one millisecond sort by their text, which begins with their order."""
    return record["until"], orjson.dumps({"order": time_ns(), **record})


async def since(store: Store, ward: str, patient: str, first: int) -> list[Document]:
    """The records that ended after a time, oldest first."""
    found = await store.call("ZRANGEBYSCORE", _key(ward, patient), f"({first}", "+inf")
    return [orjson.loads(each) for each in found]


async def last(store: Store, ward: str, patient: str) -> Document | None:
    found = await store.call("ZRANGE", _key(ward, patient), -1, -1)
    return orjson.loads(found[0]) if found else None


async def stay_ends(store: Store, ward: str, patient: str) -> dict[int, int]:
    """The time of the last row of each stay that has ended, by its admission."""
    return dict(each["stay"] for each in await since(store, ward, patient, 0) if "stay" in each)


def _key(ward: str, patient: str) -> str:
    return f"{keys.prefix(ward)}limits:{keys.escape(patient)}"
