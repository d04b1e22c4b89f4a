"""Guarantee 5: a lost signal is shown within 15 s, at a priority that depends on what it last showed.

| It is | if |
| high | 3 of its last 10 readings were extreme, and the last was beyond its limit |
| medium | the whole feed is lost, or the last reading was beyond its limit with no alarm on, or 60 s have passed |
| low | otherwise |

A sensor has one alarm, named after its first variable that has limits, and a feed of several sensors has one that is
named after none.
"""

from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from typing import Any

from alarms.alarm import Condition, Finding, Priority
from alarms.blocks import NEVER
from alarms.board import Board
from alarms.cadence import BATCH_MS, SILENCE_MS, hold_ms
from alarms.rules.silence import Silence
from alarms.rules.standby import Standbys
from alarms.rules.track import Track, Tracks

_MEDIUM_AFTER_MS = 60_000 - SILENCE_MS
_EXTREME_READINGS = 3
# Senders split a sample over messages, so what stops together is not heard last at the same instant.
_TOGETHER_MS = 3_000


@dataclass(slots=True)
class _Loss:
    """One alarm. It ends once its `lead` has been back for `steady_ms`; with none, once anything is."""

    lead: str | None
    members: list[str]
    steady_ms: int = 0
    back_since: int | None = None


class Lost:
    """The alarms of what has stopped."""

    __slots__ = ("_board", "_restored_at", "_tracks", "losses", "silence")

    def __init__(self, tracks: Tracks, standbys: Standbys, board: Board) -> None:
        self._tracks, self._board, self.silence = tracks, board, Silence(tracks, standbys)
        self.losses: list[_Loss] = []
        self._restored_at: dict[str, int] = {}

    def loss_of(self, name: str) -> _Loss | None:
        return next((loss for loss in self.losses if name in loss.members), None)

    def check(self, now: int, at: int | None) -> int | None:
        """Ring what is lost, at a tick or at a row of this time. Returns how long nothing more can be, if anything."""
        expected = self.silence.expected(now, at)
        silent = {name: each for name, each in expected.items() if each[1] >= 0}
        if silent:
            # A slower variable was last heard up to its interval before the rest of a feed that has stopped.
            together = (
                min(track.cadence.silence - track.cadence.interval for track, _ in silent.values()) - _TOGETHER_MS
            )
            rest = (track for name, (track, _) in expected.items() if name not in silent)
            stopped = (self.silence.length(track, now) >= together + track.cadence.pause for track in rest)
            whole = all(stopped) and not self.silence.is_heard_on_standby(now)
            self._gather([track for track, _ in (expected if whole else silent).values()], silent, whole)
            for loss in self.losses:
                # What stopped with a feed a moment later has its say in the priority.
                among = silent if loss.lead else expected
                if any(name in silent for name in loss.members):
                    members = [among[name] for name in loss.members if name in among]
                    alone = whole and (loss.lead is None or all(each.lead for each in self.losses))
                    self._ring(loss, members, alone, now)
        steps = (step - overdue for track, overdue in expected.values() for step in _steps(track))
        return min((step for step in steps if step > 0), default=None)

    def deadlines(self, now: int) -> list[int]:
        """The server's times at which a tick would raise or escalate an alarm. `now` is that of the last check."""
        if not self.losses and (earliest := self.silence.earliest(now)):
            return [earliest]
        due = []
        for name, (track, overdue) in self.silence.expected(now, None).items():
            loss = self.loss_of(name)
            alarm = self._board.ongoing(loss.lead, Condition.NO_SIGNAL) if loss else None
            if overdue < 0 and not (loss and loss.lead is None):
                due.append(now - overdue)
            elif alarm is None:
                due.append(now)
            elif alarm.priority is Priority.LOW:
                # The last step stays due if a row, which goes by its sender's clock, has let it pass.
                due += [now - overdue + step for step in _steps(track) if step > overdue] or [now]
        return due

    def hear(self, track: Track, gap: int) -> None:
        """Take a valid reading, which came this long after the one before."""
        self.silence.waits.pop(track.name, None)
        for loss in list(self.losses):
            if loss.lead == track.name:
                if loss.back_since is None or gap >= track.cadence.silence:
                    loss.back_since = track.at
                if abs(track.at - loss.back_since) >= loss.steady_ms:
                    self._restored_at[track.sensor] = loss.back_since
                    self._end(loss, track.arrived)
            elif loss.lead is None or not self._has_worked(loss.lead):
                self._end(loss, track.arrived)
            elif track.name in loss.members:
                loss.members.remove(track.name)

    def retire(self, names: Iterable[str], now: int) -> None:
        """End the alarms of variables whose silence is now planned."""
        gone = set(names)
        for loss in list(self.losses):
            loss.members = [name for name in loss.members if name not in gone]
            if loss.lead in gone or not loss.members:
                self._end(loss, now)

    def _gather(self, stopped: Sequence[Track], silent: dict[str, tuple[Track, int]], whole: bool) -> None:
        """Put each variable that has stopped in a loss."""
        new = [track for track in stopped if not self.loss_of(track.name)]
        if not any(track.name in silent for track in new):
            return
        feed = next((loss for loss in self.losses if loss.lead is None), None)
        if feed is None and whole and len({track.sensor for track in new}) > 1 and any(each.readings for each in new):
            self.losses.append(feed := _Loss(None, []))
        for track in sorted(new, key=lambda track: not track.sides):
            loss = feed or next((each for each in self.losses if self._shares(each, track)), None)
            if loss is None:
                # A feed that returns is back at once. It is a sensor that failed if its sender kept speaking.
                failed = track.readings and (not whole or track.at - track.valid_at > _TOGETHER_MS)
                steady_ms = hold_ms(track.valid_at - self._restored_at.get(track.sensor, NEVER)) if failed else 0
                self.losses.append(loss := _Loss(track.name, [], steady_ms))
            loss.members = [name for name in self._tracks.variables if name == track.name or name in loss.members]

    def _has_worked(self, name: str) -> bool:
        return any(each.readings or each.is_beyond for each in self._tracks.variables[name])

    def _shares(self, loss: _Loss, track: Track) -> bool:
        """Whether a variable belongs in a sensor's loss. A feed that never had a reading is one loss."""
        return not track.readings or self._tracks.variables[loss.lead or track.name][0].sensor == track.sensor

    def _ring(self, loss: _Loss, members: Sequence[tuple[Track, int]], whole: bool, now: int) -> None:
        priority, value = max(
            (self._priority(track, overdue, whole) for track, overdue in members), key=lambda each: each[0].rank
        )
        track, _ = min(members, key=lambda each: each[1])
        alarm, again = self._board.ongoing(loss.lead, Condition.NO_SIGNAL), None
        if alarm and priority is not Priority.LOW:
            # Whoever acknowledged it has not seen it fail again, or take another variable with it.
            relapsed = loss.back_since is not None and track.name == loss.lead
            grown = not set(loss.members) <= set((alarm.detail or "").split(", "))
            again = alarm.soundings if (relapsed or grown) and alarm.acknowledged_by else None
            loss.back_since = None if relapsed else loss.back_since
        onset = track.valid_at if track.readings else now - SILENCE_MS
        finding = Finding(priority, onset, value, None, ", ".join(loss.members), worse_than=again)
        self._board.state(loss.lead, Condition.NO_SIGNAL, finding, now, now)

    def _priority(self, track: Track, overdue: int, whole: bool) -> tuple[Priority, float | None]:
        """The priority of one variable's loss, with its last reading if that is the reason."""
        extremes = sum(watch.extremes.bit_count() for watch in track.watches.values())
        for condition, watch in track.watches.items():
            if watch.beyond and extremes >= _EXTREME_READINGS:
                return Priority.HIGH, track.good
            if watch.beyond and not self._board.ongoing(track.name, condition):
                return Priority.MEDIUM, track.good
        _, batch_due, medium_due = _steps(track)
        # A feed that says it has no reading is not just waiting for its next batch.
        due = (batch_due if track.is_valid else 0) if whole else medium_due
        return Priority.MEDIUM if overdue >= due else Priority.LOW, None

    def _end(self, loss: _Loss, now: int) -> None:
        self.losses.remove(loss)
        self._board.clear(loss.lead, Condition.NO_SIGNAL, now)
        # The others have a moment to follow. Then they get an alarm of their own.
        for name in loss.members:
            tracks = self._tracks.variables[name]
            if all(track.valid_arrived != now for track in tracks):
                due = max(each.cadence.freshness + each.cadence.pause * (each.arrived != now) for each in tracks)
                self.silence.waits[name] = now + due + _TOGETHER_MS

    def save(self) -> list[Any]:
        return [[astuple(loss) for loss in self.losses], dict(self.silence.waits), dict(self._restored_at)]

    def restore(self, state: list[Any]) -> None:
        losses, waits, restored_at = state
        self.silence.waits, self._restored_at = dict(waits), dict(restored_at)
        for loss in (_Loss(*fields) for fields in losses):
            loss.members = [name for name in loss.members if name in self._tracks.variables]
            if loss.members and loss.lead in (None, *loss.members):
                self.losses.append(loss)
            else:
                self._board.clear(loss.lead, Condition.NO_SIGNAL, 0)


def _steps(track: Track) -> tuple[int, int, int]:
    """How long overdue a track is when it is shown, when a whole feed is medium, and when any loss is.

    A first delivery that covers a stretch of time may be a batch, whose successor is not due yet.
    """
    batch = max(min((track.first_batch or 0) * 3 // 2, BATCH_MS + SILENCE_MS) - SILENCE_MS, 0)
    return 0, batch, max(_MEDIUM_AFTER_MS, batch)
