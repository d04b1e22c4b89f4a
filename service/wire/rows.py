"""A row of history: one sample, with the estimates that the filters made of it."""

from typing import NamedTuple

from alarms import Values


class StoredRow(NamedTuple):
    time: int
    received: int
    raw: Values
    filtered: dict[str, float]
    late: Values | None
    pending: list[str]
