"""Logs in which each value follows its own label, as in `04:10:00 SpO2=098% PR=080`."""

import re
from contextlib import closing, suppress
from functools import cached_property
from itertools import islice

from alarms import STANDARD
from service.recordings import labels
from service.recordings.table import Cells, Fault, Rows, Table

_LOG_LEVEL = r"(?:INFO|DEBUG|WARN|WARNING|ERROR)\b"
_WORD = rf"(?![AP]M\b|UTC\b|GMT\b|{_LOG_LEVEL})[^\W\d][\w%./-]*+"
_UNIT = r"(?: ?(?:%|°?[CF]|[br]pm|mmHg|kPa|cmH2O|/min)(?![\w=:]))?"
_CLOCK = r"(?: \d\d?:\d\d[\d:.]*(?: [AP]M)?)?"
_LABEL = rf"(?<![\w.])({_WORD}(?: {_WORD}){{0,3}}(?: ?[(\[][^()\[\]]{{1,12}}[)\]])?)"
_MARKED = re.compile(rf"{_LABEL} *[=:] *+(?!{_WORD} *=)([^\s,;|]*+(?:,\d+\b(?![.:/-]))?{_CLOCK}{_UNIT})")
# With no mark after the label, as in `SpO2 98 PR 80`, only a number or dashes can be told from the next label.
_UNMARKED = re.compile(rf"(?<![\w.])({_WORD})[\s,;|]+([-\d][^\s,;|]*+{_UNIT})")
_OPENING_LINES, _LONGEST_LINE, _MOST_LABELS = 200, 2000, 500


class LabelledTable(Table):
    """A column for each label, after those of whatever stands before a line's first label."""

    def __init__(self, lines: Table, pair: re.Pattern[str]) -> None:
        super().__init__()
        self._lines, self._pair, self.notes = lines, pair, lines.notes

    def rows(self) -> Rows:
        leading, names = self._columns
        yield 0, [*(["time"] if leading == 1 else [""] * leading), *names]
        with closing(self._lines.rows()) as lines:
            for number, (line,) in lines:
                before, values = _split(line, self._pair)
                if not values:
                    before = [line]
                elif self._lines.cut_short():
                    # The last value may have lost its end.
                    values.popitem()
                cells = [*before, *[""] * (leading - len(before)), *(values.get(name, "") for name in names)]
                yield number, cells[: leading + len(names)]

    def progress(self) -> float:
        return self._lines.progress()

    @cached_property
    def _columns(self) -> tuple[int, Cells]:
        """How many cells come before the labels, and the labels. A cuff's may first appear after hours."""
        leading, names = 0, dict[str, str]()
        for _, (line,) in self._lines.rows():
            before, values = _split(line, self._pair)
            leading = max(leading, len(before) if _vital_signs(values) else 0)
            names |= values
            if len(names) > _MOST_LABELS:
                raise Fault(f"the lines have over {_MOST_LABELS} different labels")
        return leading, list(names)


def labelled_tables(lines: Table) -> list[Table]:
    """The table that these lines make, if most of them have a vital sign's label beside its value."""
    with suppress(Fault), closing(lines.rows()) as rows:
        opening = [line for _, (line,) in islice(rows, _OPENING_LINES) if line.strip()]
        # A single unmarked pair is a row of a file with one value a row.
        for pair, least in ((_MARKED, 1), (_UNMARKED, 2)):
            if sum(_vital_signs(_split(line, pair)[1]) >= least for line in opening) > len(opening) / 2:
                return [LabelledTable(lines, pair)]
    return []


def _split(line: str, pair: re.Pattern[str]) -> tuple[Cells, dict[str, str]]:
    """The cells before a line's first label, and its values by label.

    >>> _split("[04:10:00] Heart rate: 72 bpm, Temp: 36,6", _MARKED)
    (['04:10:00'], {'Heart rate': '72 bpm', 'Temp': '36,6'})
    """
    line = line[:_LONGEST_LINE].replace('"', "")
    pairs = list(pair.finditer(line))
    start = re.split(_LOG_LEVEL, line[: pairs[0].start()])[0] if pairs else ""
    # A comma before three digits is that of milliseconds.
    before = re.split(r"[;\t|]|,(?!\d{3}\b(?![.:/-]))", start)
    return [cell for each in before if (cell := each.strip(" []:->"))], {each[1]: each[2] for each in pairs}


def _vital_signs(values: dict[str, str]) -> int:
    return sum(labels.meaning(label, STANDARD) is not None for label in values)
