"""Reading a recording, and running it through the pipeline."""

from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from quietward.frames import FilePath, Table, as_file, frame_of, log
from service import recordings, settings
from service.offline.console import ignored_note
from service.offline.filtering import results
from service.offline.filtering.job import Job
from service.recordings import ReadOptions, Recording

_BATCH_ROWS = 50_000


@dataclass(frozen=True)
class Result:
    """What `quietward filter` gives.

    `signals` has `time`, and each variable beside its `<variable>_filtered`. `alarms` has a row for each alarm, as it
    ended. `summary` is what the command prints.
    """

    signals: pd.DataFrame
    alarms: pd.DataFrame
    summary: str


def read(path: FilePath, *, config: FilePath | None = None, **reading: Any) -> pd.DataFrame:
    """A recording, with `time` and a column for each variable, under the catalogue's names and in its units.

    `time` is in UTC if the file has dates, and otherwise in seconds. A monitor's zeros are left as they are. `reading`
    takes the fields of `service.recordings.ReadOptions`, such as `time_zone="Europe/Berlin"`.
    """
    catalogue = settings.load(Path(config) if config else None).site.catalogue
    with closing(recordings.read(Path(path), catalogue, ReadOptions(**reading))) as recording:
        columns = dict.fromkeys(["time", *recording.variables], float)
        rows = ([time, *map(values.get, recording.variables)] for time, values in recording)
        batches = iter(lambda: list(islice(rows, _BATCH_ROWS)), [])
        frame = pd.concat((frame_of(columns, batch) for batch in batches), ignore_index=True)
    if recording.absolute:
        frame["time"] = pd.to_datetime(frame["time"].astype("int64"), unit="ms", utc=True).dt.as_unit("ms")
    else:
        frame["time"] /= 1000
        frame.attrs["time_unit"] = "s"
    if others := recording.second_sensors:
        recording.notes.append(f"further sensors have no column here; run() judges them in the file: {list(others)}")
    _log_notes(recording)
    return frame


def run(frame: Table, *, profile: str | None = None, config: FilePath | None = None, **reading: Any) -> Result:
    """Filter one patient's readings, and raise the alarms that the service would have.

    `frame` is a DataFrame in any layout that a file may have, with its times in a column or the index, or a path.
    """
    site = settings.load(Path(config) if config else None, profile=profile).site
    with (
        as_file(frame, "frame") as path,
        closing(recordings.read(path, site.catalogue, ReadOptions(**reading))) as recording,
    ):
        variables, dated = recording.variables, recording.dated
        job, columns, parts = Job(recording, variables, site, ()), results.signal_columns(variables, (), dated), []
        job.run(lambda chunk: parts.append(frame_of(columns, results.signal_rows(chunk, variables, dated))))
    _log_notes(recording)
    alarms = frame_of(results.alarm_columns(dated), results.alarm_rows(job.alarms(), dated))
    return Result(pd.concat(parts, ignore_index=True), alarms, "\n".join(job.summary()))


def _log_notes(recording: Recording) -> None:
    for note in (*ignored_note(recording), *recording.notes):
        log.warning("%s: %s", recording.path.name, note)
