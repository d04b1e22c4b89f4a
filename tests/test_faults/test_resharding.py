"""A ward whose slot moves from one node of a cluster to another, which has just been added."""

import asyncio
import os
import re
import subprocess

import pytest
from redis.crc import key_slot

from service.settings import Settings
from service.store import history
from service.store.connection import Script, Store, StoreAway
from tests.services import ROOT, ThreadService, eventually, receive, samples
from tests.test_faults import stores
from tests.test_faults.wards import conditions, hear, stored, total


@pytest.fixture(scope="module", params=["valkey", pytest.param("redis", marks=[stores.needs_redis, pytest.mark.slow])])
def cluster(request, tmp_path_factory):
    program = stores.REDIS if request.param == "redis" else None
    with stores.cluster(tmp_path_factory.mktemp("cluster"), 2, replicated=False, empty=1, program=program) as running:
        yield running


def test_a_ward_rings_while_it_is_half_moved_and_then_has_everything(cluster, monkeypatch):
    monkeypatch.setattr(history, "PACK_BYTES", 2000)
    url, nodes = cluster
    with ThreadService(url) as service:
        ward = service.ward("icu")
        ward.request("PUT", "/patients/p1/limits", {"HR": {"high": 70}}).raise_for_status()
        ward.play(100, HR=60)
        with ward.socket("/alarms/stream") as stream:
            receive(stream, "snapshot")
            move, seconds = stores.Move(ward.name, *nodes), 100
            while move.keys(2):
                assert ward.play(20)["durable"] is False
                seconds += 20
            hear(stream, "raised", "high")
            move.finish()
            hear(stream, "cleared", "store_unavailable")
        assert ward.play(1)["durable"]
        assert stored(ward) == seconds + 1
        assert conditions(ward) == [("p1", "high")]
        assert total(service, "quietward_store_losses_total") == 0


def test_no_script_runs_on_either_half_of_a_ward(cluster):
    url, nodes = cluster
    folder = ROOT / "service" / "store" / "scripts"
    scripts = [Script(str(path.relative_to(folder).with_suffix(""))) for path in folder.rglob("*.lua")]
    move = stores.Move("scripted", *nodes)

    async def run_all():
        store = Store(url, Settings(store_timeout_seconds=20))
        outcomes = await asyncio.gather(*(store.run(each, "scripted") for each in scripts), return_exceptions=True)
        await store.close()
        return outcomes

    outcomes = asyncio.run(run_all())
    move.finish()
    assert {(type(each), "being moved" in str(each)) for each in outcomes} == {(StoreAway, True)}


def test_nothing_outside_the_store_can_go_round_that():
    direct = re.compile(
        r"""store\.client\b|["'](EVAL|EVALSHA|FCALL|MULTI|WATCH|KEYS|SCAN)["']|^(import|from) redis""", re.M
    )
    outside = [path for path in (ROOT / "service").rglob("*.py") if ROOT / "service/store" not in path.parents]
    assert [path.name for path in outside if direct.search(path.read_text())] == []


@pytest.mark.slow
@stores.needs_redis
def test_redis_cli_reshards_under_a_streaming_ward(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "PACK_BYTES", 2000)
    name = next(name for name in map("ward{}".format, range(10**6)) if key_slot(name.encode()) == 0)
    beds = [f"p{number}" for number in range(24)]
    with (
        stores.cluster(tmp_path, 2, replicated=False, empty=1, program=stores.REDIS) as (url, nodes),
        ThreadService(url) as service,
    ):
        ward, began = service.ward(name), service.clock.seconds

        def play(seconds):
            start, service.clock.seconds = service.clock.seconds + 1, service.clock.seconds + seconds
            # A changing value, or a slow move would ring as a frozen feed.
            sent = [each for bed in beds for each in samples(seconds, start, bed, HR=70 + start % 7)]
            return ward.send(sent)["durable"]

        while nodes[0].client.dbsize() < 300:
            play(30)
        source, target = (node.client.execute_command("CLUSTER MYID").decode() for node in nodes)
        command = ["redis-cli", "--cluster", "reshard", f"127.0.0.1:{nodes[0].port}", "--cluster-yes"]
        command += ["--cluster-from", source, "--cluster-to", target, "--cluster-slots", "1", "--cluster-pipeline", "1"]
        environment = {**os.environ, "REDISCLI_AUTH": stores.PASSWORD}
        with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as resharding:
            while resharding.poll() is None:
                play(1)
        assert resharding.returncode == 0
        eventually(lambda: play(1) and service.ready())
        assert nodes[0].client.keys(f"qw:{{{name}}}:*") == []
        assert [stored(ward, bed) for bed in beds] == [service.clock.seconds - began] * len(beds)
        assert conditions(ward) == []
