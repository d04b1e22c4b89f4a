"""The rows of one HTTP request, each with its patient, and their one receipt."""

from dataclasses import dataclass, field

from alarms import Row
from service.engine.core import Engine
from service.gateways.identity.claims import Placement
from service.wire.documents import Document


@dataclass(slots=True)
class Placed:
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
