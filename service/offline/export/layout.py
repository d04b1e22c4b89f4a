"""The files of an export, and what each of their columns means."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from service.wire.documents import Document

SIGNALS, MONITOR_LOGS = "signals", "monitor_logs"
PATIENTS, ALARMS, LIMITS, VERDICTS = "patients.csv", "alarms.csv", "limits.csv", "verdicts.csv"
DICTIONARY = "data_dictionary.csv"
DICTIONARY_COLUMNS = ("file", "column", "unit", "meaning")

_RECORDING = {"recording": "The patient's pseudonym, which is also the name of their file of signals."}
_TIME = "In UTC, moved into the past by a number of whole weeks that is drawn for each patient."
_ALARM_ON = {"variable": "What was measured.", "condition": "low or high: the limit that was passed."}
_LIMIT = "In the variable's unit, or off."

COLUMNS: Mapping[str, Mapping[str, str]] = {
    PATIENTS: {**_RECORDING, "first": f"The first reading. {_TIME}", "last": f"The last reading. {_TIME}"},
    ALARMS: {
        **_RECORDING,
        "variable": "What Quietward's alarm was about. Empty for the whole feed, or for a device's own alarm.",
        "condition": "low or high for a limit, device_alarm for one that was passed on, and otherwise what was wrong.",
        "priority": "low, medium or high: the last that it had. Low is silent.",
        "source": "filtered, raw or device: what raised it.",
        "value": "The reading or the estimate that raised it.",
        "limit": "The limit that was passed.",
        "onset_at": f"When its cause began. {_TIME}",
        "raised_at": f"When it was raised. {_TIME}",
        "cleared_at": f"When it ended. Empty if it was still on. {_TIME}",
        "acknowledged_at": f"When it was acknowledged, if it was. {_TIME}",
        "soundings": "How often it was raised or escalated.",
    },
    LIMITS: {
        **_RECORDING,
        "time": f"From when Quietward had these limits. {_TIME}",
        "variable": "What was measured.",
        **dict.fromkeys(("low", "high", "extreme_low", "extreme_high"), _LIMIT),
    },
    VERDICTS: {
        **_RECORDING,
        "time": f"When the alarm rang. {_TIME}",
        **_ALARM_ON,
        "reviewer": "The reviewer's pseudonym.",
        "label": "true: real, and it needed attention. advisory: real, but it needed no action. false: an artefact.",
        "rang": "monitor, quietward or both. The reviewer was not told.",
        "comment": "The reviewer's own words, which may name somebody. A leading ' keeps them text in a spreadsheet.",
    },
    MONITOR_LOGS: {
        "start": f"When the device's own alarm began. {_TIME}",
        "end": f"When it ended, or was last reported. {_TIME}",
        "kind": "technical for an alarm about the equipment, and otherwise physiological.",
        "text": "The device's own words. A leading ' keeps them text in a spreadsheet.",
        **_ALARM_ON,
        "value": "The reading, if the device gave it.",
        "limit": "The device's limit, if it gave it.",
    },
}


def dictionary(variables: Iterable[Document]) -> Iterator[Document]:
    """A row for each column of each file. `variables` are the catalogue's entries of those that were exported."""
    rows = [(f"{SIGNALS}/*.csv", "time", "", _TIME)]
    for each in variables:
        name, label = each["name"], each["label"] or each["name"]
        rows.append((f"{SIGNALS}/*.csv", name, each["unit"], f"{label}, as it was sent. Empty for no reading."))
        rows.append((f"{SIGNALS}/*.csv", f"{name}_filtered", each["unit"], f"{label}, as Quietward estimated it."))
    for file, columns in COLUMNS.items():
        rows += [(file if file != MONITOR_LOGS else f"{file}/*.csv", name, "", text) for name, text in columns.items()]
    return (dict(zip(DICTIONARY_COLUMNS, row, strict=True)) for row in rows)


def is_export(path: Path) -> bool:
    return (path / DICTIONARY).is_file()


def files_in(export: Path, folder: str) -> list[Path]:
    return sorted((export / folder).glob("*.csv"))


def table_with_rows(export: Path, name: str) -> Path | None:
    """One of the export's tables, unless it is missing or has only its header."""
    path = export / name
    return path if path.is_file() and len(path.read_bytes().splitlines()) > 1 else None
