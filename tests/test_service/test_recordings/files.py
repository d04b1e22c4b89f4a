"""One short recording, and ways to save it."""

import csv
import io
from datetime import UTC, datetime, timedelta

import numpy as np

from alarms import STANDARD
from service.recordings import ReadOptions, read

NAMES = ["HR", "SpO2", "ABP_S", "TEMP"]
# The day cannot be a month, and the recording passes noon.
START = datetime(2026, 3, 17, 11, 59, 30)
START_MS = round(START.replace(tzinfo=UTC).timestamp() * 1000)


def _samples():
    random = np.random.default_rng(5)
    for second in range(90):
        values = dict(zip(NAMES, random.integers([60, 93, 100, 365], [90, 100, 140, 380]).tolist(), strict=True))
        values["TEMP"] /= 10
        if second % 11 == 3:
            values["SpO2"] = None
        if second % 13 == 5:
            del values["TEMP"]
        yield second * 1000, values


CLEAN = list(_samples())
DATED = [(START_MS + time, values) for time, values in CLEAN]


def cell(values, name, marker="--", number=str):
    return "" if name not in values else marker if values[name] is None else number(values[name])


def table(header=("time", *NAMES), time=str, marker="--", number=str):
    """The recording as rows. `time` gets the second, and may give several cells or none."""
    rows = [list(header)]
    for milliseconds, values in CLEAN:
        when = time(milliseconds // 1000)
        rows.append([*([when] if isinstance(when, str) else when), *(cell(values, n, marker, number) for n in NAMES)])
    return rows


def long_table(header=("time", "variable", "value"), time=str):
    rows = ([time(t // 1000), name, cell(values, name)] for t, values in CLEAN for name in values)
    return [list(header), *rows]


def spelt(pattern, start=START):
    return lambda second: (start + timedelta(seconds=second)).strftime(pattern)


def comma(value):
    return str(value).replace(".", ",")


def text(rows, separator=",", ending="\n", **dialect):
    file = io.StringIO()
    csv.writer(file, delimiter=separator, lineterminator=ending, **dialect).writerows(rows)
    return file.getvalue()


def save(folder, content, name="vitals.csv"):
    content = text(content) if isinstance(content, list) else content
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def opened(folder, content, **options):
    return read(save(folder, content), STANDARD, ReadOptions(**options))


def samples(folder, content, **options):
    return list(opened(folder, content, **options))
