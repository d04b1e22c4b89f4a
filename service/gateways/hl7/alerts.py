"""IHE PCD-04 messages as reports of a device's alarms.

Vendors differ in how they number and code the rows, so each is known by its code or its name, never by its place.
"""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Literal

from alarms import Priority
from service.gateways.devices.reports import Kind, Report, State
from service.gateways.hl7 import observations
from service.gateways.hl7.clock import Clock
from service.gateways.hl7.subjects import Gateway, Group, Unusable
from service.gateways.variable_lookup import Codes
from service.wire.hl7.encoding import APPLICATION
from service.wire.hl7.message import Message, Segment

_ALARM = "196616"
# GE and Draeger have the older codes, from 68164.
_FACETS = {
    name: facet
    for facet, names in {
        "source": "68480 68164 MDC_ATTR_ALERT_SOURCE",
        "phase": "68481 68165 MDC_ATTR_EVENT_PHASE",
        "state": "68482 68166 MDC_ATTR_ALARM_STATE MDC_ATTR_ALERT_STATE",
        "inactivation": "68483 68167 MDC_ATTR_ALARM_INACTIVATION_STATE",
        "priority": "68484 68168 MDC_ATTR_ALARM_PRIORITY",
        "kind": "68485 MDC_ATTR_ALERT_TYPE",
    }.items()
    for name in names.split()
}
_PRIORITIES = {"PH": Priority.HIGH, "PM": Priority.MEDIUM, "PL": Priority.LOW, "PN": None}
_KINDS: dict[str, Kind] = {"SP": "physiological", "ST": "technical", "SA": "advisory"}
# The events that say no more than that a value is beyond a limit.
_SIDES: dict[str, Literal["low", "high"]] = {
    **dict.fromkeys(["196670", "196672", "196674", "199854", "199932", "199692"], "low"),
    **dict.fromkeys(["196648", "196650", "196652", "199728"], "high"),
}
_WORDS = {
    "199680": "Apnoea",
    "199684": "Asystole",
    "199736": "Atrial fibrillation",
    "199806": "Ventricular fibrillation",
    "199832": "Ventricular tachycardia",
    "199854": "Desaturation",
    "196630": "Disconnected",
}
_LONGEST_TEXT = 120


def is_alert(message: Message, event: str) -> bool:
    """Early versions of the profile sent alarms as R01."""
    return event == "R40" or message.first("OBR").fields[4].startswith(_ALARM)


def is_echo(message: Message, gateway: Gateway) -> bool:
    """Whether this is one of Quietward's own alarms, sent back to it. A relay may have put its own name in MSH-3."""
    request = message.first("OBR")
    return gateway.is_quietward or APPLICATION in (request.text(3, 2), request.text(29, 2, 2))


def reports(group: Group, gateway: Gateway, codes: Codes, clock: Clock) -> Iterator[Report]:
    """One for each OBR. Raises Unusable."""
    if not group.rows:
        raise Unusable("OBX: expected the rows of an alarm", Unusable.MISSING)
    for request, pairs in itertools.groupby(group.rows, lambda pair: pair[0]):
        yield _report(request, [row for _, row in pairs], gateway, codes, clock)


def _report(request: Segment, rows: list[Segment], gateway: Gateway, codes: Codes, clock: Clock) -> Report:
    facets = {facet: row for row in rows if (facet := _facet(row))}
    # The event comes first and a measured source second, after any rows that describe the device.
    event, measured = [*(row for row in rows if not _facet(row) and not _describes_device(row)), None, None][:2]
    said = {facet: row.text(5).upper() for facet, row in facets.items()}
    state, parent = _state(said), request.text(29, 2) or request.text(29)
    # Some devices put the same OBR-3 on all their alarms, so it overrules no event.
    episode, binding = parent or request.text(3) or None, bool(parent) or event is None
    if event is None and not (state == "ended" and episode):
        raise Unusable("OBX: expected a row that says which alarm this is", Unusable.MISSING)
    event = event or Segment("OBX")
    flags = [flag.upper() for row in rows for flag in row.repeated(8)]
    kind = next((_KINDS[each] for each in (said.get("kind", ""), *flags) if each in _KINDS), None)
    stated = stated_priority([said.get("priority", ""), *flags])
    # An alarm that gives no priority may be of any.
    priority = stated[0] if stated else None if kind == "advisory" else Priority.HIGH

    code, text = _event(event)
    readings = observations.read_rows([(request, measured)], gateway.sent, codes, clock).readings if measured else []
    variable, side = readings[0].variable if readings else None, _SIDES.get(code)
    source = measured.components(3, 2) if measured else facets.get("source", Segment("OBX")).components(5, 2)
    if side and not text:
        value = f": {measured.text(5)}" if measured and measured.text(5) else ""
        text = f"{variable.label if variable else _plain(source[1] or source[0])} {side}{value}".strip()
    text = text or _WORDS.get(code) or _plain(event.text(5 if event.text(3) == _ALARM else 3, 2)) or f"Alarm {code}"
    time = min(clock.time([event.text(14), request.text(7), gateway.sent]), clock.arrival)
    about, name = f"{source[0] or source[1]} {event.text(18)}", variable.name if variable else None
    details = (about, name, side, episode, binding)
    return Report(gateway.name, code[:60], printable(text), priority, kind, state, max(time, 0), *details)


def stated_priority(codes: Iterable[str]) -> list[Priority | None]:
    """The priorities among these codes. None is an alarm that says that it has no priority."""
    return [_PRIORITIES[each] for each in codes if each in _PRIORITIES]


def printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))[:_LONGEST_TEXT]


def _facet(row: Segment) -> str | None:
    return _FACETS.get(row.text(3, 2).upper()) or _FACETS.get(row.text(3))


def _describes_device(row: Segment) -> bool:
    name = row.text(3, 2).upper()
    return name.startswith(("MDC_DEV_", "MDC_ATTR_", "MDC_TIME_")) or not (row.text(2) or row.text(5))


def _state(said: dict[str, str]) -> State:
    """A latched alarm's condition is over. Silencing one at the bedside does not end it."""
    if said.get("phase") == "TPOINT":
        return "momentary"
    ended = said.get("phase") in ("END", "STOP", "RESET") or said.get("state") in ("INACTIVE", "LATCHED")
    return "ended" if ended else "active"


def _event(row: Segment) -> tuple[str, str]:
    """The event's code, and the device's own words for it. Either may be empty."""
    if row.text(3) != _ALARM:
        # A vendor's event that has no code yet has the number 0.
        return row.text(3).lstrip("0") or row.text(3, 2), row.text(5)
    code, name = row.components(5, 2)
    if not (name or code.isdecimal()):
        return "", code
    return code.lstrip("0") or name, row.text(5, 9) or ("" if "_" in name else name)


def _plain(name: str) -> str:
    """
    >>> _plain("MDC_EVT_VENT_DISCONN")
    'Vent disconn'
    """
    return re.sub(r"^[A-Z]+_(EVT_)?", "", name).replace("_", " ").capitalize() if "_" in name else name
