"""The streams that have been heard, by sender, with the settings that would mend them."""

from collections.abc import Iterable
from statistics import median

from service.gateways.senders import clocks, config_hints
from service.settings import Settings
from service.wire import times
from service.wire.documents import Document


def describe(streams: Iterable[Document], settings: Settings, *, live: bool = True) -> Document:
    """The answer of `GET /v1/senders`, or what `quietward inspect` prints of a capture, which is not `live`."""
    grouped: dict[tuple[str, str, str], list[Document]] = {}
    for stream in streams:
        grouped.setdefault((stream["protocol"], stream["name"], stream["address"]), []).append(stream)
    senders = [_sender(grouped[key], settings, live) for key in sorted(grouped)]
    # A setting may stand only once in a file.
    config: dict[str, str] = {}
    for line in (line for sender in senders for line in sender["config"]):
        config.setdefault(line.partition(" = ")[0], line)
    return {"senders": senders, "config": "".join(f"{line}\n" for line in config.values())}


def _sender(streams: list[Document], settings: Settings, live: bool) -> Document:
    streams = sorted(streams, key=lambda each: [each[name] or "" for name in ("ward", "bed", "patient")])
    latest = max(streams, key=lambda each: each["last_at"])
    dropped = {tuple(row.values()): row for stream in streams for row in stream["dropped"]}.values()
    order = list(settings.site.catalogue.variables)
    by_arrival = settings.is_timed_by_arrival(config_hints.arrival_name(latest))
    faults = sorted({fault for stream in streams for fault in stream["faults"]})
    sender = {
        **{name: latest[name] for name in ("name", "protocol", "address")},
        "messages": sum(stream["messages"] for stream in streams),
        "last_seen_at": times.text(latest["last_at"]),
        "interval_seconds": _seconds(streams, "measured_interval"),
        "clock_seconds": _seconds(streams, "lead"),
        "timed_by_arrival": by_arrival,
        "beds": [
            {
                **{name: stream[name] for name in ("ward", "bed", "patient")},
                "variables": [name for name in order if name in stream["variables"]],
                "clock_seconds": _seconds([stream], "lead"),
            }
            for stream in streams
        ],
        "dropped": sorted(dropped, key=lambda row: (not row["vital"], row["ancillary"], row["code"], row["label"])),
        "faults": faults if by_arrival else [*faults, *clocks.faults(streams, live)],
    }
    return {**sender, "config": config_hints.lines(sender, streams, settings, live)}


def _seconds(streams: list[Document], field: str) -> float | None:
    known = [stream[field] for stream in streams if stream[field] is not None]
    return round(median(known) / 1000, 1) if known else None
