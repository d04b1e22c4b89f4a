"""The lines of a config file that would mend what a sender's messages lose."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import orjson
from pydantic import BaseModel

from alarms import units
from service.gateways.senders import clocks
from service.gateways.standard_codes import Coding
from service.settings import Settings
from service.wire import code_guess
from service.wire.documents import Document

# The core learns a shorter interval before it could miss a message.
_SLOW_MS, _SLOWEST_MS = 5_000, 86_400_000


class Name(str):
    """A part of a setting's path that a site chooses, such as a sender or a code. It is written in quotes."""

    __slots__ = ()


class Line(NamedTuple):
    """A suggested setting. One that only a person can complete is not `sure`, and is written as a comment."""

    path: tuple[str, ...]
    value: str | int | bool
    remark: str = ""
    sure: bool = True

    def __str__(self) -> str:
        path = ".".join(_toml(part) if isinstance(part, Name) else part for part in self.path)
        return f"{'' if self.sure else '# '}{path} = {_toml(self.value)}{f'  # {self.remark}' if self.remark else ''}"


def lines(sender: Document, streams: list[Document], settings: Settings, live: bool) -> list[str]:
    """TOML for a sender as `report` describes it. What the config has is left out, since a key may stand only once."""
    latest = max(streams, key=lambda each: each["last_at"])
    found = [*_codes(sender, latest, settings), *_interval(sender, latest), *_places(sender, latest)]
    if not sender["timed_by_arrival"]:
        found += _clock(sender, latest, streams, settings, live)
    return [str(line) for line in found if not _is_set(settings, line.path)]


def arrival_name(stream: Document) -> str:
    """The name by which `timed_by_arrival` knows a stream's sender. One with no name goes by its address."""
    unnamed = stream["name"] == stream["protocol"] != "VSCapture"
    return str(stream["address"] if unnamed else stream["name"])


def _is_set(node: Any, path: tuple[str, ...]) -> bool:
    for part in path:
        node = getattr(node, part) if isinstance(node, BaseModel) else (node or {}).get(part)
    return node is not None


def _codes(sender: Document, latest: Document, settings: Settings) -> Iterator[Line]:
    # P1 is an artery at one bed, and a vein at the next.
    by_device = sender["protocol"] == "VSCapture" and latest["key"]
    table = ("vscapture_devices", Name(latest["key"]), "codes") if by_device else ("codes",)
    understood = any(bed["variables"] for bed in sender["beds"])
    wanted = [row for row in sender["dropped"] if row["vital"] or not (understood or row["ancillary"])]
    sharing = Counter((row["system"], row["code"]) for row in sender["dropped"])
    for row in wanted:
        key = f"{row['system']}:{row['code']}" if row["system"] else row["code"]
        if row["label"] and (not row["code"] or ":" in row["code"] or sharing[row["system"], row["code"]] > 1):
            key = row["label"]
        # A standard's code that is not in our tables means something else, however like a vital sign its name is.
        standard = Coding(row["system"], row["code"]).is_standard
        name = row["variable"] or (not standard and code_guess.guess(f"{row['code']} {row['label']}", row["unit"]))
        own_unit = settings.site.catalogue[row["variable"]].unit if row["variable"] else None
        # A site can vouch for a strange unit only where there is hardly another.
        if own_unit is not None and (units.is_unit(row["unit"]) or own_unit not in ("/min", "%")):
            continue
        what = _plain(" in ".join(filter(None, [row["label"] or row["code"], row["unit"]])))
        if name:
            yield Line((*table, Name(key)), name, f"going by its name and unit: {what}")
        else:
            yield Line((*table, Name(key)), "", f"{what}: give its variable, or leave this empty to ignore it", False)


def _interval(sender: Document, latest: Document) -> Iterator[Line]:
    seconds, name = sender["interval_seconds"], Name(latest["key"] or latest["address"] or "*")
    if seconds is None or not _SLOW_MS <= seconds * 1000 <= _SLOWEST_MS or latest["interval"]:
        return
    if sender["protocol"] == "HL7":
        yield Line(_mllp(latest, "interval"), round(seconds))
    elif sender["protocol"] == "FHIR":
        yield Line(("fhir_intervals", name), round(seconds))
    else:
        # VSCapture's CSV files do not name their device.
        remark = "" if latest["key"] else "put its -devid for the star"
        yield Line(("vscapture_devices", name, "interval"), round(seconds), remark, sure=not remark)


def _places(sender: Document, latest: Document) -> Iterator[Line]:
    faults = " ".join(sender["faults"]) if sender["protocol"] == "HL7" else ""
    if "mllp_ward" in faults:
        yield Line(("mllp_ward",), "icu", "the ward that its station shows")
    if "or else a bed" in faults:
        name, remark = latest["address"] or latest["key"], "its bed; one line for each monitor's address"
        yield Line(("mllp_senders", Name(name or "ADDRESS"), "bed"), "1", remark, sure=bool(name))


def _clock(
    sender: Document, latest: Document, streams: list[Document], settings: Settings, live: bool
) -> Iterator[Line]:
    """A zone where that would put the clock right, and for whatever error would remain, timing by arrival."""
    own, seconds, zone_lead = settings.mllp_sender(latest["key"], latest["address"]), sender["clock_seconds"], 0
    if latest["zoneless"] and not (settings.mllp_zone or own.zone):
        path = _mllp(latest, "zone")
        if seconds is not None and (zone := clocks.zone_at(round(seconds * 1000))):
            name, zone_lead = zone
            yield Line(path, name, "better, your city's zone, which follows summer time")
        elif seconds is None and not live:
            yield Line(path, "Europe/Berlin", "its times state no zone, and are taken as UTC", sure=False)
    known = arrival_name(latest)
    path = ("timed_by_arrival", Name(known or "ADDRESS"))
    if any(map(clocks.is_broken, streams)):
        yield Line(path, True, "its clock does not advance", sure=bool(known))
    elif live and any(clocks.is_out(stream, zone_lead) for stream in streams):
        yield Line(path, True, "better, set its clock, as a real delay will no longer show")


def _mllp(latest: Document, setting: str) -> tuple[str, ...]:
    name = latest["key"] or latest["address"]
    return ("mllp_senders", Name(name), setting) if name else (f"mllp_{setting}",)


def _toml(value: str | int | bool) -> str:
    # JSON's values are TOML's too, but for this one character.
    return orjson.dumps(value).decode().replace("\x7f", "\\u007f")


def _plain(text: str) -> str:
    return "".join(filter(str.isprintable, text))
