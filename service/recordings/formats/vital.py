"""Vital Recorder's files, as VitalDB publishes them."""

import heapq
from collections.abc import Iterator
from typing import Any

from service.recordings.source import Source
from service.recordings.table import Fault, Rows, Table

_NUMERIC = 2


class VitalTable(Table):
    """The numeric tracks, one value a row. The library holds them in memory, but not the waveforms."""

    row_word = "value"

    def __init__(self, source: Source) -> None:
        super().__init__()
        try:
            import vitaldb
        except ImportError:
            raise Fault(".vital files need an extra: pip install 'quietward[vitaldb]'") from None
        # The library takes damage for the end of the file.
        with source.open() as file:
            while file.read(1 << 20):
                pass
        # Absolute, as the library would fetch a name that looks like an address.
        path = str(source.path.absolute())
        try:
            every = vitaldb.VitalFile(path, header_only=True).trks
            names = [name for name, track in every.items() if track.type == _NUMERIC]
            tracks = vitaldb.VitalFile(path, track_names=names).trks if names else {}
        except Exception as error:  # the library has no exception of its own
            raise Fault(f"the .vital file cannot be read ({error})") from None
        self._tracks = {name: tracks[name] for name in names if name in tracks}
        self._length, self._done = sum(len(track.recs) for track in self._tracks.values()), 0
        if not self._length:
            raise Fault("this file has no numeric track")

    def rows(self) -> Rows:
        yield 0, ["time [s]", "track", "value", "unit"]
        merged = heapq.merge(*(_records(name, track) for name, track in self._tracks.items()))
        for self._done, (time, name, value, unit) in enumerate(merged, 1):
            # Values are stored in single precision, in which 36.6 is 36.599998.
            yield self._done, [f"{time:.3f}", name, f"{value:.7g}", unit]

    def progress(self) -> float:
        return self._done / self._length


def _records(name: str, track: Any) -> Iterator[tuple[float, str, float, str]]:
    for record in sorted(track.recs, key=lambda record: record["dt"]):
        yield record["dt"], name, record["val"], track.unit
