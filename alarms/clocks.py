"""The time rules: how each source's readings are put on the patient's one timeline.

A reading is judged if it is newer than the last of its source and variable, whatever any other device has sent.
One that is not is a resend, backfill, or the first sign of a clock that has stepped back. Only a step goes on at the
pace of the server's clock with nothing newer coming, and such a sender is moved to its arrival. So is one that runs
steadily ahead. What is live and still cannot be judged is counted as doubt, and enough doubt rings.
"""

from array import array
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

from alarms.blocks import NEVER, Row
from alarms.cadence import AHEAD_MS, BATCH_MS, DELAYED_MS, PACE, PROMPT_MS, SAME_STEP_MS, SILENCE_MS, STEP_MS
from alarms.doubts import CLEAR_SIGN, Doubts, rivalry
from alarms.lanes import LIVE_MS, Lane, is_live

# A row further ahead is refused, until its sender has shown that its clock runs steadily.
MAX_AHEAD_MS = 300_000
# Monitors repeat their last cuff reading for hours. One this much older than the rest of the data is history.
_STALE_MS = 900_000
# A clock is trusted after keeping pace with the server's for this long, or longer if no newer reading is overdue.
_TRIAL_MS, _LONG_TRIAL_MS = 4_000, 10_000
# A clock that is this nearly right is left alone.
_RIGHT_MS = 2_000
# Enough rows to know a resend of the last minutes by.
_REMEMBERED_ROWS = 256
_REMEMBERED_SHIFTS = 4

_Pairs = Sequence[tuple[Lane, float | None]]


@dataclass(slots=True)
class _Trial:
    """Deliveries that do not fit their sender's clock. Lags are arrival less the sender's time."""

    began: int
    first_lag: int
    least_lag: int
    time: int
    received: int
    continuous: bool = True
    # Whether it began with a row like one that was judged: a resend, or a step with values that do not change.
    seen: bool = False
    # Whether it began in the middle of a delivery.
    midway: bool = False

    @property
    def first_time(self) -> int:
        return self.began - self.first_lag

    def drift(self, lag: int, received: int) -> int:
        """How far a delivery's first row is off the pace. That of a whole batch lags more than one from its middle."""
        drift = lag - self.first_lag
        if self.midway and self.received - self.began <= SAME_STEP_MS and 0 < drift < received - self.began:
            return 0
        return abs(drift)

    def is_resend(self, time: int, received: int, seen: bool) -> bool:
        """Whether a row is one of its own again, or one that was judged. Any other that does not fit may be a step."""
        if 0 <= self.time - time <= LIVE_MS:
            return seen or time >= self.first_time
        return seen and not self.seen and abs(received - time - self.first_lag) > _RIGHT_MS


class Clocks:
    """The clocks of one patient's senders. A sender is a source, or else the first variable of its rows.

    `shifts` has what is added to the times of each sender that has been moved.
    """

    __slots__ = ("_doubts", "_next", "_seen", "_trials", "_used", "lanes", "shifts")

    def __init__(self) -> None:
        self.lanes: list[Lane] = []
        self.shifts: dict[str, int] = {}
        self._used: dict[str, list[int]] = {}
        self._trials: dict[str, _Trial] = {}
        self._doubts = Doubts()
        self._seen, self._next = array("H", bytes(2 * _REMEMBERED_ROWS)), 0

    def place(self, row: Row, lanes: Sequence[Lane]) -> str | None:
        """Set a row's `shift`, and set aside what cannot be judged. Returns why a technical alarm is due, if one is."""
        raw, received = row.raw, row.received
        sender, names = row.source or lanes[0].variable.name, ",".join(raw)
        # Without None, whose hash differs between processes.
        fingerprint = hash((row.time, *filter(None, raw.values()))) & 0xFFFF
        row.shift = self.shifts.get(sender, 0)
        at, doubt = row.time + row.shift, None
        usual = -AHEAD_MS <= received - at <= DELAYED_MS
        same_step, same_delivery = at - SAME_STEP_MS, received - SAME_STEP_MS
        for lane in lanes:
            if lane.at >= same_step:
                usual = False
        if not usual:
            lanes, doubt = self._sort_out(row, lanes, sender, names, fingerprint in self._seen)
            at = row.at
        elif self._trials:
            self._trials.pop(sender, None)

        for lane, value in zip(lanes, row.raw.values(), strict=True):
            if lane.arrived < same_delivery and lane.at != NEVER:
                lane.pause = received - lane.arrived
            if at > lane.at:
                lane.at = at
            lane.arrived, lane.value, lane.names = received, value, names
            lowest, highest = lane.variable.range
            if value is not None and lowest <= value <= highest:
                lane.valid_at = at
            if usual:
                lane.on_time, lane.leapt_from = True, None
        if lanes:
            self._seen[self._next], self._next = fingerprint, (self._next + 1) % _REMEMBERED_ROWS
        return doubt

    def _sort_out(
        self, row: Row, lanes: Sequence[Lane], sender: str, names: str, seen: bool
    ) -> tuple[list[Lane], str | None]:
        """Deal with a row that is ahead, behind or out of order. Returns the lanes of what is left, and any doubt."""
        received, pairs = row.received, list(zip(lanes, row.raw.values(), strict=True))
        late = [lane for lane, value in pairs if not self._is_next(lane, row.at, value, received)]
        ahead = row.at - received > AHEAD_MS
        moved, trial = False, self._trials.get(sender)
        if ahead or late or self._is_slow(lanes, row):
            other, live = self._other_shift(row, pairs, seen) if ahead or len(late) == len(lanes) else (None, False)
            moved = self._try_clock(row, sender, lanes, [] if live else late, seen)
            if not moved and other is not None:
                row.shift = other
        else:
            self._trials.pop(sender, None)

        at = row.at
        if at - received > MAX_AHEAD_MS:
            row.raw, row.refused = {}, True
            # A slow sender cannot be given three deliveries.
            rings = self._doubts.add(sender, CLEAR_SIGN, received) or (trial and received - trial.began >= SILENCE_MS)
            return [], "the sender's clock is ahead, and not steady" if rings else None
        kept, rivals = [], {}
        for lane, value in pairs:
            name = lane.variable.name
            if moved or (not seen and lane.ran_ahead(at, received)):
                rivals[name] = 0 if moved else CLEAR_SIGN
                lane.at, lane.valid_at = min(lane.at, at - STEP_MS), min(lane.valid_at, at - STEP_MS)
            elif not seen and (
                is_live(at, received) or len(late) < len(lanes) or self._doubts.keeps_pace(lane, row, names)
            ):
                rivals[name] = rivalry(lane, at, value, names)
            # A sender that has been moved may resend what was judged at its old times.
            again = seen and row.shift and at <= lane.at and lane.variable.block
            if moved or (not again and self._is_next(lane, at, value, received)):
                lane.leapt_from = lane.at if at - max(lane.at, received) > SILENCE_MS else None
                kept.append(lane)
            else:
                row.old = {**(row.old or {}), name: value}
        if row.old:
            row.raw = {name: value for name, value in row.raw.items() if name not in row.old}
        contested = [name for name, sign in rivals.items() if sign]
        if contested and self._doubts.add(contested[0], max(rivals.values()), received):
            return kept, f"two senders or clocks for {', '.join(contested)}; give each device a source"
        return kept, None

    def _is_next(self, lane: Lane, at: int, value: float | None, received: int) -> bool:
        if lane.variable.block is None and received - at > _STALE_MS:
            newest = max((each.at for each in self.lanes), default=NEVER)
            if newest - at > _STALE_MS:
                return False
        return lane.follows(at, value)

    def _is_slow(self, lanes: Sequence[Lane], row: Row) -> bool:
        """Whether a sender has been behind from the first, beside another that is on time: its clock, not a delay."""
        if row.received - row.at <= DELAYED_MS or any(lane.on_time or not lane.variable.block for lane in lanes):
            return False
        return any(lane.on_time and row.received - lane.arrived <= LIVE_MS for lane in self.lanes)

    def _try_clock(self, row: Row, sender: str, lanes: Sequence[Lane], late: Sequence[Lane], seen: bool) -> bool:
        """Follow a sender whose rows do not fit, and move it to its arrival once it has kept pace."""
        received, trial = row.received, self._trials.get(sender)
        continuous = any(lane.variable.block for lane in lanes)
        # Split rows, resends and a repeated cuff reading say nothing of the clock, for or against.
        if trial and (trial.is_resend(row.time, received, seen) or (trial.continuous and not continuous)):
            return False
        lag = received - row.time
        lasted = 0 if trial is None else received - trial.began
        # The later rows of a batch say nothing of the pace.
        delivered = trial is not None and received - trial.received > (0 if lasted >= _TRIAL_MS else SAME_STEP_MS)
        if (
            trial is None
            or row.time < trial.time
            or (late and all(trial.began < lane.arrived <= received for lane in late))
            or (delivered and trial.drift(lag, received) > max(AHEAD_MS, PACE * lasted))
        ):
            midway = not seen and any(lane.arrived == received for lane in lanes)
            self._trials[sender] = _Trial(received, lag, lag, row.time, received, continuous, seen, midway)
            return False
        drift = trial.drift(lag, received)
        trial.least_lag, trial.time, trial.received = min(trial.least_lag, lag), row.time, received
        # A little old data sent between two live readings of a slow feed is no step.
        overdue = all(abs(received - lane.arrived) > min(lane.pause, BATCH_MS) * 3 // 2 for lane in late)
        proven = lasted >= (_TRIAL_MS if overdue else _LONG_TRIAL_MS)
        if not (delivered and proven and drift <= PACE * lasted):
            return False
        before, row.shift = row.shift, trial.least_lag if abs(trial.least_lag) > _RIGHT_MS else 0
        used = self._used.setdefault(row.source or "", [])
        used[:] = list(dict.fromkeys([row.shift, before, *used]))[:_REMEMBERED_SHIFTS]
        self.shifts.pop(sender, None)
        if row.shift:
            self.shifts[sender] = row.shift
        del self._trials[sender]
        for name in (sender, *row.raw):
            self._doubts.drop(name)
        return True

    def _other_shift(self, row: Row, pairs: _Pairs, seen: bool) -> tuple[int | None, bool]:
        """Another clock that the source has had by which a row is live, or else a resend, and whether it is live."""
        # A new row that carries straight on from the last is no resend, whatever clock another sender has had.
        carries_on = not seen and all(0 < row.at - lane.at <= BATCH_MS for lane, _ in pairs)
        ahead = row.at - row.received > AHEAD_MS and not carries_on
        for shift in (*self._used.get(row.source or "", ()), 0):
            at = row.time + shift
            if any(lane.follows(at, value) for lane, value in pairs):
                if not seen and is_live(at, row.received):
                    return shift, True
            elif ahead and at <= row.received + AHEAD_MS:
                return shift, False
        return None, False

    def is_costly(self, sender: str) -> bool:
        """Whether more of a sender's readings await trust in its clock than a prompt feed's would, as a batch's do."""
        trial = self._trials.get(sender)
        return trial is not None and trial.time - trial.first_time > _TRIAL_MS + PROMPT_MS

    def forget(self, source: str) -> None:
        """Drop what is known of a source that has gone."""
        for table in (self.shifts, self._used, self._trials):
            table.pop(source, None)
        self._doubts.drop(source)

    def save(self) -> list[Any]:
        trials = {sender: astuple(trial) for sender, trial in self._trials.items()}
        used = {source: list(shifts) for source, shifts in self._used.items()}
        return [dict(self.shifts), used, trials, self._doubts.save(), self._seen.tobytes(), self._next]

    def restore(self, state: Sequence[Any]) -> None:
        shifts, used, trials, doubts, seen, self._next = state
        self.shifts, self._seen = dict(shifts), array("H", seen)
        self._used = {source: list(each) for source, each in used.items()}
        self._trials = {sender: _Trial(*trial) for sender, trial in trials.items()}
        self._doubts = Doubts(doubts)
