"""`quietward backup` and `quietward restore`."""

import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, TextIO

import typer

from service.commands.options import Config, DataDir, RedisUrl
from service.wire.errors import UsageError

File = Annotated[Path, typer.Argument(metavar="FILE", help="A snapshot in the RDB format, or - for a pipe.")]
_PIPE = Path("-")


def backup(file: File, data_dir: DataDir = None, config: Config = None, redis_url: RedisUrl = None) -> None:
    """Copy the store to a file. The service may be running if the store is the embedded one."""
    from service.store.operations import backups

    store = _chosen(data_dir, config, redis_url)
    with _as_file(file, sys.stdout) as target:
        if isinstance(store, Path):
            backups.back_up(store, target)
        else:
            backups.back_up_external(store, target)
        if file == _PIPE:
            with target.open("rb") as content:
                shutil.copyfileobj(content, sys.stdout.buffer)
        else:
            print(f"Wrote {file}: {file.stat().st_size:,} bytes. It holds patient data.")


def restore(file: File, data_dir: DataDir = None, config: Config = None, redis_url: RedisUrl = None) -> None:
    """Put a backup into a new data directory, or into an empty Redis or Valkey."""
    from service.store.operations import backups

    store = _chosen(data_dir, config, redis_url)
    with _as_file(file, sys.stdin) as source:
        if file == _PIPE:
            with source.open("wb") as content:
                shutil.copyfileobj(sys.stdin.buffer, content)
        if isinstance(store, Path):
            wards, place = backups.restore(source, store), str(store)
        else:
            wards, place = backups.restore_external(source, store), "the store at redis_url"
    print(f"Restored {wards} {'ward' if wards == 1 else 'wards'} into {place}.")
    if isinstance(store, Path) and store.stat().st_uid == 0:
        print(f"Only root can open it. For a service that runs as USER, run: chown -R USER: {shlex.quote(place)}")


@contextmanager
def _as_file(file: Path, pipe: TextIO) -> Iterator[Path]:
    """The file itself, or a temporary one to stand for the pipe."""
    if file != _PIPE:
        yield file
    elif pipe.isatty():
        raise UsageError("a backup cannot pass through a terminal; redirect it, and give `docker compose run` -T")
    else:
        with tempfile.TemporaryDirectory(prefix="quietward-") as folder:
            yield Path(folder, "piped.rdb")


def _chosen(data_dir: Path | None, config: Path | None, redis_url: str | None) -> Path | str:
    """The embedded store's directory, or an external store's URL. A flag wins over the settings."""
    from service import settings

    if data_dir and redis_url:
        raise UsageError("give either --data-dir or --redis-url, as each names a store")
    given = settings.load(config, redis_url=redis_url)
    return data_dir or given.redis_url or given.data_dir
