"""A recording through one patient's pipeline, with the kernels on a second core."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice, repeat

from alarms import Alarm, Batch, Condition, MonitorAlarm, Patient, Row
from alarms.planning import Plan
from service.offline.filtering.chunk import CHUNK_ROWS, Chunk
from service.recordings import Sample

# Batches planned but not judged. More than one, so that the kernels never wait for the next.
_AHEAD = 3


class Run:
    """`alarms` and `monitor_alarms` hold each alarm's latest state. `old` counts values too old to be filtered."""

    def __init__(self, patient: Patient, variables: Sequence[str]) -> None:
        self._patient, self._variables = patient, variables
        self.alarms: dict[str, Alarm] = {}
        self.monitor_alarms: dict[tuple[str, Condition, int], MonitorAlarm] = {}
        self.old = 0

    def chunks(self, samples: Iterable[Sample]) -> Iterator[Chunk]:
        # A row can revise the estimates of the rows just before it, so each chunk waits for the next.
        held: list[Row] = []
        for rows in self._judged(iter(samples)):
            for index, row in enumerate(rows):
                if row.old:
                    self.old += len(row.old)
                for time, name, level in row.revised:
                    earlier = chain(map(rows.__getitem__, range(index, -1, -1)), reversed(held))
                    for each in earlier:
                        if each.time == time and name in each.raw:
                            each.filtered[name] = level
                            break
            if held:
                yield self._chunk(held)
            held = rows
        if held:
            yield self._chunk(held)

    def _judged(self, samples: Iterator[Sample]) -> Iterator[list[Row]]:
        """`Patient.feed` on each chunk, but with later ones read and planned while the kernels run."""
        patient = self._patient
        waiting: deque[tuple[list[Row], Plan, Batch, Future[None]]] = deque()
        # One thread, as a filter's steps must run in order.
        with ThreadPoolExecutor(1, "kernels") as kernels:
            while True:
                rows = [Row(time, time, values) for time, values in islice(samples, CHUNK_ROWS)]
                if rows:
                    batch = Batch()
                    waiting.append((rows, patient.plan(rows, batch), batch, kernels.submit(batch.run)))
                    if len(waiting) < _AHEAD:
                        continue
                if not waiting:
                    return
                rows, plan, batch, running = waiting.popleft()
                running.result()
                patient.judge(plan, batch)
                self.alarms.update((event.alarm.id, event.alarm) for event in patient.take_events())
                for alarm in patient.take_monitor_alarms():
                    self.monitor_alarms[alarm.variable, alarm.condition, alarm.raised_at] = alarm
                yield rows

    def _chunk(self, rows: list[Row]) -> Chunk:
        raw = [{**row.raw, **row.old} if row.old else row.raw for row in rows]
        filtered = [row.filtered for row in rows]
        return Chunk(
            [row.time for row in rows],
            {name: list(map(dict.get, raw, repeat(name))) for name in self._variables},
            {name: [list(map(dict.get, filtered, repeat(name)))] for name in self._variables},
        )
