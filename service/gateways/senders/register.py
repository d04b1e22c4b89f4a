"""The senders that have been heard, as `quietward inspect` and `GET /v1/senders` describe them."""

from collections import deque
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple, Protocol

from service.gateways.codes import Look, Unmapped
from service.gateways.sources import Findings
from service.wire.documents import Document

_MOST_STREAMS = 20_000
_MOST_KINDS, _MOST_FAULTS = 200, 5
_RECENT = 9
# Messages closer together than this are parts of one delivery.
_BURST_MS = 500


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
    """One sender's messages about one place. `leads` has how far its latest times were ahead of their arrival."""

    origin: Origin
    place: Place
    last_at: int
    messages: int = 0
    zoneless: bool = False
    gaps: deque[int] = field(default_factory=lambda: deque(maxlen=_RECENT))
    leads: deque[int] = field(default_factory=lambda: deque(maxlen=_RECENT))
    variables: set[str] = field(default_factory=set)
    dropped: set[Unmapped] = field(default_factory=set)
    faults: set[str] = field(default_factory=set)

    @property
    def interval(self) -> int | None:
        return round(median(self.gaps)) if self.gaps else None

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
            "zoneless": self.zoneless,
            "variables": sorted(self.variables),
            "dropped": [_dropped(kind) for kind in self.dropped],
            "faults": sorted(self.faults),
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
        if arrival - stream.last_at >= _BURST_MS:
            stream.gaps.append(arrival - stream.last_at)
        stream.last_at, stream.zoneless = arrival, found.zoneless
        stream.messages += 1
        newest = None
        for reading in found.readings:
            stream.variables.add(reading.variable.name)
            # A cuff reading may be hours old, and says nothing of the clock.
            if reading.variable.block and (newest is None or reading.time > newest):
                newest = reading.time
        if newest is not None:
            stream.leads.append(newest - arrival)
        if found.unmapped and len(stream.dropped) < _MOST_KINDS:
            stream.dropped.update(found.unmapped[:_MOST_KINDS])
        for each in (fault, *found.faults) if fault or found.faults else ():
            if each and len(stream.faults) < _MOST_FAULTS:
                stream.faults.add(each[:200])
        return stream


def _dropped(kind: Unmapped) -> Document:
    described = {name: value for name, value in kind._asdict().items() if name != "look"}
    return {**described, "vital": kind.look is Look.VITAL, "ancillary": kind.look is Look.ANCILLARY}
