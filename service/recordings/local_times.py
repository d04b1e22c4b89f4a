"""Local dates and times as instants: the order of day and month, zones, and changes of the clocks."""

from collections.abc import Callable, Iterable
from datetime import date, timedelta, tzinfo
from itertools import pairwise

from service.recordings import dates
from service.recordings.dates import DAY, HOUR, MINUTE
from service.recordings.table import Fault, quoted

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_CHANGE_MONTHS = (3, 4, 9, 10, 11)


class Ambiguous(Fault):
    """A time that a flag must settle. It is never skipped."""


def date_order(texts: Callable[[], Iterable[str]], told: str | None, notes: list[str]) -> str | None:
    """The one order in which a file's dates make sense, reading no more of them than it takes to know."""
    if told:
        return told
    seen: dict[str, dict[str, int]] = {}
    possible = set(_ORDERS)
    for text in texts():
        if text and text not in seen:
            readings = dates.orders(text)
            if "any" in readings and not seen:
                return None
            if "any" not in readings:
                seen[text] = readings
                possible = possible & readings.keys() or possible
            if len(possible) == 1 or len(seen) > 100:
                break
    if not seen:
        return None
    first, readings = next(iter(seen.items()))
    days = {order: sorted({each[order] for each in seen.values() if order in each}) for order in possible}
    running = {order for order in possible if all(b - a == 1 for a, b in pairwise(days[order]))}
    possible = running or possible
    # A short year is rarely first, and where dots part a date, the day is.
    if len(possible) > 1:
        possible -= {"ymd"}
    if "dmy" in possible and ("." in first or len({tuple(days[order]) for order in possible}) == 1):
        possible = {"dmy"}
    if len(possible) > 1:
        raise Fault(
            f"the date {quoted(first)} may be {_spelt(readings['dmy'])} or {_spelt(readings['mdy'])}: "
            "give --date-order dmy or --date-order mdy"
        )
    order = possible.pop()
    if len(set(readings.values())) > 1:
        notes.append(f"dates are read {_ORDERS[order]}, so {quoted(first)} is {_spelt(readings[order])} (--date-order)")
    return order


def _day(days: int) -> date:
    return date(1970, 1, 1) + timedelta(days)


def _spelt(days: int) -> str:
    return f"{_day(days).day} {_day(days):%B %Y}"


class LocalTimes:
    """One pass over local times. With no zone they are taken for UTC, unless they show a change of the clocks."""

    def __init__(self, zone: tzinfo | None, order: str | None, notes: list[str], descending: bool = False) -> None:
        self._zone, self._order, self._notes, self._sign = zone, order, notes, -1 if descending else 1
        self._before: int | None = None
        self._had_offset = False

    def day(self, stamp: dates.Stamp) -> int:
        readings = dates.orders(stamp.date)
        day = readings.get("any", readings.get(self._order or ""))
        if day is None:
            order = f"has no valid date when read {_ORDERS[self._order]} (--date-order)" if self._order else ""
            raise ValueError(order if order and readings else "is not written like the times before it")
        return day

    def instant(self, stamp: dates.Stamp) -> int:
        local = self.day(stamp) * DAY + (stamp.clock or 0)
        if stamp.offset is not None:
            if self._before is not None and not self._had_offset and self._zone is None and stamp.offset:
                raise Ambiguous("has an offset, unlike the times before it: give their zone with --time-zone")
            self._before, self._had_offset = local - stamp.offset, True
            return self._before
        if self._zone is None and (stamp.zone or self._had_offset):
            cause = f"is in {stamp.zone}, which is no certain offset" if stamp.zone else "lacks the others' offset"
            raise Ambiguous(f"{cause}: give --time-zone, such as America/Chicago")
        return self.local(local)

    def local(self, local: int) -> int:
        if self._zone is None:
            if self._before is None:
                self._note("times give no zone, and are taken for UTC (--time-zone)")
            self.check_change(local, "--time-zone, such as Europe/Berlin")
            return local
        first, second = dates.offsets(self._zone, local // MINUTE)
        if first < second:
            raise Ambiguous(f"does not exist in {self._zone}; if the clock was not changed, give --time-zone +HH:MM")
        instant = local - first
        if first > second:
            sooner, later = (instant, local - second)[:: self._sign]
            if self._before is None:
                self._note("the file begins in an hour that came twice, taken as the first (--time-zone +HH:MM)")
            # Real clocks step back by a few seconds now and then.
            in_order = self._before is None or (sooner - self._before) * self._sign > -MINUTE
            instant = sooner if in_order else later
        self._before = instant
        return instant

    def check_change(self, local: int, flags: str) -> None:
        """With no zone, refuse a jump of an hour on the hour in the small hours."""
        before, self._before = self._before, local
        if before is None or self._zone is not None or not 55 * MINUTE <= abs(local - before) <= 65 * MINUTE:
            return
        on_the_hour = (max(before, local) + HOUR + 5 * MINUTE) % DAY
        in_season = abs(local) < 365 * DAY or _day(local // DAY).month in _CHANGE_MONTHS
        if in_season and local != before + HOUR and on_the_hour < 6 * HOUR and on_the_hour % HOUR <= 10 * MINUTE:
            raise Ambiguous(
                f"is an hour {'ahead of' if local > before else 'behind'} the time before, as when daylight saving "
                f"begins or ends: give {flags} (UTC if the clocks did not change)"
            )

    def _note(self, note: str) -> None:
        if note not in self._notes:
            self._notes.append(note)
