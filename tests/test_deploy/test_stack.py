"""The compose file's stack without Docker: the same nginx and Redis configuration, with only places changed."""

import contextlib
import json
import os
import shutil
import ssl
import subprocess
import time

import httpx
import pytest
import redis
from websockets.sync.client import connect

from service.access.tokens import Role
from service.commands import token
from tests.services import ROOT, eventually, free_port, receive, samples
from tests.test_faults.processes import Service
from tests.test_faults.stores import Certificates
from tests.test_faults.wards import hear, total

NGINX = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
pytestmark = pytest.mark.skipif(
    not (NGINX and shutil.which("redis-server")), reason="Debian's nginx and redis-server are not both installed"
)
PASSWORD = "3f9c1d7e"


def placed(name, directory, places):
    text = (ROOT / "deploy" / name).read_text()
    for old, new in places.items():
        assert old in text
        text = text.replace(old, str(new))
    (directory / name).write_text(text)
    return directory / name


@contextlib.contextmanager
def running(command, answers, errors):
    def started():
        assert process.poll() is None
        with contextlib.suppress(errors):
            return answers()

    with subprocess.Popen(command) as process:
        try:
            eventually(started)
            yield
        finally:
            process.terminate()


@contextlib.contextmanager
def redis_server(directory):
    port = free_port()
    configuration = placed("redis.conf", directory, {"port 6379": f"port {port}\nbind 127.0.0.1", "/data": directory})
    url = f"redis://:{PASSWORD}@127.0.0.1:{port}"
    command = ["redis-server", configuration, "--requirepass", PASSWORD]
    with redis.Redis.from_url(url) as client, running(command, client.ping, redis.RedisError):
        yield url, port


@contextlib.contextmanager
def nginx(directory, tls, replicas):
    port, health = free_port(), free_port()
    folders = "".join(
        f"{kind}_temp_path {directory}/{kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    places = {
        "/run/nginx.pid": directory / "nginx.pid",
        "/run/secrets/tls_cert": tls.certificate,
        "/run/secrets/tls_key": tls.key,
        "/dev/stdout": directory / "access.log",
        "error_log stderr": f"error_log {directory}/error.log",
        "\nhttp {": f"\nhttp {{ {folders}",
        "listen 8443": f"listen 127.0.0.1:{port}",
        ":8080": f":{health}",
        **{f"replica-{number}:8000": f"127.0.0.1:{each.port}" for number, each in enumerate(replicas, 1)},
    }
    command = [NGINX, "-e", "stderr", "-c", placed("nginx.conf", directory, places), "-g", "daemon off;"]
    with running(
        command, lambda: httpx.get(f"http://127.0.0.1:{health}/healthz", trust_env=False).is_success, httpx.HTTPError
    ):
        yield f"127.0.0.1:{port}"


def test_two_replicas_behind_nginx_on_redis(tmp_path, capsys):
    tls, now = Certificates(tmp_path), int(time.time())
    trust = ssl.create_default_context(cafile=tls.ca)
    with contextlib.ExitStack() as stack:
        url, port = stack.enter_context(redis_server(tmp_path))
        token.create("operator", Role.ADMIN, redis_url=url)
        secret = capsys.readouterr().out.strip()
        bearer = {"Authorization": f"Bearer {secret}"}
        settings = {"redis_url": url, "config": ROOT / "deploy" / "quietward.toml", "log": tmp_path / "service.log"}
        replicas = [stack.enter_context(Service(**settings)) for _ in range(2)]
        host = stack.enter_context(nginx(tmp_path, tls, replicas))
        http = stack.enter_context(httpx.Client(base_url=f"https://{host}", verify=trust, trust_env=False, timeout=60))

        def send(ward, batch):
            return http.post(f"/v1/wards/{ward}/samples", json=batch, headers=bearer).raise_for_status().json()

        def subscribe(query=""):
            address = f"wss://{host}/v1/wards/icu/alarms/stream{query}"
            return connect(address, ssl=trust, origin=f"https://{host}", additional_headers=bearer, proxy=None)

        assert http.get("/v1/wards/icu/patients/Jane-Doe").status_code == 401
        assert http.get("/metrics").status_code == 404

        with subscribe() as stream:
            cursor = receive(stream, "snapshot")["cursor"]
            for second in range(10):
                send("icu", samples(1, now - 25 + second))
            # All of a ward goes to one replica.
            (home,) = (each for each in replicas if total(each, "quietward_samples_total"))
            assert total(home, "quietward_subscribers") == 1
            for number in range(24):
                send(f"ward{number}", samples(1, now))
            assert all(total(each, "quietward_samples_total") for each in replicas)
            home.kill()
        assert send("icu", samples(15, now - 15, SpO2=70))["durable"]
        with subscribe(f"?after={cursor}") as stream:
            hear(stream, "raised", "low")
        with connect(f"wss://{host}/v1/wards/icu/ingest", ssl=trust, additional_headers=bearer, proxy=None) as gateway:
            gateway.send(json.dumps({"id": 1, "samples": samples(1, now)}))
            assert receive(gateway)["durable"]

        copy = tmp_path / "copy"
        copy.mkdir()
        command = ["redis-cli", "-p", str(port), "--rdb", copy / "appendonly.aof"]
        subprocess.run(command, env={**os.environ, "REDISCLI_AUTH": PASSWORD}, check=True, capture_output=True)

    with redis_server(copy) as (url, _), redis.Redis.from_url(url) as client:
        assert client.hexists("qw:{icu}:states", "p1")
    logs = "".join((tmp_path / f"{name}.log").read_text() for name in ("access", "error", "service"))
    assert " 401 " in logs
    assert not any(text in logs for text in ("Jane", secret, PASSWORD, "MAY LOSE"))
