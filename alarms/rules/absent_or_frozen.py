"""Guarantee 7: nothing goes unwatched in silence. These are the feeds that never began, and those that stand still."""

from collections.abc import Iterable, Sequence

from alarms.alarm import Finding, Priority
from alarms.durations import has_lasted
from alarms.rules.channels import Channel, Channels, sensor_of
from alarms.rules.standby import BED, Standbys

_UNWATCHED_MS = 300_000
_FROZEN_VARIABLES = 3
# Fewer equal readings of a slow feed can be chance.
_FROZEN_READINGS = 10
_INVASIVE = ("arterial", "pulmonary", "venous")


class Awaited:
    """A patient who sends nothing, and a variable with limits set by staff that is never valid, show `no_signal`.

    `since` has when the wait for each began, by the server's clock, or None until that is known.
    """

    __slots__ = ("_channels", "_standbys", "since")

    def __init__(self, channels: Channels, standbys: Standbys) -> None:
        self._channels, self._standbys = channels, standbys
        self.since: dict[str, int | None] = {BED: None}

    def expect(self, names: Iterable[str]) -> None:
        """Wait for just these variables."""
        awaited = [BED, *names] if BED in self.since else names
        self.since = {name: self.since.get(name) for name in awaited}

    def review(self, now: int) -> tuple[dict[str | None, Finding], int | None]:
        """What is overdue, by variable or as None for the patient, and when the next thing will be."""
        waiting = {name: now if since is None else min(since, now) for name, since in self.since.items()}
        waiting = {name: since for name, since in waiting.items() if not self._has_come(name)}
        self.since, findings, due = dict(waiting), dict[str | None, Finding](), []
        # One alarm says all of a patient who has sent nothing.
        for name in waiting.keys() & {BED} or waiting:
            if self._standbys.covers(name and sensor_of(self._channels.catalogue[name])):
                continue
            if now - waiting[name] < _UNWATCHED_MS:
                due.append(waiting[name] + _UNWATCHED_MS)
            else:
                detail = f"{name} has limits, and no reading yet" if name else "nothing has been received"
                findings[name or None] = Finding(Priority.LOW, now - waiting[name], detail=detail)
        return findings, min(due, default=None)

    def _has_come(self, name: str) -> bool:
        if name == BED:
            return any(each.sender.name for each in self._channels.all)
        return any(each.signal.in_use or each.signal.retired for each in self._channels.by_name.get(name, ()))


def frozen(channels: Channels, standbys: Standbys, now: int) -> Finding | None:
    """Three or more variables that have all stood still for 5 minutes: all of the patient's, or all of one device's.

    It is medium with an invasive pressure among them, and otherwise low, as a paced and ventilated patient can be that
    still.
    """
    still = [each for each in channels.all if each.signal.still_ms + each.pace.ms >= _UNWATCHED_MS]
    if len(still) < _FROZEN_VARIABLES:
        return None
    live = [each for each in channels.all if each.is_feed and each.value is not None and not each.is_lost(now)]
    live = [each for each in live if each.signal.in_use]
    # Unnamed rows may be one monitor's, split over messages, or each kind of row may be another monitor's.
    devices = [live]
    devices += [[other for other in live if other.source == each.source] for each in still]
    devices += [[other for other in live if other.sender.name == each.sender.name] for each in still]
    members = {each: None for device in devices if _is_frozen(device) for each in device}
    if not members:
        # A lost signal clears no alarm.
        stopped = [each for each in still if each.signal.in_use and not (each in live or standbys.covers(each.sensor))]
        return Finding(Priority.LOW, only_holds=True) if len(stopped) >= _FROZEN_VARIABLES else None
    priority = Priority.MEDIUM if any(each.sensor in _INVASIVE for each in members) else Priority.LOW
    detail = ", ".join(dict.fromkeys(each.name for each in members))
    return Finding(priority, min(each.signal.still_ms - each.pace.ms for each in members), detail=detail)


def _is_frozen(device: Sequence[Channel]) -> bool:
    if len({each.name for each in device}) < _FROZEN_VARIABLES:
        return False
    bound = max(_UNWATCHED_MS, _FROZEN_READINGS * min(each.pace.interval_ms for each in device))
    return all(has_lasted(each.signal.still_ms, bound, each.pace.ms) for each in device)
