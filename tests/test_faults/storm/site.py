"""The processes that the faults fall on."""

import contextlib
import io

import httpx

from service.access.tokens import Role
from service.commands import token
from service.wire import times
from tests.secure_socket import SecureSocket
from tests.services import ThreadService, eventually
from tests.test_deploy.stack import HAProxy
from tests.test_faults import stores
from tests.test_faults.proxy import Proxy
from tests.test_faults.stores import QUOTED, Certificates, Server
from tests.test_faults.storm.replica import Replica, machine_clock
from tests.test_faults.wards import metric
from tests.test_service.test_delivery.receivers import WebhookReceiver

# Its slot is the first node's.
WARD = "ward1"
# The ward of the floods and pauses, which would make the first differ from one left in peace.
NEIGHBOUR = "ward2"
STORE_TIMEOUT = 0.5
# The faults themselves decide when a frozen replica ends.
_QUICK_SETTINGS = {"store_timeout_seconds": STORE_TIMEOUT, "watchdog_seconds": 0}
_QUICK_CHECKS = {
    "timeout check 2500ms": "timeout check 500ms",
    "inter 1s fastinter 500ms fall 3 rise 2": "inter 300ms fastinter 50ms fall 2 rise 1",
}


class Site(contextlib.ExitStack):
    """A context that runs two replicas on a store, which is a `cluster` or else a `pair` behind one address.

    `store` is the server that has the ward, and `spare` the other. `front` and, for a pair, `back` can cut connections.
    Unless it is `quick`, its timeouts and health checks are the shipped ones.
    """

    def __init__(self, directory, topology, quick=True):
        super().__init__()
        self._directory, self._topology, self._quick = directory, topology, quick
        self.clock_ahead = machine_clock()

    def __enter__(self):
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self.close)
            self._start()
            on_failure.pop_all()
        return self

    def _start(self):
        directory = self._directory
        url = self._url = self._start_store()
        with contextlib.redirect_stdout(io.StringIO()) as output:
            token.create("storm", Role.ADMIN, redis_url=url)
        self._bearer = {"Authorization": f"Bearer {output.getvalue().strip()}"}
        self.receiver = self.enter_context(WebhookReceiver())
        settings = {"redis_url": url, **(_QUICK_SETTINGS if self._quick else {})}
        settings["destinations"] = [self.receiver.destination(timeout_seconds=0.5)]
        logs = (directory / f"replica-{number}.log" for number in (1, 2))
        self.replicas = [self.enter_context(Replica(log, self.clock_ahead, **settings)) for log in logs]
        for replica in self.replicas:
            replica.http.headers.update(self._bearer)
        # No HL7 is sent, so the MLLP ports are never used.
        ports = [(replica.port, replica.port) for replica in self.replicas]
        places = _QUICK_CHECKS if self._quick else {}
        self._proxy = self.enter_context(HAProxy(directory, Certificates(directory), ports, places=places))
        self.front = self.enter_context(Proxy(self._proxy.port))

    def _start_store(self):
        if self._topology == "cluster":
            url, (self.store, self.spare) = self.enter_context(stores.cluster(self._directory, 2, replicated=False))
            return url
        self.store, self.spare = (self.enter_context(Server(self._directory / name)) for name in "ab")
        self.back = self.enter_context(Proxy(self.store.port))
        return f"redis://:{QUOTED}@127.0.0.1:{self.back.port}"

    def connect(self, path):
        address = f"wss://127.0.0.1:{self.front.port}/v1/wards/{WARD}{path}"
        return SecureSocket(address, ssl=self._proxy.trust, additional_headers=self._bearer, close_timeout=1)

    def ask_neighbour(self, method, path, body=None):
        """The answer to a request through the proxy, which is sent until it is durable."""

        def attempt():
            with contextlib.suppress(httpx.TransportError):
                answer = self._proxy.http.request(
                    method, f"/v1/wards/{NEIGHBOUR}{path}", json=body, headers=self._bearer
                )
                return answer if answer.status_code == 200 else None

        return eventually(attempt, 200, 0.5).json()

    @contextlib.contextmanager
    def reader(self):
        """A third replica, which sees only the store, and does not take a busy machine for a fault."""
        with ThreadService(self._url, times.now) as service:
            service.http.headers.update(self._bearer)
            yield service

    def home(self, gateway):
        """The replica that takes the gateway's next message."""
        before = self._accepted()
        gateway.released += 1
        eventually(gateway.is_done, 200)
        gains = [now - then for now, then in zip(self._accepted(), before, strict=True)]
        return self.replicas[gains.index(max(gains))]

    def hand_over(self):
        """Make the spare of a pair the primary. The address still leads to the old one, which is now read-only."""
        self.spare.client.replicaof("127.0.0.1", self.store.port)
        stores.hand_over(self.store, self.spare)
        self.store, self.spare = self.spare, self.store

    def _accepted(self):
        return [sum(value for _, value in metric(each, "quietward_samples_total")) for each in self.replicas]

    def wait_until_ready(self):
        eventually(lambda: all(replica.ready() for replica in self.replicas), 200)
