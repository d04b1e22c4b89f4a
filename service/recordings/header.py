"""Finding the header among titles, and the table among the ways to see a file."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice, pairwise, zip_longest

from alarms import Catalogue, units
from service.recordings import labels, numbers
from service.recordings.options import ReadOptions
from service.recordings.table import Cells, Fault, Table

# Rows in which a header is sought, and rows from which a file's habits are learnt.
_TITLE_ROWS = 200
_SAMPLE_ROWS = 2000
_TIME_LIKE = re.compile(r"(?<![\w:])\d+:\d\d|\d[-/.]\d\d?[-/.]\d|\dT\d")


@dataclass(frozen=True, slots=True)
class Header:
    """A table's labels, and its first rows of data as a `sample`, padded to the labels' width.

    `own_rows` are the rows that make up the header, and `start` is the number of the row after them.
    """

    table: Table
    labels: Cells
    own_rows: list[Cells]
    start: int
    sample: list[Cells]
    titles: list[str]
    signs: int
    timed: bool
    evenness: float

    def cells(self, column: int) -> Cells:
        """The sample's cells of a column that hold something."""
        return [row[column] for row in self.sample if row[column].strip()]

    def find(self, wanted: str) -> int | None:
        """The column that a user means by this label or #number."""
        if re.fullmatch(r"#\d{1,6}", wanted) and 0 < int(wanted[1:]) <= len(self.labels):
            return int(wanted[1:]) - 1
        for spelling in (str.strip, labels.plain, lambda label: labels.plain(labels.stem(label))):
            found = [i for i, label in enumerate(self.labels) if spelling(label) == spelling(wanted) != ""]
            if found:
                return found[0]
        return None

    def require(self, wanted: str, flag: str) -> int:
        column = self.find(wanted)
        if column is None:
            raise Fault(f"{flag}: there is no column {wanted!r}; the columns are {self.listing()}")
        return column

    def shown(self, column: int) -> str:
        return self.labels[column][:60] or f"#{column + 1}"

    def listing(self) -> str:
        return ", ".join(map(self.shown, range(min(len(self.labels), 30))))


def is_data(row: Sequence[str]) -> bool:
    """Whether a row has a number or a time in it."""
    return any(numbers.is_number(cell) or _TIME_LIKE.search(cell[:40]) for cell in row) or any(
        re.match(r"\s*[-+]?\d+(?:[.,]\d+)?\s*(?:%|/\d|[ °]\D{1,8}$)", cell[:40]) for cell in row
    )


def find_header(tables: Sequence[Table], catalogue: Catalogue, options: ReadOptions) -> Header:
    """The header that makes the most sense of a file."""
    found, faults = [], []
    for table in tables:
        try:
            with closing(table.rows()) as rows:
                head = [
                    (number, row) for number, row in islice(rows, _TITLE_ROWS + _SAMPLE_ROWS) if "".join(row).strip()
                ]
        except Fault as fault:
            faults.append(fault)
            continue
        header = _best(table, head, catalogue, options)
        if header and (not table.doubtful or header.evenness > 0.8 or len(tables) == 1):
            found.append(header)
    best = max(
        found, key=lambda h: (h.signs + h.timed, len(h.labels) > 1 and h.evenness > 0.5, h.evenness), default=None
    )
    if faults and not (best and best.signs):
        raise faults[0]
    if best is None:
        raise Fault("there are no rows of data; expected a header, then rows with each number in a cell of its own")
    rivals = [each.table.sheet for each in found if each.table.sheet and (each.signs, each.timed) >= (1, best.timed)]
    rivals = [each.table.sheet for each in found if each.table.sheet in rivals and each.timed == best.timed]
    if len(rivals) > 1:
        raise Fault(f"the sheets {', '.join(map(str, rivals))} all hold vital signs; choose one with --sheet NAME")
    if best.table.sheet and len(tables) > 1:
        best.table.notes.append(f"the sheet {best.table.sheet} is read (--sheet names another)")
    return best


def _best(table: Table, head: list[tuple[int, Cells]], catalogue: Catalogue, options: ReadOptions) -> Header | None:
    kinds = [is_data(row) and not (_is_series_header(row) or _is_units(row)) for _, row in head[: _TITLE_ROWS + 20]]
    if True not in kinds:
        return None
    # By: signs and a time; signs; how many rows of its width follow; how early.
    best: tuple[tuple[bool, int, int, int], int, int, Cells, int, bool] | None = None
    for first, after, names in _candidates([row for _, row in head], kinds):
        signs = _signs(names, [row for _, row in head[after : after + 50]], catalogue, options)
        timed = any(
            labels.names_time(name) or labels.time_step(name) or labels.plain(name) in labels.DATE for name in names
        )
        fitting = sum(kinds[i] and _fits(head[i][1], names) for i in range(after, min(after + 20, len(kinds))))
        whole = bool(signs and timed and fitting)
        rank = (whole, -after if whole else signs, signs if whole else fitting, -first if signs else first - 2 * after)
        if best is None or rank > best[0]:
            best = rank, first, after, names, signs, timed
    # Text that names no vital sign, and is narrower than the rows of a file with one value a row, is a title.
    start = next((i for i, data in enumerate(kinds) if data and head[i][1][0][:1] != "#"), kinds.index(True))
    opening = [row for _, row in head[start : start + 20]]
    names_in_cells = any(labels.meaning(cell, catalogue) for row in opening if is_data(row) for cell in row[:20])
    if best is None or (names_in_cells and not best[4] and len(filled(best[3])) < 3):
        first = after = start
        names, signs, timed = [""] * max(map(len, opening)), int(names_in_cells), False
    else:
        _, first, after, names, signs, timed = best
    data = [row for _, row in head[after:]]
    if _has_row_names(names, data):
        names = ["", *names]
    evenness = sum(_fits(row, names) for row in data) / len(data)
    own_rows = [row for _, row in head[first:after]]
    sample = [(row + [""] * len(names))[: len(names)] for row in data if row not in own_rows]
    titles = [" ".join(row).strip() for _, row in head[:first]]
    start = head[after - 1][0] + 1 if after else 0
    return Header(table, names, own_rows, start, sample, titles, signs, timed, evenness)


def _candidates(rows: list[Cells], kinds: list[bool]) -> Iterator[tuple[int, int, Cells]]:
    """Each row of text, alone and with the next, that data soon follows: where it begins and ends, and its labels."""
    for i in range(min(len(kinds), _TITLE_ROWS)):
        if kinds[i]:
            continue
        top = [" ".join(cell.split()).strip("'") for cell in rows[i]]
        top[0] = re.sub(r"^(#|%\s|//)\s*(?=\D)", "", top[0])
        text = next((j for j in range(i + 1, len(kinds)) if kinds[j] or _only_markers(rows[j])), None)
        if text is None or text > i + 3:
            continue
        if text > i + 1:
            names = _joined(top, rows[i + 1])
            # pandas gives the index's name a row of its own.
            yield i, text, names if names[0] or text < i + 3 else [rows[i + 2][0].strip(), *names[1:]]
        if text == i + 1 or not any(map(units.is_unit, rows[i + 1])):
            yield i, text, top


def _is_series_header(row: Cells) -> bool:
    """pandas labels the values of a stacked table 0."""
    return len(row) > 2 and row[-1] == "0" and labels.names_time(row[0]) and not is_data(row[:-1])


def _is_units(row: Cells) -> bool:
    """A row of units may give the interval, as `1.024 sec`, in the place of the time's unit."""
    return not is_data(row[1:]) and any(map(units.is_unit, row[1:])) and bool(labels.time_step(f"time ({row[0]})"))


def _only_markers(row: Cells) -> bool:
    # Percent signs are a row of units, and long dashes a rule under the header.
    return all(numbers.is_marker(cell) and not re.search(r"%|[-=_]{4}", cell) for cell in row)


def _joined(top: Cells, under: Cells) -> Cells:
    """Labels from two rows: names over units, or a merged `ABP` over `Sys`, `Dia` and `Mean`."""
    names, group = [], ""
    for above, cell in zip_longest(top, under, fillvalue=""):
        below = "" if cell.startswith("Unnamed:") else cell.strip().strip("'()[]")
        group = above or (group if below else "")
        names.append(f"{group} ({below})" if group and re.search(r"[\w%]", below) else group or below)
    return names


def _signs(names: Cells, rows: list[Cells], catalogue: Catalogue, options: ReadOptions) -> int:
    """How many of these labels stand for vital signs."""
    mapped = {labels.plain(label) for label in options.columns}
    count = sum(
        bool(labels.meaning(name, catalogue) or labels.pressures(name, catalogue) or labels.plain(name) in mapped)
        for name in names[:500]
    )
    if not count and any(labels.plain(labels.stem(name)) in (*labels.VALUE, "0") for name in names):
        cells = {cell for row in rows for cell in row[:20] if not numbers.is_number(cell)}
        return int(
            any(labels.plain(name) in labels.NAME for name in names)
            or any(labels.meaning(cell, catalogue) for cell in cells)
        )
    return count


def filled(row: Cells) -> Cells:
    return [cell.strip() for cell in row if cell.strip()]


def _fits(row: Cells, names: Cells) -> bool:
    return len(row) == len(names) or (len(row) > len(names) and not "".join(row[len(names) :]).strip())


def _has_row_names(names: Cells, data: list[Cells]) -> bool:
    """R's `write.table` and printed tables number their rows, and give that column no label."""
    if not all(len(row) == len(names) + 1 and row[0].strip().isdecimal() for row in data):
        return False
    counted = [int(row[0][:18]) for row in data]
    rising = all(a < b for a, b in pairwise(counted))
    # Unquoted decimal commas would add a cell too, but hardly to every row, and with times that stay in order.
    second = [numbers.number(row[1], None) for row in data if numbers.is_number(row[1])]
    ordered = sum(a < b for a, b in pairwise(second)) >= 0.8 * (len(second) - 1)
    # With no times to check, decimal commas show in a last cell that is always whole.
    commas = all(cell.strip().isdecimal() for row in data for cell in row) and counted[0] != 1
    return rising and any(row[-1].strip() for row in data) and (ordered if labels.names_time(names[0]) else not commas)
