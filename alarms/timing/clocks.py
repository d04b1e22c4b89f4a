"""The clocks: how each source's readings are put on the patient's one timeline.

A reading is judged if it is newer than the last of its source and variable, whatever any other device has sent.
One that is not is a resend, backfill, or the first sign of a clock that has stepped back. Only a step goes on at the
pace of the server's clock with nothing newer coming, and such a sender is moved to its arrival. So is one that runs
steadily ahead. What it sent while its clock was on trial is then judged after all. What is live and still cannot be
judged is counted as doubt, and enough doubt rings.
"""

from array import array
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import astuple
from typing import Any

from alarms.blocks import NEVER, Row, Values
from alarms.cadence import AHEAD_MS, BATCH_MS, DELAYED_MS, PACE, PROMPT_MS, SAME_STEP_MS, SILENCE_MS, STEP_MS
from alarms.timing.doubts import CLEAR_SIGN, Doubts, rivalry
from alarms.timing.lanes import LIVE_MS, Lane, is_live
from alarms.timing.trials import RIGHT_MS, Trial

# A row further ahead is refused, until its sender has shown that its clock runs steadily.
MAX_AHEAD_MS = 300_000
# Monitors repeat their last cuff reading for hours. One this much older than the rest of the data is history.
_STALE_MS = 900_000
# A clock is trusted after keeping pace with the server's for this long, or longer if no newer reading is overdue.
_TRIAL_MS, _LONG_TRIAL_MS = 4_000, 10_000
# Enough rows to know a resend of the last minutes by.
_REMEMBERED_ROWS = 256
_REMEMBERED_SHIFTS = 4

_Pairs = Sequence[tuple[Lane, float | None]]


class Clocks:
    """The clocks of one patient's senders. A sender is a source, or else the first variable of its rows.

    `shifts` has what is added to the times of each sender that has been moved. After a move, `released` has
    the rows that waited for it, which the caller takes and judges first.
    """

    __slots__ = ("_doubts", "_next", "_seen", "_trials", "_used", "lanes", "released", "shifts")

    def __init__(self) -> None:
        self.lanes: list[Lane] = []
        self.shifts: dict[str, int] = {}
        self.released: list[Row] = []
        self._used: dict[str, list[int]] = {}
        self._trials: dict[str, Trial] = {}
        self._doubts = Doubts()
        self._seen, self._next = array("H", bytes(2 * _REMEMBERED_ROWS)), 0

    def place(self, row: Row, lanes: Sequence[Lane]) -> str | None:
        """Set a row's `shift`, and set aside what cannot be judged. Returns why a technical alarm is due, if one is."""
        raw, received = row.raw, row.received
        sender, names = row.source or lanes[0].variable.name, ",".join(raw)
        fingerprint = _fingerprint(row)
        row.shift = self.shifts.get(sender, 0)
        at, doubt = row.time + row.shift, None
        usual = -AHEAD_MS <= received - at <= DELAYED_MS
        same_step, same_delivery = at - SAME_STEP_MS, received - SAME_STEP_MS
        for lane in lanes:
            if lane.at >= same_step:
                usual = False
        if not usual or (self._trials and self._carries_on(sender, lanes)):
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
        if ahead or late or self._is_slow(lanes, row) or self._carries_on(sender, lanes):
            other, live = self._other_shift(row, pairs, seen) if ahead or len(late) == len(lanes) else (None, False)
            moved = self._try_clock(row, sender, lanes, [] if live else late, seen)
            if not moved and other is not None:
                row.shift = other
        else:
            self._trials.pop(sender, None)

        at = row.at
        if at - received > MAX_AHEAD_MS:
            self._hold(sender, row, row.raw, seen)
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
            self._hold(sender, row, row.old, seen)
            row.raw = {name: value for name, value in row.raw.items() if name not in row.old}
        contested = [name for name, sign in rivals.items() if sign]
        if contested and self._doubts.add(contested[0], max(rivals.values()), received):
            return kept, f"two senders or clocks for {', '.join(contested)}; give each device a source"
        return kept, None

    def _hold(self, sender: str, row: Row, values: Values, seen: bool) -> None:
        if not seen and (trial := self._trials.get(sender)):
            trial.hold(row, values)

    def _carries_on(self, sender: str, lanes: Sequence[Lane]) -> bool:
        """Whether a row follows a whole delivery that was set aside, as it does after a short step of a slow feed."""
        trial = self._trials.get(sender)
        if not (trial and trial.held and trial.continuous):
            return False
        return all(lane.arrived < trial.began for lane in lanes)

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
            or trial.is_left(row.time, received)
            or (late and all(trial.began < lane.arrived <= received for lane in late))
            or (delivered and trial.drift(lag, received) > max(AHEAD_MS, PACE * lasted))
        ):
            midway = not seen and any(lane.arrived == received for lane in lanes)
            held = trial.held if trial and not trial.is_left(row.time, received) else []
            self._trials[sender] = Trial(received, lag, lag, row.time, received, continuous, seen, midway, held)
            return False
        drift = trial.drift(lag, received)
        trial.least_lag, trial.time, trial.received = min(trial.least_lag, lag), row.time, received
        # A little old data sent between two live readings of a slow feed is no step.
        overdue = all(abs(received - lane.arrived) > min(lane.pause, BATCH_MS) * 3 // 2 for lane in late)
        proven = lasted >= (_TRIAL_MS if overdue else _LONG_TRIAL_MS)
        if not (delivered and proven and drift <= PACE * lasted):
            return False
        before, row.shift = row.shift, trial.least_lag if abs(trial.least_lag) > RIGHT_MS else 0
        used = self._used.setdefault(row.source or "", [])
        used[:] = list(dict.fromkeys([row.shift, before, *used]))[:_REMEMBERED_SHIFTS]
        self.shifts.pop(sender, None)
        if row.shift:
            self.shifts[sender] = row.shift
        self.released = self._trials.pop(sender).release(row, min(min(lane.at, lane.arrived) for lane in lanes))
        for each in self.released:
            self._seen[self._next], self._next = _fingerprint(each), (self._next + 1) % _REMEMBERED_ROWS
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
        self._trials = {sender: Trial(*deepcopy(trial)) for sender, trial in trials.items()}
        self._doubts = Doubts(doubts)


def _fingerprint(row: Row) -> int:
    # Without None, whose hash differs between processes.
    return hash((row.time, *filter(None, row.raw.values()))) & 0xFFFF
