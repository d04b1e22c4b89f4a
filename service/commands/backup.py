"""`quietward backup` and `quietward restore`."""

from pathlib import Path
from typing import Annotated

import typer

from service.commands.options import Config, DataDir
from service.wire.errors import UsageError

File = Annotated[Path, typer.Argument(metavar="FILE", help="A snapshot in Redis's RDB format.")]


def backup(file: File, data_dir: DataDir = None, config: Config = None) -> None:
    """Copy the embedded store to a file, even while the service runs."""
    from service.store import backups

    backups.back_up(_directory(data_dir, config), file)
    print(f"Wrote {file}: {file.stat().st_size:,} bytes. It holds patient data.")


def restore(file: File, data_dir: DataDir = None, config: Config = None) -> None:
    """Make a new data directory from a backup."""
    from service.store import backups

    directory = _directory(data_dir, config)
    wards = backups.restore(file, directory)
    print(f"Restored {wards} {'ward' if wards == 1 else 'wards'} into {directory}.")


def _directory(data_dir: Path | None, config: Path | None) -> Path:
    from service import settings

    given = settings.load(config, data_dir=data_dir)
    if given.redis_url and data_dir is None:
        raise UsageError("redis_url names an external store: copy that with `redis-cli --rdb FILE`, or give --data-dir")
    return given.data_dir
