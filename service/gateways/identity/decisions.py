"""The decisions about who is in a bed, as `docs/integrator/beds.md` lists them. The first row that fits counts.

Nothing here does I/O or changes anything. Where no row is sure, the readings are an unnamed patient's, and that rings.
"""

from dataclasses import dataclass
from enum import Enum

from alarms import Condition
from service.engine.patient import ABOUT_IDENTITY, FLOW_MS, QUIET_MS
from service.gateways.identity.bed_state import BedState
from service.gateways.identity.census import Person
from service.gateways.identity.records import Occupant

# One monitor's last message may arrive after another's first.
OVERLAP_MS = 1_000
# A move between two monitors that send each second is plain by then, and need not ring.
_UNSURE_MS = 5_000


class Kind(Enum):
    LATE = "the readings are an earlier patient's, and change nothing"
    BLANK = "there is no valid reading, and nothing changes"
    SAME = "the patient is in this bed already"
    ARRIVES = "the patient is admitted to this bed, or moves here"
    NAMED = "the bed's unnamed patient is this patient"
    AWAITED = "a monitor contradicts ADT, so the bed only awaits the patient"


class Displacement(Enum):
    """What becomes of a bed's other patients."""

    LEAVES = "their stay ends, unless an alarm is sounding"
    UNDECIDED = "they were sending a moment ago"
    CLASHES = "they have gone on sending, so both are watched and their silence is no departure"


@dataclass(frozen=True, slots=True)
class Decision:
    """`patient` is None for a new unnamed one, who may carry on with the limits and state of `continues`.

    `unsure` says why `identity_clash` rings. `claims` is the id that could not be used, which is a `clash` once that
    is certain. A decision that is `open` may change within seconds, with no other message.
    """

    kind: Kind
    patient: str | None = None
    continues: str | None = None
    unsure: str | None = None
    claims: str | None = None
    clash: bool = False
    open: bool = False


def of_device(state: BedState, *, live: bool) -> Decision:
    """Whose readings came with a device's claim. One that is `live` is not late, whatever its stamp."""
    claim = state.claim
    named = state.people.get(claim.patient or "")
    if not live and (earlier := _earlier_patient(state, named)):
        return Decision(Kind.LATE, earlier, open=True)
    # A monitor that has never been heard of is shown, whatever it sends.
    known = state.stored or state.record.occupants or (named and (named.stay or named.left or named.former_limits))
    if known and not claim.valid:
        return Decision(Kind.BLANK, _described(state, named))
    return _with_id(state, named) if named else _without_id(state)


def of_adt(state: BedState, person: Person, *, sending_elsewhere: bool) -> Decision:
    """What comes of ADT's putting a patient in the claim's bed. They may be `sending_elsewhere`, in another ward."""
    if state.claim.bed is None or state.has_bed(person.id):
        return Decision(Kind.ARRIVES, person.id)
    own = person.stay if person.stay and person.stay.place and not state.is_here(person.id) else None
    may_be_stand_in = not (sending_elsewhere or (own and own.is_sending(state.now)))
    in_the_way = [each for each in sending_here(state) if not (may_be_stand_in and state.is_unnamed(each.patient))]
    if in_the_way or (own and own.is_alarming_at_monitor(state.now)):
        return Decision(Kind.AWAITED, person.id)
    return Decision(Kind.NAMED if may_be_stand_in and state.stand_in else Kind.ARRIVES, person.id)


def displacement(state: BedState, other: Occupant, occupant: Occupant) -> Displacement:
    """What becomes of another patient in the bed that a claim gives to `occupant`. The sender is not noted yet."""
    claim, stay = state.claim, state.people[other.patient].stay
    naming = {sender for sender, said in other.marks.items() if said} or set(other.marks)
    # The last of the senders that named them has turned to this patient. A room's many patients share one sender.
    turned = naming - occupant.marks.keys() == {claim.sender}
    alone = sum(state.has_bed(each.patient) for each in state.record.occupants if each is not occupant) == 1
    if stay is None or not state.has_bed(other.patient):
        return Displacement.LEAVES
    if turned and alone and not is_back_at_once(state, occupant.patient):
        return Displacement.LEAVES
    sent_on = (stay.valid_at or 0) > max(occupant.arrived, other.arrived) + 2 * OVERLAP_MS
    if (other.clash or sent_on) and not claim.by_adt:
        return Displacement.CLASHES
    # Their first reading may be on its way through another replica.
    just_fed = bool(other.marks) and stay.heard_at is None and state.now - other.arrived <= QUIET_MS
    return Displacement.UNDECIDED if just_fed or stay.is_sending(state.now) else Displacement.LEAVES


def is_back_at_once(state: BedState, patient: str) -> bool:
    """Whether another patient took this bed from them only a moment ago. They may then never have left."""
    left = state.people[patient].left
    return bool(left and left.replaced and left.bed == state.claim.bed and state.now - left.noted < FLOW_MS)


def sending_here(state: BedState) -> list[Occupant]:
    here = (each for each in state.record.occupants if state.is_here(each.patient))
    return [each for each in here if (stay := state.people[each.patient].stay) and stay.is_sending(state.now)]


def _earlier_patient(state: BedState, named: Person | None) -> str | None:
    """Whoever has left the bed, if the claim is stamped no later than their last reading there."""
    claim = state.claim
    if named is None:
        return state.former.id if state.former and claim.time < state.since else None
    left = named.left
    if left and claim.time <= (left.heard or 0):
        moved_on = claim.bed is not None and left.bed == claim.bed and not state.has_bed(named.id)
        return named.id if named.stay is None or moved_on else None
    return None


def _described(state: BedState, named: Person | None) -> str | None:
    """The bed's patient, if the claim describes them."""
    if named and state.claim.bed is None:
        return named.id if named.stay else None
    occupants = [each for each in state.record.occupants if named and named.id in (each.patient, each.claims)]
    fitting = occupants if named else filter(None, [state.last])
    return next((each.patient for each in fitting if state.is_here(each.patient)), None)


def _with_id(state: BedState, person: Person) -> Decision:
    claim, stand_in = state.claim, state.stand_in
    if state.has_bed(person.id) or (claim.bed is None and person.stay):
        return Decision(Kind.SAME, person.id)
    if claim.bed and (refused := _id_in_use(state, person)):
        return refused
    # Another device at the bed may still have the id of someone who has left.
    if stand_in and (claim.sender in stand_in.marks or not (person.left and person.left.profile)):
        return Decision(Kind.NAMED, person.id)
    return Decision(Kind.ARRIVES, person.id)


def _id_in_use(state: BedState, person: Person) -> Decision | None:
    """The decision for an id that may belong to another bed's patient. None means that the id is free to move."""
    claim, now, stand_in, stay, there = state.claim, state.now, state.stand_in, person.stay, person.fed_as
    earlier = stand_in if stand_in and stand_in.claims == person.id else Occupant("", claimed_at=now)
    if stay and there and not state.is_here(person.id):
        valid_at = stay.valid_at or there.arrived
        misnamed = claim.name is not None and there.name not in (None, claim.name)
        clash = earlier.clash or misnamed or valid_at > earlier.claimed_at + OVERLAP_MS
        # Were the id mistyped, this bed's readings would end the other bed's alarm.
        alarming = stay.sounding - ABOUT_IDENTITY - {Condition.NO_SIGNAL}
        if not (clash or alarming or now - valid_at <= stay.overdue_ms):
            return None
    elif earlier.clash and stay is None and person.left and person.left.profile and not person.left.replaced:
        # After a clash, ADT's sending the id's owner away does not make this bed's patient that person.
        clash = True
    else:
        return None
    where = f"who is in bed {stay.bed}" if stay else "who has left"
    unsure = f"these readings are said to be of {person.id}, {where}; check the id and the limits"
    return Decision(
        Kind.SAME if stand_in else Kind.ARRIVES,
        stand_in.patient if stand_in else None,
        unsure=unsure if clash or now - earlier.claimed_at > _UNSURE_MS else None,
        claims=person.id,
        clash=clash,
        open=not clash,
    )


def _without_id(state: BedState) -> Decision:
    last, awaited = state.last, state.awaited
    if last and not (awaited and last.claims == awaited.id):
        person = state.people[last.patient]
        if decision := _carries_on(state, last, person) if state.is_here(person.id) else _never_left(state, person):
            return decision
    if awaited:
        return _with_id(state, awaited)
    unnamed = [each for each in sending_here(state) if state.is_unnamed(each.patient)]
    if last is None and state.record.former and any(state.now - each.arrived < QUIET_MS for each in unnamed):
        return Decision(Kind.ARRIVES, unsure="the monitor keeps describing another patient; enter an id")
    return Decision(Kind.ARRIVES)


def _carries_on(state: BedState, last: Occupant, person: Person) -> Decision | None:
    """Readings with no id are the bed's patient's. Once ADT says that the bed changes hands, a break may be that."""
    stay, visit, awaited = person.stay, person.visit, state.awaited
    sent_away = visit.noted >= max(last.arrived, 1) and visit.bed != state.claim.bed
    if last.is_named_by_monitor or not (sent_away or (awaited and awaited is not person)):
        return Decision(Kind.SAME, person.id)
    if stay and stay.is_sending(state.now):
        return Decision(Kind.SAME, person.id, open=True)
    if stay and stay.heard_at and stay.is_recent(state.now):
        return Decision(Kind.ARRIVES, unsure=f"these readings may be of {person.id}, or of the next patient; check who")
    return None


def _never_left(state: BedState, person: Person) -> Decision | None:
    """The bed's last patient, if they were taken out of it while its monitor never stopped."""
    stay, left = person.stay, person.left
    if left and left.bed == state.claim.bed and not left.replaced and state.now <= left.unbroken_until:
        # A visit that has ended is not opened again.
        return Decision(Kind.ARRIVES, continues=person.id) if left.ended else Decision(Kind.ARRIVES, person.id)
    # They are in no bed that a device knows: another replica has readmitted them, or format 2 took a label for a move.
    if stay and person.own_bed is None and (stay.place is None or stay.admitted_at == 0):
        return Decision(Kind.ARRIVES, person.id)
    return None
