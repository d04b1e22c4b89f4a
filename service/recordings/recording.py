"""A file as a stream of samples."""

import weakref
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path
from statistics import median

from alarms import Catalogue, Limits, Values, Variable
from alarms.limits import DEFAULT_LIMITS, OFF
from service.recordings import formats, labels, numbers
from service.recordings.body import Body
from service.recordings.clock import Clock
from service.recordings.columns import Assignment, Series
from service.recordings.formats.physionet import counter_beside
from service.recordings.header import Header, find_header
from service.recordings.local_times import Ambiguous
from service.recordings.long_format import Long, find_long
from service.recordings.numbers import SENSOR_MARK, Blank, CellParser
from service.recordings.options import ReadOptions
from service.recordings.ordering import Sample, by_time, gathered
from service.recordings.table import Cells, Fault, quoted
from service.wire.errors import UsageError

# Monitors' clocks are corrected by a few seconds. More is worth telling.
_STEP_BACK_MS = 10_000
_SAMPLE = 2000
_MOST_LABELS = 5000

# A column, what its values go by, and its cells' values.
Source = tuple[int, str, CellParser]


class Recording:
    """Iterate, any number of times, for (milliseconds, values). A row with no value gives empty values.

    Samples come in the file's order, unless that is not by time at all. `absolute` says whether times are Unix times,
    and `dated` whether the file wrote them as dates. `interval` is the usual milliseconds between a variable's
    readings, and `split` says whether several rows share one. `notes` can grow during a pass; each is added once.
    They tell of skipped rows that are beyond `limits`. `assumption` says how far apart rows are taken to be, if that
    is only a guess. After a pass, `wrong_unit` is the note on a variable with limits whose values were all too large.
    """

    def __init__(self, path: Path, catalogue: Catalogue, options: ReadOptions) -> None:
        self.path, self._catalogue, self._options = path, catalogue, options
        self.notes: list[str] = []
        self.limits: Mapping[str, Limits] = DEFAULT_LIMITS
        self.wrong_unit: str | None = None
        self._noted: set[str] = set()
        self._sorted, self._descending = options.sort, False
        cleanup = ExitStack()
        self.close = weakref.finalize(self, cleanup.close)
        try:
            with self._faults():
                self._header = header = self._narrowed(
                    find_header(formats.tables(path, options, cleanup), catalogue, options)
                )
                self._note(*header.table.notes)
                if header.titles:
                    self._note(f"rows above the header are skipped: {len(header.titles)}")
                self._long = find_long(header, catalogue, options)
                self._by_label: dict[tuple[str, str], list[Source]] = {}
                self._sources: list[Source] = []
                self.ignored = self._open_long(self._long) if self._long else self._open_wide()
                self.variables = list(dict.fromkeys(readings.name for _, _, readings in self._sources))
                self.second_sensors = {each.sensor: each.name for _, _, each in self._sources if each.sensor}
                self.absolute, self.dated = self._clock.absolute, self._clock.dated
                self.zero, self.assumption = self._clock.zero, self._clock.assumption
                self.interval = self._survey()
                self._note(*self._clock.notes)
        except BaseException:
            self.close()
            raise

    @property
    def progress(self) -> float:
        """How far the latest pass has come, from 0 to 1."""
        return self._header.table.progress()

    @property
    def files(self) -> list[Path]:
        """The files that the recording is read from."""
        counter = counter_beside(self.path)
        return [self.path, *self._header.table.files, *([self.path.with_name(counter.header)] if counter else [])]

    def __iter__(self) -> Iterator[Sample]:
        if not self.second_sensors:
            return self._pass()
        return ((time, values) for time, values, sensor in self.sourced() if sensor is None)

    def sourced(self) -> Iterator[tuple[int, Values, str | None]]:
        """Each sample with None for its source, followed by those of any further sensors with their names."""
        if not self.second_sensors:
            return ((time, values, None) for time, values in self._pass())
        return ((time, *part) for time, values in self._pass() for part in _by_sensor(values))

    def _pass(self) -> Iterator[Sample]:
        body = self._body()
        for _, _, readings in self._sources:
            readings.odd.clear()
        with self._faults():
            samples: Iterator[Sample] = self._samples(body)
            if self._sorted:
                samples = by_time(samples, self._descending)
            yield from gathered(samples) if self._long else samples
        self._note(*self._clock.notes, *body.notes(), *self._remarks())

    def _narrowed(self, header: Header) -> Header:
        """The header with a sample of the rows that `--where` chooses."""
        if not self._options.where:
            return header
        with closing(Body(header, self._catalogue, self._options).rows()) as rows:
            sample = [row for _, row in islice(rows, _SAMPLE)]
        if not sample:
            raise Fault("no row matches --where")
        return replace(header, sample=sample)

    def _open_wide(self) -> list[str]:
        header, options = self._header, self._options
        if options.value_column:
            raise Fault("--value-column is for a file with one value a row, and no column here names the variables")
        told = header.require(options.time_column, "--time-column") if options.time_column else None
        mapped = {header.find(label) for label, name in options.columns.items() if name}
        vital = {i for i, label in enumerate(header.labels) if labels.meaning(label, self._catalogue)}
        self._set_clock((vital | mapped) - {told})
        used = {*self._clock.columns, *map(header.find, options.where)}
        series = [
            Series(header.shown(i), header.cells(i), column=i) for i in range(len(header.labels)) if i not in used
        ]
        ignored = []
        for each, found in zip(series, self._assign(series), strict=True):
            self._sources += [(each.column or 0, readings.key, readings) for readings in found]
            if not found and (each.cells or header.labels[each.column or 0]):
                ignored.append(each.label)
        return ignored

    def _open_long(self, long: Long) -> list[str]:
        header = self._header
        if long.guessed:
            self._note(f"the values are read from the column {header.shown(long.value)} (--value-column names another)")
        self._set_clock({long.name, long.value, long.unit})
        if self._clock.counted:
            raise Fault("with one value a row, each row needs a time: name its column, as with --time-column '#1'")
        cells: dict[tuple[str, str], Cells] = {}
        read, before = self._clock.reader(), None
        for row in self._rows():
            key = long.key(row)
            if len(kept := cells.setdefault(key, [])) < 200:
                kept.append(row[long.value])
            if len(cells) > _MOST_LABELS:
                raise Fault(f"the column {header.shown(long.name)} has over {_MOST_LABELS} names of variables")
            with suppress(ValueError, Ambiguous):
                before, earlier = read(row), before
                # A file that gives one variable after another.
                self._sorted |= earlier is not None and before < earlier - (_STEP_BACK_MS if len(kept) > 1 else 0)
        keys = [key for key in cells if key[0].strip() and key[0].strip() != header.labels[long.name]]
        series = [
            Series(label.strip(), cells[label, unit], "" if numbers.is_marker(unit) and "%" not in unit else unit)
            for label, unit in keys
        ]
        for key, found in zip(keys, self._assign(series), strict=True):
            self._by_label[key] = [(long.value, readings.key, readings) for readings in found]
            self._sources += self._by_label[key]
        used = {long.name, long.value, long.unit, *self._clock.columns, *map(header.find, self._options.where)}
        columns = [header.shown(i) for i in range(len(header.labels)) if i not in used and header.cells(i)]
        return [*columns, *dict.fromkeys(key[0].strip()[:60] for key in keys if not self._by_label[key])]

    def _set_clock(self, taken: set[int | None]) -> None:
        columns = [i for i in taken if i is not None]
        self._clock = Clock(self._header, columns, self._options, counter_beside(self.path), self._rows)

    def _assign(self, series: list[Series]) -> list[list[CellParser]]:
        header, options = self._header, self._options
        # Leaving out the column of patients says only that they are all the same.
        others = {
            label
            for label, name in options.columns.items()
            if not name and self._long and header.find(label) is not None
        }
        options = replace(options, columns={k: v for k, v in options.columns.items() if k not in others})
        assignment = Assignment(series, header, self._catalogue, options)
        if not any(assignment.readings):
            raise Fault("; ".join([*assignment.notes, self._nothing_found(series)]))
        self._note(*assignment.notes)
        return assignment.readings

    def _nothing_found(self, series: list[Series]) -> str:
        header = self._header
        if sum(bool(labels.meaning(row[0], self._catalogue)) for row in header.sample[:50]) and not self._long:
            return "the variables run down the first column; expected a row for each time, so transpose the table"
        if not any(header.labels):
            return "there is no header: name the columns, as with --time-column '#1' --column '#2=HR'"
        listing = ", ".join(dict.fromkeys(each.label for each in series[:30])) or header.listing()
        if self._options.any_column:
            return f"no column holds numbers: {listing}"
        return (
            f"no vital sign is among {listing}: name one with --column LABEL=VARIABLE, where the variables are "
            f"{', '.join(self._catalogue.variables)}"
        )

    def _survey(self) -> int:
        """Check the order and spacing of the first samples. Returns their usual interval."""
        body = self._body()
        with closing(self._samples(body)) as samples:
            first = list(islice(samples, _SAMPLE))
        if not first:
            raise Fault(body.doubts[0] if body.doubts else "there are no rows of data")
        steps = [b[0] - a[0] for a, b in pairwise(first) if a[0] != b[0]]
        back = sum(step < 0 for step in steps)
        self._descending = back > len(steps) / 2
        if self._descending or (back > max(len(steps) / 20, 1) and min(steps) < -_STEP_BACK_MS):
            self._sorted = True
        if self._sorted and not self._options.sort:
            self._note("the rows are not in order of time, and are sorted")
        name = max(self.variables, key=lambda name: sum(name in values for _, values in first))
        times = [time for time, values in first if name in values]
        distinct = sorted(set(times))
        interval = round(median([b - a for a, b in pairwise(distinct)] or [1000]))
        self.split = sum(abs(b[0] - a[0]) < interval / 2 for a, b in pairwise(first)) > len(first) / 50
        if len(times) > 4 * len(distinct):
            raise Fault(
                f"many rows share a time, such as {quoted(self._clock.text(self._header.sample[0]))}, as when a "
                "spreadsheet drops the seconds: export it again, or give --interval SECONDS and --start TIME "
                "(or --where LABEL=TEXT, if it holds several patients)"
            )
        if interval < 100 and not self._options.any_column:
            self._note(f"readings are only {interval} ms apart: these look like waveforms, not a monitor's numerics")
        return interval

    def _body(self) -> Body:
        return Body(self._header, self._catalogue, self._options, self._long, self._beyond_limit)

    def _beyond_limit(self, row: Cells) -> str | None:
        """The first value of a row that would count towards an alarm, as in "SpO2 76"."""
        row = row + [""] * len(self._header.labels)
        sources = self._by_label.get(self._long.key(row), []) if self._long else self._sources
        return next(filter(None, (self._cell_beyond_limit(row[i], parser) for i, _, parser in sources)), None)

    def _cell_beyond_limit(self, cell: str, parser: CellParser) -> str | None:
        number, variable = numbers.first_number(cell), parser.variable
        if number is None or variable is None:
            return None
        value = parser.conversion(number)
        return f"{variable.name} {value:g}" if is_alarming(variable, value, self.limits) else None

    def _rows(self) -> Iterator[Cells]:
        return (row for _, row in self._body().rows())

    def _samples(self, body: Body) -> Generator[Sample, None, None]:
        clock, long, sources, watch = self._clock, self._long, self._sources, body.watch
        read, columns = clock.reader(), {column for column, _, _ in sources}
        before: int | None = None
        opening, seen = None, set()
        for number, row in body.counted_rows(columns) if clock.counted else body.rows():
            if long:
                key = long.key(row)
                sources, opening = self._by_label.get(key, []), opening or clock.text(row)
                if key not in seen:
                    seen.add(key)
                    # The next variable starts from the beginning, not on the next day.
                    read = clock.reader() if clock.text(row) == opening else read
            try:
                time = read(row)
            except Ambiguous as cause:
                raise Fault(f"{body.place(number)}: {quoted(clock.text(row))} {cause}") from None
            except (ValueError, OverflowError) as cause:
                text = clock.text(row)
                if text or not (long and long.key(row) in self._by_label) or before is None:
                    if not body.is_no_data(number, row, columns):
                        body.doubt(number, row, f"the time {quoted(text)} {cause}" if text else "there is no time")
                    continue
                # Merged cells give the time of several values once.
                time = before
            if watch or body.doubts:
                body.accept(number, row)
            if before is not None and time < before - _STEP_BACK_MS and not self._sorted:
                body.count(
                    "steps back in time (--sort orders the rows)",
                    f"{body.place(number)}, by {(before - time) / 1000:g} s",
                )
            before = time
            try:
                values = {name: readings[row[i]] for i, name, readings in sources if row[i]}
            except ValueError:
                values = self._one_by_one(body, number, row, sources)
            yield time, values

    def _one_by_one(self, body: Body, number: int, row: Cells, sources: list[Source]) -> Values:
        values: Values = {}
        for i, name, readings in sources:
            try:
                values[name] = readings[row[i]]
            except Blank:
                continue
            except ValueError as cause:
                fault = f"{body.place(number)}: {readings.name} {quoted(row[i])} {cause}"
                if not self._options.skip_bad:
                    raise Fault(f"{fault} (--missing TEXT or --skip-bad takes it for no reading)") from None
                body.count("unreadable cells are taken for no reading", fault)
                body.count_alarming(number, self._cell_beyond_limit(row[i], readings))
                values[name] = None
        return values

    def _remarks(self) -> Iterator[str]:
        for _, _, readings in self._sources:
            name = readings.name
            for outcome in dict.fromkeys(outcome for _, outcome in readings.odd):
                texts = [quoted(text) for (text, result), _ in readings.odd.most_common() if result == outcome]
                yield f"{name}: cells such as {', '.join(texts[:3])} are taken for {outcome}"
            values = {value for value in readings.values() if value}
            if values and (variable := readings.variable):
                lowest, highest = variable.range
                if not any(lowest <= value <= highest for value in values):
                    note = (
                        f"{name} is never within {lowest:g} to {highest:g} {variable.unit}, and so is not filtered: "
                        f"is it in another unit (--unit {name}=UNIT), or no vital sign (--column LABEL=)?"
                    )
                    # One or two such numbers are a monitor's marks for "no reading".
                    if sum(value > highest for value in values) > 2 and name in self.limits:
                        self.wrong_unit = note
                    yield note

    def _note(self, *notes: str) -> None:
        self.notes += [note for note in dict.fromkeys(notes) if note not in self._noted]
        self._noted.update(notes)

    @contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except Fault as fault:
            raise UsageError(f"{self.path}: {fault}") from None
        except OSError as error:
            raise UsageError(f"cannot read {self.path}: {error.strerror or error}") from None


def is_alarming(variable: Variable, value: float, limits: Mapping[str, Limits]) -> bool:
    """Whether a value is a possible reading, and beyond one of these limits."""
    return variable.range[0] <= value <= variable.range[1] and not limits.get(variable.name, OFF).contains(value)


def _by_sensor(values: Values) -> Iterator[tuple[Values, str | None]]:
    sensors: dict[str, Values] = {"": {}}
    for key, value in values.items():
        name, _, sensor = key.partition(SENSOR_MARK)
        sensors.setdefault(sensor, {})[name] = value
    return ((own, sensor or None) for sensor, own in sensors.items())


def read(path: Path | str, catalogue: Catalogue, options: ReadOptions | None = None) -> Recording:
    """Open a recording. A fault in the file or the options is a UsageError, here or during a pass."""
    return Recording(Path(path), catalogue, options or ReadOptions())
