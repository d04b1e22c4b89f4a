"""Two replicas behind the shipped HAProxy, on the shipped Redis."""

import contextlib
import io
import json
import os
import shutil
import signal
import socket
import ssl
import subprocess
import time
from types import SimpleNamespace

import pytest
import redis
import yaml
from websockets.exceptions import ConnectionClosed, WebSocketException

from service.access.tokens import Role
from service.commands import backup, token
from tests.secure_socket import SecureSocket
from tests.services import ROOT, eventually, free_port, receive, samples
from tests.test_deploy.stack import PASSWORD, HAProxy, needs_stack, redis_server
from tests.test_faults.processes import Service
from tests.test_faults.stores import Certificates
from tests.test_faults.wards import hear, metric, total
from tests.test_service.test_gateways.test_hl7.feeds import SPO2, frame, obx, oru

pytestmark = [needs_stack, pytest.mark.slow]
MONITORS = [f"127.0.0.{number}" for number in range(8, 16)]
MONITOR, STRANGER = MONITORS[0], "127.0.0.6"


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

    def serving(self):
        """The replica to which the proxy sends everyone now."""
        with self.socket("probe/signals/stream"):
            found = [each for each in self.replicas if each.process.poll() is None and self._signals(each)]
        eventually(lambda: not any(map(self._signals, found)))
        return found[0] if found else None

    def wait_for_first(self):
        def is_first():
            with contextlib.suppress(OSError, WebSocketException):
                return self.serving() is self.replicas[0]

        eventually(is_first)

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
        settings |= {"mllp_allow": "127.0.0.8/29", "mllp_proxies": "127.0.0.1", "watchdog_seconds": 20}
        replicas = [stack.enter_context(Service(mllp_port=each, **settings)) for each in mllp_ports]
        ports = [(replica.port, mllp) for replica, mllp in zip(replicas, mllp_ports, strict=True)]
        proxy = stack.enter_context(HAProxy(directory, Certificates(directory), ports))
        site = Site(proxy=proxy, replicas=replicas, ports=ports, redis_port=port, secret=secret)
        site.bearer = {"Authorization": f"Bearer {secret}"}
        site.wait_for_first()
        yield site


@pytest.fixture
def site(shared_site):
    """The stack, whose replicas are brought back however a test ends."""
    yield shared_site
    for replica in shared_site.replicas:
        replica.process.send_signal(signal.SIGCONT)
        if replica.process.poll() is not None:
            replica.start()
    shared_site.wait_for_first()


def acknowledged(monitor, ward):
    """Whether a reading sent on this connection is accepted."""
    with contextlib.suppress(ConnectionError, ssl.SSLError):
        monitor.sendall(frame(oru(f"{ward}^^1", at=int(time.time()))))
        return b"MSA|AA" in monitor.recv(4096)
    return False


def test_the_first_replica_serves_and_the_logs_name_no_patient_or_secret(site):
    http = site.proxy.http
    assert http.get("/v1/wards/icu/patients/Jane-Doe").status_code == 401
    assert http.get("/metrics").status_code == 404
    home = site.replicas[0]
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


def test_a_station_hears_every_hl7_bed_while_the_store_is_away(site):
    with redis.Redis(port=site.redis_port, password=PASSWORD) as client:
        store = client.info()["process_id"]
    with site.socket("outage/alarms/stream") as station, contextlib.ExitStack() as stack:
        receive(station, "snapshot")
        os.kill(store, signal.SIGSTOP)
        stack.callback(os.kill, store, signal.SIGCONT)
        now = int(time.time())
        for bed, address in enumerate(MONITORS):
            readings = (frame(oru(f"outage^^{bed}", f"p{bed}", at, [obx(SPO2, 70)])) for at in range(now - 12, now))
            stack.enter_context(site.monitor(address)).sendall(b"".join(readings))
        heard = set()
        while len(heard) < len(MONITORS):
            message = receive(station)
            alarms = message.get("alarms") or [message.get("alarm", {})]
            heard |= {alarm["patient"] for alarm in alarms if alarm.get("condition") == "low"}
    eventually(site.replicas[0].ready)


def test_nobody_stays_on_the_backup_once_the_first_replica_is_back(site):
    first, second = site.replicas
    first.kill()
    assert site.serving() is second
    with site.monitor() as monitor, site.socket("back/alarms/stream") as station:
        assert acknowledged(monitor, "hl7")
        receive(station, "snapshot")
        first.start()
        with pytest.raises(ConnectionClosed):
            while True:
                receive(station)
        assert not acknowledged(monitor, "hl7")
    with site.monitor() as monitor:
        assert acknowledged(monitor, "hl7") and total(first, "quietward_mllp_connections")


def test_client_certificates_for_hl7_leave_the_rest_working(tmp_path, store):
    """The replica has the variables that Compose gives it with the file for client certificates."""
    tls, mllp_port = Certificates(tmp_path), free_port()
    shutil.copy(tls.ca, tmp_path / "senders-ca.pem")
    settings = {"mllp_port": mllp_port, "mllp_proxies": "127.0.0.1", "redis_url": store.url}
    for file in ("docker-compose.yml", "deploy/compose.mllp-tls.yml"):
        for name, value in yaml.safe_load((ROOT / file).read_text())["services"]["replica-1"]["environment"].items():
            if "TLS" in name or name.endswith(("HTTPS", "CLIENT_CA")):
                settings[name.removeprefix("QUIETWARD_")] = value.replace("/etc/quietward/tls", str(tmp_path))
    with Service(**settings) as replica, HAProxy(tmp_path, tls, [(replica.port, mllp_port)] * 2) as proxy:
        eventually(lambda: proxy.http.get("/healthz").is_success)
        known = ssl.create_default_context(cafile=tls.ca)
        known.load_cert_chain(tls.certificate, tls.key)
        for context, is_taken in ((known, True), (proxy.trust, False)):
            plain = socket.create_connection(("127.0.0.1", proxy.mllp_port), 60)
            with context.wrap_socket(plain, server_hostname="localhost") as monitor:
                assert acknowledged(monitor, "hl7") == is_taken


def test_a_killed_replica_costs_no_request(site):
    now, home = int(time.time()), site.replicas[0]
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
        home, ward = site.replicas[0], "frozen"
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
