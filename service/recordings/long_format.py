"""Files with one value a row, where another column says which variable that is."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from alarms import Catalogue, Variable, units
from service.recordings import labels, numbers
from service.recordings.header import Header
from service.recordings.options import ReadOptions
from service.recordings.table import Cells, Fault

# One column's numbers, by the variable of their rows.
_Numbers = dict[Variable, list[float]]


class Long(NamedTuple):
    """The columns of such a file. The column of values is `guessed` if it was chosen from several by its numbers."""

    name: int
    value: int
    unit: int | None
    guessed: bool = False

    def key(self, row: Cells) -> tuple[str, str]:
        """A row's label and unit."""
        return row[self.name], "" if self.unit is None else row[self.unit].strip()


def variable_named(cell: str, catalogue: Catalogue, options: ReadOptions) -> Variable | None:
    """The variable that a row's label stands for, as `--column` says or else by itself."""
    for label, name in options.columns.items():
        if name and labels.plain(label) == labels.plain(cell):
            return catalogue.find(name) or Variable("other", "", (-1e300, 1e300))
    return found.variable if (found := labels.meaning(cell, catalogue)) else None


def find_long(header: Header, catalogue: Catalogue, options: ReadOptions) -> Long | None:
    """The columns of names, values and units, or None if the file has a column for each variable."""
    spellings = [labels.plain(labels.stem(label)) for label in header.labels]
    time = header.find(options.time_column or "")
    mapped = {header.find(label) for label, name in options.columns.items() if name}
    named, numeric, unit = [], [], None
    for i, (label, spelling) in enumerate(zip(header.labels, spellings, strict=True)):
        distinct = list(dict.fromkeys(header.cells(i)))[:100]
        known = sum(variable_named(cell, catalogue, options) is not None for cell in distinct)
        wordy = not any(map(numbers.is_number, distinct))
        if (known and wordy) or (spelling in labels.NAME and distinct):
            named.append((known, spelling in labels.NAME, -i))
        elif spelling in labels.UNIT or (wordy and distinct and all(map(units.is_unit, distinct))):
            unit = i if unit is None else unit
        elif not wordy and (labels.meaning(label, catalogue) or i in mapped):
            return None
        elif spelling in labels.VALUE or not (wordy or i == time or labels.hints_at_time(label)):
            numeric.append(i)
    if not named:
        return None
    known, name = max(named)[0], -max(named)[-1]
    if options.value_column:
        return Long(name, header.require(options.value_column, "--value-column"), unit)
    # MIMIC has `value` as text beside `valuenum`.
    stated = [i for i in numeric if spellings[i] == "valuenum"] or [i for i in numeric if spellings[i] in labels.VALUE]
    # With no header, names in the first column are those of a table that has a row for each variable.
    if not (stated or (known and numeric and (name or any(header.labels)))):
        return None
    candidates = {i: _numbers(header, name, i, catalogue, options) for i in numeric}
    labelled = {i: candidates[i] for i in stated}
    # A label settles it, unless its column has one number for all variables and another column has readings.
    has_rival = any(_changes(each) and _is_in_range(each) and _is_no_counter(each) for each in candidates.values())
    if labelled and not (has_rival and all(map(_is_constant, labelled.values()))):
        candidates = labelled
        if len(labelled) == 1:
            return Long(name, stated[0], unit)
    return Long(name, _column_of_values(header, candidates), unit, guessed=len(candidates) > 1)


def _numbers(header: Header, name: int, column: int, catalogue: Catalogue, options: ReadOptions) -> _Numbers:
    found: _Numbers = {}
    variables = {cell: variable_named(cell, catalogue, options) for cell in set(header.cells(name))}
    for row in header.sample:
        if (variable := variables.get(row[name])) and numbers.is_number(row[column]):
            found.setdefault(variable, []).append(numbers.number(row[column], None))
    return found


def _column_of_values(header: Header, candidates: dict[int, _Numbers]) -> int:
    """The one column whose numbers behave like readings. Each check drops the columns that fail it, unless all do."""
    checks: list[Callable[[_Numbers], bool]] = [bool, _is_no_counter, _differs_by_variable, _is_in_range, _changes]
    for check in checks:
        candidates = {i: each for i, each in candidates.items() if check(each)} or candidates
    first, *others = candidates
    if others or _is_constant(candidates[first]):
        listing = " or ".join(map(header.shown, candidates))
        raise Fault(
            f"nothing shows for certain that the values are in the column {listing}: "
            f"name theirs, as with --value-column '{header.shown(first)}'"
        )
    return first


def _is_no_counter(column: _Numbers) -> bool:
    """Row numbers and times go one way at every row."""
    steps = [b - a for values in column.values() for a, b in pairwise(values)]
    return not (len(steps) > 2 and (min(steps) > 0 or max(steps) < 0))


def _differs_by_variable(column: _Numbers) -> bool:
    """An instance number or a patient's id is the same in all rows."""
    return len({value for values in column.values() for value in values}) > 1


def _is_constant(column: _Numbers) -> bool:
    """Whether several variables all have one and the same number, which no readings do."""
    return len(column) > 1 and not _differs_by_variable(column)


def _is_in_range(column: _Numbers) -> bool:
    """Whether most are possible readings. Zeros do not count, as flags and unused fields have them too."""
    fits = [value != 0 and each.range[0] <= value <= each.range[1] for each in column for value in column[each]]
    return sum(fits) > len(fits) / 2


def _changes(column: _Numbers) -> bool:
    """A limit or a unit's code is the same in all rows of one variable."""
    return any(len(set(values)) > 1 for values in column.values())
