"""A recording through one patient's pipeline, with the kernels on a second core."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain, islice, repeat

from alarms import Alarm, Batch, Condition, MonitorAlarm, Patient, Row, Values
from alarms.patient import Plan
from service.offline.filtering.chunk import CHUNK_ROWS, Chunk
from service.offline.playback import Playback

# Batches planned but not judged. More than one, so that the kernels never wait for the next.
_AHEAD = 3

# A row of the output: the file's time and values, and what the pipeline made of them.
_Line = tuple[int, Values, Row]


@dataclass(frozen=True, slots=True)
class _Planned:
    lines: list[_Line]
    plan: Plan
    batch: Batch
    running: Future[None]


class Run:
    """One recording's way through the pipeline.

    `alarms` and `monitor_alarms` hold each alarm's latest state. `old` counts the values that could not be judged.
    """

    def __init__(self, patient: Patient, variables: Sequence[str], playback: Playback) -> None:
        self._patient, self._variables, self.playback = patient, variables, playback
        self.alarms: dict[str, Alarm] = {}
        self.monitor_alarms: dict[tuple[str, Condition, int], MonitorAlarm] = {}
        self.old = 0

    def chunks(self) -> Iterator[Chunk]:
        # A row can revise the estimates of the rows just before it, so each chunk waits for the next.
        held: list[_Line] = []
        for lines in filter(None, self._judged()):
            for index, (_, values, row) in enumerate(lines):
                self.old += len(values) - len(row.raw)
                for time, name, level in row.revised:
                    for _, _, earlier in chain(map(lines.__getitem__, range(index, -1, -1)), reversed(held)):
                        if earlier.at == time and name in earlier.raw:
                            earlier.filtered[name] = level
                            break
            if held:
                yield self._chunk(held)
            held = lines
        if held:
            yield self._chunk(held)

    def _judged(self) -> Iterator[list[_Line]]:
        """`Patient.feed` on each chunk, but with later ones read and planned while the kernels run."""
        patient, played = self._patient, iter(self.playback)
        waiting: deque[_Planned] = deque()
        # One thread, as a filter's steps must run in order.
        with ThreadPoolExecutor(1, "kernels") as kernels:
            while True:
                if chunk := list(islice(played, CHUNK_ROWS)):
                    # A second sensor of a variable is judged, but has no column in the output.
                    lines, batch = [(time, row.raw, row) for time, row in chunk if row.source is None], Batch()
                    plan = patient.plan([row for _, row in chunk], batch)
                    waiting.append(_Planned(lines, plan, batch, kernels.submit(batch.run)))
                    if len(waiting) < _AHEAD:
                        continue
                if not waiting:
                    return
                planned = waiting.popleft()
                planned.running.result()
                patient.judge(planned.plan, planned.batch)
                self.alarms.update((event.alarm.id, event.alarm) for event in patient.take_events())
                for alarm in patient.take_monitor_alarms():
                    self.monitor_alarms[alarm.variable, alarm.condition, alarm.raised_at] = alarm
                yield planned.lines

    def _chunk(self, lines: list[_Line]) -> Chunk:
        times, raw, rows = zip(*lines, strict=True)
        filtered = [row.filtered for row in rows]
        return Chunk(
            times,
            [row.at for row in rows],
            {name: list(map(dict.get, raw, repeat(name))) for name in self._variables},
            {name: [list(map(dict.get, filtered, repeat(name)))] for name in self._variables},
        )
