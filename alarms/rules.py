"""The alarm rules of one patient, applied to a sample at a time."""

from collections.abc import Sequence
from math import nan
from typing import Any

from alarms.alarm import Condition, Priority
from alarms.blocks import NEVER, Row
from alarms.board import Board
from alarms.cadence import PROMPT_MS, SILENCE_MS
from alarms.circulation import ARTERIAL, Circulation
from alarms.lag import DELAYED_MS, Lag
from alarms.profiles import Profile
from alarms.silence import Silence
from alarms.track import Moment, Track
from alarms.watch import Watch

# A reading that takes part in a step, and where its estimate is in the batch: -1 for an episodic one.
Reading = tuple[Track, float | None, int]


class Rules:
    """`elapsed` counts the milliseconds that the patient's data has covered, whatever its senders' clocks say."""

    __slots__ = (
        "awaited", "board", "circulation", "elapsed", "lag", "newest", "profile", "pulse_stands_in", "silence",
        "standby", "standby_at", "tracks",
    )  # fmt: skip

    def __init__(self, tracks: dict[str, Track], board: Board, profile: Profile) -> None:
        self.tracks, self.board, self.profile = tracks, board, profile
        self.silence = Silence(tracks, board)
        self.circulation = Circulation(tracks, board)
        self.lag = Lag(board)
        self.pulse_stands_in = True
        self.standby = False
        # When the standby began, and the variables that were expected until then.
        self.standby_at = 0
        self.awaited: list[str] = []
        self.newest = NEVER
        self.elapsed = 0

    def judge(self, row: Row, readings: Sequence[Reading], gap: int, levels: Sequence[float]) -> None:
        """Fill in a row's estimates and apply the rules. `gap` is how far it moved its blocks' clocks."""
        time = row.time
        if time > self.newest:
            self.elapsed += min(time - self.newest, gap)
            self.newest = time
        now = Moment(time, self.elapsed, row.received)
        if now.elapsed >= self.silence.check_at:
            # Cadence first, so that the second sample of a slow feed is not taken for the end of an outage.
            for track, _, _ in readings:
                track.report(time)
            self.silence.check_data(now)

        filtered, notable = row.filtered, []
        for track, value, position in readings:
            level = levels[position] if position >= 0 else nan
            if level == level:
                filtered[track.name] = level
            # Nearly all readings are this: prompt, inside the limits, and with nothing going on.
            if (
                track.quiet
                and value is not None
                and track.floor <= value <= track.ceiling
                and track.floor <= level <= track.ceiling
                and time - track.valid <= PROMPT_MS
            ):
                track.reported = track.valid = time
                track.raw = track.good = value
                track.heard = now
            else:
                self._record(track, value, time)
                notable.append((track, level))
        # Only now, as some rules look at the sample's other readings.
        for track, level in notable:
            if track.valid == time:
                self._valid(track, level, now, row)
            else:
                self._invalid(track, now)
        if self.lag.behind or row.received - time > DELAYED_MS:
            blocks = {track.block.name for track, _, _ in readings if track.block}
            if blocks and not self.standby:
                self.lag.observe(blocks, time, row.received)

    def retire(self, tracks: Sequence[Track], now: int) -> None:
        """End these variables' alarms, and expect no more of their sensors until they have valid readings again."""
        for track in tracks:
            for watch in track.watches:
                watch.end(now, self.board)
            self.circulation.retire(track, now)
        sensors = {track.sensor for track in tracks}
        for track in self.tracks.values():
            if track.sensor in sensors:
                self.silence.retire(track, now)
                if track.name in self.awaited:
                    self.awaited.remove(track.name)

    def stand_by(self, now: int) -> None:
        """Retire everything, noting what to expect when data returns."""
        awaited = [track.name for track in self.tracks.values() if track.heard or track.name in self.awaited]
        self.retire(list(self.tracks.values()), now)
        self.standby_at = self.standby_at if self.standby else now
        self.standby, self.awaited = True, awaited
        self.lag.behind = {}
        self.board.clear(None, Condition.DATA_DELAYED, now)

    def _resume(self, now: Moment) -> None:
        """Data has ended a standby. A sensor that nobody reconnects must not go unnoticed."""
        # Data that never stopped shows that only some sensors were meant, and those stay off.
        if now.received - self.standby_at >= SILENCE_MS:
            for track in self.tracks.values():
                if track.name in self.awaited:
                    self.silence.expect(track, now)
        self.standby, self.awaited = False, []

    @staticmethod
    def _record(track: Track, value: float | None, time: int) -> None:
        track.report(time)
        track.raw, track.quiet = value, False
        if value is not None and track.lowest <= value <= track.highest:
            if time - track.valid >= track.cadence.silence:
                for watch in track.watches:
                    watch.interrupt(time - track.valid)
            track.valid, track.good = time, value

    def _valid(self, track: Track, level: float, now: Moment, row: Row) -> None:
        time, value, rule = now.time, track.good or 0.0, self.profile.confirmation
        if track.block:
            if self.standby:
                self._resume(now)
            self.silence.hear(track, now)
        # A profile without the rule for zeros still has to end a fault that another profile raised.
        if track.name == "HR" and (rule or value > 0) and not self.circulation.heart_rate(track, time, value):
            return
        if track.name in ARTERIAL:
            self.circulation.pressure(track, time)
        for watch in track.watches:
            if watch.judge(time, value, level, track.cadence, rule, self.board, armed=self._armed(watch, time)):
                row.pending += (track.name,)
        if track.block and not self.circulation.busy(track) and not self.silence.lost(track.name):
            track.settle(self.board)

    def _invalid(self, track: Track, now: Moment) -> None:
        if track.heard:
            if track.name in ARTERIAL and self.circulation.pressure(track, now.time):
                self.silence.hear(track, now)
        elif track.valid == NEVER and track.limited and track.block and not self.standby:
            # Senders give null for what is not monitored, so that is a fault only if they give nothing else.
            unheard = all(each.valid == NEVER and not each.heard for each in self.tracks.values())
            if track.raw is not None or unheard:
                track.heard = now

    def _armed(self, watch: Watch, time: int) -> bool:
        """Whether a violation may ring. The pulse rings for the heart rate only while that cannot."""
        if watch.variable.name != "PULSE" or not self.pulse_stands_in:
            return True
        if not (self.profile.confirmation and self.circulation.heart_rate_absent(time)):
            return False
        ringing = self.board.ongoing("HR", watch.condition)
        return ringing is None or (ringing.priority is not Priority.HIGH and watch.extreme_since is not None)

    def save(self) -> dict[str, Any]:
        parts = {"silence": self.silence.save(), "circulation": self.circulation.save(), "lag": self.lag.save()}
        if self.standby:
            parts["awaited"] = [self.standby_at, list(self.awaited)]
        return {"standby": self.standby, "newest": self.newest, "elapsed": self.elapsed, **parts}

    def restore(self, state: dict[str, Any]) -> None:
        self.standby, self.newest, self.elapsed = state["standby"], state["newest"], state["elapsed"]
        self.standby_at, self.awaited = state.get("awaited", (0, []))
        self.silence.restore(state["silence"])
        self.circulation.restore(state["circulation"])
        self.lag.restore(state["lag"])
