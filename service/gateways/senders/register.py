"""The senders that have been heard, as `quietward inspect` and `GET /v1/senders` describe them."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple, Protocol, TypeVar

from service.gateways.sources import Findings, Measurement
from service.gateways.variable_lookup import Look, Unmapped
from service.wire.documents import Document

# How long a sender is listed after its last message, and a fault after the last message that had it.
KEPT_MS = 600_000
_MOST_STREAMS = 20_000
_MOST_KINDS, _MOST_FAULTS = 200, 5
_RECENT = 9
# Messages closer together than this are parts of one delivery.
_BURST_MS = 500

Kind = TypeVar("Kind")


class Origin(NamedTuple):
    """A sender. `key` is its name in the settings, and `interval` the milliseconds that are configured for it."""

    protocol: str
    name: str
    address: str = ""
    key: str = ""
    interval: int | None = None


class Place(NamedTuple):
    """Whom a message turned out to be about. What is not known is None."""

    ward: str | None
    bed: str | None
    patient: str | None


class Hear(Protocol):
    """How a gateway tells what it has made of one message's part about one place."""

    def __call__(self, origin: Origin, place: Place, found: Findings, fault: str = "") -> None: ...


@dataclass(slots=True)
class Stream:
    """One sender's messages about one place.

    `leads` has how far its latest times were ahead of their arrival, and `advanced` whether each was later than the
    last of its sensor, which is in `stamps`. `dropped` and `faults` have when each was last seen.
    """

    origin: Origin
    place: Place
    last_at: int
    messages: int = 0
    zoneless: bool = False
    gaps: deque[int] = field(default_factory=lambda: deque(maxlen=_RECENT))
    leads: deque[int] = field(default_factory=lambda: deque(maxlen=_RECENT))
    advanced: deque[bool] = field(default_factory=lambda: deque(maxlen=_RECENT))
    stamps: dict[tuple[str, str, str], int] = field(default_factory=dict)
    variables: set[str] = field(default_factory=set)
    dropped: dict[Unmapped, int] = field(default_factory=dict)
    faults: dict[str, int] = field(default_factory=dict)

    @property
    def interval(self) -> int | None:
        return round(median(self.gaps)) if self.gaps else None

    def note_clock(self, newest: Measurement) -> None:
        """Take the time of a message's newest reading."""
        self.leads.append(newest.time - self.last_at)
        sensor = newest.variable.name, newest.channel.line, newest.port
        if sensor in self.stamps:
            self.advanced.append(newest.time > self.stamps[sensor])
        elif len(self.stamps) >= _MOST_KINDS:
            self.stamps.clear()
        self.stamps[sensor] = newest.time

    def document(self) -> Document:
        """All that is kept in the store. It has no value."""
        return {
            **self.origin._asdict(),
            **self.place._asdict(),
            "messages": self.messages,
            "last_at": self.last_at,
            "measured_interval": self.interval,
            # Delay only ever makes a clock look slower.
            "lead": max(self.leads, default=None),
            # Of two readings a second that are stamped to the second, half advance, and that is enough.
            "broken_clock": self.advanced.count(False) > _RECENT * 2 // 3,
            "zoneless": self.zoneless,
            "variables": sorted(self.variables),
            "dropped": [_dropped(kind) for kind in _recent(self.dropped, self.last_at)],
            "faults": sorted(_recent(self.faults, self.last_at)),
        }


class Register:
    """The streams most recently begun."""

    def __init__(self) -> None:
        self.streams: dict[tuple[Origin, Place], Stream] = {}

    def hear(self, origin: Origin, place: Place, found: Findings, arrival: int, fault: str = "") -> Stream:
        """Note one message's part about one place. `fault` is why it was refused, if it was."""
        stream = self.streams.get((origin, place))
        if stream is None:
            if len(self.streams) >= _MOST_STREAMS:
                del self.streams[next(iter(self.streams))]
            stream = self.streams[origin, place] = Stream(origin, place, arrival)
        newest, variables = None, stream.variables
        for each in found.readings:
            variables.add(each.variable.name)
            # A cuff reading or a value by hand may be hours old, and says nothing of the clock.
            if each.variable.block and not each.by_hand and (newest is None or each.time > newest.time):
                newest = each
        by_hand = newest is None and found.readings and all(each.by_hand for each in found.readings)
        if arrival - stream.last_at >= _BURST_MS and not by_hand:
            stream.gaps.append(arrival - stream.last_at)
        stream.last_at, stream.zoneless = arrival, found.zoneless
        stream.messages += 1
        if newest:
            stream.note_clock(newest)
        if found.unmapped:
            _note(stream.dropped, found.unmapped, arrival, _MOST_KINDS)
        if fault or found.faults:
            _note(stream.faults, [each[:200] for each in (fault, *found.faults) if each], arrival, _MOST_FAULTS)
        return stream


def _note(seen: dict[Kind, int], kinds: Iterable[Kind], now: int, most: int) -> None:
    """Note when these were seen. Beyond `most`, the one that was first seen makes way."""
    for kind in kinds:
        seen[kind] = now
        if len(seen) > most:
            del seen[next(iter(seen))]


def _recent(seen: dict[Kind, int], now: int) -> list[Kind]:
    return [kind for kind, at in seen.items() if now - at <= KEPT_MS]


def _dropped(kind: Unmapped) -> Document:
    described = {name: value for name, value in kind._asdict().items() if name != "look"}
    return {**described, "vital": kind.look is Look.VITAL, "ancillary": kind.look is Look.ANCILLARY}
