"""From readings to the core's rows: each sensor as a source of its own, and each episodic reading once."""

from collections import OrderedDict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from alarms import Row, Values, Variable
from service.gateways.variable_lookup import Channel, Look, Unmapped

# Monitors repeat the last cuff reading in every message, and the slowest send one a minute.
_REPEAT_MS = 90_000
_OLD_CUFF_MS = 900_000
# The longest interval that a sender can declare, as nobody knows when the next such value is due.
_BY_HAND, _BY_HAND_INTERVAL_MS = "by hand", 86_400_000
# One sensor does not report twice this quickly, and of two that report each second one is always this close.
_TOGETHER_MS = 500
_MOST_PORTS = 8
_MOST_FEEDS = 50_000
_MOST_SENSORS = 256
_LONGEST_SOURCE = 128

# A variable's name, a line, and which of that line's several ports.
Sensor = tuple[str, str, int]


class Measurement(NamedTuple):
    """One value of one sensor.

    `value` is in the catalogue's unit, and None if the device has no valid one. `port` tells apart two sensors with
    one code, and `limits` are the bedside's. `sent` is the time of a cuff's message, by the same clock as `time`.
    A value that was entered `by_hand` promises no next one. One that is not `stamped` has its arrival as `time`.
    """

    variable: Variable
    time: int
    value: float | None
    channel: Channel
    port: str = ""
    limits: tuple[float | None, float | None] = (None, None)
    sent: int = 0
    by_hand: bool = False
    stamped: bool = True

    @property
    def valid(self) -> bool:
        return self.value is not None and self.variable.range[0] <= self.value <= self.variable.range[1]


@dataclass(slots=True)
class Findings:
    """What a message holds for one patient.

    `unwatched` are the unread rows that look like vital signs and have a value. `unknown` is set if there are any,
    or rows that look like nothing. `faults` name the rows of known variables that could not be read.
    `zoneless` is set if the times do not state their offset from UTC, and `has_words` if a row is text or an event.
    """

    readings: list[Measurement] = field(default_factory=list)
    unmapped: list[Unmapped] = field(default_factory=list)
    unwatched: list[Unmapped] = field(default_factory=list)
    unknown: bool = False
    faults: list[str] = field(default_factory=list)
    zoneless: bool = False
    has_words: bool = False

    def drop(self, kind: Unmapped, value: float | None) -> None:
        """Note a row that reaches no variable."""
        self.unmapped.append(kind)
        self.unknown |= kind.look is not Look.ANCILLARY
        # Unused channels are sent as 0 or less.
        if kind.look is Look.VITAL and value is not None and 0 < value < 2046:
            self.unwatched.append(kind)


class Feed:
    """What is remembered of one sender's readings for one bed, or for a patient who has none.

    A variable's first sensor in use has the sender as its source, and any other has a source of its own. A `shared`
    feed is one of which each replica may see only a part. There the source depends on the sensor alone, so that they
    agree, and repeats are left to the engine.
    """

    def __init__(self, shared: bool = False) -> None:
        self._shared, self._patient = shared, ""
        self._first: dict[str, Sensor] = {}
        self._in_use: set[Sensor] = set()
        self._measured: set[str] = set()
        self._ports: dict[tuple[str, str], list[str]] = {}
        self._lone: dict[str, Measurement] = {}
        self._usual: dict[str, tuple[str, bool, str, bool]] = {}
        self._in_percent: set[str] = set()
        self._last: dict[tuple[str, str], tuple[int, float | None]] = {}

    def rows(
        self, patient: str, sender: str, readings: Sequence[Measurement], since: int = 0, interval: int | None = None
    ) -> list[Row]:
        """One message's rows. Readings before `since` are the last patient's."""
        if patient != self._patient or len(self._in_use) + len(self._ports) + len(self._last) > _MOST_SENSORS:
            self._start_afresh(patient)
        moments: dict[int, dict[str, list[Measurement]]] = {}
        for reading in readings:
            moments.setdefault(reading.time, {}).setdefault(reading.variable.name, []).append(reading)
        rows, newest, old_until = list[Row](), max(moments, default=0), _old_cuffs_until(readings)
        for time in sorted(moments):
            for line, values in sorted(self._lines(sender, moments[time]).items()):
                fresh = self._without_repeats(line, time, values, time == newest)
                if time < since:
                    # A monitor may go on repeating the last patient's cuff reading or temperature.
                    fresh = {n: v for n, v in fresh.items() if time == newest and moments[time][n][0].variable.block}
                if not fresh:
                    continue
                source = f"{sender[:80]} {line}".strip()[:_LONGEST_SOURCE] or None
                usual = _BY_HAND_INTERVAL_MS if line.startswith(_BY_HAND) else interval
                if time <= old_until:
                    cuff = {name: fresh.pop(name) for name in list(fresh) if not moments[time][name][0].variable.block}
                    if cuff:
                        rows.append(Row(time, 0, cuff, source=source, interval=usual, history=True))
                if fresh:
                    rows.append(Row(time, 0, fresh, source=source, interval=usual))
        return rows

    def forget_readings(self) -> None:
        """After a refusal, what the sender resends is no repeat."""
        self._last.clear()

    def _start_afresh(self, patient: str) -> None:
        # The last cuff reading stays known, as the monitor may still be repeating the last patient's.
        if patient == self._patient:
            self._last.clear()
        self._patient, self._first, self._in_use, self._measured, self._ports = patient, {}, set(), set(), {}
        self._lone, self._usual = {}, {}

    def _lines(self, sender: str, variables: dict[str, list[Measurement]]) -> dict[str, list[Measurement]]:
        """The readings of one time that count, by what their source adds to the sender's name."""
        lines: dict[str, list[Measurement]] = {"": []}
        for name, given in variables.items():
            rivals = [self._as_percent(sender, each) for each in given] if name == "SpO2" else given
            only = rivals[0]
            # Nearly always, the one reading of a variable is from the same sensor as the last time.
            if len(rivals) == 1 and self._usual.get(name) == (
                only.channel.line,
                only.channel.stand_in,
                only.port,
                only.by_hand,
            ):
                if only.port:
                    self._lone[name] = only
                lines[""].append(only)
                continue
            self._usual.pop(name, None)
            if any(map(_is_spot_value, rivals)):
                for each in filter(_is_spot_value, rivals):
                    if not (each.channel.stand_in and name in self._measured):
                        lines.setdefault(f"{_BY_HAND} {each.channel.line}".strip(), []).append(each)
                if not (rivals := [each for each in rivals if not _is_spot_value(each)]):
                    continue
            only = rivals[0]
            if only.port and len(rivals) == 1:
                last, self._lone[name] = self._lone.get(name, only), only
                if last.port != only.port:
                    self._note_ports(last, only)
            if len(rivals) == 1 and self._is_plain(name, only.channel):
                self._usual[name] = only.channel.line, False, only.port, only.by_hand
                lines[""].append(only)
                continue
            for sensor, reading in self._counted(name, rivals):
                first = not self._shared and sensor == self._first.get(name, sensor)
                line = f"{sensor[1]} #{sensor[2] + 1}" if sensor[2] else sensor[1] or ("" if self._shared else "#1")
                lines.setdefault("" if first else line.strip(), []).append(reading)
        return lines

    def _note_ports(self, last: Measurement, reading: Measurement) -> None:
        """Two sensors with one code may each have messages or times of their own."""
        line = reading.channel.line
        if line == last.channel.line and abs(reading.time - last.time) <= _TOGETHER_MS:
            key = reading.variable.name, line
            self._ports[key] = list(dict.fromkeys([*self._ports.get(key, ()), last.port, reading.port]))[:_MOST_PORTS]

    def _is_plain(self, name: str, channel: Channel) -> bool:
        """Whether a lone reading is that of the sensor which has the sender as its source. Nearly all are."""
        if self._first.get(name) != (name, channel.line, 0) or (name, channel.line) in self._ports:
            return False
        return not (channel.stand_in or (self._shared and channel.line))

    def _counted(self, name: str, rivals: list[Measurement]) -> list[tuple[Sensor, Measurement]]:
        """Of one variable's readings at one time, those of the sensors in use. Until one is, the preferred counts."""
        rivals = sorted(rivals, key=lambda each: (each.channel.stand_in, each.channel.rank, each.port))
        sensors = list(self._identified(name, rivals))
        for sensor, reading in sensors:
            # A second sensor that has only ever said 0 is not connected, and must not ring as an apnoea.
            if reading.valid and (reading.value or 0) > 0:
                self._in_use.add(sensor)
                if not reading.channel.stand_in and name not in self._measured:
                    self._measured.add(name)
                    self._first[name] = sensor
                self._first.setdefault(name, sensor)
        if name not in self._first:
            return [next((each for each in sensors if each[1].valid), sensors[0])]
        return [
            (sensor, reading)
            for sensor, reading in sensors
            # Alone in its message, a sensor is never passed over for saying 0: it may be the only one left.
            if (sensor in self._in_use or (len(sensors) == 1 and reading.valid and not reading.channel.stand_in))
            and not (reading.channel.stand_in and name in self._measured)
        ]

    def _identified(self, name: str, rivals: list[Measurement]) -> Iterable[tuple[Sensor, Measurement]]:
        for line in dict.fromkeys(each.channel.line for each in rivals):
            same = [each for each in rivals if each.channel.line == line]
            ports, known = [each.port for each in same], self._ports.get((name, line), [])
            # Some senders number their rows afresh in each message, so a port counts only where there are several.
            if len(set(ports)) == len(ports) and set(ports) <= set(known):
                numbers = [known.index(port) for port in ports]
            else:
                numbers = list(range(len(ports)))
                if len(ports) > 1 and len(ports) >= len(known):
                    self._ports[name, line] = ports
            yield from (((name, line, number), reading) for number, reading in zip(numbers, same, strict=True))

    def _as_percent(self, sender: str, reading: Measurement) -> Measurement:
        """A saturation of 1 or less is a fraction, unless this sender has shown that it writes percent."""
        if reading.value is not None and 0 < reading.value <= 1 and sender not in self._in_percent:
            return reading._replace(value=round(reading.value * 100, 3))
        if sender not in self._in_percent and reading.valid and len(self._in_percent) < _MOST_SENSORS:
            self._in_percent.add(sender)
        return reading

    def _without_repeats(self, line: str, time: int, readings: list[Measurement], newest: bool) -> Values:
        """The values that are not just carried along from the last message."""
        if self._shared:
            return {reading.variable.name: reading.value for reading in readings}
        fresh: Values = {}
        episodic: Values = {}
        changed = False
        for reading in readings:
            name, value = reading.variable.name, reading.value
            if reading.variable.block:
                if newest or self._last.get((line, name)) != (time, value):
                    fresh[name] = value
                self._last[line, name] = time, value
                continue
            episodic[name] = value
            if value is not None:
                before, last = self._last.get((line, name), (0, None))
                changed |= not (last == value and abs(time - before) <= _REPEAT_MS)
                self._last[line, name] = time, value
        # As a whole, since a new cuff reading may share one of its numbers with the last.
        return fresh | episodic if changed else fresh


def _is_spot_value(reading: Measurement) -> bool:
    """Whether it needs a source of its own, so that a sensor of the same variable is still missed when it stops.

    A cuff reading does not. None is ever missed, and the next one must replace it, however that was started.
    """
    return reading.by_hand and reading.variable.block is not None


def _old_cuffs_until(readings: Sequence[Measurement]) -> int:
    """The latest time of a cuff reading that is 15 minutes older than the rest of its message, and so history.

    The rest begins with the first reading of a variable that is still current. So a cuff reading in the middle of an
    hour's backlog of heart rates is judged, and an old one that comes with an old temperature is not.
    """
    cuffs = [each for each in readings if not each.variable.block]
    if not cuffs:
        return -1
    # Only a time by the sender's own clock can show that a cuff reading is old.
    continuous = [each for each in readings if each.variable.block and each.stamped]
    newest = max((each.time for each in continuous), default=0)
    current = {each.variable.name for each in continuous if newest - each.time < _OLD_CUFF_MS}
    rest = [each.time for each in continuous if each.variable.name in current] or [each.sent for each in cuffs]
    return min(rest) - _OLD_CUFF_MS


class Feeds:
    """The feeds most recently heard."""

    def __init__(self, shared: bool = False) -> None:
        self._feeds: OrderedDict[tuple[str, ...], Feed] = OrderedDict()
        self._shared = shared

    def get(self, *key: str) -> Feed:
        if (feed := self._feeds.get(key)) is None:
            feed = self._feeds[key] = Feed(self._shared)
        self._feeds.move_to_end(key)
        if len(self._feeds) > _MOST_FEEDS:
            self._feeds.popitem(last=False)
        return feed
