"""A census with no service behind it, for finding out what a captured feed would become."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from alarms import Change, Condition
from service.engine.jobs import Command
from service.engine.patient import WardPatient
from service.gateways.identity.census import Census
from service.gateways.identity.wards import spelled
from service.settings import Settings
from service.wire.errors import Refusal


class Notice(NamedTuple):
    """An alarm that the service would have raised."""

    ward: str
    patient: str
    condition: Condition
    detail: str | None


class _Unjudged(WardPatient):
    """A patient whose readings are not judged, and who is only told when they came."""

    heard_at: int | None = None
    valid_at: int | None = None
    newest, interval = 0, 1000


class MemoryCensus(Census):
    """Its owner sets `time` to each message's arrival. `notices` has what would have rung."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.time = 0
        self.notices: list[Notice] = []
        self._wards: dict[str, dict[str, _Unjudged]] = {}

    @property
    def patients(self) -> dict[tuple[str, str], str | None]:
        """The bed of each ward's patients."""
        return {(ward, each.id): each.place for ward, held in self._wards.items() for each in held.values()}

    def now(self) -> int:
        return self.time

    async def wards(self) -> list[str]:
        return sorted(self._wards)

    async def knows_ward(self, name: str) -> bool:
        return spelled(name, self._wards) is not None

    async def ward_named(self, name: str) -> str:
        return spelled(name, self._wards) or spelled(name, self.settings.named_wards) or name

    def held(self, ward: str, patient: str) -> WardPatient | None:
        return self.all_held(ward).get(patient)

    def all_held(self, ward: str) -> Mapping[str, WardPatient]:
        return self._wards.get(ward, {})

    async def command(self, ward: str, patient: str, command: Command) -> Any:
        if not (command.admits or self.held(ward, patient)):
            raise Refusal(404, "there is no such patient in this ward")
        admitted = self._admit(ward, patient)
        value = command.apply(admitted)
        raised = [event.alarm for event in admitted.take_events() if event.change is Change.RAISED]
        self.notices += [Notice(ward, patient, alarm.condition, alarm.detail) for alarm in raised]
        if command.discharges:
            del self._wards[ward][patient]
        return value

    def hear(self, ward: str, patient: str, time: int, *, valid: bool) -> None:
        who = self._admit(ward, patient)
        if who.heard_at and self.time > who.heard_at:
            who.interval = self.time - who.heard_at
        who.heard_at, who.valid_at, who.newest = self.time, self.time if valid else who.valid_at, max(time, who.newest)

    def _admit(self, ward: str, patient: str) -> _Unjudged:
        held = self._wards.setdefault(ward, {})
        return held.get(patient) or held.setdefault(patient, _Unjudged(patient, self.settings.site_of(ward)))
