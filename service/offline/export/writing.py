"""Fetching a ward's data from a running service, and writing it as an export."""

import csv
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

from alarms import Catalogue
from alarms.scoring.comparison import LoggedAlarm
from service.client.reader import NotFound, WardReader
from service.gateways.devices.episodes import episodes
from service.offline.export import layout
from service.offline.export.pseudonyms import Pseudonyms
from service.wire import times
from service.wire.cells import csv_text
from service.wire.documents import Document
from service.wire.errors import UsageError

_DAY_MS = 86_400_000
_KEY_COLUMNS = ("recording", "patient", "days_back")

# Passes on the patients, and shows how far the work on them is.
Track = Callable[[Sequence[Document]], Iterable[Document]]


def export(ward: WardReader, catalogue: Catalogue, target: Path, key: Path | None, track: Track) -> int:
    """Returns the number of patients. The folder appears only once it is whole, and only its owner can read it."""
    if target.exists() and not (target.is_dir() and not any(target.iterdir())):
        raise UsageError(f"{target} exists already, and is not empty; name a new folder")
    if key and (key.exists() or key.suffix.lower() != ".csv" or key.resolve().is_relative_to(target.resolve())):
        raise UsageError(f"--key {key}: name a new .csv file outside the export, since it undoes the pseudonyms")
    if not (patients := ward.get("trial", "patients").json()["patients"]):
        raise UsageError(f"the ward {ward.name} holds no samples")
    pseudonyms = Pseudonyms(each["patient"] for each in patients)
    patients.sort(key=lambda each: pseudonyms.names[each["patient"]])
    try:
        target.resolve().parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.resolve().parent, prefix=".quietward-export-") as work:
            (draft := Path(work, "export")).mkdir(0o700)
            _Export(ward, catalogue, pseudonyms, draft).write(patients, track)
            if key:
                key.touch(0o600, exist_ok=False)
                rows = ((name, each, pseudonyms.days_back[each]) for each, name in pseudonyms.names.items())
                _write(key, _KEY_COLUMNS, (dict(zip(_KEY_COLUMNS, row, strict=True)) for row in rows))
            draft.replace(target)
    except OSError as error:
        raise UsageError(f"cannot write {error.filename or target}: {error.strerror}") from None
    return len(patients)


class _Export:
    def __init__(self, ward: WardReader, catalogue: Catalogue, pseudonyms: Pseudonyms, folder: Path) -> None:
        self._ward, self._catalogue, self._pseudonyms, self._folder = ward, catalogue, pseudonyms, folder

    def write(self, patients: Sequence[Document], track: Track) -> None:
        # First what needs a clinician's token, so that a viewer's does not fail after an hour.
        self._table(layout.VERDICTS, map(self._verdict, self._ward.get("trial", "verdicts").json()["verdicts"]))
        self._table(layout.PATIENTS, patients)
        alarms = self._ward.pages("alarms", "log", under="alarms")
        self._table(layout.ALARMS, ({**each, "variable": self._known(each["variable"])} for each in [*alarms][::-1]))
        self._table(layout.LIMITS, (row for each in patients for row in self._limits(each)))
        logs = episodes([*self._ward.pages("device-alarms", under="device_alarms")][::-1], self._catalogue)
        columns = set[str]()
        for patient in track(patients):
            columns.update(self._signals(patient))
            if logs:
                self._monitor_log(patient, logs.get(patient["patient"], ()))
        variables = [asdict(each) for each in self._catalogue if each.name in columns]
        # A variable of the site's own, which this catalogue lacks without --config.
        others = sorted(each for each in columns - {"time"} if not (self._known(each) or each.endswith("_filtered")))
        variables += [{"name": name, "label": name, "unit": ""} for name in others]
        _write(self._folder / layout.DICTIONARY, layout.DICTIONARY_COLUMNS, layout.dictionary(variables))

    def _known(self, variable: str | None) -> str | None:
        """An alarm that is not about a measurement has a key of the service's own in place of a variable."""
        return variable if variable in self._catalogue.variables else None

    def _table(self, name: str, records: Iterable[Document]) -> None:
        """Only the layout's columns are written, so no bed, name or detail gets out. Each record has its `patient`."""

        def row(record: Document) -> Document:
            patient = record["patient"]
            dated = (each for each in layout.COLUMNS[name] if each in ("time", "first", "last") or each.endswith("_at"))
            shifted = {each: self._pseudonyms.time(patient, record[each]) for each in dated}
            return {**record, **shifted, "recording": self._pseudonyms.names[patient]}

        rows = [row(each) for each in records if each["patient"] in self._pseudonyms.names]
        # By pseudonym, as the true order of different patients' rows would help to undo their shifts.
        _write(self._folder / name, list(layout.COLUMNS[name]), sorted(rows, key=lambda each: each["recording"]))

    def _verdict(self, verdict: Document) -> Document:
        reviewer, comment = self._pseudonyms.reviewer(verdict["reviewer"]), self._pseudonyms.words(verdict["comment"])
        return {**verdict, "reviewer": reviewer, "comment": comment}

    def _limits(self, patient: Document) -> Iterator[Document]:
        try:
            periods = self._ward.get("patients", patient["patient"], "limits", "history").json()["periods"]
        except NotFound:
            # They have only ever been sent as history, and so had no limits.
            return
        before: Document = {}
        for period in periods:
            for variable, limits in period["limits"].items():
                if limits != before.get(variable):
                    cells = {side: "off" if limit is None else limit for side, limit in limits.items()}
                    yield {**patient, "time": period["from"] or patient["first"], "variable": variable, **cells}
            before = period["limits"]

    def _monitor_log(self, patient: Document, alarms: Iterable[LoggedAlarm]) -> None:
        name, first, last = patient["patient"], times.parse(patient["first"]), times.parse(patient["last"])
        rows = (
            {
                **asdict(each),
                "start": self._pseudonyms.time(name, each.start),
                "end": self._pseudonyms.time(name, each.end),
                "kind": "technical" if each.technical else "physiological",
                "text": self._pseudonyms.words(each.text),
            }
            for each in alarms
            if each.is_within(first, last)
        )
        path = self._folder / layout.MONITOR_LOGS / f"{self._pseudonyms.names[name]}_log.csv"
        _write(path, list(layout.COLUMNS[layout.MONITOR_LOGS]), rows)

    def _signals(self, patient: Document) -> list[str]:
        """Returns the columns. A later day may have more of them, so the days wait in files until all are known."""
        name, columns = patient["patient"], dict.fromkeys(["time"])
        path = self._folder / layout.SIGNALS / f"{self._pseudonyms.names[name]}.csv"
        path.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self._folder.parent) as work, path.open("w", newline="") as file:
            days = []
            for first in range(times.parse(patient["first"]), times.parse(patient["last"]) + 1, _DAY_MS):
                span = {"from": times.text(first), "to": times.text(first + _DAY_MS - 1)}
                text = self._ward.get("patients", name, "history", format="csv", **span).text
                columns |= dict.fromkeys(text.partition("\n")[0].split(","))
                days.append(Path(work, str(first)))
                days[-1].write_text(text)
            writer = csv.DictWriter(file, list(columns), lineterminator="\n")
            writer.writeheader()
            for day in days:
                rows = csv.DictReader(day.read_text().splitlines())
                writer.writerows({**row, "time": self._pseudonyms.time(name, row["time"])} for row in rows)
        return list(columns)


def _write(path: Path, columns: Sequence[str], records: Iterable[Document]) -> None:
    path.parent.mkdir(exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(csv_text(columns, records))
