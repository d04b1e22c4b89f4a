"""Sentinel and Cluster, with TLS and passwords, and what WAIT protects."""

import itertools

import pytest
from redis.crc import key_slot

from tests.services import ThreadService, eventually, receive
from tests.test_faults import stores
from tests.test_faults.stores import Server
from tests.test_faults.wards import conditions, hear, stored, total

pytestmark = pytest.mark.slow


def test_a_sentinel_failover_with_wait_loses_nothing(tmp_path, store_tls):
    with (
        stores.sentinel_group(tmp_path, store_tls) as (url, primary, replica, sentinels),
        ThreadService(url, wait_replicas=1, store_timeout_seconds=3) as service,
    ):
        ward = service.ward("icu")
        ward.play(20)
        eventually(lambda: ward.play(1)["durable"] and service.ready())
        before = stored(ward)
        with ward.socket("/alarms/stream") as stream:
            receive(stream, "snapshot")
            sentinels[0].kill()
            primary.kill()
            assert ward.play(20, SpO2=70)["durable"] is False
            hear(stream, "raised", "low")
            eventually(lambda: stores.is_primary(replica))
            assert not service.ready()
            primary.start()
            primary.client.replicaof("127.0.0.1", replica.port)
            hear(stream, "cleared", "store_unavailable")
        eventually(service.ready)
        assert stored(ward) == before + 20
        assert conditions(ward) == [("p1", "low")]


def test_with_wait_a_write_that_no_replica_has_is_not_durable(server, tmp_path, caplog):
    with Server(tmp_path / "replica", f"replicaof 127.0.0.1 {server.port}") as replica:
        eventually(lambda: stores.has_caught_up(replica))
        with ThreadService(server.url, wait_replicas=1, store_timeout_seconds=1) as service:
            ward = service.ward("icu")
            eventually(lambda: ward.play(1)["durable"])
            with replica.frozen():
                assert ward.play(1)["durable"] is False
                assert conditions(ward) == [("", "store_unavailable")]
            eventually(lambda: ward.play(1)["durable"])
            assert replica.client.hget("qw:{icu}:versions", "p1") == server.client.hget("qw:{icu}:versions", "p1")
    assert "wait_replicas is 1" in caplog.text


def test_a_cluster_shards_by_ward_and_the_loss_of_a_node_touches_only_its_wards(tmp_path, store_tls):
    names = (f"ward{number}" for number in itertools.count())
    with (
        stores.cluster(tmp_path, tls=store_tls) as (url, nodes),
        ThreadService(url, store_timeout_seconds=2) as service,
    ):
        wards = [service.ward(next(n for n in names if key_slot(n.encode()) // 5462 == node)) for node in range(3)]
        with ThreadService(url, service.clock, wait_replicas=1) as careful:
            began = service.clock.seconds
            for ward in wards:
                service.clock.seconds = began
                assert careful.ward(ward.name).play(10)["durable"]
        assert all(len(node.client.keys("qw:*:versions")) == 1 for node in nodes)
        assert [each["patients"] for each in service.http.get("/v1/wards").json()["wards"]] == [1, 1, 1]

        def play(ward):
            service.clock.seconds = began + 10
            return ward.play(12, SpO2=70)["durable"]

        for ward in wards:
            ward.request("PUT", "/patients/p1", {"bed": "1"}).raise_for_status()
        with wards[0].socket("/alarms/stream") as stream, nodes[0].frozen():
            receive(stream, "snapshot")
            play(wards[0])
            hear(stream, "raised", "low")
            assert play(wards[1])
            assert play(wards[2])
            hear(stream, "cleared", "store_unavailable")
            assert stores.is_primary(nodes[3])
            eventually(service.ready)
            assert [stored(ward) for ward in wards] == [22] * 3
            assert [conditions(ward) for ward in wards] == [[("p1", "low")]] * 3
        assert total(service, "quietward_internal_errors_total") == 0
