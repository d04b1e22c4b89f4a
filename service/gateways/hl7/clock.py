"""HL7 times as Unix milliseconds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple

from service.gateways.senders.clocks import zone_at
from service.wire.hl7.message import Segment

# Mindray writes milliseconds with no point before them.
_TIME = re.compile(
    r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(?:(\d\d)(?:\.?(\d{1,9}))?)?\s*(Z|[+-]\d\d(?::?[0-5]\d)?)?", re.ASCII
)
_LIVE_MS, _SOON_MS = 120_000, 300_000
_MINUTE_MS, _HOUR_MS = 60_000, 3_600_000
# The year 9999, which senders write for "never", as they write 1900 for "not yet".
_LATEST_MS = 253_370_678_400_000


class Stamp(NamedTuple):
    """A time in the hour that repeats when clocks go back has two `instants`, and any other one."""

    instants: tuple[int, ...]
    has_seconds: bool


# A message has one time in many places.
_match = lru_cache(maxsize=256)(_TIME.fullmatch)


def time_in(segment: Segment, field: int) -> str:
    """A field that holds a time. Nearly always it holds nothing else, and need not be taken apart."""
    return text if _match(text := segment.fields[field]) else segment.text(field)


def offset_of(text: str) -> tzinfo | None:
    """The offset that a time states, if it does."""
    match = _match(text)
    return _zone(match[8]) if match and match[8] else None


def written_like(sent: str, now: int, zone: tzinfo | None) -> str | None:
    """The present as a sender writes its own times, since some monitors set their clocks by our answers.

    That is in the offset that `sent` states, else in the sender's `zone`, else in the zone that its clock shows.

    >>> [written_like(sent, 1_772_359_200_024, None) for sent in ("20260301120130", "20260301050000.1234-0500")]
    ['20260301120000', '20260301050000.0240-0500']
    """
    match = _match(sent)
    if match is None:
        return None
    fraction, offset = match[7] or "", match[8] or ""
    zone = (_zone(offset) if offset else zone) or _evident_zone(sent[:12], now // _MINUTE_MS)
    point = "." if "." in sent else ""
    return f"{_second(now // 1000, zone)}{point}{f'{now % 1000:03}000000'[: len(fraction)]}{offset}"


@lru_cache(maxsize=64)
def _second(seconds: int, zone: tzinfo) -> str:
    return f"{datetime.fromtimestamp(seconds, zone):%Y%m%d%H%M%S}"


@lru_cache(maxsize=64)
def _evident_zone(digits: str, minute: int) -> tzinfo:
    """The zone nearest to a clock's lead over UTC, or UTC for a clock that is further out than any zone."""
    lead = next(iter(_minute(digits, UTC)), 0) - minute * _MINUTE_MS
    named = zone_at(lead)
    hours = round(lead / _HOUR_MS)
    return timezone(timedelta(milliseconds=named[1] if named else hours * _HOUR_MS if abs(hours) <= 14 else 0))


@lru_cache(maxsize=256)
def _zone(written: str) -> tzinfo | None:
    digits = written[1:].replace(":", "").ljust(4, "0")
    offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:]))
    return timezone(-offset if written[0] == "-" else offset) if offset < timedelta(days=1) else None


@lru_cache(maxsize=256)
def read(text: str, zone: tzinfo = UTC) -> Stamp | None:
    """None unless this is a date from 1970 on and a time of day.

    >>> read("20260301180000024+0800").instants, read("20260301"), read("00000000000000")
    ((1772359200024,), None, None)
    """
    match = _match(text)
    if match is None:
        return None
    seconds, fraction, offset = match.group(6, 7, 8)
    stated = _zone(offset) if offset else zone
    # A leap second is the first of the next minute.
    second, starts = int(seconds or 0), _minute(text[:12], stated) if stated else ()
    if not starts or second > 60 or not 0 <= starts[0] < _LATEST_MS:
        return None
    within = second * 1000 + (round(float(f"0.{fraction}") * 1000) if fraction else 0)
    return Stamp(tuple([start + within for start in starts]), seconds is not None)


@lru_cache(maxsize=1024)
def _minute(digits: str, zone: tzinfo) -> tuple[int, ...]:
    """When a minute of local time began: never, once or twice."""
    month, day, hour, minute = (int(digits[at : at + 2]) for at in range(4, 12, 2))
    try:
        moment = datetime(int(digits[:4]), month, day, hour, minute, tzinfo=zone)
        first, other = (round(moment.replace(fold=fold).timestamp()) * 1000 for fold in (0, 1))
    except (ValueError, OverflowError):
        return ()
    # In the hour that is skipped, `other` is the earlier. A clock that shows such a time has not been put forward.
    return (first, other) if other > first else (first,)


@dataclass(slots=True)
class Clock:
    """A sender's clock, for one message. `previous` is the latest time that its last message had."""

    zone: tzinfo
    arrival: int
    previous: int | None = None

    def time(self, texts: Sequence[str], *, episodic: bool = False) -> int:
        """The first of these that is a time, or else the arrival.

        A time with no seconds would make duplicates of a minute's samples, so it gives way to a finer one close by.
        """
        minute = None
        for text in texts:
            if text and (stamp := read(text, self.zone)):
                instants = stamp.instants
                instant = instants[0] if len(instants) == 1 else self._pick(*instants)
                if stamp.has_seconds or episodic:
                    return instant if minute is None else self._refine(minute, instant)
                minute = instant if minute is None else minute
        return self._refine(minute, self.arrival)

    @staticmethod
    def _refine(minute: int | None, instant: int) -> int:
        return instant if minute is None or -_MINUTE_MS < instant - minute < 2 * _MINUTE_MS else minute

    def _pick(self, early: int, late: int) -> int:
        """Which of its two instants a time in the repeated hour is. A wrong choice is only a step of the clock."""
        if late - self.arrival > _SOON_MS:
            return early
        if self.arrival - late < _LIVE_MS or self.previous is None:
            return late
        # A backlog goes through the hour twice, in order.
        return late if late - self.previous <= _SOON_MS else early
