"""What a message is for, by its header. The service and `inspect` share this."""

from enum import Enum

from service.gateways.hl7 import admissions, alerts
from service.gateways.hl7.subjects import Gateway
from service.wire.hl7.message import Message

_READINGS = ("ORU^R01", "ORU^R01^ORU_R01")


class Purpose(Enum):
    READINGS = "a monitor's readings"
    ALARM = "a device's own alarm"
    ADT = "an admission, transfer, discharge or update"
    STATUS = "an alarm manager's answer"
    DEMO = "demo or training data"
    UNUSED = "something else that is accepted"
    UNSUPPORTED = "a type that is refused"


def purpose_of(message: Message, gateway: Gateway) -> tuple[Purpose, str]:
    """The purpose, and for the last three what the sender is told."""
    fields = message.header.fields
    # Nearly all messages are these.
    if fields[9] in _READINGS and fields[11] == "P" and not alerts.is_alert(message, "R01"):
        return Purpose.READINGS, ""
    kind, event = message.header.text(9).upper(), admissions.event_of(message)
    if kind not in ("ORU", "ADT", "ORA", "ACK"):
        return Purpose.UNSUPPORTED, f"MSH-9: expected ORU, ADT or ORA, not {kind[:20]!r}"
    if message.header.text(11).upper() in ("D", "T"):
        return Purpose.DEMO, "ignored: MSH-11 marks this as demo or training data"
    if kind == "ORU" and alerts.is_alert(message, event):
        if alerts.is_echo(message, gateway):
            return Purpose.UNUSED, "ignored: this is one of Quietward's own alarms"
        return Purpose.ALARM, ""
    if kind == "ORU" and event in ("R01", ""):
        return Purpose.READINGS, ""
    if kind == "ADT" and event in admissions.EVENTS:
        return Purpose.ADT, ""
    if (kind, event) == ("ORA", "R41"):
        return Purpose.STATUS, ""
    # Monitors send much else on the same connection, and may stop if that is refused.
    return Purpose.UNUSED, f"ignored: {kind} {event[:20]} is not used"
