"""A capture played through the gateways, with a census in memory."""

from collections.abc import Sequence
from datetime import UTC
from zoneinfo import ZoneInfo

from alarms import Condition
from service.gateways import vscapture
from service.gateways.devices.reports import Report, reason_to_log_only
from service.gateways.fhir import observations
from service.gateways.fhir import placing as fhir
from service.gateways.hl7 import admissions, ages, alerts, row_alarms
from service.gateways.hl7 import placing as hl7
from service.gateways.hl7.purposes import Purpose, purpose_of
from service.gateways.hl7.subjects import Gateway, Group, Unusable, groups
from service.gateways.identity.beds import Beds
from service.gateways.identity.memory import MemoryCensus, Notice
from service.gateways.inspection.captures import Delivery, Resource
from service.gateways.senders import report
from service.gateways.senders.register import Origin, Place, Register
from service.gateways.sources import Findings
from service.gateways.variable_lookup import Codes
from service.recordings.vscapture import export
from service.settings import Settings
from service.wire.documents import Document
from service.wire.errors import Refusal
from service.wire.hl7 import message
from service.wire.hl7.message import Message

_NOWHERE = Place(None, None, None)
# A file that was saved further than any time zone from its last message says nothing of its senders' clocks.
_FURTHEST_ZONE_MS = 15 * 3_600_000


class DryRun:
    """`ward` is the one that FHIR and VSCapture would be posted to, and `address` is the sender's, if known."""

    def __init__(self, settings: Settings, ward: str, address: str) -> None:
        self._settings, self._ward, self._address = settings, ward, address
        self._census, self._register = MemoryCensus(settings), Register()
        self._beds = beds = Beds(self._census)
        self._vscapture = vscapture.Placer(beds, self._hear)
        self._codes = Codes(settings.site.catalogue, settings.codes)
        self._hl7, self._fhir = hl7.Placer(self._codes, beds, self._hear), fhir.Placer(beds, self._hear)

    async def play(self, deliveries: list[Delivery], saved: int) -> Document:
        """The senders as the service would describe them, with the `patients` at the end and the `notices` so far."""
        stamps = [self._stamp(each) for each in deliveries]
        times = _arrivals(stamps, saved)
        for self._census.time, delivery in zip(times, deliveries, strict=True):
            try:
                await self._deliver(delivery)
            except (Refusal, ValueError) as error:
                protocol = "HL7" if isinstance(delivery, bytes) else fhir.PROTOCOL
                self._hear(Origin(protocol, "unreadable messages", self._address), _NOWHERE, Findings(), str(error))
        streams = [stream.document() for stream in self._register.streams.values()]
        for stream in streams:
            # The service finds VSCapture's zone from the arrivals, which a capture lacks.
            if stream["protocol"] == vscapture.PROTOCOL and not vscapture.zone_of(self._settings, stream["key"], ""):
                stream["lead"] = None
        fresh = any(time for _, time in stamps) and abs(times[-1] - saved) < _FURTHEST_ZONE_MS
        _compare_clocks(streams, saved if fresh else None)
        patients = sorted(self._census.patients.items(), key=lambda each: (each[0][0], each[1] or "", each[0][1]))
        return {
            **report.describe(streams, self._settings, live=False),
            "clocks_compared_with": "the time at which the file was saved" if fresh else "the first sender's",
            "patients": [{"ward": ward, "bed": bed, "patient": patient} for (ward, patient), bed in patients],
            "notices": [notice._asdict() for notice in self._census.notices],
        }

    def _hear(self, origin: Origin, place: Place, found: Findings, fault: str = "") -> None:
        self._register.hear(origin, place, found, self._census.time, fault)

    async def _deliver(self, delivery: Delivery) -> None:
        if isinstance(delivery, bytes):
            await self._dispatch(message.parse(delivery))
        elif isinstance(delivery, Resource):
            await self._fhir.place(await self._beds.ward(self._ward), self._entries(delivery), self._address)
        else:
            await self._vscapture.place(await self._beds.ward(self._ward), delivery, self._address)

    async def _dispatch(self, parsed: Message) -> None:
        gateway, now = Gateway(parsed.header, self._address, self._settings), self._census.time
        clock, origin = gateway.clock(now), hl7.origin_of(gateway, self._address)
        purpose, note = purpose_of(parsed, gateway)
        if purpose is Purpose.ALARM or purpose is Purpose.READINGS:
            for group in groups(parsed):
                try:
                    if purpose is Purpose.ALARM:
                        await self._foresee(list(alerts.reports(group, gateway, self._codes, clock)), group, gateway)
                    else:
                        await self._take_rows(parsed, group, gateway)
                except Unusable as error:
                    self._hl7.pass_over(gateway, self._address, str(error))
        elif purpose is Purpose.ADT:
            time = min(clock.time([gateway.sent]), now)
            try:
                notes = await admissions.Admission(self._beds, parsed, gateway, time).apply()
            except (Unusable, Refusal) as error:
                notes = [str(error)]
            self._hear(origin._replace(name=f"{origin.name} (ADT)"), _NOWHERE, Findings(faults=notes))
        elif note and parsed.header.text(9).upper() != "ACK":
            self._hl7.pass_over(gateway, self._address, note)

    async def _take_rows(self, parsed: Message, group: Group, gateway: Gateway) -> None:
        now = self._census.time
        try:
            observed = await self._hl7.place(group, gateway, gateway.clock(now), self._address)
        except Unusable:
            return  # the sender is listed with the cause
        if observed and observed.placement and (years := ages.years_of(group, now)) is not None:
            await self._census.note_age(observed.claim.ward, observed.placement.patient, years)
        if reports := list(row_alarms.reports(group, gateway, gateway.clock(now))):
            await self._foresee(reports, group, gateway)
        elif not (observed or row_alarms.is_list(parsed.header)):
            self._hl7.pass_over(gateway, self._address, hl7.nothing_read(group))

    async def _foresee(self, reports: list[Report], group: Group, gateway: Gateway) -> None:
        """Note which of a device's own alarms the settings would pass on."""
        origin = hl7.origin_of(gateway, self._address)
        self._hear(origin._replace(name=f"{origin.name} (its own alarms)"), _NOWHERE, Findings())
        claim = await gateway.claim(group, self._beds, self._census.time)
        for each in reports:
            if each.state != "ended" and not reason_to_log_only(each, self._settings):
                patient = await self._beds.find(claim, admits=True)
                notice = Notice(claim.ward, patient or "", Condition.DEVICE_ALARM, each.text)
                self._census.notices += [] if notice in self._census.notices else [notice]

    def _entries(self, resource: Resource) -> list[observations.Entry]:
        most, now = self._settings.max_batch_samples, self._census.time
        return list(observations.entries(resource.body, self._codes, most, now))

    def _stamp(self, delivery: Delivery) -> tuple[str, int | None]:
        """A message's sender, and when it was sent by that sender's clock."""
        try:
            if isinstance(delivery, bytes):
                parsed = message.parse(delivery)
                gateway = Gateway(parsed.header, self._address, self._settings)
                stamps = [gateway.sent, parsed.first("OBR").text(7), parsed.first("OBX").text(14)]
                return gateway.name, gateway.clock(0).time(stamps) or None
            if isinstance(delivery, Resource):
                most = self._settings.max_batch_samples
                newest = max(observations.entries(delivery.body, self._codes, most, 0), key=lambda entry: entry.time)
                return newest.device, newest.time or None
        except (Refusal, ValueError):
            return "", None
        for record in delivery[-1:]:
            if moment := export.moment(record.received) or export.moment(record.time):
                zone = vscapture.zone_of(self._settings, record.device, self._address)
                return record.device, round(moment.replace(tzinfo=ZoneInfo(zone) if zone else UTC).timestamp() * 1000)
        return "", None


def _compare_clocks(streams: list[Document], saved: int | None) -> None:
    """Make each `lead` the lead of its sender's last message over `saved`, or else over the first sender's last."""
    ends: dict[str, int] = {}
    timed = [stream for stream in streams if stream["lead"] is not None]
    for stream in timed:
        ends[stream["name"]] = max(ends.get(stream["name"], 0), stream["last_at"])
    for stream in timed:
        if saved is None and len(ends) == 1:
            stream["lead"] = None
        else:
            stream["lead"] += ends[stream["name"]] - (saved or ends[timed[0]["name"]])


def _arrivals(stamps: Sequence[tuple[str, int | None]], otherwise: int) -> list[int]:
    """When to play each message, from its sender and its own time. With no times at all, they play at `otherwise`.

    They play in the file's order from the first one's time, and time passes as each sender's own clock moves on.

    >>> _arrivals([("a", 7_200_000), ("b", 500), ("a", 7_201_000), ("b", 1500)], otherwise=0)
    [7200000, 7200000, 7201000, 7201000]
    """
    now = next((time for _, time in stamps if time is not None), otherwise)
    leads: dict[str, int] = {}
    times = []
    for sender, time in stamps:
        if time is not None:
            now = max(now, time - leads.setdefault(sender, time - now))
        times.append(now)
    return times
