"""One patient's pipeline: samples in; estimates and alarms out."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from alarms import planning, upgrade
from alarms.alarm import Condition, Event, MonitorAlarm
from alarms.blocks import NEVER, Batch, Block, Row
from alarms.board import Board
from alarms.cadence import PROMPT_MS, STEP_MS
from alarms.limits import OFF, Fields, Limits, changed_fields, in_force, salvaged
from alarms.planning import Plan as Plan
from alarms.profiles import Profile, Site
from alarms.rules import standby
from alarms.rules.floors import guarded
from alarms.rules.panel import Rules
from alarms.rules.track import Track, Tracks, sensor_of
from alarms.rules.trend import Trends

STATE_VERSION = 2
_SIDES = (Condition.LOW, Condition.HIGH)
# The conditions whose `variable` is one of the catalogue's.
_OF_A_VARIABLE = (*_SIDES, Condition.FALLING, Condition.RISING, Condition.NO_SIGNAL, Condition.SENSOR_FAULT)


class Patient:
    """One patient's filters, rules and alarms. Times are Unix milliseconds, and values are named as in the catalogue.

    `feed` does everything for one patient. To filter many in one call, `plan` each into a batch, run the batch, and
    `judge` each. Between samples, call `tick` at each `deadline`.

    >>> patient = Patient("p1")
    >>> patient.feed([Row(t, t, {"SpO2": 75.0}) for t in range(0, 12_000, 1000)])
    >>> [(event.change.value, event.alarm.priority.value, event.alarm.raised_at) for event in patient.take_events()]
    [('raised', 'high', 9000)]
    """

    __slots__ = ("_bed", "_limits", "_tracks", "board", "id", "rules", "site", "staff_limits")

    def __init__(self, patient_id: str, site: Site | None = None, profile: str | None = None) -> None:
        self.id, self.site = patient_id, site or Site()
        self._bed: str | None = None
        # Only the fields that staff have set, so that the rest follow the profile.
        self.staff_limits: dict[str, Fields] = {}
        self.board = Board(patient_id)
        self._tracks = Tracks(self.site.catalogue, self.site.profile(profile))
        self.rules = Rules(self._tracks, self.board)
        self._apply(self.profile, {})

    @property
    def profile(self) -> Profile:
        return self._tracks.profile

    @property
    def bed(self) -> str | None:
        """The bed's label. Changing it restates the alarms, so that displays show the new one."""
        return self._bed

    @bed.setter
    def bed(self, label: str | None) -> None:
        if label != self._bed:
            self._bed = label
            self.board.restate()

    @property
    def limits(self) -> dict[str, Limits]:
        """The limits in force, for the variables that have or had any."""
        return dict(self._limits)

    @property
    def overrides(self) -> dict[str, Limits]:
        """The limits in force of the variables for which staff have set any."""
        return {name: self._limits[name] for name in self.staff_limits}

    @property
    def tracks(self) -> Mapping[str, Sequence[Track]]:
        """The variables that have been sent, each with a track for each source."""
        return self._tracks.variables

    @property
    def blocks(self) -> Mapping[str, Block]:
        return self._tracks.blocks

    @property
    def trends(self) -> Trends:
        return self.rules.trends

    @property
    def newest(self) -> int:
        """The time of the newest row judged."""
        return self.rules.newest

    @property
    def heard_at(self) -> int | None:
        """When the last row that was judged arrived."""
        return max((track.arrived for track in self._tracks if track.reports), default=None)

    @property
    def valid_at(self) -> int | None:
        """When the last valid reading arrived."""
        return max((track.valid_arrived for track in self._tracks if track.readings), default=None)

    @property
    def interval(self) -> int:
        """The usual time between the deliveries of the quickest source."""
        paces = (max(each.cadence.interval, each.cadence.pause) for each in self._tracks if each.cadence.gaps)
        return min(paces, default=STEP_MS)

    @property
    def standby(self) -> bool:
        """Whether the whole bed is on standby."""
        return self.rules.standby

    @property
    def standbys(self) -> dict[str, int]:
        """When the standby of each sensor expires, and under "" that of the whole bed."""
        return {sensor: each.until for sensor, each in self.rules.standbys.sensors.items()}

    @property
    def clocks(self) -> dict[str, int]:
        """How far each sender's clock has been moved, by source or else by variable."""
        return dict(self._tracks.clocks.shifts)

    def is_watching(self, variable: str) -> bool:
        """Whether a variable has had a valid reading, and is neither lost nor on standby."""
        used = [track for track in self.tracks.get(variable, ()) if track.readings]
        return bool(used) and not (self.rules.lost.loss_of(variable) or self.rules.standbys.covers(used[0].sensor))

    def feed(self, rows: Sequence[Row]) -> None:
        batch = Batch()
        plan = self.plan(rows, batch)
        batch.run()
        self.judge(plan, batch)

    def plan(self, rows: Sequence[Row], batch: Batch) -> Plan:
        """Apply the time rules, and enter the steps that result in the batch."""
        return planning.plan(self._tracks, rows, batch)

    def judge(self, plan: Plan, batch: Batch) -> bool:
        """Fill in the estimates of a batch that has run, and apply the alarm rules.

        Returns whether the rows were routine. Unless they made an event, `deadline` is then no earlier than it was.
        """
        levels, rules, routine = batch.levels, self.rules, True
        for row, entries, doubt, earlier in plan:
            if row.time + row.shift - rules.newest > PROMPT_MS:
                self._tick_until(min(row.received, row.at))
                routine = False
            if earlier:
                row.revised = tuple((time, name, levels[at]) for time, name, at in earlier if levels[at] == levels[at])
            if not (entries and rules.judge(row, entries, levels)) or doubt or row.shift:
                routine = False
            if doubt:
                rules.doubt(doubt, row.received)
        return routine

    def tick(self, now: int) -> None:
        """Let the server's clock raise and end what it should."""
        self.rules.tick(now)
        self.board.tick(now, self._reminder_ms)

    def deadline(self) -> int | None:
        """When to `tick` next, if no sample comes."""
        due, board = self.rules.deadlines(), self.board
        if board.alarms or board.paused_until is not None:
            due += board.deadlines(self._reminder_ms)
        return min(due) if due else None

    def take_events(self) -> list[Event]:
        events, self.board.events = self.board.events, []
        return events

    def take_monitor_alarms(self) -> list[MonitorAlarm]:
        alarms, self.board.monitor_alarms = self.board.monitor_alarms, []
        return alarms

    def set_limits(self, changes: Mapping[str, Mapping[str, float | None] | None]) -> None:
        """Change the limits named; None for a variable turns all of its off. A ValueError changes nothing."""
        staff = dict(self.staff_limits)
        for label, fields in changes.items():
            variable = self.site.catalogue.require(label)
            base = self.profile.limits.get(variable.name, OFF)
            try:
                staff[variable.name] = changed_fields(base, staff.get(variable.name, {}), fields, variable)
            except ValueError as error:
                raise ValueError(f"{variable.name}: {error}") from None
        self._apply(self.profile, staff)

    def set_profile(self, name: str) -> None:
        """Change the profile, under the limits that staff have set. A block whose filter changes warms up again."""
        before = self.profile
        self._apply(self.site.profile(name), self.staff_limits)
        for block in self.blocks.values():
            if (choice := self.profile.filter_for(block.name)) != before.filter_for(block.name):
                block.filter = choice.create(len(block.blank))
        if before.guaranteed != self.profile.guaranteed:
            for track in self._tracks:
                track.renew_watches(self.profile.guaranteed)
        self.trends.set_limits(self.profile.trends, self.newest)
        if self.profile.ages:
            self.board.clear(None, Condition.ADULT_LIMITS, self.rules.now or NEVER)

    def stand_by(self, now: int, variables: Iterable[str] | None = None, seconds: float | None = None) -> None:
        """Plan a disconnection, of these variables' sensors or of all: their alarms end, and silence raises none."""
        seconds = standby.DEFAULT_SECONDS if seconds is None else seconds
        if not 0 < seconds <= standby.MAX_SECONDS:
            raise ValueError(f"seconds must be above 0 and at most {standby.MAX_SECONDS}, not {seconds}")
        if variables is None:
            names = list(self.tracks)
            sensors = [standby.BED, *(track.sensor for track in self._tracks if track.block and track.readings)]
        else:
            chosen = [self.site.catalogue.require(label) for label in variables]
            names, sensors = [variable.name for variable in chosen], list(map(sensor_of, chosen))
        self.rules.stand_by(list(dict.fromkeys(sensors)), names, now, now + round(seconds * 1000))

    def end_standby(self, now: int) -> None:
        """Expect data again, of every sensor."""
        self.rules.expect(self.rules.standbys.end(self.rules.standbys.sensors), now)

    def discharge(self, by: str, now: int) -> None:
        """End every alarm, the latched ones too, and expect nothing more."""
        self.stand_by(now)
        self.rules.now = None
        self.board.clear_all(now)
        for alarm_id in list(self.board.alarms):
            self.board.dismiss(alarm_id, by, now)

    def add_track(self, name: str) -> Track:
        """The track of a variable's unnamed source."""
        return self._tracks.add(name, None)

    def save(self) -> dict[str, Any]:
        """The whole state, as plain lists, numbers, text and bytes."""
        return {
            "version": STATE_VERSION,
            "profile": self.profile.name,
            "bed": self.bed,
            "limits": {name: dict(fields) for name, fields in self.staff_limits.items()},
            "blocks": {name: block.save() for name, block in self.blocks.items()},
            "clocks": self._tracks.clocks.save(),
            "tracks": [track.save() for track in self._tracks],
            "board": self.board.save(),
            "rules": self.rules.save(),
        }

    def restore(self, state: Mapping[str, Any]) -> list[str]:
        """Make a new patient continue from a saved one. Returns what the site's configuration no longer allows."""
        if state["version"] not in (1, STATE_VERSION):
            raise ValueError(f"expected a state of version 1 to {STATE_VERSION}, not {state['version']}")
        known, lost = self.site.catalogue.variables, []
        profile = self.site.profiles.get(state["profile"], self.profile)
        if profile.name != state["profile"]:
            lost.append(f"profile {state['profile']} is gone, and {profile.name} stands in")
        if state["version"] == 1:
            state = upgrade.from_version_1(state, self.site.catalogue, profile)
        self._bed = state["bed"]
        staff = {name: dict(fields) for name, fields in state["limits"].items() if name in known}
        for name, fields in staff.items():
            if (fitting := salvaged(profile.limits.get(name, OFF), fields)) != fields:
                lost.append(f"the limits of {name} that staff set contradict profile {profile.name}, which gives way")
                staff[name] = fitting
        self._apply(profile, staff)
        for saved in state["tracks"]:
            if saved[0] in known:
                self._tracks.add(saved[0], saved[1]).restore(saved, profile.guaranteed)
            else:
                lost.append(f"variable {saved[0]} is gone")
        self._tracks.clocks.restore(state["clocks"])
        for name, block in self.blocks.items():
            if not (name in state["blocks"] and block.restore(state["blocks"][name])):
                lost.append(f"the filter of block {name} has changed, and warms up again")
        self.board.restore(state["board"])
        self.trends.set_limits(profile.trends, state["rules"]["times"][0])
        self.rules.restore(state["rules"])
        for alarm in list(self.board.alarms.values()):
            if alarm.condition in _OF_A_VARIABLE and alarm.variable not in (None, *known):
                self.board.clear(alarm.variable, alarm.condition, self.newest)
        return lost

    def continue_from(self, state: Mapping[str, Any], now: int) -> list[str]:
        """As `restore`, from the same person's record under another id. Their alarms are raised again under this."""
        lost = self.restore(state)
        self.board.reissue(now)
        return lost

    @property
    def _reminder_ms(self) -> int:
        return round(self.profile.reminder_seconds * 1000)

    def _tick_until(self, end: int) -> None:
        """Meet the deadlines that fell in a gap of the data. The service has done so, but nothing ticks a recording."""
        last = None
        while (due := self.deadline()) is not None and last != due < end:
            self.tick(last := due)

    def _apply(self, profile: Profile, staff: dict[str, Fields]) -> None:
        """Put a profile and staff's limits in force. A ValueError changes nothing."""
        self._limits = in_force(profile.limits, staff)
        self.staff_limits, self._tracks.profile = staff, profile
        self._tracks.limited = {name for name, limits in self._limits.items() if limits != OFF}
        watched, self.rules.limits.stand_ins = guarded(self._limits, profile.guaranteed)
        self._tracks.set_limits(watched)
        self.rules.awaited.expect([name for name in staff if name in self._tracks.limited], self.rules.now)
        for alarm in list(self.board.alarms.values()):
            # No reading would end an alarm whose limit is off, so it ends just after the last.
            if (
                alarm.condition in _SIDES
                and alarm.variable
                and not watched.get(alarm.variable, OFF).has(alarm.condition)
            ):
                self.rules.limits.end(alarm.variable, self.newest + 1, (alarm.condition,))
