"""The times in a site's notes and logs, put on the clock of the recording that they are about."""

from collections.abc import Sequence

from alarms.scoring.sides import Trace
from service.recordings import ReadOptions, dates, numbers
from service.recordings.dates import DAY, MINUTE
from service.recordings.options import DECIMAL_MARKS
from service.recordings.table import quoted

# Numbers from here on are Unix seconds (2001 and later), and from a thousand times this they are milliseconds.
_UNIX_SECONDS = 1e9
_SPREADSHEET_1970 = 25569


class SheetTimes:
    """Reads the cells of one sheet. `cells` are all of its times, which together show how they are written."""

    def __init__(self, cells: Sequence[str], options: ReadOptions) -> None:
        self._options = options
        self._decimal = DECIMAL_MARKS.get(options.decimal or "") or numbers.decimal_mark(cells)
        values = [numbers.number(cell, self._decimal) for cell in cells if numbers.is_number(cell)]
        self._least, self._most = min(values, default=0), max(values, default=0)

    def seconds(self, cell: str) -> float:
        """A number of seconds, or a length such as 0:01:30. Raises ValueError."""
        if not numbers.is_number(cell):
            stamp = _stamp(cell)
            if stamp.date or stamp.short or stamp.clock is None:
                raise ValueError(f"expected seconds, or hours, minutes and seconds, not {quoted(cell)}")
            return stamp.clock / 1000
        if self._decimal is None and "," in cell and numbers.is_ambiguous(cell):
            raise ValueError(
                f"{quoted(cell)} may have a decimal comma or thousands: give --decimal comma or --decimal point"
            )
        return numbers.number(cell, self._decimal)

    def time(self, cell: str, trace: Trace) -> int:
        """Raises ValueError."""
        if numbers.is_number(cell):
            return self._from_number(self.seconds(cell), trace)
        stamp = _stamp(cell)
        if stamp.date and not trace.dated:
            raise ValueError(f"{trace.name} has no dates: give seconds here, or its first date with --start")
        if trace.dated and not stamp.date:
            raise ValueError(f"{quoted(cell)} has no date, and {trace.name} has: add the date, or give seconds")
        return self._from_date(cell, stamp, trace) if stamp.date else round(self.seconds(cell) * 1000)

    def _from_number(self, number: float, trace: Trace) -> int:
        if abs(number) >= _UNIX_SECONDS * 1e5:
            raise ValueError(f"{number:g} is too large for a time in seconds")
        if not trace.dated:
            return round(number * 1000)
        if number >= _UNIX_SECONDS:
            return round(number if number >= _UNIX_SECONDS * 1000 else number * 1000)
        # A spreadsheet counts days from 1900. A sheet of seconds would hardly lie all so near the recording's date.
        first, last = (time / DAY + _SPREADSHEET_1970 for time in (trace.start, trace.end))
        if first - 1 <= self._least and self._most <= last + 1:
            return self._from_local(round((number - _SPREADSHEET_1970) * DAY), f"{number}")
        return (trace.zero or trace.start) + round(number * 1000)

    def _from_date(self, cell: str, stamp: dates.Stamp, trace: Trace) -> int:
        if stamp.zone and not self._options.time_zone:
            raise ValueError(f"{quoted(cell)} is in {stamp.zone}, which is no certain offset: give --time-zone")
        by_order = dates.orders(stamp.date)
        told = by_order.get(self._options.date_order or "")
        # Of 1 March and 3 January, only one is usually a day of the recording.
        middle = (trace.start + trace.end) / 2
        days = sorted({told} if told else set(by_order.values()), key=lambda day: abs(day * DAY - middle))
        if len(days) > 1 and trace.start - DAY <= days[1] * DAY <= trace.end:
            raise ValueError(f"{quoted(cell)} may have its day or its month first: give --date-order")
        local = days[0] * DAY + (stamp.clock or 0)
        return self._from_local(local, cell) if stamp.offset is None else local - stamp.offset

    def _from_local(self, local: int, cell: str) -> int:
        before, after = dates.offsets(dates.zone_named(self._options.time_zone or "UTC"), local // MINUTE)
        if before != after:
            raise ValueError(f"the clocks changed at {quoted(cell)}: add its offset, such as +01:00")
        return local - before


def _stamp(cell: str) -> dates.Stamp:
    try:
        return dates.stamp(cell)
    except ValueError:
        raise ValueError(f"expected seconds or a time such as 2026-03-01T10:00:00Z, not {quoted(cell)}") from None
