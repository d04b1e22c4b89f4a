"""A primary that is replaced behind one address, as managed Redis and virtual addresses do it."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.services import ThreadService, eventually, receive
from tests.test_faults import stores
from tests.test_faults.proxy import Proxy
from tests.test_faults.stores import Server
from tests.test_faults.wards import conditions, hear, stored

pytestmark = pytest.mark.slow


@pytest.fixture
def replica(server, tmp_path):
    with Server(tmp_path / "replica", f"replicaof 127.0.0.1 {server.port}") as running:
        eventually(lambda: stores.has_caught_up(running))
        yield running


@pytest.fixture
def address(server):
    with Proxy(server.port) as proxy:
        proxy.url = server.url.replace(str(server.port), str(proxy.port))
        yield proxy


def fill_pool(service, server):
    """Make many calls at once, so that the service has idle connections to `server` and needs no new one."""
    with ThreadPoolExecutor(12) as pool:
        server.client.client_pause(500)
        list(pool.map(lambda number: service.ward(f"other{number}").get("/patients"), range(12)))


def test_writes_leave_an_old_primary_that_has_become_read_only(server, replica, address):
    with ThreadService(address.url) as service:
        ward = service.ward("icu")
        ward.play(20)
        stores.hand_over(server, replica)
        assert ward.play(20, SpO2=70)["durable"] is False
        fill_pool(service, server)
        address.target = replica.port
        eventually(service.ready)
        assert all(ward.play(1, SpO2=70)["durable"] for _ in range(20))
        assert (stored(ward), conditions(ward)) == (60, [("p1", "low")])


def test_a_service_that_only_has_subscribers_leaves_an_old_primary_that_hears_nothing(server, replica, address):
    with ThreadService(address.url) as listening, ThreadService(replica.url, listening.clock) as sending:
        with listening.ward("icu").socket("/alarms/stream") as stream:
            receive(stream, "snapshot")
        stores.hand_over(server, replica)
        server.client.config_set("masterauth", "wrong")
        replica.client.client_kill_filter(_type="slave")
        eventually(lambda: listening.ready() and not stores.has_caught_up(server))
        with listening.ward("icu").socket("/alarms/stream") as stream:
            receive(stream, "snapshot")
            address.target = replica.port
            eventually(lambda: sending.ward("icu").play(20, SpO2=70)["durable"])
            hear(stream, "raised", "low")


def test_writes_leave_an_old_primary_that_answers_nothing(server, replica, address):
    with ThreadService(address.url, store_timeout_seconds=3) as service:
        ward = service.ward("icu")
        eventually(lambda: ward.play(1)["durable"] and service.ready())
        before = stored(ward)
        fill_pool(service, server)
        written = server.client.info("replication")["master_repl_offset"]
        eventually(lambda: replica.client.info("replication")["master_repl_offset"] >= written)
        with server.frozen():
            replica.client.replicaof("NO", "ONE")
            address.target = replica.port
            ward.play(10)
            eventually(service.ready)
            assert stored(ward) == before + 10
