import shutil
import stat

import pytest
import redis

from service.commands.backup import backup, restore
from service.store.embedded import EmbeddedStore
from service.wire.errors import UsageError
from tests.services import ThreadService


def everything(ward):
    return [ward.get(path) for path in ("/patients", "/alarms", "/alarms/log", "/audit", "/patients/p1/history")]


def test_a_backup_of_a_running_service_carries_on_as_the_original_does(store, tmp_path, capsys):
    file, restored = tmp_path / "backup.rdb", tmp_path / "restored"
    with ThreadService(store.url) as service:
        ward = service.ward("icu")
        ward.request("PUT", "/patients/p1/limits", {"HR": {"high": 70}})
        ward.play(55)
        backup(file, store.directory)
        taken_at = service.clock.seconds
        ward.play(40, HR=60)
        expected = everything(ward)
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert {path.name for path in tmp_path.iterdir()} == {"store", "backup.rdb"}
    restore(file, restored)
    assert "Restored 1 ward " in capsys.readouterr().out
    service.clock.seconds = taken_at
    with EmbeddedStore(restored) as copy, ThreadService(copy.url, service.clock) as service:
        service.ward("icu").play(40, HR=60)
        assert everything(service.ward("icu")) == expected


def test_a_bad_backup_or_target_changes_nothing(tmp_path):
    data, file, new = tmp_path / "data", tmp_path / "backup.rdb", tmp_path / "new"
    with pytest.raises(UsageError, match="no store"):
        backup(file, data)
    with EmbeddedStore(data) as store, redis.Redis.from_url(store.url) as client:
        client.set("other", "x" * 100)
    with pytest.raises(UsageError, match="cannot write"):
        backup(tmp_path / "absent" / "backup.rdb", data)
    backup(file, data)
    with pytest.raises(UsageError, match="holds a store already"):
        restore(file, data)
    whole = file.read_bytes()
    for content, cause in [(whole, "no data of Quietward's"), (whole[:-12], "damaged"), (b"time,HR", "is no backup")]:
        file.write_bytes(content)
        with pytest.raises(UsageError, match=cause):
            restore(file, new)
        assert not any(new.iterdir())


def test_a_copy_of_a_live_directory_leaves_the_original_running(store, tmp_path):
    shutil.copytree(store.directory, tmp_path / "copy")
    with EmbeddedStore(tmp_path / "copy"), redis.Redis.from_url(store.url) as client:
        assert client.ping()
