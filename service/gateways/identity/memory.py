"""A census with no service behind it, for finding out what a captured feed would become."""

from dataclasses import replace
from typing import NamedTuple

from alarms import Condition, Priority
from service.gateways.identity import ages, records
from service.gateways.identity.census import Belongings, Census, Presence
from service.gateways.identity.claims import Claim
from service.gateways.identity.records import View
from service.gateways.identity.wards import spelled
from service.settings import Settings


class Notice(NamedTuple):
    """An alarm that the service would have raised."""

    ward: str
    patient: str
    condition: Condition
    detail: str


class MemoryCensus(Census):
    """Its owner sets `time` to each message's arrival. `notices` has what would have rung, each once."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.time = settings, 0
        self.notices: list[Notice] = []
        self._present: dict[tuple[str, str], Presence] = {}
        self._records: dict[tuple[str, str], bytes] = {}
        self._wards: set[str] = set()

    @property
    def patients(self) -> dict[tuple[str, str], str | None]:
        """The bed of each ward's patients."""
        return {key: who.bed for key, who in self._present.items()}

    def now(self) -> int:
        return self.time

    def away(self, ward: str | None = None) -> bool:
        return False

    async def wards(self) -> list[str]:
        return sorted(self._wards)

    async def knows_ward(self, name: str) -> bool:
        return spelled(name, self._wards) is not None

    async def ward_named(self, name: str) -> str:
        return spelled(name, self._wards) or spelled(name, self.settings.named_wards) or name

    def usual_profile(self, ward: str) -> str:
        return self.settings.site_of(ward).default_profile

    def holds(self, ward: str, patient: str, bed: str | None) -> bool:
        return (ward, patient) in self._present and bed in (None, self._present[ward, patient].bed)

    def hear(self, claim: Claim, patient: str) -> None:
        who = self._present.get((claim.ward, patient)) or Presence(patient, None)
        interval = self.time - who.heard_at if who.heard_at and self.time > who.heard_at else who.interval
        valid_at, newest = self.time if claim.valid else who.valid_at, max(claim.time, who.newest or 0)
        self._wards.add(claim.ward)
        self._present[claim.ward, patient] = replace(
            who, heard_at=self.time, valid_at=valid_at, newest=newest, interval=interval
        )

    async def read(self, ward: str, bed: str | None, patient: str | None) -> View:
        names = (records.key("bed", bed), records.key("left", patient), records.key("visit", patient))
        view = View.decode(*(self._records.get((ward, name), b"") for name in names))
        wanted = (patient or "", *(each.patient for each in view.record.occupants))
        view.census = {each: self._present[ward, each].bed for each in wanted if (ward, each) in self._present}
        return view

    async def write(self, ward: str, bed: str, view: View) -> bool:
        self._records[ward, records.key("bed", bed)] = view.record.encode()
        return True

    async def get(self, ward: str, key: str) -> bytes:
        return self._records.get((ward, key), b"")

    async def put(self, ward: str, key: str, value: bytes, for_ms: int) -> None:
        self._records[ward, key] = value

    async def in_bed(self, ward: str, bed: str) -> list[str]:
        return [patient for (name, patient), who in self._present.items() if (name, who.bed) == (ward, bed)]

    async def presence(self, ward: str, patient: str) -> Presence | None:
        return self._present.get((ward, patient))

    async def admit(self, claim: Claim, patient: str, former_bed: str | None, brings: Belongings | None) -> bool:
        has = Belongings(self.usual_profile(claim.ward))
        who = self._present.get((claim.ward, patient)) or Presence(patient, None, belongings=has)
        self._wards.add(claim.ward)
        self._present[claim.ward, patient] = replace(who, bed=claim.bed or who.bed)
        return True

    async def discharge(self, ward: str, patient: str, by: str) -> None:
        self._present.pop((ward, patient), None)

    async def copy_readings(self, claim: Claim, stand_in: str, patient: str, first: int) -> None:
        """No readings are kept here."""

    async def notify(
        self, ward: str, patient: str, key: str | None, condition: Condition, priority: Priority, detail: str
    ) -> None:
        self._note(Notice(ward, patient, condition, detail))

    async def report_reset(self, ward: str, patient: str, detail: str) -> None:
        self._note(Notice(ward, patient, Condition.LIMITS_RESET, detail))

    async def dropped_limits(self, ward: str, patient: str) -> bool:
        return False

    async def note_age(self, ward: str, patient: str, years: float) -> None:
        if years < ages.ADULT_YEARS and ages.is_for_adults(self.settings.site_of(ward).profile()):
            self._note(Notice(ward, patient, Condition.ADULT_LIMITS, "the patient is a child"))

    def _note(self, notice: Notice) -> None:
        if notice not in self.notices:
            self.notices.append(notice)
