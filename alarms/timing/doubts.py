"""Guarantee 6: the signs that live readings are not being judged, as when two unnamed senders share a variable."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

from alarms.blocks import NEVER, Row
from alarms.cadence import BATCH_MS, PACE, SAME_STEP_MS
from alarms.timing.lanes import Lane

# Doubt rings after three clear signs in a minute, or half a minute of slight ones. A stray sample does neither.
_DOUBT_RINGS, CLEAR_SIGN, _SLIGHT_SIGN, _FADE_A_SECOND = 24, 10, 1, 0.1
_SIGNS_APART_MS = 5_000
# So three deliveries in a row are enough, though they come a minute apart.
_LONGEST_FADE_MS = 25_000


@dataclass(slots=True)
class _Doubt:
    """The signs that a sender's live readings are not being judged."""

    score: float
    updated: int
    clear_at: int = NEVER
    # The times of the last row that was too old to be live.
    old_time: int = NEVER
    old_received: int = 0
    # What the last delivery added.
    burst: int = 0


class Doubts:
    """The doubt about each variable or sender."""

    __slots__ = ("_doubts",)

    def __init__(self, state: Mapping[str, Sequence[Any]] | None = None) -> None:
        self._doubts = {key: _Doubt(*doubt) for key, doubt in (state or {}).items()}

    def add(self, key: str, sign: int, now: int) -> bool:
        """Count a sign, and return whether there are enough to ring."""
        doubt = self._doubts.setdefault(key, _Doubt(0, NEVER))
        if (waited := abs(now - doubt.updated)) > SAME_STEP_MS:
            faded = (waited if waited > BATCH_MS else min(waited, _LONGEST_FADE_MS)) / 1000 * _FADE_A_SECOND
            doubt.score, doubt.updated, doubt.burst = max(doubt.score - faded, 0), now, 0
        if sign == CLEAR_SIGN and abs(now - doubt.clear_at) < _SIGNS_APART_MS:
            sign = _SLIGHT_SIGN
        elif sign == CLEAR_SIGN:
            doubt.clear_at = now
        # The rows of a batch count as they would one by one, but come to one clear sign at most.
        sign = min(sign, CLEAR_SIGN - doubt.burst)
        doubt.score, doubt.burst = min(doubt.score + sign, _DOUBT_RINGS), doubt.burst + sign
        return doubt.score >= _DOUBT_RINGS

    def keeps_pace(self, lane: Lane, row: Row, names: str) -> bool:
        """Whether old rows, unlike the live ones beside them, come at the pace of the clock. Backfill is quicker."""
        if names == lane.names or lane.variable.block is None:
            return False
        doubt = self._doubts.setdefault(lane.variable.name, _Doubt(0, NEVER))
        ran, waited = row.time - doubt.old_time, row.received - doubt.old_received
        doubt.old_time, doubt.old_received = row.time, row.received
        return abs(ran - waited) <= PACE * waited

    def drop(self, key: str) -> None:
        self._doubts.pop(key, None)

    def save(self) -> dict[str, Any]:
        return {key: astuple(doubt) for key, doubt in self._doubts.items()}


def rivalry(lane: Lane, at: int, value: float | None, names: str) -> int:
    """How clearly a reading that crowds or precedes the last one points to a second sender."""
    if at - lane.at > SAME_STEP_MS or value is None or lane.value is None or lane.variable.block is None:
        return 0
    if value == lane.value or not (lane.is_valid(value) and lane.is_valid(lane.value)):
        return 0
    margins = abs(value - lane.value) / lane.variable.margin
    if at > lane.at:
        # In order, so it is judged. A fast feed does this too, but with one kind of row and small changes.
        return CLEAR_SIGN if names != lane.names and margins > 1 else _SLIGHT_SIGN * (margins > 5)
    return CLEAR_SIGN if names != lane.names or margins > 3 else _SLIGHT_SIGN
