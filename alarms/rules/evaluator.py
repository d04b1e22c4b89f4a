"""All the rules of one patient. Every row takes the one path through them, and a tick takes the last part of it."""

from collections.abc import Iterable, Mapping, Sequence
from math import nan
from typing import Any

from alarms.alarm import Alarm, Condition
from alarms.board import READING_CONDITIONS, Board
from alarms.catalogue import Catalogue
from alarms.durations import BATCH_MS, NEVER, SAME_STEP_MS
from alarms.filter_stage import Places
from alarms.limits import OFF, Limits
from alarms.profiles import Profile
from alarms.row import Row
from alarms.rules.absent_or_frozen import Awaited, frozen
from alarms.rules.channels import Channel, Channels, sensor_of
from alarms.rules.cross_checks import LINE
from alarms.rules.limits import LimitAlarms
from alarms.rules.lost import Lost
from alarms.rules.standby import BED, Standbys
from alarms.rules.technical.delayed import Delayed
from alarms.rules.technical.disconnect import Disconnect
from alarms.rules.technical.unjudged import Unjudged
from alarms.rules.trend import Trends
from alarms.timing.readings import TimedRow


class Evaluator:
    """`now` is the server's clock at the last row, tick or command, and `due` is when the rules next need a tick.

    `newest` is the latest time under which a judged row has been filed.
    """

    __slots__ = (
        "_reminder_ms", "awaited", "board", "channels", "delayed", "disconnect", "due", "limits", "lost", "newest",
        "now", "standbys", "trends", "unjudged",
    )  # fmt: skip

    def __init__(self, catalogue: Catalogue, board: Board) -> None:
        self.board, self.channels, self.standbys = board, Channels(catalogue), Standbys()
        self.limits, self.trends = LimitAlarms(self.channels, board), Trends(board)
        self.lost = Lost(self.channels, self.limits, self.standbys, board)
        self.awaited = Awaited(self.channels, self.standbys)
        self.disconnect, self.delayed, self.unjudged = Disconnect(self.channels, board), Delayed(), Unjudged(board)
        self.newest, self._reminder_ms = NEVER, 0
        self.now: int | None = None
        self.due: int | None = None

    @property
    def standby(self) -> bool:
        return BED in self.standbys.sensors

    def set_limits(self, limits: Mapping[str, Limits], set_by_staff: Iterable[str], profile: Profile) -> None:
        self._reminder_ms = round(profile.reminder_seconds * 1000)
        # An alarm whose limit is turned off ends just after the last reading.
        self.limits.set_limits(limits, profile, (self.now or 0) + 1)
        self.trends.set_limits(profile.trends, self.now or 0)
        self.lost.limited = {name for name, each in limits.items() if each != OFF}
        self.awaited.expect(name for name in set_by_staff if name in self.lost.limited)
        if self.now is not None:
            self._review(self.now, None)

    def judge(self, timed: TimedRow, places: Places, levels: list[float]) -> None:
        """Fill in a row's estimates, and apply the rules."""
        row = timed.row
        now, at, source, sender = row.received, row.at, timed.source, timed.sender
        self._advance(now)
        channels = []
        # The whole row is taken first, so that each of its readings can be evidence for the others.
        for index, (name, value, pace) in enumerate(timed.readings):
            place = places.own[index]
            channels.append(channel := self.channels.get(name, source))
            if self.standbys.sensors:
                self._end_standbys(self.standbys.ended_by(channel, value, now), now)
            # A reading between two steps of the filter has the estimate of the last.
            level = levels[place] if place >= 0 else channel.signal.level if pace.ms <= SAME_STEP_MS else nan
            channel.take(value, pace, sender, level)
            if place >= 0 and level == level:
                row.filtered[name] = level
        for time, name, place in places.revised:
            if levels[place] == levels[place]:
                row.revised += ((time, name, levels[place]),)

        for channel in channels:
            if self._judge_reading(channel, row, now, at):
                row.pending += (channel.name,)
        for name, value, pace in timed.set_aside:
            if self.unjudged.hear(name, value or 0.0, pace, self.limits.sides.get(name, ())):
                row.pending += (name,)
        if channels:
            self.newest = max(self.newest, at)
            if not channels[0].is_cuff or timed.delay:
                self.delayed.hear(sender.name, timed.delay, now + channels[0].patience_ms)
        self._review(now, at if channels else None)

    def tick(self, now: int) -> None:
        self._advance(now)
        self._review(now, None)

    def deadline(self) -> int | None:
        board = self.board
        if not board.alarms and board.paused_until is None:
            return self.due
        due = board.deadlines(self._reminder_ms, self._is_final)
        return min(due if self.due is None else [*due, self.due], default=None)

    def stand_by(self, sensors: Sequence[str], now: int, until: int) -> None:
        """Excuse the silence of these sensors, and end their alarms."""
        self._advance(now)
        self.standbys.begin(sensors, now, until)
        for name in self.channels.by_name:
            if BED in sensors or sensor_of(self.channels.catalogue[name]) in sensors:
                self._end_alarms(name, now)
        self._review(now, None)

    def end_standby(self, sensors: Sequence[str], now: int) -> None:
        self._advance(now)
        self._end_standbys(sensors, now)
        self._review(now, None)

    def retire(self, names: Iterable[str], now: int) -> None:
        """Expect nothing more of these variables, until they have a reading other than 0."""
        self._advance(now)
        for name in names:
            for channel in self.channels.by_name.get(name, ()):
                channel.retire()
            self._end_alarms(name, now)
        self._review(now, None)

    def discharge(self, now: int) -> None:
        self.board.discharge(now)
        for sides in self.limits.sides.values():
            for side in sides:
                self.limits.end(side, now)
        for channel in self.channels.all:
            channel.retire()
        self.delayed, self.awaited.since, self.standbys.sensors, self.due = Delayed(), {}, {}, None

    def save(self) -> dict[str, Any]:
        own = {"times": [self.newest, self.now, self.due], "awaited": dict(self.awaited.since)}
        return {**own, "lost": dict(self.lost.told), **{name: part.save() for name, part in self._parts().items()}}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.newest, self.now, self.due = state["times"]
        known = (BED, *self.channels.catalogue.variables)
        self.awaited.since = {name: since for name, since in state["awaited"].items() if name in known}
        self.lost.told = dict(state["lost"])
        for name, part in self._parts().items():
            part.restore(state[name])
        # The configuration may have changed since, and no reading would end an alarm whose limit is gone.
        self.trends.set_limits({name: each.limits for name, each in self.trends.watches.items()}, self.now or 0)
        for alarm in self.board.all_ongoing(Condition.LOW, Condition.HIGH):
            if not self.limits.side(alarm.variable or "", alarm.condition):
                self.board.clear(alarm.variable, alarm.condition, self.now or 0)

    def _parts(self) -> dict[str, Any]:
        names = ("channels", "limits", "trends", "standbys", "disconnect", "delayed", "unjudged")
        return {name: getattr(self, name) for name in names}

    def _advance(self, now: int) -> None:
        if self.now is not None and (by := self.now - now) > BATCH_MS:
            # The server's clock has been put back, which must not lengthen any silence.
            self.board.put_back(by)
            self.standbys.put_back(by)
            for channel in self.channels.all:
                channel.signal.lost_at -= by
        self.now = now
        for sensor in list(self.standbys.sensors):
            if now >= (until := self.standbys.sensors[sensor].until):
                self._end_standbys([sensor], until)

    def _judge_reading(self, channel: Channel, row: Row, now: int, at: int) -> bool:
        """Returns whether a channel's last reading is beyond a limit with no alarm yet."""
        name, value = channel.name, channel.value
        on_standby = bool(self.standbys.sensors) and self.standbys.covers(channel.sensor)
        if name in LINE and not on_standby:
            self.disconnect.judge(channel, row.raw[name], self.limits.sides.get(name, ()), now, at)
        if value is None:
            return False
        is_arrest = value == 0 and name == "HR"
        if is_arrest and on_standby and self.limits.has_leads_off(channel):
            return False
        if self.trends.watches and not is_arrest:
            self.trends.judge(name, value, channel.signal.level, now, at)
        return self.limits.judge(channel, value, now, at)

    def _review(self, now: int, at: int | None) -> None:
        """Apply the rules on the feed as a whole, and work out when they are next due."""
        board = self.board
        findings, lost_due = self.lost.review(now)
        # The ward's own record sends nothing, ever.
        awaited, awaited_due = self.awaited.review(now) if self.awaited.since and board.patient else ({}, None)
        self.due = _earlier(lost_due, awaited_due)
        for standby in self.standbys.sensors.values():
            self.due = _earlier(self.due, standby.until)
        still, delay = frozen(self.channels, self.standbys, now), self.delayed.review(now)
        if awaited or findings or still or delay or board.alarms:
            board.state_all(Condition.NO_SIGNAL, awaited | findings, now, at)
            board.state(None, Condition.FROZEN, still, at, now)
            board.state(None, Condition.DATA_DELAYED, delay, None, now)
        self.unjudged.review(now)
        if board.alarms or board.paused_until is not None:
            self._forget_lost_values(now)
            board.tick(now, self._reminder_ms, self._is_final)

    def _forget_lost_values(self, now: int) -> None:
        for alarm in self.board.all_ongoing(*READING_CONDITIONS):
            channels = self.channels.by_name.get(name := alarm.variable or "")
            if channels and all(each.is_lost(now) for each in channels):
                self.board.forget_value(name)

    def _end_standbys(self, sensors: Sequence[str], now: int) -> None:
        for sensor in self.standbys.end(sensors):
            for channel in self.channels.all:
                if sensor in (BED, channel.sensor):
                    channel.expect(now)

    def _end_alarms(self, name: str, now: int) -> None:
        """End the alarms of a variable, at the word of staff. Its readings are still judged, and may ring again."""
        sends_zeros = any(each.value == 0 and not each.is_lost(now) for each in self.channels.by_name.get(name, ()))
        on = [alarm for alarm in self.board.all_ongoing(*READING_CONDITIONS) if alarm.variable == name]
        # An acknowledged alarm for zeros that are still coming stays, or it would at once ring a second time.
        if not (sends_zeros and on and all(alarm.acknowledged_by for alarm in on)):
            for side in self.limits.sides.get(name, ()):
                self.limits.clear(side, now)
        self.trends.end(name, now)
        if name in LINE:
            self.disconnect.end(now)

    def _is_final(self, alarm: Alarm) -> bool:
        """Whether an acknowledgement needs no reminder, because a reminder could tell staff nothing new."""
        channels = self.channels.by_name.get(alarm.variable or "")
        if not channels:
            return alarm.condition is Condition.FROZEN and self.standby
        if self.standbys.covers(channels[0].sensor):
            return True
        if alarm.condition is Condition.NO_SIGNAL:
            return self.lost.is_replaced(channels[0].sensor, self.now or 0)
        # That is so of a channel that only sends zeros, and of a cuff or a value entered by hand until the next.
        acknowledged_at = alarm.acknowledged_at or 0
        return alarm.condition in READING_CONDITIONS and all(
            not each.signal.in_use or (not each.is_feed and each.signal.valid_arrived <= acknowledged_at)
            for each in channels
        )


def _earlier(one: int | None, other: int | None) -> int | None:
    return other if one is None or (other is not None and other < one) else one
