"""Dates and times of day, as any locale writes them."""

import re
import unicodedata
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from service.recordings.labels import plain

MINUTE, HOUR, DAY = 60_000, 3_600_000, 86_400_000
_EPOCH = datetime(1970, 1, 1)

# Beginnings of month names in English, German, French, Spanish, Italian, Portuguese, Dutch and the Nordic languages.
_MONTHS = [
    "jan ene gen", "feb fev", "mar mrz maer mrt maar", "apr avr abr", "may mai mag mei maj", "jun juin giu",
    "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov", "dec dez dic des",
]  # fmt: skip
# Hours from UTC. CST, IST, BST and others mean different zones in different countries.
_ZONES = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3,
    "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "est": -5, "edt": -4, "mdt": -6, "pdt": -7,
}  # fmt: skip
_CLOCK = re.compile(r"(?<!\d)(\d{1,3}):(\d\d?)(?::(\d\d?)(?:[.,:_](\d+))?|[.,](\d+))?(?![\d:])")
_RESPELLINGS = [
    (re.compile(r"^(\d{4})-?(\d\d)-?(\d\d)[T _-]?(\d\d)(\d\d)(\d\d)(?!\d{4})(?:[.,]?(\d+))?"),
     r"\1-\2-\3 \4:\5:\6.\g<7>0"),
    (re.compile(r"(\d+)\s*[h時时시]\s*(\d+)\s*(?:min|[m分분])\s*(\d+(?:[.,]\d+)?)\s*[s秒초]?"), r"\1:\2:\3"),
    (re.compile(r"(\d\.?,?[ T_]+(?:kl\.?o? )?)(\d\d?)[.-](\d\d)[.-](\d\d)(?![\d:])"), r"\1\2:\3:\4"),
]  # fmt: skip
_MERIDIEM = re.compile(r"(?<![a-z])(?:(a\.? ?m\.?|vorm\.)|p\.? ?m\.?|nachm\.)(?![a-z])|(午前|上午|오전)|午後|下午|오후")
_OFFSET = re.compile(r"\s*(?:utc|gmt)?\s*([-+])(\d\d?)(?::?(\d\d))?(?![\d/.-])")
_SPAN = re.compile(r"P(?:(\d+)D)?T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+\.?\d*)S)?")
_DAYS = re.compile(r"(\d+)\s*(?:days?,?|d|\.)")


class Stamp(NamedTuple):
    """The parts of a time that a cell has.

    `date` is its text, as the order of day and month is a matter for the whole file. `clock` and `offset` are
    milliseconds. `zone` is a name that gives no certain offset. A `short` clock has two parts, read as hh:mm.
    """

    date: str = ""
    clock: int | None = None
    offset: int | None = None
    zone: str = ""
    short: bool = False


def stamp(cell: str) -> Stamp:
    """Raises ValueError.

    >>> stamp("1 Mar 2026, 2:00:01.5 PM +01:00")
    Stamp(date='1 mar 2026', clock=50401500, offset=3600000, zone='', short=False)
    """
    if cell.startswith("P") and (span := _SPAN.fullmatch(cell.strip())):
        parts = zip(span.groups("0"), (DAY, HOUR, MINUTE, 1000), strict=True)
        return Stamp(clock=round(sum(float(part) * size for part, size in parts)))
    text = cell[:100] if cell.isascii() else unicodedata.normalize("NFKC", cell[:100]).replace("\u2212", "-")
    match = _CLOCK.search(text)
    if match is None or text[match.start() - 1 : match.start()] in ("+", "-"):
        for pattern, spelling in _RESPELLINGS:
            text = pattern.sub(spelling, text.strip())
        match = _CLOCK.search(text)
    if match is None:
        day = _trim(text.casefold())
        if not orders(day):
            raise ValueError("is not a time")
        return Stamp(day)
    hours, minutes, seconds, fraction, tenths = match.groups()
    day, days, meridiem, offset, zone = _surroundings(text[: match.start()], text[match.end() :])
    if tenths:
        # Excel shows times that have fractions as mm:ss.0.
        hours, minutes, seconds, fraction = "0", hours, minutes, tenths
    hour = int(hours)
    if meridiem is not None and hour <= 12:
        hour = hour % 12 + meridiem
    if (int(minutes) > 59 and not tenths) or int(seconds or 0) > 60 or (day and (hour > 24 or tenths)):
        raise ValueError("is not a time of day")
    clock = days * DAY + hour * HOUR + int(minutes) * MINUTE + round(float(f"{seconds or 0}.{fraction or 0}") * 1000)
    return Stamp(day, clock, offset, zone, seconds is None and meridiem is None and not day)


@lru_cache(maxsize=64)
def _surroundings(before: str, after: str) -> tuple[str, int, int | None, int | None, str]:
    """From the text around a clock: date, elapsed days, hours for am or pm, offset, and unknown zone."""
    before, after, meridiem, offset = before.casefold(), after.casefold(), None, None
    if found := _MERIDIEM.search(f"{before} {after}"):
        meridiem = 0 if found[1] or found[2] else 12
        before, after = _MERIDIEM.sub(" ", before), _MERIDIEM.sub(" ", after)
    if found := _OFFSET.match(after):
        offset = int(f"{found[1]}1") * (int(found[2]) * HOUR + int(found[3] or 0) * MINUTE)
        after = re.sub(r"[(\[].*|[a-z]+$", "", after[found.end() :])
    zone = ""
    for word in re.findall(r"[a-z]+(?:/[a-z_]+)*", after):
        if word in ("uhr", "h", "hrs") or word in _ZONES or (_month(word) is None and any(map(str.isdigit, before))):
            after = after.replace(word, " ", 1)
            if word in _ZONES:
                offset = _ZONES[word] * HOUR if offset is None else offset
            elif word not in ("uhr", "h", "hrs"):
                zone = word.upper()
    if days := _DAYS.fullmatch(before.strip()):
        return "", int(days[1]), None, None, ""
    day = _trim(f"{before.removesuffix('t')} {after}")
    if (day and not orders(day)) or before.strip() == "-":
        raise ValueError("is not a time" if not any(map(str.isdigit, day)) else "has no valid date")
    return day, 0, meridiem, offset, zone


def _trim(text: str) -> str:
    return text.strip(" \t[]()'\",;:_-=")


def _month(word: str) -> int | None:
    word = plain(word)
    return next((i for i, names in enumerate(_MONTHS, 1) if word.startswith(tuple(names.split()))), None)


@lru_cache(maxsize=256)
def orders(text: str) -> dict[str, int]:
    """The day since 1970 that a date is, in each order that makes it a valid one.

    >>> list(orders("01/03/2026")), list(orders("13/03/2026")), list(orders("2026年3月1日"))
    (['dmy', 'mdy'], ['dmy'], ['any'])
    """
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    numbers = re.findall(r"\d+", text)
    # The last, as a weekday such as "mardi" can look like a month.
    month = next(filter(None, map(_month, reversed(re.findall(r"[^\W\d_]{3,}", text)))), None)
    if month and len(numbers) == 2:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        readings = {"any": (year, str(month), day)}
    elif len(numbers) != 3:
        return {}
    elif len(numbers[0]) == 4:
        readings = {"any": (numbers[0], numbers[1], numbers[2])}
    else:
        first, second, third = numbers
        readings = {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}
    days = {}
    for order, (year, months, day) in readings.items():
        if (len(year) == 2 or 1800 <= int(year) < 3000) and len(day) <= 2 and len(months) <= 2:
            century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
            try:
                days[order] = (date(century + int(year), int(months), int(day)) - _EPOCH.date()).days
            except ValueError:
                continue
    return days


def zone_named(name: str) -> tzinfo:
    """Raises ValueError."""
    if name.casefold() in ("utc", "gmt", "z"):
        return UTC
    try:
        if found := _OFFSET.fullmatch(name.casefold()):
            return timezone(int(f"{found[1]}1") * timedelta(hours=int(found[2]), minutes=int(found[3] or 0)))
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"--time-zone must be a name such as Europe/Berlin, UTC or +01:00, not {name!r}") from None


@lru_cache(maxsize=64)
def offsets(zone: tzinfo, minute: int) -> tuple[int, int]:
    """A zone's offset at a minute of local time, before and after any change of its clocks then.

    The first is larger in a repeated hour, and smaller in a skipped one.
    """
    local = (_EPOCH + timedelta(minutes=minute)).replace(tzinfo=zone)
    first, second = (
        (local.replace(fold=fold).utcoffset() or timedelta()) // timedelta(milliseconds=1) for fold in (0, 1)
    )
    return first, second
