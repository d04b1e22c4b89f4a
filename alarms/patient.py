"""One patient's pipeline: samples in; estimates and alarms out."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from alarms import upgrade
from alarms.alarm import Condition, Event, MonitorAlarm
from alarms.board import Board
from alarms.durations import NEVER, STEP_MS
from alarms.filter_stage import Batch, Block, Blocks, Places
from alarms.limits import OFF, Fields, Limits, changed_fields, in_force, salvaged
from alarms.profiles import Profile, Site
from alarms.row import Row
from alarms.rules import standby
from alarms.rules.channels import Channel, sensor_of
from alarms.rules.evaluator import Evaluator
from alarms.rules.trend import Trends
from alarms.timing.readings import TimedRow
from alarms.timing.stage import TimeStage

STATE_VERSION = 3

# Rows that have been timed and entered in a batch, and wait to be judged.
Plan = list[tuple[TimedRow, Places]]


class Patient:
    """One patient's filters, rules and alarms. Times are Unix milliseconds, and values are named as in the catalogue.

    `feed` does everything for one patient. To filter many in one call, `plan` each into a batch, run the batch, and
    `judge` each. Between samples, call `tick` at each `deadline`.

    >>> patient = Patient("p1")
    >>> patient.feed([Row(t, t, {"SpO2": 75.0}) for t in range(0, 12_000, 1000)])
    >>> [(event.change.value, event.alarm.priority.value, event.alarm.raised_at) for event in patient.take_events()]
    [('raised', 'high', 9000)]
    """

    __slots__ = ("_bed", "_blocks", "_limits", "_profile", "_time", "board", "id", "rules", "site", "staff_limits")

    def __init__(self, patient_id: str, site: Site | None = None, profile: str | None = None) -> None:
        self.id, self.site = patient_id, site or Site()
        self._bed: str | None = None
        # Only the fields that staff have set, so that the rest follow the profile.
        self.staff_limits: dict[str, Fields] = {}
        self._profile, catalogue = self.site.profile(profile), self.site.catalogue
        self._time, self._blocks, self.board = TimeStage(catalogue), Blocks(catalogue, self._profile), Board(patient_id)
        self.rules = Evaluator(catalogue, self.board)
        self._apply(self._profile, {})

    @property
    def profile(self) -> Profile:
        return self._profile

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
    def tracks(self) -> Mapping[str, Sequence[Channel]]:
        """The variables that have been judged, each with a channel for each source."""
        return self.rules.channels.by_name

    @property
    def blocks(self) -> Mapping[str, Block]:
        return self._blocks.by_name

    @property
    def trends(self) -> Trends:
        return self.rules.trends

    @property
    def newest(self) -> int:
        """The latest time under which a judged row has been filed."""
        return self.rules.newest

    @property
    def heard_at(self) -> int | None:
        """When the last row that was judged arrived."""
        return _latest(each.pace.arrived for each in self.rules.channels.all)

    @property
    def valid_at(self) -> int | None:
        """When the last valid reading arrived, of a heart rate or of any channel that is in use."""
        used = (each for each in self.rules.channels.all if each.signal.in_use or each.name == "HR")
        return _latest(each.signal.valid_arrived for each in used)

    @property
    def interval(self) -> int:
        """The usual time between the readings of the quickest channel."""
        return min(
            (each.pace.interval_ms for each in self.rules.channels.all if each.pace.gaps or each.is_feed),
            default=STEP_MS,
        )

    @property
    def standby(self) -> bool:
        """Whether the whole bed is on standby."""
        return self.rules.standby

    @property
    def standbys(self) -> dict[str, int]:
        """When the standby of each sensor expires, and under "" that of the whole bed, which covers every sensor."""
        own = {sensor: each.until for sensor, each in self.rules.standbys.sensors.items()}
        covered = (each.sensor for each in self.rules.channels.all if each.signal.in_use and not each.is_cuff)
        return dict.fromkeys(covered, own[standby.BED]) | own if self.standby else own

    @property
    def retired(self) -> list[str]:
        """The variables that staff have said are gone for good."""
        return [name for name, channels in self.tracks.items() if all(each.signal.retired for each in channels)]

    @property
    def clocks(self) -> dict[str, int]:
        """What is added to the stamps of each sender with a steady clock error to file them, by source or variable."""
        return self._time.shifts

    def is_watching(self, variable: str) -> bool:
        """Whether a variable has had a valid reading, and is neither lost nor on standby."""
        used = (each for each in self.tracks.get(variable, ()) if each.signal.in_use)
        return any(not (each.is_lost(self.rules.now or 0) or self.rules.standbys.covers(each.sensor)) for each in used)

    def may_be_resent(self, row: Row) -> bool:
        """Whether a row could be a duplicate. If the patient does not remember it, only history can tell."""
        return self._time.may_be_resent(row)

    def remembers(self, row: Row) -> bool:
        """Whether a row is a duplicate of one of the last thousand."""
        return self._time.remembers(row)

    def feed(self, rows: Sequence[Row]) -> None:
        batch = Batch()
        plan = self.plan(rows, batch)
        batch.run()
        self.judge(plan, batch)

    def plan(self, rows: Sequence[Row], batch: Batch) -> Plan:
        """Apply the time rules, and enter the steps that result in the batch."""
        return [(timed, self._blocks.enter(timed, batch)) for timed in map(self._time.take, rows)]

    def judge(self, plan: Plan, batch: Batch) -> bool:
        """Fill in the estimates of a batch that has run, and apply the alarm rules.

        Returns whether `deadline` is no earlier than it was.
        """
        before = due = self.deadline()
        for timed, places in plan:
            # Nothing ticks a recording, so the deadlines that fell in a gap of the data are met here.
            while due is not None and due < min(timed.row.received, timed.row.at):
                self.tick(due)
                due = later if (later := self.deadline()) != due else None
            if timed.readings or timed.set_aside:
                self.rules.judge(timed, places, batch.levels)
                due = self.deadline()
        return due is None or (before is not None and due >= before)

    def tick(self, now: int) -> None:
        """Let the server's clock raise and end what it should."""
        self.rules.tick(now)

    def deadline(self) -> int | None:
        """When to `tick` next, if no sample comes."""
        return self.rules.deadline()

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
        self._apply(self.site.profile(name), self.staff_limits)
        if self.profile.ages:
            self.board.clear(None, Condition.ADULT_LIMITS, self.rules.now or 0)

    def stand_by(self, now: int, variables: Iterable[str] | None = None, seconds: float | None = None) -> None:
        """Plan a disconnection, of these variables' sensors or of all: their alarms end, and silence raises none."""
        seconds = standby.DEFAULT_SECONDS if seconds is None else seconds
        if not 0 < seconds <= standby.MAX_SECONDS:
            raise ValueError(f"seconds must be above 0 and at most {standby.MAX_SECONDS}, not {seconds}")
        sensors = [standby.BED] if variables is None else self._sensors(variables)
        self.rules.stand_by(sensors, now, now + round(seconds * 1000))

    def end_standby(self, now: int, variables: Iterable[str] | None = None) -> None:
        """Expect data again, of these variables' sensors or of all. The other sensors of a bed stay on standby."""
        shown = self.standbys
        ended = list(shown) if variables is None else self._sensors(variables)
        if self.standby:
            since = self.rules.standbys.sensors[standby.BED].since
            for sensor in [each for each in shown if each and each not in ended]:
                self.rules.standbys.begin([sensor], since, shown[sensor])
        self.rules.end_standby([standby.BED, *ended], now)

    def retire(self, variables: Iterable[str], now: int) -> None:
        """Say that variables are gone for good, such as systole and diastole on ECMO. Their sensor may go on.

        They are not missed until they have a reading other than 0 again. A ValueError changes nothing.
        """
        self.rules.retire([self.site.catalogue.require(label).name for label in variables], now)

    def discharge(self, by: str, now: int) -> None:
        """End every alarm, the latched ones too, and expect nothing more. Each says that a discharge ended it."""
        self.rules.discharge(now)

    def add_track(self, name: str) -> Channel:
        """The channel of a variable's unnamed source."""
        if block := self.site.catalogue[name].block:
            self._blocks.block(block)
        return self.rules.channels.get(name, None)

    def save(self) -> dict[str, Any]:
        """The whole state, as plain lists, numbers, text and bytes."""
        return {
            "version": STATE_VERSION,
            "profile": self.profile.name,
            "bed": self.bed,
            "limits": {name: dict(fields) for name, fields in self.staff_limits.items()},
            "time": self._time.save(),
            **self._blocks.save(),
            "rules": self.rules.save(),
            "board": self.board.save(),
        }

    def restore(self, state: Mapping[str, Any]) -> list[str]:
        """Make a new patient continue from a saved one. Returns what the site's configuration no longer allows."""
        if state["version"] not in range(1, STATE_VERSION + 1):
            raise ValueError(f"expected a state of version 1 to {STATE_VERSION}, not {state['version']}")
        known, lost = self.site.catalogue.variables, []
        profile = self.site.profiles.get(state["profile"], self.profile)
        if profile.name != state["profile"]:
            lost.append(f"profile {state['profile']} is gone, and {profile.name} stands in")
        if state["version"] < STATE_VERSION:
            state = upgrade.to_present(state, self.site.catalogue, profile)
        self._bed = state["bed"]
        staff = {name: dict(fields) for name, fields in state["limits"].items() if name in known}
        for name, fields in staff.items():
            if (fitting := salvaged(profile.limits.get(name, OFF), fields)) != fields:
                lost.append(f"the limits of {name} that staff set contradict profile {profile.name}, which gives way")
                staff[name] = fitting
        self._apply(profile, staff)
        self._time.restore(state["time"])
        lost += [f"the filter of block {name} has changed, and warms up again" for name in self._blocks.restore(state)]
        lost += [f"variable {name} is gone" for name, *_ in state["rules"]["channels"] if name not in known]
        self.board.restore(state["board"])
        self.rules.restore(state["rules"])
        return lost

    def continue_from(self, state: Mapping[str, Any], now: int) -> list[str]:
        """As `restore`, from the same person's record under another id. Their alarms are raised again under this."""
        lost = self.restore(state)
        self.board.reissue(now)
        return lost

    def _sensors(self, variables: Iterable[str]) -> list[str]:
        return [sensor_of(self.site.catalogue.require(label)) for label in variables]

    def _apply(self, profile: Profile, staff: dict[str, Fields]) -> None:
        """Put a profile and staff's limits in force. A ValueError changes nothing."""
        self._limits = in_force(profile.limits, staff)
        self._profile, self.staff_limits = profile, staff
        self._blocks.set_profile(profile)
        self.rules.set_limits(self._limits, staff, profile)


def _latest(times: Iterable[int]) -> int | None:
    return max((time for time in times if time != NEVER), default=None)
