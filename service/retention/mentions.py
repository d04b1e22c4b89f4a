"""Finding one patient in the JSON records of the store."""

import re
from contextlib import suppress
from typing import Any

import orjson

ERASED = "(erased)"
# The fields by which a bed's record points to a patient.
_POINTERS = ("former", "awaited", "claims")
_BEDS = ("bed", "beds", "place", "places")


class Mentions:
    """A record is *about* a patient if it has their id under `patient`, at any depth. Others may only mention them.

    A program may assign a nurse by a patient's id in place of a bed, so a bed of that name is a mention too, unless
    the ward really has one: `is_bed`.

    >>> mentions = Mentions("p1", is_bed=False)
    >>> mentions.without(b'{"alarms":[{"patient":"p1"}]}') is None
    True
    >>> mentions.without(b'{"patient":"p10","detail":"both p1 and p10 are sending"}')
    b'{"patient":"p10","detail":"both (erased) and p10 are sending"}'
    """

    def __init__(self, patient: str, *, is_bed: bool) -> None:
        self.patient, self.is_bed = patient, is_bed
        self._as_word = re.compile(rf"(?<![\w-]){re.escape(patient)}(?![\w-])")
        # However JSON spells the id, it has this part of it. Most records can so be passed over unread.
        self._plain_part = max(re.findall(r"[A-Za-z0-9]*", patient), key=len).encode()

    def without(self, stored: bytes, *, shared: bool = False) -> bytes | None:
        """A record with no mention of the patient, or None if it is theirs. A `shared` one loses only that part."""
        if self._plain_part not in stored or (record := _parsed(stored)) is None:
            return stored
        if self._is_about(record) and not shared:
            return None
        cleaned = self._cleaned(record)
        return stored if cleaned == record else orjson.dumps(cleaned)

    def in_words(self, text: str) -> str:
        return self._as_word.sub(ERASED, text)

    def _is_about(self, value: Any) -> bool:
        if isinstance(value, dict):
            return value.get("patient") == self.patient or any(map(self._is_about, value.values()))
        if isinstance(value, list):
            return any(map(self._is_about, value))
        # A destination's queue holds its alarms as JSON within JSON.
        return isinstance(value, str) and self._is_about(_parsed(value.encode()))

    def _cleaned(self, value: Any, field: str = "") -> Any:
        if isinstance(value, dict):
            return {name: self._cleaned(each, name) for name, each in value.items()}
        if isinstance(value, list):
            return [self._cleaned(each, field) for each in value if not self._is_about(each)]
        if value == self.patient and field in _POINTERS:
            return None
        if value == self.patient and field in _BEDS and not self.is_bed:
            return ERASED
        if isinstance(value, str) and field == "detail":
            return self.in_words(value)
        if isinstance(value, str) and field == "alarm":
            return (self.without(value.encode(), shared=True) or b"").decode()
        return value


def _parsed(stored: bytes) -> Any:
    if stored.startswith(b"{"):
        with suppress(ValueError):
            return orjson.loads(stored)
    return None
