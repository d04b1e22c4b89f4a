"""The verdicts that reviewers have given on a ward's alarms.

qw:{WARD}:verdicts    a stream of JSON entries, kept as long as the logs. A later one corrects an earlier one
"""

from collections.abc import Iterable

import orjson

from alarms import Condition
from alarms.scoring.measures import Label, Verdict
from service.store import keys
from service.store.connection import Store
from service.wire import times
from service.wire.documents import Document

FIELDS = ("patient", "time", "variable", "condition", "reviewer", "label", "rang", "comment", "given_at", "alarm")
_READ_AT_ONCE = 1000


async def add(store: Store, ward: str, verdict: Document) -> None:
    await store.call("XADD", keys.prefix(ward) + "verdicts", "*", "entry", orjson.dumps(verdict))


async def read(store: Store, ward: str) -> list[Document]:
    """Each reviewer's last verdict on each alarm, in the order in which they were first given."""
    latest, after = {}, b"0-0"
    while stored := await store.call(
        "XRANGE", keys.prefix(ward) + "verdicts", b"(" + after, "+", "COUNT", _READ_AT_ONCE
    ):
        for _, fields in stored:
            verdict = orjson.loads(fields[b"entry"])
            latest[verdict["alarm"], verdict["reviewer"]] = verdict
        after = stored[-1][0]
    return list(latest.values())


def labels(verdicts: Iterable[Document]) -> dict[str, list[Label]]:
    """By patient."""
    found: dict[str, list[Label]] = {}
    for each in verdicts:
        alarm = times.parse(each["time"]), each["variable"], Condition(each["condition"])
        label = Label(*alarm, Verdict(each["label"]), reviewer=each["reviewer"], extra=each["rang"] == "quietward")
        found.setdefault(each["patient"], []).append(label)
    return found
