"""Samples as gateways send them, checked one value at a time."""

import json
from collections.abc import Sequence
from typing import Any

import orjson

from alarms import Catalogue, Row, Values
from alarms.durations import NEVER, STEP_MS
from service.wire import times
from service.wire.errors import Refusal

MAX_IDENTIFIER = 128
MAX_VALUES = 256
MIN_INTERVAL_SECONDS, MAX_INTERVAL_SECONDS = 0.1, 86_400
_NUMBERS = (int, float)
_LEAST, _LARGEST = -1e100, 1e100
_REASONS = 5


def parse_json(body: bytes | str) -> Any:
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError as error:
        cause = str(error)
    try:
        # Many senders write NaN, or begin with a byte order mark. That should not cost their other values.
        return json.loads(body)
    except (ValueError, RecursionError):
        raise Refusal(400, f"expected JSON: {cause}", "body") from None


def check_identifier(identifier: object) -> str:
    """A ward, patient, bed or person: any short, printable text. Raises ValueError."""
    if not isinstance(identifier, str) or not identifier.strip():
        raise ValueError("expected text that is not blank")
    if len(identifier) > MAX_IDENTIFIER:
        raise ValueError(f"expected at most {MAX_IDENTIFIER} characters, not {len(identifier)}")
    if not identifier.isprintable():
        raise ValueError("expected printable characters only")
    if identifier in (".", ".."):
        raise ValueError("dots alone cannot be part of a URL")
    return identifier


def parse_sample(sample: Any, catalogue: Catalogue, now: int) -> tuple[str, Row | None, str | None]:
    """The patient, the row if any value was usable, and what was wrong if anything was.

    A sample with no time has `NEVER`, until `time_by_arrival` gives it one.
    """
    if not isinstance(sample, dict):
        return "", None, "sample: expected an object with patient, time and values"
    field = "patient"
    try:
        patient = check_identifier(sample.get("patient"))
        field, is_history = "history", sample.get("history", False)
        if not isinstance(is_history, bool | None):
            raise ValueError("expected true or false")
        field = "time"
        time = NEVER if sample.get("time") is None and not is_history else times.parse(sample.get("time"))
        field, given = "values", sample.get("values")
        if not isinstance(given, dict) or not 0 < len(given) <= MAX_VALUES:
            raise ValueError(f"expected an object of 1 to {MAX_VALUES} variables and their numbers")
    except ValueError as error:
        return "", None, f"{field}: {error}"

    values: Values = {}
    faults: list[str] = []
    known = catalogue.variables
    for label, value in given.items():
        if type(value) is float and label in known and _LEAST < value < _LARGEST:
            values[label] = value
            continue
        name = label if label in known else _name_of(label, catalogue)
        if name is None:
            cause = "unknown variable"
        # A variable's own name wins over an alias, wherever it stands.
        elif name is not label and (name in values or name in given):
            cause = f"{name} is given twice"
        elif type(value) in _NUMBERS and _LEAST < value < _LARGEST:
            values[name] = float(value)
            continue
        elif value is None:
            values[name] = None
            continue
        else:
            cause = "expected a finite number or null"
        faults.append(f"values.{label[:40].encode(errors='replace').decode()}: {cause}")
    if len(faults) > _REASONS:
        faults[_REASONS:] = [f"and {len(faults) - _REASONS} more"]
    row = Row(time, now, values, history=bool(is_history))
    if "source" in sample or "interval" in sample:
        faults += _read_sender(sample, row)
    return patient, row if values else None, "; ".join(faults) or None


def _name_of(alias: str, catalogue: Catalogue) -> str | None:
    variable = catalogue.find(alias[:MAX_IDENTIFIER])
    return variable.name if variable else None


def _read_sender(sample: dict[str, Any], row: Row) -> list[str]:
    """Give a row its `source` and `interval`, and return their faults. A bad one must not cost the readings."""
    faults = []
    if (source := sample.get("source")) is not None:
        try:
            row.source = check_identifier(source)
        except ValueError as error:
            faults.append(f"source: {error}")
    if (seconds := sample.get("interval")) is not None:
        if type(seconds) in _NUMBERS and MIN_INTERVAL_SECONDS <= seconds <= MAX_INTERVAL_SECONDS:
            row.interval = round(seconds * 1000)
        else:
            faults.append(f"interval: expected seconds, from {MIN_INTERVAL_SECONDS} to {MAX_INTERVAL_SECONDS}")
    return faults


def time_by_arrival(rows: Sequence[Row]) -> None:
    """Time these rows of one patient, which came together, by their arrival.

    Several that have the same source and variables are a batch. The last has the arrival, and each of the others is one
    interval earlier than the next. With one time they would be duplicates, and an arrest among them would not add up.
    """
    earliest: dict[object, int] = {}
    for row in reversed(rows):
        sender = (row.source, frozenset(row.raw))
        row.time = earliest[sender] - (row.interval or STEP_MS) if sender in earliest else row.received
        earliest[sender] = row.time


def is_blank(row: Row, catalogue: Catalogue) -> bool:
    """Whether a row has no valid reading."""
    ranges = ((value, catalogue[name].range) for name, value in row.raw.items())
    return not any(value is not None and lowest <= value <= highest for value, (lowest, highest) in ranges)


def too_far_ahead(row: Row) -> str:
    """The reason that a receipt gives for a row that the alarm core has refused."""
    return f"time: {(row.time - row.received) // 86_400_000} days ahead of the server, and at most a year may be"
