"""One patient's part of an ORU message: its readings, and whose they are. The service and `inspect` share this."""

from typing import NamedTuple

from service.gateways.batch import shows_patient
from service.gateways.hl7.clock import Clock
from service.gateways.hl7.observations import read_rows
from service.gateways.hl7.subjects import Gateway, Group, Unusable
from service.gateways.identity.beds import Beds
from service.gateways.identity.claims import Claim, Placement
from service.gateways.senders.register import Hear, Origin, Place
from service.gateways.sources import Findings
from service.gateways.variable_lookup import Codes


class Observed(NamedTuple):
    """`placement` is None for an empty bed's blanks, or rows that nobody need be watched for, such as settings."""

    found: Findings
    claim: Claim
    placement: Placement | None


class Placer:
    def __init__(self, codes: Codes, beds: Beds, hear: Hear) -> None:
        self._codes, self._beds, self._hear = codes, beds, hear

    async def place(self, group: Group, gateway: Gateway, clock: Clock, address: str) -> Observed | None:
        """None if the group has no numeric row. Raises Unusable if it does not say whom it is about."""
        found = read_rows(group.rows, gateway.sent, self._codes, clock)
        if not (found.readings or found.unmapped):
            return None
        origin = origin_of(gateway, address)
        valid = shows_patient(found)
        try:
            claim = await gateway.claim(group, self._beds, _time(found, gateway, clock), valid=valid)
        except Unusable as error:
            self._hear(origin, Place(None, None, None), found, str(error))
            raise
        # A monitor that maps nothing must appear too.
        placement = await self._beds.place(claim) if found.readings or found.unknown else None
        patient = placement.patient if placement and not placement.gone else None
        self._hear(origin, Place(claim.ward, claim.bed, patient), found)
        return Observed(found, claim, placement)

    def pass_over(self, gateway: Gateway, address: str, why: str) -> None:
        """List the sender of a message of which nothing is read, as such messages may be all that a bed sends."""
        origin = origin_of(gateway, address)
        self._hear(origin._replace(name=f"{origin.name} (not read)"), Place(None, None, None), Findings(), why)


def nothing_read(group: Group) -> str:
    """Why a group with no number and no alarm is dropped, with the codes of its first rows."""
    codes = dict.fromkeys(" ".join(row.components(3, 2)).strip() for _, row in group.rows[:4])
    return f"no row is a number or an alarm: {', '.join(codes)}" if codes else "an ORU message has no OBX row"


def origin_of(gateway: Gateway, address: str) -> Origin:
    return Origin("HL7", gateway.name or "HL7", address, gateway.key, gateway.interval)


def _time(found: Findings, gateway: Gateway, clock: Clock) -> int:
    """When a message was true. A cuff reading may be hours old, and says nothing of that."""
    continuous = [each.time for each in found.readings if each.variable.block]
    return max(continuous or [clock.time([gateway.sent]), *(each.time for each in found.readings)])
