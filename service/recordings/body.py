"""The rows under a header: which are data, and what becomes of the rest."""

from collections import Counter
from collections.abc import Callable, Collection
from contextlib import closing
from itertools import accumulate

from alarms import Catalogue
from service.recordings import labels, numbers
from service.recordings.header import Header, filled, is_data
from service.recordings.long_format import Long, variable_named
from service.recordings.options import ReadOptions
from service.recordings.table import Cells, Fault, Rows, quoted

# A longer run of unreadable rows is no footer.
_FOOTER_ROWS = 12
_WIDEST_COMPARED = 200
# Readings change by this share from one row to the next without having moved.
_SMALL_DISTANCE = 0.1


class Body:
    """One pass over the data rows, each as wide as the header.

    Rows that cannot be read are `doubts`. At the end of a file they are its footer; before more data they are a fault.
    `beyond_limit` names a row's value that is beyond an alarm limit, if any is. No such row is skipped in silence.
    """

    def __init__(
        self,
        header: Header,
        catalogue: Catalogue,
        options: ReadOptions,
        long: Long | None = None,
        beyond_limit: Callable[[Cells], str | None] = lambda _: None,
    ) -> None:
        self._long, self._beyond_limit = long, beyond_limit
        self._header, self._catalogue, self._options = header, catalogue, options
        self._where = {header.require(label, "--where"): text.casefold() for label, text in options.where.items()}
        self._people = [i for i, label in enumerate(header.labels) if labels.plain(label) in labels.PERSON]
        self._people = [i for i in self._people if i not in self._where and not _left_out(header, i, options)]
        self._seen: dict[int, str] = {}
        # The latest cell of each column.
        self._whole: Cells = []
        self.doubts: list[str] = []
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def rows(self) -> Rows:
        header, width, table = self._header, len(self._header.labels), self._header.table
        with closing(table.rows()) as rows:
            for number, row in rows:
                if number < header.start:
                    continue
                if len(row) == width:
                    self._whole = row
                elif self._fits(number, row):
                    row[:] = (row + [""] * width)[:width]
                else:
                    continue
                if self._where and any(row[i].strip().casefold() != text for i, text in self._where.items()):
                    continue
                yield number, row

    def counted_rows(self, values: Collection[int]) -> Rows:
        """The rows of a file with no times, where each takes up an interval: an empty one too, unless at the end."""
        empty, last = 0, None
        for number, row in self.rows():
            if last is not None and number > last + 1 and (len(row) == 1 or self._header.table.sheet):
                self.count("blank lines are skipped (write NA for no reading)", self.place(last + 1))
            last = number
            if not filled(row):
                empty += 1
            elif all(numbers.is_marker(row[i]) for i in values) or not self._is_remark(number, row, values):
                for gap in range(number - empty, number):
                    self.count("empty rows are taken for samples with no reading", self.place(gap))
                    yield gap, [""] * len(row)
                empty = 0
                yield number, row

    def _is_remark(self, number: int, row: Cells, values: Collection[int]) -> bool:
        # A row of messages such as OFF is a sample, as is one of numbers with their units.
        sample = len(filled(row)) > 1 or len(row) == 1 or is_data(row)
        heading = any(labels.meaning(row[i], self._catalogue) for i in values if not numbers.is_number(row[i]))
        own = any(filled(row) == filled(each) for each in self._header.own_rows)
        return (heading or own or not sample or _is_comment(row[0])) and self.is_no_data(number, row, values)

    def accept(self, number: int, row: Cells) -> None:
        """Take a row for data. The caller may leave this out while there is nothing to `watch` and no doubt."""
        if self.doubts:
            raise Fault(f"{self.doubts[0]} (--skip-bad skips such rows)")
        for i in self._people:
            if (person := row[i].strip()) and self._seen.setdefault(i, person) != person:
                label = self._header.shown(i)
                raise Fault(
                    f"{self.place(number)}: {label} changes, and a recording is of one patient: choose one with "
                    f"--where '{label}=...', or give --column '{label}=' if they are the same"
                )

    @property
    def watch(self) -> bool:
        return bool(self._people)

    def is_no_data(self, number: int, row: Cells, values: Collection[int]) -> bool:
        """Whether a row with no time is blank, a repeated header or a remark. Another table's header is a fault."""
        cells = filled(row)
        if not cells or any(cells == filled(own) for own in self._header.own_rows):
            return True
        if not _is_comment(cells[0]) and any(numbers.is_number(row[i]) or numbers.is_pressures(row[i]) for i in values):
            return False
        if len(cells) > 1 and any(labels.meaning(row[i], self._catalogue) for i in values):
            raise Fault(f"{self.place(number)}: a table with other columns begins; give each table a file of its own")
        if not all(map(numbers.is_marker, cells)):
            self.count("rows of text are skipped", f"{self.place(number)}: {quoted(' '.join(cells))}")
        return True

    def doubt(self, number: int, row: Cells, cause: str) -> None:
        """Skip a row that cannot be read, if it may be skipped or turns out to be part of the footer."""
        fault, beyond = f"{self.place(number)}: {cause}", self._beyond_limit(row)
        if self._options.skip_bad:
            self.count("unreadable rows are skipped", fault)
            self.count_alarming(number, beyond)
            return
        self.doubts.append(fault)
        # A footer's row begins with a word, such as "Minimum", and may well hold such a value.
        if beyond and any(map(str.isdigit, filled(row)[0])):
            raise Fault(f"{fault} (--skip-bad skips such rows, although this one has {beyond}, beyond a limit)")
        if len(self.doubts) > _FOOTER_ROWS:
            self.accept(number, [])

    def count_alarming(self, number: int, beyond: str | None) -> None:
        if beyond:
            what = "ALARMS MAY BE MISSING, as skipped rows or cells seem to be beyond a limit"
            self.count(what, f"{self.place(number)}: {beyond}")

    def count(self, what: str, example: str) -> None:
        self._counts[what] += 1
        self._examples.setdefault(what, example)

    def place(self, number: int) -> str:
        return f"{self._header.table.row_word} {number}"

    def notes(self) -> list[str]:
        """What the user should know once the pass is over."""
        notes = [f"{what}: {count:,}, the first at {self._examples[what]}" for what, count in self._counts.items()]
        if self.doubts:
            notes.append(f"rows at the end are skipped: {len(self.doubts)}, the first at {self.doubts[0]}")
        return notes

    def _fits(self, number: int, row: Cells) -> bool:
        """Whether a row can be brought to the header's width with no reading lost or misplaced."""
        if len(row) < len(self._header.labels):
            return bool(filled(row)) and self._fits_though_short(number, row)
        # Among rows of one value each, that of a waveform has a cell for each of its samples.
        name = row[self._long.name].strip() if self._long and not self._options.any_column else ""
        unread = bool(name) and variable_named(name, self._catalogue, self._options) is None
        return unread or self._fits_though_long(number, row)

    def _fits_though_long(self, number: int, row: Cells) -> bool:
        """Words after the last column, such as an alarm's, are left out. A number there may be a decimal comma's."""
        header, width = self._header, len(self._header.labels)
        if not (extra := filled(row[width:])):
            return True
        if row in header.own_rows or _is_comment(row[0]):
            return False
        if not any(map(numbers.is_number, row)):
            self.is_no_data(number, row, range(len(row)))
            return False
        if not numbers.is_number(extra[0]) and self._is_aligned(row):
            self.count("rows have text after their last column, which is left out", self.place(number))
            return True
        cause = "is the separator also the decimal mark, or does the header lack a label?"
        self.doubt(number, row, f"{len(row)} cells under {width} labels; {cause}")
        return False

    def _is_aligned(self, long_row: Cells) -> bool:
        """Whether the first cells of a row with too many are under their own labels."""
        if self._whole:
            return not _has_moved(self._whole, long_row)
        # A shift would have pushed a vital sign's number out of the last column, and needs decimal commas.
        ends_in_number = labels.meaning(self._header.labels[-1], self._catalogue) is not None
        return ends_in_number or numbers.decimal_mark(long_row) == "."

    def _fits_though_short(self, number: int, row: Cells) -> bool:
        header, width = self._header, len(self._header.labels)
        short = "rows are short of cells, taken to be the last ones"
        if header.table.cut_short() and short not in self._counts:
            self.count("rows are skipped, as the file ends in the middle of them", self.place(number))
            return False
        if header.table.sheet is None and any(header.labels[len(row) :]) and any(map(numbers.is_number, row)):
            if _has_moved(row, self._whole):
                cause = f"{len(row)} cells under {width} labels, and the later ones seem to have moved to the left"
                if not self._options.skip_bad:
                    raise Fault(f"{self.place(number)}: {cause}; write empty cells (--skip-bad skips such rows)")
                self.doubt(number, row, cause)
                return False
            self._whole = row + self._whole[len(row) :]
            self.count(short, self.place(number))
        return True


def _has_moved(short: Cells, whole: Cells) -> bool:
    """Whether a short row is far more like the last whole one with cells missing from its middle than from its end.

    >>> _has_moved(["9", "78", "16"], ["8", "97", "78", "16"]), _has_moved(["9", "70", "78"], ["8", "97", "78", "16"])
    (True, False)
    """
    missing = len(whole) - len(short)
    if not 0 < missing < len(whole) <= _WIDEST_COMPARED:
        return False
    # The least distance with so many cells passed over. The first cell is the time.
    least = [0.0] * (missing + 1)
    for i, cell in enumerate(short[1:], 1):
        least = [best + _distance(cell, whole[i + gap]) for gap, best in enumerate(accumulate(least, min))]
    return least[0] > 2 * min(least) + _SMALL_DISTANCE


def _distance(cell: str, other: str) -> float:
    """From 0 for equal numbers to 1. A cell with no number is like any, so that it is no evidence."""
    if not numbers.is_number(cell):
        return 0
    if not numbers.is_number(other):
        return 0.5
    a, b = numbers.number(cell, None), numbers.number(other, None)
    return min(abs(a - b) / max(abs(a), abs(b)), 1) if a != b else 0


def _is_comment(cell: str) -> bool:
    return cell.startswith("#") and (cell == "#" or cell[1] == " " or not numbers.is_marker(cell))


def _left_out(header: Header, column: int, options: ReadOptions) -> bool:
    return any(not name and header.find(label) == column for label, name in options.columns.items())
