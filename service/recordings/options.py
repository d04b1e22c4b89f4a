"""What a user can say about a file that the file does not say itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class ReadOptions:
    """Each field but the last is the flag of the same name; `service.commands.reading` describes them.

    With `any_column`, numeric columns that are no vital sign are read too, under their own labels.
    """

    time_column: str | None = None
    time_unit: str | None = None
    tick_rate: float | None = None
    date_order: str | None = None
    time_zone: str | None = None
    interval: float | None = None
    start: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, str] = field(default_factory=dict)
    missing: tuple[str, ...] = ()
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sort: bool = False
    skip_bad: bool = False
    any_column: bool = False
