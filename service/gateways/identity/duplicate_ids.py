"""Monitors that send one id and name no bed, told apart by their addresses.

Monitors of one make have one name, so their readings would pass for one device's. A second address may be the same
monitor's new one: there are two only if the first goes on sending. Each replica knows only those that it hears.
"""

from collections import OrderedDict
from dataclasses import dataclass, field

from service.engine.patient import FLOW_MS
from service.gateways.identity.census import Census
from service.gateways.identity.claims import Claim

_MOST_IDS, _MOST_ADDRESSES = 50_000, 64
# The last message from the old address may arrive after the first from the new one.
_STRAGGLERS = 1


@dataclass(slots=True)
class _Holder:
    """The address that has an id `until` a time, and how many `messages` with a valid reading it has sent.

    `others` has, for each further address, that count when it began, and when it last sent.
    """

    address: str
    until: int
    messages: int = 0
    others: dict[str, tuple[int, int]] = field(default_factory=dict)


class DuplicateIds:
    """The addresses that send each id."""

    def __init__(self, census: Census) -> None:
        self._census = census
        self._holders: OrderedDict[tuple[str, str | None, str], _Holder] = OrderedDict()

    def is_second(self, claim: Claim, now: int) -> bool:
        """Whether another monitor of this name has the claim's id, and has been sending it alongside."""
        key = claim.ward, claim.patient, claim.sender
        holder = self._holders.get(key)
        if holder is None or now > holder.until:
            holder = self._holders[key] = _Holder(claim.address, now + FLOW_MS)
            if len(self._holders) > _MOST_IDS:
                self._holders.popitem(last=False)
        self._holders.move_to_end(key)
        if claim.address == holder.address:
            # An empty bed's monitor may still have the id of a patient who has moved.
            if claim.valid:
                holder.until, holder.messages = now + FLOW_MS, holder.messages + 1
            return False
        if len(holder.others) > _MOST_ADDRESSES:
            holder.others.clear()
        began, heard = holder.others.get(claim.address, (0, 0))
        began = began if now - heard <= FLOW_MS else holder.messages
        holder.others[claim.address] = began, now
        second = holder.messages > began + _STRAGGLERS
        # Once both have sent, the first one's silence is no move for as long as its patient is in the ward.
        if second and self._census.held(claim.ward, claim.patient or ""):
            holder.until = now + FLOW_MS
        return second
