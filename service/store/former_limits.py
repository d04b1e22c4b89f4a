"""The limits that a patient had before, each set with the time that it ended. They are kept as long as history."""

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


def _key(ward: str, patient: str) -> str:
    return f"{keys.prefix(ward)}limits:{keys.escape(patient)}"
