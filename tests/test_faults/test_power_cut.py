"""What a power cut may leave at the end of the embedded store's file."""

import random
import shlex
import shutil
import subprocess

import pytest
import redis

from service.commands.backup import backup
from service.store import keys
from service.store.embedded import EmbeddedStore
from service.wire.errors import UsageError
from tests.services import ROOT, ThreadService, eventually, quietward
from tests.test_faults.wards import conditions

pytestmark = pytest.mark.slow

LOST = ("", "state_lost")


def last_file(directory):
    return max(directory.glob("appendonlydir/*.incr.aof"))


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    """A store whose last write was a confirmed limit, and the length of its file before that."""
    directory = tmp_path_factory.mktemp("store")
    with EmbeddedStore(directory) as store, ThreadService(store.url) as service:
        for name in ("other", "icu"):
            service.ward(name).play(10)
        before = last_file(directory).stat().st_size
        service.ward("icu").request("PUT", "/patients/p1/limits", {"HR": {"high": 99}}).raise_for_status()
    return directory, before


@pytest.mark.parametrize(
    ("damage", "keeps_limit", "rings"),
    [
        pytest.param(lambda content, _: content + bytes(4096), True, False, id="zeros added"),
        pytest.param(lambda content, _: content + b"\xfe\x17junk\r\n", True, True, id="junk added"),
        pytest.param(lambda content, before: content[: before + 100], False, True, id="cut in a command"),
        pytest.param(lambda content, before: content[:before], False, True, id="cut between commands"),
        pytest.param(lambda content, before: content[:before].ljust(len(content), b"\0"), False, True, id="zeroed"),
    ],
)
def test_the_service_starts_keeps_a_copy_and_rings_if_anything_was_lost(stopped, tmp_path, damage, keeps_limit, rings):
    data = shutil.copytree(stopped[0], tmp_path / "data")
    damaged = damage(last_file(data).read_bytes(), stopped[1])
    last_file(data).write_bytes(damaged)
    with EmbeddedStore(data):
        pass  # as when a command such as `quietward token list` meets the damage first
    with EmbeddedStore(data) as store, ThreadService(store.url) as service, redis.Redis.from_url(store.url) as client:
        assert [path.read_bytes() for path in data.glob("damaged-*/*")] == [damaged]
        assert (service.ward("icu").get("/patients/p1/limits")["HR"]["high"] == 99) == keeps_limit
        assert client.exists(keys.DAMAGED) == rings
        for name in ("icu", "other") if rings else ():
            eventually(lambda: client.sismember(keys.DAMAGED, name))  # noqa: B023
            assert conditions(service.ward(name)).count(LOST) == 1


def test_any_damage_to_the_end_is_repaired_and_no_loss_goes_unmarked(stopped, tmp_path):
    chance, content = random.Random(1), last_file(stopped[0]).read_bytes()
    for number in range(12):
        data, at = shutil.copytree(stopped[0], tmp_path / str(number)), chance.randrange(len(content))
        filling = (b"", bytes(len(content) - at), chance.randbytes(len(content) - at))[number % 3]
        last_file(data).write_bytes(content[:at] + filling)
        with EmbeddedStore(data) as store, redis.Redis.from_url(store.url) as client:
            assert client.exists(keys.DAMAGED)


def test_a_store_that_dies_under_the_service_is_repaired_too(store):
    with ThreadService(store.url) as service:
        ward = service.ward("icu")
        ward.play(10)
        with last_file(store.directory).open("ab") as file:
            store.process.kill()
            store.process.wait()
            file.write(b"*3\r\n$3\r\nSE")
        eventually(lambda: LOST in conditions(ward))


@pytest.mark.parametrize("pattern", ["*.base.rdb", "*.manifest"])
def test_where_it_cannot_be_repaired_the_remedy_that_is_printed_works(stopped, tmp_path, pattern):
    data = shutil.copytree(stopped[0], tmp_path / "the data")
    backup(tmp_path / "ward.rdb", data)
    (file,) = (data / "appendonlydir").glob(pattern)
    file.write_bytes(file.read_bytes()[:20] + bytes(50))
    with pytest.raises(UsageError) as refusal, EmbeddedStore(data):
        pass
    assert "check-aof" not in str(refusal.value)
    move, restore = (shlex.split(line) for line in str(refusal.value).splitlines() if line.startswith("    "))
    subprocess.run(move, check=True)
    arguments = [tmp_path / "ward.rdb" if word == "BACKUP" else word for word in restore[1:]]
    subprocess.run(quietward(*arguments), cwd=ROOT, check=True)
    with EmbeddedStore(data) as store, ThreadService(store.url) as service:
        assert service.ward("icu").get("/patients/p1/limits")["HR"]["high"] == 99
