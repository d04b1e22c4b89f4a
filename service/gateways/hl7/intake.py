"""A frame's way into the engine, and back as an ACK."""

import asyncio
import contextlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC
from time import monotonic
from zoneinfo import ZoneInfo

from prometheus_client import Counter

from alarms import Limits
from service.engine.bed import new_patient
from service.engine.core import Engine
from service.gateways.codes import Codes
from service.gateways.hl7 import acks, admissions, observations
from service.gateways.hl7.acks import Outcome
from service.gateways.hl7.beds import Beds, Claim, Placement
from service.gateways.hl7.clock import Clock, offset_of
from service.gateways.hl7.records import Key, Preview
from service.gateways.hl7.subjects import Gateway, Group, Unusable, groups
from service.gateways.hl7.unmapped import UnmappedCodes
from service.gateways.sources import Feed, Feeds, Reading, as_samples
from service.store.connection import StoreAway
from service.wire.documents import Document, limits_document
from service.wire.errors import Refusal
from service.wire.hl7 import message
from service.wire.hl7.message import Message, Segment
from service.wire.hl7.mllp import Damage, Fault
from service.wire.samples import MAX_AHEAD_MS

log = logging.getLogger(__name__)

# A larger frame is parsed on a thread, so that other beds do not wait for it.
_INLINE_BYTES = 16_384
_MOST_SEGMENTS = 10_000
_COMPLAINT_SECONDS = 60
_DAMAGE = {
    Damage.OVERSIZED: "the frame is larger than mllp_max_frame_bytes",
    Damage.UNTERMINATED: "the frame has no end: expected the bytes 0x1C 0x0D",
    Damage.UNFRAMED: "the message has no frame: expected the byte 0x0B before it",
}


@dataclass(slots=True)
class Peer:
    """A connection. `latest` is the newest time in its last message."""

    address: str
    latest: int | None = None
    preview: Preview | None = None


@dataclass(slots=True)
class Taken:
    """A frame on its way: first its `messages`, and then the `receipts` of their samples."""

    peer: Peer
    arrival: int
    messages: list[Message] = field(default_factory=list)
    header: Segment = field(default_factory=lambda: Segment("MSH"))
    outcome: Outcome = field(default_factory=Outcome)
    receipts: list[tuple["asyncio.Future[Document]", Feed]] = field(default_factory=list)
    has_new_codes: bool = False


class Intake:
    """A connection calls `read`, then `take` for each frame in turn, and meanwhile `answer` in the same order."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._settings = engine, engine.settings
        self._codes = Codes(engine.settings.site.catalogue, engine.settings.codes)
        self._beds, self._feeds, self.unmapped = Beds(engine), Feeds(), UnmappedCodes(engine)
        self._complained: dict[str, float] = {}
        registry = engine.metrics.registry
        self._answers = Counter("mllp_messages", "HL7 messages, by their ACK.", ["ack"], "quietward", registry=registry)
        self._faults = Counter(
            "mllp_framing_faults", "Bytes that made no frame.", ["damage"], "quietward", registry=registry
        )

    async def read(self, found: list[bytes | Fault], peer: Peer) -> list[Taken]:
        """Parse what has arrived together, and look up its beds."""
        frames = []
        for each in found:
            if taken := self._fault(each, peer) if isinstance(each, Fault) else await self._parse(each, peer):
                frames.append(taken)
            # Parsing would otherwise give no other connection a turn.
            await asyncio.sleep(0)
        wanted = {key for taken in frames for key in self._keys(taken)} if len(frames) > 1 else set()
        peer.preview = await self._beds.records.preview(wanted) if wanted else None
        return frames

    async def take(self, taken: Taken) -> None:
        """Act on a frame, and queue its samples."""
        messages, taken.messages = taken.messages, []
        try:
            for parsed in messages:
                await self._dispatch(parsed, taken)
        except Exception:
            self._fail(taken)

    async def _parse(self, frame: bytes, peer: Peer) -> Taken:
        taken, large = Taken(peer, self._engine.clock()), len(frame) > _INLINE_BYTES
        try:
            for part in message.split(frame):
                taken.messages.append(await asyncio.to_thread(message.parse, part) if large else message.parse(part))
                taken.header = taken.messages[0].header
        except ValueError as error:
            taken.outcome.fail("R", acks.MALFORMED, str(error))
        except Exception:
            self._fail(taken)
        if sum(len(each.segments) + 1 for each in taken.messages) > _MOST_SEGMENTS:
            taken.messages = []
            taken.outcome.fail("R", acks.MALFORMED, f"expected at most {_MOST_SEGMENTS} segments in a frame")
        return taken

    def _fail(self, taken: Taken) -> None:
        log.exception("an HL7 message from %s failed", taken.peer.address)
        self._engine.metrics.faults.inc()
        taken.outcome.fail("R", acks.INTERNAL, "an internal error, which the service has logged")

    def _keys(self, taken: Taken) -> Iterator[Key]:
        for parsed in taken.messages:
            gateway = Gateway(parsed.header, taken.peer.address, self._settings)
            for group in groups(parsed):
                with contextlib.suppress(Unusable):
                    ward, bed, patient, _ = gateway.subject(group)
                    if ward and group.rows:
                        yield ward, bed, patient

    def _fault(self, fault: Fault, peer: Peer) -> Taken | None:
        """None if the bytes were no message at all, and so no sender is waiting."""
        self._faults.labels(fault.damage).inc()
        taken = Taken(peer, self._engine.clock())
        taken.outcome.fail("R", acks.MALFORMED, _DAMAGE[fault.damage])
        try:
            taken.header = message.parse(message.split(fault.head)[0]).header
        except ValueError:
            if fault.damage is not Damage.OVERSIZED:
                self.complain(peer.address, taken.outcome.text)
                return None
        return taken

    async def answer(self, taken: Taken) -> bytes | None:
        """The ACK, once the samples are committed. None if the sender wants none."""
        outcome, level = taken.outcome, self._settings.mllp_ack[0]
        for pending, feed in taken.receipts:
            try:
                receipt = await pending
                for rejected in receipt["rejected"]:
                    outcome.fail("E", Unusable.WRONG, rejected["reason"])
                if not receipt["durable"]:
                    # An error would make many senders repeat this one message, and their patients go unwatched.
                    outcome.notes.insert(0, "watched, but held in memory only, as the store is away")
                    if level == "C":
                        outcome.fail("E", acks.INTERNAL, outcome.notes[0])
            except (Refusal, StoreAway) as error:
                outcome.refuse(error)
            if outcome.error:
                feed.forget_readings()
        if taken.has_new_codes:
            await self.unmapped.flush()
        self._answers.labels(level + outcome.verdict).inc()
        if outcome.error:
            self.complain(taken.peer.address, outcome.text)
        return acks.ack(taken.header, outcome, level, self._engine.clock()) if acks.wanted(taken.header) else None

    def complain(self, address: str, cause: str) -> None:
        """Log once a minute for a sender, as few show their ACKs to anyone and a fault repeats every second."""
        now = monotonic()
        if address not in self._complained or now - self._complained[address] > _COMPLAINT_SECONDS:
            self._complained = {k: at for k, at in self._complained.items() if now - at <= _COMPLAINT_SECONDS}
            self._complained[address] = now
            log.warning("HL7 from %s: %s", address, cause if cause.isprintable() else ascii(cause))

    async def _dispatch(self, parsed: Message, taken: Taken) -> None:
        header, outcome, arrival = parsed.header, taken.outcome, taken.arrival
        kind, event = (text.upper() for text in header.components(9, 2))
        event = event or parsed.first("EVN").text(1).upper()
        gateway = Gateway(header, taken.peer.address, self._settings)
        zone = ZoneInfo(gateway.zone) if gateway.zone else offset_of(header.text(7)) or UTC
        clock = Clock(zone, arrival, taken.peer.latest)
        if kind not in ("ORU", "ADT", "ACK"):
            outcome.fail("R", acks.UNSUPPORTED, f"MSH-9: expected ORU or ADT, not {kind[:20]!r}")
        elif header.text(11).upper() in ("D", "T"):
            outcome.notes.append("ignored: MSH-11 marks this as demo or training data")
            self.complain(taken.peer.address, outcome.notes[-1])
        elif kind == "ORU" and event in ("R01", ""):
            for group in groups(parsed):
                try:
                    await self._observe(group, header.text(7), gateway, clock, taken)
                except (Unusable, Refusal, StoreAway) as error:
                    outcome.refuse(error)
        elif kind == "ADT" and event in admissions.EVENTS:
            time = min(clock.time([header.text(7)]), arrival)
            try:
                await admissions.Admission(self._beds, parsed, event, gateway, time).apply()
            except (Unusable, Refusal, StoreAway) as error:
                outcome.refuse(error)
        else:
            # Monitors send their own alarms and much else on the same connection, and may stop if that is refused.
            outcome.notes.append(f"ignored: {kind} {event[:20]} is not used")

    async def _observe(self, group: Group, sent: str, gateway: Gateway, clock: Clock, taken: Taken) -> None:
        found = observations.read_rows(group.rows, sent, self._codes, clock)
        if not (found.readings or found.unmapped):
            return
        ward, bed, patient, marks = gateway.subject(group)
        if ward is None:
            raise Unusable("PV1-3: expected a unit, as no mllp_ward is set", Unusable.MISSING)
        if found.unmapped:
            self._engine.ward(ward)
            taken.has_new_codes |= self.unmapped.add(ward, gateway.name, found.unmapped)
        taken.outcome.notes += found.faults
        if found.faults:
            self.complain(taken.peer.address, found.faults[0])
        if not any(reading.value is not None for reading in found.readings) and found.faults:
            taken.outcome.fail("E", Unusable.WRONG, found.faults[0])
        if count := len(found.unmapped):
            taken.outcome.notes.append(f"{count} OBX not mapped")
        if not found.readings:
            return
        if not (patient or bed):
            raise Unusable("PID-3: expected a patient, or else a bed in PV1-3", Unusable.MISSING)

        readings = _possible(found.readings, clock.arrival, taken.outcome)
        if not readings:
            return
        newest = taken.peer.latest = max(reading.time for reading in readings)
        # A cuff reading may be hours old, and says nothing of when its message was true.
        newest = max((each.time for each in readings if each.variable.block), default=None) or max(
            newest, min(clock.time([sent]), clock.arrival)
        )
        placement = await self._beds.place(
            Claim(ward, bed, patient, marks, newest, gateway.name), None, taken.peer.preview
        )
        await self._submit(ward, bed, placement, readings, gateway, taken)

    async def _submit(
        self, ward: str, bed: str | None, place: Placement, readings: list[Reading], gateway: Gateway, taken: Taken
    ) -> None:
        shared = bed is None or place.shared
        feed = self._feeds.get(ward, bed or "", place.patient if shared else "")
        newest = max(reading.time for reading in readings)
        readings = [
            reading
            for reading in feed.without_repeats(feed.choose(place.patient, readings))
            # A monitor may go on repeating the last patient's cuff reading or temperature.
            if reading.time >= place.since or (reading.variable.block and reading.time == newest)
        ]
        if not readings:
            return
        try:
            if gateway.adopts_limits and not place.gone:
                await self._adopt_limits(ward, place, readings, gateway, taken.outcome)
            taken.receipts.append((await self._engine.submit(ward, as_samples(place.patient, readings)), feed))
        except (Refusal, StoreAway):
            feed.forget_readings()
            raise
        if place.gone:
            # The samples belong in the history, but they have admitted the patient again.
            with contextlib.suppress(StoreAway):
                await self._beds.discharge(ward, place.patient, gateway.name)

    async def _adopt_limits(
        self, ward: str, place: Placement, readings: list[Reading], gateway: Gateway, outcome: Outcome
    ) -> None:
        site = self._settings.site
        held = place.entry["limits"] if place.entry else limits_document(new_patient(place.patient, site))
        changes = {}
        for reading in readings:
            name, (low, high) = reading.variable.name, reading.limits
            given = {side: limit for side, limit in (("low", low), ("high", high)) if limit is not None}
            current = Limits(**held.get(name, {}))
            try:
                # From zero up is the range of a display or a sensor. As a limit it would never ring.
                if low is not None and low <= 0 and (current.low or 0) > 0:
                    raise ValueError("expected a low limit above 0")
                if current.changed(given, reading.variable) != current:
                    changes[name] = given
            except ValueError as error:
                outcome.notes.append(f"OBX-7 of {name} is not adopted: {error}")
        if changes:
            await self._beds.staff(ward, gateway.name).set_limits(place.patient, changes)


def _possible(readings: list[Reading], now: int, outcome: Outcome) -> list[Reading]:
    """Those whose time the engine would take. The others must not change a bed's patient either."""
    possible = [reading for reading in readings if 0 <= reading.time <= now + MAX_AHEAD_MS]
    if len(possible) < len(readings):
        ahead = (max(reading.time for reading in readings) - now) // 1000
        cause = f"{ahead} s ahead of the server" if ahead * 1000 >= MAX_AHEAD_MS else "before 1970"
        outcome.fail("E", Unusable.WRONG, f"time: {cause}; check the sender's clock, and mllp_zone")
    return possible
