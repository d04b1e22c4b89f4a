"""The variables that Quietward knows, and the names and codes that they go by."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from importlib.resources import files
from itertools import product
from typing import Any


@dataclass(frozen=True, slots=True)
class Variable:
    """One vital sign. `catalogue.toml` explains the fields."""

    name: str
    unit: str
    range: tuple[float, float]
    label: str = ""
    block: str | None = None
    sensor: str = ""
    margin: float = 1.0
    aliases: tuple[str, ...] = ()
    mdc: tuple[int, ...] = ()
    loinc: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,31}", self.name):
            raise ValueError(f"a name must be a letter and up to 31 letters, digits or _, not {self.name!r}")
        if not self.range[0] < self.range[1]:
            raise ValueError(f"range must be [lowest, highest], not {list(self.range)}")
        if not self.margin > 0:
            raise ValueError(f"margin must be above 0, not {self.margin}")


class Catalogue:
    """Variables in display order.

    >>> STANDARD.find("art.s").name, STANDARD.find("%SpO2").name, STANDARD.find("ST-II")
    ('ABP_S', 'SpO2', None)
    """

    def __init__(self, variables: Iterable[Variable]) -> None:
        self.variables = {variable.name: variable for variable in variables}
        self.blocks: dict[str, list[str]] = {}
        self._spellings: dict[str, Variable] = {}
        for variable in self:
            if variable.block:
                self.blocks.setdefault(variable.block, []).append(variable.name)
            for label in (variable.name, *variable.aliases):
                other = self._spellings.setdefault(_spelling(label), variable)
                if other is not variable:
                    raise ValueError(f"{label!r} would mean both {other.name} and {variable.name}")
        self._exact = {label: variable for variable in self for label in (variable.name, *variable.aliases)}

    def __iter__(self) -> Iterator[Variable]:
        return iter(self.variables.values())

    def __getitem__(self, name: str) -> Variable:
        return self.variables[name]

    def find(self, label: str) -> Variable | None:
        """The variable with this name or alias, or else the one that monitors call so."""
        # Exact spellings come first: Philips's "SpO2 r" is the right hand's saturation, and GE's "SpO2-R" a pulse.
        exact = self._exact.get(label) or self.variables.get(_EXACT_LABELS.get(label, ""))
        named = exact or self.named(label) or self.named(label.removeprefix("VITAL "))
        return named or self.variables.get(_LABELS.get(_unprefixed(label), ""))

    def named(self, label: str) -> Variable | None:
        """The variable with this name or alias."""
        return self.variables.get(label) or self._spellings.get(_spelling(label))

    def with_unit(self, label: str) -> tuple[Variable, str] | None:
        """The variable and unit of a monitor's label that implies a unit other than the catalogue's."""
        name, unit = _LABEL_UNITS.get(_spelling(label), ("", ""))
        return (self.variables[name], unit) if name in self.variables and not self.named(label) else None

    def stand_in(self, label: str) -> Variable | None:
        """The variable for which this label or code is read only if nothing else measures it."""
        return None if self.named(label) else self.variables.get(_STAND_INS.get(_unprefixed(label), ""))

    def require(self, label: str) -> Variable:
        """As `find`, but an unknown label is a ValueError that lists the names."""
        variable = self.find(label)
        if variable is None:
            raise ValueError(f"unknown variable {label[:40]!r}; the variables are {', '.join(self.variables)}")
        return variable


def _spelling(label: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", label).casefold()))


def _unprefixed(label: str) -> str:
    return _spelling(re.sub(r"^(NOM_|MDC_|VITAL\s)", "", label.strip(), flags=re.IGNORECASE))


def line_of(label: str) -> str:
    """What the labels of one line's three pressures have in common.

    >>> line_of("ART(S)"), line_of("ARTm"), line_of("NOM_PRESS_BLD_AORT_DIA")
    ('art', 'art', 'pressbldaort')
    """
    return _PART.sub("", _unprefixed(label))


def _variable(name: str, fields: Mapping[str, Any]) -> Variable:
    frozen: dict[str, Any] = {key: tuple(item) if isinstance(item, list) else item for key, item in fields.items()}
    return Variable(name, **frozen)


_DATA = tomllib.loads(files("alarms").joinpath("catalogue.toml").read_text("utf-8"))
_MONITORS = _DATA.pop("monitors")
_EXACT_LABELS: dict[str, str] = {
    **{label: name for name, labels in _MONITORS["labels"].items() for label in labels},
    **{
        f"{line} {word}": f"{family}_{part}"
        for family, lines in _MONITORS["lines"].items()
        for part, words in _MONITORS["parts"].items()
        for line, word in product(lines, words)
    },
}
_LABELS = {_spelling(label): name for label, name in _EXACT_LABELS.items()}
_LABEL_UNITS = {_spelling(label): tuple(meaning) for label, meaning in _MONITORS["units"].items()}
_STAND_INS = {_spelling(label): name for name, labels in _MONITORS["stand_ins"].items() for label in labels}
_PART = re.compile("|".join(f"{_spelling(word)}$" for words in _MONITORS["parts"].values() for word in words))
STANDARD = Catalogue(_variable(name, fields) for name, fields in _DATA.items())
