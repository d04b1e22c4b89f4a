"""The streams that have been heard, by sender, with the settings that would mend them."""

from collections.abc import Iterable
from statistics import median

from service.gateways.senders import mending
from service.settings import Settings
from service.wire import times
from service.wire.documents import Document


def describe(streams: Iterable[Document], settings: Settings) -> Document:
    """The answer of `GET /v1/senders`, and what `quietward inspect` prints."""
    grouped: dict[tuple[str, str, str], list[Document]] = {}
    for stream in streams:
        grouped.setdefault((stream["protocol"], stream["name"], stream["address"]), []).append(stream)
    senders = [_sender(grouped[key], settings) for key in sorted(grouped)]
    # A setting may stand only once in a file.
    config: dict[str, str] = {}
    for line in (line for sender in senders for line in sender["config"]):
        config.setdefault(line.partition(" = ")[0], line)
    return {"senders": senders, "config": "".join(f"{line}\n" for line in config.values())}


def _sender(streams: list[Document], settings: Settings) -> Document:
    streams = sorted(streams, key=lambda each: [each[name] or "" for name in ("ward", "bed", "patient")])
    latest = max(streams, key=lambda each: each["last_at"])
    dropped = {tuple(row.values()): row for stream in streams for row in stream["dropped"]}.values()
    order = list(settings.site.catalogue.variables)
    sender = {
        **{name: latest[name] for name in ("name", "protocol", "address")},
        "messages": sum(stream["messages"] for stream in streams),
        "last_seen_at": times.text(latest["last_at"]),
        "interval_seconds": _seconds(streams, "measured_interval"),
        "clock_seconds": _seconds(streams, "lead"),
        "beds": [
            {
                **{name: stream[name] for name in ("ward", "bed", "patient")},
                "variables": [name for name in order if name in stream["variables"]],
            }
            for stream in streams
        ],
        "dropped": sorted(dropped, key=lambda row: (not row["vital"], row["ancillary"], row["code"], row["label"])),
        "faults": sorted({fault for stream in streams for fault in stream["faults"]}),
    }
    return {**sender, "config": mending.lines(sender, latest, settings)}


def _seconds(streams: list[Document], field: str) -> float | None:
    known = [stream[field] for stream in streams if stream[field] is not None]
    return round(median(known) / 1000, 1) if known else None
