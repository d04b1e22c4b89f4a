"""The compose file's programs without Docker: the same HAProxy and Redis configuration, with only places changed."""

import contextlib
import os
import shutil
import socket
import ssl
import struct
import subprocess
import threading

import httpx
import pytest
import redis

from tests.services import ROOT, eventually, free_port

HAPROXY = shutil.which("haproxy", path=f"{os.environ['PATH']}:/usr/sbin")
needs_stack = pytest.mark.skipif(
    not (HAPROXY and shutil.which("redis-server")), reason="haproxy and redis-server are not both installed"
)
PASSWORD = "3f9c1d7e"


def placed(name, directory, places):
    """A copy of one of the deployment's files, with these texts replaced."""
    text = (ROOT / "deploy" / name).read_text()
    for old, new in places.items():
        assert old in text
        text = text.replace(old, str(new))
    (directory / name).write_text(text)
    return directory / name


@contextlib.contextmanager
def running(command, answers, errors, log):
    def started():
        assert process.poll() is None, log.read_text()
        with contextlib.suppress(errors):
            return answers()

    with log.open("a") as output, subprocess.Popen(command, stdout=output, stderr=output) as process:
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
    with redis.Redis.from_url(url) as client, running(command, client.ping, redis.RedisError, directory / "redis.log"):
        yield url, port


class Names(threading.Thread):
    """A context that stands in for Docker's DNS. It puts the names in `known` on loopback, and denies any other."""

    def __init__(self, known):
        super().__init__(daemon=True)
        self.known, self._socket = set(known), socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self.port = self._socket.getsockname()[1]

    def run(self):
        while (received := self._socket.recvfrom(512))[0]:
            self._socket.sendto(self._answer(received[0]), received[1])

    def _answer(self, query):
        # After a header of 12 bytes: the name's length, the name, a zero, the type and the class.
        name, question = query[13 : 13 + query[12]].decode(), query[12 : query.index(0, 12) + 5]
        found = name in self.known and question[-4:-2] == b"\0\1"
        header = query[:2] + struct.pack(">5H", 0x8180 if name in self.known else 0x8183, 1, found, 0, 0)
        record = struct.pack(">3HIH", 0xC00C, 1, 1, 1, 4) + socket.inet_aton("127.0.0.1")
        return header + question + record * found

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._socket.sendto(b"", self._socket.getsockname())
        self.join()
        self._socket.close()


class HAProxy(contextlib.ExitStack):
    """A context that runs the proxy before two replicas, each given as its HTTP port and its MLLP port.

    `places` has further texts to replace in the configuration.
    """

    def __init__(self, directory, tls, replicas, known=("replica-1", "replica-2"), places=None):
        super().__init__()
        self.port, self.mllp_port, self.log = free_port(), free_port(), directory / "haproxy.log"
        self.host, self.trust = f"127.0.0.1:{self.port}", ssl.create_default_context(cafile=tls.ca)
        self.names, self._health = Names(known), free_port()
        shutil.copy(tls.certificate, directory / "tls.pem")
        shutil.copy(tls.key, directory / "tls.pem.key")
        everything = {
            "user haproxy": "",
            "maxconn 30000": "maxconn 300",
            "/run/secrets": directory,
            "parse-resolv-conf": f"nameserver test 127.0.0.1:{self.names.port}",
            "bind :8443": f"bind {self.host}",
            "bind :2575": f"bind 127.0.0.1:{self.mllp_port}",
            "127.0.0.1:8080": f"127.0.0.1:{self._health}",
        }
        for number, (http, mllp) in enumerate(replicas, 1):
            everything[f"replica-{number}:8000"] = f"replica-{number}:{http}"
            everything[f"replica-{number}:2575"] = f"replica-{number}:{mllp}"
        self._configuration = placed("haproxy.cfg", directory, everything | (places or {}))

    def __enter__(self):
        def healthy():
            return httpx.get(f"http://127.0.0.1:{self._health}/healthz", trust_env=False).is_success

        self.enter_context(self.names)
        self.enter_context(running([HAPROXY, "-db", "-f", self._configuration], healthy, httpx.HTTPError, self.log))
        options = {"base_url": f"https://{self.host}", "verify": self.trust, "trust_env": False, "timeout": 60}
        self.http = self.enter_context(httpx.Client(**options))
        return self
