"""Replay a recording through the real service, and compare every value and limit alarm with `quietward filter`.

python -m benchmarks.replay RECORDING [--hl7]
"""

import argparse
import csv
import io
import json
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from subprocess import run
from typing import Any

import httpx

from service.wire import times
from tests.services import ROOT, ProcessService, free_port, quietward

START = "2020-01-01T00:00:00Z"
_ALARM_FIELDS = ("variable", "condition", "priority", "source", "value", "limit", "onset_at", "raised_at", "cleared_at")
_PAGE_MS = 6 * 3_600_000

# A time, a variable, its raw value and its estimate.
Reading = tuple[int, str, float | None, float | None]


def readings(table: str) -> Counter[Reading]:
    """Those of a CSV from `filter` or from the history route."""
    found: Counter[Reading] = Counter()
    for row in csv.DictReader(io.StringIO(table)):
        when = times.parse(row["time"])
        for name in (label.removesuffix("_filtered") for label in row if label.endswith("_filtered")):
            raw, level = (float(cell) if cell else None for cell in (row[name], row[f"{name}_filtered"]))
            if raw is not None or level is not None:
                found[when, name, raw, level] += 1
    return found


def limit_alarms(alarms: list[dict[str, Any]]) -> Counter[tuple[Any, ...]]:
    return Counter(tuple(map(alarm.get, _ALARM_FIELDS)) for alarm in alarms if alarm["condition"] in ("low", "high"))


def served(http: httpx.Client, ward: str, first: int, last: int) -> tuple[Counter[Reading], Counter[tuple[Any, ...]]]:
    """The readings and limit alarms that a service has of the patient p."""
    values: Counter[Reading] = Counter()
    for start in range(first, last + 1, _PAGE_MS):
        query = {"from": times.text(start), "to": times.text(start + _PAGE_MS - 1), "format": "csv"}
        values += readings(http.get(f"/v1/wards/{ward}/patients/p/history", params=query).raise_for_status().text)
    alarms, query = [], {}
    while True:
        page = http.get(f"/v1/wards/{ward}/alarms/log", params=query).raise_for_status().json()
        alarms, query = alarms + page["alarms"], {"page": page["next"]}
        if not page["next"]:
            return values, limit_alarms(alarms)


def _timed(*arguments: object) -> None:
    began = time.monotonic()
    run(quietward(*arguments), cwd=ROOT, check=True)
    print(f"quietward {arguments[0]} took {time.monotonic() - began:.1f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path, help="a recording whose times are elapsed seconds")
    parser.add_argument("--hl7", action="store_true", help="send it as HL7 over MLLP")
    options = parser.parse_args()
    recording = (options.recording.resolve(), "--start", START)
    with tempfile.TemporaryDirectory() as name:
        table, log, port = Path(name, "out.csv"), Path(name, "out.jsonl"), free_port()
        _timed("filter", *recording, "-o", table, "--alarms", log)
        values = readings(table.read_text())
        alarms = limit_alarms([json.loads(line) for line in log.read_text().splitlines()])
        with ProcessService("--data-dir", Path(name, "data"), *(("--mllp-port", port) * options.hl7)) as service:
            url = f"mllp://127.0.0.1:{port}" if options.hl7 else service.url
            _timed("replay", *recording, "--url", url, "--ward", "icu", "--patient", "p", "--speed", 0)
            span = [reading[0] for reading in values]
            live = served(service.http, "icu", min(span) - _PAGE_MS, max(span) + _PAGE_MS)
    print(f"{sum(count for reading, count in values.items() if reading[3] is not None):,} readings have an estimate")
    for kind, ours, theirs in zip(("readings", "limit alarms"), (values, alarms), live, strict=True):
        print(f"{kind}: {ours.total():,} offline, {theirs.total():,} served, {(ours & theirs).total():,} identical")
        for side, only in (("offline", ours - theirs), ("served", theirs - ours)):
            for each in list(only)[:5]:
                print(f"  only {side}: {each}")
    sys.exit((values, alarms) != live)


if __name__ == "__main__":
    main()
