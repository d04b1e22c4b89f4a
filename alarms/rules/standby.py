"""Standby, under guarantee 7: a planned disconnection excuses a sensor's silence, visibly and for a limited time.

Valid readings are judged as ever. A sensor's standby ends

- when its readings return, or are still coming 2 minutes after it was set;
- when it speaks again after a silence, with a valid reading or without;
- when it expires.

When a whole bed comes back, so does every sensor that was put on standby with it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from typing import Any

from alarms.cadence import SILENCE_MS
from alarms.rules.track import Track, Tracks

BED = ""
DEFAULT_SECONDS, MAX_SECONDS = 7_200, 86_400
_NOTICE_MS = 120_000


@dataclass(slots=True)
class _Standby:
    since: int
    until: int
    with_bed: bool


class Standbys:
    """The sensors on standby. `BED` is among them while the whole bed is."""

    __slots__ = ("_tracks", "sensors")

    def __init__(self, tracks: Tracks) -> None:
        self._tracks = tracks
        self.sensors: dict[str, _Standby] = {}

    def covers(self, sensor: str) -> bool:
        return sensor in self.sensors or BED in self.sensors

    def begin(self, sensors: Sequence[str], now: int, until: int) -> None:
        for sensor in sensors:
            before = self.sensors.get(sensor)
            if BED in sensors and before and not before.with_bed:
                before.until = max(before.until, until)
            else:
                self.sensors[sensor] = _Standby(now, until, BED in sensors)

    def is_unplugged(self, track: Track, now: int) -> bool:
        """Whether a 0 is what a sensor on standby sends when it is off. A heart that stops may send one too."""
        standby = self.sensors.get(track.sensor) or self.sensors.get(BED)
        if standby is None:
            return False
        was_off = track.good == 0 and track.valid_arrived <= standby.since
        if was_off or now - track.valid_arrived >= track.cadence.patience:
            return True
        # So may breathing, while the rest of a bed on standby is still connected.
        live = (each for each in self._tracks if each.is_valid and now - each.arrived <= each.cadence.freshness)
        return track.name != "HR" and not (standby.with_bed and any(each.good and each is not track for each in live))

    def put_back(self, by: int) -> None:
        for standby in self.sensors.values():
            standby.since, standby.until = standby.since - by, standby.until - by

    def hear(self, reports: Sequence[tuple[Track, bool]], now: int) -> list[str]:
        """Take a row's tracks before they do, each with whether it is valid. Returns the sensors that are back."""
        bed, ended = self.sensors.get(BED), []
        spoke = max((track.arrived for track in self._tracks if track.block or not bed), default=now)
        had_reading = max((track.valid_arrived for track in self._tracks if track.block and track.readings), default=0)
        for track, valid in reports:
            patience, standby = track.cadence.patience, self.sensors.get(track.sensor)
            if bed and track.block and now - (had_reading if valid else max(spoke, bed.since)) >= patience:
                return self._end_with_bed(now) + self.end(each.sensor for each, is_back in reports if is_back)
            if (
                bed
                and standby is None
                and valid
                and track.block
                and track.readings > 2
                and now - bed.since > _NOTICE_MS
            ):
                ended.append(BED)
            if standby is None or not (valid or track.block):
                continue
            last = track.valid_arrived if valid and track.readings else max(track.arrived, standby.since)
            if now - last >= patience or (valid and now - standby.since > _NOTICE_MS):
                ended.append(track.sensor)
        return self.end([*ended, BED] if ended and any(self.sensors[each].with_bed for each in ended) else ended)

    def expired(self, now: int) -> list[str]:
        return [sensor for sensor, standby in self.sensors.items() if now >= standby.until]

    def end(self, sensors: Iterable[str]) -> list[str]:
        return [sensor for sensor in list(sensors) if self.sensors.pop(sensor, None)]

    def _end_with_bed(self, now: int) -> list[str]:
        ended = self.end(sensor for sensor, standby in self.sensors.items() if standby.with_bed)
        # The bed's silence was not theirs, so its end is not their return.
        for standby in self.sensors.values():
            standby.since = max(standby.since, now - SILENCE_MS // 3)
        return ended

    def save(self) -> dict[str, Any]:
        return {sensor: astuple(standby) for sensor, standby in self.sensors.items()}

    def restore(self, state: dict[str, Any]) -> None:
        self.sensors = {sensor: _Standby(*standby) for sensor, standby in state.items()}
