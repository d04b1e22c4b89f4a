"""The time rules: which of a patient's values make a step, complete one, or come too late for any."""

from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import TYPE_CHECKING

import numpy as np

from alarms.blocks import NEVER, SAME_STEP_MS, Batch, Block, Row
from alarms.cadence import STEP_MS
from alarms.rules import Reading
from alarms.track import Track

if TYPE_CHECKING:
    from alarms.patient import Patient

# The time, variable and place in the batch of each earlier reading of a step that has been completed.
Earlier = Sequence[tuple[int, str, int]]
# A row, its readings, how far it moved its blocks' clocks, and the earlier readings of steps that it completed.
Planned = tuple[Row, list[Reading], int, Earlier]
Plan = list[Planned]

# Below this, NumPy's fixed cost outweighs its gain.
_SHORTEST_RUN = 12


def plan(patient: "Patient", rows: Sequence[Row], batch: Batch) -> Plan:
    """`_plan_row` on each row, with a short cut for the runs of alike rows that recordings and buffers consist of."""
    if len(rows) < _SHORTEST_RUN:
        return [_plan_row(patient, row, batch) for row in rows]
    planned: Plan = []
    for run in _runs(rows):
        planned.append(_plan_row(patient, run[0], batch))
        tracks = [patient.tracks[name] for name in run[0].raw]
        in_step = all(track.block and track.block.time == run[0].time for track in tracks)
        if len(run) >= _SHORTEST_RUN and tracks and in_step and not run[0].old:
            planned += _plan_run(tracks, run[:-1], batch)
            # The last row goes the long way, which leaves blocks and tracks as if all had.
            run = run[-2:]
        planned += [_plan_row(patient, row, batch) for row in run[1:]]
    return planned


def _plan_row(patient: "Patient", row: Row, batch: Batch) -> Planned:
    time, gap, tracks, values = row.time, 0, patient.tracks, batch.values
    offsets: dict[Block, int] = {}
    readings: list[Reading] = []
    earlier: list[tuple[int, str, int]] = []
    for name, value in row.raw.items():
        track = tracks.get(name) or patient.add_track(name)
        block = track.block
        if block is None:
            if time > track.newest:
                track.newest = time
                readings.append((track, value, -1))
            else:
                row.old = {**(row.old or {}), name: value}
            continue
        valid = value is not None and track.lowest <= value <= track.highest
        offset = offsets.get(block)
        if offset is None and time - block.time > SAME_STEP_MS:
            if block.time != NEVER and time - block.time > gap:
                gap = time - block.time
            offset = offsets[block] = block.step(time, batch)
        elif offset is None or block.times is not None:
            if not _completes_step(track, block, row, valid):
                continue
            times = block.times = block.times or {}
            if offset is None:
                offset = offsets[block] = block.redo(batch)
                others = (each for each in tracks.values() if each.block is block and each is not track)
                earlier += [
                    (times.get(each.index, block.time), each.name, offset + each.index)
                    for each in others
                    if each.newest >= block.time
                ]
            times[track.index] = time
        track.newest = time
        if valid:
            values[offset + track.index] = block.readings[track.index] = value  # type: ignore[assignment]
        readings.append((track, value, offset + track.index))
    if row.old:
        row.raw = {name: value for name, value in row.raw.items() if name not in row.old}
    return row, readings, gap, earlier


def _completes_step(track: Track, block: Block, row: Row, valid: bool) -> bool:
    """For a value that makes no new step. If it does not join the last one, it is old or for raw history only."""
    time, held = row.time, block.readings[track.index]
    # A reading may take the place of a null, even at the same time.
    joins = held != held and (valid or track.newest < block.time)
    if time < block.time or time < track.newest or (time == track.newest and not joins):
        row.old = {**(row.old or {}), track.name: row.raw[track.name]}
        return False
    track.newest = time
    return joins


def _runs(rows: Sequence[Row]) -> Iterator[list[Row]]:
    """Stretches of rows that have the same variables, each a step or more after the one before."""
    run: list[Row] = []
    names, time = None, NEVER
    for row in rows:
        given = tuple(row.raw)
        if run and (given != names or row.time - time <= SAME_STEP_MS):
            yield run
            run = []
        run.append(row)
        names, time = given, row.time
    yield run


def _plan_run(tracks: list[Track], run: list[Row], batch: Batch) -> Iterator[Planned]:
    """Plan all but the first row of a run, which has just made a step of each of its blocks."""
    rows, starts, width = run[1:], {}, 0
    for block in dict.fromkeys(track.block for track in tracks if track.block):
        starts[block], block.time = width, run[-1].time
        width += len(block.blank)
    columns = np.array([starts[track.block] + track.index for track in tracks if track.block])
    places = len(batch.values) + columns + width * np.arange(len(rows))[:, None]

    given = np.array([value for row in rows for value in row.raw.values()], np.float64).reshape(len(rows), -1)
    lowest, highest = np.array([track.variable.range for track in tracks]).T
    values = np.full((len(rows), width), np.nan)
    values[:, columns] = np.where((lowest <= given) & (given <= highest), given, np.nan)
    gaps = np.diff([row.time for row in run])
    batch.filters += [block.filter for block in starts] * len(rows)
    batch.steps += ((gaps + STEP_MS // 2) // STEP_MS).repeat(len(starts)).tolist()
    batch.values += values.ravel().tolist()

    readings = [list(zip(tracks, row.raw.values(), at)) for row, at in zip(rows, places.tolist(), strict=True)]  # noqa: B905
    return zip(rows, readings, gaps.tolist(), repeat(()))
