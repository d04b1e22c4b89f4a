"""Whether a bed that sends the id of another bed's patient may have it.

An id stays with the bed that has it for as long as that bed's monitor sends valid readings. Meanwhile the other bed is
watched under an id of its own, so that the two can never mix. If the first falls silent, the patient has moved. If
both go on sending, one id is wrong, and no later silence makes it a move. Nor is it a move if the two monitors give
different names, as the real patient may only be disconnected for a while.
"""

from alarms import Condition, Priority
from service.gateways.identity.census import Census
from service.gateways.identity.claims import Claim
from service.gateways.identity.records import Contest, View

# The last message from the old bed may arrive after the first from the new one.
_STRAGGLER_MS = 1_000
# An id that is back this soon at a bed that it had left is being sent by both, slowly.
_BOUNCE_MS = 600_000


async def contest(census: Census, claim: Claim, view: View) -> Contest | None:
    """None if the claim's bed may have the claim's id."""
    patient, departure, now = claim.patient, view.departure, census.now()
    if patient is None or claim.bed is None or claim.by_adt:
        return None
    ongoing = next((e.contest for e in view.record.occupants if e.contest and e.contest.patient == patient), None)
    if patient not in view.census:
        # The hospital's system has sent the real one away, and this is still somebody else.
        return ongoing if ongoing and ongoing.clash and departure and not departure.replaced else None
    label = view.census[patient]
    if label in (None, claim.bed):
        return None
    ongoing = None if ongoing and ongoing.misnamed else ongoing
    if ongoing and (ongoing.clash or not claim.valid):
        return ongoing
    here, there = view.record.find(patient), (await census.read(claim.ward, label, None)).record.find(patient)
    # ADT or staff may give a new label to a patient who is still on this bed's monitor.
    if here and here.marks and not (there and there.marks):
        return None
    if claim.name and there and there.name not in (None, claim.name):
        return Contest(patient, clash=True, misnamed=True)
    ongoing = ongoing or Contest(patient)
    if not claim.valid:
        return ongoing
    if ongoing.began is None:
        ongoing.began, ongoing.first = now, claim.time
        if departure and departure.bed == claim.bed and now - departure.noted < _BOUNCE_MS:
            ongoing.patience_ms = 2 * (now - departure.noted)
    holder = await census.presence(claim.ward, patient)
    if holder is None or (holder.valid_at is None and there and (holder.heard_at or not there.marks)):
        return None
    # With no reading yet, the other bed's first may be on its way at this moment.
    valid_at = holder.valid_at or ongoing.began
    if now - valid_at > max(holder.overdue_ms, ongoing.patience_ms):
        return None
    ongoing.clash = valid_at > ongoing.began + _STRAGGLER_MS
    return ongoing


async def show_clash(census: Census, claim: Claim, view: View, watched_as: str) -> str:
    """Ring at both beds, since either may have the wrong id. Returns what the claim's bed is told."""
    label = view.census.get(claim.patient or "")
    where = f"bed {label}'s patient" if label else "a patient who has left"
    details = {watched_as: f"the monitor sends the id of {where}, {claim.patient}; check the id and the limits"}
    if label and claim.patient:
        details[claim.patient] = "another bed's monitor sends this patient's id too; check the id"
    for patient, detail in details.items():
        await census.notify(claim.ward, patient, None, Condition.IDENTITY_CLASH, Priority.MEDIUM, detail)
    return details[watched_as]
