"""What is wrong with a sender's clock, in words. This is only shown to admins: no reading depends on it."""

from collections.abc import Iterator

from service.wire.documents import Document

# The alarm core shows `data_delayed` from the same lag.
TOLERATED_MS = 30_000
_QUARTER_MS, _NEAR_MS = 900_000, 240_000
# A zone for each offset, in minutes, that is no whole hour.
_ZONES = {
    210: "Asia/Tehran",
    270: "Asia/Kabul",
    330: "Asia/Kolkata",
    345: "Asia/Kathmandu",
    390: "Asia/Yangon",
    570: "Australia/Darwin",
}
_MOST_NAMED = 5


def zone_at(lead: int) -> tuple[str, int] | None:
    """A zone in which a clock this many milliseconds ahead of UTC would be about right, and that zone's own lead.

    >>> zone_at(7_190_000), zone_at(-18_000_000), zone_at(19_800_000), zone_at(360_000)
    (('Etc/GMT-2', 7200000), ('Etc/GMT+5', -18000000), ('Asia/Kolkata', 19800000), None)
    """
    quarters = round(lead / _QUARTER_MS)
    if not quarters or abs(lead - quarters * _QUARTER_MS) > _NEAR_MS:
        return None
    hours, rest = divmod(quarters, 4)
    name = f"Etc/GMT{-hours:+d}" if not rest and -12 <= hours <= 14 else _ZONES.get(quarters * 15)
    return (name, quarters * _QUARTER_MS) if name else None


def is_broken(stream: Document) -> bool:
    # A stream that an earlier release stored does not say.
    return bool(stream.get("broken_clock"))


def is_out(stream: Document, allowed_for: int = 0) -> bool:
    """Whether a stream's times are over 30 s from their arrival, once a zone's lead is allowed for."""
    return stream["lead"] is not None and abs(stream["lead"] - allowed_for) > TOLERATED_MS


def faults(streams: list[Document], live: bool) -> Iterator[str]:
    """A sentence with its remedy for each kind of fault. Only a `live` sender's lag is known, and not a capture's."""
    beds: dict[str, list[Document]] = {}
    for stream in streams:
        if fault := _fault(stream, live):
            beds.setdefault(fault, []).append(stream)
    for fault, own in list(beds.items())[:_MOST_NAMED]:
        yield f"The clock{_where(own) if len(own) < len(streams) else ''} {fault}"


def _fault(stream: Document, live: bool) -> str | None:
    if is_broken(stream):
        return "stands still, is too coarse or runs backwards. Time this sender by arrival."
    if not (live and is_out(stream)):
        return None
    lead, remedy = stream["lead"], "Set the monitor's clock or zone, or time this sender by arrival."
    if lead > 0:
        return f"is {amount(lead / 1000)} fast. {remedy}"
    return f"is {amount(lead / 1000)} slow, or else the messages are that late. {remedy}"


def _where(streams: list[Document]) -> str:
    names = list(dict.fromkeys(f"bed {each['bed']}" if each["bed"] else each["patient"] or "" for each in streams))
    named = ", ".join(filter(None, names[:_MOST_NAMED])) or "some messages"
    return f" of {named}" + (f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else "")


def amount(seconds: float) -> str:
    """The size of an error.

    >>> amount(-45), amount(420), amount(19_800), amount(-864_000)
    ('45 s', '7 min', '5.5 h', '10 days')
    """
    size = abs(seconds)
    if size >= 2 * 86_400:
        return f"{size / 86_400:,.0f} days"
    return f"{size / 3600:.3g} h" if size >= 3500 else f"{size / 60:.0f} min" if size >= 120 else f"{size:.0f} s"
