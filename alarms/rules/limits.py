"""Limit alarms: each valid reading goes to the watches of its track, and what they find goes to the board."""

from alarms.alarm import Condition, Finding, MonitorAlarm, Priority
from alarms.board import Board
from alarms.cadence import BATCH_MS, SAME_STEP_MS, SILENCE_MS
from alarms.profiles import Confirmation
from alarms.rules.bounded import Bounded
from alarms.rules.reading import Evidence, Reading, Side
from alarms.rules.technical.faults import Faults
from alarms.rules.track import Track, Tracks
from alarms.rules.watch import Watch, strongest
from alarms.rules.witnesses import Witnesses
from alarms.rules.worse import Worse, is_worse

_NO_EVIDENCE = Evidence()
_UNTUNED = Confirmation()


class LimitAlarms:
    """`stand_ins` has the sides on which the pulse has only the heart rate's limits, and rings only in its place."""

    __slots__ = ("_board", "_tracks", "faults", "stand_ins", "witnesses")

    def __init__(self, tracks: Tracks, board: Board) -> None:
        self._tracks, self._board = tracks, board
        self.witnesses, self.faults = Witnesses(tracks), Faults(board)
        self.stand_ins: set[Condition] = set()

    def judge(self, track: Track, gap: int, level: float) -> bool:
        """Take a track's new valid reading. Returns whether a violation awaits confirmation."""
        pending = excused = False
        for side in track.sides:
            alarm, watch = self._board.ongoing(track.name, side.condition), track.watches.get(side.condition)
            depth = side.sign * (track.good - side.limit)
            level_depth = side.sign * (level - side.limit) if level == level else depth
            uneventful = depth <= 0 and alarm is None and (level_depth <= 0 or self._guaranteed)
            if uneventful and (watch is None or watch.dormant):
                continue
            if watch is None:
                watch = track.watches[side.condition] = Watch(track.variable, side.condition, self._guaranteed)
            evidence = self._evidence(track, side, track.arrived) if depth > 0 else _NO_EVIDENCE
            extreme = side.is_extreme(track.good)
            # A feed that has only slowed down breaks no run.
            after_gap = gap >= track.cadence.silence and (gap > BATCH_MS or not track.was_valid) and bool(track.block)
            tuning = self._tracks.profile.confirmation or _UNTUNED
            reading = Reading(
                side, track.at, track.clock, _weight(track, gap), after_gap, track.cadence, track.good, level, depth,
                level_depth, extreme, evidence, tuning, alarm,
            )  # fmt: skip
            armed = (depth <= 0 and self._guaranteed) or self._is_armed(track, side)
            watch.judge(reading, armed)
            # Once a 0 has rung as an arrest, a flicker of pulse does not make it a fault.
            arrest = alarm and alarm.value == track.good == 0 and track.sensor not in self.faults.episodes
            if watch.excuse and track.readings and not (arrest and not watch.rules[Worse].had_respite):
                self.faults.excuse(track, watch)
            ringing = self._settle(track, side.condition, track.arrived)
            if news := watch.monitor.follow(reading, armed and not (watch.excuse and track.good == 0), ringing):
                self._board.monitor_alarms.append(news)
            pending |= watch.beyond and not ringing
            excused |= watch.excuse is not None
            if depth <= 0 and not ringing:
                watch.rest()
        if self.faults.episodes and not excused:
            self.faults.trust(track)
        return pending

    def review(self, now: int) -> None:
        """Turn a fault into its limit alarm once the evidence has gone, without waiting for the next reading."""
        for track, side, watch in self._excused(now):
            if not self._evidence(track, side, now).excuse:
                watch.excuse, watch.beyond = None, True
                self._settle(track, side.condition, now)

    def deadlines(self, now: int) -> list[int]:
        """When to `review` next."""
        return [due for track, _, _ in self._excused(now) for due in self.witnesses.deadlines(track) if due > now]

    def forget_spent(self) -> None:
        for track in self._tracks:
            if track.watches:
                track.watches = {
                    side: watch for side, watch in track.watches.items() if not watch.is_spent(track.clock)
                }

    def end(self, name: str, at: int, conditions: tuple[Condition, ...] = (Condition.LOW, Condition.HIGH)) -> None:
        """Stop watching a variable, and end what is on."""
        for condition in conditions:
            self._board.clear(name, condition, at)
            for track in self._tracks.variables.get(name, ()):
                watch = track.watches.pop(condition, None)
                if watch and (since := watch.monitor.since) is not None:
                    self._board.monitor_alarms.append(MonitorAlarm(name, condition, since, at, watch.monitor.spared))

    @property
    def _guaranteed(self) -> bool:
        return self._tracks.profile.guaranteed

    def _evidence(self, track: Track, side: Side, now: int) -> Evidence:
        return self.witnesses.on(track, side, now) if self._guaranteed else _NO_EVIDENCE

    def _excused(self, now: int) -> list[tuple[Track, Side, Watch]]:
        if not self.faults.episodes:
            return []
        return [
            (track, side, watch)
            for track in self._tracks
            if track.watches and track.is_valid and now - track.arrived < track.cadence.freshness + track.cadence.pause
            for side in track.sides
            if (watch := track.watches.get(side.condition)) and watch.excuse and watch.finding
        ]

    def _is_armed(self, track: Track, side: Side) -> bool:
        if track.name == "PULSE" and side.condition in self.stand_ins:
            if not (self._guaranteed and self.witnesses.heart_rate_absent(track, track.arrived)):
                return False
            # The heart rate's own alarm has said it already, if the pulse has been beyond ever since and is no worse.
            told, since = self._board.ongoing("HR", side.condition), track.watches[side.condition].rules[Bounded].since
            if not (told and told.value) or since is None or is_worse(side, track.good, told.value):
                return True
            if since + track.stepped > (told.sounded_at or told.raised_at) + SILENCE_MS:
                return True
            return side.is_extreme(track.good) and told.priority is not Priority.HIGH
        if track.name == "RESP" and not track.readings:
            # A rate that has only ever been 0 is a channel that is not in use, unless the oximeter does not say so.
            oximeters = [each for each in self._tracks.variables.get("SpO2", ()) if each.readings]
            return not oximeters or any(each.is_valid and each.good < each.floor for each in oximeters)
        return True

    def _settle(self, track: Track, condition: Condition, now: int) -> bool:
        """Tell the board what all sources of a variable find. Returns whether the alarm is on."""
        before, findings = self._board.ongoing(track.name, condition), []
        watches = {
            each: each.watches[condition] for each in self._tracks.variables[track.name] if condition in each.watches
        }
        for each, watch in watches.items():
            if each is not track and not watches[track].beyond and _has_gone(each, track, now):
                # A source that has gone cannot recover, and one that is still here shows that the patient has.
                watch.finding, watch.excuse, watch.beyond = None, None, False
            if not watch.excuse:
                findings.append(watch.finding)
            elif before:
                findings.append(Finding(Priority.LOW, before.onset_at))
        finding = strongest(findings)
        if finding and not (before or finding.detail or not self._guaranteed):
            # What only holds an alarm raises none.
            finding = None
        if finding and finding.detail and not watches[track].excuse and self.faults.episodes:
            self.faults.give_way(track)
        self._board.state(track.name, condition, finding, track.at, now)
        if finding and not before:
            # The other sources have a say in when it ends.
            for each in self._tracks.variables[track.name]:
                each.stir()
        elif before and not finding:
            for watch in watches.values():
                watch.alarm_ended(before.priority)
        return finding is not None


def _weight(track: Track, gap: int) -> int:
    """The time that a reading stands for: its usual interval, or the time since the last if that is about right."""
    interval = track.cadence.interval
    if gap <= SAME_STEP_MS:
        return max(gap, 1)
    return max(gap, interval) if gap <= interval * 3 // 2 else interval


def _has_gone(track: Track, other: Track, now: int) -> bool:
    if track.block is None:
        return track.valid_at <= other.valid_at
    return now - track.valid_arrived >= track.cadence.patience
