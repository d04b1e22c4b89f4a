"""`quietward backup` and `quietward restore`."""

from pathlib import Path
from typing import Annotated

import typer

from service.commands.options import Config, DataDir, RedisUrl
from service.wire.errors import UsageError

File = Annotated[Path, typer.Argument(metavar="FILE", help="A snapshot in the RDB format.")]


def backup(file: File, data_dir: DataDir = None, config: Config = None, redis_url: RedisUrl = None) -> None:
    """Copy the store to a file. The service may be running if the store is the embedded one."""
    from service.store.operations import backups

    store = _chosen(data_dir, config, redis_url)
    if isinstance(store, Path):
        backups.back_up(store, file)
    else:
        backups.back_up_external(store, file)
    print(f"Wrote {file}: {file.stat().st_size:,} bytes. It holds patient data.")


def restore(file: File, data_dir: DataDir = None, config: Config = None, redis_url: RedisUrl = None) -> None:
    """Put a backup into a new data directory, or into an empty Redis or Valkey."""
    from service.store.operations import backups

    store = _chosen(data_dir, config, redis_url)
    if isinstance(store, Path):
        wards, place = backups.restore(file, store), str(store)
    else:
        wards, place = backups.restore_external(file, store), "the store at redis_url"
    print(f"Restored {wards} {'ward' if wards == 1 else 'wards'} into {place}.")


def _chosen(data_dir: Path | None, config: Path | None, redis_url: str | None) -> Path | str:
    """The embedded store's directory, or an external store's URL. A flag wins over the settings."""
    from service import settings

    if data_dir and redis_url:
        raise UsageError("give either --data-dir or --redis-url, as each names a store")
    given = settings.load(config, redis_url=redis_url)
    return data_dir or given.redis_url or given.data_dir
