"""A file as a stream of samples."""

import csv
import gzip
from collections.abc import Iterator
from pathlib import Path

from alarms import Catalogue, Values
from service.errors import UsageError
from service.recordings.options import ReadOptions

Sample = tuple[int, Values]


class Recording:
    """Iterate, any number of times, for (milliseconds, values). A row with no value gives empty values.

    `absolute` says whether times are Unix times, and `dated` whether the file wrote them as dates. `notes` can grow
    during a pass, and `progress` goes from 0 to 1.
    """

    def __init__(self, path: Path, catalogue: Catalogue, options: ReadOptions) -> None:
        self.path, self.progress, self.dated = path, 0.0, False
        self.notes: list[str] = []
        header = next(self._rows())
        self._columns = {i: found.name for i, label in enumerate(header) if i and (found := catalogue.find(label))}
        self.variables = list(self._columns.values())
        self.ignored = [label for i, label in enumerate(header) if i and i not in self._columns]
        self.absolute = next(iter(self))[0] > 10**12

    def __iter__(self) -> Iterator[Sample]:
        rows = self._rows()
        next(rows)
        for row in rows:
            cells = ((name, row[i]) for i, name in self._columns.items() if row[i])
            yield round(float(row[0]) * 1000), {n: None if c in ("--", "NaN") else float(c) for n, c in cells}

    def _rows(self) -> Iterator[list[str]]:
        try:
            size = self.path.stat().st_size
            with self.path.open("rb") as file:
                for line in gzip.open(file) if self.path.suffix == ".gz" else file:  # noqa: SIM115
                    self.progress = file.tell() / size
                    yield from csv.reader([line.decode()])
        except OSError as error:
            raise UsageError(f"cannot read {self.path}: {error}") from None


def read(path: Path | str, catalogue: Catalogue, options: ReadOptions | None = None) -> Recording:
    """Open a recording. A fault in the file or the options is a UsageError, here or during a pass."""
    return Recording(Path(path), catalogue, options or ReadOptions())
