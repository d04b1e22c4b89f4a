"""What a user can say about a file that the file does not say itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from service.wire.errors import UsageError

# In milliseconds.
TIME_UNITS = {"ns": 1e-6, "us": 1e-3, "ms": 1.0, "s": 1e3, "min": 6e4, "h": 3.6e6, "d": 8.64e7}
DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass(frozen=True, slots=True)
class ReadOptions:
    """Each field but `any_column` is the flag of the same name; `service.commands.read_options` describes them.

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
    value_column: str | None = None

    def __post_init__(self) -> None:
        choices = {
            "time_unit": [*TIME_UNITS, "excel"],
            "date_order": ["dmy", "mdy", "ymd"],
            "decimal": [*DECIMAL_MARKS],
        }
        for name, allowed in choices.items():
            if (value := getattr(self, name)) not in (None, *allowed):
                raise UsageError(f"--{name.replace('_', '-')} must be one of {', '.join(allowed)}, not {value!r}")
        for flag, value, least, most in (
            ("tick-rate", self.tick_rate, 1e-6, 1e12),
            ("interval", self.interval, 1e-3, 1e8),
        ):
            if value is not None and not least <= value <= most:
                raise UsageError(f"--{flag} must be from {least:g} to {most:g}, not {value:g}")
        if sum(value is not None for value in (self.time_unit, self.tick_rate, self.interval)) > 1:
            raise UsageError("give only one of --time-unit, --tick-rate and --interval")
