"""The log of devices' alarms as episodes, which is how a monitor's own log has them."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache

from alarms import Catalogue, Condition
from alarms.scoring.comparison import LoggedAlarm
from service.gateways.devices.alarm_text import AlarmText, understand
from service.wire import times
from service.wire.documents import Document

# An alarm that is reported again after this long, with no end in between, is taken for a new one.
_UNBROKEN_MS = 120_000


def episodes(entries: Iterable[Document], catalogue: Catalogue) -> dict[str, list[LoggedAlarm]]:
    """Each patient's alarms in order of time, from entries in the order of their arrival.

    A device reports an alarm when it begins, perhaps again while it lasts, and when it ends.
    """
    understood = cache(lambda text: understand(text, catalogue))
    found: dict[str, list[LoggedAlarm]] = {}
    # Where each alarm that has not ended is in its patient's list.
    unended: dict[tuple[str, str], int] = {}
    for entry in (each for each in entries if each["patient"]):
        alarms, time = found.setdefault(entry["patient"], []), times.parse(entry["time"])
        key = entry["patient"], entry["episode"] or f"{entry['device']} {entry['code'] or entry['text']}"
        index = unended.pop(key, None)
        if index is not None and (entry["state"] == "ended" or time - alarms[index].end <= _UNBROKEN_MS):
            alarms[index] = replace(alarms[index], end=max(time, alarms[index].end))
        elif entry["state"] != "ended":
            index = len(alarms)
            alarms.append(_begun(entry, time, understood(entry["text"]), catalogue))
        if index is not None and entry["state"] == "active":
            unended[key] = index
    return {patient: sorted(alarms, key=lambda alarm: alarm.start) for patient, alarms in found.items()}


def _begun(entry: Document, time: int, said: AlarmText | None, catalogue: Catalogue) -> LoggedAlarm:
    """What the device gave in fields overrules what its words say."""
    if entry["kind"] == "technical":
        return LoggedAlarm(time, time, entry["text"], technical=True)
    if entry["variable"] in catalogue.variables and entry["condition"]:
        given = AlarmText((entry["variable"],), Condition(entry["condition"]))
        said = said._replace(variables=given.variables, condition=given.condition) if said else given
    if said is None:
        return LoggedAlarm(time, time, entry["text"])
    value, limit = (getattr(said, name) if entry[name] is None else entry[name] for name in ("value", "limit"))
    # The pressures of one line count as one measurement, so it matters little which of them the words meant.
    return LoggedAlarm(time, time, entry["text"], said.variables[0], said.condition, value, limit, said.extreme)
