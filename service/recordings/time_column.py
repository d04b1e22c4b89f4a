"""Which columns hold the time, and the check that none is overlooked."""

import math
import re
from collections import Counter
from itertools import pairwise
from statistics import median

from service.recordings import dates, labels, numbers
from service.recordings.header import Header
from service.recordings.options import ReadOptions
from service.recordings.table import Cells, Fault, quoted

BARE_CLOCK = re.compile(r"^([0-2]?\d)\.?([0-5]\d)\.?([0-5]\d)$")
WITH_UNIT = re.compile(r"\s*([-+\d.,]+)\s*([^\W\d]+)\s*")
_COMPACT_DATE = re.compile(r"(19|2[01])\d\d[01]\d[0-3]\d([0-2]\d[0-5]\d[0-5]\d(\.?\d+)?)?")
# Times, but not those of the measurement.
_OTHER_TIME = re.compile(r"birth|dob|geb|store|entry|entered|regist|updat|insert|modif|remain", re.IGNORECASE)
_ROW_NUMBER = re.compile(r"index|idx|unnamed|sample|seq|row|line|record|frame|count|num|^(no|nr|[inx]|id|)$")
_STATED_SPACING = re.compile(r"(interval|period|sampl|resolution|every)\D{0,20}(\d[\d.,:]*\W*[a-z]*)", re.IGNORECASE)
_ONE_SECOND = re.compile(r"[0:]*1([.,]0+)?\W*(s|sec|seconds?|hz)|00:00:01\W*", re.IGNORECASE)


def choose(header: Header, free: list[int], options: ReadOptions) -> tuple[int, ...]:
    """Of the `free` columns, that of the times, or those of the date and the time of day, or none."""
    kinds = {i: kind_of(header, i, options) for i in free}
    days = [i for i in kinds if kinds[i] == "date" and not _OTHER_TIME.search(header.labels[i])]
    days.sort(key=lambda i: labels.plain(labels.stem(header.labels[i])) not in labels.DATE)

    def with_date(i: int) -> tuple[int, ...]:
        return (days[0], i) if days and kinds.get(i) == "clock" else (i,)

    if options.time_column is not None:
        return with_date(header.require(options.time_column, "--time-column"))
    ranked = []
    for i, kind in kinds.items():
        label, cells = header.labels[i], header.cells(i)
        named = labels.names_time(label) or labels.time_step(label) is not None
        steady = kind != "number" or _is_steady(cells)
        # T is as often a temperature.
        if kind == "number" and not (
            (named and label not in ("T", "S")) or (steady and (named or labels.mentions_time(label)))
        ):
            continue
        if kind and (named or len(set(cells)) > 1 or len(header.sample) == 1 or kind != "date"):
            # The finest wins, as spreadsheets drop the seconds of dates.
            fineness, dated = round(math.log2(len(set(cells)))), len(with_date(i)) == 2 or kind == "stamp"
            ranked.append((not _OTHER_TIME.search(label), steady, fineness, dated, named, -i))
    if ranked:
        return with_date(-max(ranked)[-1])
    return tuple([i for i in kinds if (labels.names_time(header.labels[i]) and not kinds[i]) or i in days][:1])


def refuse_overlooked_time(header: Header, unused: list[int]) -> None:
    """Stop before rows are taken to be 1 s apart, if a title or an unused column suggests that they are not."""
    for title in header.titles:
        if (stated := _STATED_SPACING.search(title)) and not _ONE_SECOND.fullmatch(stated[2]):
            raise Fault(f"there are no times, and a title says {quoted(title)}: give --interval SECONDS")
    suspects = [i for i in unused if _may_be_time(header.labels[i], header.cells(i))]
    if suspects:
        likeliest = max(suspects, key=lambda i: (labels.hints_at_time(header.labels[i]), _is_even(header.cells(i))))
        raise Fault(
            f"no column is labelled as the time, but {header.shown(likeliest)} may be: give "
            f"--time-column '{header.shown(likeliest)}' with --time-unit (ms, s, min or h), "
            "or --interval SECONDS for evenly spaced rows"
        )


def _may_be_time(label: str, cells: Cells) -> bool:
    """Times have a label that hints at it, or go one way, or differ in nearly every row, in whatever order."""
    distinct = len(set(cells))
    if labels.hints_at_time(label):
        return distinct > 1
    if distinct <= 3 or (set(_steps(_numbers(cells))) == {1} and _ROW_NUMBER.search(labels.plain(label))):
        return False
    # Measurements with decimals differ in every row too, but are not evenly spaced.
    whole = all(re.search(r"\d", cell) and not re.fullmatch(r"\s*-?\d*[.,]\d+\S*\s*", cell) for cell in cells)
    return _is_steady(cells) or (distinct >= max(0.95 * len(cells), 10) and (whole or _is_even(cells)))


def kind_of(header: Header, column: int, options: ReadOptions) -> str | None:
    """What most of a column's cells are: number, stamp, date, clock, or None for other text."""
    cells, label = header.cells(column), header.labels[column]
    has_unit = options.time_unit or options.tick_rate or labels.time_unit(label)
    if labels.mentions_time(label) and not has_unit and is_bare_clock(cells):
        return "clock"
    kinds: Counter[str | None] = Counter()
    for cell in cells[:: len(cells) // 40 + 1]:
        if numbers.is_number(without_unit(cell)) and not _COMPACT_DATE.fullmatch(cell.strip()):
            kinds["number"] += 1
            continue
        try:
            found = dates.stamp(cell)
            kinds["clock" if not found.date else "stamp" if found.clock else "date"] += 1
        except ValueError:
            kinds[None] += 1
    if kinds["stamp"]:
        kinds["stamp"] += kinds.pop("date", 0)
    return kinds.most_common(1)[0][0] if kinds else None


def without_unit(cell: str, unit: str | None = None) -> str:
    """A number without the unit of time that follows it."""
    match = WITH_UNIT.fullmatch(cell)
    return match[1] if match and (match[2] == unit if unit is not None else labels.time_unit(match[2])) else cell


def is_bare_clock(cells: Cells) -> bool:
    """Whether these are times of day with no colons: 10.00.59, or 100059 followed by 100100."""
    texts = [cell.strip() for cell in cells if cell.strip()[0].isdigit()]
    found = [match for text in texts if (match := BARE_CLOCK.match(text.zfill(6)))]
    if len(found) < max(len(texts), 2) or any(text.count(".") == 1 for text in texts):
        return False
    turns = [(int(b[3]) - int(a[3])) % 60 for a, b in pairwise(found) if a[2] != b[2]]
    ticks = [int(b[3]) - int(a[3]) for a, b in pairwise(found) if a[2] == b[2] and a[3] != b[3]]
    return bool(ticks) and ("." in texts[0] or (bool(turns) and 0 < median(turns) <= 2 * median(ticks) < 20))


def _numbers(cells: Cells) -> list[float]:
    return [numbers.number(text, None) for text in map(without_unit, cells) if numbers.is_number(text)]


def _steps(values: list[float]) -> list[float]:
    return [b - a for a, b in pairwise(values)]


def _is_steady(cells: Cells) -> bool:
    """Whether numbers go one way, as times do."""
    steps = [step for step in _steps(_numbers(cells)) if step]
    rising = sum(step > 0 for step in steps)
    return len(steps) >= len(cells) / 20 and max(rising, len(steps) - rising) > 0.95 * len(steps)


def _is_even(cells: Cells) -> bool:
    """Whether most numbers are evenly spaced once they are sorted."""
    steps = _steps(sorted(set(_numbers(cells))))
    usual = median(steps or [0])
    return sum(abs(step - usual) <= usual / 20 for step in steps) > 0.7 * len(steps)
