import asyncio
import contextlib
import os
import shutil
import stat
import subprocess

import pytest
import redis

from service.commands.backup import backup, restore
from service.settings import Settings
from service.store import history
from service.store.embedded import EmbeddedStore
from service.store.operations import backups, copying
from service.store.operations.start_up_check import check_store
from service.wire.errors import UsageError
from tests.services import ROOT, ThreadService, quietward
from tests.test_faults import stores
from tests.test_faults.stores import Server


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


@pytest.mark.slow
def test_a_backup_passes_through_pipes(tmp_path):
    def run(*arguments, given=b""):
        return subprocess.run(quietward(*arguments), cwd=ROOT, input=given, capture_output=True, check=True).stdout

    original = (ROOT / "tests" / "data" / "stores" / "store-1.rdb").read_bytes()
    said = run("restore", "-", "--data-dir", tmp_path / "one", given=original)
    (tmp_path / "piped.rdb").write_bytes(run("backup", "-", "--data-dir", tmp_path / "one"))
    assert f"Restored {backups.restore(tmp_path / 'piped.rdb', tmp_path / 'two')} ward".encode() in said


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can make files for another user")
def test_what_root_does_in_a_services_directory_stays_the_services(tmp_path, capsys):
    file, data = ROOT / "tests" / "data" / "stores" / "store-1.rdb", tmp_path / "data"
    data.mkdir()
    os.chown(data, 10001, 10001)
    for command in (lambda: restore(file, data), lambda: backup(tmp_path / "backup.rdb", data)):
        command()
        assert {(path.stat().st_uid, path.stat().st_gid) for path in data.rglob("*")} == {(10001, 10001)}
    assert "chown" not in capsys.readouterr().out
    restore(file, tmp_path / "new")
    assert "chown -R USER" in capsys.readouterr().out


def test_a_copy_of_a_live_directory_leaves_the_original_running(store, tmp_path):
    shutil.copytree(store.directory, tmp_path / "copy")
    with EmbeddedStore(tmp_path / "copy"), redis.Redis.from_url(store.url) as client:
        assert client.ping()


@contextlib.contextmanager
def external(kind, directory):
    """The URL of an empty Redis, as the system packages it."""
    if kind == "cluster":
        with stores.cluster(directory, 2, replicated=False, program=stores.REDIS) as (url, _):
            yield url
    else:
        with Server(directory, program=stores.REDIS) as server:
            yield server.url


@stores.needs_redis
@pytest.mark.parametrize("kind", ["server", pytest.param("cluster", marks=pytest.mark.slow)])
def test_a_ward_moves_to_redis_and_back_and_carries_on_as_if_it_had_stayed(store, tmp_path, monkeypatch, kind):
    monkeypatch.setattr(history, "PACK_BYTES", 2000)
    there, back = tmp_path / "there.rdb", tmp_path / "back.rdb"
    with ThreadService(store.url) as service:
        ward = service.ward("icu")
        ward.request("PUT", "/patients/p1/limits", {"HR": {"high": 70}})
        ward.play(100)
        backup(there, store.directory)
        taken_at = service.clock.seconds
        ward.play(40, HR=60)
        ward.play(20, HR=60, SpO2=70)
        expected = everything(ward)
    service.clock.seconds = taken_at
    with external(kind, tmp_path / "redis") as url:
        restore(there, redis_url=url)
        with ThreadService(url, service.clock) as service:
            service.ward("icu").play(40, HR=60)
        backup(back, redis_url=url)
    restore(back, tmp_path / "home")
    with EmbeddedStore(tmp_path / "home") as home, ThreadService(home.url, service.clock) as service:
        service.ward("icu").play(20, HR=60, SpO2=70)
        assert everything(service.ward("icu")) == expected


def contents(client):
    def stream(key):
        groups = {each["name"]: each["last-delivered-id"] for each in client.xinfo_groups(key)}
        pending = [client.xpending(key, name) for name in groups]
        return client.xrange(key), client.xinfo_stream(key)["last-generated-id"], groups, pending

    readers = {
        b"string": client.get,
        b"hash": client.hgetall,
        b"set": client.smembers,
        b"list": lambda key: client.lrange(key, 0, -1),
        b"zset": lambda key: client.zrange(key, 0, -1, withscores=True),
        b"stream": stream,
    }
    return {key: (readers[client.type(key)](key), client.pexpiretime(key)) for key in client.keys("*")}


@pytest.fixture
def varied(store, tmp_path):
    """A backup with every type of key, and what it holds."""
    with redis.Redis.from_url(store.url, protocol=2) as client:
        client.set("qw:{/}:format", 1)
        client.set("qw:{a}:bytes", bytes(range(256)), ex=3600)
        client.hset("qw:{a}:hash", mapping=dict(enumerate(range(1200))))
        client.sadd("qw:{a}:set", "x", "y")
        client.rpush("qw:{a}:list", 2, 1, 2)
        client.zadd("qw:{a}:sorted", {"x": 0.1, "y": 1772359200001, "z": float("inf")})
        client.xgroup_create("qw:{a}:empty", "new", 0, mkstream=True)
        ids = [client.xadd("qw:{a}:stream", {"n": number}) for number in range(4)]
        client.xgroup_create("qw:{a}:stream", "pager", ids[0])
        client.xreadgroup("pager", "replica", {"qw:{a}:stream": ">"}, 1)
        client.xdel("qw:{a}:stream", ids[-1])
        backup(tmp_path / "varied.rdb", store.directory)
        return tmp_path / "varied.rdb", contents(client)


@stores.needs_redis
def test_a_restore_that_was_cut_short_starts_no_service_and_can_be_run_again(varied, tmp_path):
    file, expected = varied
    with Server(tmp_path / "redis", program=stores.REDIS) as server:
        server.client.execute_command("ACL SETUSER default -zadd")
        with pytest.raises(UsageError, match="not copied"):
            restore(file, redis_url=server.url)
        with pytest.raises(UsageError, match="unfinished restore"):
            asyncio.run(check_store(server.url, Settings()))
        server.client.execute_command("ACL SETUSER default +zadd")
        restore(file, redis_url=server.url)
        assert contents(server.client) == expected
        with pytest.raises(UsageError, match="already"):
            restore(file, redis_url=server.url)
        assert contents(server.client) == expected


def test_an_external_store_that_is_in_use_is_not_backed_up(tmp_path, monkeypatch):
    with Server(tmp_path / "server") as server:
        with pytest.raises(UsageError, match="no data"):
            backup(tmp_path / "backup.rdb", redis_url=server.url)
        restore(ROOT / "tests" / "data" / "stores" / "store-1.rdb", redis_url=server.url)
        (versions, *_), commands = server.client.keys("*:versions"), copying._commands

        def meanwhile(store, key):
            server.client.hset(versions, "new", "1:token")
            return commands(store, key)

        monkeypatch.setattr(copying, "_commands", meanwhile)
        with pytest.raises(UsageError, match="stop every replica"):
            backup(tmp_path / "backup.rdb", redis_url=server.url)
    assert not (tmp_path / "backup.rdb").exists()
