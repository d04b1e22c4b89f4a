"""A patient's age, from PID-7 or from an observation."""

import re
from datetime import UTC, datetime
from functools import lru_cache

from service.gateways.hl7.subjects import Group
from service.wire.hl7.message import Segment

_YEAR_MS = 365.25 * 86_400_000
_BIRTH = re.compile(r"(\d{4})-?(\d\d)?-?(\d\d)?", re.ASCII)
# LOINC, SNOMED CT, MDC and Philips MDIL, and the labels that vendors write.
_AGES = frozenset(["30525-0", "21612-7", "29553-5", "424144002", "397669002", "68056", "0001-09d8"])
_AGES |= {"age", "patient age", "mdc_attr_pt_age", "nom_attr_pt_age"}
_YEARS = {
    name: years
    for years, names in (
        (1, "a y yr yrs year years mdc_dim_yr 264512"),
        (1 / 12, "mo mon month months mdc_dim_mon 264480"),
        (7 / 365.25, "wk week weeks mdc_dim_weeks 264448"),
        (1 / 365.25, "d day days mdc_dim_day 264416"),
        (1 / 8766, "h hr hour hours mdc_dim_hr 264384"),
    )
    for name in names.split()
}


def years_of(group: Group, now: int) -> float | None:
    """None if the message gives no age that can be believed."""
    born = _born(group.pid.fields[7]) if group.pid else None
    if born is not None and born <= now + 86_400_000:
        return max(now - born, 0) / _YEAR_MS
    for _, row in group.rows:
        if _is_age(row.fields[3], row.separators) and (years := _observed(row)):
            return years
    return None


@lru_cache(maxsize=16_384)
def _born(text: str) -> int | None:
    if (match := _BIRTH.match(text.lstrip())) is None:
        return None
    year, month, day = (int(part or 1) for part in match.groups())
    try:
        return round(datetime(year, month, day, tzinfo=UTC).timestamp()) * 1000
    except ValueError:
        return None


@lru_cache(maxsize=4096)
def _is_age(code: str, separators: str) -> bool:
    return not _AGES.isdisjoint(part.casefold() for part in Segment("OBX", [code], separators).components(0, 5))


def _observed(row: Segment) -> float | None:
    """Monitors send 0 for an age that nobody has entered."""
    units = [text.casefold() for text in row.components(6, 2) if text] or ["a"]
    years = next((_YEARS[unit] for unit in units if unit in _YEARS), None)
    number = row.text(5) or row.text(5, 2)
    return float(number) * years if years and re.fullmatch(r"\d{1,5}(\.\d{1,9})?", number, re.ASCII) else None
