"""VSCapture's files, whatever their layout, as one table with a column for each label."""

import re
from abc import abstractmethod
from collections import Counter, deque
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from functools import cached_property
from itertools import islice

from service.recordings import numbers
from service.recordings.options import ReadOptions
from service.recordings.source import Source
from service.recordings.table import Cells, Fault, Rows, Table, quoted
from service.recordings.vscapture import export
from service.recordings.vscapture.export import Record

Records = Generator[tuple[int, Record], None, None]

_TIMES = ("Date", "Time", "RelativeTime", "SystemLocalTime")
# Labels that show a header to be that of the tool for GE's monitors, or for Draeger's ventilators.
_OWN_LABELS = frozenset(
    """NIBP_Systolic AA_MAC_SUM Mean_airway_pressure Positive_endexpiratory_pressure Peak_inspiratory_pressure
    Inspiratory_oxygen_fraction Minute_volume Dynamic_compliance PeakBreathingPressure""".split()  # noqa: SIM905
)
# In the header of the oldest tool, these are the cuff's.
_FIRST_TOOL = {
    "Systolic BP(mmHg)": "NIBP_Systolic",
    "Diastolic BP(mmHg)": "NIBP_Diastolic",
    "Mean BP(mmHg)": "NIBP_Mean",
}
# A label is empty where the tool does not know the monitor's code.
_LABEL = re.compile(r"([^:]*[^\W\d_][^:]*)?")
_MOST_COLUMNS = 2000
_REPEATED_WITHIN = 100


class Capture(Table):
    """A file of VSCapture's. It is read through once, to learn its labels, before the first row is given."""

    repeats_labels = True

    def __init__(self, options: ReadOptions) -> None:
        super().__init__()
        self._options = options

    @abstractmethod
    def records(self) -> Records:
        """A new pass over the records, each with its line."""

    def rows(self) -> Rows:
        columns, devices, wrapped = self._outline
        # The computer's clock is offered only when asked for, as it would be taken for the finer one.
        asked = bool(self._options.time_column)
        heads = [("Time", asked or not wrapped), ("SystemLocalTime", asked or wrapped), ("bed", devices > 1)]
        if wrapped and not asked:
            self._note("the monitor's times leap or run backwards, so the computer's are read (--time-column Time)")
        yield 0, [*(name for name, wanted in heads if wanted), *(label for label, _ in columns)]
        for line, record in self._measured():
            cells = [""] * len(columns)
            for key, text in _numbered(record):
                cells[columns.get(key, 0)] = _cell(text)
            head = (_dated(record.time), _dated(record.received), record.device)
            yield line, [*(cell for cell, (_, wanted) in zip(head, heads, strict=True) if wanted), *cells]

    @cached_property
    def _outline(self) -> tuple[dict[tuple[str, int], int], int, bool]:
        """The column of each label and sensor, the number of devices, and whether a device's counter has wrapped."""
        columns: dict[tuple[str, int], int] = {}
        latest: dict[str, Record] = {}
        wrapped = False
        for _, record in self._measured():
            wrapped = wrapped or export.has_wrapped(latest.get(record.device, record), record)
            latest[record.device] = record
            for key, _ in _numbered(record):
                columns.setdefault(key, len(columns))
            if len(columns) > _MOST_COLUMNS:
                raise Fault(f"there are over {_MOST_COLUMNS} labels; is this a waveform?")
        if not columns:
            raise Fault("; ".join([*self.notes, "there are no measurements"]))
        return columns, len(latest), wrapped

    def _measured(self) -> Records:
        recent: deque[Record] = deque(maxlen=_REPEATED_WITHIN)
        for line, record in ((line, record.once()) for line, record in self.records()):
            if export.are_settings([label for label, _ in record.values]):
                self._note("a ventilator's settings are left out")
            elif record.received and record in recent:
                self._note("records that are written twice are read once")
            else:
                recent.append(record)
                yield line, record

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


class JsonCapture(Capture):
    """The file export: JSON arrays end to end, held in memory as text."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        super().__init__(options)
        with source.open() as file:
            self._text = file.read().decode("utf-8", "replace")
        self._done = 0.0

    def records(self) -> Records:
        total, seen = self._text.count("[") or 1, 0
        try:
            for seen, (line, body) in enumerate(export.documents(self._text), 1):
                self._done = min(seen / total, 1)
                yield from ((line, record) for record in export.records(body if isinstance(body, list) else [body]))
        except ValueError as error:
            if not seen or (seen < total - 1 and not self._options.skip_bad):
                raise Fault(f"the JSON is broken: {error} (--skip-bad reads what comes before)") from None
            self._note(f"the end of the file is skipped, as its JSON is broken: {error}")

    def progress(self) -> float:
        return self._done


class CsvCapture(Capture):
    """One value a row with no header, a header above each row, or one header above all rows."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        super().__init__(options)
        self._table, self.sheet, self.row_word = table, table.sheet, table.row_word
        self.notes += table.notes

    def progress(self) -> float:
        return self._table.progress()

    def records(self) -> Records:
        header: Cells = []
        held: tuple[int, Record] | None = None
        skipped: list[int] = []
        with closing(self._table.rows()) as rows:
            for line, row in rows:
                cells = [cell.strip() for cell in row]
                if not "".join(cells)[:1].isdigit():
                    header = _header(cells) or header
                    continue
                record = _one_value(cells) or _under(header, cells)
                if record is None:
                    self._refuse(line, cells, header)
                    skipped.append(line)
                elif held and _follows(held[1], record, cells):
                    held[1].values.extend(record.values)
                else:
                    yield from [held] if held else []
                    held = line, record
        yield from [held] if held else []
        if skipped:
            self._note(f"unreadable rows are skipped: {len(skipped):,}, the first at {self.row_word} {skipped[0]}")
            self._note("ALARMS MAY BE MISSING, as nothing tells whether the skipped values were beyond a limit")

    def _refuse(self, line: int, cells: Cells, header: Cells) -> None:
        """Stop at a row whose cells cannot be told apart, unless it may be skipped."""
        if self._options.skip_bad or self._table.cut_short():
            return
        if not header:
            raise Fault(f"{self.row_word} {line}: expected times, a label and a value, not {quoted(','.join(cells))}")
        cause = "a measurement has stopped, and VSCapture has moved the later cells to the left"
        if len(cells) > len(header):
            cause = "a measurement has begun that the header lacks, or the computer writes decimal commas"
        raise Fault(
            f"{self.row_word} {line}: {len(cells)} cells under {len(header)} labels: {cause}, so that nothing tells "
            "which is which. Capture with -export 4, which writes JSON (--skip-bad skips such rows)"
        )


def recognise(tables: list[Table], options: ReadOptions) -> CsvCapture | None:
    """The capture that one of these ways to see a file shows, if any does."""
    for table in tables:
        with suppress(Fault), closing(table.rows()) as rows:
            head = [[cell.strip() for cell in row] for _, row in islice(rows, 8) if "".join(row).strip()]
            if _is_capture(head):
                return CsvCapture(table, options)
    return None


def _is_capture(head: list[Cells]) -> bool:
    if any(export.moment(row[0]) and _one_value(row) for row in head):
        return True
    stamped = any(export.moment(row[0]) for row in head)
    for cells in filter(None, map(_header, head)):
        own = not _OWN_LABELS.isdisjoint(cells) or export.are_settings(cells)
        if cells[1] == "RelativeTime" or "AA MAC SUM" in cells or (own and stamped):
            return True
    return False


def _header(cells: Cells) -> Cells:
    """The labels of a header row, or none if it is another row."""
    if len(cells) < 2 or cells[0] not in _TIMES:
        return []
    return [_FIRST_TOOL.get(cell, cell) for cell in _trimmed(cells, 0)]


def _one_value(cells: Cells) -> Record | None:
    """A row of the times, a label and a value. A decimal comma splits the value in two."""
    cells = _trimmed(cells, 0)
    at = 3 if len(cells) > 2 and ":" in cells[2] else 2
    if not (at + 1 < len(cells) < at + 4 and numbers.is_number(cells[1]) and _LABEL.fullmatch(cells[at])):
        return None
    return Record(cells[0], cells[2] if at == 3 else "", "", [(cells[at], ".".join(cells[at + 1 :]))])


def _under(header: Cells, cells: Cells) -> Record | None:
    cells = _trimmed(cells, len(header))
    if len(cells) != len(header):
        return None
    times = {label: cell for label, cell in zip(header, cells, strict=True) if label in _TIMES}
    values = [(label, cell) for label, cell in zip(header, cells, strict=True) if label not in _TIMES]
    return Record(f"{times.get('Date', '')} {times.get('Time', '')}".strip(), times.get(_TIMES[-1], ""), "", values)


def _follows(held: Record, record: Record, cells: Cells) -> bool:
    """Whether a row of one value belongs to the record before it."""
    return record.time == held.time and _one_value(cells) is not None


def _trimmed(cells: Cells, least: int) -> Cells:
    """A row without the empty cells that a spreadsheet adds."""
    end = len(cells)
    while end > least and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _numbered(record: Record) -> Iterator[tuple[tuple[str, int], str]]:
    seen: Counter[str] = Counter()
    for label, text in record.values:
        seen[label] += 1
        yield (label, seen[label]), text


def _cell(text: str) -> str:
    value = export.number(text)
    # The monitors' numbers for "no value" are all far beyond any reading.
    return text if value is None else "-" if abs(value) > 32_000 else repr(value)


def _dated(text: str) -> str:
    moment = export.moment(text)
    return moment.isoformat(" ", "milliseconds") if moment else text
