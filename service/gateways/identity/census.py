"""What the decisions about beds need to know of a site's patients, and can do to them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import orjson

from alarms import Condition, Priority
from service.gateways.identity import records
from service.gateways.identity.claims import Claim
from service.gateways.identity.records import Departure, View
from service.settings import Settings

# Less than the silence that raises no_signal.
QUIET_MS = 10_000
# No bed is emptied and filled again faster than this, so data with a shorter gap is one patient's.
FLOW_MS = 120_000
_STATE_MS = 300_000


@dataclass(frozen=True, slots=True)
class Belongings:
    """What a patient takes along: their profile, the limits that staff set, and perhaps their whole saved state."""

    profile: str | None = None
    limits: dict[str, Any] = field(default_factory=dict)
    state: bytes = b""

    def over(self, older: "Belongings", usual_profile: str) -> "Belongings":
        """These, with what staff set for the same person elsewhere wherever they have set nothing here."""
        profile = older.profile if self.profile == usual_profile else self.profile
        limits = {name: {**older.limits.get(name, {}), **sides} for name, sides in self.limits.items()}
        return Belongings(profile, {**older.limits, **limits}, self.state)


@dataclass(frozen=True, slots=True)
class Presence:
    """A patient as they are now.

    `heard_at` is their last message and `valid_at` their last valid reading, by the server's clock. `newest` is their
    last sample by their monitor's. `priority` is that of their highest alarm that is on. `tailored` means that their
    limits or profile are not those of a new patient.
    """

    patient: str
    bed: str | None
    heard_at: int | None = None
    valid_at: int | None = None
    newest: int | None = None
    interval: int = 1000
    priority: Priority | None = None
    tailored: bool = False
    standby: bool = False
    belongings: Belongings = field(default_factory=Belongings)

    @property
    def overdue_ms(self) -> int:
        """The silence after which a message has surely been missed."""
        return self.interval * 3 // 2 + 2000

    @property
    def quiet_ms(self) -> int:
        """The silence after which the monitor has stopped."""
        return max(QUIET_MS, self.overdue_ms)

    @property
    def flow_ms(self) -> int:
        """The gap within which data is still one patient's."""
        return max(FLOW_MS, self.overdue_ms)

    @property
    def sending_until(self) -> int:
        """Until when the monitor counts as sending, if nothing more comes.

        An empty bed's monitor sends messages too, so those with no valid reading count only under a high alarm.
        """
        last = self.heard_at if self.priority is Priority.HIGH else self.valid_at
        return 0 if last is None else last + self.quiet_ms

    @property
    def alarming(self) -> bool:
        return self.priority not in (None, Priority.LOW)


class Census(ABC):
    """The wards' patients, and the records of their beds."""

    settings: Settings

    @abstractmethod
    def now(self) -> int:
        """The server's clock."""

    @abstractmethod
    def away(self, ward: str | None = None) -> bool:
        """Whether this ward, or with None any ward, is without its store."""

    @abstractmethod
    async def wards(self) -> list[str]:
        """The wards that have had patients."""

    @abstractmethod
    async def knows_ward(self, name: str) -> bool:
        """Whether a ward of this name, in any case, has had patients or is being watched."""

    @abstractmethod
    async def ward_named(self, name: str) -> str:
        """The ward's own spelling of a name."""

    @abstractmethod
    def usual_profile(self, ward: str) -> str:
        """The profile of a ward's new patients."""

    @abstractmethod
    def holds(self, ward: str, patient: str, bed: str | None) -> bool:
        """Whether memory shows the patient admitted, and in this bed if one is given."""

    @abstractmethod
    async def read(self, ward: str, bed: str | None, patient: str | None) -> View:
        """What is known of a bed and of a patient."""

    @abstractmethod
    async def write(self, ward: str, bed: str, view: View) -> bool:
        """Store the view's record if it has changed. False means that another replica got there first."""

    @abstractmethod
    async def get(self, ward: str, key: str) -> bytes:
        """One of the ward's records, or nothing."""

    @abstractmethod
    async def put(self, ward: str, key: str, value: bytes, for_ms: int) -> None:
        """Keep one of the ward's records for so long."""

    @abstractmethod
    async def in_bed(self, ward: str, bed: str) -> list[str]:
        """The patients who have this bed's label."""

    @abstractmethod
    async def presence(self, ward: str, patient: str) -> Presence | None:
        """None if the patient is not in the ward. This costs a commit, so it is not for every message."""

    @abstractmethod
    async def admit(self, claim: Claim, patient: str, former_bed: str | None, brings: Belongings | None) -> bool:
        """Put a patient in the claim's bed. False means that someone has just put them in a third one."""

    @abstractmethod
    async def discharge(self, ward: str, patient: str, by: str) -> None:
        """Discharge a patient, unless that is done already."""

    @abstractmethod
    async def copy_readings(self, claim: Claim, stand_in: str, patient: str, first: int) -> None:
        """Give a patient the readings since `first` that were taken under a stand-in's id."""

    @abstractmethod
    async def notify(
        self, ward: str, patient: str, key: str | None, condition: Condition, priority: Priority, detail: str
    ) -> None:
        """Keep an alarm on for the next two minutes. Calling this for every message costs next to nothing."""

    @abstractmethod
    async def report_reset(self, ward: str, patient: str, detail: str) -> None:
        """Ring `limits_reset`."""

    @abstractmethod
    async def dropped_limits(self, ward: str, patient: str) -> bool:
        """Whether this patient has only just been discharged, with limits that were not the ward's usual ones."""

    @abstractmethod
    async def note_age(self, ward: str, patient: str, years: float) -> None:
        """Show `adult_limits` if this is a child on an adult's profile, and otherwise end it."""

    def hear(self, claim: Claim, patient: str) -> None:  # noqa: B027
        """Note that a device has sent this patient's readings. The service learns that from the readings themselves."""

    async def note_departure(self, ward: str, patient: str, departure: Departure) -> None:
        await self.put(ward, records.key("left", patient), orjson.dumps(departure), records.DEPARTURE_MS)

    async def dismiss(
        self, ward: str, who: Presence, time: int, by: str, *, replaced: bool = False, ended: bool = False
    ) -> None:
        """Discharge a patient, and first note what a cancellation or a return would need."""
        now, has = self.now(), who.belongings
        unbroken_until = who.sending_until if now <= who.sending_until else 0
        if unbroken_until:
            await self.put(ward, records.key("state", who.patient), has.state, _STATE_MS)
        left = Departure(time, now, who.newest, who.bed, has.profile, has.limits, replaced, ended, unbroken_until)
        await self.note_departure(ward, who.patient, left)
        await self.discharge(ward, who.patient, by)

    async def belongings(self, ward: str, patient: str, departure: Departure) -> Belongings:
        """What a patient who has left would come back with. Their state holds only if they never stopped sending."""
        unbroken = self.now() <= departure.unbroken_until
        state = await self.get(ward, records.key("state", patient)) if unbroken else b""
        return Belongings(departure.profile, departure.limits, state)
