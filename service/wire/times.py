"""Times on the wire: RFC 3339 or Unix seconds in, RFC 3339 in UTC out. Inside they are Unix milliseconds."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from service.wire.clock import SteadyClock

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
# The end of the year 9999.
_LAST_SECOND = 253_402_300_799
_NUMBER = re.compile(r"\d{1,15}(\.\d{1,12})?")

# The one clock that the service reads.
now = SteadyClock()


def parse(value: object) -> int:
    """Raises ValueError, with the cause."""
    if isinstance(value, str):
        return _parse_text(value[:64])
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("expected RFC 3339 with an offset, or Unix seconds")
    if not 0 <= value <= _LAST_SECOND:
        raise ValueError("expected Unix seconds from 1970 to 9999; are these milliseconds?")
    return round(value * 1000)


# The samples of one message mostly share their time.
@lru_cache(maxsize=256)
def _parse_text(text: str) -> int:
    if _NUMBER.fullmatch(text):
        return parse(float(text))
    try:
        # In a query string, an offset's unescaped plus arrives as a space.
        moment = datetime.fromisoformat(re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:\d\d)$", r"\1+\2", text.upper()))
    except ValueError:
        raise ValueError("expected RFC 3339 such as 2026-03-01T10:00:00Z, or Unix seconds") from None
    if moment.tzinfo is None:
        raise ValueError("expected an offset such as Z or +01:00, since local times repeat when clocks go back")
    return parse((moment - _EPOCH).total_seconds())


def parse_own(stored: str) -> int:
    """The reverse of `text`. It checks nothing, and is ten times as quick as `parse` on a long log."""
    return round(datetime.fromisoformat(stored).timestamp() * 1000)


@lru_cache(maxsize=256)
def text(milliseconds: int) -> str:
    moment = _EPOCH + milliseconds * _MILLISECOND
    return moment.isoformat(timespec="milliseconds" if milliseconds % 1000 else "seconds").replace("+00:00", "Z")


def optional_text(milliseconds: int | None) -> str | None:
    return None if milliseconds is None else text(milliseconds)
