"""`quietward evaluate`, with its figures as DataFrames."""

import json
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from quietward.frames import FilePath, Table, as_file, log, utc
from service.offline.evaluation.annotations import Annotations
from service.offline.evaluation.period_flags import PeriodFlags
from service.offline.evaluation.request import Request, carry_out, named
from service.recordings import ReadOptions
from service.trial.wording import system_name
from service.wire.documents import Document
from service.wire.errors import UsageError


@dataclass(frozen=True)
class Evaluation:
    """`figures` is all that `--json` writes. The properties are its main tables."""

    figures: Document

    @property
    def calls(self) -> pd.DataFrame:
        """A row for each system, with the 95% interval of its calls a bed-day from `low` to `high`."""
        systems = {system_name(name): kinds["all"] for name, kinds in self.figures["findings"]["calls"].items()}
        rows = [[name, each["count"], each["per_bed_day"], *each["interval"]] for name, each in systems.items()]
        return pd.DataFrame(rows, columns=["system", "count", "per_bed_day", "low", "high"])

    @property
    def misses(self) -> pd.DataFrame:
        """A row for each event that did not ring. `kind` says why it should have."""
        kinds = self.figures["findings"]["events"].items()
        return _events([{**each, "kind": kind} for kind, found in kinds for each in found["missed"]], "kind", "text")

    @property
    def monitor_alarms(self) -> pd.DataFrame:
        """A row for each alarm of the real monitor, with its `outcome`."""
        return _events(self._monitor_log()["alarms"], "text", "outcome", "delay", "already_on")

    @property
    def extra_alarms(self) -> pd.DataFrame:
        """Quietward's limit alarms that the real monitor did not have."""
        return _events(self._monitor_log()["extra"], "priority", "value", "limit", "limit_from_log")

    def _monitor_log(self) -> Any:
        if "monitor_log" not in self.figures:
            raise UsageError("there is no real monitor to compare with: give monitor_log")
        return self.figures["monitor_log"]


def evaluate(
    recordings: Table | Sequence[Table] | Mapping[str, Table],
    *,
    monitor_log: Table | Sequence[Table] = (),
    labels: Table | None = None,
    limits: Table | None = None,
    alarms_off: Table | None = None,
    profile: str | Sequence[str] = (),
    config: FilePath | None = None,
    html: FilePath | None = None,
    other_limits: bool | None = None,
    since: str | None = None,
    until: str | None = None,
    shift: str | None = None,
    **reading: Any,
) -> Evaluation:
    """Score recordings of one patient each. Wherever the command takes a file, this takes a path or a DataFrame.

    Give DataFrames as a mapping, to name them for the results and for a column `recording` in the other tables.
    `since` and `until` are `--from` and `--to`.
    """
    with ExitStack() as stack:

        def path_of(table: Table, name: str) -> Path:
            return stack.enter_context(as_file(table, name))

        if isinstance(recordings, Mapping):
            paths = {str(name): path_of(table, "frame") for name, table in recordings.items()}
        else:
            paths = named([path_of(table, f"frame{n}") for n, table in enumerate(_several(recordings), 1)])
        if not paths:
            raise UsageError("give at least one recording")
        tables = {"labels": labels, "limits": limits, "alarms_off": alarms_off}
        notes = Annotations(
            **{name: path_of(table, name) for name, table in tables.items() if table is not None},
            monitor_logs=[path_of(table, "monitor_log") for table in _several(monitor_log)],
        )
        request = Request(
            paths,
            notes,
            ReadOptions(**reading),
            profiles=[profile] if isinstance(profile, str) else profile,
            config=Path(config) if config else None,
            other_limits=html is not None if other_limits is None else other_limits,
            period=PeriodFlags(since, until, shift),
            html=Path(html) if html else None,
        )
        # By way of JSON, so that the figures hold only plain types.
        return Evaluation(json.loads(json.dumps(carry_out(request, log.warning))))


def _several(tables: Table | Sequence[Table]) -> Sequence[Table]:
    return [tables] if isinstance(tables, str | PathLike | pd.DataFrame) else list(tables)


def _events(events: Sequence[Document], *columns: str) -> pd.DataFrame:
    frame = pd.DataFrame(events, columns=["recording", "time", "seconds", "variable", "condition", *columns])
    if events and all(isinstance(event["time"], str) for event in events):
        frame["time"] = utc(frame["time"])
    return frame
