"""External stores on loopback, which a test may kill or freeze: one server, a Sentinel group, a cluster."""

import contextlib
import math
import shutil
import signal
import subprocess

import pytest
import redis
import trustme
from redis.crc import key_slot

from service.store.embedded import valkey_program
from tests.services import eventually, free_port

# The Valkey of the wheel is built without TLS.
REDIS = shutil.which("redis-server")
needs_redis = pytest.mark.skipif(not REDIS, reason="redis-server is not installed")
SLOTS = 16384
PASSWORD = "Xq7-not/for@logs"
QUOTED = "Xq7-not%2Ffor%40logs"


class Certificates:
    """A CA's file, and a certificate with its key for loopback."""

    def __init__(self, directory):
        directory.mkdir(parents=True, exist_ok=True)
        self.ca, self.certificate, self.key = (directory / f"{name}.pem" for name in ("ca", "cert", "key"))
        authority = trustme.CA()
        issued = authority.issue_cert("127.0.0.1", "localhost")
        authority.cert_pem.write_to_path(self.ca)
        issued.cert_chain_pems[0].write_to_path(self.certificate)
        issued.private_key_pem.write_to_path(self.key)


class Server:
    """A context that runs a Valkey with a password and these lines of configuration. Its `url` is for the service."""

    def __init__(self, directory, *lines, tls=None, sentinel=False, program=None):
        directory.mkdir(parents=True, exist_ok=True)
        self.directory, self.port, self.tls = directory, free_port(), tls
        self.scheme, self.query = ("rediss", f"?ssl_ca_certs={tls.ca}") if tls else ("redis", "?")
        self.url = f"{self.scheme}://:{QUOTED}@127.0.0.1:{self.port}{self.query}"
        common = ["bind 127.0.0.1", "logfile log", f"requirepass {PASSWORD}", f"port {0 if tls else self.port}"]
        if tls:
            common += [f"tls-port {self.port}", f"tls-cert-file {tls.certificate}", f"tls-key-file {tls.key}"]
            common += [f"tls-ca-cert-file {tls.ca}", "tls-auth-clients no", "tls-replication yes", "tls-cluster yes"]
        if not sentinel:
            common += ["appendonly yes", "appendfsync always", 'save ""', f"masterauth {PASSWORD}"]
            common += ["repl-diskless-sync-delay 0"]
        (directory / "conf").write_text("\n".join([*common, *lines, ""]))
        program = REDIS if tls else program or valkey_program()
        self._command = [program, directory / "conf", *["--sentinel"] * sentinel]
        self.client = redis.Redis.from_url(self.url, protocol=2, socket_timeout=20)

    def start(self):
        self.process = subprocess.Popen(self._command, cwd=self.directory)
        eventually(lambda: self.process.poll() is not None or self._answers())
        assert self.process.poll() is None, (self.directory / "log").read_text()
        return self

    def _answers(self):
        self.client.connection_pool.disconnect()
        with contextlib.suppress(redis.RedisError):
            return self.client.ping()

    def kill(self):
        self.process.kill()
        self.process.wait()

    @contextlib.contextmanager
    def frozen(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    __enter__ = start

    def __exit__(self, *_):
        self.client.close()
        self.kill()


def is_primary(server):
    # A promotion closes the connections that there are.
    with contextlib.suppress(redis.ConnectionError):
        return server.client.info("replication")["role"] == "master"


def has_caught_up(replica):
    return replica.client.info("replication").get("master_link_status") == "up"


def hand_over(primary, replica):
    """Swap the two roles once the replica has every write, as a planned failover does."""
    eventually(lambda: has_caught_up(replica))
    primary.client.execute_command("FAILOVER")
    eventually(lambda: is_primary(replica) and primary.client.info()["master_failover_state"] == "no-failover")


@contextlib.contextmanager
def sentinel_group(directory, tls):
    """A URL, a primary, its replica, and three Sentinels."""
    with contextlib.ExitStack() as stack:
        primary = stack.enter_context(Server(directory / "primary", tls=tls))
        replica = stack.enter_context(Server(directory / "replica", f"replicaof 127.0.0.1 {primary.port}", tls=tls))
        eventually(lambda: has_caught_up(replica))
        lines = [
            f"sentinel monitor quietward 127.0.0.1 {primary.port} 2",
            f"sentinel auth-pass quietward {PASSWORD}",
            "sentinel down-after-milliseconds quietward 1500",
            "sentinel failover-timeout quietward 2000",
        ]
        sentinels = [stack.enter_context(Server(directory / f"s{n}", *lines, tls=tls, sentinel=True)) for n in range(3)]
        for sentinel in sentinels:
            eventually(lambda each=sentinel: each.client.sentinel_master("quietward")["num-other-sentinels"] == 2)
        hosts = ",".join(f"127.0.0.1:{each.port}" for each in sentinels)
        url = f"{primary.scheme}+sentinel://:{QUOTED}@{hosts}/quietward{primary.query}&sentinel_password={QUOTED}"
        yield url, primary, replica, sentinels


@contextlib.contextmanager
def cluster(directory, primaries=3, replicated=True, empty=0, **options):
    """A URL, and the nodes: primaries that share the slots evenly, and then a replica of each.

    The last `empty` primaries have no slot, as when they have just been added.
    """
    with contextlib.ExitStack() as stack:
        nodes, buses, share = [], [], math.ceil(SLOTS / (primaries - empty))
        for number in range(primaries * (1 + replicated)):
            buses.append(free_port())
            lines = ["cluster-enabled yes", f"cluster-port {buses[-1]}", "cluster-require-full-coverage no"]
            # With no replica to promote, a timeout could only mistake a busy machine for a fault.
            lines.append(f"cluster-node-timeout {2000 if replicated else 60_000}")
            nodes.append(stack.enter_context(Server(directory / str(number), *lines, **options)))
            nodes[-1].client.execute_command("CLUSTER SET-CONFIG-EPOCH", number + 1)
        for number, node in enumerate(nodes[: primaries - empty]):
            node.client.execute_command("CLUSTER ADDSLOTSRANGE", number * share, min((number + 1) * share, SLOTS) - 1)
        for number, node in enumerate(nodes):
            for other, bus in zip(nodes[:number], buses, strict=False):
                node.client.execute_command("CLUSTER MEET", "127.0.0.1", other.port, bus)
        replicas = nodes[primaries:]
        for primary, replica in zip(nodes, replicas, strict=False):
            eventually(lambda primary=primary, replica=replica: _replicate(primary, replica))
        for node in nodes:
            eventually(lambda each=node: _knows_everyone(each, primaries, len(replicas)))
        eventually(lambda: all(map(has_caught_up, replicas)))
        hosts = ",".join(f"127.0.0.1:{each.port}" for each in nodes[:primaries])
        yield f"{nodes[0].scheme}+cluster://:{QUOTED}@{hosts}{nodes[0].query}", nodes


class Move:
    """The steps by which `redis-cli --cluster reshard` moves a ward's slot, for a test to take one at a time."""

    def __init__(self, ward, source, target):
        self.slot, self.source, self.target = key_slot(ward.encode()), source, target
        self._set(target, "IMPORTING", source)
        self._set(source, "MIGRATING", target)

    def keys(self, count):
        """Move up to this many keys, and return how many there were."""
        keys = self.source.client.execute_command("CLUSTER", "GETKEYSINSLOT", self.slot, count)
        if keys:
            self.source.client.migrate("127.0.0.1", self.target.port, keys, 0, 60_000, auth=PASSWORD)
        return len(keys)

    def finish(self):
        while self.keys(100):
            pass
        self._set(self.target, "NODE", self.target)
        # A source that has heard already may refuse.
        with contextlib.suppress(redis.ResponseError):
            self._set(self.source, "NODE", self.target)

    def _set(self, node, state, other):
        node.client.execute_command("CLUSTER SETSLOT", self.slot, state, other.client.execute_command("CLUSTER MYID"))


def _replicate(primary, replica):
    with contextlib.suppress(redis.ResponseError):
        return replica.client.execute_command("CLUSTER REPLICATE", primary.client.execute_command("CLUSTER MYID"))


def _knows_everyone(node, primaries, replicas):
    roles = [each["flags"] for each in node.client.execute_command("CLUSTER NODES").values()]
    state = node.client.execute_command("CLUSTER INFO")["cluster_state"]
    counts = [sum(role in flags for flags in roles) for role in ("master", "slave")]
    return state == "ok" and counts == [primaries, replicas]
