"""The log of devices' alarms as episodes, which is how a monitor's own log has them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from alarms import Catalogue, Condition
from alarms.scoring.comparison import LoggedAlarm
from service.gateways.devices.alarm_text import AlarmText, understand
from service.wire import times
from service.wire.documents import Document

# An alarm that is reported again after this long, with no end in between, is taken for a new one.
_UNBROKEN_MS = 120_000


@dataclass(slots=True)
class _Episode:
    first: Document
    start: int
    end: int


def episodes(entries: Iterable[Document], catalogue: Catalogue) -> dict[str, list[LoggedAlarm]]:
    """Each patient's alarms in order of time, from entries in the order of their arrival.

    A device reports an alarm when it begins, perhaps again while it lasts, and when it ends.
    """
    understood = cache(lambda text: understand(text, catalogue))
    found: list[_Episode] = []
    unended: dict[tuple[str, str], _Episode] = {}
    for entry in (each for each in entries if each["patient"]):
        time, state = times.parse_own(entry["time"]), entry["state"]
        key = entry["patient"], entry["episode"] or f"{entry['device']} {entry['code'] or entry['text']}"
        episode = unended.pop(key, None)
        if episode and (state == "ended" or time - episode.end <= _UNBROKEN_MS):
            episode.end = max(time, episode.end)
        elif state != "ended":
            found.append(episode := _Episode(entry, time, time))
        if episode and state == "active":
            unended[key] = episode
    by_patient: dict[str, list[LoggedAlarm]] = {}
    for episode in sorted(found, key=lambda each: each.start):
        alarm = _logged(episode, understood(episode.first["text"]), catalogue)
        by_patient.setdefault(episode.first["patient"], []).append(alarm)
    return by_patient


def _logged(episode: _Episode, said: AlarmText | None, catalogue: Catalogue) -> LoggedAlarm:
    """What the device gave in fields overrules what its words say."""
    entry, span = episode.first, (episode.start, episode.end)
    if entry["kind"] == "technical":
        return LoggedAlarm(*span, entry["text"], technical=True)
    if entry["variable"] in catalogue.variables and entry["condition"]:
        given = AlarmText((entry["variable"],), Condition(entry["condition"]))
        said = said._replace(variables=given.variables, condition=given.condition) if said else given
    if said is None:
        return LoggedAlarm(*span, entry["text"])
    value, limit = (getattr(said, name) if entry[name] is None else entry[name] for name in ("value", "limit"))
    # The pressures of one line count as one measurement, so it matters little which of them the words meant.
    return LoggedAlarm(*span, entry["text"], said.variables[0], said.condition, value, limit, said.extreme)
