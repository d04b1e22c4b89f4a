"""An alarm manager's answer to a PCD-04 message: IHE PCD-05, Report Alert Status (ORA^R41)."""

import asyncio

from service.delivery import outbox
from service.delivery.escalation.ward_calls import WardCalls
from service.engine.actions import Actions
from service.engine.core import Engine
from service.wire.errors import Refusal
from service.wire.hl7.message import Message
from service.wire.samples import check_identifier

_ACCEPTED, _REJECTED = "ACCEPTED", "REJECTED"


async def take_status(engine: Engine, message: Message) -> str:
    """Accept or decline an alarm for the destination that it was sent to. Returns a note for the ACK."""
    answers = {
        status.upper(): each
        for each in message.segments
        if each.name == "PRT"
        for status in (each.text(3), each.text(3, 2))
    }
    if not answers.keys() & {_ACCEPTED, _REJECTED}:
        return f"ignored: PRT-3 is neither {_ACCEPTED} nor {_REJECTED}"
    request = message.first("OBR")
    # The order number of any message but an alarm's first ends in how often the alarm had sounded.
    order, _, count = (request.text(3) or request.text(2)).partition("-")
    alarm_id = request.text(29, 2) or order
    ward, name, first_told = await _sent_to(engine, alarm_id)
    ward_calls = WardCalls(engine, ward)
    await ward_calls.update()
    call = next(
        (call for call in ward_calls.calls.values() if any(each["id"] == alarm_id for each in call.alarms)), None
    )
    if _ACCEPTED not in answers:
        if call is None or name not in call.called:
            return "ignored: the alarm is not calling this destination"
        await ward_calls.decline(call.id, name)
        return "declined"
    seen = int(count) if count.isascii() and count.isdigit() and len(count) < 9 else first_told
    person = answers[_ACCEPTED].text(5, 2) or answers[_ACCEPTED].text(5)
    staff = Actions(engine, ward, _signature(name, person))
    if (await staff.acknowledge(alarm_id, seen)).value.get("overtaken"):
        return "not acknowledged: the alarm has sounded again since that message"
    if call and call.paged.get(name) == alarm_id:
        # A page stands for its whole call. Any of the other alarms that has sounded again stays unacknowledged.
        await asyncio.gather(*(staff.acknowledge(each["id"], 1) for each in call.alarms if each["id"] != alarm_id))
    return "acknowledged"


async def _sent_to(engine: Engine, alarm_id: str) -> tuple[str, str, int]:
    """The ward and destination of an alarm that went out as PCD-04, and its soundings when it first did."""
    for destination in engine.settings.destinations:
        for ward in () if destination.is_webhook else sorted(filter(destination.covers, engine.registered)):
            if count := await outbox.first_told(engine.store, ward, destination.name, alarm_id):
                return ward, destination.name, count
    raise Refusal(404, "expected the id of an alarm that is on, and was sent as PCD-04", "OBR-29")


def _signature(destination: str, person: str) -> str:
    try:
        return f"{destination} ({check_identifier(person)})"
    except ValueError:
        return destination
