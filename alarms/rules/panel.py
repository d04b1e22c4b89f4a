"""All the rules of one patient, applied to a row at a time and at the server's ticks."""

from collections.abc import Sequence
from math import inf, nan
from typing import Any

from alarms.alarm import Condition, Priority
from alarms.blocks import NEVER, Row
from alarms.board import Board
from alarms.cadence import BATCH_MS, DELAYED_MS, PROMPT_MS, SAME_STEP_MS, SILENCE_MS
from alarms.rules.limits import LimitAlarms
from alarms.rules.lost import Lost
from alarms.rules.standby import BED, Standbys
from alarms.rules.technical.disconnect import ARTERIAL, Disconnect
from alarms.rules.technical.lag import Lag
from alarms.rules.track import Entry, Track, Tracks
from alarms.rules.trend import Trends
from alarms.rules.watched import Awaited, check_frozen

# `unjudged` ends this long after its last sign.
_UNJUDGED_MS = 90_000


class Rules:
    """The rules, and the order in which they are asked. `newest` is the last time judged, and `now` the server's."""

    __slots__ = (
        "_check_at", "_check_now", "awaited", "board", "disconnect", "lag", "limits", "lost", "newest", "now",
        "standbys", "tracks", "trends",
    )  # fmt: skip

    def __init__(self, tracks: Tracks, board: Board) -> None:
        self.tracks, self.board = tracks, board
        self.limits = LimitAlarms(tracks, board)
        self.trends = Trends(board, tracks.profile.trends)
        self.disconnect = Disconnect(tracks, board)
        self.standbys = Standbys(tracks)
        self.lost = Lost(tracks, self.standbys, board)
        self.awaited = Awaited(tracks, self.standbys, self.lost, board)
        self.lag = Lag(tracks, board)
        self.newest = NEVER
        self.now: int | None = None
        # The times, on the timeline and the server's clock, before which the feed as a whole needs no looking at.
        self._check_at = self._check_now = NEVER

    @property
    def standby(self) -> bool:
        return BED in self.standbys.sensors

    def judge(self, row: Row, entries: Sequence[Entry], levels: Sequence[float]) -> bool:
        """Fill in a row's estimates and apply the rules. Returns whether it was routine, and only put deadlines off."""
        at, now, names, filtered = row.time + row.shift, row.received, ",".join(row.raw), row.filtered
        if at > self.newest or self.newest > now + SILENCE_MS >= at:
            self.newest = at
        if self.now is not None and self.now - now > BATCH_MS:
            # The server's clock has been put back, which must not lengthen any silence.
            self.board.put_back(self.now - now)
            self.standbys.put_back(self.now - now)
        self.now = now
        if standing_by := bool(self.standbys.sensors):
            self._hear_on_standby(entries, now)
        lagging = bool(self.lag.behind) or now - at > DELAYED_MS
        if lagging:
            self.lag.observe(row, [track for track, _, _ in entries if not self.standbys.covers(track.sensor)])

        notable, shift = [], row.shift
        earliest, latest = at - PROMPT_MS, at - SAME_STEP_MS
        for track, value, position in entries:
            level, floor, ceiling = levels[position] if position >= 0 else nan, track.floor, track.ceiling
            if level == level:
                filtered[track.name] = track.level = level
                track.level_at = at
            # Nearly all readings are this: prompt, inside the limits, and with nothing going on.
            if (
                now - track.arrived <= track.prompt_ms
                and value is not None
                and floor <= value <= ceiling
                and earliest <= track.at < latest
                and not (level < floor or level > ceiling)
            ):
                if value != track.good:
                    track.value = track.good = value
                    track.changed_at = at
                track.at = track.valid_at = at
                track.arrived = track.valid_arrived = now
                track.names, track.shift = names, shift
                track.recent.append(value)
            else:
                if not track.reports and track.block and track.sides and self._is_new(track.name):
                    self.lost.silence.waits.setdefault(track.name, now + SILENCE_MS)
                track.report(row, value, names)
                notable.append(track)
        check_due = at >= self._check_at or now >= self._check_now
        routine = not (notable or check_due or lagging or standing_by or self.limits.faults.episodes)
        if notable:
            self._judge_notable(row, notable)
        elif check_due:
            self._check_feed(now, at)
        if lagging:
            self.lag.check(now)
        if self.limits.faults.episodes:
            self.limits.review(now)
        if self.trends.watches:
            self._judge_trends(entries)
        if self.board.expiries:
            self.board.expire(now)
        return routine

    def doubt(self, why: str, now: int) -> None:
        """Guarantee 6: what cannot be judged rings."""
        self.now = now
        detail = None if self.board.ongoing(None, Condition.UNJUDGED) else why
        self.board.ring(None, Condition.UNJUDGED, Priority.MEDIUM, now, now, detail=detail, until=now + _UNJUDGED_MS)

    def tick(self, now: int) -> None:
        self.now = now
        self._expire_standbys(now)
        self.limits.review(now)
        self.lost.check(now, None)
        self.awaited.check(now)
        self.lag.check(now)

    def deadlines(self) -> list[int]:
        if self.now is None:
            return []
        due = self.lost.deadlines(self.now)
        # The service asks after every sample, and the rest nearly always have none.
        if self.standbys.sensors or self.limits.faults.episodes or self.awaited.since or self.lag.behind:
            due += [standby.until for standby in self.standbys.sensors.values()]
            due += self.limits.deadlines(self.now) + self.awaited.deadlines() + self.lag.deadlines()
        return due

    def stand_by(self, sensors: Sequence[str], names: Sequence[str], now: int, until: int) -> None:
        """End the alarms of these variables, and excuse the silence of these sensors."""
        self.now = now
        self.standbys.begin(sensors, now, until)
        for name in names:
            self.limits.end(name, now)
            self.trends.retire(name, now)
        for sensor in sensors:
            self.limits.faults.end(sensor, now)
        covered = [track for track in self.tracks if self.standbys.covers(track.sensor)]
        if any(track.name in ARTERIAL for track in covered):
            self.disconnect.end(now)
        self.lost.retire([track.name for track in covered], now)
        self.awaited.retire(now)
        if BED in sensors:
            self.lag.behind = {}
            for condition in (Condition.DATA_DELAYED, Condition.FROZEN, Condition.UNJUDGED):
                self.board.clear(None, condition, now)

    def expect(self, sensors: Sequence[str], now: int) -> None:
        """Give sensors whose standby has ended the usual time to send a reading."""
        self.now, self._check_now = now, NEVER
        for track in self.tracks:
            if track.sensor in sensors or BED in sensors:
                self.lost.silence.waits[track.name] = now + track.cadence.patience
                track.stir()

    def _judge_notable(self, row: Row, notable: Sequence[Track]) -> None:
        at, now = row.at, row.received
        # A 0 on standby is weighed against the rest of its row, which must be in first.
        zeros = [track for track in notable if track.value == 0 and self.standbys.covers(track.sensor)]
        readings = [track for track in notable if track not in zeros and self._is_reading(track, track.value, now)]
        # Before the readings count, so that a gap within a batch shows as one.
        if any(track.readings and at - track.valid_at >= track.cadence.silence for track in readings):
            self.lost.check(now, at)
        gaps = [track.accept() for track in readings]
        if zeros := [track for track in zeros if self._is_reading(track, 0, now)]:
            readings += zeros
            gaps += [track.accept() for track in zeros]
        self.awaited.arrived(BED, now)
        for track, gap in zip(readings, gaps, strict=True):
            if track.readings:
                if track.block:
                    self.lost.hear(track, gap)
                self.awaited.arrived(track.name, now)
            # A reading between two steps has the estimate of the last.
            level = track.level if 0 <= at - track.level_at <= SAME_STEP_MS else nan
            if self.limits.judge(track, gap, level):
                row.pending += (track.name,)
        for track in notable:
            if track.name in ARTERIAL and not self.standbys.covers(track.sensor) and self.disconnect.hear(track):
                # An open line is not a silent one.
                self.lost.silence.waits[track.name] = now + track.cadence.patience
        for track in readings:
            if not self._is_troubled(track):
                track.settle()
        # Their deadlines are never nearer than the last check foresaw, unless a reading has just changed them.
        changed = self.lost.losses or any(
            each.reports < 3 or each.cadence.interval > PROMPT_MS or (each.readings and not each.is_valid)
            for each in notable
        )
        if changed or at >= self._check_at or now >= self._check_now:
            self._check_feed(now, at)

    def _is_new(self, name: str) -> bool:
        return not any(each.reports for each in self.tracks.variables[name])

    def _is_reading(self, track: Track, value: float | None, now: int) -> bool:
        if value is None or not track.lowest <= value <= track.highest:
            return False
        if value or not self.standbys.covers(track.sensor):
            return True
        leads_off = track.name == "HR" and self.limits.witnesses.circulating(track, now)
        return not (leads_off or self.standbys.is_unplugged(track, now))

    def _is_troubled(self, track: Track) -> bool:
        """Whether a technical alarm waits for this track's readings to end it."""
        if track.name in ARTERIAL and self.disconnect.flat_last is not None:
            return True
        return track.sensor in self.limits.faults.episodes or bool(self.lost.losses and self.lost.loss_of(track.name))

    def _check_feed(self, now: int, at: int) -> None:
        wait = min(self.lost.check(now, at) or inf, check_frozen(self.tracks, self.board, now), SILENCE_MS)
        self.limits.forget_spent()
        if self.awaited.since:
            self.awaited.check(now)
            wait = min([wait, *(due - now for due in self.awaited.deadlines())])
        self._check_at, self._check_now = at + int(wait), now + int(wait)

    def _judge_trends(self, entries: Sequence[Entry]) -> None:
        for track, _, position in entries:
            # A heart rate of 0 is an arrest or a fault, and has rung as one.
            if position >= 0 and track.level_at == track.valid_at == track.at and (track.good or track.name != "HR"):
                self.trends.judge(track.name, track.at, track.good, track.level)

    def _hear_on_standby(self, entries: Sequence[Entry], now: int) -> None:
        self._expire_standbys(now)
        reports = [(track, track.is_use(value) and self._is_reading(track, value, now)) for track, value, _ in entries]
        if ended := self.standbys.hear(reports, now):
            self.expect(ended, now)

    def _expire_standbys(self, now: int) -> None:
        ended = self.standbys.end(self.standbys.expired(now))
        for sensor in ended if BED not in ended else ():
            own = [track for track in self.tracks if track.sensor == sensor]
            # So a sensor that is gone for good can be retired: put it on standby, and turn its limits off.
            if not any(track.name in self.tracks.limited for track in own):
                for track in own:
                    track.readings = 0
        if ended:
            self._check_now = NEVER

    def save(self) -> dict[str, Any]:
        return {name: part.save() for name, part in self._parts().items()} | {
            "times": [self.newest, self.now, self._check_at, self._check_now]
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.newest, self.now, self._check_at, self._check_now = state["times"]
        for name, part in self._parts().items():
            part.restore(state[name])

    def _parts(self) -> dict[str, Any]:
        return {
            "faults": self.limits.faults,
            "trends": self.trends,
            "disconnect": self.disconnect,
            "standbys": self.standbys,
            "lost": self.lost,
            "awaited": self.awaited,
            "lag": self.lag,
        }
