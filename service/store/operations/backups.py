"""Backups: a copy of the store in one file, and a new store made from one.

The file is the embedded Valkey's snapshot. An external store is copied to or from a Valkey started for the purpose.
"""

import asyncio
import os
import shutil
import tempfile
import time
from pathlib import Path
from typing import Any

import redis

from service.settings import Settings
from service.store import keys
from service.store.append_only_file import FOLDER
from service.store.connection import Store, StoreAway
from service.store.embedded import EmbeddedStore, give_to_owner, running_store
from service.store.operations import copying
from service.wire.errors import UsageError

# A ward's whole log is read in one call.
_PATIENCE_SECONDS = 120


def back_up(directory: Path, target: Path) -> None:
    """Write the store as of one instant, whether or not a service runs on it. The file appears only once whole."""
    if not (directory / FOLDER).is_dir():
        raise UsageError(f"there is no store in {directory}; give the service's --data-dir")
    dump = directory / "dump.rdb"
    try:
        with tempfile.NamedTemporaryFile(dir=target.parent, prefix=f".{target.name}.") as draft:
            with running_store(directory) as url, redis.Redis.from_url(url, protocol=2, socket_timeout=60) as client:
                _save(client, directory)
            with dump.open("rb") as source:
                dump.unlink()
                shutil.copyfileobj(source, draft)
            draft.flush()
            os.fsync(draft.fileno())
            Path(draft.name).replace(target)
            # For the context to delete.
            Path(draft.name).touch()
    except OSError as error:
        raise UsageError(f"cannot write {target}: {error.strerror}") from None
    except redis.RedisError as error:
        raise UsageError(f"the store did not make a copy: {error}") from None


def back_up_external(url: str, target: Path) -> None:
    """Write an external store, which must be at rest, to the same kind of file."""
    with tempfile.TemporaryDirectory(prefix="quietward-") as folder, EmbeddedStore(Path(folder)) as between:
        asyncio.run(_copy(url, between.url))
        back_up(between.directory, target)


def restore_external(source: Path, url: str) -> int:
    """Put a backup into an empty external store, of any topology. Returns its number of wards."""
    with tempfile.TemporaryDirectory(prefix="quietward-") as folder:
        wards = restore(source, Path(folder))
        with EmbeddedStore(Path(folder)) as between:
            asyncio.run(_copy(between.url, url))
    return wards


async def _copy(source_url: str, target_url: str) -> None:
    settings = Settings.model_construct(store_timeout_seconds=_PATIENCE_SECONDS)
    source, target = Store(source_url, settings), Store(target_url, settings)
    try:
        await copying.copy(source, target)
    except StoreAway as error:
        raise UsageError(f"the store was not copied: {error}") from None
    finally:
        await source.close()
        await target.close()


def _save(client: Any, directory: Path) -> None:
    def idle() -> dict[str, Any]:
        while True:
            state: dict[str, Any] = client.info("persistence")
            if not (state["rdb_bgsave_in_progress"] or state["aof_rewrite_in_progress"]):
                return state
            time.sleep(0.05)

    idle()
    client.execute_command("BGSAVE")
    if idle()["rdb_last_bgsave_status"] != "ok":
        raise UsageError(f"the store could not write its copy in {directory}; valkey.log there says why")


def restore(source: Path, directory: Path) -> int:
    """Make a store from a backup, never over another. Returns its number of wards."""
    if (directory / FOLDER).exists():
        raise UsageError(f"{directory} holds a store already; move that away, or give another --data-dir")
    try:
        with source.open("rb") as file:
            if not file.read(6).startswith((b"REDIS", b"VALKEY")):
                raise UsageError(f"{source} is no backup: expected the file that `quietward backup` writes")
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Tried in a folder of its own, so that a damaged file leaves nothing behind.
        with tempfile.TemporaryDirectory(dir=directory, prefix="restoring-") as folder:
            # A server takes this for a log of the old, single-file kind, which may begin with a snapshot.
            shutil.copyfile(source, Path(folder, "appendonly.aof"))
            wards = _count_wards(Path(folder), source)
            Path(folder, FOLDER).rename(directory / FOLDER)
        give_to_owner(directory)
    except OSError as error:
        raise UsageError(f"cannot restore {source} into {directory}: {error.strerror}") from None
    return wards


def _count_wards(directory: Path, source: Path) -> int:
    try:
        with EmbeddedStore(directory) as store, redis.Redis.from_url(store.url, protocol=2) as client:
            marked = client.exists(keys.FORMAT)
            wards: int = client.scard(keys.WARDS)
    except UsageError:
        raise UsageError(f"{source} is damaged, cut short, or from a later Redis: the store cannot load it") from None
    if not marked:
        raise UsageError(f"{source} holds no data of Quietward's")
    return wards
