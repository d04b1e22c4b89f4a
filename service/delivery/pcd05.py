"""An alarm manager's answer to a PCD-04 message: IHE PCD-05, Report Alert Status (ORA^R41)."""

import asyncio
import re

from service.delivery import outbox
from service.delivery.escalation.ward_calls import WardCalls
from service.delivery.pcd04 import ALARM_ID_CHARACTERS
from service.engine.actions import Actions
from service.engine.core import Engine
from service.wire.errors import Refusal
from service.wire.hl7.message import Message
from service.wire.samples import check_identifier

_ACCEPTED, _REJECTED = "ACCEPTED", "REJECTED"
_SOUNDINGS = re.compile(r"\w+-(\d{1,8})", re.ASCII)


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
    # Managers differ in what they quote of our message: its order number, the alarm's first one, or its control id.
    quoted = [request.text(29, 2) or request.text(29), request.text(3) or request.text(2), message.first("MSA").text(2)]
    ward, name, alarm_id, first_told = await _sent_to(engine, quoted)
    ward_calls = WardCalls(engine, ward)
    await ward_calls.update()
    call = next(
        (call for call in ward_calls.calls.by_group.values() if any(each["id"] == alarm_id for each in call.alarms)),
        None,
    )
    if _ACCEPTED not in answers:
        if call is None or name not in call.called:
            return "ignored: the alarm is not calling this destination"
        await ward_calls.decline(call.id, name)
        return "declined"
    counts = [int(match[1]) for text in quoted if (match := _SOUNDINGS.fullmatch(text))]
    seen = counts[0] if counts else first_told
    person = answers[_ACCEPTED].text(5, 2) or answers[_ACCEPTED].text(5)
    staff = Actions(engine, ward, _signature(name, person))
    if (await staff.acknowledge(alarm_id, seen)).value.get("overtaken"):
        return "not acknowledged: the alarm has sounded again since that message"
    if call and call.paged.get(name) == alarm_id:
        # A page stands for its whole call. Any of the other alarms that has sounded again stays unacknowledged.
        await asyncio.gather(*(staff.acknowledge(each["id"], 1) for each in call.alarms if each["id"] != alarm_id))
    return "acknowledged"


async def _sent_to(engine: Engine, quoted: list[str]) -> tuple[str, str, str, int]:
    """The ward, destination and id of the quoted alarm, and its soundings when it first went out as PCD-04."""
    for start in dict.fromkeys(text[:ALARM_ID_CHARACTERS] for text in quoted if text):
        for destination in (each for each in engine.settings.destinations if not each.is_webhook):
            for ward in sorted(filter(destination.covers, engine.registered)):
                for alarm_id, count in (await outbox.told(engine.store, ward, destination.name)).items():
                    if alarm_id[:ALARM_ID_CHARACTERS] == start:
                        return ward, destination.name, alarm_id, count
    raise Refusal(404, "expected OBR-3, OBR-29 or MSA-2 to quote a PCD-04 message about an alarm that is on")


def _signature(destination: str, person: str) -> str:
    try:
        return f"{destination} ({check_identifier(person)})"
    except ValueError:
        return destination
