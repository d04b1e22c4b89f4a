"""The faults. Each falls while messages are in flight, releases some more, and mends what it broke."""

import time
from dataclasses import dataclass
from random import Random

from service.store import keys
from service.store.append_only_file import AppendOnlyFile
from tests.services import eventually, samples
from tests.test_faults import stores
from tests.test_faults.storm.clients import Gateway, Subscriber
from tests.test_faults.storm.replica import Replica
from tests.test_faults.storm.site import STORE_TIMEOUT, WARD, Site
from tests.test_faults.storm.ward import MESSAGES

_COMMON = (
    "kill replica",
    "kill store",
    "kill both",
    "freeze store",
    "freeze replica",
    "cut gateway",
    "resend",
    "fail receiver",
    "step clock",
    "flood",
)
BY_TOPOLOGY = {
    "pair": (*_COMMON, "cut store", "fail over", "damage file"),
    "cluster": (*_COMMON, "reshard", "reshard and kill"),
}
FLOOD_BEDS = 50
_PAUSE_SECONDS = 1


@dataclass
class Faults:
    """A method for each name above. `home` is the replica that the gateway is talking to."""

    site: Site
    gateway: Gateway
    subscriber: Subscriber
    home: Replica
    chance: Random

    def inflict(self, name):
        self._pause(0.01)
        getattr(self, name.replace(" ", "_"))()

    def kill_replica(self):
        self.home.kill()
        self.gateway.released += 2
        self.home.start()

    def kill_store(self):
        self.site.store.kill()
        self.gateway.released += 2
        self._pause(0.5)
        self.site.store.start()

    def kill_both(self):
        """The replica dies with a backlog, and its successor starts before the store does."""
        self.site.store.kill()
        self.gateway.released += 2
        self._pause(0.3)
        self.kill_replica()
        self.site.store.start()

    def freeze_store(self):
        with self.site.store.frozen():
            self.gateway.released += 2
            time.sleep(self.chance.uniform(0.5, 3) * STORE_TIMEOUT)

    def freeze_replica(self):
        """The gateway must get through while it is frozen. It is then replaced, or wakes with stale work in hand."""
        self.home.freeze()
        self.gateway.released += 2
        eventually(self.gateway.is_done, 200)
        if self.chance.random() < 0.5:
            self.home.thaw()
        else:
            self.kill_replica()

    def cut_gateway(self):
        self._cut(self.site.front)

    def cut_store(self):
        self._cut(self.site.back)

    def resend(self):
        durable = self.gateway.durable
        first = self.chance.randrange(max(len(durable) - 3 * MESSAGES, 0), len(durable))
        self.gateway.again += [each for each in range(first, first + 10) if each in durable]

    def fail_receiver(self):
        receiver, status = self.site.receiver, self.chance.choice((400, 429, 500, 503))
        working, receiver.answer = receiver.answer, lambda _: status
        self.gateway.released += 4
        eventually(self.gateway.is_done, 200)
        self._pause(0.3)
        receiver.answer = working

    def step_clock(self):
        """The ward must be told, and a pause must last as long as it says, even if a replica starts meanwhile."""
        site, patient = self.site, "/patients/paused"
        site.wait_until_ready()
        site.ask_neighbour("PUT", patient, {})
        began = time.monotonic()
        site.ask_neighbour("POST", f"{patient}/pause", {"seconds": _PAUSE_SECONDS})
        site.clock_ahead.value = self.chance.choice((-3600, -60, 60, 3600))
        self.gateway.released += 2
        if self.chance.random() < 0.5:
            self.kill_replica()
        eventually(lambda: not site.ask_neighbour("GET", patient)["paused_until"])
        assert _PAUSE_SECONDS - 0.01 <= time.monotonic() - began < 60
        eventually(lambda: self._is_shown("clock_stepped"))
        eventually(self.gateway.is_done, 200)
        site.clock_ahead.value = 0

    def flood(self):
        """The beds of a neighbouring ward all alarm together, and then fall silent. Each must reach the receiver."""
        site, tag = self.site, self.gateway.released
        beds = {f"flood{tag}-{number}" for number in range(FLOOD_BEDS)}
        batch = [each for bed in sorted(beds) for each in samples(11, int(time.time()) - 11, bed, SpO2=70)]
        self.gateway.released += 2
        site.ask_neighbour("POST", "/samples", batch)
        self.gateway.released += 2
        eventually(lambda: beds <= {patient for patient, _ in site.receiver.events()}, 200, 0.1)

    def damage_file(self):
        """The store dies in the middle of a write, as in a power cut, and its file gets the embedded store's repair."""
        store, is_torn = self.site.store, self.chance.random() < 0.5
        store.kill()
        self.gateway.released += 2
        file = AppendOnlyFile(store.directory)
        with file.last().open("ab") as content:
            content.write(b"*1\r\n$5\r\nMULTI\r\n*4\r\n$4\r\nHS" * is_torn + bytes(self.chance.randrange(1, 8192)))
        assert file.repair()
        store.start()
        if is_torn:
            eventually(lambda: store.client.sismember(keys.DAMAGED, WARD) and self._is_shown("state_lost"))

    def fail_over(self):
        """The old primary turns read-only and keeps its connections. Only later does the address lead to the new."""
        self.site.hand_over()
        self.gateway.released += 2
        self._pause(0.5)
        self.site.back.target = self.site.store.port

    def reshard(self, half_way=lambda: None):
        site = self.site
        move = stores.Move(WARD, site.store, site.spare)
        for _ in range(2):
            move.keys(self.chance.randrange(1, 20))
            self.gateway.released += 1
            self._pause(0.6)
        half_way()
        move.finish()
        site.store, site.spare = site.spare, site.store

    def reshard_and_kill(self):
        self.reshard(self.kill_replica)

    def _is_shown(self, condition):
        return any(each["condition"] == condition and each["shown"] for each in list(self.subscriber.heard.values()))

    def _cut(self, proxy):
        before, direction = proxy.cuts, self.chance.choice(("up", "down"))
        # Large enough to be samples or a commit going up, and a receipt or a commit's reply coming down.
        proxy.cut(direction, self.chance.random(), 1000 if direction == "up" else 50)
        self.gateway.released += 2
        eventually(lambda: proxy.cuts > before)

    def _pause(self, longest):
        time.sleep(self.chance.uniform(0, longest))
