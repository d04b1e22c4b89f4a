"""The lines of a config file that would mend what a sender's messages lose."""

from collections import Counter
from collections.abc import Iterator

import orjson

from alarms import units
from service.gateways import likeness
from service.settings import Settings
from service.wire.documents import Document

# The core learns a shorter interval before it could miss a message.
_SLOW_MS, _SLOWEST_MS = 5_000, 86_400_000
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


def zone_at(lead: int) -> str | None:
    """A zone in which a clock that is this many milliseconds ahead of UTC would be right.

    >>> zone_at(7_190_000), zone_at(-18_000_000), zone_at(19_800_000), zone_at(360_000)
    ('Etc/GMT-2', 'Etc/GMT+5', 'Asia/Kolkata', None)
    """
    quarters = round(lead / _QUARTER_MS)
    if not quarters or abs(lead - quarters * _QUARTER_MS) > _NEAR_MS:
        return None
    hours, rest = divmod(quarters, 4)
    return f"Etc/GMT{-hours:+d}" if not rest and -12 <= hours <= 14 else _ZONES.get(quarters * 15)


def lines(sender: Document, first: Document, settings: Settings) -> list[str]:
    """TOML for a sender as `report` describes it, and `first` of its streams. What only a person knows is a comment."""
    found = [*_codes(sender, first, settings), *_interval(sender, first)]
    if sender["protocol"] == "HL7":
        found += [*_places(sender, first, settings), *_zone(sender, first, settings)]
    return found


def _codes(sender: Document, first: Document, settings: Settings) -> Iterator[str]:
    # P1 is an artery at one bed, and a vein at the next.
    by_device = sender["protocol"] == "VSCapture" and first["key"]
    table = f"vscapture_devices.{_quoted(first['key'])}.codes" if by_device else "codes"
    understood = any(bed["variables"] for bed in sender["beds"])
    wanted = [row for row in sender["dropped"] if row["vital"] or not (understood or row["ancillary"])]
    sharing = Counter((row["system"], row["code"]) for row in sender["dropped"])
    for row in wanted:
        key = f"{row['system']}:{row['code']}" if row["system"] else row["code"]
        if row["label"] and (not row["code"] or ":" in row["code"] or sharing[row["system"], row["code"]] > 1):
            key = row["label"]
        name = row["variable"] or likeness.guess(f"{row['code']} {row['label']}".strip(), row["unit"])
        own_unit = settings.site.catalogue[row["variable"]].unit if row["variable"] else None
        # A site can vouch for a strange unit only where there is hardly another.
        if own_unit is not None and (units.is_unit(row["unit"]) or own_unit not in ("/min", "%")):
            continue
        what = _plain(" in ".join(filter(None, [row["label"] or row["code"], row["unit"]])))
        if name:
            yield f"{table}.{_quoted(key)} = {_quoted(name)}  # going by its name and unit: {what}"
        else:
            yield f'# {table}.{_quoted(key)} = ""  # {what}: give its variable, or leave this empty to ignore it'


def _interval(sender: Document, first: Document) -> Iterator[str]:
    seconds, key = sender["interval_seconds"], _quoted(first["key"] or first["address"] or "*")
    if seconds is None or not _SLOW_MS <= seconds * 1000 <= _SLOWEST_MS or first["interval"]:
        return
    setting = {"FHIR": f"fhir_intervals.{key}", "VSCapture": f"vscapture_devices.{key}.interval"}
    line = f"{setting.get(sender['protocol']) or _mllp(first, 'interval')} = {round(seconds)}"
    # VSCapture's CSV files do not name their device.
    yield f"# {line}  # put its -devid for the star" if sender["protocol"] == "VSCapture" and not first["key"] else line


def _places(sender: Document, first: Document, settings: Settings) -> Iterator[str]:
    faults = " ".join(sender["faults"])
    if "mllp_ward" in faults:
        yield 'mllp_ward = "icu"  # the ward that its station shows'
    if "or else a bed" in faults:
        name = first["address"] or first["key"]
        line = f'mllp_senders.{_quoted(name or "ADDRESS")}.bed = "1"  # its bed; one line for each monitor\'s address'
        yield line if name else f"# {line}"
    named = {name.casefold() for name in settings.named_wards}
    for ward in dict.fromkeys(bed["ward"] for bed in sender["beds"]):
        if ward and settings.mllp_ward and ward.casefold() not in named:
            yield f"# mllp_wards.{_quoted(ward)} = {_quoted(settings.mllp_ward)}  # unless it has a station of its own"


def _zone(sender: Document, first: Document, settings: Settings) -> Iterator[str]:
    own = settings.mllp_senders.get(first["key"]) or settings.mllp_senders.get(first["address"])
    if not first["zoneless"] or settings.mllp_zone or (own and own.zone):
        return
    if sender["clock_seconds"] is None:
        yield f'# {_mllp(first, "zone")} = "Europe/Berlin"  # its times state no zone, and are taken as UTC'
    elif zone := zone_at(round(sender["clock_seconds"] * 1000)):
        yield f"{_mllp(first, 'zone')} = {_quoted(zone)}  # better, your city's zone, which follows summer time"


def _mllp(first: Document, setting: str) -> str:
    name = first["key"] or first["address"]
    return f"mllp_senders.{_quoted(name)}.{setting}" if name else f"mllp_{setting}"


def _quoted(text: str) -> str:
    # JSON's strings are TOML's too, but for this one character.
    return orjson.dumps(text).decode().replace("\x7f", "\\u007f")


def _plain(text: str) -> str:
    return "".join(filter(str.isprintable, text))
