"""Samples into order of time, through a temporary database so that memory stays flat."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing

import orjson

from alarms import Values
from service.recordings.table import Fault

Sample = tuple[int, Values]


def by_time(samples: Iterable[Sample], descending: bool) -> Iterator[Sample]:
    """Samples of one time keep their order, or reverse it if the whole file is `descending`."""
    try:
        # With no name, SQLite makes a private file that is gone once it is closed.
        with closing(sqlite3.connect("", check_same_thread=False)) as database:
            database.execute("CREATE TABLE samples (time INTEGER, vitals BLOB)")
            database.executemany("INSERT INTO samples VALUES (?, ?)", ((t, orjson.dumps(v)) for t, v in samples))
            order = "time, rowid DESC" if descending else "time, rowid"
            for time, packed in database.execute(f"SELECT time, vitals FROM samples ORDER BY {order}"):
                yield time, orjson.loads(packed)
    except sqlite3.Error as error:
        raise Fault(f"cannot sort the rows in a temporary file: {error}") from None


def gathered(samples: Iterable[Sample]) -> Iterator[Sample]:
    """Join neighbours of one time into one sample, as long as their variables differ."""
    held: Sample | None = None
    for sample in samples:
        if held and held[0] == sample[0] and held[1].keys().isdisjoint(sample[1]):
            held[1].update(sample[1])
        else:
            if held:
                yield held
            held = sample
    if held:
        yield held
