"""PhysioNet's WFDB records: numerics in their own format, and the clock of a CSV file that belongs to a record."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from service.recordings.table import Fault, Rows, Table

# Numerics come about once a second, and the slowest waveforms at 62.5 Hz.
_WAVEFORM_HZ = 10
_CHUNK = 20_000


class Counter(NamedTuple):
    """A record's clock: ticks a second, the count at its start, and the date and time of that if it is known."""

    header: str
    rate: float
    base: float
    start: str | None


def counter_beside(path: Path) -> Counter | None:
    """The clock of `82284982n.csv.gz`, from the first line of `82284982.hea`."""
    header = path.parent / f"{path.name.partition('.')[0].removesuffix('n')}.hea"
    if not header.is_file():
        return None
    lines = (line.split() for line in header.read_text("utf-8-sig", "replace").splitlines())
    fields = next((line for line in lines if line and not line[0].startswith("#")), [])
    counter = re.fullmatch(r"[\d.]+/(\d+\.?\d*)(?:\((-?\d+\.?\d*)\))?", fields[2]) if len(fields) > 2 else None
    if not counter or not float(counter[1]):
        return None
    date = re.fullmatch(r"(\d+)/(\d+)/(\d{4})", fields[5]) if len(fields) > 5 else None
    start = f"{date[3]}-{date[2]:0>2}-{date[1]:0>2} {fields[4]}" if date else None
    return Counter(header.name, float(counter[1]), float(counter[2] or 0), start)


class WfdbTable(Table):
    row_word = "sample"

    def __init__(self, header: Path) -> None:
        super().__init__()
        numerics = header.with_name(f"{header.stem}n.csv.gz")
        if numerics.is_file():
            raise Fault(f"this record keeps its numerics in {numerics.name}; read that file")
        try:
            import wfdb
        except ImportError:
            raise Fault("WFDB records need an extra: pip install 'quietward[wfdb]'") from None
        # Absolute, as the library would fetch a name that looks like an address.
        self._wfdb, self._name, self._done = wfdb, str(header.absolute().with_suffix("")), 0
        with _faults():
            self._header = wfdb.rdheader(self._name)
        self.files = [header, *(header.parent / name for name in getattr(self._header, "file_name", None) or ())]
        if self._header.fs > _WAVEFORM_HZ:
            raise Fault(f"this record holds waveforms, at {self._header.fs:g} Hz; numerics are in {header.stem}n.hea")
        if self._header.base_date and self._header.base_time is not None:
            self.start = f"{self._header.base_date} {self._header.base_time}"

    def rows(self) -> Rows:
        length, self._done = self._header.sig_len, 0
        while not self._done or self._done < (length or 0):
            end = min(self._done + _CHUNK, length) if length else None
            with _faults():
                record = self._wfdb.rdrecord(self._name, sampfrom=self._done, sampto=end)
            if not self._done:
                # The format's default unit stands wherever a header gives none.
                units = ["" if unit in ("mV", None) else f" [{unit}]" for unit in record.units or [""] * record.n_sig]
                yield 0, ["time [s]", *(f"{name}{unit}" for name, unit in zip(record.sig_name, units, strict=True))]
            for values in record.p_signal.round(6).tolist():
                self._done += 1
                yield self._done, [repr((self._done - 1) / self._header.fs), *map(repr, values)]
            if not len(record.p_signal):
                return

    def progress(self) -> float:
        return float(self._done / (self._header.sig_len or self._done or 1))


@contextmanager
def _faults() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the library has no exception of its own
        raise Fault(f"the WFDB record cannot be read ({error})") from None
