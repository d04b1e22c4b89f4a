"""Numbers as any locale writes them, and the marks that stand in their place."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

from alarms import Variable, units
from service.recordings.labels import plain

_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u066b": ".", "\u066c": "'", "\u2019": "'"})
_GROUPED = r"\d{1,3}(?:,\d{3})+(?:\.\d*)?|\d{1,3}(?:\.\d{3})+(?:,\d*)?"
_EXPONENT = r"(?:[eE](?:-\d{1,3}|\+?0?\d\d?))"
_NUMBER = rf"[-+]?(?:\d{{1,3}}(?:[ ']\d{{3}})+(?:[.,]\d*)?|{_GROUPED}|\d+(?:[.,]\d*)?|[.,]\d+){_EXPONENT}?"
_WHOLE_CELL = re.compile(_NUMBER)
_ANNOTATED = re.compile(rf"([<>≤≥*!?~↑↓]*)\s*({_NUMBER})(?![\d.,])\s*([^\d\s].*?|1/min)?\s*([*!?↑↓]*)")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PRESSURES = re.compile(r"([^/()]+)/([^/()]+)(?:\(([^/()]*)\)|/([^/()]+))?[^\d/]*")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z¡/0]+[!?]|Err:\d{3}")
_MARKERS = frozenset({"", "na", "nan", "null", "none", "nil", "nd", "nv", "missing", "inf", "x", "xx", "xxx"})
# Distinct cells to remember for a column. Monitors write few, and other data must not fill memory.
_REMEMBERED = 4096
# No label holds this, as it is stripped from text.
SENSOR_MARK = "\x1a"


def bare(cell: str) -> str:
    """A cell without the wrapping that keeps a spreadsheet from changing it."""
    return unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip().removeprefix("=").strip("'\" \u200e\u200f")


@lru_cache(maxsize=_REMEMBERED)
def is_number(cell: str) -> bool:
    return len(cell) < 64 and _WHOLE_CELL.fullmatch(bare(cell)) is not None


def is_marker(cell: str) -> bool:
    """Whether this is a usual way to write "no value"."""
    return plain(cell) in _MARKERS or _SPREADSHEET_ERROR.fullmatch(cell.strip()) is not None


def is_pressures(cell: str) -> bool:
    match = _PRESSURES.fullmatch(cell[:64])
    return match is not None and is_number(match[1]) and is_number(match[2].split()[0] if match[2].strip() else "")


@lru_cache(maxsize=_REMEMBERED)
def number(cell: str, decimal: str | None) -> float:
    """Raises ValueError. Only for cells like 1,024 is `decimal` needed; there None takes their mark for decimal.

    >>> number("1.234,5", None), number("1 234.5", None), number("1,024", "."), number("1,024", ",")
    (1234.5, 1234.5, 1024.0, 1.024)
    """
    if not is_number(cell):
        raise ValueError("is not a number")
    text = bare(cell).replace(" ", "").replace("'", "")
    mark = _decimal_mark(text) or decimal or ("," if "," in text else ".")
    return float(text.replace("," if mark == "." else ".", "").replace(",", "."))


def first_number(cell: str) -> float | None:
    """The number that a cell begins with, whatever follows it.

    >>> first_number("076% LOW"), first_number("off")
    (76.0, None)
    """
    match = re.match(r"\W*?(-?\d{1,9}(?:[.,]\d{1,9})?)", cell)
    return float(match[1].replace(",", ".")) if match else None


def is_ambiguous(cell: str) -> bool:
    """Whether its mark could be decimal or group thousands."""
    return _EITHER.fullmatch(bare(cell)) is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that these cells show to be decimal, if they show just one."""
    marks = {_decimal_mark(bare(cell)) for cell in set(cells) if is_number(cell)} - {None}
    return marks.pop() if len(marks) == 1 else None


def _decimal_mark(text: str) -> str | None:
    marks = [character for character in text if character in ".,"]
    if not marks or _EITHER.fullmatch(text):
        return None
    if len(marks) > 1 and len(set(marks)) == 1:
        return "." if marks[0] == "," else ","
    return marks[-1]


class Blank(ValueError):
    """A cell of white space, which is as if it were empty."""


class CellParser(dict[str, float | None]):
    """One variable's cells as values in its unit: `readings[cell]`. An unreadable cell is a ValueError.

    `variable` is None for a column that is no vital sign. `part` picks 0, 1 or 2 of `120/80 (93)`. `odd` counts the
    cells that the user should hear of, by (text, what was made of it). `sensor` names a variable's further sensor.
    """

    def __init__(self, name: str, variable: Variable | None, missing: Iterable[str], part: int | None = None) -> None:
        self.name, self.variable, self._part = name, variable, part
        self.conversion = units.Conversion(1.0)
        self.sensor: str | None = None
        self.decimal: str | None = None
        self.odd: Counter[tuple[str, str]] = Counter()
        self._missing = {text.strip().casefold() for text in missing}
        self._missing_numbers = {number(text, None) for text in self._missing if is_number(text)}

    @property
    def key(self) -> str:
        """What its values go by on their way through the reader."""
        return f"{self.name}{SENSOR_MARK}{self.sensor}" if self.sensor else self.name

    def __missing__(self, cell: str) -> float | None:
        text = bare(cell)
        if self._part is not None and (parts := _PRESSURES.fullmatch(text[:64])):
            text = (parts[1], parts[2], parts[3] or parts[4] or "")[self._part].strip()
        elif self._part is not None and is_number(text.strip("()")):
            # Monitors show only the mean while a pressure has no pulse.
            text = text.strip("()") if self._part == 2 else ""
        if not text:
            raise Blank
        if text.casefold() in self._missing or is_marker(text):
            value = None
        elif is_number(text):
            value = self._value(text, self.conversion)
        else:
            return self._annotated(text)
        if len(self) >= _REMEMBERED:
            self.clear()
        self[cell] = value
        return value

    def _value(self, text: str, conversion: units.Conversion) -> float | None:
        if self.variable is None and self.decimal is None and "," in text and is_ambiguous(text):
            raise ValueError("may have a decimal comma or thousands: give --decimal comma or --decimal point")
        value = number(text, self.decimal)
        return None if value in self._missing_numbers else conversion(value) + 0.0

    def _annotated(self, text: str) -> float | None:
        match = _ANNOTATED.fullmatch(text[:64])
        if match is None:
            # "SpO2 sensor off" is a message, but "about 72" and "Dec-05" were readings.
            if re.search(r"(?<![^\W\d])\d", text):
                raise ValueError("is not a number")
            self._count(text, "no reading")
            return None
        before, digits, unit, after = match.groups("")
        if not unit.strip("*!?↑↓"):
            unit, after = "", unit + after
        conversion = self.conversion
        if unit and self.variable:
            if not units.is_unit(unit):
                raise ValueError("is not a number")
            try:
                conversion = units.conversion(unit, self.variable)
            except ValueError:
                raise ValueError(f"is not in a unit of {self.name}") from None
        elif unit and not units.is_unit(unit):
            raise ValueError("is not a number")
        if "?" in before + after:
            self._count(text, "no reading")
            return None
        if before or after:
            self._count(text, "the number alone")
        return self._value(digits, conversion)

    def _count(self, text: str, outcome: str) -> None:
        like = (key for key in self.odd if key[1] == outcome)
        self.odd[(text, outcome) if len(self.odd) < 50 else next(like, (text, outcome))] += 1
