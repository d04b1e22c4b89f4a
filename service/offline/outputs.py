"""Output files that appear whole or not at all."""

import gzip
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, cast

from service.wire.errors import UsageError

STANDARD_OUTPUT = Path("-")
_BINARY = ("xlsx", "parquet")


def format_of(flag: str, path: Path | None, formats: Sequence[str]) -> str:
    """The one of these formats that an output's suffix asks for. A name with none, or with .txt, gets the first.

    >>> format_of("-o", Path("out.TSV.gz"), ["csv", "tsv"]), format_of("-o", Path("-"), ["csv", "tsv"])
    ('tsv', 'csv')
    """
    name = path.name.lower() if path else ""
    kind = Path(name.removesuffix(".gz")).suffix.removeprefix(".")
    if kind in ("", "txt"):
        return formats[0]
    if kind not in formats:
        raise UsageError(f"{flag} {path}: the name must end in .{' or .'.join(formats)}")
    if kind in _BINARY and name.endswith(".gz"):
        raise UsageError(f"{flag} {path}: .{kind} is compressed already, so leave out .gz")
    return kind


@contextmanager
def outputs(paths: Mapping[str, Path | None], inputs: Sequence[Path]) -> Iterator[dict[str, IO[bytes]]]:
    """A file for each flag that has a path. They take their places only if the block ends well."""
    wanted = {flag: path for flag, path in paths.items() if path is not None}
    _check(wanted, inputs)
    drafts: dict[str, Path] = {}
    spools: dict[str, IO[bytes]] = {}
    target = ""
    try:
        with ExitStack() as spooling:
            with ExitStack() as stack:
                files: dict[str, IO[bytes]] = {}
                file: IO[bytes]
                for flag, path in wanted.items():
                    target = str(path)
                    if _is_stream(path):
                        file = spools[flag] = spooling.enter_context(tempfile.TemporaryFile())
                    else:
                        drafts[flag] = path.resolve().with_name(f".{path.name[:80]}.{secrets.token_hex(4)}.part")
                        file = stack.enter_context(drafts[flag].open("xb"))
                        if path.exists():
                            shutil.copymode(path, drafts[flag])
                    if path.suffix.lower() == ".gz":
                        file = cast(IO[bytes], stack.enter_context(gzip.GzipFile(path.stem, "wb", 6, file)))
                    files[flag] = file
                target = "the output"
                yield files
            for flag, draft in drafts.items():
                draft.replace(wanted[flag].resolve())
            for flag, spool in spools.items():
                _pour(spool, wanted[flag])
    except OSError as error:
        raise UsageError(f"cannot write {target}: {error.strerror or error}") from None
    finally:
        for draft in drafts.values():
            if draft.parent.is_dir():
                draft.unlink(missing_ok=True)


def _check(wanted: Mapping[str, Path], inputs: Sequence[Path]) -> None:
    taken: dict[Path, str] = {}
    for flag, path in wanted.items():
        if path.is_dir():
            raise UsageError(f"{flag} {path} is a directory; name a file")
        if path.is_file() and any(source.is_file() and path.samefile(source) for source in inputs):
            raise UsageError(f"{flag} {path} is an input, and would be overwritten; name another file")
        other = taken.setdefault(path.resolve(), flag)
        if other != flag and str(path) != os.devnull:
            raise UsageError(f"{other} and {flag} both go to {path}; give each a file of its own")


def _is_stream(path: Path) -> bool:
    """Whether it must be written to in place, as renaming a file over it would not reach its reader."""
    return path == STANDARD_OUTPUT or (
        path.exists() and (not path.is_file() or str(path).startswith(("/dev/std", "/dev/fd/")))
    )


def _pour(spool: IO[bytes], path: Path) -> None:
    spool.seek(0)
    if path != STANDARD_OUTPUT:
        with path.open("ab") as stream:
            shutil.copyfileobj(spool, stream)
        return
    try:
        shutil.copyfileobj(spool, sys.stdout.buffer)
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        # The reader, such as head, has all it wants. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
