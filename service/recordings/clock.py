"""The cells of the time column as milliseconds."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, tzinfo
from itertools import count, pairwise
from statistics import median

from service.recordings import dates, labels, numbers, time_column
from service.recordings.dates import DAY, HOUR, MINUTE
from service.recordings.formats.physionet import Counter as RecordCounter
from service.recordings.header import Header
from service.recordings.local_times import LocalTimes, date_order
from service.recordings.options import DECIMAL_MARKS, TIME_UNITS, ReadOptions
from service.recordings.table import Cells, Fault, quoted
from service.recordings.time_column import BARE_CLOCK, WITH_UNIT, is_bare_clock, without_unit

Reader = Callable[[Cells], int]

# From 1979. Elapsed times stay far below it.
_UNIX_MS = 3e11
_FURTHEST_MS = 2.5e14
_EXCEL_1970 = 25569
# Numbers this far apart are as likely to be minutes as seconds.
_DOUBTFUL_STEP = 5
_MIDNIGHT = re.compile(r"[ T]+(?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? AM)\s*$")


class Clock:
    """`reader()` gives a function for one pass, from a row to its milliseconds. A bad cell is a ValueError.

    `assumption` says how far apart the rows are taken to be, if the file gives no good reason for that.
    """

    def __init__(
        self,
        header: Header,
        taken: Iterable[int],
        options: ReadOptions,
        counter: RecordCounter | None,
        rows: Callable[[], Iterator[Cells]],
    ) -> None:
        self.notes: list[str] = []
        self.assumption: str | None = None
        self.absolute = self.dated = False
        # The moment at which the file's elapsed times are 0, if --start gave one.
        self.zero: int | None = None
        self._header, self._options, self._rows = header, options, rows
        self._order, self._descending = options.date_order, False
        self._free = [i for i in range(len(header.labels)) if i not in set(taken) and header.cells(i)]
        self.columns = time_column.choose(header, self._free, options)
        self._label = " ".join(header.labels[i] for i in self.columns)
        try:
            self._zone: tzinfo | None = dates.zone_named(options.time_zone) if options.time_zone else None
        except ValueError as error:
            raise Fault(str(error)) from None
        if self._zone is None and re.search(r"(?<![a-z])(utc|gmt)(?![a-z+-])", self._label.casefold()):
            self._zone = UTC
        self._start = options.start or header.table.start
        # With a date alone for a start, times of day are that day's local times.
        self._midnight: int | None = None
        self.counted = options.interval is not None or not self.columns
        self.reader: Callable[[], Reader]
        if self.counted:
            self.reader = self._counting()
        elif time_column.kind_of(header, self.columns[-1], options) == "number":
            self.reader = self._numeric(counter)
        else:
            self.reader = self._written()

    def text(self, row: Cells) -> str:
        return " ".join(row[i].strip() for i in self.columns).strip()

    def _assume(self, assumption: str) -> None:
        self.assumption = assumption
        self.notes.append(assumption)

    def _counting(self) -> Callable[[], Reader]:
        header, options, interval = self._header, self._options, self._options.interval
        if interval is None:
            if (any(header.labels) or options.columns) and not options.any_column:
                time_column.refuse_overlooked_time(header, self._free)
            self._assume("there are no times, so rows are taken to be 1 s apart (--interval SECONDS)")
        step, origin = (interval or 1) * 1000, self._origin()

        def reader() -> Reader:
            rows = count()
            return lambda _: origin + round(next(rows) * step)

        return reader

    def _origin(self) -> int:
        """The milliseconds that elapsed times count from."""
        if self._start is None:
            return 0
        try:
            stamp = dates.stamp(self._start)
            if not stamp.date:
                raise ValueError("has no date")
            local_times = LocalTimes(self._zone, date_order(lambda: [stamp.date], self._order, self.notes), self.notes)
            self.absolute = self.dated = True
            if stamp.clock is None:
                self._midnight = local_times.day(stamp) * DAY
            return local_times.instant(stamp)
        except ValueError as error:
            raise Fault(f"--start {quoted(self._start)} {error}; write it like 2026-03-01T10:00:00+01:00") from None

    def _numeric(self, counter: RecordCounter | None) -> Callable[[], Reader]:
        column, options = self.columns[-1], self._options
        cells = self._header.cells(column)
        decimal = self._decimal([without_unit(cell) for cell in cells])
        values = [numbers.number(text, decimal) for text in map(without_unit, cells) if numbers.is_number(text)]
        step = median([abs(b - a) for a, b in pairwise(sorted(set(values)))] or [0])
        suffix = WITH_UNIT.fullmatch(cells[0])
        unit = options.time_unit or labels.time_unit(self._label) or (suffix and labels.time_unit(suffix[2]))
        base = 0.0
        if options.tick_rate or (counter and unit in (None, "ticks")):
            scale = 1000 / (options.tick_rate or (counter.rate if counter else 1))
            if counter:
                base, self._start = counter.base, self._start or counter.start
                self.notes.append(f"times are ticks, {1000 / scale:g} a second, of the record in {counter.header}")
        elif not options.time_unit and (stated := labels.time_step(self._label)):
            scale = self._stated_scale(step, *stated)
        else:
            unit = unit if unit and unit != "ticks" else self._guess_unit(values, step, unit)
            if unit == "excel":
                self._descending = values[0] > values[-1]
                return self._spreadsheet(decimal)
            scale = TIME_UNITS[unit]
        self.absolute = median(values) * scale >= _UNIX_MS
        if self.absolute and options.start:
            raise Fault("--start is for elapsed times, and these are Unix times")
        origin, point = 0 if self.absolute else self._origin(), decimal == "."
        self.zero = origin if options.start else None

        def read(row: Cells) -> int:
            try:
                value = float(row[column]) if point else numbers.number(row[column], decimal)
            except ValueError:
                value = numbers.number(without_unit(row[column], suffix[2] if suffix else ""), decimal)
            elapsed = (value - base) * scale
            if not -_UNIX_MS < elapsed + origin < _FURTHEST_MS:
                raise ValueError("is not a time")
            return origin + round(elapsed)

        return lambda: read

    def _stated_scale(self, step: float, size: float, unit: str) -> float:
        """Under a label such as `Time (5 min)`, 0, 1, 2 count intervals, and 0, 5, 10 count minutes."""
        if step in (0, 1) or abs(step - size) < size / 20:
            self.notes.append(f"rows are {size:g} {unit} apart, as the label of their times says")
            return TIME_UNITS[unit] * (size if step in (0, 1) else 1)
        raise Fault(f"the times in {self._label} are about {step:g} apart: give --time-unit or --tick-rate HZ")

    def _decimal(self, cells: Cells) -> str:
        """The decimal mark of the times: as told, as they show, as keeps them in order, or as the values show."""
        if mark := DECIMAL_MARKS.get(self._options.decimal or "") or numbers.decimal_mark(cells):
            return mark
        readable = [cell for cell in cells if numbers.is_number(cell)]
        turns = {}
        for mark in ".,":
            steps = [b - a for a, b in pairwise(numbers.number(cell, mark) for cell in readable)]
            turns[mark] = min(sum(step < 0 for step in steps), sum(step > 0 for step in steps))
        if turns["."] != turns[","]:
            return min(turns, key=turns.__getitem__)
        mark = numbers.decimal_mark(cell for row in self._header.sample for cell in row)
        doubtful = next((cell for cell in readable if "," in cell), None)
        if doubtful and not mark:
            raise Fault(
                f"the time {quoted(doubtful)} may have a decimal comma or thousands: "
                "give --decimal comma or --decimal point"
            )
        return mark or "."

    def _guess_unit(self, values: Sequence[float], step: float, stated: str | None) -> str:
        """The unit that a plain number has, where only one makes sense."""
        middle = median(values)
        if stated is None:
            if 20_000 < middle < 110_000 and 0 < step < 0.001:
                return "excel"
            for unit in ("s", "ms", "us", "ns"):
                moment, gap = middle * TIME_UNITS[unit], step * TIME_UNITS[unit]
                # From 2001 to 2255, or from 1979 if the rows are as close as a monitor's.
                if (1e12 <= moment < 9e12 and (gap >= 50 or not gap)) or (
                    _UNIX_MS <= moment < 1e12 and 200 <= gap <= MINUTE
                ):
                    return unit
            # A column called "time" mostly has seconds. The "offset" of a data set has minutes as often.
            label = self._label
            plain = (
                labels.names_time(label) or labels.mentions_time(label) or not label
            ) and "offset" not in label.lower()
            likely = 0.2 <= step <= 60 if plain else 0.2 <= step < _DOUBTFUL_STEP
            if middle < 1e10 and (likely or not step or (self._options.any_column and step >= 0.002)):
                if step and not (plain and 0.4 <= step < _DOUBTFUL_STEP):
                    self._assume(f"times are taken for seconds, so rows are {step:g} s apart (--time-unit)")
                return "s"
        raise Fault(
            f"the times in {self._header.shown(self.columns[-1])} are about {step:g} apart, and so may not be seconds: "
            "give --time-unit (ms, s, min, h or d), or --tick-rate HZ if they count ticks "
            "(MIMIC-IV's rate is in the record's .hea file, which is read if it lies beside this one)"
        )

    def _spreadsheet(self, decimal: str) -> Callable[[], Reader]:
        column = self.columns[-1]
        self.notes.append("times are read as a spreadsheet's dates (--time-unit)")
        self.absolute = self.dated = True

        def reader() -> Reader:
            local_times = LocalTimes(self._zone, None, self.notes, self._descending)

            def read(row: Cells) -> int:
                days = numbers.number(row[column], decimal)
                if not 0 <= days < 2e6:
                    raise ValueError("is not a date")
                local = round((days - _EXCEL_1970) * DAY)
                # Days to 15 digits or fewer miss the second by a hair.
                return local_times.local(round(local, -3) if abs(local - round(local, -3)) < 5 else local)

            return read

        return reader

    def _written(self) -> Callable[[], Reader]:
        first, last, day = self.columns[0], self.columns[-1], [""]
        bare = is_bare_clock(self._header.cells(last))
        if bare:
            self.notes.append("times are read as hours, minutes and seconds (--time-unit if they are not)")

        def stamp(row: Cells) -> dates.Stamp:
            clock = BARE_CLOCK.sub(r"\1:\2:\3", row[last].strip().zfill(6)) if bare and row[last] else row[last]
            if first == last:
                return dates.stamp(clock)
            # Reports give the date only where it changes.
            written = _MIDNIGHT.sub("", row[first]).strip() or day[0]
            found = dates.stamp(f"{written} {clock}")
            if found.clock is None:
                raise ValueError("has no time of day")
            day[0] = written
            return found

        return self._stamped(stamp)

    def _stamped(self, stamp: Callable[[Cells], dates.Stamp]) -> Callable[[], Reader]:
        def stamps(rows: Iterable[Cells]) -> Iterator[dates.Stamp]:
            for row in rows:
                with suppress(ValueError):
                    yield stamp(row)

        sample = list(stamps(self._header.sample))
        if not sample:
            example = next(filter(None, map(self.text, self._header.sample)), "")
            raise Fault(
                f"{quoted(example)} in the column {self._header.shown(self.columns[-1])} is not a time: name another "
                "column with --time-column, or give --interval SECONDS for evenly spaced rows"
            )
        steps = [(b.clock or 0) - (a.clock or 0) for a, b in pairwise(sample)]
        self._descending = sum(step < 0 for step in steps) > sum(step > 0 for step in steps)
        if not any(each.date for each in sample):
            return self._undated(stamp, sample)
        if self._options.start:
            raise Fault("--start is for elapsed times, and these have dates")
        hint = re.search(r"(dd|tt|jj)\W?mm|(mm\W?dd)\W?[yj]", self._label.casefold())
        told = self._order or (hint and ("mdy" if hint[2] else "dmy"))
        order = date_order(lambda: (each.date for each in stamps(self._rows())), told, self.notes)
        self.absolute = self.dated = True

        def reader() -> Reader:
            local_times = LocalTimes(self._zone, order, self.notes, self._descending)
            return lambda row: local_times.instant(stamp(row))

        return reader

    def _undated(self, stamp: Callable[[Cells], dates.Stamp], sample: list[dates.Stamp]) -> Callable[[], Reader]:
        """Times of day, which begin again at midnight, or elapsed times."""
        label = self._label.casefold()
        unit = self._options.time_unit or ("min" if "hh:mm" in label else "s" if "mm:ss" in label else None)
        short = all(each.short for each in sample)
        if short and unit not in ("s", "min"):
            raise Fault(
                f"the time {quoted(self.text(self._header.sample[-1]))} may be minutes and seconds, or hours and "
                "minutes: give --time-unit s or --time-unit min"
            )
        written = [self.text(row) for row in self._header.sample[:20]]
        hourless = unit == "s" if short else any(re.fullmatch(r"\d+:\d\d[.,]\d+", text) for text in written)
        period, origin = HOUR if hourless else DAY, self._origin()
        midnight = self._midnight

        def reader() -> Reader:
            local_times = LocalTimes(self._zone, None, self.notes if midnight is not None else [], self._descending)
            turns, before = 0, None

            def read(row: Cells) -> int:
                nonlocal turns, before
                found = stamp(row)
                if found.clock is None or found.date:
                    raise ValueError("is not written like the times before it")
                clock = found.clock // 60 if found.short and unit == "s" else found.clock
                if before is not None and max(clock, before) <= period:
                    turns += (before - clock > period / 2) - (clock - before > period * 0.96)
                before = clock
                elapsed = turns * period + clock
                if midnight is not None:
                    return local_times.local(midnight + elapsed)
                local_times.check_change(elapsed, "--start DATE and --time-zone")
                return origin + elapsed

            return read

        return reader
