"""A message's entries as the core's rows, each with its patient. The service and `inspect` share this."""

from collections.abc import Sequence

from alarms import Priority
from service.gateways.batch import Batch, shows_patient
from service.gateways.fhir.authorities import Authorities
from service.gateways.fhir.observations import Entry
from service.gateways.fhir.references import Subject
from service.gateways.identity.beds import Beds
from service.gateways.identity.claims import Claim, Placement, is_placeholder
from service.gateways.senders.register import Hear, Origin, Place
from service.gateways.sources import Feeds, Findings

PROTOCOL = "FHIR"


class Placer:
    def __init__(self, beds: Beds, hear: Hear) -> None:
        self._beds, self._hear = beds, hear
        self._authorities, self._feeds = Authorities(beds.census), Feeds(shared=True)

    async def place(self, ward: str, entries: Sequence[Entry], address: str) -> Batch:
        """Observations of one patient, device and time make one row. This also sets each entry's `patient`."""
        groups: dict[tuple[Subject | None, str], list[Entry]] = {}
        for entry in entries:
            groups.setdefault((entry.subject, entry.device), []).append(entry)
        batch, intervals = Batch(), self._beds.census.settings.fhir_intervals
        for (subject, device), group in groups.items():
            # A metric stands for one variable, and not for a whole sender.
            name = "" if device.startswith("DeviceMetric/") else device
            seconds = intervals.get(name) or intervals.get(address) or intervals.get("*")
            interval = round(seconds * 1000) if seconds else None
            origin = Origin(PROTOCOL, name or PROTOCOL, address, name or address, interval)
            found, newest = _joined(group), max(entry.time for entry in group)
            if subject is None or not (found.readings or found.unknown):
                if found.faults or found.unmapped:
                    self._hear(origin, Place(ward, None, None), found)
                elif len(groups) == 1:
                    self.pass_over(ward, address, next((note for each in group for note in each.notes), "no value"))
                continue
            if (place := await self._placement(ward, subject, origin, newest, found)) is None:
                self._hear(origin, Place(ward, None, None), found)
                continue
            for entry in group:
                entry.patient = place.patient
            feed = self._feeds.get(ward, place.patient)
            rows = feed.rows(place.patient, device, found.readings, interval=origin.interval)
            batch.add(place, rows)
            self._hear(origin, Place(ward, None, None if place.gone else place.patient), found)
        return batch

    def pass_over(self, ward: str, address: str, why: str) -> None:
        """List the sender of a message of which nothing is read."""
        self._hear(Origin(PROTOCOL, f"{PROTOCOL} (not read)", address), Place(ward, None, None), Findings(), why)

    async def _placement(
        self, ward: str, subject: Subject, origin: Origin, time: int, found: Findings
    ) -> Placement | None:
        patient = subject.id
        if not is_placeholder(patient):
            patient = await self._authorities.patient(ward, patient, subject.authority)
        elif origin.name == PROTOCOL:
            # With no device, nothing tells those who send a placeholder apart.
            return Placement(patient)
        valid = shows_patient(found)
        place = await self._beds.place(Claim(ward, None, patient, time, origin.name, valid=valid, protocol=PROTOCOL))
        if place and patient != subject.id and not place.gone:
            clash = f"another server or system sends the id {subject.id} too; check whether they are one patient"
            await self._beds.census.show_clash(ward, patient, Priority.LOW, clash)
        return place


def _joined(entries: list[Entry]) -> Findings:
    joined = Findings()
    for entry in entries:
        joined.readings += entry.found.readings
        if entry.found.unmapped:
            joined.unmapped += entry.found.unmapped
            joined.unwatched += entry.found.unwatched
            joined.unknown |= entry.found.unknown
        else:
            # An unmapped row is listed as dropped already.
            joined.faults += entry.faults
    return joined
