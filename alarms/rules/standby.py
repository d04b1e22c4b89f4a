"""Standby, under guarantee 7: a planned disconnection excuses a sensor's silence, visibly and for a limited time.

A standby ends by hand, on expiry, when readings other than 0 are coming after its 2 minutes' notice, or when a feed
returns after more than 2 minutes of silence.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from alarms.rules.channels import UNUSED, Channel

BED = ""
DEFAULT_SECONDS, MAX_SECONDS = 7_200, 86_400
_NOTICE_MS = 120_000


class Standby(NamedTuple):
    since: int
    until: int


class Standbys:
    """The sensors on standby. `BED` is among them while the whole bed is."""

    __slots__ = ("sensors",)

    def __init__(self) -> None:
        self.sensors: dict[str, Standby] = {}

    def covers(self, sensor: str) -> bool:
        return sensor in self.sensors or BED in self.sensors

    def begin(self, sensors: Iterable[str], now: int, until: int) -> None:
        self.sensors.update(dict.fromkeys(sensors, Standby(now, until)))

    def end(self, sensors: Iterable[str]) -> list[str]:
        """Returns those of these sensors that were on standby."""
        return [sensor for sensor in list(sensors) if self.sensors.pop(sensor, None)]

    def expired(self, now: int) -> list[str]:
        return [sensor for sensor, standby in self.sensors.items() if now >= standby.until]

    def ended_by(self, channel: Channel, value: float | None, now: int) -> list[str]:
        """The standbys that a reading ends. The channel has not taken it yet."""
        is_working = value not in (None, *UNUSED)
        returns = channel.is_feed and now - channel.pace.arrived > max(_NOTICE_MS, channel.patience_ms)
        own = () if channel.is_cuff else (sensor for sensor in (BED, channel.sensor) if sensor in self.sensors)
        return [sensor for sensor in own if returns or (is_working and now - self.sensors[sensor].since > _NOTICE_MS)]

    def put_back(self, by: int) -> None:
        self.sensors = {sensor: Standby(each.since - by, each.until - by) for sensor, each in self.sensors.items()}

    def save(self) -> dict[str, Any]:
        return {sensor: list(standby) for sensor, standby in self.sensors.items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.sensors = {sensor: Standby(*standby) for sensor, standby in state.items()}
