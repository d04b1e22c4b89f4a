"""Alarms that a monitor sends as rows of an ordinary ORU^R01, as those from before IHE's alarm profile do."""

import re
from collections.abc import Iterator
from dataclasses import replace

from alarms import Priority
from service.gateways.devices.reports import Kind, Report
from service.gateways.hl7 import alerts
from service.gateways.hl7.clock import Clock
from service.gateways.hl7.subjects import Gateway, Group
from service.gateways.standard_codes import EVENTS, Coding
from service.wire.hl7.message import Segment

# Monitors mark an alarm's words with one to three stars, or a technical alarm's with exclamation marks. Any text with
# a letter in it counts as words.
_MARKED = re.compile(r"(?=.*[^\W\d_])(?:([*!]{1,3})\s*\w.*|\w.*?\s*([*!]{3}|\*\*))")
_PRIORITIES = {3: Priority.HIGH, 2: Priority.MEDIUM, 1: Priority.LOW}
# In Mindray's older protocol, OBX-3 gives the kind of alarm, and MSH-10 the kind of message.
_MINDRAY_KINDS: dict[str, Kind] = {"2": "physiological", "3": "technical", "4": "technical"}
_MINDRAY_LISTS = ("54", "56")
_CODED_TYPES = ("CE", "CWE", "CNE")


def reports(group: Group, gateway: Gateway, clock: Clock) -> Iterator[Report]:
    """A report for each row that is an alarm."""
    for request, row in group.rows:
        coded = row.text(2).upper() in _CODED_TYPES
        code, text = row.components(5, 2) if coded and row.text(5, 2) else ("", row.text(5))
        number, name, system = row.components(3, 3)
        marked, kind = _MARKED.fullmatch(text), _MINDRAY_KINDS.get(number) if coded and code and not name else None
        is_event = Coding(system, number).partition == EVENTS and text.upper() not in ("", "0", "FALSE", "OFF")
        if marked or kind or is_event:
            flagged = alerts.stated_priority(flag.upper() for flag in row.repeated(8))
            # An alarm that gives no priority may be of any, but most technical ones are a loose sensor's.
            unstated = Priority.LOW if kind == "technical" else Priority.HIGH
            stated = [*flagged, _PRIORITIES[len(marked[1] or marked[2])]] if marked else flagged
            priority = max(stated, key=lambda each: each.rank if each else -1, default=unstated)
            time = min(clock.time([row.text(14), row.text(13), request.text(7), gateway.sent]), clock.arrival)
            words = alerts.printable(text if any(map(str.isalpha, text)) else name or f"Alarm {code or number}")
            yield Report(gateway.name, code[:60], words.strip("*! "), priority, kind, "active", max(time, 0))


def is_list(header: Segment) -> bool:
    """Whether a message is Mindray's list of all the alarms of one kind that are on, which may be empty."""
    return header.fields[10] in _MINDRAY_LISTS and header.text(12) == "2.3.1" and not header.fields[7]


def ended(before: list[Report], listed: list[Report], time: int) -> list[Report]:
    """The ends of the alarms that the last list had, and this one lacks."""
    still_on = {each.key for each in listed}
    return [replace(each, state="ended", time=time) for each in before if each.key not in still_on]
