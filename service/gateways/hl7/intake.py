"""A frame's way into the engine, and back as an ACK."""

import asyncio
import logging
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cache
from time import monotonic

from prometheus_client import Counter

from service.delivery.pcd05 import take_status
from service.engine.actions import Actions
from service.engine.core import Engine
from service.gateways.devices.relay import relay
from service.gateways.devices.reports import Report
from service.gateways.hl7 import acks, admissions, ages, alerts, limits, row_alarms
from service.gateways.hl7.acks import AckResult
from service.gateways.hl7.clock import Clock
from service.gateways.hl7.placing import Observed, Placer, nothing_read
from service.gateways.hl7.purposes import Purpose, purpose_of
from service.gateways.hl7.subjects import Gateway, Group, Unusable, groups
from service.gateways.hl7.unmapped import UnmappedCodes
from service.gateways.identity.beds import Beds
from service.gateways.identity.claims import Claim, Placement
from service.gateways.identity.live import LiveCensus
from service.gateways.senders.live import Senders
from service.gateways.sources import Feed, Feeds, Measurement
from service.gateways.variable_lookup import Codes
from service.store.connection import StoreAway
from service.wire.documents import Document
from service.wire.errors import Refusal
from service.wire.hl7 import message
from service.wire.hl7.message import Message, Segment
from service.wire.hl7.mllp import Damage, Fault
from service.wire.limit_warnings import refuse_impossible

log = logging.getLogger(__name__)

_COMPLAINT_SECONDS = 60
_MOST_LISTS = 1000
_DAMAGE = {
    Damage.OVERSIZED: "the frame is larger than mllp_max_frame_bytes",
    Damage.UNTERMINATED: "the frame has no end: expected the bytes 0x1C 0x0D",
    Damage.UNFRAMED: "the message has no frame: expected the byte 0x0B before it",
}


@dataclass(slots=True)
class Peer:
    """A connection. `latest` is the newest time in its last message, and `listed` has its last lists of alarms."""

    address: str
    latest: int | None = None
    listed: dict[tuple[str, str], list[Report]] = field(default_factory=dict)


@dataclass(slots=True)
class PendingAck:
    """A frame on its way: what has become of it so far, and the `receipts` that its samples await."""

    peer: Peer
    arrival: int
    header: Segment = field(default_factory=lambda: Segment("MSH"))
    result: AckResult = field(default_factory=AckResult)
    receipts: list[tuple["asyncio.Future[Document]", Feed]] = field(default_factory=list)
    has_new_codes: bool = False
    zone: tzinfo | None = None


class Intake:
    """A connection calls `take` for each frame in turn, and meanwhile `answer` in the same order."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._settings = engine, engine.settings
        self._census = LiveCensus(engine)
        self._beds, self._feeds, self.unmapped = Beds(self._census), Feeds(), UnmappedCodes(engine)
        self._codes = Codes(engine.settings.site.catalogue, engine.settings.codes)
        self._placer = Placer(self._codes, self._beds, Senders(engine).hear)
        self._complained: dict[str, float] = {}
        registry = engine.metrics.registry
        answers = Counter("mllp_messages", "HL7 messages, by their ACK.", ["ack"], "quietward", registry=registry)
        self._answers = cache(answers.labels)
        self._faults = Counter(
            "mllp_framing_faults", "Bytes that made no frame.", ["damage"], "quietward", registry=registry
        )

    async def take(self, frame: bytes | Fault, peer: Peer) -> PendingAck | None:
        """Act on a frame, and queue its samples. The result is None if no answer is due."""
        if isinstance(frame, Fault):
            return self._fault(frame, peer)
        taken = PendingAck(peer, self._engine.clock())
        try:
            for parsed in self._parse(frame, taken):
                await self._dispatch(parsed, taken)
        except Exception:
            log.exception("an HL7 message from %s failed", peer.address)
            self._engine.metrics.faults.inc()
            taken.result.fail("R", acks.INTERNAL, "an internal error, which the service has logged")
        return taken

    def _parse(self, frame: bytes, taken: PendingAck) -> list[Message]:
        """The frame's messages, as far as they can be read."""
        messages: list[Message] = []
        try:
            for part in message.split(frame):
                messages.append(message.parse(part))
        except ValueError as error:
            taken.result.fail("R", acks.MALFORMED, str(error))
        taken.header = messages[0].header if messages else message.header_of(frame) or taken.header
        if taken.result.error:
            self._list_as_unread(taken)
        return messages

    def _fault(self, fault: Fault, peer: Peer) -> PendingAck | None:
        """None if the bytes were no message at all, and so no sender is waiting."""
        self._faults.labels(fault.damage).inc()
        taken = PendingAck(peer, self._engine.clock())
        taken.result.fail("R", acks.MALFORMED, _DAMAGE[fault.damage])
        if header := message.header_of(fault.head):
            taken.header = header
        elif fault.damage is not Damage.OVERSIZED:
            self.complain(peer.address, taken.result.text)
            return None
        self._list_as_unread(taken)
        return taken

    def _list_as_unread(self, taken: PendingAck) -> None:
        address = taken.peer.address
        self._placer.pass_over(Gateway(taken.header, address, self._settings), address, taken.result.text)

    async def answer(self, taken: PendingAck) -> bytes | None:
        """The ACK, once the samples are committed. None if the sender wants none."""
        result, level = taken.result, self._settings.mllp_ack[0]
        for pending, feed in taken.receipts:
            with result:
                receipt = await pending
                for rejected in receipt["rejected"]:
                    result.fail("E", Unusable.WRONG, rejected["reason"])
                if not receipt["durable"]:
                    result.hold(level)
            if result.error:
                feed.forget_readings()
        if taken.has_new_codes:
            await self.unmapped.flush()
        self._answers(result.code(level)).inc()
        if result.error:
            self.complain(taken.peer.address, result.text)
        if not acks.wanted(taken.header):
            return None
        return acks.ack(taken.header, result, level, self._engine.clock(), taken.zone)

    def complain(self, address: str, cause: str) -> None:
        """Log once a minute for a sender, as few show their ACKs to anyone and a fault repeats every second."""
        now = monotonic()
        if address not in self._complained or now - self._complained[address] > _COMPLAINT_SECONDS:
            self._complained = {k: at for k, at in self._complained.items() if now - at <= _COMPLAINT_SECONDS}
            self._complained[address] = now
            log.warning("HL7 from %s: %s", address, cause if cause.isprintable() else ascii(cause))

    async def _dispatch(self, parsed: Message, taken: PendingAck) -> None:
        result, address = taken.result, taken.peer.address
        gateway = Gateway(parsed.header, address, self._settings)
        clock, taken.zone = gateway.clock(taken.arrival, taken.peer.latest), gateway.zone
        purpose, note = purpose_of(parsed, gateway)
        if purpose is Purpose.READINGS:
            for group in groups(parsed):
                with result:
                    await self._take_rows(parsed.header, group, gateway, clock, taken)
            return
        if purpose is Purpose.ALARM:
            for group in groups(parsed):
                with result:
                    await self._relay(list(alerts.reports(group, gateway, self._codes, clock)), group, gateway, taken)
        elif purpose is Purpose.ADT:
            time = min(clock.time([gateway.sent]), taken.arrival)
            with result:
                result.notes += await admissions.Admission(self._beds, parsed, gateway, time).apply()
        elif purpose is Purpose.STATUS:
            with result:
                result.notes.append(await take_status(self._engine, parsed))
        elif purpose is Purpose.UNSUPPORTED:
            result.fail("R", acks.UNSUPPORTED, note)
        else:
            result.notes.append(note)
            if purpose is Purpose.DEMO:
                self.complain(address, note)
        if (note or result.error) and parsed.header.text(9).upper() != "ACK":
            self._placer.pass_over(gateway, address, note or result.causes[-1])

    async def _take_rows(
        self, header: Segment, group: Group, gateway: Gateway, clock: Clock, taken: PendingAck
    ) -> None:
        """One patient's part of an ORU^R01: its readings, and any alarms among them."""
        observed = await self._placer.place(group, gateway, clock, taken.peer.address)
        try:
            if observed:
                await self._observe(observed, group, gateway, taken)
        finally:
            # Readings that are refused must not cost the alarm beside them.
            if observed is None or observed.found.has_words:
                await self._take_row_alarms(header, group, gateway, clock, taken, alone=observed is None)

    async def _take_row_alarms(
        self, header: Segment, group: Group, gateway: Gateway, clock: Clock, taken: PendingAck, *, alone: bool
    ) -> None:
        peer, reports = taken.peer, list(row_alarms.reports(group, gateway, clock))
        if row_alarms.is_list(header):
            key = header.fields[10], group.pv1.fields[3] if group.pv1 else ""
            before = peer.listed.pop(key, [])
            if reports and len(peer.listed) < _MOST_LISTS:
                peer.listed[key] = reports
            reports = reports + row_alarms.ended(before, reports, taken.arrival)
        elif alone and not reports:
            taken.result.notes.append(why := nothing_read(group))
            self._placer.pass_over(gateway, peer.address, why)
        try:
            if reports:
                await self._relay(reports, group, gateway, taken)
        except Unusable as error:
            self._placer.pass_over(gateway, peer.address, str(error))
            raise

    async def _observe(self, observed: Observed, group: Group, gateway: Gateway, taken: PendingAck) -> None:
        found, claim, placement = observed
        readings = found.readings
        if found.unmapped:
            self._engine.ward(claim.ward)
            taken.has_new_codes |= self.unmapped.add(claim.ward, gateway.name, found.unmapped)
        taken.result.notes += found.faults
        if found.faults:
            self.complain(taken.peer.address, found.faults[0])
        if found.faults and not any(reading.value is not None for reading in readings):
            taken.result.fail("E", Unusable.WRONG, found.faults[0])
        if count := len(found.unmapped):
            taken.result.notes.append(f"{count} OBX not mapped")
        if readings and not placement:
            taken.result.notes.append("not kept: there is no valid reading, and no such patient in the bed")
        if not (readings and placement):
            return
        taken.peer.latest = claim.time
        if placement.clash:
            taken.result.notes.append(f"watched as {placement.patient}: {placement.clash}")
        await self._submit(claim, placement, readings, gateway, taken)
        if not placement.gone and (years := ages.years_of(group, taken.arrival)) is not None:
            await self._census.note_age(claim.ward, placement.patient, years)

    async def _submit(
        self, claim: Claim, place: Placement, readings: list[Measurement], gateway: Gateway, taken: PendingAck
    ) -> None:
        ward, shared = claim.ward, claim.bed is None or place.shared
        feed = self._feeds.get(ward, claim.bed or "", place.patient if shared else "", gateway.name)
        rows = feed.rows(place.patient, gateway.name, readings, place.since, gateway.interval)
        if not rows:
            return
        try:
            in_trial = self._engine.ward(claim.ward).takes_monitor_limits(taken.arrival)
            if (gateway.adopts_limits or in_trial) and not place.gone:
                await self._adopt_limits(claim, place.patient, readings, taken.result)
            receipt = await self._engine.submit_rows(
                ward, [(place.patient, row) for row in rows], admits=claim.valid and not place.gone
            )
            taken.receipts.append((receipt, feed))
        except (Refusal, StoreAway):
            feed.forget_readings()
            raise

    async def _adopt_limits(self, claim: Claim, patient: str, readings: list[Measurement], result: AckResult) -> None:
        held = self._census.held(claim.ward, patient)
        changes, notes = limits.adopted(readings, (held or self._engine.ward(claim.ward).site.profile()).limits)
        result.notes += notes
        for name, fields in list(changes.items()):
            try:
                refuse_impossible({name: fields}, self._settings.site.catalogue)
            except ValueError as error:
                result.notes.append(f"OBX-7: {error}")
                del changes[name]
        if changes:
            await Actions(self._engine, claim.ward, claim.by).set_limits(patient, changes)

    async def _relay(self, reports: list[Report], group: Group, gateway: Gateway, taken: PendingAck) -> None:
        claim = await gateway.claim(group, self._beds, gateway.clock(taken.arrival).time([gateway.sent]))
        for report in reports:
            entry, durable = await relay(self._engine, self._beds, claim, report)
            if entry["reason"]:
                taken.result.notes.append(f"only logged: {entry['reason']}")
            if not durable:
                taken.result.hold(self._settings.mllp_ack[0])
