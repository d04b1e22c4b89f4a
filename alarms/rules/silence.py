"""Which variables should be coming, and how long overdue each is.

Silence is measured by the server's clock, and by the data that a variable came with, which serves recordings and
batches. A variable is overdue when all of its sources are.
"""

from math import inf

from alarms.blocks import NEVER
from alarms.cadence import BATCH_MS, FIRST_GAP_MS, SILENCE_MS
from alarms.rules.standby import Standbys
from alarms.rules.track import Track, Tracks


class Silence:
    """The measure of a patient's silences. `waits` has the server's time before which a variable is not overdue."""

    __slots__ = ("_standbys", "_tracks", "waits")

    def __init__(self, tracks: Tracks, standbys: Standbys) -> None:
        self._tracks, self._standbys = tracks, standbys
        self.waits: dict[str, int] = {}

    def earliest(self, now: int) -> int | None:
        """A time to come before which nothing can be overdue, where that is quick to tell."""
        due = inf
        for tracks in self._tracks.variables.values():
            for track in tracks:
                if track.block and track.valid_at != NEVER and track.valid_arrived + track.cadence.patience < due:
                    due = track.valid_arrived + track.cadence.patience
        return int(due) if now < due < inf and not self._standbys.sensors else None

    def expected(self, now: int, at: int | None) -> dict[str, tuple[Track, int]]:
        """For each variable that should be coming, its best source and how long overdue that is."""
        tracks = [track for track in self._tracks if track.block and track.reports]
        # A value entered by hand is no feed, and a channel that was never valid is not in use: unless that is all.
        chosen = [each for each in tracks if is_a_feed(each)] or [each for each in tracks if each.readings]
        chosen = chosen or [each for each in tracks if each.sides]
        chosen += [each for each in tracks if each.watches and each not in chosen and each.is_beyond]
        expected: dict[str, tuple[Track, int]] = {}
        for track in chosen:
            if not (self._standbys.sensors and self._standbys.covers(track.sensor)):
                overdue = self._overdue(track, now, at)
                if track.name not in expected or overdue < expected[track.name][1]:
                    expected[track.name] = track, overdue
        return expected

    def _overdue(self, track: Track, now: int, at: int | None) -> int:
        cadence = track.cadence
        if track.valid_arrived > now + BATCH_MS:
            # The server's clock has been put back.
            track.valid_arrived = now
        overdue = now - track.valid_arrived - cadence.patience
        if at is not None:
            # Data that was held up arrives a sender at a time, and has not got as far as the server's clock.
            overdue = min(overdue, at - track.valid_at - cadence.silence)
        if track.valid_arrived != now or track.valid_at != at:
            overdue = max(overdue, self._tracks.age(track, track.valid_at) - cadence.silence)
        # A slow feed that says it has no reading need not be waited for.
        if track.value is None or not track.lowest <= track.value <= track.highest:
            blank = track.at - track.valid_at
            if cadence.interval > SILENCE_MS:
                # A small step back of its clock must not cost a whole interval.
                blank = max(blank, track.arrived - track.valid_arrived)
            blank -= max(SILENCE_MS, cadence.interval * 4 // 5)
            # Once it is lost, it goes on being lost between deliveries.
            overdue = max(overdue, blank + (now - track.arrived if blank >= 0 and at is None else 0))
        wait = self.waits.get(track.name, now)
        return min(overdue, now - wait) if now < wait else overdue

    def is_heard_on_standby(self, now: int) -> bool:
        """Whether a sensor on standby is still working, so that the whole feed cannot be lost."""
        covered = (each for each in self._tracks if each.block and each.readings and self._standbys.covers(each.sensor))
        return any(now - each.valid_arrived <= each.cadence.freshness for each in covered)

    def length(self, track: Track, now: int) -> int:
        """How long a track has had no valid reading."""
        return max(now - track.valid_arrived, self._tracks.age(track, track.valid_at))


def is_a_feed(track: Track) -> bool:
    """Whether a track has come regularly enough to be missed. With limits, one reading among nulls will do."""
    gaps = track.cadence.gaps
    interval = gaps[0] if len(gaps) == 1 else track.cadence.interval
    if not gaps or interval > FIRST_GAP_MS or track.readings < (1 if track.sides else 2):
        return False
    if interval <= SILENCE_MS or (len(gaps) > 3 and max(gaps) <= FIRST_GAP_MS):
        return True
    return sum(abs(gap - interval) <= interval // 4 for gap in gaps) > 1
