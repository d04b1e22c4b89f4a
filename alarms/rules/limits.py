"""Limit alarms: each valid reading goes to the rules of its channel, and what they find goes to the board."""

from collections.abc import Mapping, Sequence
from math import inf
from typing import Any

from alarms.alarm import Alarm, Condition, Finding, MonitorAlarm, Priority
from alarms.board import Board
from alarms.limits import Limits
from alarms.profiles import Confirmation, Profile
from alarms.rules.channels import Channel, Channels
from alarms.rules.cross_checks import CrossChecks
from alarms.rules.enforced_limits import watched_limits
from alarms.rules.limit_rules import LimitRules, rules_for
from alarms.rules.reading import Evidence, Side

_NO_EVIDENCE = Evidence()
_EXTREME_READINGS = 3
_UNBOUNDED = (-inf, inf)


class LimitAlarms:
    """An alarm is on while the rules of any of its variable's channels hold it."""

    __slots__ = ("_board", "_channels", "_guaranteed", "_inside", "_rules", "_tuning", "cross_checks", "sides")

    def __init__(self, channels: Channels, board: Board) -> None:
        self._channels, self._board, self.cross_checks = channels, board, CrossChecks(channels)
        self._guaranteed, self._tuning = True, Confirmation()
        self._rules: dict[Channel, dict[Condition, LimitRules]] = {}
        self._inside: Mapping[str, tuple[float, float]] = {}
        self.sides: Mapping[str, Sequence[Side]] = {}

    def set_limits(self, limits: Mapping[str, Limits], profile: Profile, now: int) -> None:
        before = self.sides
        self.sides, self._inside = watched_limits(tuple(limits.items()), self._channels.catalogue, profile.guaranteed)
        self.cross_checks.limits, self.cross_checks.profile_limits = limits, profile.limits
        if profile.guaranteed != self._guaranteed:
            for channel, condition, rules in self._all_rules():
                rules.members = rules_for(channel.variable, condition, profile.guaranteed)
        self._guaranteed, self._tuning = profile.guaranteed, profile.confirmation or Confirmation()
        for name, sides in before.items():
            for side in sides:
                # No reading would end an alarm whose limit is off.
                if self.side(name, side.condition) is None:
                    self.end(side, now)

    def side(self, name: str, condition: Condition) -> Side | None:
        return next((side for side in self.sides.get(name, ()) if side.condition is condition), None)

    def judge(self, channel: Channel, value: float, now: int, at: int) -> bool:
        """Take a channel's new valid reading. Returns whether it is beyond a limit with no alarm yet."""
        level, (low, high) = channel.signal.level, self._inside.get(channel.name, _UNBOUNDED)
        is_inside = low <= value <= high and not (level < low or level > high)
        has_alarm = self._board.has_alarm_on(channel.name) if self._board.alarms else False
        # Nearly all readings end here: one inside its limits, where no rule holds anything, needs no rule.
        if is_inside and not (has_alarm or self._rules.get(channel)):
            return False
        is_pending = False
        for side in self.sides.get(channel.name, ()):
            is_pending |= self._judge_side(channel, side, value, now, at)
        return is_pending

    def has_leads_off(self, channel: Channel) -> bool:
        """Whether an HR of 0 on standby has a pulse, and so is not to be judged."""
        has_pulse = self.cross_checks.has_pulse(channel)
        for _, rules in self._rules_of(channel) if has_pulse else ():
            rules.hear_pulse()
        return has_pulse

    def is_beyond(self, channel: Channel) -> bool:
        """Whether a channel's last valid reading was beyond a limit."""
        return any(rules.is_beyond for _, rules in self._rules_of(channel))

    def priority_if_lost(self, channel: Channel) -> Priority:
        """Guarantee 5: the least priority of a channel's loss, given what it last showed."""
        by_side = self._rules_of(channel)
        beyond = [side for side, rules in by_side if rules.is_beyond]
        if beyond and sum(rules.extremes.bit_count() for _, rules in by_side) >= _EXTREME_READINGS:
            return Priority.HIGH
        return Priority.MEDIUM if any(self._alarm(side) is None for side in beyond) else Priority.LOW

    def clear(self, side: Side, now: int) -> None:
        """End the alarm of one side. The rules go on counting, so it rings again if the readings stay as they are."""
        for condition in _conditions(side):
            self._board.clear(side.variable.name, condition, now)

    def end(self, side: Side, now: int) -> None:
        """End the alarm of one side, and forget its readings."""
        self.clear(side, now)
        for channel in self._channels.by_name.get(side.variable.name, ()):
            rules = self._rules.get(channel, {}).pop(side.condition, None)
            if rules and (since := rules.monitor.since) is not None:
                ended = MonitorAlarm(channel.name, side.condition, since, max(now, since), rules.monitor.spared)
                self._board.monitor_alarms.append(ended)

    def save(self) -> list[Any]:
        return [[each.name, each.source, side.value, rules.save()] for each, side, rules in self._all_rules()]

    def restore(self, state: Sequence[Any]) -> None:
        for name, source, condition, saved in state:
            if side := self.side(name, Condition(condition)):
                by_side = self._rules.setdefault(self._channels.get(name, source), {})
                by_side.setdefault(side.condition, LimitRules(side, self._guaranteed)).restore(saved)

    def _judge_side(self, channel: Channel, side: Side, value: float, now: int, at: int) -> bool:
        by_side, level, alarm = self._rules.setdefault(channel, {}), channel.signal.level, self._alarm(side)
        rules, is_beyond = by_side.get(side.condition), side.depth(value) > 0
        if not (rules or alarm or is_beyond or side.depth(level) > 0):
            return False
        if side.stands_in and is_beyond and not alarm and self.cross_checks.has_heart_rate(channel):
            return False
        rules = by_side[side.condition] = rules or LimitRules(side, self._guaranteed)
        evidence = self.cross_checks.on(channel, value, side) if is_beyond and self._guaranteed else _NO_EVIDENCE
        reading, finding = rules.judge(side, value, channel.pace.ms, level, evidence, self._tuning, alarm)
        if finding and not finding.only_holds:
            self._ring(side, finding, evidence, now, at)
        elif alarm:
            is_held = finding or self._is_held_elsewhere(channel, alarm, side, now)
            for condition in _conditions(side):
                self._board.state(channel.name, condition, reading.holding() if is_held else None, at, now)
        is_ringing = self._alarm(side) is not None
        if news := rules.monitor.follow(reading, at, is_ringing):
            self._board.monitor_alarms.append(news)
        if rules.is_spent:
            del by_side[side.condition]
        return is_beyond and not is_ringing

    def _all_rules(self) -> list[tuple[Channel, Condition, LimitRules]]:
        return [(each, *item) for each in self._channels.all for item in self._rules.get(each, {}).items()]

    def _alarm(self, side: Side) -> Alarm | None:
        """The alarm that speaks for a side, with the value that it last sounded for. A `sensor_fault` comes first."""
        for condition in _conditions(side):
            if alarm := self._board.ongoing(side.variable.name, condition):
                return self._board.as_sounded(alarm)
        return None

    def _ring(self, side: Side, finding: Finding, evidence: Evidence, now: int, at: int) -> None:
        name, condition = side.variable.name, side.condition
        if evidence.doubt:
            finding = finding._replace(detail=f"{finding.detail}, or {evidence.doubt}")
        if evidence.lowered_to:
            finding, own = finding._replace(priority=Priority.MEDIUM), self._board.ongoing(name, condition)
            # Once a 0 has rung as an arrest, a flicker of pressure does not ring it again as a fault.
            condition = condition if own and self._board.as_sounded(own).value == 0 else evidence.lowered_to
        if condition is side.condition and (alarm := self._alarm(side)) and alarm.condition is not condition:
            # The evidence has gone. Whoever silenced a fault has not heard this.
            finding = finding._replace(sounds_again=True)
            self._board.state(name, alarm.condition, None, at, now)
        self._board.state(name, condition, finding, at, now)

    def _is_held_elsewhere(self, channel: Channel, alarm: Alarm, side: Side, now: int) -> bool:
        """Whether another source holds an alarm. One that has stopped does so until a person acknowledges it."""
        for other in self._channels.by_name[channel.name]:
            rules = self._rules.get(other, {}).get(side.condition)
            if rules and rules.holds:
                has_stopped = not other.is_feed or other.is_lost(now)
                rules.holds = not (has_stopped and alarm.acknowledged_by)
                if rules.holds:
                    return True
        return False

    def _rules_of(self, channel: Channel) -> list[tuple[Side, LimitRules]]:
        by_side = self._rules.get(channel)
        sides = self.sides.get(channel.name, ()) if by_side else ()
        return [(side, by_side[side.condition]) for side in sides if by_side and side.condition in by_side]


def _conditions(side: Side) -> tuple[Condition, ...]:
    """The conditions under which a side can ring."""
    is_slow_heart = side.sign < 0 and side.variable.name == "HR"
    return (Condition.SENSOR_FAULT, side.condition) if is_slow_heart else (side.condition,)
