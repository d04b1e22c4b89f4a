"""Guarantee 5: a lost signal is shown within 15 s, at a priority that depends on what it last showed.

| It is  | if |
| high   | 3 of its last 10 readings were extreme, and the last was beyond its limit |
| medium | the whole feed is lost, or the last reading was beyond its limit with no alarm on |
| medium | its variable has limits, and 60 s have passed |
| low    | otherwise |

A sensor has one alarm, named after its first variable that has limits. Sensors that stop together, as a whole feed,
have one alarm that is named after no variable.
"""

from collections.abc import Sequence, Set

from alarms.alarm import Condition, Finding, Priority
from alarms.board import Board
from alarms.durations import BATCH_MS, NEVER, PROMPT_MS, SILENCE_MS
from alarms.rules.channels import UNSTEADY_MS, Channel, Channels
from alarms.rules.cross_checks import LINE
from alarms.rules.limits import LimitAlarms
from alarms.rules.standby import Standbys

# Counted from the moment at which a signal is lost, and early enough for the last reading before 60 s are up.
_MEDIUM_AFTER_MS = 60_000 - SILENCE_MS - PROMPT_MS
# Senders split a sample over messages, so a feed neither stops nor comes back at one instant.
_TOGETHER_MS = 3_000
_SHORTEST_HOLD_MS, _LONGEST_HOLD_MS = 60_000, 180_000

Findings = dict[str | None, Finding]


class Lost:
    """`limited` has the variables with limits in force. `told` has the rank at which each loss was last found."""

    __slots__ = ("_board", "_channels", "_limits", "_standbys", "limited", "told")

    def __init__(self, channels: Channels, limits: LimitAlarms, standbys: Standbys, board: Board) -> None:
        self._channels, self._limits, self._standbys, self._board = channels, limits, standbys, board
        self.limited: Set[str] = set()
        self.told: dict[str, int] = {}

    def review(self, now: int) -> tuple[Findings, int | None]:
        """What is lost, by the variable that names its alarm, and when that will next change if nothing comes."""
        expected = self._expected()
        lost: list[Channel] = []
        steps: list[int] = []
        for channel in expected:
            if now < channel.signal.lost_at:
                steps.append(channel.signal.lost_at)
            else:
                lost.append(channel)
                steps += [step for step in (_second_batch_due(channel), _medium_at(channel)) if step > now]
        findings: Findings = {}
        told, self.told = self.told, {}
        if lost or (self._board.alarms and self._board.all_ongoing(Condition.NO_SIGNAL)):
            is_whole = bool(lost) and all(_has_stopped(each, now) for each in expected)
            for name, members in self._groups(expected, lost, is_whole, now).items():
                findings[name] = self._finding(name, members, is_whole, told, now)
        return findings, min(steps) if steps else None

    def is_replaced(self, sensor: str, now: int) -> bool:
        """Whether all that is lost of a sensor still comes from another source."""
        expected = [each for each in self._expected() if each.sensor == sensor]
        live = {each.name for each in expected if not each.is_lost(now)}
        return all(each.name in live for each in expected)

    def _expected(self) -> list[Channel]:
        """The channels that should be coming.

        A value entered by hand is no feed, and a channel that has only ever been null, 0 or -1 is not in use. Those are
        missed only if they were beyond a limit, or if the patient has nothing better.
        """
        expected: list[Channel] = []
        rest: list[Channel] = []
        for channel in self._channels.all:
            if channel.is_feed and channel.signal.in_use:
                expected.append(channel)
            elif channel.sender.name and not (channel.is_cuff or channel.signal.retired):
                rest.append(channel)
        if not expected:
            expected = [each for each in rest if each.signal.in_use] or list(filter(self._has_limits, rest))
        for channel in rest:
            if self._limits.is_beyond(channel) and channel not in expected:
                expected.append(channel)
        if self._standbys.sensors:
            expected = [each for each in expected if not self._standbys.covers(each.sensor)]
        # An open line is not a silent one, and has an alarm of its own.
        if self._board.alarms and self._board.all_ongoing(Condition.DISCONNECT):
            expected = [each for each in expected if each.name not in LINE]
        return expected

    def _groups(
        self, expected: Sequence[Channel], lost: Sequence[Channel], is_whole: bool, now: int
    ) -> dict[str | None, list[Channel]]:
        """The channels of each alarm, by its name."""
        # A sensor keeps the alarm that it has, unless that is silent and the whole feed has followed.
        least = Priority.MEDIUM if is_whole else Priority.LOW
        kept = (each for each in expected if self._is_on(each.name, least) and _is_unsteady(each, now))
        names = {each.sensor: each.name for each in kept}
        unnamed = [each for each in (expected if is_whole else lost) if each.sensor not in names]
        if self._is_on(None):
            # A feed's alarm lasts until the rest have had a moment to follow the first channel that is back.
            as_one = is_whole or all(each.signal.working_ms < _TOGETHER_MS for each in expected if each not in lost)
        else:
            as_one = is_whole and len({each.sensor for each in unnamed}) > 1 and any(each in lost for each in unnamed)
        groups: dict[str | None, list[Channel]] = {None: unnamed} if as_one and unnamed else {}
        for channel in sorted(lost, key=lambda each: not self._has_limits(each)):
            if channel not in groups.get(None, ()):
                groups.setdefault(names.setdefault(channel.sensor, channel.name), []).append(channel)
        return {name: [] for name in names.values()} | groups

    def _finding(
        self, name: str | None, members: Sequence[Channel], is_whole: bool, told: dict[str, int], now: int
    ) -> Finding:
        if not members:
            return Finding(Priority.LOW, only_holds=True)
        priorities = {self._label(each): self._priority(each, is_whole, now) for each in members}
        self.told.update((label, each.rank) for label, each in priorities.items())
        priority = max(priorities.values(), key=lambda each: each.rank)
        alarm = self._board.ongoing(name, Condition.NO_SIGNAL)
        # Whoever acknowledged it has not seen it fail again, or take another channel with it.
        is_news = any(each.rank > told.get(label, Priority.LOW.rank) for label, each in priorities.items())
        last = [each.signal.recent[-1] for each in members if self._limits.is_beyond(each)]
        return Finding(
            priority,
            lasted_ms=min(now - each.signal.lost_at + each.patience_ms for each in members),
            value=last[0] if last else None,
            detail=", ".join(priorities),
            sounds_again=is_news and alarm is not None and alarm.acknowledged_by is not None,
            may_lower=name not in self.limited and not any(map(self._has_limits, members)),
        )

    def _priority(self, channel: Channel, is_whole: bool, now: int) -> Priority:
        priority = self._limits.priority_if_lost(channel)
        with_the_feed = is_whole and (now >= _second_batch_due(channel) or self._limits.is_beyond(channel))
        is_long = self._has_limits(channel) and now >= _medium_at(channel)
        return Priority.MEDIUM if priority is Priority.LOW and (with_the_feed or is_long) else priority

    def _has_limits(self, channel: Channel) -> bool:
        """The pulse has the heart rate's limits if there is no ECG."""
        if channel.name == "PULSE" and not any(each.signal.in_use for each in self._channels.by_name.get("HR", ())):
            return bool({"HR", "PULSE"} & self.limited)
        return channel.name in self.limited

    def _is_on(self, name: str | None, least: Priority = Priority.LOW) -> bool:
        alarm = self._board.ongoing(name, Condition.NO_SIGNAL)
        return alarm is not None and alarm.priority.rank >= least.rank

    def _label(self, channel: Channel) -> str:
        has_several = len(self._channels.by_name[channel.name]) > 1
        return f"{channel.name} of {channel.source}" if has_several and channel.source else channel.name


def _has_stopped(channel: Channel, now: int) -> bool:
    """Whether a channel is lost or about to be. A slow one has stopped once its sender has."""
    missing_ms = now - channel.pace.arrived + channel.signal.null_ms
    return channel.is_lost(now) or missing_ms >= channel.sender.patience_ms - _TOGETHER_MS


def _second_batch_due(channel: Channel) -> int:
    """A first delivery that covers up to a minute may be a batch, and its sender is not yet late with the next."""
    covered = channel.sender.first_batch_ms
    is_batch = PROMPT_MS < covered <= BATCH_MS and not channel.signal.null_ms
    return channel.pace.arrived + min(covered * 3 // 2, covered + SILENCE_MS) if is_batch else NEVER


def _medium_at(channel: Channel) -> int:
    return max(channel.signal.lost_at + _MEDIUM_AFTER_MS, _second_batch_due(channel))


def _is_unsteady(channel: Channel, now: int) -> bool:
    """Whether a channel is lost, or has not yet worked for longer than it did before it last failed.

    So a loose probe that comes and goes is one alarm. One that had worked for 90 s must now work for 135 s.
    """
    worked = channel.signal.worked_ms
    hold = min(max(worked * 3 // 2, _SHORTEST_HOLD_MS), _LONGEST_HOLD_MS) if worked < UNSTEADY_MS else 0
    return channel.is_lost(now) or channel.signal.working_ms < hold
