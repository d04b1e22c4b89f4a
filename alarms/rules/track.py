"""What is known of each variable of a patient, from each source."""

from collections import deque
from collections.abc import Iterator, Mapping
from itertools import chain
from math import inf, nan
from operator import attrgetter
from typing import Any

from alarms.alarm import Condition
from alarms.blocks import NEVER, Block, Row
from alarms.cadence import AHEAD_MS, BATCH_MS, PROMPT_MS, SAME_STEP_MS, SILENCE_MS, Cadence
from alarms.catalogue import Catalogue, Variable
from alarms.limits import OFF, Limits
from alarms.profiles import Profile
from alarms.rules.reading import Side
from alarms.rules.watch import Watch
from alarms.timing.clocks import Clocks
from alarms.timing.lanes import Lane

# Further sources share the tracks of the unnamed, until one has been silent for long enough to make way.
_MAX_SOURCES, _GONE_MS = 32, 600_000
# The readings that rules look back on, to see what a sensor showed before.
_RECENT = {"PULSE": 15, "ABP_S": 2, "ABP_M": 30, "ABP_D": 30}

_SAVED = (
    "filtered", "at", "arrived", "value", "names", "reports", "valid_at", "valid_arrived", "good", "readings", "level",
    "level_at", "changed_at", "valid_since", "shift", "stepped", "first_batch",
)  # fmt: skip
_saved = attrgetter(*_SAVED)


class Track:
    """One variable from one source.

    `at`, `arrived` and `value` are those of its last report, and `valid_at`, `valid_arrived` and `good` those of its
    last valid reading. It has had neither a gap nor a recovery since `valid_since`, and so can witness to that time.
    `lane` and `filtered` belong to planning, which may run ahead of the rules.
    """

    __slots__ = (
        *_SAVED, "block", "cadence", "ceiling", "floor", "highest", "index", "lane", "lowest", "name", "prompt_ms",
        "recent", "sensor", "sides", "source", "variable", "was_valid", "watches",
    )  # fmt: skip

    def __init__(self, variable: Variable, source: str | None, block: Block | None, index: int) -> None:
        self.variable, self.name, self.source, self.block, self.index = variable, variable.name, source, block, index
        self.sensor = sensor_of(variable)
        self.lowest, self.highest = variable.range
        self.lane, self.filtered = Lane(variable), False
        self.at = self.arrived = self.valid_at = self.valid_arrived = self.level_at = self.changed_at = NEVER
        self.valid_since = NEVER
        self.value: float | None = None
        self.good = self.level = nan
        # Whether the report before the one being judged was a valid reading.
        self.was_valid = False
        # The variables that it last came with.
        self.names = ""
        # How many reports and valid readings it has had, counted only as far as that matters.
        self.reports = self.readings = 0
        # The shift of its last row, and how far its clock has stepped in all.
        self.shift = self.stepped = 0
        # The time covered by its first delivery, until a second shows its pace.
        self.first_batch: int | None = 0
        self.recent: deque[float] = deque(maxlen=_RECENT.get(self.name, 0))
        self.cadence = Cadence()
        self.watches: dict[Condition, Watch] = {}
        self.sides: tuple[Side, ...] = ()
        self.set_limits(OFF)

    def set_limits(self, limits: Limits) -> None:
        before = {side.condition: side for side in self.sides}
        given = (
            (Condition.LOW, -1, limits.low, limits.extreme_low),
            (Condition.HIGH, 1, limits.high, limits.extreme_high),
        )
        self.sides = tuple(
            Side(self.variable, condition, sign, bound, extreme)
            for condition, sign, limit, extreme in given
            if (bound := extreme if limit is None else limit) is not None
        )
        for side in self.sides:
            old = before.get(side.condition)
            if old and side.sign * (side.limit - old.limit) > 0 and side.condition in self.watches:
                self.watches[side.condition].limit_loosened(side, self.good)
        bounds = {side.condition: side.limit for side in self.sides}
        self.floor = max(self.lowest, bounds.get(Condition.LOW, -inf))
        self.ceiling = min(self.highest, bounds.get(Condition.HIGH, inf))
        self.stir()

    def stir(self) -> None:
        """Have the rules look at the next reading, whatever it is."""
        # A reading inside the limits that arrives within this of the last needs no rule to look at it.
        self.prompt_ms = -inf

    def settle(self) -> None:
        dormant = all(watch.dormant for watch in self.watches.values())
        if dormant and self.cadence.prompt and self.readings > 2 and self.first_batch is None:
            self.prompt_ms = SAME_STEP_MS // 2 if self.cadence.pause else PROMPT_MS

    def report(self, row: Row, value: float | None, names: str) -> None:
        """Note that the sender spoke of this variable, with a reading or without."""
        at, cadence, self.was_valid = row.at, self.cadence, self.is_valid
        if row.interval:
            cadence.assume(row.interval)
        if self.reports:
            # The wait for trust in a clock says nothing of its sender's pace.
            gap, waited = at - self.at, max((row.held_from or row.received) - self.arrived, 0)
            leapt = gap >= cadence.silence and (at - row.received > AHEAD_MS or SAME_STEP_MS < waited < SILENCE_MS)
            if leapt or row.shift != self.shift or (gap <= 0 and at <= self.valid_at):
                gap = self._step(gap, waited, leapt)
            if gap > 0:
                cadence.observe(gap, waited)
            if self.first_batch is not None:
                span = self.first_batch + gap
                self.first_batch = span if waited <= gap // 2 and span <= BATCH_MS else None
        self.at, self.arrived, self.value, self.names, self.shift = at, row.received, value, names, row.shift
        self.reports = min(self.reports + 1, 3)
        self.stir()

    def _step(self, gap: int, waited: int, leapt: bool) -> int:
        """The sender's clock has stepped, so only arrival says how much time has passed. Move along what it timed."""
        batched = self.cadence.pause or self.first_batch
        passed = self.cadence.interval if batched else max(waited, self.cadence.interval)
        if leapt:
            passed = min(passed, gap)
        elif (moved := gap + max(self.at - self.arrived, 0)) > SAME_STEP_MS:
            # A move puts a reading at its true time, which can be well before its arrival.
            passed = min(passed, moved)
        self.stepped += gap - passed
        timed = (self.valid_at, self.changed_at, self.valid_since)
        self.valid_at, self.changed_at, self.valid_since = (time + (gap - passed) * (time != NEVER) for time in timed)
        return passed

    def accept(self) -> int:
        """Take the value last reported as a valid reading. Returns the time since the one before."""
        value = self.value or 0.0
        gap = self.at - self.valid_at if self.good == self.good else self.cadence.interval
        recovered = self.floor <= value <= self.ceiling and not self.floor <= self.good <= self.ceiling
        if gap > self.cadence.freshness or recovered or self.valid_since == NEVER:
            self.valid_since = self.at
        if gap >= self.cadence.silence:
            self.recent.clear()
        if value != self.good or gap >= self.cadence.silence:
            self.changed_at = self.at
        self.valid_at, self.valid_arrived, self.good = self.at, self.arrived, value
        if self.is_use(value):
            self.readings = min(self.readings + 1, 3)
        self.recent.append(value)
        return gap

    def is_use(self, value: float | None) -> bool:
        """Whether a valid reading shows the channel to be in use. Monitors send 0 or -1 for one that is not."""
        return bool(self.readings) or value not in (0, -1)

    @property
    def clock(self) -> int:
        """The time of its last valid reading, with the steps of its sender's clock taken out."""
        return self.valid_at - self.stepped

    @property
    def is_valid(self) -> bool:
        """Whether the last report was a valid reading."""
        return self.valid_at == self.at and self.value == self.good

    @property
    def is_beyond(self) -> bool:
        """Whether the last valid reading was beyond a limit."""
        return any(watch.beyond for watch in self.watches.values())

    def renew_watches(self, guaranteed: bool) -> None:
        """Change to the rules of another kind of profile. An alarm that is on stays on."""
        for condition, watch in self.watches.items():
            self.watches[condition] = Watch(self.variable, condition, guaranteed)
            self.watches[condition].monitor = watch.monitor

    def save(self) -> list[Any]:
        cadence = [list(self.cadence.gaps), self.cadence.interval, self.cadence.pause]
        watches = {condition.value: watch.save() for condition, watch in self.watches.items()}
        return [self.name, self.source, self.lane.save(), _saved(self), cadence, list(self.recent), watches]

    def restore(self, state: list[Any], guaranteed: bool) -> None:
        _, _, lane, saved, cadence, recent, watches = state
        self.lane.restore(lane)
        for name, value in zip(_SAVED, saved, strict=True):
            setattr(self, name, value)
        self.cadence = Cadence(*cadence)
        self.recent.extend(recent)
        for condition, watch in watches.items():
            self.watches[Condition(condition)] = Watch(self.variable, Condition(condition), guaranteed)
            self.watches[Condition(condition)].restore(watch)


# A reading to be judged, and where its estimate is in the batch: -1 if it has none.
Entry = tuple[Track, float | None, int]


def sensor_of(variable: Variable) -> str:
    return variable.sensor or variable.block or variable.name


class Tracks:
    """A patient's tracks, with the blocks that filter them and the clocks that order them."""

    __slots__ = ("blocks", "catalogue", "clocks", "limited", "limits", "profile", "sources", "variables")

    def __init__(self, catalogue: Catalogue, profile: Profile) -> None:
        self.catalogue, self.profile = catalogue, profile
        # What the rules watch, and the variables that have limits in force.
        self.limits: Mapping[str, Limits] = {}
        self.limited: set[str] = set()
        self.variables: dict[str, list[Track]] = {}
        self.sources: dict[str | None, dict[str, Track]] = {}
        self.blocks: dict[str, Block] = {}
        self.clocks = Clocks()

    def __iter__(self) -> Iterator[Track]:
        return chain.from_iterable(self.variables.values())

    def of_row(self, row: Row) -> dict[str, Track]:
        """The tracks of a row's source, among them one for each of its variables."""
        own = self.sources.get(row.source)
        if own is None or not row.raw.keys() <= own.keys():
            if own is None and row.source is not None and not self._make_room(row.source, row.received):
                row.source = None
            for name in row.raw:
                self.add(name, row.source)
            own = self.sources[row.source]
        return own

    def add(self, name: str, source: str | None) -> Track:
        """The track of a variable and source, which is made if there is none."""
        variable, block, index = self.catalogue[name], None, 0
        own = self.sources.setdefault(source, {})
        if name in own:
            return own[name]
        if variable.block:
            members = self.catalogue.blocks[variable.block]
            if variable.block not in self.blocks:
                block_filter = self.profile.filter_for(variable.block).create(len(members))
                self.blocks[variable.block] = Block(variable.block, block_filter)
            block, index = self.blocks[variable.block], members.index(name)
        track = own[name] = Track(variable, source, block, index)
        track.filtered = name not in self.variables
        track.set_limits(self.limits.get(name, OFF))
        self.clocks.lanes.append(track.lane)
        self.variables.setdefault(name, []).append(track)
        # In the catalogue's order, so that nothing depends on which variable came first.
        for each in self.catalogue.variables:
            if each in self.variables:
                self.variables[each] = self.variables.pop(each)
        return track

    def set_limits(self, limits: Mapping[str, Limits]) -> None:
        self.limits = limits
        for track in self:
            track.set_limits(limits.get(track.name, OFF))

    def age(self, track: Track, since: int) -> int:
        """How far the data that a track came with has run on since a time."""
        own, newest = self.sources[track.source], since
        for name in track.names.split(","):
            if (mate := own.get(name)) and mate.at > newest:
                # A move of their sender's clock is no time that has passed.
                newest = max(newest, min(mate.at, mate.at - mate.shift + track.shift, mate.arrived + AHEAD_MS))
        return newest - since

    def _make_room(self, source: str, now: int) -> bool:
        """Whether a new source can have tracks of its own, if need be those of one that has gone."""
        if len(self.sources) < _MAX_SOURCES:
            return True
        for old, own in self.sources.items():
            if old is not None and all(now - track.lane.arrived > _GONE_MS for track in own.values()):
                self.clocks.forget(old)
                self.sources[source] = self.sources.pop(old)
                for track in own.values():
                    track.source = source
                return True
        return False
