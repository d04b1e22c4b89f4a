"""VSCapture's HTTP export: its records as the core's rows, and their way into the engine."""

import contextlib
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from alarms import units
from service.engine.core import Engine
from service.gateways.batch import Batch, shows_patient
from service.gateways.identity.beds import Beds
from service.gateways.identity.claims import Claim
from service.gateways.identity.live import LiveCensus
from service.gateways.senders.live import Senders
from service.gateways.senders.register import Hear, Origin, Place
from service.gateways.sources import Feeds, Findings, Measurement
from service.gateways.standard_codes import Coding
from service.gateways.variable_lookup import Channel, Codes
from service.recordings.vscapture import export
from service.recordings.vscapture.export import Record
from service.settings import Settings
from service.settings.gateways import Device
from service.wire.documents import Document
from service.wire.errors import Refusal, UsageError
from service.wire.samples import check_identifier

PROTOCOL = "VSCapture"
_USUAL = Device()
# Nearly all zones differ from UTC by half hours, and by 14 hours at most. The rest is the clock's own error.
_HALF_HOUR_MS, _FURTHEST_MS = 1_800_000, 14 * 3_600_000
_SAME_OFFSET_MS = 600_000
_MOST_DEVICES = 50_000
_FAHRENHEIT = Coding("", "F")


class Placer:
    """Turns records into rows. The service and `inspect` share this."""

    def __init__(self, beds: Beds, hear: Hear) -> None:
        self._beds, self._hear, self._settings = beds, hear, beds.census.settings
        self._codes, self._feeds = device_codes(self._settings), Feeds()
        self._offsets: dict[Origin, int] = {}
        # Each sender's last record, or None once its `Timestamp` has gone wrong.
        self._latest: dict[Origin, Record | None] = {}

    async def place(
        self, ward: str, records: list[Record], address: str, bed: str | None = None, patient: str | None = None
    ) -> tuple[Batch, list[str]]:
        """The rows, and the labels that reached no variable. `bed` and `patient` are from the URL."""
        batch, unmapped, devices = Batch(), [], self._settings.vscapture_devices
        by_device: dict[str, list[Record]] = {}
        for record in records:
            by_device.setdefault(record.device, []).append(record)
        for name, own in by_device.items():
            key = next((each for each in (name, address) if each in devices), name or address)
            device = devices.get(key, _USUAL)
            interval = round(device.interval * 1000) if device.interval else None
            origin = Origin(PROTOCOL, name or f"{PROTOCOL} {address}".strip(), address, key, interval)
            # Nothing is sent twice, so a sender that names no bed must still be watched.
            label = bed or device.bed or _as_bed(name) or address or PROTOCOL
            found = self._read(own, origin, device)
            unmapped += [kind.code for kind in found.unmapped]
            if not (found.readings or found.unknown):
                self._hear(origin, Place(ward, label, None), found)
                continue
            time = max((reading.time for reading in found.readings), default=self._beds.census.now())
            claim = Claim(ward, label, patient, time, origin.name, valid=shows_patient(found), protocol=PROTOCOL)
            if (place := await self._beds.place(claim)) is None:
                self._hear(origin, Place(ward, label, None), found)
                continue
            feed = self._feeds.get(ward, label, place.patient if place.shared else "", origin.name)
            batch.add(place, feed.rows(place.patient, origin.name, found.readings, place.since, interval))
            self._hear(origin, Place(ward, label, None if place.gone else place.patient), found)
        return batch, unmapped

    def _read(self, records: list[Record], origin: Origin, device: Device) -> Findings:
        found, codes = Findings(), self._codes.get(origin.key, self._codes[None])
        now, offset = self._beds.census.now(), self._offset(records[-1], origin)
        for record in records:
            moment = self._moment(record, origin)
            if moment is None:
                found.faults.append("Timestamp: expected dd-MM-yyyy HH:mm:ss, and so the time of arrival is taken")
            time = now if moment is None else _milliseconds(moment) - offset
            # A monitor whose clock was never set is live all the same.
            time = time if time > 0 else now
            setting = export.are_settings([label for label, _ in record.values])
            for label, text in record.values:
                number, codings = export.number(text), (Coding("", label),)
                meaning = codes.read(codings, Coding("", ""), (), "", setting)
                if isinstance(meaning, Channel) and (unit := _unit(meaning, number, device)):
                    meaning = codes.read(codings, unit)
                if isinstance(meaning, Channel):
                    value = None if number is None else meaning.value(number)
                    found.readings.append(
                        Measurement(meaning.variable, time, value, meaning, stamped=moment is not None)
                    )
                elif meaning and (number is not None or text == "-"):
                    found.drop(meaning, number)
        return found

    def _moment(self, record: Record, origin: Origin) -> datetime | None:
        """A record's time by the monitor's clock, or by the computer's if that is all that can be trusted."""
        if len(self._latest) >= _MOST_DEVICES:
            self._latest.clear()
        before = self._latest.get(origin, record)
        trusted = before is not None and not export.has_wrapped(before, record)
        self._latest[origin] = record if trusted else None
        own, received = export.moment(record.time), export.moment(record.received)
        return (own or received) if trusted else (received or own)

    def _offset(self, record: Record, origin: Origin) -> int:
        """How far a sender's local time is ahead of UTC: by its zone, or else as its posts show, since all are live."""
        now = self._beds.census.now()
        if zone := zone_of(self._settings, record.device, origin.address):
            # At arrival, so that the hour that repeats needs no guess.
            shift = datetime.fromtimestamp(now / 1000, ZoneInfo(zone)).utcoffset()
            return round(shift.total_seconds() * 1000) if shift else 0
        moment = export.moment(record.received) or export.moment(record.time)
        lead, known = _milliseconds(moment) - now if moment else 0, self._offsets.get(origin)
        if known is not None and abs(lead - known) < _SAME_OFFSET_MS:
            return known
        offset = round(lead / _HALF_HOUR_MS) * _HALF_HOUR_MS
        if len(self._offsets) >= _MOST_DEVICES:
            self._offsets.clear()
        self._offsets[origin] = offset if abs(offset) <= _FURTHEST_MS else 0
        return self._offsets[origin]


class Intake:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._placer = Placer(Beds(LiveCensus(engine)), Senders(engine).hear)

    async def take(self, ward: str, body: object, address: str, bed: str | None, patient: str | None) -> Document:
        """The receipt of a post, once its samples are committed, with the labels that reached no variable."""
        if not isinstance(body, list) or (body and not export.is_export(body)):
            raise Refusal(422, "expected an array of objects with Timestamp, PhysioID and Value", "body")
        if len(body) > (most := self._engine.settings.max_batch_samples):
            raise Refusal(413, f"expected at most {most} at once, not {len(body)}", "body")
        batch, unmapped = await self._placer.place(ward, export.records(body), address, bed, patient)
        return {**await batch.submit(self._engine, ward), "unmapped": list(dict.fromkeys(unmapped))}


def zone_of(settings: Settings, device: str, address: str) -> str | None:
    """The zone that is configured for a sender."""
    own = settings.vscapture_devices.get(device) or settings.vscapture_devices.get(address) or _USUAL
    return own.zone or settings.vscapture_zone


def device_codes(settings: Settings) -> dict[str | None, Codes]:
    """The codes of each device that has its own, and under None those of all others. A fault is a UsageError."""
    catalogue = settings.site.catalogue
    codes: dict[str | None, Codes] = {None: Codes(catalogue, settings.codes)}
    for name, device in settings.vscapture_devices.items():
        try:
            for label, unit in device.units.items():
                if catalogue.require(label).name != label:
                    raise ValueError(f"units: expected {catalogue.require(label).name}, not {label!r}")
                units.conversion(unit, catalogue[label])
            if device.codes:
                codes[name] = Codes(catalogue, {**settings.codes, **device.codes})
        except ValueError as error:
            raise UsageError(f"setting vscapture_devices.{name}: {error}") from None
    return codes


def _unit(channel: Channel, number: float | None, device: Device) -> Coding | None:
    """VSCapture sends no unit. It is the one configured, or Fahrenheit where nobody could be that warm in Celsius."""
    if unit := device.units.get(channel.variable.name):
        return Coding("", unit)
    return _FAHRENHEIT if channel.variable.unit == "°C" and number is not None and 77 < number < 115 else None


def _milliseconds(moment: datetime) -> int:
    return round(moment.replace(tzinfo=UTC).timestamp() * 1000)


def _as_bed(device: str) -> str | None:
    with contextlib.suppress(ValueError):
        return check_identifier(device)
    return None
