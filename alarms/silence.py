"""`no_signal`: variables that have stopped.

Silence is measured twice: by the patient's other data, which serves recordings and buffered feeds, and by the
server's clock, which serves a feed that is wholly silent. Variables that stop together share one alarm. It is named
after the first that has limits, or after none if several sensors stopped and nothing is left.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import astuple, dataclass
from typing import Any

from alarms.alarm import Condition, Priority
from alarms.blocks import NEVER
from alarms.board import Board
from alarms.cadence import SILENCE_MS, STEP_MS, hold_ms
from alarms.track import Moment, Track

# Senders split a sample over messages, so what stops together is not heard last at the same instant.
_TOGETHER_MS = 3_000


@dataclass(slots=True)
class _Loss:
    lead: str | None
    members: list[str]
    by_server: bool
    steady_ms: int
    back_since: int | None = None


class Silence:
    """`check_at` is the patient's elapsed time before which no variable can have stopped."""

    __slots__ = ("_board", "_losses", "_restored_at", "_tracks", "check_at")

    def __init__(self, tracks: Mapping[str, Track], board: Board) -> None:
        self._tracks, self._board = tracks, board
        self._losses: list[_Loss] = []
        self._restored_at: dict[str, int] = {}
        self.check_at = 0

    def lost(self, name: str) -> _Loss | None:
        return next((loss for loss in self._losses if name in loss.members), None)

    def check_data(self, now: Moment) -> None:
        self._check(lambda heard: now.elapsed - heard.elapsed, None)
        due = [heard.elapsed + track.cadence.silence for track, heard in self._expected()]
        self.check_at = min([*due, now.elapsed + SILENCE_MS])

    def check_server(self, now: int) -> None:
        self._check(lambda heard: now - heard.received, now)

    def deadlines(self) -> list[int]:
        """The server's times at which `check_server` would raise an alarm."""
        return [heard.received + track.cadence.silence for track, heard in self._expected()]

    def hear(self, track: Track, now: Moment) -> None:
        """Note a sign of life."""
        before, track.heard = track.heard, now
        loss = self.lost(track.name) if self._losses else None
        if loss is None:
            return
        if loss.lead not in (None, track.name):
            loss.members.remove(track.name)
            return
        if loss.back_since is None or before is None or now.time - before.time >= track.cadence.silence:
            loss.back_since = now.time
        if now.time - loss.back_since >= loss.steady_ms:
            self._end(loss, now)
            self._restored_at[track.sensor] = loss.back_since

    def expect(self, track: Track, now: Moment) -> None:
        """Start waiting for a variable, unless it is expected already."""
        if track.heard is None:
            track.heard, self.check_at = now, 0

    def retire(self, track: Track, now: int) -> None:
        """Expect no more of a variable until it returns."""
        track.heard, track.quiet = None, False
        if loss := self.lost(track.name):
            loss.members.remove(track.name)
            if loss.lead == track.name or not loss.members:
                self._losses.remove(loss)
                self._board.clear(loss.lead, Condition.NO_SIGNAL, now)
                self.check_at = 0

    def _expected(self) -> Iterable[tuple[Track, Moment]]:
        for track in self._tracks.values():
            if track.heard and not (self._losses and self.lost(track.name)):
                yield track, track.heard

    def _check(self, silent_for: Callable[[Moment], int], server_time: int | None) -> None:
        expected = [(track, heard, silent_for(heard)) for track, heard in self._expected()]
        overdue = [track.cadence for track, _, silent in expected if silent >= track.cadence.silence]
        if not overdue:
            return
        # A slower variable was last heard up to its interval before the rest of a feed that has stopped.
        shortest = min(SILENCE_MS - _TOGETHER_MS, *(each.silence - each.interval - STEP_MS for each in overdue))
        everything = all(silent >= shortest for _, _, silent in expected)
        stopped = [
            (track, heard)
            for track, heard, silent in expected
            if everything or silent >= track.cadence.silence - _TOGETHER_MS
        ]
        for track, _ in stopped:
            track.quiet = False
        names, sensors = [track.name for track, _ in stopped], {track.sensor for track, _ in stopped}
        track, heard = max(stopped, key=lambda each: each[0].limited)
        lead = None if everything and len(sensors) > 1 else track.name
        at = server_time or heard.time + min(each.cadence.silence for each, _ in stopped)
        for loss in self._losses:
            # More of a sensor that has already failed is no news.
            if loss.lead == lead or (loss.lead and {self._tracks[loss.lead].sensor} == sensors):
                loss.members += names
                break
        else:
            # A feed that returns is back at once. It is a sensor that failed if the sender kept speaking.
            sensor_failed = not everything or (lead is not None and track.reported - heard.time > _TOGETHER_MS)
            hold = hold_ms(heard.time - self._restored_at.get(track.sensor, NEVER)) if sensor_failed else 0
            loss = _Loss(lead, names, server_time is not None, hold)
            self._losses.append(loss)
        self._ring(loss, heard, at, everything)

    def _ring(self, loss: _Loss, heard: Moment, at: int, everything: bool) -> None:
        watched = everything or any(self._tracks[name].limited for name in loss.members)
        priority = Priority.MEDIUM if watched else Priority.LOW
        self._board.ring(loss.lead, Condition.NO_SIGNAL, priority, heard.time, at, detail=", ".join(loss.members))

    def _end(self, loss: _Loss, now: Moment) -> None:
        self._losses.remove(loss)
        self._board.clear(loss.lead, Condition.NO_SIGNAL, now.received if loss.by_server else now.time)
        # The others have a moment to follow. Then they get an alarm of their own.
        for track in (self._tracks[name] for name in loss.members):
            if track.heard is not now:
                spent = track.cadence.silence - track.cadence.freshness - _TOGETHER_MS
                track.heard = Moment(*(clock - max(spent, 0) for clock in now))
        self.check_at = 0

    def save(self) -> list[Any]:
        return [self.check_at, self._restored_at, [astuple(loss) for loss in self._losses]]

    def restore(self, state: list[Any]) -> None:
        self.check_at, self._restored_at, losses = state
        for loss in (_Loss(*fields) for fields in losses):
            loss.members = [name for name in loss.members if name in self._tracks]
            if loss.members and loss.lead in (None, *loss.members):
                self._losses.append(loss)
            else:
                self._board.clear(loss.lead, Condition.NO_SIGNAL, 0)
