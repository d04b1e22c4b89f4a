"""The last samples of a patient, by which a resend is known."""

from array import array
from math import inf
from zlib import crc32

from alarms.row import Row

# About 17 minutes of one monitor. The service finds older duplicates in its history.
_REMEMBERED = 1024


class RecentSamples:
    """A 32-bit fingerprint of the source, stamp and values of each."""

    __slots__ = ("_fingerprints",)

    def __init__(self, state: bytes = b"") -> None:
        self._fingerprints = array("I", state)

    def __contains__(self, row: Row) -> bool:
        return _fingerprint(row) in self._fingerprints

    def add(self, row: Row, may_be_there: bool) -> bool:
        """Remember a sample, and return whether it was there already."""
        fingerprint, known = _fingerprint(row), self._fingerprints
        was_there = may_be_there and fingerprint in known
        if was_there:
            # It moves to the end, as monitors repeat their last cuff reading for hours.
            known.remove(fingerprint)
        known.append(fingerprint)
        del known[:-_REMEMBERED]
        return was_there

    def save(self) -> bytes:
        return self._fingerprints.tobytes()


def _fingerprint(row: Row) -> int:
    # Only numbers are hashed, since the hashes of text and of None differ between processes.
    names = crc32(",".join([row.source or "", *row.raw]).encode(errors="replace"))
    return hash((row.time, names, *[inf if value is None else value for value in row.raw.values()])) & 0xFFFFFFFF
