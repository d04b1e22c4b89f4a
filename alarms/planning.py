"""From rows to filter steps: each row is placed in time, and its readings are entered in a batch."""

from collections.abc import Mapping, Sequence

from alarms.blocks import Batch, Block, Row
from alarms.cadence import SAME_STEP_MS, SILENCE_MS
from alarms.rules.track import Entry, Track, Tracks

# The time, variable and place in the batch of each earlier reading of a step that has been completed.
Earlier = Sequence[tuple[int, str, int]]
# A row, what is to be judged of it, why a technical alarm is due, and the earlier readings of steps that it completed.
Planned = tuple[Row, list[Entry], str | None, Earlier]
Plan = list[Planned]


def plan(tracks: Tracks, rows: Sequence[Row], batch: Batch) -> Plan:
    planned: Plan = []
    clocks = tracks.clocks
    for row in rows:
        if row.history and row.raw:
            row.old, row.raw = row.raw, {}
        if not (sent := row.raw):
            planned.append((row, [], None, ()))
            continue
        # A caller who has no server's clock may leave it out.
        row.received = row.received or row.time
        own = tracks.of_row(row)
        doubt = clocks.place(row, [own[name].lane for name in sent])
        if row.refused:
            # A cuff sends too seldom to wait for its next reading, and a batch may hold the whole of an event.
            costly = clocks.is_costly(row.source or next(iter(sent)))
            if any(_is_alarming(own[name], value) and (costly or not own[name].block) for name, value in sent.items()):
                doubt = "a reading beyond its limits was refused, as its clock is ahead"
        while clocks.released:
            held = clocks.released.pop(0)
            planned.append(_enter(tracks, tracks.of_row(held), held, None, batch))
        planned.append(_enter(tracks, own, row, doubt, batch))
    return planned


def _enter(tracks: Tracks, own: Mapping[str, Track], row: Row, doubt: str | None, batch: Batch) -> Planned:
    """Enter the readings of a row that has been placed. `own` has the tracks of its source."""
    at, values = row.time + row.shift, batch.values
    offsets: dict[Block, int] = {}
    entries: list[Entry] = []
    earlier: list[tuple[int, str, int]] = []
    for name, value in row.raw.items():
        track = own[name]
        block, index = track.block, track.index
        valid = value is not None and track.lowest <= value <= track.highest
        if block is None or not (track.filtered or _takes_over(tracks, track, valid)):
            entries.append((track, value, -1))
            continue
        offset = offsets.get(block)
        if offset is None and (at - block.time > SAME_STEP_MS or _is_behind(block, index, at)):
            offset = offsets[block] = block.step(at, batch)
        elif offset is None or block.times[index] is not None:
            if not _completes_step(block, index, at, valid):
                entries.append((track, value, -1))
                continue
            if offset is None:
                offset = offsets[block] = block.redo(batch)
                members = enumerate(zip(block.times, tracks.catalogue.blocks[block.name], strict=True))
                earlier += [(time, each, offset + i) for i, (time, each) in members if time is not None and i != index]
        block.times[index] = at
        if valid:
            values[offset + index] = block.readings[index] = value  # type: ignore[assignment]
        entries.append((track, value, offset + index))
    return row, entries, doubt, earlier


def _is_alarming(track: Track, value: float | None) -> bool:
    return value is not None and track.lane.is_valid(value) and not track.floor <= value <= track.ceiling


def _is_behind(block: Block, index: int, at: int) -> bool:
    """A variable that is behind the rest of its block still gets a step for each reading of its own."""
    own = block.times[index]
    return own is not None and abs(at - own) > SAME_STEP_MS


def _completes_step(block: Block, index: int, at: int, valid: bool) -> bool:
    """Whether a reading fills an empty place in the last step. It may take that of a null."""
    held = block.readings[index]
    return held != held and (valid or block.times[index] is None)


def _takes_over(tracks: Tracks, track: Track, valid: bool) -> bool:
    """One source of a variable is filtered. Another takes its place once it has had no valid reading for a while."""
    first = next(each for each in tracks.variables[track.name] if each.filtered)
    if not valid or track.lane.arrived - first.lane.arrived + first.lane.at - first.lane.valid_at < SILENCE_MS:
        return False
    first.filtered, track.filtered = False, True
    return True
