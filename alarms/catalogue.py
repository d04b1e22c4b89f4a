"""The variables that Quietward knows, and the names and codes that they go by."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from importlib.resources import files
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

    def __iter__(self) -> Iterator[Variable]:
        return iter(self.variables.values())

    def __getitem__(self, name: str) -> Variable:
        return self.variables[name]

    def find(self, label: str) -> Variable | None:
        """The variable with this name or alias."""
        return self.variables.get(label) or self._spellings.get(_spelling(label))

    def require(self, label: str) -> Variable:
        """As `find`, but an unknown label is a ValueError that lists the names."""
        variable = self.find(label)
        if variable is None:
            raise ValueError(f"unknown variable {label[:40]!r}; the variables are {', '.join(self.variables)}")
        return variable


def _spelling(label: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", label).casefold()))


def _variable(name: str, fields: Mapping[str, Any]) -> Variable:
    frozen: dict[str, Any] = {key: tuple(item) if isinstance(item, list) else item for key, item in fields.items()}
    return Variable(name, **frozen)


_DATA = tomllib.loads(files("alarms").joinpath("catalogue.toml").read_text("utf-8"))
STANDARD = Catalogue(_variable(name, fields) for name, fields in _DATA.items())
