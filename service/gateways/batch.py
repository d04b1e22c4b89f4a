"""The rows of one HTTP request, each with its patient, and their one receipt."""

from dataclasses import dataclass, field

from alarms import Row
from service.engine.core import Engine
from service.gateways.identity.claims import Placement
from service.gateways.sources import Findings
from service.wire.documents import Document


def shows_patient(found: Findings) -> bool:
    """Whether a message may come from a connected patient, and is not an empty bed's blanks.

    Unused channels are often sent as 0, but a heart rate of 0 may be an arrest. So may whatever cannot be read.
    """
    if found.unwatched or not found.readings:
        return True
    return any(each.valid and (each.value != 0 or each.variable.name == "HR") for each in found.readings)


@dataclass(slots=True)
class Batch:
    """`departed` has the late rows of patients who have left the ward, which must not admit them again."""

    present: list[tuple[str, Row]] = field(default_factory=list)
    departed: list[tuple[str, Row]] = field(default_factory=list)

    def add(self, place: Placement, rows: list[Row]) -> None:
        (self.departed if place.gone else self.present).extend((place.patient, row) for row in rows)

    async def submit(self, engine: Engine, ward: str) -> Document:
        """The receipt, once all are committed. Its indexes are those of `present`, as the others are only history."""
        receipt = await (await engine.submit_rows(ward, self.present))
        if not self.departed:
            return receipt
        late = await (await engine.submit_rows(ward, self.departed, admits=False))
        counts = {name: receipt[name] + late[name] for name in ("accepted", "duplicate", "late")}
        return {**receipt, **counts, "durable": receipt["durable"] and late["durable"]}
