"""Two replicas behind the shipped HAProxy, on the shipped Redis."""

import contextlib
import io
import json
import os
import signal
import socket
import subprocess
import time
from types import SimpleNamespace

import pytest
import redis
from websockets.exceptions import ConnectionClosed

from service.access.tokens import Role
from service.commands import backup, token
from tests.secure_socket import SecureSocket
from tests.services import ROOT, eventually, free_port, receive, samples
from tests.test_deploy.stack import PASSWORD, HAProxy, needs_stack, redis_server
from tests.test_faults.processes import Service
from tests.test_faults.stores import Certificates
from tests.test_faults.wards import hear, metric, total
from tests.test_service.test_gateways.test_hl7.feeds import frame, oru

pytestmark = [needs_stack, pytest.mark.slow]
MONITOR, STRANGER = "127.0.0.5", "127.0.0.6"


class Site(SimpleNamespace):
    """What a client sees of the stack."""

    def send(self, ward, batch):
        return self.proxy.http.post(f"/v1/wards/{ward}/samples", json=batch, headers=self.bearer)

    def socket(self, path):
        host = self.proxy.host
        options = {"ssl": self.proxy.trust, "origin": f"https://{host}", "additional_headers": self.bearer}
        return SecureSocket(f"wss://{host}/v1/wards/{path}", **options)

    def monitor(self, address=MONITOR):
        return socket.create_connection(("127.0.0.1", self.proxy.mllp_port), 60, (address, 0))

    def serving(self, ward):
        """The replica to which the proxy sends this ward now."""
        with self.socket(f"{ward}/signals/stream"):
            (found,) = eventually(lambda: [each for each in self.replicas if self._signals(each)])
        eventually(lambda: not self._signals(found))
        return found

    def wait_for_both(self):
        eventually(lambda: self.proxy.http.get("/healthz").is_success)
        eventually(lambda: len({self.serving(f"ward{number}") for number in range(12)}) == 2)

    @staticmethod
    def _signals(replica):
        return any(value for labels, value in metric(replica, "quietward_subscribers") if labels["stream"] == "signals")


@pytest.fixture(scope="module")
def shared_site(tmp_path_factory):
    directory = tmp_path_factory.mktemp("stack")
    with contextlib.ExitStack() as stack:
        url, port = stack.enter_context(redis_server(directory))
        with contextlib.redirect_stdout(io.StringIO()) as output:
            token.create("operator", Role.ADMIN, redis_url=url)
        secret, mllp_ports = output.getvalue().strip(), [free_port(), free_port()]
        settings = {"redis_url": url, "config": ROOT / "deploy" / "quietward.toml", "log": directory / "service.log"}
        settings |= {"mllp_allow": MONITOR, "mllp_proxies": "127.0.0.1", "watchdog_seconds": 20}
        replicas = [stack.enter_context(Service(mllp_port=each, **settings)) for each in mllp_ports]
        ports = [(replica.port, mllp) for replica, mllp in zip(replicas, mllp_ports, strict=True)]
        proxy = stack.enter_context(HAProxy(directory, Certificates(directory), ports))
        site = Site(proxy=proxy, replicas=replicas, ports=ports, redis_port=port, secret=secret)
        site.bearer = {"Authorization": f"Bearer {secret}"}
        site.wait_for_both()
        yield site


@pytest.fixture
def site(shared_site):
    """The stack, whose replicas are brought back however a test ends."""
    yield shared_site
    for replica in shared_site.replicas:
        replica.process.send_signal(signal.SIGCONT)
        if replica.process.poll() is not None:
            replica.start()
    shared_site.wait_for_both()


def acknowledged(monitor, ward):
    """Whether a reading sent on this connection is accepted."""
    with contextlib.suppress(ConnectionError):
        monitor.sendall(frame(oru(f"{ward}^^1", at=int(time.time()))))
        return b"MSA|AA" in monitor.recv(4096)
    return False


def test_a_ward_keeps_to_one_replica_and_the_logs_name_no_patient_or_secret(site):
    http = site.proxy.http
    assert http.get("/v1/wards/icu/patients/Jane-Doe").status_code == 401
    assert http.get("/metrics").status_code == 404
    home = site.serving("icu")
    before = total(home, "quietward_samples_total")
    for second in range(10):
        site.send("icu", samples(1, int(time.time()) - 20 + second, f"p{second}")).raise_for_status()
    assert total(home, "quietward_samples_total") == before + 10
    eventually(lambda: " 401 " in site.proxy.log.read_text())
    logs = site.proxy.log.read_text() + home.log.read_text()
    assert not any(text in logs for text in ("Jane", site.secret, PASSWORD, "MAY LOSE"))


def test_hl7_is_taken_only_from_the_allowed_address_though_all_comes_from_the_proxy(site):
    with site.monitor() as monitor, site.monitor(STRANGER) as stranger, site.monitor(STRANGER) as impostor:
        assert acknowledged(monitor, "hl7")
        assert not acknowledged(stranger, "hl7")
        impostor.sendall(f"PROXY TCP4 {MONITOR} 127.0.0.1 1 2\r\n".encode())
        assert not acknowledged(impostor, "hl7")


def test_a_killed_replica_costs_no_request(site):
    now, home = int(time.time()), site.serving("killed")
    with site.socket("killed/alarms/stream") as stream:
        cursor = receive(stream, "snapshot")["cursor"]
        site.send("killed", samples(10, now - 25)).raise_for_status()
        home.kill()
    assert site.send("killed", samples(15, now - 15, SpO2=70)).json()["durable"]
    with site.socket(f"killed/alarms/stream?after={cursor}") as stream:
        hear(stream, "raised", "low")


def test_the_clients_of_a_frozen_replica_are_sent_to_the_other_and_it_is_killed(site):
    with site.monitor() as monitor:
        eventually(lambda: acknowledged(monitor, "hl7"))
        (home,) = eventually(lambda: [each for each in site.replicas if total(each, "quietward_mllp_connections")])
        ward = next(name for name in map("frozen{}".format, range(100)) if site.serving(name) is home)
        with site.socket(f"{ward}/alarms/stream") as stream, site.socket(f"{ward}/ingest") as gateway:
            cursor = receive(stream, "snapshot")["cursor"]
            home.process.send_signal(signal.SIGSTOP)
            for connection in (stream, gateway):
                with pytest.raises(ConnectionClosed):
                    receive(connection)
        assert not acknowledged(monitor, "hl7")
    # So it was the proxy that closed them.
    assert home.process.poll() is None
    with site.socket(f"{ward}/alarms/stream?after={cursor}") as stream, site.socket(f"{ward}/ingest") as gateway:
        gateway.send(json.dumps({"id": 1, "samples": samples(20, int(time.time()) - 20, SpO2=70)}))
        assert receive(gateway)["durable"]
        hear(stream, "raised", "low")
    with site.monitor() as monitor:
        assert acknowledged(monitor, "hl7")
    assert home.process.wait(120) == -signal.SIGKILL


def test_the_proxy_starts_with_no_replica_and_finds_one_later_and_event_source_keeps_trying(site, tmp_path):
    with HAProxy(tmp_path, Certificates(tmp_path), site.ports, known=()) as proxy:
        assert proxy.http.get("/healthz").status_code == 503
        answer = proxy.http.get("/v1/wards/icu/alarms/events", headers={"Accept": "text/event-stream"})
        assert (answer.status_code, answer.headers["Content-Type"]) == (200, "text/event-stream")
        proxy.names.known.add("replica-2")
        eventually(lambda: proxy.http.get("/healthz").is_success)


def test_a_live_snapshot_of_redis_restores_into_redis_and_into_the_embedded_store(site, tmp_path, capsys):
    site.send("icu", samples(1, int(time.time()), "copied")).raise_for_status()
    command = ["redis-cli", "-p", str(site.redis_port), "--rdb", tmp_path / "ward.rdb"]
    subprocess.run(command, env={**os.environ, "REDISCLI_AUTH": PASSWORD}, check=True, capture_output=True)
    with redis_server(tmp_path) as (url, _), redis.Redis.from_url(url) as client:
        backup.restore(tmp_path / "ward.rdb", redis_url=url)
        assert client.hexists("qw:{icu}:states", "copied")
    backup.restore(tmp_path / "ward.rdb", tmp_path / "data")
    assert capsys.readouterr().out.count("Restored") == 2
