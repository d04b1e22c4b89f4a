"""Recordings kept in temporary files, which any process can read in blocks."""

import errno
import signal
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
from numpy.typing import DTypeLike, NDArray

from service.wire.errors import UsageError


class Spooled:
    """A column in a file of its own. It holds nothing open, so there can be many, and it pickles as its path."""

    def __init__(self, folder: Path, dtype: DTypeLike = np.float64) -> None:
        self._path, self._dtype, self._length = folder / uuid4().hex, np.dtype(dtype), 0
        self._path.touch()

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, span: slice) -> NDArray[Any]:
        rows = range(self._length)[span]
        return np.fromfile(self._path, self._dtype, len(rows), offset=rows.start * self._dtype.itemsize)

    def extend(self, values: Sequence[float | None]) -> None:
        """None is kept as NaN."""
        with self._path.open("ab") as file:
            file.write(np.array(values, self._dtype).tobytes())
        self._length += len(values)


@contextmanager
def spool_folder() -> Iterator[Path]:
    """A private folder. It holds patients' readings, so it is removed on SIGTERM too."""
    # Only the main thread may set a handler.
    in_main_thread = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, signal.default_int_handler) if in_main_thread else None
    try:
        with tempfile.TemporaryDirectory(prefix="quietward-evaluate-") as folder:
            yield Path(folder)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise UsageError(
            f"{error.strerror}: the recordings are kept in {tempfile.gettempdir()} while they are scored, "
            "and TMPDIR names another place"
        ) from None
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)
