"""The bytes of a recording, from a file, an archive or a pipe."""

import bz2
import gzip
import lzma
import os
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from service.recordings.table import Fault

_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


class Source:
    """A file's bytes, decompressed, as often as they are wanted. `path` "-" is standard input."""

    def __init__(self, path: Path, cleanup: ExitStack) -> None:
        self.path = path
        self.member: str | None = None
        self._file: IO[bytes] | None = None
        if path.is_dir():
            raise Fault("this is a directory; name a file in it")
        if str(path) == "-" or not path.is_file():
            # A pipe can be read only once.
            with ExitStack() as stack:
                pipe = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
                self.path = Path(cleanup.enter_context(tempfile.TemporaryDirectory())) / "piped"
                with self.path.open("wb") as copy:
                    shutil.copyfileobj(pipe, copy)
        self._size = self.path.stat().st_size

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            file: IO[bytes] = stack.enter_context(self.path.open("rb"))
            self._file = file
            magic = os.pread(file.fileno(), 8, 0)
            try:
                if self.member:
                    file = stack.enter_context(stack.enter_context(zipfile.ZipFile(file)).open(self.member))
                for mark, opener in _COMPRESSIONS.items():
                    if magic.startswith(mark):
                        file = stack.enter_context(opener(file))
                yield file
            except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile) as error:
                raise Fault(f"the compressed data is damaged or cut short ({error})") from None

    def progress(self) -> float:
        file = self._file
        return 1.0 if file is None or file.closed else os.lseek(file.fileno(), 0, os.SEEK_CUR) / max(self._size, 1)
