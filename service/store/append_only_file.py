"""The embedded store's files: noticing that their end was lost, as in a power cut, and repairing them.

A manifest names a snapshot and then the files of commands that came after it. Only the last of those is written to,
so only that can have a damaged end. A file that was cut between two commands looks whole, so its length is also
noted, in a file of our own.
"""

import logging
import mmap
import os
import re
import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from service.store import keys

log = logging.getLogger(__name__)

FOLDER = "appendonlydir"
_COMMAND, _ARGUMENT = re.compile(rb"\*(\d{1,10})\r\n"), re.compile(rb"\$(\d{1,10})\r\n")
_NOT_ZERO = re.compile(rb"[^\0]")


class AppendOnlyFile:
    """The files in one data directory. Only `note_length` may be called while a server runs on them."""

    def __init__(self, directory: Path) -> None:
        self._directory, self._folder = directory, directory / FOLDER
        self._note, self._noted = self._folder / "length", ""

    def note_length(self) -> None:
        # A full disk must not stop the store's supervisor.
        with suppress(OSError):
            if (file := self.last()) and (note := f"{file.name} {file.stat().st_size:020}\n") != self._noted:
                self._note.touch()
                with self._note.open("r+") as output:
                    output.write(note)
                    output.truncate()
                self._noted = note

    def ends_badly(self) -> bool:
        """A quick look for the damage that a server would load without complaint."""
        if not (file := self.last()):
            return False
        with file.open("rb") as content:
            size = content.seek(0, os.SEEK_END)
            content.seek(max(size - 2, 0))
            return size < self._noted_length(file) or content.read() not in (b"", b"\r\n")

    def repair(self) -> bool:
        """Keep a copy, and cut the file back to its last whole command. Returns whether it needed that.

        If anything was lost, the file then gets commands that tell the service so: see `keys.DAMAGED`.
        """
        if not (file := self.last()):
            return False
        size, (whole, has_remains) = file.stat().st_size, _read(file)
        is_loss = has_remains or whole < self._noted_length(file)
        if whole == size and not is_loss:
            return False
        copy = Path(tempfile.mkdtemp(prefix=time.strftime("damaged-%Y%m%d-"), dir=self._directory), file.name)
        try:
            shutil.copyfile(file, copy)
        except OSError:
            shutil.rmtree(copy.parent)
            raise
        with file.open("r+b") as content:
            content.seek(whole)
            if is_loss:
                content.write(_encode("DEL", keys.DAMAGED) + _encode("SADD", keys.DAMAGED, ""))
            content.truncate()
            content.flush()
            os.fsync(content.fileno())
        self._noted = ""
        self.note_length()
        outcome = "its latest changes are lost, and the wards will be told" if is_loss else "nothing was lost"
        log.error("%s had a damaged end, and was repaired: %s. The file as it was is %s", file, outcome, copy)
        return True

    def last(self) -> Path | None:
        """The file that is written to. Each line of the manifest is like `file NAME seq 1 type i`."""
        with suppress(FileNotFoundError):
            manifest = (self._folder / "appendonly.aof.manifest").read_text(errors="replace")
            names = re.findall(r"^file ([\w.]+) seq \d+ type i\b", manifest, re.MULTILINE)
            if names and (self._folder / names[-1]).is_file():
                return self._folder / str(names[-1])
        return None

    def _noted_length(self, file: Path) -> int:
        with suppress(FileNotFoundError, ValueError):
            name, length = self._note.read_text().split()
            if name == file.name:
                return int(length)
        return 0


def _read(file: Path) -> tuple[int, bool]:
    """The length of a file's whole commands and transactions, and whether anything but zeros comes after them."""
    if not file.stat().st_size:
        return 0, False
    with file.open("rb") as opened, mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_READ) as content:
        whole, position, in_transaction = 0, 0, False
        while command := _command_at(content, position):
            name, position = command
            in_transaction = name == b"MULTI" or (in_transaction and name != b"EXEC")
            if not in_transaction:
                whole = position
        return whole, _NOT_ZERO.search(content, whole) is not None


def _command_at(content: mmap.mmap, position: int) -> tuple[bytes, int] | None:
    """The name and the end of the command that begins here, if it is whole."""
    if not (header := _COMMAND.match(content, position)):
        return None
    name, position = b"", header.end()
    for _ in range(int(header[1])):
        if not (argument := _ARGUMENT.match(content, position)):
            return None
        end = argument.end() + int(argument[1])
        if content[end : end + 2] != b"\r\n":
            return None
        name, position = name or content[argument.end() : end].upper(), end + 2
    return name, position


def _encode(*words: str) -> bytes:
    return "".join([f"*{len(words)}\r\n", *(f"${len(word)}\r\n{word}\r\n" for word in words)]).encode()
