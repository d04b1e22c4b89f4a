"""One patient's pipeline: samples in; estimates and alarms out."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, astuple
from typing import Any

from alarms import planning
from alarms.alarm import Event, MonitorAlarm
from alarms.blocks import NEVER, Batch, Block, Row
from alarms.board import Board
from alarms.limits import OFF, Limits
from alarms.planning import Plan as Plan
from alarms.profiles import Profile, Site
from alarms.rules import Rules
from alarms.track import Moment, Track
from alarms.trend import Trends

STATE_VERSION = 1
# Whatever the limits say, a heart rate of 0 is beyond one.
_ASYSTOLE = 0.5


class Patient:
    """Times are Unix milliseconds, and values are named as in the catalogue.

    `feed` does everything for one patient. To filter many in one call, `plan` each into a batch, run the batch, and
    `judge` each.

    >>> patient = Patient("p1")
    >>> patient.feed([Row(t, t, {"SpO2": 75.0}) for t in range(0, 12_000, 1000)])
    >>> [(event.change.value, event.alarm.priority.value, event.alarm.raised_at) for event in patient.take_events()]
    [('raised', 'high', 9000)]
    """

    __slots__ = ("bed", "blocks", "board", "id", "overrides", "rules", "site", "tracks", "trends")

    def __init__(self, patient_id: str, site: Site | None = None, profile: str | None = None) -> None:
        self.id, self.site = patient_id, site or Site()
        self.bed: str | None = None
        self.overrides: dict[str, Limits] = {}
        self.blocks: dict[str, Block] = {}
        self.tracks: dict[str, Track] = {}
        self.board = Board(patient_id)
        self.rules = Rules(self.tracks, self.board, self.site.profile(profile))
        self.trends = Trends(self.board, self.profile.trends)

    @property
    def profile(self) -> Profile:
        return self.rules.profile

    @property
    def limits(self) -> dict[str, Limits]:
        """The limits in force, for the variables that have or had any."""
        return {**self.profile.limits, **self.overrides}

    @property
    def newest(self) -> int:
        return self.rules.newest

    @property
    def standby(self) -> bool:
        return self.rules.standby

    @property
    def standbys(self) -> dict[str, int]:
        return {}

    @property
    def clocks(self) -> dict[str, int]:
        return {}

    @property
    def staff_limits(self) -> dict[str, dict[str, float | None]]:
        return {name: asdict(limits) for name, limits in self.overrides.items()}

    def feed(self, rows: Sequence[Row]) -> None:
        batch = Batch()
        plan = self.plan(rows, batch)
        batch.run()
        self.judge(plan, batch)

    def plan(self, rows: Sequence[Row], batch: Batch) -> Plan:
        """Apply the time rules, and enter the steps that result in the batch."""
        return planning.plan(self, rows, batch)

    def judge(self, plan: Plan, batch: Batch) -> None:
        """Fill in the estimates of a batch that has run, and apply the alarm rules."""
        levels, judge = batch.levels, self.rules.judge
        for row, readings, gap, earlier in plan:
            if earlier:
                row.revised = tuple((time, name, levels[at]) for time, name, at in earlier if levels[at] == levels[at])
            if readings:
                judge(row, readings, gap, levels)
                if self.trends.watches:
                    self.trends.judge(row, self.tracks, self.rules.circulation.heart_rate_absent(row.time))

    def tick(self, now: int) -> None:
        """Let the server's clock raise and end what it should."""
        self.rules.silence.check_server(now)
        self.board.tick(now, self._reminder_ms)

    def deadline(self) -> int | None:
        """When to `tick` next, if no sample comes."""
        return min([*self.rules.silence.deadlines(), *self.board.deadlines(self._reminder_ms)], default=None)

    def take_events(self) -> list[Event]:
        events, self.board.events = self.board.events, []
        return events

    def take_monitor_alarms(self) -> list[MonitorAlarm]:
        alarms, self.board.monitor_alarms = self.board.monitor_alarms, []
        return alarms

    def set_limits(self, changes: Mapping[str, Mapping[str, float | None] | None]) -> None:
        """Change the limits named; None for a variable turns all of its off. A ValueError changes nothing."""
        limits, changed = self.limits, {}
        for label, fields in changes.items():
            variable = self.site.catalogue.require(label)
            try:
                current = limits.get(variable.name, OFF)
                changed[variable.name] = OFF if fields is None else current.changed(fields, variable)
            except ValueError as error:
                raise ValueError(f"{variable.name}: {error}") from None
        self.overrides.update(changed)
        self._apply_limits()

    def set_profile(self, name: str) -> None:
        """Change the profile. A block whose filter changes warms up again."""
        before, self.rules.profile = self.profile, self.site.profile(name)
        for block in self.blocks.values():
            if (choice := self.profile.filter_for(block.name)) != before.filter_for(block.name):
                block.filter = choice.create(len(block.blank))
        self.trends.set_limits(self.profile.trends, self.rules.newest)
        self._apply_limits()

    def stand_by(self, now: int, variables: Iterable[str] | None = None, seconds: float | None = None) -> None:
        """Plan a disconnection, of these variables or of all: their alarms end, and none rings until they return."""
        names = self.tracks if variables is None else {self.site.catalogue.require(label).name for label in variables}
        tracks = [track for track in self.tracks.values() if track.name in names]
        if variables is None:
            self.rules.stand_by(now)
        else:
            self.rules.retire(tracks, now)
        for track in tracks:
            self.trends.retire(track.name, now)

    def end_standby(self, now: int) -> None:
        """Expect data again, of each variable that there has been."""
        self.rules.standby, self.rules.awaited = False, []
        for track in self.tracks.values():
            if track.block and track.valid != NEVER:
                self.rules.silence.expect(track, Moment(now, self.rules.elapsed, now))

    def discharge(self, by: str, now: int) -> None:
        """End every alarm, the latched ones too."""
        self.stand_by(now)
        self.board.clear_all(now)
        for alarm_id in list(self.board.alarms):
            self.board.acknowledge(alarm_id, by, now)

    def save(self) -> dict[str, Any]:
        """The whole state, as plain lists, numbers, text and bytes."""
        return {
            "version": STATE_VERSION,
            "profile": self.profile.name,
            "bed": self.bed,
            "limits": {name: astuple(limits) for name, limits in self.overrides.items()},
            "blocks": {name: block.save() for name, block in self.blocks.items()},
            "tracks": {name: track.save() for name, track in self.tracks.items()},
            "board": self.board.save(),
            "rules": self.rules.save(),
            "trends": self.trends.save(),
        }

    def restore(self, state: Mapping[str, Any]) -> list[str]:
        """Make a new patient continue from a saved one. Returns what the site's configuration no longer allows."""
        if state["version"] != STATE_VERSION:
            raise ValueError(f"expected a state of version {STATE_VERSION}, not {state['version']}")
        known, lost = self.site.catalogue.variables, []
        if state["profile"] in self.site.profiles:
            self.rules.profile = self.site.profile(state["profile"])
        else:
            lost.append(f"profile {state['profile']} is gone, and {self.profile.name} stands in")
        self.bed = state["bed"]
        self.overrides = {name: Limits(*limits) for name, limits in state["limits"].items() if name in known}
        for name in state["tracks"]:
            if name in known:
                self.add_track(name)
            else:
                lost.append(f"variable {name} is gone")
        for name, track in self.tracks.items():
            track.restore(state["tracks"][name])
        for name, block in self.blocks.items():
            if not (name in state["blocks"] and block.restore(state["blocks"][name])):
                lost.append(f"the filter of block {name} has changed, and warms up again")
        self.board.restore(state["board"])
        self.rules.restore(state["rules"])
        self.trends.set_limits(self.profile.trends, self.rules.newest)
        self.trends.restore(state["trends"])
        for alarm in list(self.board.alarms.values()):
            if alarm.patient is not None and alarm.variable not in (None, *known):
                self.board.clear(alarm.variable, alarm.condition, self.rules.newest)
        return lost

    @property
    def _reminder_ms(self) -> int:
        return round(self.profile.reminder_seconds * 1000)

    def add_track(self, name: str) -> Track:
        catalogue = self.site.catalogue
        variable, block, index = catalogue[name], None, 0
        if variable.block:
            members = catalogue.blocks[variable.block]
            if variable.block not in self.blocks:
                block_filter = self.profile.filter_for(variable.block).create(len(members))
                self.blocks[variable.block] = Block(variable.block, block_filter)
            block, index = self.blocks[variable.block], members.index(name)
        track = self.tracks[name] = Track(variable, block, index)
        # In the catalogue's order, so that nothing depends on which variable came first.
        for each in catalogue.variables:
            if each in self.tracks:
                self.tracks[each] = self.tracks.pop(each)
        self._apply_limits([track])
        return track

    def _apply_limits(self, tracks: Iterable[Track] | None = None) -> None:
        limits = self.limits
        heart = limits.get("HR", OFF)
        self.rules.pulse_stands_in = limits.get("PULSE", OFF) == OFF
        if self.rules.pulse_stands_in:
            limits["PULSE"] = heart
        if not heart.extreme_low:
            limits["HR"] = Limits(max(heart.low or 0, _ASYSTOLE), heart.high, _ASYSTOLE, heart.extreme_high)
        for track in self.tracks.values() if tracks is None else tracks:
            track.set_limits(limits.get(track.name, OFF))
