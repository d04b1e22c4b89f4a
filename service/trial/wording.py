"""Figures as people read them, in the terminal and on the page alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo

from alarms.scoring.baselines import MODEL_NAME, MONITOR
from service.wire.documents import Document

NONE = "-"


@dataclass(frozen=True, slots=True)
class Table:
    """The first `labels` columns hold names. Rows with one of the `marked` names there stand out."""

    title: str
    note: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    marked: Sequence[str] = ()
    labels: int = 1

    def stands_out(self, row: Sequence[str]) -> bool:
        return any(cell in self.marked for cell in row[: self.labels])


def system_name(name: str) -> str:
    return MODEL_NAME if name == MONITOR else name


def percent(value: float | None, digits: int = 1) -> str:
    """Only all is 100%.

    >>> percent(1), percent(0.9999), percent(0.5), percent(None)
    ('100%', '99.9%', '50.0%', '-')
    """
    if value is None:
        return NONE
    if 1 - 0.5 / 10 ** (digits + 2) <= value < 1:
        return f"{min(value, 0.999):.1%}"
    return "100%" if value == 1 else f"{value:.{digits}%}"


def number(value: float | None, digits: int = 0) -> str:
    return NONE if value is None else f"{value:.{digits}f}"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent_range(interval: Sequence[float] | None) -> str:
    """
    >>> percent_range((0.29, 0.963))
    '29 to 96%'
    """
    return NONE if interval is None else f"{percent(interval[0], 0).removesuffix('%')} to {percent(interval[1], 0)}"


def with_interval(value: float | None, interval: Sequence[float] | None, digits: int = 0) -> str:
    bounds = f" ({number(interval[0], digits)} to {number(interval[1], digits)})" if interval else ""
    return number(value, digits) + bounds


def rate(figures: Document) -> str:
    """A rate with its interval. A small one keeps a decimal, so that it does not read as none."""
    return with_interval(figures["per_bed_day"], figures["interval"], int(0 < (figures["per_bed_day"] or 0) < 10))


def part(figures: Document) -> str:
    """
    >>> part({"count": 5, "of": 7, "share": 5 / 7, "interval": (0.29, 0.963)})
    '5 of 7 (71%; 29 to 96%)'
    """
    counts = f"{figures['count']:,} of {figures['of']:,}"
    return f"{counts} ({percent(figures['share'], 0)}; {percent_range(figures['interval'])})" if figures["of"] else NONE


def moment(time: float | str, zone: tzinfo) -> str:
    """A time of the findings: local if it has a date, and otherwise the recording's own seconds."""
    if isinstance(time, str):
        return f"{datetime.fromisoformat(time).astimezone(zone):%Y-%m-%d %H:%M:%S %Z}"
    return f"{time:.0f} s"
