"""Results, a few thousand rows at a time, and their CSV."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import IO

import orjson

from service.wire import times

# Small enough to stay in the processor's cache, and large enough that a call of the kernels costs nothing.
CHUNK_ROWS = 1000

Column = Sequence[float | None]


@dataclass(frozen=True, slots=True)
class Chunk:
    """Rows as columns: `raw` by variable, and `filtered` by variable and then by method. None and NaN are missing.

    `times` are the file's own, and `at` the rows' places on the patient's timeline, where alarms are drawn.
    """

    times: Sequence[int]
    at: Sequence[int]
    raw: Mapping[str, Column]
    filtered: Mapping[str, Sequence[Column]]


class CsvWriter:
    """`time`, and each variable beside its estimates. With several methods, each estimate's label names its own."""

    def __init__(self, file: IO[bytes], variables: Sequence[str], methods: Sequence[str], dated: bool) -> None:
        self._file, self._variables, self._dated = file, variables, dated
        endings = [f"_filtered_{method}" for method in methods] if len(methods) > 1 else ["_filtered"]
        labels = ["time", *(name + ending for name in variables for ending in ("", *endings))]
        file.write((",".join(map(_cell, labels)) + "\n").encode())

    def write(self, chunk: Chunk) -> None:
        when = list(map(times.text, chunk.times)) if self._dated else [time / 1000 for time in chunk.times]
        columns = [column for name in self._variables for column in (chunk.raw[name], *chunk.filtered[name])]
        # Rows of numbers in JSON are nearly CSV, and orjson writes them ten times as fast as the csv module.
        text = orjson.dumps(list(zip(when, *columns, strict=True)))[2:-2].replace(b"],[", b"\n") + b"\n"
        self._file.write(text.translate(None, b'nul"').replace(b".0,", b",").replace(b".0\n", b"\n"))


def _cell(label: str) -> str:
    # Labels come from the user's file, and a spreadsheet would run one that looks like a formula.
    label = f"'{label}" if label.startswith(("=", "+", "-", "@")) else label
    return '"' + label.replace('"', '""') + '"' if any(character in label for character in ',"\n') else label
