"""The rows under a header: which are data, and what becomes of the rest."""

from collections import Counter
from collections.abc import Collection
from contextlib import closing
from itertools import accumulate

from alarms import Catalogue
from service.recordings import labels, numbers
from service.recordings.header import Header, is_data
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
    """

    def __init__(self, header: Header, catalogue: Catalogue, options: ReadOptions) -> None:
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
                elif not self._fit(number, row):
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
            if not _filled(row):
                empty += 1
            elif all(numbers.is_marker(row[i]) for i in values) or not self._is_remark(number, row, values):
                for gap in range(number - empty, number):
                    self.count("empty rows are taken for samples with no reading", self.place(gap))
                    yield gap, [""] * len(row)
                empty = 0
                yield number, row

    def _is_remark(self, number: int, row: Cells, values: Collection[int]) -> bool:
        # A row of messages such as OFF is a sample, as is one of numbers with their units.
        sample = len(_filled(row)) > 1 or len(row) == 1 or is_data(row)
        heading = any(labels.meaning(row[i], self._catalogue) for i in values if not numbers.is_number(row[i]))
        own = any(_filled(row) == _filled(each) for each in self._header.own_rows)
        return (heading or own or not sample or _is_comment(row[0])) and self.is_furniture(number, row, values)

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

    def is_furniture(self, number: int, row: Cells, values: Collection[int]) -> bool:
        """Whether a row with no time is blank, a repeated header or a remark. Another table's header is a fault."""
        cells = _filled(row)
        if not cells or any(cells == _filled(own) for own in self._header.own_rows):
            return True
        if not _is_comment(cells[0]) and any(numbers.is_number(row[i]) or numbers.is_pressures(row[i]) for i in values):
            return False
        if len(cells) > 1 and any(labels.meaning(row[i], self._catalogue) for i in values):
            raise Fault(f"{self.place(number)}: a table with other columns begins; give each table a file of its own")
        if not all(map(numbers.is_marker, cells)):
            self.count("rows of text are skipped", f"{self.place(number)}: {quoted(' '.join(cells))}")
        return True

    def doubt(self, number: int, cause: str) -> None:
        if self._options.skip_bad:
            self.count("unreadable rows are skipped", f"{self.place(number)}: {cause}")
            return
        self.doubts.append(f"{self.place(number)}: {cause}")
        if len(self.doubts) > _FOOTER_ROWS:
            self.accept(number, [])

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

    def _fit(self, number: int, row: Cells) -> bool:
        """Bring a row to the header's width, if that loses nothing."""
        header, width = self._header, len(self._header.labels)
        if "".join(row[width:]).strip():
            if row not in header.own_rows and not _is_comment(row[0]):
                cause = f"{len(row)} cells under {width} labels; is the separator also the decimal mark?"
                if any(map(numbers.is_number, row)):
                    self.doubt(number, cause)
                else:
                    self.is_furniture(number, row, range(len(row)))
            return False
        if len(row) < width:
            if not "".join(row).strip():
                return False
            short = "rows are short of cells, taken to be the last ones"
            if header.table.cut_short() and short not in self._counts:
                self.doubt(number, "the file ends in the middle of it")
                return False
            if header.table.sheet is None and any(header.labels[len(row) :]) and any(map(numbers.is_number, row)):
                if _has_moved(row, self._whole):
                    cause = f"{len(row)} cells under {width} labels, and the later ones seem to have moved to the left"
                    if not self._options.skip_bad:
                        raise Fault(f"{self.place(number)}: {cause}; write empty cells (--skip-bad skips such rows)")
                    self.doubt(number, cause)
                    return False
                self._whole = row + self._whole[len(row) :]
                self.count(short, self.place(number))
        row[:] = (row + [""] * width)[:width]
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


def _filled(row: Cells) -> Cells:
    return [cell.strip() for cell in row if cell.strip()]


def _left_out(header: Header, column: int, options: ReadOptions) -> bool:
    return any(not name and header.find(label) == column for label, name in options.columns.items())
